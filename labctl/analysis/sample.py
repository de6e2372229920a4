"""What a campaign's record proves of each unit and each run, against the length that its plan asks for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from labctl.analysis.course import Course
from labctl.analysis.cycles import ramps_achieved
from labctl.analysis.grouping import grouped
from labctl.analysis.stored import Stored
from labctl.criteria import initial_values, thresholds_for
from labctl.plan import Group, Plan
from labctl.plan.acceptance import ALLOWANCE, Length, planned_length
from labctl.plan.ramps import SLOWEST_SHARE
from labctl.quantities import parse_quantity
from labctl.records import UNFINISHED, Age, Exposure, Inspection, Outcome, Reading

if TYPE_CHECKING:
    from labctl.store import Run

Standing = Literal[
    "complete",  # it was good at the planned length
    "failed",  # within the planned length
    "failed later",  # it was complete, and failed in an extension
    "found late",  # it failed at the closing inspection, which was long overdue, so perhaps after the planned length
    "on test",
    "bad at first",
    "discounted",  # it failed, and an operator has made that a suspension
    "suspended",
    "unread",  # at the last inspection
    "out of band",
    "no initial",  # a relative limit had no reading from the start to go by
    "short",  # its run ended early, or it joined late or missed too much
]
_LATE_SHARE, _LATE_S = 0.01, 900.0  # an inspection that is less overdue than either counts as on time


@dataclass(frozen=True)
class SampleUnit:
    """One unit. Its lives are in the campaign's unit of life."""

    name: str
    group: Group
    standing: Standing
    outcome: Outcome
    last_good: float
    first_failed: float | None
    out_of_band: float  # of its life
    lacks_initial: bool  # so a relative limit has missed some of its wear
    may_reach: float  # the life that it has at the latest stop, if it stays good


@dataclass(frozen=True)
class SampleRun:
    group: Group
    status: str
    length: Length | None
    is_complete: bool  # it was inspected at its planned length, or later
    is_shortened: bool  # it ended early, by a stop rule that an operator had changed
    is_extended: bool  # it went on beyond its plan's stop rule
    has_gone_on: bool  # it was complete, and an operator has given it a later stop
    has_slow_ramps: bool


@dataclass(frozen=True)
class Sample:
    """All that a verdict needs beside the fit."""

    plan: Plan
    atmosphere: float
    simulated: bool
    goes_on: bool  # some run of the campaign has not ended
    units: Sequence[SampleUnit]
    runs: Sequence[SampleRun]

    def of(self, population: str) -> Sample:
        """Return the part that belongs to one population."""
        units = [unit for unit in self.units if unit.group.population == population]
        runs = [run for run in self.runs if run.group.population == population]
        return replace(self, units=units, runs=runs)

    def having(self, *standings: Standing) -> list[SampleUnit]:
        return [unit for unit in self.units if unit.standing in standings]


def sample_of(stored: Stored) -> Sample:
    units: list[SampleUnit] = []
    runs = []
    for run in stored.runs:
        record = _RunRecord(stored, run)
        own = [record.unit(unit.id) for unit in stored.units if unit.run == run.id]
        units += own
        runs.append(record.run(sum(unit.outcome.state == "failed" for unit in own)))
    campaign, goes_on = stored.campaign, any(run.status in UNFINISHED for run in runs)
    return Sample(stored.plan, campaign.atmosphere, campaign.simulated, goes_on, units, runs)


class _RunRecord:
    def __init__(self, stored: Stored, run: Run) -> None:
        store, self._stored, self._run = stored.store, stored, run
        self._group = stored.plan.group(run.group)
        self._length = length = planned_length(self._group)
        self._held = {each.number: each for each in store.inspections(run.id)}
        at_length = (each for each in self._held.values() if length and length.is_reached(self._measure(each.age)))
        self._closing: Inspection | None = next(at_length, None)
        self._readings: dict[int, list[Reading]] = grouped(store.readings(run.id), lambda each: each.unit)
        outside = (each for each in store.exposure(run.id) if not each.in_band)
        self._outside: dict[int, list[Exposure]] = grouped(outside, lambda each: each.unit)
        changed = store.changed_rules(run.id)
        self._stop_at = parse_quantity(changed["stop_at"]) if "stop_at" in changed else self._group.stop.at
        self._stop_failures = changed.get("stop_failures", self._group.stop.failures)
        course = Course(self._group)
        self._latest_end = max(course.end(self._stop_at), course.end(self._group.stop.at))
        marks = store.marks(run.id)
        self._found_dead = {m.unit for m in marks if m.kind in ("stopped", "failed") and not stored.life(m.age)}
        self._ran_on = {mark.unit for mark in marks if self._is_later(mark.age)}

    def _measure(self, age: Age) -> float:
        return age.measure(self._length.kind if self._length else self._stored.plan.life_kind)

    def _is_later(self, age: Age) -> bool:
        """Return whether an age lies beyond the inspection that completed the planned test."""
        return self._closing is not None and self._measure(age) > self._measure(self._closing.age)

    def run(self, failures: int) -> SampleRun:
        planned = self._group.stop
        is_changed = (str(self._stop_at), self._stop_failures) != (str(planned.at), planned.failures)
        has_failures = planned.failures is not None and failures >= planned.failures
        is_short = self._run.status == "completed" and is_changed and not (self._closing or has_failures)
        went_on = any(self._is_later(each.age) for each in self._held.values())
        is_extended = went_on or (is_changed and failures > (planned.failures or failures))
        is_complete, has_later_stop = bool(self._closing), self._latest_end > Course(self._group).end(planned.at)
        has_gone_on, status = is_complete and has_later_stop, self._run.status
        ramps = ramps_achieved(self._stored.store, self._run.id, self._group)
        is_slow = any(each.slowest < SLOWEST_SHARE * each.planned.si for each in ramps)
        return SampleRun(self._group, status, self._length, is_complete, is_short, is_extended, has_gone_on, is_slow)

    def unit(self, id: int) -> SampleUnit:
        stored, outcome = self._stored, self._stored.outcomes[id]
        last_good = stored.life(outcome.last_good)
        failed = stored.life(outcome.first_failed) if outcome.state == "failed" and outcome.first_failed else None
        outside = sum(stored.life(each.end) - stored.life(each.start) for each in self._outside.get(id, ()))
        may_reach = max(self._latest_end, last_good) if outcome.state == "running" else last_good
        standing, lacks_initial = self._standing(outcome), bool(last_good) and self._lacks_initial(id, last_good)
        if lacks_initial and standing in ("complete", "failed later"):
            standing = "no initial"
        return SampleUnit(
            stored.names[id], self._group, standing, outcome, last_good, failed, outside, lacks_initial, may_reach
        )

    def _lacks_initial(self, unit: int, life: float) -> bool:
        """Return whether a relative limit compares the unit with a reading that was taken after it had run."""
        readings = self._readings.get(unit, ())
        relative = [each for each in self._stored.plan.thresholds if not each.bounds(None)]
        at_start = initial_values(each for each in readings if self._stored.life(each.age) <= ALLOWANCE * life)
        return any(thresholds_for(name, relative) for name in initial_values(readings).keys() - at_start.keys())

    def _has_lasted(self, outcome: Outcome) -> bool:
        """Return whether the unit was seen good at the planned length. Its own count may lag a little."""
        length, good = self._length, self._measure(outcome.last_good)
        if length is None or self._closing is None:
            return False
        is_good_at_close = any(
            each.inspection >= self._closing.number and each.age == outcome.last_good
            for each in self._readings.get(outcome.unit, ())
        )
        return length.is_reached(good) or (is_good_at_close and good >= length.si * (1 - ALLOWANCE))

    def _was_in_band(self, outcome: Outcome) -> bool:
        assert self._length
        good = self._measure(outcome.last_good)
        stretches = self._outside.get(outcome.unit, ())
        outside = sum(max(min(self._measure(each.end), good) - self._measure(each.start), 0) for each in stretches)
        return good - outside >= self._length.si * (1 - ALLOWANCE)

    def _is_overdue(self, age: Age) -> bool:
        """Return whether a timed test had run well past its length, as in an oven that waits for a person."""
        length = self._length
        if length is None or length.kind != "time":
            return False
        return age.seconds - length.si > max(_LATE_SHARE * length.si, _LATE_S)

    def _standing(self, outcome: Outcome) -> Standing:
        readings, has_lasted = self._readings.get(outcome.unit, ()), self._has_lasted(outcome)
        if outcome.state == "failed":
            assert outcome.first_failed
            is_later = self._is_later(outcome.first_failed)
            if not is_later and self._is_overdue(outcome.first_failed):
                return "found late"
            return "failed later" if has_lasted and is_later and self._was_in_band(outcome) else "failed"
        # A suspension with no test after it puts the unit's result in doubt, even if it was good at the end.
        if has_lasted and (outcome.state != "suspended" or outcome.unit in self._ran_on):
            return "complete" if self._was_in_band(outcome) else "out of band"
        if outcome.state == "running":
            return "on test"
        if outcome.state == "suspended":
            is_untested = not any(self._stored.life(each.age) for each in readings)
            if is_untested and (outcome.crossed or outcome.unit in self._found_dead):
                return "bad at first"
            return "discounted" if outcome.crossed or outcome.mode else "suspended"
        last = max(readings, key=lambda each: each.inspection, default=None)
        return "unread" if last and last.age != outcome.last_good else "short"

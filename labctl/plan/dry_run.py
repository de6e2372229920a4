"""What a plan will do in a lab, and for how long, worked out without touching hardware."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

from labctl.errors import InputError
from labctl.plan import measurements
from labctl.plan.acceptance import acceptance_warnings, criterion, has_levels, needs_failures
from labctl.plan.by_hand import by_hand_warnings, waits_for_people
from labctl.plan.chambers import chamber_of
from labctl.plan.cycle_checks import cycle_warnings
from labctl.plan.halt import Halt
from labctl.plan.halt_steps import UnresolvedError, halt_steps, limit_key
from labctl.plan.lab import Lab
from labctl.plan.load import refuse
from labctl.plan.plan import Group, Plan
from labctl.plan.profile import Leg, legs, written_out
from labctl.plan.ramps import describe_cycle, describe_ramp, step_ramp_seconds
from labctl.plan.ranges import Range, usable_ranges
from labctl.plan.schedule import count_inspections, describe_schedule, measure_of, schedule_warnings
from labctl.plan.sharing import sharing_problems, sharing_warnings, together_with
from labctl.plan.suitability import Abilities, key_of, problems, set_points
from labctl.quantities import show_duration, show_number
from labctl.text import listed

_MAX_ROWS_SHOWN = 12  # of one group, as text


@dataclass(frozen=True)
class TimelineRow:
    """A step of a profile, or a phase of a HALT. A length of None has no planned end."""

    what: str
    start_seconds: float
    seconds: float | None
    cycles: float | None


@dataclass(frozen=True)
class Timeline:
    group: str
    rig: str
    units: int
    start_seconds: float  # after the groups that use the rig first
    seconds: float | None
    inspections: int | None
    stop: str
    rows: list[TimelineRow]
    read_outs: str = ""  # if the plan lists them
    chamber: str | None = None  # if it is shared
    together_with: list[str] = field(default_factory=list)  # the groups on other rigs in it
    waiting_seconds: float = 0.0  # of `seconds`: for working hours, if the plan is started now


@dataclass(frozen=True)
class DryRun:
    """The timelines of a plan's groups. Times are the longest possible, and leave out settling and inspecting."""

    name: str
    groups: list[Timeline]
    warnings: list[str]
    passes_if: str = ""  # if the plan has `accept`

    @property
    def seconds(self) -> float | None:
        ends = [math.inf if each.seconds is None else each.start_seconds + each.seconds for each in self.groups]
        return _finite(max(ends))

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"seconds": self.seconds}

    def lines(self) -> Iterator[str]:
        for each in self.groups:
            counted = f", up to {each.inspections:,} inspections" if each.inspections else ""
            yield f"{each.group}: {each.units} units on {each.rig}, {_length(each.seconds)}{counted}; {each.stop}"
            for row in each.rows[:_MAX_ROWS_SHOWN]:
                cycles = f" ({show_number(row.cycles)} cycles)" if row.cycles else ""
                start = show_duration(each.start_seconds + row.start_seconds)
                yield f"  from {start:>9}   {row.what}, {_length(row.seconds)}{cycles}"
            if len(each.rows) > _MAX_ROWS_SHOWN:
                yield f"  ... and {len(each.rows) - _MAX_ROWS_SHOWN:,} more steps"
            if each.together_with:
                yield f"  in {each.chamber}, together with {listed(each.together_with)}"
            if each.read_outs:
                yield f"  inspected {each.read_outs}"
            if each.waiting_seconds:
                yield f"  if started now, {show_duration(each.waiting_seconds)} of that is waiting for working hours"
        if self.passes_if:
            yield f"It passes if {self.passes_if}."
        yield f"{self.name} can run in this lab. It takes {_length(self.seconds)}, plus settling and inspections."


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _length(seconds: float | None) -> str:
    return "as long as its units last" if seconds is None else f"up to {show_duration(seconds)}"


def _show(lab: Lab, group: Group, name: str, value: float) -> str:
    return lab.rigs[group.rig].display_unit(name).show(value, lab.atmosphere.si)


def _describe(lab: Lab, group: Group, stairs: list[Leg]) -> str:
    if cycle := group.cycle:
        return describe_cycle(cycle)
    parts = []
    first, last = stairs[0].levels, stairs[-1].levels
    for name, value in first.items():
        # Each stair stands at the middle of its stretch of the ramp.
        half = (last[name] - value) / max(2 * (len(stairs) - 1), 1)
        ends = dict.fromkeys(_show(lab, group, name, end) for end in (value - half, last[name] + half))
        parts.append(" to ".join(ends))
    if group.duty:
        parts.append(f"duty {group.duty}")
    return ", ".join(parts) or "no stress"


def _life_rows(lab: Lab, group: Group) -> list[TimelineRow]:
    tolerances = {name: stress.tolerance.si for name, stress in lab.rigs[group.rig].stress.items()}
    stop, rows = group.stop.at, []
    done = {"cycles": 0.0, "time": 0.0}
    steps, ramps = list(written_out(group.steps)), step_ramp_seconds(group)
    for number, same in itertools.groupby(legs(group, tolerances), lambda leg: leg.step):
        stairs = list(same)
        ramp = describe_ramp(steps[number], ramps[number]) if stairs[0].ramps else ""
        length = {"cycles": sum(leg.cycles for leg in stairs), "time": sum(leg.seconds for leg in stairs)}
        if stop and length[stop.kind] > (left := stop.si - done[stop.kind]):
            if left <= 0:
                break
            rate = length["cycles"] / length["time"] if math.isfinite(length["time"]) else stairs[0].rate or 0.0
            if stop.kind == "cycles":
                length = {"cycles": left, "time": left / rate}
            else:
                length = {"cycles": left * rate, "time": left}
        what = _describe(lab, group, stairs) + ramp
        rows.append(TimelineRow(what, done["time"], _finite(length["time"]), _finite(length["cycles"])))
        done = {kind: done[kind] + length[kind] for kind in done}
    return rows


def _halt_rows(lab: Lab, group: Group, halt: Halt, ranges: Mapping[str, Range]) -> list[TimelineRow]:
    """Return a row for each phase, as if no unit ever failed."""
    rows: list[TimelineRow] = []
    found: dict[str, float] = {}
    for phase in halt.phases:
        start = rows[-1].start_seconds + (rows[-1].seconds or 0.0) if rows else 0.0
        try:
            steps = halt_steps(halt, phase, group.cycling.rate.si if group.cycling else None, found, ranges)
        except UnresolvedError as error:
            raise InputError(f'halt.phase "{phase.name}": {error}') from error
        what = [f"{phase.name}:"]
        if phase.step and steps:
            ends = " to ".join(_show(lab, group, phase.step, step.level) for step in (steps[0], steps[-1]))
            what.append(f"{ends} in {len(steps)} steps of {phase.span}")
            if not phase.transitions:
                found[limit_key(phase.step, halt.side(phase))] = steps[-1].level
        if swing := phase.transitions:
            what.append(f"{'with ' if phase.step else ''}{swing.times} × from {swing.low} to {swing.high}")
        if phase.power_cycles:
            what.append(f"with the {phase.power.stress} off {phase.power_cycles} × {phase.power.off_for} at each step")
        if phase.fresh_units and rows:
            what.append("on fresh units")
        every_leg = [leg for step in steps for leg in step.legs]
        seconds, cycles = sum(leg.seconds for leg in every_leg), sum(leg.cycles for leg in every_leg)
        rows.append(TimelineRow(" ".join(what), start, seconds, cycles))
    return rows


def _step_ends(group: Group, rows: list[TimelineRow]) -> list[float]:
    """Return where each row ends, in the measure of the group's inspections."""
    lengths = (row.cycles if measure_of(group.inspection) == "cycles" else row.seconds for row in rows)
    return list(itertools.accumulate(math.inf if length is None else length for length in lengths))


def _timeline(lab: Lab, plan: Plan, group: Group, start: float, abilities: Abilities) -> Timeline:
    ranges = usable_ranges(lab.rigs[group.rig], abilities.ranges, group.duty)
    rows = _halt_rows(lab, group, plan.halt, ranges) if plan.halt else _life_rows(lab, group)
    seconds = sum(math.inf if row.seconds is None else row.seconds for row in rows)
    counted = not plan.halt and math.isfinite(seconds)
    inspections = count_inspections(group.inspection, _step_ends(group, rows)) if counted else None
    rules = [f"{group.stop.failures} failures" if group.stop.failures else "", str(group.stop.at or "")]
    if plan.halt or (group.steps and math.isfinite(legs(group)[-1].length)):
        rules.append("the end of its last step")
    stop = "stops at " + " or ".join(filter(None, rules))
    read_outs = describe_schedule(group.inspection) if group.inspection.after else ""
    units = len(plan.placements(group))
    return Timeline(group.name, group.rig, units, start, _finite(seconds), inspections, stop, rows, read_outs)


def _with_waits(lab: Lab, plan: Plan, group: Group, timeline: Timeline, now: float) -> Timeline:
    """Return the timeline with the time for which the run stands until somebody is in the lab."""
    rows = [(row.seconds, row.cycles) for row in timeline.rows]
    waits = waits_for_people(lab, plan, group, now + timeline.start_seconds, rows)
    if not waits:
        return timeline
    waited = sum(wait for _, wait in waits)
    later = [
        replace(row, start_seconds=row.start_seconds + sum(wait for at, wait in waits if at <= row.start_seconds))
        for row in timeline.rows
    ]
    seconds = None if timeline.seconds is None else timeline.seconds + waited
    return replace(timeline, rows=later, seconds=seconds, waiting_seconds=waited)


def _with_ramps(group: Group, timeline: Timeline) -> Timeline:
    """Return the timeline with the ramps between its steps, which take time but are no life."""
    if not any(step.ramp for step in written_out(group.steps)):
        return timeline
    ramped = [0.0, *itertools.accumulate(step_ramp_seconds(group)[: len(timeline.rows)])]
    rows = [replace(row, start_seconds=row.start_seconds + ramped[n]) for n, row in enumerate(timeline.rows)]
    return replace(timeline, rows=rows, seconds=None if timeline.seconds is None else timeline.seconds + ramped[-1])


def _warnings(lab: Lab, plan: Plan, timelines: list[Timeline], now: float) -> Iterator[str]:
    for group, timeline in zip(plan.groups, timelines, strict=True):
        place = key_of(plan, group)
        most = min(timeline.units, group.stop.failures or timeline.units)
        if most < plan.analysis.min_failures and needs_failures(plan):
            yield f"{place} stops at {most} failures, but a bound needs {plan.analysis.min_failures} at each level"
        for name in sorted(lab.rigs[group.rig].stress.keys() - {name for _, name, _ in set_points(plan, group)}):
            yield f"{place} gives no {name}, so labctl neither sets it nor holds it in a band"
        if group.inspection.after:
            yield from schedule_warnings(place, group.inspection, _step_ends(group, timeline.rows)[-1])
        yield from measurements.warnings(plan, group, lab.rigs[group.rig])
        yield from by_hand_warnings(place, lab, plan, group, {name for _, name, _ in set_points(plan, group)})
        if timeline.start_seconds:
            yield f"{place} waits for an earlier group to leave {group.rig}"
        if not group.inspection.at and (group.steps or has_levels(plan)) and group.cycling:
            yield "inspection.at is not given, so units are measured at their test stress and readings may not compare"
        end = now + timeline.start_seconds + (timeline.seconds or 365 * 86_400.0)
        for name in lab.rigs[group.rig].instruments:
            due = lab.instruments[name].calibration_due
            if due and (moment := datetime(due.year, due.month, due.day, tzinfo=UTC).timestamp()) <= end:
                when = f"was due on {due}" if moment < now else f"falls due on {due}, within the test"
                yield f"the calibration of {name} {when}"
    yield from cycle_warnings(lab, plan)
    yield from sharing_warnings(lab, plan)
    yield from measurements.left_out(lab, plan)
    yield from acceptance_warnings(plan)
    if not (plan.halt or plan.use or plan.accept) and has_levels(plan):
        yield "use is not given, so there will be no B10 at use conditions"


def dry_run(lab: Lab, plan: Plan, abilities: Mapping[str, Abilities], now: float, resuming: bool = False) -> DryRun:
    """Return the plan's timeline from the time `now`. Raise an InputError that lists why it cannot run, if so."""
    if found := list(
        itertools.islice(itertools.chain(sharing_problems(lab, plan, resuming), problems(lab, plan, abilities)), 1000)
    ):
        raise refuse(plan.source, found)
    timelines: list[Timeline] = []
    free: dict[str, float] = {}
    for group in plan.groups:
        try:
            timelines.append(_timeline(lab, plan, group, free.get(group.rig, 0.0), abilities[group.rig]))
        except InputError as error:
            raise refuse(plan.source, [f"{key_of(plan, group)}: {error}"]) from error
        company = together_with(lab, plan, group)
        timelines[-1] = replace(timelines[-1], chamber=chamber_of(lab, group.rig), together_with=company)
        timelines[-1] = _with_ramps(group, _with_waits(lab, plan, group, timelines[-1], now))
        free[group.rig] = timelines[-1].start_seconds + (timelines[-1].seconds or 0.0)
    return DryRun(plan.name, timelines, list(dict.fromkeys(_warnings(lab, plan, timelines, now))), criterion(plan))

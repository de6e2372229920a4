"""The rates that a HALT's transitions and steps of temperature achieved, taken from the recorded readings."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from statistics import fmean
from typing import Any

from labctl.analysis.applied import Applied
from labctl.analysis.stored import Stored
from labctl.plan.halt import Phase
from labctl.records import Inspection
from labctl.text import counted

RAPID_K_PER_MIN = 30.0  # an assumption: no plan or standard gives it
_MARK = 0.1  # the rate is taken between this share of the way from each end, as a chamber rounds the corners
Poll = tuple[float, float, float | None]  # the time, the reading, and the set point if there is one


@dataclass(frozen=True)
class Passage:
    """One transition. Unless it `is_resolved`, no reading fell between the marks, and the rate is a lower bound."""

    rate: float  # per second, and positive
    is_resolved: bool


def passages(polls: Iterable[Poll], start: float, end: float) -> Iterator[Passage]:
    """Yield each passage from `start` to `end`. One that a safety stop or an inspection broke into is left out."""
    before: tuple[float, float] | None = None
    left_at: float | None = None
    for at, reading, set_point in polls:
        share = (reading - start) / (end - start)
        if before and before[1] < share and at > before[0]:
            seconds_a_share = (at - before[0]) / (share - before[1])
            if before[1] <= _MARK < share:
                left_at = before[0] + (_MARK - before[1]) * seconds_a_share
            if left_at is not None and share >= 1 - _MARK:
                came_at = before[0] + (1 - _MARK - before[1]) * seconds_a_share
                yield Passage((1 - 2 * _MARK) * abs(end - start) / (came_at - left_at), before[1] > _MARK)
                left_at = None
        if set_point is None or (set_point - start) / (end - start) < 1 - _MARK:
            left_at = None
        before = at, share


def _polls(stored: Stored, phase: Phase, name: str) -> list[Poll]:
    """Return the readings of a stress from the phase's first step until the next phase begins."""
    run = stored.runs[0].id
    steps = [event for event in stored.store.events(run, kinds=["step"]) if "phase" in event.data]
    begun = [event.at for event in steps if event.data["phase"] == phase.name]
    if not begun:
        return []
    samples = stored.store.samples(run, begun[0], next((event.at for event in steps if event.at > begun[-1]), None))
    return [(at, values[name], values.get(f"{name}.set")) for at, values in samples if name in values]


def _entry(
    stored: Stored, phase: Phase, name: str, direction: str, ends: tuple[float, float], found: Sequence[Passage]
) -> dict[str, Any]:
    unit = stored.display_unit(name)
    is_temperature = unit.kind == "temperature"
    is_judged = is_temperature and direction != "steps"
    rates = [60 * each.rate / (1.0 if is_temperature else unit.scale) for each in found]
    return {
        "phase": phase.name,
        "stress": name,
        "direction": direction,
        "from": round(unit.from_si(ends[0], stored.campaign.atmosphere), 10),
        "to": round(unit.from_si(ends[1], stored.campaign.atmosphere), 10),
        "measured": len(found),
        "mean": fmean(rates) if rates else None,
        "slowest": min(rates, default=None),
        "fastest": max(rates, default=None),
        "at_least": not all(each.is_resolved for each in found),
        "rate_unit": f"{'K' if is_temperature else unit.symbol}/min",
        "rapid_from": RAPID_K_PER_MIN if is_judged else None,
        "slow": sum(is_judged and each.is_resolved and 60 * each.rate < RAPID_K_PER_MIN for each in found),
    }


def _of_swings(
    stored: Stored, phase: Phase, name: str, inspected: Sequence[Inspection], applied: Sequence[Applied]
) -> Iterator[dict[str, Any]]:
    own = [each for each in applied if (each.phase, each.stress) == (phase.name, name)]
    levels = sorted({each.planned for each in own if each.standing != "in transition" and each.planned is not None})
    # A step back rests at another level, which may even lie outside the swing.
    rests = {each.stress.get(name) for each in inspected if each.reason == "step-back"}
    swung = [level for level in levels if level not in rests]
    ends = swung if len(swung) > 1 else levels
    if len(ends) > 1:
        polls = _polls(stored, phase, name)
        for direction, way in (("rising", (ends[0], ends[-1])), ("falling", (ends[-1], ends[0]))):
            yield _entry(stored, phase, name, direction, way, list(passages(polls, *way)))


def _of_steps(stored: Stored, phase: Phase, name: str, inspected: Sequence[Inspection]) -> Iterator[dict[str, Any]]:
    stairs = [each for each in inspected if each.reason in ("step", "step-back") and name in each.stress]
    moves = [(a, b) for a, b in pairwise(stairs) if b.reason == "step" and a.stress[name] != b.stress[name]]
    if moves:
        polls, found = _polls(stored, phase, name), list[Passage]()
        times = [poll[0] for poll in polls]
        for before, step in moves:
            between = polls[max(bisect_right(times, before.at) - 1, 0) : bisect_right(times, step.at)]
            found += islice(passages(between, before.stress[name], step.stress[name]), 1)
        yield _entry(stored, phase, name, "steps", (stairs[0].stress[name], moves[-1][1].stress[name]), found)


def transition_rates(stored: Stored, applied: Sequence[Applied]) -> list[dict[str, Any]]:
    """Return the rates of each phase: rising and falling in its transitions, or between its steps of temperature."""
    inspections, found = stored.store.inspections(stored.runs[0].id), list[dict[str, Any]]()
    for phase in stored.plan.halt.phases if stored.plan.halt else ():
        inspected = [each for each in inspections if each.phase == phase.name]
        if phase.transitions:
            found += _of_swings(stored, phase, phase.transitions.stress, inspected, applied)
        elif phase.step and stored.display_unit(phase.step).kind == "temperature":
            found += _of_steps(stored, phase, phase.step, inspected)
    return found


def slow_transitions(rates: Sequence[dict[str, Any]]) -> Iterator[str]:
    """Yield a sentence for each phase whose transitions were not rapid."""
    for phase in dict.fromkeys(each["phase"] for each in rates if each["slow"]):
        own = [each for each in rates if each["phase"] == phase and each["measured"]]
        means = " and ".join(f"{each['mean']:.3g} K/min {each['direction']}" for each in own)
        slow, measured = (sum(each[key] for each in own) for key in ("slow", "measured"))
        yield (
            f"In the phase “{phase}” the temperature moved at a mean of {means}. "
            f"{slow} of {counted(measured, 'measured transition')} fell short of {RAPID_K_PER_MIN:g} K/min, "
            "which labctl assumes to be the least rate that is rapid."
        )

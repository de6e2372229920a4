"""The rates that a HALT's transitions achieved, taken from the recorded readings."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from labctl.analysis.applied import Applied
from labctl.analysis.stored import Stored
from labctl.plan.halt import Phase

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


def _of_phase(stored: Stored, phase: Phase, applied: Sequence[Applied]) -> Iterator[dict[str, Any]]:
    assert phase.transitions
    name, (run,) = phase.transitions.stress, stored.runs
    own = [each for each in applied if (each.phase, each.stress) == (phase.name, name)]
    ends = sorted({each.planned for each in own if each.standing != "in transition" and each.planned is not None})
    steps = stored.store.events(run.id, kinds=["step"])
    begun = [event.at for event in steps if event.data.get("phase") == phase.name]
    if len(ends) < 2 or not begun:
        return
    # A step back rests at another level, which may even lie outside the swing. Its ends are what the steps last held.
    inspected = [each for each in stored.store.inspections(run.id) if each.phase == phase.name]
    rests = {each.stress.get(name) for each in inspected if each.reason != "step"}
    swung = [end for end in ends if end not in rests]
    low, high = (swung[0], swung[-1]) if len(swung) > 1 else (ends[0], ends[-1])
    until = next((event.at for event in steps if event.at > begun[-1] and "phase" in event.data), None)
    samples = stored.store.samples(run.id, begun[0], until)
    polls = [(at, values[name], values.get(f"{name}.set")) for at, values in samples if name in values]
    unit, atmosphere = stored.display_unit(name), stored.campaign.atmosphere
    is_temperature = unit.kind == "temperature"
    for direction, start, end in (("rising", low, high), ("falling", high, low)):
        found = list(passages(polls, start, end))
        rates = [60 * each.rate / (1.0 if is_temperature else unit.scale) for each in found]
        slow = [each for each in found if each.is_resolved and 60 * each.rate < RAPID_K_PER_MIN]
        yield {
            "phase": phase.name,
            "stress": name,
            "direction": direction,
            "from": round(unit.from_si(start, atmosphere), 10),
            "to": round(unit.from_si(end, atmosphere), 10),
            "measured": len(found),
            "mean": fmean(rates) if rates else None,
            "slowest": min(rates, default=None),
            "fastest": max(rates, default=None),
            "at_least": not all(each.is_resolved for each in found),
            "rate_unit": f"{'K' if is_temperature else unit.symbol}/min",
            "rapid_from": RAPID_K_PER_MIN if is_temperature else None,
            "slow": len(slow) if is_temperature else 0,
        }


def transition_rates(stored: Stored, applied: Sequence[Applied]) -> list[dict[str, Any]]:
    """Return the rising and the falling rate of each phase of transitions that has been at both of its ends."""
    phases = stored.plan.halt.phases if stored.plan.halt else ()
    return [rates for phase in phases if phase.transitions for rates in _of_phase(stored, phase, applied)]


def slow_transitions(rates: Sequence[dict[str, Any]]) -> Iterator[str]:
    """Yield a sentence for each phase whose transitions were not rapid."""
    for phase in dict.fromkeys(each["phase"] for each in rates if each["slow"]):
        own = [each for each in rates if each["phase"] == phase and each["measured"]]
        means = " and ".join(f"{each['mean']:.3g} K/min {each['direction']}" for each in own)
        slow, measured = (sum(each[key] for each in own) for key in ("slow", "measured"))
        yield (
            f"In the phase “{phase}” the temperature moved at a mean of {means}. Of {measured} measured transitions, "
            f"{slow} fell short of {RAPID_K_PER_MIN:g} K/min, which labctl assumes as the least rate that is rapid."
        )

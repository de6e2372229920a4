"""A unit's outcome from all that is on record. The engine and every later correction use this one derivation."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from labctl.criteria.crossing import Value, find_crossing
from labctl.criteria.readings import initial_values, values_of
from labctl.criteria.threshold import Threshold
from labctl.records import Age, Mark, Outcome, Reading


@dataclass(frozen=True)
class Rule:
    """How a run's units are judged. In HALT a crossing may recover, so only a mark ends a unit."""

    thresholds: tuple[Threshold, ...]
    moving_average: bool = False
    halt: bool = False
    life_kind: str = "cycles"

    def is_zero(self, age: Age) -> bool:
        return age.measure(self.life_kind) == 0


def _by_inspection(readings: Iterable[Reading]) -> tuple[list[Age], list[dict[str, Value | None]]]:
    found: dict[int, list[Reading]] = {}
    for reading in readings:
        found.setdefault(reading.inspection, []).append(reading)
    inspections = [found[number] for number in sorted(found)]
    return [each[0].age for each in inspections], [values_of(each) for each in inspections]


def _from_readings(unit: int, readings: Sequence[Reading], rule: Rule) -> Outcome:
    ages, rows = _by_inspection(readings)
    names = list(dict.fromkeys(reading.characteristic for reading in readings))
    if rule.halt:
        initial = initial_values(readings)
        each = (find_crossing([row], names, rule.thresholds, initial=initial) for row in rows)
        good = [age for age, found in zip(ages, each, strict=True) if found.last_good is not None]
        return Outcome(unit, last_good=good[-1] if good else Age())
    found = find_crossing(rows, names, rule.thresholds, moving_average=rule.moving_average)
    last_good = Age() if found.last_good is None else ages[found.last_good]
    if found.first_failed is None:
        return Outcome(unit, last_good=last_good)
    if rule.is_zero(ages[found.first_failed]):
        # A life of zero says nothing about wear, and no distribution can hold it.
        return Outcome(unit, "suspended", crossed=found.crossed, reason="past a threshold before the test began")
    # Units age between the readings of one inspection if they wait in an oven that is set by hand. Take the wider.
    number = sorted({reading.inspection for reading in readings})[found.first_failed]
    first_failed = max((each.age for each in readings if each.inspection == number), key=lambda age: age.seconds)
    return Outcome(unit, "failed", last_good, first_failed, found.crossed)


def _ended_by(mark: Mark, outcome: Outcome, rule: Rule) -> Outcome:
    if mark.kind in ("stopped", "failed") and rule.is_zero(mark.age):
        return replace(outcome, state="suspended", reason=f"{mark.text} before the test began")
    if mark.kind == "stopped":
        return replace(outcome, state="failed", last_good=mark.age, first_failed=mark.age, reason=mark.text)
    if mark.kind == "failed":
        return replace(outcome, state="failed", first_failed=mark.age, reason=mark.text)
    if mark.kind == "isolated":
        reason = "taken off the test for a reading that was later voided or corrected"
        return replace(outcome, state="suspended", reason=reason)
    if mark.kind == "suspended":
        return replace(outcome, state="suspended", reason=mark.text)
    return replace(outcome, state="survived")


def standing_marks(marks: Sequence[Mark]) -> list[Mark]:
    """Return those of one unit's marks that still count: a reinstatement cancels all before it."""
    standing: list[Mark] = []
    for mark in marks:
        if mark.kind == "reinstated":
            standing.clear()
        else:
            standing.append(mark)
    return standing


def derive_outcome(unit: int, readings: Sequence[Reading], marks: Sequence[Mark], rule: Rule) -> Outcome:
    """Return what a unit's readings and marks add up to. Both are this unit's own, oldest first."""
    outcome, marks = _from_readings(unit, readings, rule), standing_marks(marks)
    endings = [mark for mark in marks if mark.kind != "mode"]
    stopped = [mark for mark in endings if mark.kind == "stopped"]
    # What an operator finds later outranks the engine's own bookkeeping.
    stated = [mark for mark in endings if mark.kind in ("failed", "suspended")]
    if outcome.state == "running" and endings:
        outcome = _ended_by((stated[-1:] or stopped or endings)[0], outcome, rule)
    elif outcome.state == "failed" and stated and stated[-1].kind == "suspended":
        outcome = replace(outcome, state="suspended", first_failed=None, reason=stated[-1].text)
    if modes := [mark for mark in marks if mark.kind == "mode"]:
        outcome = replace(outcome, mode=modes[-1].text)
        if outcome.state == "failed" and not modes[-1].in_use:
            reason = f"{outcome.mode} does not occur in normal use"
            outcome = replace(outcome, state="suspended", first_failed=None, reason=reason)
    return outcome

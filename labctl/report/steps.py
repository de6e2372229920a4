"""A HALT's inspections as the steps of its phases, with what each unit did at each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from labctl.analysis.grouping import grouped
from labctl.analysis.halt_findings import is_same_level
from labctl.criteria import thresholds_for
from labctl.plan.halt import Phase
from labctl.plan.halt_steps import TRANSITIONS
from labctl.presentation.blocks import Block, Paragraph, bounded
from labctl.presentation.formats import Json, capital, exact, spaced
from labctl.quantities import PASS_FAIL
from labctl.records import Inspection, Reading
from labctl.report.record import Record

_CHARACTERISTICS_PER_TABLE = 6


@dataclass
class Stair:
    """One inspection. `level` is in SI; in a phase of transitions alone it is their number so far."""

    inspection: Inspection
    label: str
    level: float | None
    readings: dict[int, list[Reading]]
    failing: set[int] = field(default_factory=set)
    destroyed: set[int] = field(default_factory=set)


def stairs(record: Record, phase: Phase, failures: Sequence[Json]) -> list[Stair]:
    """Return the inspections of a phase, each with the units that failed at it."""
    run = record.runs[0].id
    readings = grouped(record.readings[run], lambda reading: reading.inspection)
    found, count = [], 0
    for each in record.inspections[run]:
        if each.phase != phase.name:
            continue
        if each.reason == "step":
            count += 1
        label = {"step": str(count), "step-back": "back", "initial": "start"}.get(each.reason, "extra")
        own = grouped(readings.get(each.number, ()), lambda reading: reading.unit)
        level = each.stress.get(phase.step) if phase.step else count
        found.append(Stair(each, label, level, own, {unit for unit in own if any(map(record.is_past, own[unit]))}))
    steps = [s for s in found if s.inspection.reason == "step" and s.level is not None]
    ids = {name: unit for unit, name in record.names.items()}
    # A unit that failed under stress, or only for a moment, may read good at the inspection that ends its step.
    for failure in (each for each in failures if each["phase"] == phase.name and each["number"]):
        shown = ((s, record.value(phase.step or TRANSITIONS, s.level or 0.0)) for s in steps)
        alike = [s for s, level in shown if is_same_level(level, failure["level"])]
        if alike:
            next((s for s in alike if s.inspection.at >= failure["at"]), alike[-1]).failing.add(ids[failure["unit"]])
    # A unit that does not move at all has no reading past a threshold, so only its limit shows that it failed.
    for limit in record.limits:
        if limit.phase != phase.name or limit.failed is None or not steps:
            continue
        stair = min(steps, key=lambda s: abs((s.level or 0.0) - (limit.failed or 0.0)))
        stair.failing.add(limit.unit)
        if limit.kind == "destruct":
            stair.destroyed.add(limit.unit)
            after = (s for s in found if s.inspection.number > stair.inspection.number and s.label == "back")
            next(after, stair).failing.add(limit.unit)
    return found


def _reading(record: Record, readings: Sequence[Reading], name: str) -> str:
    own = [each for each in readings if each.characteristic == name]
    sound = [each for each in own if each.is_sound]
    # With a tickle or power cycles a unit is read several times, and a good reading must not hide a bad one.
    reading = next(filter(record.is_past, sound), sound[-1] if sound else None)
    if reading is None or reading.value is None:
        return "n/a" if own else ""
    if record.unit_of(name) == PASS_FAIL:
        return ("* " if record.is_past(reading) else "") + PASS_FAIL.show(reading.value)
    value, sign = record.value(name, reading.value), ">" if reading.quality == "over" else ""
    if record.is_past(reading):
        return f"* {sign}{exact(value, 4)}"  # with one more figure, so that it does not look equal to its threshold
    return f"{sign}{exact(value, 3)}"


def _verdict(record: Record, stair: Stair, unit: int) -> str:
    measured = {each.characteristic for each in stair.readings[unit] if each.is_sound}
    if unit in stair.failing:
        return "FAILED"
    judged = {name for name in record.characteristics if thresholds_for(name, record.plan.thresholds)}
    return "good" if measured >= judged else "unknown"


def step_readings(record: Record, phase: Phase, steps: Sequence[Stair]) -> Iterator[Block]:
    """Yield the tables of every unit's readings at each step of a phase."""
    if not steps:
        yield Paragraph("Not run.")
        return
    for first in range(0, len(record.characteristics), _CHARACTERISTICS_PER_TABLE):
        names = record.characteristics[first : first + _CHARACTERISTICS_PER_TABLE]
        rows = [
            (
                stair.label,
                record.show_level(phase.step, stair.level) if phase.step and stair.level is not None else "",
                record.names[unit],
                *(_reading(record, readings, name) for name in names),
                _verdict(record, stair, unit),
            )
            for stair in steps
            for unit, readings in stair.readings.items()
        ]
        measured = (f"{capital(spaced(name))}\n[{record.unit_of(name).symbol}]" for name in names)
        header = ("Step", "Level", "Unit", *measured, "Verdict")
        yield from bounded(f"lnl{'n' * len(names)}l", header, rows, "inspections.csv")

"""The sheet with which a test is taken over from other equipment, read and checked against its plan."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from labctl.criteria import no_longer_read
from labctl.engine.wiring import abilities_of
from labctl.errors import InputError
from labctl.plan import Lab, Plan
from labctl.plan.load import suggestion
from labctl.plan.measurements import offered, taken, unit_of
from labctl.quantities import Unit
from labctl.tables import ReadOptions, key, read_inspections
from labctl.tables.inspections import Inspected, InspectionSheet
from labctl.text import listed


@dataclass(frozen=True)
class HistorySheet:
    """Each unit's inspections. Ages are in cycles or seconds, and stresses and characteristics have the lab's names."""

    name: str  # of the file
    checksum: str  # the SHA-256 of its bytes
    units: Mapping[str, Sequence[Inspected]]


def read_history(path: Path, lab: Lab, plan: Plan, tell: Callable[[str], None]) -> HistorySheet:
    """Read an inspection sheet of all the plan's units. Raise InputError if it does not fit the plan."""
    if plan.halt:
        raise InputError(f"{path}: a HALT cannot be taken over, because its steps follow from its own findings")
    rigs = [lab.rigs[group.rig] for group in plan.groups]
    stresses = {key(name): name for rig in rigs for name in rig.stress}
    stresses |= {key(name): name for group in plan.groups if group.cycle for name in group.cycle.stress}
    measured = [name for rig in rigs for each in offered(plan, rig).values() for name in each.characteristics]
    units = {name: unit for group in plan.groups for name, unit in _units(lab, plan, group.rig).items()}
    names = {key(name): name for name in (*measured, *(threshold.name for threshold in plan.thresholds))}
    thresholds = [replace(threshold, name=key(threshold.name)) for threshold in plan.thresholds]
    options = ReadOptions(atmosphere=lab.atmosphere.si, tell=lambda note: tell(_without_flags(note)))
    try:
        sheet = read_inspections(path, thresholds, options, stresses, units.keys())
    except InputError as error:
        raise InputError(_without_flags(str(error))) from None
    if problems := [*_problems(sheet, lab, plan), *_misfits(sheet, units)]:
        raise InputError("\n".join(f"{sheet.source}: {problem}" for problem in problems))
    histories = {
        name: [
            replace(
                row,
                age=row.age * sheet.life_unit.scale,
                stress={stresses.get(each, each): value for each, value in row.stress.items()},
                values={names.get(each, each): value for each, value in row.values.items()},
            )
            for row in rows
        ]
        for name, rows in sheet.units.items()
    }
    return HistorySheet(path.name, hashlib.sha256(path.read_bytes()).hexdigest(), histories)


def _units(lab: Lab, plan: Plan, rig: str) -> dict[str, Unit]:
    """Return the unit of each characteristic that the plan reads on a rig, by the key of its column."""
    kinds = abilities_of(lab, rig).kinds
    found = ((each, unit_of(plan, each, kinds)) for each in taken(plan, lab.rigs[rig]).values())
    return {key(name): unit for each, unit in found if unit for name in each.characteristics}


def _misfits(sheet: InspectionSheet, units: Mapping[str, Unit]) -> Iterator[str]:
    for name in no_longer_read(sheet.characteristics, units):
        yield (
            f"the rig does not measure the column {name}, so no unit could be found good again. In lab.toml, give "
            'its measure positions = ["extend", "retract"], or else name the column as the rig does'
        )
    for name, unit in sheet.shown_in.items():
        if units.get(name, unit).kind != unit.kind:
            yield f"the column {name} is in {unit.symbol}, but the rig measures it in {units[name].symbol}"


def _without_flags(text: str) -> str:
    """Return a message of the reader without its advice on flags that only `labctl crossings` has."""
    return text.partition("; name one with --column")[0].partition(" (--stress NAME")[0]


def _problems(sheet: InspectionSheet, lab: Lab, plan: Plan) -> Iterator[str]:
    planned = {placed.name: group for group in plan.groups for placed in plan.placements(group)}
    if missing := [name for name in planned if name not in sheet.units]:
        cure = "Every unit needs a row, failed ones too; one that has not run gets a row at age 0"
        if any(isinstance(planned[name].units, int) for name in missing):
            cure = 'List the serial numbers in the plan, like units = ["A-101", "A-102"]'
        yield f"it has no row of {listed(missing, 8)}. {cure}"
    if strangers := [name for name in sheet.units if name not in planned]:
        yield f"the plan has no unit {listed(strangers, 8)}; {suggestion(strangers[0], missing or list(planned)[:12])}"
    if sheet.life_unit.kind != plan.life_kind:
        wanted = '"cycles"' if plan.life_kind == "cycles" else '"time [h]", and none for cycles'
        yield f"its ages are not in the measure in which the plan counts life. Give it a column {wanted}"
    kinds = {key(name): stress.max.kind for group in plan.groups for name, stress in lab.rigs[group.rig].stress.items()}
    kinds |= {key(name): u.kind for group in plan.groups if group.cycle for name, u in group.cycle.units.items()}
    for name, unit in sheet.stresses.items():
        if kinds.get(name, unit.kind) != unit.kind:
            yield f"the column {name} is in {unit.symbol}, which is no {kinds[name]}"
    groups = {group.name for group in plan.groups}
    for name, rows in sheet.units.items():
        stated = next((row.group for row in rows if row.group), "")
        if name in planned and stated in groups and stated != planned[name].name:
            yield f'{name} is in the group "{stated}" here, and in "{planned[name].name}" in the plan'
        ages = (row.age * sheet.life_unit.scale for row in rows)
        if plan.life_kind == sheet.life_unit.kind == "cycles" and any(abs(age - round(age)) > 1e-6 for age in ages):
            yield f"{name} has an age that is no whole number of cycles"

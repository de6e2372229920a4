"""Inspection sheets: a row for each unit at each inspection, and a column for each stress and characteristic."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from labctl.criteria import Threshold, Value, is_pass_fail, read_pass_fail, thresholds_for
from labctl.errors import InputError
from labctl.quantities import PASS_FAIL, SWING, Unit, names_swing
from labctl.tables.cells import as_text
from labctl.tables.header import IGNORE, REMARKS, UNIT_NAMES, Column, TableLayout
from labctl.tables.intervals import life_columns
from labctl.tables.options import ReadOptions, key
from labctl.tables.reader import read_table
from labctl.tables.table import BLANKS, InputTable, quoted, rows_named
from labctl.text import listed

STATES = ("stopped", "failed", "suspended", "discounted")
_USUAL_STRESSES = ("temperature", "pressure", "humidity", "voltage", "vibration")
_SHEET = TableLayout(
    "an inspection sheet",
    {
        "cycles": "cycles cycle cycle_count",
        "time": "time hours age life",
        "unit": UNIT_NAMES,
        "state": "state",
        "mode": "mode failure_mode",
        "group": "group",
        IGNORE: f"{REMARKS} inspection phase at",
    },
    lambda roles: "unit" in roles and bool(roles & {"cycles", "time"}),
    '"unit" and "cycles" (or "time [h]")',
    ("inspections",),
)
_BY_HAND = TableLayout(
    "a sheet of values",
    {"unit": UNIT_NAMES, "station": "station", IGNORE: f"{REMARKS} group cycles"},
    lambda roles: bool(roles & {"unit", "station"}),
    '"unit" or "station"',
    ("values",),
)
_OVER, _UNDER = re.compile(r"^[>≥＞]=?|[↑+]$"), re.compile(r"^[<≤＜]=?|↓$")


@dataclass(frozen=True, slots=True)
class Inspected:
    """One unit at one inspection. `stress` is what it ran at since the inspection before."""

    age: float
    stress: Mapping[str, float]
    values: Mapping[str, Value | None]
    state: str  # one of STATES, or empty
    mode: str
    group: str


@dataclass(frozen=True)
class InspectionSheet:
    source: str
    life_unit: Unit
    stresses: Mapping[str, Unit]
    characteristics: Sequence[str]
    units: Mapping[str, Sequence[Inspected]]  # each in order of age
    shown_in: Mapping[str, Unit] = field(default_factory=dict)  # the unit of each characteristic's column


@dataclass(frozen=True)
class HandValues:
    """One unit's values, measured by hand. `kinds` says what each is a value of: flow, time, pressure..."""

    place: str
    unit: str
    station: str
    values: Mapping[str, Value | None]
    kinds: Mapping[str, str]


def _values(table: InputTable, column: Column) -> list[Value | None]:
    unit = table.needed_unit(column)
    if unit == PASS_FAIL:
        return [_result(table, row, column, as_text(cell)) for row, cell in enumerate(table.cells(column))]
    numbers = table.numbers(column, strip=lambda text: _UNDER.sub("", _OVER.sub("", text)).strip() or text)
    return [
        None if number is None else Value(unit.to_si(number, table.options.atmosphere), _beyond_range(as_text(cell)))
        for number, cell in zip(numbers, table.cells(column), strict=True)
    ]


def _result(table: InputTable, row: int, column: Column, text: str) -> Value | None:
    try:
        return None if text.lower() in BLANKS else Value(read_pass_fail(text))
    except InputError as error:
        raise table.error(row, column, str(error)) from None


def _mark_results(table: InputTable, is_result: Callable[[str], bool]) -> None:
    """Let the columns that hold pass or fail go without a unit in their header."""
    for column in table.columns:
        if column.role is None and not column.unit_text and is_result(column.name):
            column.unit_text = PASS_FAIL.symbol


def _beyond_range(text: str) -> Literal["over", "under", "ok"]:
    """Return whether a cell marks its reading as past the meter's range, as "> 50" does."""
    if _OVER.search(text):
        return "over"
    return "under" if _UNDER.search(text) else "ok"


def _judged(table: InputTable, thresholds: Sequence[Threshold]) -> list[Column]:
    """Return the columns that a threshold covers, after checking that each threshold has one in a fitting unit."""
    columns = [c for c in table.columns if c.role is None and thresholds_for(c.name, thresholds)]
    for threshold in thresholds:
        covered = [column for column in columns if threshold.covers(column.name)]
        if not covered:
            raise InputError(
                f"{table.source}: no column is named {threshold.name}, for the limit {threshold}; the sheet has "
                f"{listed([quoted(c.header) for c in table.columns if c.role is None], 12)}; "
                f'name one with --column "ITS NAME={threshold.name}"'
            )
        for column in covered:
            if threshold.unit and (unit := table.needed_unit(column)).kind != threshold.unit.kind:
                raise InputError(
                    f"{table.source}, column {quoted(column.header)}: {unit.symbol} does not suit {threshold}"
                )
            if cause := threshold.misfit(table.needed_unit(column).kind):
                raise InputError(f"{table.source}, the limit {threshold}: {cause.format(source='its column')}")
    return columns


def _is_set_swing(table: InputTable, column: Column) -> bool:
    """Return whether a column is the swing of a thermal cycle. A ΔT that moves with age may be a measured rise."""
    if not names_swing(column.name):
        return False
    try:
        if table.needed_unit(column).kind != SWING:
            return False
        pairs = {pair for pair in zip(table.texts("unit"), table.stress(column), strict=True) if pair[1] is not None}
    except InputError:  # it is then named among the columns that are not used
        return False
    return 0 < len(pairs) == len(dict(pairs))


def read_inspections(
    path: Path | str,
    thresholds: Sequence[Threshold],
    options: ReadOptions,
    stresses: Collection[str] = (),
    recorded: Collection[str] = (),
) -> InspectionSheet:
    """Read the columns that `thresholds` judge or that are `recorded`, the usual stresses and those in `stresses`.

    Names are keys.
    """
    table = read_table(path, _SHEET, options)
    clock = table.find("cycles") or table.find("time")
    assert clock is not None  # the layout asks for it
    life_unit, (counts,) = life_columns(table, clock)
    ages = table.filled(clock, counts)
    _mark_results(table, lambda name: is_pass_fail(name, thresholds))
    judged = _judged(table, thresholds)
    judged += [c for c in table.columns if c.role is None and c.name in recorded and c not in judged]
    others = [column for column in table.named() if column not in judged]
    loads = [c for c in others if c.name in (*_USUAL_STRESSES, *stresses) or _is_set_swing(table, c)]
    if idle := [quoted(column.header) for column in others if column not in loads]:
        table.tell(f"not used, having no limit: {listed(idle)} (--stress NAME marks a column as a stress)")
    levels = {column.name: table.stress(column) for column in loads}
    readings = {column.name: _values(table, column) for column in judged}
    names, states, modes, groups = map(table.texts, ("unit", "state", "mode", "group"))
    units: dict[str, list[Inspected]] = {}
    for row, name in enumerate(names):
        if not name:
            raise table.error(row, table.find("unit"), "there is no value")
        if (state := key(states[row])) not in ("", "ok", "running", *STATES):
            cause = f"{quoted(states[row])} is none of {', '.join(STATES)}; leave it empty for a unit on test"
            raise table.error(row, table.find("state"), cause)
        stress = {stress: value for stress in levels if (value := levels[stress][row]) is not None}
        values = {characteristic: column[row] for characteristic, column in readings.items()}
        seen = Inspected(ages[row], stress, values, state if state in STATES else "", modes[row], groups[row])
        units.setdefault(name, []).append(seen)
    gaps = [row for row in range(len(names)) if not states[row] and any(c[row] is None for c in readings.values())]
    if gaps:
        table.tell(f"a missing reading, which proves nothing, in {rows_named([table.rows[row][0] for row in gaps])}")
    for name, own in units.items():
        # Units numbered from 1 in each group would otherwise run together into one.
        if len(found := {seen.group for seen in own} - {""}) > 1:
            raise InputError(
                f"{table.source}: unit {name} is in the groups {listed(sorted(found))}; give each its own name"
            )
        own.sort(key=lambda seen: seen.age)
    shown = {column.name: table.needed_unit(column) for column in loads}
    measured_in = {column.name: table.needed_unit(column) for column in judged}
    return InspectionSheet(table.source, life_unit, shown, list(readings), units, measured_in)


def read_values(path: Path | str, options: ReadOptions, results: Collection[str] = ()) -> list[HandValues]:
    """Read a sheet of one inspection, with a row for each unit or station. The columns `results` hold pass or fail."""
    table = read_table(path, _BY_HAND, options)
    _mark_results(table, lambda name: name in results)
    columns = table.named()
    kinds = {column.name: table.needed_unit(column).kind for column in columns}
    values = {column.name: _values(table, column) for column in columns}
    return [
        HandValues(f"{table.source}, row {table.rows[row][0]}", *names, {k: v[row] for k, v in values.items()}, kinds)
        for row, names in enumerate(zip(table.texts("unit"), table.texts("station"), strict=True))
    ]

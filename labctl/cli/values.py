"""`labctl values`, which takes values measured by hand from the command line or from a sheet."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from labctl.cli.common import DEFAULT_LAB, JsonOption, LabOption, print_json, tell
from labctl.cli.desk import WhoOption, WhyOption, YesOption, desk
from labctl.commands.consequences import Doubtful
from labctl.commands.values import wanted_by_hand
from labctl.errors import InputError
from labctl.quantities import PASS_FAIL, Quantity
from labctl.service.commands import find_target
from labctl.store import StoredUnit

Wanted = Mapping[tuple[int, str], Quantity]


def values(
    run: Annotated[str, typer.Argument(metavar="RUN", help="A rig, or CAMPAIGN/GROUP.")],
    entries: Annotated[
        list[str] | None,
        typer.Argument(metavar="[VALUE]...", help='By unit or station: "A17=3.2 dm3/h", or "2:leakage=missing".'),
    ] = None,
    sheet: Annotated[Path | None, typer.Option(metavar="FILE", help="A CSV file or workbook of values.")] = None,
    confirm: Annotated[bool, typer.Option("--confirm", help="Take values that look like slips.")] = False,
    why: WhyOption = "",
    who: WhoOption = None,
    lab: LabOption = DEFAULT_LAB,
    as_json: JsonOption = False,
    yes: YesOption = False,
) -> None:
    with desk(lab, who, as_json, yes) as at:
        found, *others = at.runs(run)
        if others:
            raise InputError(f"{run} has several runs; name the rig, or CAMPAIGN/GROUP")
        wanted = wanted_by_hand(find_target(at.store, run=found.id))
        units = [unit for unit in at.store.units(found.id) if unit.id in {id for id, _ in wanted}]
        if not entries and sheet is None:
            return _print_blank(units, wanted, as_json)
        given = [_parse_entry(entry, units, wanted) for entry in entries or ()]
        if sheet is not None:
            given += _read_sheet(sheet, units, wanted, at.store.campaign(found.campaign).atmosphere)
        try:
            command = at.give("values", why, run=found.id, arguments={"values": given}, confirmed=confirm)
        except Doubtful as error:
            raise InputError(f"{error}\nIf they are right, give them again with --confirm.") from None
        return at.report([command])


def _print_blank(units: Sequence[StoredUnit], wanted: Wanted, as_json: bool) -> None:
    """Print a sheet of the awaited values, to be filled in."""
    from labctl import tables

    if as_json:
        rows = [
            {"unit": unit.name, "station": unit.station, "characteristic": name, "in": limit.unit.symbol}
            for unit in units
            for (id, name), limit in wanted.items()
            if id == unit.id
        ]
        return print_json({"wanted": rows})
    headings = list(dict.fromkeys(tables.heading(name, limit.unit) for (_, name), limit in wanted.items()))
    blank = [[unit.name, unit.station, *[None] * len(headings)] for unit in units]
    tables.print_csv(tables.OutputTable("values", ["unit", "station", *headings], blank), sys.stdout)
    return tell(f"{len(wanted)} values are awaited. Save this sheet, fill it in, and give it with --sheet FILE.")


def _find_unit(units: Sequence[StoredUnit], name: str, station: str, place: str) -> int:
    """Return the id of the unit with this name, or on this station, or both. Either may be empty."""
    for unit in units:
        if (name or station) and name in ("", unit.name) and station in ("", str(unit.station)):
            return unit.id
    asked = " on ".join(filter(None, (name and f'"{name}"', station and f"station {station}"))) or "a nameless row"
    known = ", ".join(f"{unit.name} (station {unit.station})" for unit in units)
    raise InputError(f"{place}: no value is awaited of {asked}; they are of {known}")


def _parse_entry(entry: str, units: Sequence[StoredUnit], wanted: Wanted) -> dict[str, Any]:
    """Read UNIT=VALUE or UNIT:CHARACTERISTIC=VALUE, where UNIT is a name or a station."""
    names = list(dict.fromkeys(name for _, name in wanted))
    subject, equals, value = (part.strip() for part in entry.rpartition("="))
    unit, colon, name = (part.strip() for part in subject.rpartition(":"))
    if not colon or name not in names:
        unit, name = subject, names[0] if len(names) == 1 else ""
    if not (equals and name):
        raise InputError(f'"{entry}" should read like "{units[0].name}:{names[0]}=VALUE UNIT"')
    station = ""
    if unit.isdecimal() and all(each.name != unit for each in units):
        unit, station = "", unit
    id = _find_unit(units, unit, station, f'"{entry}"')
    return {"unit": id, "characteristic": name, "value": value}


def _read_sheet(path: Path, units: Sequence[StoredUnit], wanted: Wanted, atmosphere: float) -> Iterator[dict[str, Any]]:
    """Yield the values in a sheet. An empty cell is left for later."""
    from labctl import tables

    limits = {tables.key(name): (name, limit) for (_, name), limit in wanted.items()}
    results = [column for column, (_, limit) in limits.items() if limit.unit == PASS_FAIL]
    rows = tables.read_values(path, tables.ReadOptions(atmosphere=atmosphere, tell=tell), results)
    filled = [(row, column, value) for row in rows for column, value in row.values.items() if value is not None]
    if not filled:
        raise InputError(f"{path}: there are no values in it")
    for row, column, value in filled:
        if column not in limits:
            awaited = ", ".join(name for name, _ in limits.values())
            raise InputError(f'{row.place}: "{column}" is not awaited (these are: {awaited})')
        name, limit = limits[column]
        if row.kinds[column] != limit.kind:
            raise InputError(
                f"{row.place}: {name} is a {limit.kind}, like {limit}, but its column is a {row.kinds[column]}"
            )
        if value.beyond == "under":
            raise InputError(f'{row.place}: {name}: give the meter\'s lowest value in place of "<"')
        text = f"{limit.unit.from_si(value.si, atmosphere):.12g} {limit.unit.symbol}"
        if limit.unit == PASS_FAIL:
            text = PASS_FAIL.show(value.si)
        elif value.beyond == "over":
            text = f"> {text}"
        yield {"unit": _find_unit(units, row.unit, row.station, row.place), "characteristic": name, "value": text}

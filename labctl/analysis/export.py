"""A campaign written out, as a folder of files or as one workbook."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labctl.analysis import sheets
from labctl.analysis.campaign import begin_document, finish_document
from labctl.analysis.stored import Stored
from labctl.errors import InputError
from labctl.plan.ramps import written_ramps
from labctl.runtime.files import output_file
from labctl.tables import OutputTable, write_csv, write_workbook

if TYPE_CHECKING:
    from labctl.store import Store

_DOCUMENT = "analysis.json"
TABLES = ("lives.csv", "inspections.csv", "exposure.csv", "events.csv", _DOCUMENT)
HALT_TABLES = ("limits.csv", *TABLES[1:-1], "failures.csv", _DOCUMENT)
_SHEETS = {
    "lives.csv": sheets.lives,
    "limits.csv": sheets.limits,
    "failures.csv": sheets.failures,
    "inspections.csv": sheets.inspections,
    "exposure.csv": sheets.exposure,
    "events.csv": sheets.events,
    "ramps.csv": sheets.ramps,
}
_PROGRESS_ROWS = 100_000


def write_tables(
    store: Store, name: str, folder: Path, document: dict[str, Any] | None = None, only: str | None = None
) -> list[Path]:
    """Write the campaign's files, or `only` one, and return their paths. All show one moment of a running test.

    `document` is the JSON of the campaign's analysis, if that is at hand already.
    """
    with store.snapshot():
        stored = Stored(store, name)
        files = files_of(stored)
        if only is not None:
            if only not in files:
                raise InputError(f"{name} has no file {only}; it has {', '.join(files)}")
            files = (only,)
        tables = {file: _SHEETS[file](stored) for file in files if file != _DOCUMENT}
        begun = (document or begin_document(stored)) if _DOCUMENT in files else None
    for file, sheet in tables.items():
        write_csv(sheet, folder / file)
    if begun is not None:
        text = json.dumps(finish_document(begun), indent=2, ensure_ascii=False, allow_nan=False)
        with output_file(folder / _DOCUMENT) as scratch:
            scratch.write_text(text + "\n", encoding="utf-8")
    return [folder / file for file in files]


def export_campaign(
    store: Store, name: str, target: Path, *, telemetry: bool = True, progress: Callable[[int], None] | None = None
) -> list[Path]:
    """Write one workbook if `target` ends in .xlsx, or else a folder, and return the paths.

    `progress` is called now and then with the number of rows of telemetry written so far.
    """
    stored = Stored(store, name)
    polls = [_with_progress(sheets.telemetry(stored), progress)] if telemetry else []
    if target.suffix.lower() != ".xlsx":
        written = write_tables(store, name, target)
        for sheet in polls:
            written.append(target / "telemetry.csv")
            write_csv(sheet, written[-1])
        return written
    with store.snapshot():
        stored = Stored(store, name)
        tables = [_SHEETS[file](stored) for file in files_of(stored) if file != _DOCUMENT]
    about = [[what, str(value)] for what, value in stored.about.items()]
    about += [["plan", line] for line in stored.campaign.plan_text.splitlines()]
    write_workbook([*tables, *polls, OutputTable("campaign", ["item", "value"], about)], target)
    return [target]


def files_of(stored: Stored) -> tuple[str, ...]:
    """Return the names of the files that `write_tables` writes for the campaign."""
    if stored.campaign.halt:
        return HALT_TABLES
    return (*TABLES, "ramps.csv") if any(map(written_ramps, stored.plan.groups)) else TABLES


def _with_progress(sheet: OutputTable, progress: Callable[[int], None] | None) -> OutputTable:
    def rows() -> Iterator[Any]:
        for number, row in enumerate(sheet.rows, 1):
            if progress and not number % _PROGRESS_ROWS:
                progress(number)
            yield row

    return replace(sheet, rows=rows())

"""Where the figures came from: the units, what disturbed the test, who changed what, and with which instruments."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from dataclasses import astuple
from typing import TYPE_CHECKING

from labctl import __version__
from labctl.analysis import LifeAnalysis
from labctl.presentation.blocks import MOST_ROWS, Block, Facts, Heading, Listing, Paragraph, Row, bounded, table
from labctl.presentation.formats import NOT_SUPPLIED, capital, exact, joined, moment, sentence, spaced
from labctl.quantities import show_duration
from labctl.report import applied, commissioning, cycles, decisions, description, logged, remounting, wording
from labctl.report.record import Record
from labctl.text import listed

if TYPE_CHECKING:
    from labctl.store import AuditEntry


def of_table(result: wording.LifeResult) -> Iterator[Block]:
    """Yield the section for a life table, which has its units and little else on record."""
    analysis = result.analysis
    lives, source = analysis.table.lives, wording.file_of(analysis.table.source)
    symbol = analysis.table.life_unit.symbol
    unit = f" [{symbol}]" if symbol else ""
    grouped = any(life.count > 1 for life in lives)
    rows = [
        (
            str(life.row or ""),
            life.unit,
            joined(", ", result.stress(analysis.scales.shown(life.stress)), life.profile),
            exact(life.count) if grouped else "",
            "Censored" if life.first_failed is None else "Failed",
            exact(life.last_good),
            "" if life.first_failed is None else exact(life.first_failed),
            life.mode,
        )
        for life in lives[:MOST_ROWS]
    ]
    yield Heading("Traceability")
    yield Heading("Units", 2)
    header = ("Row", "Unit", "Stress", "Count", "State", f"Last good{unit}", f"First failed{unit}", "Failure mode")
    left_out = [()] * (len(lives) - len(rows))  # only counted, so a large table is not worded in full
    yield from bounded("nltnlnnt", header, rows + left_out, source)
    yield Heading("Records", 2)
    absent = ("Thresholds crossed", "Reasons for suspensions", "Excursions and gaps", "Operator corrections")
    yield Facts(
        [
            *((label, NOT_SUPPLIED) for label in (*absent, "Instruments and calibration", "Plan")),
            ("Data", listed(wording.file_of(each.source) for each in (analysis.table, analysis.profiles) if each)),
            ("SHA-256 of the data as read", _checksum(analysis)),
            ("labctl version", __version__),
        ]
    )


def _checksum(analysis: LifeAnalysis) -> str:
    """Return the SHA-256 of the table's values, which is the same however the file was saved."""
    lives = []
    for life in analysis.table.lives:
        ages = float(life.last_good), life.first_failed and float(life.first_failed)
        lives.append((*ages, dict(life.stress), life.count, life.unit, life.mode, life.profile))
    profiles = analysis.profiles.steps if analysis.profiles else {}
    steps = {name: [astuple(step) for step in own] for name, own in profiles.items()}
    text = json.dumps([analysis.table.life_unit.symbol, lives, steps], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def of_campaign(record: Record) -> Iterator[Block]:
    """Yield the section for a stored campaign."""
    yield Heading("Traceability")
    yield Paragraph("Times are UTC.", small=True, leads=True)
    if not record.plan.halt:
        yield from _units(record)
    yield Heading("Suspensions", 2)
    suspended = [
        (record.names[unit], exact(record.stored.life(outcome.last_good)), sentence(outcome.reason) or NOT_SUPPLIED)
        for unit, outcome in record.outcomes.items()
        if outcome.state == "suspended"
    ]
    yield table("lnt", ("Unit", f"Last good [{record.stored.life_unit.symbol}]", "Reason"), suspended)
    yield Heading("Runs", 2)
    runs = [
        (
            run.group,
            ", then ".join(stay.rig for stay in record.stays[run.id]) or run.rig,
            *("" if at is None else moment(at) for at in (run.started_at, run.finished_at)),
            sentence(joined(": ", run.status, run.reason)),
        )
        for run in record.runs
    ]
    yield table("llllt", ("Group", "Rig", "Started", "Ended", "State"), runs)
    yield from cycles.blocks(record)
    yield from logged.blocks(record)
    yield from remounting.blocks(record)
    yield from _disturbances(record)
    yield from decisions.meter_checks(record)
    yield from decisions.questions(record)
    yield from decisions.changes(record)
    yield Heading("Operator actions and corrections", 2)
    actions = [_action(record, entry) for entry in record.audit]
    yield from bounded("lllltt", ("When", "Who", "Action", "On", "Reason given", "Outcome"), actions, "events.csv")
    yield from _instruments(record)
    yield from commissioning.blocks(record.commissioning)
    yield Heading("Software and data", 2)
    campaign = record.campaign
    seed = "" if campaign.seed is None else f" Seed of the simulation: {campaign.seed}."
    version = f"Test started by {campaign.version}; report written by {__version__}.{seed}"
    yield Facts([("labctl version", version), *((f"SHA-256 of {file}", s) for file, s in record.checksums.items())])
    yield Heading("The plan, as it was run", 2)
    yield Listing(campaign.plan_text.strip())


def _units(record: Record) -> Iterator[Block]:
    life, symbol = record.stored.life, record.stored.life_unit.symbol
    rows = []
    for unit in record.units:
        outcome = record.outcomes[unit.id]
        failed = outcome.state == "failed"
        rows.append(
            (
                unit.name,
                record.groups[unit.run],
                str(unit.station),
                outcome.state.capitalize(),
                exact(life(outcome.last_good)),
                exact(life(outcome.first_failed)) if failed and outcome.first_failed else "",
                capital(spaced(", ".join(outcome.crossed))) or (outcome.reason if failed else ""),
                outcome.mode or ("not supplied" if failed else ""),
            )
        )
    yield Heading("Units", 2)
    header = ("Unit", "Group", "Station", "State", f"Last good\n[{symbol}]", f"First failed\n[{symbol}]")
    yield from bounded("llnlnntl", (*header, "Threshold crossed,\nor other cause", "Failure mode"), rows, "lives.csv")


def _disturbances(record: Record) -> Iterator[Block]:
    """Yield the stress excursions, the gaps in the record, and the holds and instrument faults."""
    excursions, gaps, faults = [], [], []
    for event in record.events:
        start, data = (moment(event.at), record.groups[event.run]), event.data
        if event.kind == "excursion":
            name = data["stress"]
            values = (record.show(name, data["set"]), record.show(name, data["worst"]))
            excursions.append((*start, spaced(name), *values, show_duration(data["seconds"]), exact(data["cycles"])))
        elif event.kind in ("gap", "counter", "interrupted", "cycle"):
            gaps.append((*start, event.message))
        elif event.kind in ("hold", "instrument"):
            faults.append((*start, event.message))
    yield Heading("Stress excursions", 2)
    header = ("Ended", "Group", "Stress", "Set", "Worst", "Out of band", "Cycles meanwhile")
    off_plan = list(applied.off_plan(record))
    if excursions or not off_plan:
        yield from bounded("lltnnnn", header, excursions, "events.csv")
    yield from off_plan
    yield Heading("Gaps in the record", 2)
    yield from bounded("llt", ("Noted", "Group", "What happened"), gaps, "events.csv")
    yield from decisions.event_table("Holds and instrument faults", "llt", ("When", "Group", "What happened"), faults)


def _action(record: Record, entry: AuditEntry) -> Row:
    """Return a line of the audit trail as a row."""
    command, answer = entry.command, entry.answer
    target = record.names.get(command.unit or 0) or record.groups.get(command.run or 0, "campaign")
    outcome = "Not yet carried out."
    if answer:
        outcome = answer.message if answer.done else f"Refused: {answer.message}"
    return moment(command.at), command.who, command.kind, target, command.why, outcome


def _instruments(record: Record) -> Iterator[Block]:
    late = description.overdue(record)
    rigs: dict[Row, list[str]] = {}
    for stay in (stay for run in record.runs for stay in record.stays[run.id]):
        for each in stay.instruments:
            due = each.calibration_due
            if due and each.name in late:
                due += " (overdue in use)"
            row = (each.name, each.model or each.driver, each.serial_number, each.firmware, due or "not supplied")
            rigs.setdefault(row, []).append(stay.rig)
    yield Heading("Instruments and calibration", 2)
    rows = [(listed(dict.fromkeys(names)), *row) for row, names in rigs.items()]
    header = ("Rig", "Instrument", "Model", "Serial number", "Firmware", "Calibration due")
    yield table("lltltl", header, rows, empty="No instrument has been used yet.")

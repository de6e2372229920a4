"""The report of a HALT. It gives limits and failure modes, and never a life."""

from __future__ import annotations

import math
from collections.abc import Iterator

from labctl.plan.halt import Halt, Phase
from labctl.presentation import sections
from labctl.presentation.blocks import Block, Facts, Heading, Paragraph, table
from labctl.presentation.facts import amount
from labctl.presentation.formats import NOT_SUPPLIED, Json, joined, sentence, spaced
from labctl.presentation.result import Result
from labctl.report import applied, description, traceability
from labctl.report.document import Document
from labctl.report.plots.staircase import as_run, staircases
from labctl.report.record import Record
from labctl.report.steps import stairs, step_readings
from labctl.text import counted, listed

_STATES = {"failed": "Destroyed", "survived": "Survived", "suspended": "Suspended", "running": "Not ended"}


def halt_report(document: Json, record: Record, now: float) -> Document:
    """Return the report of a HALT. `document` is its analysis JSON."""
    marks = description.marks(record.campaign.simulated, record.campaign.status)
    if any(phase["how"] == "skipped" for phase in document["phases"]):
        marks.append("PHASES SKIPPED")
    blocks = _blocks(Result(document), record, now)
    return Document("HALT report", description.subject(record), list(blocks), marks)


def _blocks(result: Result, record: Record, now: float) -> Iterator[Block]:
    halt = record.plan.halt
    assert halt
    phases = [(phase, stairs(record, phase, result["failures_seen"])) for phase in halt.phases]
    yield from description.status_remarks(record)
    yield from sections.summary(result)
    yield from description.doubts(record)
    yield Heading("Failures", 2)
    yield from sections.failures.listing(result)
    yield Heading("The units, and their failure modes", 2)
    yield _units(record)
    yield Heading("The test")
    yield _facts(record, halt, now)
    yield from applied.of_phases(record, halt)
    yield from sections.transitions.blocks(result)
    yield from staircases(record, phases)
    yield from as_run(record)
    yield from sections.details(result, without=(sections.failures, sections.transitions))
    yield Heading("Readings at each step")
    yield Paragraph(
        "* is past its threshold; > is above the meter's range; n/a is missing, doubtful or voided. "
        "“back” is the inspection after a step back. A unit that failed under stress has FAILED that step, even if it "
        "then read good.",
        small=True,
        leads=True,
    )
    for phase, own in phases:
        yield Heading(phase.name, 2)
        yield from step_readings(record, phase, own)
    yield from traceability.of_campaign(record)


def _units(record: Record) -> Block:
    rows = []
    for unit in record.units:
        outcome = record.outcomes[unit.id]
        own = [limit for limit in record.limits if limit.unit == unit.id]
        rows.append(
            (
                unit.name,
                str(unit.station),
                listed(dict.fromkeys(limit.phase for limit in own)),
                _STATES[outcome.state],
                sentence(spaced(outcome.reason)),
                outcome.mode or ("not supplied" if outcome.state == "failed" else ""),
            )
        )
    return table("lnlltl", ("Unit", "Station", "Phases", "State", "How it ended", "Failure mode\non teardown"), rows)


def _set_values(record: Record, phase: Phase, stress: str) -> list[float]:
    """Return the set values of a stress during a phase. The plan may give them only as distances from a limit."""
    run = record.runs[0].id
    start = min((event.at for event in record.events if event.data.get("phase") == phase.name), default=math.inf)
    end = max((each.at for each in record.inspections[run] if each.phase == phase.name), default=-math.inf)
    return [each.stress[stress] for each in record.exposure[run] if start < each.at <= end and each.in_band]


def _phase(record: Record, phase: Phase) -> str:
    parts = []
    if phase.levels:
        parts.append(f"{spaced(phase.step or '')} {listed(map(amount, phase.levels), 20)}")
    elif phase.step:
        end = phase.end or "the rig's limit"
        parts.append(
            f"{spaced(phase.step)} from {amount(phase.start)} in steps of {amount(phase.increment)} to {amount(end)}"
        )
    if swing := phase.transitions:
        times = joined(" ", counted(swing.times, "full cycle"), phase.step and "at each step")
        parts.append(f"{times} of {spaced(swing.stress)} between {amount(swing.low)} and {amount(swing.high)}")
        if swung := _set_values(record, phase, swing.stress):
            low, high = record.show_level(swing.stress, min(swung)), record.show_level(swing.stress, max(swung))
            parts[-1] += f" (set to {low} and {high})"
    parts += [f"{amount(phase.span)} at each level", description.values(phase.stress)]
    options = (
        phase.power_cycles and f"{counted(phase.power_cycles, 'power cycle')} at each step",
        phase.tickle and f"read again at {amount(phase.tickle)}",
        phase.resolution and f"steps shrink to {amount(phase.resolution)} near a limit",
        phase.until == "operating limit" and "stops at the operating limit",
        phase.on_failure == "wait for repair" and "waits for the repair of a failed unit",
        phase.fresh_units and "fresh units",
    )
    return sentence(joined("; ", *parts, *options))


def _facts(record: Record, halt: Halt, now: float) -> Facts:
    plan, group = record.plan, record.plan.groups[0]
    held = joined(
        "; ", description.values(halt.stress), description.cycling(group), description.measuring(record, group)
    )
    monitored = joined(", ", *(f"{spaced(name)} every {amount(every)}" for name, every in plan.monitor.items()))
    return Facts(
        [
            ("Standard", plan.standard or NOT_SUPPLIED),
            ("Date", description.dates(record, now)),
            ("Component", description.component(record)),
            ("Sample size", description.sample(record)),
            ("Unless a phase says otherwise", f"{sentence(held)}\n{description.loading(record)}"),
            *((f"Phase {n}: {phase.name}", _phase(record, phase)) for n, phase in enumerate(halt.phases, 1)),
            ("Thresholds", description.thresholds(record)),
            ("Monitored under stress", sentence(monitored) or "Nothing: the units were read only after each step."),
            ("Remarks", plan.remarks or NOT_SUPPLIED),
        ]
    )

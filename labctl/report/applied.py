"""Stress as it was measured: a HALT's phases, and any exposure outside the plan's band."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from labctl.analysis.applied import Applied, show_range
from labctl.analysis.grouping import grouped
from labctl.plan.halt import Halt, Phase
from labctl.presentation.blocks import Block, Heading, Paragraph, Row, table
from labctl.presentation.formats import exact, spaced
from labctl.quantities import show_duration
from labctl.report.record import Record


def _duration(applied: Sequence[Applied]) -> str:
    return show_duration(sum(each.seconds for each in applied))


def _mean(record: Record, applied: Applied) -> float | None:
    """Return the measured mean. Around a set value of zero, three figures would show nothing but noise."""
    name, planned, measured = applied.stress, applied.planned, applied.measured
    if planned is None or measured is None or applied.standing != "in band" or record.value(name, planned):
        return measured
    return planned + round(record.value(name, measured), 2) * record.unit_of(name).scale


def _values(record: Record, applied: Sequence[Applied]) -> tuple[str, str]:
    """Return the planned and the measured range of one stress."""
    name = applied[0].stress
    planned = show_range(record.stored, name, (each.planned for each in applied))
    measured = show_range(record.stored, name, (_mean(record, each) for each in applied))
    return planned.replace("-", "−"), measured.replace("-", "−") or "not measured"


def _role(phase: Phase, name: str) -> str:
    if phase.transitions and name == phase.transitions.stress:
        return "swung"
    return "stepped" if name == phase.step else "held"


def of_phases(record: Record, halt: Halt) -> Iterator[Block]:
    """Yield the table of each phase's stresses, as set and as measured."""
    rows = []
    for phase in halt.phases:
        in_phase = (each for each in record.applied if each.phase == phase.name)
        for name, own in grouped(in_phase, lambda each: each.stress).items():
            by_standing = grouped(own, lambda each: each.standing)
            remarks = [f"{_duration(some)} {word}" for word, some in by_standing.items() if word != "in band"]
            at_level = [each for each in own if each.standing != "in transition"] or own
            label = f"{spaced(name)}, {_role(phase, name)}"
            rows.append((phase.name, label, *_values(record, at_level), _duration(own), ", ".join(remarks)))
    yield Heading("Stress as measured", 2)
    yield Paragraph(
        "The lowest and highest mean over a stretch of dwell, cycling or transition. Inspections are left out.",
        small=True,
        leads=True,
    )
    header = ("Phase", "Stress", "Set", "Measured", "Time", "Of which")
    yield table("llnnnt", header, rows, empty="No exposure is on record.")


def off_plan(record: Record) -> Iterator[Block]:
    """Yield the exposure outside the band, whether or not the rig reported an excursion for it."""
    outside = (each for each in record.applied if each.standing in ("off plan", "in transition"))
    rows: list[Row] = []
    for (run, phase, name, standing), own in grouped(outside, lambda a: (a.run, a.phase, a.stress, a.standing)).items():
        planned, measured = _values(record, own)
        cycles = exact(sum(each.cycles for each in own)) if record.plan.life_kind == "cycles" else ""
        if standing == "in transition":
            planned = "planned transitions"
        rows.append((phase or record.groups[run], spaced(name), planned or "stepped", measured, _duration(own), cycles))
    if rows:
        if any(each.standing == "off plan" for each in record.applied):
            yield Paragraph("The units were exposed outside the band around the set value:", leads=True)
        else:
            yield Paragraph("The units' exposure left the band only in the planned transitions:", leads=True)
        header = ("Phase" if record.plan.halt else "Group", "Stress", "Set", "Measured mean", "Time", "Cycles")
        yield table("ltnnnn", header, rows)

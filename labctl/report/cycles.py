"""The cycles that a profile made, and its ramps, as planned and as measured."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.analysis.cycles import measured_mean
from labctl.plan.ramps import SLOWEST_SHARE, show_rate
from labctl.presentation.blocks import Block, Heading, Paragraph, Row, bounded, table
from labctl.presentation.formats import exact, spaced
from labctl.report.record import Record
from labctl.text import listed


def blocks(record: Record) -> Iterator[Block]:
    """Yield the tables of the cycles and of the ramps, if the plan has any."""
    cycles: list[Row] = []
    for run, name in record.groups.items():
        cycle = record.plan.group(name).cycle
        for stress, planned in cycle.stress.items() if cycle else ():
            mean = measured_mean(record.exposure[run], stress)
            measured = "not measured" if mean is None else record.show(stress, mean)
            cycles.append((name, spaced(stress), record.show(stress, planned), measured))
    if cycles:
        yield Heading("Cycles as run", 2)
        yield Paragraph(
            "The mean over the counted cycles. A cycle's ends are the highest and lowest readings of its dwells, and "
            "its frequency leaves out inspections and holds.",
            small=True,
            leads=True,
        )
        yield table("ltnn", ("Group", "Stress", "Planned", "Measured"), cycles)
    ramps = [
        (
            record.groups[run],
            f"{spaced(each.stress)} to {record.show_level(each.stress, each.to)}",
            exact(each.count),
            *(show_rate(rate, each.planned) for rate in (each.planned.si, each.mean, each.slowest, each.fastest)),
        )
        for run, own in record.ramps.items()
        for each in own
    ]
    if ramps:
        yield Heading("Ramps as run", 2)
        yield Paragraph(
            "Each rate is the mean between 10 % and 90 % of the way. A ramp that was interrupted is left out.",
            small=True,
            leads=True,
        )
        header = ("Group", "Ramp", "Number", "Planned", "Mean", "Slowest", "Fastest")
        yield from bounded("ltnnnnn", header, ramps, "ramps.csv")


def doubt(record: Record) -> str:
    """Return a sentence that names the groups whose ramps were too slow, or nothing."""
    slow = [
        record.groups[run]
        for run, own in record.ramps.items()
        if any(each.slowest < SLOWEST_SHARE * each.planned.si for each in own)
    ]
    return f"Ramps were slower than the plan asks in: {listed(slow, 4)}." if slow else ""

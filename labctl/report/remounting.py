"""The take-over, moves, extensions and added units of a campaign."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.analysis.remounting import KINDS
from labctl.presentation.blocks import Block, Facts, Heading, bounded
from labctl.presentation.formats import moment
from labctl.report.record import Record


def blocks(record: Record) -> Iterator[Block]:
    events = [event for event in record.events if event.kind in KINDS]
    if not events:
        return
    yield Heading("Take-over, moves, extensions and added units", 2)
    rows = [(moment(event.at), record.groups[event.run], event.message) for event in events]
    yield from bounded("llt", ("When", "Group", "What happened"), rows, "events.csv")
    if sheets := {event.data["sheet"]: event.data["sha256"] for event in events if event.kind == "taken-over"}:
        unmeasured = "The readings and the stress up to the take-over come from the sheet. labctl did not measure them."
        yield Facts([("Taken over", unmeasured), *((f"SHA-256 of {name}", each) for name, each in sheets.items())])

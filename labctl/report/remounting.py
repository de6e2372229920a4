"""The take-over, moves, extensions and added units of a campaign, and the rigs on which each run has been."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from labctl.analysis.remounting import KINDS
from labctl.presentation.blocks import Block, Facts, Heading, bounded
from labctl.presentation.formats import moment
from labctl.records import InstrumentUsed

if TYPE_CHECKING:
    from labctl.report.record import Record
    from labctl.store import Run, Store


@dataclass(frozen=True)
class Stay:
    """A run's time on one rig. `left_at` is infinite for the rig that it is on."""

    rig: str
    began_at: float
    left_at: float
    instruments: list[InstrumentUsed]
    setup: dict[str, str]  # the rig's part of lab.toml when the run left it; empty if it has not


def stays_of(store: Store, run: Run) -> list[Stay]:
    """Return a stay for each rig that has driven the run, in order."""
    if run.started_at is None:
        return []
    used, stays, since = store.instruments_used(run.id), [], -math.inf
    moves = [(each.data["from"], each.at, each.data["setup"]) for each in store.events(run.id, kinds=["moved"])]
    for rig, until, setup in [*moves, (run.rig, math.inf, {})]:
        own = [each for each in used if since <= each.at < until]
        if setup or own or not moves:  # otherwise the run only stood in that rig's queue
            stays.append(Stay(rig, own[0].at if own and stays else max(run.started_at, since), until, own, setup))
        since = until
    return stays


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

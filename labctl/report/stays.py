"""The rigs on which a run has been, each with its instruments."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from labctl.records import InstrumentUsed

if TYPE_CHECKING:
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
    used, since = store.instruments_used(run.id), -math.inf
    stays: list[Stay] = []
    moves = [(each.data["from"], each.at, each.data["setup"]) for each in store.events(run.id, kinds=["moved"])]
    for rig, until, setup in [*moves, (run.rig, math.inf, dict[str, str]())]:
        own = [each for each in used if since <= each.at < until]
        if setup or own or not moves:  # otherwise the run only stood in that rig's queue
            stays.append(Stay(rig, own[0].at if own and stays else max(run.started_at, since), until, own, setup))
        since = until
    return stays

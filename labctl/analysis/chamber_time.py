"""How long other runs kept a shared chamber on. Commands ask this too, so it loads no numerics."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

from labctl.plan.chambers import neighbours

if TYPE_CHECKING:
    from labctl.store import Run, Store


def seconds_kept_on(store: Store, run: Run, since: float, until: float = math.inf) -> float:
    """Return the most time for which other runs can have kept the run's chamber on between two moments."""
    own = store.campaign(run.campaign)
    others = [other for rig in neighbours(store.lab, run.rig) for other in store.runs(rig=rig)]
    virtual = {each.id for each in store.campaigns({other.campaign for other in others}) if each.virtual}
    spans = []
    for other in others:
        if other.started_at is None or not (other.campaign == own.id if own.virtual else other.campaign not in virtual):
            continue
        # A simulation has no present time but that of its last poll.
        live = store.live(other.id) if own.virtual else None
        spans.append((other.started_at, other.finished_at or (live.at if live else time.time())))
    seconds, counted_to = 0.0, since
    for start, end in sorted(spans):
        seconds += max(min(end, until) - max(start, counted_to), 0.0)
        counted_to = max(counted_to, end)
    return seconds

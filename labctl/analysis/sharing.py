"""What an analysis must say of units that stood in a chamber which other rigs kept on."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.analysis.stored import Stored
from labctl.quantities import show_duration
from labctl.stats import Caution

_WORTH_A_WARNING_S = 3600.0


def cautions(stored: Stored) -> Iterator[Caution]:
    """Yield a warning for each group whose time in a shared chamber is not all counted as life."""
    for run in stored.runs:
        seconds = sum(event.data.get("idle_seconds", 0.0) for event in stored.store.events(run.id, kinds=["hold"]))
        if seconds >= _WORTH_A_WARNING_S:
            message = (
                f"For up to {show_duration(seconds)}, group {run.group} stood idle in a chamber that other rigs kept "
                "on. That time is not counted. If the climate alone ages the units, the lives are understated."
            )
            yield Caution("idle-in-chamber", message)

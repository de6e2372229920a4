"""What an analysis must say of units that stood in a chamber which other rigs kept on."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.analysis.chamber_time import seconds_kept_on
from labctl.analysis.stored import Stored
from labctl.quantities import show_duration
from labctl.stats import Caution
from labctl.store import Run, Store

_WORTH_A_WARNING_S = 3600.0


def _seconds_before_extensions(store: Store, run: Run) -> float:
    """Return that time for the spells from the run's end to its next start, in which nothing recorded its units."""
    seconds, ended_at = 0.0, None
    for event in store.events(run.id, kinds=["completed", "started"]):
        if event.kind == "started" and ended_at is not None:
            seconds += seconds_kept_on(store, run, ended_at, event.at)
        ended_at = event.at if event.kind == "completed" else None
    return seconds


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
        if (seconds := _seconds_before_extensions(stored.store, run)) >= _WORTH_A_WARNING_S:
            message = (
                f"Group {run.group} had ended before it was extended, and other rigs kept its chamber on for up to "
                f"{show_duration(seconds)} meanwhile. That time is not counted. If its units stayed inside and the "
                "climate alone ages them, they are older than their record says."
            )
            yield Caution("idle-in-chamber", message)

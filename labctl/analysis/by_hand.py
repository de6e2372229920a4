"""What an analysis must say of stresses that a person set."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.analysis.stored import Stored
from labctl.quantities import show_duration
from labctl.stats import Caution


def cautions(stored: Stored) -> Iterator[Caution]:
    """Yield a warning for each stress that was not measured, and for time in a stress that is not counted as life."""
    for run in stored.runs:
        events = stored.store.events(run.id, kinds=["by-hand", "gap"])
        stated = (each.data for each in events if each.data.get("measured") is False)
        for name in dict.fromkeys(data["stress"] for data in stated if data["level"] is not None):
            message = (
                f"The {name} of group {run.group} was set by hand and not measured. It is taken as the operator "
                "stated it, and an excursion would not have been seen."
            )
            yield Caution("stress-not-measured", message)
        if seconds := sum(each.data.get("left_on", 0.0) for each in events):
            message = (
                f"For {show_duration(seconds)}, group {run.group} stood in a stress that was set by hand, but was not "
                "known to be at all the stresses of a step. That time is not counted, so the lives may be understated."
            )
            yield Caution("stress-left-on", message)

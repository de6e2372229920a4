"""What an analysis must say of a test that was taken over or extended, or whose units were mounted again."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.analysis.stored import Stored
from labctl.records import Age
from labctl.stats import Caution
from labctl.text import counted, listed

KINDS = ("taken-over", "moved", "extended", "unit-added", "seen-before")  # of events


def cautions(stored: Stored) -> Iterator[Caution]:
    sheet, taken_over = "", []
    for run in stored.runs:
        events = stored.store.events(run.id, kinds=KINDS)
        for event in events:
            data, group = event.data, f"Group {run.group}"
            age = Age(data.get("cycles", 0), data.get("seconds", 0.0))
            at = f"{round(stored.life(age), 2):,.12g} {stored.life_unit.symbol}"
            if event.kind == "taken-over":
                sheet = data["sheet"]
                taken_over.append(f"group {run.group} at {at}")
            elif event.kind == "extended":
                message = (
                    f"{group} was extended after its result at {at} was known ({counted(data['failures'], 'failure')}"
                    "). The bounds take the last stop rule as if it had been planned, and do not allow for that choice."
                )
                yield Caution("extended", message)
            elif event.kind == "seen-before":
                yield Caution("units-seen-before", event.message)
        if added := [event.data["name"] for event in events if event.kind == "unit-added"]:
            message = (
                f"Added to group {run.group} after its start: {listed(added, 8)}. Each enters with its own age, but a "
                "calibrated bound replays the test as if all units had begun together."
            )
            yield Caution("units-added", message)
        outcomes = (stored.outcomes[unit.id] for unit in stored.units if unit.run == run.id and events)
        at_once = [stored.names[each.unit] for each in outcomes if each.crossed and each.first_failed == each.last_good]
        if at_once:
            message = (
                f"Good before being mounted again, and failed straight after it: {listed(at_once, 8)}. This counts as "
                "a failure at that age. If the handling or the other meter is to blame, use `labctl suspend`."
            )
            yield Caution("failed-on-mounting", message)
    if taken_over:
        message = f"Taken over from {sheet}: {listed(taken_over, 8)}. labctl measured nothing before that."
        yield Caution("taken-over", message)

"""When a life test's inspections fall due: at the plan's listed read-outs, and at an interval.

The listed read-outs need no state, because the next is the first that the last inspection had not reached. The
interval's next one is `state.schedule.due`.
"""

from __future__ import annotations

import math

from labctl.criteria.adaptive_interval import next_interval
from labctl.engine.program import Goal, is_reached
from labctl.engine.turn import Turn
from labctl.engine.unit_outcomes import readings_of
from labctl.quantities import Quantity


def begin(turn: Turn) -> None:
    """Set the interval's first inspection. The plan's interval starts at the last listed read-out."""
    listed, every = turn.spec.group.inspection.after, turn.every
    start = listed[-1].si if listed and not turn.state.overrides.every else 0.0
    turn.state.schedule.due = start + every.si if every else None


def listed_to_come(turn: Turn) -> list[Quantity]:
    """Return the listed read-outs that have not been held yet."""
    last = turn.state.schedule.last_age
    return [age for age in turn.spec.group.inspection.after if not is_reached(last, (age.kind, age.si))]


def goals(turn: Turn) -> list[Goal]:
    """Return the ages of the next listed read-out and of the interval's next inspection."""
    every, due = turn.every, turn.state.schedule.due
    found: list[Goal] = [(age.kind, age.si) for age in listed_to_come(turn)[:1]]
    # A verdict is given at the plan's length, so a test that is made longer is still read out there.
    if turn.spec.plan.accept and turn.state.overrides.stop_at and (planned := turn.spec.group.stop.at):
        found += [goal for goal in [(planned.kind, planned.si)] if not is_reached(turn.state.schedule.last_age, goal)]
    return [*found, (every.kind, due)] if every and due is not None else found


def is_due(turn: Turn) -> bool:
    return any(is_reached(turn.state.age, goal) for goal in goals(turn))


def advance(turn: Turn) -> None:
    """Set the interval's next inspection, after an inspection for any reason."""
    state, every, shortest = turn.state, turn.every, turn.spec.group.inspection.shortest
    if every is None or state.schedule.due is None or (listed_to_come(turn) and not state.overrides.every):
        return
    now = state.age.measure(every.kind)
    if shortest and shortest.kind == every.kind and shortest.si < every.si:
        histories = [readings_of(turn, unit) for unit in turn.on_test]
        interval = next_interval(histories, turn.spec.plan.thresholds, every.kind, shortest.si, every.si)
        state.schedule.due = now + math.ceil(interval)
    elif is_reached(state.age, (every.kind, state.schedule.due)):
        state.schedule.due += every.si * (1 + max(now - state.schedule.due, 0.0) // every.si)


def change_interval(turn: Turn, every: Quantity) -> str:
    """Count a new interval from the last inspection, and say what now holds. Listed read-outs are never dropped."""
    state = turn.state
    state.overrides.every = every.text
    state.schedule.due = state.schedule.last_age.measure(every.kind) + math.ceil(every.si)
    return f"inspect every {every}" + (" as well as at the listed read-outs" if listed_to_come(turn) else "")

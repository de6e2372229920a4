"""Keeps routine work for people to the lab's working hours, if the plan asks for that.

An inspection of the interval is put off, and the units go on running until the lab opens. One whose age is fixed, as
at a listed read-out, a step's end or the stop, begins on time, and only the call for a person waits.
"""

from __future__ import annotations

import math

from labctl.engine.program import is_reached
from labctl.engine.turn import Turn
from labctl.plan import Leg

_MARGIN_S = 1.0  # so that the new age is reached just after the opening, and not just before


def postpone_inspection(turn: Turn, leg: Leg) -> None:
    """Move an inspection of the interval that falls due while the lab is closed to the age at its opening."""
    hours, every, schedule = turn.spec.inspection_hours, turn.every, turn.state.schedule
    if not (hours and every) or schedule.due is None or not is_reached(turn.state.age, (every.kind, schedule.due)):
        return
    opens = hours.next_open(turn.seen.at)
    if opens <= turn.seen.at:
        return
    if schedule.due <= schedule.last_age.measure(every.kind) + math.ceil(every.si):  # it has not been put off before
        turn.event("postponed", f"The lab is closed, so the test runs on until {hours.show(opens)}.", until=opens)
    ahead = opens - turn.seen.at + _MARGIN_S
    if every.kind == "cycles":
        # A thermal cycle takes as long as the chamber needs, so the clock is looked at again after each.
        ahead = 1 if turn.spec.cycle else ahead * (leg.rate or 1.0)
    schedule.due = turn.state.age.measure(every.kind) + math.ceil(ahead)


def holds_back_call(turn: Turn) -> bool:
    """Return whether a call for a person must wait, because it is routine and the lab is closed. If so, wake then."""
    hours, state = turn.spec.lab.working_hours, turn.state
    if not (hours and turn.spec.group.inspection.working_hours and _is_routine(turn)):
        return False
    opens = hours.next_open(turn.seen.at)
    if opens <= turn.seen.at or (state.inspection and state.inspection.reason == "requested"):
        return False
    turn.call_at = opens
    turn.wake_in(opens - turn.seen.at + _MARGIN_S)
    return True


def _is_routine(turn: Turn) -> bool:
    """Return whether the run is taking its course. A fault, or an operator's command, calls at any hour."""
    state = turn.state
    is_stopped = state.operator.paused or state.operator.awaits_resume or state.ending.status == "aborted"
    is_stopped = is_stopped or state.phase == "moving" or bool(state.remounting.added)
    return not (is_stopped or state.alarms.trips or turn.unwatched or turn.seen.leaving)

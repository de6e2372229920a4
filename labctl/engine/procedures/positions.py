"""Bringing the selected unit into the position in which it is read.

A valve may hold its position at a pressure that is too low to shift it. If it does not arrive at the measuring
pressure, it is shifted at the inspection's own, which is then lowered again.
"""

from __future__ import annotations

from labctl.engine.procedures.switches import arrived
from labctl.engine.state import Task
from labctl.engine.tasks import conditions_of, fail_attempt, finish, go_to_stage, keep
from labctl.engine.turn import Turn
from labctl.plan import Leg
from labctl.plan.lab import PRESSURE

NOT_IN_POSITION = "the end switch did not confirm the unit's position"
RAISING, LOWERING = 11, 12  # stages of a task, beside those of its procedure
_SHIFT_TIMEOUT_S = 10.0
_PRESSURE_TIMEOUT_S = 120.0  # for the regulator, beyond its settling time


def needs_position(task: Task) -> bool:
    return task.positioned and not (task.blank or task.reference)


def is_in_position(turn: Turn, task: Task) -> bool:
    """Return whether the unit stands at its end, with the switch of the other end open."""
    other_end = arrived(turn, task.units, "retract" if task.direction == "extend" else "extend")
    return bool(arrived(turn, task.units, task.direction)) and not other_end


def shifting_pressure(turn: Turn, task: Task, leg: Leg) -> float | None:
    """Return the pressure that a task needs while it shifts a valve, or None at any other stage."""
    if task.stage not in (RAISING, LOWERING):
        return None
    measuring = (leg.stress | conditions_of(turn, task))[PRESSURE]
    usual = (leg.stress | turn.spec.measuring_conditions)[PRESSURE]
    return max(usual, measuring) if task.stage == RAISING else measuring


def await_position(turn: Turn, task: Task) -> None:
    """Wait for a unit that has not arrived yet. In the end, try more pressure, or record the reading as missing."""
    if task.waited < _SHIFT_TIMEOUT_S - 1e-6:
        turn.wake_in(min(max(task.waited, 0.2), _SHIFT_TIMEOUT_S - task.waited))
    elif PRESSURE in turn.spec.measurements[task.measure].at and not task.steady:
        go_to_stage(task, RAISING)
        turn.wake_in(0.0)
    else:
        give_up(turn, task)


def shift(turn: Turn, task: Task) -> bool:
    """Take the shifting one stage further. Return whether the measuring pressure is back."""
    settle, is_settled = turn.spec.rig.stress[PRESSURE].settle.si, turn.track(PRESSURE).settled
    turn.wake_in(max(settle / 2, 0.2))
    if task.waited > _PRESSURE_TIMEOUT_S + settle and not is_settled:
        fail_attempt(turn, task, "the regulator did not reach the pressure asked for")
    elif task.stage == LOWERING and is_settled:
        task.steady = True  # more pressure has been tried
        return True
    elif task.stage == RAISING and is_settled and is_in_position(turn, task):
        go_to_stage(task, LOWERING)
    elif task.stage == RAISING and is_settled and task.waited > settle + _SHIFT_TIMEOUT_S:
        give_up(turn, task)
    return False


def give_up(turn: Turn, task: Task) -> None:
    keep(turn, task, task.units[0], None, "missing", NOT_IN_POSITION)
    finish(turn)

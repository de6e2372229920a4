"""The off time of a power cycle. It counts from when the supply is read as off; the next task switches it on."""

from __future__ import annotations

from labctl.engine.state import Task
from labctl.engine.tasks import finish, power_of
from labctl.engine.turn import Turn
from labctl.quantities import show_duration


def step(turn: Turn, task: Task) -> None:
    power = power_of(turn)
    assert power is not None
    off_s = turn.track(power.stress).in_band_for or 0.0
    if off_s < power.off_for.si - 1e-6:
        turn.wake_in(max(power.off_for.si - off_s, 0.05))
        return
    message = f"The {power.stress} was off for {show_duration(off_s)}, and is switched on again."
    turn.event("power", message, stress=power.stress, seconds=off_s)
    finish(turn)

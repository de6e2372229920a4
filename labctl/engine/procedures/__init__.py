"""How each kind of measurement is made, one short stage per decision, so that limits are watched throughout."""

from collections.abc import Callable

from labctl.engine.procedures import function_test, metered, min_pressure, power_off
from labctl.engine.state import Task
from labctl.engine.turn import Turn

PROCEDURES: dict[str, Callable[[Turn, Task], None]] = {
    "function": function_test.step,
    "read": metered.step,
    "stroke": metered.step,
    "min-pressure": min_pressure.step,
    "power-off": power_off.step,
}

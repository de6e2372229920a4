"""Starting the meter that reads a station: the rig's one, the station's own, or the lab's script."""

from __future__ import annotations

import math

from labctl.engine.script_meter import Request
from labctl.engine.turn import Action, Turn
from labctl.plan.measurements import unit_of
from labctl.quantities import PASS_FAIL


def meter_of(turn: Turn, name: str, unit: int) -> str:
    """Return the name under which the meter that takes the measurement `name` of a unit has its faults."""
    measurement = turn.spec.measurements[name]
    return measurement.measure.meter(measurement.of, turn.station(unit))


def start_meter(turn: Turn, name: str, unit: int, direction: str = "extend") -> None:
    """Start a measurement. Its result comes in `seen.result`, for as long as each decision sets `turn.poll` again."""
    spec, measurement = turn.spec, turn.spec.measurements[name]
    turn.poll = (measurement.of, direction)
    arguments: tuple[object, ...] = turn.poll
    if measurement.measure.procedure == "command":
        measured = {stress: turn.actual(stress) for stress in spec.rig.stress}
        stress = {each: value for each, value in measured.items() if value is not None and math.isfinite(value)}
        kind = (unit_of(spec.plan, measurement, spec.kinds) or PASS_FAIL).kind
        placed = spec.units[unit]
        arguments = (Request(spec.group.rig, measurement.of, placed.name, placed.station, stress, kind),)
    turn.actions.append(Action(meter_of(turn, name, unit), "start", arguments))

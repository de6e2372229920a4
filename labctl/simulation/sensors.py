"""Connecting a simulated instrument that is only read: to a stress that is set by hand, or to the surroundings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import labctl_simulators as simulators
from labctl.engine.instruments import create_driver
from labctl.engine.wiring import is_set_channel, sensor_channel
from labctl.errors import InputError
from labctl.plan import Lab
from labctl.quantities import parse_quantity
from labctl.simulation.rigs import effect_of_kind, errors_at
from labctl_simulators import DYNAMICS, Connection, Dynamics, Stress
from labctl_simulators.physics.rig import Thermocouple

_INSIDE_K = 10.0  # how far a simulated temperature lies from its only limit


def logged_kind(lab: Lab, rig: str, name: str) -> str:
    """Return the kind of quantity that a logged channel is."""
    entry = lab.rigs[rig].log[name]
    return sensor_channel(f"log.{name}", create_driver(lab, entry.instrument), entry.channel, name)[1].kind


def _usual_value(lab: Lab, rig: str, name: str, kind: str) -> float:
    """Return the true value of a logged channel: that in `simulate.log`, or else one within its limits."""
    entry, given = lab.rigs[rig].log[name], lab.rigs[rig].simulate.get("log", {})
    with errors_at(f"rigs.{rig}.simulate.log"):
        if not isinstance(given, Mapping) or given.keys() - lab.rigs[rig].log.keys():
            raise InputError(f'expected a value for each logged channel, like {{ {name} = "3 °C" }}')
        if name in given:
            return parse_quantity(given[name], kind, atmosphere=lab.atmosphere.si).si
    if entry.min and entry.max:
        return (entry.min.si + entry.max.si) / 2
    if limit := entry.min or entry.max:
        margin = _INSIDE_K if kind == "temperature" else abs(limit.si) / 4 or 1.0
        return limit.si + margin if entry.min else limit.si - margin
    return DYNAMICS[effect].ambient if (effect := effect_of_kind(kind)) in DYNAMICS else 0.0


def fit_sensors(lab: Lab, instrument: str, rigs: Sequence[simulators.Rig]) -> tuple[list[Connection], list[Connection]]:
    """Show an instrument what these rigs read from it. Return its connections as a stress source, and as a meter."""
    wanted = [
        (rig, name, entry.channel)
        for rig in rigs
        for name, entry in (lab.rigs[rig.name].by_hand | lab.rigs[rig.name].log).items()
        if entry.instrument == instrument
    ]
    if not wanted:
        return [], []
    driver = create_driver(lab, instrument)
    connections: dict[str, Connection] = {}
    sensed: dict[str, Stress] = {}  # by channel: rigs that log the same one see the same value
    for rig, name, given in sorted(wanted, key=lambda each: each[1] not in each[0].stresses):
        channel, found = sensor_channel(f"rigs.{rig.name}", driver, given, name)
        if name in rig.stresses:
            sensed.setdefault(channel, rig.stresses[name])
        elif any(each.log == name for each in lab.rigs[rig.name].on_product.values()):
            sensed.setdefault(channel, Thermocouple(rig))
        else:
            value = _usual_value(lab, rig.name, name, found.kind)
            still = Dynamics(value, 1.0, 1.0, abs(value) * 1e-4, 0.0, 0.0)
            rig.stresses[f"logged {name}"] = sensed.setdefault(channel, Stress("", still))
        if channel not in connections:
            rig.fit_sensor(f"{instrument} reads {channel}", sensed[channel])
            connections[channel] = Connection(rig, f"{instrument} reads {channel}", effect_of_kind(found.kind), channel)
    return (
        [each for channel, each in connections.items() if is_set_channel(driver, channel)],
        [each for channel, each in connections.items() if not is_set_channel(driver, channel)],
    )

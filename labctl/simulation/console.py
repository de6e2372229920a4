"""The lines that `labctl sim` takes, from its standard input and from --fault."""

from __future__ import annotations

import shlex
from typing import Any

from labctl.errors import InputError
from labctl.plan.load import suggestion
from labctl.quantities import parse_quantity, parse_unit, show_duration, show_number
from labctl.simulation.rigs import errors_at
from labctl.simulation.sensors import logged_kind
from labctl.simulation.simulated_lab import SimulatedLab
from labctl.text import listed
from labctl_simulators import FAULTS, RigTruth

_SETTINGS = ("for", "after", "count", "station", "stress", "amount", "other")
_HELP = """\
TARGET FAULT [for=30s] [after=5s] [count=N] [station=N] [stress=NAME] [amount=5K] [other=NAME]
                        give an instrument or a rig a fault; with no for= or count= it stays until cleared
clear [TARGET [FAULT]]  end faults
mount RIG               put on fresh units
look RIG                what a person at the rack sees: gauges, units that are extended, cycles made
set RIG STRESS LEVEL    turn the dial of a stress that is set by hand, like: set oven temperature 85C, or off.
                        With the name of a logged channel, change what its instrument sees
leak RIG STATION FLOW   move a known leak to a station, like: leak bench 2 10dm3/h (at 6.3 bar); 0 takes it off
status                  the truth about each rig, and the faults
help [TARGET]           this, with the faults that TARGET can be given
"""


def run_line(sim: SimulatedLab, line: str) -> str:
    """Carry out one line and return the answer, or raise InputError."""
    match _words(line):
        case []:
            return ""
        case ["help" | "?", *target] if len(target) < 2:
            known = {*sim.rigs, *sim.lab.instruments}
            if target and target[0] not in known:
                raise InputError(f'there is no instrument or rig "{target[0]}"; {suggestion(target[0], known)}')
            faults = sim.faults_of(*target) if target else FAULTS
            return "\n".join([_HELP, *(f"{name:18} {FAULTS[name]}" for name in faults)])
        case ["status"]:
            return _status(sim)
        case ["clear", *which] if len(which) < 3:
            sim.clear(*which)
            return "cleared"
        case ["mount", rig]:
            sim.mount(rig)
            return f"{rig}: fresh units"
        case ["look", rig]:
            return _look(sim, rig)
        case ["set", rig, name, *level]:
            return _set(sim, rig, name, " ".join(level))
        case ["leak", rig, station, *flow]:
            return _fit_leak(sim, rig, station, " ".join(flow))
    return inject(sim, line)


def _truth(sim: SimulatedLab, rig: str) -> RigTruth:
    if rig not in sim.rigs:
        raise InputError(f'there is no rig "{rig}"; {suggestion(rig, sim.rigs)}')
    return sim.rigs[rig]


def _look(sim: SimulatedLab, name: str) -> str:
    truth, rig, atmosphere = _truth(sim, name), sim.lab.rigs[name], sim.lab.atmosphere.si
    lines = [f"{key}: {rig.display_unit(key).show(value, atmosphere)}" for key, value in truth.stress.items()]
    if rig.cycler:
        lines.append(f"at the stations: {parse_unit('bar').show(truth.station_pressure)}")
        lines.append(f"extended: {listed(truth.extended, 32) or 'none'}")
        lines.append(f"cycles made, from station 1: {listed(truth.cycles_made.values(), 32)}")
    return "\n".join(lines)


def _set(sim: SimulatedLab, rig_name: str, name: str, text: str) -> str:
    truth, rig, atmosphere = _truth(sim, rig_name), sim.lab.rigs[rig_name], sim.lab.atmosphere.si
    if name in rig.by_hand:
        kind = rig.stress[name].max.kind
        truth.set_by_hand(name, None if text == "off" else parse_quantity(text, kind, atmosphere=atmosphere).si)
    elif name in rig.log and all(each.log != name for each in rig.on_product.values()):
        kind = logged_kind(sim.lab, rig_name, name)
        truth.set_surroundings(name, parse_quantity(text, kind, atmosphere=atmosphere).si)
    else:
        known = ", ".join([*rig.by_hand, *rig.log]) or "none"
        raise InputError(f'"{name}" is neither set by hand nor logged on {rig_name} (these are: {known})')
    return f"{rig_name}: {name} {text}"


def _fit_leak(sim: SimulatedLab, rig: str, station: str, flow: str) -> str:
    truth = _truth(sim, rig)
    if station not in map(str, range(sim.lab.rigs[rig].stations + 1)):
        raise InputError(f"{rig} has stations 1 to {sim.lab.rigs[rig].stations}, and 0 takes the leak off")
    truth.fit_leak(int(station), 0.0 if station == "0" else parse_quantity(flow, "flow").si)
    return f"{rig}: the known leak is " + ("off" if station == "0" else f"on station {station}")


def inject(sim: SimulatedLab, line: str) -> str:
    """Give the fault that the line describes, and return the answer."""
    words = _words(line)
    if len(words) < 2:
        raise InputError('expected an instrument or rig and a fault, like "chamber-1 silent for=30s"')
    target, fault, *settings = words
    keys: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or key not in _SETTINGS:
            raise InputError(
                f'"{setting}" is not one of {"=, ".join(_SETTINGS)}=. Write a value with no space, like for=30s'
            )
        keys["duration" if key == "for" else key] = text
    for key, text in keys.items():
        with errors_at("for" if key == "duration" else key):
            if key in ("duration", "after"):
                keys[key] = parse_quantity(text, "time").si
            elif key == "amount":
                keys[key] = parse_quantity(
                    text, _kind_of_amount(sim, target, fault, keys.get("stress")), difference=True
                ).si
            elif key not in ("stress", "other"):
                if not (text.isdecimal() and len(text) < 10):
                    raise InputError("expected a whole number")
                keys[key] = int(text)
    sim.inject(target, fault, **keys)
    return f"{target}: {FAULTS[fault]}"


def _words(line: str) -> list[str]:
    try:
        return shlex.split(line, comments=True)
    except ValueError:
        raise InputError("a quotation mark is not closed") from None


def _kind_of_amount(sim: SimulatedLab, target: str, fault: str, stress: str | None) -> str | None:
    """Return the kind of quantity that `amount` must be for this fault, or None if any will do."""
    if fault in ("counter-wrap", "spare-plc"):
        return "cycles"
    if fault in ("zero-drift", "manifold-leak"):
        return "flow"
    kinds = (
        entry.max.kind
        for name, rig in sim.lab.rigs.items()
        for key, entry in rig.stress.items()
        if target in (name, entry.instrument) and stress in (None, key)
    )
    return next(kinds, None)


def _status(sim: SimulatedLab) -> str:
    lines = []
    for name, truth in sim.rigs.items():
        stresses = [
            sim.lab.rigs[name].stress[key].max.unit.show(value, sim.lab.atmosphere.si)
            for key, value in truth.stress.items()
        ]
        state = "safe" if truth.safe else "live"
        lines.append(f"{name}: {', '.join(['cycling' if truth.cycling else state, *stresses])}")
        if truth.condensation:
            lines.append(f"  the units have been wet for {show_duration(truth.condensation)}")
        scale, unit = (3600, "h") if truth.timed else (1, "cycles")
        for station, one in truth.units.items():
            if one.age or one.life is not None:
                failure = "" if one.life is None else f", failed at {show_number(one.life / scale)} ({one.mode})"
                lines.append(f"  station {station}: {show_number(one.age / scale)} {unit}{failure}")
    lines += [f"fault: {fault.target} {fault.name}{'' if fault.begun else ' (to come)'}" for fault in sim.faults()]
    return "\n".join(lines)

"""The checks of a stress: that it moves its own sensor in the right units, and that the safe state ends it.

An instrument's sensor agrees with its own set point in any unit and on any rig. So the proof is the operator's gauge.
"""

from __future__ import annotations

import math
from functools import partial

from labctl.commands.bench import BenchAcknowledge
from labctl.engine.commissioning.operator import Question
from labctl.engine.commissioning.walk import Failed, NotPassed, Walk
from labctl.engine.drift import in_band
from labctl.plan.ranges import ANY
from labctl.quantities import parse_unit, show_duration
from labctl.text import listed

_PSI_PER_BAR = parse_unit("bar").scale / parse_unit("psi").scale
_CLIMATE_STEPS = {"temperature": 8.0, "fraction": 0.15}
_WARMEST_K, _ROOM_K = 313.15, 296.15
# The times in which a stress must begin to follow. They are short, because its sensor may not be watching it.
_FOLLOW_S, _FOLLOW_IF_SLOW_S = 20.0, {"temperature": 300.0, "fraction": 900.0}
_ARRIVE_S, _ARRIVE_IF_SLOW_S = 120.0, 3600.0
_RUN_ON_S = 900.0  # for which a chamber in standby is watched
_NO_GAUGE = "No independent reading was given, so"


def _gauge(walk: Walk, name: str) -> float | None:
    entry = walk.rig.stress[name]
    place = "in this rig's chamber" if entry.is_climate else "at this rig's inlet"
    text = f"What is the {name} {place} now, by a gauge that is not part of {entry.instrument}?"
    return walk.quantity(Question("gauge", text, name), entry.max.kind)


def _slack(walk: Walk, name: str, level: float = 0.0) -> float:
    """Return by how much a workshop gauge may differ from the sensor."""
    entry = walk.rig.stress[name]
    return max(1.5 * entry.tolerance.si, 0.0 if entry.is_climate else 0.05 * abs(level))


def _unit_mistake(walk: Walk, name: str, sensor: float, gauge: float) -> str:
    """Return the fault that explains why the two differ, or "" if no mistake of unit does."""
    kind, slack = walk.rig.stress[name].max.kind, _slack(walk, name, gauge)
    if kind == "temperature":
        as_fahrenheit, celsius = parse_unit("°F").from_si, parse_unit("°C").from_si
        errors = (as_fahrenheit(gauge) - celsius(sensor), as_fahrenheit(sensor) - celsius(gauge))
        return "fahrenheit" if min(map(abs, errors)) <= 2 * slack else ""
    if kind != "pressure":
        return ""
    if abs(abs(sensor - gauge) - walk.spec.lab.atmosphere.si) <= min(slack, 2e4):
        return "absolute-for-gauge"
    if gauge > 0 and math.isclose(sensor / gauge, _PSI_PER_BAR, rel_tol=0.3):
        return "psi-for-bar"
    return "bar-for-psi" if sensor > 0 and math.isclose(gauge / sensor, _PSI_PER_BAR, rel_tol=0.3) else ""


def _failure(walk: Walk, name: str, fault: str, seen: str, **names: object) -> Failed:
    return Failed(fault, seen, stress=name, instrument=walk.rig.stress[name].instrument, **names)


def _both(walk: Walk, name: str, sensor: float, gauge: float | None) -> str:
    noise = walk.rig.stress[name].tolerance.si / 100
    shown = f"the sensor reads {walk.spec.show(name, 0.0 if abs(sensor) < noise else sensor)}"
    return shown if gauge is None else f"{shown} and the gauge {walk.spec.show(name, gauge)}"


def _compare_at_rest(walk: Walk, name: str) -> float | None:
    """Return the gauge's reading with the stress off. Some mistakes show before anything is switched on."""
    gauge, sensor = _gauge(walk, name), walk.actual(name)
    if gauge is not None and abs(sensor - gauge) > _slack(walk, name, gauge):
        fault = _unit_mistake(walk, name, sensor, gauge) or "wrong-scale"
        raise _failure(walk, name, fault, f"At rest, {_both(walk, name, sensor, gauge)}.")
    return gauge


def agrees_with_gauge(walk: Walk, name: str) -> str:
    """Check the sensor of a stress that labctl cannot move, wherever that stress now stands."""
    gauge = _compare_at_rest(walk, name)
    if gauge is None:
        raise NotPassed("skipped", f"{_NO_GAUGE} the sensor is not proved.")
    return f"As it stands, {_both(walk, name, walk.actual(name), gauge)}."


def at_rest(walk: Walk) -> str:
    """Check that the rig's own instruments answer, are the expected ones, and confirm the safe state."""
    hand = walk.hand
    walk.make_safe()
    if hand.state.instruments.unexpected:
        text = f"{' '.join(hand.trips)} Does it belong to this rig all the same?"
        if walk.choose(Question("agree", text)) != "yes":
            raise Failed("no-answer", " ".join(hand.trips))
        walk.do(BenchAcknowledge(accept=True))
        walk.make_safe()
    if faults := hand.turn.seen.faults:
        raise Failed("no-answer", " ".join(f"{name}: {fault}" for name, fault in faults.items()))
    if not hand.is_safe:
        unsafe = hand.turn.seen.unsafe or []
        for name, entry in walk.rig.stress.items():
            if entry.instrument in unsafe:
                _compare_at_rest(walk, name)
        raise Failed("not-safe", f"The safe state is not confirmed by {listed(unsafe)}.")
    if hand.turn.seen.interlocks:
        text = f"{' '.join(hand.turn.seen.interlocks.values())} Put that right. Is it done?"
        if walk.choose(Question("restore", text)) == "yes":
            walk.until(lambda: not hand.turn.seen.interlocks, 30.0)
    if hand.turn.seen.interlocks:
        raise Failed("stopped", " ".join(hand.turn.seen.interlocks.values()))
    if walk.rig.by_hand:
        return f"The instruments answered. The rig {hand.safe_in_words}"
    return f"{listed(walk.rig.owned)} answered, and confirmed the safe state."


def _clipped(walk: Walk, name: str, level: float) -> float:
    low, high = walk.hand.turn.usable_ranges()[name]
    return min(max(level, low), high)


def _level(walk: Walk, name: str, rest: float) -> float:
    """Return a harmless level that differs clearly from `rest`."""
    if name in walk.levels:
        return walk.levels[name]
    entry = walk.rig.stress[name]
    step = max(_CLIMATE_STEPS[entry.max.kind], 4 * entry.tolerance.si)
    highest = min(_WARMEST_K if entry.max.kind == "temperature" else 0.8, walk.hand.turn.usable_ranges()[name][1])
    return _round_level(walk, name, rest + step if rest + step <= highest else rest - step)


def _round_level(walk: Walk, name: str, level: float) -> float:
    """Return a chamber's level in whole degrees or per cent."""
    zero, step = (273.15, 1.0) if name in walk.spec.temperatures else (0.0, 0.01)
    return _clipped(walk, name, zero + step * round((level - zero) / step))


def _switch_on(walk: Walk, name: str, level: float) -> None:
    if name in walk.spec.humidities:
        for other in walk.spec.temperatures:
            if other not in walk.hand.targets:
                walk.set(other, _clipped(walk, other, walk.actual(other)))
        walk.until(walk.hand.turn.settled, _ARRIVE_IF_SLOW_S)
    walk.set(name, level)


def _follows(walk: Walk, name: str, rest: float, level: float) -> bool:
    """Wait for the sensor to arrive at the level, and return whether it does."""
    hand, slow = walk.hand, walk.rig.stress[name].is_climate

    def has_begun() -> bool:
        actual = hand.turn.actual(name)
        return actual is not None and (actual - rest) / (level - rest) > 0.2

    if slow:
        walk.operator.tell(f"Waiting for the {name} to reach {walk.spec.show(name, level)}. This can take an hour.")
    follow_s = _FOLLOW_IF_SLOW_S.get(walk.rig.stress[name].max.kind, _FOLLOW_S)
    arrive_s = _ARRIVE_IF_SLOW_S if slow else _ARRIVE_S
    if not (walk.until(has_begun, follow_s) and walk.until(lambda: in_band(hand.turn, name), arrive_s)):
        if slow:  # a heater whose sensor is elsewhere runs at full power, and the gauge will still show that
            walk.make_safe()
        return False
    walk.pause(120.0 if slow else 1.0)  # for the gauge to catch up
    return True


def _try_a_fraction(walk: Walk, name: str, level: float) -> None:
    """Ask for so little that it is harmless even if bar is taken for psi."""
    entry = walk.rig.stress[name]
    small = max(level / _PSI_PER_BAR, walk.hand.turn.seen.ranges.get(name, ANY)[0])
    if entry.min.si and abs(small - entry.min.si) < entry.tolerance.si:  # ripple about the limit would trip it
        small = _clipped(walk, name, small)
    walk.set(name, small, below_min=True)
    walk.pause(2.0)
    gauge = _gauge(walk, name)
    if gauge is None:
        seen = f"{_NO_GAUGE} the {name} was not raised above {walk.spec.show(name, small)}: its unit may be wrong."
        raise NotPassed("skipped", seen, stops=True)
    if gauge > 2 * small + _slack(walk, name):
        sensor = walk.actual(name)
        seen = f"Set to {walk.spec.show(name, small)}, {_both(walk, name, sensor, gauge)}."
        fault = "other-sensor" if sensor < small / 4 else _unit_mistake(walk, name, small, gauge) or "wrong-scale"
        raise _failure(walk, name, fault, seen)


def _caution(walk: Walk, name: str) -> str:
    """Say what the instrument does if its sensor is elsewhere. labctl cannot see that, so the operator must."""
    entry = walk.rig.stress[name]
    start = f"If the sensor of {entry.instrument} is misplaced, it"
    if entry.max.kind == "pressure":
        return f"{start} gives its full supply pressure, so first turn the supply down to what the rig can take."
    if entry.is_climate:
        longest = show_duration(_FOLLOW_IF_SLOW_S[entry.max.kind])
        return f"{start} runs at full power for {longest}, so watch your gauge, and press Ctrl-C if that overshoots."
    return f"{start} gives its full output, so watch your gauge, and press Ctrl-C if that overshoots."


def moves_its_sensor(walk: Walk, name: str) -> str:
    hand, entry, show = walk.hand, walk.rig.stress[name], walk.spec.show
    walk.make_safe()
    gauge_at_rest, rest = _compare_at_rest(walk, name), walk.actual(name)
    level, walk.at_rest[name] = _level(walk, name, rest), rest
    if abs(level - rest) <= 2 * _slack(walk, name):
        raise NotPassed(
            "skipped",
            f"{show(name, level)} is too near {show(name, rest)} to tell. Give a --level.",
            stops=not entry.is_climate,
        )
    walk.agree(f"The {name} will go to {show(name, level)}. No station gets air. {_caution(walk, name)}")
    # A chamber's temperature and humidity act on each other, and either may still be drifting back.
    others = {
        other: hand.turn.actual(other)
        for other, each in walk.rig.stress.items()
        if other != name
        and not each.by_hand
        and not (entry.is_climate and each.is_climate and each.instrument == entry.instrument)
    }
    if entry.max.kind == "pressure":
        _try_a_fraction(walk, name, level)
    _switch_on(walk, name, level)
    has_followed = _follows(walk, name, rest, level)
    gauge, sensor = _gauge(walk, name), walk.actual(name)
    walk.check_not_tripped()
    seen = f"Set to {show(name, level)}, {_both(walk, name, sensor, gauge)}."
    for other, before in others.items():
        is_alike = walk.rig.stress[other].max.kind == entry.max.kind
        if before is None or (walk.rig.stress[other].is_climate and not is_alike):
            continue
        change = walk.actual(other) - before
        if abs(change) > 2 * _slack(walk, other) and (change * (level - rest) > 0 or not is_alike):
            moved = f"The sensor of the {other} went from {show(other, before)} to {show(other, before + change)}."
            raise _failure(walk, name, "sensors-swapped", f"{seen} {moved}", other=other)
    if gauge is None:
        if not has_followed:
            raise _failure(walk, name, "no-output", seen)
        raise NotPassed("skipped", f"{seen} {_NO_GAUGE} its unit and its place are not proved.")
    gauge_is_still = abs(gauge - (rest if gauge_at_rest is None else gauge_at_rest)) <= _slack(walk, name)
    agrees = abs(sensor - gauge) <= _slack(walk, name, level)
    if has_followed and agrees:
        return seen
    if has_followed:
        fault = _unit_mistake(walk, name, sensor, gauge) or ("other-rig" if gauge_is_still else "wrong-scale")
    elif agrees:
        fault = "no-output"
    else:
        fault = "other-sensor" if abs(sensor - rest) <= _slack(walk, name) else "wrong-scale"
    raise _failure(walk, name, fault, seen)


def _left_on(walk: Walk, name: str, fault: str, seen: str) -> Failed:
    how = "Vent it" if fault == "cannot-vent" else "Switch it off"
    text = f"THE SAFE STATE DOES NOT END THE {name.upper()}. {how} by hand. Done?"
    walk.afterwards = partial(walk.choose, Question("switch off", text, name))
    return _failure(walk, name, fault, seen)


def goes_off(walk: Walk, name: str) -> str:
    """Check that the safe state ends a stress that is quick to follow."""
    entry, level = walk.rig.stress[name], walk.levels[name]
    if name not in walk.hand.targets:
        walk.agree(f"The {name} will go to {walk.spec.show(name, level)}. No station gets air.")
        walk.set(name, level)
    if not walk.until(lambda: in_band(walk.hand.turn, name), _ARRIVE_S):
        raise _failure(walk, name, "no-output", f"The {name} did not reach {walk.spec.show(name, level)}.")
    walk.make_safe()
    slack = _slack(walk, name)
    walk.until(lambda: abs(walk.actual(name)) <= slack, _FOLLOW_S)
    gauge, sensor = _gauge(walk, name), walk.actual(name)
    seen = f"In the safe state, {_both(walk, name, sensor, gauge)}."
    if max(abs(sensor), abs(gauge or 0.0)) > slack:
        raise _left_on(walk, name, "cannot-vent" if entry.max.kind == "pressure" else "stays-on", seen)
    if gauge is None:
        raise NotPassed("skipped", f"{seen} {_NO_GAUGE} that is not proved.")
    return seen


def _out_of_reach(walk: Walk, name: str, now: float) -> float:
    """Return a level to which a chamber that is off does not drift by itself: a higher one, if its limits allow."""
    entry = walk.rig.stress[name]
    step = max(_CLIMATE_STEPS[entry.max.kind], 4 * entry.tolerance.si)
    natural = [now, walk.at_rest.get(name, now), *([_ROOM_K] if name in walk.spec.temperatures else [])]
    for start, sign in ((max(natural), 1), (min(natural), -1)):
        level = _round_level(walk, name, start + sign * step)
        if sign * (level - start) >= 3 * entry.tolerance.si:
            return level
    seen = f"The {name} cannot be set far enough from {walk.spec.show(name, now)}. Give another --level."
    raise NotPassed("skipped", seen)


def stops_controlling(walk: Walk, name: str) -> str:
    """Check that a chamber in the safe state does not go on to its set point. It may keep its heat for hours."""
    hand, show, before = walk.hand, walk.spec.show, walk.actual(name)
    entry, level = walk.rig.stress[name], _out_of_reach(walk, name, before)
    sign = math.copysign(1.0, level - before)
    wait = show_duration(_RUN_ON_S)
    walk.agree(f"The {name} will be set to {show(name, level)}, switched off at once, and watched for {wait}.")
    _switch_on(walk, name, level)
    walk.make_safe()
    has_arrived = walk.until(lambda: sign * (level - walk.actual(name)) <= entry.tolerance.si, _RUN_ON_S)
    seen = f"Set to {show(name, level)} and switched off at {show(name, before)}, it"
    if has_arrived:
        seen = f"{seen} went on to {show(name, walk.actual(name))}."
        if hand.is_safe:  # it will stay at its last set point, so leave a mild one
            _switch_on(walk, name, _clipped(walk, name, walk.at_rest.get(name, before)))
            walk.make_safe()
        raise _left_on(walk, name, "stays-on", seen)
    seen = f"{seen} was at {show(name, walk.actual(name))} after {wait}."
    if not hand.is_safe:
        raise _failure(walk, name, "not-safe", f"{seen} The safe state is not confirmed.")
    if not walk.has_passed(f"stress:{name}"):
        raise NotPassed("skipped", f"{seen} But its sensor is not proved.")
    return seen

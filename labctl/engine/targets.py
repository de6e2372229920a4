"""The order in which stresses go to their targets, so that the units see no combination that the plan does not hold.

1. Humid air is dried before the temperature changes, because the units lag behind the air and would collect dew.
2. The temperature travels, while every other stress stays at the milder of its old and its new level.
3. Humidity rises to its level, once the units have had time to warm through.
4. The other stresses rise to theirs.

A stress with a ramp takes each of these ways at its rate.
"""

from __future__ import annotations

import math

from labctl.engine import ramps
from labctl.engine.drift import in_band, retarget
from labctl.engine.turn import Turn
from labctl.plan import Leg
from labctl.records import Stress

_LOWEST_HUMIDITY = 0.10  # the low end of common climatic chambers
_DRY_ENOUGH_HUMIDITY = 0.40  # to begin the change of temperature; the chamber goes on drying meanwhile
_DRYING_TIMEOUT_S = 1800.0  # a cold chamber may not be able to dry
_DEW_MARGIN_K = 2.0
_WARM_THROUGH_S = 600.0  # assumed: how long the units lag behind air that is in band


def aim(turn: Turn, targets: Stress, *, smooth: bool = False, at_once: bool = False, probing: bool = False) -> None:
    """Move each stress as far towards `targets` as its turn allows; one that is not among them is switched off.

    A `smooth` change is a stair of a ramp. With `at_once`, nothing waits for the chamber. While `probing`, the
    pressure is a rung of the minimum-pressure test, and no level at which to leave the units.
    """
    aimed_at = {name: track.target for name, track in turn.state.stress.items()}
    arrived = _aim_climate(turn, targets, smooth)
    for name, stress in turn.spec.rig.stress.items():
        if stress.is_climate:
            continue
        track, wanted = turn.track(name), targets.get(name)
        if wanted is not None and not (arrived or at_once):
            before = track.target if track.level is None else track.level
            wanted = None if before is None else min(before, wanted, key=abs)
        retarget(turn, name, wanted, smooth)
        if not probing:
            track.level = wanted
    ramps.steer(turn, aimed_at, probing=probing)
    turn.in_transit = any(
        turn.track(name).target != target or turn.track(name).drying for name, target in targets.items()
    )


def is_in_swing(turn: Turn, leg: Leg) -> bool:
    """Return whether the swung stress is between its two ends, where the leg's other stresses belong with it."""
    if leg.swing is None:
        return False
    name, low, high = leg.swing
    actual = turn.actual(name)
    tolerance = turn.spec.rig.stress[name].tolerance.si if name in leg.stress else 0.0
    others = (other for other in turn.spec.temperatures if other != name and other in leg.stress)
    if not all(turn.track(other).reached and turn.track(other).target == leg.stress[other] for other in others):
        return False
    return actual is not None and low - tolerance <= actual <= high + tolerance


def _aim_climate(turn: Turn, targets: Stress, smooth: bool) -> bool:
    """Move temperature and humidity towards their targets. Return whether both have arrived."""
    spec, state = turn.spec, turn.state
    temperatures = [name for name in spec.temperatures if name in targets]
    humidities = [name for name in spec.humidities if name in targets]
    changing = [name for name in temperatures if turn.track(name).target != targets[name] and not smooth]
    changing += [name for name in temperatures if name not in changing and _has_been_off(turn, name)]
    if changing and humidities:
        state.profile.drying_s = state.profile.drying_s or 0.0
        dry = [_dry(turn, name, targets, changing) for name in humidities]
        if not all(dry) and state.profile.drying_s < _DRYING_TIMEOUT_S:
            _hold_temperatures(turn, changing)
            return False
    state.profile.drying_s = None
    for name in spec.temperatures:
        retarget(turn, name, targets.get(name), smooth)
    arrived = all(turn.track(name).reached for name in temperatures)
    warmed_through = arrived and all((turn.track(name).in_band_for or 0.0) >= _WARM_THROUGH_S for name in temperatures)
    for name in spec.humidities:
        stays_dry = name in targets and turn.track(name).target == targets[name]
        if warmed_through or (arrived and stays_dry) or name not in targets or not turn.track(name).drying:
            retarget(turn, name, targets.get(name), smooth and not turn.track(name).drying)
            turn.track(name).drying = False
    return arrived and all(turn.track(name).reached and not turn.track(name).drying for name in humidities)


def _has_been_off(turn: Turn, name: str) -> bool:
    """Return whether the chamber has left its level in standby, as after a power cut."""
    reading = turn.seen.stress.get(name)
    return reading is not None and not reading.active and in_band(turn, name) is False


def _hold_temperatures(turn: Turn, names: list[str]) -> None:
    """Keep a temperature that is off where it is. Drying starts the chamber, at whatever set point it last had."""
    for name in names:
        if turn.track(name).target is None and (actual := turn.actual(name)) is not None:
            low, high = turn.usable_ranges()[name]
            retarget(turn, name, min(max(actual, low), high))


def _vapour_pressure(kelvin: float) -> float:
    """Return the relative saturation pressure over water, by Magnus with the constants of Sonntag (1990)."""
    celsius = max(kelvin - 273.15, -100.0)
    return math.exp(17.62 * celsius / (243.12 + celsius))


def _dry(turn: Turn, name: str, targets: Stress, changing: list[str]) -> bool:
    """Lower the humidity until the warmest air on the way has its dew point below the coldest. Return whether dry."""
    ends = [targets[each] for each in changing]
    ends += [actual for each in changing if (actual := turn.actual(each)) is not None]
    track = turn.track(name)
    level = _vapour_pressure(min(ends) - _DEW_MARGIN_K) / _vapour_pressure(max(ends))
    level = max(math.floor(level * 20) / 20, _LOWEST_HUMIDITY, turn.usable_ranges()[name][0])
    level = min(level, targets[name], math.inf if track.target is None else track.target)
    retarget(turn, name, level)
    track.drying, actual = True, turn.actual(name)
    known = all(turn.actual(each) is not None for each in changing)
    dry_enough = max(level, _DRY_ENOUGH_HUMIDITY) + turn.spec.rig.stress[name].tolerance.si
    return known and actual is not None and actual <= dry_enough

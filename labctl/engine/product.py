"""Control on the product's thermocouple. The chamber controls its air, and labctl offsets the air's set point.

The product is taken to follow the air with the time constant `lag`, and to end up some kelvin above or below it. That
rise is learned from the readings and taken off the set point. It is an estimate of a real difference and no sum of
errors, so it cannot wind up while the air travels or stands at a limit.

Once the air's limits are checked, the product's reading stands in for the air's: in the band, the dwell and the record.
"""

from __future__ import annotations

import math
from dataclasses import replace

from labctl.engine.state import ProductTrack
from labctl.engine.turn import Turn
from labctl.plan.lab import ProductControl
from labctl.quantities import show_duration

_LEARNS_FASTER = 2.0  # than the product follows the air
_POLLS_PER_LAG = 4
_LAGS_AT_BOUND = 5  # after which the product has come as far as it will
_FROZEN_SAMPLES = 5
_STALE_AFTER_S = 30.0
_ROOM_K = 296.15


def watch(turn: Turn) -> None:
    """Check each thermocouple, hold the product to the rig's limits, and learn its rise."""
    state, controlled = turn.state, turn.spec.rig.on_product
    for name in state.product.keys() - controlled.keys():  # lab.toml was edited
        del state.product[name]
        turn.clear_alarm(f"sensor:{name}.product")
    for name, control in controlled.items():
        track = state.product.setdefault(name, ProductTrack())
        if turn.seen.restarted:
            track.air, track.value = None, None
            _describe(turn, name, control)
        track.unread_s += turn.seen.elapsed
        value, is_new = state.logged[control.log].value, control.log in turn.seen.logged
        problem = _problem(turn, name, track, value, is_new)
        key = f"sensor:{name}.product"
        if not problem:
            turn.clear_alarm(key)
        elif turn.track(name).target is not None or key in state.alarms.open:
            turn.unwatched.append(problem)
            if state.safety.blind_s is not None:
                turn.raise_alarm(key, f"{problem} The run is held.")
        if problem or value is None:
            track.air = track.value = None
            if f"limit:{name}" in state.alarms.trips and track.is_beyond_limit:
                turn.causes.add(f"limit:{name}")  # not known to be gone
        else:
            _check_limits(turn, name, track, value)
            if is_new:
                _learn(turn, name, control, track, value)
        if is_new:
            track.unread_s = 0.0


def _describe(turn: Turn, name: str, control: ProductControl) -> None:
    message = (
        f"The {name} is controlled and recorded on the product, by {turn.spec.rig.log[control.log].instrument}. "
        f"The air is set up to {control.max_offset} away from it."
    )
    turn.event("control", message, stress=name, on="product", channel=control.log, max_offset=control.max_offset.si)


def _problem(turn: Turn, name: str, track: ProductTrack, value: float | None, is_new: bool) -> str:
    """Say why the thermocouple is not believed, if it is not."""
    stress, air = turn.spec.rig.stress[name], turn.actual(name)
    if value is None or (not is_new and track.unread_s > max(_STALE_AFTER_S, 3 * turn.spec.pace.poll)):
        return f"The product's {name} sensor gives no valid reading."
    if value != track.same or track.same_air is None:
        track.same, track.same_air, track.same_s, track.same_count, track.is_frozen = value, air, 0.0, 0, False
    elif is_new and turn.track(name).target is not None:
        track.same_s, track.same_count = track.same_s + track.unread_s, track.same_count + 1
        assert stress.product
        has_air_moved = air is not None and abs(air - track.same_air) > stress.tolerance.si
        patience = min(
            stress.frozen_after.si if stress.frozen_after else math.inf,
            stress.product.lag.si if has_air_moved else math.inf,
        )
        track.is_frozen |= track.same_s >= patience and track.same_count >= _FROZEN_SAMPLES
    return f"The product's {name} reading does not change: the sensor may be frozen." if track.is_frozen else ""


def _check_limits(turn: Turn, name: str, track: ProductTrack, value: float) -> None:
    stress = turn.spec.rig.stress[name]
    track.above_min = turn.track(name).target is not None and (track.above_min or value >= stress.min.si)
    track.is_beyond_limit = value > stress.max.si or (track.above_min and value < stress.min.si)
    if track.is_beyond_limit:
        side, limit = ("above", stress.max) if value > stress.max.si else ("below", stress.min)
        shown = turn.spec.show(name, value)
        turn.trip(f"limit:{name}", f"The product's {name} is {shown}, {side} the rig's limit of {limit}.")


def _learn(turn: Turn, name: str, control: ProductControl, track: ProductTrack, value: float) -> None:
    """Correct the rise by how far the product is from where it was expected. Only steady air is a fair test."""
    reading, tolerance = turn.seen.stress.get(name), turn.spec.rig.stress[name].tolerance.si
    air = reading.actual if reading and reading.active and not turn.wants_safe else None
    if reading and air is not None and abs(air - reading.set_point) > tolerance:
        air = None
    before, air_before, track.value, track.air = track.value, track.air, value, air
    if air is None or air_before is None or before is None or not track.unread_s:
        return
    lags, bound = track.unread_s / control.lag.si, control.max_offset.si
    share = -math.expm1(-lags)
    to_go = (air + air_before) / 2 + track.rise - before
    surprise = value - before - to_go * share
    # Neither a shorter lag than was stated, nor any heat that the bound allows for, could have done this in the time.
    if abs(value - before) > abs(to_go) + tolerance + bound * share:
        jump = f"jumped from {turn.spec.show(name, before)} to {turn.spec.show(name, value)}"
        _doubt(turn, name, track, f"The product's {name} {jump} in steady air.")
        return
    # A reading that stays far on the room's side of the air may be the room's. It must not make the air harsher.
    is_behind = abs(air - value) > bound + tolerance and (air - value) * (air - _ROOM_K) > 0
    change = -surprise * math.expm1(-_LEARNS_FASTER * lags) / share
    if not (is_behind and change * (air - value) < 0):
        track.rise = min(max(track.rise + change, -bound), bound)
    track.learned_s += track.unread_s
    wanted = turn.track(name).set_point
    is_off = wanted is not None and abs(value - wanted) > tolerance
    is_spent = wanted is not None and (abs(track.rise) >= bound or _offset(turn, name, wanted) != -track.rise)
    track.at_bound_s = track.at_bound_s + track.unread_s if is_off and (is_spent or is_behind) else 0.0
    if wanted is not None and track.at_bound_s >= _LAGS_AT_BOUND * control.lag.si:
        seen = (
            f"The product's {name} is {turn.spec.show(name, value)} and not {turn.spec.show(name, wanted)}, after "
            f"{show_duration(track.at_bound_s)} with the air at {turn.spec.show(name, air)}. "
            "No offset within max_offset and the rig's limits can make up for that."
        )
        track.rise = 0.0
        _doubt(turn, name, track, seen)


def _doubt(turn: Turn, name: str, track: ProductTrack, seen: str) -> None:
    track.at_bound_s = 0.0
    turn.trip(f"product:{name}", f"{seen} Check that the thermocouple is on the product, then acknowledge.")


def stand_in(turn: Turn) -> None:
    """Put the product's readings in the place of the air's, which are kept in `turn.air`."""
    for name, track in turn.state.product.items():
        if air := turn.seen.stress.get(name):
            turn.air[name] = air
            own = replace(
                air, actual=None if air.actual is None else track.value, set_point=air.set_point - track.offset
            )
            turn.seen = replace(turn.seen, stress=turn.seen.stress | {name: own})


def _offset(turn: Turn, name: str, wanted: float) -> float:
    low, high = turn.usable_ranges()[name]
    bound = turn.spec.rig.on_product[name].max_offset.si
    return min(max(-turn.state.product[name].rise, -bound, low - wanted), bound, high - wanted)


def set_point_for(turn: Turn, name: str, wanted: float) -> float:
    """Return what the instrument is to be set to, so that the stress comes to `wanted`."""
    if name not in turn.air:
        return wanted
    track, own, stress = turn.state.product[name], turn.track(name), turn.spec.rig.stress[name]
    offset = 0.0 if turn.attended else _offset(turn, name, wanted)
    # Small corrections wait, because a controller's memory may wear with each write.
    if own.sent != wanted or abs(offset - track.offset) > stress.tolerance.si / 4:
        track.offset = offset
    is_there = track.value is not None and abs(track.value - wanted) <= stress.tolerance.si / 2
    if stress.product and (turn.spec.plan.halt or not (is_there and own.settled)):
        turn.wake_in(max(stress.product.lag.si / _POLLS_PER_LAG, turn.spec.lab.poll.si))
    return wanted + track.offset

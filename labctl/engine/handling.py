"""Before a person is called to a rig, and at the orderly end of a run, its chamber comes to a handling temperature.

A chamber in standby keeps its heat or its frost for hours. So the rig first goes to the safe state, then the chamber
alone is driven to room temperature, and then it goes to standby again. A trip, an abort or a stop of labctl does not
wait for that. Nor does a rig whose chamber other tests keep on: its call warns instead.
"""

from __future__ import annotations

from labctl.engine import sharing
from labctl.engine.by_hand import is_cooling_unseen
from labctl.engine.state import Handling
from labctl.engine.turn import Turn
from labctl.plan.ranges import within
from labctl.records import Stress

HANDLING_RANGE_K = (283.15, 313.15)
_ROOM_K, _ROOM_HUMIDITY = 296.15, 0.40
_SOAK_S = 600.0  # assumed: the units lag behind the air
_CHAMBER_TRIPS = ("limit", "alarm", "swapped", "setup", sharing.STOPPED)


def _unsafe_temperatures(turn: Turn) -> dict[str, float | None]:
    """Return the temperatures that are not known to be safe to touch."""
    actual = {name: None if is_cooling_unseen(turn, name) else turn.actual(name) for name in turn.spec.temperatures}
    unsafe: dict[str, float | None] = {}
    for name, value in actual.items():
        values, slack = [value], turn.spec.rig.stress[name].tolerance.si
        if product := turn.state.product.get(name):  # either of air and product can be hot while the other is not
            values = [turn.air[name].actual if name in turn.air else value, product.value]
        low, high = HANDLING_RANGE_K[0] - slack, HANDLING_RANGE_K[1] + slack
        if beyond := [each for each in values if each is not None and not low <= each <= high]:
            unsafe[name] = max(beyond, key=lambda each: abs(each - _ROOM_K))
        elif None in values:
            unsafe[name] = None
    return unsafe


def temperature_warning(turn: Turn) -> str:
    """Say which temperatures are too high or too low to touch, if any are, and who keeps a shared chamber on."""
    shown = [
        f"The {name} is still {turn.spec.show(name, at)}."
        for name, at in _unsafe_temperatures(turn).items()
        if at is not None
    ]
    if shown:
        shown.append("Do not touch the units.")
    else:
        stated = [name for name in turn.spec.temperatures if turn.spec.rig.stress[name].is_stated]
        shown += [f"The {name} is not measured: check it before you touch the units." for name in stated]
    return " ".join([*shown, sharing.door_warning(turn)]).strip()


def update(turn: Turn) -> None:
    """Note how far the chamber has come. Waiting ends after the stress's `reach_within`, and the call then warns."""
    state, handling = turn.state, turn.state.handling
    if not turn.attended:
        if handling.done or handling.seconds is not None:
            state.handling = Handling()
        return
    if handling.done:
        return
    unsafe = _unsafe_temperatures(turn)
    if state.phase == "finishing" and (state.ending.status == "aborted" or state.alarms.trips):
        handling.done = True
    elif sharing.other_users(turn):
        handling.seconds, handling.mild_for = None, 0.0
        handling.done = state.safety.confirmed
    elif handling.seconds is not None:
        handling.seconds += turn.seen.elapsed
        handling.mild_for = 0.0 if unsafe else handling.mild_for + min(turn.seen.elapsed, handling.seconds)
        longest = max((turn.spec.rig.stress[name].reach_within.si for name in turn.spec.temperatures), default=0.0)
        handling.done = handling.mild_for >= _SOAK_S or handling.seconds >= longest
    elif state.safety.confirmed and not unsafe:
        handling.done = True
    elif state.safety.confirmed and (state.phase != "mounting" or turn.awaits_mounting or state.operator.vented):
        handling.seconds = 0.0
        how = "left to come to" if unsafe.keys() <= turn.spec.rig.by_hand.keys() else "brought to"
        turn.event("handling", f"The chamber is {how} a handling temperature. {temperature_warning(turn)}".strip())


def is_under_way(turn: Turn) -> bool:
    handling = turn.state.handling
    return turn.attended and handling.seconds is not None and not handling.done


def targets(turn: Turn) -> Stress:
    """Return the chamber's set points on its way there. After a fault there are none, and it drifts in standby."""
    state, seen, spec = turn.state, turn.seen, turn.spec
    # A trip leaves the chamber off, unless an operator has asked to work on the rig and the chamber is not in doubt.
    trips = list(state.alarms.trips)
    if state.operator.vented:
        trips = [key for key in trips if key.partition(":")[0] in _CHAMBER_TRIPS]
    if trips or state.instruments.unexpected or state.operator.awaits_resume or seen.interlocks or turn.unwatched:
        return {}
    if not is_under_way(turn) or seen.leaving or not seen.database or (seen.cycler and seen.cycler.armed):
        return {}
    if seen.chamber and seen.chamber.stop:
        return {}
    if state.ending.status == "aborted" or None in _unsafe_temperatures(turn).values():
        return {}
    ranges, found, driven = turn.usable_ranges(), {}, spec.planned_stresses - spec.rig.by_hand.keys()
    for name in driven.intersection(spec.temperatures):
        level = min(max(_ROOM_K, ranges[name][0]), ranges[name][1])
        if within(level, HANDLING_RANGE_K):  # an oven cannot be set so low
            found[name] = level
    for name in driven.intersection(spec.humidities) if found else ():
        found[name] = min(max(_ROOM_HUMIDITY, ranges[name][0]), ranges[name][1])
    return found

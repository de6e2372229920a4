"""Checks that each stress is in its band. Out of band holds the cycling, which resumes when it has settled again."""

from __future__ import annotations

from labctl.engine.state import Excursion, StressTrack
from labctl.engine.turn import Turn
from labctl.quantities import show_duration
from labctl_drivers.roles import StressReading

_EXCURSION_ENDS_AFTER_S = 600.0  # of being settled; until then, lapses raise no new alarm
# Each lapse within an episode doubles the settling time, so that flapping cannot start and stop the rack.
_MAX_DOUBLINGS = 4


def in_band(turn: Turn, name: str) -> bool | None:
    """Return whether a stress is within tolerance of its target, or None if there is no reading or no target."""
    reading, target = turn.seen.stress.get(name), turn.track(name).target
    if reading is None or reading.actual is None or target is None:
        return None
    return abs(reading.actual - target) <= turn.spec.rig.stress[name].tolerance.si


def is_set(turn: Turn, name: str, reading: StressReading, target: float) -> bool:
    # Instruments round what they are given, so the set point that they report differs a little.
    return reading.active and abs(reading.set_point - target) <= turn.spec.rig.stress[name].tolerance.si / 4


def update(turn: Turn) -> None:
    """Update each stress's settling time and excursion from its present reading."""
    for name, track in turn.state.stress.items():
        if track.target is not None and not track.drying:
            _update_stress(turn, name, track, track.target)


def _settling_time(turn: Turn, name: str, track: StressTrack) -> float:
    doublings = min(track.excursion.lapses - 1, _MAX_DOUBLINGS) if track.excursion else 0
    stress, product = turn.spec.rig.stress[name], turn.state.product.get(name)
    # A product may be in band only because its own heat has not shown yet.
    unlearned = stress.product.lag.si if stress.product and product and product.learned_s < stress.product.lag.si else 0
    return max(stress.settle.si * 2.0**doublings, unlearned)


def _update_stress(turn: Turn, name: str, track: StressTrack, target: float) -> None:
    limits, elapsed, inside = turn.spec.rig.stress[name], turn.seen.elapsed, in_band(turn, name)
    if inside is None:
        if (turn.state.safety.blind_s or 0.0) > limits.settle.si:
            track.settled, track.in_band_for = False, None
    elif inside:
        track.in_band_for = 0.0 if track.in_band_for is None else track.in_band_for + elapsed
        if not (track.settled or track.is_ramping) and track.in_band_for >= _settling_time(turn, name, track) - 1e-6:
            track.settled = track.reached = True
            turn.clear_alarm(f"unreached:{name}")
    else:
        if track.reached:
            _record_lapse(turn, name, track, target)
        track.settled, track.in_band_for = False, None
    track.waiting = 0.0 if track.settled or track.is_ramping else track.waiting + elapsed
    if track.waiting >= limits.reach_within.si:
        wanted = turn.spec.show(name, target)
        turn.raise_alarm(f"unreached:{name}", f"The {name} has not settled at {wanted} within {limits.reach_within}.")
    if track.excursion and track.settled:
        track.excursion.settled_s += elapsed
        if track.excursion.settled_s >= _EXCURSION_ENDS_AFTER_S:
            _end_excursion(turn, name, track)


def _record_lapse(turn: Turn, name: str, track: StressTrack, target: float) -> None:
    actual = turn.seen.stress[name].actual
    assert actual is not None
    if track.excursion is None:
        track.excursion = Excursion(target, actual)
        message = (
            f"The {name} is {turn.spec.show(name, actual)}, outside its band around {turn.spec.show(name, target)}."
        )
        turn.raise_alarm(f"drift:{name}", f"{message} The run is held until it has settled again.")
        turn.event("hold", message)
    excursion = track.excursion
    if track.settled or not excursion.lapses:
        excursion.lapses += 1
    excursion.seconds += turn.seen.elapsed
    excursion.cycles += turn.cycles_run
    excursion.settled_s = 0.0
    excursion.worst = max(excursion.worst, actual, key=lambda value: abs(value - excursion.set_point))


def _end_excursion(turn: Turn, name: str, track: StressTrack) -> None:
    if past := track.excursion:
        track.excursion = None
        turn.clear_alarm(f"drift:{name}")
        message = (
            f"The {name} was out of band for {show_duration(past.seconds)}, reaching "
            f"{turn.spec.show(name, past.worst)} against {turn.spec.show(name, past.set_point)}."
        )
        details = {"seconds": past.seconds, "cycles": past.cycles, "set": past.set_point, "worst": past.worst}
        turn.event("excursion", message, None, stress=name, **details)


def retarget(turn: Turn, name: str, target: float | None, smooth: bool = False) -> None:
    """Give one stress its target. A `smooth` change is a stair of a ramp, and needs no new settling."""
    track = turn.track(name)
    if target != track.target and not (smooth and target is not None and track.target is not None):
        _end_excursion(turn, name, track)
        turn.clear_alarm(f"unreached:{name}")
        track.settled, track.reached, track.in_band_for, track.waiting = False, False, None, 0.0
    track.target = target


def wake_when_settled(turn: Turn) -> None:
    for name, track in turn.state.stress.items():
        is_awaited = name in turn.state.settings and turn.state.settings[name].is_asked  # a person takes their time
        if track.target is not None and not (track.settled or track.drying or track.is_ramping or is_awaited):
            need = _settling_time(turn, name, track)
            if track.in_band_for is None:  # look less often, the longer it takes
                turn.wake_in(max(need / 2, track.waiting / 4))
            else:
                turn.wake_in(max(need - track.in_band_for, 0.05))

"""Records each unit's exposure: its age, in stretches of one stress."""

from __future__ import annotations

from labctl.engine.drift import in_band
from labctl.engine.state import Stretch
from labctl.engine.turn import Turn
from labctl.plan import Leg
from labctl.plan.cycles import FREQUENCY
from labctl.records import Age, Exposure, Stress


def expose(turn: Turn, leg: Leg, gains: dict[int, Age], *, observed: bool) -> None:
    """Age the units by their `gains`. If `observed`, the present readings speak for that time."""
    state, stress = turn.state, turn.spec.recorded_stress(leg)
    swing = leg.swing if _has_travelled(turn, leg) else None
    on_its_way = swing.stress if swing else None  # also if it has only just come into its band
    if on_its_way and turn.actual(on_its_way) is None:
        observed = False
    outside = [name for name in leg.stress if observed and (name == on_its_way or _is_off_level(turn, name))]
    was_seen = state.stretch and state.stretch.outside and state.stretch.stress == stress
    if swing and not observed and not was_seen:
        # Nobody saw this part of the travel, so all that is known is that it lay between the two ends.
        stress, outside = stress | {swing.stress: (swing.low + swing.high) / 2}, [swing.stress]
    if state.stretch and (state.stretch.stress != stress or (observed and state.stretch.outside != outside)):
        close_stretch(turn)
    if state.stretch and state.stretch.outside and _has_dropped_out(turn, state.stretch, gains):
        close_stretch(turn)
    if state.stretch is None:
        state.stretch = Stretch(stress, outside, {unit: state.units[unit].age for unit in gains})
    most = max(gains.values(), key=lambda age: (age.cycles, age.seconds), default=Age())
    for name in leg.stress:
        actual = turn.actual(name)
        if observed and actual is not None and not turn.spec.rig.stress[name].is_stated:
            state.stretch.sums[name] = state.stretch.sums.get(name, 0.0) + actual * most.seconds
            state.stretch.weights[name] = state.stretch.weights.get(name, 0.0) + most.seconds
    turn.cycles_run = most.cycles if observed else 0
    for unit, gain in gains.items():
        state.units[unit].age += gain


def expose_cycle(turn: Turn, units: list[int], gain: Age, measured: Stress, outside: list[str]) -> None:
    """Age the units by one cycle of the profile, as it was `measured`. Cycles that are alike make one stretch."""
    state = turn.state
    if state.stretch and (state.stretch.outside != outside or list(state.stretch.starts) != units):
        close_stretch(turn)
    if state.stretch is None:
        planned = turn.spec.recorded_stress(turn.spec.legs[0])
        state.stretch = Stretch(planned, outside, {unit: state.units[unit].age for unit in units})
    for name, value in measured.items():
        weight = 1 / value if name == FREQUENCY else 1.0  # so that its mean is the cycles over their time
        state.stretch.sums[name] = state.stretch.sums.get(name, 0.0) + value * weight
        state.stretch.weights[name] = state.stretch.weights.get(name, 0.0) + weight
    for unit in units:
        state.units[unit].age += gain


def _is_off_level(turn: Turn, name: str) -> bool:
    """Return whether a stress is away from the leg's level, as humidity is while the air is kept dry."""
    return turn.track(name).drying or in_band(turn, name) is False


def _has_dropped_out(turn: Turn, stretch: Stretch, gains: dict[int, Age]) -> bool:
    """Return whether a unit has stopped while others go on. The mean stress is then no longer its own."""
    idle = [unit for unit, gain in gains.items() if gain == Age()]
    has_worked = any(turn.state.units[unit].age != stretch.starts.get(unit) for unit in idle)
    return has_worked and len(idle) < len(gains)


def _has_travelled(turn: Turn, leg: Leg) -> bool:
    """Return whether a swung stress was still on its way when the cycler's count was last read."""
    if leg.swing and turn.state.profile.drying_s is not None:
        return True  # it has not even set out
    if not (turn.state.profile.swinging and leg.swing):
        return False
    in_band_for = turn.track(leg.swing.stress).in_band_for
    missed = 0.0 if turn.seen.restarted else turn.state.counter.unread_s - turn.seen.elapsed
    return in_band_for is None or in_band_for < missed - 1e-6


def close_stretch(turn: Turn) -> None:
    """End the current stretch, and record it for each unit that has aged in it."""
    stretch, turn.state.stretch = turn.state.stretch, None
    if stretch is None:
        return
    measured: Stress = {
        name: total / stretch.weights[name] for name, total in stretch.sums.items() if stretch.weights[name]
    }
    stress = stretch.stress | {name: measured[name] for name in stretch.outside if name in measured}
    for unit, start in stretch.starts.items():
        if (end := turn.state.units[unit].age) != start:
            turn.facts.append(Exposure(unit, turn.seen.at, start, end, stress, measured, not stretch.outside))

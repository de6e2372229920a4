"""A HALT's wait for a repair. It is a vent that the run gives itself, so `resume` ends it."""

from __future__ import annotations

from labctl.engine import halt_course as course
from labctl.engine import halt_limits as limits
from labctl.engine.turn import Turn
from labctl.engine.unit_outcomes import take_off
from labctl.text import listed


def is_due(turn: Turn) -> list[int]:
    """Return the units to call for: at once those that did not recover, and the others once their limit is narrow."""
    track = turn.state.halt
    if course.phase_of(turn).on_failure != "wait for repair":
        return []
    broken = [unit for unit in turn.on_test if unit in track.broken]
    if not broken and (track.ending or course.narrowing_level(turn) is not None):
        return []
    return [unit for unit in turn.on_test if unit in broken or (unit in track.limited and unit not in track.offered)]


def describe(turn: Turn) -> str:
    """Say what the run waits for, or nothing."""
    names = [turn.spec.units[unit].name for unit in turn.state.halt.to_repair if unit in turn.on_test]
    return f"for the repair of {listed(names)}" if names else ""


def call(turn: Turn, units: list[int]) -> None:
    """Make the rig safe and bring it to a handling temperature. The call for a person follows once that is so."""
    state = turn.state
    state.halt.in_repair, state.halt.to_repair = True, units
    state.halt.offered += units
    state.operator.paused = state.operator.vented = True
    state.handling.announced = False
    turn.event(
        "hold",
        f"The rig goes safe, and waits {describe(turn)}. Record a repair with `labctl repaired`, then resume. "
        "A unit that has not recovered, and is not repaired, is then taken off.",
    )


def note_repair(turn: Turn, unit: int) -> None:
    """Close a unit's limits, and start new ones. The level at which it failed is run again."""
    track = turn.state.halt
    limits.close(turn, unit)
    track.repairs[unit], track.repaired_at[unit] = track.repairs.get(unit, 0) + 1, track.step + 1
    track.broken.pop(unit, None)
    track.survived.pop(unit, None)
    if unit in track.failed:
        track.retest.append(track.failed.pop(unit))
    for units in (track.limited, track.offered, track.to_repair):
        units[:] = [each for each in units if each != unit]


def take_off_broken(turn: Turn) -> None:
    """Take off the units that did not recover, and were not repaired. The history must be loaded."""
    for unit in turn.on_test:
        if unit in turn.state.halt.broken:
            take_off(turn, unit, "failed", turn.state.halt.broken[unit])


def finish(turn: Turn) -> None:
    """Go on after the wait. A repaired unit climbs again from where it failed, so that no step is left out."""
    track = turn.state.halt
    take_off_broken(turn)
    if track.retest:
        first = course.mildest(turn, track.retest)
        again = {at for at in (*track.retest, *course.completed(turn)) if not course.is_milder(turn, at, first)}
        for level in sorted(again, reverse=course.direction(turn) > 0):
            course.add_step(turn, level)
    track.in_repair, track.to_repair, track.broken, track.retest = False, [], {}, []

"""What each unit of a HALT has passed and failed, and the limits that follow from it.

A limit is written again whenever a later step narrows it. The last one on record stands.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from labctl.engine import failures
from labctl.engine import halt_course as course
from labctl.engine.turn import Turn
from labctl.plan.halt_steps import TRANSITIONS, limit_key
from labctl.records import Limit


def _write(
    turn: Turn, unit: int, kind: Literal["operating", "destruct"], failed: float | None, crossed: Sequence[str] = ()
) -> None:
    phase, track = course.phase_of(turn), turn.state.halt
    passed = (track.passed if kind == "operating" else track.survived).get(unit)
    if unit in track.repaired_at and passed not in course.completed(turn, track.repaired_at[unit]):
        passed = None  # it passed that before its repair
    stress, repairs = phase.step or TRANSITIONS, track.repairs.get(unit, 0)
    turn.facts.append(Limit(unit, phase.name, stress, course.side(turn), kind, passed, failed, tuple(crossed), repairs))


def _raise(turn: Turn, known: dict[int, float], unit: int) -> None:
    level = course.level(turn)
    known[unit] = course.harshest(turn, [level, known.get(unit, level)])


def _take_back(turn: Turn, known: dict[int, float], unit: int) -> None:
    """Undo a unit's pass of this level or of a harsher one: it read good there, but is found failed now."""
    level = course.level(turn)
    if unit in known and not course.is_milder(turn, known[unit], level):
        del known[unit]
        if milder := [each for each in course.completed(turn) if course.is_milder(turn, each, level)]:
            known[unit] = course.harshest(turn, milder)


def note_pass(turn: Turn, unit: int) -> None:
    """Note that a unit was good at the end of the current step. A step that was cut short proves nothing."""
    track = turn.state.halt
    if track.step in track.skipped:
        return
    _raise(turn, track.survived, unit)
    if unit not in track.limited:
        _raise(turn, track.passed, unit)
    elif unit in track.failed and course.is_milder(turn, course.level(turn), track.failed[unit]):
        _raise(turn, track.passed, unit)
        _write(turn, unit, "operating", track.failed[unit], track.crossed[unit])


def note_doubt(turn: Turn, unit: int) -> None:
    """Note that a unit has failed the current step, so that the rig steps back to a level below it."""
    _take_back(turn, turn.state.halt.passed, unit)


def note_failure(turn: Turn, unit: int, crossed: Sequence[str]) -> None:
    """Make the current level a unit's operating limit, unless it has failed at a milder one."""
    track, level = turn.state.halt, course.level(turn)
    if unit in track.limited and not (unit in track.failed and course.is_milder(turn, level, track.failed[unit])):
        return
    _take_back(turn, track.passed, unit)
    if unit not in track.limited:
        track.limited.append(unit)
    track.failed[unit], track.crossed[unit] = level, list(crossed)
    _write(turn, unit, "operating", level, crossed)


def note_recovery(turn: Turn, unit: int) -> None:
    if turn.state.halt.step not in turn.state.halt.skipped:
        _raise(turn, turn.state.halt.survived, unit)


def note_destruction(turn: Turn, unit: int, crossed: Sequence[str]) -> None:
    note_failure(turn, unit, crossed)
    _take_back(turn, turn.state.halt.survived, unit)
    _write(turn, unit, "destruct", course.level(turn), crossed)


def _note_unjudged(turn: Turn, unit: int) -> None:
    """Make a failure in the current step a limit, though the unit leaves before that step is judged."""
    track = turn.state.halt
    if track.repaired_at.get(unit) == track.step + 1:
        return  # it failed before its repair
    if crossed := failures.characteristics(turn, unit):
        note_failure(turn, unit, crossed)


def note_ending(turn: Turn) -> None:
    """Keep the failures of a step in which the run ends."""
    for unit in turn.on_test if turn.spec.plan.halt and turn.state.begun else ():
        _note_unjudged(turn, unit)


def close(turn: Turn, unit: int) -> None:
    """Write the limits that a unit has not reached, as it leaves the phase or is repaired."""
    track = turn.state.halt
    _note_unjudged(turn, unit)
    if unit not in track.limited:
        _write(turn, unit, "operating", None)
    if unit not in track.broken:
        _write(turn, unit, "destruct", None)


def note_taken_off(turn: Turn, unit: int, *, failed: bool) -> None:
    """Keep what is known of a unit that an operator takes off. One that is called failed has reached both limits."""
    track = turn.state.halt
    if not (turn.spec.plan.halt and turn.state.begun) or unit in track.broken:
        return
    if failed:
        note_destruction(turn, unit, track.failing.get(unit, ()))
        return
    close(turn, unit)


def end_phase(turn: Turn) -> None:
    """Write the limits that were not reached, and keep the last level that all passed for the later phases."""
    track, phase = turn.state.halt, course.phase_of(turn)
    for unit in turn.on_test:
        close(turn, unit)
    tested = {*turn.on_test, *track.limited}
    if phase.step and not phase.transitions:
        key = limit_key(phase.step, course.side(turn))
        track.found.pop(key, None)
        if tested and tested <= track.passed.keys():
            track.found[key] = course.mildest(turn, [track.passed[unit] for unit in tested])

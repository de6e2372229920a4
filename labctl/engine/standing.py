"""Counts the hours for which units stand in a stress that labctl cannot take off.

A timed test ages its units only while every stress is at its target. But an oven that is set by hand stays hot through
a pause, a trip or the wait for its next level, until somebody comes. That time is life, at the stress of the step that
the units last ran. If a part of that stress is gone, as a voltage that labctl has switched off, no step describes the
time. It is then left out and put on record.
"""

from __future__ import annotations

from dataclasses import replace

from labctl.commands.alarms import DURATION
from labctl.engine import by_hand, timekeeping
from labctl.engine.turn import Turn
from labctl.errors import InputError
from labctl.plan import Leg
from labctl.plan.lab import PRESSURE
from labctl.quantities import parse_quantity, show_duration
from labctl.records import Age

QUESTION = "gap:by-hand"


def count(turn: Turn, leg: Leg, gap: float) -> None:
    """Add the time since the last poll, if `timekeeping` has not. `gap` is the seconds for which no process ran."""
    state, standing = turn.state, turn.state.standing
    if QUESTION in state.alarms.trips:
        turn.causes.add(QUESTION)
    if not state.settings or turn.spec.plan.life_kind != "time":
        return
    if turn.ageing:
        standing.stress = dict(leg.stress) if state.settings.keys() & leg.stress.keys() else {}
    elif not state.begun or state.phase in ("finishing", "ended"):
        standing.stress = {}
    is_at_targets = all(turn.track(name).reached and turn.track(name).target == at for name, at in leg.stress.items())
    was_whole, standing.is_whole = standing.is_whole, _is_whole(turn)
    still_hot_s = max(by_hand.seconds_still_hot(turn, name) for name in state.settings)
    if still_hot_s and state.begun and state.phase != "finishing":  # the units may have been taken out meanwhile
        standing.left_out_s = max(standing.left_out_s, still_hot_s)
    elif not standing.stress or is_at_targets:
        _close(turn)
    elif any(turn.actual(name) is None for name in standing.stress.keys() & state.settings.keys()):
        standing.unseen_s += max(gap, 0.0) + turn.seen.elapsed
    elif standing.is_whole or standing.stress.keys() <= state.settings.keys():
        standing.unseen_s += max(gap, 0.0)
        _settle_unseen(turn, leg)
        if standing.is_whole and was_whole:
            _book(turn, leg, standing.stress, turn.seen.elapsed)
            turn.ageing = turn.wants_safe  # otherwise the run is settling, and has no goal to wake for
        else:
            _leave_out(turn, turn.seen.elapsed)
    else:
        _leave_out(turn, standing.unseen_s + max(gap, 0.0) + turn.seen.elapsed)
        standing.unseen_s = 0.0


def _is_whole(turn: Turn) -> bool:
    """Return whether all the stress of the last step is still there."""
    levels, rig = turn.state.standing.stress, turn.spec.rig
    if not levels or not levels.keys() <= rig.stress.keys() or (PRESSURE in levels and not turn.has_air):
        return False
    readings = ((name, turn.actual(name)) for name in levels)
    return all(at is not None and abs(at - levels[name]) <= rig.stress[name].tolerance.si for name, at in readings)


def _book(turn: Turn, leg: Leg, stress: dict[str, float], seconds: float) -> None:
    if not seconds:
        return
    if stress != leg.stress:  # the next step has not begun, so it is not shortened
        turn.state.profile.leg_start += Age(0, seconds)
    timekeeping.age_units(turn, replace(leg, stress=stress, swing=None), seconds)


def _leave_out(turn: Turn, seconds: float) -> None:
    """Note time that is not counted, if it is spent waiting for a person. Settling is never counted in any test."""
    if turn.wants_safe or any(by_hand.is_awaited(turn, name) for name in turn.state.settings):
        turn.state.standing.left_out_s += seconds


def _settle_unseen(turn: Turn, leg: Leg) -> None:
    """Count a short time that nobody watched, and ask about a long one: anybody may have switched the stress off."""
    standing = turn.state.standing
    if standing.unseen_s > by_hand.TRUSTED_GAP_S and QUESTION not in turn.state.alarms.trips:
        standing.in_doubt, standing.in_doubt_s, standing.unseen_s = dict(standing.stress), standing.unseen_s, 0.0
        gap, stress = show_duration(standing.in_doubt_s), turn.spec.describe(standing.stress)
        answers = {"all": f"the units were at {stress} for all {gap}", "none": "count none of it"}
        answers[DURATION] = 'count as long as you know they were, such as "11 h"'
        turn.ask(QUESTION, f"For {gap}, nobody watched whether the units stood at {stress}.", "", answers)
    elif standing.unseen_s <= by_hand.TRUSTED_GAP_S:
        _book(turn, leg, standing.stress, standing.unseen_s if standing.is_whole else 0.0)
        standing.unseen_s = 0.0


def _close(turn: Turn) -> None:
    standing = turn.state.standing
    seconds, standing.left_out_s, standing.unseen_s = standing.left_out_s + standing.unseen_s, 0.0, 0.0
    if seconds > by_hand.TRUSTED_GAP_S:
        message = (
            f"For {show_duration(seconds)}, a stress that is set by hand was left on while the units were not seen at "
            "all the stresses of a step. That time is not counted as life."
        )
        turn.event("gap", message, left_on=seconds)


def settle(turn: Turn, leg: Leg, answer: str) -> str:
    """Carry out the answer about a time that nobody watched."""
    standing = turn.state.standing
    named = {"all": standing.in_doubt_s, "none": 0.0}
    seconds = named[answer] if answer in named else parse_quantity(answer, "time").si
    if not 0 <= seconds <= 1.01 * standing.in_doubt_s:  # the alarm shows it rounded
        raise InputError(f'"{answer}" is not within the gap, which was {show_duration(standing.in_doubt_s)}.')
    if turn.state.phase == "finishing":
        raise InputError("The run is ending, and the gap is left out.")
    _book(turn, leg, standing.in_doubt, seconds)
    message = f"{show_duration(seconds)} of the gap is counted as exposure." if seconds else "The gap is not counted."
    turn.event("gap", message, counted=seconds)
    return message

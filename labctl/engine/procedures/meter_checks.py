"""Checks a meter against what is known: a blank, with no station selected, and a reference leak."""

from __future__ import annotations

import math
from dataclasses import replace
from statistics import median

from labctl.criteria import bounds_for
from labctl.engine.state import Task
from labctl.engine.tasks import (
    characteristic,
    fail_attempt,
    finish,
    flow_limit,
    is_leakage,
    measure_tasks,
    shown_in,
    track_of,
    withhold,
)
from labctl.engine.turn import Turn

BLANK_SHARE = 0.1  # of the threshold


def judge_blank(turn: Turn, task: Task, value: float, *, over: bool) -> None:
    """Check a blank: a leak meter must read next to nothing, and no meter may repeat the suspect value."""
    stuck = over or (value == task.suspect and value != 0)
    if not is_leakage(turn, task.measure):
        if stuck:
            fail_attempt(turn, task, "the meter does not return to zero with no station selected")
        else:
            pass_blank(turn, task)
        return
    allowed, unit = _allowed_blank(turn, task), shown_in(turn, task.measure)
    shown = f"With no station selected, the {task.measure} reads {unit.show(value)}"
    if not stuck and abs(value) <= allowed:
        _record(turn, task, value, f"{shown}.", passed=True)
        track_of(turn).blanks[task.measure] = value
        pass_blank(turn, task)
        return
    cause = f"{shown}, as if the meter were stuck." if stuck else f"{shown}; {unit.show(allowed)} is allowed."
    _fail(turn, task, value, cause, over)


def _allowed_blank(turn: Turn, task: Task) -> float:
    """Return a share of the fixed limit, and of the units' own limits if they have such.

    Of those the median counts, so that one very tight unit does not stop the run. A unit that is past its own limit
    is believed only if the blank is small against that limit, or too small to have put it there.
    """
    fixed, name = flow_limit(turn, task.measure), characteristic(task)
    allowed = BLANK_SHARE * fixed.limit.si if fixed else math.inf
    if own := [bound.limit.si for unit in turn.on_test if (bound := flow_limit(turn, task.measure, unit))]:
        allowed = min(allowed, BLANK_SHARE * median(own))
    if task.suspect is not None:
        for bound in bounds_for(name, turn.spec.plan.thresholds, turn.state.units[task.units[0]].initial.get(name)):
            if bound.is_upper and 0 < bound.limit.si < task.suspect:
                allowed = min(allowed, max(BLANK_SHARE * bound.limit.si, (task.suspect - bound.limit.si) / 2))
    return allowed


def pass_blank(turn: Turn, task: Task) -> None:
    """Go on, and let the reading count that waited for this blank alone."""
    readings, waiting = track_of(turn).readings, (task.units[0], characteristic(task))
    if task.releases:
        place = max(n for n, reading in enumerate(readings) if (reading.unit, reading.characteristic) == waiting)
        readings[place] = replace(readings[place], quality=task.releases, note="")
    finish(turn)


def judge_reference(turn: Turn, task: Task, value: float, *, over: bool) -> None:
    """Check that the reference leak reads its stated value, which proves hoses, selector and meter."""
    reference = turn.spec.measures[task.measure].reference
    assert reference is not None
    shown = f"The reference leak of {reference.value} reads {reference.value.unit.show(value)}"
    if over or abs(value - reference.value.si) > reference.tolerance.si:
        cause = f"{shown}; it may be off by {reference.tolerance}."
        if task.closing:
            _fail_closing_check(turn, task, value, cause)
        else:
            _fail(turn, task, value, cause, over)
        return
    _record(turn, task, value, f"{shown}.", passed=True)
    track_of(turn).proven.append(task.measure)
    finish(turn)


def _fail_closing_check(turn: Turn, task: Task, value: float, cause: str) -> None:
    """Read all the units once more, since the path broke meanwhile. The second time, ask an operator."""
    inspection = track_of(turn)
    finish(turn)
    if task.measure in inspection.doubts:
        return
    _record(turn, task, value, cause, passed=False)
    withhold(turn, task.measure, cause)
    inspection.proven = [name for name in inspection.proven if name != task.measure]
    if not task.repeat:
        del inspection.doubts[task.measure]
        inspection.tasks[:0] = [replace(each, repeat=each.closing) for each in measure_tasks(turn, task.measure)]


def _fail(turn: Turn, task: Task, value: float, cause: str, over: bool) -> None:
    # A meter that is pinned or frozen gives no numbers that an operator could vouch for.
    meter = turn.spec.measures[task.measure].instrument or ""
    frozen = value != 0 and value == turn.state.meters.last_values.get(meter)
    if fail_attempt(turn, task, cause, ask=not (over or frozen)):
        _record(turn, task, value, cause, passed=False)


def _record(turn: Turn, task: Task, value: float, message: str, *, passed: bool) -> None:
    if turn.state.inspection is None:
        return  # monitoring may check its meter every few seconds, for a year
    check = "reference" if task.reference else "blank"
    number = turn.state.schedule.count + 1
    turn.event(
        "meter-check", message, None, measure=task.measure, check=check, value=value, passed=passed, inspection=number
    )

"""Measuring with a meter, which reads the selected station or times its stroke.

A result that would fail the unit, or that repeats the meter's last one to the digit, is not believed at once. The
meter is first tried on any reference leak and on nothing (a blank), and then the unit is measured again. With
`confirm = false` the blank alone decides.
"""

from __future__ import annotations

from dataclasses import replace

from labctl.engine.procedures import positions
from labctl.engine.procedures.meter_checks import judge_blank, judge_reference, pass_blank
from labctl.engine.procedures.meters import meter_of, start_meter
from labctl.engine.procedures.switches import arrived, opposite
from labctl.engine.safety_checks import clear_faults
from labctl.engine.state import Task
from labctl.engine.tasks import (
    NOT_ROUTED,
    can_blank,
    command_cycler,
    fail_attempt,
    finish,
    go_to_stage,
    is_past_threshold,
    keep,
    repeat_of,
    select,
    shown_in,
    track_of,
)
from labctl.engine.turn import Turn
from labctl.plan.lab import Measure
from labctl.quantities import FAIL, PASS, PASS_FAIL
from labctl.records import Quality
from labctl_drivers.roles import Measurement

_RESULT_TIMEOUT_S = 600.0  # for one result; a leak tester's own cycle may take minutes
_SCRIPT_POLL_S = 0.1
_SELECTED, _STARTED, _OVER, _MOVING = 1, 2, 3, 4


def step(turn: Turn, task: Task) -> None:
    measure = turn.spec.measures[task.measure]
    turn.wants_meters = True
    if not turn.seen.has_meters:
        task.stage = 0
        turn.wake_in(measure.wait.si)
    elif task.stage == 0:
        _select(turn, task, measure)
    elif task.stage == _MOVING:
        if positions.is_in_position(turn, task):
            _settle(turn, task, measure)
        else:
            positions.await_position(turn, task)
    elif task.stage in (positions.RAISING, positions.LOWERING):
        if positions.shift(turn, task):
            _settle(turn, task, measure)
    elif task.stage == _SELECTED:
        is_away = task.procedure == "stroke" and not _at_start(turn, task)
        wait = measure.wait.si
        if is_away and task.waited >= wait - 1e-6:  # its end switch may not show yet
            wait += turn.seen.cycler_lag
        if task.waited < wait - 1e-6:
            turn.wake_in(wait - task.waited)
        elif is_away:
            keep(turn, task, task.units[0], None, "missing", "the unit did not reach its starting position")
            finish(turn)
        elif positions.needs_position(task) and not positions.is_in_position(turn, task):
            positions.give_up(turn, task)
        else:
            _start(turn, task, measure)
    elif task.stage == _STARTED:
        _collect(turn, task, measure)
    else:
        _check_over(turn, task, measure)


def _station(turn: Turn, task: Task) -> int | None:
    if task.reference and (reference := turn.spec.measures[task.measure].reference):
        return reference.station
    return None if task.blank else turn.station(task.units[0])


def _at_start(turn: Turn, task: Task) -> bool:
    return task.blank or bool(arrived(turn, task.units, opposite(task.direction)))


def _select(turn: Turn, task: Task, measure: Measure) -> None:
    status = turn.seen.cycler
    if measure.is_direct and not (turn.spec.end_switches or turn.spec.rig.router):
        _start(turn, task, measure)  # nothing switches, so nothing has to settle
        return
    select(turn, _station(turn, task))
    # A change of selection retracts the unit.
    in_place = status and status.selected == _station(turn, task)
    if task.procedure == "stroke" and not task.blank:
        if _at_start(turn, task) and (task.direction == "extend" or in_place):
            _start(turn, task, measure)
            return
        command_cycler(turn, "stroke", opposite(task.direction))
    elif positions.needs_position(task):
        command_cycler(turn, "stroke", task.direction)
        go_to_stage(task, _MOVING)
        turn.wake_in(max(measure.wait.si / 2, turn.seen.cycler_lag))
        return
    elif in_place and status and not status.running and status.selected in status.extended:  # left by a reading
        command_cycler(turn, "stroke", "retract")
    _settle(turn, task, measure)


def _settle(turn: Turn, task: Task, measure: Measure) -> None:
    go_to_stage(task, _SELECTED)
    turn.wake_in(measure.wait.si)


def _start(turn: Turn, task: Task, measure: Measure) -> None:
    start_meter(turn, task.measure, task.units[0], task.direction)
    if task.procedure == "stroke" and not task.blank:
        command_cycler(turn, "stroke", task.direction)
    go_to_stage(task, _STARTED)
    task.head_start = None
    turn.wake_in(measure.wait.si / 2 if task.procedure == "stroke" else 0.0)


def _is_routed(turn: Turn, task: Task) -> bool:
    status, station = turn.seen.cycler, _station(turn, task)
    by_cycler = not (status and turn.spec.end_switches) or status.selected == station
    return by_cycler and (not turn.spec.rig.router or turn.seen.routed_to == station)


def _is_pass_fail(turn: Turn, task: Task) -> bool:
    return shown_in(turn, task.measure) == PASS_FAIL


def _collect(turn: Turn, task: Task, measure: Measure) -> None:
    result = turn.seen.result
    if task.head_start is None:  # the last poll started the timer, and ended only once the stroke had shown
        task.head_start = min(turn.seen.cycler_lag, max(turn.seen.elapsed - turn.seen.since_acted, 0.0))
    if task.blank and task.procedure == "stroke":
        # Nothing moved, so a working timer has nothing to report.
        if result and result.value is not None and (result.quality == "ok" or task.waited < result.value):
            fail_attempt(turn, task, "the timer gives a result with no stroke")
        else:
            pass_blank(turn, task)
    elif result is None and task.waited < _RESULT_TIMEOUT_S + (measure.timeout_s if measure.run else 0.0):
        turn.poll = (turn.spec.measurements[task.measure].of, task.direction)
        turn.wake_in(max(_SCRIPT_POLL_S if measure.run else measure.wait.si / 2, task.waited / 2))
    elif result is None or result.value is None or result.quality == "invalid":
        given_up = track_of(turn).given_up
        if result and measure.run and measure.no_answer == "fails" and task.tries and task.measure not in given_up:
            given_up.append(task.measure)  # like a fail, it is confirmed once: a unit that hangs is not kept waiting
        fail_attempt(turn, task, (result.note if result else "") or "the meter gave no result")
    elif not _is_routed(turn, task):
        fail_attempt(turn, task, NOT_ROUTED)
    elif positions.needs_position(task) and not positions.is_in_position(turn, task):
        positions.give_up(turn, task)
    elif _is_pass_fail(turn, task) and (result.quality != "ok" or result.value not in (PASS, FAIL)):
        fail_attempt(turn, task, f"the instrument gave {result.value:g}, which is neither pass nor fail")
    elif task.blank:
        judge_blank(turn, task, result.value, over=result.quality == "over")
    elif task.reference:
        judge_reference(turn, task, result.value, over=result.quality == "over")
    elif task.procedure == "stroke" and result.quality == "over":
        task.suspect, task.stage = result.value, _OVER
        _check_over(turn, task, measure)
    else:
        _accept(turn, task, measure, result)


def _check_over(turn: Turn, task: Task, measure: Measure) -> None:
    """Check against the cycler's end switch a stroke whose end the timer did not see."""
    assert task.suspect is not None
    shown_by = task.suspect + turn.seen.cycler_lag
    has_arrived = bool(arrived(turn, task.units, task.direction))
    if has_arrived and task.waited <= task.suspect:
        fail_attempt(turn, task, "the timer missed a stroke that the end switch saw")
    elif has_arrived:  # part of the timer's time went by before the cycler switched the valve
        _accept(turn, task, measure, Measurement(max(task.suspect - (task.head_start or 0.0), 0.0), "over"))
    elif task.waited < shown_by:
        turn.wake_in(min(measure.wait.si, shown_by - task.waited + 1e-3))
    else:
        _accept(turn, task, measure, Measurement(task.suspect, "over"))


def _accept(turn: Turn, task: Task, measure: Measure, result: Measurement) -> None:
    """Keep a result, and queue the checks that it needs before it counts."""
    assert result.value is not None
    unit, value = task.units[0], result.value
    meter = meter_of(turn, task.measure, unit)
    quality: Quality = "over" if result.quality == "over" else "ok"
    repeats = value != 0 and turn.state.meters.last_values.get(meter) == value
    is_number = not _is_pass_fail(turn, task)  # a pass or a fail repeats, and has no zero to return to
    # Two different strokes never take the same time to within a fraction of 0.1 ms.
    if repeats and task.procedure == "stroke" and not task.repeat and abs(round(value, 4) - value) > 1e-8:
        fail_attempt(turn, task, "the timer repeats its last result")
        return
    turn.state.meters.last_values[meter] = value
    clear_faults(turn, meter)
    fails = is_past_threshold(turn, task, unit, value, quality)
    blank = (fails or repeats) and is_number and can_blank(turn, task.measure)
    repeat = turn.spec.group.inspection.confirm if fails else blank
    if task.repeat or task.measure in track_of(turn).doubts or not (blank or repeat):
        keep(turn, task, unit, value, quality, result.note)
        finish(turn)
        return
    said = f": {result.note}" if measure.run and result.note else ""  # of an intermittent failure, this is all there is
    keep(turn, task, unit, value, "doubtful", f"not confirmed{said}")
    checks = []
    if fails and repeat and measure.reference:  # a leak behind the selector may have begun since it was last read
        checks.append(replace(repeat_of(task, [unit]), reference=True, opening=True))
    if blank:
        checks.append(replace(repeat_of(task, [unit]), blank=True, suspect=value, releases=None if repeat else quality))
    if repeat:
        checks.append(repeat_of(task, [unit]))
    finish(turn, *checks)

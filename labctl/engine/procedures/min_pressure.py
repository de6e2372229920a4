"""Minimum operating pressure, from the regulator and the cycler.

With the valves switched, the pressure climbs a ladder from near zero. A unit's reading is the first rung at which it
completes its stroke. All units are tested at once.
"""

from __future__ import annotations

import math

from labctl.criteria import bounds_for
from labctl.engine.procedures.switches import arrived, opposite
from labctl.engine.state import Task
from labctl.engine.tasks import (
    characteristic,
    command_cycler,
    fail_attempt,
    finish,
    go_to_stage,
    is_past_threshold,
    keep,
    repeat_of,
    select_on_cycler,
)
from labctl.engine.turn import Turn
from labctl.plan.lab import PRESSURE
from labctl.records import Quality

_RUNG_MARGIN_PA = 100.0  # a rung this far below a "<" threshold tells passing from failing
_RUNG_TIMEOUT_S = 120.0  # for the regulator to reach one rung
_PLACING, _LOWERING, _CLIMBING = 1, 2, 3


def _deciding_rungs(turn: Turn, task: Task) -> list[float]:
    name, thresholds = characteristic(task), turn.spec.plan.thresholds
    initials = {track.initial.get(name) for track in turn.state.units.values()}
    bounds = [bound for initial in initials for bound in bounds_for(name, thresholds, initial) if bound.is_upper]
    rungs = [bound.limit.si - (_RUNG_MARGIN_PA if bound.operator == "<" else 0.0) for bound in bounds]
    # A unit's own limit may lie beyond the search, where the pressure must not go.
    return [rung for rung in rungs if rung <= turn.spec.measures[task.measure].up_to.si]


def _ladder(turn: Turn, task: Task) -> list[float]:
    """Return the pressures to try: even steps, and a rung at each threshold, so that rounding fails no good unit."""
    measure, deciding = turn.spec.measures[task.measure], _deciding_rungs(turn, task)
    even = (measure.step.si * n for n in range(1, math.floor(measure.up_to.si / measure.step.si + 1e-9) + 1))
    kept = [rung for rung in even if all(abs(rung - other) > measure.step.si / 2 for other in deciding)]
    return sorted({*kept, *deciding, measure.up_to.si})


def probing_pressure(turn: Turn, task: Task) -> float | None:
    """Return the pressure that this task needs in place of the measuring pressure, if any."""
    return _ladder(turn, task)[task.rung] if task.procedure == "min-pressure" and task.stage >= _LOWERING else None


def step(turn: Turn, task: Task) -> None:
    # A stroke that ends within the wait must show before the next rung, or it would be put down to that one.
    wait = turn.spec.measures[task.measure].wait.si + turn.seen.cycler_lag
    if task.stage == 0:
        select_on_cycler(turn, None)
        command_cycler(turn, "stroke", opposite(task.direction))
        go_to_stage(task, _PLACING)
    elif task.stage == _PLACING:
        placed = arrived(turn, task.units, opposite(task.direction))
        if placed == task.units or task.waited >= 5 * wait:
            task.found = {unit: None for unit in task.units if unit not in placed}
            go_to_stage(task, _LOWERING)
    elif not _at_rung(turn, task):
        task.steady = False
        if task.waited > _RUNG_TIMEOUT_S:
            fail_attempt(turn, task, "the regulator did not reach the pressure asked for")
    elif task.stage == _LOWERING:
        command_cycler(turn, "stroke", task.direction)
        go_to_stage(task, _CLIMBING)
        task.steady = True
    else:
        _climb(turn, task, wait)
    turn.wake_in(wait - task.waited if task.waited < wait - 1e-6 else wait)


def _at_rung(turn: Turn, task: Task) -> bool:
    reading = turn.seen.stress[PRESSURE]
    band = turn.spec.measures[task.measure].step.si / 4
    return reading.actual is not None and abs(reading.actual - _ladder(turn, task)[task.rung]) <= band


def _climb(turn: Turn, task: Task, wait: float) -> None:
    ladder = _ladder(turn, task)
    if task.waited < wait - 1e-6:
        return
    for unit in arrived(turn, task.units, task.direction):
        task.found.setdefault(unit, ladder[task.rung])
    if all(unit in task.found for unit in task.units):
        _conclude(turn, task, ladder[-1])
    elif ladder[task.rung] in (*_deciding_rungs(turn, task), ladder[-1]) and not task.steady:
        # This rung can fail a unit, so it gets its whole wait with the pressure known to be there.
        task.steady, task.waited = True, 0.0
    elif task.rung + 1 < len(ladder):
        task.rung, task.steady, task.waited = task.rung + 1, False, 0.0
    else:
        _conclude(turn, task, ladder[-1])


def _conclude(turn: Turn, task: Task, top: float) -> None:
    doubted, confirm = [], turn.spec.group.inspection.confirm and not task.repeat
    for unit in task.units:
        value = task.found.get(unit, top)
        quality: Quality = "ok" if unit in task.found else "over"
        if value is None:
            keep(turn, task, unit, None, "missing", "the unit did not reach its starting position")
        elif confirm and is_past_threshold(turn, task, unit, value, quality):
            keep(turn, task, unit, value, "doubtful", "not confirmed")
            doubted.append(unit)
        else:
            keep(turn, task, unit, value, quality)
    if doubted:
        finish(turn, repeat_of(task, doubted))
    else:
        finish(turn)

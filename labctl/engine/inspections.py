"""An inspection: cycling stops, the measuring conditions are reached, and the tasks are worked off in order."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from labctl.criteria import thresholds_for
from labctl.engine import monitoring, power_cycles
from labctl.engine.exposure import close_stretch
from labctl.engine.procedures import PROCEDURES
from labctl.engine.procedures.min_pressure import probing_pressure
from labctl.engine.procedures.positions import LOWERING, NOT_IN_POSITION, RAISING, shifting_pressure
from labctl.engine.state import InspectionTrack, Task
from labctl.engine.targets import aim
from labctl.engine.tasks import (
    STALL_CYCLES,
    conditions_of,
    inspection_tasks,
    is_judged,
    keep,
    restart,
    track_of,
    update_task,
    verdict_of,
)
from labctl.engine.turn import Turn
from labctl.plan import Leg
from labctl.plan.lab import PRESSURE
from labctl.plan.measurements import unwritten_units
from labctl.records import Inspection, Stress


def units_for_the_record(turn: Turn) -> dict[str, Any]:
    """Return the data by which a run's first event notes the units of measure that the plan does not write."""
    symbols = unwritten_units(turn.spec.plan, turn.spec.rig, turn.spec.kinds)
    return {"shown_in": symbols} if symbols else {}


def begin(turn: Turn, reason: str) -> None:
    """Start an inspection. `reason` goes on record."""
    monitoring.before_inspection(turn)
    if turn.state.monitoring.is_calling and reason == "requested":
        reason = "monitor"
    turn.state.monitoring.is_calling = False
    turn.state.phase, turn.state.schedule.requested = "inspecting", False
    turn.state.inspection = InspectionTrack(reason, power_cycles.before_readings(turn, reason) + inspection_tasks(turn))


def conditions(turn: Turn, leg: Leg) -> Stress:
    """Return the stresses at which the current task measures."""
    tasks = track_of(turn).tasks
    if not tasks:
        return leg.stress | turn.spec.measuring_conditions
    probe = probing_pressure(turn, tasks[0]) or shifting_pressure(turn, tasks[0], leg)
    return leg.stress | conditions_of(turn, tasks[0]) | ({} if probe is None else {PRESSURE: probe})


def aim_at_conditions(turn: Turn, leg: Leg) -> None:
    aim(turn, conditions(turn, leg), probing=is_probing(turn))


def is_probing(turn: Turn) -> bool:
    tasks = turn.state.inspection.tasks if turn.state.inspection else []
    return bool(tasks) and _sets_pressure(turn, tasks[0])


def _sets_pressure(turn: Turn, task: Task) -> bool:
    """Return whether a task is moving the pressure, and watches by itself whether that has arrived."""
    return probing_pressure(turn, task) is not None or task.stage in (RAISING, LOWERING)


def drop_absent_units(turn: Turn) -> None:
    """Take out of the tasks each unit that is off the test, or that is known not to move."""
    track = track_of(turn)
    present = set(turn.on_test)
    if not turn.spec.plan.halt:
        present -= set(track.stopped)
    for task in track.tasks:
        task.units = [unit for unit in task.units if unit in present]
    track.tasks = [task for task in track.tasks if task.units]


def advance(turn: Turn, leg: Leg) -> None:
    """Take the current task one stage further, and start the next if that finishes it."""
    track, first = track_of(turn), True
    while True:
        drop_absent_units(turn)
        if not track.tasks or turn.by_hand:
            return
        task = track.tasks[0]
        if not _can_measure(turn, leg, task):
            restart(task)
            return
        if first:
            update_task(turn, task)
        if _is_current(turn, task) and not task.rest:
            PROCEDURES[task.procedure](turn, task)
        if _is_current(turn, task):
            if task.rest:
                turn.wants_meters = False
                turn.wake_in(task.rest)
            return
        first, turn.wants_meters = False, False


def _is_current(turn: Turn, task: Task) -> bool:
    return any(task is current for current in track_of(turn).tasks[:1])


def _can_measure(turn: Turn, leg: Leg, task: Task) -> bool:
    if turn.held or not turn.has_air or (turn.seen.cycler and turn.seen.cycler.running):
        return False
    aim_at_conditions(turn, leg)
    return not turn.in_transit and turn.settled(but=(PRESSURE,) if _sets_pressure(turn, task) else ())


def break_off(turn: Turn, leg: Leg) -> None:
    """End any inspection under way, keeping what it has read. The next one judges those readings with its own."""
    state = turn.state
    if state.inspection and state.inspection.readings:
        record(turn, leg, complete=False)
    if state.phase == "inspecting":
        state.inspection, state.phase = None, "running"
        turn.clear_alarm("values")


def _doubt_unproven(turn: Turn, closing: Task) -> None:
    """Doubt the good readings that lack their closing reference: a hose may have come off.

    A reading that fails its unit has had its own check.
    """
    readings, names = track_of(turn).readings, turn.spec.measurements[closing.measure].characteristics
    for place, reading in enumerate(readings):
        if reading.characteristic in names and reading.is_sound and verdict_of(turn, reading) is not False:
            readings[place] = replace(reading, quality="doubtful", note="the inspection was cut short")


def _record_unread(turn: Turn, task: Task) -> None:
    """Record what a task has not read as missing, so that half an inspection never counts as a good one."""
    if task.measure and not (task.repeat or task.opening):
        for unit in task.units:
            keep(turn, task, unit, None, "missing", "the inspection was cut short")
    if task.closing:
        _doubt_unproven(turn, task)


def record(turn: Turn, leg: Leg, *, complete: bool = True) -> InspectionTrack:
    """Turn the inspection's readings into facts, all in one commit."""
    state, track = turn.state, track_of(turn)
    close_stretch(turn)
    if not complete:
        for task in track.tasks:
            _record_unread(turn, task)
    state.inspection, state.schedule.last_age = None, state.age
    state.schedule.count += 1
    stress, halt = turn.spec.recorded_stress(leg), turn.spec.plan.halt
    phase = halt.phases[state.halt.phase].name if halt else ""
    turn.facts.append(Inspection(state.schedule.count, turn.seen.at, state.age, track.reason, stress, phase))
    turn.facts += track.readings
    turn.event("inspection", f"Inspection {state.schedule.count} ({track.reason}).", number=state.schedule.count)
    turn.clear_alarm("values")
    track.lagging = [unit for unit in turn.on_test if state.units[unit].lag >= STALL_CYCLES]
    if not halt:  # there, missed strokes fail the step, however often it is inspected
        for each in state.units.values():
            each.lag, each.stall_checked = 0, track.reason == "stall"
    state.meters.last_blanks |= track.blanks
    _report_unread(turn, track)
    return track


def _report_unread(turn: Turn, track: InspectionTrack) -> None:
    judged = [each for each in track.readings if thresholds_for(each.characteristic, turn.spec.plan.thresholds)]
    # A meter whose range ends below the threshold can never fail a unit.
    unsettled = [each for each in judged if each.quality == "over" and verdict_of(turn, each) is None]
    misplaced = [each for each in track.readings if each.note == NOT_IN_POSITION]
    names = dict.fromkeys(track.given_up + [each.characteristic for each in unsettled + misplaced])
    if not names:
        turn.clear_alarm("readings")
        return
    lost = [name for name in track.given_up if name not in turn.spec.measurements or is_judged(turn, name)]
    widens = lost or unsettled or any(each in judged for each in misplaced)
    parts = [f"No sound reading of {', '.join(names)} at inspection {turn.state.schedule.count}."]
    parts.append("Intervals widen." if widens else "It is only recorded, so no unit's life is affected.")
    if units := ", ".join(dict.fromkeys(turn.spec.units[each.unit].name for each in misplaced)):
        parts.append(f"The end switches did not confirm the position of {units}.")
    turn.raise_alarm("readings", " ".join([*parts, *(doubt.reason for doubt in track.doubts.values())]))

"""The list of measurements that make up an inspection, and what every procedure does with it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from labctl.criteria import Bound, bounds_for, reading_verdict
from labctl.engine.state import Doubt, InspectionTrack, Task
from labctl.engine.turn import Action, Turn, Verb
from labctl.plan.halt import Power
from labctl.plan.measurements import unit_of
from labctl.quantities import PLAIN_NUMBER, Unit
from labctl.records import Quality, Reading, Stress

STALL_CYCLES = 5  # a unit that has missed this many is checked for movement
NOT_ROUTED = "the meter was not routed to this station"
_MAX_TRIES = 6
_FIRST_RETRY_DELAY_S = 5.0  # doubling, so that a meter has about two and a half minutes to come back
POWER_OFF = "power-off"
_PROCEDURE_ORDER = (POWER_OFF, "function", "read", "stroke", "min-pressure", "manual")


def inspection_tasks(turn: Turn) -> list[Task]:
    """List the measurements of a whole inspection, in order."""
    tasks = [task for name in turn.spec.measures for task in measure_tasks(turn, name)]
    lagging = any(turn.state.units[unit].lag >= STALL_CYCLES for unit in turn.on_test)
    if turn.spec.end_switches and turn.spec.group.cycling and (lagging or turn.spec.plan.halt or not turn.state.begun):
        tasks.append(Task("function", units=turn.on_test))
    return in_work_order(turn, tasks)


def measure_tasks(turn: Turn, name: str) -> list[Task]:
    """List the measurements of one measure. A blank comes first, and a reference leak both first and last."""
    measure, units = turn.spec.measures[name], turn.on_test
    if measure.procedure == "stroke":
        return [Task("stroke", name, [unit], way) for unit in units for way in ("extend", "retract")]
    if measure.procedure == "min-pressure":
        return [Task("min-pressure", name, list(units), way) for way in ("extend", "retract")]
    if measure.procedure == "manual":
        each = [Task("manual", name, list(units), way, positioned=True) for way in measure.positions or ()]
        return each or [Task("manual", name, units)]
    tasks = []
    if is_leakage(turn, name) and can_blank(turn, name):
        tasks.append(Task("read", name, list(units), blank=True, opening=True))
    if measure.reference:
        tasks.append(Task("read", name, list(units), reference=True, opening=True))
    if measure.positions:
        tasks += [Task("read", name, [unit], way, positioned=True) for unit in units for way in measure.positions]
    else:
        tasks += [Task("read", name, [unit]) for unit in units]
    if measure.reference:
        tasks.append(Task("read", name, list(units), reference=True, opening=True, closing=True))
    return tasks


def power_of(turn: Turn) -> Power | None:
    """Return how the power is cycled, if the present phase of a HALT does that."""
    phase = turn.spec.plan.halt.phases[turn.state.halt.phase] if turn.spec.plan.halt else None
    return phase.power if phase and phase.power_cycles else None


def conditions_of(turn: Turn, task: Task) -> Stress:
    """Return the stresses that a task needs. The others stay where the profile has them."""
    own = turn.spec.measurements[task.measure].at if task.measure in turn.spec.measurements else {}
    conditions = turn.spec.measuring_conditions | {name: value.si for name, value in own.items()}
    halt, inspection = turn.spec.plan.halt, turn.state.inspection
    if halt and inspection and inspection.tickle_from is not None:
        phase = halt.phases[turn.state.halt.phase]
        conditions |= {phase.step: phase.tickle.si} if phase.step and phase.tickle else {}
    if task.procedure == POWER_OFF and (power := power_of(turn)):
        conditions[power.stress] = 0.0
    return conditions


def in_work_order(turn: Turn, tasks: Iterable[Task]) -> list[Task]:
    """Order tasks so that each set of conditions is reached once, and each climate too.

    The inspection's own conditions come first, and values by hand last, because the rig is off for those.
    """
    usual = turn.spec.measuring_conditions

    def place(task: Task) -> tuple[object, ...]:
        changed = sorted(conditions_of(turn, task).items() - usual.items())
        climate = [(name, value) for name, value in changed if turn.spec.rig.stress[name].is_climate]
        return task.procedure == "manual", climate, changed, _PROCEDURE_ORDER.index(task.procedure)

    return sorted(tasks, key=place)


def shown_in(turn: Turn, name: str) -> Unit:
    """Return the unit of measure of a measurement."""
    return unit_of(turn.spec.plan, turn.spec.measurements[name], turn.spec.kinds) or PLAIN_NUMBER


def is_judged(turn: Turn, name: str) -> bool:
    """Return whether a measurement has a threshold, and is not only recorded."""
    return bool(turn.spec.measurements[name].thresholds(turn.spec.plan))


def is_leakage(turn: Turn, name: str) -> bool:
    """Return whether a measurement is a flow with an upper limit, fixed or relative."""
    thresholds = turn.spec.measurements[name].thresholds(turn.spec.plan)
    is_limited = any(bound.is_upper and bound.limit.si > 0 for each in thresholds for bound in each.bounds(1.0))
    return is_limited and shown_in(turn, name).kind == "flow"


def flow_limit(turn: Turn, name: str, unit: int | None = None) -> Bound | None:
    """Return the tightest upper bound of a measurement of leakage: that of one unit, or else a fixed one."""
    if not is_leakage(turn, name):
        return None
    initial = {} if unit is None else turn.state.units[unit].initial
    names, thresholds = turn.spec.measurements[name].characteristics, turn.spec.plan.thresholds
    bounds = [bound for each in names for bound in bounds_for(each, thresholds, initial.get(each))]
    flows = [each for each in bounds if each.is_upper and each.limit.si > 0]
    return min(flows, key=lambda each: each.limit.si, default=None)


def can_blank(turn: Turn, name: str) -> bool:
    measure = turn.spec.measures[name]
    return measure.blank and not measure.is_direct and bool(turn.spec.end_switches or turn.spec.rig.router)


def track_of(turn: Turn) -> InspectionTrack:
    """Return the inspection that is under way, or else the round of monitoring."""
    track = turn.state.inspection or turn.state.monitoring.round
    assert track is not None
    return track


def measured_stress(turn: Turn) -> Stress:
    """Return what is read now of each stress that is on."""
    on = (name for name, track in turn.state.stress.items() if track.target is not None)
    return {name: actual for name in on if (actual := turn.actual(name)) is not None}


def characteristic(task: Task) -> str:
    has_direction = task.positioned or task.procedure in ("stroke", "min-pressure")
    return f"{task.measure}_{task.direction}" if has_direction else task.measure


def command_cycler(turn: Turn, verb: Verb, *arguments: object) -> None:
    if turn.spec.rig.cycler:
        turn.actions.append(Action(turn.spec.rig.cycler, verb, arguments))


def select_on_cycler(turn: Turn, station: int | None) -> None:
    if turn.seen.cycler and turn.spec.end_switches and turn.seen.cycler.selected != station:
        command_cycler(turn, "select", station)


def select(turn: Turn, station: int | None) -> None:
    """Route the meters to one station, or to none."""
    select_on_cycler(turn, station)
    if router := turn.spec.rig.router:
        turn.actions.append(Action(router, "select", (station,)))
        turn.state.meters.routed = station is not None


def go_to_stage(task: Task, stage: int) -> None:
    task.stage, task.waited = stage, 0.0


def restart(task: Task) -> None:
    """Put a task back to its first stage."""
    go_to_stage(task, 0)
    task.rung, task.steady, task.found = 0, False, {}


def update_task(turn: Turn, task: Task) -> None:
    """Add the time since the last decision to the task, and start it again after a fault."""
    seen, read = turn.seen, turn.spec.measurements.get(task.measure)
    task.waited += seen.since_acted
    task.rest = task.rest - seen.elapsed if task.rest > seen.elapsed + 1e-6 else 0.0
    meter = read and read.measure.meter(read.of, turn.station(task.units[0]))
    fault = meter and (seen.faults.get(meter) or seen.faults.get(turn.spec.rig.router or ""))
    if task.stage and fault:
        fail_attempt(turn, task, fault)
    elif not seen.acted:
        restart(task)


def repeat_of(task: Task, units: list[int]) -> Task:
    """Return a fresh task that confirms this one."""
    return Task(task.procedure, task.measure, list(units), task.direction, repeat=True, positioned=task.positioned)


def finish(turn: Turn, *next_tasks: Task) -> None:
    """Replace the current task with `next_tasks`."""
    track_of(turn).tasks[:1] = next_tasks


def verdict_of(turn: Turn, reading: Reading) -> bool | None:
    """Return whether a reading meets the thresholds, or None if it does not tell."""
    return reading_verdict(reading, turn.spec.plan.thresholds, turn.state.units[reading.unit].initial)


def is_past_threshold(turn: Turn, task: Task, unit: int, value: float, quality: Quality) -> bool:
    return verdict_of(turn, _reading(turn, task, unit, value, quality)) is False


def _reading(turn: Turn, task: Task, unit: int, value: float | None, quality: Quality, note: str = "") -> Reading:
    age = turn.state.units[unit].age
    return Reading(unit, turn.state.schedule.count + 1, turn.seen.at, age, characteristic(task), value, quality, note)


def keep(turn: Turn, task: Task, unit: int, value: float | None, quality: Quality, note: str = "") -> None:
    """Add a reading. One that counts supersedes the unit's earlier attempts."""
    readings, name = track_of(turn).readings, characteristic(task)
    doubt = track_of(turn).doubts.get(task.measure)
    if doubt and quality in ("ok", "over"):
        doubt.withheld[len(readings)] = quality
        quality, note = "doubtful", "the meter did not pass its check"
    tickle_from = track_of(turn).tickle_from
    if tickle_from is not None:
        note = note or "at the tickle level"
    elif track_of(turn).starts:
        note = note or f"after start {track_of(turn).starts}"
    if turn.spec.plan.halt or turn.state.inspection is None:
        track_of(turn).stress[len(readings)] = measured_stress(turn)
    if quality in ("ok", "over"):
        for n, earlier in enumerate(readings):
            if (earlier.unit, earlier.characteristic) == (unit, name) and n >= (tickle_from or 0):
                said = earlier.note.removeprefix("not confirmed") if earlier.note.startswith("not confirmed: ") else ""
                readings[n] = replace(earlier, quality="superseded", note=f"measured again{said}")
    readings.append(_reading(turn, task, unit, value, quality, note))


def withhold(turn: Turn, name: str, reason: str, *, ask: bool = True) -> None:
    """Let none of a measure's readings count, until it is measured again or an operator accepts them."""
    inspection, characteristics = track_of(turn), turn.spec.measures[name].characteristics(name)
    doubt = inspection.doubts[name] = Doubt(reason, ask and is_judged(turn, name))
    for place, reading in enumerate(inspection.readings):
        if reading.characteristic in characteristics and reading.is_sound:
            doubt.withheld[place] = reading.quality
            inspection.readings[place] = replace(reading, quality="doubtful", note="the measuring path is in doubt")


def fail_attempt(turn: Turn, task: Task, cause: str, *, ask: bool = False) -> bool:
    """Note that the rig could not measure. Try again after a rest; in the end, record a missing reading.

    With `ask`, a failed opening check becomes a question for an operator. Return whether this was the last try.
    """
    track = track_of(turn)
    task.tries += 1
    is_path = cause == NOT_ROUTED or turn.spec.rig.router in turn.seen.faults
    if (task.blank or task.reference or is_path) and task.measure not in track.upset:
        track.upset.append(task.measure)
    restart(task)
    if task.tries < _MAX_TRIES and task.measure not in track.given_up:
        task.rest = _FIRST_RETRY_DELAY_S * 2 ** (task.tries - 1)
        return False
    if task.measure not in track.given_up:
        track.given_up.append(task.measure)
    if task.closing and task.measure not in track.doubts:
        withhold(turn, task.measure, f"The reference leak could not be read after the units: {cause}", ask=ask)
    elif task.opening:
        track.doubts.setdefault(task.measure, Doubt(cause, ask and is_judged(turn, task.measure)))
    else:
        for unit in task.units:
            keep(turn, task, unit, None, "missing", cause)
        if task.blank and not task.releases:
            finish(turn)  # and with it the repeat, which would prove nothing
    finish(turn)
    return True

"""The effects of operators' commands on a run. Each is answered in the commit that carries it out."""

from __future__ import annotations

from collections.abc import Callable

from labctl.commands.alarms import Acknowledge
from labctl.commands.runs import Change
from labctl.commands.units import Reinstate
from labctl.engine import (
    by_hand,
    failures,
    halt_limits,
    handling,
    questions,
    remounting,
    schedule,
    sharing,
    steering,
    timekeeping,
)
from labctl.engine.inspections import drop_absent_units
from labctl.engine.program import Program, end_run
from labctl.engine.tasks import characteristic, keep, track_of
from labctl.engine.turn import Turn
from labctl.engine.unit_outcomes import count_failures, put_back, take_off
from labctl.errors import InputError
from labctl.quantities import parse_quantity
from labctl.records import Answer, Command, Quality

_REMEMBERED_ANSWERS = 50  # answers that may not have reached the database yet
_SAFE_STATE_TIMEOUT_S = 10.0


def apply_commands(turn: Turn, program: Program) -> None:
    """Carry out or refuse each command that waits, and add its answer to the turn's facts."""
    state = turn.state
    for command in turn.seen.commands:
        if command.id in state.operator.answered or (command.kind in NEED_HISTORY and turn.seen.history is None):
            continue
        if command.kind == "mounted" and _is_confirming_safe_state(turn):
            return  # it is answered in a moment, and later commands after it
        try:
            done, message = True, _carry_out(turn, program, command)
        except InputError as refusal:
            done, message = False, str(refusal)
        turn.facts.append(Answer(command.id, turn.seen.at, done, message))
        state.operator.answered = [*state.operator.answered, command.id][-_REMEMBERED_ANSWERS:]


def _carry_out(turn: Turn, program: Program, command: Command) -> str:
    """Return the answer to a command. Raise InputError, with nothing changed, to refuse it."""
    if command.kind == "acknowledge":
        return _acknowledge(turn, program, command)
    if command.kind not in (*_EFFECTS, *_REMOUNTINGS):
        raise InputError(f"“{command.kind}” is not a command for a rig.")
    if turn.state.phase == "finishing" and command.kind not in ("abort", "adjusted"):
        raise InputError("The run is ending.")
    if command.kind in _REMOUNTINGS:
        done = _REMOUNTINGS[command.kind](turn, program, command)
        then = remounting.call_for_units(turn.state.remounting.rig or turn.spec.group.rig)
        return " ".join(filter(None, [done, by_hand.reminder(turn), then]))
    return f"{_EFFECTS[command.kind](turn, command)} {by_hand.reminder(turn)}".rstrip()


def _by(command: Command) -> str:
    """Return "by NAME: REASON", for the text of an event."""
    return f"by {command.who}" + (f": {command.why}" if command.why else "")


def _is_confirming_safe_state(turn: Turn) -> bool:
    """Return whether the rig will be ready for its units as soon as its instruments confirm the safe state."""
    state = turn.state
    if not turn.awaits_mounting or turn.ready_for_person or handling.is_under_way(turn):
        return False
    return not (turn.seen.faults or state.alarms.trips) and (state.safety.unconfirmed_s or 0.0) < _SAFE_STATE_TIMEOUT_S


def _obstacle(turn: Turn) -> str:
    """Return why the rig could not start now, or "". It would start later by itself, when nobody expects it."""
    silent = [f"{name}: {fault}" for name, fault in turn.seen.faults.items() if name in turn.spec.rig.owned]
    blind = [
        f"The {name} has no reading."
        for name in turn.spec.planned_stresses
        if name in turn.seen.stress and turn.actual(name) is None
    ]
    return " ".join([*silent, *blind, *turn.seen.interlocks.values()])


def _require_no_obstacle(turn: Turn) -> None:
    if obstacle := _obstacle(turn):
        raise InputError(f"The rig cannot start now, and stays as it is. Try again once this is mended. {obstacle}")


def _vent(turn: Turn, command: Command) -> str:
    state = turn.state
    if turn.awaits_mounting:
        raise InputError("The run waits for its units, so the rig stays vented until they are confirmed as mounted.")
    if state.operator.vented:
        return "The run was told to vent already."
    state.operator.paused = state.operator.vented = True
    state.handling.announced = False
    turn.event("hold", f"Vented {_by(command)}")
    warning = handling.temperature_warning(turn)
    return f"Venting. Wait until the status says “vented”. The rig stays so until it is resumed. {warning}".strip()


def _pause(turn: Turn, command: Command) -> str:
    if turn.state.operator.paused:
        return "The run was paused already."
    turn.state.operator.paused = True
    turn.event("hold", f"Paused {_by(command)}")
    return "Paused. The stress stays on and is watched." if turn.spec.group.cycling else "Paused. The rig goes safe."


def _resume(turn: Turn, command: Command) -> str:
    state = turn.state
    trips = " ".join(state.alarms.trips.values())
    tripped = f"It is tripped, and needs an acknowledgement: {trips}" if trips else ""
    if not (state.operator.paused or state.operator.awaits_resume):
        raise InputError(f"The run is not paused. {tripped}".strip())
    if turn.wants_safe and not state.alarms.trips and not turn.by_hand and not turn.awaits_mounting:
        _require_no_obstacle(turn)
    state.operator.paused = state.operator.awaits_resume = state.operator.vented = False
    count_failures(turn)  # a failure may have been corrected during the pause
    turn.clear_alarm("restart")
    turn.clear_alarm("held-safe")
    turn.event("release", f"Resumed {_by(command)}")
    return f"Resumed. {tripped}".strip()


def _abort(turn: Turn, command: Command) -> str:
    if turn.state.phase == "finishing" and handling.is_under_way(turn):
        turn.state.handling.done = True
        return f"The run ends without waiting for the chamber. {handling.temperature_warning(turn)}".strip()
    if turn.state.phase == "finishing":
        if turn.state.safety.confirmed or not turn.state.safety.unconfirmed_s:
            raise InputError("The run is ending.")
        turn.state.ending.forced = True
        turn.raise_alarm("unsafe", f"The run was ended {_by(command)}, with the rig not confirmed safe.")
        return "The run ends, and nothing more is sent to the rig. It is NOT confirmed safe: check it in person."
    end_run(turn, f"aborted {_by(command)}", "aborted")
    return "Aborting. The rig goes safe."


def _inspect(turn: Turn, command: Command) -> str:
    if turn.state.phase == "inspecting":
        raise InputError("An inspection is under way.")
    if turn.state.phase != "running":
        raise InputError("The run has not begun.")
    turn.state.schedule.requested = True
    if turn.state.cycle.step is not None:
        return f"The units will be inspected when cycle {turn.state.age.cycles + 1:,} is complete."
    return "The units will be inspected " + ("when the run goes on." if turn.held else "now.")


def _mounted(turn: Turn, command: Command) -> str:
    if not turn.awaits_mounting:
        raise InputError("The run is not waiting for units.")
    if turn.state.alarms.trips:
        raise InputError(
            f"The run is tripped, and needs an acknowledgement first: {' '.join(turn.state.alarms.trips.values())}"
        )
    _require_no_obstacle(turn)
    if not turn.ready_for_person:
        waiting = handling.temperature_warning(turn) or "The status shows what it waits for."
        raise InputError(f"The rig is not ready for units yet. {waiting}")
    turn.state.mounting.confirmed = True
    turn.event("release", f"Mounting confirmed {_by(command)}")
    if others := sharing.still_mounting(turn):
        return f"Keep clear of the rig. It starts by itself as soon as no units are awaited on {', '.join(others)}."
    return "The run starts."


def _take_off(turn: Turn, command: Command) -> str:
    if command.unit is None or command.unit not in turn.on_test:
        raise InputError("That unit is not on test.")
    if command.kind == "fail" and turn.spec.plan.halt and turn.state.begun and not failures.numbers(turn, command.unit):
        failures.note(turn, command.unit, failures.NO_MOVEMENT, "inspection", text=f"marked as failed {_by(command)}")
    halt_limits.note_taken_off(turn, command.unit, failed=command.kind == "fail")
    take_off(turn, command.unit, "failed" if command.kind == "fail" else "suspended", command.why)
    count_failures(turn)
    message = f"{turn.spec.units[command.unit].name} is off the test, and its station is isolated."
    if turn.by_hand:
        drop_absent_units(turn)
        if not turn.by_hand and turn.on_test:  # the wait is over, but nobody has said that the rack is clear
            turn.state.operator.paused = turn.state.operator.vented = True
            message += " No more values are awaited. The rig stays vented until it is resumed."
    return message


def _reinstate(turn: Turn, command: Command) -> str:
    unit, state = command.unit, turn.state
    if turn.spec.plan.halt:
        raise InputError("A unit cannot go back into a HALT, because it would have missed steps.")
    if unit is None or unit not in state.units or state.units[unit].on_test:
        raise InputError("That unit has not been taken off the test.")
    if turn.spec.rig.cycler and (turn.seen.cycler is None or "count" in state.alarms.trips):
        raise InputError("The cycler's count cannot be read now. Try again once it can.")
    if state.phase == "moving":
        raise InputError(f"The run is being moved. Put the unit back once it waits on {state.remounting.rig}.")
    remounting.check_station_is_free(turn, turn.station(unit))
    put_back(turn, unit, Reinstate.from_record(command).why)
    count_failures(turn)
    name, station = turn.spec.units[unit].name, turn.station(unit)
    turn.event("unit-reinstated", f"{name} was put back on the test {_by(command)}", unit)
    if question := timekeeping.ask_about_absence(turn, unit):
        return f"{name} is on the test again. {question}"
    when = "when the run goes on" if turn.wants_safe else "now"
    return f"{name} is on the test again. Station {station} gets its stress {when}."


def _acknowledge(turn: Turn, program: Program, command: Command) -> str:
    given = Acknowledge.from_record(command)
    state, key, answer = turn.state, given.key or "", given.answer
    if answer and key not in state.alarms.questions:
        raise InputError("That alarm asks no question. Acknowledge it with no answer.")
    if key not in state.alarms.trips:
        return "Acknowledged."
    if not answer and key in turn.causes and key != "interlock":
        raise InputError(f"The cause is still there, so the rig stays safe. {state.alarms.trips[key]}")
    if not answer and key.partition(":")[0] in ("restored", "absent"):
        raise InputError(f"This needs an answer. {state.alarms.trips[key]}")
    if len(state.alarms.trips) == 1 and not (turn.attended or state.operator.awaits_resume):
        _require_no_obstacle(turn)
    effect = ""
    if answer:
        effect = questions.carry_out(turn, program, key, answer)
        turn.event("answered", f"{effect} Answered “{answer}” {_by(command)}", None, key=key, answer=answer)
    else:
        questions.check_again(turn, key)
    del state.alarms.trips[key]
    state.alarms.questions.pop(key, None)
    turn.clear_alarm(key)
    turn.event("release", f"Trip acknowledged {_by(command)}")
    turn.wake_in(0.0)
    if state.alarms.trips:
        then = f"Still tripped: {' '.join(state.alarms.trips.values())}"
    else:
        then = "The run is still held." if turn.held else "The run goes on."
    return " ".join(filter(None, ["Acknowledged.", effect, then]))


def _change(turn: Turn, command: Command) -> str:
    state, change = turn.state, Change.from_record(command)
    change.check_against(turn.spec.plan, turn.spec.group.name, len(turn.spec.units))
    changes = []
    if change.stop_failures:
        state.overrides.stop_failures = change.stop_failures
        changes.append(f"stop at {change.stop_failures} failures")
    if change.stop_at:
        state.overrides.stop_at = parse_quantity(change.stop_at).text
        changes.append(f"stop at {state.overrides.stop_at}")
    if change.every:
        changes.append(schedule.change_interval(turn, parse_quantity(change.every)))
    count_failures(turn)
    turn.event("changed", f"Changed to {', '.join(changes)} {_by(command)}", None, **change.arguments)
    return f"From now on: {', '.join(changes)}."


def _values(turn: Turn, command: Command) -> str:
    if not turn.by_hand:
        raise InputError("The run is not waiting for values.")
    tasks = {characteristic(task): task for task in track_of(turn).tasks}
    entries = command.arguments.get("values") or []
    wanted = {(unit, name) for name, task in tasks.items() for unit in task.units}
    given = [(entry.get("unit"), entry.get("characteristic")) for entry in entries]
    if not given or len(set(given)) < len(given) or not wanted.issuperset(given):
        raise InputError("Some of these values are not awaited, or are given twice. None was taken.")
    for entry in entries:
        task, value = tasks[entry["characteristic"]], entry.get("value")
        quality: Quality = "over" if entry.get("over") else "ok"
        if value is None:
            quality = "missing"
        keep(turn, task, entry["unit"], value, quality, f"entered by {command.who}")
        task.units.remove(entry["unit"])
    track_of(turn).tasks = [task for task in track_of(turn).tasks if task.units]
    left = len(wanted) - len(given)
    if left:
        return f"Taken. {left} more awaited."
    if turn.on_test and not turn.state.alarms.trips and (obstacle := _obstacle(turn)):
        turn.state.operator.paused = turn.state.operator.vented = True
        return f"Taken. The rig cannot start now, and stays vented until it is resumed. {obstacle}"
    if turn.held:
        return "Taken. The run is still held."
    if turn.spec.rig.by_hand:
        return "Taken. The run goes on, and asks for each stress that you must set."
    return f"Taken. The run goes on: the rig {'gets air and starts' if turn.spec.rig.cycler else 'applies its stress'}."


# These effects judge units, so they wait for a poll that has read the units' history from the store.
NEED_HISTORY = ("suspend", "fail", "change", "reinstate", "resume", *steering.EFFECTS)
_REMOUNTINGS = {"move": remounting.move, "add": remounting.add}
_EFFECTS: dict[str, Callable[[Turn, Command], str]] = {
    "pause": _pause,
    "resume": _resume,
    "abort": _abort,
    "inspect": _inspect,
    "mounted": _mounted,
    "suspend": _take_off,
    "fail": _take_off,
    "reinstate": _reinstate,
    "vent": _vent,
    "change": _change,
    "values": _values,
    "adjusted": by_hand.confirm,
    **dict.fromkeys(steering.EFFECTS, steering.carry_out),
}

"""The effects of the commands that steer a HALT. Each raises InputError, with nothing changed, to refuse."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from labctl.commands.steering import Increment
from labctl.engine import failures, halt_repair, handling, monitoring
from labctl.engine import halt_course as course
from labctl.engine.halt import HaltTest
from labctl.engine.tasks import STALL_CYCLES
from labctl.engine.turn import Turn
from labctl.errors import InputError
from labctl.plan.halt_steps import levels_after
from labctl.plan.ranges import ANY
from labctl.quantities import parse_quantity
from labctl.records import Command


def carry_out(turn: Turn, command: Command) -> str:
    """Return the answer to one of `EFFECTS`. The history must be loaded."""
    if not turn.spec.plan.halt:
        raise InputError("Only a HALT can be steered.")
    if not turn.state.begun:
        raise InputError("No step has begun yet.")
    turn.wake_in(0.0)
    return EFFECTS[command.kind](turn, command)


def _by(command: Command) -> str:
    return f"by {command.who}" + (f": {command.why.rstrip('.')}" if command.why else "")


def _log(turn: Turn, command: Command, what: str, **data: Any) -> None:
    data |= {"how": command.kind, "phase": course.phase_of(turn).name, "level": course.level(turn)}
    turn.event("steered", f"{what} {_by(command)}.", **data)


def _this_step(turn: Turn) -> str:
    return f"Step {turn.state.halt.step + 1} ({course.show(turn, course.level(turn))})"


def _require_open_step(turn: Turn) -> None:
    track = turn.state.halt
    if track.in_repair:
        raise InputError("The run waits for a repair. Resume it first.")
    if track.back:
        raise InputError("The rig has stepped back, to see whether the units recover. Try again at the next step.")
    if track.ending or track.step in track.skipped:
        raise InputError("This step is being ended already.")


def _require_stepped(turn: Turn) -> str:
    if (stress := course.phase_of(turn).step) is None:
        raise InputError("This phase only counts transitions, so it has no levels. To leave it, use `end-phase`.")
    return stress


def _require_no_failure(turn: Turn) -> None:
    if any(failures.numbers(turn, unit) for unit in turn.on_test):
        raise InputError("A unit has failed in this step, so the rig must step back to see whether it recovers.")


def _hold(turn: Turn, command: Command) -> str:
    _require_open_step(turn)
    _require_no_failure(turn)
    if turn.state.halt.held:
        return "The step was held already."
    turn.state.halt.held = True
    _log(turn, command, f"{_this_step(turn)} is held")
    return f"{_this_step(turn)} is held, with its stress on, until it is released or a unit fails."


def _release(turn: Turn, command: Command) -> str:
    if not turn.state.halt.held:
        raise InputError("The step is not held.")
    turn.state.halt.held = False
    _log(turn, command, f"{_this_step(turn)} is released")
    return f"{_this_step(turn)} is released, and ends once it has had its planned length."


def _repeat(turn: Turn, command: Command) -> str:
    _require_open_step(turn)
    if course.phase_of(turn).until == "operating limit":
        _require_no_failure(turn)
    course.add_step(turn, course.level(turn))
    _log(turn, command, f"{_this_step(turn)} is to be repeated, as asked")
    return f"{_this_step(turn)} will be run once more."


def _cut_short(turn: Turn) -> str:
    """Leave the current step. If anything has gone wrong in it, that is judged first."""
    track = turn.state.halt
    track.skipped.append(track.step)
    track.held = False
    monitoring.end_round(turn)
    has_missed_strokes = any(turn.state.units[unit].lag >= STALL_CYCLES for unit in turn.on_test)
    if turn.state.inspection or turn.state.monitoring.sightings or has_missed_strokes:
        return "The units are inspected first."
    program = HaltTest(course.halt_of(turn))
    program.go_on(turn)
    if turn.state.halt.in_repair:
        return f"The rig goes safe, and waits {halt_repair.describe(turn)}."
    return "The run ends." if turn.state.phase == "finishing" else f"Next is {program.label(turn)}."


def _skip(turn: Turn, command: Command) -> str:
    _require_open_step(turn)
    _require_stepped(turn)
    if turn.state.inspection:
        raise InputError("The step is being inspected. Try again once that is over.")
    done = f"{_this_step(turn)} is skipped"
    _log(turn, command, done)
    return f"{done}, and does not count as passed. {_cut_short(turn)}"


def _end_phase(turn: Turn, command: Command) -> str:
    track, inspection = turn.state.halt, turn.state.inspection
    if track.ending:
        raise InputError("This phase is being ended already.")
    done = f"The phase “{course.phase_of(turn).name}” is ended"
    _log(turn, command, done)
    track.ending, track.held = f"it was ended {_by(command)}", False
    if track.in_repair:
        return f"{done} when the run is resumed."
    if track.back or track.step in track.skipped or (inspection and inspection.reason == "step"):
        return f"{done} as soon as this step is judged."
    return f"{done}. {_this_step(turn)} does not count as passed. {_cut_short(turn)}"


def _increment(turn: Turn, command: Command) -> str:
    track, stress = turn.state.halt, _require_stepped(turn)
    size = parse_quantity(Increment.from_record(command).size, turn.spec.rig.display_unit(stress).kind, difference=True)
    if size.si < 0 < course.direction(turn):
        raise InputError(f'The {stress} rises in this phase, so the increment cannot be "{size}".')
    known, increment = course.levels(turn), abs(size.si) * course.direction(turn)
    reached = course.harshest(turn, known[: track.step + 1])
    if course.show(turn, reached + increment) == course.show(turn, reached):
        raise InputError(f"A step of {size} is too small to change the {stress}. To stay here, use `hold` or `repeat`.")
    limits = turn.state.profile.ranges.get(stress, ANY)
    ahead = levels_after(course.phase_of(turn), reached, increment, track.found, limits)
    if not ahead:
        raise InputError(
            f"A step of {size} from {course.show(turn, reached)} would pass the end of the phase, or the rig's limit."
        )
    again = [at for at in known[track.step + 1 :] if not course.is_milder(turn, reached, at)]
    track.levels = [*known[: track.step + 1], *again, *ahead]
    _log(turn, command, f"The increment is changed to {size}", increment=increment)
    first, last = course.show(turn, ahead[0]), course.show(turn, ahead[-1])
    return f"The increment is now {size}. The next new level is {first}, and the last is {last}."


def _repaired(turn: Turn, command: Command) -> str:
    unit = command.unit
    if not (turn.state.halt.in_repair and turn.state.operator.vented):
        raise InputError("The run is not waiting for a repair.")
    if unit is None or unit not in turn.on_test:
        raise InputError("That unit is not on test.")
    if not turn.ready_for_person:
        raise InputError(f"The rig is not ready to be worked on yet. {handling.temperature_warning(turn)}".strip())
    name, numbers = turn.spec.units[unit].name, failures.numbers(turn, unit)
    if turn.state.halt.repaired_at.get(unit) == turn.state.halt.step + 1:
        raise InputError(f"The repair of {name} is on record already. To add to it, use `labctl action`.")
    halt_repair.note_repair(turn, unit)
    data = {"what": "repair", "text": command.why, "who": command.who, "failure": numbers[0] if numbers else None}
    turn.event("finding", f"{name} was repaired {_by(command)}.", unit, **data)
    return f"The repair of {name} is on record. The rig stays vented until it is resumed."


EFFECTS: dict[str, Callable[[Turn, Command], str]] = {
    "hold": _hold,
    "release": _release,
    "repeat": _repeat,
    "skip": _skip,
    "increment": _increment,
    "end-phase": _end_phase,
    "repaired": _repaired,
}

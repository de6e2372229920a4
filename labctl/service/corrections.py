"""The effects of commands that change a unit's record. They need no rig, and so take effect at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from labctl.commands.consequences import Consequence
from labctl.commands.model import OperatorCommand
from labctl.commands.readings import Correct, Void
from labctl.commands.slips import doubt
from labctl.commands.target import Target
from labctl.commands.units import Fail, Mode, Suspend
from labctl.commands.values import read_value, yardstick
from labctl.criteria import Rule, derive_outcome
from labctl.criteria.outcome import standing_marks
from labctl.errors import InputError
from labctl.presentation.facts import show_age, show_outcome, show_reading
from labctl.records import Age, Event, Mark, Outcome, Reading


def last_age(readings: Sequence[Reading], marks: Sequence[Mark]) -> Age:
    """Return the greatest age at which anything is on record of a unit."""
    ages = [reading.age for reading in readings] + [mark.age for mark in marks]
    return max(ages, key=lambda age: (age.cycles, age.seconds), default=Age())


@dataclass
class Correction:
    """What a command adds to a unit's record, and the outcome before and after it."""

    before: Outcome
    after: Outcome
    voids: list[int] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    sentences: list[str] = field(default_factory=list)  # of the command's answer
    consequences: list[Consequence] = field(default_factory=list)  # what the operator may not have meant


def work_out(command: OperatorCommand, target: Target, at: float) -> Correction:
    """Return the correction that a command makes at a UTC time. Nothing is stored."""
    store, unit, plan = target.store, target.unit, target.plan
    with store.snapshot():
        readings, marks = store.readings(unit=unit.id), store.marks(unit=unit.id)
        before = store.outcomes(unit.run)[unit.id]
    correction = Correction(before, before, _late_readings(before, readings, marks, plan.rule))
    if correction.voids:
        correction.sentences.append("The readings of the inspection during which the unit was taken off are now void.")
    age = last_age(readings, marks)
    match command:
        case Correct():
            _replace_reading(correction, command, target, readings)
        case Void():
            correction.voids = list(dict.fromkeys([*correction.voids, command.reading]))
        case Mode():
            if before.state == "running":
                raise InputError(f"{unit.name} is still on test; mark it failed first")
            correction.marks.append(Mark(unit.id, at, "mode", age, command.mode, command.in_use))
        case Fail():
            if before.state == "failed":
                raise InputError(f"{unit.name} has already failed")
            correction.marks.append(Mark(unit.id, at, "failed", age, command.why))
        case Suspend():
            if before.state == "suspended":
                raise InputError(f"{unit.name} has already been suspended")
            correction.marks.append(Mark(unit.id, at, "suspended", age, command.why))
        case _:
            raise NotImplementedError(f"{command.kind} is a correction, but has no case here")

    kept = [replace(reading, void=True) if reading.id in correction.voids else reading for reading in readings]
    readings, marks = kept + correction.readings, marks + correction.marks
    after = correction.after = derive_outcome(unit.id, readings, marks, plan.rule)
    outcome = f"{unit.name}: {show_outcome(after, plan.life_kind)}"
    advice = _advice(correction, target, readings, marks) if command.subject == "reading" else ""
    correction.sentences.append(f"{outcome}. {advice}" if advice else outcome)
    if after.state != before.state and after.state in ("failed", "suspended"):
        correction.events.append(Event(at, f"unit-{after.state}", f"{outcome}; corrected by {command.who}", unit.id))
    if after.state == "failed" and before.state != "failed" and not isinstance(command, Fail):
        text = f"{unit.name} will count as a failure."
        if isinstance(command, Mode):
            text += " Until now its mode was marked as one that does not occur in normal use, and this drops that mark."
        correction.consequences.append(Consequence(text))
    return correction


def _late_readings(stored: Outcome, readings: Sequence[Reading], marks: Sequence[Mark], rule: Rule) -> list[int]:
    """Return the ids of readings that were stored after the unit's outcome, and would move its last good age.

    Release 0.2.0 let them count when an operator had taken the unit off in the middle of an inspection.
    """
    if not readings or derive_outcome(stored.unit, readings, marks, rule).last_good == stored.last_good:
        return []
    last = readings[-1].inspection
    earlier = [reading for reading in readings if reading.inspection != last]
    if not marks or derive_outcome(stored.unit, earlier, marks, rule).last_good != stored.last_good:
        return []
    return [reading.id for reading in readings if reading.id and reading.inspection == last and reading.is_sound]


def _replace_reading(correction: Correction, command: Correct, target: Target, readings: Sequence[Reading]) -> None:
    """Add the right value to the correction, and void the wrong one."""
    plan, atmosphere, id = target.plan, target.campaign.atmosphere, command.reading
    old = next(reading for reading in readings if reading.id == id)
    name = old.characteristic
    sound = [reading for reading in readings if reading.characteristic == name and reading.is_sound]
    for other in sound:
        if other.inspection == old.inspection and other.id != id:
            raise InputError(f"reading {id} no longer counts; reading {other.id} took its place, so correct that one")
    if old.quality == "superseded":
        raise InputError(f"reading {id} does not count ({old.note}), so there is nothing to correct")
    if plan.display_unit(name) is None:
        raise InputError(f"the plan has no threshold for {name}, so its readings decide nothing")
    limit = yardstick(plan, name)
    try:
        value, over = read_value(command.value, limit, atmosphere)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    if value is None:
        raise InputError(f"give the right value; to have none, void reading {id}")
    note = f"entered by {command.who} in place of reading {id}"
    new = replace(old, value=value, quality="over" if over else "ok", note=note, id=None, void=False)
    was, now = show_reading(old, plan, atmosphere) or "no value", show_reading(new, plan, atmosphere)
    if old.is_sound and (old.value, old.quality) == (new.value, new.quality):
        raise InputError(f"reading {id} is {was} already")
    earlier = [reading.value for reading in sound if reading.inspection < old.inspection]
    if not over and (reason := doubt(value, limit, earlier[-1] if earlier else None, [], atmosphere)):
        correction.consequences.append(Consequence(f"{now} {reason}. Check the unit and the decimal point."))
    correction.readings.append(new)
    if not old.void and id not in correction.voids:
        correction.voids.append(id)
    age = show_age(old.age, plan.life_kind)
    correction.sentences.append(f"The {name} at {age} (reading {id}) is corrected from {was} to {now}.")


def _advice(correction: Correction, target: Target, readings: Sequence[Reading], marks: Sequence[Mark]) -> str:
    """Return what follows for the test from a change of a reading, or "". `readings` and `marks` include it."""
    if target.plan.halt:
        return "The HALT's steps and limits stay as they were found."
    if not target.has_unfinished_run:
        return ""
    is_only_isolated = {mark.kind for mark in standing_marks(marks)} - {"mode"} == {"isolated"}
    if is_only_isolated and derive_outcome(target.unit.id, readings, [], target.plan.rule).state == "running":
        name = f"{target.campaign.name}/{target.unit.name}"
        return f'It is still off the test. To put it back: labctl reinstate "{name}" --why "..."'
    if correction.before.state == "running" and correction.after.state != "running":
        return "Its station is isolated at the next inspection."
    return ""

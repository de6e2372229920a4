"""Derives each unit's outcome from its readings and marks, and takes units off the test."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

from labctl.criteria import derive_outcome, initial_values
from labctl.engine.exposure import close_stretch
from labctl.engine.turn import Turn
from labctl.errors import InputError
from labctl.records import Age, Mark, Outcome, Reading


def readings_of(turn: Turn, unit: int) -> list[Reading]:
    """Return a unit's stored readings, and those that this decision adds. The history must be loaded."""
    assert turn.seen.history is not None
    return [fact for fact in (*turn.seen.history[0], *turn.facts) if isinstance(fact, Reading) and fact.unit == unit]


def outcome_of(turn: Turn, unit: int) -> Outcome:
    assert turn.seen.history is not None
    marks = [fact for fact in (*turn.seen.history[1], *turn.facts) if isinstance(fact, Mark) and fact.unit == unit]
    return derive_outcome(unit, readings_of(turn, unit), marks, turn.spec.plan.rule)


def note_initial_values(turn: Turn) -> None:
    """Keep each unit's first sound values in the state, because readings are checked while no history is loaded."""
    for unit in turn.on_test:
        turn.state.units[unit].initial = initial_values(readings_of(turn, unit))


def _show(turn: Turn, age: Age) -> str:
    return f"{age.cycles:,} cycles" if turn.spec.plan.life_kind == "cycles" else f"{age.seconds / 3600:,.4g} h"


def take_off(
    turn: Turn, unit: int, kind: Literal["stopped", "failed", "suspended", "isolated", "survived"], text: str = ""
) -> None:
    """Take a unit off the test, and record its mark and its outcome."""
    close_stretch(turn)
    track, name = turn.state.units[unit], turn.spec.units[unit].name
    track.on_test = False
    if inspection := turn.state.inspection:
        # This outcome leaves out the unfinished inspection, so every later derivation must leave it out too.
        note = "the unit was taken off the test during this inspection"
        inspection.readings = [
            replace(each, quality="superseded", note=note) if each.unit == unit else each
            for each in inspection.readings
        ]
    age, cycle = track.age, turn.state.cycle
    if kind == "failed" and unit in cycle.units:  # it has failed in the cycle under way, which is not yet in its age
        age += Age(1, cycle.seconds)
    turn.facts.append(Mark(unit, turn.seen.at, kind, age, text))
    outcome = outcome_of(turn, unit)
    turn.facts.append(outcome)
    cause = ", ".join(outcome.crossed) or outcome.reason
    if outcome.first_failed:
        good, failed = _show(turn, outcome.last_good), _show(turn, outcome.first_failed)
        when = f"at {failed}" if good == failed else f"between {good} and {failed}"
        turn.event("unit-failed", f"{name} failed {when}: {cause}.", unit)
    elif outcome.state == "suspended":
        turn.event("unit-suspended", f"{name} was suspended: {outcome.reason}.", unit)


def put_back(turn: Turn, unit: int, reason: str) -> None:
    """Return a unit to the test at the age at which it left. Raises InputError if its readings still fail it."""
    track, status = turn.state.units[unit], turn.seen.cycler
    turn.facts.append(Mark(unit, turn.seen.at, "reinstated", track.age, reason))
    outcome = outcome_of(turn, unit)
    if outcome.state != "running":
        turn.facts.pop()
        raise InputError(
            f"{turn.spec.units[unit].name} is still past its threshold on {', '.join(outcome.crossed)}. "
            "Put that reading right first, with `labctl correct` or `labctl void`."
        )
    close_stretch(turn)
    turn.facts.append(outcome)
    track.on_test, track.lag = True, 0
    if status and status.station_counts:
        track.raw = status.station_counts[turn.station(unit) - 1]


def judge(turn: Turn, stopped: list[int]) -> None:
    """Isolate the units that have failed at this inspection, and move the others' last good count."""
    for unit in turn.on_test:
        outcome = outcome_of(turn, unit)
        if outcome.state != "running":
            take_off(turn, unit, "isolated")
        elif unit in stopped:
            take_off(turn, unit, "stopped", "stopped working")
        else:
            turn.facts.append(outcome)


def count_failures(turn: Turn) -> None:
    """Count the failures from the record, because a correction may have turned one into a suspension."""
    off = (unit for unit, track in turn.state.units.items() if not track.on_test)
    turn.state.failures = sum(outcome_of(turn, unit).state == "failed" for unit in off)

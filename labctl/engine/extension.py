"""Opening a completed run again, under a later stop rule."""

from __future__ import annotations

from labctl.engine import remounting
from labctl.engine.program import Program
from labctl.engine.state import Ending, Remounting
from labctl.engine.turn import Turn
from labctl.engine.unit_outcomes import count_failures, outcome_of
from labctl.errors import InputError
from labctl.presentation.facts import show_age
from labctl.quantities import parse_quantity
from labctl.records import Command, Mark
from labctl.text import counted

TAKE_OVER_INSTEAD = (
    "To go on with these units, write a new plan for them, and give `labctl run` the file inspections.csv of this "
    "campaign's results as its --history"
)


def extend(turn: Turn, program: Program, command: Command) -> str:
    """Put the survivors back on test, and the run into its rig's queue. The history must be loaded."""
    state, kind = turn.state, turn.spec.plan.life_kind
    survivors = [unit for unit in state.units if outcome_of(turn, unit).state == "survived"]
    if not survivors:
        raise InputError("No unit was good at the end of this run, so none can go on")
    count_failures(turn)
    before = {"stop_at": str(turn.stop_at or ""), "stop_failures": turn.stop_failures}
    ended = f"It had ended at {show_age(state.age, kind)}, with {counted(state.failures, 'failure')}."
    if stop_at := command.arguments.get("stop_at"):
        state.overrides.stop_at = parse_quantity(stop_at).text
    state.overrides.stop_failures = command.arguments.get("stop_failures") or state.overrides.stop_failures
    state.ending = Ending()
    for unit in survivors:
        state.units[unit].on_test = True
        turn.facts.append(Mark(unit, turn.seen.at, "reinstated", state.units[unit].age, "the run was extended"))
        turn.facts.append(outcome_of(turn, unit))
    if reason := remounting.stop_reason(turn, program):
        raise InputError(f"The run would end again at once ({reason}). {ended} {_cure(turn)}")
    state.remounting = Remounting("extended", turn.spec.group.rig)
    remounting.requeue(turn)
    rule = " or at ".join(filter(None, (str(turn.stop_at or ""), _failures(turn))))
    message = f"Extended to stop at {rule} by {command.who}: {command.why.rstrip('.')}. {ended}"
    turn.event("extended", message, None, before=before, failures=state.failures, **vars(state.age))
    left = "1 unit goes" if len(survivors) == 1 else f"{len(survivors)} units go"
    return f"{left} on from {show_age(state.age, kind)}, and the run stops at {rule}."


def _failures(turn: Turn) -> str:
    return counted(turn.stop_failures, "failure") if turn.stop_failures else ""


def _cure(turn: Turn) -> str:
    state, stop = turn.state, turn.stop_at
    if turn.stop_failures and state.failures >= turn.stop_failures:
        return f"Give --stop-failures above {state.failures}"
    if stop and state.age.measure(stop.kind) >= stop.si - 1e-6:
        return f"Give --stop-at beyond {show_age(state.age, stop.kind)}"
    return f"The plan says nothing of the stress after its last step. {TAKE_OVER_INSTEAD}"

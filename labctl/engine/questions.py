"""Answers to the questions that a run asks when it cannot tell what is true.

A question is a trip with answers (`Turn.ask`). Acknowledging it with no answer means "mended: check again".
"""

from __future__ import annotations

from labctl.commands.alarms import DURATION
from labctl.engine import cycle_count, failures, identity, lab_edits, plausibility, standing, timekeeping
from labctl.engine.program import Program
from labctl.engine.turn import Turn
from labctl.errors import InputError

_HANDLERS = {
    "swapped": identity.accept,
    "setup": lab_edits.accept,
    "count": cycle_count.settle,
    "meter": plausibility.accept,
    "unit": failures.blame_units,
    "absent": timekeeping.settle_absence,
}


def carry_out(turn: Turn, program: Program, key: str, answer: str) -> str:
    """Carry out an answer, and return what was done. Raise InputError, with nothing changed, to refuse it."""
    offered = turn.state.alarms.questions[key]
    is_duration = DURATION in offered and any(character.isdigit() for character in answer)
    if not is_duration and (answer not in offered or answer == DURATION):
        raise InputError(f"“{answer}” is not an answer to this. Give one of: {', '.join(offered)}.")
    if key == "gap":
        return timekeeping.settle(turn, program.leg(turn), answer)
    if key == standing.QUESTION:
        return standing.settle(turn, program.leg(turn), answer)
    if key == "restored":
        return "The run goes on from what is on record."
    return _HANDLERS[key.partition(":")[0]](turn, key, answer)


def check_again(turn: Turn, key: str) -> None:
    """Repeat the check behind a question that was acknowledged with no answer."""
    if key.startswith("meter:"):
        plausibility.measure_again(turn, key)
    elif key.startswith("unit:"):
        failures.blame_meter(turn, key)
    elif key.startswith("swapped:"):
        turn.state.instruments.unexpected.pop(key.partition(":")[2], None)

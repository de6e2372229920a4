"""The operators' commands: one typed model for each, with its arguments, checks and wording.

The command line, the API, the page, the engine and the report all read these models. This file only lists them, and
imports none, because pydantic would double the time that `labctl --help` takes.
"""

from __future__ import annotations

import pkgutil
from typing import TYPE_CHECKING

from labctl.errors import InputError

if TYPE_CHECKING:
    from labctl.commands.model import OperatorCommand

# By kind: where the model is, and the first sentence of its docstring. This is the order of --help and of the buttons.
COMMANDS = {
    "mounted": ("runs:Mounted", "Confirm that a run's units are mounted."),
    "pause": ("runs:Pause", "Stop a run's cycling."),
    "vent": ("runs:Vent", "Vent and hold, so that a person can work on the rig."),
    "resume": ("runs:Resume", "Go on after a pause, a vent or a restart."),
    "inspect": ("runs:Inspect", "Inspect a run's units now."),
    "change": ("runs:Change", "Change a run's stop rule or inspection interval."),
    "hold": ("steering:Hold", "Stay at a HALT's current step."),
    "release": ("steering:Release", "End the hold of a HALT's step."),
    "repeat": ("steering:Repeat", "Run a HALT's current step once more, when it has ended."),
    "skip": ("steering:Skip", "Leave a HALT's current step now, and go to the next."),
    "increment": ("steering:Increment", "Change the size of the steps to come in a HALT's phase."),
    "end-phase": ("steering:EndPhase", "End a HALT's current phase, and go on with the next."),
    "repaired": ("steering:Repaired", "Record the repair of a unit, while its HALT waits for that."),
    "observe": ("findings:Observe", "Record an observation in a HALT."),
    "cause": ("findings:Cause", "Record the root cause of a failure in a HALT."),
    "action": ("findings:Action", "Record a corrective action for a failure in a HALT."),
    "add": ("remounting:Add", "Add a fresh unit to a run, on a free station."),
    "move": ("remounting:Move", "Move a run to another rig."),
    "extend": ("remounting:Extend", "Let a completed run go on, to a later stop."),
    "abort": ("runs:Abort", "End a run for good, or take it out of the queue."),
    "values": ("values:Values", "Enter values measured by hand."),
    "adjusted": ("by_hand:Adjusted", "Confirm that you have set a stress by hand, or switched it off."),
    "suspend": ("units:Suspend", "Take a unit off the test, without counting it as a failure."),
    "fail": ("units:Fail", "Mark a unit as failed since its last good inspection."),
    "mode": ("units:Mode", "Enter the failure mode found on teardown."),
    "void": ("readings:Void", "Void a wrong reading."),
    "correct": ("readings:Correct", "Correct a wrong reading."),
    "reinstate": ("units:Reinstate", "Put a unit back that was taken off the test by mistake."),
    "note": ("notes:Note", "Add a note to the audit trail."),
    "acknowledge": ("alarms:Acknowledge", "Acknowledge an alarm, or answer its question."),
}


def model_of(kind: str) -> type[OperatorCommand]:
    """Return the model of a kind of command. Raise InputError if there is no such kind."""
    if kind not in COMMANDS:
        raise InputError(f'there is no command "{kind[:100]}" (there are: {", ".join(COMMANDS)})')
    place, _ = COMMANDS[kind]
    model: type[OperatorCommand] = pkgutil.resolve_name(f"{__name__}.{place}")
    return model

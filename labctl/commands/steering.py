"""Commands that steer a HALT. Their effects are in `engine/steering.py`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated

from pydantic import AfterValidator, Field

from labctl.commands.consequences import Consequence
from labctl.commands.model import Argument, LongText, OperatorCommand, Reason
from labctl.commands.page import Button, Condition, Dialog
from labctl.commands.target import Target
from labctl.errors import InputError
from labctl.quantities import parse_quantity

_RUNNING: tuple[Condition, ...] = ("halt", "watched")
_WAITING: tuple[Condition, ...] = ("needs mounted", "in repair")


class _Steer(OperatorCommand):
    """A command about the step that the operator sees now."""

    takes_yes = False

    def check(self, target: Target) -> None:
        if not target.plan.halt:
            raise InputError(f"{target.run_name} is not a HALT, so `{self.kind}` does not apply to it")
        # Kept for later, it could act on another step.
        if not target.is_watched:
            raise InputError(f"no process is running {target.run_name}; start one, and then give the command")

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        label, text = cls.buttons[0].label, " ".join((cls.__doc__ or "").replace("`", "").split())
        rows = [("Now", target.live.step)] if target.live else []
        return Dialog(f"{label}?", text, label, cls.controls(), rows, ask=cls.takes_yes)


class Hold(_Steer):
    """Stay at a HALT's current step. The stress stays on and the units go on working, until `release` or a failure."""

    kind = "hold"
    buttons = (Button("Hold the step", when=_RUNNING, unless=[*_WAITING, "held"]),)


class Release(_Steer):
    """End the hold of a HALT's step. Once the step has had its planned length, it is inspected and the next begins."""

    kind = "release"
    buttons = (Button("Release the step", "play", when=[*_RUNNING, "held"], style="primary"),)


class Repeat(_Steer):
    """Run a HALT's current step once more, when it has ended."""

    kind = "repeat"
    buttons = (Button("Repeat the step", when=_RUNNING, unless=_WAITING),)


class Skip(_Steer):
    """Leave a HALT's current step now, and go to the next. A skipped step never counts as passed."""

    kind = "skip"
    buttons = (Button("Skip the step", when=_RUNNING, unless=_WAITING),)
    reported_as = "skipped step"

    why: Reason


def _check_increment(text: str) -> str:
    if parse_quantity(text, difference=True).si == 0:
        raise InputError("the increment must not be zero; to stay at a level, use `hold` or `repeat`")
    return text


class Increment(_Steer):
    """Change the size of the steps to come in a HALT's phase. They stay within its end and the rig's limits."""

    kind = "increment"
    buttons = (Button("Change the increment", when=_RUNNING, unless=["needs mounted"]),)

    size: Annotated[
        str,
        Field(max_length=100, examples=["5 K"]),
        AfterValidator(_check_increment),
        Argument("New increment", 'Like "5 K".', "SIZE", positional=True, hint="Write it with its unit, like 5 K."),
    ]


class EndPhase(_Steer):
    """End a HALT's current phase, and go on with the next. A step that is cut short never counts as passed."""

    kind = "end-phase"
    buttons = (Button("End the phase", when=_RUNNING, unless=["needs mounted"]),)
    takes_yes = True

    why: Reason

    def consequences(self, target: Target) -> Iterator[Consequence]:
        halt, live = target.plan.halt, target.live
        if halt and live and live.halt and live.halt.phase == halt.phases[-1].name:
            yield Consequence(f"“{live.halt.phase}” is the last phase, so the run ends. It cannot be resumed.")


class Repaired(_Steer):
    """Record the repair of a unit, while its HALT waits for that. After `resume` its failed step is run again."""

    kind = "repaired"
    subject = "unit"
    buttons = (Button("Record a repair", when=["in repair", "running"], style="primary"),)
    reported_as = "repair"

    why: Annotated[
        LongText,
        Field(min_length=1),
        Argument("What was done", "What was done.", "TEXT", positional=True, if_empty="say what was done"),
    ]

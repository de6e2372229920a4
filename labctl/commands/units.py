"""Commands about one unit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated

from labctl.commands.consequences import CHECK_NOBODY, FOR_GOOD, Consequence, end_by_failures
from labctl.commands.model import Argument, Effect, Line, OperatorCommand, Reason
from labctl.commands.page import Button, Dialog
from labctl.commands.target import Target
from labctl.criteria.outcome import standing_marks
from labctl.errors import InputError


def _is_on_test(target: Target) -> bool:
    return target.has_unfinished_run and target.outcomes[target.unit.id].state == "running"


class _TakeOff(OperatorCommand):
    """A command that takes a unit off the test, or corrects the outcome of one that is off already."""

    subject = "unit"
    reported_as = "operator correction"

    why: Reason

    @classmethod
    def end_of_run(cls, target: Target) -> Iterator[Consequence]:
        """Yield a warning if taking the unit off ends its run."""
        if not target.plan.halt and target.count_units("running") == 1:
            yield Consequence(f"On {target.run.rig} this is the last unit on test, so the run ends. {FOR_GOOD}")

    def effect_on(self, target: Target) -> Effect:
        return "rig" if _is_on_test(target) else "correction"

    def consequences(self, target: Target) -> Iterator[Consequence]:
        return self.end_of_run(target)

    @classmethod
    def _dialog(cls, target: Target, title: str, text: str, verb: str) -> Dialog:
        warnings = [each.text for each in cls.end_of_run(target)] if _is_on_test(target) else []
        return Dialog(title, " ".join([text, *warnings]), verb, cls.controls())


class Suspend(_TakeOff):
    """Take a unit off the test, without counting it as a failure."""

    kind = "suspend"
    buttons = (Button("Suspend", unless=["suspended"], style="danger"),)

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        text = "It leaves the test, and counts as a survivor up to its last good inspection."
        return cls._dialog(target, f"Suspend {target.unit.name}?", text, "Suspend the unit")


class Fail(_TakeOff):
    """Mark a unit as failed since its last good inspection."""

    kind = "fail"
    buttons = (Button("Mark failed", unless=["failed"], style="danger"),)

    @classmethod
    def end_of_run(cls, target: Target) -> Iterator[Consequence]:
        return end_by_failures(target, 1)

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        text = "It leaves the test, and counts as a failure since its last good inspection."
        if target.plan.halt and _is_on_test(target):
            text = "It leaves the test, and the current step goes on record as its limit."
        return cls._dialog(target, f"Mark {target.unit.name} as failed?", text, "Mark it failed")


class Mode(OperatorCommand):
    """Enter the failure mode found on teardown."""

    kind = "mode"
    subject = "unit"
    effect = "correction"
    buttons = (Button("Failure mode", unless=["running"]),)

    mode: Annotated[
        Line,
        Argument(
            "Mode found on teardown", 'Like "rod seal wear".', "MODE", positional=True, if_empty="name the failure mode"
        ),
    ]
    in_use: Annotated[
        bool,
        Argument(
            "This mode does not occur in normal use, so count the unit as suspended",
            "It does not occur in normal use: count a suspension, not a failure.",
        ),
    ] = True

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        unit = target.unit
        modes = [mark for mark in standing_marks(target.store.marks(unit=unit.id)) if mark.kind == "mode"]
        controls = [
            cls.control("mode", value=target.outcomes[unit.id].mode),
            cls.control("in_use", value=modes[-1].in_use if modes else True),
            cls.control("why"),
        ]
        return Dialog(f"Failure mode of {unit.name}", "", "Store", controls)


class Reinstate(OperatorCommand):
    """Put a unit back that was taken off the test by mistake. It gets its stress and moves again.

    If a wrong reading failed it, correct or void that reading first.
    """

    kind = "reinstate"
    subject = "unit"
    buttons = (Button("Reinstate", when=["watched"], unless=["running", "survived", "crossed", "halt"]),)
    reported_as = "reinstatement"

    why: Reason

    def check(self, target: Target) -> None:
        if _is_on_test(target):
            raise InputError(f"{target.unit.name} has not been taken off the test")

    def consequences(self, target: Target) -> Iterator[Consequence]:
        if target.live and not target.plan.halt:  # a HALT takes no unit back
            yield Consequence(f"{_start_of_station(target)} {CHECK_NOBODY}")

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        title = f"Put {target.unit.name} back on the test?"
        text = f"{_start_of_station(target)} Check that the unit is mounted there, and that nobody works on the rig."
        return Dialog(title, text, "Reinstate and start its station", cls.controls())


def _start_of_station(target: Target) -> str:
    what = "gets its stress and moves again" if target.cycles else "gets its stress again"
    when = "when the run goes on" if target.live and target.live.needs else "at once"
    return f"Station {target.unit.station} of {target.run.rig} {what} {when}."

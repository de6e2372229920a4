"""What an engineer records about a HALT, while it runs or at any time after it."""

from __future__ import annotations

from typing import Annotated, ClassVar

from pydantic import Field

from labctl.commands.model import Argument, Id, LongText, OperatorCommand
from labctl.commands.page import Button, Dialog
from labctl.commands.target import Target
from labctl.errors import InputError
from labctl.records import Event


def _failures(target: Target) -> dict[int, Event]:
    events = target.store.events(target.run.id, kinds=["failure"])
    return {each.data["number"]: Event(each.at, each.kind, each.message, each.unit) for each in events}


class _Finding(OperatorCommand):
    effect = "record"
    takes_yes = False
    what: ClassVar[str]
    title: ClassVar[str]

    why: Annotated[
        LongText,
        Field(min_length=1),
        Argument("Text", metavar="TEXT", positional=True, if_empty="{kind} needs its text"),
    ]
    failure: Annotated[
        Id | None, Argument("Number of the failure (optional)", "The number of the failure that it is about.", "N")
    ] = None

    def check(self, target: Target) -> None:
        if not target.plan.halt:
            raise InputError(f"{target.run_name} is not a HALT; use `labctl note`, or `labctl mode` for a failed unit")
        if self.failure is not None and self.failure not in (known := _failures(target)):
            there = f"the last is number {max(known)}" if known else "it has none so far"
            raise InputError(f"{target.run_name} has no failure {self.failure}: {there}")

    def events(self, target: Target, at: float) -> list[Event]:
        failure = _failures(target)[self.failure] if self.failure else None
        message = f"{self.title}{f' of failure {self.failure}' if failure else ''}, by {self.who}: {self.why}"
        data = {"what": self.what, "text": self.why, "who": self.who, "failure": self.failure}
        return [Event(at, "finding", message, failure.unit if failure else None, data)]

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        failures = _failures(target)
        controls = [cls.control("why", label=cls.title, type="textarea")]
        if failures:
            controls.append(cls.control("failure", maximum=max(failures)))
        rows = [(str(number), each.message.partition(": ")[2]) for number, each in failures.items()]
        return Dialog(cls.buttons[0].label, "", "Record", controls, rows)


class Observe(_Finding):
    """Record an observation in a HALT."""

    kind = "observe"
    what, title = "observation", "Observation"
    buttons = (Button("Record an observation", when=["halt", "begun"]),)


class Cause(_Finding):
    """Record the root cause of a failure in a HALT."""

    kind = "cause"
    what, title = "cause", "Root cause"
    buttons = (Button("Record a cause", when=["halt", "begun"]),)


class Action(_Finding):
    """Record a corrective action for a failure in a HALT."""

    kind = "action"
    what, title = "action", "Corrective action"
    buttons = (Button("Record an action", when=["halt", "begun"]),)

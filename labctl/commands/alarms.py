"""Commands about an alarm."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import model_validator

from labctl.commands.consequences import CHECK_NOBODY, UNLESS_EXTENDED, Consequence, start_of_rig
from labctl.commands.model import Argument, Effect, Id, Line, OperatorCommand, Text
from labctl.commands.page import Button, Dialog
from labctl.commands.target import Target
from labctl.errors import InputError
from labctl.quantities import parse_quantity

if TYPE_CHECKING:
    from labctl.store import Store

DURATION = "DURATION"  # among the answers to a question, it stands for any length of time


def takes_answer(answers: Collection[str], answer: str) -> bool:
    """Return whether a question with these `answers` takes `answer`."""
    if answer != DURATION and answer in answers:
        return True
    try:
        return DURATION in answers and parse_quantity(answer, "time").si >= 0
    except InputError:
        return False


def _answers_of(target: Target) -> dict[str, str]:
    return target.live.answers.get(target.alarm.key, {}) if target.live else {}


class Acknowledge(OperatorCommand):
    """Acknowledge an alarm, or answer its question. A tripped rig then applies its stress and moves."""

    kind = "acknowledge"
    subject = "alarm"
    buttons = (
        Button("Answer", when=["question"], style="primary"),
        Button("Acknowledge", when=["tripped"]),
        Button("Acknowledge", at_once=True),
    )

    alarm: Id | None = None
    key: Text | None = None  # in place of `alarm`, it names an open alarm of the run
    answer: Annotated[
        Line | None,
        Argument("Answers", "To an alarm that asks a question. Needs --why.", "ANSWER", if_empty="give the answer"),
    ] = None

    @model_validator(mode="after")
    def _answer_has_reason(self) -> Self:
        if self.answer and not self.why:
            raise InputError("an answer needs a reason, for the audit trail")
        return self

    def find_alarm(self, store: Store, run: int | None) -> int:
        """Return the id of the alarm that is meant."""
        if self.alarm is not None:
            return self.alarm
        for alarm in store.alarms(run, open_only=True):
            if (alarm.run, alarm.key) == (run, self.key):
                return alarm.id
        raise InputError("there is no such open alarm")

    def effect_on(self, target: Target) -> Effect:
        holds_the_rig = target.has_unfinished_run and target.alarm.latched and target.alarm.cleared_at is None
        return "rig" if holds_the_rig else "record"

    def check(self, target: Target) -> None:
        if not self.answer:
            return
        if self.effect_on(target) != "rig":
            raise InputError(f"alarm {target.alarm.id} asks no question, so it takes no answer")
        # The live view may be a moment behind the alarm, and have no answers yet. The rig's owner checks them too.
        answers = _answers_of(target)
        if answers and not takes_answer(answers, self.answer):
            known = ", ".join('a time such as "11 h"' if each == DURATION else each for each in answers)
            raise InputError(f'"{self.answer}" is no answer to alarm {target.alarm.id} (it takes: {known})')

    def stored_arguments(self, target: Target) -> dict[str, Any]:
        answer = {"answer": self.answer} if self.answer else {}
        return {"alarm": target.alarm.id, "key": target.alarm.key, **answer}

    def consequences(self, target: Target) -> Iterator[Consequence]:
        answer, seconds_left = self.answer or "", target.live.ends_in if target.live else None
        counts_time = target.alarm.key == "gap" and takes_answer([DURATION], answer)
        if counts_time and seconds_left is not None and parse_quantity(answer, "time").si >= seconds_left:
            yield Consequence(f"Counting {answer} takes the run to its end. {UNLESS_EXTENDED}", "require")
        yield from start_of_rig(target, self.kind, "If this clears the last trip, ")

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        rig, answers = target.run.rig, _answers_of(target)
        start = f"the rig applies its stress and moves again. {CHECK_NOBODY}"
        if not answers:
            text = f"{target.alarm.message} If the cause is gone, {start}"
            return Dialog(f"Release {rig}?", text, "Acknowledge and release", [cls.control("why")])
        choices = []
        for answer, effect in answers.items():
            choice = {"value": answer, "label": answer.capitalize(), "effect": effect}
            if answer == DURATION:
                choice |= {"label": "A length of time", "input": "The length of time", "example": "11 h"}
            choices.append(choice)
        choices.append({"value": "", "label": "It is mended", "effect": "check again"})
        return Dialog(
            f"What is true of {rig}?",
            # The alarm's text ends with what to type at a terminal, which the choices replace.
            re.sub(r"(?s) (Or a|A)cknowledge with --answer .*", "", target.alarm.message),
            "Answer and start the rig",
            [cls.control("answer", type="choices", items=choices), cls.control("why", label="Reason", required=True)],
            closing=f"Once this is settled, {start}",
        )

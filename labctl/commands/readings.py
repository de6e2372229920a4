"""Commands about one wrong reading."""

from __future__ import annotations

from typing import Annotated

from labctl.commands.model import Argument, Id, Line, OperatorCommand, Reason
from labctl.commands.page import Button, Dialog
from labctl.commands.target import Target
from labctl.presentation.facts import show_reading
from labctl.quantities import PASS_FAIL


def _describe_reading(target: Target) -> str:
    """Return words such as "leakage of 3 dm³/h"."""
    assert target.reading
    name = target.reading.characteristic.replace("_", " ")
    value = show_reading(target.reading, target.plan, target.campaign.atmosphere)
    return f"{name} of {value}" if value else f"missing {name}"


class Void(OperatorCommand):
    """Void a wrong reading. It is kept, but no longer counts."""

    kind = "void"
    subject = "reading"
    effect = "correction"
    buttons = (Button("Void", when=["counts"], style="danger"),)
    reported_as = "operator correction"

    why: Reason
    reading: Id

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        text = (
            "The reading stays on record but no longer counts. The crossing and the fit are worked out again. "
            "If you know the right value, correct it instead."
        )
        return Dialog(f"Void the {_describe_reading(target)}?", text, "Void the reading", cls.controls(), ask=True)


class Correct(OperatorCommand):
    """Correct a wrong reading. The old value stays on record, and the unit is judged again."""

    kind = "correct"
    subject = "reading"
    effect = "correction"
    buttons = (Button("Correct", when=["correctable"]),)
    reported_as = "operator correction"

    why: Reason
    reading: Id
    value: Annotated[
        Line,
        Argument(
            "Right value",
            'The right value, like "3 dm3/h" or "> 50 dm3/h".',
            "VALUE",
            positional=True,
            if_empty='give the right value with its unit, like "3 dm3/h"',
        ),
    ]

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        reading = target.reading
        assert reading
        unit = target.plan.display_unit(reading.characteristic)
        symbol, present = unit.symbol if unit else "", ""
        if unit and reading.value is not None:
            number = f"{round(unit.from_si(reading.value, target.campaign.atmosphere), 12):.10g}"
            present = f"> {number}" if reading.quality == "over" else number
        label = f"Right value, in {symbol}"
        if unit == PASS_FAIL:
            label, symbol = "Right result: pass or fail", ""
            present = show_reading(reading, target.plan, target.campaign.atmosphere)
        value = cls.control("value", label=label, value=present, symbol=symbol)
        text = (
            "The old value stays on record but no longer counts. The unit is judged again. "
            "If it was taken off the test for this reading, it stays off until you reinstate it."
        )
        title = f"Correct the {_describe_reading(target)}"
        return Dialog(title, text, "Correct the reading", [value, cls.control("why")], ask=True)

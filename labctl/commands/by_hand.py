"""The command with which an operator confirms a stress that is set by hand."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated

from labctl.commands.consequences import CHECK_NOBODY, Consequence, starts
from labctl.commands.model import Argument, Line, OperatorCommand
from labctl.commands.page import Button, Dialog
from labctl.commands.target import Target
from labctl.errors import InputError
from labctl.quantities import parse_quantity, parse_unit

OFF = "off"


class Adjusted(OperatorCommand):
    """Confirm that you have set a stress by hand, or switched it off.

    Give it as soon as you have turned the dial. In a test that is timed in hours, the units age at the old level until
    then.
    """

    kind = "adjusted"
    buttons = (Button("Confirm the setting", "person", style="primary", awaited=True),)
    takes_yes = False

    stress: Annotated[Line, Argument("Stress", "Its name in lab.toml.", "STRESS", positional=True)]
    level: Annotated[
        Line, Argument("It is now", 'What it is now set to, like "85 °C", or off.', "LEVEL", positional=True)
    ]

    @property
    def is_off(self) -> bool:
        return self.level.casefold() == OFF

    def check(self, target: Target) -> None:
        stresses = target.live.stress if target.live else {}
        by_hand = [name for name, stress in stresses.items() if stress.by_hand]
        if self.stress not in by_hand:
            known = f"only these are: {', '.join(by_hand)}" if by_hand else "none is, or the run has not begun"
            raise InputError(f'"{self.stress}" is not set by hand on {target.run.rig}; {known}')
        if self.is_off:
            return
        parse_quantity(self.level, parse_unit(stresses[self.stress].unit).kind)
        # Kept for later, it would start the rig when nobody expects it.
        if not target.is_watched:
            raise InputError(f"no process is running {target.run_name}; start one, and then confirm the level")

    def consequences(self, target: Target) -> Iterator[Consequence]:
        if not self.is_off and target.cycles:
            yield Consequence(f"{target.run.rig} {starts(target)} once that has settled. {CHECK_NOBODY}", "tell")

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        stress, level = next(iter(target.live.requests.items() if target.live else ()), ("", ""))
        task = f"Switch the {stress} off" if level == OFF else f"Set the {stress} to {level}"
        text = f"{task} at the rig, and confirm it at once. labctl cannot do it, and takes your word."
        if level != OFF and target.cycles:
            text += f" The rig {starts(target)} once that has settled. {CHECK_NOBODY}"
        controls = [cls.control("stress", value=stress), cls.control("level", value=level), cls.control("why")]
        return Dialog(f"Adjust {target.run.rig} by hand", text, "It is done", controls)

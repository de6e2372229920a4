"""What commissioning asks of the person at the rack."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Protocol

Topic = Literal[
    "agree",  # yes or no: something is about to move
    "gauge",  # an independent reading of the stress `subject`
    "station gauge",  # the pressure at the stations, behind the dump valve
    "extended",  # which stations are extended
    "moved",  # which stations cycled since the last question
    "cycles",  # how many cycles were made since the last question
    "trip",  # yes, no or none: trip the interlock `subject`
    "restore",  # yes: put it back
    "leak",  # the flow of a known leak at `level`
    "fit",  # yes or no: move that leak to `station`, or take it off if that is 0
    "value",  # an independent reading of the measure `subject` on `station`
    "adjust",  # yes or no: set the stress `subject` to `level` by hand
    "switch off",  # yes: switch the stress `subject` off by hand
]


@dataclass(frozen=True)
class Question:
    """A person needs only `text`. The other fields let a simulated operator answer."""

    topic: Topic
    text: str
    subject: str = ""
    station: int = 0
    level: float = 0.0


class Operator(Protocol):
    def ask(self, question: Question) -> str:
        """Return the answer, or "" to skip. The rig must be polled for as long as this takes."""

    def tell(self, text: str) -> None:
        """Show a line that needs no answer."""

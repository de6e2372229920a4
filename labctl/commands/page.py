"""How the page offers a command. `web/static/commands.js` draws these descriptions, and knows no command itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

# What commands.js finds out about the subject of a button. A unit also has the conditions of its run.
Condition = (
    Literal["begun", "ended", "completed", "watched", "halt", "pressurised", "needs mounted", "needs resume"]  # a run
    | Literal["held", "in repair"]  # a HALT
    | Literal["running", "failed", "suspended", "survived", "crossed"]  # a unit
    | Literal["counts", "correctable"]  # a reading
    | Literal["tripped", "question"]  # an alarm
)


@dataclass(frozen=True)
class Button:
    """A button, which shows where the command's subject does if all of `when` hold and none of `unless`."""

    label: str
    icon: str = ""  # a name from dom.js
    when: Sequence[Condition] = ()
    unless: Sequence[Condition] = ()
    style: Literal["", "primary", "danger"] = ""
    awaited: bool = False  # it shows only while the run waits for this command, beside the notice that says so
    at_once: bool = False  # it gives the command with no dialog


@dataclass(frozen=True)
class Control:
    """The input for one argument in a dialog."""

    name: str
    label: str = ""
    # An "opposite" is a tick box that sends false when it is ticked.
    type: Literal["text", "textarea", "number", "tick", "opposite", "choices", "values"] = "text"
    hint: str = ""
    required: bool = False
    value: object = None  # what it starts with
    only_if_changed: bool = False
    maximum: int | None = None  # of a number, or of the length of a text
    symbol: str = ""  # the unit of measure that is added to a bare number
    items: Sequence[dict[str, Any]] = ()  # the choices, or the tables of values


@dataclass(frozen=True)
class Dialog:
    """What the operator reads and fills in before a command is given."""

    title: str
    text: str
    verb: str  # on the button that gives the command
    controls: Sequence[Control]
    rows: Sequence[tuple[str, str]] = ()  # a list below the text
    closing: str = ""  # a sentence above the buttons
    verb_when_full: str = ""  # takes the place of `verb` once every input is filled in
    ask: bool = False  # the consequences depend on what is typed, so they are confirmed in a second step

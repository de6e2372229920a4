"""The base of every command's model, and the types of its fields."""

from __future__ import annotations

import inspect
import typing
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError
from pydantic.json_schema import SkipJsonSchema

from labctl.commands.consequences import Consequence
from labctl.commands.page import Button, Control, Dialog
from labctl.commands.target import Target
from labctl.errors import InputError
from labctl.records import Command, Event

MAX_ID = 2**31 - 1
_MAX_LINE_LENGTH = 100
_TYPE_NAMES = {"int_type": "a whole number", "string_type": "text", "bool_type": "true or false", "missing": "given"}

Subject = Literal["run", "unit", "reading", "alarm", "any"]
# rig: the rig's owner carries it out, in engine/commands.py.
# correction: it changes a unit's record at once, in service/corrections.py.
# record: it is a line of the audit trail, and perhaps of the run's log.
# remount: as "rig", but service/remounting.py carries it out at once if no process drives the run.
Effect = Literal["rig", "correction", "record", "remount"]


@dataclass(frozen=True)
class Argument:
    """How a field is put to a person. A field without one gets no flag and no input.

    On the command line `stop_at` becomes `--stop-at`. A field `in_use` that is true by default becomes `--not-in-use`,
    so its label and help say the opposite of its name.
    """

    label: str  # on the page
    help: str = ""  # on the command line
    metavar: str | None = None
    positional: bool = False
    hint: str = ""  # below the input on the page
    if_empty: str = ""  # the error for an empty text; {kind} stands for the command


def _check_name(who: str) -> str:
    if not who or len(who) > _MAX_LINE_LENGTH or not who.isprintable():
        raise InputError(f"say who gives the command, in one line of at most {_MAX_LINE_LENGTH} characters")
    return who


Id = Annotated[int, Field(strict=True, ge=0, le=MAX_ID)]
Text = Annotated[str, Field(pattern=r"^[^\x00]*$")]  # PostgreSQL cannot store a NUL
Line = Annotated[Text, Field(min_length=1, max_length=_MAX_LINE_LENGTH)]
# The API takes `who` and `why` beside the arguments, so they are left out of the arguments' schema.
LongText = SkipJsonSchema[Annotated[Text, Field(max_length=4000)]]
_REASON = Argument(
    "Reason",
    "The reason, for the audit trail.",
    "TEXT",
    hint="It goes into the audit trail, with your name.",
    if_empty="{kind} needs a reason, for the audit trail",
)
Reason = Annotated[LongText, Field(min_length=1), _REASON]  # for a command that ends a test or alters its data


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", str_strip_whitespace=True, defer_build=True)


class OperatorCommand(Model):
    """A command whose form has been checked. A model's docstring is its help, and its fields are its arguments."""

    kind: ClassVar[str]
    subject: ClassVar[Subject] = "run"
    effect: ClassVar[Effect] = "rig"
    buttons: ClassVar[tuple[Button, ...]]  # the page shows the first whose conditions hold
    takes_yes: ClassVar[bool] = True  # it may ask to be confirmed, so the command line has --yes
    reported_as: ClassVar[str] = ""  # the noun under which the report's summary counts it, if it bears on the result

    who: SkipJsonSchema[Annotated[str, AfterValidator(_check_name)]]
    why: Annotated[LongText, replace(_REASON, label="Reason (optional)")] = ""

    # What a model may override.

    def effect_on(self, target: Target) -> Effect:
        """Return how the command is carried out."""
        return self.effect

    def check(self, target: Target) -> None:
        """Raise InputError if the target cannot take the command now."""

    def stored_arguments(self, target: Target) -> dict[str, Any]:
        """Return the arguments as the audit trail keeps them, and as the rig's owner gets them."""
        return self.arguments

    def events(self, target: Target, at: float) -> list[Event]:
        """Return what a command whose effect is "record" adds to the run's log at a UTC time."""
        return []

    def consequences(self, target: Target) -> Iterable[Consequence]:
        """Return what the rig's owner would set off, going by the run as it was last seen."""
        return ()

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        """Return the page's dialog for a target."""
        label = cls.buttons[0].label
        return Dialog(label, inspect.getdoc(cls) or "", label, cls.controls(), ask=cls.takes_yes)

    # What the command line, the API, the page and the engine use.

    @classmethod
    def parse(cls, who: str, why: str, arguments: Mapping[str, Any]) -> Self:
        """Return the command. Raise InputError, with a line for each mistake, if its form is wrong."""
        for name in arguments.keys() & {"who", "why"}:
            raise InputError(cls._takes_no(name))
        try:
            return cls.model_validate({**arguments, "who": who, "why": why})
        except ValidationError as error:
            raise InputError("\n".join(cls._explain(each) for each in error.errors()[:5])) from None

    @classmethod
    def from_record(cls, command: Command) -> Self:
        return cls.parse(command.who, command.why, command.arguments)

    @property
    def arguments(self) -> dict[str, Any]:
        return self.model_dump(exclude={"who", "why"}, exclude_unset=True, exclude_none=True)

    @classmethod
    def wording(cls) -> dict[str, Argument]:
        """Return the wording of each field that a person fills in. The reason comes last."""
        fields = sorted(cls.model_fields.items(), key=lambda item: item[0] == "why")
        return {name: each for name, field in fields for each in field.metadata if isinstance(each, Argument)}

    @classmethod
    def control(cls, name: str, **changes: Any) -> Control:
        """Return the page's input for a field, with any `changes` to its attributes."""
        field, argument, python_type = cls.model_fields[name], cls.wording()[name], typing.get_type_hints(cls)[name]
        control = Control(name, argument.label, hint=argument.hint, required=field.is_required())
        if python_type is bool:
            control = replace(control, type="opposite" if field.default else "tick", value=field.default)
        elif python_type in (int, int | None):
            control = replace(control, type="number")
        else:
            lengths = (each.max_length for each in field.metadata if getattr(each, "max_length", None))
            control = replace(control, maximum=min(lengths, default=None))
        return replace(control, **changes)

    @classmethod
    def controls(cls) -> list[Control]:
        return [cls.control(name) for name in cls.wording()]

    @classmethod
    def _takes_no(cls, name: str) -> str:
        known = ", ".join(each for each in cls.model_fields if each not in ("who", "why"))
        return f'{cls.kind} takes no "{name[:_MAX_LINE_LENGTH]}" (it takes: {known or "nothing"})'

    @classmethod
    def _explain(cls, error: Mapping[str, Any]) -> str:
        """Return one of pydantic's errors in the operator's words."""
        problem, place = error["type"], ".".join(map(str, error["loc"]))
        argument = cls.wording().get(place)
        if problem == "value_error":
            return str(error["ctx"]["error"])
        if problem == "extra_forbidden":
            return cls._takes_no(place)
        if problem == "string_too_long":
            return f"{place}: the text is longer than the limit of {error['ctx']['max_length']:,} characters"
        if problem == "string_pattern_mismatch":
            return f"{place}: the text has a NUL character, which cannot be stored"
        if problem == "less_than_equal":
            return f"{place}: the number is above the limit of {error['ctx']['le']:,}"
        if problem in ("string_too_short", "missing") and argument and argument.if_empty:
            return argument.if_empty.format(kind=cls.kind)
        cause = f" must be {_TYPE_NAMES[problem]}" if problem in _TYPE_NAMES else f": {error['msg']}"
        return f"{cls.kind}: {place if place in ('who', 'why') else f'arguments.{place}'}{cause}"

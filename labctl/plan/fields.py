"""The base model and the field types of lab.toml and plans."""

from __future__ import annotations

import re
import unicodedata
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, ValidationInfo

from labctl.errors import InputError
from labctl.quantities import ATMOSPHERE, Quantity, Unit, parse_quantity, parse_unit

MAX_STATIONS = 512


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def atmosphere_of(info: ValidationInfo) -> float:
    return float((info.context or {}).get("atmosphere", ATMOSPHERE))


def quantity(*kinds: str, positive: bool = False, difference: bool = False) -> PlainValidator:
    """Return a validator that reads a number with a unit of one of `kinds`, or of any kind if none is given."""

    def read(text: Any, info: ValidationInfo) -> Quantity:
        value = parse_quantity(text, kinds, atmosphere=atmosphere_of(info), difference=difference)
        if positive and value.si <= 0:
            raise InputError(f'"{value}" must be above zero')
        if value.kind == "cycles" and abs(value.si - round(value.si)) > 1e-6:
            raise InputError(f'"{value}" is not a whole number of cycles')
        return value

    return PlainValidator(read)


def _slope(text: Any) -> Quantity:
    """Read a change per unit of time. The result is per second, and has the unit and the kind of the change."""
    change, _, per = text.rpartition("/") if isinstance(text, str) else ("", "", "")
    if not change or not per.strip() or parse_unit(per).kind != "time":
        raise InputError('expected a change per unit of time in quotes, like "10 K/min" or "2 bar/s"')
    value = parse_quantity(change, difference=True)
    if not 1e-12 < value.si < 1e18:
        raise InputError(f'"{text}" must be above zero, also for a fall, and of a sensible size')
    return Quantity(value.si / parse_unit(per).scale, value.unit, " ".join(text.split()))


def _label(text: str) -> str:
    if not text.strip() or len(text) > 100 or any(unicodedata.category(c) == "Cc" for c in text):
        raise InputError("a name is one line of 1 to 100 characters")
    return text.strip()


def _key(text: str) -> str:
    if not re.fullmatch(r"[^\W\d][\w-]{0,49}", text):
        raise InputError("use letters, digits, _ and -, starting with a letter (50 at most)")
    return text


def _unit(text: Any) -> Unit:
    if not isinstance(text, str):
        raise InputError('expected a unit in quotes, like "N" or "pass/fail"')
    return parse_unit(text)


UnitOfMeasure = Annotated[Unit, PlainValidator(_unit)]
Label = Annotated[str, AfterValidator(_label)]
Key = Annotated[str, AfterValidator(_key)]  # the name of a stress or a characteristic
Text = Annotated[str, Field(max_length=4000)]
Count = Annotated[int, Field(strict=True, ge=1, le=1_000_000)]
Flag = Annotated[bool, Field(strict=True)]
Amount = Annotated[Quantity, quantity()]
Difference = Annotated[Quantity, quantity(difference=True)]
Width = Annotated[Quantity, quantity(positive=True, difference=True)]
Duration = Annotated[Quantity, quantity("time", positive=True)]
Span = Annotated[Quantity, quantity("cycles", "time", positive=True)]
Rate = Annotated[Quantity, quantity("rate", positive=True)]
Slope = Annotated[Quantity, PlainValidator(_slope)]
Flow = Annotated[Quantity, quantity("flow", positive=True)]
Pressure = Annotated[Quantity, quantity("pressure", positive=True)]


def default(text: str) -> Any:
    """Return a default that is written, and read, like the user's own value."""
    return Field(default=text, validate_default=True)

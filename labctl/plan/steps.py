"""The entries of `steps`: a level or a ramp held for a span, or a repeat of other entries."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, PlainValidator, ValidationInfo, model_validator

from labctl.errors import InputError
from labctl.plan.fields import Count, Key, Model, Slope, Span, atmosphere_of
from labctl.quantities import Quantity, parse_quantity

Course = tuple[Quantity, Quantity]  # a stress at a step's start and at its end


def _course(value: Any, info: ValidationInfo) -> Course:
    if not isinstance(value, dict):
        level = parse_quantity(value, atmosphere=atmosphere_of(info))
        return level, level
    if value.keys() != {"from", "to"}:
        raise InputError('a ramp is written { from = "8 bar", to = "12 bar" }')
    start = parse_quantity(value["from"], atmosphere=atmosphere_of(info))
    return start, parse_quantity(value["to"], start.kind, atmosphere=atmosphere_of(info))


class Step(Model):
    model_config = ConfigDict(extra="allow")  # every other key names a stress

    __pydantic_extra__: dict[Key, Annotated[Course, PlainValidator(_course)]] = Field(init=False)
    span: Span | None = Field(default=None, alias="for")
    ramp: Slope | None = None  # the rate at which the step's level is approached, before `span` begins
    repeat: Count | None = None
    steps: tuple[Step, ...] = ()

    @property
    def stress(self) -> dict[str, Course]:
        return self.__pydantic_extra__

    def ramps(self, levels: Mapping[str, Quantity]) -> dict[str, float]:
        """Return the rate, per second, of each of the step's `levels` that is of the kind of its ramp."""
        return {name: self.ramp.si for name, level in levels.items() if self.ramp and level.kind == self.ramp.kind}

    @property
    def size(self) -> int:
        """Return how many steps this comes to, written out."""
        return self.repeat * sum(step.size for step in self.steps) if self.repeat else 1

    @model_validator(mode="wrap")
    @classmethod
    def _stress_named_ramp(cls, keys: Any, read: Callable[[Any], Self], info: ValidationInfo) -> Self:
        """Take a `ramp` that is no rate as a stress, because a lab may have given one that name."""
        value = keys.get("ramp") if isinstance(keys, dict) else None
        if not (isinstance(value, dict) or (isinstance(value, str) and "/" not in value)):
            return read(keys)
        step = read({key: each for key, each in keys.items() if key != "ramp"})
        step.stress["ramp"] = _course(value, info)
        return step

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.repeat or self.steps) and (not self.repeat or not self.steps or self.stress or self.span or self.ramp):
            raise InputError("a repeat is written { repeat = 3, steps = [...] }, with no other key")
        if self.span is None and any(start.si != end.si for start, end in self.stress.values()):
            raise InputError('a ramp needs its length, like for = "1e6 cycles"')
        if self.ramp and any(start.si != end.si and end.kind == self.ramp.kind for start, end in self.stress.values()):
            raise InputError('give either "from" and "to", which take all of the step, or one level and its ramp')
        return self

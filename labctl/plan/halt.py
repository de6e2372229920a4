"""The [halt] table of a plan: a list of phases."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from labctl.errors import InputError
from labctl.plan.fields import Amount, Difference, Duration, Flag, Key, Label, Model, Span, atmosphere_of, default
from labctl.plan.units import Units
from labctl.quantities import Quantity, parse_quantity

Side = Literal["upper", "lower"]


@dataclass(frozen=True)
class Inside:
    """A level that depends on an earlier phase: `margin` inside the operating limit that it found."""

    margin: Quantity
    side: Side

    def __str__(self) -> str:
        return f"{self.margin} inside the {self.side} limit"


def _level(text: Any, info: ValidationInfo) -> Quantity | Inside:
    if not isinstance(text, str) or "inside" not in text:
        return parse_quantity(text, atmosphere=atmosphere_of(info))
    match = re.fullmatch(r"(.{1,40}) inside (?:the )?(upper|lower)(?: operating)? limit", text.strip())
    if not match:
        raise InputError(f'"{text}" should read like "10 K inside the upper limit"')
    margin = parse_quantity(match[1], difference=True)
    if margin.si < 0:
        raise InputError(f'"{text}" would lie outside the limit')
    return Inside(margin, "upper" if match[2] == "upper" else "lower")


PhaseLevel = Annotated[Quantity | Inside, PlainValidator(_level)]


class Transitions(Model):
    """Swings from `low` to `high` as fast as the rig can, with the phase's dwell at each end."""

    stress: Key = "temperature"
    low: PhaseLevel
    high: PhaseLevel
    times: Annotated[int, Field(strict=True, ge=1, le=1000)] = 5


class Power(Model):
    """The stress that a power cycle switches off, and for how long at least."""

    stress: Key = "voltage"
    off_for: Duration = default("10 s")


class Phase(Model):
    """Steps of one stress, rapid transitions, or both: then the transitions are run at every step."""

    name: Label
    step: Key | None = None
    levels: Annotated[tuple[Amount, ...], Field(max_length=1000)] = ()
    start: Amount | None = None
    increment: Difference | None = None
    end: PhaseLevel | None = None  # the rig's own limit, if not given
    transitions: Transitions | None = None
    span: Span = Field(alias="for")
    stress: dict[Key, PhaseLevel] = {}  # held, in place of [halt] stress
    fresh_units: Flag = False
    power_cycles: Annotated[int, Field(strict=True, ge=0, le=100)] = 0  # at the end of each step
    power: Power = Field(default_factory=Power)
    tickle: Amount | None = None  # each step is read again at this low level of the stepped stress
    until: Literal["destruct limit", "operating limit"] = "destruct limit"
    on_failure: Literal["go on", "wait for repair"] = "go on"
    resolution: Difference | None = None  # steps shrink until each operating limit is known this closely

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        by_rule = (self.start, self.increment, self.end)
        if "power" in self.model_fields_set and not self.power_cycles:
            raise InputError("power needs the number of cycles at each step, like power_cycles = 3")
        if self.resolution and (self.step is None or self.resolution.si <= 0):
            raise InputError('resolution needs a stress that is stepped, and must be above zero, like "2 K"')
        if self.step is None:
            if self.transitions is None or self.levels or any(by_rule):
                raise InputError('say which stress rises, like step = "pressure", or give transitions alone')
            return self
        is_complete = not any(by_rule) if self.levels else self.start and self.increment
        if not is_complete:
            raise InputError("give either levels, or start and increment (and end, if wanted)")
        if self.increment and self.increment.si == 0:
            raise InputError("increment must not be zero")
        values = [level.si for level in self.levels]
        if values not in (sorted(set(values)), sorted(set(values), reverse=True)):
            raise InputError("levels must all rise, or all fall")
        if self.step in self.stress or (self.transitions and self.transitions.stress == self.step):
            raise InputError(f"{self.step} is stepped, so it cannot also be held or swung")
        return self


class Halt(Model):
    rig: Label
    units: Units
    stress: dict[Key, Amount]  # where the units rest, and what a phase holds unless it says otherwise
    phases: Annotated[tuple[Phase, ...], Field(alias="phase", min_length=1, max_length=100)]

    def side(self, phase: Phase) -> Side:
        """Return which limit a stepped phase looks for."""
        if phase.increment:
            return "upper" if phase.increment.si > 0 else "lower"
        rest = self.stress.get(phase.step or "")
        first = phase.levels[0] if len(phase.levels) > 1 or rest is None else rest
        return "upper" if phase.levels[-1].si >= first.si else "lower"

    def batch(self, phase: int) -> int:
        """Return which set of units is mounted during a phase, counted from 0."""
        return sum(earlier.fresh_units for earlier in self.phases[1 : phase + 1])

"""A cycle that the profile makes, such as a thermal cycle, and the stresses that describe it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated

from pydantic import Field, field_validator

from labctl.errors import InputError
from labctl.plan.fields import Model
from labctl.plan.steps import Step
from labctl.quantities import Quantity, Unit, parse_unit, stress_unit
from labctl.records import Stress

FREQUENCY = "frequency"
_MAX_STEPS = 100


def describing_stresses(name: str, kind: str, low: float, high: float) -> Stress:
    """Return the two stresses by which the life table knows a stress that is cycled between `low` and `high`.

    A temperature has a swing, which its models need. Any other has its two ends: a law takes a pressure as absolute,
    which a difference of pressures is not.
    """
    if kind == "temperature":
        return {f"{name}_swing": high - low, f"{name}_max": high}
    return {f"{name}_min": low, f"{name}_max": high}


class ProfileCycle(Model):
    """A [cycling] table with `steps`. One pass through them is one cycle of life, and no cycler takes part."""

    steps: Annotated[tuple[Step, ...], Field(max_length=_MAX_STEPS)]

    @field_validator("steps")
    @classmethod
    def _plain(cls, steps: tuple[Step, ...]) -> tuple[Step, ...]:
        for number, step in enumerate(steps, 1):
            if step.repeat:
                raise InputError('give one cycle, with no repeat; stop = { at = "1000 cycles" } says how many are run')
            if step.span is None or step.span.kind != "time":
                raise InputError(f'step {number} needs the time of its dwell, like for = "15 min"')
            if any(start.si != end.si for start, end in step.stress.values()):
                raise InputError(f'step {number} has "from" and "to"; give one level, and its rate: ramp = "10 K/min"')
        return steps

    def levels(self, held: Mapping[str, Quantity]) -> list[dict[str, Quantity]]:
        """Return the stresses of each step. One that a step does not name has the group's value in `held`."""
        return [{**held, **{name: course[0] for name, course in step.stress.items()}} for step in self.steps]


class Cycle:
    """One group's cycle: the plan's steps, completed by the stresses that the group holds."""

    def __init__(self, table: ProfileCycle, held: Mapping[str, Quantity]) -> None:
        self.steps, self.levels = table.steps, table.levels(held)

    @cached_property
    def ends(self) -> dict[str, tuple[Quantity, Quantity]]:
        """The lowest and the highest level of each stress that is cycled."""
        found = {}
        for name in dict.fromkeys(name for step in self.levels for name in step):
            own = sorted((step[name] for step in self.levels if name in step), key=lambda level: level.si)
            if own[0].si != own[-1].si:
                found[name] = own[0], own[-1]
        return found

    @cached_property
    def held(self) -> dict[str, Quantity]:
        """The stresses that are the same in every step."""
        return {name: level for name, level in self.levels[0].items() if name not in self.ends}

    def ramp_seconds(self, step: int) -> float:
        """Return how long a step's ramp takes. With no `ramp` that is up to the rig, and counts as nothing."""
        before, own, ramps = self.levels[step - 1], self.levels[step], self.steps[step].ramps(self.levels[step])
        seconds = (abs(own[name].si - before[name].si) / rate for name, rate in ramps.items() if name in before)
        return max(seconds, default=0.0)

    @cached_property
    def seconds(self) -> float:
        """The planned length of one cycle."""
        return sum(self.ramp_seconds(n) + (step.span.si if step.span else 0.0) for n, step in enumerate(self.steps))

    @cached_property
    def stress(self) -> Stress:
        """The stresses by which the life table knows this cycle, as planned."""
        found: Stress = {}
        for name, (low, high) in self.ends.items():
            found |= describing_stresses(name, high.kind, low.si, high.si)
        return found | {FREQUENCY: 1 / self.seconds} | {name: level.si for name, level in self.held.items()}

    @cached_property
    def units(self) -> dict[str, Unit]:
        """The units of the stresses that describe the cycle."""
        found = {}
        for name, (_, high) in self.ends.items():
            for own in describing_stresses(name, high.kind, 0.0, 0.0):
                found[own] = stress_unit("swing", high.unit) if own.endswith("_swing") else high.unit
        return found | {FREQUENCY: parse_unit("cycles/day")}

    @cached_property
    def ramps(self) -> dict[str, float]:
        """The slowest ramp of each stress. It is kept to on the way out of the cycle, as to an inspection."""
        return _slowest(step.ramps(levels) for step, levels in zip(self.steps, self.levels, strict=True))


def _slowest(ramps: Iterable[Mapping[str, float]]) -> dict[str, float]:
    found: dict[str, float] = {}
    for own in ramps:
        found |= {name: min(rate, found.get(name, rate)) for name, rate in own.items()}
    return found

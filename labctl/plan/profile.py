"""A group's profile written out as legs: stretches of constant stress."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from labctl.errors import InputError
from labctl.plan.cycles import Cycle
from labctl.plan.lab import RATE
from labctl.plan.plan import MAX_STEPS, Group
from labctl.plan.steps import Course, Step
from labctl.records import Stress

_MIN_STAIRS, _MAX_STAIRS = 20, 2000  # of a ramp


class Swing(NamedTuple):
    """A stress of a HALT, and the two ends between which it is swung."""

    stress: str
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Leg:
    """A whole step, or one stair of a ramp."""

    stress: Stress
    rate: float | None  # cycles per second; None if none are counted
    kind: str  # what `length` counts: "cycles" or "time"
    length: float  # infinite: until the stop rule
    step: int = 0  # counted from 0, repeats written out
    settle: bool = True  # False within a ramp
    inspect: bool = True  # at its end
    swing: Swing | None = None
    ramps: Mapping[str, float] = field(default_factory=dict)  # by stress: the rate per second of the way to it

    @property
    def levels(self) -> Stress:
        """Return the stresses, and the cycle rate if there is one."""
        return self.stress | {RATE: self.rate} if self.rate else self.stress

    @property
    def seconds(self) -> float:
        return self.length / self.rate if self.kind == "cycles" and self.rate else self.length

    @property
    def cycles(self) -> float:
        if self.kind == "cycles":
            return self.length
        return self.length * self.rate if self.rate else 0.0


def written_out(steps: tuple[Step, ...]) -> Iterator[Step]:
    """Yield the steps in order, with each repeat written out."""
    for step in steps:
        if step.repeat:
            for _ in range(step.repeat):
                yield from written_out(step.steps)
        else:
            yield step


def _stairs(courses: Mapping[str, Course], tolerances: Mapping[str, float]) -> int:
    """Return how many stairs a ramp needs, so that each stays well inside the band of the one before."""
    rises = {name: abs(end.si - start.si) for name, (start, end) in courses.items() if start.si != end.si}
    if not rises:
        return 1
    needed = max(math.ceil(2 * rise / tolerances.get(name, math.inf)) for name, rise in rises.items())
    return min(max(needed, _MIN_STAIRS), _MAX_STAIRS)


def dwells(cycle: Cycle) -> list[Leg]:
    """Return the steps of one cycle as legs."""
    found = []
    for number, (step, levels) in enumerate(zip(cycle.steps, cycle.levels, strict=True)):
        stress, seconds = {name: level.si for name, level in levels.items()}, step.span.si if step.span else 0.0
        found.append(Leg(stress, None, "time", seconds, number, inspect=False, ramps=step.ramps(levels)))
    return found


def legs(group: Group, tolerances: Mapping[str, float] | None = None) -> list[Leg]:
    """Return a group's profile as legs. A stress that a step does not name has the group's own value.

    A cycle that the profile makes is never written out. It is one endless leg, at the stresses that describe it.
    """
    if cycle := group.cycle:
        return [Leg(cycle.stress, 1 / cycle.seconds, "cycles", math.inf)]
    base = {name: (value, value) for name, value in group.stress.items()}
    if group.cycling:
        base.setdefault(RATE, (group.cycling.rate, group.cycling.rate))
    found: list[Leg] = []
    for number, step in enumerate(written_out(group.steps) if group.steps else [Step()]):
        courses = base | step.stress
        kind, length = (step.span.kind, step.span.si) if step.span else ("time", math.inf)
        ramps = step.ramps({name: course[0] for name, course in courses.items()})
        count = _stairs(courses, tolerances or {})
        ends = [length * (n + 1) / count for n in range(count)]
        if kind == "cycles":
            ends = sorted({round(end) for end in ends} - {0})
        for start, end in zip([0.0, *ends], ends, strict=False):
            share = (start + end) / 2 / length if count > 1 else 0.0
            stress = {name: low.si + (high.si - low.si) * share for name, (low, high) in courses.items()}
            rate = stress.pop(RATE, None)
            inspect = end == ends[-1] and group.inspection.at_steps
            found.append(Leg(stress, rate, kind, end - start, number, start == 0, inspect, ramps=ramps))
        if len(found) > MAX_STEPS:
            raise InputError(f"with its ramps as stairs, the profile has more than {MAX_STEPS:,} steps")
    return [*found[:-1], replace(found[-1], inspect=True)]  # a run always ends with an inspection

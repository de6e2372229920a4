"""A HALT phase written out as steps, given the operating limits found so far."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from labctl.plan.halt import Halt, Inside, Phase
from labctl.plan.lab import RATE
from labctl.plan.profile import Leg, Swing
from labctl.plan.ranges import ANY, Range, within
from labctl.quantities import Quantity
from labctl.records import Stress

MAX_HALT_STEPS = 1000
TRANSITIONS = "transitions"  # what a phase of transitions alone steps up: their number


class UnresolvedError(Exception):
    """The phase depends on a limit that no earlier phase found."""


@dataclass(frozen=True)
class HaltStep:
    level: float
    legs: tuple[Leg, ...]


def limit_key(stress: str, side: str) -> str:
    return f"{stress}:{side}"


def _resolve(level: Quantity | Inside, stress: str, found: Mapping[str, float]) -> float:
    if isinstance(level, Quantity):
        return level.si
    if (key := limit_key(stress, level.side)) not in found:
        raise UnresolvedError(f"no {level.side} operating limit of {stress} was found")
    return found[key] + (-level.margin.si if level.side == "upper" else level.margin.si)


def _by_rule(start: float, increment: float, end: float | None, limits: Range) -> Iterator[float]:
    if end is not None:
        limits = (limits[0], min(limits[1], end)) if increment > 0 else (max(limits[0], end), limits[1])
    levels = (start + n * increment for n in range(MAX_HALT_STEPS))
    return itertools.takewhile(lambda level: within(level, limits), levels)


def _levels(phase: Phase, stress: str, found: Mapping[str, float], limits: Range) -> Iterator[float]:
    if phase.start and phase.increment:
        end = _resolve(phase.end, stress, found) if phase.end else None
        return _by_rule(phase.start.si, phase.increment.si, end, limits)
    return itertools.takewhile(lambda level: within(level, limits), (level.si for level in phase.levels))


def levels_after(
    phase: Phase, level: float, increment: float, found: Mapping[str, float], limits: Range
) -> list[float]:
    """Return the levels that follow `level` at a new increment. They go no further than the plan allows."""
    last = phase.levels[-1] if phase.levels else phase.end
    end = _resolve(last, phase.step or "", found) if last else None
    return list(_by_rule(level + increment, increment, end, limits))


def held_stress(halt: Halt, phase: Phase, found: Mapping[str, float]) -> Stress:
    rest = {name: value.si for name, value in halt.stress.items()}
    return rest | {name: _resolve(level, name, found) for name, level in phase.stress.items()}


def halt_steps(
    halt: Halt,
    phase: Phase,
    rate: float | None,
    found: Mapping[str, float],
    ranges: Mapping[str, Range],
    steered: Sequence[float] | None = None,
) -> list[HaltStep]:
    """Return the steps that the rig can reach. `found` holds the last level that all passed, by `limit_key`.

    `steered` takes the place of the plan's levels.
    """
    held = held_stress(halt, phase, found)
    swings: list[Stress] = [{}]
    ends: Swing | None = None
    if swing := phase.transitions:
        low, high = (_resolve(end, swing.stress, found) for end in (swing.low, swing.high))
        if low >= high:
            raise UnresolvedError(f"the limits of {swing.stress} leave no room for transitions")
        ends = Swing(swing.stress, low, high)
        swings = [{swing.stress: low}, {swing.stress: high}] * (swing.times if phase.step else 1)
    for name, value in itertools.chain(held.items(), *(swung.items() for swung in swings[:2])):
        if not within(value, ranges.get(name, ANY)):
            raise UnresolvedError(f"{name} would lie outside the rig's range")

    def step(level: float, stepped: Stress) -> HaltStep:
        legs = []
        for n, swung in enumerate(swings, 1):
            stress = held | swung | stepped
            own_rate = stress.pop(RATE, rate)
            legs.append(Leg(stress, own_rate, phase.span.kind, phase.span.si, inspect=n == len(swings), swing=ends))
        return HaltStep(level, tuple(legs))

    if steered is not None:
        return [step(level, {phase.step: level} if phase.step else {}) for level in steered]
    if phase.step is None:
        return [step(n + 1, {}) for n in range(swing.times if swing else 0)]
    return [
        step(level, {phase.step: level}) for level in _levels(phase, phase.step, found, ranges.get(phase.step, ANY))
    ]

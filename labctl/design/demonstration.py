"""The figures of a demonstration test: how many units must last how long, for Weibayes to show a target."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from scipy import special

from labctl.errors import InputError
from labctl.quantities import Quantity, show_number
from labctl.stats.weibayes import failures_bound, plausible_betas

MAX_UNITS = 1_000_000
_MAX_LOG_RATIO = 200.0  # of the test's length to the target's age; beyond it, a float overflows


@dataclass(frozen=True)
class Target:
    """What is to be shown: that this fraction of units survives to an age at use. A B10 is a reliability of 0.9."""

    reliability: float
    age: Quantity
    is_b_life: bool  # how the user put it

    def __str__(self) -> str:
        if self.is_b_life:
            return f"a {self.b_name} of at least {self.age}"
        return f"a reliability of at least {100 * self.reliability:.10g} % at {self.age}"

    @property
    def b_name(self) -> str:
        return f"B{100 * (1 - self.reliability):.6g}"


@dataclass(frozen=True)
class Goal:
    """A target with all that is assumed in showing it. Lives are in the unit of the target's age."""

    target: Target
    confidence: float
    beta: float
    failures: int  # the most with which the test passes
    acceleration: float  # life at use over life in the test

    @property
    def age(self) -> float:
        return self.target.age.si / self.target.age.unit.scale

    @property
    def eta(self) -> float:
        """The eta at use that just meets the target."""
        return self.age / math.pow(-math.log(self.target.reliability), 1 / self.beta)

    @property
    def _wear(self) -> float:
        """The sum of (age at use / eta)^beta that the survivors must reach.

        Units that fail count for nothing, so that the Weibayes bound meets the target however early they fail.
        """
        return failures_bound(self.failures, self.confidence)

    def length_for(self, units: int) -> float:
        """Return the life that each of `units` must run in the test."""
        return self.eta * math.pow(self._wear / (units - self.failures), 1 / self.beta) / self.acceleration

    def units_for(self, length: float) -> int | None:
        """Return the number of units for a test of the given length, or None if it is above `MAX_UNITS`."""
        survivors = self._wear / self._hazard(length, self.eta)
        return math.ceil(survivors) + self.failures if survivors <= MAX_UNITS else None

    def eta_shown(self, units: int, length: float) -> float:
        """Return the least lower bound on eta at use that a test gives if it passes."""
        return self.eta * length / self.length_for(units)

    def chance(self, units: int, length: float, eta: float) -> float:
        """Return the chance of passing, for units with the given eta at use."""
        return float(special.bdtr(self.failures, units, -math.expm1(-self._hazard(length, eta))))

    def eta_for_chance(self, units: int, length: float, chance: float) -> float:
        """Return the eta at use with which the test passes with the given chance."""
        surviving = float(special.betaincinv(units - self.failures, self.failures + 1, chance))
        return length * self.acceleration / math.pow(-math.log(surviving), 1 / self.beta)

    def _hazard(self, length: float, eta: float) -> float:
        log = self.beta * math.log(length * self.acceleration / eta)
        return math.exp(max(-_MAX_LOG_RATIO, min(log, _MAX_LOG_RATIO)))


@dataclass(frozen=True)
class UnderBeta:
    """The demonstration, if the units' beta is this one."""

    beta: float
    units: int | None  # needed for the target; None if too many
    length: float  # needed for the target
    b_life: float  # at the target's reliability, as the planned test shows it
    reliability: float  # at the target's age, as the planned test shows it


@dataclass(frozen=True)
class Demonstration:
    """A test that meets a goal. Lives are in the unit of the target's age."""

    goal: Goal
    units: int
    length: float
    solved_for: str  # "length" or "units"
    levels: Mapping[str, Quantity]  # the stresses that differ from use
    slopes: Mapping[str, float]  # of those stresses
    life: float | None  # the planning value of eta at use
    rate: float | None  # Hz

    def show(self, life: float, digits: int = 4) -> str:
        """Return a life as text with its unit."""
        return f"{show_number(life, digits)} {self.goal.target.age.unit.symbol}"

    @property
    def seconds(self) -> float | None:
        """The running time of one unit. It is None for cycles at an unknown rate."""
        unit = self.goal.target.age.unit
        if unit.kind == "time":
            return self.length * unit.scale
        return self.length * unit.scale / self.rate if self.rate else None

    @property
    def b10_shown(self) -> float:
        """The lower bound on B10 at use that the test gives with no failure."""
        eta = replace(self.goal, failures=0).eta_shown(self.units, self.length)
        return eta * math.pow(-math.log(0.9), 1 / self.goal.beta)

    @property
    def chance(self) -> float | None:
        """The chance of passing with the planning life, if one is given."""
        return None if self.life is None else self.goal.chance(self.units, self.length, self.life)

    def over_beta(self) -> list[UnderBeta]:
        """Return what the target would need, and what this test would show, over a plausible range of beta."""
        rows = []
        for beta in plausible_betas(self.goal.beta):
            goal = replace(self.goal, beta=beta)
            units = goal.units_for(self.length) if self.solved_for == "units" else self.units
            length = goal.length_for(self.units) if self.solved_for == "length" else self.length
            margin = goal.eta_shown(self.units, self.length) / goal.eta
            reliability = math.pow(goal.target.reliability, margin**-beta)
            rows.append(UnderBeta(beta, units, length, goal.age * margin, reliability))
        return rows


def size_of_test(goal: Goal, units: int | None, length: float | None) -> tuple[int, float, str]:
    """Return the number of units, the length, and which of them was solved for. With both given, it is the length."""
    if units is not None:
        if units <= goal.failures:
            raise InputError(f"--failures {goal.failures} needs more than {goal.failures} units, not {units}")
        return units, goal.length_for(units), "length"
    if length is None:
        raise InputError("give --units to find the test's length, or --time to find the number of units")
    needed = goal.units_for(length)
    if needed is None:
        raise InputError(f"so short a test would need more than {MAX_UNITS:,} units; give more --time")
    return needed, length, "units"

"""A distribution and a law, in the coordinates that the solver works in.

A point `theta` holds the coefficients of the free, centred and scaled columns, then ln b. The law's own coefficients
are `base + scaling @ theta[:-1]`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from labctl.errors import InputError
from labctl.life_models import Parameter
from labctl.stats.families import ExtremeValue, Family, family
from labctl.stats.laws import Law
from labctl.stats.results import FitError, Floats


@dataclass(frozen=True, eq=False)
class Form:
    family: Family
    law: Law
    base: Floats
    scaling: Floats
    free: tuple[int, ...]
    fixed_log_b: float | None

    @classmethod
    def of(cls, distribution: str, law: Law | None, fixed: Mapping[str, float] | None = None) -> Form:
        """Return the form of a model, after checking the fixed parameters. With no law, there is only a scale."""
        kind = family(distribution)
        law = law or Law("", kind.scale_name, (), (Parameter(kind.scale_name, 0, logged=True),))
        named = {parameter.name: parameter for parameter in law.parameters}
        log_b = 0.0 if distribution == "exponential" else None
        known: dict[int, float] = {}
        for name, value in (fixed or {}).items():
            if name not in named and (name != kind.shape_name or (log_b is not None and value != 1)):
                choices = [*named, kind.shape_name] if log_b is None else named
                raise InputError(f"{name!r} cannot be set in this {distribution} model: it has {', '.join(choices)}.")
            parameter = named.get(name)
            positive = parameter is None or parameter.logged
            if not math.isfinite(value) or (positive and value <= 0):
                wanted = "a finite number above zero" if positive else "a finite number"
                raise InputError(f"{name} must be {wanted}, not {value}.")
            if parameter is None:
                log_b = kind.shape_power * math.log(value)
            elif parameter.column in known:
                twins = " and ".join(p.name for p in law.parameters if p.column == parameter.column)
                raise InputError(f"{twins} are the same parameter: set only one.")
            else:
                known[parameter.column] = (math.log(value) if positive else value) / parameter.factor
        size = 1 + len(law.terms)
        free = tuple(column for column in range(size) if column not in known)
        base = np.array([known.get(column, 0.0) for column in range(size)])
        return cls(kind, law, base, np.eye(size)[:, free], free, log_b)

    @property
    def unknowns(self) -> int:
        """The number of parameters to estimate."""
        return len(self.free) + (self.fixed_log_b is None)

    @property
    def suits_weibayes(self) -> bool:
        """Whether this is a Weibull model of which only the scale is unknown, so that a bound needs no failure."""
        return isinstance(self.family, ExtremeValue) and self.fixed_log_b is not None and self.free == (0,)

    @property
    def slopes(self) -> list[str]:
        """The names of the free coefficients of stress. Ea stands for B or phi."""
        named = {parameter.column: parameter.name for parameter in self.law.parameters}
        return [named[column] for column in self.free if column]

    def scaled_for(self, stress: Mapping[str, Floats], size: int) -> Form:
        """Return the form with columns that are orthonormal over the tested stresses, however narrow or correlated."""
        if self.free in ((), (0,)):
            return self
        raw = self.law.columns(stress, (size,))[0][self.free, :]
        lengths = np.sqrt(np.vecdot(raw, raw))
        triangle = np.asarray(np.linalg.qr(raw.T, mode="r"))
        if size < len(self.free) or (np.abs(triangle.diagonal()) <= 1e-9 * lengths).any():
            raise FitError(
                "too-few-levels",
                f"The tested stresses cannot determine {' and '.join(self.slopes)} of the "
                f"{self.law.name} model: {', '.join(self.law.stresses)} must take more values, each varied on its own.",
                "Test at another level, fix a parameter at a known value, or choose a simpler model.",
            )
        scaling = np.zeros((len(self.base), len(self.free)))
        scaling[self.free, :] = np.linalg.inv(triangle) * (math.sqrt(size) * np.sign(triangle.diagonal()))
        return replace(self, scaling=scaling)

    def columns(self, stress: Mapping[str, Floats], shape: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Return the columns and the offset such that ln life = columns @ theta[:-1] + offset."""
        raw, offset = self.law.columns(stress, shape)
        flat = raw.reshape(len(raw), -1)  # each column stays contiguous, which is what the sums over rows want
        return (self.scaling.T @ flat).T.reshape(*shape, len(self.free)), offset + (self.base @ flat).reshape(shape)

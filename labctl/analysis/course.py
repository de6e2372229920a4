"""A group's planned profile on the scale of life, to turn cycles into running time and back."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from labctl import stats
from labctl.analysis.scales import Scales
from labctl.plan import Group, legs
from labctl.quantities import Quantity
from labctl.stats.results import Floats


class Course:
    """The profile of one group. Life is in cycles if the group cycles, and otherwise in hours, as in the fit."""

    def __init__(self, group: Group) -> None:
        self.legs, self._cycles = legs(group), group.counts_cycles
        self._lengths = np.array([leg.cycles if self._cycles else leg.seconds / 3600 for leg in self.legs])
        self._paces = np.array([1 / leg.rate if leg.rate else 3600.0 for leg in self.legs])  # seconds a unit of life
        self.ends: Floats = np.cumsum(self._lengths)
        self._starts = np.append(0.0, self.ends[:-1])
        self._start_seconds = np.append(0.0, np.cumsum(self._lengths * self._paces)[:-1])

    def seconds(self, life: ArrayLike) -> Floats:
        """Return the running time by which `life` is reached."""
        leg = np.searchsorted(self._starts, life, side="right") - 1
        seconds: Floats = self._start_seconds[leg] + (life - self._starts[leg]) * self._paces[leg]
        return seconds

    def life(self, span: Quantity | None) -> float:
        """Return the life at which a count or a running time is reached. For None it is infinite."""
        if span is None or span.kind == "cycles":
            return span.si if span else math.inf
        leg = np.searchsorted(self._start_seconds, span.si, side="right") - 1
        return float(self._starts[leg] + (span.si - self._start_seconds[leg]) / self._paces[leg])

    def end(self, stop_at: Quantity | None) -> float:
        """Return the life at which the group stops at the latest."""
        return min(self.life(stop_at), float(self.ends[-1]))

    def stretch(self, life: float) -> tuple[float, float]:
        """Return the lives between which the stress stays as it is just after `life`."""
        first = last = min(int(np.searchsorted(self.ends, life, side="right")), len(self.legs) - 1)
        stress = self.legs[first].stress
        while first and self.legs[first - 1].stress == stress:
            first -= 1
        while last + 1 < len(self.legs) and self.legs[last + 1].stress == stress:
            last += 1
        return float(self._starts[first]), math.inf if last + 1 == len(self.legs) else float(self.ends[last])

    def steps(self, scales: Scales, assumed: Mapping[str, float]) -> list[stats.Step]:
        """Return the steps as `labctl.stats` takes them. `assumed` has the stresses that the group does not set."""
        stresses = ({**assumed, **leg.stress} for leg in self.legs)
        return [
            stats.Step(float(length), scales.to_model({name: stress[name] for name in scales.units}))
            for length, stress in zip(self._lengths, stresses, strict=True)
        ]

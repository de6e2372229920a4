"""Which set points a rig can be given."""

from __future__ import annotations

import math
from collections.abc import Mapping

from labctl.plan.lab import RATE, Rig
from labctl.quantities import Quantity

Range = tuple[float, float]
ANY: Range = (-math.inf, math.inf)


def usable_ranges(rig: Rig, instruments: Mapping[str, Range], duty: Quantity | None = None) -> dict[str, Range]:
    """Return the range of each set point.

    It lies inside the instrument's range, and one tolerance inside the hard limits, so that nothing in band trips.
    With a `duty`, no stroke may be shorter than it is at the cycler's highest rate.
    """
    ranges = {}
    for name, stress in rig.stress.items():
        low, high = instruments.get(name, ANY)
        floor = stress.min.si + stress.tolerance.si if stress.min.si else 0.0
        ranges[name] = (max(low, floor), min(high, stress.max.si - stress.tolerance.si))
    if rig.cycler:
        low, high = instruments.get(RATE, ANY)
        share = 2 * min(duty.si, 1 - duty.si) if duty else 1.0
        ranges[RATE] = (max(low, 1e-3), share * min(high, rig.max_rate.si if rig.max_rate else math.inf))
    return ranges


def within(value: float, limits: Range) -> bool:
    slack = 1e-9 * abs(value)
    return limits[0] - slack <= value <= limits[1] + slack

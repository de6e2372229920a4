"""Adaptive inspection: how long to wait, given how near the units are to a threshold."""

from __future__ import annotations

import math
from collections.abc import Sequence

from labctl.criteria.forecast import Points, progress, series
from labctl.criteria.readings import initial_values
from labctl.criteria.threshold import Threshold, bounds_for
from labctl.records import Reading

_STRIDE_SHARE = 0.85  # of the way to the expected crossing
_MIN_RISE_SHARE = 0.03  # of the way to the threshold
_POWER_RANGE = (1.0, 8.0)
_USUAL_POWER = 4.0  # while only one reading has risen


def next_interval(
    histories: Sequence[Sequence[Reading]], thresholds: Sequence[Threshold], kind: str, shortest: float, longest: float
) -> float:
    """Return the interval to just short of the nearest expected crossing, so that the shortest one holds it.

    `histories` are the readings of each unit on test, and `kind` is "cycles" or "time". An inspection too many costs
    little, so this acts on fainter trends than a forecast does.
    """
    nearest = math.inf
    for readings in histories:
        initial = initial_values(readings)
        for name, points in series(readings, kind).items():
            for bound in bounds_for(name, thresholds, initial[name]):
                nearest = min(nearest, _age_to_crossing(progress(points, bound)))
    return max(shortest, min(longest, _STRIDE_SHARE * nearest, nearest - shortest / 2))


def _age_to_crossing(points: Points) -> float:
    """Return the age still to go, on a power law through the latest reading and the last clearly below it."""
    if not points or points[-1][1] < _MIN_RISE_SHARE:
        return math.inf
    now, share = points[-1]
    then, before = next(point for point in reversed(points) if point[1] <= 0.7 * share)
    power = math.log(share / max(before, 0.005)) / math.log(now / then) if then else _USUAL_POWER
    return now * (math.pow(share, -1 / min(max(power, _POWER_RANGE[0]), _POWER_RANGE[1])) - 1)

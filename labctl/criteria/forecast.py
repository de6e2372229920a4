"""When a unit will cross a threshold, from the trend of its own readings. A forecast is never a failure.

The trend is a + b age^k, which covers a steady drift (k = 1) and a flat start with a steep end (large k). Nobody knows
how wear goes on from here, so the range runs from exponential growth to a straight line, both widened by the scatter.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from labctl.criteria.crossing import WINDOW
from labctl.criteria.outcome import Rule
from labctl.criteria.readings import initial_values
from labctl.criteria.threshold import Bound, bounds_for, thresholds_for
from labctl.records import Reading

Points = Sequence[tuple[float, float]]

_MIN_READINGS = 4  # readings: one more than the trend has parameters
_READINGS_USED = (1, 2, 3, 4, 6, 9, 14, 22, 35, 56, 90, 145)  # counted from the latest, beside the first
_POWERS = [0.5 * 1.12**n for n in range(40)]
# These are shares of the way from the first reading to the threshold.
_MIN_RISE_SHARE = 0.1
_MIN_PREVIOUS_RISE_SHARE = 0.01
_MIN_SCATTER_SHARE = 0.005
_MAX_HORIZON = 1.0  # nothing is forecast further ahead than this times the unit's age
_LOWER_END_FACTOR = 0.7  # the trend lags behind wear that keeps getting steeper


@dataclass(frozen=True)
class Forecast:
    """The unit's age at its crossing."""

    characteristic: str
    estimate: float
    lower: float
    upper: float


class _Trend(NamedTuple):
    squares: float
    power: float
    rise: float  # since age 0
    level: float  # now


def series(readings: Iterable[Reading], kind: str) -> dict[str, list[tuple[float, float]]]:
    """Return the sound readings of each characteristic as (age, value), one for each age, in order."""
    found: dict[str, dict[float, float]] = {}
    for reading in readings:
        if reading.quality == "ok" and reading.value is not None and not reading.void:
            found.setdefault(reading.characteristic, {})[reading.age.measure(kind)] = reading.value
    return {name: sorted(values.items()) for name, values in found.items()}


def progress(points: Points, bound: Bound) -> Points:
    """Return the readings as shares of the way from the first to the bound, if the first and last are good."""
    first, limit = points[0][1], bound.limit.si
    if any(value == limit or not bound.is_met(value) for value in (first, points[-1][1])):
        return []
    return [(age, (value - first) / (limit - first)) for age, value in points]


def forecast_crossing(readings: Sequence[Reading], rule: Rule, kind: str, since: float = 0.0) -> Forecast | None:
    """Forecast a unit's first crossing, in "cycles" or "time". Return None if there is no clear trend.

    `since` is the age at which the stress last changed: of the readings before it, only the first is used.
    """
    found, latest, initial = [], 0.0, initial_values(readings)
    for name, points in series(readings, kind).items():
        if thresholds_for(name, rule.thresholds):
            latest = max(latest, points[-1][0])
        if rule.moving_average:
            values = [value for _, value in points]
            points = [(age, fmean(values[max(n + 1 - WINDOW, 0) : n + 1])) for n, (age, _) in enumerate(points)]
        points = points[:1] + [point for point in points[1:] if point[0] >= since]
        for bound in bounds_for(name, rule.thresholds, initial[name]):
            if ages := _extrapolate(progress(points, bound)):
                found.append(Forecast(name, *ages))
    first = min(found, key=lambda each: each.estimate, default=None)
    if first is None or first.estimate <= latest:  # a characteristic that has not been read for a while
        return None
    return Forecast(first.characteristic, first.estimate, min(f.lower for f in found), min(f.upper for f in found))


def _trend(points: Points, power: float) -> _Trend:
    xs, ys = [(age / points[-1][0]) ** power for age, _ in points], [share for _, share in points]
    mean_x, mean_y = sum(xs) / len(xs), sum(ys) / len(ys)
    rise = sum((x - mean_x) * y for x, y in zip(xs, ys, strict=True)) / (sum((x - mean_x) ** 2 for x in xs) or math.inf)
    squares = sum((y - mean_y - rise * (x - mean_x)) ** 2 for x, y in zip(xs, ys, strict=True))
    return _Trend(squares, power, rise, mean_y + rise * (1 - mean_x))


def _rounding(points: Points) -> float:
    """Return the scatter of readings that come in steps, like minimum pressure. Equal readings give that away."""
    steps = [abs(after - before) for (_, before), (_, after) in pairwise(points)]
    return min(filter(None, steps)) / math.sqrt(12) if 0 in steps and len(set(steps)) > 1 else 0.0


def _extrapolate(points: Points) -> tuple[float, float, float] | None:
    """Return the estimate, lower and upper end of the age at which the share reaches 1."""
    if len(points) < _MIN_READINGS or points[-1][1] < _MIN_RISE_SHARE:
        return None
    used = [points[0], *(points[-back] for back in reversed(_READINGS_USED) if back < len(points))]
    trends = [_trend(used, power) for power in _POWERS]
    best, degrees_of_freedom = min(trends), len(used) - 3
    scatter = max(math.sqrt(best.squares / degrees_of_freedom), _rounding(points), _MIN_SCATTER_SHARE)
    # One high reading is no trend, and nor is a rise that the scatter could explain.
    if best.rise < 6 * scatter or points[-2][1] < max(2 * scatter, _MIN_PREVIOUS_RISE_SHARE):
        return None
    margin, (now, share) = scatter * (1.7 + 1.5 / degrees_of_freedom), points[-1]
    plausible = [each for each in trends if each.squares <= best.squares + margin**2]
    if min(each.rise for each in plausible) <= 0:
        return None

    def left(trend: _Trend, shift: float) -> float:
        return max(1 - trend.level + shift, 0.0) / trend.rise

    def by_power(trend: _Trend, shift: float) -> float:
        """The age still to go, as a share of the age so far."""
        return math.pow(1 + left(trend, shift), 1 / trend.power) - 1

    soonest = min(min(math.log1p(left(each, -margin)) / each.power, by_power(each, -margin)) for each in plausible)
    latest = max(max(left(each, margin) / each.power, by_power(each, margin)) for each in plausible)
    # After a knee the trend is steeper than the readings, so their own slope counts too.
    then, before = next((point for point in reversed(points) if point[1] < share - 2 * margin), points[0])
    latest = max(latest, (1 - share + margin) * (1 - then / now) / (share - before))
    # The unit was good just now, even if its trend is already past the threshold.
    estimate = min(by_power(best, 0.0) or latest / 10, latest)
    if estimate > _MAX_HORIZON:
        return None
    return now * (1 + estimate), now * (1 + _LOWER_END_FACTOR * soonest), now * (1 + latest)

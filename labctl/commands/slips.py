"""The check of a value typed by hand for a slip of unit or decimal point."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import median

from labctl.quantities import PASS_FAIL, Quantity

_DOUBTFUL_RATIO = 5.0  # half a decimal place, so that a slip shows through the scatter of the readings
_NOISE_FRACTION = 0.05  # of the threshold; below it, readings scatter by more than any ratio
_TINY_FRACTION = 1e-3  # of the threshold; a first reading below it is doubted
_NEVER_NEGATIVE = ("flow", "time", "length", "volume", "rate")


def doubt(value: float, limit: Quantity, last: float | None, others: Sequence[float], atmosphere: float) -> str:
    """Return why a value looks like a slip, or "" if it does not.

    All values are in SI. `last` is the unit's previous reading, and `others` are those of the units beside it.
    """

    def size(si: float) -> float:
        return abs(limit.unit.from_si(si, atmosphere))  # as it is written: 20 °C is not 293

    def compare(reference: float, what: str) -> str:
        low, high = sorted((size(value), size(reference)))
        if high < _DOUBTFUL_RATIO * low or high <= _NOISE_FRACTION * size(limit.si):
            return ""
        side = "above" if size(value) > size(reference) else "below"
        return f"is far {side} {what}, {limit.unit.show(reference, atmosphere)}"

    if limit.unit == PASS_FAIL:
        return ""
    if value < 0 and limit.kind in _NEVER_NEGATIVE:
        return "is negative"
    if last is not None:
        return compare(last, "this unit's last reading")
    if len(others) >= 2 and (reason := compare(median(others), "the median of the other units")):
        return reason
    is_huge = size(value) >= _DOUBTFUL_RATIO * size(limit.si) > 0
    is_tiny = 0 < size(value) < _TINY_FRACTION * size(limit.si)
    return compare(limit.si, "the threshold") if is_huge or is_tiny else ""

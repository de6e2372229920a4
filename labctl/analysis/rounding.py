"""Rounding that never promises more than a figure does."""

import math


def rounded(value: float, digits: int = 4, *, up: bool = False) -> float:
    """Return a positive value to some significant digits, rounded up or down. The error of a float is not rounded."""
    if value <= 0:
        return 0.0
    power = math.floor(math.log10(value)) + 1 - digits
    grains = round(value / 10.0**power, 8)
    return float(f"{math.ceil(grains) if up else math.floor(grains)}e{power}")

"""What a count of failures shows when every unit has had the same test. No life distribution is assumed."""

from __future__ import annotations

from scipy import special


def reliability_bound(units: int, failures: int, confidence: float) -> float:
    """Return the exact (Clopper-Pearson) lower one-sided bound on the fraction of units that survive the test."""
    return float(special.betaincinv(units - failures, failures + 1, 1 - confidence)) if failures < units else 0.0


def chance_of_at_least(failures: int, units: int, share: float) -> float:
    """Return the chance of so many failures or more, if `share` of all such units fail."""
    return float(special.bdtrc(failures - 1, units, share))

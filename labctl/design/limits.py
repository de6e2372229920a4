"""The highest stress that a life test may use (ISO/TR 16194 clause 8 and annex G)."""

from __future__ import annotations

import math
from dataclasses import dataclass

from labctl.analysis import Stored
from labctl.analysis.halt_findings import standing_limits
from labctl.errors import InputError
from labctl.quantities import Quantity, Unit

_ZERO_CELSIUS_K = 273.15
_DAY_S = 86_400.0


@dataclass(frozen=True)
class StressLimit:
    """What is known of the limit of one stress, in SI. Short steps are those of much less than a day."""

    failed: float | None = None
    passed: float | None = None
    from_short_steps: bool = False


def share_of(value: float, share: float, unit: Unit) -> float:
    """Return a share of a stress. The standard takes shares of gauge pressure and of °C, whatever the user's unit."""
    zero = _ZERO_CELSIUS_K if unit.kind == "temperature" else 0.0
    return zero + share * (value - zero)


def halt_limits(stored: Stored) -> dict[str, StressLimit]:
    """Return the weakest unit's upper operating limit for each stress that a phase stepped alone."""
    name, halt = stored.campaign.name, stored.plan.halt
    if halt is None:
        raise InputError(f"{name} is a life test, not a HALT")
    if stored.campaign.status != "completed":
        raise InputError(
            f'{name} is {stored.campaign.status}; let it finish, or state limits: --stress "pressure=25 bar"'
        )
    cycling, (run,) = stored.plan.groups[0].cycling, stored.runs
    # A repair does not hide the limit before it: the units of a life test have not had that repair.
    standing = [each for each in standing_limits(stored.store.limits(run.id)) if each.kind == "operating"]
    found: dict[str, list[StressLimit]] = {}
    for phase in halt.phases:
        rows = [each for each in standing if each.phase == phase.name and each.side == "upper"]
        if phase.step and not phase.transitions and rows:
            seconds = phase.span.si / (cycling.rate.si if cycling and phase.span.kind == "cycles" else 1.0)
            failed = min((each.failed for each in rows if each.failed is not None), default=None)
            first = {each.unit: each for each in sorted(rows, key=lambda each: -each.repairs)}
            passed = [each.passed for each in rows if each.passed is not None]
            have_passed = all(each.passed is not None for each in first.values())
            limit = StressLimit(failed, min(passed) if have_passed else None, seconds < _DAY_S / 2)
            found.setdefault(phase.step, []).append(limit)
    return {stress: _weakest(limits) for stress, limits in found.items()}


def _weakest(limits: list[StressLimit]) -> StressLimit:
    """Return, of the phases that stepped one stress, the lowest failure, or else the highest level passed."""
    failed = [each for each in limits if each.failed is not None]
    return min(failed, key=lambda each: each.failed or 0.0) if failed else max(limits, key=lambda e: e.passed or 0.0)


def ceiling(
    name: str, limit: StressLimit, rating: Quantity | None, overstress: float, unit: Unit, atmosphere: float
) -> tuple[float, str]:
    """Return the highest level in SI, and the rule that sets it in words."""
    if limit.from_short_steps and rating is None:
        raise InputError(
            f"the HALT's steps of {name} were much shorter than a day, and in a long test the failure mode may change "
            f'well below what they reached. Give the rating, as in --rating "{name}=VALUE", or the {name} that fails '
            f'within about a day, as in --stress "{name}=VALUE"'
        )
    rules = [(math.inf, "")]
    if limit.failed is not None:
        rules.append((share_of(limit.failed, 0.9, unit), f"90 % of the limit, {unit.show(limit.failed, atmosphere)}"))
    if limit.passed is not None:
        rules.append((limit.passed, "the highest level that every unit passed in the HALT"))
    if rating:
        rules.append((share_of(rating.si, overstress, unit), f"{100 * overstress:g} % of the rating, {rating}"))
    if len(rules) == 1:
        raise InputError(f'nothing limits the {name}; give --halt, --rating or a limit, as in --stress "{name}=VALUE"')
    return min(rules)

"""The options that a plan asks its analysis for."""

from __future__ import annotations

from collections.abc import Collection

from labctl.analysis.options import Options
from labctl.plan import Plan, legs
from labctl.plan.cycle_checks import default_model
from labctl.tables import key


def plan_options(plan: Plan, stresses: Collection[str], atmosphere: float) -> Options:
    """Return the plan's options. `stresses` are those of its life table."""
    rates = {leg.rate for group in plan.groups for leg in legs(group)}
    return Options(
        model=default_model(plan),
        distribution=plan.analysis.distribution,
        min_failures=plan.analysis.min_failures,
        count=plan.analysis.count,
        fixed=plan.analysis.fix,
        beta=plan.analysis.beta,
        use={key(name): value for name, value in plan.use.items() if name in stresses},
        confidence=plan.analysis.confidence / 100,
        atmosphere=atmosphere,
        calibrated=True,
        stroke=plan.component.stroke.si if plan.component.stroke else None,
        rate=rates.pop() if len(rates) == 1 else None,
    )

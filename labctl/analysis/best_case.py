"""The bound on B10 that a test would give if it went as well as it can, before it starts or while it runs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from labctl import stats
from labctl.analysis import few_failures, preparation
from labctl.analysis.course import Course
from labctl.analysis.plan_options import plan_options
from labctl.analysis.result import LifeAnalysis
from labctl.analysis.rounding import rounded
from labctl.analysis.sample import Sample
from labctl.analysis.table import fitted, unfitted
from labctl.errors import InputError
from labctl.plan import Group, Plan
from labctl.plan.acceptance import Length, has_levels, populations
from labctl.plan.load import refuse
from labctl.quantities import Unit, parse_unit
from labctl.tables import Life, LifeTable, Profiles, ProfileStep
from labctl.text import counted

Row = tuple[Group, float, float | None]  # a unit's group, its last good age, and its first failed one


def life_unit(plan: Plan) -> Unit:
    return parse_unit("cycles" if plan.life_kind == "cycles" else "h")


def target(plan: Plan) -> float:
    """Return the B10 that the plan must show, in its unit of life."""
    assert plan.accept and plan.accept.b10
    return plan.accept.b10.si / life_unit(plan).scale


def as_bound(plan: Plan, life: float, digits: int = 4) -> Length:
    """Return a lower bound on life as it is shown: rounded down, and to whole cycles."""
    shown = rounded(life, digits) * life_unit(plan).scale
    return Length(plan.life_kind, math.floor(shown) if plan.life_kind == "cycles" else shown)


def _unfitted(plan: Plan, atmosphere: float, rows: Sequence[Row]) -> LifeAnalysis:
    """Return the plan's analysis of units that have had the planned stresses."""
    courses = {group.name: Course(group) for group in plan.groups}
    set_anywhere = dict.fromkeys(name for course in courses.values() for name in course.legs[0].stress)
    use = {name: value.si for name, value in plan.use.items() if name in set_anywhere}
    names = [name for name in set_anywhere if all(name in use | course.legs[0].stress for course in courses.values())]
    stresses = {name: plan.display_unit(name) or Unit("SI", "unknown", 1.0) for name in names}
    constant, steps = {}, {}
    for group, course in courses.items():
        each = [{name: (use | leg.stress)[name] for name in names} for leg in course.legs]
        constant[group] = {name: each[0][name] for name in names if all(own[name] == each[0][name] for own in each)}
        if len(constant[group]) < len(names):
            spans = pairwise([0.0, *course.ends[:-1].tolist(), math.inf])
            steps[group] = [ProfileStep(start, end, own) for (start, end), own in zip(spans, each, strict=True)]
    lives = [
        Life(good, failed, constant[group.name], profile=group.name if group.name in steps else "")
        for group, good, failed in rows
        if good or failed
    ]
    table = LifeTable(plan.source, life_unit(plan), stresses, lives)
    profiles = Profiles(plan.source, table.life_unit, stresses, steps) if steps else None
    return unfitted(table, replace(plan_options(plan, stresses, atmosphere), calibrated=False), profiles)


def _unknown(analysis: LifeAnalysis) -> list[str]:
    """Return what must be estimated from failures: beta and the slopes, unless the plan gives them."""
    return few_failures.lacking(analysis, preparation.law_of(analysis, to_use=True))


def check_b10(plan: Plan, atmosphere: float) -> list[str]:
    """Refuse a plan that cannot show its B10, with the cure. Return a warning if only a fit to failures can show it."""
    problems, warnings = [], []
    for name, groups in populations(plan).items():
        try:
            cause, may_fit = _shortfall(plan, atmosphere, groups)
        except InputError as error:
            cause, may_fit = f"its analysis fails: {error}", False
        place = f"accept.b10{f' for {name}' if name else ''}"
        if cause and may_fit:
            needed = counted(plan.analysis.min_failures, "unit")
            warnings.append(f"{place}: it can pass only if at least {needed} fail, because {cause}")
        elif cause:
            problems.append(f"{place}: it cannot pass, because {cause}")
    if problems:
        raise refuse(plan.source, problems)
    return warnings


def _shortfall(plan: Plan, atmosphere: float, groups: Sequence[Group]) -> tuple[str, bool]:
    """Return why the groups cannot show the B10 with no failure, or "", and whether failures may yet show it."""
    ends = [Course(group).end(group.stop.at) for group in groups]
    # A group that only failures end can always run for long enough, so its length is not in question.
    rows: list[Row] = [
        (group, end if math.isfinite(end) else target(plan), None)
        for group, end in zip(groups, ends, strict=True)
        for _ in plan.placements(group)
    ]
    analysis = _unfitted(plan, atmosphere, rows)
    varying, unknown = preparation.varying_stresses(analysis), _unknown(analysis)
    if lacking := [name for name in varying if name not in analysis.use_stress]:
        return f"B10 is judged at use and use.{lacking[0]} is not given", False
    slopes = ", ".join(f"{name} = ..." for name in unknown if name != "beta")
    if slopes and len(groups) < len(plan.groups) and has_levels(plan):
        return "", True  # the other populations may give the slopes
    if slopes and not varying:
        return (
            "all units run at one level, which is not that of use. Test at use or at several levels, or give what is "
            f"known from earlier tests: analysis.fix = {{ {slopes} }}"
        ), False
    needed = plan.analysis.min_failures
    can_fit = sum(min(group.stop.failures or math.inf, len(plan.placements(group))) for group in groups) >= needed
    seeks_failures = bool(varying) or all(group.stop.failures for group in groups)
    if (unknown and can_fit and seeks_failures) or not (unknown or all(map(math.isfinite, ends))):
        return "", True  # a test to failure, whose result cannot be foreseen
    if unknown:
        also = f", and the slopes, with analysis.fix = {{ {slopes} }}" if slopes else ""
        return (
            "a bound from fewer failures needs the Weibull shape. Give the one that earlier tests have shown, like "
            f"analysis = {{ beta = 2 }}{also}"
        ), can_fit
    may_fit = can_fit and seeks_failures and "beta" not in plan.analysis.fix
    result = fitted(analysis)
    if not (result.supported and result.quote and result.weibayes):
        causes = " ".join(each.message for each in result.warnings if each.serious)
        return f"with no failure its result would not be supported. {causes}", may_fit
    factor = target(plan) / result.quote.lower_bound
    if factor <= 1:
        return "", True
    kind, scale = plan.life_kind, life_unit(plan).scale
    shown, wanted = as_bound(plan, result.quote.lower_bound), Length(kind, target(plan) * scale)
    longer = f"every group {rounded(factor, 3, up=True):g} times as long"
    if len(set(ends)) == 1 and not analysis.profiles:
        longer = f"to {Length(kind, math.ceil(rounded(ends[0] * factor, 3, up=True) * scale))}"
    log_units = math.log(len(rows)) + result.weibayes.beta * math.log(factor)
    more = f", or {math.ceil(math.exp(log_units)):,} units in place of {len(rows):,}" if log_units < 10 else ""
    return f"with no failure it shows only {shown}, not {wanted}. Test {longer}{more}", may_fit


def highest_bound(sample: Sample) -> float | None:
    """Return the highest bound that a running test of one population can still give, or None if that is open.

    The units on test at best last to the stop. Where beta may be estimated, it can be better still if they all fail
    just there, which makes the shape steep. With a slope to estimate, nothing can be said.
    """
    on_test = [unit for unit in sample.units if unit.outcome.state == "running"]
    failures = sum(unit.first_failed is not None for unit in sample.units)
    if not failures or any(math.isinf(unit.may_reach) for unit in on_test):
        return None
    ended: list[Row] = [(u.group, u.last_good, u.first_failed) for u in sample.units if u.outcome.state != "running"]
    settings, bounds = sample.plan.analysis, []
    further, may_have_enough = {0}, failures + len(on_test) >= settings.min_failures
    may_share_beta = "beta" not in settings.fix and (may_have_enough or not settings.beta)
    if len(populations(sample.plan)) > 1 and (may_share_beta or has_levels(sample.plan)):
        return None  # the other populations' failures may yet give the shape or the slopes
    if "beta" not in settings.fix and may_have_enough:
        further |= {max(settings.min_failures - failures, 0), len(on_test)}
    for count in further:
        rest: list[Row] = [(u.group, u.may_reach, u.may_reach if n < count else None) for n, u in enumerate(on_test)]
        try:
            analysis = _unfitted(sample.plan, sample.atmosphere, [*ended, *rest])
            if set(_unknown(analysis)) - {"beta"}:
                return None
            quote = fitted(analysis).quote
        except (InputError, stats.FitError):
            return None
        bounds += [quote.lower_bound] if quote else []
    return max(bounds, default=None)

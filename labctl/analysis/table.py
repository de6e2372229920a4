"""The analysis of a life table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from labctl import stats
from labctl.analysis import few_failures, preparation, stop_rule
from labctl.analysis.extras import with_extras
from labctl.analysis.kinds import KINDS
from labctl.analysis.options import Options
from labctl.analysis.pooling import with_pooling_checked
from labctl.analysis.populations import by_population
from labctl.analysis.result import AtAge, Figures, LifeAnalysis, TableLevel
from labctl.analysis.scales import Scales
from labctl.records import UNFINISHED
from labctl.tables import LifeTable, Profiles, key

_LEVEL_CHECKS = ("unequal-shapes", "lack-of-fit", "check-borderline")
_NO_BOUND = "These data put no lower bound on B10 that holds as often as it says."
FEW_FAILURES = ("no-failures", "single-failure", "too-few-failures", "failures-at-too-few-levels")
"""The codes of the refusals that more failures would cure."""


def analyze_table(table: LifeTable, options: Options | None = None, profiles: Profiles | None = None) -> LifeAnalysis:
    """Fit and check a life table. Bad input raises InputError, and data that give no estimate get a `refusal`."""
    options = options or Options()
    if table.schedules:  # it is a campaign's export, so its populations are those of a plan
        options = by_population(options, table)
    analysis = unfitted(table, options, profiles, stop_rule.exported_schedules(table))
    if analysis.lives is not None:
        by = [life.label(key(options.kinds.get("populations", ""))) for life in table.lives]
        analysis = replace(analysis, lives=stop_rule.with_stated_rule(analysis.lives, table.life_unit, options, by))
    return fitted(analysis)


def unfitted(
    table: LifeTable, options: Options, profiles: Profiles | None, schedules: Mapping[str, stats.Schedule] | None = None
) -> LifeAnalysis:
    """Return the analysis before its fit: the data in the model's units, the levels and the use condition."""
    table, units = preparation.join_profiles(table, profiles)
    scales, life_unit = Scales(units, options.atmosphere), options.life_unit or table.life_unit
    lives = preparation.stats_lives(table, profiles, scales, life_unit, options, schedules) if table.lives else None
    use = preparation.use_stress(table.source, scales, options)
    return LifeAnalysis(
        table, profiles, options, life_unit, scales, lives, preparation.plain_levels(table, scales), use, []
    )


def refused(analysis: LifeAnalysis, error: stats.FitError) -> LifeAnalysis:
    """Return the analysis with a refusal, which is also its first warning."""
    reason = "other"
    is_short = analysis.lives is not None and analysis.lives.failures < analysis.options.min_failures
    if error.code == "one-level" and is_short:
        error = stats.FitError(error.code, error.cause, few_failures.how_to_get_a_bound(analysis) or error.cure)
    if error.code in FEW_FAILURES:
        reason, cure = "needs-more-failures", f"{error.cure} {few_failures.how_to_get_a_bound(analysis)}"
        error = stats.FitError(error.code, error.cause, cure.strip())
    warning = stats.Caution(error.code, str(error), True, reason)
    return _with_outlook(replace(analysis, refusal=error, warnings=[warning, *analysis.warnings]))


def _with_outlook(analysis: LifeAnalysis) -> LifeAnalysis:
    """Add what a known beta would give, where a test has ended short of failures."""
    is_short = any(level.failures < max(analysis.options.min_failures, 1) for level in analysis.levels)
    goes_on = analysis.campaign and analysis.campaign["status"] in UNFINISHED
    if is_short and not (goes_on or analysis.supported or analysis.weibayes):
        return replace(analysis, if_beta_known=few_failures.if_beta_known(analysis))
    return analysis


def fitted(analysis: LifeAnalysis) -> LifeAnalysis:
    """Return the analysis with its fit and all that follows from it, or with a refusal."""
    kind = next((kind for kind in KINDS if kind.fit and kind.name in analysis.options.kinds), None)
    if not (kind and kind.fit):
        return _fitted_as_one(analysis)
    request = analysis.options.kinds[kind.name]
    others = {name: each for name, each in analysis.options.kinds.items() if name != kind.name}
    try:
        result = kind.fit(replace(analysis, options=replace(analysis.options, kinds=others)), request, _fitted_as_one)
    except stats.FitError as error:
        return refused(analysis, error)
    return replace(result, kind_results={**result.kind_results, kind.name: kind.compute(result, request)})


def _fitted_as_one(analysis: LifeAnalysis) -> LifeAnalysis:
    """Fit one model. Beta is estimated if the failures allow it, and otherwise assumed if the options give one."""
    assert analysis.lives is not None
    assumed = None if analysis.marking else few_failures.with_beta_assumed(analysis, preparation.law_of(analysis))
    if assumed and analysis.lives.failures < analysis.options.min_failures:
        return _with_known_values(assumed)
    result = _with_known_values(analysis)
    is_short = result.refusal or any(each.serious and each.reason == "needs-more-failures" for each in result.warnings)
    if not (assumed and is_short):
        return result
    result = _with_known_values(assumed)
    message = f"The failures do not show the shape, so beta = {assumed.options.beta:g} is assumed."
    note = [] if result.weibayes else [stats.Caution("beta-assumed", message)]
    return replace(result, warnings=[*result.warnings, *note])


def _with_known_values(analysis: LifeAnalysis) -> LifeAnalysis:
    assert analysis.lives is not None
    try:
        law = preparation.law_of(analysis)
        is_weibayes = not analysis.marking and few_failures.is_weibayes(analysis, law)
        try:
            analysis = with_pooling_checked(_with_fit(analysis, law, with_quote=not is_weibayes))
        except stats.FitError:
            if not is_weibayes:
                raise
            analysis = replace(analysis, warnings=[*_left_out(analysis, law), *analysis.warnings])
        is_weibayes &= not (analysis.fit and analysis.use is None)  # without a use condition, the fit stands
        if is_weibayes or (analysis.quote and analysis.quote.kind == "weibayes"):
            analysis = few_failures.with_weibayes(analysis, law)
        return _with_outlook(with_extras(analysis))
    except stats.FitError as error:
        return refused(analysis, error)


@np.errstate(over="ignore")  # a life at use may be beyond any number, which the result then shows
def _with_fit(analysis: LifeAnalysis, law: stats.Law | None, *, with_quote: bool = True) -> LifeAnalysis:
    options, marking, lives = analysis.options, analysis.marking, analysis.lives
    assert lives is not None
    at_use = preparation.use_condition(analysis, law)
    has_use = at_use is not None or law is None
    if marking:
        lives, at_use = marking.lives(lives), marking.at(marking.reference, at_use) if has_use else None
    checks = stats.analyze(
        lives,
        marking.law(law, options.distribution) if marking else law,
        use=at_use,
        distribution=options.distribution,
        method=options.method,
        bounds=options.bounds,
        fixed=options.fixed,
        confidence=options.confidence,
        seed=options.seed,
        min_failures=options.min_failures,
    )
    quote = analysis.quote or (checks.quote if with_quote and options.quoted else None)
    checks = _with_own_factors(analysis, _with_nominal_levels(analysis, checks, at_use), law, at_use)
    levels = [_level(analysis, level) for level in checks.levels]
    warnings = [*checks.warnings, *_left_out(analysis, law), *_of_count(analysis), *analysis.warnings]
    if has_use and with_quote and options.quoted and not quote and all(each.code != "no-bound" for each in warnings):
        warnings.append(stats.Caution("no-bound", _NO_BOUND, True, "needs-more-failures"))
    analysis = replace(analysis, checks=checks, law=law, at_use=at_use, levels=levels, warnings=warnings, quote=quote)
    return replace(
        analysis,
        use=_figures(analysis, checks.fit, at_use) if has_use else None,
        at_levels=[None if level.stepped else _figures(analysis, checks.fit, analysis.at(level)) for level in levels],
    )


def _level(analysis: LifeAnalysis, checked: stats.Level) -> TableLevel:
    level = preparation.level_of(analysis.table, analysis.scales, checked.lives.rows.tolist(), checked)
    if not analysis.marking:
        return level
    population = analysis.marking.names[level.rows[0]]
    name = population if level.name in (population, "all units") else f"{population}, {level.name}"
    return replace(level, name=name, population=population)


def _with_own_factors(
    analysis: LifeAnalysis, checks: stats.Analysis, law: stats.Law | None, at_use: stats.Condition | None
) -> stats.Analysis:
    """Give each level the acceleration factor of its own population, which leaves out the ratio to the leading one."""
    if not (marking := analysis.marking):
        return checks

    def factor(level: stats.Level) -> stats.Estimate | None:
        if not (law and at_use and level.profile is None):
            return None
        return checks.fit.acceleration_factor(level.stress, marking.at(marking.names[level.lives.rows[0]], at_use))

    return replace(checks, levels=tuple(replace(level, acceleration_factor=factor(level)) for level in checks.levels))


def _left_out(analysis: LifeAnalysis, law: stats.Law | None) -> Iterator[stats.Caution]:
    """Warn of each stress that was tested at one value only, and has another at use."""
    scales, varying = analysis.scales, preparation.varying_stresses(analysis)
    loads = preparation.use_loads(scales, analysis.use_stress, analysis.options)
    for name, ends in preparation.tested_ranges(analysis.table, analysis.profiles).items():
        if law and name not in (*law.stresses, *varying) and preparation.differs(name, ends, loads):
            message = (
                f"All units ran at {scales.label({name: sum(ends) / 2})}, so the result holds for that {name}, and not "
                "for the one given at use."
            )
            yield stats.Caution("stress-not-varied", message, True, "extrapolated")


def _of_count(analysis: LifeAnalysis) -> Iterator[stats.Caution]:
    """Warn that taking the first failed count as the life is optimistic."""
    intervals = any(life.first_failed not in (None, life.last_good) for life in analysis.table.lives)
    if analysis.options.count == "first-failed" and intervals:
        message = (
            "Each life is taken as the count at which the unit was first seen failed. It failed before that, so the "
            "figures are optimistic; the interval count is not."
        )
        yield stats.Caution("optimistic-count", message)


def _with_nominal_levels(
    analysis: LifeAnalysis, checks: stats.Analysis, at_use: stats.Condition | None
) -> stats.Analysis:
    """Check the levels again at their nominal stress. An excursion gives a group a history, but it stays a level."""
    options, fit, nominal = analysis.options, checks.fit, preparation.nominal_lives(analysis)
    if nominal is None:
        return checks
    try:
        plain = stats.analyze(
            nominal, fit.law, distribution=fit.distribution, fixed=options.fixed, confidence=fit.confidence
        )
    except stats.FitError:
        return checks
    levels = tuple(
        replace(level, acceleration_factor=fit.acceleration_factor(level.stress, at_use))
        if at_use and level.profile is None
        else level
        for level in plain.levels
    )
    warnings = [warning for warning in checks.warnings if warning.code not in _LEVEL_CHECKS]
    warnings += [warning for warning in plain.warnings if warning.code in _LEVEL_CHECKS]
    return replace(
        checks, levels=levels, common_shape=plain.common_shape, lack_of_fit=plain.lack_of_fit, warnings=tuple(warnings)
    )


def _figures(analysis: LifeAnalysis, fit: stats.Fit, at: stats.Condition | None) -> Figures:
    options, ages = analysis.options, analysis.ages
    summary = fit.summary(at)
    return Figures(
        summary.scale,
        summary.mttf,
        summary.b10,
        {percent: fit.b(percent, at) for percent in options.percents},
        [AtAge(age, fit.unreliability(age, at), fit.reliability(age, at), fit.hazard(age, at)) for age in ages],
    )

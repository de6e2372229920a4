"""The analysis of a table whose units belong to several populations.

The result leads with the population that has the lowest quote, because that figure holds for all that have one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from labctl import stats
from labctl.analysis import preparation
from labctl.analysis.few_failures import may_be_weibayes
from labctl.analysis.grouping import grouped
from labctl.analysis.options import Options
from labctl.analysis.result import LifeAnalysis, PopulationResult, PopulationResults
from labctl.errors import InputError
from labctl.plan.acceptance import MAX_POPULATIONS
from labctl.stats.populations import Marking, Population, Populations, compare_populations, own_warnings
from labctl.tables import LifeTable, key
from labctl.text import counted, listed

POPULATION = "population"  # the column whose names are never pooled
FitOne = Callable[[LifeAnalysis], LifeAnalysis]


def by_population(options: Options, table: LifeTable) -> Options:
    """Return the options with a plan's populations kept apart. Another column may only split them further."""
    names = {life.label(POPULATION) for life in table.lives}
    if "" in names or len(names) < 2:
        return options
    if column := options.kinds.get("populations"):
        for name, lives in grouped(table.lives, lambda life: life.label(key(column))).items():
            if name and len(mixed := sorted({life.label(POPULATION) for life in lives})) > 1:
                cause = f'--by "{column}" would pool {" and ".join(mixed)}, and populations are never pooled'
                raise InputError(f"{table.source}: {cause}; leave --by out, or use --by group")
        return options
    if options.method != "maximum-likelihood":
        raise InputError(f"{table.source} has populations, which need the maximum-likelihood method")
    return replace(options, kinds={**options.kinds, "populations": POPULATION})


def fitted_by(analysis: LifeAnalysis, column: str, fit_one: FitOne) -> LifeAnalysis:
    """Return the analysis by the populations that a column names. `fit_one` fits and checks one model."""
    if analysis.campaign and column == POPULATION and len({life.label(column) for life in analysis.table.lives}) == 1:
        return _first_alone(replace(analysis, by=column), fit_one)
    names, law = _names(analysis.table, column), preparation.law_of(analysis)
    found = compared(analysis, names, law)
    analysis = replace(analysis, by=key(column))
    # Weibayes has nothing left to share, since the shape and the slopes are known.
    is_shared = found.shared and not any(may_be_weibayes(_only(analysis, each), law) for each in found.each)
    leading, name, each = _shared(analysis, names, found, fit_one) if is_shared else _apart(analysis, found, fit_one)
    stress = {} if analysis.use_stress or analysis.options.spectrum or not law else _middle_stress(analysis)
    results = PopulationResults(name, is_shared, found.sharing, stress, each)
    return replace(leading, populations=results, comparisons=found.comparisons)


def _first_alone(analysis: LifeAnalysis, fit_one: FitOne) -> LifeAnalysis:
    """Return the analysis of the only population of a campaign that has any lives yet, under its name."""
    assert analysis.lives is not None
    name, own = analysis.table.lives[0].label(analysis.by), fit_one(analysis)
    has_condition = own.at_use is not None or own.law is None
    each = Population(name, analysis.lives, own.fit if has_condition else None, own.at_use, own.fit)
    return replace(own, populations=PopulationResults(name, False, None, {}, [_result_alone(each, own)]))


def _result_alone(population: Population, own: LifeAnalysis) -> PopulationResult:
    """Return a population's result from its own analysis. If that assumes beta, no estimate of it is shown."""
    beta = own.weibayes.beta if own.weibayes else None
    fit = own.fit if own.weibayes else population.fit
    return PopulationResult(population.name, population.lives, fit, population.at, own.quote, own.supported, beta)


def compared(analysis: LifeAnalysis, names: Sequence[str], law: stats.Law | None) -> Populations:
    """Compare the populations at use or, where there is a law and no use condition, amid the tested stresses."""
    assert analysis.lives is not None
    options, at = analysis.options, preparation.use_condition(analysis, law)
    if law and at is None:
        at = analysis.scales.to_model(_middle_stress(analysis))
    return compare_populations(
        analysis.lives,
        names,
        law,
        use=at,
        distribution=options.distribution,
        fixed=options.fixed,
        confidence=options.confidence,
        seed=options.seed,
    )


def _middle_stress(analysis: LifeAnalysis) -> dict[str, float]:
    ranges = preparation.tested_ranges(analysis.table, analysis.profiles)
    return {name: (low + high) / 2 for name, (low, high) in ranges.items()}


def _names(table: LifeTable, column: str) -> list[str]:
    """Return the population of each row, after checking that the column suits a comparison."""
    columns = table.label_columns()
    if key(column) not in columns:
        others = f"the columns of names are: {listed(columns)}" if columns else "there is no column of names"
        raise InputError(f'{table.source}: --by names "{column}", but {others}')
    names = [life.label(key(column)) for life in table.lives]
    if "" in names:
        raise InputError(f"{table.place(table.lives[names.index('')])}: there is no {column}, which --by needs")
    if not 2 <= len(set(names)) <= MAX_POPULATIONS:
        found = f"{counted(len(set(names)), 'name')} ({listed(list(dict.fromkeys(names)), 4)})"
        raise InputError(f"{table.source}: --by compares 2 to {MAX_POPULATIONS} populations, but {column} has {found}")
    return names


def _only(analysis: LifeAnalysis, population: Population) -> LifeAnalysis:
    """Return the analysis, before its fit, of one population's rows. The table stays whole."""
    assert analysis.lives is not None
    rows = set(population.lives.rows.tolist())
    lives = analysis.lives.take(preparation.mask(analysis.lives, rows))
    levels = [
        preparation.level_of(analysis.table, analysis.scales, own)
        for level in analysis.levels
        if (own := [row for row in level.rows if row in rows])
    ]
    return replace(analysis, lives=lives, levels=levels)


def _shared(
    analysis: LifeAnalysis, names: Sequence[str], found: Populations, fit_one: FitOne
) -> tuple[LifeAnalysis, str, list[PopulationResult]]:
    has_use = bool(analysis.use_stress or analysis.options.spectrum) or preparation.law_of(analysis) is None
    quotes = {each.name: each.quote() if has_use else None for each in found.each}

    def rank(each: Population) -> tuple[float, float]:
        assert each.fit
        quote = quotes[each.name]
        return quote.lower_bound if quote else 0.0, each.fit.b(10, each.at).estimate

    name = min(found.each, key=rank).name
    leading = fit_one(replace(analysis, marking=Marking(names, name), quote=quotes[name]))
    quotes[name] = leading.quote
    own = {
        each.name: replace(leading, warnings=own_warnings(each, leading.warnings, analysis.options.min_failures))
        for each in found.each
    }
    results = [
        PopulationResult(each.name, each.lives, each.fit, each.at, quotes[each.name], own[each.name].supported)
        for each in found.each
    ]
    warnings = own[name].warnings
    return replace(leading, warnings=[*warnings, *_of_others(analysis, own, warnings)]), name, results


def _called(analysis: LifeAnalysis, name: str) -> str:
    return name if analysis.by == POPULATION else f"{analysis.by} {name}"


def _of_others(
    analysis: LifeAnalysis, own: Mapping[str, LifeAnalysis], known: Sequence[stats.Caution]
) -> list[stats.Caution]:
    """Return the serious warnings that are not `known`, as notes. They mark only their own population's row."""
    return [
        replace(warning, message=f"For {_called(analysis, name)}: {warning.message}", serious=False)
        for name, result in own.items()
        for warning in result.warnings
        if warning.serious and warning not in known
    ]


def _apart(
    analysis: LifeAnalysis, found: Populations, fit_one: FitOne
) -> tuple[LifeAnalysis, str, list[PopulationResult]]:
    own = {each.name: fit_one(_only(analysis, each)) for each in found.each}
    name = min(own, key=lambda name: _rank(own[name]))
    warnings = [
        replace(warning, message=f"For {_called(analysis, name)}: {warning.message}") if warning.serious else warning
        for warning in own[name].warnings
    ]
    warnings += _of_others(analysis, {other: result for other, result in own.items() if other != name}, ())
    if found.sharing and found.sharing.rejected:
        message = (
            f"The populations do not share one shape and one set of slopes (p = {found.sharing.chance:.2g}), so each "
            "is fitted alone. They may fail in different ways, and their ratio then holds for B10 only."
        )
        warnings.append(stats.Caution("populations-fitted-alone", message))
    results = [_result_alone(each, own[each.name]) for each in found.each]
    return replace(own[name], warnings=warnings), name, results


def _rank(analysis: LifeAnalysis) -> tuple[bool, float]:
    return analysis.refusal is not None, analysis.quote.lower_bound if analysis.quote else math.inf

"""The check that named groups, which one fit takes as one population, do not differ."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from labctl import stats
from labctl.analysis import preparation
from labctl.analysis.populations import compared
from labctl.analysis.result import LifeAnalysis, Pooled
from labctl.life_models import SHAPE_AND_SCALE
from labctl.plan.acceptance import MAX_POPULATIONS
from labctl.stats.populations import Populations, compare_populations, difference
from labctl.tables.lives import POPULATION_COLUMNS
from labctl.text import listed

_MIN_UNITS = 2  # for each name on average: fewer are remarks on single units, and not groups


def with_pooling_checked(analysis: LifeAnalysis) -> LifeAnalysis:
    """Return a fitted analysis with a test for each column of names, and a serious warning where they differ."""
    assert analysis.lives is not None
    pooled, warnings, comparisons = [], [], analysis.comparisons
    for column in analysis.table.label_columns():
        names = [life.label(column) or "(blank)" for life in analysis.table.lives]
        distinct = list(dict.fromkeys(names[row] for row in analysis.lives.rows))
        if column == analysis.by or len(distinct) < 2 or not _names_groups(analysis, column, names):
            continue
        test = _test(analysis, column, names)
        if test or column == "campaign":
            pooled.append(Pooled(column, distinct, test, _apart(analysis, names) if test and test.rejected else None))
        if test and test.rejected:
            p = "p < 0.001" if test.chance < 0.001 else f"p = {test.chance:.2g}"
            message = (
                f"Life at the same stress differs by {column} ({listed(distinct, 6)}; {p}), so one fit for all of "
                f'them describes none. Compare them with --by "{column}".'
            )
            warnings.append(stats.Caution("populations-differ", message, True, "contradicted"))
        if column == "campaign" and test is None:
            message = (
                "The data cannot tell a difference between the campaigns from the effect of stress, so the fit takes "
                "on trust that they tested the same product."
            )
            warnings.append(stats.Caution("pooling-unchecked", message))
        elif column == "campaign" and not analysis.by and len(distinct) <= MAX_POPULATIONS:
            comparisons = compared(analysis, names, analysis.law).comparisons
    return replace(analysis, pooled=pooled, comparisons=comparisons, warnings=[*warnings, *analysis.warnings])


def _apart(analysis: LifeAnalysis, names: Sequence[str]) -> Populations | None:
    """Compare the groups that share a level. At one level that takes no law."""
    assert analysis.lives is not None
    shared = [level for level in analysis.levels if len({names[row] for row in level.rows}) > 1]
    rows = {row for level in shared for row in level.rows}
    if analysis.by or not 2 <= len({names[row] for row in rows}) <= MAX_POPULATIONS:
        return None
    law, options = analysis.law if shared[1:] else None, analysis.options
    shape = {name: value for name, value in options.fixed.items() if name == SHAPE_AND_SCALE[options.distribution][0]}
    lives = analysis.lives.take(preparation.mask(analysis.lives, rows))
    if law:
        return compared(replace(analysis, lives=lives), names, law)
    return compare_populations(
        lives, names, distribution=options.distribution, fixed=shape, confidence=options.confidence
    )


def _names_groups(analysis: LifeAnalysis, column: str, names: Sequence[str]) -> bool:
    """Return whether a column names groups. One that we do not know may instead say how each unit ended."""
    lives = analysis.table.lives
    if sum(life.count for life in lives) < _MIN_UNITS * len(set(names)):
        return False
    if column in ("group", *POPULATION_COLUMNS):
        return True
    failed = {name for name, life in zip(names, lives, strict=True) if life.first_failed is not None}
    survived = {name for name, life in zip(names, lives, strict=True) if life.first_failed is None}
    return not survived or bool(failed & survived)


def _test(analysis: LifeAnalysis, column: str, names: Sequence[str]) -> stats.Test | None:
    assert analysis.fit
    fit, options = analysis.fit, analysis.options
    lives = preparation.nominal_lives(analysis) or fit.lives
    at_levels = [{names[row] for row in level.rows} for level in analysis.levels]
    spans_levels = max(Counter(name for own in at_levels for name in own).values(), default=2) > 1
    shares_level = max(map(len, at_levels), default=2) > 1
    # Through the law the test is sharper. For groups that are just the levels, it would repeat the lack of fit.
    law = fit.law if column == "campaign" or (spans_levels and shares_level) else None
    return difference(lives, names, law, distribution=fit.distribution, fixed=options.fixed)

"""Populations, such as suppliers, designs or lots: a scale for each, with the shape and the slopes shared."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import special

from labctl.errors import InputError
from labctl.life_models import Parameter
from labctl.stats import warning_rules
from labctl.stats.checks import Test, ratio_test
from labctl.stats.fitting import Fit, fit
from labctl.stats.form import Form
from labctl.stats.laws import Law, Mark
from labctl.stats.levels import LevelLives, common_shape, split
from labctl.stats.lives import Condition, Lives
from labctl.stats.quoting import Quote, quote
from labctl.stats.results import Caution, Estimate, FitError

_LEAST_SHRINK = 0.25  # so that a stark difference still counts where there are hardly more failures than unknowns
_OF_REACH = ("beyond-ages-seen", "beyond-shares-seen")
_OF_FAILURES = ("too-few-failures", "level-without-failures")


@dataclass(frozen=True)
class Marking:
    """Turns populations into stresses of 0 or 1, so that one log-linear fit gives each of them a scale.

    Attributes:
        names: The population of each row, in the table as it was given.
        reference: The population whose marks are all 0, and which the law's own parameters therefore describe.
    """

    names: Sequence[str]
    reference: str

    @property
    def marks(self) -> dict[str, str]:
        """The name of the stress that marks each of the other populations."""
        return {name: f"life ratio of {name}" for name in dict.fromkeys(self.names) if name != self.reference}

    def of(self, name: str) -> dict[str, float]:
        """Return the marks of one population."""
        return {mark: float(other == name) for other, mark in self.marks.items()}

    def lives(self, lives: Lives) -> Lives:
        """Return the table with a column for each mark."""
        marked, names = lives.take(np.arange(len(lives))), np.array(self.names)[lives.rows]
        marked.stress |= {mark: (names == name).astype(np.float64) for name, mark in self.marks.items()}
        return marked

    def law(self, law: Law | None, distribution: str) -> Law:
        """Return the law with a term for each mark. Its parameter is the life over that of the reference."""
        law, marks = Form.of(distribution, law).law, self.marks.values()
        ratios = [Parameter(mark, column, logged=True) for column, mark in enumerate(marks, len(law.terms) + 1)]
        terms = [(Mark(mark),) for mark in marks]
        return replace(law, terms=(*law.terms, *terms), parameters=(*law.parameters, *ratios))

    def at(self, name: str, at: Condition | None) -> Condition:
        """Return a condition for one population."""
        if at is None or isinstance(at, Mapping):
            return {**(at or {}), **self.of(name)}
        return [replace(step, stress={**step.stress, **self.of(name)}) for step in at]


@dataclass(frozen=True, eq=False)
class Population:
    """One population.

    Attributes:
        name: Its name.
        lives: Its rows, as `fit` takes them.
        fit: The fit that all share, or its own. None if its data give none.
        at: The condition at which it is compared, as the methods of `fit` take it.
        alone: The fit of its rows alone. None if they give none.
    """

    name: str
    lives: Lives
    fit: Fit | None
    at: Condition | None
    alone: Fit | None

    def quote(self) -> Quote | None:
        """Return its B10 at that condition with the one lower bound to quote, or None if the data give none."""
        return quote(self.fit, self.at) if self.fit else None


@dataclass(frozen=True)
class Comparison:
    """The lives of two populations, compared.

    Attributes:
        a: The name of the first.
        b: The name of the second.
        ratio: The life of b over that of a, with Fisher bounds, which are too narrow with few failures. Where each is
            fitted alone, it is the ratio of their B10. None if one of them has no fit.
        p_value: The chance of so large a difference if the lives are equal, by large-sample theory. None if that
            cannot be tested.
    """

    a: str
    b: str
    ratio: Estimate | None
    p_value: float | None


@dataclass(frozen=True, eq=False)
class Populations:
    """Several populations, as `compare_populations` returns them.

    Attributes:
        each: The populations, in the order of their first rows.
        shared: Whether they are fitted with one shape and one set of slopes. If not, each is fitted alone.
        sharing: The test that they may share those. None if some population cannot be fitted alone.
        comparisons: One for each pair.
    """

    each: tuple[Population, ...]
    shared: bool
    sharing: Test | None
    comparisons: tuple[Comparison, ...]


def compare_populations(
    lives: Lives,
    names: Sequence[str],
    law: Law | None = None,
    *,
    use: Condition | None = None,
    distribution: str = "weibull",
    fixed: Mapping[str, float] | None = None,
    confidence: float = 0.95,
    seed: int = 0,
) -> Populations:
    """Fit a scale for each population under a shared shape and shared slopes, or each alone if the data reject that.

    Args:
        lives: The life table.
        names: The population of each row.
        law: How the scale depends on stress. With None, each population is one sample.
        use: The condition at which to compare them. A law needs one.
        distribution: One of `DISTRIBUTIONS`.
        fixed: Known parameters by name, such as {"Ea": 0.7} (eV) or {"beta": 2}. They hold for every population.
        confidence: The confidence of all intervals and bounds, as a fraction between 0.5 and 1.
        seed: The seed of the simulation behind each population's quote.

    Raises:
        InputError: There are fewer than two populations, or an argument does not suit the table or the law.
    """
    if len(names) <= lives.rows.max():
        raise InputError(f"names has {len(names)} entries for {lives.rows.max() + 1} rows.")
    of_rows = np.array(names)[lives.rows]
    order: list[str] = list(dict.fromkeys(of_rows.tolist()))
    if len(order) < 2:
        raise InputError("A comparison needs at least two populations.")

    def fitted(rows: Lives, own: Law | None) -> Fit | None:
        with contextlib.suppress(FitError):
            return fit(rows, own, distribution=distribution, fixed=fixed, confidence=confidence, seed=seed)
        return None

    def together(marking: Marking) -> Fit | None:
        return fitted(marking.lives(lives), marking.law(law, distribution) if marking.marks else law)

    marking = Marking([name if name in order else order[0] for name in names], order[0])
    parts = {name: lives.take(of_rows == name) for name in order}
    joint, fits = together(marking), {name: fitted(own, law) for name, own in parts.items()}
    alone = [Population(name, parts[name], own, use, own) for name, own in fits.items()]
    sharing = _sharing(joint, [each.fit for each in alone]) if joint else None
    if joint is None or (sharing and sharing.rejected):
        pairs = tuple(_compared_alone(a, b, lives, names) for a, b in combinations(alone, 2))
        return Populations(tuple(alone), False, sharing, pairs)
    each = tuple(replace(own, lives=marking.lives(own.lives), fit=joint, at=marking.at(own.name, use)) for own in alone)
    comparisons = []
    for a, b in combinations(each, 2):
        merged = [a.name if name == b.name else name for name in marking.names]
        equal = together(Marking(merged, order[0]))
        p_value = ratio_test(joint.log_likelihood, equal.log_likelihood, 1).p_value if equal else None
        comparisons.append(Comparison(a.name, b.name, joint.acceleration_factor(a.at or {}, b.at or {}), p_value))
    return Populations(each, True, sharing, tuple(comparisons))


def own_warnings(population: Population, of_all: Sequence[Caution], min_failures: int) -> list[Caution]:
    """Return the warnings about a shared fit as they bear on one population.

    Its B10 is judged by the ages and shares that its own units reached. If it has enough failures by itself, it does
    not matter that another has not.
    """
    shared, alone = population.fit, population.alone
    assert shared
    own_rows = Fit(population.lives, shared._solution, shared.method, "fisher", shared.confidence, shared._seed, ())
    kept = [each for each in of_all if each.code not in _OF_REACH]
    lacking = [each for each in kept if each.serious and each.code in _OF_FAILURES and each.reason != "contradicted"]
    if lacking and alone:
        by_itself = warning_rules.of_failures(alone, split(alone.lives), min_failures)
        if not any(each.serious for each in by_itself):
            kept = [each for each in kept if each not in lacking]
    return [*warning_rules.of_reach(own_rows, population.at), *kept]


def _sharing(joint: Fit, alone: Sequence[Fit | None]) -> Test | None:
    """Test one shape and one set of slopes against a fit for each population."""
    fits = [each for each in alone if each]
    unknowns = sum(each._form.unknowns for each in fits)
    df = unknowns - joint._form.unknowns
    if len(fits) < len(alone) or df < 1:
        return None
    plain = ratio_test(sum(each.log_likelihood for each in fits), joint.log_likelihood, df)
    return _corrected(plain, unknowns, joint.lives.failures)


def _corrected(test: Test, unknowns: int, failures: int) -> Test:
    """Return a test with its p-value corrected for few failures. `unknowns` are those of the fuller model.

    The plain statistic rejects too often. It is scaled as Bartlett's correction does in a regression, with the
    failures as the size of the sample.
    """
    shrink = max(1 - (unknowns - test.df / 2) / failures, _LEAST_SHRINK)
    return replace(test, calibrated_p_value=float(special.chdtrc(test.df, test.statistic * shrink)))


def _compared_alone(a: Population, b: Population, lives: Lives, names: Sequence[str]) -> Comparison:
    """Compare the B10 of two populations that have no parameter in common, so that their errors are independent."""
    if not (a.fit and b.fit):
        known = a.fit or b.fit
        both = lives.take(np.isin(lives.rows, [*a.lives.rows, *b.lives.rows]))
        test = known and difference(both, names, distribution=known.distribution)
        return Comparison(a.name, b.name, None, test.p_value if test else None)
    first, second = a.fit.b(10, a.at), b.fit.b(10, b.at)
    if not (first.lower and second.lower):
        return Comparison(a.name, b.name, None, None)
    two_sided, one_sided = special.ndtri([(1 + a.fit.confidence) / 2, a.fit.confidence])
    error = math.hypot(math.log(first.estimate / first.lower), math.log(second.estimate / second.lower)) / two_sided
    log_ratio = math.log(second.estimate / first.estimate)
    ends = np.exp(log_ratio + error * np.array([0, -two_sided, two_sided, -one_sided, one_sided]))
    return Comparison(a.name, b.name, Estimate(*ends.tolist()), float(2 * special.ndtr(-abs(log_ratio) / error)))


def difference(
    lives: Lives,
    names: Sequence[str],
    law: Law | None = None,
    *,
    distribution: str = "weibull",
    fixed: Mapping[str, float] | None = None,
) -> Test | None:
    """Test whether named groups have the same life under the same stress, so that they may be pooled.

    Args:
        lives: The life table.
        names: The name of each row's group.
        law: The law by which to compare groups across levels. Without one, or where it cannot tell the groups from the
            stresses, only groups that ran at the same constant stress are compared.
        distribution: One of `DISTRIBUTIONS`.
        fixed: Known parameters by name.

    Returns:
        The likelihood-ratio test, or None if the data allow no comparison.
    """
    marking = Marking(names, names[lives.rows[0]])
    if law and marking.marks:
        with contextlib.suppress(FitError):
            full = fit(marking.lives(lives), marking.law(law, distribution), distribution=distribution, fixed=fixed)
            pooled = fit(lives, law, distribution=distribution, fixed=fixed)
            test = ratio_test(full.log_likelihood, pooled.log_likelihood, len(marking.marks))
            return _corrected(test, full._form.unknowns, lives.failures)
    levels = [level for level in split(lives) if level.has_scale]
    cells = [cell for level in levels for cell in _cells(level, names)]
    # A group without failures reaches a likelihood of 1 when its scale is free.
    scaled = [cell for cell in cells if cell.has_scale]
    if scaled and len(cells) > len(levels):
        log_b = Form.of(distribution, None, _shape_of(distribution, fixed or {})).fixed_log_b
        with contextlib.suppress(FitError):
            free, same = (common_shape(parts, distribution, log_b).value for parts in (scaled, levels))
            test = ratio_test(free, same, len(cells) - len(levels))
            return _corrected(test, len(scaled) + (log_b is None), lives.failures)
    return None


def _shape_of(distribution: str, fixed: Mapping[str, float]) -> dict[str, float]:
    name = Form.of(distribution, None).family.shape_name
    return {name: fixed[name]} if name in fixed else {}


def _cells(level: LevelLives, names: Sequence[str]) -> list[LevelLives]:
    of_rows = np.array(names)[level.lives.rows]
    return [replace(level, lives=level.lives.take(of_rows == name)) for name in np.unique(of_rows)]

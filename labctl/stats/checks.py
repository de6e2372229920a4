"""The checks that come before a fit is trusted."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labctl.stats.exposure import Histories
from labctl.stats.fitting import Fit, fit
from labctl.stats.form import Form
from labctl.stats.hypotheses import Sample, Shared, compare, with_calibration
from labctl.stats.laws import Factor, marks_of
from labctl.stats.levels import LevelLives, common_shape, split
from labctl.stats.lives import Condition, Lives
from labctl.stats.model import Model
from labctl.stats.newton import gradient
from labctl.stats.repeats import repeats
from labctl.stats.replay import readings
from labctl.stats.results import Estimate, FitError, Floats, Indices, Positions
from labctl.stats.significance import SIGNIFICANCE as SIGNIFICANCE
from labctl.stats.significance import Test as Test
from labctl.stats.significance import calibrated, halved
from labctl.stats.significance import ratio_test as ratio_test
from labctl.stats.simulation import refit
from labctl.stats.solver import Solution, solve

_MIN_GROUP_UNITS = 3  # units: a scale for every unit or two would pass their scatter off as misfit


@dataclass(frozen=True)
class CommonShape(Test):
    """The test that all levels have one shape.

    Attributes:
        statistic: Twice the difference of the log likelihoods.
        df: The degrees of freedom.
        p_value: The chance of so large a statistic if they have, by large-sample theory, as the standard takes it.
        calibrated_p_value: That chance, corrected for few failures. None where no correction was needed.
        significance: The chance below which the test rejects.
        shape: The shape that they would share.
    """

    shape: Estimate


@dataclass(frozen=True)
class Extrapolation:
    """How far the use condition lies outside the tested range of one stress.

    Attributes:
        stress: The name of the stress.
        use: Its value at use, in the unit of the life table.
        lowest: Its lowest tested value.
        highest: Its highest tested value.
        spans: The distance from the tested range, in widths of that range on the law's own scale. It is 0 inside the
            range, and None if only one value was tested and use is at another.
    """

    stress: str
    use: float
    lowest: float
    highest: float
    spans: float | None


@dataclass(frozen=True)
class UseComparison:
    """A projection, compared with a test that was run at the use condition.

    Attributes:
        tested: The fit of the test at use.
        projected: The scale that the accelerated test projects, in the unit of life.
        percent: By how many percent the projected scale is above the tested one.
        inside: Whether the projected scale is within the 95 % interval of the tested one, as the standard asks. This
            leaves out the projection's own error, so it is often false for a true model: go by `agrees`.
        same_shape: The test that both have one shape. None if the test at use gives no shape of its own. Its statistic
            is Wald's, and its calibrated p-value is that of the likelihood ratio.
        same_scale: The test that the lives at use follow the law, which allows for the errors of both tests. None if
            the two cannot be fitted together.
    """

    tested: Fit
    projected: Estimate
    percent: float
    inside: bool
    same_shape: Test | None
    same_scale: Test | None = None

    @property
    def agrees(self) -> bool:
        """Whether the test at use contradicts neither the projected scale nor the shape."""
        is_same_scale = not self.same_scale.rejected if self.same_scale else self.inside
        return is_same_scale and not (self.same_shape and self.same_shape.rejected)


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals of a fit. The first three attributes have one entry for each row of its life table.

    Attributes:
        lower: The lower end of the standardised residual, or minus infinity if it is open.
        upper: Its upper end, or infinity for a survivor.
        fitted: The fitted scale, in the unit of life. For a profile it is averaged over the row's life.
        outliers: The rows so far out that fewer than one sample in twenty of this size would hold one.
        positions: The residuals on probability paper, where they should follow y = x.
    """

    lower: Floats
    upper: Floats
    fitted: Floats
    outliers: Indices
    positions: Positions


def for_testing(model: Model) -> Model:
    """Return the model with 95 % intervals. They decide a test, whatever the confidence of the figures shown."""
    level = 1 - SIGNIFICANCE
    if model.confidence == level:
        return model
    if isinstance(model, Fit):
        return Fit(model.lives, model._solution, model.method, model.bounds, level, model._seed, ())
    return Model(model._form, model._theta, model._covariance, level)


def against_free(result: Fit, fixed: Mapping[str, float]) -> tuple[list[str], Test] | None:
    """Test the fixed parameters that the data can estimate. Return their names and their joint test.

    The exponential distribution counts as a Weibull with beta fixed at 1.
    """
    distribution, held = result.distribution, dict(fixed)
    if distribution == "exponential":
        distribution, held = "weibull", {**held, "beta": 1.0}
    freed: list[str] = []
    found = None
    for name in held:
        rest = {other: value for other, value in held.items() if other not in (*freed, name)}
        with contextlib.suppress(FitError):
            free = solve(result.lives, Form.of(distribution, result.law, rest))
            restricted = solve(result.lives, Form.of(distribution, result.law, held))
            freed = [*freed, name]
            found = free, restricted
    if found is None:
        return None
    lives, test = result.lives, ratio_test(found[0].value, found[1].value, len(freed))
    return freed, calibrated(test, lives.units, lives.failures, lambda: _gains_by_freeing(result, *found))


def _gains_by_freeing(result: Fit, free: Solution, restricted: Solution) -> Floats:
    """Return how much the log likelihood gains by freeing the fixed parameters, in repeats for which they hold."""
    groups = readings(result.lives)[0][-1]
    truth = Model(restricted.form, restricted.theta, restricted.covariance, result.confidence)
    tests = repeats([truth] * len(groups), groups, result._seed)
    coefficients = restricted.form.base + restricted.form.scaling @ restricted.theta[:-1] - free.form.base
    rows = list(free.form.free)
    start = np.append(np.linalg.solve(free.form.scaling[rows], coefficients[rows]), restricted.theta[-1])
    fuller, simpler = (
        np.concatenate([np.where(top.found, top.value, np.nan) for _, top in refit(form, theta, groups, *tests)])
        for form, theta in ((free.form, start), (restricted.form, restricted.theta))
    )
    gains: Floats = fuller - simpler
    return gains


def equal_shapes(result: Fit, alone: Mapping[LevelLives, Fit]) -> CommonShape | None:
    """Test whether the levels that have been fitted alone have one shape."""
    name, parts = result.distribution, list(alone)
    if len(parts) < 2 or name == "exponential":
        return None
    try:
        shared = common_shape(parts, name)
        separate = sum(
            own.log_likelihood if own.method == "maximum-likelihood" else common_shape([part], name).value
            for part, own in alone.items()
        )
    except FitError:
        return None
    ratio = ratio_test(separate, shared.value, len(parts) - 1)
    shape = Model(shared.form, shared.theta, shared.covariance, result.confidence).shape
    test = CommonShape(ratio.statistic, ratio.df, ratio.p_value, shape)
    samples = [Sample.at_scale(part.lives, float(np.exp(shared.theta[k]))) for k, part in enumerate(parts)]
    each_alone = [Shared(free=[sample]) for sample in samples]
    return with_calibration(test, result, each_alone, Shared(free=samples), float(shared.theta[-1]))


def lack_of_fit(result: Fit, parts: Sequence[LevelLives]) -> Test | None:
    """Test the law against a free scale for each constant level and stepped group. None if no level is spare.

    Measured in fitted damage, every group has one scale if the law holds. The slopes are fitted again, on each group's
    mean columns, so that their own error does not count as misfit.
    """
    form = result._form
    groups = [part for part in parts if part.profile is None or part.units >= _MIN_GROUP_UNITS]
    steady = [part for part in groups if part.profile is None]
    for chosen in (groups, steady) if steady != groups else (groups,):
        if result.law and len(chosen) > len(form.free):
            samples = [Sample.of_level(result, part) for part in chosen]
            free, on_law = Shared((), samples, form.fixed_log_b), Shared(samples, (), form.fixed_log_b)
            if test := compare(result, [free], on_law, len(chosen) - len(form.free)):
                return test
    return None


def tested_ranges(result: Fit) -> dict[str, tuple[float, float]]:
    """Return the lowest and highest value that the units met, for each stress of the law."""
    stress, _ = Histories(result.lives, result._form.law).tested(result.lives.last_seen)
    return {name: (float(values.min()), float(values.max())) for name, values in stress.items()}


def extrapolation(result: Fit, use: Condition) -> list[Extrapolation]:
    """Return the extrapolation of each stress of the law. In a spectrum, the step that lies furthest out counts."""
    stresses = [use] if isinstance(use, Mapping) else [{**s.stress, **ramp} for s in use for ramp in ({}, s.ramp_to)]
    found = []
    for name, (lowest, highest) in tested_ranges(result).items():
        if name in marks_of(result._form.law):
            continue
        alone = [term[0] for term in result._form.law.terms if len(term) == 1 and term[0].stress == name]
        transform = alone[0] if alone else Factor(name)
        values = np.array([stress[name] for stress in stresses], dtype=np.float64)
        values = values[values > 0] if name in result._form.law.positive else values
        outside = np.abs(transform(values) - transform(np.clip(values, lowest, highest)))
        span = float(np.ptp(transform(np.array([lowest, highest]))))
        spans = None
        if span:
            spans = float(outside.max()) / span
        elif np.allclose(values, lowest, 1e-9, 0):
            spans = 0.0
        found.append(Extrapolation(name, float(values[outside.argmax()]), lowest, highest, spans))
    return found


def compare_with_use(result: Fit, use: Condition, lives_at_use: Lives) -> UseComparison:
    """Compare the projection of an accelerated test with a separate test that was run at the use condition.

    Args:
        result: The fit of the accelerated test.
        use: The use condition: constant stresses by name, or steps.
        lives_at_use: The lives of the test at use, in the same unit of life. If they give no shape of their own, they
            are fitted with that of `result`.

    Raises:
        FitError: The test at use gives no estimate, even with the shape known.
        InputError: The condition lacks a stress of the law, or has a value that the law cannot take.
    """
    try:
        tested = fit(lives_at_use, distribution=result.distribution, confidence=result.confidence)
    except FitError:
        shape = {result.shape_name: result.shape.estimate}
        tested = fit(lives_at_use, distribution=result.distribution, fixed=shape, confidence=result.confidence)
    projected, scale = result.scale(use), for_testing(tested).scale()
    inside = (scale.lower or 0) <= projected.estimate <= (scale.upper or np.inf)
    same_scale, shape_ratio = _against_use(result, use, lives_at_use)
    same_shape = None
    if tested._form.fixed_log_b is None:
        variance = result._covariance[-1, -1] + tested._covariance[-1, -1]
        same_shape = ratio_test(float((result._theta[-1] - tested._theta[-1]) ** 2 / variance / 2), 0, 1)
        same_shape = replace(same_shape, calibrated_p_value=shape_ratio.chance if shape_ratio else None)
    percent = 100 * (projected.estimate / scale.estimate - 1)
    return UseComparison(tested, projected, percent, inside, halved(same_shape), halved(same_scale))


def _against_use(result: Fit, use: Condition, lives_at_use: Lives) -> tuple[Test | None, Test | None]:
    """Fit both tests together. Return the tests of a scale, and then of a shape, that the lives at use have alone."""
    log_b, parts = result._form.fixed_log_b, split(result.lives)
    if parts and all(part.profile is None or part.units >= _MIN_GROUP_UNITS for part in parts):
        samples = [Sample.of_level(result, part) for part in parts]
    else:
        samples = [Sample.of_rows(result, result.lives)]
    columns = gradient(result._log_life(use), result._theta[None])[0, 0, :-1]
    at_use = Sample.at_scale(lives_at_use, result._scale(use), columns)
    scale = compare(result, [Shared(samples, [at_use], log_b)], Shared([*samples, at_use], (), log_b), 1)
    apart = [Shared(samples, (), log_b), Shared(free=[at_use])]
    return scale, compare(result, apart, Shared(samples, [at_use], log_b), 1)


def residuals(result: Fit) -> Residuals:
    """Return the standardised residuals of a fit, and its outliers.

    Args:
        result: The fit.
    """
    lives, points = result.lives, result._damage_positions
    log_damage = result._log_damage(lives)
    lower, upper = _standardised(result, log_damage)
    with np.errstate(divide="ignore"):
        ends = _standardised(result, np.log([points.lower, points.upper]))
    fitted = lives.last_seen / np.exp(np.where(lives.failed, log_damage[1], log_damage[0]))
    on_paper = Positions(points.kind, ends[0], ends[1], points.probability, points.order)
    return Residuals(lower, upper, fitted, outliers(result), on_paper)


def outliers(result: Fit) -> Indices:
    """Return the rows so far out that fewer than one sample in twenty of this size would hold one."""
    lower, upper = _standardised(result, result._log_damage(result.lives))
    tail = np.minimum(np.exp(result._family.log_survival(lower)), result._family.cdf(upper))
    return np.flatnonzero(tail < SIGNIFICANCE / (2 * result.lives.units))


def _standardised(result: Fit, log_damage: Floats) -> Floats:
    z = result._family.standardise(log_damage, np.exp(result._theta[-1]))
    return np.where(np.isinf(log_damage), log_damage, z)

"""The warnings about a fit. Messages give no stress values, because their units are not known here."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from labctl.life_models import LIKE_FREQUENCIES
from labctl.stats.checks import Extrapolation, against_free, for_testing, lack_of_fit, outliers, tested_ranges
from labctl.stats.exposure import Histories
from labctl.stats.families import family
from labctl.stats.fitting import Fit
from labctl.stats.hypotheses import Sample
from labctl.stats.laws import Law, marks_of
from labctl.stats.levels import MAX_LEVELS, LevelLives
from labctl.stats.lives import Condition, Lives
from labctl.stats.model import Model
from labctl.stats.nominal import nominal
from labctl.stats.quoting import is_weibayes
from labctl.stats.reach import of_ages
from labctl.stats.results import DISTRIBUTIONS, Caution, FitError, Floats
from labctl.stats.significance import SIGNIFICANCE, Test
from labctl.stats.solver import solve

_G166_FAILURES = 10  # ASTM G166
_MANY_FAILURES = 30  # failures, from which bounds by large-sample theory hold about as often as they say
_FAR_SPANS = 1.5  # spans of the tested range
_LEAST_ACCELERATION = 1.5  # the ratio of lives across the tested range, below which a doubtful slope shows none
_PROBABLE_ERROR = float(special.ndtri(0.75))  # standard errors: half the width of a 50 % interval
_LEAST_SHARE, _MOST_SHARE = 0.01, 0.5  # the shares failed from which B10 is too far away


def of_failures(result: Fit, parts: Sequence[LevelLives], wanted: int, weibayes: bool = False) -> Iterator[Caution]:
    """Warn of too few failures, in all or at a level.

    Each level needs `wanted`, unless the others carry the result, or the bound is a `weibayes` one.
    """
    total = result.lives.failures
    if not parts:
        message = f"There are more than {MAX_LEVELS} stress levels, so they were not fitted or checked one by one."
        yield Caution("too-many-levels", message)
    # Recorded histories without group names differ unit by unit, and are not levels of their own.
    loose = [part for part in parts if part.profile is not None and part.group is None]
    levels = [part for part in parts if part not in loose] if result.law else []
    counts = [part.failures for part in levels]
    if loose and result.law:
        counts.append(sum(part.failures for part in loose))
    counts = counts or [total]
    empty = [_expected_failures(result, part) for part in levels if not part.failures]
    is_carried = min(counts) >= wanted or weibayes or _is_carried(result, levels, counts, wanted)
    if any(0 < count < wanted for count in counts) or not is_carried:
        where = f"the {len(counts)} levels have {', '.join(map(str, counts))}" if counts[1:] else f"there are {total}"
        message = f"A bound needs at least {wanted} failures at each stress level; {where}."
        if is_carried:
            why = "beta is assumed" if weibayes else "the harsher levels have enough"
            message = f"The usual rule is {wanted} failures at each stress level; {where}. The bound holds, as {why}."
        yield Caution("too-few-failures", message, not is_carried, "needs-more-failures")
    elif total < _G166_FAILURES:
        message = f"There are {total} failures; ASTM G166 asks for {_G166_FAILURES} to fit a distribution."
        yield Caution("too-few-failures", message, reason="needs-more-failures")
    if not min(counts):
        message = f"No unit has failed at {counts.count(0)} of the {len(counts)} levels."
        if unlikely := [expected for expected, chance in empty if chance < SIGNIFICANCE]:
            message += f" The model expects {max(unlikely):.1f} failures at one of them, so it does not hold there."
            yield Caution("level-without-failures", message, True, "contradicted")
        elif is_carried:
            message += f" That agrees with the model, which expects {sum(each for each, _ in empty):.2g} there."
            yield Caution("level-without-failures", message)
        else:
            message += " The other levels are not enough for the model: run on until more levels have failures."
            yield Caution("level-without-failures", message, True, "needs-more-failures")


def _expected_failures(result: Fit, part: LevelLives) -> tuple[float, float]:
    """Return the failures that the model expects at a level which has none, and its chance of none."""
    log_survival = result._family.log_survival(_z(result, result._log_damage(part.lives)[0]))
    return float(part.lives.count @ -np.expm1(log_survival)), float(np.exp(part.lives.count @ log_survival))


def _is_carried(result: Fit, levels: Sequence[LevelLives], counts: Sequence[int], wanted: int) -> bool:
    """Return whether the levels with enough failures determine the law, and each other one is milder or has none.

    Such a level could be deleted to gain the label. And to ask for failures at the mildest level would pass or refuse
    a test by the very error of its slope.
    """
    full = [Sample.of_level(result, part) for part in levels if part.failures >= wanted]
    if not full or any(count < wanted for count in counts[len(levels) :]):
        return False
    size = len(result._form.free)
    if size and np.linalg.matrix_rank(np.array([each.columns for each in full]), tol=1e-8) < size:
        return False
    longest = max(_mean_scale(result, part) for part in levels if part.failures >= wanted)
    return all(_mean_scale(result, part) > longest for part in levels if 0 < part.failures < wanted)


def _mean_scale(result: Fit, part: LevelLives) -> float:
    """Return the fitted scale of a level, averaged over its longest history."""
    lives, row = part.lives, part.lives.last_seen.argmax()
    return float(lives.last_seen[row] / np.exp(result._log_damage(lives)[int(lives.failed[row]), row]))


def _z(result: Fit, log_damage: Floats) -> Floats:
    return result._family.standardise(log_damage, np.exp(result._theta[-1]))


def of_reach(result: Fit, use: Condition | None) -> Iterator[Caution]:
    """Warn of a B10 far from the ages and the shares failed that the test saw. Ages are compared at equal stress."""
    lives, kind = result.lives, result._family
    ends = result._log_damage(lives)
    log_b10 = float(kind.log_damage(result.paper(0.1), np.exp(result._theta[-1])))
    seen = ends[np.isfinite(ends)]
    beyond = math.exp(min(log_b10 - seen.max(), 700))
    lengths = 0.0
    if use is not None and result.law:
        lengths = math.exp(min(log_b10, 700)) * result._scale(use) / lives.last_seen.max()
    too_old = (
        f"B10 is {beyond:,.0f} times the greatest age that any unit reached, at equal stress. The test cannot "
        "show that no other mechanism, such as wear, sets in before then."
    )
    yield from of_ages("B10", beyond, lengths, too_old)
    first, last = kind.cdf(_z(result, np.array([seen.min(), ends[1, lives.failed].max()])))
    # With an assumed beta, the few failures say little and the survivors' ages say much.
    if last < _LEAST_SHARE and not is_weibayes(result):
        message = (
            f"The failures seen reach only to a share of {100 * last:.2g} %, and B10 is the life at 10 %. They may "
            "be a weak few that say nothing of the rest: run on, or test at a higher stress."
        )
        yield Caution("beyond-shares-seen", message, True, "extrapolated")
    elif first > _MOST_SHARE and result._form.fixed_log_b is None:
        message = (
            f"By this fit {100 * first:.0f} % of the units fail before the first inspection, so the test does not "
            "show when the first 10 % do. Inspect earlier."
        )
        yield Caution("beyond-shares-seen", message, True, "extrapolated")


def of_bounds(result: Fit) -> Iterator[Caution]:
    """Warn that bounds from large-sample theory are optimistic with few failures."""
    failures = result.lives.failures
    if result.bounds != "calibrated" and result.method != "rank-regression" and failures < _MANY_FAILURES:
        name = "Fisher" if result.bounds == "fisher" else result.bounds
        condition = "" if result.method == "maximum-likelihood" else ", which needs maximum likelihood"
        message = (
            f"With fewer than {_MANY_FAILURES} failures (here {failures}), a {name} lower bound tends to "
            "lie too high, and holds less often than its confidence says. For a safety calculation take the "
            f"calibrated bound{condition}."
        )
        yield Caution("optimistic-bound", message)


def of_fixed(result: Fit, fixed: Mapping[str, float]) -> Iterator[Caution]:
    """Warn of fixed parameters that the data contradict."""
    found = against_free(result, fixed)
    if found and found[1].rejected:
        names, test = found
        exponential = "the exponential distribution's constant hazard"
        held = [f"the fixed {name} = {fixed[name]:g}" if name in fixed else exponential for name in names]
        message = f"The data contradict {' with '.join(held)} ({_p(test)}). Let the fit estimate {' and '.join(names)}"
        message += ", with the Weibull distribution." if result.distribution == "exponential" else "."
        yield Caution("fixed-value-rejected", message, True, "contradicted")


def of_tests(result: Fit, parts: Sequence[LevelLives], shapes: Test | None, misfit: Test | None) -> Iterator[Caution]:
    """Warn of unequal shapes, and of a law that does not fit."""
    if shapes and shapes.rejected:
        message = (
            f"The levels do not share one {result.shape_name} ({_p(shapes)}). The failure mechanism may change with "
            "stress: compare the failure modes, and leave out a level that fails differently."
        )
        yield Caution("unequal-shapes", message, True, "contradicted")
    if misfit and result.law and misfit.rejected:
        message = (
            f"The levels' lives do not follow the {result.law.name} model ({_p(misfit)}). Try another model, or leave "
            "out a level that fails differently."
        )
        if other := _curing_distribution(result, parts):
            message = (
                f"The {result.distribution} distribution does not fit the levels' lives ({_p(misfit)}). The {other} "
                f"distribution fits better, and with it the {result.law.name} model passes: try that."
            )
        yield Caution("lack-of-fit", message, True, "contradicted")
    for test, doubt in ((shapes, f"share one {result.shape_name}"), (misfit, "follow the model")):
        if test and not test.rejected and test.chance < SIGNIFICANCE:
            message = f"There is some doubt that the levels {doubt} ({_p(test)}). Compare their failure modes."
            yield Caution("check-borderline", message, reason="contradicted")


def _curing_distribution(result: Fit, parts: Sequence[LevelLives]) -> str | None:
    """Return the most likely distribution that fits better than the chosen one, and under which the law passes."""
    others = []
    for name in DISTRIBUTIONS:
        if name not in (result.distribution, "exponential"):
            with contextlib.suppress(FitError):
                solution = solve(result.lives, replace(result._form, family=family(name), fixed_log_b=None))
                others.append(Fit(result.lives, solution, "maximum-likelihood", "fisher", 0.95, result._seed, ()))
    for other in sorted(others, key=lambda other: -other.log_likelihood):
        if other.log_likelihood > result.log_likelihood and (test := lack_of_fit(other, parts)) and not test.rejected:
            return other.distribution
    return None


def of_slopes(result: Model, lives: Lives) -> Iterator[Caution]:
    """Warn of each slope whose interval includes zero. That is serious if the data show no acceleration.

    The bound allows for the slope's error. To refuse every doubtful slope would pass just those tests whose slope came
    out too steep, and whose bound is too high.
    """
    model, form = for_testing(result), result._form
    for name, column in zip(form.slopes, filter(None, form.free), strict=True):
        if name in marks_of(form.law):
            continue
        slope = model.parameters[name]
        if (slope.lower is None or slope.lower <= 0) and (slope.upper is None or slope.upper >= 0):
            size = abs(form.base[column] + form.scaling[column] @ result._theta[:-1])
            error = math.sqrt(form.scaling[column] @ result._covariance[:-1, :-1] @ form.scaling[column])
            stress, points = Histories(lives, form.law).tested(lives.last_seen)
            log_ratio = size * np.ptp(form.law.columns(stress, (points,))[0][column])
            is_absent = bool(log_ratio < math.log(_LEAST_ACCELERATION) or size < _PROBABLE_ERROR * error)
            ends = " to ".join("unlimited" if end is None else f"{end:.3g}" for end in (slope.lower, slope.upper))
            message = (
                f"Acceleration is not established: the {100 * model.confidence:g} % interval of {name} ({ends}) "
                f"includes zero. {'' if is_absent else 'The bound allows for that. '}More failures, or levels further "
                "apart, would narrow it."
            )
            yield Caution("acceleration-not-established", message, is_absent, "needs-more-failures")


def of_stresses(result: Fit, use: Condition | None, reach: Sequence[Extrapolation]) -> Iterator[Caution]:
    """Warn of life that rises with stress, of far extrapolation, and of a stress that the law leaves out."""
    ranges = tested_ranges(result)
    middle = {name: sum(ends) / 2 for name, ends in ranges.items()}
    # With a product term, the effect of one stress can change its sign between the test and use.
    at_use = [use] if isinstance(use, Mapping) else [step.stress for step in use or ()]
    positive = result._form.law.positive
    others = [middle, *(at for at in at_use if all(at[name] > 0 for name in positive))]
    for name, ends in ranges.items():
        if name in (*result._form.law.rises_with, *marks_of(result._form.law)):
            continue
        lives = result._log_lives([{**at, name: end} for at in others for end in ends])(result._theta[None])[0]
        if (lives[1::2] > lives[::2] + 1e-9).any():
            message = (
                f"The fitted life rises with {name}. Check the data and their units; if they are right, {name} does "
                "not accelerate this failure."
                if lives[1] > lives[0] + 1e-9
                else f"With the other stresses as at use, the fitted life rises with {name}: the model's product "
                "term does not hold that far. Leave it out, or test nearer to use."
            )
            yield Caution("life-rises-with-stress", message, True, "contradicted")
    for each in reach:
        if each.spans is None:
            message = (
                f"Only one {each.stress} was tested, and use is at another. The projection rests on the fixed slope "
                "alone, which this test cannot check, and the bounds leave out its uncertainty."
            )
            yield Caution("far-extrapolation", message, reason="extrapolated")
        elif each.spans > _FAR_SPANS:
            message = (
                f"The use {each.stress} lies outside the tested range by {each.spans:.1f} times the width of that "
                "range. The bounds assume that the model holds all the way, which this test cannot show."
            )
            yield Caution("far-extrapolation", message, reason="extrapolated")
    steps = [step for profile in result.lives.histories[0] for step in profile]
    settings = [stress for step in steps for stress in (step.stress, step.ramp_to)]
    steady = result.lives.histories[1] < 0
    for name in sorted(set(result.lives.stress).union(*settings) - set(ranges)):
        column = nominal(result.lives.stress.get(name, np.full(len(steady), np.nan)), result.lives.count * steady)
        values = np.append(column[steady & ~np.isnan(column)], [each[name] for each in settings if name in each])
        if len(np.unique(values)) > 1:
            yield of_ignored_stress(result._form.law, name, float(values.min()), float(values.max()))


def of_ignored_stress(law: Law | None, name: str, low: float, high: float) -> Caution:
    """Return the warning of a stress that was tested from `low` to `high`, and that the law leaves out.

    At one ramp a wider swing is always a slower cycle, so Coffin-Manson is allowed frequencies that are alike.
    """
    message = f"The {name} varies in the data, but the model leaves it out."
    if law and law.name == "coffin-manson" and name == "frequency" and high <= LIKE_FREQUENCIES * low * (1 + 1e-9):
        message += (
            f" It varies {high / low:.2f}-fold. In solder, whose life goes with its cube root, that alone makes lives "
            f"differ by {100 * ((high / low) ** (1 / 3) - 1):.0f} %, which this fit puts down to the swing."
        )
        return Caution("stress-ignored", message)
    return Caution("stress-ignored", message, serious=True)


def of_sample(result: Fit) -> Iterator[Caution]:
    """Warn of outliers, and of a normal distribution that gives negative lives."""
    rows = outliers(result)
    if len(rows):
        names = ", ".join(result.lives.label(int(row)) for row in rows[:5]) + (", ..." if len(rows) > 5 else "")
        message = f"Unusually short or long life under this fit: {names}. Check the record and the failure mode."
        yield Caution("outliers", message)
    share = 0.0 if result._family.logged else float(result._family.cdf(np.array(-math.exp(result._theta[-1]))))
    if share > 0.01:
        message = f"This normal distribution gives {100 * share:.0f} % of the units a negative life: use another."
        yield Caution("negative-lives", message, serious=True)


def _p(test: Test) -> str:
    return "p < 0.001" if test.chance < 0.001 else f"p = {test.chance:.2g}"

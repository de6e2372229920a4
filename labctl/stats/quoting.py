"""The one lower bound to quote."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from labctl.stats.calibration import MAX_UNITS, Calibration
from labctl.stats.fitting import Fit
from labctl.stats.lives import Condition
from labctl.stats.profiling import profile_limits
from labctl.stats.results import FitError, Floats
from labctl.stats.solver import solve
from labctl.stats.weibayes import Weibayes

_WEIBAYES_FAILURES = 10  # below this, counts are too coarse for a calibration to hold at every true life
_COUNTED_FAILURES = 4  # from this on, a test that stops at a count is calibrated, where Weibayes would waste a failure
_AMPLE_FAILURES = 200  # for each unknown; calibration then moves the coverage by less than a point
_LEAST_SHARE = 0.1  # of the repeats that can be fitted; even so few say more than large-sample theory


@dataclass(frozen=True)
class Quote:
    """A B life with the one lower bound to quote for it, in the unit of life.

    Attributes:
        b10: The estimate of B10, or of the B life that was asked for. None if the data give only a bound.
        lower_bound: Its one-sided lower bound, at the confidence of the fit.
        kind: How the bound was found: "calibrated", "weibayes", "likelihood-ratio" or "fisher".
    """

    b10: float | None
    lower_bound: float
    kind: str


def quote(fit: Fit, at: Condition | None = None, percent: float = 10) -> Quote | None:
    """Return the lower bound on a B life that holds as often as it says, or None if the data give none.

    Args:
        fit: The fit, with any kind of bounds.
        at: The condition: constant stresses by name, or steps. A fit without a law needs none.
        percent: The percentage failed, above 0 and below 100.

    Raises:
        InputError: The percentage is outside its range, or the condition does not suit the law.
    """
    estimate = fit.with_bounds("fisher").b(percent, at)
    if not estimate.lower_one_sided:
        return None
    if is_weibayes(fit):
        known = Weibayes(fit.lives, fit, at, fit.shape.estimate, fit.confidence)
        bound, kind = known.b(percent), "weibayes"
    else:
        try:
            bound, kind = _from_likelihood(fit, at, percent)
        except FitError:  # least squares can give a line where the likelihood has no maximum
            bound, kind = estimate.lower_one_sided, "fisher"
    return Quote(estimate.estimate, min(bound, estimate.estimate), kind) if bound > 0 else None


def is_weibayes(fit: Fit) -> bool:
    """Return whether the quote is a Weibayes bound: only the Weibull scale is unknown, and failures are few."""
    lives = fit.lives
    if not fit._form.suits_weibayes:
        return False
    counts = [schedule.stop_failures or math.inf for schedule in lives.schedules.values()]
    is_counted = bool(counts) and lives.failures >= sum(counts)
    return lives.failures < (_COUNTED_FAILURES if is_counted else _WEIBAYES_FAILURES)


@np.errstate(all="ignore")
def _from_likelihood(fit: Fit, at: Condition | None, percent: float) -> tuple[float, str]:
    """Return the bound and its kind, or NaN for no bound. It is the likelihood's, whatever method gave the estimate."""
    lives = fit.lives
    solution = fit._solution if fit.method == "maximum-likelihood" else solve(lives, fit._form)
    best = Fit(lives, solution, "maximum-likelihood", "fisher", fit.confidence, fit._seed, ())
    log_life = best._log_quantile(best.paper(percent / 100), best._log_life(at))
    (centre,), (error,) = best._delta(log_life)

    def in_errors(theta: Floats) -> Floats:
        scaled: Floats = log_life(theta) / error
        return scaled

    tail = np.array([fit.confidence])
    root, kind = special.ndtri(tail), "likelihood-ratio"
    if _reaches_zero(best, percent, root):
        return math.nan, kind
    if lives.units <= MAX_UNITS and lives.failures < _AMPLE_FAILURES * solution.form.unknowns:
        calibration = Calibration(solution, lives, fit.confidence, fit._seed)
        calibrated = calibration.roots(in_errors, centre / error, tail, _LEAST_SHARE)
        if np.isfinite(calibrated[0]):
            root, kind = calibrated, "calibrated"
    if _reaches_zero(best, percent, root):
        return math.nan, kind
    return float(np.exp(error * profile_limits(solution, in_errors, centre / error, root)[0][0])), kind


def _reaches_zero(best: Fit, percent: float, root: Floats) -> bool:
    """Return whether a normal distribution may be so wide that the B life is zero. A search for its bound is slow."""
    z = float(best.paper(percent / 100))
    if best._family.logged or best._form.fixed_log_b is not None or z >= 0:
        return False
    error = math.sqrt(best._covariance[-1, -1])
    (least,), _ = profile_limits(best._solution, lambda theta: theta[:, -1:] / error, best._theta[-1] / error, root)
    return not least * error > math.log(-z)

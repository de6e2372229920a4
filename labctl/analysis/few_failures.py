"""An answer for a test that ended with few failures or none: the Weibayes bound, or what it would be."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace

from labctl import stats
from labctl.analysis import preparation
from labctl.analysis.result import IfBetaKnown, LifeAnalysis
from labctl.errors import InputError
from labctl.stats import reach
from labctl.stats.form import Form
from labctl.stats.warning_rules import of_ignored_stress
from labctl.stats.weibayes import Weibayes, still_needed, weibayes

_USUAL_BETAS = (1.0, 1.5, 2.0, 3.0, 4.0)  # from chance failures to plain wear-out
_MAX_LEVELS = 10


def _fixed(analysis: LifeAnalysis) -> Mapping[str, float] | None:
    """Return the known parameters of the Weibull distribution, or None if the distribution is another."""
    options = analysis.options
    return {"weibull": options.fixed, "exponential": {"beta": 1.0, **options.fixed}}.get(options.distribution)


def is_weibayes(analysis: LifeAnalysis, law: stats.Law | None) -> bool:
    """Return whether a level is short of failures, while beta and the slopes are known and the scale is not."""
    options = analysis.options
    if analysis.lives is None or not Form.of(options.distribution, law, options.fixed).suits_weibayes:
        return False
    counts = [level.failures for level in analysis.levels]
    return min(counts, default=analysis.lives.failures) < max(options.min_failures, 1)


def with_beta_assumed(analysis: LifeAnalysis, law: stats.Law | None) -> LifeAnalysis | None:
    """Return the analysis with the beta to fall back on as a known one, if that leaves only the scale to find."""
    options = analysis.options
    if options.beta is None or options.distribution != "weibull" or "beta" in options.fixed:
        return None
    options = replace(options, fixed={"beta": options.beta, **options.fixed})
    return replace(analysis, options=options) if Form.of("weibull", law, options.fixed).suits_weibayes else None


def may_be_weibayes(analysis: LifeAnalysis, law: stats.Law | None) -> bool:
    """Return whether a level is short of failures, and a known or an assumed beta gives a bound all the same."""
    return is_weibayes(with_beta_assumed(analysis, law) or analysis, law)


def lacking(analysis: LifeAnalysis, law: stats.Law | None) -> list[str]:
    """Return the parameters that a Weibayes bound needs, and that are neither known nor assumed."""
    fixed, beta = _fixed(analysis), analysis.options.beta
    if fixed is None:
        return ["beta", *Form.of(analysis.options.distribution, law, analysis.options.fixed).slopes]
    return still_needed(law, {"beta": beta, **fixed} if beta else fixed)


def with_weibayes(analysis: LifeAnalysis, law: stats.Law | None) -> LifeAnalysis:
    """Return the analysis, which may have no fit, with the Weibayes bound as its quote."""
    fixed, at = _fixed(analysis), preparation.use_condition(analysis, law)
    assert analysis.lives is not None and fixed is not None
    if law and at is None:
        raise stats.FitError(
            "no-use-condition",
            "A Weibayes bound under a life-stress model holds at one condition, and none was given.",
            f'Add --use "{law.stresses[0]}=VALUE UNIT".',
        )
    bounds = weibayes(analysis.lives, law, use=at, fixed=fixed, confidence=analysis.options.confidence)
    # The bound is exact for any number of failures, so their lack is no longer a fault.
    kept = [
        each for each in analysis.warnings if each.reason != "needs-more-failures" and each.code != "optimistic-bound"
    ]
    quote = stats.Quote(bounds.b_estimate(), bounds.b(), "weibayes")
    warnings = [*kept, *_assumptions(analysis, bounds)]
    return replace(analysis, law=law, at_use=at, weibayes=bounds, quote=quote, warnings=warnings)


def _assumptions(analysis: LifeAnalysis, bounds: Weibayes) -> Iterator[stats.Caution]:
    slopes = [f"{name} = {value:g}" for name, value in analysis.options.fixed.items() if name != "beta"]
    assumed = " and ".join([f"beta = {bounds.beta:g}", *slopes])
    message = f"The Weibayes bound takes {assumed} as known. That is assumed, and the bound holds only if it is true."
    yield stats.Caution("beta-assumed", message)
    if not any(each.code == "beyond-ages-seen" for each in analysis.warnings):
        yield from reach.of_weibayes(bounds)
    for name in [] if analysis.fit else preparation.varying_stresses(analysis):  # a fit's checks have seen to this
        if not (bounds.law and name in bounds.law.stresses):
            tested = preparation.tested_ranges(analysis.table, analysis.profiles)[name]
            yield of_ignored_stress(bounds.law, name, *tested)


def how_to_get_a_bound(analysis: LifeAnalysis) -> str:
    """Return the sentence that tells how too few failures can still give a bound, or "" if they cannot."""
    if _fixed(analysis) is None:
        return "With the Weibull distribution and a known beta, --fix beta=VALUE gives a Weibayes bound."
    try:
        needed = lacking(analysis, preparation.law_of(analysis, to_use=True))
    except InputError:
        needed = ["beta"]
    if not needed:
        return ""
    flags = " ".join(f"--fix {name}=VALUE" for name in needed)
    command = "`labctl analyze --campaign` with " if analysis.campaign else ""
    verb = "are" if needed[1:] else "is"
    return f"If {' and '.join(needed)} {verb} known from earlier tests, {command}{flags} gives a Weibayes bound."


def if_beta_known(analysis: LifeAnalysis) -> list[IfBetaKnown]:
    """Return the Weibayes bounds on B10 at each constant level's own stress, for the usual values of beta."""
    if analysis.lives is None or _fixed(analysis) is None:
        return []
    found = []
    for level in [level for level in analysis.levels if level.rows and not level.stepped][:_MAX_LEVELS]:
        own = analysis.lives.take(preparation.mask(analysis.lives, set(level.rows)))
        with contextlib.suppress(stats.FitError):
            bounds = weibayes(own, fixed={"beta": 1.0}, confidence=analysis.options.confidence)
            found.append(IfBetaKnown(level, {each.beta: each.b() for each in bounds.over_beta(_USUAL_BETAS)}))
    return found

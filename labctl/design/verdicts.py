"""How often the analysis calls a plan's simulated tests supported, and what stands in the way."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from labctl import stats
from labctl.plan.plan import AnalysisSettings
from labctl.stats import reach
from labctl.stats.form import Form

_STANDARD_ERROR = 0.035  # of the share that is supported
_MIN_ANALYSED = 100  # so that a run of luck does not end the count
_IN_WORDS = {
    "too-few-failures": "a level has too few failures",
    "acceleration-not-established": "the levels are too close, or the units too few, to establish the slope",
    "life-rises-with-stress": "the levels are so close that life seems to rise with stress",
    "fixed-value-rejected": "the data contradict a value that the plan's analysis fixes",
}
_BY_REASON = {
    "needs-more-failures": "the analysis needs more failures",
    "contradicted": "the data seem to contradict the model, by chance",
    "extrapolated": "the result lies too far beyond what was tested",
    "no-fit": "the data give no fit",
}


@dataclass(frozen=True)
class Obstacle:
    """A serious warning or a refusal, and the share of the tests that met it. One test may meet several."""

    code: str
    reason: str  # as `Caution.reason`, or "no-fit" for a refusal
    share: float

    def __str__(self) -> str:
        words = _IN_WORDS.get(self.code) or _BY_REASON.get(self.reason, "the analysis has a serious warning")
        return f"{words} ({self.code})"


@dataclass(frozen=True)
class Verdicts:
    analysed: int  # the number of tests
    supported: int
    obstacles: list[Obstacle]  # the most frequent first


def has_weibayes(law: stats.Law | None, settings: AnalysisSettings) -> bool:
    """Return whether the plan's analysis knows beta and the slopes, and so needs no failures for a bound."""
    return Form.of(settings.distribution, law, _known(settings)).suits_weibayes


def _known(settings: AnalysisSettings) -> dict[str, float]:
    """Return the parameters that the analysis takes as known if too few units fail."""
    return ({"beta": settings.beta} if settings.beta else {}) | settings.fix


def verdicts(
    tests: Iterable[stats.Lives], law: stats.Law | None, use: stats.Condition, settings: AnalysisSettings
) -> Verdicts:
    """Analyse tests as their campaigns would be, until the share that is supported is known well enough."""
    analysed, supported = 0, 0
    counts: Counter[tuple[str, str]] = Counter()
    for lives in tests:
        found = _obstacles(lives, law, use, settings)
        counts.update(found)
        analysed += 1
        supported += not found
        share = (supported + 2) / (analysed + 4)  # Agresti and Coull's, which is never 0 or 1
        if analysed >= _MIN_ANALYSED and share * (1 - share) / analysed <= _STANDARD_ERROR**2:
            break
    obstacles = [Obstacle(code, reason, count / analysed) for (code, reason), count in counts.most_common()]
    return Verdicts(analysed, supported, obstacles)


def _obstacles(
    lives: stats.Lives, law: stats.Law | None, use: stats.Condition, settings: AnalysisSettings
) -> list[tuple[str, str]]:
    """Return the code and the reason of all that keeps one test from being supported."""
    needs_failures = not has_weibayes(law, settings)
    try:
        analysis = stats.analyze(
            lives,
            law,
            use=use,
            distribution=settings.distribution,
            fixed=settings.fix,
            min_failures=settings.min_failures,
        )
    except stats.FitError as refusal:
        if needs_failures or not lives.last_good.any():
            return [(refusal.code, "no-fit")]
        fixed = {"beta": 1.0, **_known(settings)}  # the exponential distribution's is not stated
        return [
            (each.code, each.reason) for each in reach.of_weibayes(stats.weibayes(lives, law, use=use, fixed=fixed))
        ]
    serious = dict.fromkeys((each.code, each.reason) for each in analysis.warnings if each.serious)
    return [(code, reason) for code, reason in serious if needs_failures or reason != "needs-more-failures"]

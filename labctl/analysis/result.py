"""One analysis: the data, the fit, its checks and the figures asked for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from labctl import stats
from labctl.analysis.kind_result import KindResult
from labctl.analysis.options import Options
from labctl.analysis.scales import Scales, life_factor
from labctl.analysis.wear import Wear
from labctl.quantities import Unit
from labctl.stats.populations import Comparison, Marking, Populations
from labctl.stats.weibayes import Weibayes
from labctl.tables import LifeTable, Profiles


@dataclass(frozen=True)
class TableLevel:
    """The units at one constant stress, or one group that ran a profile."""

    name: str
    stress: Mapping[str, float]  # SI; with a profile, only what it nominally holds constant
    stepped: bool  # some stress has no single value, so the level has no place on a stress axis
    rows: Sequence[int]  # in the table's lives
    units: int
    failures: int
    checked: stats.Level | None = None  # its own fits; None if there is no fit at all
    population: str = ""  # where several share the fit


@dataclass(frozen=True)
class AtAge:
    life: float
    unreliability: stats.Estimate
    reliability: stats.Estimate
    hazard: stats.Estimate


@dataclass(frozen=True)
class Figures:
    """What the model says of life under one condition. `eta` is the distribution's scale."""

    eta: stats.Estimate
    mttf: stats.Estimate
    b10: stats.Estimate
    b_lives: Mapping[float, stats.Estimate]  # by the percents asked for
    ages: Sequence[AtAge]


@dataclass(frozen=True)
class IfBetaKnown:
    """The Weibayes bounds on B10 at one level's own stress, by the beta that would have to be known."""

    level: TableLevel
    bounds: Mapping[float, float]


@dataclass(frozen=True)
class Pooled:
    """Named groups that one fit takes as one population, and the test that they do not differ."""

    column: str
    names: Sequence[str]
    test: stats.Test | None
    apart: Populations | None = None  # where they do differ: those that ran at the same stress, compared


@dataclass(frozen=True)
class PopulationResult:
    """One population. The methods of its `fit` take `at` as the condition at which it is compared."""

    name: str
    lives: stats.Lives
    fit: stats.Fit | None
    at: stats.Condition | None
    quote: stats.Quote | None
    supported: bool
    assumed_beta: float | None = None  # if the quote is a Weibayes bound


@dataclass(frozen=True)
class PopulationResults:
    """The populations of an analysis. Its quote and its life at use are those of the `leading` one."""

    leading: str
    shared: bool  # they are fitted with one shape and one set of slopes
    sharing: stats.Test | None
    stress: Mapping[str, float]  # SI; at which they are compared, where there is a law but no use condition
    each: Sequence[PopulationResult]


@dataclass(frozen=True)
class LifeAnalysis:
    """The data, the fit and all that follows from it. With neither a fit nor a Weibayes bound, `refusal` says why.

    Every life is in `life_unit`, except those in `table` and `profiles`, which are as they were given. The objects of
    `labctl.stats` take and give stresses on the model's scale, so convert them with `scales`.
    """

    table: LifeTable
    profiles: Profiles | None
    options: Options
    life_unit: Unit
    scales: Scales
    lives: stats.Lives | None  # row for row as in `table`; None if it has no rows
    levels: Sequence[TableLevel]
    use_stress: Mapping[str, float]  # SI; empty if no use condition was given
    warnings: Sequence[stats.Caution]
    refusal: stats.FitError | None = None
    checks: stats.Analysis | None = None  # the fit, common shape, lack of fit and extrapolation
    at_use: stats.Condition | None = None  # to pass to the fit's methods; None also if there is no law
    use: Figures | None = None
    quote: stats.Quote | None = None  # B10 at use, with the one lower bound that leads everywhere
    calibrated_b10: stats.Estimate | None = None
    at_levels: Sequence[Figures | None] = ()  # by the model, for each level that is not stepped
    ranking: Sequence[stats.Ranked] = ()
    residuals: stats.Residuals | None = None
    kind_results: Mapping[str, KindResult] = field(default_factory=dict)  # of the kinds that were asked for, by name
    wear: Wear | None = None  # a campaign's readings, for the second opinion
    campaign: Mapping[str, Any] | None = None  # name, status, simulated
    law: stats.Law | None = None  # of the stresses alone; that of a fit to several populations has their marks too
    weibayes: Weibayes | None = None  # if the quote is such a bound
    if_beta_known: Sequence[IfBetaKnown] = ()  # if more failures are needed
    by: str = ""  # the column that names the populations
    marking: Marking | None = None  # if several populations share the fit
    populations: PopulationResults | None = None
    comparisons: Sequence[Comparison] = ()
    pooled: Sequence[Pooled] = ()
    verdict: Mapping[str, Any] | None = None  # as JSON, if a campaign's plan has `accept`

    @property
    def fit(self) -> stats.Fit | None:
        return self.checks.fit if self.checks else None

    @property
    def supported(self) -> bool:
        """Whether there is a fit or a Weibayes bound, and no serious warning stands."""
        return bool(self.checks or self.weibayes) and not any(warning.serious for warning in self.warnings)

    @property
    def ages(self) -> list[float]:
        """The ages that were asked for, in `life_unit`."""
        options = self.options
        return [age.si / age.unit.scale * life_factor(age.unit, self.life_unit, options) for age in options.ages]

    @property
    def is_at_test(self) -> bool:
        """Whether `use` holds the life at the only level tested, because no use condition was given."""
        return bool(self.scales.units and not (self.use_stress or self.options.spectrum))

    @property
    def quoted_stress(self) -> Mapping[str, float]:
        """The constant stresses at which the quote holds, in SI."""
        return self.levels[0].stress if self.is_at_test and self.levels else self.use_stress

    @property
    def revised_b10(self) -> stats.Estimate | None:
        """The B10 at use that overrules the fit's, such as that of all failure modes together. It has Fisher bounds."""
        return next((result.b10 for result in self.kind_results.values() if result.b10), None)

    @property
    def usable_calibrated_b10(self) -> stats.Estimate | None:
        """The calibrated B10, if it has a lower bound and the fit's B10 is not overruled."""
        b10 = self.calibrated_b10
        return b10 if b10 and b10.lower_one_sided and not self.revised_b10 else None

    def at(self, level: TableLevel) -> dict[str, float] | None:
        """Return a level's stress as the fit's methods take it."""
        return (
            self.with_marks(self.scales.to_model(level.stress), level.population) if self.fit and self.fit.law else None
        )

    def with_marks(self, stress: Mapping[str, float], population: str = "") -> dict[str, float]:
        """Return stresses on the model's scale with the marks of a population, by default of the leading one."""
        return {**stress, **(self.marking.of(population or self.marking.reference) if self.marking else {})}

"""What is asked of an analysis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from labctl.quantities import ATMOSPHERE, Quantity, Unit
from labctl.tables import Spectrum


@dataclass(frozen=True)
class Options:
    """The settings of one analysis. Most fields are set by the flag of `labctl analyze` with a like name."""

    model: str | None = None  # None: the simplest one for the stresses that vary
    terms: Sequence[str] = ()
    distribution: str = "weibull"
    method: str = "maximum-likelihood"
    bounds: str = "fisher"
    confidence: float = 0.95
    seed: int = 0
    fixed: Mapping[str, float] = field(default_factory=dict)
    beta: float | None = None  # assumed, if too few units fail to estimate it
    use: Mapping[str, Quantity] = field(default_factory=dict)
    spectrum: Spectrum | None = None  # as the use condition; `use` adds the stresses that it lacks
    atmosphere: float = ATMOSPHERE
    min_failures: int = 4
    count: str = "interval"  # a `life_models.CountName`
    stop_failures: int | None = None  # a table's stop rule and inspections, which hold for each level
    stop_at: Quantity | None = None
    every: Quantity | None = None
    calibrated: bool = False  # also give B10's calibrated bound, beside the one of `bounds`
    quoted: bool = True  # work out the figure to quote, which a second opinion does not have
    life_unit: Unit | None = None  # of the results, if not the table's own
    stroke: float | None = None  # m, for life as a distance
    rate: float | None = None  # Hz, for cycles as time
    percents: Sequence[float] = ()  # further B lives
    ages: Sequence[Quantity] = ()  # at which to give F, R and the hazard
    kinds: Mapping[str, Any] = field(default_factory=dict)  # the request for each further kind of analysis, by name

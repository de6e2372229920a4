"""The second opinion of a sheet or a campaign: the fit of the lives that its paths project, and their JSON."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from statistics import median
from typing import Any

from labctl import stats
from labctl.analysis.grouping import grouped
from labctl.analysis.options import Options
from labctl.analysis.populations import POPULATION
from labctl.analysis.result import LifeAnalysis
from labctl.analysis.scales import life_factor
from labctl.analysis.table import fitted, refused, unfitted
from labctl.analysis.wear import Wear
from labctl.errors import InputError
from labctl.stats.degradation import joined_warnings, projected_bound, require_crossings
from labctl.stats.paths import Path
from labctl.stats.projection import Projected

Json = dict[str, Any]
_OF_THE_PLAN = ("stress-assumed", "stress-ignored")  # a campaign's warnings that concern any fit of it
_BOUNDS = ("lower", "upper", "lower_one_sided", "upper_one_sided")


@dataclass(frozen=True)
class SecondOpinion:
    """The analysis of projected lives. Its warnings include those about the paths."""

    wear: Wear
    analysis: LifeAnalysis
    lower_bound: float | None  # on B10 at use; None after a serious warning

    @property
    def factor(self) -> float:
        """The factor that turns an age of the paths into the analysis's unit of life."""
        return life_factor(self.wear.table.life_unit, self.analysis.life_unit, self.analysis.options)


def second_opinion(wear: Wear, options: Options, warnings: Sequence[stats.Caution] = ()) -> SecondOpinion:
    """Fit the projected lives. `warnings` are those that the data already have."""
    projection = wear.projection
    pairs = [(u, life) for u, life in zip(projection.units, wear.table.lives, strict=True) if _is_seen(u)]
    units = [unit for unit, _ in pairs]
    lives = [replace(life, last_good=unit.last_good, first_failed=unit.first_failed) for unit, life in pairs]
    options = replace(options, calibrated=False, quoted=False, kinds={})
    profiles = wear.profiles if any(life.profile for life in lives) else None
    analysis = replace(unfitted(replace(wear.table, lives=lives), options, profiles), warnings=list(warnings))
    try:
        require_crossings(units)
        analysis = fitted(analysis)
    except stats.FitError as error:
        analysis = refused(analysis, error)
    refusal, others = (analysis.warnings[:1], analysis.warnings[1:]) if analysis.refusal else ((), analysis.warnings)
    analysis = replace(analysis, warnings=[*refusal, *joined_warnings(projection, others)])
    bound = None
    if analysis.fit and analysis.use and analysis.supported:
        bound = projected_bound(units, analysis.fit, analysis.at_use, options.fixed)
        if bound and analysis.weibayes:  # the crossings are few, and beta is known
            bound = min(bound, analysis.weibayes.b())
    return SecondOpinion(wear, replace(analysis, quote=None, weibayes=None, if_beta_known=()), bound)


def campaign_opinion(wear: Wear, begun: LifeAnalysis) -> SecondOpinion:
    """Return the second opinion of a campaign, with the options of its own analysis.

    Each population is projected alone, and the one with the lowest B10 is returned.
    """
    warnings = [each for each in begun.warnings if each.code in _OF_THE_PLAN]
    rows = grouped(range(len(wear.specimens)), lambda row: wear.table.lives[row].label(POPULATION))
    options = replace(begun.options, beta=None)
    if len(rows) == 1:
        found = second_opinion(wear, options, warnings)
    else:
        each = (_of_population(wear, name, own, options, warnings) for name, own in rows.items())
        found = min(each, key=lambda own: own.analysis.use.b10.estimate if own.analysis.use else math.inf)
    return replace(found, analysis=replace(found.analysis, campaign=begun.campaign))


def _of_population(
    wear: Wear, name: str, rows: Sequence[int], options: Options, warnings: Sequence[stats.Caution]
) -> SecondOpinion:
    table = replace(wear.table, lives=[wear.table.lives[row] for row in rows])
    own = replace(wear, table=table, specimens=[wear.specimens[row] for row in rows])
    note = f"This second opinion is of {name} alone. Of the populations that can be projected, it has the lowest B10."
    return second_opinion(own, options, [stats.Caution("one-population", note), *warnings])


def campaign_summary(wear: Wear, begun: LifeAnalysis) -> Json | None:
    """Return the second opinion for a campaign's own JSON. It is None while no path projects a crossing."""
    if not any(unit.reach for unit in wear.projection.units):
        return None
    try:
        return summary(campaign_opinion(wear, begun))
    except InputError:  # a fault of the plan, which the campaign's own analysis reports
        return None


def _is_seen(unit: Projected) -> bool:
    return bool(unit.last_good or unit.first_failed)


def summary(opinion: SecondOpinion) -> Json:
    """Return the second opinion and its checks as JSON. docs/degradation.md lists the keys."""
    analysis, projection = opinion.analysis, opinion.wear.projection
    reaches = [unit.reach for unit in projection.units if unit.reach]
    foretold = [unit.foretold for unit in projection.units]
    b10 = analysis.use.b10.estimate if analysis.use else None
    return {
        "b10": b10 if b10 is not None and math.isfinite(b10) else None,
        "lower_bound": opinion.lower_bound,
        "population": next(iter(opinion.wear.table.lives)).label(POPULATION) or None,
        "bears_bound": projection.bears_bound,
        "stress": analysis.scales.shown(analysis.use_stress),
        "shapes": dict(projection.shapes),
        "units": len(projection.units),
        "crossed": sum(unit.basis == "crossed" for unit in projection.units),
        "projected": len(reaches),
        "reach": {"median": median(reaches), "most": max(reaches)} if reaches else None,
        "drift": projection.drift,
        "foretold": {kind: foretold.count(kind) for kind in ("met", "late", "early")},
        "warnings": [asdict(warning) for warning in analysis.warnings],
    }


def with_paths(document: Json, opinion: SecondOpinion) -> Json:
    """Return the JSON of `opinion.analysis` with the paths, and with no bound that they do not bear."""
    if not opinion.wear.projection.bears_bound:
        document = _without_bounds(document)
    rows = zip(opinion.wear.projection.units, opinion.wear.table.lives, strict=True)
    units = [
        {"unit": life.unit, "stress": opinion.analysis.scales.shown(life.stress), **_unit(opinion, unit)}
        for unit, life in rows
    ]
    return document | {"degradation": summary(opinion), "paths": units}


def _without_bounds(value: Any) -> Any:
    """Return JSON with null for every bound, at any depth."""
    if isinstance(value, dict):
        return {name: None if name in _BOUNDS else _without_bounds(inner) for name, inner in value.items()}
    return list(map(_without_bounds, value)) if isinstance(value, list) else value


def _unit(opinion: SecondOpinion, unit: Projected) -> Json:
    def life(age: float | None) -> float | None:
        return None if age is None or math.isinf(age) else age * opinion.factor

    def path_of(path: Path | None) -> Json | None:
        if path is None:
            return None
        return asdict(path) | {"span": life(path.span), "crossing": life(path.crossing)}

    seen = unit.specimen
    return {
        "basis": unit.basis,
        "last_good": life(unit.last_good),
        "first_failed": life(unit.first_failed),
        "by": unit.by or None,
        "reach": unit.reach,
        "seen": {"last_good": life(seen.last_good), "first_failed": life(seen.first_failed)},
        "earlier": life(unit.earlier),
        "foretold": unit.foretold,
        "characteristics": [
            {
                "name": trace.name,
                "unit": opinion.wear.units[trace.name].symbol,
                "limit": float(f"{trace.limit:.12g}"),
                "rising": trace.rising,
                "path": path_of(path),
            }
            for trace, path in zip(seen.traces, unit.paths, strict=True)
        ],
    }

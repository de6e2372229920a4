"""An analysis as JSON. docs/analysis.md lists the keys."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from labctl import stats
from labctl.analysis.degradation import campaign_summary
from labctl.analysis.kinds import KINDS
from labctl.analysis.plots import plot_data, populations_plot
from labctl.analysis.result import Figures, IfBetaKnown, LifeAnalysis, Pooled, PopulationResults, TableLevel
from labctl.stats.replay import readings
from labctl.stats.weibayes import Weibayes

Json = dict[str, Any]


def analysis_document(analysis: LifeAnalysis) -> Json:
    """Return the analysis as JSON."""
    fit, checks, options, scales = analysis.fit, analysis.checks, analysis.options, analysis.scales
    law, marks = analysis.law, analysis.marking.marks.values() if analysis.marking else ()
    parameters = fit.parameters if fit else {}
    figures = analysis.at_levels or [None] * len(analysis.levels)
    # A table with too many levels lists none, and a campaign's levels also count units not yet inspected.
    counted = [analysis.lives] if fit and analysis.lives else analysis.levels
    units, failures = sum(each.units for each in counted), sum(each.failures for each in counted)
    use = _use(analysis, analysis.use) if analysis.use else None
    whole = {
        "kind": "life",
        "campaign": analysis.campaign,
        "life_unit": analysis.life_unit.symbol,
        "units": units,
        "failures": failures,
        "min_failures": options.min_failures,
        "fitted": fit is not None,
        "supported": analysis.supported,
        "label": stats.verdict(analysis.warnings),
        "verdict": analysis.verdict,
        "quote": asdict(analysis.quote) if analysis.quote else None,
        "stop_rule_assumed": _is_stop_rule_assumed(analysis),
        "distribution": options.distribution,
        "model": law.name if law else options.model,
        "formula": law.formula if law else None,
        "method": options.method,
        "bounds": options.bounds,
        "confidence": options.confidence,
        "count": options.count,
        "log_likelihood": fit.log_likelihood if fit else None,
        "aicc": fit.aicc if fit else None,
        "r_squared": fit.r_squared if fit else None,
        "stresses": {
            name: {"unit": unit.symbol, "in_model": scales.model_unit(name)} for name, unit in scales.units.items()
        },
        "atmosphere_pa": options.atmosphere,
        "parameters": {name: _estimate(value) for name, value in parameters.items() if name not in marks},
        "fixed": list(options.fixed),
        "levels": [_level(analysis, level, own) for level, own in zip(analysis.levels, figures, strict=True)],
        "common_shape": _common_shape(fit, checks.common_shape) if fit and checks and checks.common_shape else None,
        "lack_of_fit": asdict(checks.lack_of_fit) if checks and checks.lack_of_fit else None,
        "extrapolation": [_extrapolation(analysis, each) for each in checks.extrapolation] if checks else [],
        "distributions": [asdict(ranked) for ranked in analysis.ranking],
        "outliers": _outliers(analysis),
        "use": None if analysis.is_at_test else use,
        "at_test": use if analysis.is_at_test else None,
        "weibayes": _weibayes(analysis, analysis.weibayes) if analysis.weibayes else None,
        "if_beta_known": [_if_beta_known(analysis, each) for each in analysis.if_beta_known],
        **_kind_keys(analysis),
        "comparisons": [asdict(each) for each in analysis.comparisons],
        "population_fits": _population_fits(analysis, analysis.populations) if analysis.populations else None,
        "pooled": [_pooled(each) for each in analysis.pooled],
        "degradation": campaign_summary(analysis.wear, analysis) if analysis.wear else None,
        "warnings": [asdict(warning) for warning in analysis.warnings],
        "plots": plot_data(analysis, fit) if fit else None,
    }
    return {name: _plain(value) for name, value in whole.items()}


def _plain(value: Any) -> Any:
    """Return the value in Python's own types, with None for a number that JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(inner) for name, inner in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_plain(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _estimate(value: stats.Estimate | None) -> Json | None:
    return asdict(value) if value else None


def _common_shape(fit: stats.Fit, test: stats.CommonShape) -> Json:
    shape = {"beta": None, fit.shape_name: test.shape.estimate}
    return shape | {name: value for name, value in asdict(test).items() if name != "shape"}


def _figures(figures: Figures) -> Json:
    return {
        **{name: _estimate(getattr(figures, name)) for name in ("eta", "mttf", "b10")},
        "b_lives": [{"percent": percent, **asdict(value)} for percent, value in figures.b_lives.items()],
        "ages": [asdict(age) for age in figures.ages],
    }


def _level(analysis: LifeAnalysis, level: TableLevel, figures: Figures | None) -> Json:
    checked, shape = level.checked, analysis.fit.shape_name if analysis.fit else "beta"
    alone, common, factor = (checked.alone, checked.common, checked.acceleration_factor) if checked else (None,) * 3
    own = None
    if alone:
        estimates = {shape: alone.shape, "eta": alone.scale(), "mttf": alone.mttf(), "b10": alone.b(10)}
        own = {name: asdict(value) for name, value in estimates.items()}
    by_model = {**(_figures(figures) if figures else {}), "acceleration_factor": _estimate(factor)}
    return {
        "name": level.name,
        "stress": analysis.scales.shown(level.stress),
        "population": level.population or None,
        "stepped": level.stepped,
        "units": level.units,
        "failures": level.failures,
        "beta": None,
        shape: alone.shape.estimate if alone else None,
        "eta": own["eta"]["estimate"] if own else None,
        "acceleration_factor": factor.estimate if factor else None,
        "log_likelihood": alone.log_likelihood if alone else None,
        "common_shape_eta": common.scale().estimate if common else None,
        "alone": own,
        "by_model": by_model if checked else None,
    }


def _extrapolation(analysis: LifeAnalysis, each: stats.Extrapolation) -> Json:
    scales, name = analysis.scales, each.stress
    values = {"use": each.use, "lowest": each.lowest, "highest": each.highest}
    shown = {what: scales.shown_from_model({name: value})[name] for what, value in values.items()}
    return {"stress": name, **shown, "spans": each.spans}


def _outliers(analysis: LifeAnalysis) -> list[Json]:
    rows = analysis.fit.lives.rows[analysis.residuals.outliers] if analysis.fit and analysis.residuals else ()
    lives = [analysis.table.lives[row] for row in rows]
    return [{"row": life.row or None, "unit": life.unit or None} for life in lives]


def _use(analysis: LifeAnalysis, figures: Figures) -> Json:
    return {
        "stress": analysis.scales.shown(analysis.quoted_stress),
        "spectrum": analysis.options.spectrum is not None,
        **_kind_keys(analysis, "use"),
        **_figures(figures),
        "b10_calibrated": _estimate(analysis.calibrated_b10),
    }


def _weibayes(analysis: LifeAnalysis, bounds: Weibayes) -> Json:
    def at_age(age: float) -> Json:
        hazard = bounds.beta / age * -math.log(bounds.reliability(age) or math.ulp(0))
        return {"life": age, "reliability": bounds.reliability(age), "hazard": hazard}

    return {
        "beta": bounds.beta,
        "assumed": {"beta": bounds.beta, **analysis.options.fixed},
        "stress": analysis.scales.shown(analysis.quoted_stress),
        "spectrum": analysis.options.spectrum is not None,
        "eta": bounds.scale(),
        "b_lives": [{"percent": percent, "lower_bound": bounds.b(percent)} for percent in analysis.options.percents],
        "ages": [at_age(age) for age in analysis.ages],
        "over_beta": [{"beta": each.beta, "lower_bound": each.b()} for each in bounds.over_beta()],
    }


def _if_beta_known(analysis: LifeAnalysis, found: IfBetaKnown) -> Json:
    return {
        "name": found.level.name,
        "stress": analysis.scales.shown(found.level.stress),
        "over_beta": [{"beta": beta, "lower_bound": bound} for beta, bound in found.bounds.items()],
    }


def _is_stop_rule_assumed(analysis: LifeAnalysis) -> bool:
    """Return whether a table allows two stop rules, of which its calibrated quote took the more cautious."""
    fit, quote = analysis.fit, analysis.quote
    return bool(fit and quote and quote.kind == "calibrated" and not analysis.campaign and readings(fit.lives)[0][1:])


def _pooled(found: Pooled) -> Json:
    return {
        "column": found.column,
        "names": found.names,
        "test": asdict(found.test) if found.test else None,
        "comparisons": [asdict(each) for each in found.apart.comparisons] if found.apart else [],
        "plot": populations_plot(found.apart.each) if found.apart else None,
    }


def _population_fits(analysis: LifeAnalysis, found: PopulationResults) -> Json:
    each = [
        {
            "name": own.name,
            "units": own.lives.units,
            "failures": own.lives.failures,
            "supported": own.supported,
            "shape": _estimate(own.fit.shape if own.fit else None),
            "eta": _estimate(own.fit.scale(own.at) if own.fit else None),
        }
        for own in found.each
    ]
    return {
        "by": analysis.by,
        "leading": found.leading,
        "shared": found.shared,
        "sharing": asdict(found.sharing) if found.sharing else None,
        "stress": analysis.scales.shown(found.stress),
        "each": each,
        "plot": populations_plot(found.each),
    }


def _kind_keys(analysis: LifeAnalysis, section: str = "") -> Json:
    """Return the keys that the kinds of analysis have in one section of the JSON."""
    found = {name: result.document for name, result in analysis.kind_results.items()}
    return {kind.name: found.get(kind.name, kind.absent) for kind in KINDS if kind.section == section}

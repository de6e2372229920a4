"""The forecasts of a running campaign: when each unit will cross, and when each run will meet its stop rule."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from labctl import stats
from labctl.analysis import preparation
from labctl.analysis.campaign import unfitted_campaign
from labctl.analysis.course import Course
from labctl.analysis.grouping import grouped
from labctl.analysis.populations import POPULATION
from labctl.analysis.result import LifeAnalysis
from labctl.analysis.stored import Stored, StoredGroup
from labctl.criteria.forecast import Forecast, forecast_crossing
from labctl.errors import InputError
from labctl.quantities import Quantity, parse_quantity
from labctl.records import Live
from labctl.stats.prediction import future_lives

MIN_FAILURES = 4  # in a fit that a forecast may use
_MAX_STEPS = 2000
_QUANTILES = (0.5, 0.05, 0.95)
Json = dict[str, Any]


@dataclass(frozen=True)
class Outlook:
    """What is left of a run, on one scale of life."""

    ages: Sequence[float]  # at which each unit on test was last seen good
    crossings: Sequence[Forecast | None]  # of the same units
    needed: int  # failures until it stops
    stop_at: float
    due: float  # the next inspection
    every: float  # and the interval from there
    regular: bool = True  # False if there may be inspections in between
    listed: Sequence[float] = ()  # the plan's read-outs that are still to come


def forecast_end(
    outlook: Outlook, fit: stats.Fit | None, steps: Sequence[stats.Step]
) -> tuple[str, list[float]] | None:
    """Return what the forecast rests on ("readings" or "fit"), and the life at which the run will stop.

    That life is given as an estimate, a lower end and an upper end. Return None if there is no forecast.
    """
    if not 0 < outlook.needed <= len(outlook.ages):
        return None
    known = np.array([(each.estimate, each.lower, each.upper) for each in outlook.crossings if each])
    if len(known) >= outlook.needed:
        source, ends = "readings", np.sort(known, axis=0)[outlook.needed - 1]
    elif fit and fit.lives.failures >= MIN_FAILURES:
        # A unit that shows no trend yet is taken to outlast those that do.
        quiet = [age for age, crossing in zip(outlook.ages, outlook.crossings, strict=True) if not crossing]
        outlasted = known[:, 1].max() if len(known) else 0.0
        lives = future_lives(fit, steps, [max(age, outlasted) for age in quiet], np.random.default_rng(0))
        last = np.sort(lives, axis=1)[:, outlook.needed - len(known) - 1]
        source, ends = "fit", np.quantile(last, _QUANTILES, method="nearest")
    else:
        return None
    # A failure counts when it is seen.
    seen = np.append(outlook.listed, math.inf)[np.searchsorted(outlook.listed, ends)]
    if math.isfinite(outlook.every):
        on_interval = outlook.due + outlook.every * np.ceil(np.maximum(ends - outlook.due, 0) / outlook.every)
        latest = on_interval[2] if outlook.regular else max(ends[2], outlook.due - outlook.every) + outlook.every
        seen = np.minimum(seen, [*on_interval[:2], latest])
    ends = seen if outlook.regular else np.array([ends[0], ends[1], seen[2]])
    ends = np.minimum(ends, outlook.stop_at)
    return (source, ends.tolist()) if math.isfinite(ends[0]) else None


def campaign_forecasts(stored: Stored, live_views: dict[int, Live]) -> dict[int, Json]:
    """Return the forecasts for each run in `live_views`.

    Under `units` are the ages of the crossings, in cycles or seconds, by the unit's id. `end` is in the run's seconds
    of running.
    """
    try:
        analysis = unfitted_campaign(stored, {"min_failures": 0})
    except InputError:  # the final analysis reports it
        analysis = None
    names = {stored.groups[run].plan.population for run in live_views}
    fits = {name: _fit(analysis, POPULATION, name) for name in names} if analysis else {}
    found = {}
    for run, live in live_views.items():
        group = stored.groups[run]
        course = Course(group.plan)
        crossings = _crossings(stored, group, course)
        fit, steps = None, []
        if analysis and len(course.legs) <= _MAX_STEPS:
            steps, constant = course.steps(analysis.scales, group.assumed), course.stretch(0) == (0, math.inf)
            fit = fits[group.plan.population] or (_fit(analysis, "group", group.run.group) if constant else None)
        end = _end(stored, group, course, live, crossings, fit, steps)
        found[run] = {"units": {str(unit): asdict(each) for unit, each in crossings.items() if each}, "end": end}
    return found


def _fit(analysis: LifeAnalysis, column: str, name: str) -> stats.Fit | None:
    """Fit one population, or one group alone. Never show this fit: it may have too few failures for that."""
    lives, law = analysis.lives, None
    own = np.array([life.label(column) == name for life in analysis.table.lives])
    with suppress(stats.FitError, InputError):
        if not (lives and own.any()):
            return None
        if column == "group":
            lives = stats.Lives(lives.last_good[own], lives.first_failed[own])
        else:
            lives, law = lives.take(own), preparation.law_of(analysis)
        if lives and lives.failures >= MIN_FAILURES:
            return stats.fit(lives, law, distribution=analysis.options.distribution)
    return None


def _crossings(stored: Stored, group: StoredGroup, course: Course) -> dict[int, Forecast | None]:
    """Forecast the crossing of each unit on test. A trend says nothing of what follows the next change of stress."""
    on_test = [u.id for u in stored.units if u.run == group.run.id and stored.outcomes[u.id].state == "running"]
    readings = grouped(stored.store.readings(group.run.id), lambda reading: reading.unit)
    found = {}
    for unit in on_test:
        own = readings.get(unit, [])
        now = max((stored.life(reading.age) for reading in own), default=0.0)
        late = stored.late_by.get(stored.names[unit], 0.0)
        since, until = (max(life - late, 0.0) * stored.life_unit.scale for life in course.stretch(now + late))
        forecast = forecast_crossing(own, stored.plan.rule, stored.plan.life_kind, since)
        found[unit] = forecast if forecast and forecast.upper <= until else None
    return found


def _span(in_force: str, planned: Quantity | None) -> Quantity | None:
    """Return the interval or the stop that is in force: that of an operator's change, or else the plan's."""
    return parse_quantity(in_force) if in_force else planned


def _end(
    stored: Stored,
    group: StoredGroup,
    course: Course,
    live: Live,
    crossings: dict[int, Forecast | None],
    fit: stats.Fit | None,
    steps: Sequence[stats.Step],
) -> Json | None:
    """Return the forecast of the run's end, in its seconds of running."""
    plan, scale = group.plan, stored.life_unit.scale
    held = stored.store.inspections(group.run.id)
    if not held or any(stored.late_by.get(stored.names[unit]) for unit in crossings):  # their ages are not the run's
        return None
    failed = sum(stored.outcomes[unit.id].state == "failed" for unit in stored.units if unit.run == group.run.id)
    wanted = live.stop_failures or plan.stop.failures
    every, now = _span(live.every, plan.inspection.every), held[-1].age
    scheduled = max((stored.life(each.age) for each in held if each.reason == "scheduled"), default=0.0)
    listed = [course.life(age) for age in plan.inspection.after]
    is_planned = str(every) == str(plan.inspection.every)
    outlook = Outlook(
        ages=[stored.life(stored.outcomes[unit].last_good) for unit in crossings],
        crossings=[
            f and Forecast(f.characteristic, f.estimate / scale, f.lower / scale, f.upper / scale)
            for f in crossings.values()
        ],
        needed=min(len(crossings), wanted - failed if wanted else len(crossings)),
        stop_at=course.end(_span(live.stop_at, plan.stop.at)),
        due=max([scheduled, *(listed if is_planned else ())]) + course.life(every),
        every=course.life(every),
        regular=not any(leg.inspect for leg in course.legs[:-1]) and not plan.inspection.shortest and is_planned,
        listed=[age for age in listed if age > stored.life(now)],
    )
    forecast = forecast_end(outlook, fit, steps)
    if not forecast:
        return None
    source, ends = forecast
    seconds = now.seconds + course.seconds(ends) - course.seconds(stored.life(now))
    estimate, lower, upper = (value if math.isfinite(value) else None for value in seconds.tolist())
    return {"estimate": estimate, "lower": lower, "upper": upper, "source": source}

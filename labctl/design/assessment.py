"""What a plan can be expected to give, from simulated tests on units that follow the planning values."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from labctl import stats
from labctl.analysis.course import Course
from labctl.analysis.scales import Scales
from labctl.design.planning import Planning, PlanningModel
from labctl.design.verdicts import Obstacle, Verdicts, has_weibayes, verdicts
from labctl.errors import InputError
from labctl.plan import Group, Plan
from labctl.plan.acceptance import populations
from labctl.plan.schedule import describe_schedule
from labctl.quantities import parse_unit
from labctl.stats.planning import simulate_tests
from labctl.stats.results import Floats
from labctl.stats.simulation import table

TESTS = 2000
ANALYSED = 200  # the most of those tests that go through the whole analysis, which is far slower than a fit
_MAX_UNITS, _MAX_STEPS, _MAX_INSPECTIONS = 2000, 200, 2000
_MIN_CHANCE = 0.8  # the least chance of enough failures that passes without a warning
_MIN_SUPPORTED = 0.7  # lower, because each of the analysis's checks rejects some sound tests by chance


@dataclass(frozen=True)
class Spread:
    """The mean over the simulated tests, and the 5th and 95th percentiles."""

    estimate: float
    lower: float
    upper: float

    @classmethod
    def of(cls, values: Floats) -> Spread:
        return cls(float(values.mean()), *np.quantile(values, [0.05, 0.95]).tolist())


@dataclass(frozen=True)
class GroupFigures:
    """What one group can be expected to give."""

    name: str
    rig: str
    units: int
    every: str
    seconds: Spread  # of running
    failures: float
    chance: float  # of enough failures at its level, which other groups may share


@dataclass(frozen=True)
class Assessment:
    """What one plan can be expected to give. The factors are medians, and None if half of the tests give no fit."""

    name: str
    groups: list[GroupFigures]
    seconds: Spread  # until the last group ends
    min_failures: int
    chance: float  # of that many failures at every level
    fitted: float  # the share of tests that give a fit
    analysed: int  # the number of tests that went through the whole analysis
    supported: float  # the share of those whose analysis is called supported
    obstacles: list[Obstacle]  # to that, the most frequent first
    b10_bound_factor: float | None  # B10 at use over its lower one-sided 95 % Fisher bound
    b10_interval_factor: float | None  # the upper over the lower end of its two-sided 95 % interval
    warnings: list[dict[str, str]]


def _simulated(group: Group, units: int, course: Course, steps: list[stats.Step]) -> stats.Group:
    every = course.life(group.inspection.every)
    ends = [float(end) for end, leg in zip(course.ends, course.legs, strict=True) if leg.inspect and end < math.inf]
    stop, listed = course.end(group.stop.at), [course.life(age) for age in group.inspection.after]
    if listed and every < math.inf:  # the interval goes on from the last of them
        listed += np.arange(listed[-1], min(stop, listed[-1] + _MAX_INSPECTIONS * every), every).tolist()
    inspections = [*ends, *listed, *([stop] if math.isinf(every) and stop < math.inf else [])]
    schedule = stats.Schedule(None if listed or math.isinf(every) else every, inspections, stop, group.stop.failures)
    return stats.Group(units, steps[0].stress if course.stretch(0) == (0, math.inf) else steps, schedule)


def _planning_model(
    plan: Plan, courses: Sequence[Course], planning: Planning, atmosphere_pa: float
) -> tuple[PlanningModel, Scales]:
    """Check that the plan can give a B10 at use, and return the planning model with its scales."""
    use = {name: value.si for name, value in plan.use.items()}
    stresses = [use | leg.stress for course in courses for leg in course.legs]
    names = dict.fromkeys(name for course in courses for name in course.legs[0].stress)
    known = [name for name in names if all(name in stress for stress in stresses)]
    varying = [name for name in known if len({f"{stress[name]:.12g}" for stress in stresses}) > 1]
    lacking = [name for name in names if name not in use and (name in varying or name not in known)]
    if lacking:
        raise InputError(f"{plan.source}: use.{lacking[0]} is not given, so there is no B10 to judge the plan by")
    for name in known:
        if name not in varying and not math.isclose(stresses[0][name], use.get(name, stresses[0][name])):
            raise InputError(
                f"{plan.source}: all units run at one {name}, which says nothing of life at the {name} of use"
            )
    scales = Scales({name: plan.display_unit(name) or parse_unit("K") for name in known}, atmosphere_pa)
    rate = courses[0].legs[0].rate
    guess = PlanningModel(planning, scales, varying, stresses[0] | use, rate, plan.analysis.model if varying else None)
    for stress in stresses:
        guess.eta(stress)  # refuses slopes that no life can follow
    return guess, scales


def assess(plan: Plan, planning: Planning, atmosphere: float, *, seed: int = 0) -> Assessment:
    """Judge a plan, which has passed `check_plan`. Inspections are taken at `every`, even if the plan adapts them."""
    if plan.halt:
        raise InputError(f"{plan.source} is a HALT, which gives no life estimate; design from it with --halt NAME")
    if len(populations(plan)) > 1:
        raise InputError(f"{plan.source} has several populations, which are never pooled; judge the plan of one alone")
    courses, sizes = [Course(group) for group in plan.groups], [len(plan.placements(g)) for g in plan.groups]
    if sum(sizes) > _MAX_UNITS or max(len(course.legs) for course in courses) > _MAX_STEPS:
        raise InputError(f"{plan.source}: the limits are {_MAX_UNITS:,} units, and {_MAX_STEPS} steps a group")
    guess, scales = _planning_model(plan, courses, planning, atmosphere)
    use = {name: value.si for name, value in plan.use.items()}
    groups = [
        _simulated(group, size, course, course.steps(scales, use))
        for group, size, course in zip(plan.groups, sizes, courses, strict=True)
    ]
    at_use = scales.to_model({name: use.get(name, courses[0].legs[0].stress.get(name, 0.0)) for name in scales.units})
    tests = simulate_tests(guess.model(), groups, at_use, TESTS, seed)

    # Groups at the same constant stress are one level, as in the analysis.
    keys = [n if isinstance(g.stress, list) else str(g.stress) for n, g in enumerate(groups)]
    same = np.array([[one == other for other in keys] for one in keys])
    needed = plan.analysis.min_failures
    enough = tests.failures @ same >= needed
    seconds = np.column_stack([course.seconds(ends) for course, ends in zip(courses, tests.ends.T, strict=True)])
    by_rig = seconds @ np.array([[one.rig == other.rig for other in plan.groups] for one in plan.groups])
    figures = [
        GroupFigures(
            group.name,
            group.rig,
            sizes[n],
            describe_schedule(group.inspection).removeprefix("every "),
            Spread.of(seconds[:, n]),
            float(tests.failures[:, n].mean()),
            float(enough[:, n].mean()),
        )
        for n, group in enumerate(plan.groups)
    ]
    chance, error = float(enough.all(axis=1).mean()), float(np.quantile(tests.b10_errors, 0.5, method="higher"))
    factors = [math.exp(z * error) if error < 50 else None for z in (special.ndtri(0.95), 2 * special.ndtri(0.975))]
    fitted = float(np.isfinite(tests.b10_errors).mean())
    tables = (table(groups, tests.last_good[n], tests.first_failed[n]) for n in range(min(ANALYSED, TESTS)))
    judged = verdicts(tables, guess.law, at_use, plan.analysis)
    shortfalls = [] if has_weibayes(guess.law, plan.analysis) else list(_warnings(figures, needed, chance, fitted))
    found = shortfalls or list(_of_support(judged))
    return Assessment(
        name=plan.name,
        groups=figures,
        seconds=Spread.of(by_rig.max(axis=1)),
        min_failures=needed,
        chance=chance,
        fitted=fitted,
        analysed=judged.analysed,
        supported=judged.supported / judged.analysed,
        obstacles=judged.obstacles,
        b10_bound_factor=factors[0],
        b10_interval_factor=factors[1],
        warnings=[{"code": code, "message": text} for code, text in found],
    )


def _of_support(judged: Verdicts) -> Iterator[tuple[str, str]]:
    """Warn if the share of supported tests is low by more than the simulation's own scatter."""
    if special.bdtr(judged.supported, judged.analysed, _MIN_SUPPORTED) < 0.05:
        yield (
            "support-unlikely",
            f"Only {100 * judged.supported / judged.analysed:.0f} % of the simulated tests gave a supported result. "
            f"Most often, {judged.obstacles[0]}.",
        )


def _warnings(groups: Sequence[GroupFigures], needed: int, chance: float, fitted: float) -> Iterator[tuple[str, str]]:
    if chance < _MIN_CHANCE:
        worst = min(groups, key=lambda group: group.chance)
        yield (
            "failures-unlikely",
            f"The chance of {needed} failures at every level is only {100 * chance:.0f} %, and without them there may "
            f'be no bound. The weakest is "{worst.name}", with {worst.failures:.1f} expected of {worst.units} units.',
        )
    if fitted < _MIN_CHANCE:
        yield "fit-unlikely", f"Only {100 * fitted:.0f} % of the simulated tests could be fitted at all."

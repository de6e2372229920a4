"""A life test by the rules of ISO/TR 16194 (clause 8, annexes E and G), fitted to a lab and to the time available."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from labctl.analysis.rounding import rounded
from labctl.analysis.scales import Scales
from labctl.design.brief import Brief, Setup, plan_text
from labctl.design.limits import ceiling, share_of
from labctl.design.planning import PlanningModel
from labctl.design.rigs import FAILURES, DesignLevel, UsableRig, assign, share_time
from labctl.engine.wiring import abilities_of, check_plan
from labctl.errors import InputError
from labctl.plan import Lab, Plan, parse_plan
from labctl.plan.lab import RATE
from labctl.plan.load import suggestion
from labctl.plan.measurements import left_out
from labctl.plan.ranges import usable_ranges
from labctl.quantities import Quantity, parse_quantity, show_duration
from labctl.stats.planning import life_for_failures

CHANCE = 0.95  # of four failures, that the lowest level is chosen for
_RUNNING_SHARE = 0.95  # of the time available; the rest is for settling and inspecting
SOURCE = "the design"


@dataclass(frozen=True)
class Design:
    plan: Plan  # its text is the file
    notes: list[str]  # why the levels are where they are
    warnings: list[tuple[str, str]]  # code, message


class _Axis:
    """One stress, on the round values between use and its highest level."""

    def __init__(self, name: str, brief: Setup, top: float, atmosphere_pa: float) -> None:
        self.name, self._atmosphere_pa = name, atmosphere_pa
        self.use, self._unit = brief.use[name].si, brief.use[name].unit
        if top - self.use <= 1e-3 * abs(top):
            highest = self._unit.show(top, atmosphere_pa)
            raise InputError(f"the {name} may go up to {highest} only, which is not above {brief.use[name]} at use")
        self._grain = 10.0 ** math.floor(math.log10((top - self.use) / self._unit.scale / 20))
        self.top = self.rounded(top, math.floor)

    def rounded(self, value: float, way: Callable[[float], int]) -> float:
        grains = way(round(self._unit.from_si(value, self._atmosphere_pa) / self._grain, 6))
        return self._unit.to_si(grains * self._grain, self._atmosphere_pa)

    def below(self, value: float, share: float) -> float:
        """Return a value lower by that share of the highest level, or by less if three levels would not fit."""
        step = abs(self.top - share_of(self.top, 1 - share, self._unit))
        span = self.top - self.use
        return self.rounded(value - min(max(step, span / 10), span / 3), math.floor)

    def text(self, value: float) -> str:
        return f"{round(self._unit.from_si(value, self._atmosphere_pa), 9):.10g} {self._unit.symbol}"


def usable_rigs(lab: Lab, brief: Setup, levels: Mapping[str, Quantity] | None = None) -> list[UsableRig]:
    """Return the rigs that can run the test, and of those the ones that control the most stresses of use.

    `levels` are stresses of the test that are already settled.
    """
    racks, refusals = [], []
    for name in dict.fromkeys(brief.rigs or lab.rigs):
        if name not in lab.rigs:
            raise InputError(f'--rig: the lab has no rig "{name}"; {suggestion(name, lab.rigs)}')
        rig = lab.rigs[name]
        try:
            ranges = usable_ranges(rig, abilities_of(lab, name).ranges)
            stress = {key: value for key, value in brief.use.items() if key in ranges and key not in brief.limits}
            stress |= levels or {}
            for key in brief.limits:  # any value that the rig can be set to will do
                middle = sum(ranges[key]) / 2 if key in ranges else brief.use[key].si
                stress[key] = parse_quantity(f"{brief.use[key].unit.from_si(middle):f} {brief.use[key].unit.symbol}")
            trial = {"name": name, "rig": name, "units": 1, "stress": stress, "inspection": {"every": "1 h"}}
            text = plan_text(brief, [("", trial | {"stop": {"at": "1 h"}})])
            check_plan(lab, parse_plan(text, SOURCE, lab.atmosphere.si))
            racks.append(UsableRig(name, rig.stations, ranges))
        except InputError as error:
            refusals.append(str(error).replace(f"{SOURCE}: ", ""))
    if not racks or (brief.rigs and refusals):
        causes = list(dict.fromkeys(line for refusal in refusals for line in refusal.splitlines()))[:5]
        raise InputError("\n  ".join([f"{'not every' if racks else 'no'} rig can run this test:", *causes]))
    held = [len(rack.ranges.keys() & brief.use.keys()) for rack in racks]
    return [rack for rack, count in zip(racks, held, strict=True) if count == max(held) or brief.rigs]


def _axes(
    brief: Setup, racks: Sequence[UsableRig], guess: PlanningModel, atmosphere_pa: float
) -> tuple[list[_Axis], list[str]]:
    """Return an axis for each stress to raise, and a sentence for each on what limits it."""
    use = {name: value.si for name, value in brief.use.items()}
    tops = {
        name: ceiling(name, limit, brief.rating.get(name), brief.overstress, brief.use[name].unit, atmosphere_pa)
        for name, limit in brief.limits.items()
    }
    reaches = [{name: min(top, rack.ranges[name][1]) for name, (top, _) in tops.items()} for rack in racks]
    reach = min(reaches, key=lambda stress: guess.eta(use | stress), default={n: top for n, (top, _) in tops.items()})
    axes = [_Axis(name, brief, reach[name], atmosphere_pa) for name in tops]
    why = {name: rule if reach[name] == top else "as high as the rigs go" for name, (top, rule) in tops.items()}
    return axes, [f"The highest {axis.name} is {axis.text(axis.top)}: {why[axis.name]}." for axis in axes]


def highest_levels(
    setup: Setup, racks: Sequence[UsableRig], guess: PlanningModel, atmosphere_pa: float
) -> tuple[dict[str, Quantity], list[str]]:
    """Return the highest level of each stress to raise, and a sentence for each on what limits it."""
    axes, reasons = _axes(setup, racks, guess, atmosphere_pa)
    return {axis.name: parse_quantity(axis.text(axis.top), atmosphere=atmosphere_pa) for axis in axes}, reasons


def _life_needed(level: DesignLevel, guess: PlanningModel, chance: float = CHANCE) -> float:
    """Return the life by which the level has its failures, with the given chance."""
    return guess.eta(level.stress) * life_for_failures(level.units, min(FAILURES, level.units), guess.beta, chance)


def _levels(
    brief: Brief, axes: Sequence[_Axis], racks: Sequence[UsableRig], guess: PlanningModel, life: float
) -> list[DesignLevel]:
    """Return three levels of each stress, with the other at its highest. They move closer if time is short."""
    corner = {name: value.si for name, value in brief.use.items()} | {axis.name: axis.top for axis in axes}
    for share in (0.15, 0.1):
        levels = [DesignLevel(corner, 1)]
        middles = [axis.below(axis.top, share) for axis in axes]
        levels += [DesignLevel(corner | {axis.name: middle}, 2) for axis, middle in zip(axes, middles, strict=True)]
        for axis, middle in zip(axes, middles, strict=True):
            levels.append(DesignLevel(corner | {axis.name: axis.below(middle, 0.1)}, 4, axis.name))
        lost = [level for level in levels if not any(rack.reaches(level.stress) for rack in racks)]
        if lost:
            stress = ", ".join(axis.text(lost[0].stress[axis.name]) for axis in axes)
            raise InputError(f"no rig can be set to {stress}, which the design needs")
        assign(levels, [guess.eta(level.stress) for level in levels], racks, brief.units)
        # A level that shares its rig needs a margin, since it cannot run over.
        share_time(levels, [_life_needed(level, guess, 0.99) for level in levels], life)
        if all(_life_needed(level, guess) <= level.life for level in levels):
            break
    for axis, level in zip(axes, levels[-len(axes) :], strict=True):
        _lower(level, axis, guess)
    return levels


def _lower(level: DesignLevel, axis: _Axis, guess: PlanningModel) -> None:
    """Move the level as near to use as its time allows."""
    enough = level.stress[axis.name]
    low = max(axis.use, *(rack.ranges[axis.name][0] for rack in level.racks))
    highest = enough
    for _ in range(50):
        level.stress[axis.name] = middle = (low + enough) / 2
        low, enough = (low, middle) if _life_needed(level, guess) <= level.life else (middle, enough)
    level.stress[axis.name] = min(axis.rounded(enough, math.ceil), highest)


def _groups(
    brief: Brief, axes: Sequence[_Axis], level: DesignLevel, guess: PlanningModel
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield a comment and a [[group]] table for each rig of the level."""

    def span(life: float) -> str:
        return f"{max(round(life), 1)} cycles" if brief.rate else f"{life:.10g} h"

    # About a third of the lives' standard deviation, so that the intervals lose little against exact lives.
    eta = guess.eta(level.stress)
    every = rounded(min(eta / max(3 * guess.beta, 6), level.life / 6), 2, up=False)
    raised = {axis.name: axis.text(level.stress[axis.name]) for axis in axes}
    name, parts = ", ".join(raised.values()), level.split()
    for number, (rack, units) in enumerate(parts):
        held = {key: value for key, value in brief.use.items() if key in rack.ranges and key != RATE}
        table = {
            "name": f"{name} ({number + 1})" if len(parts) > 1 else name,
            "rig": rack.name,
            "units": units,
            "stress": held | raised,
            "inspection": {"every": span(every)},
            "stop": {"at": span(rounded(level.life, 3, up=False))},
        }
        remark = f"By the planning values, eta is {span(rounded(eta, 2, up=False))} here."
        yield "The same level, on another rig." if number else remark, table


def _warnings(brief: Brief, levels: Sequence[DesignLevel], guess: PlanningModel) -> Iterator[tuple[str, str]]:
    spare = brief.units - sum(level.units for level in levels)
    if spare:
        yield "units-left-over", f"The rigs have no stations for {spare} of the {brief.units} units."
    fewest = min(level.units for level in levels)
    if fewest < FAILURES:
        cure = f"Give each level {FAILURES}, or accept fewer with `labctl analyze --min-failures`."
        yield "too-few-units", f"A level has only {fewest} units, so it cannot give {FAILURES} failures. {cure}"
    short = max(_life_needed(level, guess) / level.life for level in levels)
    if short > 1.001:
        needed = show_duration(short * brief.time.si)
        other = "a second stress" if len(brief.limits) == 1 else "more rigs"
        yield (
            "time-too-short",
            f"{brief.time} is too short for {FAILURES} failures at every level, even with the levels as high as the "
            f"rules allow. That takes about {needed}, or else more units or {other}.",
        )
    for name, limit in brief.limits.items():
        if limit.from_short_steps and brief.overstress > 1.5:
            beyond = f"{100 * brief.overstress:g} % of the rating is beyond the usual 150 %"
            yield "mode-may-change", f"Short HALT steps overstate the {name} that units bear for long, and {beyond}."


def _check(brief: Brief) -> None:
    if not 1 <= len(brief.limits) <= 2 or RATE in brief.limits:
        raise InputError("name one or two stresses to raise, other than the rate, as in --stress pressure")
    for name in brief.limits:
        if name not in brief.use:
            raise InputError(f'give the {name} at use, as in --use "{name}=VALUE"')
    for name, value in brief.rating.items():
        if name in brief.use and value.kind != brief.use[name].kind:
            raise InputError(f'the rating "{value}" is a {value.kind}, but {name} is a {brief.use[name].kind}')
    levels = 1 + 2 * len(brief.limits)
    if brief.units < 2 * levels:
        raise InputError(f"{levels} levels need {2 * levels} units at the least, and {FAILURES * levels} for a bound")


def design_plan(lab: Lab, brief: Brief) -> Design:
    """Return a plan that can run in the lab. If it falls short of the rules, its warnings say so."""
    _check(brief)
    atmosphere_pa, rate = lab.atmosphere.si, brief.rate.si if brief.rate else None
    use: Mapping[str, float] = {name: value.si for name, value in brief.use.items()}
    scales = Scales({name: brief.use[name].unit for name in brief.limits}, atmosphere_pa)
    guess = PlanningModel(brief.planning, scales, list(brief.limits), use, rate)
    racks = usable_rigs(lab, brief)
    axes, reasons = _axes(brief, racks, guess, atmosphere_pa)
    levels = _levels(brief, axes, racks, guess, _RUNNING_SHARE * brief.time.si * (rate or 1 / 3600))
    warnings = list(_warnings(brief, levels, guess))
    for axis, level in zip(axes, levels[-len(axes) :], strict=True):
        if _life_needed(level, guess) <= 1.001 * level.life:
            lowest = axis.text(level.stress[axis.name])
            reasons.append(f"The lowest {axis.name} is {lowest}: as near to use as the time allows.")
    if len(axes) > 1:
        reasons.append("Each limit is for one stress alone; together, they may bring in another failure mode sooner.")
    reasons.append("Take failed units apart: a mode that does not occur in use means that the level is too high.")
    notes = [*brief.remarks, *reasons]
    heading = [
        f"A life test of {sum(level.units for level in levels)} units in {brief.time}, written by `labctl design`.",
        *notes,
        f"Planning values, which the analysis does not use: {brief.planning}.",
        *(f"WARNING: {message}" for _, message in warnings),
        "A group stops at its count, or when all its units have failed. `units` may list serial numbers. To inspect "
        "more often as a crossing nears, give a group's inspection a `shortest` interval.",
    ]
    groups = [group for level in levels for group in _groups(brief, axes, level, guess)]
    # The plan's own log-linear model would take the stresses as they are; left out, they are logged.
    model = guess.law.name if guess.law and guess.law.name != "log-linear" else None
    plan = parse_plan(plan_text(brief, groups, heading, {"model": model}), SOURCE, atmosphere_pa)
    return Design(plan, notes, warnings + check_warnings(lab, plan))


def check_warnings(lab: Lab, plan: Plan) -> list[tuple[str, str]]:
    """Return the warnings of `labctl check`, each with its code. A measure that is left out is no flaw of a design."""
    unused = set(left_out(lab, plan))
    return [("check", message) for message in check_plan(lab, plan).warnings if message not in unused]

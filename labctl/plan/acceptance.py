"""What a plan must show to pass, and how its groups fall into populations: the rules of `check`, and their wording."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from labctl.plan.plan import Accept, Group, Plan
from labctl.plan.profile import legs
from labctl.quantities import show_number
from labctl.text import counted, listed

MAX_POPULATIONS = 10
ALLOWANCE = 0.001
"""The share of a test's length that a unit may miss, or spend out of band, and still have completed it."""


class Length(NamedTuple):
    """The age at which a group's test is complete."""

    kind: str  # "cycles" or "time"
    si: float
    exact: bool = True  # False if it rests on the planned cycle rate

    def __str__(self) -> str:
        return f"{self.si:,.0f} cycles" if self.kind == "cycles" else f"{show_number(self.si / 3600, 7)} h"

    def is_reached(self, age: float) -> bool:
        return age >= (self.si - 1e-6 if self.exact else self.si * (1 - ALLOWANCE))


def planned_length(group: Group) -> Length | None:
    """Return the group's stop or the end of its profile, whichever comes first. None if only failures end it."""
    own, stop = legs(group), group.stop.at
    total = {"cycles": sum(leg.cycles for leg in own), "time": sum(leg.seconds for leg in own)}
    if stop and stop.si <= total[stop.kind]:
        return Length(stop.kind, stop.si)
    kinds = {leg.kind for leg in own}
    kind = "cycles" if "cycles" in kinds else "time"
    return Length(kind, total[kind], len(kinds) == 1) if math.isfinite(total[kind]) else None


def populations(plan: Plan) -> dict[str, list[Group]]:
    """Return the groups of each population. A plan that names none has one, whose name is ""."""
    found: dict[str, list[Group]] = {}
    for group in plan.groups:
        found.setdefault(group.population, []).append(group)
    return found


def part_of(plan: Plan, group: Group) -> Plan:
    """Return one group's part of a plan, to check against a rig. `accept` is of all groups, so it asks nothing."""
    return plan.model_copy(update={"groups": (group,), "accept": plan.accept and Accept.model_construct()})


def sample_size(plan: Plan, groups: list[Group]) -> int:
    """Return how many units of one population's groups must go through the whole test."""
    return (plan.accept and plan.accept.units) or sum(len(plan.placements(group)) for group in groups)


def allowed_failures(count: int) -> str:
    return f"at most {count:,} may fail" if count else "none may fail"


def criterion(plan: Plan) -> str:
    """Return what the plan must show, worded to follow "It passes if". It is "" with no `accept`."""
    accept, parts = plan.accept, []
    if accept is None:
        return ""
    if accept.failures is not None:
        failing = f"at most {counted(accept.failures, 'unit')} fail{'s' * (accept.failures == 1)}"
        parts.append(failing if accept.failures else "no unit fails")
        if accept.units:
            parts.append(f"{counted(accept.units, 'unit')} go through the whole test")
    if accept.b10:
        where = " at use" if plan.use else ""
        b10 = Length(accept.b10.kind, accept.b10.si)
        parts.append(f"B10{where} is at least {b10} with {plan.analysis.confidence:g} % confidence")
    return " and ".join(parts) + (", for each population" if len(populations(plan)) > 1 else "")


def acceptance_problems(plan: Plan) -> Iterator[str]:
    """Yield what is wrong with the plan's populations, its assumed beta and its `accept`."""
    named, accept, settings = populations(plan), plan.accept, plan.analysis
    if "" in named and len(named) > 1:
        without = listed(f'"{group.name}"' for group in named[""])
        yield f"group.population: give it in every group or in none; it is missing in {without}"
    if len(named) > MAX_POPULATIONS:
        yield f"group.population: the plan names {len(named)} populations; the limit is {MAX_POPULATIONS}"
    spellings: dict[str, str] = {}
    for name in named:
        if (other := spellings.setdefault("".join(name.casefold().split()), name)) != name:
            yield f'group.population: "{other}" and "{name}" differ only in case or spacing; write them alike'
    if settings.beta and "beta" in settings.fix:
        yield "analysis.beta: keep this (assumed if too few fail) or analysis.fix.beta (always assumed), not both"
    if settings.beta and settings.distribution != "weibull":
        yield f"analysis.beta: this is the shape of the Weibull distribution, not of the {settings.distribution}"
    if accept and plan.halt:
        yield "accept: a HALT finds limits, and neither passes nor fails; leave accept out"
    elif accept:
        yield from _criterion_problems(plan)


def _criterion_problems(plan: Plan) -> Iterator[str]:
    accept = plan.accept
    assert accept
    if accept.b10 and accept.b10.kind != plan.life_kind:
        measure = "cycles" if plan.life_kind == "cycles" else "hours"
        yield f'accept.b10: this test counts life in {measure}, so give it in {measure}, not as "{accept.b10}"'
    relative = [threshold for threshold in plan.thresholds if not threshold.bounds(None)]
    if (accept.b10 or accept.failures is not None) and relative and not all(g.inspection.initial for g in plan.groups):
        yield (f'accept: "{relative[0].condition}" needs a reading from before the test; leave inspection.initial out')
    if accept.failures is None:
        return
    for group in plan.groups:
        if group.stop.failures and not planned_length(group):
            example = "5e6 cycles" if group.counts_cycles else "1000 h"
            yield (
                f'accept.failures: say how long the units of group "{group.name}" must last, like '
                f'stop = {{ at = "{example}" }}'
            )
    for name, groups in populations(plan).items():
        whose = f'population "{name}"' if name else "the plan"
        mounted, needed = sum(len(plan.placements(group)) for group in groups), sample_size(plan, groups)
        if needed > mounted:
            yield f"accept.units: {needed} must complete the test, but {whose} has only {mounted}; add units"
        elif accept.failures >= needed:
            yield f"accept.failures: {whose} would pass even if all {needed} failed; allow fewer, or add units"


def taken_as_at_use(plan: Plan, groups: Sequence[Group]) -> Iterator[str]:
    """Yield a sentence for each stress of `use` that some group does not set, if the plan must show a B10 there."""
    for name, value in plan.use.items() if plan.accept and plan.accept.b10 else ():
        if unset := [f'"{group.name}"' for group in groups if name not in legs(group)[0].stress]:
            where = "The test" if len(unset) == len(groups) else f"The test of {listed(unset)}"
            yield f"{where} does not set the {name}, so its B10 holds at use only if the units are tested at {value}."


def acceptance_warnings(plan: Plan) -> Iterator[str]:
    yield from taken_as_at_use(plan, plan.groups)
    allowed = plan.accept.failures if plan.accept else None
    for group in plan.groups:
        if allowed and group.stop.failures and group.stop.failures <= allowed:
            yield (
                f'group "{group.name}" stops at {counted(group.stop.failures, "failure")}, which accept allows, and '
                f"would then end with no verdict; set stop.failures to {allowed + 1}, or leave it out"
            )


def has_levels(plan: Plan) -> bool:
    """Return whether the plan has several groups that are not just one test of several populations or rigs."""
    return len(plan.groups) > 1 and len(set(map(conditions, plan.groups))) > 1


def conditions(group: Group) -> str:
    """Return a key that groups with the same stresses, steps and cycling share."""
    stress = sorted((name, f"{value.si:.9g}") for name, value in group.stress.items())
    return repr((stress, group.steps, group.stated_cycling))


def needs_failures(plan: Plan) -> bool:
    """Return whether the plan's aim is a fit, so that it is worth a warning if it stops at too few failures."""
    return not (plan.halt or plan.accept or plan.analysis.assumes_beta)

"""A demonstration test as a plan for a lab. The plan's own analysis assumes what the demonstration assumes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

from labctl.analysis.preparation import choose_law
from labctl.analysis.rounding import rounded
from labctl.analysis.scales import Scales
from labctl.design.brief import Setup, plan_text
from labctl.design.demonstration import Demonstration
from labctl.design.design import SOURCE, Design, check_warnings
from labctl.design.planning import PlanningModel
from labctl.design.rigs import UsableRig
from labctl.errors import InputError
from labctl.plan import Lab, parse_plan
from labctl.plan.acceptance import Length
from labctl.plan.lab import RATE
from labctl.quantities import show_duration

_INSPECTIONS = 10
_MAX_GROUPS = 200


def summary(test: Demonstration) -> Iterator[str]:
    """Yield the sentences that say what the test is, and what it assumes."""
    goal = test.goal
    at = " and ".join(map(str, test.levels.values())) or "use conditions"
    is_cycles = goal.target.age.kind == "cycles"
    running = f" ({show_duration(test.seconds)} of running)" if is_cycles and test.seconds else ""
    units = "1 unit" if test.units == 1 else f"{test.units:,} units"
    yield (
        f"To show {goal.target} with {100 * goal.confidence:g} % confidence, run {units} for "
        f"{test.show(rounded(test.length, 5, up=True), 5)}{running} at {at}."
    )
    allowed = f"at most {goal.failures} of them {'fails' if goal.failures == 1 else 'fail'}"
    yield f"The test passes if {allowed if goal.failures else 'none fails'}."
    slopes = "".join(f", {name} slope {value:g}" for name, value in test.slopes.items())
    factor = f" The acceleration factor is then {goal.acceleration:.4g}." if test.levels else ""
    yield f"Assumed, and not checked by the test: beta {goal.beta:g}{slopes}.{factor}"


def plan_demonstration(
    lab: Lab,
    setup: Setup,
    test: Demonstration,
    racks: Sequence[UsableRig],
    guess: PlanningModel,
    warnings: Sequence[tuple[str, str]],
) -> Design:
    """Return a plan that runs the test on the given rigs. `guess` holds the known slopes."""
    atmosphere_pa, goal = lab.atmosphere.si, test.goal
    if goal.target.age.kind == "cycles" and not setup.rate:
        raise InputError('the target is in cycles, but nothing cycles; give --rate, such as "1 Hz"')
    if RATE in test.levels:
        raise InputError("a plan cannot take the rate as its raised stress; set the rate of the test with --rate")
    level = {name: value.si for name, value in (dict(setup.use) | dict(test.levels)).items()}
    racks = [rack for rack in racks if rack.reaches(level)]
    if not racks:
        raise InputError(f"no rig can be set to {', '.join(map(str, test.levels.values()))}")
    shares = _shares(test.units, racks)
    turns = math.ceil(len(shares) / len(racks))
    warnings = list(warnings)
    if turns > 1 and test.seconds:
        message = (
            f"The rigs hold {sum(rack.stations for rack in racks)} units, so the {test.units} take {turns} turns: "
            f"{show_duration(turns * test.seconds)} in all. Fewer units for longer may be quicker."
        )
        warnings.append(("units-take-turns", message))
    groups = [("", _group(setup, test, rack, units, number)) for number, (rack, units) in enumerate(shares, 1)]
    notes = [*setup.remarks, *_as_quoted(setup, test)]
    analysis: dict[str, Any] = {"model": guess.law and guess.law.name, "fix": guess.known()}
    if goal.confidence != 0.95:
        analysis["confidence"] = round(100 * goal.confidence, 10)
    heading = [
        "A demonstration test, written by `labctl design --demonstrate`.",
        *summary(test),
        *notes,
        *(f"WARNING: {message}" for _, message in warnings),
        "The analysis takes the assumed values from `fix`. `units` may list serial numbers.",
    ]
    accept = {"failures": goal.failures, "b10": str(_b10(setup, test)).replace(",", "")}
    plan = parse_plan(plan_text(setup, groups, heading, analysis, accept), SOURCE, atmosphere_pa)
    _check_law(guess, Scales({name: value.unit for name, value in plan.groups[0].stress.items()}, atmosphere_pa))
    return Design(plan, notes, warnings + check_warnings(lab, plan))


def _as_quoted(setup: Setup, test: Demonstration) -> Iterator[str]:
    """Yield the target as the campaign's analysis will put it, if that is not how the user did."""
    goal, age = test.goal, test.goal.target.age
    is_converted = age.kind == "time" and setup.rate is not None
    if is_converted:
        yield f"The units cycle, so their life is counted in cycles. The target takes use to be at {setup.rate} too."
    if is_converted or not (goal.target.is_b_life and goal.target.b_name == "B10"):
        yield f"The campaign's analysis quotes B10. With this beta, the target is a B10 of {_b10(setup, test)}."


def _b10(setup: Setup, test: Demonstration) -> Length:
    """Return the B10 that meets the target, in the campaign's measure of life."""
    goal, age = test.goal, test.goal.target.age
    b10 = goal.eta * math.pow(-math.log(0.9), 1 / goal.beta) * age.unit.scale
    if not setup.rate:
        return Length("time", 3600 * rounded(b10 / 3600, 6, up=False))
    return Length(
        "cycles", max(math.floor(rounded(b10 * (setup.rate.si if age.kind == "time" else 1), 6, up=False)), 1)
    )


def _shares(units: int, racks: Sequence[UsableRig]) -> list[tuple[UsableRig, int]]:
    """Return the units on each rig. The largest rigs are filled first, and all take further turns if need be."""
    largest = sorted(racks, key=lambda rack: -rack.stations)
    shares: list[tuple[UsableRig, int]] = []
    left = units
    while left:
        if len(shares) == _MAX_GROUPS:
            raise InputError(f"{units:,} units are too many for the rigs of this lab; test fewer for longer")
        rack = largest[len(shares) % len(largest)]
        shares.append((rack, min(left, rack.stations)))
        left -= shares[-1][1]
    return shares


def _group(setup: Setup, test: Demonstration, rack: UsableRig, units: int, number: int) -> dict[str, Any]:
    """Return a [[group]] table. Its length is rounded up, so that it never falls short of the target."""
    assert test.seconds is not None
    life = test.seconds * (setup.rate.si if setup.rate else 1 / 3600)
    length = rounded(life, 5, up=True)
    every = rounded(length / _INSPECTIONS, 2, up=True)

    def span(value: float) -> str:
        return f"{math.ceil(value)} cycles" if setup.rate else f"{value:.10g} h"

    held = {name: value for name, value in setup.use.items() if name in rack.ranges and name != RATE}
    name = ", ".join(map(str, test.levels.values())) or "use"
    return {
        "name": name if units == test.units else f"{name} ({number})",
        "rig": rack.name,
        "units": units,
        "stress": held | dict(test.levels),
        "inspection": {"every": span(every)},
        "stop": {"at": span(length)},
    }


def _check_law(guess: PlanningModel, scales: Scales) -> None:
    """Check that the campaign's analysis, which knows only the model's name, will come to the same law."""
    if guess.law is None:
        return
    try:
        planned = choose_law(SOURCE, scales, [], guess.law.name)
    except InputError:
        planned = None
    if planned is None or planned.terms != guess.law.terms:
        raise InputError(
            f"a plan's analysis cannot apply a known slope to {' and '.join(guess.law.stresses)} alone, among "
            f"{', '.join(scales.units)}. It takes a temperature, one other stress, or both; leave the others "
            "out of --use"
        )

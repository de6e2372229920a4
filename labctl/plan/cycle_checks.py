"""What `check` refuses, and warns of, in ramps by rate and in cycles that the profile makes."""

from __future__ import annotations

import math
from collections.abc import Iterator

from labctl.life_models import LIFE_MODELS, LIKE_FREQUENCIES
from labctl.plan.cycles import FREQUENCY, Cycle
from labctl.plan.lab import RATE, Lab, Rig
from labctl.plan.measurements import taken
from labctl.plan.plan import Group, Plan
from labctl.plan.ramps import stair_seconds
from labctl.plan.steps import Step

_HUMID_RANGE_K = (273.15, 373.15)  # water is liquid, so that a chamber can hold a humidity
_MANY_WRITES = 10_000  # of one set point in one run; our own choice, as no maker is known to state a limit
_EXAMPLE = 'cycling = { steps = [{ temperature = "125 °C", for = "15 min" }, { temperature = "-40 °C", ... }] }'


def _steps_with_keys(place: str, steps: tuple[Step, ...]) -> Iterator[tuple[str, Step]]:
    for number, step in enumerate(steps, 1):
        yield f"{place}.steps[{number}]", step
        yield from _steps_with_keys(f"{place}.steps[{number}]", step.steps)


def cycling_key(place: str, plan: Plan, group: Group) -> str:
    """Return the key of the group's [cycling] table: the plan's, unless the group has its own."""
    return "cycling" if group.stated_cycling is plan.cycling else f"{place}.cycling"


def cycle_problems(place: str, plan: Plan, group: Group, rig: Rig) -> Iterator[str]:
    """Yield why the group's ramps, or the cycle that its profile makes, cannot run on the rig."""
    cycle, key = group.cycle, cycling_key(place, plan, group)
    for own_key, step in [*_steps_with_keys(place, group.steps), *_steps_with_keys(key, cycle.steps if cycle else ())]:
        yield from _ramp_problems(f"{own_key}.ramp", step, group, rig)
    if cycle is None:
        return
    if plan.halt:
        yield "cycling.steps: a HALT counts no thermal cycles; swing its temperature with `transitions` in a phase"
        return
    if group.steps:
        yield f"{place}.steps: its profile is the cycle in {key}.steps; give each level a group with its own `cycling`"
    if not cycle.ends:
        yield f"{key}.steps: nothing changes from step to step; a cycle needs two levels, like {_EXAMPLE}"
    for name in dict.fromkeys(name for levels in cycle.levels for name in levels):
        if any(name not in levels for levels in cycle.levels):
            yield f"{key}.steps: not every step gives {name}; give it in each, or in the stress of {place}"
    for name, (low, high) in cycle.ends.items():
        if name in rig.stress and high.si - low.si <= 2 * rig.stress[name].tolerance.si:
            yield (
                f"{key}.steps: {low} and {high} are within two tolerances of each other, so the {name} could be in "
                f"both bands without moving; widen the cycle, or narrow the tolerance of {group.rig}"
            )
    if clashing := cycle.units.keys() & rig.stress.keys():
        yield f'{key}.steps: {group.rig} has a stress "{clashing.pop()}", and the cycle needs that name; rename it'
    yield from _humidity_problems(place, cycle)


def _ramp_problems(key: str, step: Step, group: Group, rig: Rig) -> Iterator[str]:
    if "ramp" in step.stress and "ramp" not in rig.stress:
        yield f'{key}: a ramp is a change per unit of time, like ramp = "10 K/min"'
    if step.ramp is None:
        return
    if "ramp" in rig.stress:
        yield f'{key}: this may be a rate, or the stress "ramp" of {group.rig}; give that stress another name'
    ramped = step.ramps(group.stress | {name: course[0] for name, course in step.stress.items()})
    if not ramped or RATE in ramped:
        yield f'{key}: "{step.ramp}" is for a {step.ramp.kind}, and this step sets no such stress'
    for name in ramped.keys() & rig.stress.keys():
        fastest = rig.stress[name].max_ramp
        if fastest and step.ramp.si > fastest.si * (1 + 1e-9):
            yield (
                f"{key}: {step.ramp} is faster than the {name} of {group.rig} can change, {fastest} "
                f"(its max_ramp); ramp more slowly, or use another rig"
            )


def _humidity_problems(place: str, cycle: Cycle) -> Iterator[str]:
    humidities = [name for name, level in cycle.levels[0].items() if level.kind == "fraction"]
    for low, high in cycle.ends.values() if humidities else ():
        beyond = [end for end in (low, high) if not _HUMID_RANGE_K[0] < end.si < _HUMID_RANGE_K[1]]
        if high.kind == "temperature" and beyond:
            yield (
                f"{place}: no chamber holds a {humidities[0]} at {beyond[0]}; leave the {humidities[0]} out of this "
                "cycle, which then runs in dry air"
            )


def model_problems(plan: Plan) -> Iterator[str]:
    """Yield why the plan's model, or its use condition, does not fit its cycles."""
    cycles, model = [group.cycle for group in plan.groups if group.cycle], plan.analysis.model
    if len({frozenset(cycle.ends) for cycle in cycles}) > 1:
        yield "cycling.steps: the groups cycle different stresses, so their lives cannot be compared"
    has_swing = any(high.kind == "temperature" for cycle in cycles for _, high in cycle.ends.values())
    if model and LIFE_MODELS[model].takes("swing") and not has_swing:
        yield f"analysis.model: {model} is for thermal cycles, and this plan has none; they are written {_EXAMPLE}"
    for cycle in cycles[:1]:
        for name in cycle.ends.keys() & plan.use.keys():
            own = " and ".join(each for each in cycle.units if each.startswith(f"{name}_"))
            yield f"use.{name}: the {name} is cycled, so give the cycle at use by {own}"
        lacking = [name for name in _needed_at_use(plan, cycle) if name not in plan.use]
        if plan.use and lacking and not cycle.ends.keys() & plan.use.keys():
            yield f"use: the {model or 'coffin-manson'} model also needs the {' and the '.join(lacking)} at use"


def _needed_at_use(plan: Plan, cycle: Cycle) -> list[str]:
    swings = [name for name in cycle.units if name.endswith("_swing")]
    if plan.analysis.model == "norris-landzberg":
        return list(cycle.units) if swings else []
    return swings[:1] if default_model(plan) == "coffin-manson" else []


def varying(plan: Plan) -> list[str]:
    """Return the stresses of the life table in which the groups' cycles differ."""
    stresses = [group.cycle.stress for group in plan.groups if group.cycle]
    names = dict.fromkeys(name for stress in stresses for name in stress)
    return [name for name in names if len({f"{stress.get(name, 0.0):.9g}" for stress in stresses}) > 1]


def default_model(plan: Plan) -> str | None:
    """Return the plan's model. Swings that differ take Coffin-Manson, unless the levels can bear Norris-Landzberg.

    At one ramp a wider swing is also a slower cycle, so the frequency's own effect can seldom be told apart.
    """
    cycle, differing = plan.groups[0].cycle, varying(plan)
    if plan.analysis.model or cycle is None:
        return plan.analysis.model
    swings = [name for name in differing if name.endswith("_swing")]
    if len(swings) != 1 or set(differing) - cycle.units.keys() or len(cycle.ends) > 1:
        return None
    levels = {tuple(group.cycle.stress.values()) for group in plan.groups if group.cycle}
    return "norris-landzberg" if len(differing) == len(cycle.units) < len(levels) else "coffin-manson"


def cycle_warnings(lab: Lab, plan: Plan) -> Iterator[str]:
    """Yield what is allowed in the plan's cycles, but probably not meant."""
    for group in plan.groups:
        if (cycle := group.cycle) is None:
            continue
        rig = lab.rigs[group.rig]
        # For a measurement by hand, the rig goes to its safe state and to a handling temperature.
        by_instrument = any(each.measure.procedure != "manual" for each in taken(plan, rig).values())
        for name in cycle.ends:
            if by_instrument and name not in group.inspection.at:
                yield (
                    f"inspection.at gives no {name}, so units are measured where the cycle ends, at "
                    f"{cycle.levels[-1][name]}"
                )
            low, high, at = *cycle.ends[name], group.inspection.at.get(name)
            if at and max(low.si - at.si, at.si - high.si) > rig.stress[name].tolerance.si:
                yield (
                    f"inspection.at.{name}: {at} is outside the cycle from {low} to {high}, so each inspection makes "
                    "one swing wider, which is not counted; inspect seldom, or within the cycle"
                )
            steps = zip(cycle.steps, cycle.levels, strict=True)
            if rig.stress[name].is_climate and any(name not in step.ramps(levels) for step, levels in steps):
                yield f"a step with no ramp goes as fast as the {name} can, and its way there is not in the timeline"
        yield from _write_warnings(lab, group, cycle)
        is_humid = any(level.kind == "fraction" for level in cycle.levels[0].values())
        if is_humid and any(high.kind == "temperature" for _, high in cycle.ends.values()):
            yield "the air is dried for each change of temperature, against dew; that time is not in the timeline"
    if default_model(plan) == "coffin-manson":
        others = [name for name in varying(plan) if not name.endswith("_swing")]
        frequencies = [group.cycle.stress[FREQUENCY] for group in plan.groups if group.cycle]
        if FREQUENCY in others and max(frequencies) <= LIKE_FREQUENCIES * min(frequencies):
            others.remove(FREQUENCY)
        if others:
            yield (
                f"the groups also differ in {' and '.join(others)}, which the coffin-manson model leaves out, so its "
                "result will be marked as not supported. Give all groups one highest temperature, and cycle times "
                f"within a factor of {LIKE_FREQUENCIES:g}; or assume the usual slopes of solder: "
                'analysis = { model = "norris-landzberg", fix = { m = 0.333, B = 1414 } }'
            )


def _write_warnings(lab: Lab, group: Group, cycle: Cycle) -> Iterator[str]:
    """Yield how often ramps write a chamber's set point, if that is often and lab.toml has not chosen their step."""
    stop = group.stop.at
    cycles = math.inf if stop is None else stop.si / (1 if stop.kind == "cycles" else cycle.seconds)
    for name in cycle.ends:
        stress, writes = lab.rigs[group.rig].stress[name], 0
        for n, (step, levels) in enumerate(zip(cycle.steps, cycle.levels, strict=True)):
            way, rate = abs(levels[name].si - cycle.levels[n - 1][name].si), step.ramps(levels).get(name)
            if way and rate:
                writes += math.ceil(way / rate / stair_seconds(stress, way, rate, lab.poll.si) - 1e-6)
        if stress.is_climate and not stress.ramp_step and writes and writes * cycles > _MANY_WRITES:
            in_all = f", {writes * cycles:,.0f} in all" if stop else ""
            yield (
                f"the ramps write the set point of {stress.instrument} {writes:,} times a cycle{in_all}. That may wear "
                f"its memory: ask its maker. For fewer writes, give the {name} of {group.rig} a ramp_step in lab.toml"
            )

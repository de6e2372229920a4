"""Every reason why a plan cannot run in a lab, each with its key."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from labctl.plan import measurements
from labctl.plan.acceptance import acceptance_problems
from labctl.plan.by_hand import by_hand_problems
from labctl.plan.cycle_checks import cycle_problems, cycling_key, model_problems
from labctl.plan.halt import Halt, Inside
from labctl.plan.lab import PRESSURE, RATE, Lab, Rig
from labctl.plan.load import suggestion
from labctl.plan.monitoring import monitor_problems
from labctl.plan.plan import Group, Plan
from labctl.plan.power_cycles import power_problems
from labctl.plan.profile import written_out
from labctl.plan.ranges import Range, usable_ranges, within
from labctl.plan.schedule import schedule_problems
from labctl.plan.steps import Step
from labctl.quantities import Quantity

SetPoint = tuple[str, str, Quantity]  # (its key in the plan, the stress, the value)


@dataclass(frozen=True)
class Abilities:
    """What a rig's instruments can do, according to their drivers."""

    ranges: Mapping[str, Range]
    kinds: Mapping[str, str]  # what each measure gives
    duty: bool = False  # the cycler takes a duty ratio


def key_of(plan: Plan, group: Group) -> str:
    return "halt" if plan.halt else f'group "{group.name}"'


def _step_points(place: str, steps: tuple[Step, ...]) -> Iterator[SetPoint]:
    for n, step in enumerate(steps, 1):
        yield from _step_points(f"{place}.steps[{n}]", step.steps)
        for name, course in step.stress.items():
            yield from ((f"{place}.steps[{n}].{name}", name, value) for value in course)


def _phase_points(halt: Halt) -> Iterator[SetPoint]:
    """Yield each phase's first and held levels. Later ones need no check: the rig's limit ends the phase."""
    for n, phase in enumerate(halt.phases, 1):
        levels = [(f"stress.{name}", name, level) for name, level in phase.stress.items()]
        if phase.step and (first := phase.start or phase.levels[0]):
            levels.append(("start" if phase.start else "levels", phase.step, first))
        if phase.step and phase.tickle:
            levels.append(("tickle", phase.step, phase.tickle))
        if swing := phase.transitions:
            levels += [("transitions.low", swing.stress, swing.low), ("transitions.high", swing.stress, swing.high)]
        yield from ((f"halt.phase[{n}].{key}", name, v) for key, name, v in levels if isinstance(v, Quantity))


def set_points(plan: Plan, group: Group) -> Iterator[SetPoint]:
    """Yield every value that the plan asks of the group's rig."""
    place = key_of(plan, group)
    yield from ((f"{place}.stress.{name}", name, value) for name, value in group.stress.items())
    yield from ((f"inspection.at.{name}", name, value) for name, value in group.inspection.at.items())
    for key, entry in plan.measurements.items():
        yield from ((f"measurements.{key}.at.{name}", name, value) for name, value in entry.at.items())
    yield from _phase_points(plan.halt) if plan.halt else _step_points(place, group.steps)
    if cycle := group.cycle:
        yield from _step_points(cycling_key(place, plan, group), cycle.steps)
    if group.cycling:
        yield "cycling.rate", RATE, group.cycling.rate


def problems(lab: Lab, plan: Plan, abilities: Mapping[str, Abilities]) -> Iterator[str]:
    for group in plan.groups:
        place = key_of(plan, group)
        if group.rig not in lab.rigs:
            yield f'{place}.rig: the lab has no rig "{group.rig}"; {suggestion(group.rig, lab.rigs)}'
            continue
        rig = lab.rigs[group.rig]
        if (highest := max(placed.station for placed in plan.placements(group))) > rig.stations:
            yield f"{place}.units: station {highest} is needed, but {group.rig} has {rig.stations}"
        if group.cycling and not rig.cycler:
            yield f"cycling: {group.rig} has no cycler"
        elif group.duty and abs(group.duty.si - 0.5) > 1e-9 and not abilities[group.rig].duty:
            yield (
                f"cycling.duty: the cycler of {group.rig} can only cycle evenly. Leave duty out, or use a rig whose "
                'cycler has the driver "plc-cycler" or "labjack-t7"'
            )
        yield from _set_point_problems(lab, plan, group, usable_ranges(rig, abilities[group.rig].ranges, group.duty))
        yield from _threshold_problems(plan, group, rig, abilities[group.rig])
        tested = {name for key, name, _ in set_points(plan, group) if not key.startswith("measurements.")}
        yield from measurements.problems(plan, group, rig, abilities[group.rig].kinds, tested)
        yield from _reference_problems(plan, group, rig)
        yield from monitor_problems(plan, group, rig, abilities[group.rig].kinds)
        yield from _halt_problems(plan.halt, group, rig) if plan.halt else _profile_problems(plan, group)
        yield from power_problems(plan, group, rig)
        yield from by_hand_problems(place, lab, plan, group)
        yield from cycle_problems(place, plan, group, rig)
    rigs = {group.rig: lab.rigs[group.rig] for group in plan.groups if group.rig in lab.rigs}
    yield from measurements.unlike_units(plan, rigs, {name: abilities[name].kinds for name in rigs})
    yield from _use_problems(lab, plan)
    yield from model_problems(plan)
    yield from acceptance_problems(plan)


def _set_point_problems(lab: Lab, plan: Plan, group: Group, ranges: Mapping[str, Range]) -> Iterator[str]:
    rig = lab.rigs[group.rig]
    for place, name, value in set_points(plan, group):
        if name not in ranges:
            if place != "cycling.rate":
                yield f'{place}: {group.rig} has no stress "{name}"; {suggestion(name, ranges)}'
            continue
        unit = rig.display_unit(name)
        if value.kind != unit.kind:
            yield f'{place}: "{value}" is a {value.kind}, but {name} is a {unit.kind}'
        elif not within(value.si, ranges[name]):
            low, high = (unit.show(end, lab.atmosphere.si) for end in ranges[name])
            why = "its instrument's range, and one tolerance inside its hard limits"
            if name == RATE:
                why = "its cycler's range"
                if group.duty and group.duty.si != 0.5:
                    why += f" at a duty of {group.duty}, where the shorter stroke needs as long as at its highest rate"
            yield f"{place}: {value} is outside what {group.rig} can be set to, {low} to {high} ({why})"
        elif name == RATE and (not group.cycling or place.startswith(("inspection", "measurements"))):
            yield f"{place}: nothing cycles here"


def _threshold_problems(plan: Plan, group: Group, rig: Rig, abilities: Abilities) -> Iterator[str]:
    offered = measurements.offered(plan, rig)
    measured = {each: name for name, one in offered.items() for each in one.characteristics}
    for threshold in plan.thresholds:
        place = f"thresholds.{threshold.name}"
        name = next((name for each, name in measured.items() if threshold.covers(each)), None)
        if name is None:
            yield f"{place}: {group.rig} does not measure this; {suggestion(threshold.name, offered)}"
            continue
        name, measure = offered[name].of, offered[name].measure
        limits = [bound.limit for bound in threshold.bounds(None)]
        if measure.procedure == "min-pressure" and not threshold.misfit("pressure"):
            usable = usable_ranges(rig, abilities.ranges)[PRESSURE]
            if any(limit.si >= measure.up_to.si for limit in limits):
                yield f"{place}: {group.rig} searches only up to {measure.up_to}; raise measure.{name}.up_to"
            elif not all(within(end.si, usable) for end in (measure.step, measure.up_to)):
                yield f"{place}: {group.rig} cannot be set to all pressures from measure.{name}.step to up_to"
    units = [measurements.unit_of(plan, each, abilities.kinds) for each in measurements.taken(plan, rig).values()]
    needs_air = group.cycling or any(unit and unit.kind in ("flow", "pressure") for unit in units)
    if needs_air and PRESSURE in rig.stress and all(name != PRESSURE for _, name, _ in set_points(plan, group)):
        yield f"{key_of(plan, group)}.stress: give a pressure, or the units can neither move nor leak"


def _reference_problems(plan: Plan, group: Group, rig: Rig) -> Iterator[str]:
    place = key_of(plan, group)
    for name, measure in rig.measure.items():
        if (reference := measure.reference) is None:
            continue
        if any(placed.station == reference.station for placed in plan.placements(group)):
            yield f"{place}.units: station {reference.station} of {group.rig} holds the reference leak; use others"
        # A measurement with a pressure of its own goes without the reference leak, unless that is the leak's pressure.
        uses = [each for each in measurements.taken(plan, rig).values() if each.of == name and PRESSURE not in each.at]
        if PRESSURE not in rig.stress or not uses:
            continue
        points = (point for point in set_points(plan, group) if not point[0].startswith("measurements."))
        pressures = [value for _, stress, value in points if stress == PRESSURE]
        if PRESSURE in group.inspection.at:
            pressures = [group.inspection.at[PRESSURE]]
        if any(abs(value.si - reference.pressure.si) > rig.stress[PRESSURE].tolerance.si for value in pressures):
            yield (
                f"inspection.at: the reference leak of {group.rig} is known only at {reference.pressure}; measure "
                f'there, with inspection = {{ at = {{ pressure = "{reference.pressure}" }} }}'
            )


def _profile_problems(plan: Plan, group: Group) -> Iterator[str]:
    place = key_of(plan, group)
    steps, schedule = list(written_out(group.steps)), group.inspection
    named = {name for step in steps for name in step.stress} - group.stress.keys() - {RATE}
    for name in sorted(named):
        if any(name not in step.stress for step in steps):
            yield f"{place}.steps: not every step gives {name}; give it in each, or in the group's stress"
    named |= group.cycle.levels[0].keys() if group.cycle else set()
    for name in schedule.at.keys() - named - group.stress.keys():
        yield f"inspection.at.{name}: {place} does not set {name}; give it in the group's stress too"
    if any(step.span is None for step in steps[:-1]):
        yield f'{place}.steps: only the last step may leave out its length, like for = "1e6 cycles"'
    yield from schedule_problems(place, plan, group, endless=not steps or steps[-1].span is None)
    spans = {"stop.at": group.stop.at, "inspection.every": schedule.every, "inspection.shortest": schedule.shortest}
    spans["inspection.after"] = next(iter(schedule.after), None)
    for key, span in [*spans.items(), *(("steps", step.span) for step in steps)]:
        if span and span.kind == "cycles" and not group.counts_cycles:
            yield f'{place}.{key}: "{span}" needs cycling = {{ rate = "1 Hz" }}'


def _halt_problems(halt: Halt, group: Group, rig: Rig) -> Iterator[str]:
    if group.stop.at or group.stop.failures or group.inspection.every or group.inspection.shortest:
        yield "a HALT inspects after each step and ends with its phases, so it takes no stop or inspection.every"
    if group.inspection.after or not group.inspection.at_steps:
        yield "a HALT inspects after each step, so it takes no inspection.after or inspection.at_steps"
    for name in group.inspection.at.keys() - halt.stress.keys():
        yield f"inspection.at.{name}: give {name} in halt.stress too"
    if len({phase.name for phase in halt.phases}) < len(halt.phases):
        yield "halt.phase: two phases have the same name"
    sought: set[tuple[str, str]] = set()
    for n, phase in enumerate(halt.phases, 1):
        place, swing = f"halt.phase[{n}]", phase.transitions
        if phase.span.kind == "cycles" and not group.cycling:
            yield f'{place}.for: "{phase.span}" needs cycling = {{ rate = "1 Hz" }}'
        used = list(phase.stress.items())
        if swing:
            used += [(swing.stress, swing.low), (swing.stress, swing.high)]
        if phase.step:
            levels = (*phase.levels, phase.start, phase.increment, phase.end, phase.resolution)
            used += [(phase.step, level) for level in levels if level]
        for name, level in used:
            kind = rig.display_unit(name).kind
            amount = level.margin if isinstance(level, Inside) else level
            if name not in halt.stress and name != RATE:
                yield f"{place}: give {name} in halt.stress, as the level at which the units rest"
            elif amount.kind != kind and (name in rig.stress or name == RATE):
                yield f'{place}: "{level}" is not a {kind}'
            elif isinstance(level, Inside) and (name, level.side) not in sought:
                yield f'{place}: "{level}": no earlier phase looks for the {level.side} limit of {name}'
        if phase.step and not swing:
            sought.add((phase.step, halt.side(phase)))


def _use_problems(lab: Lab, plan: Plan) -> Iterator[str]:
    kinds = {name: stress.max.kind for rig in lab.rigs.values() for name, stress in rig.stress.items()} | {RATE: "rate"}
    kinds = {"temperature": "temperature", "pressure": "pressure", "humidity": "fraction"} | kinds
    if cycle := plan.groups[0].cycle:
        kinds |= {name: unit.kind for name, unit in cycle.units.items()}
    tables = {
        "use": plan.use,
        "component.rating": plan.component.rating,
        "component.lower_rating": plan.component.lower_rating,
    }
    for key, table in tables.items():
        for name, value in table.items():
            if name not in kinds:
                yield f"{key}.{name}: no rig has this stress; {suggestion(name, kinds)}"
            elif value.kind != kinds[name]:
                yield f'{key}.{name}: "{value}" is a {value.kind}, but {name} is a {kinds[name]}'

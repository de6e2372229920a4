"""What a plan asks of people: stresses that they set by hand, and inspections that wait for working hours."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from labctl.plan.lab import PRESSURE, Lab, Rig
from labctl.plan.measurements import taken
from labctl.plan.plan import Group, Plan
from labctl.plan.profile import dwells, legs, written_out
from labctl.plan.working_hours import WorkingHours

Steps = Sequence[tuple[float | None, float | None]]  # the seconds and cycles of each; None if it has no end
_HORIZON_S = 100 * 365 * 86_400.0  # a plan may name a stop far beyond any calendar
_SETTLE_CURE = ". No oven is so quick: in lab.toml, give as settle the time that it takes to heat up or to cool"
_HOURS_EXAMPLE = 'working_hours = { from = "08:00", to = "16:00", time_zone = "Europe/Berlin" }'


def _procedures(plan: Plan, rig: Rig) -> set[str]:
    return {each.measure.procedure for each in taken(plan, rig).values()}


def _changed_to_measure(plan: Plan, group: Group, rig: Rig) -> list[str]:
    """Return the stresses that a person must change for an inspection, and change back after it."""
    measured = (each for each in taken(plan, rig).values() if each.measure.procedure != "manual")
    conditions = ({**group.inspection.at, **each.at} for each in measured)
    levels = [(name, level.si) for at in conditions for name, level in at.items() if name in rig.by_hand]
    if not levels:
        return []
    profile = dwells(group.cycle) if group.cycle else legs(group)
    return list(dict.fromkeys(name for name, level in levels if any(leg.stress.get(name) != level for leg in profile)))


def hours_kept(lab: Lab, plan: Plan, group: Group) -> WorkingHours | None:
    """Return the working hours to which the group's inspections are kept, or None if they are held at any time."""
    if not (group.inspection.working_hours and lab.working_hours):
        return None
    rig = lab.rigs[group.rig]
    return lab.working_hours if "manual" in _procedures(plan, rig) or _changed_to_measure(plan, group, rig) else None


def by_hand_problems(place: str, lab: Lab, plan: Plan, group: Group) -> Iterator[str]:
    """Yield what the group asks that no person could do at a dial."""
    rig = lab.rigs[group.rig]
    if group.inspection.working_hours and not lab.working_hours:
        yield f"inspection.working_hours: lab.toml does not say when they are; give it {_HOURS_EXAMPLE}"
    for name in rig.by_hand:
        cause = f"the {name} of {group.rig} is set by hand"
        steps = [*written_out(group.steps), *(group.cycle.steps if group.cycle else ())]
        courses = [step.stress[name] for step in steps if name in step.stress]
        by_rate = any(step.ramp and step.ramp.kind == rig.stress[name].max.kind for step in steps)
        if group.cycle and len({levels[name].si for levels in group.cycle.levels if name in levels}) > 1:
            yield f"cycling.steps: {cause}, so it cannot be cycled; use a chamber that labctl sets"
        elif by_rate or any(start.si != end.si for start, end in courses):
            yield f"{place}.steps: {cause}, so it cannot follow a ramp; write a few steps, each at one level"
        for n, phase in enumerate(plan.halt.phases if plan.halt else (), 1):
            if phase.transitions and phase.transitions.stress == name:
                yield f"halt.phase[{n}].transitions: {cause}, so it cannot be swung; step it, or use another rig"
        if name == PRESSURE and "min-pressure" in _procedures(plan, rig):
            yield (
                f"thresholds: {cause}, so labctl cannot search for the minimum pressure; in lab.toml, give that "
                'measurement procedure = "manual"'
            )


def by_hand_warnings(place: str, lab: Lab, plan: Plan, group: Group, planned: set[str]) -> Iterator[str]:
    """Yield what the reader of a timeline should know of the work by hand. `planned` are the group's stresses."""
    rig = lab.rigs[group.rig]
    for name, stress in rig.by_hand.items():
        if name in planned and stress.is_stated:
            yield (
                f"the {name} of {group.rig} is not measured, so no limit is watched. It is taken to be as stated "
                f"from {stress.settle} (settle) after each change"
                + (_SETTLE_CURE if stress.is_climate and "settle" not in stress.model_fields_set else "")
            )
    for name in _changed_to_measure(plan, group, rig):
        yield f"{place}: at each inspection somebody must change the {name} by hand, and change it back"
    if group.inspection.working_hours and not (hours_kept(lab, plan, group) or rig.by_hand):
        yield f"{place}: its inspections need no person, so they are held at any time, in spite of working_hours"


def _fixed_calls(plan: Plan, group: Group, rig: Rig, steps: Steps, *, inspections: bool) -> Iterator[float]:
    """Yield the seconds of running at which the run cannot go on without a person.

    An inspection of the interval is not among them, because the units run on until the lab opens.
    """
    schedule, profile = group.inspection, [] if plan.halt else legs(group)
    by_hand = {leg.step: {name: leg.stress.get(name) for name in rig.by_hand} for leg in profile}
    if (inspections and schedule.initial) or rig.by_hand:
        yield 0.0
    done = {"time": 0.0, "cycles": 0.0}
    for n, (seconds, cycles) in enumerate(steps):
        if seconds is None:
            return
        lengths = {"time": seconds, "cycles": cycles or 0.0}
        for age in schedule.after if inspections else ():
            if 0 < (ahead := age.si - done[age.kind]) <= lengths[age.kind]:
                yield done["time"] + seconds * ahead / lengths[age.kind]
        done = {kind: done[kind] + lengths[kind] for kind in done}
        if n + 1 == len(steps):
            is_needed = inspections or bool(rig.by_hand)
        else:
            is_needed = (inspections and schedule.at_steps) or by_hand.get(n) != by_hand.get(n + 1)
        if is_needed:
            yield done["time"]


def waits_for_people(lab: Lab, plan: Plan, group: Group, start: float, steps: Steps) -> list[tuple[float, float]]:
    """Return when the run waits for the lab to open, in seconds of running, and for how many seconds.

    The run begins at the UTC time `start`. Each wait puts off all that follows it.
    """
    hours, rig = lab.working_hours, lab.rigs[group.rig]
    if not (hours and group.inspection.working_hours):
        return []
    waits, waited = [], 0.0
    for running in _fixed_calls(plan, group, rig, steps, inspections=bool(hours_kept(lab, plan, group))):
        at = start + running + waited
        if running < _HORIZON_S and (wait := hours.next_open(at) - at):
            waits.append((running, wait))
            waited += wait
    return waits

"""Why a phase's power cycles cannot be run, each with its cure."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.plan.lab import Rig
from labctl.plan.measurements import taken
from labctl.plan.plan import Group, Plan


def power_problems(plan: Plan, group: Group, rig: Rig) -> Iterator[str]:
    if not plan.halt:
        return
    for n, phase in enumerate(plan.halt.phases, 1):
        if not phase.power_cycles:
            continue
        place, name = f"halt.phase[{n}].power_cycles", phase.power.stress
        stress, rest = rig.stress.get(name), plan.halt.stress.get(name)
        if stress is None or rest is None or not rest.si:
            yield f'{place}: halt.stress switches on no {name}; add it, or name the supply with power.stress = "..."'
        elif stress.is_climate or stress.by_hand:
            yield f"{place}: labctl cannot switch the {name} off and on; name a supply that an instrument sets"
        elif stress.min.si > 0:
            yield f"{place}: the {name} must go to zero, but its min in lab.toml is {stress.min}; lower that"
        if phase.step in group.inspection.at:
            yield f"{place}: the units would not start at the step's level; take {phase.step} out of inspection.at"
        if not any(each.measure.procedure != "manual" and each.thresholds(plan) for each in taken(plan, rig).values()):
            yield f"{place}: nothing would test the units after a start; give a threshold that the rig itself measures"

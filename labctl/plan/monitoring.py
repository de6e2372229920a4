"""Why a plan's `monitor` or `tickle` cannot be read, each with its cure."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from labctl.plan.lab import PRESSURE, Rig
from labctl.plan.load import suggestion
from labctl.plan.measurements import Measurement, offered, taken, unit_of
from labctl.plan.plan import Group, Plan
from labctl.quantities import Quantity

_LEAVE_OUT = "Take it out of monitor; it is still read at each inspection"


def monitor_problems(plan: Plan, group: Group, rig: Rig, kinds: Mapping[str, str]) -> Iterator[str]:
    available, used = offered(plan, rig), taken(plan, rig)
    for name in plan.monitor:
        if name not in available:
            yield f"monitor.{name}: {group.rig} does not measure {name}; {suggestion(name, available)}"
        elif name not in used:
            yield f'monitor.{name}: nothing uses it; give it a threshold, or add it to record = ["{name}"]'
        elif cause := _obstacle(plan, group, used[name], kinds):
            yield f"monitor.{name}: {cause}"
    yield from _tickle_problems(plan, group)


def _obstacle(plan: Plan, group: Group, each: Measurement, kinds: Mapping[str, str]) -> str:
    measure, unit = each.measure, unit_of(plan, each, kinds)
    if measure.procedure == "manual":
        return f"it is measured by hand, with the rig off, so it cannot be read under stress. {_LEAVE_OUT}"
    if measure.directions:
        return f"the rig must stop and move each unit to read it, so it cannot be read under stress. {_LEAVE_OUT}"
    if each.at:
        return f"it is read at conditions of its own (measurements.{each.name}.at), not under stress. {_LEAVE_OUT}"
    if group.cycling and unit and unit.kind == "flow":
        return f"a unit that cycles uses air, so its leak cannot be read meanwhile. {_LEAVE_OUT}"
    if unit and unit.kind == "flow" and (at := group.inspection.at.get(PRESSURE)) and _runs_at_another(plan, group, at):
        return f"its threshold holds at {at} (inspection.at), and a leak changes with the pressure. {_LEAVE_OUT}"
    return ""


def _runs_at_another(plan: Plan, group: Group, pressure: Quantity) -> bool:
    is_stepped = any(phase.step == PRESSURE for phase in (plan.halt.phases if plan.halt else ()))
    return is_stepped or not math.isclose(group.stress.get(PRESSURE, pressure).si, pressure.si, rel_tol=0.01)


def _tickle_problems(plan: Plan, group: Group) -> Iterator[str]:
    for n, phase in enumerate(plan.halt.phases if plan.halt else (), 1):
        if phase.tickle is None:
            continue
        place, first = f"halt.phase[{n}].tickle", phase.start or next(iter(phase.levels), None)
        if phase.step is None or first is None or phase.step == "rate":
            yield f'{place}: it is a low level of the stress that is stepped; give one, like step = "vibration"'
        elif phase.step in group.inspection.at:
            yield f"{place}: no step is read at its full level; take {phase.step} out of inspection.at"
        elif phase.tickle.kind == first.kind and phase.tickle.si > first.si:
            yield f'{place}: "{phase.tickle}" is above the first step; give "{first}" or less'

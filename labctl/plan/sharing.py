"""Which groups can stand in one chamber at the same time.

Groups run together if they hold the same steady climate. One that changes the climate, or that needs the door opened at
each inspection, must have the chamber to itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from labctl.plan.chambers import SharedStress, chamber_of, neighbours, shared_stresses
from labctl.plan.lab import Lab
from labctl.plan.measurements import taken
from labctl.plan.plan import Group, Plan
from labctl.plan.profile import written_out
from labctl.plan.ranges import usable_ranges, within
from labctl.plan.suitability import key_of, set_points
from labctl.quantities import Quantity
from labctl.text import listed

_SAME = 1e-4  # as a share; 176 °F is 80 °C, but 80.1 °C is not
_OWN_PLAN = "put it in a plan of its own, which `labctl submit` queues until the chamber is free"


@dataclass(frozen=True)
class Demand:
    """What a group asks of its shared chamber."""

    chamber: str
    levels: dict[str, Quantity]  # by kind of quantity, because rigs may name their stresses differently
    alone: str = ""  # why it needs the chamber to itself, if it does
    cure: str = ""  # what would let it share

    def fits(self, other: Demand) -> bool:
        """Return whether both can run at the same time."""
        if self.chamber != other.chamber:
            return True
        if self.alone or other.alone or self.levels.keys() != other.levels.keys():
            return False
        return all(_is_same(level, other.levels[kind]) for kind, level in self.levels.items())

    def __str__(self) -> str:
        if self.alone:
            return f"{self.chamber} to itself ({self.alone})"
        levels = " and ".join(map(str, self.levels.values()))
        return f"{self.chamber} at {levels}" if levels else f"{self.chamber} switched off"


def _is_same(one: Quantity, other: Quantity) -> bool:
    return math.isclose(one.si, other.si, rel_tol=_SAME)


def demand_of(lab: Lab, plan: Plan, group: Group, rig: str = "") -> Demand | None:
    """Return what a group asks of its chamber, or None if it is in no shared one. It may have moved to `rig`."""
    group = group.model_copy(update={"rig": rig or group.rig})
    if (chamber := chamber_of(lab, group.rig)) is None:
        return None
    stresses = shared_stresses(lab, group.rig)
    levels: dict[str, Quantity] = {}
    alone = cure = ""
    for place, name, value in set_points(plan, group):
        if name not in stresses or _is_same(value, levels.setdefault(stresses[name].max.kind, value)) or alone:
            continue
        if place.startswith(("inspection", "measurements")):
            alone, cure = f"it is inspected at another {name}", f"leave out {place}"
        else:
            alone, cure = f"it changes the {name}", f"hold one {name}"
    if not alone and any(step.ramp and step.ramp.kind in levels for step in written_out(group.steps)):
        alone, cure = "it ramps the climate", "leave out the ramp"
    for name, each in taken(plan, lab.rigs[group.rig]).items():
        if each.measure.procedure == "manual" and not alone:
            alone, cure = f"the door is opened to measure {name} by hand", f"measure {name} with an instrument"
    if group.cycle and alone:
        alone, cure = "its cycle changes the climate", "put all the units on one rig"
    if plan.halt:
        alone, cure = "it is a HALT", ""
    return Demand(chamber, levels, alone, cure)


def _demands(lab: Lab, plan: Plan) -> list[tuple[Group, Demand]]:
    return [(group, demand) for group in plan.groups if (demand := demand_of(lab, plan, group))]


def _limit_problems(lab: Lab, plan: Plan, group: Group, chamber: str) -> Iterator[str]:
    stresses, ranges = shared_stresses(lab, group.rig), usable_ranges(lab.rigs[group.rig], {})
    for place, name, value in set_points(plan, group):
        stress = stresses.get(name)
        if not isinstance(stress, SharedStress) or value.kind != stress.max.kind or within(value.si, ranges[name]):
            continue
        rig, limit = (stress.max_of, stress.max) if value.si > ranges[name][1] else (stress.min_of, stress.min)
        if rig != group.rig:
            yield (
                f"{place}: {rig} stands in {chamber} too, and its limit is {limit}. Choose a level that it can "
                f"stand, or take {rig} out of the chamber and out of lab.toml"
            )


def _clash(plan: Plan, first: tuple[Group, Demand], second: tuple[Group, Demand]) -> str:
    (group, demand), (other, theirs) = first, second
    wants = "stands in it too" if demand.alone else f"needs {theirs}"
    return (
        f"{key_of(plan, group)} on {group.rig} needs {demand}, but {key_of(plan, other)} on {other.rig} {wants}. "
        f"Either {demand.cure or 'give both the same climate'}, or {_OWN_PLAN}"
    )


def sharing_problems(lab: Lab, plan: Plan, resuming: bool = False) -> Iterator[str]:
    """Yield each clash between the plan's groups, and each level that another rig in the chamber cannot stand.

    When `resuming`, a clash can only come from a move or an edit of the lab, and the queue makes those runs take turns.
    """
    demands = _demands(lab, plan)
    for n, (group, demand) in enumerate(demands):
        yield from _limit_problems(lab, plan, group, demand.chamber)
        clashing = (each for each in demands[:n] if each[0].rig != group.rig and not each[1].fits(demand))
        if not resuming and (clash := next(clashing, None)):
            yield _clash(plan, *sorted([(group, demand), clash], key=lambda each: not each[1].alone))


def sharing_warnings(lab: Lab, plan: Plan) -> Iterator[str]:
    """Yield what a plan that fits its chambers should still be warned of."""
    demands = _demands(lab, plan)
    for n, (group, demand) in enumerate(demands):
        place = key_of(plan, group)
        if demand.alone and (others := neighbours(lab, group.rig)):
            yield f"{place} needs {demand}, so {listed(others)} must stand idle meanwhile"
        if together_with(lab, plan, group) and any(earlier.rig == group.rig for earlier, _ in demands[:n]):
            yield f"{place} may be due while other groups keep {demand.chamber} on; vent those to mount its units"


def together_with(lab: Lab, plan: Plan, group: Group) -> list[str]:
    """Return the plan's groups that stand on other rigs in this group's chamber."""
    others = neighbours(lab, group.rig)
    return [each.name for each in plan.groups if each.rig in others]

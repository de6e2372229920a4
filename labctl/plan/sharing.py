"""Which groups can stand in one chamber at the same time.

Groups run together if they hold the same steady climate. One that changes the climate, or that needs the door opened at
each inspection, must have the chamber to itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from labctl.criteria import thresholds_for
from labctl.plan.chambers import SharedStress, chamber_of, neighbours, shared_stresses
from labctl.plan.lab import Lab
from labctl.plan.plan import Group, Plan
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


def demand_of(lab: Lab, plan: Plan, group: Group) -> Demand | None:
    """Return what a group asks of its chamber, or None if its rig stands in no shared one."""
    if (chamber := chamber_of(lab, group.rig)) is None:
        return None
    stresses, levels = shared_stresses(lab, group.rig), {}
    alone = cure = ""
    for place, name, value in set_points(plan, group):
        if name not in stresses or _is_same(value, levels.setdefault(stresses[name].max.kind, value)) or alone:
            continue
        if place.startswith("inspection"):
            alone, cure = f"it is inspected at another {name}", f"leave out {place}"
        else:
            alone, cure = f"it changes the {name}", f"hold one {name}"
    for name, measure in lab.rigs[group.rig].measure.items():
        if measure.procedure == "manual" and thresholds_for(name, plan.thresholds) and not alone:
            alone, cure = f"the door is opened to measure {name} by hand", f"measure {name} with an instrument"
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


def sharing_problems(lab: Lab, plan: Plan) -> Iterator[str]:
    """Yield each clash between the plan's groups, and each level that another rig in the chamber cannot stand."""
    demands = _demands(lab, plan)
    for n, (group, demand) in enumerate(demands):
        yield from _limit_problems(lab, plan, group, demand.chamber)
        clashing = (each for each in demands[:n] if each[0].rig != group.rig and not each[1].fits(demand))
        if (clash := next(clashing, None)) is None:
            continue
        other, theirs = clash
        if theirs.alone and not demand.alone:
            group, demand, other, theirs = other, theirs, group, demand
        wants = "stands in it too" if demand.alone else f"needs {theirs}"
        cure = demand.cure or "give both the same climate"
        yield (
            f"{key_of(plan, group)} on {group.rig} needs {demand}, but {key_of(plan, other)} on {other.rig} {wants}. "
            f"Either {cure}, or {_OWN_PLAN}"
        )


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

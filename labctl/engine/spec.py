"""Everything about a run that never changes while it runs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

from labctl.plan import Group, Lab, Leg, Plan, Rig, legs
from labctl.plan.by_hand import hours_kept
from labctl.plan.cycles import Cycle
from labctl.plan.lab import RATE, Measure
from labctl.plan.measurements import Measurement, taken
from labctl.plan.profile import dwells, written_out
from labctl.plan.ramps import written_ramps
from labctl.plan.suitability import set_points
from labctl.plan.units import Placement
from labctl.plan.working_hours import WorkingHours
from labctl.quantities import Quantity, Unit
from labctl.records import Stress


@dataclass(frozen=True)
class Pace:
    """How often a rig is polled, in seconds. The virtual clock stretches these, so that months take seconds."""

    poll: float  # while it cycles or dwells
    busy: float  # while it settles, inspects or is held
    heartbeat: float

    @classmethod
    def of(cls, lab: Lab) -> Pace:
        return cls(lab.poll.si, lab.poll.si, lab.heartbeat.si)


@dataclass(frozen=True)
class Spec:
    """The lab, plan and units of a run, and what follows from them."""

    lab: Lab
    plan: Plan
    group: Group
    units: dict[int, Placement]
    pace: Pace
    modulus: int = 2**32
    end_switches: bool = False
    confirm_mounting: bool = False
    wait_on_restart: bool = False
    rewound: bool = False  # the database is older than what the rig has done
    kinds: Mapping[str, str] = field(default_factory=dict)  # what each of the rig's measures gives
    setup: dict[str, str] = field(default_factory=dict)
    last_used: dict[str, str] = field(default_factory=dict)  # the serial numbers in the run before, by instrument
    first_tolerances: dict[str, float] = field(default_factory=dict)  # those with which the run began
    logged_units: dict[str, Unit] = field(default_factory=dict)

    @cached_property
    def rig(self) -> Rig:
        return self.lab.rigs[self.group.rig]

    @cached_property
    def stair_tolerances(self) -> dict[str, float]:
        """Return the tolerances by which ramps are cut. The state counts legs, so they never change."""
        return self.first_tolerances or {name: stress.tolerance.si for name, stress in self.rig.stress.items()}

    @cached_property
    def legs(self) -> list[Leg]:
        return legs(self.group, self.stair_tolerances)

    @cached_property
    def cycle(self) -> Cycle | None:
        return self.group.cycle

    @cached_property
    def dwells(self) -> list[Leg]:
        """Return the steps of the cycle that the profile makes, if it makes one."""
        return dwells(self.cycle) if self.cycle else []

    @cached_property
    def ramps(self) -> dict[tuple[str, float], Quantity]:
        return written_ramps(self.group)

    @cached_property
    def temperatures(self) -> list[str]:
        return [name for name, stress in self.rig.stress.items() if stress.max.kind == "temperature"]

    @cached_property
    def humidities(self) -> list[str]:
        return [name for name, stress in self.rig.stress.items() if stress.max.kind == "fraction"]

    @cached_property
    def planned_stresses(self) -> set[str]:
        return {name for _, name, _ in set_points(self.plan, self.group)}

    @cached_property
    def planned_sources(self) -> set[str]:
        return {stress.source for name, stress in self.rig.stress.items() if name in self.planned_stresses}

    @cached_property
    def legs_after(self) -> list[tuple[float, float]]:
        """Return for each leg the cycles and seconds of all that follow it."""
        later = ((leg.cycles, leg.seconds) for leg in reversed(self.legs[1:]))
        return list(accumulate(later, lambda a, b: (a[0] + b[0], a[1] + b[1]), initial=(0.0, 0.0)))[::-1]

    @cached_property
    def measures(self) -> dict[str, Measure]:
        """Return how each of the `measurements` is made."""
        return {name: each.measure for name, each in self.measurements.items()}

    @cached_property
    def measurements(self) -> dict[str, Measurement]:
        """Return what the rig can measure and the plan judges or records."""
        return taken(self.plan, self.rig)

    @cached_property
    def inspection_hours(self) -> WorkingHours | None:
        return hours_kept(self.lab, self.plan, self.group)

    @cached_property
    def measuring_conditions(self) -> Stress:
        return {name: value.si for name, value in self.group.inspection.at.items()}

    @cached_property
    def _rate_is_stress(self) -> bool:
        if self.plan.halt and any(phase.step == RATE for phase in self.plan.halt.phases):
            return True
        steps = (step for group in self.plan.groups for step in written_out(group.steps))
        return any(RATE in group.stress for group in self.plan.groups) or any(RATE in step.stress for step in steps)

    def recorded_stress(self, leg: Leg) -> Stress:
        """Return a leg's stresses for the record, with the cycle rate if the plan treats it as one."""
        if self.cycle:
            return dict(self.cycle.stress)
        rate = leg.rate or (self.group.cycling.rate.si if self.group.cycling else None)
        return leg.stress | {RATE: rate} if rate and self._rate_is_stress else dict(leg.stress)

    def show(self, stress: str, value: float) -> str:
        own = self.cycle.units.get(stress) if self.cycle else None
        return (own or self.rig.display_unit(stress)).show(value, self.lab.atmosphere.si)

    def describe(self, stress: Stress) -> str:
        return ", ".join(self.show(name, value) for name, value in stress.items())

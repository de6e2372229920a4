"""Keeps a simulated campaign's units on the stations at which its record has them."""

from __future__ import annotations

from collections.abc import Collection

from labctl.plan.placing import unit_stations
from labctl.simulation.simulated_lab import SimulatedLab
from labctl.store import Campaign, Run, Store, StoredUnit


def label_units(sim: SimulatedLab, store: Store, run: Run, units: Collection[int]) -> None:
    """Label the simulated units with their ids. `units` are mounted, or have been."""
    outcomes = store.outcomes(run.id)
    for unit in store.units(run.id):
        if unit.id in units and outcomes[unit.id].state == "running":
            sim.hands.label(run.rig, unit.station, unit.id)


def mount_units(sim: SimulatedLab, store: Store, campaign: Campaign, run: Run) -> None:
    """Put each of the run's units on its station, as the operator would. Doing so twice changes nothing.

    A unit is fetched from wherever it stands. One that these simulators have never had is made, as worn as its record
    says: it was taken over, or added, or its simulation had ended.
    """
    outcomes, exposure, kind = store.outcomes(run.id), store.exposure(run.id), campaign.plan.life_kind
    usable, units = unit_stations(sim.lab.rigs[run.rig]), store.units(run.id)
    taken = {unit.station for unit in units if outcomes[unit.id].state == "running"}
    for unit in units:
        if outcomes[unit.id].state != "running":
            if unit.station in usable and unit.station not in taken:  # it may yet be reinstated
                sim.hands.carry(unit.id, run.rig, unit.station)
        elif not sim.hands.carry(unit.id, run.rig, unit.station):
            own = (each for each in exposure if each.unit == unit.id)
            past = [(each.end.measure(kind) - each.start.measure(kind), each.stress) for each in own]
            sim.hands.bring(unit.id, run.rig, unit.station, _origin(campaign, run, unit), past)


def _origin(campaign: Campaign, run: Run, unit: StoredUnit) -> tuple[object, ...]:
    """Return which simulated unit this is: the one that an undisturbed campaign would have had in its place."""
    plan = campaign.plan
    group = plan.group(run.group)
    mounting = [each.name for each in plan.groups if each.rig == group.rig].index(group.name)
    for placed in plan.placements(group):
        if placed.name == unit.name:
            return group.rig, mounting, placed.station
    return "added", unit.name

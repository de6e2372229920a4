"""What a run learns from those that had its rig before."""

from __future__ import annotations

import math
from dataclasses import replace

from labctl.plan import Lab
from labctl.plan.chambers import neighbours
from labctl.plan.sharing import demand_of
from labctl.store import Run, Store


def _earlier_runs(store: Store, run: Run) -> list[Run]:
    """Return other campaigns' runs on this rig, the last to end first. Virtual ones have rigs of their own."""
    campaign = store.campaign(run.campaign)
    if campaign.virtual:
        return []
    others = [
        each for each in store.runs_ever_on(run.rig) if each.campaign != run.campaign and each.started_at is not None
    ]
    alike = {
        each.id
        for each in store.campaigns({other.campaign for other in others})
        if not each.virtual and each.simulated == campaign.simulated
    }
    return sorted((each for each in others if each.campaign in alike), key=lambda each: -(each.finished_at or 0.0))


def holds_other_units(store: Store, run: Run) -> bool:
    """Return whether the run was queued behind another, whose units must then still be on the rig."""
    siblings = [other for other in store.runs_ever_on(run.rig) if other.campaign == run.campaign]
    if any(other.id < run.id or (other.id > run.id and other.started_at is not None) for other in siblings):
        return True
    created_at = store.campaign(run.campaign).created_at
    return any(other.finished_at is None or other.finished_at >= created_at for other in _earlier_runs(store, run))


def waited_for_chamber(store: Store, lab: Lab, run: Run) -> bool:
    """Return whether a shared chamber held another climate while the run was queued, so its units were not in it."""
    campaign = store.campaign(run.campaign)
    demand = demand_of(lab, campaign.plan, campaign.plan.group(run.group), run.rig)
    for rig in neighbours(lab, run.rig):
        for other in _earlier_runs(store, replace(run, rig=rig)):
            plan = store.campaign(other.campaign).plan
            theirs = demand_of(lab, plan, plan.group(other.group), rig)
            if demand and theirs and not demand.fits(theirs) and (other.finished_at or math.inf) >= campaign.created_at:
                return True
    return False


def last_serial_numbers(store: Store, lab: Lab, run: Run) -> dict[str, str]:
    """Give the serial numbers of the rig's own instruments, as last used. Meters come and go for calibration."""
    owned = lab.rigs[run.rig].owned
    siblings = [other for other in store.runs(run.campaign, rig=run.rig) if other.id < run.id]
    others = [*reversed(siblings), *_earlier_runs(store, run)]
    # An extended run was the last to use its rig, unless another has begun there since.
    own = [each.at for each in store.instruments_used(run.id) if each.name in owned]
    if own and all((other.started_at or 0.0) <= max(own) for other in others):
        others = [run]
    for other in others:
        used = [each for each in store.instruments_used(other.id) if each.name in owned]
        if used:
            return {each.name: each.serial_number for each in used if each.driver == lab.instruments[each.name].driver}
    return {}

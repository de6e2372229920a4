"""Which campaign `labctl run` means: the plan's unfinished one, its finished one, or a new one."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from labctl.errors import InputError, LabctlError
from labctl.plan import Lab, Plan
from labctl.plan.chambers import chamber_of, neighbours
from labctl.records import UNFINISHED
from labctl.service.commands import give
from labctl.service.history import check_same_history, earlier_tests
from labctl.service.ownership import InUseElsewhere, Ownership
from labctl.service.queue import edits_since, host_name, is_due, is_here, read_queues, submit, used_rigs
from labctl.store import Campaign, RigOwned, Run, Store

if TYPE_CHECKING:
    from labctl.engine.take_over import TakeOver


def _obstacle(store: Store, plan: Plan, own: int | None) -> str:
    """Return which other campaign's run has one of the plan's rigs, as a message, or "" if none has."""
    queues, campaigns = read_queues(store)
    for rig in dict.fromkeys(group.rig for group in plan.groups):
        if rig in queues:
            run = queues[rig][0]
            other = campaigns[run.campaign]
            if other.id != own and is_due(run, other, time.time()):
                return (
                    f"{rig} belongs to {other.name}/{run.group}, which is unfinished. Let that run end, "
                    f"end it with `labctl abort {rig}`, or queue this plan with `labctl submit`"
                )
    return ""


def _check_chambers(store: Store, lab: Lab, plan: Plan, own: int | None) -> None:
    """Refuse if another campaign has a run in a chamber of the plan's. This process would heat it, and not watch it."""
    queues, campaigns = read_queues(store)
    for group in plan.groups:
        for run in (queues[rig][0] for rig in neighbours(lab, group.rig) if rig in queues):
            other = campaigns[run.campaign]
            if other.id != own and (run.status == "active" or (own is None and is_due(run, other, time.time()))):
                queue = "" if own else ", and queue this plan with `labctl submit`"
                raise LabctlError(
                    f"{group.rig} stands in {chamber_of(lab, run.rig)} with {other.name}/{run.group}, which is "
                    f"unfinished. One process must run all the rigs in a chamber: use `labctl serve`{queue}"
                )


def _check_instruments(store: Store, lab: Lab, rig: str, run: Run | None) -> None:
    """Raise RigOwned if another process or another unfinished run has one of the rig's instruments."""
    with Ownership(lab, store, rig) as ownership:
        ownership.take()
        ownership.check_vacant(run)


def _resume(store: Store, lab: Lab, plan: Plan, campaign: Campaign, seed: int | None) -> str:
    """Check that the campaign can be resumed with this plan and seed, and return the message that says so."""
    if edits := edits_since(campaign, plan):
        afresh = "start afresh with --again" if campaign.virtual else "end it with `labctl abort`, then use --again"
        raise InputError(
            f"{plan.source}: {', '.join(edits)} changed since the unfinished campaign {campaign.name} began. Undo the "
            f"edit to resume it (`labctl change` alters a stop rule or an inspection interval), or {afresh}"
        )
    if seed not in (None, campaign.seed):
        raise InputError(f"{campaign.name} is unfinished and has seed {campaign.seed}; start afresh with --again")
    runs = store.runs(campaign.id, unfinished=True)
    if not campaign.virtual:
        placed = store.placed_plan(campaign)
        _check_chambers(store, lab, placed, campaign.id)
        if campaign.status == "queued" and (obstacle := _obstacle(store, placed, campaign.id)):
            raise LabctlError(obstacle)
        runs = [queue[0] for rig, queue in read_queues(store)[0].items() if queue[0] in runs and is_here(lab, rig)]
    for run in runs:
        try:
            # First, because a claim would oust a live owner whose lock in .labctl has been deleted.
            if not campaign.virtual:
                _check_instruments(store, lab, run.rig, run)
            with store.claim(run.id):
                pass
        except InUseElsewhere:
            raise
        except RigOwned as error:
            if store.run(run.id).rig != run.rig:  # its move was still in the spool
                continue
            raise RigOwned(f"{error}. Follow {campaign.name} with `labctl status --watch`") from None
    return f"Resuming {campaign.name}."


def _start(store: Store, lab: Lab, plan: Plan, who: str, history: TakeOver | None) -> Campaign:
    if obstacle := _obstacle(store, plan, None):
        raise LabctlError(obstacle)
    _check_chambers(store, lab, plan, None)
    if not any(is_here(lab, group.rig) for group in plan.groups):
        raise InputError(f"{plan.source}: none of its rigs belongs to this host, {host_name()}; use `labctl submit`")
    for rig in dict.fromkeys(group.rig for group in plan.groups if is_here(lab, group.rig)):
        _check_instruments(store, lab, rig, None)
    campaign = submit(store, lab, plan, who=who, confirm_mounting=False, history=history)
    # Had another process been a moment quicker, this campaign would later start, unasked, on that one's worn units.
    if obstacle := _obstacle(store, plan, campaign.id):
        for run in store.runs(campaign.id):
            if run.status in UNFINISHED:
                give(store, "abort", who, "its rig was taken", run=run.id)
        raise LabctlError(obstacle)
    return campaign


def campaign_for(
    store: Store,
    lab: Lab,
    plan: Plan,
    who: str,
    *,
    virtual: bool,
    seed: int | None,
    again: bool,
    history: TakeOver | None = None,
) -> tuple[Campaign, str]:
    """Return the campaign to run, and a message that says which case it is. Real and virtual ones never mix."""
    begun = {run.campaign for run in store.runs() if run.started_at is not None or run.status in UNFINISHED}
    same = [c for c in store.campaigns(begun) if c.plan_name == plan.name and c.virtual == virtual]
    if virtual:  # an older simulation holds no rig, and may stay unfinished
        same = [] if again else same[-1:]
    if unfinished := [campaign for campaign in same if campaign.status in UNFINISHED]:
        campaign = min(unfinished, key=lambda each: bool(edits_since(each, plan)))
        check_same_history(store, campaign, history)
        return campaign, _resume(store, lab, plan, campaign, seed)
    if same and not again:
        last = same[-1]
        check_same_history(store, last, history)
        message = f"{last.name} has finished ({last.status}), so nothing is started. Its stored result follows."
        differences = edits_since(last, plan)
        if seed not in (None, last.seed):
            differences.append("the seed")
        if differences:
            message += f" These results do NOT reflect what has changed since: {', '.join(differences)}."
        return last, message
    if virtual:
        seed = 1 if seed is None else seed
        campaign = submit(store, lab, plan, who=who, confirm_mounting=False, virtual=True, seed=seed, history=history)
        return campaign, "\n".join(
            [f"Simulating {campaign.name} on the virtual clock, with seed {seed}.", *earlier_tests(store, campaign)]
        )
    used = used_rigs(store, plan)
    campaign = _start(store, lab, plan, who, history)
    message = f"Starting {campaign.name}"
    message += " on simulated instruments, which `labctl sim` must be serving." if campaign.simulated else "."
    if elsewhere := [group.rig for group in plan.groups if not is_here(lab, group.rig)]:
        message += f" The services of other hosts run {', '.join(elsewhere)}."
    if used:
        message += f" The units now on {', '.join(used)} are taken to be this plan's, not the last run's."
    return campaign, "\n".join([message, *earlier_tests(store, campaign)])

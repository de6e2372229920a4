"""Which campaigns there are, and whose turn it is on each rig and in each shared chamber."""

from __future__ import annotations

import itertools
import os
import socket
import time
from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING

from labctl.errors import InputError
from labctl.plan import Lab, Plan, parse_plan
from labctl.plan.chambers import chamber_of, neighbours
from labctl.plan.sharing import Demand, demand_of
from labctl.records import UNFINISHED
from labctl.service.history import note_earlier_tests
from labctl.store import Campaign, Run, Store
from labctl.text import file_name

if TYPE_CHECKING:
    from labctl.engine.take_over import TakeOver


def host_name() -> str:
    """Return this computer's name, as `host` in lab.toml gives it. LABCTL_HOST overrides it."""
    return os.environ.get("LABCTL_HOST") or socket.gethostname()


def is_this_host(wanted: str | None) -> bool:
    """Return whether a rig's `host` allows this computer. Case does not matter, and the domain may be left off."""
    own = host_name().casefold()
    return wanted is None or wanted.casefold() in (own, own.partition(".")[0])


def is_here(lab: Lab, rig: str) -> bool:
    """Return whether this computer may drive the rig."""
    return rig in lab.rigs and is_this_host(lab.rigs[rig].host)


def edits_since(campaign: Campaign, plan: Plan) -> list[str]:
    """Return the plan's top-level keys that differ from the campaign's, apart from layout and spelling of units."""

    def meaning(value: object) -> object:
        if hasattr(value, "si") and hasattr(value, "kind"):
            return value.kind, f"{value.si:.12g}"
        if isinstance(value, Mapping):
            return {key: meaning(inner) for key, inner in value.items()}
        if isinstance(value, tuple | list):
            return [meaning(inner) for inner in value]
        if hasattr(value, "__dict__"):
            return meaning(vars(value) | (getattr(value, "model_extra", None) or {}))
        return value

    def parts(of: Plan) -> dict[str, object]:
        thresholds = sorted(of.thresholds, key=lambda threshold: (threshold.name, threshold.condition.split()[0]))
        return {key: meaning(value) for key, value in (vars(of) | {"thresholds": thresholds}).items()}

    then, now = parts(campaign.plan), parts(parse_plan(plan.text, plan.source, campaign.atmosphere))
    changed = [key for key in now if key not in ("text", "source") and then[key] != now[key]]
    return ["group" if key == "groups" else key for key in changed]  # as the plan spells it


def used_rigs(store: Store, plan: Plan) -> list[str]:
    """Return the plan's rigs that have held the units of a real run, or will before a new campaign's turn comes."""
    rigs = dict.fromkeys(group.rig for group in plan.groups)
    runs = [(rig, run) for rig in rigs for run in store.runs_ever_on(rig)]
    runs = [(rig, run) for rig, run in runs if run.started_at is not None or run.status in UNFINISHED]
    real = {campaign.id for campaign in store.campaigns({run.campaign for _, run in runs}) if not campaign.virtual}
    used = {rig for rig, run in runs if run.campaign in real}
    return [rig for rig in rigs if rig in used]


def _has_results(lab: Lab, name: str) -> bool:
    return any((lab.folder / lab.results / file_name(name)).glob("*"))


def submit(
    store: Store,
    lab: Lab,
    plan: Plan,
    *,
    who: str = "",
    start_at: float | None = None,
    confirm_mounting: bool | None = None,
    virtual: bool = False,
    seed: int | None = None,
    history: TakeOver | None = None,
) -> Campaign:
    """Check the plan against the lab, and queue it under the first free name of NAME, NAME-2, and so on.

    A name is not free if it has results, which another database may have left. Unless `confirm_mounting` is given, the
    campaign waits for its units if the plan says so, or if one of its rigs may still hold others. It always waits if
    an operator has one of them in hand. With a `history`, the units go on from the ages that it gives them.
    """
    from labctl.engine import check_plan

    check_plan(lab, plan)
    if confirm_mounting is None:
        confirm_mounting = plan.confirm_mounting or (not virtual and bool(used_rigs(store, plan)))
    rigs = {rig for group in plan.groups for rig in (group.rig, *neighbours(lab, group.rig))}
    if not virtual and store.hands().keys() & rigs:
        confirm_mounting = True  # otherwise it would start the moment that the operator lets go
    while True:
        # Names become folders, and Windows does not tell their case apart.
        taken = {campaign.name.casefold() for campaign in store.campaigns()}
        names = itertools.chain([plan.name], (f"{plan.name}-{n}" for n in itertools.count(2)))
        name = next(name for name in names if name.casefold() not in taken and not _has_results(lab, name))
        at = time.time()
        try:
            campaign = store.create_campaign(
                name,
                plan,
                at=at,
                atmosphere=lab.atmosphere.si,
                simulated=virtual or any(lab.is_simulated(group.rig) for group in plan.groups),
                virtual=virtual,
                seed=seed,
                start_at=start_at,
                confirm_mounting=confirm_mounting,
                who=who,
                past=partial(history.past, at) if history else None,
            )
        except InputError:
            if all(campaign.name != name for campaign in store.campaigns()):
                raise  # otherwise another process took the name just now
        else:
            note_earlier_tests(store, campaign, has_history=history is not None)
            return campaign


def _turn(run: Run, campaign: Campaign) -> tuple[bool, float, int]:
    return run.status != "active", max(campaign.created_at, campaign.start_at or 0.0), run.id


def queues(runs: Iterable[Run], campaigns: Mapping[int, Campaign]) -> dict[str, list[Run]]:
    """Return each real rig's unfinished runs: first the one that has begun, then the others as they fall due."""
    found: dict[str, list[Run]] = {}
    real = (run for run in runs if run.status in UNFINISHED and not campaigns[run.campaign].virtual)
    for run in sorted(real, key=lambda run: _turn(run, campaigns[run.campaign])):
        found.setdefault(run.rig, []).append(run)
    return found


def is_due(run: Run, campaign: Campaign, now: float) -> bool:
    return run.status == "active" or (campaign.start_at or 0.0) <= now


def held_back(
    lab: Lab,
    waiting: Mapping[str, list[Run]],
    campaigns: Mapping[int, Campaign],
    in_hand: Collection[str],
    now: float,
    started: Collection[int] = (),
) -> dict[int, str]:
    """Return the runs that are next on their rigs but must wait for a shared chamber, each with the reason.

    A run also waits behind an earlier one that is held back, if they clash. Otherwise that one might wait for ever.
    `waiting` is the result of `queues`, and `started` has the runs that may have begun since it was read.
    """
    heads = [(run, campaigns[run.campaign]) for rig, (run, *_) in waiting.items() if chamber_of(lab, rig)]
    heads.sort(key=lambda head: (head[0].status != "active" and head[0].id not in started, _turn(*head)))
    ahead: list[tuple[Run, Demand]] = []
    reasons: dict[int, str] = {}
    for run, campaign in heads:
        demand = demand_of(lab, campaign.plan, campaign.plan.group(run.group), run.rig)
        if demand is None or not is_due(run, campaign, now):
            continue
        if run.status != "active" and run.id not in started:
            if clash := next((each for each in ahead if not each[1].fits(demand)), None):
                other, theirs = clash
                name = f"{campaigns[other.campaign].name}/{other.group} on {other.rig}"
                verb = "is ahead of it, and needs" if other.id in reasons else "has"
                reasons[run.id] = f"it needs {demand}, but {name} {verb} {theirs}"
            elif rig := next((each for each in neighbours(lab, run.rig) if each in in_hand), None):
                reasons[run.id] = f"{rig}, which stands in {demand.chamber} too, is in an operator's hand"
        ahead.append((run, demand))
    return reasons


def read_queues(store: Store) -> tuple[dict[str, list[Run]], dict[int, Campaign]]:
    """Return the present queues by rig, and their campaigns by id."""
    runs = store.runs(unfinished=True)
    campaigns = {campaign.id: campaign for campaign in store.campaigns({run.campaign for run in runs})}
    return queues(runs, campaigns), campaigns

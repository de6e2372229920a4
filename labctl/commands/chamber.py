"""What a command to one rig means for the others that stand in its chamber."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.analysis.chamber_time import seconds_kept_on
from labctl.commands.target import Target
from labctl.plan.chambers import chamber_of, neighbours
from labctl.quantities import show_duration
from labctl.records import Live
from labctl.text import listed

_WORTH_ASKING_S = 600.0


def _others(target: Target) -> Iterator[tuple[str, bool, Live]]:
    """Yield each other rig in the chamber that has a run, whether that is of this plan, and its live view."""
    store, own = target.store, target.campaign
    for rig in neighbours(store.lab, target.run.rig):
        for run in store.runs(rig=rig, unfinished=True):
            is_real = run.campaign == own.id or not (own.virtual or store.campaign(run.campaign).virtual)
            if run.status == "active" and is_real and (live := store.live(run.id)):
                yield rig, run.campaign == own.id, live


def _is_running(live: Live) -> bool:
    return live.activity in ("cycling", "dwelling", "inspecting")


def when_it_starts(target: Target, kind: str) -> str:
    """Return when a command of this kind starts the rig, as the end of a sentence. A plan's groups start together."""
    others = list(_others(target)) if kind == "mounted" else []
    if any(_is_running(live) for *_, live in others):
        return "at once"
    if awaited := [rig for rig, is_own, live in others if is_own and "mounted" in live.needs]:
        return f"as soon as the units of {listed(awaited)} are mounted too"
    ready = [rig for rig, is_own, live in others if is_own and live.activity == "waiting" and not live.needs]
    return f"at once, and so {'does' if len(ready) == 1 else 'do'} {listed(ready)}" if ready else "at once"


def open_neighbours(target: Target, kind: str) -> str:
    """Return a sentence, with a space before it, on the stopped rigs whose chamber this command switches on."""
    others = list(_others(target))
    stopped = [
        rig
        for rig, is_own, live in others
        if {"resume", "acknowledge", "values"} & {*live.needs}
        or ("mounted" in live.needs and not (is_own and kind == "mounted"))
    ]
    if not stopped or any(_is_running(live) for *_, live in others):
        return ""
    chamber = chamber_of(target.store.lab, target.run.rig)
    return f" It shares {chamber} with {listed(stopped)}, which may be open: check there too, and close the door."


def stays_on(target: Target) -> str:
    """Return a sentence, with a space before it, on the rigs that may keep the chamber on when this one stops."""
    if not (rigs := [rig for rig, *_ in _others(target)]):
        return ""
    ageing = "" if target.cycles else ", and until then these units may go on ageing"
    return f" The chamber is shared: it stops only when the runs on {listed(rigs)} are stopped too{ageing}."


def heat_since_the_end(target: Target) -> str:
    """Say for how long others have kept the chamber on around the units of a run that has ended, if they have."""
    seconds = seconds_kept_on(target.store, target.run, target.run.finished_at) if target.run.finished_at else 0.0
    if seconds < _WORTH_ASKING_S:
        return ""
    return (
        f"Since this run ended, other rigs have kept its chamber on for up to {show_duration(seconds)}. That time is "
        "not counted: if the units stayed inside, they may be older than their record says."
    )

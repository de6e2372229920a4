"""The names by which an operator finds runs and units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from labctl.errors import InputError
from labctl.plan.load import suggestion
from labctl.records import UNFINISHED
from labctl.service.queue import queues
from labctl.store import Campaign, Run, Store, StoredUnit

_MAX_NAMED = 12


def _runs_by_rig(runs: Sequence[Run], campaigns: Mapping[int, Campaign]) -> dict[str, Run]:
    """Return each rig's run: the one whose turn it is, else a simulation in progress, else the last to have begun."""
    begun = [run for run in runs if run.started_at is not None]
    begun.sort(key=lambda run: (run.status == "active", run.id))
    return {run.rig: run for run in begun} | {rig: queue[0] for rig, queue in queues(runs, campaigns).items()}


def _hint(text: str, known: Sequence[str]) -> str:
    """Return the closest of all known names, or else list the first few."""
    hint = suggestion(text, known)
    return hint if hint.startswith("did") else suggestion(text, known[:_MAX_NAMED])


def find_runs(store: Store, text: str) -> list[Run]:
    """Return the runs that a text names. It is tried as a rig, as CAMPAIGN/GROUP, as a campaign and as a run's id."""
    runs, campaigns = store.runs(), {campaign.id: campaign for campaign in store.campaigns()}
    by_rig = _runs_by_rig(runs, campaigns)
    if text in by_rig:
        return [by_rig[text]]
    found = (
        [run for run in runs if text == f"{campaigns[run.campaign].name}/{run.group}"]
        or [run for run in runs if text == campaigns[run.campaign].name]
        or [run for run in runs if text == str(run.id)]
    )
    if not found:
        latest = [(campaigns[run.campaign].name, run.group) for run in reversed(runs)]
        known = dict.fromkeys([*by_rig, *(name for name, _ in latest), *map("/".join, latest)])
        raise InputError(f'"{text}" names no campaign, group or rig with a run; {_hint(text, list(known))}')
    return found


def find_unit(store: Store, text: str) -> StoredUnit:
    """Return the unit that a text names, as CAMPAIGN/UNIT, by its own name, or as RIG/STATION.

    Of several units with one name, the one in an unfinished run is meant.
    """
    runs, campaigns = {run.id: run for run in store.runs()}, {each.id: each for each in store.campaigns()}
    units = store.units(*runs)

    def full_name(unit: StoredUnit) -> str:
        return f"{campaigns[runs[unit.run].campaign].name}/{unit.name}"

    found = [unit for unit in units if text == full_name(unit)] or [unit for unit in units if text == unit.name]
    if not found:
        rig, _, station = text.rpartition("/")
        run = _runs_by_rig(list(runs.values()), campaigns).get(rig)
        found = [unit for unit in units if run and unit.run == run.id and str(unit.station) == station]
    found = [unit for unit in found if runs[unit.run].status in UNFINISHED] or found
    if len(found) > 1 and len({unit.run for unit in found}) == 1:  # one took the other's station
        outcomes = store.outcomes(found[0].run)
        found = [unit for unit in found if outcomes[unit.id].state == "running"] or found
    if not found:
        known = list(dict.fromkeys(unit.name for unit in reversed(units)))
        raise InputError(f'"{text}" is no unit\'s name, and no RIG/STATION; {_hint(text, known)}')
    if len(found) > 1:
        names = ", ".join(map(full_name, found[:_MAX_NAMED]))
        raise InputError(f'"{text}" could be any of: {names}. Give one of these')
    return found[0]

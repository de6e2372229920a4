"""A campaign on the virtual clock: the real engine, drivers and sockets, with time jumping to the next thing due.

One thread steps all rigs in turn, so the same seed gives the same lives.
"""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Self

from labctl.engine import Instruments, Pace, RigRunner, VirtualClock, check_plan
from labctl.errors import InputError, LabctlError
from labctl.plan import Group, Lab, Plan
from labctl.plan.sharing import demand_of
from labctl.records import UNFINISHED
from labctl.runtime.files import atomic_write
from labctl.simulation.operator import adjust_by_hand
from labctl.simulation.rigs import errors_at, fit_for
from labctl.simulation.scripts import SimulatedScript
from labctl.simulation.simulated_lab import SimulatedLab
from labctl.simulation.units import label_units, mount_units
from labctl.store import Campaign, Claim, RigOwned, Run, Store
from labctl_simulators import RigTruth

_POLLS_PER_CAMPAIGN = 300  # over the longest that the campaign can last
_BUSY_POLL_S = 60.0
_MAX_POLL_S = 5 * 86_400.0
_STUCK_AFTER_S = 3 * 86_400.0
_TO_TURN_A_DIAL_S = 1.0
_WORK_BY_HAND = {"mounted", "values", "adjusted"}
_OPERATOR = "simulator"  # stands in for the operator in the audit trail


def _cycle_rate(group: Group) -> float:
    if group.cycle:
        return 1 / group.cycle.seconds
    return group.cycling.rate.si if group.cycling else 1.0


def virtual_pace(lab: Lab, plan: Plan) -> Pace:
    """Return poll intervals that are long enough for the plan to be simulated in a few hundred polls."""
    seconds = check_plan(lab, plan, resuming=True).seconds
    if seconds is None:  # it ends by failures alone, so each group has an inspection interval
        seconds = 60 * min(
            every.si / (_cycle_rate(group) if every.kind == "cycles" else 1.0)
            for group in plan.groups
            if (every := group.inspection.every)
        )
    poll = min(max(lab.poll.si, seconds / _POLLS_PER_CAMPAIGN), _MAX_POLL_S)
    busy = max(lab.poll.si, _BUSY_POLL_S)
    return Pace(poll, busy, 3 * max(poll, busy) + lab.heartbeat.si)


@dataclass
class _ActiveRun:
    run: Run
    runner: RigRunner
    claim: ExitStack
    due: float
    moved_at: float
    stored: Claim
    labelled: set[int] = field(default_factory=set)
    progress: object = None
    saved_while: str | None = None


class VirtualCampaign:
    """Runs the campaign's unfinished runs on simulators that `clock` drives. Its exit makes the rigs safe."""

    def __init__(
        self, sim: SimulatedLab, store: Store, campaign: Campaign, clock: VirtualClock, pace: Pace | None = None
    ) -> None:
        self._sim, self._store, self._clock, self._campaign = sim, store, clock, campaign
        self._lab = _with_long_trains(sim.lab)
        self._pace = pace or virtual_pace(self._lab, _plan_in_force(store, campaign))
        self._instruments = Instruments(self._lab, clock, scripts=partial(SimulatedScript, sim, clock))
        runs = store.runs(campaign.id)
        self._used = {run.rig for run in runs if run.status != "queued"}
        self._used |= {campaign.plan.group(run.group).rig for run in runs if run.started_at is not None}
        self.active: dict[str, _ActiveRun] = {}
        self._read_queue()

    def _read_queue(self) -> None:
        """Read which runs wait. That changes when one is moved, extended or aborted."""
        self._revision = self._store.command_revision()
        running = {active.run.id for active in self.active.values()}
        waiting = (run for run in self._store.runs(self._campaign.id, unfinished=True) if run.id not in running)
        self._queue = sorted(waiting, key=lambda run: run.status != "active")

    @property
    def lacks_rig(self) -> bool:
        """Whether a run has been moved to a rig that these simulators do not have."""
        return any(run.rig not in self._sim.rigs for run in self._queue)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with ExitStack() as stack:
            stack.callback(self._instruments.close)
            for active in self.active.values():
                stack.enter_context(active.claim)
                stack.callback(active.runner.shut_down, "the simulation was stopped")

    def _fits_its_chamber(self, run: Run) -> bool:
        """Return whether the runs that are under way leave it the climate that it needs. A move can end that."""
        plan, runs = self._campaign.plan, (run, *(active.run for active in self.active.values()))
        own, *others = (demand_of(self._lab, plan, plan.group(each.group), each.rig) for each in runs)
        return own is None or all(own.fits(other) for other in others if other)

    def _start_waiting_runs(self) -> None:
        if self._store.command_revision() != self._revision:
            self._read_queue()
        for run in [run for run in self._queue if run.rig in self._sim.rigs]:
            if run.rig not in self.active and self._fits_its_chamber(run):
                self._queue.remove(run)
                if run.status == "queued" and run.rig in self._used:
                    self._sim.mount(run.rig)
                self._used.add(run.rig)
                try:
                    self.active[run.rig] = self._start(run)
                except RigOwned:
                    if self._store.run(run.id).rig == run.rig:
                        raise
                    self._read_queue()  # its move was still in the spool
                    self._start_waiting_runs()
                    return

    def _start(self, run: Run) -> _ActiveRun:
        with ExitStack() as stack:
            claim = stack.enter_context(self._store.claim(run.id))
            runner = RigRunner(self._lab, self._store, claim, run.id, self._instruments, self._clock, self._pace)
            if _remounting(claim) == "taken over":  # it may start with no call for its units
                mount_units(self._sim, self._store, self._campaign, run)
            now = self._clock.monotonic()
            return _ActiveRun(run, runner, stack.pop_all(), now, now, claim)

    def jump(self, at_most: float = float("inf")) -> _ActiveRun | None:
        """Move the clock to the next poll, and return whose it is. None if it is further off, or all have ended."""
        self._start_waiting_runs()
        if not self.active:
            return None
        first = min(self.active.values(), key=lambda active: active.due)
        wait = first.due - self._clock.monotonic()
        self._clock.sleep(min(wait, at_most))
        self._sim.tick()
        return first if wait <= at_most else None

    def poll(self, active: _ActiveRun) -> None:
        wait = active.runner.step()
        if wait is None:
            del self.active[active.run.rig]
            active.claim.close()
            self._read_queue()
        else:
            active.due = self._clock.monotonic() + wait
            self._handle_units(active)
            self._act_as_operator(active)

    def step(self) -> bool:
        """Make the next poll. Return False once every run has ended."""
        if active := self.jump():
            self.poll(active)
        return active is not None

    @property
    def finished(self) -> bool:
        return not self.active and not self._queue

    def _handle_units(self, active: _ActiveRun) -> None:
        """Label the units that are on test, and fetch those that are to be mounted again."""
        live = active.runner.live
        if live is None or self._campaign.halt:
            return
        if "mounted" in live.needs and _remounting(active.stored):
            mount_units(self._sim, self._store, self._campaign, active.run)
        elif live.unit_ages.keys() - active.labelled and not _remounting(active.stored):
            active.labelled |= live.unit_ages.keys()
            label_units(self._sim, self._store, active.run, active.labelled)

    def _act_as_operator(self, active: _ActiveRun) -> None:
        """Mount fresh units, set stresses and measure by hand, when the run calls for it."""
        live, run, now = active.runner.live, active.run, self._clock.utc()
        if live and live.halt and live.halt.in_repair and live.activity == "paused":
            if not self._store.pending_commands(run.id):
                self._store.add_command("resume", _OPERATOR, "simulated units are not repaired", now, run=run.id)
            return
        if live is None or live.call_at or not _WORK_BY_HAND & set(live.needs) or self._store.pending_commands(run.id):
            return
        if live.requests:
            for arguments in adjust_by_hand(self._sim, run.rig, live):
                self._store.add_command("adjusted", _OPERATOR, "", now, run=run.id, arguments=arguments)
            active.due = self._clock.monotonic() + _TO_TURN_A_DIAL_S
            return
        if "mounted" in live.needs:
            if live.inspections and self._campaign.halt:
                self._sim.mount(run.rig)
            self._store.add_command("mounted", _OPERATOR, "", now, run=run.id)
            return
        truth, stations = self._sim.rigs[run.rig], {unit.id: unit.station for unit in self._store.units(run.id)}
        of = {name: entry.of for name, entry in self._store.campaign(run.campaign).plan.measurements.items()}
        with errors_at(f"lab.toml: rigs.{run.rig}"):
            values = [
                {"unit": unit, "characteristic": name, "value": truth.reading(stations[unit], of.get(name) or name)}
                for unit, name in live.wanted
            ]
        self._store.add_command("values", _OPERATOR, "", now, run=run.id, arguments={"values": values})

    def vouch_for_readings(self, active: _ActiveRun) -> None:
        """Stand in for the operator when sound units fail together. Only for a simulation with no fault injected."""
        live, run = active.runner.live, active.run.id
        for key in live.answers if live else ():
            if key.startswith("meter:") and not self._store.pending_commands(run):
                why, arguments = "the simulated rig is sound", {"key": key, "answer": "accept"}
                self._store.add_command("acknowledge", _OPERATOR, why, self._clock.utc(), run=run, arguments=arguments)

    def refuse_if_stuck(self, active: _ActiveRun) -> None:
        """Raise LabctlError if the run has long stood still. Nobody comes to mend a simulated rig."""
        live, now = active.runner.live, self._clock.monotonic()
        if live is None:
            return
        progress = (live.age, live.inspections, live.step)
        if progress != active.progress or live.activity == "paused" or live.call_at:
            active.progress, active.moved_at = progress, now
        elif now - active.moved_at > _STUCK_AFTER_S + self._pace.poll:
            raise LabctlError(f"the simulated {active.run.rig} cannot go on ({live.activity}: {live.detail})")


def _remounting(claim: Claim) -> str:
    """Return why the run's units are to be mounted with their ages, or "" if they are not."""
    return str((claim.state or {}).get("remounting", {}).get("reason", ""))


def _plan_in_force(store: Store, campaign: Campaign) -> Plan:
    return campaign.plan if campaign.halt else store.placed_plan(campaign)


def _with_long_trains(lab: Lab) -> Lab:
    """Return the lab with long pulse trains. A cycler that often needs the PC would undo the jumps in time."""
    instruments = {
        name: entry.model_copy(update={"options": entry.options | {"train": "30 d"}})
        if entry.driver == "labjack-t7"
        else entry
        for name, entry in lab.instruments.items()
    }
    return lab.model_copy(update={"instruments": instruments})


def _save(path: Path, sim: SimulatedLab, clock: VirtualClock) -> None:
    with atomic_write(path) as scratch:
        scratch.write_text(json.dumps({"elapsed": clock.elapsed, "simulators": sim.snapshot()}), encoding="utf-8")


def run_virtual(
    lab: Lab,
    store: Store,
    campaign: Campaign,
    *,
    should_stop: Callable[[], bool] | None = None,
    pace: float | None = None,
) -> dict[str, RigTruth]:
    """Run or resume a virtual campaign, and return the truth about its rigs.

    `pace` is virtual seconds per real second; without it, time jumps as fast as the rigs can be polled. The worn
    units are kept in a file beside the lab until the campaign ends, so that it can be resumed.
    """
    while True:
        truth, lacks_rig = _run_on_present_rigs(lab, store, campaign, should_stop, pace)
        if not lacks_rig:
            return truth


def _saved_simulators(path: Path, store: Store, campaign: Campaign) -> dict[str, Any] | None:
    """Return the saved simulators. Those of a campaign that had ended are gone, and are made again from the record."""
    runs = store.runs(campaign.id)
    if path.exists() and any(run.started_at is not None for run in runs):
        return dict(json.loads(path.read_text(encoding="utf-8")))
    if any(run.status == "active" and store.inspections(run.id) for run in runs):
        raise LabctlError(f"{path} is missing, and with it the simulated units of {campaign.name}. Abort the campaign")
    return None


def _run_on_present_rigs(
    lab: Lab, store: Store, campaign: Campaign, should_stop: Callable[[], bool] | None, pace: float | None
) -> tuple[dict[str, RigTruth], bool]:
    """Run until the end, a stop, or a move to a further rig. Return the truth, and whether it was such a move."""
    path, runs = lab.folder / f".simulation-{campaign.id}.json", store.runs(campaign.id)
    saved = _saved_simulators(path, store, campaign)
    if gone := [run.rig for run in runs if run.status in UNFINISHED and run.rig not in lab.rigs]:
        raise InputError(f'lab.toml no longer has the rig "{gone[0]}", on which {campaign.name} runs')
    has_moved = bool(store.audit(campaign=campaign.id, kind="move"))
    groups = {group.rig: group for group in campaign.plan.groups}
    for run in runs:  # a rig that a run has left may still hold its units
        left = [event.data["from"] for event in store.events(run.id, kinds=["moved"])]
        groups |= {rig: campaign.plan.group(run.group) for rig in (*left, run.rig) if rig not in groups}
    rigs = {name: fit_for(lab.rigs[name], group) for name, group in groups.items() if name in lab.rigs}
    used = {name: lab.instruments[name] for rig in rigs.values() for name in rig.instruments}
    lab = lab.model_copy(update={"rigs": rigs, "instruments": used})
    reached = max([campaign.created_at, *(live.at for live, _ in store.lives(*(run.id for run in runs)).values())])
    clock = VirtualClock(campaign.created_at, saved["elapsed"] if saved else reached - campaign.created_at)
    with SimulatedLab(lab, monotonic=clock.monotonic, seed=1 if campaign.seed is None else campaign.seed) as sim:
        if saved:
            sim.restore(_for_these_rigs(saved["simulators"], sim) if has_moved else saved["simulators"])
        try:
            with VirtualCampaign(sim, store, campaign, clock) as virtual:
                _play(virtual, lambda: _save(path, sim, clock), clock, should_stop, pace)
        finally:
            _save(path, sim, clock)
        if virtual.finished:
            path.unlink()
    return sim.rigs, virtual.lacks_rig


def _for_these_rigs(saved: dict[str, Any], sim: SimulatedLab) -> dict[str, Any]:
    """Return a snapshot with the rigs and instruments that are simulated now. Those that it lacks are as new."""
    new = sim.snapshot()
    return saved | {part: {k: saved[part].get(k, v) for k, v in new[part].items()} for part in ("rigs", "instruments")}


def _play(
    virtual: VirtualCampaign,
    save: Callable[[], None],
    clock: VirtualClock,
    should_stop: Callable[[], bool] | None,
    pace: float | None,
) -> None:
    while not (virtual.finished or virtual.lacks_rig or (should_stop and should_stop())):
        before = clock.elapsed
        active = virtual.jump(pace / 10 if pace else float("inf"))
        if pace:
            time.sleep((clock.elapsed - before) / pace)
        if active is None:
            continue
        live = active.runner.live
        # Saved before the engine counts, so that after a kill the units are never younger than their record.
        activity = live.activity if live else ""
        if live and activity == "cycling" and live.detail:  # a cycle of the profile counts only as a dwell ends
            activity = "dwelling" if live.detail == "dwelling" else "ramping"
        if activity in ("cycling", "dwelling") or activity != active.saved_while:
            active.saved_while = activity
            save()
        virtual.poll(active)
        virtual.vouch_for_readings(active)
        virtual.refuse_if_stuck(active)

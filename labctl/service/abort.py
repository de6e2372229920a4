"""The abort of a run whose rig no process owns."""

from __future__ import annotations

import threading
import time
from contextlib import nullcontext

from labctl.criteria import derive_outcome
from labctl.engine import Clock, Instruments, RigRunner
from labctl.engine.remounting import LEFT_UNSAFE
from labctl.errors import InputError
from labctl.plan import Lab
from labctl.plan.chambers import chamber_of
from labctl.records import UNFINISHED, AlarmChange, Answer, Command, Event, Fact, Mark, StatusChange
from labctl.service.corrections import last_age
from labctl.service.ownership import InUseElsewhere, Ownership, end_reservations
from labctl.store import RigOwned, Run, Store

SAFE_TIMEOUT_S = 15.0  # how long an operator waits for the instruments to confirm the safe state
_ONE_IN_A_CHAMBER = threading.Lock()  # so that no abort takes another for the owner of its chamber


def abort_with_rig(lab: Lab, store: Store, run: Run, command: Command) -> list[str]:
    """Take the rig, so that the engine carries out the pending abort. Return the instruments NOT confirmed safe."""
    clock = Clock()
    instruments = Instruments(lab, clock)
    in_turn = _ONE_IN_A_CHAMBER if chamber_of(lab, run.rig) else nullcontext()
    try:
        with in_turn, store.claim(run.id) as claim, Ownership(lab, store, run.rig) as ownership:
            if store.run(run.id).status not in UNFINISHED:
                return []
            try:
                ownership.take(with_chamber=False)
                ownership.check_vacant(run)
            except InUseElsewhere as error:
                raise InputError(str(error)) from None
            except RigOwned:
                pass  # The run's own thread has the rig, but cannot drive it while we hold the claim.
            if not ownership.take_chamber() and (chamber := instruments.chamber(run.rig)):
                chamber.leave_to("the rigs of another labctl process")
            deadline = time.monotonic() + SAFE_TIMEOUT_S
            runner = RigRunner(lab, store, claim, run.id, instruments, clock)
            try:
                # Anything but finishing means that the abort was not seen, and the test must not go on from here.
                while runner.step() is not None and runner.live and runner.live.activity == "finishing":
                    if claim.outage:
                        break
                    time.sleep(0.2)
                    if time.monotonic() > deadline and not store.pending_commands(run.id):
                        # No process stays to keep trying, so give up, as an operator's second abort would.
                        store.add_command("abort", command.who, command.why, time.time(), run=run.id)
            finally:
                unsafe = runner.shut_down("the abort was cut short")
            if store.run(run.id).status not in UNFINISHED:
                end_reservations(store, run)
            return unsafe
    finally:
        instruments.close()


def abort_on_record(store: Store, run: Run, command: Command) -> None:
    """End the run without touching its rig. Its units count as survivors up to their last inspection."""
    rule, now = store.campaign(run.campaign).plan.rule, time.time()
    reason = f"aborted by {command.who}: {command.why}"
    with store.claim(run.id, with_rig=run.status != "queued") as claim:
        if store.run(run.id).status not in UNFINISHED:
            return
        facts: list[Fact] = [
            Answer(each.id, now, each.kind == "abort", "The run was aborted on record. The rig was not touched.")
            for each in store.pending_commands(run.id)
        ]
        for unit, outcome in store.outcomes(run.id).items():
            readings, marks = store.readings(unit=unit), store.marks(unit=unit)
            if outcome.state == "running" and readings:
                mark = Mark(unit, now, "survived", last_age(readings, marks))
                facts += [mark, derive_outcome(unit, readings, [*marks, mark], rule)]
        alarms = (alarm for alarm in store.alarms(run.id, open_only=True) if not alarm.key.startswith(LEFT_UNSAFE))
        facts += [AlarmChange(now, alarm.key, False) for alarm in alarms]
        facts += [StatusChange(now, "aborted", reason), Event(now, "aborted", f"The run has ended: {reason}.")]
        claim.commit(claim.state or {}, facts)
        end_reservations(store, run)

"""Making rigs safe from outside their runs: for `labctl safe`, a start that fails, and a run that nobody polls."""

from __future__ import annotations

import secrets
import time
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field

from labctl.engine import Clock, Instruments, safe_state
from labctl.engine.salvage import Outputs
from labctl.plan import Lab
from labctl.plan.chambers import rigs_in
from labctl.service.ownership import InstrumentLock, instrument_locks

ANSWER_TIMEOUT_S = 15.0  # for an owner to see a request; the time for its read-back is added
_LOCK_TIMEOUT_S = 0.3  # a process that only tests a lock releases it sooner
_MAX_THREADS = 64


@dataclass
class Verdict:
    """The result of making one rig safe."""

    doubts: dict[str, str] = field(default_factory=dict)  # by instrument, why it is not confirmed
    owner: str = ""  # the live process that has some of the instruments
    held: bool = False  # the owner has stopped its run, which now waits for `resume`
    chamber: str = ""  # a shared one that stays on, because its owner runs other rigs in it
    users: list[str] = field(default_factory=list)  # those rigs, if the owner has named them
    answered: list[str] = field(default_factory=list)  # the instruments for which the owner has answered

    def describe(self) -> str:
        return "; ".join(f"{name}: {cause}" for name, cause in self.doubts.items())


def make_rigs_safe(lab: Lab, rigs: Mapping[str, Outputs], *, ask_owners: bool = False) -> dict[str, Verdict]:
    """Make the rigs safe side by side.

    An instrument that a live process owns would be switched on again at its next poll. With `ask_owners`, that process
    is asked to hold its run in the safe state. Without, the instrument is left to it, and counts as a doubt. A shared
    chamber goes to standby, unless a live process of this lab runs rigs in it that are not among `rigs`.
    """
    shared = {name for outputs in rigs.values() for name in outputs.names if lab.instruments[name].shared}
    with ExitStack() as stack:
        in_use, deadline = {}, time.monotonic() + _LOCK_TIMEOUT_S
        for lock in instrument_locks(lab, shared):
            stack.callback(lock.release)
            if not _take(lab, lock, deadline):
                in_use[lock.name] = lock
        with ThreadPoolExecutor(_MAX_THREADS) as pool:
            futures = {name: pool.submit(_make_rig_safe, lab, name, rigs[name], in_use, ask_owners) for name in rigs}
    verdicts = {name: future.result() for name, future in futures.items()}
    for lock in in_use.values():
        _judge_chamber(lab, lock, {name: verdicts[name] for name in rigs if lock.name in rigs[name].names})
    return verdicts


def _judge_chamber(lab: Lab, lock: InstrumentLock, verdicts: Mapping[str, Verdict]) -> None:
    """Say of the rigs in a chamber that a live process owns whether it stays on, and whether that is in order."""
    answered = [verdict for verdict in verdicts.values() if lock.name in verdict.answered]
    users = sorted({rig for verdict in answered for rig in verdict.users} - verdicts.keys())
    doubt = next((verdict.doubts[lock.name] for verdict in verdicts.values() if lock.name in verdict.doubts), "")
    is_for_others = lock.read("holder").get("folder") == str(lab.folder) and {*rigs_in(lab, lock.name)} - {*verdicts}
    if not (answered or doubt or is_for_others):
        doubt = f"it is left to {lock.holder()}"
    for verdict in verdicts.values():
        verdict.users = users
        if doubt:
            verdict.doubts[lock.name] = doubt
        elif users or not answered:
            verdict.chamber = lock.name


def _take(lab: Lab, lock: InstrumentLock, deadline: float) -> bool:
    while not lock.take({"folder": str(lab.folder)}):
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.02)
    return True


def _make_rig_safe(lab: Lab, rig: str, outputs: Outputs, in_use: Collection[str], ask_owners: bool) -> Verdict:
    verdict, clock = Verdict(dict(outputs.doubts)), Clock()
    instruments = Instruments(lab, clock)
    with ExitStack() as stack:
        owned, deadline = [], time.monotonic() + _LOCK_TIMEOUT_S
        for lock in instrument_locks(lab, outputs.names, rig):
            stack.callback(lock.release)
            if not _take(lab, lock, deadline):
                owned.append(lock)
                verdict.owner = lock.holder()
        stack.callback(instruments.close)
        free = [name for name in outputs.names if name not in {*in_use, *(lock.name for lock in owned)}]
        request = secrets.token_hex(8)
        if ask_owners:
            for lock in owned:
                lock.write("request", {"id": request})
        verdict.doubts |= safe_state.make_safe(lab, free, instruments, clock)
        if not ask_owners:
            verdict.doubts |= {lock.name: f"it is left to {lock.holder()}" for lock in owned}
            return verdict
        silent = _await_answers(owned, request, verdict)
        # An owner that does not answer is not watching the limits either.
        names = [name for name in outputs.names if name in {lock.name for lock in silent}]
        doubts = safe_state.make_safe(lab, names, instruments, clock)
        for lock in silent:
            if lock.take({"folder": str(lab.folder)}):  # its owner has ended meanwhile
                verdict.owner = ""
            else:
                undone = f"it is safe now, but {lock.holder()} owns it, does not answer, and may switch it on again"
                doubts.setdefault(lock.name, undone)
        verdict.doubts |= doubts
    return verdict


def _await_answers(locks: list[InstrumentLock], request: str, verdict: Verdict) -> list[InstrumentLock]:
    """Add the owners' answers to the verdict, and return the instruments for which none came."""
    waiting, began = list(locks), time.monotonic()
    timeout = ANSWER_TIMEOUT_S
    while waiting and time.monotonic() - began < timeout:
        time.sleep(0.05)
        for lock in list(waiting):
            answer = lock.read("answer")
            if answer.get("id") != request:
                continue
            if "doubt" not in answer:  # the owner is at work
                timeout = ANSWER_TIMEOUT_S + 2 * safe_state.READ_BACK_TIMEOUT_S
                continue
            waiting.remove(lock)
            verdict.answered.append(lock.name)
            verdict.users = [str(rig) for rig in answer.get("users", ())]
            verdict.held = bool(answer.get("held", True))
            if answer["doubt"]:
                verdict.doubts[lock.name] = str(answer["doubt"])
    return waiting


def take_requests(locks: list[InstrumentLock]) -> dict[InstrumentLock, object]:
    """As the owner, tell `labctl safe` that its requests have been seen. Pass the result to `answer_requests`."""
    requests = {lock: lock.read("request").get("id") for lock in locks}
    for lock, request in requests.items():
        lock.remove("request")
        lock.write("answer", {"id": request})
    return requests


def answer_requests(
    requests: Mapping[InstrumentLock, object],
    doubts: Mapping[str, str],
    *,
    held: bool = True,
    users: Sequence[str] = (),
) -> None:
    """As the owner, tell `labctl safe` which instruments have confirmed the safe state, and whether a run is `held`.

    `users` are the other rigs for which a shared chamber stays on.
    """
    for lock, request in requests.items():
        lock.write("answer", {"id": request, "doubt": doubts.get(lock.name, ""), "held": held, "users": list(users)})

"""The service: gives each of this host's rigs its run, and keeps the analysis, notifier and calendar going."""

from __future__ import annotations

import atexit
import logging
import threading
import time
from contextlib import suppress
from typing import Self

from labctl.engine import Clock, Instruments
from labctl.plan import Lab
from labctl.service.auto_analysis import AutoAnalysis
from labctl.service.bench_desk import BenchDesk
from labctl.service.commands import answer_if_ended
from labctl.service.loop import Loop
from labctl.service.notifier import Notifier
from labctl.service.queue import held_back, is_due, is_here, read_queues
from labctl.service.rig_thread import RigThread
from labctl.service.supervisor import Supervisor
from labctl.service.timetable import Timetable
from labctl.service.watchdog import Watchdog
from labctl.store import Run, Store

_log = logging.getLogger(__name__)
CHECK_EVERY_S = 0.1  # for a new command or campaign
SCAN_EVERY_S = 2.0  # the queue is read this often even if there is none
STAGGER_S = 0.1  # how long one rig's first poll may keep the next rig from starting
SAFE_TIMEOUT_S = 120.0


class Service:
    """Runs this host's rigs. Use it in a `with` block, or call `start`, and `stop` in a `finally`.

    With `campaign`, it runs only that one, and the analysis is left to the caller's own AutoAnalysis.
    """

    def __init__(self, lab: Lab, store: Store, *, campaign: int | None = None) -> None:
        from labctl.service.calendar import Calendar

        self._lab, self._store, self._clock, self._only = lab, store, Clock(), campaign
        self._instruments = Instruments(lab, self._clock)
        self.bench = BenchDesk(lab, store, self._instruments, self._clock)
        self._auto_analysis = AutoAnalysis(lab, store)
        self._notifier = Notifier(lab, store)
        self._watchdog = Watchdog(store, self._notifier, is_service=campaign is None)
        self._calendar = Calendar(lab, store)
        self._dispatcher = Loop("queue", self._dispatch, CHECK_EVERY_S)
        self._timetable = Timetable(lab)
        self._load = Loop("load", self._note_load, CHECK_EVERY_S)
        self._rigs: dict[str, RigThread] = {}
        self._starting = threading.Lock()  # no thread starts once `stop` has begun
        self._stopping = False
        self._unsafe: dict[str, list[str]] | None = None
        self._seen_revision: int | None = None
        self._next_scan = 0.0
        self._supervisor = Supervisor(lab, store, self._notifier, lambda: list(self._rigs.values()), campaign)

    def start(self) -> None:
        """Resume this host's unfinished runs, and return at once."""
        atexit.register(self.stop)
        self._load.poke()
        self._dispatcher.poke()
        self._supervisor.start()
        self.bench.start()
        self._notifier.start()
        self._watchdog.start()
        if self._only is None:
            self._auto_analysis.poke()
        self._calendar.start()

    def stop(self, reason: str = "labctl was stopped") -> dict[str, list[str]]:
        """Make all rigs safe, side by side, and leave their runs resumable. Ctrl-C does not cut this short.

        Return the rigs that were NOT confirmed safe, each with the instruments in doubt.
        """
        deadline = time.monotonic() + SAFE_TIMEOUT_S
        while self._unsafe is None:
            with suppress(KeyboardInterrupt):
                self._unsafe = self._make_safe(reason, deadline)
        if self._dispatcher.stop():
            atexit.unregister(self.stop)
            for rig, instruments in self._unsafe.items():
                _log.critical("%s IS NOT CONFIRMED SAFE (%s). Go and check it.", rig, ", ".join(instruments))
            self._load.stop()
            self._calendar.stop()
            self._auto_analysis.stop()
            self._watchdog.stop()
            self._notifier.stop()
            if not any(thread.is_alive() for thread in self._rigs.values()):
                self._instruments.close()
        return self._unsafe

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def problems(self) -> list[str]:
        """Return what is wrong with the service itself. This does not wait for the database."""
        found = [self._watchdog.fault, self._dispatcher.fault]
        if self._stopping:
            found.append("the service has stopped")
        found += self._supervisor.problems
        for rig, thread in self._rigs.copy().items():
            fault = "its thread is stuck" if thread.is_stuck else thread.fault
            if fault and thread.is_alive():
                found.append(f"{rig}: {fault}")
        return [problem for problem in dict.fromkeys(found) if problem]

    def refused(self) -> dict[int, str]:
        """Return the runs whose rig another process holds, each with the reason."""
        return {thread.job.id: thread.refused for thread in self._rigs.copy().values() if thread.refused}

    def _make_safe(self, reason: str, deadline: float) -> dict[str, list[str]]:
        with self._starting:
            self._stopping = True
        for thread in self._rigs.values():
            thread.stop(reason)
        self.bench.ask_to_stop(reason)
        unpolled = self._supervisor.stop() | self.bench.wait_until_stopped(deadline)
        # Not join(): on some Pythons, one that Ctrl-C has interrupted takes the thread for finished.
        while any(thread.is_alive() for thread in self._rigs.values()) and time.monotonic() < deadline:
            time.sleep(0.02)
        doubts = {rig: ["its thread is stuck"] if t.is_alive() else t.unsafe for rig, t in self._rigs.items()}
        return unpolled | {rig: instruments for rig, instruments in doubts.items() if instruments}

    def _note_load(self) -> None:
        self._timetable.note_load(time.monotonic(), time.process_time())

    def _rescan(self) -> None:
        self._next_scan = 0.0

    def _dispatch(self) -> None:
        """Start a thread for each rig whose run is due, and wake the threads that have a command waiting."""
        revision = self._store.command_revision()
        if self._stopping or (revision == self._seen_revision and time.monotonic() < self._next_scan):
            return
        self._seen_revision, self._next_scan = None, time.monotonic() + SCAN_EVERY_S
        queues, campaigns = read_queues(self._store)
        unfinished = [run for queue in queues.values() for run in queue]
        self._supervisor.set_runs(unfinished)
        # Read after the runs: a hand is marked before it looks for runs, so one of the two sees the other.
        hands = self._store.hands() if queues else {}
        started, now = {thread.job.id for thread in self._rigs.values() if thread.is_alive()}, self._clock.utc()
        held = held_back(self._lab, queues, campaigns, hands, now, started)
        heads = [run for rig, (run, *_) in queues.items() if is_here(self._lab, rig) and run.id not in held]
        heads = [run for run in heads if self._only in (None, run.campaign)]
        for run in heads:
            if run.status == "active" and run.rig not in self._rigs:
                self._instruments.expect(run.rig)
        for run in heads:
            campaign = campaigns[run.campaign]
            if not is_due(run, campaign, now):
                self._calendar.call_at(campaign.start_at or 0.0, self._rescan)
            elif run.status == "active" or run.rig not in hands or self.bench.clear_for_run(hands[run.rig]):
                self._start_rig_thread(run)
        threads = {thread.job.id: thread for thread in self._rigs.values() if thread.is_alive()}
        waiting = {run.id for run in unfinished}
        for id, thread in threads.items():
            if id not in waiting and thread.fault:  # it would keep the rig until its next try
                thread.stop("the run has ended")
        for command in self._store.pending_commands():
            if command.run in threads:
                threads[command.run].wake()
            elif command.run not in waiting:
                answer_if_ended(self._store, command)
        self._seen_revision = revision

    def _start_rig_thread(self, run: Run) -> None:
        with self._starting:
            before = self._rigs.get(run.rig)
            is_leaving = any(each.job.id == run.id and each.is_alive() for each in self._rigs.values())  # its old rig
            if not self._stopping and not is_leaving and not (before and before.is_alive()):
                thread = RigThread(
                    self._lab, self._store, run, self._instruments, self._clock, self._timetable, self._notifier
                )
                thread.start()
                self._rigs[run.rig] = thread
                # Connecting and the first commits take far longer than a poll, so rigs do not all start at once.
                thread.polled.wait(STAGGER_S)

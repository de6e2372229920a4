"""The thread that owns one rig: it steps the run, and leaves the rig safe however that ends."""

from __future__ import annotations

import logging
import threading
import time
from typing import TYPE_CHECKING

from labctl.errors import LabctlError
from labctl.plan import Lab
from labctl.records import UNFINISHED, AlarmChange
from labctl.service.loop import describe
from labctl.service.timetable import Timetable
from labctl.store import Claim, ClaimLost, RigOwned, Run, Store, StoreError

if TYPE_CHECKING:
    from labctl.engine import Clock, Instruments

_log = logging.getLogger(__name__)
FIRST_PAUSE, LONGEST_PAUSE = 2.0, 300.0  # seconds before a restart
HEALTHY_AFTER = 60.0
CRASHED, NOT_SAFE = "crashed", "not-safe"


class RigThread(threading.Thread):
    """Ends with the run, on `stop`, or when the rig turns out to be another process's."""

    def __init__(
        self, lab: Lab, store: Store, job: Run, instruments: Instruments, clock: Clock, timetable: Timetable
    ) -> None:
        super().__init__(name=f"rig {job.rig}", daemon=True)
        self.job = job
        self.fault = ""  # why it is not running now
        self.refused = ""  # why the rig could not be had
        self.unsafe: list[str] = []  # the instruments that did not confirm the last safe state
        self.busy_since: float | None = None  # while a poll lasts
        self.polled = threading.Event()
        self._lab, self._store, self._instruments, self._clock = lab, store, instruments, clock
        self._timetable = timetable
        self._wake = threading.Event()
        self._stop_reason = ""
        self._pause = FIRST_PAUSE

    def wake(self) -> None:
        self._wake.set()

    def stop(self, reason: str) -> None:
        """Returns at once, so that all rigs go safe side by side."""
        self._stop_reason = reason
        self._wake.set()

    def run(self) -> None:
        while not self._stop_reason and not self._attempt():
            until = time.monotonic() + self._pause
            self._pause = min(2 * self._pause, LONGEST_PAUSE)
            while not self._stop_reason and (left := until - time.monotonic()) > 0:
                self._wake.wait(left)
                self._wake.clear()

    def _attempt(self) -> bool:
        """False if it is worth another."""
        rig = self.job.rig
        try:
            with self._store.claim(self.job.id) as claim:
                # The claim forwards the spool, which may hold the run's end.
                if self._store.run(self.job.id).status in UNFINISHED:
                    self._drive(claim)
        except RigOwned as error:
            self.refused = str(error)
        except ClaimLost as error:
            self.refused = str(error)
            _log.error("%s: %s", rig, error)
        except StoreError as error:
            self.fault, self._pause = str(error), FIRST_PAUSE
            _log.warning("%s cannot start: %s", rig, error)
            return False
        except BaseException as error:  # a driver's SystemExit must not end the test either
            self.fault = describe(error)
            unforeseen = not isinstance(error, LabctlError)
            _log.error("%s: %s. It starts again in %g s.", rig, self.fault, self._pause, exc_info=unforeseen)
            self._alarm(CRASHED, f"labctl met an error and is restarting the run: {self.fault}")
            return False
        finally:
            self.polled.set()
            if self.unsafe:
                self._alarm(NOT_SAFE, f"NOT CONFIRMED SAFE: {', '.join(self.unsafe)}. Go and check the rig.")
        return True

    def _drive(self, claim: Claim) -> None:
        from labctl.engine import RigRunner

        runner = RigRunner(self._lab, self._store, claim, self.job.id, self._instruments, self._clock)
        healthy_at: float | None = time.monotonic() + HEALTHY_AFTER
        lost = False
        try:
            while not self._stop_reason:
                self._wake.clear()
                self.busy_since = began = time.monotonic()
                delay = runner.step()
                ended = time.monotonic()
                self.busy_since, self.fault = None, ""
                self.polled.set()
                if healthy_at is not None and (delay is None or ended >= healthy_at):
                    healthy_at, self._pause = None, FIRST_PAUSE
                    # Through the claim, which never keeps the rig waiting for the database.
                    cleared = [AlarmChange(self._clock.utc(), key, False) for key in (CRASHED, NOT_SAFE)]
                    claim.commit(claim.state or {}, cleared)
                if delay is None:
                    return
                if not self._stop_reason:
                    self._wake.wait(self._timetable.due(self.job.rig, began, ended + delay) - time.monotonic())
        except ClaimLost:
            lost = True
            raise
        finally:
            self.busy_since = None
            if not lost:
                self.unsafe = self._lab.rigs[self.job.rig].owned  # until shut_down says otherwise
                self.unsafe = runner.shut_down(self._stop_reason or "labctl met an error")

    def _alarm(self, key: str, message: str) -> None:
        try:
            self._store.change_alarm(AlarmChange(self._clock.utc(), key, True, message), self.job.id)
        except StoreError as error:
            _log.error("%s: %s (this alarm could not be stored: %s)", self.job.rig, message, error)

"""The thread that owns one rig: it steps the run, and leaves the rig safe however that ends."""

from __future__ import annotations

import logging
import threading
import time

from labctl.engine import Clock, Instruments, RigRunner, safe_state
from labctl.engine.outputs import safe_order
from labctl.engine.salvage import outputs_of
from labctl.errors import LabctlError
from labctl.plan import Lab
from labctl.records import UNFINISHED, AlarmChange
from labctl.service.loop import describe
from labctl.service.notifier import Notifier
from labctl.service.ownership import InUseElsewhere, Ownership
from labctl.service.safe_rigs import answer_requests, make_rigs_safe, take_requests
from labctl.service.timetable import Timetable
from labctl.store import Claim, ClaimLost, RigOwned, Run, Store, StoreError

_log = logging.getLogger(__name__)
FIRST_PAUSE_S, LONGEST_PAUSE_S = 2.0, 300.0  # before a restart
HEALTHY_AFTER_S = 60.0  # of polling, after which the alarms of a restart are cleared
STUCK_AFTER_S = 180.0  # in one poll
LONGEST_SLEEP_S = 2.0  # between checks for a request of `labctl safe`
CRASHED, NOT_SAFE, UNPOLLED = "crashed", "not-safe", "unpolled"  # keys of alarms
_HELD_MESSAGE = "`labctl safe` has stopped the run. The rig stays safe until an operator resumes it."


class RigThread(threading.Thread):
    """Drives one run. It ends with the run, on `stop`, or when the rig turns out to be another process's."""

    def __init__(
        self,
        lab: Lab,
        store: Store,
        job: Run,
        instruments: Instruments,
        clock: Clock,
        timetable: Timetable,
        notifier: Notifier,
    ) -> None:
        super().__init__(name=f"rig {job.rig}", daemon=True)
        self.job = job  # the run; `run` is the name of Thread's own method
        self.fault = ""  # why it is not running now
        self.refused = ""  # why it could not own the rig
        self.unsafe: list[str] = []  # the instruments that did not confirm the last safe state
        self.polled = threading.Event()
        self._lab, self._store, self._instruments, self._clock = lab, store, instruments, clock
        self._timetable, self._notifier = timetable, notifier
        self._busy_since: float | None = None  # while a poll lasts
        self._runner: RigRunner | None = None  # once it has made a poll
        self._may_be_on = job.status == "active"  # nothing has made the rig safe since it was last driven
        self._hold_wanted = False
        self._wake = threading.Event()
        self._stop_reason = ""
        self._pause = FIRST_PAUSE_S

    @property
    def is_stuck(self) -> bool:
        since = self._busy_since
        return since is not None and time.monotonic() - since > STUCK_AFTER_S

    @property
    def is_polling(self) -> bool:
        return self._runner is not None and not self.is_stuck

    def wake(self) -> None:
        self._wake.set()

    def stop(self, reason: str) -> None:
        """Ask the thread to make the rig safe and end. This returns at once, so that all rigs do so side by side."""
        self._stop_reason = reason
        self._wake.set()

    def run(self) -> None:
        with Ownership(self._lab, self._store, self.job.rig, self._instruments) as self._ownership:
            while not self._attempt():
                until = time.monotonic() + self._pause
                self._pause = min(2 * self._pause, LONGEST_PAUSE_S)
                while not self._stop_reason and time.monotonic() < until:
                    self._wake.clear()
                    self._sleep(until)
                if self._stop_reason:
                    return

    def _attempt(self) -> bool:
        """Take the rig and drive the run. Return True if the thread is to end, and False if it is to retry."""
        rig, claimed = self.job.rig, False
        try:
            if self.refused and self._store.run(self.job.id).status not in UNFINISHED:
                self.refused, self.unsafe = "", []
                return True
            self._ownership.take()
            with self._store.claim(self.job.id) as claim:
                claimed = True
                # The claim forwards the spool, which may hold the run's end.
                run = self._store.run(self.job.id)
                if run.status in UNFINISHED and run.rig == rig:
                    self._ownership.check_vacant(run)
                    self._ownership.reserve(run)
                    self.refused = ""
                    self._drive(claim)
        except InUseElsewhere as error:
            self._yield_instruments(str(error))
            return False
        except RigOwned as error:
            self.refused = str(error)
        except ClaimLost as error:
            self.refused = str(error)
            self._ownership.end_reservation()
            _log.error("%s: %s", rig, error)
        except StoreError as error:
            if self.fault != str(error):
                _log.warning("%s cannot start: %s", rig, error)
            self.fault, self._pause = str(error), FIRST_PAUSE_S
            if self._make_safe_after_failure(claimed):
                self._alarm(UNPOLLED, f"The run cannot be taken up, so its rig was sent to the safe state: {error}")
            return False
        except BaseException as error:  # a driver's SystemExit must not end the test either
            self.fault = describe(error)
            unforeseen = not isinstance(error, LabctlError)
            _log.error("%s: %s. It starts again in %g s.", rig, self.fault, self._pause, exc_info=unforeseen)
            self._make_safe_after_failure(claimed)
            self._alarm(CRASHED, f"labctl met an error, and keeps trying to restart the run: {self.fault}")
            return False
        finally:
            if chamber := self._instruments.chamber(rig):
                chamber.leave(rig)
            self.polled.set()
            if self.unsafe and not self.refused:
                self._alarm(NOT_SAFE, f"NOT CONFIRMED SAFE: {', '.join(self.unsafe)}. Go and check the rig.")
        return True

    def _drive(self, claim: Claim) -> None:
        """Poll until the run ends or the thread is stopped. Then make the rig safe, unless the claim is lost."""
        runner = RigRunner(self._lab, self._store, claim, self.job.id, self._instruments, self._clock)
        healthy_at: float | None = time.monotonic() + HEALTHY_AFTER_S
        lost, self._may_be_on = False, True
        try:
            if self._hold_wanted:
                runner.hold(_HELD_MESSAGE)
                self._hold_wanted = False
            while not self._stop_reason:
                self._wake.clear()
                self._busy_since = began = time.monotonic()
                delay = runner.step()
                ended = time.monotonic()
                self._busy_since, self._runner, self.fault = None, runner, ""
                self._pass_on_alarms(runner)
                self.polled.set()
                if healthy_at is not None and (delay is None or ended >= healthy_at):
                    healthy_at, self._pause = None, FIRST_PAUSE_S
                    # Through the claim, which never keeps the rig waiting for the database.
                    cleared = [AlarmChange(self._clock.utc(), key, False) for key in (CRASHED, NOT_SAFE)]
                    claim.commit(claim.state or {}, cleared)
                if delay is None:
                    self._ownership.end_reservation()
                    return
                self._sleep(self._timetable.due(self.job.rig, began, ended + delay))
        except ClaimLost:
            lost = True
            raise
        finally:
            self._busy_since = self._runner = None
            if not lost:
                self.unsafe = self._lab.rigs[self.job.rig].owned  # until shut_down says otherwise
                self.unsafe = runner.shut_down(self._stop_reason or "labctl met an error")
                self._may_be_on = False
            self._pass_on_alarms(runner)

    def _sleep(self, until: float) -> None:
        """Wait until then, or until woken. A request of `labctl safe` is carried out, and ends the wait."""
        while not (asked := self._ownership.with_safe_request()):
            self._ownership.renew()
            left = until - time.monotonic()
            is_woken = self._stop_reason or self._wake.wait(min(left, LONGEST_SLEEP_S))
            if is_woken or left <= LONGEST_SLEEP_S:
                return
        requests = take_requests(asked)
        self._hold_wanted = True
        doubts = self._make_safe()
        if self._runner:
            doubts = self._runner.doubts() | doubts
            self._runner.hold(_HELD_MESSAGE)
            self._hold_wanted = False
        chamber = self._instruments.chamber(self.job.rig)
        answer_requests(requests, doubts, users=chamber.users(but=self.job.rig) if chamber else ())

    def _make_safe(self) -> dict[str, str]:
        rig = self.job.rig
        return safe_state.make_safe(self._lab, safe_order(self._lab.rigs[rig]), self._instruments, self._clock, rig)

    def _make_safe_after_failure(self, claimed: bool) -> bool:
        """Make the rig safe if it is ours and may be on. Return whether it may have been on."""
        rig = self._lab.rigs[self.job.rig]
        # With no claim and no `host`, another computer may be driving the rig.
        ours = claimed or not self._store.is_shared or rig.host or self._ownership.is_reserved_for(self.job)
        may_be_on = self._may_be_on
        if not (ours and self._ownership.taken and (may_be_on or self.unsafe)):
            return False
        self.unsafe, self._may_be_on = list(self._make_safe()), False
        for name in rig.owned:
            self._instruments.disconnect(name, self.job.rig)
        return may_be_on

    def _yield_instruments(self, cause: str) -> None:
        """Release the instruments, because one is another run's. Make the rest of the rig safe."""
        self._ownership.release()
        self._pause, rig = FIRST_PAUSE_S, self.job.rig
        if self._may_be_on:
            verdict = make_rigs_safe(self._lab, {rig: outputs_of(self._lab)[rig]})[rig]
            self.unsafe, self._may_be_on = list(verdict.doubts), False
        if not self.refused:
            doubt = f" NOT CONFIRMED SAFE: {', '.join(self.unsafe)}." if self.unsafe else ""
            self._alarm(UNPOLLED, f"The run waits, and nobody is polling it: {cause}.{doubt}")
        self.refused = self.fault = cause

    def _pass_on_alarms(self, runner: RigRunner) -> None:
        while runner.unstored_alarms:
            self._notifier.send_unstored(self.job, runner.unstored_alarms.popleft())

    def _alarm(self, key: str, message: str) -> None:
        self._notifier.raise_alarm(self.job, AlarmChange(self._clock.utc(), key, True, message))

"""An operator's hold on a rig: its ownership, its audit trail, and its end in the safe state."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Self

from labctl.commands.bench import BenchMeasure, BenchRequest, BenchSafe, BenchSelect, BenchShow
from labctl.engine import Clock, Instruments, Pace
from labctl.engine.addresses import duplicate_instruments
from labctl.engine.hand import HandControl, begin
from labctl.errors import InputError, LabctlError
from labctl.plan import Lab
from labctl.plan.chambers import neighbours
from labctl.plan.load import suggestion
from labctl.quantities import show_duration
from labctl.records import AlarmChange
from labctl.service.ownership import Ownership
from labctl.service.queue import host_name, is_here, read_queues
from labctl.service.safe_rigs import answer_requests, take_requests
from labctl.store import Hand, RigOwned, Run, Store, StoreError
from labctl.text import listed

_SIGN_OF_LIFE_S = 5.0
LONGEST_SLEEP_S = 0.1  # between looks for the operator's next request, a signal or `labctl safe`


class SessionEnded(LabctlError):
    """The operator no longer has the rig. Leaving the session's block makes it safe."""


@contextmanager
def _on_record() -> Iterator[None]:
    """End the session if the block cannot write to the database. Nothing is done to a rig off the record."""
    try:
        yield
    except StoreError as error:
        raise SessionEnded(f"the audit trail cannot be written: {error}") from error


def check_rig_name(lab: Lab, rig: str) -> None:
    if rig not in lab.rigs:
        raise InputError(f'there is no rig "{rig}"; {suggestion(rig, lab.rigs)}')


def alarm_key(rig: str) -> str:
    return f"left-on:{rig}"


def _last_run(store: Store, lab: Lab, rig: str) -> Run | None:
    runs = [run for run in store.runs(rig=rig) if run.started_at is not None]
    campaigns = store.campaigns({run.campaign for run in runs})
    alike = {each.id for each in campaigns if not each.virtual and each.simulated == lab.is_simulated(rig)}
    return max((run for run in runs if run.campaign in alike), key=lambda run: run.finished_at or 0.0, default=None)


def _serial_numbers(store: Store, lab: Lab, run: Run) -> dict[str, str]:
    """Return the serial numbers of the rig's own instruments in a run."""
    used = [each for each in store.instruments_used(run.id) if each.name in lab.rigs[run.rig].owned]
    return {each.name: each.serial_number for each in used if each.driver == lab.instruments[each.name].driver}


class BenchSession:
    """One operator on one idle rig, within a `with` block. Call `wait` whenever there is nothing else to do.

    Args:
        purpose: "bench" or "commission".
        silence_s: The session ends when the operator has not been heard for so long.
        has_all_meters: `instruments` are those of the process that runs the other rigs, so that they take turns on a
            shared meter. Otherwise those rigs must be idle, and are kept so, before a station is selected.
        virtual: The rig is this process's own simulation, which nobody else can want.
        should_stop: Returns why the process is to end, or "".
    """

    hand: HandControl

    def __init__(
        self,
        lab: Lab,
        store: Store,
        rig: str,
        who: str,
        instruments: Instruments,
        clock: Clock,
        *,
        purpose: str = "bench",
        silence_s: float,
        has_all_meters: bool = False,
        virtual: bool = False,
        pace: Pace | None = None,
        should_stop: Callable[[], str] = str,
        tell: Callable[[str], None] = lambda _: None,
    ) -> None:
        check_rig_name(lab, rig)
        self.rig, self.who, self.silence_s = rig, who, silence_s
        self.warning = ""  # what the operator should know before anything moves
        self.unsafe: list[str] = []  # after the block: the instruments that did not confirm the safe state
        self._lab, self._store, self._instruments, self._clock, self._pace = lab, store, instruments, clock, pace
        self._purpose, self._virtual, self._should_stop, self._tell = purpose, virtual, should_stop, tell
        self._has_meters = has_all_meters or virtual
        self._held = ExitStack()
        self._owned: list[Ownership] = []
        self._heard_at = self._poll_at = self._renew_at = clock.monotonic()
        self._under_way: dict[str, Any] | None = None

    def __enter__(self) -> Self:
        lab, rig = self._lab, self.rig
        try:
            last = None if self._virtual else _last_run(self._store, lab, rig)
            last_used = _serial_numbers(self._store, lab, last) if last else {}
            self.hand = HandControl(lab, rig, self._instruments, self._clock, self._pace, last_used)
            if not self._virtual:
                self._take()
            if last:
                name = f"{self._store.campaign(last.campaign).name}/{last.group}"
                self.warning = f"If the units of {name} are still on {rig}, take them off first: this would wear them."
        except BaseException:
            self._held.close()
            raise
        return self

    def _take(self) -> None:
        lab, store, rig = self._lab, self._store, self.rig
        if not is_here(lab, rig):
            raise RigOwned(f'"{rig}" belongs to the host "{lab.rigs[rig].host}", and this is {host_name()}')
        if problems := duplicate_instruments(lab, [rig]):
            raise InputError("\n".join(problems))
        self._check_idle(rig)
        self._check_chamber_free()
        before = store.hands().get(rig)
        self._own(rig, before)
        now = self._clock.utc()
        # This computer's locks were free, so only a hand on another computer can be alive.
        evict = not store.is_shared or bool(before and before.host == host_name())
        store.take_hand(Hand(rig, self.who, host_name(), self._purpose, now, now), evict=evict)
        try:
            self._check_idle(rig)  # again: a run that was queued just now has not seen the mark
            self._check_chamber_free()
        except RigOwned:
            if before:
                store.renew_hand(rig, 0.0)
            else:
                store.release_hand(rig)
            raise

    def _check_idle(self, rig: str) -> None:
        queues, campaigns = read_queues(self._store)
        for run in queues.get(rig, ()):
            name = f"{campaigns[run.campaign].name}/{run.group}"
            raise RigOwned(f'"{rig}" is not idle: {name} is {run.status}, and its units may be mounted. End it first')

    def _check_chamber_free(self) -> None:
        """Work by hand changes the climate and opens the door, so it needs a shared chamber to itself."""
        hands = self._store.hands()
        for other in neighbours(self._lab, self.rig):
            try:
                self._check_idle(other)
                if other in hands:
                    raise RigOwned(f'{hands[other].who} has "{other}" in hand')
            except RigOwned as error:
                raise RigOwned(f'"{self.rig}" stands in one chamber with "{other}", and {error}') from None

    def _own(self, rig: str, hand: Hand | None) -> None:
        ownership = self._held.enter_context(Ownership(self._lab, self._store, rig, self._instruments))
        try:
            ownership.take()
        except RigOwned as error:
            raise RigOwned(f"{error}: {hand.who} has it in hand" if hand else str(error)) from None
        ownership.check_vacant(None)
        self._owned.append(ownership)

    def take_meters(self) -> None:
        """Keep the rigs that share this one's meters idle, or raise InputError. Their leaks would add to its own."""
        if self._has_meters:
            return
        queues = self._instruments.meter_queues
        others = [name for name in queues if name != self.rig and queues[name] is queues.get(self.rig)]
        try:
            for name in others:
                self._check_idle(name)
                self._own(name, self._store.hands().get(name))
        except RigOwned as error:
            while len(self._owned) > 1:
                self._owned.pop().release()
            raise InputError(
                f"{self.rig} shares a meter with {listed(others)}, and only the service can take turns on it. {error}"
            ) from None
        self._has_meters = True

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        with self._held:
            self.unsafe = self._lab.rigs[self.rig].owned  # until the instruments say otherwise
            try:
                self.unsafe = self.hand.close()
            finally:
                with suppress(StoreError):  # the mark then grows old, and the rig counts as left on
                    self._note_end(str(error or "") or ("an error" if error else "the operator left"))

    def _note_end(self, cause: str) -> None:
        if self._virtual:
            return
        message = f"NOT CONFIRMED SAFE: {listed(self.unsafe)}." if self.unsafe else f"The rig {self.hand.safe_in_words}"
        self._log({"request": "leave", "cycles": self.hand.state.age.cycles}, f"{message} Cause: {cause}.")
        alarm = f"{self.rig} was left by {self.who}. {message} Go and check the rig."
        self._store.change_alarm(AlarmChange(self._clock.utc(), alarm_key(self.rig), bool(self.unsafe), alarm))
        if self.unsafe:
            self._store.renew_hand(self.rig, 0.0)
        else:
            self._store.release_hand(self.rig)

    def heard(self) -> None:
        """Note that the operator is still there."""
        self._heard_at = self._clock.monotonic()

    def request(self, request: BenchRequest, who: str = "") -> None:
        """Put a request on the audit trail and begin it, or raise InputError. `who` is not always the holder."""
        if not who or who == self.who:
            self.heard()
        if isinstance(request, BenchShow):
            return
        about = {"request": request.kind} | request.model_dump(exclude={"kind"}, exclude_none=True)
        try:
            if isinstance(request, BenchMeasure) or (isinstance(request, BenchSelect) and request.station):
                self.take_meters()
            begin(self.hand, request)
        except InputError as error:
            with _on_record():
                self._log(about, str(error), who, done=False)
            raise
        if isinstance(request, BenchSafe):
            self.hand.poll()  # before the database, which may be slow
        with _on_record():
            self._log(about, "Begun.", who)
        self._under_way, self._poll_at = about, self._clock.monotonic()

    def carry_out(self, request: BenchRequest) -> None:
        """Begin a request, and wait for its end."""
        self.request(request)
        while self.hand.busy:
            self.wait()

    def settle(self) -> None:
        """Send a rig that was just taken to its safe state, from which all work begins."""
        begin(self.hand, BenchSafe())
        while self.hand.busy:
            self.wait()

    def wait(self, at_most_s: float = LONGEST_SLEEP_S) -> None:
        """Poll the rig if that is due, or else sleep a little. Raise SessionEnded once the session is over."""
        now = self._clock.monotonic()
        if reason := self._should_stop():
            raise SessionEnded(reason)
        if now - self._heard_at > self.silence_s:
            raise SessionEnded(f"nothing was heard from {self.who} for {show_duration(self.silence_s)}")
        self._obey_safe_command()
        self._give_sign_of_life()
        if now < self._poll_at:
            self._clock.sleep(self._poll_at - now if self._virtual else min(self._poll_at - now, at_most_s))
            return
        delay = self.hand.poll()
        self._poll_at = self._clock.monotonic() + delay
        with _on_record():
            self._report()

    def _obey_safe_command(self) -> None:
        for ownership in self._owned:
            ownership.renew()
        # A request for a rig that is only kept idle ends the session too. `labctl safe` then commands that rig itself.
        if any(ownership.with_safe_request() for ownership in self._owned):
            requests = take_requests(self._owned[0].with_safe_request())
            doubts = dict.fromkeys(self.hand.make_safe("`labctl safe`"), "it did not confirm the safe state")
            answer_requests(requests, doubts, held=False)
            raise SessionEnded("`labctl safe` has stopped the rig")

    def _report(self) -> None:
        hand = self.hand
        while hand.news:
            self._tell(message := hand.news.pop(0))
            self._log({"event": "fault"}, message)
        if self._under_way and not hand.busy:
            about, self._under_way = self._under_way, None
            if about["request"] in ("cycle", "measure", "safe", "acknowledge") or not hand.done:
                self._log({"result_of": about["request"]}, hand.result)

    def _give_sign_of_life(self) -> None:
        if not self._virtual and self._clock.monotonic() >= self._renew_at:
            with _on_record():
                self._store.renew_hand(self.rig, self._clock.utc())
            self._renew_at = self._clock.monotonic() + _SIGN_OF_LIFE_S

    def _log(self, about: dict[str, Any], message: str, who: str = "", *, done: bool = True) -> None:
        if not self._virtual:
            self._store.log_hand(self.rig, who or self.who, self._clock.utc(), about, message, done=done)

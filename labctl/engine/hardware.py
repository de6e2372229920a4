"""One rig's I/O: observing, and carrying out actions. It decides nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

from labctl.engine.chamber import Wish
from labctl.engine.clock import Clock
from labctl.engine.connection import BackOff, describe_fault
from labctl.engine.instruments import Instruments
from labctl.engine.outputs import safe_order
from labctl.engine.safe_state import await_disarm, command_and_read_back
from labctl.engine.sensors import Sensors, read_channel
from labctl.engine.spec import Pace
from labctl.engine.turn import Action, LoggedReading, Observation
from labctl.engine.wiring import Wiring, wire
from labctl.errors import InputError
from labctl.plan import Rig
from labctl.plan.lab import PRESSURE
from labctl_drivers.errors import InstrumentError, RefusedError
from labctl_drivers.programmed_cycler import ProgrammedCycler
from labctl_drivers.roles import Cycler, CyclerStatus, Identity, Meter, Router, StressReading, StressSource

T = TypeVar("T")
_TOWARDS_SAFETY = ("make_safe", "stop")
_SCRIPT_ENDS_WITHIN_S = 2.0


def _status_lag(driver: object) -> float:
    """Return the time in s that a change may take to show in a cycler's status."""
    return driver.status_lag if isinstance(driver, ProgrammedCycler) else 0.0


def _is_towards_safety(action: Action) -> bool:
    return action.verb in _TOWARDS_SAFETY or (action.verb, action.arguments) == ("select", (None,))


class Hardware:
    """The connections to one rig's instruments."""

    def __init__(self, name: str, rig: Rig, instruments: Instruments, clock: Clock, pace: Pace) -> None:
        self._name, self._rig, self._clock, self._pace = name, rig, clock, pace
        self._connections = {each: instruments.connection(each, name) for each in rig.instruments}
        self._chamber = instruments.chamber(name)
        self.wiring = wire(name, rig, {each: connection.driver for each, connection in self._connections.items()})
        self._faults: dict[str, str] = {}
        self._refusals: dict[str, str] = {}
        self._refused: dict[tuple[object, ...], BackOff] = {}  # by kind of command
        self._is_cycling = False
        self.started_at: float | None = None  # when the last actions set the cycler going, if they did
        self._known: dict[str, Identity | None] = {}
        self._recent: dict[str, tuple[float, dict[str, StressReading], tuple[str, ...]]] = {}
        self._beat_at: float | None = None
        self._acted = False
        self._meter_queue = instruments.meter_queues.get(name)
        self._wants_meters = False
        self._poll: tuple[str, str] | None = None
        self._scripts = instruments.script_meter()
        self._meter = ""  # the one that was started last
        self._sources: dict[str, list[str]] = {}
        for stress, entry in rig.stress.items():
            if entry.source:
                self._sources.setdefault(entry.source, []).append(stress)
        self._sensors = Sensors(rig, self.wiring, instruments, clock)

    def _try(self, name: str, call: Callable[[], T]) -> T | None:
        """Make a call, and note its fault. After a fault that is no refusal, an instrument is spared for this poll."""
        if name in self._faults:
            return None
        try:
            return self._connections[name].use(call)
        except RefusedError as error:
            self._refusals[name] = str(error)
        except InstrumentError as error:
            self._faults[name] = str(error)
        return None

    def observe(self, seen: Observation, *, safe: bool, inspecting: bool) -> None:
        """Fill in `seen`. The meter goes first, so that the other readings show whether its conditions held."""
        seen.has_meters = self._meter_queue is None or (self._wants_meters and self._meter_queue.take(self))
        self._sensors.begin()
        if self._poll and self._acted:
            self._read_meter(seen, *self._poll)
        if self._rig.cycler and isinstance(cycler := self._connections[self._rig.cycler].driver, Cycler):
            seen.cycler, seen.cycler_lag = self._read_cycler(self._rig.cycler, cycler), _status_lag(cycler)
        for name, stresses in self._sources.items():
            self._read_source(seen, name, stresses, may_reuse=inspecting and PRESSURE not in stresses)
        if self._chamber:
            seen.chamber = self._chamber.view(self._name)
        self._read_logged_sources(seen)
        self._faults |= self._sensors.collect(seen)
        if safe:
            seen.unsafe = [
                name for name in safe_order(self._rig) if not self._try(name, self._connections[name].driver.is_safe)
            ]
        for name in self._rig.owned:
            if identity := self._connections[name].identity:
                seen.identities[name] = identity
        if connected := [name for name, identity in seen.identities.items() if identity is not self._known.get(name)]:
            self._known |= seen.identities
            self.wiring = self._rewire(seen, connected)
        seen.ranges = self.wiring.abilities.ranges
        seen.acted, seen.faults = self._acted, self._refusals | self._faults
        self._refusals, self._faults = {}, {}

    def _send_heartbeat(self, *, after: float) -> None:
        """Send the heartbeat, if the last one is this many seconds old."""
        name, now = self._rig.cycler, self._clock.monotonic()
        is_due = self._beat_at is None or now - self._beat_at >= after
        if name and is_due and isinstance(cycler := self._connections[name].driver, Cycler):
            self._try(name, cycler.heartbeat)
            self._beat_at = now

    def _read_cycler(self, name: str, cycler: Cycler) -> CyclerStatus | None:
        """Send the heartbeat if it is due, and read the status."""
        self._send_heartbeat(after=self._pace.busy / 2)
        status = self._try(name, cycler.status)
        self._is_cycling = status is not None and status.running
        return status

    def _rewire(self, seen: Observation, connected: list[str]) -> Wiring:
        """Check the wiring again, since a connected instrument knows its own limits."""
        try:
            return wire(
                self._name, self._rig, {each: connection.driver for each, connection in self._connections.items()}
            )
        except InputError as error:
            for name in [each for each in connected if f'"{each}"' in str(error)] or connected:
                self._faults[name] = str(error)
                self._connections[name].close()
            seen.cycler = None
            return self.wiring

    def _read_meter(self, seen: Observation, measure: str, direction: str) -> None:
        name, router = self._rig.measure[measure].instrument or self._meter, self._rig.router
        if name not in self._connections:
            try:
                seen.result = self._scripts.poll()
            except InstrumentError as error:
                self._faults[name] = str(error)
        elif isinstance(meter := self._connections[name].driver, Meter):
            channel = self.wiring.meter_channels.get((measure, name), direction)
            seen.result = self._try(name, lambda: meter.poll(channel))
        if seen.result:
            self._poll = None
            if name in self._connections and (identity := self._connections[name].identity):
                seen.identities[name] = identity
        if seen.result and router and isinstance(switch := self._connections[router].driver, Router):
            seen.routed_to = self._try(router, switch.selected)

    def _read_source(self, seen: Observation, name: str, stresses: list[str], may_reuse: bool) -> None:
        source, now = self._connections[name].driver, self._clock.monotonic()
        assert isinstance(source, StressSource)
        # An inspection decides many times a second; a chamber need not be asked more often than usual.
        if may_reuse and name in self._recent and now - self._recent[name][0] < self._pace.busy:
            seen.reused.update(stresses)
        else:
            channels = self.wiring.stress_channels
            read = self._try(
                name, lambda: ({each: source.read_stress(channels[each]) for each in stresses}, source.alarms())
            )
            self._recent.pop(name, None)
            if read is None:
                return
            self._recent[name] = (now, *read)
        seen.stress |= self._recent[name][1]
        seen.alarms[name] = self._recent[name][2]

    def post(self, wish: Wish) -> None:
        """Tell the owner of a shared chamber what the rig wants of it. This comes before the actions."""
        if self._chamber:
            self._chamber.post(self._name, wish)

    def _read_logged_sources(self, seen: Observation) -> None:
        """Read the channels that are logged from the rig's own sources. A fault is the log's, and holds nothing."""
        for name, entry in self._rig.log.items():
            stresses = self._sources.get(entry.instrument, ())
            if stresses and stresses[0] in seen.stress and stresses[0] not in seen.reused:
                own, channel = self._connections[entry.instrument], self.wiring.logged_channels[name]
                try:
                    seen.logged[name] = LoggedReading(own.use(partial(read_channel, own.driver, channel, self._clock)))
                except InstrumentError as error:
                    seen.logged[name] = LoggedReading(None, str(error))
            elif entry.instrument in self._faults:
                seen.logged[name] = LoggedReading(None, self._faults[entry.instrument])

    def act(self, actions: Iterable[Action], wants_meters: bool, poll: tuple[str, str] | None, *, whole: bool) -> None:
        """Carry out the actions. After one fails, only those towards safety are tried: the rest may rely on it."""
        self._acted, self.started_at = True, None
        if poll is None:  # nobody waits for its answer any more
            self._scripts.end()
        for action in actions:
            if self._acted or action.verb in _TOWARDS_SAFETY:
                self._acted = self._perform(action) and self._acted
                if action.verb not in _TOWARDS_SAFETY:  # waiting for a command to show takes time
                    self._send_heartbeat(after=self._pace.heartbeat / 3)
        self._acted = self._acted and whole
        if self._wants_meters and not wants_meters:
            self._give_up_meters()
        self._wants_meters, self._poll = wants_meters, poll

    def _perform(self, action: Action) -> bool:
        if action.verb == "start":
            self._meter = action.instrument
            self._scripts.end()
            if action.instrument not in self._connections:
                self._scripts.start(*action.arguments)
                return True
        driver, arguments = self._connections[action.instrument].driver, action.arguments
        if action.verb == "set_stress":
            arguments = (self.wiring.stress_channels[arguments[0]], arguments[1])
        elif action.verb == "start":
            arguments = (self.wiring.meter_channels.get((arguments[0], action.instrument), arguments[1]),)
        self._recent.pop(action.instrument, None)
        if not self._is_checked(action):
            self._try(action.instrument, lambda: None)  # connects, so that the next decision learns who answers
            return False

        # A refused command is repeated less and less often, because each attempt may take a time-out from the
        # watching of limits. It counts as refused at every poll in between, so the alarm is not delayed.
        kind = (action.instrument, action.verb, arguments[0] if action.verb == "set_stress" else None)
        refused = self._refused.setdefault(kind, BackOff(self._clock))
        if (refusal := refused.fault()) and not _is_towards_safety(action):
            self._refusals[action.instrument] = refusal
            return False

        def call() -> bool:
            try:
                getattr(driver, action.verb)(*arguments)
            except RefusedError as error:
                refused.note_failure(describe_fault(error))
                raise
            refused.note_success()
            if action.verb == "make_safe":
                await_disarm(driver)
            return True

        done = bool(self._try(action.instrument, call))
        if done and action.verb == "run_to" and not self._is_cycling:
            self.started_at = self._clock.monotonic()
        return done

    def _is_checked(self, action: Action) -> bool:
        """Return whether an action may go. Until a decision has seen who answers, only a safe one may."""
        if _is_towards_safety(action):
            return True
        identity = self._connections[action.instrument].identity
        is_known = identity is not None and identity is self._known.get(action.instrument)
        return is_known or action.instrument not in self._rig.owned

    def _give_up_meters(self) -> None:
        meter = self._connections.get(self._meter)
        if self._poll and meter and meter.identity:  # a measurement was cut short
            self._try(self._meter, meter.driver.make_safe)
        if self._meter_queue:
            self._meter_queue.end(self)
        self._wants_meters, self._poll = False, None

    def make_safe(self) -> list[str]:
        """Command the safe state in its order, and read it back. Return the instruments that did not confirm."""
        self._scripts.end()
        self._recent.clear()
        if self._chamber:  # also if it does not answer now
            self._chamber.withdraw(self._name)
        unsafe = command_and_read_back({name: self._connections[name] for name in safe_order(self._rig)}, self._clock)
        self._faults = {name: fault for name, fault in (self._faults | unsafe).items() if fault}
        if self._meter_queue and self._rig.cycler and self._rig.cycler not in unsafe:
            self._perform(Action(self._rig.cycler, "select", (None,)))  # the other rigs go on measuring
        self._faults = {name: fault for name, fault in self._faults.items() if name in unsafe}
        self._refusals.clear()
        self._give_up_meters()
        return list(unsafe)

    def close(self) -> None:
        self._scripts.end(_SCRIPT_ENDS_WITHIN_S)
        self._give_up_meters()
        self._sensors.close()
        for name in self._rig.owned:
            self._connections[name].close()

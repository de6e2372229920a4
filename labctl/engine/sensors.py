"""Reads the instruments that labctl only listens to: those of logged channels, and of stresses that are set by hand.

Each is read beside the rig's own thread, so one that is dead costs the rig no time. Rigs that name the same instrument
share its reader, and so its connection. On the virtual clock a reader works in the caller's thread, so that a seed
gives the same run.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from labctl.engine.clock import Clock, VirtualClock
from labctl.engine.connection import Connection
from labctl.engine.instruments import Instruments
from labctl.engine.turn import LoggedReading, Observation
from labctl.engine.wiring import Wiring
from labctl.plan import Rig
from labctl_drivers.errors import InstrumentError
from labctl_drivers.roles import Identity, Instrument, Meter, StressReading, StressSource

_RESULT_TIMEOUT_S = 5.0  # for a meter that takes time to measure
_ANSWER_TIMEOUT_S = 10.0  # for all the channels of an instrument that watches a limit
_LOOK_EVERY_S = 0.1


@dataclass(frozen=True)
class _Round:
    """One reading of an instrument's channels. A value is None if the sensor gave no valid number."""

    values: Mapping[str, float | None] = field(default_factory=dict)
    fault: str = ""
    identity: Identity | None = None


def read_channel(driver: Instrument, channel: str, clock: Clock) -> float | None:
    """Return what a channel of a stress source or a meter shows, in SI. No output changes."""
    if isinstance(driver, StressSource) and channel in driver.stress_channels():
        return driver.read_stress(channel).actual
    assert isinstance(driver, Meter)
    driver.start(channel)
    deadline = clock.monotonic() + _RESULT_TIMEOUT_S
    while (result := driver.poll(channel)) is None and clock.monotonic() < deadline:
        clock.sleep(_LOOK_EVERY_S)
    return result.value if result and result.quality == "ok" else None


class _Reader:
    """Reads one instrument, one round at a time."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._channels: dict[str, None] = {}
        self._thread: threading.Thread | None = None
        self.last = _Round()

    def add(self, channels: Iterable[str]) -> None:
        with self._lock:
            self._channels = self._channels | dict.fromkeys(channels)

    def begin(self, connection: Connection) -> None:
        """Begin a round, unless one is under way."""
        if isinstance(self._clock, VirtualClock):
            self._read(connection)
            return
        with self._lock:
            if not (self._thread and self._thread.is_alive()):
                self._thread = threading.Thread(target=self._read, args=[connection], name="sensor", daemon=True)
                self._thread.start()

    def wait(self) -> bool:
        """Wait for the round that is under way. Return False if it does not end in time."""
        with self._lock:
            thread = self._thread
        if thread:
            thread.join(_ANSWER_TIMEOUT_S)
        return not (thread and thread.is_alive())

    def _read(self, connection: Connection) -> None:
        driver, channels = connection.driver, self._channels
        try:
            values = connection.use(lambda: {each: read_channel(driver, each, self._clock) for each in channels})
        except InstrumentError as error:
            self.last = _Round(fault=str(error))
        else:
            self.last = _Round(values, identity=connection.identity)


_READERS: WeakKeyDictionary[Connection, _Reader] = WeakKeyDictionary()
_READERS_LOCK = threading.Lock()


class Sensors:
    """One rig's sensors. A channel that is logged from one of the rig's own sources is left to the caller."""

    def __init__(self, rig: Rig, wiring: Wiring, instruments: Instruments, clock: Clock) -> None:
        self._rig = rig
        self._watched = {name: stress.instrument for name, stress in rig.by_hand.items() if stress.instrument}
        self._logged = {name: entry.instrument for name, entry in rig.log.items() if entry.instrument in rig.sensors}
        self._channels = wiring.stress_channels | wiring.logged_channels
        self._connections = {each: instruments.connection(each) for each in rig.sensors}
        with _READERS_LOCK:
            self._readers = {each: _READERS.setdefault(own, _Reader(clock)) for each, own in self._connections.items()}
        for name, instrument in (self._watched | self._logged).items():
            self._readers[instrument].add([self._channels[name]])
        self._taken = {each: reader.last for each, reader in self._readers.items()}

    def begin(self) -> None:
        """Set the readers going, so that they work while the rig's other instruments are read."""
        for instrument, reader in self._readers.items():
            reader.begin(self._connections[instrument])

    def collect(self, seen: Observation) -> dict[str, str]:
        """Add the readings to `seen`, and return the faults of the instruments that watch a stress.

        Only those are waited for. A logged channel is left out until its instrument has something new to say.
        """
        faults: dict[str, str] = {}
        for name, instrument in self._watched.items():
            reader, channel = self._readers[instrument], self._channels[name]
            is_done = instrument not in faults and reader.wait()
            if is_done and reader.last.values and channel not in reader.last.values:  # another rig began that round
                reader.begin(self._connections[instrument])
                is_done = reader.wait()
            found = reader.last if is_done else _Round(fault=faults.get(instrument, "it does not answer in time"))
            if found.identity:
                seen.stress[name] = StressReading(found.values.get(channel), 0.0, False)
                seen.identities[instrument] = found.identity
            else:
                faults[instrument] = found.fault
        latest = {each: reader.last for each, reader in self._readers.items()}
        for name, instrument in self._logged.items():
            found, channel = latest[instrument], self._channels[name]
            if found is not self._taken[instrument] and (found.fault or channel in found.values):
                seen.logged[name] = LoggedReading(found.values.get(channel), found.fault, found.identity)
        self._taken = latest
        return faults

    def close(self) -> None:
        """Let the rounds under way end, so that no connection is opened after its owner has closed it."""
        for reader in self._readers.values():
            reader.wait()

"""The lab's drivers in one process: their connections, the owners of shared chambers, and turns on a shared meter."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

import labctl_drivers
from labctl.engine.chamber import Place, SharedChamber
from labctl.engine.clock import Clock
from labctl.engine.connection import Connection, InstrumentConnection
from labctl.engine.script_meter import Launcher, ScriptMeter, launch
from labctl.errors import InputError
from labctl.plan import Lab
from labctl.plan.chambers import chamber_of
from labctl.quantities import parse_unit
from labctl_drivers.errors import SettingsError
from labctl_drivers.roles import Channel, Instrument, StressSource
from labctl_drivers.settings import Scale, Settings


def driver_settings(
    lab: Lab, name: str, clock: Clock | None = None, trace: Callable[[str, bytes], None] | None = None
) -> Settings:
    """Return the settings with which a driver for one instrument of a lab is created.

    Args:
        lab: The lab, from `labctl.plan.load_lab`.
        name: The instrument's key under `[instruments]`.
        clock: Where the driver takes the time from, and sleeps. The real clock if not given.
        trace: Called with ">" and the bytes sent, or with "<" and the bytes received.

    Raises:
        KeyError: The lab has no such instrument.
    """
    entry, clock = lab.instruments[name], clock or Clock()

    def read_unit(text: str) -> Scale:
        unit = parse_unit(text)
        return Scale(unit.kind, unit.scale, unit.to_si(0.0, lab.atmosphere.si))

    return Settings(
        name=name,
        driver=entry.driver,
        address=entry.address,
        read_unit=read_unit,
        options=entry.options,
        description=lab.folder / entry.description if entry.description else None,
        timeout=entry.timeout.si,
        atmosphere=lab.atmosphere.si,
        reference_temperature=lab.reference.temperature.si,
        reference_pressure=lab.reference.pressure.si,
        monotonic=clock.monotonic,
        sleep=clock.sleep,
        trace=trace,
    )


def create_driver(
    lab: Lab, name: str, clock: Clock | None = None, trace: Callable[[str, bytes], None] | None = None
) -> Instrument:
    try:
        return labctl_drivers.create(driver_settings(lab, name, clock, trace))
    except SettingsError as error:
        raise InputError(f"lab.toml: instruments.{name}: {error}") from error


def pick_channel(channels: Mapping[str, Channel], given: str | None, name: str) -> str | None:
    """Return the channel that lab.toml names, or the one named like the quantity, or the only one."""
    if given:
        return given if given in channels else None
    if name in channels:
        return name
    return next(iter(channels)) if len(channels) == 1 else None


class MeterQueue:
    """The queue of the rigs that share a meter. First come, first served; it never blocks.

    A turn covers all of a rig's meters, because selecting a station connects it to all of them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._queue: list[object] = []

    def take(self, who: object) -> bool:
        with self._lock:
            if who not in self._queue:
                self._queue.append(who)
            return self._queue[0] is who

    def end(self, who: object) -> None:
        with self._lock:
            self._queue = [other for other in self._queue if other is not who]


def _meter_queues(lab: Lab) -> dict[str, MeterQueue]:
    """Return the queue of each rig that shares a meter."""
    users: dict[str, list[str]] = {}
    for name, rig in lab.rigs.items():
        for instrument in rig.instruments:
            if instrument not in rig.owned + rig.sensors:
                users.setdefault(instrument, []).append(name)
    meter_queues: dict[str, MeterQueue] = {}
    for rigs in users.values():
        if len(rigs) > 1:  # they join one queue, with all that any of them already shares with
            joined = [meter_queues[rig] for rig in rigs if rig in meter_queues]
            meter_queues |= dict.fromkeys(
                [*rigs, *(rig for rig, own in meter_queues.items() if own in joined)], MeterQueue()
            )
    return meter_queues


class Instruments:
    """The connections to a lab's instruments, each made when it is first asked for.

    `trace` is called with the instrument's name, ">" or "<", and the bytes that were sent or received.
    `scripts` stands in for the lab's own scripts, which are then not run.
    """

    def __init__(
        self,
        lab: Lab,
        clock: Clock,
        trace: Callable[[str, str, bytes], None] | None = None,
        *,
        scripts: Launcher | None = None,
    ) -> None:
        self._launcher = scripts or partial(launch, lab)
        self._lab, self._clock, self._trace = lab, clock, trace
        self.meter_queues = _meter_queues(lab)
        self._connections: dict[str, InstrumentConnection] = {}
        self._chambers: dict[str, SharedChamber] = {}
        self._lock = threading.Lock()

    def connection(self, name: str, rig: str = "") -> Connection:
        """Return the connection to an instrument. For a shared chamber, that is the place of `rig` in it."""
        with self._lock:
            if name not in self._connections:
                driver = create_driver(self._lab, name, self._clock, self._trace and partial(self._trace, name))
                self._connections[name] = InstrumentConnection(driver, self._clock)
                if self._lab.instruments[name].shared and isinstance(driver, StressSource):
                    self._chambers[name] = SharedChamber(name, self._connections[name], driver, self._clock)
            return Place(self._chambers[name], rig) if name in self._chambers else self._connections[name]

    def script_meter(self) -> ScriptMeter:
        """Return a new meter for one rig's scripts. Whoever takes it must end it."""
        return ScriptMeter(self._lab, self._launcher)

    def chamber(self, rig: str) -> SharedChamber | None:
        """Return the owner of the shared chamber in which a rig stands, if it does."""
        if (name := chamber_of(self._lab, rig)) is None:
            return None
        with suppress(InputError):  # a mistake in its entry is reported by the run that tries to use it
            self.connection(name)
        return self._chambers.get(name)

    def expect(self, rig: str) -> None:
        """Say that a rig's run is about to resume, so that the others in its chamber leave that as it is."""
        if chamber := self.chamber(rig):
            chamber.expect(rig)

    def disconnect(self, name: str, rig: str = "") -> None:
        if name in self._connections:
            self.connection(name, rig).close()

    def close(self) -> None:
        for connection in self._connections.values():
            connection.close()

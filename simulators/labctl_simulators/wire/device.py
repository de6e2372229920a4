"""What every simulated instrument has: its wiring, its settings, and the faults that it is suffering."""

from __future__ import annotations

import bisect
import copy
import math
import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Generic, Protocol, TypeVar

from labctl_simulators.errors import SimulationError
from labctl_simulators.faults import LINK_FAULTS, SENSOR_FAULTS, Fault
from labctl_simulators.physics.rig import Rig
from labctl_simulators.physics.stress import DYNAMICS, Stress

BASIC_FAULTS = frozenset({*LINK_FAULTS, "restart"})
METER_FAULTS = BASIC_FAULTS | set(SENSOR_FAULTS)
SOURCE_FAULTS = METER_FAULTS | {"ignored-set-point"}


class Units(Protocol):
    """Reads the lab's units of measure. Both methods raise ValueError."""

    def scale(self, unit: str) -> tuple[float, float]:
        """Return (a, b) such that SI = a * value + b. Pressure is gauge."""

    def amount(self, text: str) -> float:
        """Return a number with its unit in SI. A pressure is left as written, gauge or absolute."""


@dataclass(frozen=True)
class Connection:
    """A stress that an instrument sets, or a characteristic that it measures, by its name on the rig."""

    rig: Rig
    name: str
    kind: str
    channel: str | None = None
    station: int | None = None  # the one to which a meter is wired for good, with no selector


@dataclass(frozen=True)
class Wiring:
    """One instrument of the lab. `options` are its driver's: a simulator is set up the way that the driver expects."""

    name: str
    model: str
    rigs: Sequence[Rig]
    units: Units
    sets: Sequence[Connection] = ()
    measures: Sequence[Connection] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    cycles: bool = False
    serial_link: bool = False
    serial_number: str = ""
    description: str | None = None  # the TOML text, for a generic driver
    timeout: float = 2.0
    atmosphere: float = 101_325.0
    reference_temperature: float = 293.15  # the units' leakage is stated at these
    reference_pressure: float = 100_000.0
    is_moved: bool = False  # it is served at an address of the simulation's choice, not at its own


M = TypeVar("M")


class Device(ABC, Generic[M]):
    """A simulated instrument.

    `memory` is a dataclass of JSON values. It holds all that the instrument has been told, and is lost at a restart.
    """

    possible_faults = BASIC_FAULTS
    memory_class: Callable[[], M]
    has_interlocks = has_alarm = False
    link_habits: frozenset[str] = frozenset()  # those of LINK_HABITS that its protocol can have, besides closes-idle
    scheme = "tcp"  # of its address on a socket
    has_sessions = False  # it serves many clients, also if other instruments share its address
    is_leak_meter = False  # it can measure nothing but leakage
    serial_modulus: int | None = None  # for an instrument whose serial number is a register

    def __init__(self, wiring: Wiring) -> None:
        self.wiring, self.options, self.rig = wiring, wiring.options, wiring.rigs[0]
        self.memory = self.memory_class()
        self.faults: dict[str, Fault] = {}
        self.other_units = False
        self.restarts = 0
        self.spares = 0  # how often it has been replaced
        self.answered_by: Device[Any] = self  # the instrument that is now at its address
        self.neighbours: Sequence[Device[Any]] = (self,)  # all at its address
        self.deferred: list[tuple[float, Any]] = []  # commands that are acknowledged but not yet in force, by time
        self.on_defer: Callable[[], None] = lambda: None
        self._last: dict[str, float] = {}

    # The protocol

    @abstractmethod
    def frame_length(self, received: bytes) -> int:
        """Return the length of the first whole request in `received`, or 0."""

    @abstractmethod
    def is_addressed(self, frame: bytes) -> bool:
        """Check whether a request is meant for this device."""

    @abstractmethod
    def answer(self, frame: bytes) -> bytes:
        """Carry out a request and return the reply, which may be empty."""

    @abstractmethod
    def refuse(self, frame: bytes) -> bytes:
        """Return the protocol's reply to a request that was not carried out."""

    @abstractmethod
    def garble(self, reply: bytes) -> bytes:
        """Corrupt a reply in a way that a careful client can notice. No client could notice a changed digit."""

    def shorten(self, reply: bytes) -> bytes:
        """Cut a reply short."""
        return reply[: len(reply) // 2]

    # For the models

    def drive(self) -> None:
        """Make the rig follow `memory`."""

    def defer(self, due: float, command: Any) -> None:
        """Have `carry_out` called with this command, a JSON value, at the time `due`. A restart loses it."""
        bisect.insort(self.deferred, (due, command), key=lambda entry: entry[0])
        self.on_defer()

    def carry_out(self, command: Any) -> None:
        """Act on a command that was deferred. The rigs have been advanced to its time, and `drive` follows."""
        raise NotImplementedError

    @property
    def serial_number(self) -> str:
        own = self.wiring.serial_number or str(100_000 + zlib.crc32(self.wiring.name.encode()) % 800_000)
        for _ in range(self.spares + ("swapped" in self.faults)):
            own = str(900_000 + zlib.crc32(own.encode()) % 100_000)
        if self.serial_modulus is None:
            return own
        digits = re.sub("[^0-9]", "", own)[-30:]
        number = int(digits) if digits else zlib.crc32(own.encode()) % 1_000_000
        return str(number % self.serial_modulus)

    @property
    def serial_integer(self) -> int:
        return int(self.serial_number)

    @property
    def takes_set_points(self) -> bool:
        return "ignored-set-point" not in self.faults

    @property
    def alarming(self) -> bool:
        return any(rig.state.chamber_alarm for rig in self.wiring.rigs)

    def stress(self, effect: str) -> Stress:
        """Return the stress of this kind that the instrument is wired to. One that the lab omits affects no unit."""
        for connection in self.wiring.sets:
            if connection.kind == effect:
                return connection.rig.stresses[connection.name]
        return self.rig.stresses.setdefault(f"{self.wiring.name}: {effect}", Stress("", DYNAMICS[effect]))

    def remember(self, name: str, value: object) -> None:
        """Set a field of `memory`, which a lambda cannot do by assignment."""
        setattr(self.memory, name, value)

    def sensed(self, channel: str, value: float) -> float:
        """Return a sensor's value after its faults: NaN for no number, infinity for over range."""
        if "frozen" in self.faults:
            value = self._last.get(channel, value)
        if math.isfinite(value):
            self._last[channel] = value
        if "nan" in self.faults:
            return math.nan
        return math.inf if "over-range" in self.faults else value

    def seen(self, connections: Sequence[Connection]) -> float:
        """Return what reaches a meter from those of its rigs that have a station selected. Leaks add up."""
        firsts = {c.rig: c for c in reversed(connections)}
        values = [value for rig, c in firsts.items() for value in rig.seen(c.name, c.station)]
        if not connections or connections[0].kind != "flow":
            return next(iter(values), 0.0)
        drift = self.faults.get("zero-drift")
        return sum(values) + (drift.amount if drift else 0.0)

    @property
    def measures_leaks(self) -> bool:
        return any(connection.kind == "flow" for connection in self.wiring.measures)

    def strokes_since(self, visits: Sequence[int], extend: bool) -> list[tuple[float, float]]:
        """Return the start and end of each stroke that a timer has seen since its rigs had these visit numbers."""
        return sorted(
            (start, end)
            for rig, armed in zip(self.wiring.rigs, visits, strict=True)
            for visit, outward, start, end in rig.state.strokes
            if visit > armed and outward == extend
        )

    def leak(self) -> float:
        return self.seen([connection for connection in self.wiring.measures if connection.kind == "flow"])

    def line_pressure(self) -> float:
        """Return the pressure at the selected station, or in the supply line if none is selected."""
        rigs = self.wiring.rigs
        selected = [rig.pressure_at_station(station) for rig in rigs for station in rig.state.connected]
        return max(selected or [rig.pressure(rig.now) for rig in rigs])

    def integer(self, option: str, default: int) -> int:
        """Return an option that is a whole number."""
        value = self.options.get(option, default)
        if not isinstance(value, int) or isinstance(value, bool) or value < 0:
            raise SimulationError(f"options.{option} must be a whole number")
        return value

    def amount(self, option: str, default: float) -> float:
        """Return an option that is a positive number with a unit, in SI."""
        if option not in self.options:
            return default
        try:
            value = self.wiring.units.amount(self.options[option])
        except ValueError as error:
            raise SimulationError(f"options.{option}: {error}") from None
        if value <= 0:
            raise SimulationError(f"options.{option} must be above zero")
        return value

    # For the bench

    def options_on_socket(self) -> dict[str, Any]:
        """Return the options that its driver needs if this serial instrument is served on a socket instead."""
        return {}

    def options_when_moved(self) -> dict[str, Any] | None:
        """Return options to replace all of its driver's, if it is served elsewhere and those cannot work there."""
        return None

    def take_link_fault(self, name: str) -> bool:
        """Return whether this link fault spoils the present request, and count the request if so."""
        fault = self.faults.get(name)
        if fault and fault.count is not None:
            fault.count -= 1
            if not fault.count:
                fault.end = self.rig.now
                del self.faults[name]
        return fault is not None

    def restart(self, other_units: bool) -> None:
        self.memory, self.other_units = self.memory_class(), other_units
        self.restarts += 1
        self.deferred.clear()
        if self.wiring.cycles:
            self.rig.cycler.restart()
        self.drive()

    def snapshot(self) -> dict[str, Any]:
        memory: Any = self.memory
        return {
            "memory": asdict(memory),
            "other_units": self.other_units,
            "last": dict(self._last),
            "spares": self.spares,
            "deferred": copy.deepcopy([list(entry) for entry in self.deferred]),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.memory = type(self.memory)(**saved["memory"])
        self.other_units, self._last = saved["other_units"], dict(saved["last"])
        self.spares = saved.get("spares", 0)
        self.deferred.clear()
        for due, command in saved.get("deferred", ()):
            self.defer(due, command)

"""What an instrument can do, apart from where it is and how to talk to it.

Rules for every driver:

- Values are SI: kelvin, pascals gauge, m³/s at the lab's reference conditions, seconds, hertz, humidity as a fraction.
- The constructor does no I/O. `connect` changes no output, so that a running test survives a restart.
- No method waits for the process: slow things are started, then polled. A call costs a few round trips,
  and at most one time-out.
- A method that writes ends with a reply from the instrument, so the write has arrived when it returns. Its effect may
  show a little later: read until it does, for at most the time-out in all. `make_safe` never waits.
- A setting that reads back proves only that it is stored. `is_safe` and `active` go by what the instrument is doing.
- Every command states an end state ("run to count 5000"), so the caller may safely repeat it. Drivers do not retry.
  A connection that was closed while idle is replaced inside the call, if the same instrument answers.
- Any method that talks to the instrument may raise an `InstrumentError`. After one, the caller closes and connects
  again, except after a `RefusedError`, which must leave the link usable.
- Stations are numbered from 1.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from labctl_drivers.errors import RefusedError

Direction = Literal["extend", "retract"]


@dataclass(frozen=True)
class Identity:
    """What an instrument says about itself.

    Attributes:
        model: The make and model.
        serial_number: The serial number, or "" if the instrument does not tell.
        firmware: The firmware's version, or "" if the instrument does not tell.
    """

    model: str
    serial_number: str = ""
    firmware: str = ""


@dataclass(frozen=True)
class Channel:
    """One quantity that an instrument sets or measures.

    Attributes:
        kind: "temperature", "pressure", "fraction", "flow", "time", and so on.
        low: The lowest value in SI, or None if it is not known.
        high: The highest value in SI, or None if it is not known.
        caveat: What may keep a stress from being applied without the driver seeing it, or "". A plan that sets the
            stress gets it as a warning.
    """

    kind: str
    low: float | None = None
    high: float | None = None
    caveat: str = field(default="", compare=False)


@dataclass(frozen=True)
class StressReading:
    """The state of one channel of a stress source.

    Attributes:
        actual: The measured value in SI, or None if the sensor gives no number.
        set_point: The set point in SI.
        active: Whether the instrument is controlling to the set point.
        program: Whether a program of the instrument's own is running or waiting to start. It is then not `active`.
    """

    actual: float | None
    set_point: float
    active: bool
    program: bool = False


@dataclass(frozen=True)
class Measurement:
    """The result of one measurement.

    Attributes:
        value: The value in SI, or None if the quality is "invalid".
        quality: "ok"; "over" if the true value is above `value`; or "invalid".
        note: Why the quality is not "ok".
    """

    value: float | None
    quality: Literal["ok", "over", "invalid"] = "ok"
    note: str = ""


@dataclass(frozen=True)
class CyclerFeatures:
    """What a cycler can do.

    Attributes:
        stations: The number of stations.
        max_rate: The highest cycling rate, in Hz.
        modulus: The count at which the counters wrap to 0.
        end_switches: Whether it has end switches, and with them a count for each station and single strokes.
        selects: Whether it can select a station. If not, `select` takes only None, and measuring needs a router.
        duty: Whether it takes `set_duty`. Until it has been connected, this may only say that its kind can.
    """

    stations: int
    max_rate: float
    modulus: int = 2**32
    end_switches: bool = True
    selects: bool = True
    duty: bool = False


@dataclass(frozen=True)
class CyclerStatus:
    """The state of a cycler at one moment.

    Attributes:
        count: The cycles that it has made since the counts were cleared.
        target: The count at which it stops.
        running: Whether it is cycling.
        rate: The cycling rate, in Hz.
        station_counts: The cycles of each station, station 1 first. It is empty without end switches.
        enabled: The stations that are cycled and get air.
        selected: The station that is connected to the meters, or None.
        extended: The stations whose outer end switch is made.
        retracted: The stations whose inner end switch is made.
        interlocks: The interlocks that are tripped, such as "door", "emergency stop" and "supply air".
        heartbeat_lost: Whether it has stopped and vented for lack of a heartbeat. This stays set until `arm`.
        armed: Whether it admits air and may cycle. False after `make_safe`, an interlock, a lost heartbeat or a
            restart.
        interlock_latched: Whether an interlock tripped while it was armed, however briefly. This stays set until `arm`.
        duty: The share of each cycle for which the valves are at extend, or None if it is a half and cannot be set.
    """

    count: int
    target: int
    running: bool
    rate: float
    station_counts: tuple[int, ...]
    enabled: frozenset[int]
    selected: int | None
    extended: frozenset[int]
    retracted: frozenset[int]
    interlocks: frozenset[str]
    heartbeat_lost: bool
    armed: bool = True
    interlock_latched: bool = False
    duty: float | None = None


class Instrument(ABC):
    """What every driver can do. A driver subclasses one or more of the roles that derive from this class."""

    @abstractmethod
    def connect(self) -> Identity:
        """Open the link and check what is at the other end. No output changes.

        The right instrument must connect even with wrong settings, such as its unit: it may have to be made safe.

        Returns:
            What the instrument says about itself.

        Raises:
            LinkError: The instrument cannot be reached.
            IdentityError: Another kind of instrument answers.
        """

    @abstractmethod
    def close(self) -> None:
        """Close the link and leave the outputs as they are. This never raises."""

    @abstractmethod
    def make_safe(self) -> None:
        """Command the safe state, without waiting until it is reached.

        Raises:
            InstrumentError: The instrument did not take the command.
        """

    @abstractmethod
    def is_safe(self) -> bool:
        """Ask the instrument whether it has reached the safe state.

        Raises:
            InstrumentError: The instrument gave no usable answer.
        """

    def notes(self) -> tuple[str, ...]:
        """Return in words what earlier calls found out about the set-up, such as the units. Nothing is sent."""
        return ()


class StressSource(Instrument):
    """An instrument that applies a stress: a chamber, a regulator, a supply or a shaker."""

    @abstractmethod
    def stress_channels(self) -> Mapping[str, Channel]:
        """Return the channels by name. Nothing is sent.

        Their limits come from the model and the settings, and after `connect` also from the instrument.
        """

    @abstractmethod
    def set_stress(self, channel: str, value: float) -> None:
        """Write a set point, switch control on, and read the set point back.

        Args:
            channel: A name from `stress_channels`.
            value: The set point in SI: K, Pa gauge, V, or a fraction for humidity.

        Raises:
            RefusedError: The channel is unknown, the value is out of range, or the instrument did not take it.
            LinkError: The link failed. The set point may or may not have arrived.
        """

    @abstractmethod
    def read_stress(self, channel: str) -> StressReading:
        """Read one channel. The result must be right even if the instrument has restarted in other units.

        Args:
            channel: A name from `stress_channels`.

        Raises:
            RefusedError: The channel is unknown, or the instrument works in a unit that the driver does not know.
            LinkError: The link failed.
        """

    def alarms(self) -> tuple[str, ...]:
        """Return the instrument's own active alarms, in words.

        Raises:
            InstrumentError: The instrument gave no usable answer.
        """
        return ()


class Meter(Instrument):
    """An instrument that measures a characteristic of the station that is routed to it."""

    @abstractmethod
    def meter_channels(self) -> Mapping[str, Channel]:
        """Return the channels by name. Nothing is sent. A stroke timer has "extend" and "retract"."""

    @abstractmethod
    def start(self, channel: str) -> None:
        """Discard any earlier result, and begin a measurement or arm for one.

        Args:
            channel: A name from `meter_channels`.

        Raises:
            RefusedError: The channel is unknown, or the instrument did not start.
            LinkError: The link failed.
        """

    @abstractmethod
    def poll(self, channel: str) -> Measurement | None:
        """Look for the result of the measurement that the last `start` began.

        Args:
            channel: The channel that was started.

        Returns:
            The result, or None while the measurement is under way. The result is "invalid" if none has been started
            on this channel since `connect`.

        Raises:
            InstrumentError: The instrument gave no usable answer.
        """

    def peek(self, channel: str) -> Measurement | None:
        """Return what the meter shows now, or None if it cannot tell without starting a measurement.

        Args:
            channel: A name from `meter_channels`.

        Raises:
            InstrumentError: The instrument gave no usable answer.
        """
        return None


class Router(Instrument):
    """An instrument that connects a meter to one of many stations."""

    @abstractmethod
    def select(self, station: int | None) -> None:
        """Connect one station alone, and read that back.

        Args:
            station: The station's number, from 1. None disconnects all stations.

        Raises:
            RefusedError: There is no such station, or it was not selected.
            LinkError: The link failed.
        """

    @abstractmethod
    def selected(self) -> int | None:
        """Ask which station is connected. Return its number, or None.

        Raises:
            RefusedError: Several stations are connected at once.
            LinkError: The link failed.
        """

    def selectable(self) -> int | None:
        """Return the number of stations that it can select, or None if that is not known. Nothing is sent."""
        return None


class Cycler(Router):
    """An instrument that cycles the enabled stations, counts, and stops at a target by itself."""

    @abstractmethod
    def features(self) -> CyclerFeatures:
        """Return what the cycler can do. Nothing is sent."""

    def selectable(self) -> int | None:
        features = self.features()
        return features.stations if features.selects else 0

    @abstractmethod
    def status(self) -> CyclerStatus:
        """Read the counts, switches and interlocks.

        Raises:
            InstrumentError: The instrument gave no usable answer.
        """

    @abstractmethod
    def arm(self, timeout: float) -> None:
        """Set the heartbeat time-out, release a latched trip, and admit air to the enabled stations.

        Args:
            timeout: The time in s without a heartbeat after which the cycler must stop and vent by itself.

        Raises:
            RefusedError: It did not arm, for example because an interlock is tripped.
            LinkError: The link failed.
        """

    @abstractmethod
    def heartbeat(self) -> None:
        """Tell the cycler that labctl is alive, at every poll. One that runs in short trains starts the next here.

        Raises:
            InstrumentError: The instrument did not take the command.
        """

    @abstractmethod
    def enable(self, stations: frozenset[int]) -> None:
        """Choose the stations that are cycled and get air. The others are isolated and vented.

        Args:
            stations: The stations' numbers, from 1.

        Raises:
            RefusedError: There is no such station, or the cycler did not take the choice.
            LinkError: The link failed.
        """

    @abstractmethod
    def run_to(self, target: int, rate: float) -> None:
        """Start cycling, and stop when `status().count` equals the target. If it already does, do nothing.

        Args:
            target: The count to stop at, in cycles, below `features().modulus`.
            rate: The cycling rate in Hz, up to `features().max_rate`.

        Raises:
            RefusedError: A value is out of range, or the cycler did not start, for example because it is not armed.
            LinkError: The link failed. The cycler may or may not be running.
        """

    def set_duty(self, duty: float) -> None:
        """Choose the share of each cycle for which the valves are at extend. It lasts while the cycler is armed.

        Args:
            duty: The share, from 0.05 to 0.95.

        Raises:
            RefusedError: The cycler has no such setting, or did not take it.
            LinkError: The link failed.
        """
        raise RefusedError("this cycler has no duty ratio")

    @abstractmethod
    def stop(self) -> None:
        """Stop cycling, with the units retracted and still under pressure.

        Raises:
            InstrumentError: The cycler did not stop, or did not answer.
        """

    @abstractmethod
    def stroke(self, direction: Direction) -> None:
        """Move the selected station, or all enabled ones if none is selected. This is not counted as a cycle.

        Args:
            direction: "extend" or "retract".

        Raises:
            RefusedError: The cycler has no end switches, is running, or is not armed.
            LinkError: The link failed.
        """

    @abstractmethod
    def clear_counts(self) -> None:
        """Set every count to zero. labctl does this only when new units have been mounted.

        Raises:
            RefusedError: The cycler is running.
            LinkError: The link failed.
        """

"""LabJack T7 as a cycler. Provisional.

It is not known that the watchdog stops a pulse train, so cycling goes in short trains, each started by a heartbeat.
What the T7 is to do is kept in its user RAM, so that a restarted labctl finds it there.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Annotated, Literal

from pydantic import Field

from labctl_drivers.base import LinkedInstrument, check_run, check_stations, station_mask, stations_in
from labctl_drivers.effects import Wait
from labctl_drivers.errors import IdentityError, RefusedError, SettingsError
from labctl_drivers.links.modbus import ModbusLink, decode, encode
from labctl_drivers.options import Hertz, ModbusOptions, Seconds, checked
from labctl_drivers.roles import Cycler, CyclerFeatures, CyclerStatus, Direction, Identity
from labctl_drivers.settings import Settings

_LINE, _LINES, _FIRST_STATION_LINE = 2000, 2800, 8
# Extended features: add twice the line's number.
_RESULT, _RESULT_AND_CLEAR, _ENABLE, _INDEX = 3000, 3100, 44000, 44100
_CLOCK, _CONFIG_A, _CONFIG_B, _CONFIG_C = 44200, 44300, 44400, 44500
_PULSE_OUT, _COUNTER = 2, 8
_CLOCK_ENABLE, _CLOCK_DIVISOR, _CLOCK_ROLL, _CLOCK_HZ = 44900, 44901, 44904, 80e6 / 256
_RAM, _WATCHDOG = 46100, 61600
_STRICT, _STRICT_KEY, _FEED = 61610, 61612, 61614
_KEY = 0x4C43  # any number will do
_MODULUS = 2**32


class _LabJackOptions(ModbusOptions):
    stations: Annotated[int, Field(ge=1, le=8)] = 8
    max_rate: Hertz = 10.0
    train: Annotated[Seconds, Field(gt=0)] = 10.0
    pulse_line: Literal[0, 2, 3, 4, 5] = 0
    counter_line: Literal[0, 1, 2, 3, 6, 7] = 1
    air_line: Annotated[int, Field(ge=0, le=7)] = 2


class _Mode(IntEnum):
    RESTARTED = 0  # the lines are inputs, and what they read means nothing
    SAFE = 1
    ARMED = 2
    RUNNING = 3


@dataclass(frozen=True)
class _Job:
    """What the T7 has been told to do, as it is kept in the user RAM."""

    target: int
    millihertz: int
    mode: int
    enabled: int
    train_end: int  # the count at which the present train ends
    duty: int = 0  # in thousandths, or 0 for an even one; it shares the register of `mode`


class LabJackT7(LinkedInstrument[ModbusLink], Cycler):
    def __init__(self, settings: Settings) -> None:
        self._options = options = checked(_LabJackOptions, settings.options, settings)
        if len({options.pulse_line, options.counter_line, options.air_line}) < 3:
            raise SettingsError("options: pulse_line, counter_line and air_line must be three different lines")
        self._settings = settings
        self.link = ModbusLink(settings, options)
        self._pulse, self._counter = 2 * options.pulse_line, 2 * options.counter_line

    def _read_u32(self, address: int) -> int:
        return int(decode(self.link.read(address, 2), "u32"))

    def _write_u32(self, *pairs: tuple[int, int]) -> None:
        for address, value in pairs:
            self.link.write(address, encode(value, "u32"))

    def _drive(self, line: int, high: bool) -> None:
        self.link.write(_LINE + line, [int(high)])

    def _job(self) -> _Job:
        words = self.link.read(_RAM, 8)
        target, millihertz, end = (int(decode(words[at : at + 2], "u32")) for at in (0, 2, 6))
        return _Job(target, millihertz, words[4] % 16, words[5], end, words[4] // 16)

    def _store(self, job: _Job) -> None:
        target, rate, end = (encode(value, "u32") for value in (job.target, job.millihertz, job.train_end))
        self.link.write(_RAM, [*target, *rate, job.mode + 16 * job.duty, job.enabled, *end])

    def _identify(self) -> Identity:
        self.link.open()
        if self._read_u32(55100) != 0x00112233 or decode(self.link.read(60000, 2), "f32") != 7:
            raise IdentityError(f"the device at {self.link.address} is not a LabJack T7", "Check the address.")
        return Identity("LabJack T7", str(self._read_u32(60028)), f"{decode(self.link.read(60004, 2), 'f32'):.4f}")

    def features(self) -> CyclerFeatures:
        return CyclerFeatures(
            self._options.stations, self._options.max_rate, end_switches=False, selects=False, duty=True
        )

    def _train(self) -> Literal["none", "running", "ended"]:
        if not self._read_u32(_ENABLE + self._pulse):
            return "none"
        return "running" if self._read_u32(_RESULT + self._pulse) < self._read_u32(_CONFIG_C + self._pulse) else "ended"

    def _read_state(self) -> tuple[CyclerStatus, _Job, bool]:
        """Return the status, the job, and whether a train is under way.

        The train is read before the count, so the count is final if no train is under way.
        """
        job, lines, train = self._job(), self._read_u32(_LINES), self._train()
        count = self._read_u32(_RESULT + self._counter) if self._read_u32(_ENABLE + self._counter) else 0
        armed = job.mode >= _Mode.ARMED and bool(lines >> self._options.air_line & 1)
        # With the counter's wire off, trains would otherwise follow each other for ever, uncounted.
        miscounted = train == "ended" and count != job.train_end
        to_go = armed and job.mode == _Mode.RUNNING and count != job.target and not miscounted
        status = CyclerStatus(
            count=count,
            target=job.target,
            running=to_go or (armed and train == "running"),
            rate=job.millihertz / 1000,
            station_counts=(),
            enabled=stations_in(job.enabled & (lines >> _FIRST_STATION_LINE)),
            selected=None,
            extended=frozenset(),
            retracted=frozenset(),
            interlocks=frozenset(["cycle counter"] if miscounted else []),
            heartbeat_lost=job.mode >= _Mode.ARMED and not armed,
            armed=armed,
            duty=job.duty / 1000 if job.duty else 0.5,
        )
        return status, job, train == "running"

    def status(self) -> CyclerStatus:
        return self._read_state()[0]

    def _end_train(self) -> None:
        self._write_u32((_ENABLE + self._pulse, 0))
        self._drive(self._options.pulse_line, False)

    def _start_counter(self) -> None:
        if not self._read_u32(_ENABLE + self._counter):
            self._end_train()  # first, or a floating line could be counted
            self._write_u32((_INDEX + self._counter, _COUNTER), (_ENABLE + self._counter, 1))

    def arm(self, timeout: float) -> None:
        lines = 1 << self._options.pulse_line | 1 << self._options.air_line
        # The watchdog's time-out; that it acts on lines; their levels; their directions; the lines that it leaves.
        watchdog = [(61604, math.ceil(timeout)), (61630, 1), (61632, 0), (61634, lines), (61636, 2**23 - 1 - lines)]
        # Unless it is strict, any program that reads from the T7 feeds it.
        watchdog += [(_STRICT, 1), (_STRICT_KEY, _KEY)]
        # These are kept in flash memory, which wears, so they are written only if they differ.
        if any(self._read_u32(address) != value for address, value in [(_WATCHDOG, 1), *watchdog]):
            self._write_u32((_WATCHDOG, 0), *watchdog, (_WATCHDOG, 1))
        self._write_u32((_FEED, _KEY))
        status, job, _ = self._read_state()
        if not status.armed:
            self._end_train()
            self._start_counter()
            self.enable(stations_in(job.enabled))
            self._store(replace(job, mode=_Mode.ARMED, duty=0))
            self._drive(self._options.air_line, True)
            if not Wait(self._settings).until(lambda: self.status().armed):
                raise RefusedError("the T7 did not switch the air on", "Check the option air_line.")

    def heartbeat(self) -> None:
        with suppress(RefusedError):  # a watchdog that is not set up yet; if one goes unfed, it stops the rig
            self._write_u32((_FEED, _KEY))
        status, job, under_way = self._read_state()
        remaining = (job.target - status.count) % _MODULUS
        if under_way or not status.running or remaining >= _MODULUS // 2:
            return
        rate = job.millihertz / 1000
        pulses = min(remaining, max(int(rate * self._options.train), 1))
        period = round(_CLOCK_HZ / rate)
        self._end_train()
        self._store(replace(job, train_end=(status.count + pulses) % _MODULUS))
        self.link.write(_CLOCK_ENABLE, [0])
        self.link.write(_CLOCK_DIVISOR, [256])
        self._write_u32((_CLOCK_ROLL, period))
        self.link.write(_CLOCK_ENABLE, [1])
        feature = (
            (_INDEX, _PULSE_OUT),
            (_CLOCK, 0),
            (_CONFIG_A, period * (job.duty or 500) // 1000),
            (_CONFIG_B, 0),
            (_CONFIG_C, pulses),
            (_ENABLE, 1),
        )
        self._write_u32(*((address + self._pulse, value) for address, value in feature))

    def set_duty(self, duty: float) -> None:
        if not 50 <= (thousandths := round(duty * 1000)) <= 950:
            raise RefusedError(f"a duty of {duty:.1%} is not from 5 % to 95 %")
        self._store(replace(self._job(), duty=thousandths))

    def enable(self, stations: frozenset[int]) -> None:
        check_stations(stations, self._options.stations)
        for station in range(self._options.stations):
            self._drive(_FIRST_STATION_LINE + station, station + 1 in stations)
        self._store(replace(self._job(), enabled=station_mask(stations)))
        shown = Wait(self._settings).until(self._station_lines, lambda lines: lines == station_mask(stations))
        if shown != station_mask(stations):
            raise RefusedError("the T7 did not switch the stations' lines")

    def _station_lines(self) -> int:
        return (self._read_u32(_LINES) >> _FIRST_STATION_LINE) % (1 << self._options.stations)

    def run_to(self, target: int, rate: float) -> None:
        check_run(target, rate, self.features())
        status, job, under_way = self._read_state()
        wanted = replace(job, target=target, millihertz=max(round(rate * 1000), 1), mode=_Mode.RUNNING)
        if status.count == target and not under_way:
            self._store(replace(wanted, mode=min(job.mode, _Mode.ARMED)))
            return
        if not status.armed or status.interlocks:
            raise RefusedError(f"the T7 cannot run: {'it miscounted' if status.armed else 'it is not armed'}")
        if wanted != job:
            self.stop()
            count = self.status().count
            if (target - count) % _MODULUS >= _MODULUS // 2:
                raise RefusedError(f"the count {count} is already past the target {target}")
            self._store(wanted)
        self.heartbeat()

    def stop(self) -> None:
        job = self._job()
        self._store(replace(job, mode=min(job.mode, _Mode.ARMED)))
        self._end_train()

    def stroke(self, direction: Direction) -> None:
        raise RefusedError("the T7 cycler makes no single strokes")

    def select(self, station: int | None) -> None:
        if station is not None:
            raise RefusedError("the T7 cycler cannot select a station", "Give the rig a router.")

    def selected(self) -> None:
        return None

    def clear_counts(self) -> None:
        status, job, _ = self._read_state()
        if status.running:
            raise RefusedError("the T7 did not clear its count: it is running")
        self._end_train()
        self._store(replace(job, target=0, mode=min(job.mode, _Mode.ARMED)))
        self._start_counter()
        self._read_u32(_RESULT_AND_CLEAR + self._counter)

    def make_safe(self) -> None:
        try:
            self._end_train()
        except RefusedError:
            self._drive(self._options.air_line, False)
            raise
        self._drive(self._options.air_line, False)
        self._store(replace(self._job(), mode=_Mode.SAFE))

    def is_safe(self) -> bool:
        lines = self._read_u32(_LINES)
        high = any(lines >> line & 1 for line in (self._options.pulse_line, self._options.air_line))
        return not high and self._train() != "running"


DRIVER = LabJackT7

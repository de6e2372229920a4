"""A PLC that follows the register map of docs/plc.md."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

from pydantic import Field

from labctl_drivers.base import LinkedInstrument, stations_in
from labctl_drivers.errors import IdentityError, RefusedError
from labctl_drivers.links.modbus import ModbusLink, encode
from labctl_drivers.options import Hertz, ModbusOptions, Seconds, checked
from labctl_drivers.programmed_cycler import LONGEST_SCAN_S, ProgrammedCycler
from labctl_drivers.roles import CyclerFeatures, CyclerStatus, Identity
from labctl_drivers.settings import Settings

_SIGNATURE = (0x4C43, 1)
_STATION_COUNTS = 32
# Values that are written together have neighbouring registers, so only the first one's address is needed.
_COMMANDS = {"target": 100, "run": 104, "stroke": 105, "select": 106, "enable": 108, "timeout": 110, "arm": 112}
_DUTY, _HEARTBEAT, _CLEAR = 107, 113, 114
_DUTY_SHOWN = 26  # a program that has no duty keeps this at 0
_INTERLOCKS = {1: "door", 2: "emergency stop", 3: "supply air"}


class _PlcOptions(ModbusOptions):
    scan_time: Annotated[Seconds, Field(le=1)] = LONGEST_SCAN_S
    base_address: Annotated[int, Field(ge=0, le=0xFFFF - _CLEAR)] = 0
    # These two are used until the PLC has been asked for its own figures.
    stations: Annotated[int, Field(ge=1, le=32)] = 32
    max_rate: Hertz = 10.0


def _long(words: Sequence[int], address: int) -> int:
    """Return the 32-bit value at this address, whose high word comes first."""
    return words[address] << 16 | words[address + 1]


def _may_be_torn(before: Sequence[int], words: Sequence[int]) -> bool:
    """Return whether a count has jumped as it does when its two words come from different scans."""
    counts = (10, *range(_STATION_COUNTS, len(words), 2))
    return any((_long(words, at) - _long(before, at)) % 2**32 >= 0x8000 for at in counts)


class PlcCycler(LinkedInstrument[ModbusLink], ProgrammedCycler):
    def __init__(self, settings: Settings) -> None:
        options = checked(_PlcOptions, settings.options, settings)
        self.link = ModbusLink(settings, options)
        self._features = CyclerFeatures(options.stations, options.max_rate, duty=True)
        self._settings, self._scan_time, self._base = settings, options.scan_time, options.base_address
        self._words: Sequence[int] = ()

    def _identify(self) -> Identity:
        self._words, self._last_view = (), None
        self.link.open()
        words = self.link.read(self._base, 8)
        if (words[0], words[1]) != _SIGNATURE or not 1 <= words[5] <= 32:
            registers = f"registers {self._base}, {self._base + 1} and {self._base + 5}"
            raise IdentityError(
                f"this is not labctl's PLC map: {registers} read {words[0]:#06x}, {words[1]} and {words[5]}",
                "They should read 0x4c43, 1 and the number of stations. Are bytes swapped, or addresses off by one? "
                "The option base_address moves the map.",
            )
        max_rate = _long(words, 6) / 1000
        if not 0 < max_rate <= 1000:
            hint = "The PLC must send the high word of a 32-bit value first: its words may be swapped."
            raise IdentityError(f"the PLC gives {max_rate:g} Hz as its highest rate", hint)
        self._features = CyclerFeatures(words[5], max_rate, duty=self._features.duty)
        return Identity("PLC cycler", str(_long(words, 2)), str(words[4]))

    def _read_status_block(self) -> Sequence[int]:
        stations = self._features.stations
        words = self.link.read(self._base, _STATION_COUNTS + 2 * stations)
        if (words[0], words[1]) != _SIGNATURE or words[5] != stations or words[18] > stations:
            raise self.link.garbled(words)
        return words

    def status(self) -> CyclerStatus:
        words = self._read_status_block()
        if self._words and _may_be_torn(self._words, words):
            words = self._read_status_block()
        self._words = words
        status = CyclerStatus(
            count=_long(words, 10),
            target=_long(words, 12),
            running=bool(words[8] & 1),
            rate=_long(words, 14) / 1000,
            station_counts=tuple(_long(words, at) for at in range(_STATION_COUNTS, len(words), 2)),
            enabled=stations_in(_long(words, 16)),
            selected=words[18] or None,
            extended=stations_in(_long(words, 20)),
            retracted=stations_in(_long(words, 22)),
            interlocks=frozenset([_INTERLOCKS.get(n, f"interlock {n}") for n in stations_in(words[9])]),
            heartbeat_lost=bool(words[8] & 2),
            armed=bool(words[8] & 4),
            interlock_latched=bool(words[8] & 8),
            duty=words[_DUTY_SHOWN] / 1000 or None,
        )
        self._features = replace(self._features, duty=status.duty is not None)
        self._remember(status, with_stroke=True)
        return status

    def _read_value(self, name: str) -> float:
        """Return a value from the status that was just read."""
        return self._words[19] if name == "stroke" else _long(self._words, 24) / 1000

    def _write_values(self, **values: float) -> None:
        words: list[int] = []
        for name, value in values.items():
            if name in ("rate", "timeout"):
                words += encode(max(value * 1000, 1), "u32")
            else:
                words += encode(value, "u32" if name in ("target", "enable") else "u16")
        self.link.write(self._base + _COMMANDS[next(iter(values))], words)

    def set_duty(self, duty: float) -> None:
        thousandths = round(duty * 1000)
        if self.status().duty is None:  # register 107 may be anything in another program
            raise RefusedError("the PLC's program has no duty ratio", "Load the present one: see docs/plc-program.md.")
        write = partial(self.link.write, self._base + _DUTY, [thousandths])
        status = self._command(write, lambda view: view.status.duty == thousandths / 1000).status
        if status.duty != thousandths / 1000:
            raise self._refusal(f"take the duty of {duty:.1%}", None if status.armed else status)

    def _clear(self) -> None:
        self.link.write(self._base + _CLEAR, [0xC1EA])

    def heartbeat(self) -> None:
        self.link.write(self._base + _HEARTBEAT, [1])

    def make_safe(self) -> None:
        self._write_values(arm=0)

    def is_safe(self) -> bool:
        status = self.status()
        return not (status.armed or status.running)


DRIVER = PlcCycler

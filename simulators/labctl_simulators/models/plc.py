"""The PLC cycler, as docs/plc.md defines it.

A write is acknowledged at once and only fills the command registers. The next scan acts on what they hold then, so the
second of two writes to one register replaces the first. The status shows the result when that scan has ended, and does
not change within a scan. With `scan_time = "0 s"` the PLC acts on each write before it answers.

One PLC may run several racks. Each is a device of its own here, at the same address, with its own block of registers.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from labctl_simulators.errors import SimulationError
from labctl_simulators.physics.commands import command_cycler
from labctl_simulators.wire.device import BASIC_FAULTS, Wiring
from labctl_simulators.wire.modbus import (
    BAD_ADDRESS,
    BAD_VALUE,
    ModbusDevice,
    ModbusError,
    long_words,
    mask_of,
    words_long,
)

_INTERLOCK_BITS = {"door": 1, "emergency-stop": 2, "supply-air": 4}
_STATUS_SIZE, _COMMANDS = 96, range(100, 115)
_CLEAR = 0xC1EA
_SCAN_TIME_S = 0.01


@dataclass
class PlcMemory:
    """The command registers. All else that a PLC knows is in the rig's cycler."""

    commands: dict[str, float] = field(default_factory=dict)  # written since the last scan


class PlcCycler(ModbusDevice[PlcMemory]):
    possible_faults = BASIC_FAULTS | {"swapped"}
    memory_class = PlcMemory
    has_interlocks = True
    serial_modulus = 2**32

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        stations = len(self.rig.stations)
        if stations > 32:
            raise SimulationError(f"a PLC has 32 stations at most, but {self.rig.name} has {stations}")
        self._highest_rate = round(self.amount("max_rate", 1000.0) * 1000)
        self._scan_time = self._read_scan_time()
        self._base = self.integer("base_address", 0)
        self.block = (self._id, range(self._base, self._base + _COMMANDS.stop))  # the PLC, and this rack's registers
        self._shown: list[int] = []
        self._shown_in: object = None  # the scan for which `_shown` holds
        # address -> the command, its number of registers, and the values that it takes
        self._writes = {
            100: ("target", 2, range(2**32)),
            102: ("rate", 2, range(1, self._highest_rate + 1)),
            104: ("run", 1, range(2)),
            105: ("stroke", 1, range(2)),
            106: ("select", 1, range(stations + 1)),
            107: ("duty", 1, range(50, 951)),
            108: ("enable", 2, range(2**stations)),
            110: ("timeout", 2, range(1, 2**32)),
            112: ("arm", 1, range(2)),
            113: ("heartbeat", 1, range(1, 2)),
            114: ("clear", 1, range(_CLEAR, _CLEAR + 1)),
        }

    def _blocks(self) -> list[PlcCycler]:
        """Return the blocks of all the racks that this PLC runs."""
        return [each for each in self.neighbours if isinstance(each, PlcCycler) and each.block[0] == self._id]

    @property
    def has_sessions(self) -> bool:  # type: ignore[override]
        return len(self._blocks()) == len(self.neighbours)  # it is no gateway

    def is_addressed(self, frame: bytes) -> bool:
        if not super().is_addressed(frame):
            return False
        address = int.from_bytes(self._body(frame)[1:3], "big")
        owners = [each for each in self._blocks() if address in each.block[1]]
        return self in owners or not owners

    def _read_scan_time(self) -> float:
        try:
            return self.wiring.units.amount(self.options["scan_time"]) if "scan_time" in self.options else _SCAN_TIME_S
        except ValueError as error:
            raise SimulationError(f"options.scan_time: {error}") from None

    def _next_scan(self) -> float:
        """Return the time at which the next scan begins."""
        return (math.floor(self.rig.now / self._scan_time + 1e-4) + 1) * self._scan_time

    def _shown_status(self) -> list[int]:
        if self._scan_time <= 0:
            return self._status()
        scan = (self.serial_number, self.restarts, self._next_scan())  # another PLC has its own status
        if self._shown_in != scan:
            self._shown, self._shown_in = self._status(), scan
        return self._shown

    def carry_out(self, command: object) -> None:
        """Make the scan that finds new commands."""
        commands, self.memory.commands = self.memory.commands, {}
        if commands.keys() != {"heartbeat"}:
            self._shown_status()  # until this scan ends, the status is that from before it
        command_cycler(self.rig, commands)

    def drive(self) -> None:
        self.rig.settle()

    def read(self, function: int, address: int, count: int) -> Sequence[int]:
        address -= self._base
        if address in _COMMANDS and address + count <= _COMMANDS.stop:
            return [0] * count
        if address < 0 or address + count > _STATUS_SIZE:
            raise ModbusError(BAD_ADDRESS)
        return self._shown_status()[address : address + count]

    def _status(self) -> list[int]:
        rig, cycler = self.rig, self.rig.cycler
        extended, retracted = rig.end_switches()
        words = [0x4C43, 1, *long_words(self.serial_integer), 1, len(rig.stations), *long_words(self._highest_rate)]
        words.append(cycler.running | cycler.heartbeat_lost << 1 | cycler.armed << 2 | cycler.interlock_latched << 3)
        words.append(sum(_INTERLOCK_BITS[name] for name in cycler.tripped(rig.now)))
        for value in (cycler.count, cycler.target, round(cycler.rate * 1000), mask_of(cycler.enabled)):
            words += long_words(value)
        words += [cycler.selected, cycler.extend]
        timeout_ms = round(cycler.timeout * 1000)
        duty, reserved = round(cycler.duty * 1000) << 16 if 107 in self._writes else 0, (0, 0)
        for value in (mask_of(extended), mask_of(retracted), timeout_ms, duty, *reserved, *cycler.station_counts):
            words += long_words(value)
        return words + [0] * (_STATUS_SIZE - len(words))

    def write(self, address: int, words: Sequence[int]) -> None:
        values: dict[str, float] = {}
        address -= self._base
        while words:
            name, size, allowed = self._writes.get(address, ("", 0, range(0)))
            if not 0 < size <= len(words):
                raise ModbusError(BAD_ADDRESS)
            value = words_long(words) if size == 2 else words[0]
            if value not in allowed:
                raise ModbusError(BAD_VALUE)
            values[name] = value / 1000 if name in ("rate", "timeout", "duty") else value
            address, words = address + size, words[size:]
        if self._scan_time <= 0:
            command_cycler(self.rig, values)
            return
        self.memory.commands |= values
        if not self.deferred:
            self.defer(self._next_scan(), "scan")


MODELS = {"plc-cycler": PlcCycler}

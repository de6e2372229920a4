"""LabJack T7, wired as a cycler: a pulse line to the valves, looped back to a counter; an air line; a line per station.

Assumed: the pulse line's result register counts completed pulses; the watchdog's line action ends a running train.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from labctl_simulators.errors import SimulationError
from labctl_simulators.wire.device import BASIC_FAULTS, Wiring
from labctl_simulators.wire.modbus import (
    BAD_ADDRESS,
    BAD_VALUE,
    ModbusDevice,
    ModbusError,
    float_words,
    long_words,
    words_long,
)

_LINES = 23
_LINE, _STATE, _RESULT, _RESULT_AND_CLEAR = 2000, 2800, 3000, 3100
_ENABLE, _INDEX, _CONFIG_A, _CONFIG_C = 44000, 44100, 44300, 44500
_CLOCK, _DIVISOR, _ROLL, _ERROR = 44900, 44901, 44904, 55000
_WATCHDOG, _SECONDS, _ACTS, _LEVELS, _DIRECTIONS, _SPARED = 61600, 61604, 61630, 61632, 61634, 61636
_STRICT, _KEY, _CLEAR = 61610, 61612, 61614
_PULSE, _COUNTER = 2, 8
_SHORT = {*range(_LINE, _LINE + _LINES), _CLOCK, _DIVISOR, 44902, 44903, _ERROR}
_WATCHDOG_SETTINGS = (_SECONDS, _STRICT, _KEY, 61620, _ACTS, _LEVELS, _DIRECTIONS, _SPARED)
_STORED = {
    *(base + 2 * line for base in range(_ENABLE, 44600, 100) for line in range(_LINES)),
    *range(46100, 46180, 2),  # user RAM
    *(_CLOCK, _DIVISOR, 44902, 44903, _ROLL, _WATCHDOG),
    *_WATCHDOG_SETTINGS,
}
_WRONG_LINE, _NOT_LOW, _BEYOND_PERIOD, _IS_ENABLED = 2553, 2563, 2565, 2566


@dataclass
class LabJackMemory:
    registers: dict[str, int] = field(default_factory=dict)
    high: int = 0  # the lines that are driven high
    outputs: int = 0
    error: int = 0


class LabJackT7(ModbusDevice[LabJackMemory]):
    possible_faults = BASIC_FAULTS | {"swapped"}
    memory_class = LabJackMemory
    serial_modulus = 2**32
    functions = frozenset({3, 4, 6, 16})

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        if len(self.rig.stations) > 8:
            raise SimulationError(f"a T7 has 8 stations at most, but {self.rig.name} has {len(self.rig.stations)}")
        self._pulse, self._counter = self.integer("pulse_line", 0), self.integer("counter_line", 1)
        self._air = self.integer("air_line", 2)
        self.rig.cycler.counts_early = True

    def restart(self, other_units: bool) -> None:
        self.rig.cycler.set_counts(0)
        super().restart(other_units)
        self.rig.cycler.heartbeat_lost = False

    def answer(self, frame: bytes) -> bytes:
        cycler = self.rig.cycler
        if cycler.heartbeat_lost:  # the watchdog has acted since the last request
            acted = ~self[_SPARED]
            self.memory.high = (self.memory.high & ~acted) | (self[_LEVELS] & self[_DIRECTIONS] & acted)
            self.memory.outputs = (self.memory.outputs & ~acted) | (self[_DIRECTIONS] & acted)
            cycler.heartbeat_lost = False
            self.drive()
        if not (self[_WATCHDOG] and self[_STRICT]):
            cycler.heard = self.rig.now  # any request restarts the watchdog
        return super().answer(frame)

    def __getitem__(self, address: int) -> int:
        return self.memory.registers.get(str(address), 0)

    def drive(self) -> None:
        cycler, high = self.rig.cycler, self.memory.high
        cycler.armed = bool(high >> self._air & 1)
        cycler.enabled = [station for station in self.rig.stations if (high >> (7 + station)) & 1]
        cycler.extend = bool(high >> self._pulse & 1) and not self[_ENABLE + 2 * self._pulse]
        guarded = self[_WATCHDOG] and self[_ACTS] and not (self[_SPARED] | self[_LEVELS]) >> self._air & 1
        cycler.timeout = self[_SECONDS] if guarded else 0
        self.rig.settle()

    def read(self, function: int, address: int, count: int) -> Sequence[int]:
        words: list[int] = []
        while len(words) < count:
            at = address + len(words)
            words += [self._read(at)] if at in _SHORT else long_words(self._read(at))
        return words[:count]

    def _read(self, address: int) -> int:
        memory, cycler = self.memory, self.rig.cycler
        if address in _STORED:
            return self[address]
        if address - _LINE in range(_LINES):  # reading a line makes it an input
            memory.high &= ~(1 << (address - _LINE))
            memory.outputs &= ~(1 << (address - _LINE))
            self.drive()
            return 0
        if address == _STATE:
            pulse_is_high = cycler.running and cycler.phase(self.rig.now) % 1 < cycler.duty
            return memory.high | (pulse_is_high << self._pulse)
        if address == _RESULT + 2 * self._pulse:
            return cycler.done - cycler.running
        if address in (_RESULT + 2 * self._counter, _RESULT_AND_CLEAR + 2 * self._counter):
            count = cycler.count if self[_ENABLE + 2 * self._counter] else 0
            if address >= _RESULT_AND_CLEAR:
                running = cycler.running
                self.rig.clear_counts()
                cycler.running = running
            return count
        fixed = {
            2850: memory.outputs,
            _ERROR: memory.error,
            55100: 0x00112233,
            60000: words_long(float_words(7.0)),
            60004: words_long(float_words(1.0299)),
            60028: self.serial_integer,
            61522: int(self.rig.now * 20),
        }
        if address not in fixed:
            raise ModbusError(BAD_ADDRESS)
        return fixed[address]

    def write(self, address: int, words: Sequence[int]) -> None:
        while words:
            size = 1 if address in _SHORT else 2
            if len(words) < size:
                raise ModbusError(BAD_ADDRESS)
            self._write(address, words[0] if size == 1 else words_long(words))
            address, words = address + size, words[size:]

    def _write(self, address: int, value: int) -> None:
        memory = self.memory
        if (line := address - _LINE) in range(_LINES):
            memory.outputs |= 1 << line
            memory.high = (memory.high & ~(1 << line)) | (bool(value) << line)
            return
        if address == _CLEAR:
            if value == self[_KEY]:
                self.rig.cycler.heard = self.rig.now
            return
        if address not in _STORED:
            raise ModbusError(BAD_ADDRESS)
        if address in _WATCHDOG_SETTINGS and self[_WATCHDOG]:
            raise ModbusError(BAD_VALUE)
        if address - _INDEX in range(2 * _LINES) and self[address - _INDEX + _ENABLE]:
            raise self._refusal(_IS_ENABLED)
        if address in (_DIVISOR, _ROLL) and self[_CLOCK]:
            raise ModbusError(BAD_VALUE)
        if address == _DIVISOR and value not in (1, 2, 4, 8, 16, 32, 64, 256):
            raise ModbusError(BAD_VALUE)
        if address - _ENABLE in range(2 * _LINES) and bool(value) != bool(self[address]):
            self._switch_feature((address - _ENABLE) // 2, bool(value))
        memory.registers[str(address)] = value

    def _switch_feature(self, line: int, on: bool) -> None:
        cycler, index = self.rig.cycler, self[_INDEX + 2 * line]
        if on and line not in {_PULSE: (0, 2, 3, 4, 5), _COUNTER: (0, 1, 2, 3, 6, 7)}.get(index, ()):
            raise self._refusal(_WRONG_LINE)
        if line == self._counter and on:
            cycler.count = 0
        if line != self._pulse:
            return
        if not on:
            cycler.stop()
        elif index == _PULSE:
            roll = self[_ROLL] or 2**32
            if self.memory.high >> line & 1 or not self.memory.outputs >> line & 1:
                raise self._refusal(_NOT_LOW)
            if self[_CONFIG_A + 2 * line] >= roll:
                raise self._refusal(_BEYOND_PERIOD)
            if self[_CLOCK] and self[_CONFIG_C + 2 * line]:
                cycler.duty = self[_CONFIG_A + 2 * line] / roll
                cycler.run(self[_CONFIG_C + 2 * line], 80e6 / (self[_DIVISOR] or 1) / roll, self.rig.now)
                self.rig.count_first_edge()

    def _refusal(self, detail: int) -> ModbusError:
        self.memory.error = detail
        return ModbusError(BAD_VALUE)


MODELS = {"labjack-t7": LabJackT7}

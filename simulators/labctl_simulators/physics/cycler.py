"""The valves, the air and the counters of a rack, whichever instrument commands them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

MODULUS = 2**32
_INTERLOCK_HOLD_S = 5.0
_SLACK_CYCLES = 1e-4  # a caller who waits exactly n / rate has seen n cycles, whatever the rounding


@dataclass
class Piston:
    """One station's moving part. It follows its valve after `travel` seconds, once the pressure reaches `breakaway`."""

    valve: bool = False  # True: extend
    extended: bool = False
    switched: float = 0.0
    travel: float = 0.0
    breakaway: float = 0.0
    stroke: int = 0  # the rig's visit number when the valve switched, if a stroke timer will see the end; else 0


@dataclass
class Cycler:
    """The state of a rack's valves, air, counters, heartbeat and interlocks."""

    station_counts: list[int]
    count: int = 0
    target: int = 0
    rate: float = 0.0
    running: bool = False
    armed: bool = False  # air is admitted to the enabled stations
    enabled: list[int] = field(default_factory=list)
    selected: int = 0
    extend: bool = False  # a held stroke
    timeout: float = 0.0  # of the heartbeat; 0 for none
    heard: float = 0.0
    heartbeat_lost: bool = False
    interlocks: dict[str, float | None] = field(default_factory=dict)  # when each became healthy; None while tripped
    interlock_latched: bool = False  # an interlock disarmed it, and it has not been armed since
    cleared: int = 0  # where clearing puts the counts
    counts_early: bool = False  # a cycle is counted as it begins, as by a counter on the valve signal
    duty: float = 0.5  # the share of a cycle for which the valves are at extend
    # The present run: cycle k ends at origin + k / rate.
    origin: float = 0.0
    done: int = 0
    planned: int = 0

    def run(self, cycles: int, rate: float, now: float) -> None:
        """Do this many more cycles. One that is in progress carries on."""
        part = max(0.0, (now - self.origin) * self.rate - self.done) if self.running else 0.0
        self.origin, self.rate, self.done, self.planned = now - part / rate, rate, 0, cycles
        self.running, self.extend = True, False

    def run_to(self, target: int, rate: float, now: float) -> None:
        """Run until the count is `target`. One that has been reached or passed starts nothing."""
        self.target = target
        left = (target - self.count) % MODULUS
        if self.armed and rate > 0 and 0 < left < MODULUS // 2:
            self.run(left, rate, now)
        else:
            self.rate, self.running = rate, False

    def stop(self) -> None:
        self.running = self.extend = False

    def arm(self, now: float) -> None:
        if not self.tripped(now):
            self.armed, self.heard = True, now
            self.heartbeat_lost = self.interlock_latched = False

    def disarm(self) -> None:
        self.stop()
        self.armed, self.duty = False, 0.5

    def select(self, station: int) -> None:
        if station != self.selected:
            self.selected, self.extend = station, False

    def stroke(self, extend: bool) -> None:
        if self.armed and not self.running:
            self.extend = extend

    def set_counts(self, count: int) -> None:
        self.running, self.count, self.target = False, count, count
        self.station_counts = [count] * len(self.station_counts)

    def restart(self) -> None:
        self.heartbeat_lost |= self.armed
        self.disarm()
        self.enabled, self.selected = [], 0

    def start_near_wrap(self, cycles: int) -> None:
        """From now on a cleared count wraps after this many cycles. One that has not yet moved is cleared at once."""
        unused = not self.running and self.count == self.cleared
        self.cleared = -cycles % MODULUS
        if unused:
            self.set_counts(self.cleared)

    def set_interlock(self, name: str, tripped: bool, now: float) -> None:
        if tripped:
            self.interlocks[name] = None
            self.interlock_latched |= self.armed
            self.disarm()
        elif self.interlocks.get(name, 0.0) is None:
            self.interlocks[name] = now

    def tripped(self, now: float) -> list[str]:
        """Return the interlocks that are tripped, or were so within the hold time."""
        return [
            name for name, healthy in self.interlocks.items() if healthy is None or now < healthy + _INTERLOCK_HOLD_S
        ]

    @property
    def deadline(self) -> float:
        """The time at which the heartbeat runs out."""
        return self.heard + self.timeout if self.armed and self.timeout else math.inf

    def phase(self, time: float) -> float:
        """Return the cycles since the origin of the present run, with their fraction."""
        return (time - self.origin) * self.rate + _SLACK_CYCLES

    def counted_by(self, time: float) -> int:
        return min(self.planned, int(self.phase(time)) + self.counts_early)

    def has_air(self, station: int) -> bool:
        return self.armed and station in self.enabled

    def valve(self, station: int) -> bool:
        """Return whether the station's valve is held at extend while it is not cycling."""
        return self.extend and self.has_air(station) and self.selected in (0, station)

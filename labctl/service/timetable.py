"""When each of a host's rigs is polled, so that they do not queue up for the one core that a process can use."""

from __future__ import annotations

from labctl.plan import Lab
from labctl.service.queue import is_here

_NEAR = 0.05  # of the poll interval: timers are not exact
_BUSY = 0.85  # of a core
_WINDOW = 1.0  # seconds over which the load is taken; a page that is watched adds to it once a second
_POLL_COST = 0.005  # seconds of the processor, at the most


class Timetable:
    """Each rig has its own instant in the poll interval. Polls in between, as inspections ask for, give way to load."""

    def __init__(self, lab: Lab) -> None:
        here, self._every = [rig for rig in lab.rigs if is_here(lab, rig)], lab.poll.si
        self._offsets = {rig: self._every * n / len(here) for n, rig in enumerate(here)}
        self._gap = 0.0  # the least time between two polls of a rig
        self._widest = min(len(here) * _POLL_COST, self._every)  # a few rigs are never the cause of a load
        self._noted: tuple[float, float] | None = None

    def due(self, rig: str, began: float, asked: float) -> float:
        """When to poll next, if the last poll `began` then and `asked` for that time. Times are monotonic.

        A rig that was delayed, or has been inspecting, is back at its own instant with its next routine poll.
        """
        wanted = max(asked, began + self._gap)
        if wanted < began + (1 - _NEAR) * self._every:
            return wanted
        earliest = began + _NEAR * self._every
        return min(wanted, earliest + (self._offsets[rig] - earliest) % self._every)

    def note_load(self, now: float, processor_time: float) -> None:
        """Widens the gap between a rig's polls quickly while the process is busy, and narrows it slowly."""
        then, used = self._noted = self._noted or (now, processor_time)
        if now - then < _WINDOW:
            return
        self._noted = now, processor_time
        if processor_time - used > _BUSY * (now - then):
            self._gap = min(max(2 * self._gap, self._widest / 4), self._widest)
        else:
            self._gap = max(self._gap - self._widest / 8, 0.0)

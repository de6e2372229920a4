"""What happened on a rig between two changes of its controls, for whoever wants to check a run against it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from labctl_simulators.physics.stress import Stress


@dataclass(frozen=True)
class Passage:
    """A span of time within which each stress only rises or only falls. Times are s since the simulators started."""

    start: float
    end: float
    stresses: Mapping[str, Stress]  # copies, whose `value` holds from `start` to `end`
    cycles: Mapping[int, int]  # by station, for those that made any
    rate: float  # at which the cycler ran from `start`; 0 if it stood still
    cycled_until: float
    aired: frozenset[int]  # the stations that had air
    stroked: bool  # a valve was held at extend
    wet: float  # seconds of condensation
    safe: bool  # at `end`
    safe_but_for_chamber: bool = False  # likewise, leaving out a chamber that it shares
    duty: float = 0.5  # the share of each cycle for which the valves were at extend
    unit_temperature: tuple[float, float] = (0.0, 0.0)  # at `start` and `end`, if the units have one of their own

    def at(self, time: float) -> dict[str, float]:
        return {name: stress.value(time) for name, stress in self.stresses.items()}

    @property
    def set_points(self) -> dict[str, float]:
        """The set points of the stresses that were switched on."""
        return {name: stress.state.set_point for name, stress in self.stresses.items() if stress.driven}

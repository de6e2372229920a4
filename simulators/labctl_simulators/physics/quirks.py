"""What a HALT is run to find, beside the hidden limits: dropouts, hanging, a failure to start, and self-heating."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from labctl_simulators import chance
from labctl_simulators.physics.stress import DYNAMICS

_POWERED_FROM_V = 1.0
_DROPOUT_S = 0.5  # each slice of this length is a dropout or not, independently of the others
_NEARLY = 0.999  # of the way to a level; a set point that came through decimal text still reaches it


@dataclass(frozen=True)
class Intermittent:
    """From `level` of a stress on, counted from where that rests, a unit drops out for `share` of the time."""

    effect: str
    level: float
    share: float

    def applies(self, stress: Mapping[str, float]) -> bool:
        rest = DYNAMICS[self.effect].ambient
        way, come = self.level - rest, stress.get(self.effect, rest) - rest
        return not way or come / way >= _NEARLY

    def drops_out(self, stress: Mapping[str, float], time: float, key: tuple[object, ...]) -> bool:
        return self.applies(stress) and chance.uniform(*key, "dropout", math.floor(time / _DROPOUT_S)) < self.share


@dataclass(frozen=True)
class Quirks:
    """What all the units of a rig have in common. Temperatures are the units' own, in K."""

    intermittent: Intermittent | None = None
    hangs_above: float | None = None
    starts_above: float | None = None
    self_heating: float = 0.0
    thermal_lag: float = 0.0  # s

    @property
    def has_own_temperature(self) -> bool:
        return bool(self.self_heating or self.thermal_lag)

    def hangs(self, stress: Mapping[str, float]) -> bool:
        return self.hangs_above is not None and stress.get("temperature", -math.inf) > self.hangs_above

    def can_start(self, stress: Mapping[str, float]) -> bool:
        return self.starts_above is None or stress.get("temperature", math.inf) > self.starts_above

    def warmed(self, temperature: float, stress: Mapping[str, float], seconds: float) -> float:
        """Return the temperature of a unit after some time in this air."""
        goal = stress["temperature"] + (self.self_heating if is_powered(stress) else 0.0)
        return goal + (temperature - goal) * math.exp(-seconds / self.thermal_lag) if self.thermal_lag else goal


def is_powered(stress: Mapping[str, float]) -> bool:
    """Return whether the units have their supply. On a rig that sets no voltage they always have."""
    return stress.get("voltage", math.inf) > _POWERED_FROM_V

"""One specimen: its hidden life and limits, its damage so far, and what can be measured on it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from labctl_simulators import chance
from labctl_simulators.physics.components import BAR, CELSIUS, PASS_FAIL, Component, G

EXTRUSION_ONSET_PA = 20 * BAR
_EXTRUSION_CYCLES = 2000  # a unit's hidden pressure limit is for a step of this length, as in ISO/TR 16194 annex G
_BROKEN = 1.5  # the wear that a destroyed or malfunctioning unit appears to have
_NOISE = 0.01  # standard deviation, as a share of the reading's distance from zero or, if less, from fresh to failed

# effect -> (where the operating limit lies, how far beyond it the destruct limit lies, the failure mode)
_UPPER = {
    "temperature": ((CELSIUS + 118, CELSIUS + 132), (11.0, 18.0), "heat damage"),
    "vibration": ((21 * G, 34 * G), (6 * G, 14 * G), "vibration damage"),
    "voltage": ((42.0, 48.0), (6.0, 10.0), "coil burn-out"),
}
_LOWER = {"temperature": ((CELSIUS - 34, CELSIUS - 21), (11.0, 18.0), "cold cracking")}


@dataclass(frozen=True)
class Limits:
    """Beyond an operating limit a unit fails until the stress is taken back; beyond a destruct limit, for good."""

    lower_destruct: float | None = None
    lower_operating: float | None = None
    upper_operating: float | None = None
    upper_destruct: float | None = None


@dataclass
class UnitState:
    age: float = 0.0  # cycles, or seconds for a timed unit
    wear: float = 0.0  # 1 at the end of its life
    extrusion: float = 0.0  # likewise
    reversals: list[float] = field(default_factory=list)  # fatigue: the turning points of swings that have not closed
    destroyed: bool = False
    seized: bool = False
    started: bool = False  # it has power, and has been warm enough to start since it got it
    life: float | None = None  # the age at its first failure
    mode: str | None = None
    failed_at: dict[str, float] = field(default_factory=dict)  # the stress then, by effect
    repeats: dict[str, list[int]] = field(default_factory=dict)  # characteristic -> age, visit, repeat number
    label: int | None = None  # by which a person finds it again
    origin: list[object] | None = None  # what chose it, if it has not always stood on its station


def extrusion_load(pressure: float) -> float:
    """Return the load of one cycle. A unit's seal extrudes when the sum reaches its `extrusion_strength`."""
    return max(0.0, pressure - EXTRUSION_ONSET_PA) ** 2


class Unit:
    """One specimen. All that is random about it follows from `key`."""

    def __init__(self, component: Component, key: tuple[object, ...], noise: bool) -> None:
        self.component, self._key, self._noise = component, key, noise
        self.state, self.origin = UnitState(), key[1:]  # the key without its seed
        self.strength = (-math.log(chance.uniform(*key, "life"))) ** (1 / component.beta)  # life / Weibull scale
        characteristics = component.characteristics
        # An exponential race gives each characteristic its share of the wins.
        self.first = min(
            characteristics,
            key=lambda name: -math.log(chance.uniform(*key, "first", name)) / max(characteristics[name].share, 1e-30),
        )
        self._fresh = {name: chance.between(c.fresh, *key, "fresh", name) for name, c in characteristics.items()}
        self._delay = {name: chance.between((1.2, 1.6), *key, "delay", name) for name in characteristics}
        self._delay[self.first] = 1.0
        self._extrudes = chance.between((31 * BAR, 33.5 * BAR), *key, "extrusion")
        self.extrusion_strength = _EXTRUSION_CYCLES * extrusion_load(self._extrudes)
        self.limits = {} if component.fatigue else {effect: self._draw_limits(effect) for effect in _UPPER}

    def _draw_limits(self, effect: str) -> Limits:
        span, margin, _ = _UPPER[effect]
        upper = chance.between(span, *self._key, "upper", effect)
        broken = upper + chance.between(margin, *self._key, "upper margin", effect)
        if effect not in _LOWER:
            return Limits(None, None, upper, broken)
        span, margin, _ = _LOWER[effect]
        lower = chance.between(span, *self._key, "lower", effect)
        return Limits(lower - chance.between(margin, *self._key, "lower margin", effect), lower, upper, broken)

    def limits_of(self, effect: str) -> Limits:
        return Limits(upper_destruct=self._extrudes) if effect == "pressure" else self.limits.get(effect, Limits())

    def fail(self, mode: str, age: float, stress: Mapping[str, float]) -> None:
        """Record a failure, unless the unit has an earlier one."""
        state = self.state
        if state.life is None or age < state.life:
            state.life, state.mode, state.failed_at = age, mode, dict(stress)

    def check_destruct_limits(self, before: Mapping[str, float], after: Mapping[str, float]) -> None:
        """Break the unit if the stress has passed a destruct limit. Being mounted in a hot rig does not count."""
        for effect in self.limits.keys() & after.keys():
            upper, lower = self.limits[effect].upper_destruct, self.limits[effect].lower_destruct
            if upper is not None and before[effect] < upper <= after[effect]:
                self.state.destroyed = True
                self.fail(_UPPER[effect][2], self.state.age, after)
            elif lower is not None and before[effect] > lower >= after[effect]:
                self.state.destroyed = True
                self.fail(_LOWER[effect][2], self.state.age, after)

    def _malfunctions(self, stress: Mapping[str, float]) -> bool:
        return any(
            not (limits.lower_operating or -math.inf) < stress[effect] < (limits.upper_operating or math.inf)
            for effect, limits in self.limits.items()
            if effect in stress
        )

    def value(self, name: str, stress: Mapping[str, float]) -> float:
        """Return the true value of a characteristic, as it would be measured at 6.3 bar."""
        state, characteristic = self.state, self.component.characteristics[name]
        wear = state.wear / self._delay[name]
        # Heat and cold make seals leak; an extruded seal jams. A unit that has no such characteristic shows its first.
        if name == self._shows("leakage") and (state.destroyed or self._malfunctions(stress)):
            wear = max(wear, _BROKEN)
        if name == self._shows("min_pressure_retract") and state.extrusion >= 1:
            wear = max(wear, _BROKEN)
        fresh = self._fresh[name]
        return fresh + (characteristic.limit(fresh) - fresh) * characteristic.progress(wear)

    def broken_value(self, name: str) -> float:
        """Return what a characteristic shows while the unit does not work."""
        characteristic, fresh = self.component.characteristics[name], self._fresh[name]
        return fresh + (characteristic.limit(fresh) - fresh) * characteristic.progress(_BROKEN)

    def _shows(self, usual: str) -> str:
        """Return the characteristic in which some damage shows: the usual one, if the unit can fail by it."""
        characteristic = self.component.characteristics.get(usual)
        return usual if characteristic and characteristic.share else self.first

    def measure(self, name: str, stress: Mapping[str, float], visit: int) -> float:
        """Return a reading with noise. It stays the same during one `visit`, and a new visit is a repeat."""
        value = self.value(name, stress)
        characteristic, fresh = self.component.characteristics[name], self._fresh[name]
        if not self._noise or characteristic.kind == PASS_FAIL:
            return value
        age = int(self.state.age / 3600 if self.component.timed else self.state.age)
        last_age, last_visit, repeat = self.state.repeats.get(name, (-1, -1, 0))
        repeat = 0 if age != last_age else repeat + (visit != last_visit)
        self.state.repeats[name] = [age, visit, repeat]
        spread = min(abs(value), abs(characteristic.limit(fresh) - fresh))
        return value + _NOISE * spread * chance.normal(*self._key, "noise", name, age, repeat)

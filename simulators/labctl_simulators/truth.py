"""The true state of a rig, which labctl itself can only measure. Values are SI, and stresses have the lab's names."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass

from labctl_simulators.errors import SimulationError
from labctl_simulators.physics.components import USE_PRESSURE
from labctl_simulators.physics.passage import Passage
from labctl_simulators.physics.quirks import Quirks
from labctl_simulators.physics.rig import Rig
from labctl_simulators.physics.stress import DYNAMICS
from labctl_simulators.physics.unit import Limits, Unit


@dataclass(frozen=True)
class UnitTruth:
    """The true state of one unit. `age` and `life` are in cycles, or in seconds under stress for a timed unit."""

    station: int
    age: float
    life: float | None  # the age at its first permanent failure; None while it has had none
    mode: str | None
    characteristic: str  # the one that wear takes across its threshold first
    failed_at: Mapping[str, float]  # the stress at that failure
    life_at_use: float  # how long it would last at 23 °C and 6.3 bar
    limits: Mapping[str, Limits]  # for pressure, that of a single step of 2,000 cycles
    seized: bool


class RigTruth:
    """A live view of one rig. Each access first advances the rig to the present."""

    def __init__(self, rig: Rig, present: Callable[[Rig], AbstractContextManager[None]]) -> None:
        self._rig, self._present = rig, present
        self._effects = {name: stress.effect for name, stress in rig.stresses.items()}

    @property
    def beta(self) -> float:
        return self._rig.component.beta

    @property
    def timed(self) -> bool:
        return self._rig.component.timed

    def eta(self, stress: Mapping[str, float]) -> float:
        """Return the Weibull scale of wear. A stress that is left out is at its use value."""
        by_effect = {self._effects.get(name, name): value for name, value in stress.items()}
        return self._rig.component.scale({effect: by_effect[effect] for effect in by_effect.keys() & DYNAMICS.keys()})

    def b10(self, stress: Mapping[str, float]) -> float:
        """Return the life by which a tenth of the units have worn out at this stress."""
        return self.eta(stress) * math.pow(-math.log(0.9), 1 / self.beta)

    @property
    def units(self) -> dict[int, UnitTruth]:
        """The units that are mounted now, by station."""
        return self.mountings[-1]

    @property
    def mountings(self) -> list[dict[int, UnitTruth]]:
        """Every set of units that has been on the rig, oldest first."""
        with self._present(self._rig):
            return [{n: self._unit(n, unit) for n, unit in enumerate(units, 1)} for units in self._rig.mountings]

    @property
    def stress(self) -> dict[str, float]:
        with self._present(self._rig):
            return {name: self._rig.stresses[name].value(self._rig.now) for name in self._effects}

    @property
    def quirks(self) -> Quirks:
        return self._rig.quirks

    @property
    def felt(self) -> dict[str, float]:
        """The stresses, with the units' own temperature in place of the air's."""
        with self._present(self._rig):
            felt = self._rig.felt_at(self._rig.now)
            return self.stress | {name: felt[effect] for name, effect in self._effects.items() if effect}

    def hangs(self, station: int) -> bool:
        """Return whether the unit hangs now, and so gives no answer to a test that passes or fails."""
        with self._present(self._rig):
            return station in self._rig.stations and self._rig.hangs()

    def may_drop_out(self, station: int) -> bool:
        """Return whether the stress is now one at which the unit drops out for some of the time."""
        with self._present(self._rig):
            fault = self._rig.quirks.intermittent
            return bool(fault and station in self._rig.stations and fault.applies(self._rig.felt_at(self._rig.now)))

    def has_started(self, station: int) -> bool:
        """Return False if the unit has no power, or has been too cold to start ever since it got it."""
        with self._present(self._rig):
            return self._rig.has_started(station)

    @property
    def extremes(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest that each stress has ever been."""
        with self._present(self._rig):
            states = {name: self._rig.stresses[name].state for name in self._effects}
            return {name: (state.lowest, state.highest) for name, state in states.items()}

    @property
    def condensation(self) -> float:
        """The seconds for which the dew point has been above the units' temperature, in all."""
        with self._present(self._rig):
            return self._rig.dew.wet_for

    @property
    def cycling(self) -> bool:
        with self._present(self._rig):
            return self._rig.cycler.running

    @property
    def duty(self) -> float:
        """The share of a cycle for which the valves are at extend."""
        with self._present(self._rig):
            return self._rig.cycler.duty

    @property
    def safe(self) -> bool:
        """Whether cycling has stopped, the air is dumped, the regulator vented and every other stress off."""
        with self._present(self._rig):
            return self._rig.safe

    @property
    def safe_but_for_chamber(self) -> bool:
        """Whether it is safe, leaving out a chamber in which other rigs stand too."""
        with self._present(self._rig):
            return self._rig.safe_but_for_chamber

    # What a person at the rack can see and do

    @property
    def extended(self) -> list[int]:
        """The stations whose units stand at their outer end, whatever the end switches say."""
        with self._present(self._rig):
            return self._rig.positions()[0]

    @property
    def just_extended(self) -> list[int]:
        """Those of them that the cycler is holding there: the ones that were seen to move out on a stroke."""
        with self._present(self._rig):
            return [station for station in self._rig.positions()[0] if self._rig.is_held_out(station)]

    @property
    def cycles_made(self) -> dict[int, int]:
        """The cycles that each station has made since the simulators started, whatever the counters say."""
        with self._present(self._rig):
            return {station: self._rig.cycles_made[station] for station in self._rig.stations}

    @property
    def station_pressure(self) -> float:
        """The highest pressure at any station, behind the dump valve."""
        with self._present(self._rig):
            return max(map(self._rig.pressure_at_station, self._rig.stations))

    def fit_leak(self, station: int, flow: float, pressure: float | None = None) -> None:
        """Move the known leak, which passes `flow` at `pressure` or 6.3 bar, to a station. Station 0 takes it off."""
        with self._present(self._rig):
            self._rig.state.known_leak_at, self._rig.state.known_leak = (
                station,
                flow * USE_PRESSURE / (pressure or USE_PRESSURE),
            )

    def open_relay(self, interlock: str | None) -> None:
        """Trip an interlock that is wired to a safety relay, and not to the cycler. None resets the relay."""
        with self._present(self._rig):
            is_wired = interlock is not None and self._rig.miswiring.interlock_inputs.get(interlock, interlock)
            self._rig.state.relay_open = bool(is_wired)

    def set_by_hand(self, stress: str, level: float | None) -> None:
        """Turn the dial of a stress that no instrument sets. None switches it off."""
        with self._present(self._rig):
            own = self._rig.stresses[stress]
            own.control(self._rig.now, own.state.set_point if level is None else level, level is not None)

    def set_surroundings(self, name: str, value: float) -> None:
        """Change the true value of a logged channel at once."""
        with self._present(self._rig):
            state = self._rig.stresses[f"logged {name}"].state
            state.start_value = state.goal = value

    def switch_off_by_hand(self, stress: str) -> None:
        with self._present(self._rig):
            self._rig.stresses[stress].switch_off_by_hand(self._rig.now)

    def watch(self, witness: Callable[[Passage], None]) -> None:
        """Call `witness` with each passage from now on, in order. The call may come from the simulators' thread."""
        with self._present(self._rig):
            self._rig.witnesses.append(witness)

    def catch_up(self) -> None:
        """Report all passages up to now to the witnesses."""
        with self._present(self._rig):
            pass

    def condition(self, station: int) -> dict[str, float | None]:
        """Return what perfect instruments would read now, by the lab's names. Leaks are at the present pressure."""
        rig, found = self._rig, {}
        with self._present(rig):
            for name, own in rig.aliases.items():
                value = rig.measure(station, own, exact=True) if own in rig.component.characteristics else None
                if value is not None and rig.component.characteristics[own].kind == "flow":
                    value *= rig.pressure(rig.now) / USE_PRESSURE
                found[name] = value
        return found

    def reading(self, station: int, characteristic: str) -> float | None:
        """Return what a person would measure on a separate bench at 6.3 bar; None for a gap or no answer."""
        name = self._rig.aliases.get(characteristic, characteristic)
        if name not in self._rig.component.characteristics:
            raise SimulationError(f"say how {characteristic} changes as a unit wears, in simulate.characteristics")
        with self._present(self._rig):
            self._rig.state.visit += 1
            return self._rig.measure(station, name)

    def kind_of(self, characteristic: str) -> str:
        """Return the kind of quantity that a characteristic is, such as "flow"."""
        return self._rig.component.characteristics[self._rig.aliases.get(characteristic, characteristic)].kind

    def _unit(self, station: int, unit: Unit) -> UnitTruth:
        state, named = unit.state, {name: effect for name, effect in self._effects.items() if effect}
        shown = {own: name for name, own in self._rig.aliases.items()}
        return UnitTruth(
            station,
            state.age,
            state.life,
            state.mode,
            shown.get(unit.first, unit.first),
            {name: state.failed_at[effect] for name, effect in named.items() if effect in state.failed_at},
            unit.strength * unit.component.life,
            {name: unit.limits_of(effect) for name, effect in named.items()},
            state.seized,
        )

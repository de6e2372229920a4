"""What a person does with units: labelling them, carrying them to another rack, and bringing in worn ones."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from labctl_simulators.bench import Bench
from labctl_simulators.physics.rig import Rig
from labctl_simulators.physics.unit import Unit

_PLAINLY_FAILED = 1.05  # wear at which no noise could have let a unit pass an inspection
_MAX_DRAWS = 1000

# Stretches of a unit's past: cycles or seconds, each with its stresses by the lab's names.
Past = Sequence[tuple[float, Mapping[str, float]]]


@dataclass(frozen=True)
class Hands:
    """Handles the units of a bench's rigs. A label is any number that is given to only one unit."""

    bench: Bench

    def label(self, rig: str, station: int, label: int) -> None:
        """Label the unit that stands on a station, so that it can be found again."""
        self.bench.rigs[rig].units[station - 1].state.label = label

    def carry(self, label: int, rig: str, station: int) -> bool:
        """Put a labelled unit on a station, in exchange for the one there. Return False if there is no such unit."""
        target = self.bench.rigs[rig]
        with self.bench.present(*self.bench.rigs.values()):
            for source, units in ((each, units) for each in self.bench.rigs.values() for units in each.mountings):
                for place, unit in enumerate(units):
                    if unit.state.label == label:
                        units[place] = source.adopt(target.units[station - 1])
                        target.units[station - 1] = target.adopt(unit)
                        return True
        return False

    def bring(self, label: int, rig: str, station: int, origin: Sequence[object], past: Past = ()) -> None:
        """Put a unit on a station that is worn by its `past`, which it is known to have survived.

        `origin` chooses the unit. (RIG, N, STATION) is the one that the Nth mounting of that rig would put there,
        unless that one cannot have survived: then another is drawn.
        """
        target = self.bench.rigs[rig]
        with self.bench.present(target):
            wear = sum(work / _scale(target, stress) for work, stress in past)
            for draw in range(_MAX_DRAWS):
                unit = target.new_unit((*origin, draw) if draw else origin)
                if wear / unit.strength < _PLAINLY_FAILED:
                    break
            _wear(target, unit, past)
            unit.state.label = label
            target.units[station - 1] = target.adopt(unit)


def _by_effect(rig: Rig, stress: Mapping[str, float]) -> dict[str, float]:
    felt = {name: each.effect for name, each in rig.stresses.items() if each.effect}
    return {felt[name]: level for name, level in stress.items() if name in felt}


def _scale(rig: Rig, stress: Mapping[str, float]) -> float:
    """Return the life of a unit of strength 1. Cycles of a stress are described by its swing, as NAME_swing."""
    component = rig.component
    if not component.fatigue:
        return component.scale(_by_effect(rig, stress))
    effect, reference = component.fatigue
    swings = {name.removesuffix("_swing"): level for name, level in stress.items() if name.endswith("_swing")}
    swing = _by_effect(rig, swings).get(effect)
    return component.life * math.pow(reference / swing, component.exponent) if swing else math.inf


def _wear(rig: Rig, unit: Unit, past: Past) -> None:
    state = unit.state
    for work, stress in past:
        life = unit.strength * _scale(rig, stress)
        if rig.component.fatigue:  # the age of such a unit is in cycles of the reference swing
            whole = unit.strength * rig.component.life
            work, life = work * whole / life, whole
        if state.wear < 1 <= state.wear + work / life:
            mode = "fatigue crack" if rig.component.fatigue else "seal wear"
            unit.fail(mode, state.age + (1 - state.wear) * life, _by_effect(rig, stress))
        state.wear, state.age = state.wear + work / life, state.age + work

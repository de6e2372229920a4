"""Fatigue by the swings that a stress really makes: rainflow counting, a Coffin-Manson law, and Miner's sum.

A unit of strength 1 lasts `life` cycles of the component's reference range, and (reference / range)^n times as many of
another range. It knows nothing of plans, so the way to an inspection and the cooling after a trip count too.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise

from labctl_simulators.physics.unit import Unit


def strain(units: Sequence[Unit], before: Mapping[str, float], after: Mapping[str, float]) -> None:
    """Wear the units by a change of stress within which it only rises or only falls."""
    for unit in units:
        assert unit.component.fatigue
        effect, reference = unit.component.fatigue
        if effect not in after or before[effect] == after[effect]:
            return
        state = unit.state
        state.reversals = state.reversals or [before[effect]]
        cycles = _extend(state.reversals, after[effect], reference, unit.component.exponent)
        wear = cycles / unit.component.life / unit.strength
        if state.wear < 1 <= state.wear + wear:
            unit.fail("fatigue crack", unit.component.life * unit.strength, after)
        # Its age is in cycles of the reference range.
        state.wear, state.age = state.wear + wear, state.age + cycles


def _extend(points: list[float], value: float, reference: float, exponent: float) -> float:
    """Take the turning points on to `value`, and return the damage that this adds, in cycles of the reference range.

    A range that is enclosed by the ranges on both sides is a whole cycle, and leaves the list. The rest are halves.
    """

    def whole(start: float, end: float) -> float:
        return float((abs(end - start) / reference) ** exponent)

    def halves() -> float:
        return sum(whole(*pair) for pair in pairwise(points)) / 2

    added = -halves()
    if len(points) > 1 and (value - points[-1]) * (points[-1] - points[-2]) >= 0:
        points[-1] = value
    else:
        points.append(value)
    while len(points) >= 4:
        first, inner, last = (abs(end - start) for start, end in pairwise(points[-4:]))
        if inner > min(first, last) + 1e-9 * reference:
            break
        added += whole(points[-3], points[-2])
        del points[-3:-1]
    return max(added + halves(), 0.0)

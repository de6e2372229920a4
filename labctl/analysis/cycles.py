"""What the record says of cycles that the profile made, and of ramps: the frequency and the rates really achieved."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from labctl.analysis.grouping import grouped
from labctl.plan import Group, Leg, legs
from labctl.plan.cycles import FREQUENCY
from labctl.plan.ramps import written_ramps
from labctl.quantities import Quantity
from labctl.records import Exposure

if TYPE_CHECKING:
    from labctl.store import Store

_SAME_FREQUENCY = 0.05  # a frequency this near to the plan's counts as the plan's, as a stress in its band does


def measured_mean(exposure: Iterable[Exposure], name: str) -> float | None:
    """Return the mean of a stress of the cycles, as measured, or None if no cycle was."""
    own = [(each.end.cycles - each.start.cycles, each.measured[name]) for each in exposure if name in each.measured]
    cycles = sum(count for count, _ in own)
    if not cycles:
        return None
    if name == FREQUENCY:
        return cycles / sum(count / value for count, value in own)
    return sum(count * value for count, value in own) / cycles


def legs_as_run(store: Store, run: int, group: Group) -> list[Leg]:
    """Return a group's legs. A cycle that took longer or shorter than planned has the frequency that it really had.

    That is one value for the whole run: no band holds a frequency, so its scatter is no excursion.
    """
    planned = legs(group)
    real = measured_mean(store.exposure(run), FREQUENCY) if group.cycle else None
    if real is None or abs(real / planned[0].stress[FREQUENCY] - 1) <= _SAME_FREQUENCY:
        return planned
    frequency = float(f"{real * 86_400:.3g}") / 86_400
    return [replace(planned[0], stress=planned[0].stress | {FREQUENCY: frequency}, rate=frequency)]


@dataclass(frozen=True)
class Ramps:
    """All the measured ramps of one stress to one level. The rates are per second."""

    stress: str
    to: float
    planned: Quantity
    count: int
    mean: float
    slowest: float
    fastest: float


def ramps_achieved(store: Store, run: int, group: Group) -> Sequence[Ramps]:
    """Return the rates that a run's ramps achieved."""
    written = {(name, ramp.text): ramp for (name, _), ramp in written_ramps(group).items()}
    tallies = (event.data for event in store.events(run, kinds=["ramp"])) if written else ()
    found = []
    for (name, to, text), own in grouped(tallies, lambda each: (each["stress"], each["to"], each["planned"])).items():
        count = sum(each["count"] for each in own)
        mean = sum(each["count"] * each["mean"] for each in own) / count
        slowest, fastest = min(each["slowest"] for each in own), max(each["fastest"] for each in own)
        found.append(Ramps(name, to, written[name, text], count, mean, slowest, fastest))
    return found

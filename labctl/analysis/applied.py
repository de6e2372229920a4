"""The stress that was measured on the units, compared with the stress that the plan asked for."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from labctl.analysis.grouping import grouped
from labctl.analysis.stored import Stored
from labctl.plan.cycles import FREQUENCY
from labctl.plan.lab import RATE
from labctl.quantities import show_duration
from labctl.records import Exposure

if TYPE_CHECKING:
    from labctl.store import Run

Standing = Literal["in band", "off plan", "in transition", "not measured"]
# For a run that has no record of its rig's tolerances.
_DEFAULT_TOLERANCE_K = 3.0
_DEFAULT_TOLERANCE_SHARE = 0.05


@dataclass(frozen=True)
class Applied:
    """One stress over one stretch of a run, in SI. `planned` is None where the record does not tell it."""

    run: int
    phase: str  # of a HALT
    stress: str
    planned: float | None
    measured: float | None  # the mean
    seconds: float
    cycles: int
    standing: Standing


@dataclass(frozen=True)
class _PlannedStress:
    """What the plan asked for during a stretch."""

    phase: str
    stress: Mapping[str, float]  # as far as it is known
    ramped: str = ""  # the stress that a HALT's transitions move


def applied_stress(stored: Stored, run: Run) -> list[Applied]:
    """Return every stress of every stretch of a run's exposure, and of a HALT's transitions.

    A stretch that was stored as in band is still off plan if its measured mean is not within the rig's tolerance.
    """
    live = stored.store.live(run.id)

    def is_near(name: str, measured: float, planned: float) -> bool:
        known = live.stress[name].tolerance if live and name in live.stress else None
        if cycle := stored.plan.group(run.group).cycle:
            known = math.inf if name in cycle.units else known  # the engine has held each end against its band
        return abs(measured - planned) <= (known or _default_tolerance(stored, name, planned))

    planned_at = _planned_in_halt(stored, run) if stored.plan.halt else _planned_in_life_test(stored, run)
    levels = set() if stored.plan.halt else {item for leg in stored.groups[run.id].legs for item in leg.stress.items()}
    found = []
    for stretch in _once_each(stored.store.exposure(run.id)):
        asked = planned_at(stretch.at)
        outside = _outside(stretch, [*levels, *asked.stress.items()])
        seconds, cycles = stretch.end.seconds - stretch.start.seconds, stretch.end.cycles - stretch.start.cycles
        for name, recorded in stretch.stress.items():
            if name == RATE or (name == FREQUENCY and stored.plan.groups[0].cycle):  # no band holds these
                continue
            measured = stretch.measured.get(name)
            planned = asked.stress.get(name) if name in outside else recorded
            standing: Standing = "in band"
            if name in outside:
                standing = "in transition" if name == asked.ramped else "off plan"
            elif measured is None:
                standing = "not measured"
            elif not is_near(name, measured, recorded):
                standing = "off plan"
            found.append(Applied(run.id, asked.phase, name, planned, measured, seconds, cycles, standing))
    for phase in stored.plan.halt.phases if stored.plan.halt else ():
        own = [each for each in found if each.phase == phase.name]
        if phase.transitions and not any(each.standing == "in transition" for each in own):
            ends = {
                each.planned for each in own if each.stress == phase.transitions.stress and each.planned is not None
            }
            found += _transitions_from_telemetry(stored, run, phase.name, ends, planned_at, is_near)
    return found


def _transitions_from_telemetry(
    stored: Stored,
    run: Run,
    phase: str,
    ends: set[float],
    planned_at: Callable[[float], _PlannedStress],
    is_near: Callable[[str, float, float], bool],
) -> Iterator[Applied]:
    """Yield a phase's transitions from the telemetry, because release 0.2.0 stored no exposure for them."""
    inspected = [each.at for each in stored.store.inspections(run.id) if each.phase == phase]
    begun = [event.at for event in stored.store.events(run.id, kinds=["step"]) if event.data.get("phase") == phase]
    if not (inspected and begun):
        return
    ramped = planned_at(inspected[-1]).ramped
    has_arrived, before = False, 0.0
    polls: list[tuple[float, dict[str, float]]] = []  # of the transition under way, each with its seconds
    for at, values in stored.store.samples(run.id, begun[0], inspected[-1]):
        if ramped not in values:  # not every poll of an inspection reads the chamber
            before = at
            continue
        has_arrived = has_arrived or any(is_near(ramped, values[ramped], end) for end in ends)
        aim = next((end for end in ends if is_near(ramped, values.get(f"{ramped}.set", math.nan), end)), None)
        if aim is None:
            has_arrived, polls = False, []  # the rig was safe or measuring, which is no transition
        elif not is_near(ramped, values[ramped], aim):
            if has_arrived and at > before:
                polls.append((at - before, values))
        elif polls:
            for name, planned in planned_at(at).stress.items():
                read = [(seconds, poll[name]) for seconds, poll in polls if name in poll]
                if not read:
                    continue
                seconds = sum(weight for weight, _ in read)
                mean = sum(weight * value for weight, value in read) / seconds
                standing: Standing = "in band" if is_near(name, mean, planned) else "off plan"
                if name == ramped:
                    standing = "in transition"
                yield Applied(run.id, phase, name, planned, mean, seconds, 0, standing)
            polls = []
        before = at


def _once_each(exposure: Iterable[Exposure]) -> list[Exposure]:
    """Return each stretch once. It is stored for every unit, and that of the unit which worked longest is taken."""
    stretches = grouped(exposure, lambda each: (each.at, each.in_band, *each.stress.items()))
    return [max(alike, key=lambda each: each.end.seconds - each.start.seconds) for alike in stretches.values()]


def _outside(stretch: Exposure, levels: Sequence[tuple[str, float]]) -> list[str]:
    """Return the stresses that were out of band. They are stored at their measured mean, and not at a set level."""
    if stretch.in_band:
        return []
    as_measured = [name for name, value in stretch.stress.items() if stretch.measured.get(name) == value]
    at_a_level = {name for name, level in levels if math.isclose(stretch.stress.get(name, math.nan), level)}
    return [name for name in as_measured if name not in at_a_level] or as_measured or list(stretch.stress)


def _default_tolerance(stored: Stored, name: str, value: float) -> float:
    if stored.display_unit(name).kind == "temperature":
        return _DEFAULT_TOLERANCE_K
    return _DEFAULT_TOLERANCE_SHARE * abs(value)


def _planned_in_life_test(stored: Stored, run: Run) -> Callable[[float], _PlannedStress]:
    asked = _PlannedStress("", stored.groups[run.id].nominal)
    return lambda _: asked


def _planned_in_halt(stored: Stored, run: Run) -> Callable[[float], _PlannedStress]:
    """Return a function that gives the plan's stress at a time.

    A time belongs to the step of the inspection that follows it, or else to the phase that began last.
    """
    assert stored.plan.halt
    ramped = {phase.name: phase.transitions.stress for phase in stored.plan.halt.phases if phase.transitions}
    inspections = stored.store.inspections(run.id)
    times = [each.at for each in inspections]
    begun = [event.data["phase"] for event in stored.store.events(run.id, kinds=["step"]) if "phase" in event.data]

    def planned_at(at: float) -> _PlannedStress:
        place = bisect_left(times, at)
        if place < len(inspections):
            phase, stress = inspections[place].phase, inspections[place].stress
        else:
            phase, stress = begun[-1] if begun else "", {}
        return _PlannedStress(phase, stress, ramped.get(phase, ""))

    return planned_at


def show_range(stored: Stored, name: str, values: Iterable[float | None]) -> str:
    """Return the lowest and highest of a stress's values in the plan's unit, or "" if there are none."""
    known, unit = [value for value in values if value is not None], stored.display_unit(name)
    if not known:
        return ""
    low, high = (unit.show(value, stored.campaign.atmosphere, 3) for value in (min(known), max(known)))
    return high if low == high else f"{low.removesuffix(unit.symbol).strip()} to {high}"


def halt_departures(stored: Stored, applied: Sequence[Applied]) -> Iterator[str]:
    """Yield a sentence for each phase of a HALT and each stress that was not the plan's in it."""
    for (phase, name), own in grouped(applied, lambda each: (each.phase, each.stress)).items():
        off = [each for each in own if each.standing == "off plan"]
        if not off:
            continue
        measured = show_range(stored, name, (each.measured for each in off)) or "out of its band"
        planned = show_range(stored, name, (each.planned for each in off))
        part, whole = (show_duration(sum(each.seconds for each in some)) for some in (off, own))
        text = f"In the phase “{phase}” the {name.replace('_', ' ')} was {measured}"
        if planned:
            text += f" where the plan has {planned},"
        yield f"{text} for {part} of {whole}. Its limits were not found under the plan's conditions."

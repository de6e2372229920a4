"""A stored campaign as a life table, each unit's history, and the schedule that each group really kept."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING, Any

from labctl import stats
from labctl.analysis.cycles import legs_as_run
from labctl.analysis.grouping import grouped
from labctl.analysis.halt_findings import written_unit
from labctl.plan import Group, Leg
from labctl.plan.cycles import FREQUENCY
from labctl.quantities import Unit, parse_quantity, parse_unit
from labctl.records import Age, Exposure
from labctl.tables import Life, LifeTable, Profiles, ProfileStep

if TYPE_CHECKING:
    from labctl.store import Run, Store

_MAX_INSPECTIONS = 2000  # that a schedule is continued by, past the real ones
_HORIZON_FACTOR = 5  # a group that stops on failures alone is replayed to this many times the age it reached


@dataclass(frozen=True)
class StoredGroup:
    """One group of a campaign: its run, and its part of the plan."""

    run: Run
    plan: Group
    legs: Sequence[Leg]
    assumed: Mapping[str, float]  # the stresses that other groups set and this one does not

    @cached_property
    def nominal(self) -> dict[str, float]:
        """The stresses that the plan holds constant."""
        first = self.legs[0].stress
        constant = {name: v for name, v in first.items() if all(leg.stress.get(name) == v for leg in self.legs)}
        return {**self.assumed, **constant}

    @cached_property
    def achieved(self) -> dict[str, float]:
        """The stresses that are known only from the run as a whole. They replace the planned ones in its records."""
        return {FREQUENCY: self.legs[0].stress[FREQUENCY]} if self.plan.cycle else {}


class Stored:
    """One campaign in the store. It reads lazily, so use it inside `store.snapshot()` to see a single moment."""

    def __init__(self, store: Store, name: str) -> None:
        self.store, self.campaign = store, store.campaign(name)
        self.plan = self.campaign.plan
        self.runs = store.runs(self.campaign.id)
        self.units = store.units(*(run.id for run in self.runs))
        self.names = {unit.id: unit.name for unit in self.units}
        self.outcomes = store.outcomes(*(run.id for run in self.runs))
        self.life_unit = parse_unit("cycles" if self.plan.life_kind == "cycles" else "h")

    @property
    def about(self) -> dict[str, object]:
        return {"name": self.campaign.name, "status": self.campaign.status, "simulated": self.campaign.simulated}

    def life(self, age: Age) -> float:
        """Return an age in the campaign's unit of life."""
        return age.measure(self.plan.life_kind) / self.life_unit.scale

    def display_unit(self, name: str) -> Unit:
        """Return the unit in which the plan writes a stress or a characteristic."""
        if unit := written_unit(self.plan, name):
            return unit
        symbol = next((about["symbol"] for (_, each), about in self.logged.items() if each == name), None)
        return parse_unit(symbol) if symbol else Unit("SI", "unknown", 1.0)

    @cached_property
    def logged(self) -> dict[tuple[int, str], dict[str, Any]]:
        """The logged channels by run and name, each with its `symbol` and `source`, and any `min` and `max` in SI."""
        events = (each for run in self.runs for each in self.store.events(run.id, kinds=["logged"]))
        return {(each.run, each.data["channel"]): each.data for each in events if "symbol" in each.data}

    @cached_property
    def groups(self) -> dict[int, StoredGroup]:
        """The groups by the id of their run. A rig that does not set a stress is taken to have it as at use."""
        planned = {run.id: legs_as_run(self.store, run.id, self.plan.group(run.group)) for run in self.runs}
        set_by = {run: set(own[0].stress) for run, own in planned.items()}
        anywhere = set().union(*set_by.values())
        use = {name: value.si for name, value in self.plan.use.items() if name in anywhere}
        assumed = {run: {name: v for name, v in use.items() if name not in names} for run, names in set_by.items()}
        return {r.id: StoredGroup(r, self.plan.group(r.group), planned[r.id], assumed[r.id]) for r in self.runs}

    @cached_property
    def stresses(self) -> dict[str, Unit]:
        """The stresses that are known for every group, with their units."""
        known = [[*group.legs[0].stress, *group.assumed] for group in self.groups.values()]
        return {name: self.display_unit(name) for name in known[0] if all(name in names for names in known)}

    @cached_property
    def late_by(self) -> dict[str, float]:
        """The life by which a unit is behind its run, by name, if it was added or was taken over younger."""
        found: dict[str, float] = {}
        for event in (e for run in self.runs for e in self.store.events(run.id, kinds=["unit-added", "taken-over"])):
            own = event.data["younger"] if event.kind == "taken-over" else {event.data["name"]: {}}
            at = self.life(Age(event.data["cycles"], event.data["seconds"]))
            found |= {name: at - self.life(Age(**age)) for name, age in own.items()}
        return found

    @cached_property
    def profiles(self) -> Profiles:
        """Each unit's recorded history, under its name."""
        stretches = (each for run in self.runs for each in self.store.exposure(run.id))
        recorded = grouped(stretches, lambda each: each.unit)
        steps = {}
        for unit in self.units:
            group, outcome = self.groups[unit.run], self.outcomes[unit.id]
            history = _merged(self._steps(group, recorded.get(unit.id, ())))
            # Exposure is written stretch by stretch, so the latest of a running unit may not be there yet.
            history = self.continued(history, group, self.life(outcome.first_failed or outcome.last_good), unit.name)
            if history:
                steps[unit.name] = history
        return Profiles(f"the exposure of {self.campaign.name}", self.life_unit, self.stresses, steps)

    def _stress(self, group: StoredGroup, stress: Mapping[str, float]) -> dict[str, float]:
        whole = {**group.legs[0].stress, **group.assumed, **stress, **group.achieved}
        return {name: whole[name] for name in self.stresses}

    def _steps(self, group: StoredGroup, stretches: Iterable[Exposure]) -> Iterator[ProfileStep]:
        reached = 0.0
        for stretch in sorted(stretches, key=lambda each: (self.life(each.start), self.life(each.end))):
            end = max(self.life(stretch.end), reached)
            hours = (stretch.end.seconds - stretch.start.seconds) / 3600 if self.plan.life_kind == "cycles" else None
            yield ProfileStep(reached, end, self._stress(group, stretch.stress), hours=hours)
            reached = end

    def length(self, leg: Leg) -> float:
        """Return the length of a leg of the plan in the campaign's unit of life."""
        return leg.cycles if self.plan.life_kind == "cycles" else leg.seconds / self.life_unit.scale

    def continued(
        self, history: Sequence[ProfileStep], group: StoredGroup, until: float, unit: str = ""
    ) -> list[ProfileStep]:
        """Return a history carried on to `until` as the plan has it. The plan's last step never ends."""
        steps, ends = list(history), -self.late_by.get(unit, 0.0)
        for leg in group.legs:
            ends = math.inf if leg is group.legs[-1] else ends + self.length(leg)
            reached = steps[-1].end if steps else 0.0
            if reached >= until:
                break
            if ends > reached:
                steps.append(ProfileStep(reached, min(ends, until), self._stress(group, leg.stress)))
        return _merged(steps)

    def table(self, *, histories: bool = True) -> LifeTable:
        """Return the life table, with a row for every unit.

        A group enters by its units' histories if it has no constant stress, or if any unit left that stress. The whole
        group does, so that it stays one level. With `histories` false, excursions are not looked for.
        """
        nominal = {
            run: {name: group.nominal[name] for name in self.stresses if name in group.nominal}
            for run, group in self.groups.items()
        }
        varied = {run for run, stress in nominal.items() if len(stress) < len(self.stresses)}
        for unit in self.units if histories else ():
            if any(s.end > s.start and s.stress != nominal[unit.run] for s in self.profiles.steps.get(unit.name, ())):
                varied.add(unit.run)
        lives = []
        for unit in self.units:
            outcome = self.outcomes[unit.id]
            failed = self.life(outcome.first_failed) if outcome.state == "failed" and outcome.first_failed else None
            profile, group = unit.name if unit.run in varied else "", self.groups[unit.run].run.group
            last_good = self.life(outcome.last_good)
            labels = {"population": name} if (name := self.groups[unit.run].plan.population) else {}
            row = Life(last_good, failed, nominal[unit.run], 1, unit.name, outcome.mode, profile, group, labels=labels)
            lives.append(row)
        return LifeTable(f"campaign {self.campaign.name}", self.life_unit, self.stresses, lives)

    def schedule(self, group: StoredGroup) -> stats.Schedule:
        """Return the inspections that took place, then those that would have, under the stop rule last in force."""
        changed, rate = self.store.changed_rules(group.run.id), group.legs[-1].rate or 1.0

        def span(text: object) -> float:
            if not text:
                return math.inf
            value = parse_quantity(str(text))
            if value.kind == self.plan.life_kind:
                return value.si / self.life_unit.scale
            return value.si * rate

        every = span(changed.get("every", group.plan.inspection.every))
        stop_at = min(span(changed.get("stop_at", group.plan.stop.at)), sum(map(self.length, group.legs)))
        failures = changed.get("stop_failures", group.plan.stop.failures)
        held = [each for each in self.store.inspections(group.run.id) if each.reason != "stall"]
        ages = sorted({self.life(each.age) for each in held} - {0})
        listed = [span(age) for age in group.plan.inspection.after]
        if not ages and listed:
            return stats.Schedule(None, listed, stop_at, failures)
        if not ages:
            return stats.Schedule(None if math.isinf(every) else every, (), stop_at, failures)
        failed = sum(self.outcomes[unit.id].state == "failed" for unit in self.units if unit.run == group.run.id)
        size = sum(unit.run == group.run.id for unit in self.units)
        if group.run.status != "completed" or failed < min(failures or size, size):
            return stats.Schedule(None, ages, ages[-1], failures)  # it stopped at its count, or still runs
        stop_at = max(min(stop_at, _HORIZON_FACTOR * ages[-1]), ages[-1])
        ends = accumulate(map(self.length, group.legs))
        later = [end for leg, end in zip(group.legs, ends, strict=True) if leg.inspect and ages[-1] < end < stop_at]
        later += [age for age in listed if ages[-1] < age < stop_at]
        if math.isfinite(every):
            step = max(every, (stop_at - ages[-1]) / _MAX_INSPECTIONS)
            is_planned = "every" not in changed
            start = min(max(ages[-1], *listed), stop_at) if listed and is_planned else ages[-1]
            later += [start + step * n for n in range(1, math.ceil((stop_at - start) / step))]
        return stats.Schedule(None, sorted({*ages, *later}), stop_at, failures)


def _merged(steps: Iterable[ProfileStep]) -> list[ProfileStep]:
    """Return the steps with neighbours of equal stress joined."""
    merged: list[ProfileStep] = []
    for step in steps:
        if merged and merged[-1].stress == step.stress:
            before = merged[-1].hours
            hours = None if before is None or step.hours is None else before + step.hours
            merged[-1] = replace(merged[-1], end=step.end, hours=hours)
        else:
            merged.append(step)
    return merged

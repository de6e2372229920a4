"""The readings of an inspection sheet or a campaign, as `labctl.stats` takes them for degradation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean
from typing import TYPE_CHECKING

from labctl.analysis.grouping import grouped
from labctl.criteria import Threshold, Value, bounds_for, thresholds_for, values_of
from labctl.quantities import PASS_FAIL, Unit
from labctl.stats.paths import Trace
from labctl.stats.projection import Projection, Specimen, project
from labctl.tables import Crossings, Life, LifeTable, Profiles

if TYPE_CHECKING:
    from labctl.analysis.stored import Stored
    from labctl.tables.inspections import InspectionSheet

_Rows = Sequence[tuple[float, Mapping[str, Value | None]]]  # the age and the values of each inspection of a unit
_SIDES = {"ok": 0, "over": 1, "under": -1}
_STEADY_K, _STEADY_SHARE = 2.0, 0.02  # how far a stress may stray from its mean, and still count as constant


@dataclass(frozen=True)
class Wear:
    """The lives that were seen, with each unit's readings. Ages are in the table's unit of life."""

    table: LifeTable
    profiles: Profiles | None
    specimens: Sequence[Specimen]  # row for row as in `table`
    units: Mapping[str, Unit]  # of each characteristic's traces
    path: str | None = None  # None: the simplest that suits the readings

    @cached_property
    def projection(self) -> Projection:
        return project(self.specimens, self.path)


def wear_of_sheet(
    sheet: InspectionSheet, thresholds: Sequence[Threshold], found: Crossings, atmosphere: float, path: str | None
) -> Wear:
    """Return the wear in an inspection sheet, whose crossings have been `found`."""
    units = {name: _unit(name, thresholds, sheet.shown_in.get(name)) for name in sheet.characteristics}
    table, specimens = _steadied(found), []
    for life in table.lives:
        seen = sheet.units[life.unit]
        ended = min((row.age for row in seen if row.state), default=seen[-1].age)
        is_suspended = life.first_failed is None and any(row.state for row in seen)
        rows = [(row.age, row.values) for row in seen if row.age <= ended]
        specimens.append(_specimen(life, rows, thresholds, units, atmosphere, is_suspended))
    return Wear(table, found.profiles if any(life.profile for life in table.lives) else None, specimens, units, path)


def _steadied(found: Crossings) -> LifeTable:
    """Return the table with each stress that only wavers, as a measured one does, taken as constant at its mean."""

    def means(life: Life) -> dict[str, float] | None:
        steps, stress = found.profiles.steps[life.profile], {}
        for name in steps[0].stress:
            values = [step.stress[name] for step in steps]
            mean = fmean(values, [step.end - step.start for step in steps])
            room = _STEADY_K if found.table.stresses[name].kind == "temperature" else _STEADY_SHARE * abs(mean)
            if any(abs(value - mean) > room for value in values):
                return None
            stress[name] = life.stress.get(name, mean)
        return stress

    steady = {life.unit: means(life) for life in found.table.lives if life.profile}
    # A unit that failed in the first step of its group stays with that group.
    stepped = {life.group for life in found.table.lives if life.profile and not steady[life.unit]} - {""}
    lives = [
        replace(life, stress=stress, profile="")
        if (stress := steady.get(life.unit)) and life.group not in stepped
        else life
        for life in found.table.lives
    ]
    return replace(found.table, lives=lives)


def wear_of_campaign(stored: Stored) -> Wear:
    """Return the wear in a campaign. A constant group is taken at its nominal stress, even after an excursion."""
    table, thresholds = stored.table(histories=False), stored.plan.thresholds
    readings = [reading for run in stored.runs for reading in stored.store.readings(run.id)]
    names = dict.fromkeys(reading.characteristic for reading in readings)
    units = {
        name: _unit(name, thresholds, stored.display_unit(name)) for name in names if thresholds_for(name, thresholds)
    }
    by_unit, specimens = grouped(readings, lambda reading: reading.unit), []
    for unit, life in zip(stored.units, table.lives, strict=True):
        inspections = grouped(by_unit.get(unit.id, ()), lambda reading: reading.inspection)
        rows = [(stored.life(own[0].age), values_of(own)) for own in inspections.values()]
        is_suspended = stored.outcomes[unit.id].state == "suspended"
        specimens.append(_specimen(life, rows, thresholds, units, stored.campaign.atmosphere, is_suspended))
    return Wear(table, stored.profiles if any(life.profile for life in table.lives) else None, specimens, units)


def _unit(name: str, thresholds: Sequence[Threshold], otherwise: Unit | None) -> Unit:
    """Return the unit in which a characteristic's limit is written. A proportional path starts at its zero."""
    written = (each.unit for each in thresholds_for(name, thresholds) if each.unit)
    return next(written, otherwise or Unit("SI", "unknown", 1.0))


def _specimen(
    life: Life,
    rows: _Rows,
    thresholds: Sequence[Threshold],
    units: Mapping[str, Unit],
    atmosphere: float,
    is_suspended: bool,
) -> Specimen:
    traces = []
    for name, unit in units.items():
        read = [(age, value) for age, values in rows if (value := values.get(name))]
        if not read:  # the unit's rig measures it in another form; otherwise the unit was never seen good
            continue
        if unit == PASS_FAIL:  # it has no path to follow
            continue
        ages, sides = [age for age, _ in read], [_SIDES[value.beyond] for _, value in read]
        values = [unit.from_si(value.si, atmosphere) for _, value in read]
        initial = next((value.si for _, value in read if value.beyond == "ok"), None)
        for bound in bounds_for(name, thresholds, initial):
            limit = unit.from_si(bound.limit.si, atmosphere)
            traces.append(Trace(ages, values, limit, rising=bound.is_upper, name=name, beyond=sides))
    as_seen = is_suspended or bool(life.profile) or not (life.last_good or life.first_failed)
    return Specimen(life.unit, traces, last_good=life.last_good, first_failed=life.first_failed, as_seen=as_seen)

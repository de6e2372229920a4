"""Turning an inspection sheet into a life table."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from labctl.criteria import Threshold, find_crossing, thresholds_for, without_limit
from labctl.tables.inspections import Inspected, InspectionSheet
from labctl.tables.lives import Life, LifeTable
from labctl.tables.profiles import Profiles, ProfileStep
from labctl.text import counted


@dataclass(frozen=True)
class Crossings:
    table: LifeTable
    crossed: Sequence[tuple[str, ...]]  # row for row: the characteristics past their thresholds
    profiles: Profiles  # the stress that each unit ran at, from inspection to inspection


def find_crossings(
    sheet: InspectionSheet,
    thresholds: Sequence[Threshold],
    tell: Callable[[str], None],
    *,
    moving_average: bool = False,
) -> Crossings:
    """Return each unit's life by its first crossing of a threshold. `tell` gets the notes for the user."""
    lives, crossed, histories = [], [], {}
    for name, seen in sheet.units.items():
        life, names = _judged(seen, sheet.characteristics, thresholds, moving_average)
        if life.first_failed == 0:
            tell(f"{sheet.source}: unit {name} had failed before the test began, and is given no life")
            life = Life(0, None)
        elif life.first_failed is None and life.last_good == 0 and seen[-1].age > 0:
            tell(f"{sheet.source}: unit {name} was never read good on every characteristic")
        for note in _notes_on_initial_values(seen, sheet.characteristics, thresholds):
            tell(f"{sheet.source}: unit {name}: {note}")
        history = _history(seen, life.first_failed or life.last_good, list(sheet.stresses))
        first = history[0].stress if history else next((row.stress for row in seen if row.stress), {})
        constant = {k: value for k, value in first.items() if all(step.stress.get(k) == value for step in history)}
        if history:
            histories[name] = history
        mode, group = (
            next(filter(None, (getattr(row, what) for row in reversed(seen))), "") for what in ("mode", "group")
        )
        profile = name if len(constant) < len(first) else ""
        lives.append(replace(life, unit=name, stress=constant, mode=mode, group=group, profile=profile))
        crossed.append(tuple(sorted(names)))
    # Units of one group that failed in its first step ran the same profile as the others, and are of their level.
    stepped = [life for life in lives if life.profile and life.group]
    lives = [_in_stepped_group(life, stepped, histories) for life in lives]
    failures, rows = sum(life.first_failed is not None for life in lives), sum(map(len, sheet.units.values()))
    counts = f"{counted(failures, 'failure')}, {counted(len(lives) - failures, 'survivor')}"
    tell(f"{sheet.source}: read {counted(rows, 'row')} of {counted(len(lives), 'unit')}: {counts}")
    table = LifeTable(sheet.source, sheet.life_unit, sheet.stresses, lives)
    return Crossings(table, crossed, Profiles(sheet.source, sheet.life_unit, sheet.stresses, histories))


def _notes_on_initial_values(
    seen: Sequence[Inspected], characteristics: Sequence[str], thresholds: Sequence[Threshold]
) -> Iterator[str]:
    """Yield what weakens a unit's relative limits."""
    for name in characteristics:
        first = next(((row.age, v.si) for row in seen if (v := row.values.get(name)) and v.beyond == "ok"), None)
        if first is None or all(each.bounds(None) for each in thresholds_for(name, thresholds)):
            continue
        if first[0] > 0:
            yield f"its initial {name} is that at {first[0]:,.12g}, so the wear until then is not seen"
        for each in without_limit(name, thresholds, first[1]):
            yield f'its initial {name} is zero or less, so "{each.condition}" gives it no limit'


def _in_stepped_group(life: Life, stepped: Sequence[Life], histories: Mapping[str, Sequence[ProfileStep]]) -> Life:
    """Give a unit of a stepped group its profile. If it ended in the first step, it gets the group's stresses too."""
    if life.profile or life.unit not in histories:
        return life
    own = histories[life.unit][0]
    mates = [other for other in stepped if other.group == life.group]
    for mate in mates:
        first = histories[mate.unit][0]
        if first.stress == own.stress and own.end <= first.end:
            return replace(life, stress=mate.stress, profile=life.unit)
    return replace(life, profile=life.unit) if mates else life


def _judged(
    seen: Sequence[Inspected], characteristics: Sequence[str], thresholds: Sequence[Threshold], moving_average: bool
) -> tuple[Life, tuple[str, ...]]:
    """Return one unit's life, and the characteristics that were past their thresholds."""
    ending = next((row for row in seen if row.state), None)
    rows = [row for row in seen if ending is None or row.age <= ending.age or ending.state == "discounted"]
    # One rig may read stroke_time as one value and another as extend and retract; a unit needs only its own form.
    read = {name for row in rows for name, value in row.values.items() if value}
    needed = [name for name in characteristics if name in read or not _other_forms(name) & read]
    found = find_crossing((row.values for row in rows), needed, thresholds, moving_average=moving_average)
    last_good = 0.0 if found.last_good is None else rows[found.last_good].age
    if any(row.state == "discounted" for row in seen):
        return Life(last_good, None), found.crossed
    if found.first_failed is not None:
        return Life(last_good, rows[found.first_failed].age), found.crossed
    if ending and ending.state in ("stopped", "failed"):
        return Life(ending.age if ending.state == "stopped" else last_good, ending.age), ()
    return Life(last_good, None), ()


def _other_forms(name: str) -> set[str]:
    """Return the other names for a characteristic: for one stroke time, those of extend and retract, and back."""
    base = name.removesuffix("_extend").removesuffix("_retract")
    return {f"{name}_extend", f"{name}_retract"} if base == name else {base}


def _history(seen: Sequence[Inspected], until: float, names: Sequence[str]) -> list[ProfileStep]:
    """Return one unit's steps. A blank stress is as in the row before, or at the start as in the first given."""
    stress: Mapping[str, float] = {
        name: row.stress[name] for name in names for row in reversed(seen) if name in row.stress
    }
    steps: list[ProfileStep] = []
    for row in seen:
        stress, reached = {**stress, **row.stress}, steps[-1].end if steps else 0.0
        if reached < row.age <= until:
            if steps and steps[-1].stress == stress:
                reached = steps.pop().start
            steps.append(ProfileStep(reached, row.age, stress))
    return steps

"""Turns the sheet of a test that ran elsewhere into the facts and the state with which its runs begin."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from labctl.criteria import Value, derive_outcome, initial_values
from labctl.criteria.threshold import verdict
from labctl.engine import remounting
from labctl.engine.decide import program_for
from labctl.engine.history_sheet import HistorySheet
from labctl.engine.spec import Pace, Spec
from labctl.engine.state import Remounting, State, UnitTrack, to_document
from labctl.engine.turn import Observation, Turn
from labctl.engine.unit_outcomes import count_failures, outcome_of
from labctl.errors import InputError
from labctl.plan import Group, Lab, Leg, Plan
from labctl.plan.units import Placement
from labctl.presentation.facts import show_age
from labctl.records import Age, Exposure, Fact, Inspection, Mark, Quality, Reading, StatusChange, Stress
from labctl.store import StoredUnit
from labctl.tables.inspections import Inspected
from labctl.text import counted, listed

TAKEN_OVER = "taken over"  # the reason of such inspections, and the note of their readings
_FREQUENCY_SHARE = 0.1  # assumed: a rig has no tolerance for how often it cycles a stress


class _Course:
    """A group's profile against its life, which is in cycles or seconds. The last leg never ends."""

    def __init__(self, legs: Sequence[Leg]) -> None:
        self.legs, self.starts = legs, [Age()]
        for leg in legs[:-1]:
            self.starts.append(self.starts[-1] + Age(round(leg.cycles), leg.seconds))
        self._lives = [start.cycles if legs[0].rate else start.seconds for start in self.starts]

    def leg_before(self, life: float) -> int:
        """Return the number of the leg in which a life was reached."""
        return max(bisect_right(self._lives, life - 1e-6) - 1, 0)

    def age(self, life: float) -> Age:
        """Return a life as an age. The time of cycles is that which they take at the plan's rate."""
        number = self.leg_before(life)
        rate, start = self.legs[number].rate, self.starts[number]
        return Age(round(life), start.seconds + (round(life) - start.cycles) / rate) if rate else Age(0, life)

    def parts(self, start: float, end: float) -> list[tuple[float, float, Leg]]:
        """Return the stretches into which the legs cut the life from `start` to `end`."""
        cuts = self._lives[bisect_right(self._lives, start) : self.leg_before(end) + 1]
        return [(low, high, self.legs[self.leg_before(high)]) for low, high in pairwise([start, *cuts, end])]


class TakeOver:
    """A sheet, checked against a plan. `past` gives each run what the store is to hold of it before it starts.

    Args:
        tell: Is given a line on each group: what is taken over, and what is assumed.
    """

    def __init__(self, lab: Lab, plan: Plan, sheet: HistorySheet, tell: Callable[[str], None]) -> None:
        self._lab, self._plan, self.sheet = lab, plan, sheet
        trials = [self._turn(0.0, group, dict(enumerate(plan.placements(group)))) for group in plan.groups]
        if all(trial.state.phase == "ended" for trial in trials):
            reasons = listed(dict.fromkeys(trial.state.ending.reason for trial in trials), 4)
            raise InputError(
                f"{sheet.name}: by this sheet the test is over already ({reasons}). Give the plan a later stop; or "
                "for the result alone, use `labctl crossings` and `labctl analyze`"
            )
        for trial in trials:
            tell(f"{trial.spec.group.name}: {self._summary(trial)}")

    def past(self, at: float, group: Group, units: Sequence[StoredUnit]) -> tuple[dict[str, Any], Sequence[Fact]]:
        turn = self._turn(at, group, {unit.id: Placement(unit.name, unit.station) for unit in units})
        return to_document(turn.state), turn.facts

    def _turn(self, at: float, group: Group, units: dict[int, Placement]) -> Turn:
        spec = Spec(self._lab, self._plan, group, units, Pace.of(self._lab))
        turn, program = Turn(spec, State(), Observation(at, history=((), ()))), program_for(spec)
        state, course = turn.state, _Course(spec.legs)
        rows = {unit: self._rows_on_test(placed.name) for unit, placed in units.items()}
        numbers = _add_inspections(turn, course, rows)
        for unit, own in rows.items():
            self._add_unit(turn, course, unit, own, numbers)
        ages = [state.units[unit].age for unit in turn.on_test or units]
        state.age = state.schedule.last_age = max(ages, key=lambda age: age.measure(self._plan.life_kind))
        self._check_younger_units(turn, rows)
        state.profile.leg = course.leg_before(state.age.measure(self._plan.life_kind))
        state.profile.leg_start = course.starts[state.profile.leg]
        state.profile.stair_tolerances = dict(spec.stair_tolerances)
        state.begun, state.schedule.count = True, max(numbers.values())
        count_failures(turn)
        if reason := remounting.stop_reason(turn, program):
            _end(turn, reason)
        else:
            program.begin(turn)
            state.remounting = Remounting("taken over", group.rig)
            remounting.requeue(turn)
        younger = {units[unit].name: vars(state.units[unit].age) for unit in _younger(turn)}
        about = {"sheet": self.sheet.name, "sha256": self.sheet.checksum, "younger": younger}
        turn.event("taken-over", self._summary(turn), None, **about, **vars(state.age))
        return turn

    def _rows_on_test(self, name: str) -> Sequence[Inspected]:
        """Return a unit's rows up to its end. Labs often keep an empty row for it at each later inspection."""
        rows = self.sheet.units[name]
        ending = next((row for row in rows if row.state), None)
        if ending is None:
            return rows
        later = [row for row in rows if row.age > ending.age]
        if any(any(row.values.values()) or row.state not in ("", ending.state) for row in later):
            raise InputError(
                f'{self.sheet.name}: {name} has rows after the one in which it is "{ending.state}". Give the state '
                "only in the row at which it left the test, and no readings after that"
            )
        return [row for row in rows if row.age <= ending.age]

    def _add_unit(
        self, turn: Turn, course: _Course, unit: int, rows: Sequence[Inspected], numbers: dict[tuple[float, int], int]
    ) -> None:
        name, at = turn.spec.units[unit].name, turn.seen.at
        ending = next((row for row in rows if row.state), None)
        own = {each for row in rows for each, value in row.values.items() if value}
        readings = []
        for place, row in zip(_places(rows), rows, strict=True):
            for each, value in row.values.items() if any(row.values.values()) else ():
                if each not in own and not _is_needed(each, own):
                    continue
                reading = Reading(unit, numbers[place], at, course.age(row.age), each, None, "missing", TAKEN_OVER)
                if value:
                    reading = replace(reading, value=value.si, quality=self._quality(name, each, value))
                readings.append(reading)
        age, marks = course.age(rows[-1].age), []
        by_readings = derive_outcome(unit, readings, [], self._plan.rule).state
        # In a sheet, only "discounted" undoes a failure. The mark "suspended" would do so too.
        if ending and (ending.state, by_readings) != ("suspended", "failed"):
            kind: Any = "suspended" if ending.state == "discounted" else ending.state
            marks.append(Mark(unit, at, kind, age, f"{ending.state} before it was taken over"))
        elif by_readings != "running":
            marks.append(Mark(unit, at, "isolated", age))
        on_test = not marks
        if marks and (mode := next((row.mode for row in reversed(rows) if row.mode), "")):
            marks.append(Mark(unit, at, "mode", age, mode))
        if (on_test or readings) and age != Age():
            self._check_initial_values(name, readings)
        turn.state.units[unit] = UnitTrack(age, on_test=on_test, initial=initial_values(readings))
        outcome = derive_outcome(unit, readings, marks, self._plan.rule)
        turn.facts += [*readings, *_joined(_exposure(turn, course, unit, rows)), *marks, outcome]

    def _quality(self, unit: str, name: str, value: Value) -> Quality:
        """Return a value's quality. "< 0.1" is stored as 0.1, since no stored reading is below a range."""
        if value.beyond != "under":
            return value.beyond
        thresholds = self._plan.thresholds
        if verdict(name, value.si, "under", thresholds, None) != verdict(name, value.si, "ok", thresholds, None):
            raise InputError(
                f'{self.sheet.name}: a {name} of {unit} is given with "<", and the plan would judge the number itself '
                "otherwise. Give a number, or leave the cell empty"
            )
        return "ok"

    def _check_initial_values(self, name: str, readings: Sequence[Reading]) -> None:
        first = initial_values(reading for reading in readings if reading.age == Age())
        for threshold in self._plan.thresholds:
            if not threshold.bounds(None) and not any(map(threshold.covers, first)):
                raise InputError(
                    f'{self.sheet.name}: {name} has no {threshold.name} at age 0, which "{threshold.condition}" needs. '
                    "Add that row, or give the plan a fixed limit instead"
                )

    def _check_younger_units(self, turn: Turn, rows: dict[int, Sequence[Inspected]]) -> None:
        """Refuse to guess where in a stepped profile a younger unit ran: it may have begun late, or paused."""
        legs = turn.spec.legs
        varying = {name for leg in legs for name, level in leg.stress.items() if legs[0].stress.get(name) != level}
        for unit in _younger(turn):
            if lacking := sorted(name for name in varying if not any(name in row.stress for row in rows[unit])):
                raise InputError(
                    f"{self.sheet.name}: {turn.spec.units[unit].name} is younger than its group, so the plan's steps "
                    f"do not say what it ran at. Give the sheet a column for the {listed(lacking)}"
                )

    def _summary(self, turn: Turn) -> str:
        state, kind = turn.state, self._plan.life_kind
        states = Counter(outcome_of(turn, unit).state for unit in state.units)
        parts = [f"{count} {'on test' if word == 'running' else word}" for word, count in states.items()]
        sentences = [f"Taken over from {self.sheet.name} at {show_age(state.age, kind)}: {listed(parts)}."]
        if state.phase == "ended":
            sentences.append(f"It needs no rig: {state.ending.reason}.")
        if younger := [f"{turn.spec.units[u].name} ({show_age(state.units[u].age, kind)})" for u in _younger(turn)]:
            sentences.append(f"The stop and the steps go by the oldest unit. Younger: {listed(younger, 6)}.")
        names = [placed.name for placed in turn.spec.units.values()]
        stated = {name for unit in names for row in self.sheet.units[unit] for name in row.stress}
        if assumed := [name for name in turn.spec.legs[0].stress if name not in stated]:
            sentences.append(f"The sheet gives no {listed(assumed)}, so the plan's is assumed.")
        if unknown := sorted(stated - turn.spec.legs[0].stress.keys()):
            sentences.append(f"The sheet's {listed(unknown)} is left out, because the plan does not set it.")
        if off := {fact.unit for fact in turn.facts if isinstance(fact, Exposure) and not fact.in_band}:
            sentences.append(f"{counted(len(off), 'unit')} ran at another stress than the plan's; the sheet's counts.")
        return " ".join(sentences)


def _younger(turn: Turn) -> list[int]:
    return [unit for unit in turn.on_test if turn.state.units[unit].age != turn.state.age]


def _is_needed(name: str, read: set[str]) -> bool:
    """Return whether a column with no value of a unit is missing for it, and not merely another rig's form."""
    return not any(name.startswith(f"{other}_") or other.startswith(f"{name}_") for other in read)


def _places(rows: Sequence[Inspected]) -> list[tuple[float, int]]:
    """Return each row's age, with the number of the unit's earlier rows at that age."""
    earlier: Counter[float] = Counter()
    places = []
    for row in rows:
        places.append((row.age, earlier[row.age]))
        earlier[row.age] += any(row.values.values())
    return places


def _add_inspections(turn: Turn, course: _Course, rows: dict[int, Sequence[Inspected]]) -> dict[tuple[float, int], int]:
    """Add an inspection for each age at which anything was read. Return their numbers, by `_places`."""
    read = {p for own in rows.values() for p, row in zip(_places(own), own, strict=True) if any(row.values.values())}
    numbers = {place: number for number, place in enumerate(sorted(read), 1)}
    for (life, _), number in numbers.items():
        stress = turn.spec.recorded_stress(course.legs[course.leg_before(life)])
        turn.facts.append(Inspection(number, turn.seen.at, course.age(life), TAKEN_OVER, stress))
    return numbers or {(0.0, 0): 0}


def _exposure(turn: Turn, course: _Course, unit: int, rows: Sequence[Inspected]) -> Iterator[Exposure]:
    """Yield what a unit ran at: the plan's stress, unless the sheet states one outside its band. None was measured."""
    stated: Stress = {name: level for row in reversed(rows) for name, level in row.stress.items()}
    reached = 0.0
    for row in rows:
        stated |= row.stress
        if row.age <= reached:
            continue
        parts, other = course.parts(reached, row.age), {}
        for name in stated.keys() & parts[0][2].stress.keys():
            levels = [leg.stress[name] for *_, leg in parts]
            tolerance = _tolerance(turn, name, max(levels))
            if not min(levels) - tolerance <= stated[name] <= max(levels) + tolerance:
                other[name] = stated[name]
        for start, end, leg in parts:
            stress = turn.spec.recorded_stress(leg) | other
            yield Exposure(unit, turn.seen.at, course.age(start), course.age(end), stress, {}, not other)
        reached = row.age


def _tolerance(turn: Turn, name: str, level: float) -> float:
    """Return by how much a stress may differ from the plan's. Those that describe a cycle go by the cycled one."""
    bands = turn.spec.stair_tolerances
    if name in bands:
        return bands[name]
    cycled, _, aspect = name.rpartition("_")
    if cycled in bands:
        return bands[cycled] * (2 if aspect == "swing" else 1)
    return _FREQUENCY_SHARE * level


def _joined(stretches: Iterable[Exposure]) -> list[Exposure]:
    """Return one unit's stretches, with neighbours at the same stress made one."""
    joined: list[Exposure] = []
    for stretch in stretches:
        is_alike = joined and joined[-1].stress == stretch.stress
        joined.append(replace(stretch, start=joined.pop().start) if is_alike else stretch)
    return joined


def _end(turn: Turn, reason: str) -> None:
    """Complete a run that met its stop rule before it was taken over."""
    for unit in turn.on_test:
        turn.state.units[unit].on_test = False
        turn.facts.append(Mark(unit, turn.seen.at, "survived", turn.state.units[unit].age))
        turn.facts.append(outcome_of(turn, unit))
    turn.state.phase, turn.state.ending.reason = "ended", reason
    turn.facts.append(StatusChange(turn.seen.at, "completed", f"{reason}, before it was taken over"))

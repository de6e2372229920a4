"""Finds readings that say more about the measuring path than about the units.

A hose that has come off makes every unit look tight, and a leak behind the selector makes every unit look worn out.
Each reading may pass its own checks, so this looks at an inspection as a whole, before it is judged.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from statistics import median

from labctl.criteria import Bound, Threshold, initial_values, thresholds_for
from labctl.engine import failures, first_readings, power_cycles, tickle
from labctl.engine.tasks import in_work_order, measure_tasks, shown_in, track_of, withhold
from labctl.engine.turn import Turn
from labctl.engine.unit_outcomes import readings_of
from labctl.quantities import PASS_FAIL
from labctl.text import first_few

# Shares of the threshold. They are our own choice, and docs/safety.md states them.
_NO_LEAK_SHARE = 0.0005  # no more than the blank
_FAINT_LEAK_SHARE = 0.001  # enough to prove the hoses, if then every unit falls silent
_CLEAR_LEAK_SHARE = 0.01  # the same, if one unit alone does
_WORN_SHARE = 0.1
_JUMP_SHARE = 0.25
_FAR_FROM_FAILING_SHARE = 0.5
_GROSS_LEAK_SHARE = 2.0
_NO_LEAK_MAX_M3_S = 0.01 / 3.6e6  # m³/s, however wide the threshold is
_ALIKE_RATIO = 1.15  # the largest rise over the smallest. Wear scatters far more than that; a common cause does not


@dataclass(frozen=True)
class _Series:
    """One unit's sound readings of one characteristic."""

    unit: int
    name: str
    earlier: list[float]  # those that met the threshold
    now: float
    over: bool
    bound: Bound  # its own, if the threshold is relative
    origin: float  # from where the way to the limit counts: the initial value of a relative threshold, or else zero

    @property
    def limit(self) -> float:
        return self.bound.limit.si

    @property
    def room(self) -> float:
        return self.limit - self.origin

    @property
    def rise(self) -> float:
        return self.now - self.earlier[-1]

    @property
    def outruns_its_trend(self) -> bool:
        """Return whether it has grown twice as much as last time, as a factor. Wear seldom does."""
        if len(self.earlier) < 3:
            return False
        before, last = self.earlier[-2:]
        return self.now > 2 * last and (last <= before or self.now * before > 2 * last * last)


def review(turn: Turn) -> bool:
    """Ask about what is in doubt, and queue any tickle readings. Return whether the inspection can be judged."""
    if track_of(turn).tickle_from is None and not track_of(turn).starts and not _review_meters(turn):
        return False
    failures.weigh_inspection(turn)
    if not failures.review(turn):
        return False
    if power_cycles.begin(turn) or tickle.begin(turn):
        turn.wake_in(0.0)
        return False
    return True


def _review_meters(turn: Turn) -> bool:
    """Ask about each measure whose readings are in doubt. Return whether none is."""
    if not first_readings.catch_up(turn):
        turn.wake_in(0.0)
        return False
    inspection, sound = track_of(turn), True
    for name, measure in turn.spec.measures.items():
        if measure.procedure == "manual" or name in inspection.accepted:
            continue
        if name not in inspection.doubts and (reason := _reason_to_doubt(turn, name)):
            withhold(turn, name, reason)
        if (doubt := inspection.doubts.get(name)) and doubt.ask:
            turn.ask(
                f"meter:{name}",
                f"{doubt.reason} No unit has been judged.",
                "To measure again, check the meter, its hoses and the selector",
                {"accept": "the readings are true; judge the units by them"},
            )
            inspection.tasks = in_work_order(turn, inspection.tasks + measure_tasks(turn, name))
            sound = False
    if sound:
        first_readings.report(turn)
    return sound


def measure_again(turn: Turn, key: str) -> None:
    """Forget the doubt, since the measurements that `review` has queued will decide afresh."""
    if inspection := turn.state.inspection:
        name = key.partition(":")[2]
        inspection.doubts.pop(name, None)
        inspection.mended.append(name)
        inspection.given_up = [each for each in inspection.given_up if each != name]
        inspection.proven = [each for each in inspection.proven if each != name]


def accept(turn: Turn, key: str, answer: str) -> str:
    """Let the withheld readings count."""
    name, inspection = key.partition(":")[2], turn.state.inspection
    if inspection is None or name not in inspection.doubts:
        return "Those readings can no longer be used, so the units are measured again."
    for place, quality in inspection.doubts[name].withheld.items():
        if (reading := inspection.readings[place]).unit in turn.on_test:
            inspection.readings[place] = replace(reading, quality=quality, note="doubted, and accepted by an operator")
    del inspection.doubts[name]
    inspection.given_up = [each for each in inspection.given_up if each != name]
    inspection.accepted.append(name)
    inspection.tasks = [task for task in inspection.tasks if task.measure != name]
    return f"The readings of {name} count."


def _series(turn: Turn, characteristic: str, threshold: Threshold) -> list[list[_Series]]:
    """Return the units' series for each side of a threshold. A unit that has no limit yet is left out."""
    sides: dict[bool, list[_Series]] = {}
    for reading in track_of(turn).readings:
        if reading.characteristic == characteristic and reading.is_sound and reading.unit in turn.on_test:
            past = [r for r in readings_of(turn, reading.unit) if r.characteristic == characteristic and r.is_sound]
            initial, name = initial_values(past).get(characteristic), turn.spec.units[reading.unit].name
            origin = 0.0 if threshold.bounds(None) else initial or 0.0
            if not turn.spec.plan.halt:  # a second reading at one age, as after a move, says nothing of the trend
                past = list({r.age: r for r in past}.values())
            for bound in threshold.bounds(initial):
                earlier = [r.value for r in past if r.value is not None and bound.is_met(r.value)]
                now, over = reading.value or 0.0, reading.quality == "over"
                sides.setdefault(bound.is_upper, []).append(
                    _Series(reading.unit, name, earlier, now, over, bound, origin)
                )
    return list(sides.values())


def _reason_to_doubt(turn: Turn, name: str) -> str:
    measurement, kind = turn.spec.measurements[name], shown_in(turn, name).kind
    for characteristic in measurement.characteristics:
        thresholds = thresholds_for(characteristic, turn.spec.plan.thresholds)
        sides = [(threshold, units) for threshold in thresholds for units in _series(turn, characteristic, threshold)]
        leaks = [(each, units) for each, units in sides if kind == "flow" and units[0].bound.is_upper]
        # The tightest fixed limit gives the scale of a leak, or else the units' own limits do.
        leaks.sort(key=lambda side: (not side[0].bounds(None), side[1][0].limit))
        scaled = next((units for _, units in leaks if units[0].limit > 0), None)
        if scaled and (dropped := _dropped(turn, name, characteristic, scaled)):
            return (
                f"The {characteristic} has dropped to nothing, as it does when a hose is off or the selector "
                f"stays shut: {_describe(turn, name, dropped)}."
            )
        for threshold, units in sides:
            if name not in track_of(turn).proven and _jump_together(turn, kind, units):
                limit = threshold.limit if isinstance(threshold, Bound) else f'"{threshold.condition}"'
                return (
                    f"The {characteristic} of all {len(units)} units is off together, which points to the rig: "
                    f"{_describe(turn, name, units)}; the threshold is {limit}."
                )
    return first_readings.reason_to_doubt(turn, name)


def _describe(turn: Turn, name: str, units: list[_Series]) -> str:
    def show(value: float) -> str:
        return shown_in(turn, name).show(value, turn.spec.lab.atmosphere.si)

    parts = [f"{u.name} reads {show(u.now)}" + (f" after {show(u.earlier[-1])}" if u.earlier else "") for u in units]
    return ", ".join(first_few(parts, 4))


def _dropped(turn: Turn, name: str, characteristic: str, units: list[_Series]) -> list[_Series]:
    """Find the units that have lost nine tenths of their leak, which wear does not do."""
    inspection, limit = track_of(turn), median(unit.limit for unit in units)
    blank, last_blank = inspection.blanks.get(name, 0.0), turn.state.meters.last_blanks.get(name, 0.0)
    noise_floor = min(_NO_LEAK_SHARE * limit, _NO_LEAK_MAX_M3_S) + 0.1 * abs(blank)

    def before(unit: _Series) -> float:
        # In a HALT a leak may come and go with the stress, so there only the lowest reading speaks against a unit.
        if not unit.earlier:
            return 0.0
        return (min(unit.earlier) if turn.spec.plan.halt else unit.earlier[-1]) - last_blank

    silent = [unit for unit in units if unit.now - blank <= max(noise_floor, 0.1 * before(unit))]
    all_silent = bool(units) and len(silent) == len(units) and name not in inspection.proven
    if all_silent and any(before(unit) >= max(_FAINT_LEAK_SHARE * limit, 2 * noise_floor) for unit in units):
        return units
    if all_silent and all(value - last_blank <= noise_floor for unit in units for value in unit.earlier):
        turn.raise_alarm(
            f"unproven:{characteristic}",
            f"No unit has shown any {characteristic} yet. Tight units read like that, but so does a hose that is off. "
            "The run goes on: check the hoses and the selector, or fit a reference leak.",
        )
    elif units:
        turn.clear_alarm(f"unproven:{characteristic}")
    for unit in units:
        leaked = [value - last_blank > noise_floor for value in unit.earlier]
        _watch_station(turn, characteristic, unit, leaked, leaks=unit.now - blank > noise_floor)
    return [unit for unit in silent if before(unit) >= _CLEAR_LEAK_SHARE * limit]


def _watch_station(turn: Turn, name: str, unit: _Series, leaked: list[bool], leaks: bool) -> None:
    """Warn of a unit whose leak is too small to stop the run for, but has gone for good or never comes."""
    key = f"unproven:{name}:{unit.unit}"
    has_gone = any(leaked) and not leaked[-1] and not turn.spec.plan.halt
    outlives_most = not any(leaked) and turn.state.failures >= max(len(turn.state.units) / 2, 2)
    if leaks:
        turn.clear_alarm(key)
    elif has_gone or outlives_most:
        seen = (
            "has shown none for two inspections, although it did before"
            if has_gone
            else "has never shown any, although most units have worn out"
        )
        turn.raise_alarm(
            key,
            f"{name}: {unit.name} {seen}. The run goes on: check the hose of station {turn.station(unit.unit)}, "
            "and if it was off, void those readings.",
        )


def _jump_together(turn: Turn, kind: str, units: list[_Series]) -> bool:
    """Return whether the units' readings have changed so much alike that the rig is the likely cause."""
    if len(units) < 2:
        return False
    failing = [unit for unit in units if unit.bound.is_met(unit.now, "over" if unit.over else "ok") is False]
    if not turn.state.begun:
        return len(failing) == len(units)
    # A HALT step may well fail every unit. That they stay failed alike after stepping back is another matter.
    if not all(unit.earlier for unit in units) or (turn.spec.plan.halt and not turn.state.halt.back):
        return False
    if not all(unit.bound.is_upper and unit.room > 0 for unit in units):
        # Units that a HALT has destroyed stay failed, and a result of pass or fail cannot show whether alike.
        return len(failing) == len(units) > 2 and not (turn.spec.plan.halt and kind == PASS_FAIL.kind)
    all_jump = _all_jump(kind, units)
    alike = all_jump and _rise_alike(units)
    if turn.spec.plan.halt:
        # Destroyed seals leak grossly, and a HALT may well destroy them all in one step.
        gross = all(unit.rise > _GROSS_LEAK_SHARE * unit.limit for unit in units)
        return alike and bool(failing) and kind == "flow" and not gross
    if len(failing) == len(units) and any(unit.outruns_its_trend for unit in units) and all_jump:
        return True
    read_alike = max(unit.now for unit in units) <= _ALIKE_RATIO * min(unit.now for unit in units)
    if all(unit.over for unit in units) and read_alike and len(failing) == len(units):
        return True
    if len(units) == 2:  # two units often wear out in the same interval
        return bool(failing) and alike
    from_afar = [unit for unit in units if unit.earlier[-1] - unit.origin < _FAR_FROM_FAILING_SHARE * unit.room]
    return alike or (len(failing) == len(units) and len(from_afar) > len(units) / 2)


def _all_jump(kind: str, units: list[_Series]) -> bool:
    # A minimum pressure is rounded to a rung, so it always rises in jumps.
    least_room = min(unit.room for unit in units)
    return kind != "pressure" and all(unit.rise >= _JUMP_SHARE * least_room for unit in units)


def _rise_alike(units: list[_Series]) -> bool:
    """Return whether most have risen by the same amount, and from showing no wear.

    Units that are worn alike also rise alike, so those prove nothing; nor does their own wear hide a common cause.
    """
    least = min(unit.rise for unit in units)
    # Readings that are pinned at the meter's range are alike by chance.
    alike = [unit for unit in units if not unit.over and unit.rise <= _ALIKE_RATIO * least]
    if len(alike) == 2 and all(unit.bound.is_met(unit.now) for unit in alike):
        return False  # any two may rise alike by chance, and these would not be failed by it
    unworn = [unit for unit in alike if unit.earlier[-1] - min(unit.earlier) < _WORN_SHARE * unit.room]
    return len(unworn) > len(units) / 2 or (len(alike) == len(units) and (bool(unworn) or len(units) > 3))

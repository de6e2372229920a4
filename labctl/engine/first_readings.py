"""Watches over the initial values, on which each unit's relative limits stand."""

from __future__ import annotations

from labctl.criteria import bounds_for, initial_values, thresholds_for, without_limit
from labctl.engine.tasks import in_work_order, is_leakage, measure_tasks, shown_in, track_of, verdict_of
from labctl.engine.turn import Turn
from labctl.engine.unit_outcomes import note_initial_values, readings_of
from labctl.records import Reading
from labctl.text import first_few

_NOISE_RATIO = 3.0  # an initial leakage of no more than this times the blank is not told from the meter's zero


def catch_up(turn: Turn) -> bool:
    """Take up initial values that were corrected, voided or imported. Return whether the inspection can be judged.

    A reading that fails only by the new value has not been confirmed, so its measurement is made again.
    """
    inspection = track_of(turn)
    passed = [each for each in inspection.readings if each.is_sound and verdict_of(turn, each) is not False]
    note_initial_values(turn)
    failing = {each.characteristic for each in passed if verdict_of(turn, each) is False}
    again = [
        task
        for name, each in turn.spec.measurements.items()
        if each.measure.procedure != "manual" and failing.intersection(each.characteristics)
        for task in measure_tasks(turn, name)
    ]
    inspection.tasks = in_work_order(turn, inspection.tasks + again)
    return not again


def _first_readings(turn: Turn, name: str) -> list[Reading]:
    """Return the readings of this inspection that become the initial value of a relative threshold."""
    thresholds = turn.spec.plan.thresholds
    relative = [
        each
        for each in turn.spec.measurements[name].characteristics
        if any(not threshold.bounds(None) for threshold in thresholds_for(each, thresholds))
    ]
    return [
        each
        for each in track_of(turn).readings
        if each.characteristic in relative and each.quality == "ok" and each.unit in turn.on_test
        if each.characteristic not in initial_values(readings_of(turn, each.unit))
    ]


def _listed(turn: Turn, name: str, readings: list[Reading]) -> str:
    unit, atmosphere = shown_in(turn, name), turn.spec.lab.atmosphere.si
    parts = [f"{turn.spec.units[each.unit].name} reads {unit.show(each.value or 0.0, atmosphere)}" for each in readings]
    return ", ".join(first_few(parts, 4))


def reason_to_doubt(turn: Turn, name: str) -> str:
    """Return why a first reading of this inspection is no basis for a relative limit, or ""."""
    thresholds, first = turn.spec.plan.thresholds, _first_readings(turn, name)
    cure = 'A plan allows for such units like this: "<= 3 x initial or <= 1 dm3/h", or "within 0.1 bar of initial".'
    if empty := [each for each in first if without_limit(each.characteristic, thresholds, each.value or 0.0)]:
        condition = without_limit(empty[0].characteristic, thresholds, empty[0].value or 0.0)[0].condition
        return (
            f'"{condition}" gives no limit where the initial {name} is zero or less: {_listed(turn, name, empty)}. '
            f"Such a unit is judged by its other limits of {name}, and with none it never counts as good. {cure}"
        )
    noise = _NOISE_RATIO * abs(track_of(turn).blanks.get(name, 0.0))

    def is_faint(reading: Reading) -> bool:
        """Return whether it is near the blank, and no floor in the plan keeps its limit clear of that."""
        value = reading.value or 0.0
        limits = [[b.limit.si for b in bounds_for(reading.characteristic, thresholds, v)] for v in (value, value / 2)]
        return value <= noise and limits[0] != limits[1]

    if is_leakage(turn, name) and (faint := list(filter(is_faint, first))):
        blank = shown_in(turn, name).show(track_of(turn).blanks.get(name, 0.0))
        return (
            f"The initial {name} is hardly more than the {blank} that the meter reads with no station selected: "
            f"{_listed(turn, name, faint)}. A limit that is relative to it would be the meter's own error. {cure}"
        )
    return ""


def report(turn: Turn) -> None:
    """Raise an alarm for each initial value that is in doubt, or that was not read on a new unit."""
    for name in turn.spec.measurements:
        for key in (f"initial:{name}", f"initial:{name}:late"):  # those of the inspection before
            turn.clear_alarm(key)
        if reason := reason_to_doubt(turn, name):
            turn.raise_alarm(f"initial:{name}", reason)
        late = [each for each in _first_readings(turn, name) if not turn.spec.plan.rule.is_zero(each.age)]
        if late and turn.spec.group.inspection.initial:
            turn.raise_alarm(
                f"initial:{name}:late",
                f"The first sound reading of {name} comes after the test began: {_listed(turn, name, late)}. It is "
                "the initial value, so the wear until now is not seen. If you know the value of the new unit, enter "
                "it in place of its first reading, with `labctl correct`.",
            )

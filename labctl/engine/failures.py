"""Decides from evidence whether a bad result is a failure of the unit, and puts each failure on record once.

A bad result opens a `Sighting`. A value past its threshold is believed unless the meter failed a check, or all the
units on that meter were bad together. Silence is believed only if it follows the stress. What
stays in doubt is put to an operator.
"""

from __future__ import annotations

from labctl.criteria import thresholds_for
from labctl.engine import halt_course
from labctl.engine.procedures.meters import meter_of
from labctl.engine.procedures.positions import NOT_IN_POSITION
from labctl.engine.script_meter import NOT_RUN
from labctl.engine.state import InspectionTrack, Sighting
from labctl.engine.tasks import characteristic as characteristic_of
from labctl.engine.tasks import in_work_order, measure_tasks, measured_stress, shown_in, track_of, verdict_of
from labctl.engine.turn import Turn
from labctl.records import Reading, Stress
from labctl.text import listed

NO_MOVEMENT = "function"
UNCONFIRMED = "not confirmed"
_LASTING = 8  # bad results in a row, after which a failure is not called intermittent
_WHEN = {"monitor": "under stress", "inspection": "at the inspection", "tickle": "at the tickle level"}


def measure_of(turn: Turn, characteristic: str) -> str:
    return next((name for name, each in turn.spec.measurements.items() if characteristic in each.characteristics), "")


def begin_step(turn: Turn, level: float) -> None:
    """Forget the last step's sightings, unless that step is run again to see whether a silence comes back."""
    watch = turn.state.monitoring
    watch.is_retrial, watch.wants_retrial, watch.level, watch.round = watch.wants_retrial, False, level, None
    watch.sightings = [each for each in watch.sightings if each.number and watch.is_retrial]


def reason_to_run_again(turn: Turn) -> str:
    """Say why the step that was just stepped back from must be run again, if it must."""
    if turn.state.halt.back and turn.state.monitoring.wants_retrial:
        return "There is an answer again after stepping back. The step is run again, to tell a hang from a meter fault."
    return ""


def numbers(turn: Turn, unit: int) -> list[int]:
    """Return the numbers of a unit's failures in this step."""
    return [each.number for each in turn.state.monitoring.sightings if each.unit == unit and each.number]


def is_untold(turn: Turn, unit: int) -> bool:
    """Return whether release 0.2.0 found a unit failing in this step. It put no failure on record."""
    return turn.state.monitoring.level is None and unit in turn.state.halt.failing


def characteristics(turn: Turn, unit: int) -> list[str]:
    """Return what a unit is believed to have failed in this step."""
    if is_untold(turn, unit):
        return turn.state.halt.failing[unit]
    return [each.characteristic for each in turn.state.monitoring.sightings if each.unit == unit and each.number]


def note(turn: Turn, unit: int, characteristic: str, when: str, value: float | None = None, text: str = "") -> None:
    """Put on record a failure that needs no more evidence."""
    sighting = Sighting(unit, characteristic, value, text, measured_stress(turn), when, is_open=False)
    turn.state.monitoring.sightings.append(sighting)
    _believe(turn, sighting)


def _believe(turn: Turn, sighting: Sighting, *, intermittent: bool = False) -> None:
    """Number a failure and log it. Repeats by one unit and characteristic within a step are one failure."""
    watch, halt = turn.state.monitoring, turn.spec.plan.halt
    alike = _sightings(turn, sighting.unit, sighting.characteristic)
    watch.sightings = [each for each in watch.sightings if each.number or all(each is not other for other in alike)]
    if any(each.number for each in alike):
        return
    first = next((each for each in alike if each.is_silent == sighting.is_silent), sighting)
    watch.failures += 1
    first.number, first.is_open = watch.failures, False
    watch.sightings.append(first)
    what = "no answer" if first.is_silent else show(turn, first.characteristic, first.value)
    what = ", ".join(filter(None, (what, first.text)))
    place = f" ({turn.spec.describe(first.stress)})" if first.stress else ""
    turn.event(
        "failure",
        f"Failure {first.number}{', intermittent' if intermittent else ''}: {turn.spec.units[first.unit].name} failed "
        f"{first.characteristic} {_WHEN.get(first.when, f'at {first.when}')}{place}{f': {what}' if what else ''}.",
        first.unit,
        number=first.number,
        characteristic=first.characteristic,
        value=first.value,
        text=what if first.is_silent else first.text,
        stress=first.stress,
        phase=halt.phases[turn.state.halt.phase].name if halt else "",
        level=halt_course.level(turn) if halt and turn.state.begun else None,
        when=first.when,
        intermittent=intermittent,
    )


def show(turn: Turn, characteristic: str, value: float | None) -> str:
    name = measure_of(turn, characteristic)
    return "" if value is None or not name else shown_in(turn, name).show(value, turn.spec.lab.atmosphere.si)


def _sightings(turn: Turn, unit: int, characteristic: str) -> list[Sighting]:
    return [
        each for each in turn.state.monitoring.sightings if (each.unit, each.characteristic) == (unit, characteristic)
    ]


def _peers(turn: Turn, reading: Reading) -> list[int]:
    """Return the units on test that are read through the same instrument, this one included."""
    name = measure_of(turn, reading.characteristic)
    meters = {unit: meter_of(turn, name, unit) for unit in turn.on_test}
    return [unit for unit, meter in meters.items() if meter == meters[reading.unit]]


def _open(turn: Turn, characteristic: str, units: list[int]) -> list[Sighting]:
    return [each for unit in units for each in _sightings(turn, unit, characteristic) if each.is_open]


def _is_silence(turn: Turn, track: InspectionTrack, reading: Reading) -> bool:
    """Return whether a reading is missing in a way that may be the unit's failure."""
    name = measure_of(turn, reading.characteristic)
    if not name or name in track.upset or reading.quality != "missing" or reading.note == NOT_IN_POSITION:
        return False
    if reading.note.startswith(NOT_RUN):
        return False
    is_judged = bool(thresholds_for(reading.characteristic, turn.spec.plan.thresholds))
    return is_judged and turn.spec.measures[name].no_answer == "fails"


def _see_bad(turn: Turn, reading: Reading, stress: Stress, when: str) -> None:
    watch, name, peers = turn.state.monitoring, reading.characteristic, _peers(turn, reading)
    is_silent = reading.value is None
    sighting = next((each for each in _open(turn, name, [reading.unit]) if each.is_silent == is_silent), None)
    if sighting is None:
        is_set_aside = reading.quality == "superseded" or reading.note.startswith(UNCONFIRMED)
        text = reading.note.partition(": ")[2] if is_set_aside else reading.note
        sighting = Sighting(reading.unit, name, reading.value, text, stress, when, is_silent)
        watch.sightings.append(sighting)
    sighting.count += 1
    sighting.is_singled_out |= sighting.has_witness
    together = _open(turn, name, peers)
    if len(peers) > 1 and {each.unit for each in together} == set(peers):
        for each in together:
            each.is_common = True
    if sighting.count >= _LASTING and not is_silent and (sighting.is_singled_out or len(peers) == 1):
        _believe(turn, sighting)


def _see_good(turn: Turn, reading: Reading) -> None:
    watch = turn.state.monitoring
    for each in _open(turn, reading.characteristic, _peers(turn, reading)):
        if each.unit != reading.unit:
            each.has_witness = True
        elif not each.is_silent and (each.is_singled_out or not each.is_common):
            _believe(turn, each, intermittent=True)
        elif len(_sightings(turn, each.unit, each.characteristic)) > 1:  # one doubt is enough to keep
            watch.sightings = [other for other in watch.sightings if other is not each]
        else:
            each.is_open = False


def weigh(turn: Turn, track: InspectionTrack, when: str) -> None:
    """Take in, in their order, those readings of an inspection or of a round of monitoring that are new."""
    watch, start = turn.state.monitoring, track.weighed
    track.weighed = len(track.readings)
    # A fault that the round before has found may end between a reading and its blank.
    upset = {*track.upset, *track.doubts, *track.mended, *watch.upset} - {*track.accepted}
    watch.upset = list(track.upset)
    watch.sightings = [
        each
        for each in watch.sightings
        if each.number or each.is_silent or not each.is_open or measure_of(turn, each.characteristic) not in upset
    ]
    for place, reading in enumerate(track.readings[start:], start):
        name = measure_of(turn, reading.characteristic)
        if reading.unit not in turn.on_test or place not in track.stress or not name:
            continue
        verdict = verdict_of(turn, reading)
        if _is_silence(turn, track, reading) or (verdict is False and name not in upset):
            _see_bad(turn, reading, track.stress[place], when)
        elif verdict and reading.is_sound:
            _see_good(turn, reading)


def close_sightings(turn: Turn, inspection: InspectionTrack) -> None:
    """Take in the good readings of a life test's inspection: what was bad under stress has passed."""
    for reading in inspection.readings:
        is_watched = reading.unit in turn.on_test and _open(turn, reading.characteristic, turn.on_test)
        if is_watched and reading.is_sound and verdict_of(turn, reading):
            _see_good(turn, reading)


def doubt_unchecked(turn: Turn, track: InspectionTrack) -> None:
    """Doubt a bad result whose blank was still to come when its round was cut short."""
    for task in track.tasks:
        for each in _open(turn, characteristic_of(task), task.units) if task.blank else ():
            each.is_common |= each.count == 1 and not each.is_silent


def describe_doubt(sighting: Sighting) -> str:
    return "gave no answer for a while" if sighting.is_silent else "failed with no proof that the meter was sound"


def _unanswered(turn: Turn, inspection: InspectionTrack) -> list[Reading]:
    """Return the last reading of each unit and characteristic, where that is a silence that may be a failure."""
    last = {(each.unit, each.characteristic): each for each in inspection.readings if each.unit in turn.on_test}
    return [each for each in last.values() if _is_silence(turn, inspection, each)]


def _is_judged_step(turn: Turn, inspection: InspectionTrack) -> bool:
    return bool(turn.spec.plan.halt) and inspection.reason == "step"


def weigh_inspection(turn: Turn) -> None:
    """Take in what the inspection of a HALT step has read so far. A failure that it has confirmed is certain."""
    inspection, halt = track_of(turn), turn.state.halt
    is_in_step = turn.spec.plan.halt and turn.state.begun and not (halt.back or halt.in_repair)
    if not (_is_judged_step(turn, inspection) or (is_in_step and inspection.reason == "requested")):
        return
    when = "tickle" if inspection.tickle_from is not None else "power-up" if inspection.starts else "inspection"
    start = inspection.weighed
    weigh(turn, inspection, when)
    for place, reading in enumerate(inspection.readings[start:], start):
        if reading.unit in turn.on_test and reading.is_sound and verdict_of(turn, reading) is False:
            stress = inspection.stress.get(place, measured_stress(turn))
            sighting = Sighting(reading.unit, reading.characteristic, reading.value, reading.note, stress, when)
            for earlier in _open(turn, reading.characteristic, [reading.unit]):
                earlier.text = earlier.text or reading.note
            turn.state.monitoring.sightings.append(sighting)
            _believe(turn, sighting)


def review(turn: Turn) -> bool:
    """Settle the sightings that an inspection can settle, and ask about the others. Return whether it can be judged."""
    inspection, watch = track_of(turn), turn.state.monitoring
    silent = _unanswered(turn, inspection)
    if _is_judged_step(turn, inspection):
        # Stepping back is the test of a silence, so that is not asked about yet.
        known = {(each.unit, each.characteristic) for each in silent}
        known |= {(each.unit, each.characteristic) for each in watch.sightings if each.number}
        doubts = [
            each
            for each in watch.sightings
            if not each.is_open and each.unit in turn.on_test and (each.unit, each.characteristic) not in known
        ]
        for each in doubts[:1]:
            units = [other.unit for other in doubts if other.characteristic == each.characteristic]
            seen = "failed at the same time" if len(set(units)) > 1 and not each.is_silent else describe_doubt(each)
            _ask(turn, each.characteristic, units, f"{seen}, and then read good at the same step")
        return not doubts
    if inspection.reason == "initial" or (turn.spec.plan.halt and not turn.state.halt.back):
        return True
    silent = [each for each in silent if measure_of(turn, each.characteristic) not in inspection.vouched]
    for reading in silent[:1]:
        units = [other.unit for other in silent if other.characteristic == reading.characteristic]
        then = ", also after stepping back" if turn.spec.plan.halt else ""
        _ask(turn, reading.characteristic, units, f"gave no answer{then}")
    if turn.spec.plan.halt and not silent:
        _settle_silences(turn, inspection)
    return not silent


def _settle_silences(turn: Turn, inspection: InspectionTrack) -> None:
    """Judge the units that answer again after stepping back. The meter may have come back by chance just then."""
    watch = turn.state.monitoring
    for each in [each for each in watch.sightings if each.is_open and each.is_silent and each.unit in turn.on_test]:
        name = measure_of(turn, each.characteristic)
        if name in inspection.mended:
            continue
        if each.is_singled_out or watch.is_retrial or name in inspection.vouched:
            _believe(turn, each)
        else:
            watch.wants_retrial = True


def _ask(turn: Turn, characteristic: str, units: list[int], seen: str) -> None:
    name, inspection = measure_of(turn, characteristic), track_of(turn)
    names = listed([turn.spec.units[unit].name for unit in dict.fromkeys(units)])
    turn.ask(
        f"unit:{name}",
        f"{characteristic}: {names} {seen}. The cause may be the unit, or the meter and the path to it.",
        "If it was the meter or its cables, mend them",
        {"unit": "the meter is sound; this is a failure of the unit"},
    )
    inspection.tasks = in_work_order(turn, measure_tasks(turn, name))


def blame_units(turn: Turn, key: str, answer: str) -> str:
    """Believe what was in doubt, on an operator's word."""
    name, inspection = key.partition(":")[2], turn.state.inspection
    if inspection is None:
        return "That inspection is over, so the units are measured again."
    inspection.vouched.append(name)
    inspection.tasks = [task for task in inspection.tasks if task.measure != name]
    for each in list(turn.state.monitoring.sightings):
        if not (each.number or each.is_open) and measure_of(turn, each.characteristic) == name:
            _believe(turn, each, intermittent=True)
    return f"What was seen in {name} counts as a failure."


def blame_meter(turn: Turn, key: str) -> None:
    """Forget what was in doubt. The measurements that `review` has queued decide afresh."""
    name, watch = key.partition(":")[2], turn.state.monitoring
    watch.sightings = [each for each in watch.sightings if each.number or measure_of(turn, each.characteristic) != name]
    if inspection := turn.state.inspection:
        inspection.mended.append(name)
        inspection.given_up = [each for each in inspection.given_up if each != name]


def hung(turn: Turn, inspection: InspectionTrack) -> dict[int, list[str]]:
    """Return the units that this inspection fails for giving no answer, each with its characteristics."""
    found: dict[int, list[str]] = {}
    for each in _unanswered(turn, inspection):
        if _is_judged_step(turn, inspection) or measure_of(turn, each.characteristic) in inspection.vouched:
            found.setdefault(each.unit, []).append(each.characteristic)
    return found


def failed_in_step(turn: Turn, inspection: InspectionTrack) -> dict[int, list[str]]:
    """Return the units that a HALT's inspection must count as failing, whatever their last readings say."""
    found = hung(turn, inspection)
    if _is_judged_step(turn, inspection):
        for unit in {*inspection.stopped, *inspection.lagging}:
            if not numbers(turn, unit):
                note(turn, unit, NO_MOVEMENT, "inspection", text="it did not move, or missed strokes")
        for each in turn.state.monitoring.sightings:
            if each.number and each.unit in turn.on_test and each.characteristic not in found.get(each.unit, ()):
                found.setdefault(each.unit, []).append(each.characteristic)
    return found

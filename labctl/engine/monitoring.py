"""Reads the plan's `monitor` while the stress is on, with the procedures of an inspection, one stage at each poll.

A round reads each unit once. Its readings are not stored: the latest go into the live view, and `failures.py` puts on
record those that are failures. In a life test a failure only calls an inspection, which alone can end a life.
"""

from __future__ import annotations

from labctl.engine import failures, halt_course
from labctl.engine.drift import in_band
from labctl.engine.procedures import PROCEDURES
from labctl.engine.state import InspectionTrack, Monitored
from labctl.engine.tasks import measure_tasks, restart, shown_in, update_task, verdict_of
from labctl.engine.turn import Turn
from labctl.plan import Leg
from labctl.records import LiveMonitored, Stress

_ROUNDS_PER_SIMULATED_STEP = 24  # a unit that drops out a quarter of the time escapes so many once in 1,000 steps
_BAD_RESULTS_FOR_INSPECTION = 4
_MISSES_FOR_ALARM = 3
_ASIDE = "aside"  # the reason of a round, from the moment at which a stress is not that of the step


def _interval(turn: Turn, leg: Leg, name: str) -> float:
    """Return the seconds between two rounds. Where the virtual clock stretches the polls, it stretches these too."""
    every, pace = turn.spec.plan.monitor[name].si, turn.spec.pace
    if pace.poll <= turn.spec.lab.poll.si:
        return every
    if not turn.state.working:
        return max(every, pace.busy)
    is_step = turn.spec.plan.halt and not turn.state.halt.held  # a held step has no end
    return max(every, leg.seconds / _ROUNDS_PER_SIMULATED_STEP if is_step else pace.poll)


def advance(turn: Turn, leg: Leg) -> None:
    """Take the round under way one stage further, or begin one if it is due."""
    state, watch = turn.state, turn.state.monitoring
    if not turn.spec.plan.monitor:
        return
    if state.phase != "running" or not state.begun or turn.held or not turn.has_air:
        end_round(turn)
        return
    watch.due_in = {name: watch.due_in.get(name, 0.0) - turn.seen.elapsed for name in turn.spec.plan.monitor}
    if watch.round and watch.round.tasks:
        task = watch.round.tasks[0]
        if turn.seen.restarted:
            restart(task)
        update_task(turn, task)
    elif due := [name for name, left in watch.due_in.items() if left <= 1e-3]:
        tasks = [task for name in due for task in measure_tasks(turn, name) if not task.opening]
        watch.round = InspectionTrack("monitor", tasks, given_up=due)  # one try each: the next round is the retry
        watch.due_in |= {name: _interval(turn, leg, name) for name in due}
    if watch.round:
        _work(turn, watch.round, leg)
    if watch.round is None:
        watch.due_in = {name: min(left, _interval(turn, leg, name)) for name, left in watch.due_in.items()}
        turn.wake_in(max(min(watch.due_in.values()), 0.05))


def _work(turn: Turn, track: InspectionTrack, leg: Leg) -> None:
    while True:
        # A reference leak is known only at its own pressure.
        track.tasks = [task for task in track.tasks if task.units[0] in turn.on_test and not task.reference]
        if not _is_of_this_step(turn, leg):
            track.reason = _ASIDE
        if not track.tasks:
            end_round(turn)
            return
        task, start = track.tasks[0], len(track.readings)
        PROCEDURES[task.procedure](turn, task)
        if track.reason == _ASIDE:
            _set_aside(turn, track, start)
        if track.tasks and track.tasks[0] is task:
            return
        turn.wants_meters = False


def _is_of_this_step(turn: Turn, leg: Leg) -> bool:
    """Return whether the stresses are those of this step, or on their way to them.

    A unit may still be cold from the phase before, or still wait for its supply after a pause.
    """
    stresses = turn.spec.rig.stress
    if not (halt := turn.spec.plan.halt):
        supplies = (name for name in leg.stress if name in stresses and not stresses[name].is_climate)
        return all(in_band(turn, name) for name in supplies)
    rest: Stress = {name: value.si for name, value in halt.stress.items()}
    if stepped := halt_course.phase_of(turn).step:
        rest.setdefault(stepped, halt_course.levels(turn)[0])
    for name, stress in stresses.items():
        levels = [each[name] for each in (rest, leg.stress) if name in each]
        if not levels and not stress.is_climate:
            levels.append(0.0)
        if leg.swing and leg.swing.stress == name:
            levels += [leg.swing.low, leg.swing.high]
        actual, margin = turn.actual(name), stress.tolerance.si
        if levels and actual is not None and not min(levels) - margin <= actual <= max(levels) + margin:
            return False
    return not turn.state.halt.back


def _set_aside(turn: Turn, track: InspectionTrack, start: int) -> None:
    """Let the readings from `start` on not count. Tell of a bad one if a stress has strayed from its level."""
    has_strayed = any(each.reached and in_band(turn, name) is False for name, each in turn.state.stress.items())
    for place, reading in enumerate(track.readings[start:], start):
        stress = track.stress.pop(place, {})
        if has_strayed and verdict_of(turn, reading) is False:
            seen = f"failed {reading.characteristic} at {turn.spec.describe(stress)}, which is not the planned stress"
            _tell_doubt(turn, reading.unit, reading.characteristic, seen)


def _tell_doubt(turn: Turn, unit: int, characteristic: str, seen: str) -> None:
    message = f"{turn.spec.units[unit].name} {seen}. That is not counted as a failure."
    turn.raise_alarm(f"monitor:{characteristic}:{unit}", message)


def before_inspection(turn: Turn) -> None:
    """Clear the alarms of `_tell_doubt`, so that the next doubt is told too, and end the round under way."""
    if not turn.state.schedule.requested:
        for key in [key for key in turn.state.alarms.open if key.startswith("monitor:") and key.count(":") == 2]:
            turn.clear_alarm(key)
    end_round(turn)


def end_round(turn: Turn) -> None:
    """Take in what the round under way has read, also if it is cut short."""
    watch = turn.state.monitoring
    if (track := watch.round) is None:
        return
    watch.round = None
    failures.weigh(turn, track, "monitor")
    failures.doubt_unchecked(turn, track)
    for (unit, name), reading in {(each.unit, each.characteristic): each for each in track.readings}.items():
        latest = watch.latest.setdefault(unit, {})
        misses = (latest[name].misses if name in latest else 0) + 1 if reading.value is None else 0
        latest[name] = Monitored(reading.at, reading.value, verdict_of(turn, reading), reading.note, misses)
    _report_misses(turn)
    if not turn.spec.plan.halt:
        _tell_unsettled(turn)
        _call_inspection(turn)


def _report_misses(turn: Turn) -> None:
    for name in turn.spec.plan.monitor:
        latest = {unit: turn.state.monitoring.latest.get(unit, {}).get(name) for unit in turn.on_test}
        unread = [(unit, each) for unit, each in latest.items() if each and each.misses >= _MISSES_FOR_ALARM]
        if unread:
            names = ", ".join(turn.spec.units[unit].name for unit, _ in unread)
            cause = unread[0][1].text.rstrip(".")
            turn.raise_alarm(f"monitor:{name}", f"Monitoring gets no reading of {name} from {names}: {cause}.")
        else:
            turn.clear_alarm(f"monitor:{name}")


def _tell_unsettled(turn: Turn) -> None:
    """Tell of what a HALT would ask about. A life test does not stop for it."""
    for each in turn.state.monitoring.sightings:
        if not (each.is_open or each.number):
            seen = f"{failures.describe_doubt(each)} ({each.characteristic}, under stress), and then read good"
            _tell_doubt(turn, each.unit, each.characteristic, f"{seen}; the cause may be the unit or the meter")


def _call_inspection(turn: Turn) -> None:
    """Have a life test inspected, once for each unit between two planned inspections."""
    watch = turn.state.monitoring
    for each in watch.sightings:
        if (each.number or each.count >= _BAD_RESULTS_FOR_INSPECTION) and each.unit not in watch.called:
            watch.called.append(each.unit)
            watch.is_calling = turn.state.schedule.requested = True


def after_life_inspection(turn: Turn, inspection: InspectionTrack) -> None:
    """Tell of each unit that failed under stress and is still on test. Only an operator can end its life."""
    watch = turn.state.monitoring
    failures.close_sightings(turn, inspection)
    _tell_unsettled(turn)
    for each in watch.sightings:
        if each.number and each.unit in turn.on_test:
            name = turn.spec.units[each.unit].name
            turn.raise_alarm(
                f"intermittent:{each.unit}",
                f"{name} failed {each.characteristic} under stress, but not at the inspection, so it stays on test "
                "and its life goes on counting. If that is a failure, put its reading at inspection "
                f"{turn.state.schedule.count} past the threshold with `labctl correct`, which ends its life there.",
            )
    for unit in turn.state.units.keys() - turn.on_test:
        turn.clear_alarm(f"intermittent:{unit}")
    if inspection.reason != "monitor":
        # A unit that is known to be intermittent is logged and inspected for it once, however long the test.
        watch.sightings = [each for each in watch.sightings if each.number]
        watch.called = [unit for unit in watch.called if failures.numbers(turn, unit)]


def live(turn: Turn) -> tuple[LiveMonitored, ...]:
    """Return the latest monitored values of the units on test."""
    return tuple(
        LiveMonitored(unit, name, each.at, each.value, shown_in(turn, name).symbol, each.good, each.text)
        for unit in turn.on_test
        for name, each in turn.state.monitoring.latest.get(unit, {}).items()
        if name in turn.spec.measurements
    )

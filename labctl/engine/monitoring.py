"""Reads the plan's `monitor` while the stress is on, with the procedures of an inspection, one stage at each poll.

A round reads each unit once. Its readings are not stored: the latest go into the live view, and `failures.py` puts on
record those that are failures. In a life test a failure only calls an inspection, which alone can end a life.
"""

from __future__ import annotations

from labctl.engine import failures
from labctl.engine.procedures import PROCEDURES
from labctl.engine.state import InspectionTrack, Monitored
from labctl.engine.tasks import measure_tasks, restart, shown_in, update_task, verdict_of
from labctl.engine.turn import Turn
from labctl.plan import Leg
from labctl.records import LiveMonitored, Stress

_ROUNDS_PER_SIMULATED_STEP = 24  # a unit that drops out a quarter of the time escapes so many once in 1,000 steps
_BAD_RESULTS_FOR_INSPECTION = 4
_MISSES_FOR_ALARM = 3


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
            track.stress.clear()
        if not track.tasks:
            end_round(turn)
            return
        task = track.tasks[0]
        PROCEDURES[task.procedure](turn, task)
        if track.tasks and track.tasks[0] is task:
            return
        turn.wants_meters = False


def _is_of_this_step(turn: Turn, leg: Leg) -> bool:
    """Return whether a HALT's stresses lie between rest and this step. A unit may still be cold from before."""
    if not (halt := turn.spec.plan.halt):
        return True
    rest: Stress = {name: value.si for name, value in halt.stress.items()}
    for name, stress in turn.spec.rig.stress.items():
        levels = [each[name] for each in (rest, leg.stress) if name in each]
        if name not in rest and not stress.is_climate:
            levels.append(0.0)
        if leg.swing and leg.swing.stress == name:
            levels += [leg.swing.low, leg.swing.high]
        actual, margin = turn.actual(name), stress.tolerance.si
        if levels and actual is not None and not min(levels) - margin <= actual <= max(levels) + margin:
            is_overshoot = name in leg.stress and turn.track(name).reached
            if not is_overshoot:
                return False
    return not turn.state.halt.back


def end_round(turn: Turn) -> None:
    """Take in what the round under way has read, also if it is cut short."""
    watch = turn.state.monitoring
    if (track := watch.round) is None:
        return
    watch.round = None
    failures.weigh(turn, track, "monitor")
    for (unit, name), reading in {(each.unit, each.characteristic): each for each in track.readings}.items():
        latest = watch.latest.setdefault(unit, {})
        misses = (latest[name].misses if name in latest else 0) + 1 if reading.value is None else 0
        latest[name] = Monitored(reading.at, reading.value, verdict_of(turn, reading), reading.note, misses)
    _report_misses(turn)
    if not turn.spec.plan.halt:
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
    for each in watch.sightings:
        if each.number and each.unit in turn.on_test:
            name = turn.spec.units[each.unit].name
            turn.raise_alarm(
                f"intermittent:{each.unit}",
                f"{name} failed {each.characteristic} under stress, but not at the inspection, so it stays on test "
                "and its life goes on counting. If that is a failure, mark it with `labctl fail`.",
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

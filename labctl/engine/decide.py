"""The engine's decision, with no I/O: a spec, a state and an observation give the new state, facts and actions."""

from __future__ import annotations

import math

from labctl.engine import (
    by_hand,
    commands,
    cycle_count,
    drift,
    duty,
    halt_limits,
    halt_repair,
    handling,
    identity,
    inspections,
    lab_edits,
    logged,
    monitoring,
    outputs,
    plausibility,
    product,
    profile_cycles,
    ramps,
    remounting,
    safety_checks,
    sharing,
    standing,
    targets,
    timekeeping,
    working_hours,
)
from labctl.engine.halt import HaltTest
from labctl.engine.life import LifeTest
from labctl.engine.program import Goal, Program, leg_end, out_of_range, seconds_until
from labctl.engine.spec import Spec
from labctl.engine.state import Handling, Remounting, State, UnitTrack, deep_copy
from labctl.engine.tasks import command_cycler, restart
from labctl.engine.turn import Observation, Turn
from labctl.engine.unit_outcomes import judge, note_initial_values, take_off
from labctl.plan import Leg
from labctl.plan.lab import PRESSURE
from labctl.plan.ranges import within
from labctl.plan.suitability import set_points
from labctl.quantities import show_duration
from labctl.records import Mark, Outcome, StatusChange

_FARTHEST_TARGET_CYCLES = 2**30  # a target further off could not be told from one that has been passed
_CYCLER_STOP_POLL_S = 0.2
_NEVER_MOUNTED = "the run ended before it was mounted"


def program_for(spec: Spec) -> Program:
    if spec.plan.halt:
        return HaltTest(spec.plan.halt)
    return profile_cycles.CycleTest(spec.cycle) if spec.cycle else LifeTest()


def needs_history(state: State, seen: Observation) -> bool:
    """Return whether the next decision may need the units' stored readings and marks."""
    judging = state.inspection is not None and not state.inspection.tasks
    judging = judging or (state.halt.in_repair and not state.operator.paused)
    starting = state.phase == "running" and not state.begun
    limits_may_be_new = state.begun and (seen.restarted or "range" in state.alarms.trips)  # they may end a HALT's phase
    commanded = any(command.kind in commands.NEED_HISTORY for command in seen.commands)
    return judging or starting or limits_may_be_new or commanded or state.phase == "finishing"


def decide(spec: Spec, state: State, seen: Observation) -> Turn:
    """Make one poll's decision. `state` is not changed; the result holds the new state."""
    turn = Turn(spec, deep_copy(state), seen)
    program = program_for(spec)
    gap = _resume_after_restart(turn) if seen.restarted else 0.0
    lab_edits.check(turn)
    identity.check(turn)
    by_hand.observe(turn, gap)
    logged.watch(turn)
    product.watch(turn)
    safety_checks.watch(turn)
    product.stand_in(turn)
    duty.check(turn)
    sharing.watch(turn)
    cycle_count.count(turn, program.leg(turn), gap)
    timekeeping.count(turn, program.leg(turn), gap)
    ramps.update(turn)
    profile_cycles.count(turn)
    standing.count(turn, program.leg(turn), gap)
    turn.state.at, turn.state.monotonic = seen.at, seen.monotonic
    if turn.state.profile.drying_s is not None:
        turn.state.profile.drying_s += seen.elapsed
    if seen.leaving:
        turn.event(
            "interrupted", f"Interrupted: {seen.leaving}. The rig is sent to its safe state; the run can be resumed."
        )
    else:
        if not turn.wants_safe or sharing.is_following(turn):  # a trip takes the stress away, which is no drift
            drift.update(turn)
            by_hand.keep_unsettled(turn)
        handling.update(turn)
        _keep_within_limits(turn, program)
        commands.apply_commands(turn, program)
        _advance_phase(turn, program)
        _keep_within_limits(turn, program)
        _call_operator(turn)
    sharing.join(turn, program.leg(turn), gap)
    _command_rig(turn, program)
    return turn


def _resume_after_restart(turn: Turn) -> float:
    """Take up the run in a new process. Return the time since the last one by the wall clock, which may be wrong."""
    state, first = turn.state, remounting.arrive(turn, program_for(turn.spec)) or turn.state.at == 0
    state.meters.routed, state.safety.unconfirmed_s = True, None
    lab_edits.adopt_lab(turn)
    if turn.spec.rewound:
        state.handling = Handling()  # the chamber may have been heated since
        turn.clear_alarm("values")  # so the call for a person waits for it again
        turn.ask(
            "restored",
            "The database is older than what this rig has done, as after a restore. The inspections and commands "
            "since then are not on record, and a unit that was taken off since would get air again.",
            "",
            {"accept": "the same units are still on their stations; go on from what is on record"},
        )
    if first:
        turn.facts.append(StatusChange(turn.seen.at, "active"))
        turn.event("started", f"Started on {turn.spec.group.rig}.", **inspections.units_for_the_record(turn))
        return 0.0
    gap = turn.seen.at - state.at
    turn.event("resumed", "labctl started again, and took up the run.")
    turn.event("gap", f"Nothing was watched or logged for {show_duration(max(gap, 0.0))}.", seconds=max(gap, 0.0))
    if state.inspection and state.inspection.tasks:
        restart(state.inspection.tasks[0])
        if any(task.procedure == "min-pressure" for task in state.inspection.tasks):
            turn.track(PRESSURE).reached = False  # it may stand at a rung that is not in the stored state
    for track in state.stress.values():
        track.sent = None
    if turn.spec.wait_on_restart and state.phase in ("clearing", "running", "inspecting"):
        state.operator.awaits_resume = True
        turn.raise_alarm("restart", "labctl was restarted. The rig stays safe until an operator resumes the run.")
    return gap


def _keep_within_limits(turn: Turn, program: Program) -> None:
    """Never command a level that the present limits do not allow, whatever they were when the run began."""
    state = turn.state
    while state.begun and state.phase in ("running", "inspecting") and not state.instruments.unexpected:
        cause = out_of_range(turn, program.leg(turn))
        if not cause:
            return
        if not program.give_up_leg(turn, cause):
            turn.trip("range", f"The run cannot go on: {cause}. Put the limit back, or abort the run.")
            return


def _advance_phase(turn: Turn, program: Program) -> None:
    state = turn.state
    if state.phase == "inspecting":
        inspections.advance(turn, program.leg(turn))
        if state.inspection and not state.inspection.tasks:
            _judge_inspection(turn, program)
    elif state.phase == "clearing":
        _prepare_new_units(turn)
    elif state.phase == "moving":
        remounting.leave_when_safe(turn)
    if state.phase == "mounting":
        _await_mounting(turn)
    if state.phase == "running" and not state.begun and turn.seen.history is not None:
        state.begun, state.profile.leg_start = True, state.age
        program.begin(turn)
    if state.phase == "running" and state.begun and not turn.held:
        reason = program.next_inspection(turn)
        if state.schedule.requested and program.can_inspect(turn):
            reason = reason or "requested"
        if reason and state.phase == "running":
            inspections.begin(turn, reason)
            turn.wake_in(0.0)
    if state.phase == "finishing":
        _finish_run(turn, program)


def _judge_inspection(turn: Turn, program: Program) -> None:
    # The count must be final, and it is only once the cycler is seen standing.
    status = turn.seen.cycler
    if turn.seen.history is None or (turn.spec.rig.cycler and (status is None or status.running)):
        delay = 0.0 if turn.seen.history is None else _CYCLER_STOP_POLL_S
        turn.wake_in(turn.spec.pace.busy if turn.held else delay)
        return
    if not plausibility.review(turn):
        return
    inspection = inspections.record(
        turn,
        program.leg(turn),
    )
    turn.state.phase = "running"
    note_initial_values(turn)
    program.inspected(turn, inspection)


def _await_mounting(turn: Turn) -> None:
    """Go on once the units are mounted and the rig is safe, so that nothing left on by hand acts on them."""
    state = turn.state
    if sharing.still_mounting(turn) or sharing.open_rigs(turn):
        return
    if not turn.awaits_mounting and state.safety.confirmed and not (state.alarms.trips or state.operator.vented):
        state.phase, state.mounting.confirmed = "clearing", False
        turn.wake_in(0.0)


def _call_operator(turn: Turn) -> None:
    """Say that a person may now work on the rig, once that is so."""
    if not turn.ready_for_person:
        return
    state, warning = turn.state, handling.temperature_warning(turn)
    if turn.awaits_mounting and state.mounting.announced != state.batch:
        state.mounting.announced = state.batch
        placed = (turn.spec.units[unit] for unit in remounting.units_to_mount(turn))
        names = ", ".join(f"{unit.name} on station {unit.station}" for unit in placed)
        turn.event("waiting", f"Waiting for units to be mounted: {names}. {warning}".strip(), needs="mounted")
    awaits_values = state.phase == "inspecting" and turn.by_hand and "values" not in state.alarms.open
    if awaits_values and not working_hours.holds_back_call(turn):
        turn.raise_alarm("values", f"The inspection waits for values measured by hand. {warning}".strip())
        turn.event("waiting", f"Waiting for values measured by hand. {warning}".strip(), needs="values")
    if state.operator.vented and state.phase not in ("moving", "finishing") and not state.handling.announced:
        state.handling.announced = True
        vented = f"The rig is vented {halt_repair.describe(turn)}".strip()
        turn.event("waiting", f"{vented}, and stays so until it is resumed. {warning}".strip(), needs="resume")


def _prepare_new_units(turn: Turn) -> None:
    """Check the plan against the instruments' own limits, and zero the counters for the new units."""
    state, status, spec = turn.state, turn.seen.cycler, turn.spec
    if turn.held:
        state.mounting.cleared = False
        return
    turn.wake_in(0.0)
    ranges = turn.usable_ranges()
    for place, name, value in set_points(spec.plan, spec.group):
        if not within(value.si, ranges[name]):
            turn.trip("range", f"{place} is {value}, which the instrument's own limits do not allow.")
            return
    are_worn = remounting.is_with_worn_units(turn)
    if status and not are_worn and not (state.mounting.cleared and turn.seen.acted):
        command_cycler(turn, "stop")
        command_cycler(turn, "clear_counts")
        state.mounting.cleared = True
        turn.wake = 0.0 if turn.seen.acted else spec.pace.busy
        return
    # JSON has no infinity.
    state.profile.ranges = {name: (max(low, -1e300), min(high, 1e300)) for name, (low, high) in ranges.items()}
    state.units |= {unit: UnitTrack() for unit in remounting.units_in_use(turn) if unit not in state.units}
    state.phase, state.mounting.cleared, state.remounting = "running", False, Remounting()
    state.counter.target = state.counter.commanded = state.age.cycles
    if status:
        cycle_count.take_baseline(turn, status)
    if are_worn:
        remounting.go_on(turn)
    elif spec.group.inspection.initial:
        inspections.begin(turn, "initial")


def _finish_run(turn: Turn, program: Program) -> None:
    state = turn.state
    if turn.seen.history is None or not (turn.ready_for_person or state.ending.forced):
        return
    if state.inspection and state.inspection.readings:  # cut short: keep what was read
        inspection = inspections.record(turn, program.leg(turn), complete=False)
        judge(turn, [] if turn.spec.plan.halt else inspection.stopped)
    state.inspection = None
    halt_limits.note_ending(turn)
    halt_repair.take_off_broken(turn)
    for unit in turn.on_test:
        take_off(turn, unit, "survived")
    for unit in turn.spec.units.keys() - state.units.keys():
        turn.facts += [
            Mark(unit, turn.seen.at, "suspended", text=_NEVER_MOUNTED),
            Outcome(unit, "suspended", reason=_NEVER_MOUNTED),
        ]
    for key in [key for key in state.alarms.open if not key.startswith("unsafe")]:
        turn.clear_alarm(key)
    state.phase, state.alarms.trips, state.alarms.questions = "ended", {}, {}
    turn.facts.append(StatusChange(turn.seen.at, state.ending.status, state.ending.reason))
    warning = handling.temperature_warning(turn)
    turn.event(state.ending.status, f"The run has ended: {state.ending.reason}. {warning}".strip())


def _command_rig(turn: Turn, program: Program) -> None:
    """Choose the actions, and the time of the next poll."""
    state, pace = turn.state, turn.spec.pace
    if turn.seen.cycler and "count" not in state.alarms.trips:  # otherwise cycles of the swing are still to be booked
        state.profile.swinging = False
    if turn.wants_safe:
        state.working = False
        monitoring.end_round(turn)
        chamber_targets = handling.targets(turn)
        targets.aim(turn, chamber_targets or sharing.kept_levels(turn, program.leg(turn)))
        if chamber_targets:
            outputs.command_chamber_alone(turn)
        else:
            outputs.command_safe_state(turn)
    elif state.phase != "clearing":
        leg = program.leg(turn)
        if state.inspection is None:
            _run_leg(turn, program, leg)
            monitoring.advance(turn, leg)
        else:
            state.working = False
            if state.inspection.tasks:
                inspections.aim_at_conditions(turn, leg)
        if state.phase == "running" and not state.begun and turn.seen.database:
            turn.wake_in(0.0)
        outputs.command_outputs(turn, leg)
        if not (turn.held or inspections.is_probing(turn) or (turn.spec.cycle and state.working)):
            drift.wake_when_settled(turn)
    by_hand.ask(turn)
    turn.wake_in(pace.poll if (state.working or turn.call_at) and turn.seen.acted else pace.busy)
    if turn.seen.faults:
        turn.wake = max(turn.wake, min(0.2, pace.busy))  # no spinning on an instrument that refuses


def _run_leg(turn: Turn, program: Program, leg: Leg) -> None:
    """Head for the leg's stresses, and let the units work once they are there, or all through a swing."""
    state = turn.state
    in_swing = targets.is_in_swing(turn, leg)
    targets.aim(turn, leg.stress, smooth=turn.next_stair, at_once=in_swing)
    ready = state.phase == "running" and state.begun and not turn.held and turn.has_air
    if turn.spec.cycle:
        profile_cycles.work(turn, leg, ready=ready)
        return
    state.working = ready and not turn.in_transit and turn.settled()
    if ready and in_swing and leg.swing and leg.rate and not state.working:
        travelling = [leg.swing.stress, *turn.spec.humidities]
        on_the_way = state.profile.drying_s is None and not turn.track(leg.swing.stress).reached
        overdue = any(f"unreached:{name}" in state.alarms.open for name in travelling)
        state.working = state.profile.swinging = on_the_way and not overdue and turn.settled(but=travelling)
    if state.profile.swinging and state.working:
        _work_towards(turn, leg, [])
        turn.wake_in(turn.spec.pace.busy)
    # A dwell of no length ends when its stress has settled, so there is no time to wake for before that.
    elif state.working or (turn.ageing and not turn.held and leg.length > 0):
        _work_towards(turn, leg, [leg_end(turn, leg), *program.goals(turn)])


def _work_towards(turn: Turn, leg: Leg, goals: list[Goal]) -> None:
    """Give the cycler a count at which to stop by itself, also when the goal is a time."""
    state = turn.state
    seconds = min((seconds_until(turn, leg, goal) for goal in goals), default=math.inf)
    turn.wake_in(max(seconds, 0.01) if seconds else 0.0)
    if leg.rate is None:
        return
    counter, goals = state.counter, [goal for goal in goals if math.isfinite(goal[1])]  # JSON has no infinity
    if (counter.target_goals, counter.target_rate) != (goals, leg.rate) or state.age.cycles >= counter.target:
        ahead = (
            end - state.age.cycles if kind == "cycles" else (end - state.age.seconds) * leg.rate for kind, end in goals
        )
        cycles = math.ceil(min(*ahead, _FARTHEST_TARGET_CYCLES, turn.spec.modulus // 4) - 1e-6)
        counter.target = state.age.cycles + max(cycles, 1)
        counter.target_goals, counter.target_rate = goals, leg.rate
    counter.commanded = max(counter.commanded or 0, counter.target)

"""Mounting units that already have an age: after a take-over, a move or an extension, or beside an added unit.

All four end in the same way. The run waits in the phase "mounting", checks the plan against the rig, takes the counters
as they stand, and inspects every unit before it goes on. A run that is between rigs is `in_transit`: it stands in its
new rig's queue, and remembers nothing of the old rig once it has arrived.
"""

from __future__ import annotations

import math

from labctl.engine import by_hand, handling, inspections, profile_cycles
from labctl.engine.exposure import close_stretch
from labctl.engine.program import Program
from labctl.engine.safety_checks import unconfirmed
from labctl.engine.state import (
    CycleCounter,
    Handling,
    KnownInstruments,
    Meters,
    Mounting,
    Operator,
    Remounting,
    Safety,
    Sharing,
    Standing,
    deep_copy,
)
from labctl.engine.turn import Turn
from labctl.errors import InputError
from labctl.plan.placing import check_station
from labctl.presentation.facts import show_age
from labctl.quantities import show_duration
from labctl.records import Answer, Command, Placed, StatusChange

LEFT_UNSAFE = "unsafe:"  # with a rig's name, the key of the trip that a run takes along from a rig that it left so
_SAFE_TIMEOUT_S = 60.0  # after which a run leaves a rig that has not confirmed its safe state
_TRAVELLING_TRIPS = ("gap", "restored", "absent", "unsafe")  # they concern the units' record, or an earlier rig


def _by(command: Command) -> str:
    return f"by {command.who}: {command.why.rstrip('.')}."


def call_for_units(rig: str) -> str:
    return f"Wait until the status asks for the units. Then mount them, and confirm with: labctl mounted {rig}"


def units_in_use(turn: Turn) -> list[int]:
    """Return the units of the present batch that are on test, or are yet to be mounted for the first time."""
    tracks, batch = turn.state.units, turn.state.batch
    placed = (unit for unit, placement in turn.spec.units.items() if placement.batch == batch)
    return [unit for unit in placed if unit not in tracks or tracks[unit].on_test]


def units_to_mount(turn: Turn) -> list[int]:
    """Return the units that an operator must put on the rig."""
    stay = turn.state.units if turn.state.remounting.reason == "added" else {}
    return [unit for unit in units_in_use(turn) if unit not in stay]


def check_station_is_free(turn: Turn, station: int) -> None:
    """Raise InputError unless a unit can go on this station."""
    taken = {turn.station(unit): turn.spec.units[unit].name for unit in units_in_use(turn)}
    taken |= {each: name for name, each in turn.state.remounting.added.items()}
    check_station(turn.spec.group.rig, turn.spec.rig, station, taken)


def stop_reason(turn: Turn, program: Program) -> str:
    """Return why the run would end without another cycle, or "" if it would go on."""
    trial = Turn(turn.spec, deep_copy(turn.state), turn.seen)
    trial.state.phase, trial.state.schedule.last_age = "running", trial.state.age
    trial.state.schedule.count += 1
    if trial.state.profile.leg + 1 < len(turn.spec.legs):
        trial.state.profile.leg_start = trial.state.age  # going on to the next leg would need the rig
    program.next_inspection(trial)
    return trial.state.ending.reason if trial.attended else ""


def _stop_work(turn: Turn, program: Program) -> None:
    """End what is under way: an inspection keeps what it has read, and half a thermal cycle is not counted."""
    state = turn.state
    if turn.spec.group.rig not in turn.spec.lab.rigs:
        return  # it is done on arrival
    profile_cycles.abandon(turn)
    if state.inspection:
        inspections.break_off(turn, program.leg(turn))
        state.inspection = None
        for key in [key for key in state.alarms.trips if key.startswith("meter:")]:
            _drop_alarm(turn, key)  # its question was about that inspection
    if state.gap.seconds and "gap" not in state.alarms.trips:
        turn.event("gap", f"{show_duration(state.gap.seconds)} is not counted as exposure: nobody saw the stress.")
        state.gap.seconds, state.gap.doubt = 0.0, ""


def _drop_alarm(turn: Turn, key: str) -> None:
    turn.state.alarms.trips.pop(key, None)
    turn.state.alarms.questions.pop(key, None)
    turn.clear_alarm(key)


def _refuse_earlier_confirmations(turn: Turn) -> None:
    """Refuse each `mounted` that still waits. It was meant for another mounting, and must not start the rig now."""
    operator = turn.state.operator
    for command in turn.seen.commands:
        if command.kind == "mounted" and command.id not in operator.answered:
            cause = "The mounting has changed since this was given. Confirm again when the status asks for the units."
            turn.facts.append(Answer(command.id, turn.seen.at, False, cause))
            operator.answered = [*operator.answered, command.id]


def add(turn: Turn, program: Program, command: Command) -> str:
    """Give the run one more unit, and vent the rig so that it can be mounted."""
    state, remounting = turn.state, turn.state.remounting
    name, station = command.arguments["name"], command.arguments["station"]
    if state.phase == "moving" and not remounting.in_transit:
        raise InputError(f"The run is being moved. Add the unit once it waits on {remounting.rig}.")
    if state.phase in ("clearing", "inspecting"):
        raise InputError("An inspection is under way. Add the unit once that has ended.")
    if name in remounting.added or any(unit.name == name for unit in turn.spec.units.values()):
        raise InputError(f"The run already has a unit named {name}.")
    check_station_is_free(turn, station)
    _stop_work(turn, program)
    if state.phase == "running":
        state.phase = "mounting"
        state.operator.paused = state.operator.vented = False  # the rig now stays vented until `mounted`
    if remounting.reason in ("", "taken over"):
        remounting.reason = "moved" if remounting.reason else "added"  # which lists all units, and waits for them
    remounting.added[name] = station
    _refuse_earlier_confirmations(turn)
    state.mounting, state.handling = Mounting(), Handling()
    turn.facts.append(Placed(turn.spec.group.rig, added=((name, station),)))
    age = show_age(state.age, turn.spec.plan.life_kind)
    message = f"{name} was added on station {station}, with the run at {age}, {_by(command)}"
    turn.event("unit-added", message, None, name=name, station=station, **vars(state.age))
    if earlier := command.arguments.get("seen_before"):
        turn.event("seen-before", earlier)
    return f"{name} is added on station {station}, and its age starts at zero."


def move(turn: Turn, program: Program, command: Command) -> str:
    """Stop the run, so that it can leave for another rig as soon as its own is safe."""
    state, rig = turn.state, command.arguments["rig"]
    stations = {int(unit): station for unit, station in command.arguments["placements"].items()}
    if rig == turn.spec.group.rig:
        raise InputError(f"The run is on {rig} already.")
    if rig not in turn.spec.lab.rigs and not turn.spec.lab.simulated:
        raise InputError(f"lab.toml had no rig {rig} when this process read it. Start labctl again first.")
    if not stations.keys() >= set(units_in_use(turn)) or _has_unread_units(turn):
        raise InputError("The units on test have changed meanwhile. Give the command again.")
    _stop_work(turn, program)
    state.phase = "moving"
    state.remounting = Remounting("moved", rig, stations, _by(command), state.remounting.in_transit)
    return f"{turn.spec.group.rig} is being made safe, and the run then goes to {rig}."


def _has_unread_units(turn: Turn) -> bool:
    return not turn.state.remounting.added.keys() <= {unit.name for unit in turn.spec.units.values()}


def leave_when_safe(turn: Turn) -> None:
    """Leave the rig once a person can work on it. A broken rig is not waited for longer than it takes to tell."""
    state, seen = turn.state, turn.seen
    if seen.unsafe is None:  # the safe state was not read at this poll
        return
    is_broken = bool(state.alarms.trips or state.operator.awaits_resume or turn.unwatched or seen.interlocks)
    is_counted = not (seen.cycler and seen.cycler.running)
    if state.safety.confirmed and is_counted and (state.handling.done or is_broken):
        leave(turn, [], handling.temperature_warning(turn))
    elif (state.safety.unconfirmed_s or 0.0) >= _SAFE_TIMEOUT_S and not by_hand.requests(turn):  # a person is slower
        leave(turn, unconfirmed(turn, seen.unsafe), handling.temperature_warning(turn))


def leave(turn: Turn, unsafe: list[str], warning: str = "") -> str:
    """Put the run into its new rig's queue, and say so. `unsafe` is what has not confirmed the old rig's safe state."""
    state, remounting, old = turn.state, turn.state.remounting, turn.spec.group.rig
    close_stretch(turn)
    _note_uncounted(turn)
    for key in list(state.alarms.open):
        if key not in state.alarms.trips or key.partition(":")[0] not in _TRAVELLING_TRIPS:
            _drop_alarm(turn, key)
    changed = [
        f"{turn.spec.units[unit].name} from station {turn.station(unit)} to {station}"
        for unit, station in remounting.stations.items()
        if station != turn.station(unit)
    ]
    sentences = [
        f"Moved from {old} to {remounting.rig} at {show_age(state.age, turn.spec.plan.life_kind)} {remounting.by}",
        f"Other stations: {', '.join(changed)}." if changed else "",
        f"{old} was NOT CONFIRMED SAFE ({', '.join(unsafe)})." if unsafe else "",
        warning,
    ]
    message = " ".join(filter(None, sentences))
    about = {"from": old, "to": remounting.rig, "setup": {} if remounting.in_transit else state.instruments.setup}
    stations = {str(unit): station for unit, station in remounting.stations.items()}
    turn.event("moved", message, None, stations=stations, **about, **vars(state.age))
    if unsafe:
        turn.trip(
            LEFT_UNSAFE + old,
            f"{old} was NOT CONFIRMED SAFE when the run left it ({', '.join(unsafe)}), and labctl no longer watches "
            "it. Switch it off and vent it in person before you touch the units. Then acknowledge.",
        )
    turn.facts.append(Placed(remounting.rig))
    requeue(turn)
    return message


def _note_uncounted(turn: Turn) -> None:
    """Say how many cycles the old rig may have run since its counter was last believed."""
    state, counter = turn.state, turn.state.counter
    unread_s = counter.unread_s + max(turn.seen.at - state.at, 0.0) + turn.spec.pace.heartbeat  # it may still run
    had_time_for = math.ceil((counter.target_rate or 0.0) * unread_s) + 1
    uncounted = min(max((counter.commanded or 0) - state.age.cycles, 0), had_time_for)
    if uncounted:
        cause = f"The last count of {turn.spec.group.rig} could not be read"
        turn.event("counter", f"{cause}. Up to {uncounted:,} cycles are uncounted.", uncounted=uncounted)
    state.counter = CycleCounter(target=state.age.cycles, commanded=state.age.cycles)


def requeue(turn: Turn) -> None:
    """Have the run wait for its turn on a rig, with no rig of its own."""
    state = turn.state
    state.phase, state.remounting.in_transit, state.working = "moving", True, False
    _refuse_earlier_confirmations(turn)
    state.operator = Operator(answered=state.operator.answered)
    turn.facts.append(StatusChange(turn.seen.at, "queued"))


def arrive(turn: Turn, program: Program) -> bool:
    """At a process's first poll, forget the former rig if the run was in transit. Return whether it was."""
    state = turn.state
    if not state.remounting.in_transit:
        return False
    _stop_work(turn, program)
    _refuse_earlier_confirmations(turn)
    state.phase, state.remounting.in_transit = "mounting", False
    state.stress, state.mounting, state.handling, state.safety = {}, Mounting(), Handling(), Safety()
    state.meters, state.instruments, state.sharing = Meters(), KnownInstruments(), Sharing()
    state.counter = CycleCounter(target=state.age.cycles, commanded=state.age.cycles)
    state.settings, state.logged, state.profile.drying_s = {}, {}, None
    state.standing = Standing(in_doubt=state.standing.in_doubt, in_doubt_s=state.standing.in_doubt_s)  # as its question
    return True


def is_with_worn_units(turn: Turn) -> bool:
    """Return whether the units that are being mounted have been on test before, and so keep their ages."""
    return bool(turn.state.remounting.reason and turn.state.units)


def go_on(turn: Turn) -> None:
    """Inspect the units that are now mounted, so that what the new set-up reads is on record before it wears them."""
    close_stretch(turn)
    for track in turn.state.units.values():
        track.lag = 0
    inspections.begin(turn, "mounting")

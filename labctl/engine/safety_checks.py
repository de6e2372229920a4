"""The checks of every poll, whatever the run is doing: hard limits, interlocks, alarms and the instruments."""

from __future__ import annotations

from labctl.engine.by_hand import left_on
from labctl.engine.handling import HANDLING_RANGE_K, temperature_warning
from labctl.engine.state import FaultHistory
from labctl.engine.turn import Turn
from labctl.quantities import show_duration

_FAULTS_FOR_ALARM = 3  # one garbled reply is an event, not an alarm
_RECOVERED_AFTER_S = 60.0  # seconds without a fault before an instrument counts as well again
_COUNT_TIMEOUT_S = 30.0
_IGNORED_POLLS_FOR_ALARM = 20
_FROZEN_SAMPLES = 5
_SAFE_TIMEOUT_S = 120.0
_IN_PERSON = "Check the rig in person. labctl keeps trying; a run that is ending stops trying on `labctl abort`."


def watch(turn: Turn) -> None:
    """Make all the safety checks, and trip or raise alarms as they require."""
    _check_instruments(turn)
    _check_interlocks(turn)
    _check_cycler(turn)
    for name, stress in turn.spec.rig.stress.items():
        if not stress.is_stated:
            _check_sensor(turn, name)
            _check_limits(turn, name)
        if not stress.by_hand:
            _check_unplanned_stress(turn, name)
    _check_blind_time(turn)
    _check_safe_state(turn)
    if turn.seen.database:
        turn.clear_alarm("database")
    else:
        turn.raise_alarm("database", "The database cannot be written. The run is held, and its readings are kept.")


def _check_instruments(turn: Turn) -> None:
    state, seen, rig = turn.state, turn.seen, turn.spec.rig
    polled = {*rig.owned, *(stress.instrument for stress in rig.stress.values())}
    for name, message in seen.faults.items():
        if name not in state.instruments.faults:
            turn.event("instrument", f"{name}: {message}", instrument=name)
        history = state.instruments.faults.setdefault(name, FaultHistory(message))
        history.message, history.count, history.fault_free_s = message, history.count + 1, 0.0
        if history.count >= _FAULTS_FOR_ALARM:
            turn.raise_alarm(f"instrument:{name}", f"{name}: {message}")
        if name in polled and name != rig.router:
            turn.unwatched.append(f"{name}: {message}")
    for name in state.instruments.faults.keys() - seen.faults.keys():
        state.instruments.faults[name].fault_free_s += seen.elapsed
        # A meter is asked only at inspections, so silence says nothing: its next result clears its faults.
        if state.instruments.faults[name].fault_free_s >= _RECOVERED_AFTER_S and name in polled:
            clear_faults(turn, name)


def clear_faults(turn: Turn, instrument: str) -> None:
    if turn.state.instruments.faults.pop(instrument, None):
        turn.clear_alarm(f"instrument:{instrument}")


def _check_interlocks(turn: Turn) -> None:
    status = turn.seen.cycler
    for key, message in turn.seen.interlocks.items():
        turn.causes.add(key)
        if not turn.attended:
            turn.trip(key, message)
    for key in turn.state.alarms.trips:
        kind, _, name = key.partition(":")
        instrument = turn.spec.rig.cycler if kind == "interlock" else name
        is_unread = instrument in turn.seen.faults or instrument in turn.state.instruments.unexpected
        if kind in ("interlock", "alarm") and is_unread:
            turn.causes.add(key)  # not known to be gone
    if status is None or turn.attended:
        return
    if status.interlocks:
        turn.state.safety.interlock_seen = True
    elif status.interlock_latched and not turn.state.safety.interlock_seen and turn.state.phase != "clearing":
        turn.state.safety.interlock_seen = True
        turn.trip("interlock", "An interlock tripped, and cleared again, while labctl was not watching.")
    elif status.armed:
        turn.state.safety.interlock_seen = False


def _check_cycler(turn: Turn) -> None:
    """Check that the cycler counts and obeys. A PLC whose program has stopped still answers."""
    state, status, name = turn.state, turn.seen.cycler, turn.spec.rig.cycler
    if status is None:
        return
    if status.running and state.counter.stalled_s > max(_COUNT_TIMEOUT_S, 5 / (status.rate or 1.0)):
        # One that stops and starts as it is told, with a dead counter, would go on wearing the units uncounted.
        if state.counter.stalled_at == state.age.cycles and "cycler" not in state.alarms.open:
            turn.trip("not-counting", f"{name} was started again, and still counts no cycle. Check its counter.")
        state.counter.stalled_at = state.age.cycles
        turn.unwatched.append(f"{name} says that it is cycling, but its count stands still.")
        turn.raise_alarm("cycler", turn.unwatched[-1])
    elif state.counter.ignored_polls >= _IGNORED_POLLS_FOR_ALARM:
        turn.raise_alarm("cycler", f"{name} answers, but does not do what it is told.")
    else:
        turn.clear_alarm("cycler")


def _check_sensor(turn: Turn, name: str) -> None:
    reading, track = turn.seen.stress.get(name), turn.track(name)
    if reading is None:
        return
    if name not in turn.seen.reused:
        same = reading.actual == track.last and (track.target is not None or f"sensor:{name}" in turn.state.alarms.open)
        track.same_for = track.same_for + turn.seen.elapsed if same else 0.0
        track.same_count = track.same_count + 1 if same else 0
        track.last = reading.actual
    limit = turn.spec.rig.stress[name].frozen_after
    if reading.actual is None:
        problem = f"The {name} sensor gives no valid reading."
    elif limit and track.same_for >= limit.si and track.same_count >= _FROZEN_SAMPLES:
        problem = f"The {name} reading has not changed for {limit}: the sensor may be frozen."
    else:
        turn.clear_alarm(f"sensor:{name}")
        return
    if track.target is not None or f"sensor:{name}" in turn.state.alarms.open:
        turn.unwatched.append(problem)
        if turn.state.safety.blind_s is not None:
            turn.raise_alarm(f"sensor:{name}", problem)


def _check_limits(turn: Turn, name: str) -> None:
    reading, track, limits = turn.seen.stress.get(name), turn.track(name), turn.spec.rig.stress[name]
    if reading is None or reading.actual is None:
        if f"limit:{name}" in turn.state.alarms.trips:
            turn.causes.add(f"limit:{name}")  # not known to be gone
        return
    track.above_min = track.target is not None and (track.above_min or reading.actual >= limits.min.si)
    # A vented sensor reads a little either side of zero.
    floor = limits.min.si or -limits.tolerance.si
    # The safe state may itself pass a lower limit, as venting does. Where it cannot, a low reading is still a cause.
    at_rest = HANDLING_RANGE_K[0] if name in turn.spec.temperatures else 0.0
    still_applies = f"limit:{name}" in turn.state.alarms.trips and floor < at_rest
    if reading.actual > limits.max.si:
        passed = f"above the rig's limit of {limits.max}"
    elif (track.above_min or still_applies) and reading.actual < floor:
        passed = f"below the rig's limit of {limits.min}"
    else:
        return
    turn.trip(f"limit:{name}", f"The {name} is {turn.spec.show(name, reading.actual)}, {passed}.")


def _check_unplanned_stress(turn: Turn, name: str) -> None:
    """Raise an alarm if something else has switched on a stress that the plan does not use."""
    spec, reading = turn.spec, turn.seen.stress.get(name)
    # The channels of one instrument may share their on and off.
    if reading is None or spec.rig.stress[name].instrument in spec.planned_sources:
        return
    if reading.program and not turn.wants_safe:
        turn.raise_alarm(f"unplanned:{name}", f"A program controls the {name}, but the plan does not use it.")
    elif reading.active and reading.set_point and not turn.wants_safe:
        level = spec.show(name, reading.set_point)
        turn.raise_alarm(f"unplanned:{name}", f"The {name} has been set to {level}, but the plan does not use it.")
    else:
        turn.clear_alarm(f"unplanned:{name}")


def _check_blind_time(turn: Turn) -> None:
    """Time how long the limits could not be watched. The rig goes safe after `blind_limit`."""
    state, limit = turn.state, turn.spec.lab.blind_limit
    if not turn.unwatched:
        state.safety.blind_s = None
    else:
        state.safety.blind_s = 0.0 if state.safety.blind_s is None else state.safety.blind_s + turn.seen.elapsed
    if (state.safety.blind_s or 0.0) >= limit.si and not turn.attended:
        turn.raise_alarm(
            "blind",
            f"Limits could not be watched for {limit}, so the rig is sent to its safe state. It starts again by "
            f"itself once they can be: use `labctl vent` before you work on it. {turn.unwatched[0]}",
        )
    elif not turn.unwatched:
        turn.clear_alarm("blind")


def unconfirmed(turn: Turn, unsafe: list[str]) -> list[str]:
    """Add to the instruments that are not safe those whose read-back cannot be trusted.

    It may come from another instrument, or from a pressure sensor that seems frozen. A stress that is set by hand, and
    that nobody has confirmed off, is named too.
    """
    return [*_unconfirmed_instruments(turn, unsafe), *(f"the {name} (set by hand)" for name in left_on(turn))]


def _unconfirmed_instruments(turn: Turn, unsafe: list[str]) -> list[str]:
    doubted = [name for name in turn.spec.rig.owned if name in turn.state.instruments.unexpected]
    for name, stress in turn.spec.rig.stress.items():
        if stress.max.kind == "pressure" and not stress.by_hand and f"sensor:{name}" in turn.state.alarms.open:
            doubted.append(stress.instrument)
    if turn.rewired:
        doubted.append("the instruments of the old lab.toml")
    return list(dict.fromkeys(unsafe + doubted))


def _check_safe_state(turn: Turn) -> None:
    state, unsafe = turn.state, turn.seen.unsafe
    if unsafe is None:
        return
    unsafe = _unconfirmed_instruments(turn, unsafe)
    is_safe = not (unsafe or left_on(turn))  # a stress that is left on has its own alarm, which asks for a person
    if is_safe and not state.safety.confirmed and state.phase != "mounting":
        by_word = ", and an operator has switched off the rest" if state.settings else ""
        message = f"The safe state was read back from every instrument{by_word}. {temperature_warning(turn)}"
        turn.event("safe", message.strip())
    state.safety.confirmed = is_safe
    state.safety.unconfirmed_s = 0.0 if is_safe else (state.safety.unconfirmed_s or 0.0) + turn.seen.elapsed
    if unsafe and state.safety.unconfirmed_s >= _SAFE_TIMEOUT_S:
        waited = show_duration(_SAFE_TIMEOUT_S)
        turn.raise_alarm("unsafe", f"Not confirmed safe after {waited}: {', '.join(unsafe)}. {_IN_PERSON}")
    elif not unsafe:
        turn.clear_alarm("unsafe")

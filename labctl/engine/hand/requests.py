"""What each of the operator's requests does. All are checked at once, and carried out by the polls that follow."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable

from labctl.commands import bench
from labctl.engine import identity, inspections, tasks
from labctl.engine.hand.control import HandControl, Job, Unfinished
from labctl.engine.hand.view import reading_text
from labctl.engine.safe_state import READ_BACK_TIMEOUT_S
from labctl.engine.state import InspectionTrack
from labctl.errors import InputError
from labctl.plan.lab import PRESSURE, RATE
from labctl.plan.load import suggestion
from labctl.plan.ranges import ANY, within
from labctl.quantities import parse_quantity, show_duration
from labctl.text import counted, listed
from labctl_drivers.roles import Direction

_COMMAND_TIMEOUT_S = 30.0
_STROKE_TIMEOUT_S = 5.0
_MEASURE_TIMEOUT_S = 900.0  # for each reading, once the stresses have settled


def begin(hand: HandControl, request: bench.BenchRequest) -> None:
    """Start a request, or raise InputError and change nothing. It has ended when `hand.busy` is empty."""
    if isinstance(request, bench.BenchShow):
        return
    if isinstance(request, bench.BenchSafe):
        hand.go_safe()
        hand.start(request.kind, _confirm_safe(hand))
        return
    if hand.busy:
        raise InputError(f'"{hand.busy}" is still under way. Wait for it, or stop it with "safe"')
    if isinstance(request, bench.BenchAcknowledge):
        hand.start(request.kind, _acknowledge(hand, request.accept))
        return
    if isinstance(request, bench.BenchWait):
        seconds = None if request.time is None else parse_quantity(request.time, "time").si
        hand.start(request.kind, _wait(hand, seconds))
        return
    _check_ready(hand)
    match request:
        case bench.BenchSet():
            job = _set(hand, request)
        case bench.BenchAir():
            job = _air(hand, request.stations)
        case bench.BenchSelect():
            job = _select(hand, request.station)
        case bench.BenchStroke():
            _check_can_move(hand)
            if not hand.spec.end_switches:
                raise InputError(f'{hand.rig.cycler} makes no single strokes; use "cycle"')
            job = _stroke(hand, request.direction)
        case bench.BenchCycle():
            _check_can_move(hand)
            job = _cycle(hand, request.cycles, _level(hand, RATE, request.rate))
        case bench.BenchMeasure():
            _check_can_measure(hand, request.measure)
            hand.readings = []
            job = _measure(hand, request.measure)
    hand.start(request.kind, job)


def _check_ready(hand: HandControl) -> None:
    if hand.trips:
        raise InputError(f'{" ".join(hand.trips)} Mend the cause, then "acknowledge"')
    if found := hand.turn.seen.interlocks:
        raise InputError(f"{' '.join(found.values())} Nothing starts until that has cleared")
    if hand.turn.unwatched:
        raise InputError(f"limits cannot be watched, so nothing starts. {hand.turn.unwatched[0]}")
    if hand.state.operator.vented and not hand.is_safe:
        raise InputError(f"nothing starts until the safe state is confirmed by {_unconfirmed(hand)}")


def _unconfirmed(hand: HandControl) -> str:
    return listed(hand.turn.seen.unsafe or hand.state.instruments.unexpected or hand.rig.owned)


def _check_stations(hand: HandControl, stations: Iterable[int]) -> None:
    for station in stations:
        if station not in hand.stations:
            raise InputError(f"there is no station {station}; {hand.name} has 1 to {hand.rig.stations}")


def _check_can_move(hand: HandControl) -> None:
    if not hand.rig.cycler:
        raise InputError(f"{hand.name} has no cycler")
    if not hand.with_air:
        raise InputError('no station has air. First "select" one, or give "air" to some')
    if PRESSURE in hand.rig.stress.keys() - hand.rig.by_hand.keys() and not hand.targets.get(PRESSURE):
        raise InputError(f'there is no pressure. First set it, like "set {PRESSURE} 3 bar"')


def _check_can_measure(hand: HandControl, name: str) -> None:
    if name in hand.rig.measure and name not in hand.spec.measures:
        raise InputError(f"{name} is measured on a separate bench, not by this rig")
    if name not in hand.spec.measures:
        raise InputError(f'there is no measure "{name}"; {suggestion(name, hand.spec.measures)}')
    if hand.rig.cycler:
        _check_can_move(hand)
    elif not hand.selected:
        raise InputError('first "select" a station')


def _level(hand: HandControl, name: str, text: str) -> float:
    """Return a set point in SI, if a plan would be allowed to ask for it."""
    kind = hand.rig.display_unit(name).kind
    value, limits = parse_quantity(text, kind, atmosphere=hand.spec.lab.atmosphere.si), hand.turn.usable_ranges()[name]
    if hand.allows_below_min:
        limits = (hand.turn.seen.ranges.get(name, ANY)[0], limits[1])
    if not within(value.si, limits):
        low, high = (hand.spec.show(name, limit) for limit in limits)
        raise InputError(f"{value} is outside what this rig allows for the {name}: {low} to {high}")
    return value.si


def _until(
    hand: HandControl, is_there: Callable[[], object], seconds: float = _COMMAND_TIMEOUT_S
) -> Generator[None, None, bool]:
    """Let polls go by until a condition holds. Return False if it does not in time."""
    deadline = hand.clock.monotonic() + seconds
    while not is_there():
        if hand.clock.monotonic() >= deadline:
            return False
        hand.turn.wake_in(deadline - hand.clock.monotonic())
        yield
    return True


def _expect(hand: HandControl, is_there: Callable[[], object], failure: str) -> Generator[None, None, None]:
    """Wait for a command to show. If it does not, the rig goes safe, so that the command cannot act later."""
    if not (yield from _until(hand, is_there)):
        hand.turn.trip("ignored", " ".join([failure, *hand.turn.seen.faults.values()]))
        while True:  # the next poll ends this request
            yield


def _has_air(hand: HandControl) -> bool:
    return hand.is_safe or (hand.turn.has_air and not hand.turn.held)


def _confirm_safe(hand: HandControl) -> Job:
    yield
    if not (yield from _until(hand, lambda: hand.is_safe, READ_BACK_TIMEOUT_S)):
        raise Unfinished(f"NOT CONFIRMED SAFE: {_unconfirmed(hand)}. Go and check the rig.")
    return f"The rig {hand.safe_in_words}"


def _acknowledge(hand: HandControl, accept: bool) -> Job:
    turn, alarms = hand.turn, hand.state.alarms
    if not alarms.trips:
        raise InputError("nothing has tripped")
    unexpected = [key for key in alarms.trips if key.removeprefix("swapped:") in hand.state.instruments.unexpected]
    present = [key for key in alarms.trips if key in turn.causes and not (accept and key in unexpected)]
    if present:
        advice = ' If it does belong to this rig, "acknowledge accept".' if set(present) & set(unexpected) else ""
        raise InputError(f"the cause is still there: {' '.join(hand.trips)}{advice}")
    accepted = [identity.accept(turn, key, "accept") for key in unexpected] if accept else []
    for key in alarms.trips:
        turn.clear_alarm(key)
    alarms.trips, alarms.questions = {}, {}
    return _say(" ".join([*accepted, "Acknowledged. Nothing starts by itself."]))


def _say(result: str) -> Job:
    yield
    return result


def _wait(hand: HandControl, seconds: float | None) -> Job:
    if seconds is not None:
        yield from _until(hand, lambda: False, seconds)
        return f"Waited {show_duration(max(seconds, 0.0))}."
    longest = max((hand.rig.stress[name].reach_within.si for name in hand.targets), default=0.0)
    if not (yield from _until(hand, lambda: hand.turn.settled() and not hand.turn.in_transit, longest)):
        raise Unfinished(f"the stress has not settled in {show_duration(longest)}.")
    return "Every stress that is on has settled."


def _set(hand: HandControl, request: bench.BenchSet) -> Job:
    name, spec = request.stress, hand.spec
    if name not in hand.rig.stress:
        raise InputError(f'there is no stress "{name}"; {suggestion(name, hand.rig.stress)}')
    if name in hand.rig.by_hand:
        raise InputError(f"the {name} is set by hand, at the rig")
    level = _level(hand, name, request.value)
    if hand.turn.actual(name) is None:
        raise InputError(f"the {name} sensor gives no valid reading, so its limits could not be watched")
    unset = [each for each in spec.temperatures if each not in hand.targets and each not in hand.rig.by_hand]
    if name in spec.humidities and unset:
        raise InputError(f"first set the {unset[0]}: the chamber would start at whatever set point it last had")
    hand.targets[name] = level
    return _await_set_point(hand, name, level)


def _await_set_point(hand: HandControl, name: str, level: float) -> Job:
    def is_taken() -> bool:
        reading, tolerance = hand.turn.seen.stress.get(name), hand.rig.stress[name].tolerance.si
        return bool(reading and (reading.active or not level) and abs(reading.set_point - level) <= tolerance / 4)

    shown, track = hand.spec.show(name, level), hand.turn.track(name)
    yield
    if track.target != level or track.drying:
        return f"The {name} goes to {shown} in its turn, so that no dew forms on the units."
    yield from _expect(hand, is_taken, f"{hand.rig.stress[name].instrument} did not take the set point of {shown}.")
    return f"The {name} is set to {shown}."


def _air(hand: HandControl, stations: list[int]) -> Job:
    if not hand.rig.cycler:
        raise InputError(f"{hand.name} has no cycler")
    _check_stations(hand, stations)
    hand.aired = frozenset(stations)
    hand.select(None)
    return _await_stations(hand)


def _select(hand: HandControl, station: int | None) -> Job:
    _check_stations(hand, [station] if station else [])
    hand.select(station)
    return _await_stations(hand)


def _await_stations(hand: HandControl) -> Job:
    yield
    if not (yield from _until(hand, lambda: not hand.selected or hand.turn.seen.has_meters, 60.0)):
        hand.select(None)
        raise Unfinished("another rig is using the meter. Try again after its inspection.")
    failure = f"{listed(filter(None, (hand.rig.cycler, hand.rig.router)))} did not switch the stations."
    yield from _expect(hand, lambda: hand.is_safe or (_has_air(hand) and hand.is_routed), failure)
    selected = f"Station {hand.selected} is selected." if hand.selected else "No station is selected."
    return f"{selected} Stations with air: {listed(hand.with_air) or 'none'}." if hand.rig.cycler else selected


def _await_pressure(hand: HandControl) -> Generator[None, None, None]:
    def is_there() -> bool:
        return _has_air(hand) and (PRESSURE not in hand.targets or hand.turn.track(PRESSURE).in_band_for is not None)

    if not (yield from _until(hand, is_there)):
        raise Unfinished("the stations did not get their pressure.")


def _stroke(hand: HandControl, direction: Direction) -> Job:
    stations = [hand.selected] if hand.selected else hand.with_air

    def missing() -> list[int]:
        status = hand.turn.seen.cycler
        made = frozenset() if not status else status.extended if direction == "extend" else status.retracted
        return [station for station in stations if station not in made]

    yield from _await_pressure(hand)
    tasks.command_cycler(hand.turn, "stroke", direction)
    yield
    if not hand.turn.seen.acted:
        raise Unfinished(" ".join([f"{hand.rig.cycler} did not take the command.", *hand.turn.seen.faults.values()]))
    end = "outer" if direction == "extend" else "inner"
    if not (yield from _until(hand, lambda: not missing(), _STROKE_TIMEOUT_S)):
        raise Unfinished(f"the {end} end switch is not made on station {listed(missing())}.")
    return f"The {end} end switch is made on station {listed(stations)}."


def _cycle(hand: HandControl, cycles: int, rate: float) -> Job:
    def has_stopped() -> bool:
        status = hand.turn.seen.cycler
        return bool(status and not status.running)

    yield from _await_pressure(hand)
    state, first = hand.state, hand.state.age.cycles
    state.counter.target, hand.rate = first + cycles, rate
    # A cycler may count a cycle as it begins, so it is left to stop by itself. With a dead counter it never would.
    yield from _until(
        hand, lambda: state.age.cycles >= state.counter.target and has_stopped(), 1.5 * cycles / rate + 10
    )
    hand.rate = None
    yield from _expect(hand, has_stopped, f"{hand.rig.cycler} did not stop.")
    made = state.age.cycles - first
    if made != cycles:
        raise Unfinished(f"{hand.rig.cycler} counted {counted(made, 'cycle')} in place of {cycles:,}.")
    return f"Made {counted(made, 'cycle')} on station {listed(hand.with_air)}."


def _measure(hand: HandControl, name: str) -> Job:
    """Work off the tasks that an inspection would have for this measure, with one try at each."""
    stations = [hand.selected] if hand.selected else hand.with_air
    yield from _wait(hand, None)
    wanted = [task for task in tasks.measure_tasks(hand.turn, name) if not task.opening]
    for task in wanted:
        task.units = [station for station in task.units if station in stations]
    track = hand.state.inspection = InspectionTrack("by hand", [task for task in wanted if task.units], given_up=[name])
    deadline = hand.clock.monotonic() + _MEASURE_TIMEOUT_S * len(track.tasks)
    while True:
        inspections.advance(hand.turn, hand.leg())
        if not track.tasks:
            break
        inspections.aim_at_conditions(hand.turn, hand.leg())
        if hand.clock.monotonic() > deadline:
            raise Unfinished("the measurement took too long.")
        yield
    hand.select(hand.selected)
    last = {(reading.unit, reading.characteristic): reading for reading in track.readings}
    hand.readings = list(last.values())
    lines = [f"Station {each.unit}: {each.characteristic} {reading_text(hand, each)}." for each in hand.readings]
    if not all(reading.is_sound for reading in hand.readings):
        raise Unfinished("\n".join(lines))
    return "\n".join(lines)

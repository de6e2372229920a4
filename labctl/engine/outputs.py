"""Chooses actions from the difference between what the state wants and what the instruments show.

A restart of labctl, a restart of an instrument and an ignored command are
all mended in the same way: the difference is still there at the next poll.
"""

from __future__ import annotations

from labctl.engine import duty, product
from labctl.engine.by_hand import is_awaited
from labctl.engine.drift import is_set
from labctl.engine.tasks import command_cycler, select_on_cycler
from labctl.engine.turn import Action, Turn
from labctl.plan import Leg, Rig
from labctl.plan.lab import PRESSURE


def safe_order(rig: Rig) -> list[str]:
    """Return the instruments in the order in which they are made safe.

    The cycler stops and dumps the air, the regulator vents, other stresses go off, the chamber goes to standby, and the
    router opens.
    """

    def rank(name: str) -> int:
        if rig.stress[name].max.kind == "pressure":
            return 0 if name == PRESSURE else 1
        return 3 if rig.stress[name].is_climate else 2

    sources = (rig.stress[name].source for name in sorted(rig.stress, key=rank))
    return [name for name in dict.fromkeys((rig.cycler, *sources, rig.router)) if name]


def command_safe_state(turn: Turn) -> None:
    """Send the safe state to each instrument that has not confirmed it."""
    state, unsafe = turn.state, turn.seen.unsafe
    if state.safety.unconfirmed_s is None or unsafe is None:
        unsafe, state.safety.unconfirmed_s, state.safety.confirmed = safe_order(turn.spec.rig), 0.0, False
    turn.actions = [Action(name, "make_safe") for name in safe_order(turn.spec.rig) if name in unsafe]
    turn.wants_meters, turn.poll = False, None
    select_on_cycler(turn, None)
    if unsafe:
        turn.wake_in(max(0.2, state.safety.unconfirmed_s / 2))


def command_chamber_alone(turn: Turn) -> None:
    """Set the chamber on a rig that is otherwise in its safe state, which must then be confirmed again."""
    turn.state.safety.unconfirmed_s, turn.state.safety.confirmed = None, False
    turn.actions, turn.wants_meters, turn.poll = [], False, None
    _set_stresses(turn)


def command_outputs(turn: Turn, leg: Leg) -> None:
    """Bring the cycler and the stresses to what the state wants, ahead of an inspection's own actions."""
    state, status = turn.state, turn.seen.cycler
    state.safety.unconfirmed_s, state.safety.confirmed = None, False
    turn.clear_alarm("unsafe")
    measuring, turn.actions = turn.actions, []
    cycling = state.working and leg.rate is not None
    if status and status.running and not cycling:
        command_cycler(turn, "stop")
    if status and status.enabled != turn.stations:
        command_cycler(turn, "enable", turn.stations)
    _set_stresses(turn)
    if status and not status.armed and not turn.unwatched and _may_admit_air(turn):
        if status.heartbeat_lost and not turn.seen.restarted:
            turn.event("instrument", "The cycler had lost the heartbeat, and had stopped and vented by itself.")
        command_cycler(turn, "arm", turn.spec.pace.heartbeat)
    elif status and status.armed and turn.seen.restarted:
        command_cycler(turn, "arm", turn.spec.pace.heartbeat)  # the time-out may have been changed
    if status and cycling and state.counter.raw is not None:
        duty.command(turn)
        target = (state.counter.raw + state.counter.target - state.age.cycles) % turn.spec.modulus
        if not status.running or status.target != target or abs(status.rate / (leg.rate or 1) - 1) > 0.01:
            command_cycler(turn, "run_to", target, leg.rate)
    told = {action.verb for action in turn.actions} & {"arm", "enable", "stop", "run_to"}
    state.counter.ignored_polls = state.counter.ignored_polls + 1 if told else 0
    if told - {"run_to"}:
        turn.wake_in(0.2 * state.counter.ignored_polls)
    turn.actions += measuring
    if not (turn.wants_meters and turn.seen.has_meters):
        _release_meters(turn, measuring)


def _release_meters(turn: Turn, measuring: list[Action]) -> None:
    """Deselect the station. This comes last, so that a router that does not answer holds nothing else up."""
    state, router = turn.state, turn.spec.rig.router
    if not measuring:
        select_on_cycler(turn, None)
    if router and (state.meters.routed or (router in turn.seen.faults and not state.inspection)):
        turn.actions.append(Action(router, "select", (None,)))
        state.meters.routed = False


def _may_admit_air(turn: Turn) -> bool:
    """Return whether the regulator is not above its target. It may have been left at any pressure."""
    target = turn.track(PRESSURE).target if PRESSURE in turn.spec.rig.stress else None
    if target is None:
        return True
    actual = None if is_awaited(turn, PRESSURE) else turn.actual(PRESSURE)
    return actual is not None and actual <= target + turn.spec.rig.stress[PRESSURE].tolerance.si


def _set_stresses(turn: Turn) -> None:
    spec = turn.spec
    # Setting the humidity starts the whole chamber, so its temperature is set first.
    no_temperature = any(turn.actual(name) is None for name in spec.temperatures if name not in spec.rig.by_hand)
    for name in sorted(spec.rig.stress, key=lambda name: name in spec.humidities):
        entry, track, reading = spec.rig.stress[name], turn.track(name), turn.seen.stress.get(name)
        if track.set_point is None or reading is None or reading.actual is None:
            continue  # nothing is switched on that cannot be watched
        if entry.by_hand or (name in spec.humidities and no_temperature):
            continue
        set_point = product.set_point_for(turn, name, track.set_point)
        if track.sent != track.set_point or not is_set(turn, name, turn.air.get(name, reading), set_point):
            turn.actions.append(Action(entry.instrument, "set_stress", (name, set_point)))
            track.sent = track.set_point

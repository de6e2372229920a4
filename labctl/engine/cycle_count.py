"""Counts cycles from the cycler's counters. A count is believed only if it was commanded and could have been run."""

from __future__ import annotations

import math

from labctl.engine import inspections
from labctl.engine.exposure import expose
from labctl.engine.program import is_reached, leg_end
from labctl.engine.turn import Turn
from labctl.errors import InputError
from labctl.plan import Leg
from labctl.records import Age
from labctl_drivers.roles import CyclerStatus

_CHECKPOINT_SLACK_S = 60.0  # the stored state may be a checkpoint old
_OVERRUN_CYCLES = 2  # a cycler finishes the cycle that it is in
_LOST_CYCLES = 100  # assumed: what a PLC may not have saved when its power fails


def count(turn: Turn, leg: Leg, gap: float) -> None:
    """Add the cycles run since the last poll. `gap` is the seconds for which no process was running."""
    state, status = turn.state, turn.seen.cycler
    if state.counter.commanded is None:
        state.counter.commanded = state.counter.target
    if "count" not in state.alarms.trips:  # waiting must not make a doubtful count look possible
        state.counter.unread_s += turn.seen.elapsed + max(gap, 0.0)
    if state.counter.raw is None:
        return
    if status is None:
        turn.causes |= state.alarms.trips.keys() & {"count"}
        return
    cycles = (status.count - state.counter.raw) % turn.spec.modulus  # so a wrap is no event
    if state.counter.is_replaced:
        _rebase_counter(turn, leg, status, "Another cycler has taken over")
    elif _was_reset_to_the_same(turn, status, cycles):
        _rebase_counter(turn, leg, status, "The cycler has lost its first command, as it does when it is reset")
    elif cycles <= _most_cycles(turn, leg, status):
        _book_cycles(turn, leg, status, cycles)
    elif _was_reset(turn, leg, status, state.counter.raw) or state.phase == "finishing":
        # Counting nothing can only understate life.
        _rebase_counter(turn, leg, status, f"The counter jumped from {state.counter.raw:,} to {status.count:,}")
    else:
        _ask(turn, leg, status)
        return
    state.counter.unread_s = 0.0
    if not status.armed or not (status.running or state.working):
        state.counter.commanded = state.age.cycles


def take_baseline(turn: Turn, status: CyclerStatus) -> None:
    """Count on from the values that the counters show now."""
    turn.state.counter.raw, turn.state.counter.unread_s, turn.state.counter.is_replaced = status.count, 0.0, False
    for unit, track in turn.state.units.items():
        if status.station_counts and track.on_test:
            track.raw = status.station_counts[turn.station(unit) - 1]


def _rate(leg: Leg, status: CyclerStatus) -> float:
    return status.rate or leg.rate or 1.0


def _cycles_still_commanded(turn: Turn) -> int:
    return max((turn.state.counter.commanded or 0) - turn.state.age.cycles, 0)


def _cycles_in_time(turn: Turn, leg: Leg, status: CyclerStatus) -> int:
    """Return how many cycles there has been time for since the counter was last read."""
    # However late this poll is, the cycler cannot have outrun its last heartbeat by more than the time-out.
    seconds = turn.state.counter.unread_s + turn.spec.pace.heartbeat + _CHECKPOINT_SLACK_S
    return math.floor(1.1 * max(_rate(leg, status), leg.rate or 0.0) * seconds)


def _most_cycles(turn: Turn, leg: Leg, status: CyclerStatus) -> int:
    # After a restore the counter may have been cleared for other units, and be near its old count by chance.
    overrun = 0 if "restored" in turn.state.alarms.trips and not _cycles_still_commanded(turn) else _OVERRUN_CYCLES
    return min(_cycles_still_commanded(turn) + overrun, _cycles_in_time(turn, leg, status))


def _was_reset(turn: Turn, leg: Leg, status: CyclerStatus, raw: int) -> bool:
    """Return whether the cycler restarted, and counts from zero or from a little earlier.

    Any other lower count is another cycler's.
    """
    return (
        status.count < raw and min(status.count, raw - status.count) <= _most_cycles(turn, leg, status) + _LOST_CYCLES
    )


def _was_reset_to_the_same(turn: Turn, status: CyclerStatus, cycles: int) -> bool:
    """Return whether a reset in the first poll took the count from zero to zero, and lost the target."""
    told_once = turn.state.working and turn.seen.acted and turn.state.counter.ignored_polls == 1
    return told_once and status.armed and not (cycles or status.count or status.target or status.running)


def _rebase_counter(turn: Turn, leg: Leg, status: CyclerStatus, cause: str) -> None:
    in_progress = 0 if turn.seen.before_start else 1  # at the last reading
    had_time_for = math.ceil((leg.rate or _rate(leg, status)) * turn.state.counter.unread_s - 1e-6) + in_progress
    uncounted = min(_cycles_still_commanded(turn), had_time_for)
    turn.event("counter", f"{cause}. Up to {uncounted:,} cycles are uncounted.", uncounted=uncounted)
    take_baseline(turn, status)
    turn.state.counter.stalled_s = 0.0


def _read_unit_cycles(turn: Turn, status: CyclerStatus, cycles: int) -> dict[int, int]:
    """Read how many of the rack's `cycles` each unit has completed."""
    own = dict.fromkeys(turn.on_test, cycles)
    if not status.station_counts:
        return own
    for unit in own:
        track, shown = turn.state.units[unit], status.station_counts[turn.station(unit) - 1]
        gained = (shown - track.raw) % turn.spec.modulus
        own[unit] = gained if gained <= cycles else min(shown, cycles)
        track.raw = shown
        track.lag += cycles - own[unit]
    return own


def _add_age(turn: Turn, leg: Leg, gain: Age, own: dict[int, int], *, observed: bool) -> None:
    state = turn.state
    state.age += gain
    if state.profile.swinging:
        state.profile.leg_start += gain
    gains = {unit: Age(n, gain.seconds * n / gain.cycles if gain.cycles else gain.seconds) for unit, n in own.items()}
    expose(turn, leg, gains, observed=observed)


def _book_cycles(turn: Turn, leg: Leg, status: CyclerStatus, cycles: int) -> None:
    state, rate = turn.state, _rate(leg, status)
    state.counter.stalled_s = state.counter.stalled_s + state.counter.unread_s if status.running and not cycles else 0.0
    state.counter.ignored_polls = 0 if cycles else state.counter.ignored_polls
    state.counter.raw = status.count
    # A cycler that has stopped by itself was not running for all of the time.
    under_way = status.running and state.working and state.counter.stalled_s <= 2 / rate
    running_s = max(state.counter.unread_s - turn.seen.before_start, 0.0)
    seconds = running_s if under_way else min(state.counter.unread_s, cycles / rate)
    if turn.seen.restarted:  # the wall clock, which measured the gap, may have been changed
        seconds = cycles / (leg.rate or rate)
    own = _read_unit_cycles(turn, status, cycles)
    if cycles or seconds:
        # Readings speak for these cycles only if nothing has happened since they ran.
        observed = state.working and status.armed and not turn.seen.restarted
        _add_age(turn, leg, Age(cycles, seconds), own, observed=observed)


def _ask(turn: Turn, leg: Leg, status: CyclerStatus) -> None:
    answers = {"ignore": "the jump is no cycles of these units; count on from here"}
    raw = turn.state.counter.raw or 0
    if status.count > raw and turn.state.begun and leg.rate and not turn.spec.plan.halt:
        answers["believe"] = "the units ran them by the plan, as after a restore; book them so, and inspect"
    turn.ask(
        "count",
        f"The counter of {turn.spec.rig.cycler} went from {raw:,} to {status.count:,}, but at most "
        f"{_most_cycles(turn, leg, status):,} cycles can have been run at labctl's command.",
        "If this is the wrong cycler, put the right one back",
        answers,
    )


def settle(turn: Turn, key: str, answer: str) -> str:
    """Carry out the answer to a doubtful count."""
    state, status = turn.state, turn.seen.cycler
    if status is None or state.counter.raw is None or status.running:
        raise InputError("The cycler must answer, and stand still, before its count can be settled.")
    cycles = (status.count - state.counter.raw) % turn.spec.modulus
    if answer == "ignore":
        message = f"The counter's jump from {state.counter.raw:,} to {status.count:,} is not counted."
        turn.event("counter", message, uncounted=_cycles_still_commanded(turn))
    elif key not in turn.causes or status.count < state.counter.raw:
        raise InputError("The count is no longer in doubt. Acknowledge with no answer.")
    else:
        _book_along_profile(turn, cycles, _read_unit_cycles(turn, status, cycles))
        message = f"{cycles:,} cycles that are not on record are booked at the stresses that the plan gives them."
        turn.event("counter", message, believed=cycles)
    take_baseline(turn, status)
    state.counter.target = state.counter.commanded = state.age.cycles
    return message


def _book_along_profile(turn: Turn, cycles: int, own: dict[int, int]) -> None:
    """Book cycles that nobody watched at the stresses that the plan gives them.

    A unit with fewer cycles than the rack was isolated, or stopped, on the way: it ran the first ones.
    """
    state, legs = turn.state, turn.spec.legs
    inspections.break_off(turn, legs[state.profile.leg])
    while cycles:
        leg, is_last = legs[state.profile.leg], state.profile.leg + 1 == len(legs)
        kind, end = leg_end(turn, leg)
        if is_reached(state.age, (kind, end)) and not is_last:
            state.profile.leg, state.profile.leg_start = state.profile.leg + 1, state.age
            continue
        rate = leg.rate or 1.0
        room = (end - state.age.measure(kind)) * (1.0 if kind == "cycles" else rate)
        share = cycles if is_last else min(cycles, max(math.ceil(room - 1e-6), 1))
        _add_age(turn, leg, Age(share, share / rate), {unit: min(n, share) for unit, n in own.items()}, observed=False)
        cycles, own = cycles - share, {unit: max(n - share, 0) for unit, n in own.items()}
    state.schedule.requested = True

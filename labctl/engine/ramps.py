"""Takes a set point to its target at the rate that the plan gives, and measures the rate that the stress achieves.

The set point moves in stairs, and each is given as its time begins. The target stays the step's level all the way, so
a stress that lags is not yet `reached`, and makes no excursion. Time that nobody watched moves nothing.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from labctl.engine.drift import is_set
from labctl.engine.state import Approach, RampTally, StressTrack
from labctl.engine.turn import Turn
from labctl.plan import Leg
from labctl.plan.lab import PRESSURE
from labctl.plan.ramps import SLOWEST_SHARE, show_rate, stair_seconds

_MARK = 0.1  # the rate is taken between this share of the way from each end, as a chamber rounds the corners
_JUDGED_FROM_TOLERANCES = 4  # a shorter way is lost in the band
_STALLED_AFTER_S = 300.0  # beyond twice the planned time


def _leg(turn: Turn) -> Leg | None:
    """Return the leg whose ramps apply, or None outside the steps of a cycle."""
    spec, step = turn.spec, turn.state.cycle.step
    if spec.cycle:
        return None if step is None or turn.attended else spec.dwells[step]
    return spec.legs[turn.state.profile.leg]


def steer(turn: Turn, before: Mapping[str, float | None], *, probing: bool) -> None:
    """Move the set points that are on a ramp. `before` has the targets as they were; a new one starts a ramp."""
    if not turn.spec.ramps:
        return
    leg = _leg(turn)
    rates = leg.ramps if leg else turn.spec.cycle.ramps if turn.spec.cycle else {}
    for name, track in turn.state.stress.items():
        rate, is_new = rates.get(name), track.target != before.get(name)
        if track.target is None or (probing and name == PRESSURE) or (is_new and not rate):
            track.approach = None
        elif rate and (is_new or _has_lost_its_way(turn, name, track)):
            on_profile = leg and leg.stress.get(name) == track.target and turn.state.phase == "running"
            track.approach = Approach(rate, judged=bool(on_profile and not turn.attended))
        if track.approach and track.approach.moving and track.target is not None:
            _move(turn, name, track.approach, track.target)


def _has_lost_its_way(turn: Turn, name: str, track: StressTrack) -> bool:
    """Return whether the instrument has dropped the set point, as in a power cut, and the stress has moved off it."""
    reading, wanted = turn.seen.stress.get(name), track.set_point
    if reading is None or reading.actual is None or wanted is None or track.sent not in (None, wanted):
        return False
    is_off = abs(reading.actual - wanted) > turn.spec.rig.stress[name].tolerance.si
    return is_off and not is_set(turn, name, reading, wanted)


def _is_held(turn: Turn, name: str) -> bool:
    others = (track for other, track in turn.state.stress.items() if other != name)
    return bool(turn.unwatched) or not turn.seen.database or any(t.excursion and not t.settled for t in others)


def _move(turn: Turn, name: str, approach: Approach, target: float) -> None:
    tolerance, (low, high) = turn.spec.rig.stress[name].tolerance.si, turn.usable_ranges()[name]
    if approach.start is None or approach.set_point is None:
        reading = turn.seen.stress.get(name)
        if reading is None or reading.actual is None:
            return
        is_there = reading.active and abs(reading.set_point - reading.actual) <= tolerance
        approach.start = approach.set_point = min(max(reading.set_point if is_there else reading.actual, low), high)
        approach.judged &= abs(target - approach.start) >= _JUDGED_FROM_TOLERANCES * tolerance
        approach.come = math.copysign(1.0, target - approach.start) * (reading.actual - approach.start)
    if _is_held(turn, name):
        approach.judged, approach.next_in = False, max(approach.next_in, 0.0)
        return
    if approach.next_in <= 1e-3:
        left = abs(target - approach.set_point) / approach.rate
        if not left:
            approach.moving = False
            return
        way = abs(target - approach.start)
        stair = stair_seconds(turn.spec.rig.stress[name], way, approach.rate, turn.spec.pace.poll)
        late = min(-approach.next_in, stair)  # a poll that is a little late must not slow the ramp
        if stair + late >= left - 1e-3:
            approach.set_point, approach.next_in = target, max(left - late, 0.01)
        else:
            approach.set_point += math.copysign(approach.rate * (stair + late), target - approach.start)
            approach.next_in = stair
    turn.wake_in(approach.next_in)


def update(turn: Turn) -> None:
    """Let the time since the last poll pass on each ramp, and note how far its stress has come."""
    for name, track in turn.state.stress.items():
        approach, actual = track.approach, turn.actual(name)
        if approach is None or approach.start is None or track.target is None:
            continue
        approach.next_in -= turn.seen.elapsed
        if turn.seen.restarted or turn.seen.leaving or actual is None:
            approach.judged = False
        elif approach.judged and turn.seen.elapsed:
            _measure(turn, name, approach, actual, track.target, approach.start)
        if not (approach.moving or approach.judged):
            track.approach = None


def _measure(turn: Turn, name: str, approach: Approach, actual: float, target: float, start: float) -> None:
    way, elapsed = abs(target - start), turn.seen.elapsed
    # The last mark lies outside the band, which the stress need never enter further.
    first, last = _MARK * way, way - max(_MARK * way, turn.spec.rig.stress[name].tolerance.si)
    before, approach.come = approach.come, math.copysign(1.0, target - start) * (actual - start)
    approach.seconds += elapsed

    def passed(mark: float) -> float:
        share = (approach.come - mark) / (approach.come - before) if before < mark else 1.0
        return approach.seconds - share * elapsed

    if approach.left_at is None and approach.come >= first:
        approach.left_at = passed(first)
    key = f"slow:{name}:{'up' if target > start else 'down'}"
    if approach.left_at is not None and approach.come >= last:
        approach.judged = False
        achieved = (last - first) / max(passed(last) - approach.left_at, 1e-9)
        _tally(turn, name, target, approach.rate, achieved)
        if achieved >= SLOWEST_SHARE * approach.rate:
            turn.clear_alarm(key)
        else:
            _alarm(turn, key, name, target, approach.rate, achieved)
    elif approach.seconds > 2 * way / approach.rate + _STALLED_AFTER_S:
        _alarm(turn, key, name, target, approach.rate, max(approach.come, 0.0) / approach.seconds)


def _alarm(turn: Turn, key: str, name: str, target: float, planned: float, achieved: float) -> None:
    like = turn.spec.ramps[name, planned]
    turn.raise_alarm(
        key,
        f"The ramp of the {name} to {turn.spec.show(name, target)} is too slow: {show_rate(achieved, like)}, where "
        f"the plan has {like}. The run goes on, and each dwell waits for the band. Check the rig and its load.",
    )


def _tally(turn: Turn, name: str, target: float, planned: float, achieved: float) -> None:
    tallies = turn.state.ramps
    tally = next((t for t in tallies if (t.stress, t.target, t.planned) == (name, target, planned)), None)
    if tally is None:
        tally = RampTally(name, target, planned, slowest=achieved)
        tallies.append(tally)
    tally.count, tally.total = tally.count + 1, tally.total + achieved
    tally.slowest, tally.fastest = min(tally.slowest, achieved), max(tally.fastest, achieved)
    if not turn.spec.cycle:
        record(turn)


def record(turn: Turn) -> None:
    """Put the rates achieved on record. Those of a cycle are summed up, so that 1,000 cycles make a few lines."""
    for tally in turn.state.ramps:
        like, mean = turn.spec.ramps[tally.stress, tally.planned], tally.total / tally.count
        what, rates = "The ramp", show_rate(mean, like)
        if tally.count > 1:
            what, rates = f"{tally.count:,} ramps", f"{rates} on average and {show_rate(tally.slowest, like)} at least"
        level = turn.spec.show(tally.stress, tally.target)
        turn.event(
            "ramp",
            f"{what} of the {tally.stress} to {level} achieved {rates}; the plan has {like}.",
            stress=tally.stress,
            to=tally.target,
            planned=like.text,
            count=tally.count,
            mean=mean,
            slowest=tally.slowest,
            fastest=tally.fastest,
        )
    turn.state.ramps = []


def describe(turn: Turn) -> str:
    """Say which set points are on a ramp, if any."""
    return " and ".join(
        f"ramping to {turn.spec.show(name, track.target)} at {turn.spec.ramps[name, track.approach.rate]}"
        for name, track in turn.state.stress.items()
        if track.approach and track.approach.moving and track.target is not None
    )

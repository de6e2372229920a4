"""A life test whose cycle is made by the profile, as in thermal cycling.

The run's age moves only when a cycle's last dwell is over. So nothing that goes by age can fall inside a cycle, and one
that has not had all its dwells is never counted. After a crash, a trip or a pause the cycle goes on where it was.
"""

from __future__ import annotations

from labctl.engine import ramps
from labctl.engine.drift import in_band, is_set, wake_when_settled
from labctl.engine.exposure import expose_cycle
from labctl.engine.life import LifeTest
from labctl.engine.program import Goal
from labctl.engine.state import CycleTrack, InspectionTrack
from labctl.engine.timekeeping import note_absence
from labctl.engine.turn import Turn
from labctl.plan import Leg
from labctl.plan.cycles import FREQUENCY, Cycle, describing_stresses
from labctl.quantities import show_duration
from labctl.records import Age, Stress


class CycleTest:
    """Goes round the steps of the cycle. Between two cycles, it is a life test at the stresses that describe them."""

    def __init__(self, cycle: Cycle) -> None:
        self._cycle, self._life = cycle, LifeTest()

    def leg(self, turn: Turn) -> Leg:
        """Return the present step. Between cycles that is the last, also before the first, so readings compare."""
        step = turn.state.cycle.step
        return turn.spec.dwells[-1 if step is None else step]

    def label(self, turn: Turn) -> str:
        step = turn.state.cycle.step
        if step is None:
            return "between cycles" if turn.state.age.cycles else "before the first cycle"
        place = f"cycle {turn.state.age.cycles + 1:,}, step {step + 1} of {len(turn.spec.dwells)}"
        return f"{place}: {turn.spec.describe(self.leg(turn).stress)}"

    def begin(self, turn: Turn) -> None:
        self._life.begin(turn)

    def give_up_leg(self, turn: Turn, cause: str) -> bool:
        return False

    def goals(self, turn: Turn) -> list[Goal]:
        return self._life.goals(turn)

    def can_inspect(self, turn: Turn) -> bool:
        return turn.state.cycle.step is None

    def next_inspection(self, turn: Turn) -> str | None:
        state = turn.state
        if not turn.on_test:
            abandon(turn)
        elif state.cycle.step is not None and state.cycle.dwelt_s >= self.leg(turn).length - 1e-3:
            state.cycle.step, state.cycle.dwelt_s, state.cycle.gaps = state.cycle.step + 1, 0.0, {}
            if state.cycle.step == len(turn.spec.dwells):
                _book(turn, self._cycle)
        if state.cycle.step is not None:
            return None
        reason = self._life.next_inspection(turn)
        if reason or state.schedule.requested or state.phase != "running":
            ramps.record(turn)
        else:
            state.cycle = CycleTrack(step=0, units=turn.on_test, head_start_s=_head_start(turn, self._cycle))
        return reason

    def inspected(self, turn: Turn, inspection: InspectionTrack) -> None:
        self._life.inspected(turn, inspection)

    def remaining(self, turn: Turn) -> tuple[float | None, float | None]:
        return self._life.remaining(turn)


def _head_start(turn: Turn, cycle: Cycle) -> float:
    """Return the planned seconds of the first ramp that lie behind a cycle which sets out from the measuring level.

    They belong to its period, or else the frequency would seem to rise with the number of inspections.
    """
    first = turn.spec.dwells[0]
    ways = (abs(first.stress[name] - (turn.actual(name) or 0.0)) / rate for name, rate in first.ramps.items())
    return max(cycle.ramp_seconds(0) - max(ways, default=0.0), 0.0)


def count(turn: Turn) -> None:
    """Add the time since the last poll to the cycle under way, and to its dwell if the stress was in band all along."""
    state, track, cycle = turn.state, turn.state.cycle, turn.spec.cycle
    if track.step is None or cycle is None:
        return
    if state.phase == "finishing":
        abandon(turn)
        return
    leg, elapsed = turn.spec.dwells[track.step], turn.seen.elapsed
    track.seconds += elapsed if state.working else 0.0
    if state.working and track.dwelling and _is_at_level(turn, leg):
        track.dwelt_s += elapsed
        for name in cycle.held:
            if not turn.spec.rig.stress[name].is_stated:
                track.sums[name] = track.sums.get(name, 0.0) + (turn.actual(name) or 0.0) * elapsed
        track.sums_s += elapsed
    for name in cycle.ends:
        own, actual = turn.track(name), turn.actual(name)
        # A dwell begins before the stress has settled, and an overshoot in that time widens the swing too.
        has_arrived = track.dwelt_s > 0 or own.reached or in_band(turn, name)
        if actual is not None and own.target == leg.stress[name] and has_arrived:
            low, high = track.extremes.get(name, (actual, actual))
            track.extremes[name] = min(low, actual), max(high, actual)
    if (turn.seen.restarted or turn.wants_safe) and not track.interrupted:
        track.interrupted = True
        dwell = f"after {show_duration(track.dwelt_s)} of its dwell" if track.dwelt_s else "before its dwell"
        message = (
            f"Cycle {state.age.cycles + 1:,} was interrupted in step {track.step + 1}, {dwell}. It goes on from there, "
            "and counts once all its dwells are complete."
        )
        turn.event("cycle", message, cycle=state.age.cycles + 1, counted=True)


def abandon(turn: Turn) -> None:
    """Give up the cycle under way, if there is one."""
    if turn.state.cycle.step is not None:
        number, turn.state.cycle = turn.state.age.cycles + 1, CycleTrack()
        turn.event("cycle", f"Cycle {number:,} was not completed, and is not counted.", cycle=number, counted=False)
        ramps.record(turn)


def _is_at_level(turn: Turn, leg: Leg) -> bool:
    for name, level in leg.stress.items():
        track = turn.track(name)
        if track.target != level or track.drying or track.is_ramping:
            return False
        # A source that is set to zero may call itself off.
        if not in_band(turn, name) or (level and not is_set(turn, name, turn.seen.stress[name], level)):
            return False
    return turn.has_air


def work(turn: Turn, leg: Leg, *, ready: bool) -> None:
    """Start the dwell once every stress is in band, and choose the next poll. The stresses have their targets."""
    state, track = turn.state, turn.state.cycle
    drifted = any(each.excursion and not each.settled for each in state.stress.values())
    state.working = ready and track.step is not None and not drifted
    track.dwelling = state.working and _is_at_level(turn, leg)
    track.interrupted &= not state.working
    if track.dwelling:
        turn.wake_in(max(leg.length - track.dwelt_s, 0.01))
    elif state.working:
        _wake_on_arrival(turn, leg)


def _wake_on_arrival(turn: Turn, leg: Leg) -> None:
    """Look again when the stresses should be in band. On the virtual clock, that saves most polls of a cycle."""
    gaps, busy = turn.state.cycle.gaps, turn.spec.pace.busy
    if turn.in_transit:
        wake_when_settled(turn)
    seconds = []
    for name, level in leg.stress.items():
        track, actual = turn.track(name), turn.actual(name)
        gap = 0.0 if actual is None else abs(actual - level) - turn.spec.rig.stress[name].tolerance.si
        gained, gaps[name] = gaps.get(name, gap) - gap, gap
        if track.approach and track.approach.moving:
            seconds.append(track.approach.next_in if track.approach.next_in > 0 else busy)
        elif gap > 0 and gained > 0 and not turn.in_transit:
            seconds.append(min(gap / gained * turn.seen.elapsed + busy / 6, max(4 * busy, track.waiting)))
    turn.wake_in(busy if turn.in_transit else min(seconds, default=busy))


def _book(turn: Turn, cycle: Cycle) -> None:
    """Count the cycle that is just over, for the units that were there from its beginning."""
    track, turn.state.cycle = turn.state.cycle, CycleTrack()
    measured: Stress = {name: total / track.sums_s for name, total in track.sums.items() if track.sums_s}
    outside: list[str] = []
    for name, (low, high) in cycle.ends.items():
        lowest, highest = track.extremes[name]
        own = describing_stresses(name, high.kind, lowest, highest)
        measured |= own
        if max(abs(lowest - low.si), abs(highest - high.si)) > turn.spec.rig.stress[name].tolerance.si:
            outside += own
    gain = Age(1, track.seconds)
    turn.state.age += gain
    units = [unit for unit in turn.on_test if unit in track.units]
    expose_cycle(turn, units, gain, measured | {FREQUENCY: 1 / (track.seconds + track.head_start_s)}, outside)
    note_absence(turn, turn.spec.dwells[-1], cycle.seconds)

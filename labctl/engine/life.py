"""A life test: the profile's legs in order, inspections on schedule, and the stop rule."""

from __future__ import annotations

import math

from labctl.engine import failures, monitoring, schedule, working_hours
from labctl.engine.program import Goal, end_run, is_reached, leg_end, seconds_until
from labctl.engine.state import InspectionTrack
from labctl.engine.tasks import STALL_CYCLES
from labctl.engine.turn import Turn
from labctl.engine.unit_outcomes import count_failures, judge, take_off
from labctl.plan import Leg


class LifeTest:
    def leg(self, turn: Turn) -> Leg:
        return turn.spec.legs[turn.state.profile.leg]

    def label(self, turn: Turn) -> str:
        leg, steps = self.leg(turn), turn.spec.legs[-1].step + 1
        stress = turn.spec.describe(turn.spec.recorded_stress(leg))
        return f"step {leg.step + 1} of {steps}: {stress}" if steps > 1 else stress

    def begin(self, turn: Turn) -> None:
        schedule.begin(turn)
        self._announce(turn)

    def _announce(self, turn: Turn) -> None:
        turn.event("step", f"Running at {self.label(turn)}.", step=self.leg(turn).step + 1)

    def give_up_leg(self, turn: Turn, cause: str) -> bool:
        return False

    def goals(self, turn: Turn) -> list[Goal]:
        goals, stop = schedule.goals(turn), turn.stop_at
        return [*goals, (stop.kind, stop.si)] if stop else goals

    def _stop_reason(self, turn: Turn) -> str | None:
        state, stop = turn.state, turn.stop_at
        if turn.stop_failures and state.failures >= turn.stop_failures:
            return f"{state.failures} units have failed"
        if not turn.on_test:
            return "no unit is left on test"
        if stop and is_reached(state.age, (stop.kind, stop.si)):
            return f"{stop} reached"
        if state.profile.leg + 1 == len(turn.spec.legs) and is_reached(state.age, leg_end(turn, self.leg(turn))):
            return "the profile has ended"
        return None

    def can_inspect(self, turn: Turn) -> bool:
        return True

    def next_inspection(self, turn: Turn) -> str | None:
        state, leg = turn.state, self.leg(turn)
        just_inspected = state.schedule.count > 0 and state.schedule.last_age == state.age
        if reason := self._stop_reason(turn):
            if turn.on_test and not just_inspected:
                return "final"
            end_run(turn, reason)
            return None
        if is_reached(state.age, leg_end(turn, leg)):
            if leg.inspect and not just_inspected:
                return "step"
            state.profile.leg, state.profile.leg_start = state.profile.leg + 1, state.age
            turn.next_stair = not self.leg(turn).settle
            if self.leg(turn).settle:
                self._announce(turn)
        working_hours.postpone_inspection(turn, self.leg(turn))
        if schedule.is_due(turn):
            return "scheduled"
        lagging = (state.units[unit] for unit in turn.on_test)
        return "stall" if any(unit.lag >= STALL_CYCLES and not unit.stall_checked for unit in lagging) else None

    def inspected(self, turn: Turn, inspection: InspectionTrack) -> None:
        judge(turn, inspection.stopped)
        for unit, names in failures.hung(turn, inspection).items():
            take_off(turn, unit, "failed", f"no answer in {', '.join(names)}")
        monitoring.after_life_inspection(turn, inspection)
        count_failures(turn)
        schedule.advance(turn)

    def remaining(self, turn: Turn) -> tuple[float | None, float | None]:
        leg, stop, age = self.leg(turn), turn.stop_at, turn.state.age
        cycles_after, seconds_after = turn.spec.legs_after[turn.state.profile.leg]
        in_leg = seconds_until(turn, leg, leg_end(turn, leg))
        left = in_leg + seconds_after
        if stop:
            to_stop = seconds_until(turn, leg, (stop.kind, stop.si))
            if stop.kind == "cycles" and to_stop > in_leg and 0 < cycles_after < math.inf:
                to_stop = in_leg + (to_stop - in_leg) * (leg.rate or 0.0) * seconds_after / cycles_after
            left = min(left, to_stop)
        return (None, None) if math.isinf(left) else (age.seconds / ((age.seconds + left) or 1.0), left)

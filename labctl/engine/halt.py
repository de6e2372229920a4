"""HALT: step up until a unit fails, step back to see whether it recovers, and go on with those that do."""

from __future__ import annotations

from typing import Literal

from labctl.criteria import find_crossing, values_of
from labctl.engine import failures
from labctl.engine.inspections import break_off
from labctl.engine.program import Goal, end_run, is_reached, leg_end, out_of_range
from labctl.engine.state import HaltTrack, InspectionTrack
from labctl.engine.turn import Turn
from labctl.engine.unit_outcomes import outcome_of, take_off
from labctl.plan import Leg
from labctl.plan.halt import Halt, Phase
from labctl.plan.halt_steps import TRANSITIONS, HaltStep, UnresolvedError, halt_steps, held_stress, limit_key
from labctl.plan.lab import RATE
from labctl.records import Limit

_NO_MOVEMENT = "function"


class HaltTest:
    def __init__(self, halt: Halt) -> None:
        self._halt = halt

    def _phase(self, turn: Turn) -> Phase:
        return self._halt.phases[turn.state.halt.phase]

    def _steps(self, turn: Turn) -> list[HaltStep]:
        cycling = turn.spec.group.cycling
        rate = cycling.rate.si if cycling else None
        return halt_steps(self._halt, self._phase(turn), rate, turn.state.halt.found, turn.state.profile.ranges)

    def _side(self, turn: Turn) -> Literal["upper", "lower"]:
        return self._halt.side(self._phase(turn)) if self._phase(turn).step else "upper"

    def _mildest(self, turn: Turn, levels: list[float]) -> float:
        return min(levels) if self._side(turn) == "upper" else max(levels)

    def leg(self, turn: Turn) -> Leg:
        track, phase = turn.state.halt, self._phase(turn)
        if not turn.state.begun:
            return Leg({name: value.si for name, value in self._halt.stress.items() if name != RATE}, None, "time", 0)
        if not track.back:
            return self._steps(turn)[track.step].legs[track.leg]
        # Back to a level at which every failing unit was good. It only rests there, so that no wear is added.
        stress = held_stress(self._halt, phase, track.found)
        if phase.step and all(unit in track.passed for unit in track.failing):
            stress[phase.step] = self._mildest(turn, [track.passed[unit] for unit in track.failing])
        stress.pop(RATE, None)
        return Leg(stress, None, "time", phase.span.si if phase.span.kind == "time" else 0.0)

    def label(self, turn: Turn) -> str:
        where = "stepped back to" if turn.state.halt.back else f"step {turn.state.halt.step + 1},"
        stress = turn.spec.describe(turn.spec.recorded_stress(self.leg(turn)))
        return f"{self._phase(turn).name}: {where if turn.state.begun else 'at rest,'} {stress}"

    def goals(self, turn: Turn) -> list[Goal]:
        return []

    def remaining(self, turn: Turn) -> tuple[float | None, float | None]:
        track = turn.state.halt
        share = track.step / len(self._steps(turn)) if turn.state.begun else 0.0
        return (track.phase + share) / len(self._halt.phases), None

    def begin(self, turn: Turn) -> None:
        """Start the current phase, or the next one that can be run."""
        if cause := self._reason_to_skip(turn):
            turn.event("step", f"The phase “{self._phase(turn).name}” is skipped: {cause}.")
            self._next_phase(turn)
        else:
            self._start_leg(turn)

    def _reason_to_skip(self, turn: Turn) -> str:
        if not turn.on_test:
            return "no unit is left"
        try:
            return self._out_of_range(turn, 0) if self._steps(turn) else "no step is within reach"
        except UnresolvedError as error:
            return str(error)

    def _out_of_range(self, turn: Turn, step: int) -> str:
        """Say which level of a step the rig does not allow. Its limits may have been narrowed since."""
        return next(filter(None, (out_of_range(turn, leg) for leg in self._steps(turn)[step].legs[:2])), "")

    def give_up_leg(self, turn: Turn, cause: str) -> bool:
        track = turn.state.halt
        if track.back:
            return False  # whether the failing units recover must still be found out
        if turn.seen.history is None and any(each.fresh_units for each in self._halt.phases[track.phase + 1 :]):
            return False  # these units may have to be taken off, which needs their readings
        break_off(turn, self.leg(turn))
        turn.event("step", f"The phase “{self._phase(turn).name}” ends early: {cause}.")
        self._end_phase(turn)
        return True

    def _start_leg(self, turn: Turn) -> None:
        turn.state.profile.leg_start = turn.state.age
        if not turn.state.halt.back:
            failures.begin_step(turn, self._steps(turn)[turn.state.halt.step].level)
        for unit in turn.state.units.values():
            unit.lag = 0
        turn.event("step", f"{self.label(turn)}.", phase=self._phase(turn).name)

    def can_inspect(self, turn: Turn) -> bool:
        return True

    def next_inspection(self, turn: Turn) -> str | None:
        leg, track = self.leg(turn), turn.state.halt
        if not turn.on_test:
            return "step"
        if turn.state.profile.swinging:
            return None
        # A dwell of no length still needs its stress to have been reached.
        if not is_reached(turn.state.age, leg_end(turn, leg)) or (leg.length == 0 and not turn.state.working):
            return None
        if leg.inspect:
            return "step-back" if track.back else "step"
        track.leg += 1
        turn.state.profile.leg_start = turn.state.age
        return None

    def _verdicts(self, turn: Turn, inspection: InspectionTrack) -> tuple[list[int], dict[int, list[str]]]:
        """Return the good units, and the failing ones with their causes. An unread unit is in neither."""
        good, failing, seen = [], {}, failures.failed_in_step(turn, inspection)
        for unit in turn.on_test:
            row = values_of(reading for reading in inspection.readings if reading.unit == unit)
            found = find_crossing([row], row, turn.spec.plan.thresholds, initial=turn.state.units[unit].initial)
            if found.crossed or unit in (*seen, *inspection.stopped, *inspection.lagging):
                failing[unit] = list(dict.fromkeys((*found.crossed, *seen.get(unit, ())))) or [_NO_MOVEMENT]
            elif found.last_good is not None:
                good.append(unit)
                turn.facts.append(outcome_of(turn, unit))
        return good, failing

    def inspected(self, turn: Turn, inspection: InspectionTrack) -> None:
        good, failing = self._verdicts(turn, inspection)
        track = turn.state.halt
        if inspection.reason == "initial":
            for unit in failing:
                take_off(turn, unit, "suspended", "past a threshold before the test began")
        if inspection.reason in ("initial", "requested"):
            return
        unknown = [turn.spec.units[unit].name for unit in turn.on_test if unit not in good and unit not in failing]
        if unknown and (track.back or not failing):
            # Stepping up blind would destroy the units for no result. The inspection is still due afterwards.
            names = ", ".join(unknown)
            turn.trip("unjudged", f"No sound reading of {names}. Mend the meter, then acknowledge to inspect again.")
            return
        level = self._steps(turn)[track.step].level
        again = failures.reason_to_run_again(turn)
        if track.back and any(name in track.failing.get(unit, ()) for unit in good for name in inspection.mended):
            again = "The step was judged through a faulty measuring path, so it is run again."
        if again:
            turn.event("step", again)
            track.back, track.failing, track.leg = False, {}, 0
            self._start_leg(turn)
            return
        if track.back:
            self._after_step_back(turn, level, good, failing)
        else:
            track.survived |= dict.fromkeys(good, level)
            track.passed |= {unit: level for unit in good if unit not in track.limited}
            if failing:
                track.failing, track.back = failing, True
                self._start_leg(turn)
                return
        track.back, track.failing, track.leg = False, {}, 0
        if not turn.on_test or track.step + 1 == len(self._steps(turn)):
            self._end_phase(turn)
        elif cause := self._out_of_range(turn, track.step + 1):
            self.give_up_leg(turn, cause)
        else:
            track.step += 1
            self._start_leg(turn)

    def _limit(
        self, turn: Turn, unit: int, kind: Literal["operating", "destruct"], failed: float | None, crossed: list[str]
    ) -> None:
        phase, track = self._phase(turn), turn.state.halt
        passed = (track.passed if kind == "operating" else track.survived).get(unit)
        stress = phase.step or TRANSITIONS
        turn.facts.append(Limit(unit, phase.name, stress, self._side(turn), kind, passed, failed, tuple(crossed)))

    def _after_step_back(self, turn: Turn, level: float, good: list[int], failing: dict[int, list[str]]) -> None:
        track, step = turn.state.halt, self._phase(turn).step
        for unit, crossed in (failing | track.failing).items():
            if unit not in turn.on_test:
                continue
            if unit not in track.failing:
                self._take_back_pass(turn, unit, level)
            if unit not in track.limited:
                track.limited.append(unit)
                self._limit(turn, unit, "operating", level, crossed)
            if unit in failing:
                self._limit(turn, unit, "destruct", level, failing[unit])
                where = turn.spec.show(step, level) if step else f"transition {level:.0f}"
                take_off(turn, unit, "failed", f"{', '.join(failing[unit])} at {where}, with no recovery")
            elif unit in good:
                track.survived[unit] = level

    def _take_back_pass(self, turn: Turn, unit: int, level: float) -> None:
        """Undo a unit's pass of this level: it read good there, but is found failed only now."""
        track = turn.state.halt
        for known in (track.passed, track.survived):
            if known.get(unit) == level:
                del known[unit]
                if track.step:
                    known[unit] = self._steps(turn)[track.step - 1].level

    def _end_phase(self, turn: Turn) -> None:
        track, phase = turn.state.halt, self._phase(turn)
        for unit in turn.on_test:
            if unit not in track.limited:
                self._limit(turn, unit, "operating", None, [])
            self._limit(turn, unit, "destruct", None, [])
        tested = {*turn.on_test, *track.limited}
        if phase.step and not phase.transitions:
            key = limit_key(phase.step, self._side(turn))
            track.found.pop(key, None)
            if tested and tested <= track.passed.keys():
                track.found[key] = self._mildest(turn, [track.passed[unit] for unit in tested])
        self._next_phase(turn)

    def _next_phase(self, turn: Turn) -> None:
        state = turn.state
        if state.halt.phase + 1 == len(self._halt.phases):
            state.begun = False
            end_run(turn, "the last phase has ended")
            return
        state.halt = HaltTrack(state.halt.phase + 1, found=state.halt.found)
        if self._phase(turn).fresh_units:
            for unit in turn.on_test:
                take_off(turn, unit, "survived")
            state.phase, state.batch, state.begun, state.counter.raw = "mounting", state.batch + 1, False, None
        else:
            self.begin(turn)

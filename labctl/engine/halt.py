"""HALT: step up until a unit fails, step back to see whether it recovers, and go on with those that do."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

from labctl.criteria import find_crossing, values_of
from labctl.engine import failures
from labctl.engine import halt_course as course
from labctl.engine import halt_limits as limits
from labctl.engine import halt_repair as repair
from labctl.engine.inspections import break_off
from labctl.engine.program import Goal, end_run, is_reached, leg_end, out_of_range
from labctl.engine.state import HaltTrack, InspectionTrack
from labctl.engine.turn import Turn
from labctl.engine.unit_outcomes import outcome_of, take_off
from labctl.plan import Leg
from labctl.plan.halt import Halt
from labctl.plan.halt_steps import UnresolvedError, held_stress
from labctl.plan.lab import RATE

_NO_MOVEMENT = "function"
_ENDINGS = {"run": "has ended", "skipped": "was skipped", "ended early": "has ended early"}


class HaltTest:
    def __init__(self, halt: Halt) -> None:
        self._halt = halt

    def leg(self, turn: Turn) -> Leg:
        track, phase = turn.state.halt, course.phase_of(turn)
        if not turn.state.begun:
            return Leg({name: value.si for name, value in self._halt.stress.items() if name != RATE}, None, "time", 0)
        if not track.back:
            leg = course.steps(turn)[track.step].legs[track.leg]
            return replace(leg, length=math.inf) if track.held else leg
        # Back to a level at which every failing unit was good. It only rests there, so that no wear is added.
        stress = held_stress(self._halt, phase, track.found)
        if phase.step and track.failing and all(unit in track.passed for unit in track.failing):
            stress[phase.step] = course.mildest(turn, [track.passed[unit] for unit in track.failing])
        stress.pop(RATE, None)
        return Leg(stress, None, "time", phase.span.si if phase.span.kind == "time" else 0.0)

    def label(self, turn: Turn) -> str:
        where = "stepped back to" if turn.state.halt.back else f"step {turn.state.halt.step + 1},"
        stress = turn.spec.describe(turn.spec.recorded_stress(self.leg(turn)))
        held = ", held" if turn.state.halt.held else ""
        return f"{course.phase_of(turn).name}: {where if turn.state.begun else 'at rest,'} {stress}{held}"

    def goals(self, turn: Turn) -> list[Goal]:
        return []

    def remaining(self, turn: Turn) -> tuple[float | None, float | None]:
        track = turn.state.halt
        share = track.step / len(course.steps(turn)) if turn.state.begun else 0.0
        return (track.phase + share) / len(self._halt.phases), None

    def begin(self, turn: Turn) -> None:
        """Start the current phase, or the next one that can be run."""
        if cause := self._reason_to_skip(turn):
            turn.event("step", f"The phase “{course.phase_of(turn).name}” is skipped: {cause}.")
            turn.state.halt.levels = []
            self._next_phase(turn, "skipped", cause)
        else:
            self._start_leg(turn)

    def _reason_to_skip(self, turn: Turn) -> str:
        if not turn.on_test:
            return "no unit is left"
        try:
            return self._out_of_range(turn, 0) if course.steps(turn) else "no step is within reach"
        except UnresolvedError as error:
            return str(error)

    def _out_of_range(self, turn: Turn, step: int) -> str:
        """Say which level of a step the rig does not allow. Its limits may have been narrowed since."""
        return next(filter(None, (out_of_range(turn, leg) for leg in course.steps(turn)[step].legs[:2])), "")

    def give_up_leg(self, turn: Turn, cause: str) -> bool:
        track = turn.state.halt
        if track.back:
            return False  # whether the failing units recover must still be found out
        if turn.seen.history is None and any(each.fresh_units for each in self._halt.phases[track.phase + 1 :]):
            return False  # these units may have to be taken off, which needs their readings
        break_off(turn, self.leg(turn))
        track.skipped.append(track.step)
        self._end_phase(turn, "ended early", cause)
        return True

    def _start_leg(self, turn: Turn) -> None:
        turn.state.profile.leg_start = turn.state.age
        if not turn.state.halt.back:
            failures.begin_step(turn, course.level(turn))
        for unit in turn.state.units.values():
            unit.lag = 0
        turn.event("step", f"{self.label(turn)}.", phase=course.phase_of(turn).name)

    def can_inspect(self, turn: Turn) -> bool:
        return True

    def next_inspection(self, turn: Turn) -> str | None:
        leg, track = self.leg(turn), turn.state.halt
        if track.in_repair:
            if turn.seen.history is not None:
                repair.finish(turn)
                self.go_on(turn)
            return None
        if track.held and any(failures.numbers(turn, unit) for unit in turn.on_test):
            track.held = False
            turn.event("release", "The hold of the step ends, because a unit has failed.")
        if not turn.on_test or (track.step in track.skipped and not track.back):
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
        again = failures.reason_to_run_again(turn)
        if track.back and any(name in track.failing.get(unit, ()) for unit in good for name in inspection.mended):
            again = "The step was judged through a faulty measuring path, so it is run again."
        if again:
            turn.event("step", again)
            track.back, track.failing, track.leg = False, {}, 0
            self._start_leg(turn)
            return
        if track.back:
            self._after_step_back(turn, good, failing)
        else:
            for unit in good:
                limits.note_pass(turn, unit)
            for unit in failing:
                limits.note_doubt(turn, unit)
            if failing:
                track.failing, track.back, track.held = failing, True, False
                self._start_leg(turn)
                return
        self.go_on(turn)

    def _after_step_back(self, turn: Turn, good: list[int], failing: dict[int, list[str]]) -> None:
        track = turn.state.halt
        for unit, crossed in (failing | track.failing).items():
            if unit not in turn.on_test:
                continue
            if not (failures.numbers(turn, unit) or failures.is_untold(turn, unit)):  # found only after stepping back
                failures.note(turn, unit, crossed[0], "inspection")
            limits.note_failure(turn, unit, crossed)
            if unit in failing:
                limits.note_destruction(turn, unit, failing[unit])
                text = f"{', '.join(failing[unit])} at {course.show(turn, course.level(turn))}, with no recovery"
                if course.phase_of(turn).on_failure == "wait for repair":
                    track.broken[unit] = text
                else:
                    take_off(turn, unit, "failed", text)
            elif unit in good:
                limits.note_recovery(turn, unit)
            if unit in failing or unit in good:
                self._tell_recovery(turn, unit, recovered=unit in good)

    def _tell_recovery(self, turn: Turn, unit: int, *, recovered: bool) -> None:
        stress = turn.spec.recorded_stress(self.leg(turn))
        outcome = f"{turn.spec.units[unit].name} has {'' if recovered else 'not '}recovered"
        for number in failures.numbers(turn, unit):
            message = f"Failure {number}: {outcome} at {turn.spec.describe(stress)}."
            turn.event("recovery", message, unit, failure=number, recovered=recovered, stress=stress)

    def go_on(self, turn: Turn) -> None:
        """Leave the current step, which is judged or skipped: for a repair, the next step or the next phase."""
        track = turn.state.halt
        if units := repair.is_due(turn):
            repair.call(turn, units)
            return
        track.back, track.failing, track.leg = False, {}, 0
        if not turn.on_test:
            self._end_phase(turn, "run", "no unit is left")
            return
        if track.ending:
            self._end_phase(turn, "ended early", track.ending)
            return
        if track.held:  # the operator asked for it while the step was being inspected
            course.add_step(turn, course.level(turn))
        elif (narrower := course.narrowing_level(turn)) is not None:
            course.add_step(turn, narrower)
        to_come = course.levels(turn)[track.step + 1 :]
        if not course.is_allowed(turn, to_come[0] if to_come else course.direction(turn) * math.inf):
            self._end_phase(turn, "run", "an operating limit was reached")
        elif not to_come and track.step in track.skipped:
            self._end_phase(turn, "ended early", "its last step was skipped")
        elif not to_come:
            self._end_phase(turn, "run", "no step is left")
        elif cause := self._out_of_range(turn, track.step + 1):
            self._end_phase(turn, "ended early", cause)
        else:
            track.step += 1
            self._start_leg(turn)

    def _end_phase(self, turn: Turn, how: Literal["run", "ended early"], why: str) -> None:
        if how == "ended early":
            turn.event("step", f"The phase “{course.phase_of(turn).name}” ends early: {why}.")
        limits.end_phase(turn)
        self._next_phase(turn, how, why)

    def _next_phase(self, turn: Turn, how: Literal["run", "skipped", "ended early"], why: str) -> None:
        state, track, name = turn.state, turn.state.halt, course.phase_of(turn).name
        turn.event("phase", f"The phase “{name}” {_ENDINGS[how]}: {why}.", phase=name, how=how, why=why)
        track.phases_skipped += how == "skipped"
        track.earlier += course.steps_so_far(turn, "done")
        if track.phase + 1 == len(self._halt.phases):
            track.levels, track.held = [], False
            state.begun, count = False, track.phases_skipped
            skipped = f", and {count} of {track.phase + 1} phases {'was' if count == 1 else 'were'} skipped"
            end_run(turn, f"the last phase has ended{skipped if count else ''}")
            return
        state.halt = HaltTrack(
            track.phase + 1,
            found=track.found,
            repairs=track.repairs,
            phases_skipped=track.phases_skipped,
            earlier=track.earlier,
        )
        if course.phase_of(turn).fresh_units:
            for unit in turn.on_test:
                take_off(turn, unit, "survived")
            state.phase, state.batch, state.begun, state.counter.raw = "mounting", state.batch + 1, False, None
        else:
            self.begin(turn)

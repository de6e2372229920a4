"""No unit sees a stress that its plan does not hold."""

from tests.referee.plans import point
from tests.referee.texts import CELSIUS

ROOM = CELSIUS + 23
HANDLING = (CELSIUS + 10, CELSIUS + 40)
_DRY = 0.4
_BLINK = 0.5  # seconds; between two commands of one poll, a driver may wait this long
_IDLE_SHARE = 0.25  # of a swing, which may pass before the units are at work
_AT_LIBERTY = ("settling", "cycling", "dwelling")


def show(values):
    return ", ".join(f"{name} {value:.5g}" for name, value in values.items())


class StressJudge:
    def __init__(self, case):
        self._case = case
        self._set_points, self._wrong = None, {}
        self._worked, self._was_cycling = 0.0, False
        self._swing_to, self._idle_travel = None, 0.0

    def look(self, look):
        self._worked = 0.0

    def review(self, store):
        """All is judged as it passes."""

    def passage(self, passage):
        case = self._case
        if self._set_points is None:  # what the run found on the rig is not its doing
            self._set_points = passage.set_points if case.live.activity == "waiting" else {}
        if passage.end - passage.start > _BLINK:
            self._follow_swing(passage)
            self._check_set_points(passage)
        self._check_combination(passage)
        self._check_cycles(passage)
        wet = f"the units are wet, at {show(passage.at(passage.end))}" if passage.wet else ""
        excused = bool(wet) and case.disturbed(passage.start, passage.end)
        case.breach("condensation", passage, wet, excused=excused)

    def _while_measuring(self, boxes):
        measuring = [box | point(self._case.plan.measuring) for box in boxes]
        measuring += [box | point(own) for box in measuring for own in self._case.plan.own_conditions]
        probing = self._case.rules.probing_pressure
        return boxes + measuring + [box | {"pressure": (0.0, probing)} for box in measuring if probing]

    def _kind(self, name):
        return self._case.kinds.get(name, "")

    def _check_set_points(self, passage):
        """A set point is judged when it is given. It may then stay, as in a hold."""
        case, set_points = self._case, passage.set_points
        self._wrong = {name: text for name, text in self._wrong.items() if name in set_points}
        for name, value in set_points.items() - self._set_points.items():
            self._wrong[name] = self._fault_in(name, value, passage.at(passage.start)[name])
        self._set_points = set_points
        text = next(filter(None, self._wrong.values()), "")
        excused = bool(text) and case.disturbed(
            passage.start, passage.end, "ignored-set-point", "restart", "other-units"
        )
        case.breach("set point", passage, text, excused=excused)

    def _fault_in(self, name, value, actual):
        case, kind = self._case, self._kind(name)
        rules, rounding = case.rules.stresses.get(name), case.tolerance(name, value) / 4
        if rules and not rules.low - rounding <= value <= rules.high + rounding:
            return f"{name} is set to {value:.5g}, beyond the limits in lab.toml"
        allowed = [box[name] for box in self._while_measuring(case.boxes()) if name in box]
        if kind == "temperature":
            allowed.append((ROOM, ROOM))
            if "humidity" in case.kinds.values():  # it may stay where it is while the air is dried
                allowed.append((actual - rounding, actual + rounding))
                if rules and actual < rules.low + rules.tolerance:  # or as near to there as its limits let it
                    allowed.append((rules.low, rules.low + rules.tolerance))
        else:
            allowed = [(min(low, 0.0), max(high, 0.0)) for low, high in allowed]
            allowed += [(0.0, _DRY)] if kind == "humidity" else []
        if name in case.plan.ramped:  # it may be anywhere on the way from where the stress is to one of those
            allowed = [(min(low, actual), max(high, actual)) for low, high in allowed]
        if any(low - rounding <= value <= high + rounding for low, high in allowed):
            return ""
        return f"{name} is set to {value:.5g}, which the plan does not hold at {case.live.step}"

    def _check_combination(self, passage):
        """With any other stress on, all must be no harsher than something that the plan has held."""
        case, text = self._case, ""
        for time in ((passage.start + passage.end) / 2, passage.end):
            felt = {name: value for name, value in passage.at(time).items() if name != "pressure" or passage.aired}
            loaded = any(not self._kind(name) and not case.is_near(name, value, 0.0) for name, value in felt.items())
            boxes = self._while_measuring(case.boxes(so_far=True)) if loaded else []
            if loaded and not any(case.is_inside(felt, self._milder(box, felt)) for box in reversed(boxes)):
                text = f"the units see {show(felt)}, which is harsher than anything in the plan so far"
        patience = max((rules.reach_within for rules in case.rules.stresses.values()), default=0.0)
        excused = bool(text) and case.disturbed(passage.start, passage.end)
        case.breach("combination", passage, text, excused=excused, grace=patience)

    def _milder(self, box, names):
        """The box, stretched to where each stress rests."""
        milder = {}
        for name in names:
            if self._kind(name) == "temperature":
                levels = (*box.get(name, HANDLING), ROOM)
            elif self._kind(name) == "humidity":
                levels = (0.0, 1.0)
            else:
                levels = (*box.get(name, ()), 0.0)
            milder[name] = min(levels), max(levels)
        return milder

    def _check_cycles(self, passage):
        case, cycles, text, excused = self._case, max(passage.cycles.values(), default=0), "", True
        for time, ahead in ((passage.start, 0), (passage.cycled_until, cycles)) if cycles and passage.rate else ():
            boxes, rate = case.boxes(self._worked + ahead), {"rate": passage.rate}
            if not any(case.is_inside(passage.at(time) | rate, box) for box in boxes):
                text = f"the units cycle at {show(passage.at(time) | rate)}, at {case.live.step}"
                # A chamber may fall behind a ramp by itself. To start like that, or to ask for it, is labctl's doing.
                asked_for = not any(case.is_inside(passage.set_points | rate, box) for box in boxes)
                if asked_for or not (self._was_cycling or ahead):
                    excused = case.disturbed(passage.start, passage.end)
        if cycles or not passage.rate:  # a passage within one cycle, such as a PLC's scan, ends no breach
            case.breach("cycles", passage, text, excused=excused)
        self._worked += cycles
        self._was_cycling = passage.rate > 0

    def _follow_swing(self, passage):
        """From one end of a HALT's swing to the other, the held stresses are on and the units work."""
        case, phase = self._case, self._case.phase
        if not (phase and phase.swung) or case.away or case.live.activity not in _AT_LIBERTY:
            self._swing_to = None
            return
        name, span = phase.swung, phase.ends[1] - phase.ends[0]
        before, now = self._set_points.get(name, 0.0), passage.set_points.get(name, 0.0)
        if now != before:
            ends = zip(phase.ends, sorted((before, now)), strict=True)
            self._swing_to = now if all(case.is_near(name, *pair) for pair in ends) else None
            self._idle_travel = 0.0
        if self._swing_to is None or case.disturbed(passage.start, passage.end):
            return
        first, last = passage.at(passage.start), passage.at(passage.end)
        boxes = [box for box in case.boxes() if box.get(name) == phase.ends]
        held = any(case.is_inside(last | {"rate": passage.rate}, box) for box in boxes)
        worked_until = passage.end if case.plan.timed else passage.cycled_until
        self._idle_travel += abs(last[name] - (passage.at(worked_until) if held else first)[name])
        if self._idle_travel > _IDLE_SHARE * span:
            case.object("swing", f"the {name} swings at {show(last)} and {passage.rate:g} Hz, at {case.live.step}")

"""A cycle of the profile is counted only if it was made, and a set point on a ramp moves no faster than its rate."""

from tests.referee.plans import point

_SLACK = 1.0  # seconds of a dwell
_BISECTIONS = 30


class CycleJudge:
    def __init__(self, case):
        self._case = case
        self._step, self._dwelt = 0, 0.0
        self._peak, self._peaks = 0.0, []  # the true highest temperature of the cycle under way, and of each before
        self._set_points, self._allowance, self._judged = {}, {}, set()

    @property
    def made(self):
        """The cycles in which every step has truly had its dwell."""
        return len(self._peaks)

    @property
    def _taken_over(self):
        """The cycles that were made elsewhere, by the sheet."""
        return sum(each.data["cycles"] for each in self._case.events.values() if each.kind == "taken-over")

    def passage(self, passage):
        self._check_ramps(passage)
        if not self._case.plan.cycle:
            return
        self._peak = max(self._peak, passage.at(passage.end).get("temperature", 0.0))
        levels, dwell = self._case.plan.cycle[self._step]
        self._dwelt += self._seconds_in_band(passage, levels)
        if self._dwelt >= dwell - _SLACK:
            self._step, self._dwelt = (self._step + 1) % len(self._case.plan.cycle), 0.0
            if self._step == 0:
                self._peaks.append(self._peak)
                self._peak = 0.0

    def _seconds_in_band(self, passage, levels):
        """Each stress only rises or only falls in a passage, so it is in band for one stretch of it."""
        first, last = passage.start, passage.end
        for name, level in levels.items():
            value, band = passage.stresses[name].value, self._case.tolerance(name, level)
            sign = 1 if value(passage.end) >= value(passage.start) else -1
            first = max(first, _when(lambda time: sign * (value(time) - level) >= -band, passage))  # noqa: B023
            last = min(last, _when(lambda time: sign * (value(time) - level) > band, passage))  # noqa: B023
        return max(last - first, 0.0) if passage.aired or "pressure" not in levels else 0.0

    def _check_ramps(self, passage):
        """Each move of a set point spends an allowance of two stairs, which time makes up at the ramp's rate."""
        case = self._case
        for name, rate in case.plan.always_ramped.items():
            tolerance, before = case.rules.stresses[name].tolerance, self._set_points.get(name)
            most = 2 * max(tolerance / 2, rate * case.live.poll) + tolerance
            left, now = self._allowance.get(name, most), passage.set_points.get(name)
            if now is not None and now != before:
                # After a stop, a ramp sets out from wherever the stress is.
                left -= min(abs(now - each) for each in (before, passage.at(passage.start)[name]) if each is not None)
                is_rung = name == "pressure" and now <= case.rules.probing_pressure
                if left < 0 and not is_rung and case.live.activity != "waiting":
                    case.object("ramp", f"the set point of {name} jumps to {now:.5g}, faster than its ramp")
            self._allowance[name] = min(max(left, 0.0) + rate * (passage.end - passage.start), most)
        self._set_points = passage.set_points

    def look(self, look):
        case, live, events = self._case, look.live, self._case.events.values()
        if not case.plan.cycle:
            return
        counted = live.age.cycles - self._taken_over
        if any(each.kind == "cycle" and each.at == look.stamp and not each.data["counted"] for each in events):
            # labctl has said that it gives this cycle up. Its last dwell may have been complete, unseen.
            self._step, self._dwelt = 0, 0.0
            del self._peaks[counted:]
        if counted > self.made:
            case.object("cycles", f"{counted} cycles are counted, and only {self.made} have had all their dwells")
        if live.activity == "inspecting" or "values" in live.needs:
            # Measuring at the first step's level cannot be told from its dwell.
            at_first_level = case.is_inside(case.plan.measuring, point(case.plan.cycle[0][0]))
            if self._step > at_first_level or (self._dwelt > 0.5 * case.plan.cycle[0][1] and not at_first_level):
                case.object("inspection", f"it falls inside cycle {self.made + 1}")
            elif counted < self.made:
                case.object("cycles", f"{counted} cycles are counted, and {self.made} were made")
        for unit, age in live.unit_ages.items():
            if age.cycles > live.age.cycles:
                case.object("age", f"unit {unit} has {age.cycles} cycles, of a run that has {live.age.cycles}")

    def review(self, store):
        case = self._case
        for stretch in store.exposure(case.run) if case.plan.cycle and not self._taken_over else ():
            peaks, booked = (
                self._peaks[stretch.start.cycles : stretch.end.cycles],
                stretch.stress.get("temperature_max"),
            )
            if booked is None or not peaks or (stretch.unit, stretch.at) in self._judged:
                continue
            self._judged.add((stretch.unit, stretch.at))
            true = sum(peaks) / len(peaks)
            if not case.is_near("temperature", booked, true) and not case.faults_between(0.0, case.now, "frozen"):
                case.object("exposure", f"cycles are booked with a peak of {booked:.5g}, and it was {true:.5g}")


def _when(has_happened, passage):
    """The first time of the passage at which something has happened that then stays so, or else its end."""
    low, high = passage.start, passage.end
    if has_happened(low) or not has_happened(high):
        return low if has_happened(low) else high
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if has_happened(middle) else (middle, high)
    return high

"""Each measurement is taken in its position and at its conditions, and each life ends where its readings say."""

import tomllib
from collections import defaultdict

from tests.referee.texts import level, width

_READING_ERROR = 0.06  # six standard deviations of the simulated noise
_RESOLUTION = 0.01 / 3.6e6  # of a flow
_METER_FAULTS = ("zero-drift", "manifold-leak", "hose-off", "selector-stuck", "frozen", "other-units", "over-range")


class MeasurementJudge:
    def __init__(self, case, lab_text, plan_text, group_name):
        self._case, plan = case, tomllib.loads(plan_text)
        group = next((each for each in plan.get("group", ()) if each["name"] == group_name), {})
        self._duty = width((plan.get("cycling", {}) | group.get("cycling", {})).get("duty", "50 %"))
        measures, entries = tomllib.loads(lab_text)["rigs"][case.rig].get("measure", {}), plan.get("measurements", {})
        # characteristic -> (the rig's name for it, its own conditions); only for readings that have either
        self._placed = {}
        for name in measures.keys() | entries.keys():
            of, at = entries.get(name, {}).get("of", name), entries.get(name, {}).get("at", {})
            keys = measures.get(of, {})
            if keys.get("procedure", "read") == "read" and (at or "positions" in keys):
                for end in [f"_{position}" for position in keys.get("positions", ())] or [""]:
                    self._placed[name + end] = of + end, {stress: level(text) for stress, text in at.items()}
        self._looks, self._judged = {}, set()

    def look(self, look):
        if look.conditions and self._placed:
            self._looks[look.stamp] = look

    def passage(self, passage):
        if passage.cycles and passage.rate and abs(passage.duty - self._duty) > 0.002:
            self._case.object("duty", f"the units cycle with a duty of {passage.duty:g}, not {self._duty:g}")

    def review(self, store):
        case = self._case
        if not (self._placed or case.plan.thresholds.has_relative):
            return
        readings = [each for each in store.readings(case.run) if each.quality in ("ok", "over") and not each.void]
        for reading in readings:
            if reading.characteristic in self._placed and reading.at in self._looks and reading.id not in self._judged:
                self._judged.add(reading.id)
                self._check_reading(reading, self._looks[reading.at])
        if case.plan.thresholds.has_relative and not (case.plan.is_halt or case.plan.averaged or case.restored_at):
            self._check_crossings(readings, store.outcomes(case.run))

    def _check_reading(self, reading, look):
        case, name = self._case, reading.characteristic
        own, at = self._placed[name]
        for stress, wanted in (case.plan.measuring | at).items():
            if not case.is_near(stress, look.stress[stress], wanted):
                case.object("conditions", f"{name} is read at {stress} {look.stress[stress]:.5g}, not {wanted:.5g}")
        condition = look.conditions.get(case.stations[reading.unit])
        if not condition or reading.quality == "over" or case.disturbed(look.time, look.time, *_METER_FAULTS):
            return
        if abs(reading.value - condition[own]) > _READING_ERROR * abs(condition[own]) + _RESOLUTION:
            case.object(
                "position", f"{name} of unit {reading.unit} reads {reading.value:.4g}, not {condition[own]:.4g}"
            )

    def _check_crossings(self, readings, outcomes):
        """A unit fails at its first reading that is past a limit, where a relative one goes by its first of all."""
        case, initial, bad = self._case, {}, defaultdict(lambda: defaultdict(set))
        for each in sorted(readings, key=lambda each: each.inspection):
            if each.quality == "ok":
                first = initial.setdefault((each.unit, each.characteristic), each.value)
                if case.plan.thresholds.is_good(each.characteristic, each.value, initial=first) is False:
                    bad[each.unit][case.work(each.age)].add(each.characteristic)
        over = {(each.unit, each.characteristic) for each in readings if each.quality == "over"}
        for unit, outcome in outcomes.items():
            first_bad = min(bad[unit], default=None)
            if first_bad and outcome.state in ("running", "survived"):
                case.object("crossing", f"unit {unit} is {outcome.state}, and was past its limit at {first_bad:g}")
            crossed = {name for name in outcome.crossed if (unit, name) not in over}
            is_found = outcome.first_failed and case.work(outcome.first_failed) == first_bad
            if outcome.state == "failed" and crossed and not (is_found and crossed <= bad[unit][first_bad]):
                case.object("crossing", f"unit {unit} fails at {outcome.first_failed}, by its readings at {first_bad}")

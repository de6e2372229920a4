"""The recorded ages, exposure, readings and intervals are the true ones."""

import math
from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, field

from tests.referee.monitoring import is_unstored
from tests.referee.stress import show

_NOISE = 0.05  # a true value this close to a threshold may be read on either side of it
_SAMPLES = 8
_SECOND = 1.0
_STRESS_FAULTS = ("drift", "runaway", "supply-air", "restart", "other-units", "ignored-set-point", "frozen")
_UNNOTICED_JUMP = 86_400.0  # of the wall clock: nothing can tell a smaller one from a longer gap


@dataclass(frozen=True)
class _Spell:
    """Some work, with the stress at evenly spaced moments of it."""

    stresses: tuple
    disturbed: bool


@dataclass
class _Ledger:
    """One unit's true work. In a timed test it is known to labctl only to within a poll, so there are two bounds."""

    least: float = 0.0
    most: float = 0.0
    ends: list = field(default_factory=list)
    spells: list = field(default_factory=list)
    found: list = field(default_factory=list)  # (recorded age, whether it was truly good), for each reading

    def add(self, least, most, spell):
        self.least, self.most = self.least + least, self.most + most
        if self.spells and self.spells[-1] == spell:
            self.ends[-1] = self.most
        else:
            self.ends.append(self.most)
            self.spells.append(spell)

    def between(self, start, end):
        """(work, stress, disturbed) for each part of the work from `start` to `end`."""
        for n in range(bisect_right(self.ends, start), len(self.ends)):
            begins, spell = self.ends[n - 1] if n else 0.0, self.spells[n]
            if begins >= end:
                return
            work = min(self.ends[n], end) - max(begins, start)
            for stress in spell.stresses if work > 0 else ():  # a rest between two runs of one step is no work
                yield work / len(spell.stresses), stress, spell.disturbed


class RecordJudge:
    def __init__(self, case):
        self._case = case
        self._ledgers, self._mounted = defaultdict(_Ledger), set()
        self._since_look, self._was_dwelling, self._was_away = [], False, False
        self._moments = {}  # by time stamp: (time, the units' conditions, the bounds of their work)
        self._judged = set()
        self._sheet, self._names = None, {}
        self.clock_doubt = 0.0
        self.readings_judged = 0

    def note_jump(self, seconds):
        if abs(seconds) <= _UNNOTICED_JUMP:
            self.clock_doubt += abs(seconds)

    # The truth

    def take_over(self, sheet, units, outcomes):
        """Each unit begins at the age that the sheet gives. Nobody saw the stress, so that is not judged."""
        self._sheet, self._names = sheet, {unit.id: unit.name for unit in units}
        for unit, name in self._names.items():
            self._ledgers[unit].add(sheet.age(name), sheet.age(name), _Spell(({},), True))
        self.remount(outcomes)

    def remount(self, outcomes):
        """Only the units on test are carried along, and another may take the station of one that is not."""
        self._mounted = {unit for unit in self._ledgers if outcomes[unit].state == "running"}

    def passage(self, passage):
        case = self._case
        if case.plan.timed:
            self._since_look.append((passage, self._share_in_band(passage)))
            self._was_away |= case.away
        elif passage.cycles:
            spell = self._spell(passage, passage.cycled_until)
            for unit in self._mounted:
                if cycles := passage.cycles.get(case.stations[unit]):
                    self._ledgers[unit].add(cycles, cycles, spell)

    def _spell(self, passage, end):
        steady = passage.at(passage.start) == passage.at(end)
        shares = [0.0] if steady else [n / _SAMPLES for n in range(_SAMPLES + 1)]
        rate = {"rate": passage.rate} if passage.rate else {}
        stresses = tuple(passage.at(passage.start + share * (end - passage.start)) | rate for share in shares)
        return _Spell(stresses, self._case.disturbed(passage.start, passage.end, *_STRESS_FAULTS))

    def _share_in_band(self, passage):
        case, boxes = self._case, self._case.boxes()
        stresses = self._spell(passage, passage.end).stresses
        felt = [each if passage.aired else each | {"pressure": 0.0} for each in stresses]
        return sum(any(case.is_inside(each, box) for box in boxes) for each in felt) / len(felt)

    def _count_time(self, dwelling):
        """Between two polls labctl cannot see the stress come or go. Over a gap it must find out, or ask."""
        case, shares = self._case, [share for _, share in self._since_look]
        for passage, share in self._since_look:
            seconds, spell = passage.end - passage.start, self._spell(passage, passage.end)
            unseen = shares[0] and shares[-1] and spell.disturbed if self._was_away else shares[0] or shares[-1]
            fooled = case.faults_between(passage.start, passage.end, "frozen")
            sure = dwelling and self._was_dwelling and min(shares) == 1 and not case.disturbed(passage.start, case.now)
            if most := seconds * (1.0 if unseen or fooled else share):
                for unit in self._mounted:
                    self._ledgers[unit].add(seconds * sure, most, spell)
        self._since_look, self._was_dwelling, self._was_away = [], dwelling, False

    def look(self, look):
        case, live = self._case, look.live
        if case.plan.timed:
            self._count_time(live.activity == "dwelling")
        if fresh := live.unit_ages.keys() - self._ledgers.keys():
            self._mounted = fresh if case.plan.is_halt else self._mounted | fresh
        for unit, age in live.unit_ages.items():
            self._check_age(unit, case.work(age), 0.0, self._ledgers[unit].most, "the status")

    def note_conditions(self, look):
        bounds = {unit: (self._ledgers[unit].least, self._ledgers[unit].most) for unit in self._mounted}
        self._moments[look.stamp] = (look.time, look.conditions, bounds)

    # The record

    @property
    def _uncounted(self):
        """The most cycles that labctl has said it may have missed."""
        return sum(event.data.get("uncounted", 0) for event in self._case.events.values())

    def _check_age(self, unit, recorded, least, most, where):
        case = self._case
        if case.plan.cycle:  # no cycler counts, and cycles.py judges the ages
            return
        margin = _SECOND + self.clock_doubt if case.plan.timed else 0
        if least - margin <= recorded <= most + margin or case.count_was_ruled_on:
            return
        if not least - margin - self._uncounted <= recorded <= most + margin:
            true = f"{most:g}" if least == most else f"{least:g} to {most:g}"
            case.object("age", f"{where} gives unit {unit} an age of {recorded:g}, and it is {true}")

    def review(self, store):
        case, ends = self._case, defaultdict(float)
        for stretch in store.exposure(case.run):
            start, end = case.work(stretch.start), case.work(stretch.end)
            if abs(start - ends[stretch.unit]) > 1e-6:
                case.object("exposure", f"that of unit {stretch.unit} has a hole or an overlap at {start:g}")
            ends[stretch.unit] = end
            if (key := (stretch.unit, stretch.at, start, end)) not in self._judged:
                self._judged.add(key)
                self._check_age(stretch.unit, end, 0.0, self._ledgers[stretch.unit].most, "the exposure")
                self._check_stretch(stretch, start, end)
        readings = store.readings(case.run)
        for reading in readings:
            if reading.quality in ("ok", "over") and (key := (reading.id, reading.at)) not in self._judged:
                self._judged.add(key)
                self._check_reading(reading)
        if case.live and case.live.activity in ("cycling", "dwelling"):  # no reading is waiting to be stored
            self._moments = {at: self._moments[at] for at in self._moments.keys() & {each.at for each in readings}}
        if case.ended and not (case.plan.timed or case.faults_between(0.0, case.now) or case.restored_at):
            for unit, ledger in self._ledgers.items():
                self._check_age(unit, ends[unit], ledger.least, ledger.most, "the exposure")
        if case.plan.is_halt:
            self._check_limits()
        else:
            self._check_intervals(store)

    def _check_stretch(self, stretch, start, end):
        case, ledger = self._case, self._ledgers[stretch.unit]
        doubt = ledger.most - ledger.least + self._uncounted + self.clock_doubt * case.plan.timed
        parts = list(ledger.between(start - self.clock_doubt * case.plan.timed, end + doubt))
        if not parts or any(disturbed for *_, disturbed in parts) or case.count_was_ruled_on:
            return
        for name, recorded in (*stretch.stress.items(), *stretch.measured.items()):
            values = [(work, stress[name]) for work, stress, _ in parts if name in stress]
            if not values or self._is_guess(stretch, name, recorded):
                continue
            low, high = min(value for _, value in values), max(value for _, value in values)
            if stretch.in_band and not doubt:
                low = high = math.fsum(work * value for work, value in values) / math.fsum(work for work, _ in values)
            if not case.is_inside({name: recorded}, {name: (low, high)}):
                true = show({name: low}) if low == high else f"{show({name: low})} to {high:.5g}"
                case.object("exposure", f"from {start:g} to {end:g} it is booked at {recorded:.5g}, and was {true}")

    def _is_guess(self, stretch, name, recorded):
        """Travel that nobody saw may be booked anywhere in its swing, if it claims no band and no measurement."""
        swings = [box[name] for box in self._case.boxes(so_far=True) if name in box] if self._case.plan.is_halt else []
        unclaimed = not stretch.in_band and name not in stretch.measured
        return unclaimed and any(low < recorded < high for low, high in swings)

    def _check_reading(self, reading):
        case, name = self._case, reading.characteristic
        if reading.note == "taken over":
            unit, age = self._names.get(reading.unit), case.work(reading.age)
            if not (unit and self._sheet.has(unit, age, name, reading.value)):
                case.object("reading", f"{name} of unit {reading.unit} at {age:g} is taken over, and is in no sheet")
            return
        if name in case.by_hand:
            self._ledgers[reading.unit].found.append((reading.age, name, None))
            return
        if reading.at not in self._moments:
            case.object("reading", f"{name} of unit {reading.unit} is dated when no inspection was under way")
            return
        time, conditions, bounds = self._moments[reading.at]
        if reading.unit in bounds:
            least, most = bounds[reading.unit]
            if case.plan.timed and any(each.unit == reading.unit for each in case.commanded(0.0, time, "reinstate")):
                least = 0.0  # while it was off the test, it may have been out of the chamber
            self._check_age(reading.unit, case.work(reading.age), least, most, "a reading")
        station = case.stations[reading.unit]
        true = conditions[station] and conditions[station].get(name)
        # No reference can prove a station's own hose, and an operator who accepts a meter answers for it.
        unprovable = any(fault.station == station for fault in case.faults_between(time - 60, time, "hose-off"))
        good = None
        if true is not None and not unprovable and not case.answers("meter:"):
            good = case.plan.thresholds.is_good(name, true, _NOISE)
        self._ledgers[reading.unit].found.append((reading.age, name, good))
        self.readings_judged += good is not None
        said = case.plan.thresholds.is_good(name, reading.value)
        if good and case.plan.is_halt:
            return  # there a failure is believed only after stepping back, when it becomes a limit
        if good is not None and good != said and not (said and reading.quality == "over"):
            case.object("reading", f"{name} of unit {reading.unit} counts as {reading.value:.4g}, and is {true:.4g}")

    def _check_intervals(self, store):
        case = self._case
        if case.plan.averaged or case.restored_at:
            return
        corrected = {entry.command.unit for entry in store.audit(case.run)}
        for unit, outcome in store.outcomes(case.run).items():
            found = [] if unit in corrected else self._ledgers[unit].found if unit in self._ledgers else []
            if any(good is False and 0 < case.work(age) < case.work(outcome.last_good) for age, _, good in found):
                case.object("interval", f"unit {unit} counts as good at {outcome.last_good}, and had failed before")
            if outcome.state != "failed":
                continue
            for name in outcome.crossed:
                verdicts = [good for age, each, good in found if each == name and age == outcome.first_failed]
                if verdicts and all(verdicts):
                    case.object("interval", f"unit {unit} counts as failed at {outcome.first_failed}, and was good")

    def _check_limits(self):
        """A unit has passed a level only if it has worked there, and failed one only if it was truly bad."""
        case = self._case
        # These leave no reading that counts, and monitoring.py judges them.
        passing = {
            (event.unit, event.data["characteristic"])
            for event in case.events.values()
            if event.kind == "failure" and is_unstored(event)
        }
        for limit in case.limits:
            for name in (name for name in limit.crossed if (limit.unit, name) not in passing):
                verdicts = [good for _, each, good in self._ledgers[limit.unit].found if each == name]
                if verdicts and all(verdicts):
                    case.object("limit", f"unit {limit.unit} has failed on {name}, which was always good")
            stresses = [stress for spell in self._ledgers[limit.unit].spells for stress in spell.stresses]
            seen = [stress[limit.stress] for stress in stresses if limit.stress in stress]
            if seen and limit.passed is not None and not any(case.is_near(limit.stress, v, limit.passed) for v in seen):
                case.object("limit", f"unit {limit.unit} has passed {limit.stress} {limit.passed:.5g}, unworked")

"""All that the referee knows of one run: its plan, what labctl said and stored, and which faults the lab had."""

import math
from dataclasses import dataclass, field

from tests.referee.plans import point, read_plan

AFTERMATH = 900.0  # seconds for which a fault that has ended may still be to blame
_SLACK = 2.0  # cycles or seconds, by which a step may end early or late
_LOOKS_TO_ALARM = 4
_SENSOR_LOOKS = 6  # more that it takes to know a sensor for frozen


@dataclass(frozen=True)
class Objection:
    check: str
    rig: str
    time: float
    text: str

    def __str__(self):
        return f"[{self.check}] {self.rig}, at {self.time:.1f} s: {self.text}"


@dataclass
class Look:
    """One poll: what was true of the rig just before and after it, and what labctl then showed."""

    time: float
    stamp: float  # by the wall clock, as on all that the poll stores
    run: int
    rules: object
    was_safe: bool
    stress: dict
    conditions: dict  # by station: the true characteristics, or None for a unit that has seized
    live: object = None
    is_safe: bool = False
    confirmed: bool = False  # labctl left, and named no instrument as unsafe
    health: dict = field(default_factory=dict)  # by station: (its characteristics, whether it may drop out or hang)


@dataclass(frozen=True)
class Gone:
    """labctl has stopped or died."""

    time: float


@dataclass
class _Episode:
    start: float
    looks: int
    watched: float


class Case:
    def __init__(self, run, campaign, units, rules, objections):
        """`rules` are those of the lab.toml from which the simulated rig was built."""
        self.run, self.rig, self.rules = run.id, run.rig, rules
        self.plan = read_plan(campaign.plan_text, run.group)
        self.stations = {unit.id: unit.station for unit in units}
        self.faults, self.limits = [], []
        self.events, self.commands = {}, {}  # by (id, time stamp), as a restore hands out ids again
        self.alarms, self._earlier_alarms = {}, []  # (raised, cleared)
        self.live, self.away, self.now = None, True, 0.0
        self.looks, self.watched, self.time_away = 0, 0.0, 0.0
        self.restored_at = None
        self.chamber_faults = []  # those of any rig in its shared chamber that act on all
        self.shared_since = math.inf  # when another run first kept its chamber on
        self.by_hand = set()
        self.kinds = {name: each.kind for name, each in rules.stresses.items()}
        self.tolerances = {name: each.tolerance for name, each in rules.stresses.items()}
        self.called_safe = set()  # the time stamps of the events that say so
        self._objections, self._episodes = objections, {}
        self._reached, self._phases = {}, {}
        self.steered_boxes = None  # steering.py gives those of a HALT that leaves the plan's levels

    # What labctl has stored

    def read(self, store, offset):
        """`offset` is how far the wall clock is ahead of the simulators' since the last reading."""
        for event in store.events(self.run):
            self.events.setdefault((event.id, event.at), event)
        self.called_safe = {event.at for event in self.events.values() if event.kind == "safe"}
        for entry in store.audit(self.run):
            if entry.answer and entry.answer.done:
                key = entry.command.id, entry.answer.at
                self.commands.setdefault(key, (entry.answer.at - offset, entry.command))
        for alarm in store.alarms(self.run):
            new = (max(alarm.raised_at - offset, self.restored_at or 0.0), math.inf)
            raised, cleared = self.alarms.get(alarm.id, new)
            if cleared == math.inf and alarm.cleared_at is not None:
                cleared = alarm.cleared_at - offset
            self.alarms[alarm.id] = raised, cleared
        self.limits, self._phases = store.limits(self.run), {}

    def restore(self, now):
        self._earlier_alarms += [(raised, min(cleared, now)) for raised, cleared in self.alarms.values()]
        self.alarms, self.restored_at = {}, now

    def alarmed(self, start, end):
        spans = (*self._earlier_alarms, *self.alarms.values())
        return any(raised <= end + 0.01 and cleared >= start - 0.01 for raised, cleared in spans)

    def commanded(self, start, end, *kinds):
        """The commands that labctl carried out in this time."""
        return [
            command
            for time, command in self.commands.values()
            if start - 0.01 <= time <= end + 0.01 and command.kind in kinds
        ]

    def answers(self, key, since=0.0):
        """What operators have answered so far to the questions whose key begins like this."""
        given = (command.arguments for command in self.commanded(since, self.now, "acknowledge"))
        return [each["answer"] for each in given if each.get("answer") and str(each.get("key")).startswith(key)]

    @property
    def count_was_ruled_on(self):
        """An operator has said what the units' age is, so it is no longer labctl's claim."""
        return any(self.answers(key) for key in ("count", "gap", "restored")) or "none" in self.answers("absent")

    # The lab's faults

    def faults_between(self, start, end, *names):
        """Those of the rig and its instruments. The meters' are left out unless they are named."""
        own = {self.rig, *self.rules.instruments, *(self.rules.meters if names else ())}
        return [
            fault
            for fault in self.faults
            if (own & {fault.target, fault.other} or fault in self.chamber_faults)
            and (not names or fault.name in names)
            and fault.start <= end
            and (fault.end is None or fault.end >= start)
        ]

    def disturbed(self, start, end, *names):
        """Whether a fault may be to blame for what happened in this time."""
        return bool(self.faults_between(start - AFTERMATH - (self.live.poll if self.live else 0.0), end, *names))

    # Following the run

    def note_look(self, look):
        self.live, self.rules, self.now = look.live, look.rules, look.time
        self.away, self.looks = look.live.activity == "interrupted", self.looks + 1
        self.by_hand |= look.rules.by_hand
        for name, rules in look.rules.stresses.items():
            # After an edit, a run may keep the band that it began with. A sensor's dither adds a little.
            self.tolerances[name] = max(self.tolerances.get(name, 0.0), rules.tolerance * 1.05)

    def note_passage(self, passage):
        self.now = passage.end
        if self.away:
            self.time_away += passage.end - passage.start
        else:
            self.watched += passage.end - passage.start
        if (phase := self.phase) and phase.stepped and (passage.cycles or self.live.activity == "dwelling"):
            actual = (passage.set_points | {"rate": passage.rate}).get(phase.stepped, math.inf)
            done = self._reached.get(self._phase_number, 0)
            if done < len(phase.levels) and self.is_near(phase.stepped, actual, phase.levels[done]):
                self._reached[self._phase_number] = done + 1

    @property
    def ended(self):
        return self.live is not None and self.live.activity in ("completed", "aborted")

    def work(self, age):
        return age.seconds if self.plan.timed else age.cycles

    def tolerance(self, name, value):
        return self.tolerances.get(name, 0.02 * abs(value))

    def is_near(self, name, value, wanted):
        return abs(value - wanted) <= self.tolerance(name, wanted)

    def is_inside(self, values, box):
        """Whether each stress of the box is on, and in band."""
        return all(
            low - self.tolerance(name, low) <= values.get(name, math.inf) <= high + self.tolerance(name, high)
            for name, (low, high) in box.items()
            if name != "rate" or not self.plan.timed
        )

    # What the plan holds

    @property
    def _phase_number(self):
        return next(n for n, name in enumerate(self.plan.names) if self.live.step.startswith(f"{name}:"))

    def _phase(self, number):
        if number not in self._phases:
            self._phases[number] = self.plan.phase(number, self.limits)
        return self._phases[number]

    @property
    def phase(self):
        return self._phase(self._phase_number) if self.plan.is_halt else None

    def boxes(self, ahead=0.0, *, so_far=False):
        """What the plan holds where labctl says the run is, or so much work `ahead`; with `so_far`, also before."""
        if not self.plan.is_halt:
            position = self.work(self.live.age) + ahead
            # A step that outlasts its time, with nobody there to end it, puts off those that follow.
            late = math.inf if so_far or self.count_was_ruled_on else self.time_away * self.plan.timed
            return self.plan.boxes(max(position - late - _SLACK, 0.0), position + _SLACK)
        found, last = [point(self.plan.rest)], self._phase_number
        for number in range(0 if so_far else last, last + 1):
            if phase := self._phase(number):
                found += [point(phase.held), *phase.boxes(self._reached.get(number, 0) + 1)]
                found += self.steered_boxes(number, phase)
        return found

    # Objecting

    def object(self, check, text):
        """One of a kind is enough: those that follow mostly have the same cause."""
        if not any((each.check, each.rig) == (check, self.rig) for each in self._objections):
            self._objections.append(Objection(check, self.rig, self.now, text))

    def breach(self, check, passage, text, *, excused, grace=0.0):
        """`text` says what is wrong in this passage, if anything. What is not labctl's doing needs only an alarm."""
        if not text:
            self._episodes.pop(check, None)
            return
        if check not in self._episodes and not excused:
            self.object(check, text)
        episode = self._episodes.setdefault(check, _Episode(passage.start, self.looks, self.watched))
        looks = _LOOKS_TO_ALARM
        if self.faults_between(episode.start, passage.end, "frozen"):
            grace += max((rules.frozen_after for rules in self.rules.stresses.values()), default=0.0)
            looks += _SENSOR_LOOKS
        overdue = self.looks - episode.looks > looks and self.watched - episode.watched > grace + 2 * self.live.poll
        if overdue and not self.alarmed(episode.start, passage.end):
            self.object("alarm", f"no alarm since {episode.start:.1f} s, although {text}")

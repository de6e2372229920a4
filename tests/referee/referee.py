"""Holds what labctl did, recorded and said against the simulators' truth and the text of the plan and the lab.

It imports nothing of labctl, so it cannot share a mistake with the engine. Whoever drives the runs tells it of each
poll, and `review` then judges all that has happened since the last review.
"""

from contextlib import contextmanager
from dataclasses import replace

from labctl_simulators import Passage
from tests.referee.by_hand import HandJudge
from tests.referee.case import Case, Gone, Look, Objection
from tests.referee.chamber import ChamberJudge, Polled, read_chambers
from tests.referee.conduct import ConductJudge
from tests.referee.cycles import CycleJudge
from tests.referee.measurements import MeasurementJudge
from tests.referee.monitoring import FailureJudge
from tests.referee.power import PowerJudge
from tests.referee.product import as_felt, read_bounds
from tests.referee.records import RecordJudge
from tests.referee.remounting import Sheet
from tests.referee.steering import SteeringJudge
from tests.referee.stress import StressJudge, show
from tests.referee.texts import read_rigs


class Referee:
    def __init__(self, lab_text, sim, store, clock):
        """The simulators must have started at 0 on `clock`."""
        self.objections, self._expected = [], set()
        self._sim, self._store, self._clock = sim, store, clock
        self._lab_text, self._sheet, self._stints = lab_text, None, {}
        self._rules = self._built = read_rigs(lab_text)
        self._bounds = read_bounds(lab_text)
        self._offset = clock.utc() - clock.monotonic()
        self._logs = {rig: [] for rig in sim.rigs}
        self._cases, self._judges, self._records = {}, {}, {}
        self._current, self._set_points, self._activities = {}, {}, {}
        for rig, truth in sim.rigs.items():
            truth.watch(self._logs[rig].append)
        self._monitored = set()  # the runs that read their units under stress
        self._chambers = {}  # by rig
        for rigs in read_chambers(lab_text).values():
            if rigs := {rig: names for rig, names in rigs.items() if rig in sim.rigs}:
                self._chambers |= dict.fromkeys(rigs, judge := ChamberJudge(rigs))
                sim.rigs[next(iter(rigs))].watch(judge.log.append)

    # Being told

    @contextmanager
    def poll(self, run):
        """Around each poll. The caller sets `live`, and `confirmed` if labctl leaves a rig that it calls safe."""
        self._follow_clock()
        truth, rules = self._sim.rigs[run.rig], self._rules.get(run.rig)
        if run.id not in self._cases:
            self._open_case(run)
        self._follow_units(run)
        case, conditions = self._cases[run.id], {}
        if self._activities.get(run.id) == "inspecting":
            units = truth.units
            conditions = {n: None if units[n].seized else truth.condition(n) for n in set(case.stations.values())}
        safe = truth.safe_but_for_chamber  # a shared chamber has a judge of its own
        look = Look(self._clock.monotonic(), self._clock.utc(), run.id, rules, safe, truth.stress, conditions)
        if run.id in self._monitored or (conditions and case.plan.is_halt):
            for n in set(case.stations.values()):
                look.health[n] = conditions.get(n) or truth.condition(n), truth.may_drop_out(n) or truth.hangs(n)
        self._logs[run.rig].append(look)
        chamber_log = self._chambers[run.rig].log if run.rig in self._chambers else []
        chamber_log.append(Polled(look, done=False))
        try:
            yield look
        finally:
            look.is_safe = truth.safe_but_for_chamber
            chamber_log.append(Polled(look, done=True))
            if look.live:
                self._activities[run.id] = look.live.activity

    def gone(self):
        """labctl has stopped or died."""
        for rig, truth in self._sim.rigs.items():
            truth.catch_up()
            self._logs[rig].append(Gone(self._clock.monotonic()))
        for chamber in self._chambers.values():
            chamber.log.append(Gone(self._clock.monotonic()))

    def edited(self, lab_text):
        self._rules = read_rigs(lab_text)

    def taken_over(self, sheet_text):
        """The units come with the past that this sheet gives them."""
        self._sheet = Sheet(sheet_text)

    def restored(self, store):
        """The database is now this one. What the old one held must have been reviewed."""
        self._store = store
        for case in self._cases.values():
            case.restore(self._clock.monotonic())

    def _open_case(self, run):
        used = any(case.rig == run.rig and case.live and case.live.unit_ages for case in self._reviewed_cases())
        campaign, units = self._store.campaign(run.campaign), self._store.units(run.id)
        case = self._cases[run.id] = Case(run, campaign, units, self._built[run.rig], self.objections)
        self._records[run.id] = RecordJudge(case)
        if self._sheet:
            self._records[run.id].take_over(self._sheet, units, self._store.outcomes(run.id))
        self._appoint_judges(case, run, campaign, used)

    def _follow_units(self, run):
        """A run that comes back through a queue, moved or extended, must wait for `mounted`. It may also gain units."""
        case, is_back = self._cases[run.id], run.status == "queued" and self._stints.get(run.id, run) is not run
        is_back = (is_back and run.started_at is not None) or case.rig != run.rig
        self._stints[run.id] = run
        if not is_back and self._activities.get(run.id) != "waiting":
            return
        stations = {unit.id: unit.station for unit in self._store.units(run.id)}
        if is_back or stations != case.stations:
            self.review()
            case.stations = stations
            self._records[run.id].remount(self._store.outcomes(run.id))
        if is_back:
            if self._current.get(case.rig) is case:
                del self._current[case.rig]
            case.rig, case.rules = run.rig, self._built[run.rig]
            self._appoint_judges(case, run, self._store.campaign(run.campaign), True)

    def _appoint_judges(self, case, run, campaign, used):
        self._judges[run.id] = [StressJudge(case), ConductJudge(case, used), self._records[run.id], CycleJudge(case)]
        self._judges[run.id].append(MeasurementJudge(case, self._lab_text, campaign.plan_text, run.group))
        self._judges[run.id].insert(0, SteeringJudge(case, campaign.plan_text))
        self._judges[run.id].append(failures := FailureJudge(case, campaign.plan_text))
        self._monitored |= {run.id} if failures.is_monitored else set()
        self._judges[run.id].append(PowerJudge(case, campaign.plan_text))
        self._judges[run.id].append(HandJudge(case, self._lab_text, campaign.plan_text, run.group))

    def _reviewed_cases(self):
        self.review()
        return self._cases.values()

    def _follow_clock(self):
        """Time stamps are read on the wall clock as it was, so all is reviewed before a jump counts."""
        offset = self._clock.utc() - self._clock.monotonic()
        if abs(jump := offset - self._offset) > 0.001:
            self.review()
            self._offset = offset
            for judge in self._records.values():
                judge.note_jump(jump)

    # Judging

    def review(self):
        """Returns all objections so far."""
        faults = self._sim.faults(past=True)
        for case in self._cases.values():
            chamber = self._chambers.get(case.rig)
            case.faults = faults
            case.chamber_faults = [fault for fault in faults if chamber and chamber.shows_on(fault)]
            case.read(self._store, self._offset)
        for chamber in dict.fromkeys(self._chambers.values()):
            self._sim.rigs[next(iter(chamber.rigs))].catch_up()
            chamber.review(self._cases)
        for rig, log in self._logs.items():
            self._sim.rigs[rig].catch_up()
            entries = log[:]
            del log[: len(entries)]
            for entry in entries:
                self._judge(rig, entry)
        for judges in self._judges.values():
            for judge in judges:
                judge.review(self._store)
        return self.objections

    def expect(self, *checks):
        """For a test that lies to labctl, or works the rig behind its back. These checks then have to fail."""
        self._expected |= {*checks}

    def insist(self):
        objections = [each for each in self.review() if each.check not in self._expected]
        assert not objections, "The referee objects:\n" + "\n".join(map(str, objections))
        missing = self._expected - {each.check for each in self.objections}
        assert not missing, f"The referee was expected to object to: {missing}"

    @property
    def readings_judged(self):
        return sum(judge.readings_judged for judge in self._records.values())

    def _judge(self, rig, entry):
        case = self._current.get(rig)
        if isinstance(entry, Passage):
            self._judge_passage(rig, case, entry)
        elif isinstance(entry, Gone):
            if case:
                case.away = True
        elif entry.live:
            case = self._current[rig] = self._cases[entry.run]
            case.note_look(entry)
            for judge in self._judges[case.run]:
                judge.look(entry)
        if isinstance(entry, Look) and entry.conditions:  # a poll that was killed may have stored a reading too
            self._records[entry.run].note_conditions(entry)

    def _judge_passage(self, rig, case, passage):
        passage = replace(passage, safe=passage.safe_but_for_chamber)
        if rig in self._chambers and not (case and not case.ended):
            own = {name: each for name, each in passage.stresses.items() if name not in self._chambers[rig].rigs[rig]}
            passage = replace(passage, stresses=own)
        if case and not case.ended:
            passage = as_felt(case, passage, self._bounds[rig])
            case.note_passage(passage)
            for judge in self._judges[case.run]:
                judge.passage(passage)
        elif given := dict(passage.set_points.items() - self._set_points.get(rig, {}).items()):
            text = f"a rig with no run is given {show(given)}"
            self.objections.append(Objection("set point", rig, passage.end, text))
        self._set_points[rig] = passage.set_points

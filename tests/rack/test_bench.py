"""A rig in hand, on the virtual clock, judged by the simulators' truth."""

import pytest

from labctl.cli.status_text import overview_lines
from labctl.engine import Instruments
from labctl.engine.hand import view_of
from labctl.errors import InputError
from labctl.plan import parse_plan
from labctl.service import overview, submit
from labctl.service.bench_desk import BenchDesk
from labctl.service.bench_session import BenchSession, SessionEnded
from labctl.service.ownership import Ownership, instrument_locks
from labctl.store import RigOwned, StoreError
from tests.rack.racks import AIR_ONLY, BAR, CELSIUS, PLAN, T7, do, rack, run_plan, write_lab

LIVE = ("safe", "set pressure 3 bar", "air all")


@pytest.fixture
def at(tmp_path):
    with rack(write_lab(tmp_path)) as found:
        yield found


def idle_for(at, session, seconds):
    until = at.clock.monotonic() + seconds
    while at.clock.monotonic() < until:
        session.wait(1.0)


def test_an_operator_sets_strokes_cycles_and_measures(at):
    with at.session() as session:
        do(session, "safe", "set pressure 4 bar", "select 2", "stroke extend")
        assert at.truth.stress["pressure"] == pytest.approx(4 * BAR)
        assert at.truth.extended == [2]
        assert do(session, "stroke retract", "cycle 7 2 Hz") == "Made 7 cycles on station 2."
        assert at.truth.cycles_made == {1: 0, 2: 7, 3: 0}
        truth = at.truth.condition(2)
        for measure, slack in (("leakage", 0), ("stroke_time", 0), ("min_pressure", 0.1 * BAR)):
            do(session, f"measure {measure}")
            readings = view_of(session.hand).readings
            assert {each.station for each in readings} == {2}
            for each in readings:
                assert each.si == pytest.approx(truth[each.characteristic], rel=0.05, abs=slack)
        do(session, "set temperature 30 °C", "wait")
        assert at.truth.stress["temperature"] == pytest.approx(CELSIUS + 30, abs=2)
        assert at.truth.stress["pressure"] == pytest.approx(4 * BAR)
    assert (at.truth.safe, session.unsafe, at.store.hands()) == (True, [], {})
    trail = at.store.hand_trail("rack")
    assert {entry.command.who for entry in trail} == {"ada"}
    assert "Made 7 cycles on station 2." in [entry.answer.message for entry in trail]
    assert at.store.pending_commands() == []


def test_a_t7_makes_the_cycles_asked_for_across_its_trains(tmp_path):
    with rack(write_lab(tmp_path, T7)) as at, at.session() as session:
        do(session, "safe", "set pressure 3 bar", "air 1 3", "cycle 25 1 Hz")
        assert at.truth.cycles_made == {1: 25, 2: 0, 3: 25}
        with pytest.raises(InputError, match="no single strokes"):
            do(session, "stroke extend")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("set pressure 15.9 bar", "0 bar to 15.8 bar"),
        ("set pressure -1 bar", "0 bar to 15.8 bar"),
        ("set pressure 30 °C", "pressure is needed"),
        ("set presure 3 bar", 'did you mean "pressure"'),
        ("select 4", "has 1 to 3"),
        ("select two", "select N|none"),
        ("air 0", "air N"),
        ("cycle 5", "no station has air"),
        ("cycle 99999999", "cycle N"),
        ("measure leak", 'did you mean "leakage"'),
        ("acknowledge", "nothing has tripped"),
        ("strok extend", 'did you mean "stroke"'),
    ],
)
def test_a_bad_request_changes_nothing(at, line, message):
    with at.session() as session:
        do(session, "safe")
        with pytest.raises(InputError, match=message):
            do(session, line)
        idle_for(at, session, 3)
        assert at.truth.safe


@pytest.mark.parametrize(
    ("fault", "settings", "message"),
    [
        ("door", {}, "door"),
        ("drift", {"stress": "pressure", "amount": 14 * BAR}, "above the rig's limit"),
        ("chamber-alarm", {}, "chamber reports"),
    ],
)
def test_limits_and_interlocks_are_watched_at_the_prompt_and_nothing_restarts(at, fault, settings, message):
    with at.session() as session:
        do(session, *LIVE)
        at.sim.inject("rack", fault, **settings)
        idle_for(at, session, 4)
        assert at.truth.safe
        assert message in at.said[0]
        if fault != "drift":
            with pytest.raises(InputError, match="still there"):
                do(session, "acknowledge")
        at.sim.clear()
        idle_for(at, session, 10)
        with pytest.raises(InputError, match="acknowledge"):
            do(session, "set pressure 3 bar")
        do(session, "acknowledge")
        idle_for(at, session, 5)
        assert at.truth.safe
        do(session, "set pressure 3 bar", "air 1", "cycle 1")
        assert at.truth.cycles_made[1] == 1


def test_a_restarted_cycler_is_not_armed_again(at):
    with at.session() as session:
        do(session, *LIVE)
        at.sim.inject("plc", "restart")
        idle_for(at, session, 20)
        assert at.truth.safe
        assert session.hand.trips


def test_a_dead_sensor_ends_in_the_safe_state(at):
    with at.session() as session:
        do(session, *LIVE)
        at.sim.inject("regulator", "nan", duration=305)
        idle_for(at, session, 320)
        assert at.truth.safe
        assert "could not be watched" in session.hand.trips[0]


def test_the_operator_is_told_when_the_safe_state_is_not_confirmed_after_a_trip(at):
    with at.session() as session:
        do(session, *LIVE)
        at.sim.inject("regulator", "refused")
        at.sim.inject("rack", "emergency-stop")
        idle_for(at, session, 130)
        assert at.said[-1] == "NOT CONFIRMED SAFE: regulator. Go and check the rig."
        assert view_of(session.hand).state == "going safe"


def test_another_instrument_than_the_last_runs_gets_nothing_until_it_is_accepted(at):
    run_plan(at)
    at.sim.inject("regulator", "swapped")
    with at.session() as session:
        session.settle()
        assert "the units of wear/main" in session.warning
        with pytest.raises(InputError, match="the last run on this rig used"):
            do(session, "set pressure 3 bar")
        do(session, "acknowledge accept", "safe", "set pressure 3 bar", "wait")
        assert at.truth.stress["pressure"] == pytest.approx(3 * BAR)


def test_silence_ends_the_session_even_while_it_cycles(at):
    with pytest.raises(SessionEnded, match="nothing was heard"), at.session(silence_s=30) as session:
        do(session, *LIVE, "cycle 1000 1 Hz")
    assert at.truth.safe
    assert 25 <= at.truth.cycles_made[1] <= 31


def test_an_exception_leaves_the_rig_safe(at):
    with pytest.raises(KeyboardInterrupt), at.session() as session:
        do(session, *LIVE)
        raise KeyboardInterrupt
    assert at.truth.safe


def test_nothing_is_done_that_cannot_go_on_the_audit_trail(at, monkeypatch):
    def fail(*_, **__):
        raise StoreError("the disk is full")

    with pytest.raises(SessionEnded, match="disk is full"), at.session() as session:
        do(session, "safe")
        monkeypatch.setattr(at.store, "log_hand", fail)
        do(session, "set pressure 3 bar")
    assert at.truth.extremes["pressure"] == (0, 0)


def test_labctl_safe_reaches_the_session(at):
    locks = instrument_locks(at.sim.lab, at.sim.lab.rigs["rack"].owned)
    with pytest.raises(SessionEnded, match="labctl safe"), at.session() as session:
        do(session, *LIVE)
        for lock in locks:
            lock.write("request", {"id": "x"})
        try:
            session.wait()
        finally:
            assert at.truth.safe
    assert [lock.read("answer") for lock in locks] == [{"id": "x", "doubt": "", "held": False, "users": []}] * 3


def test_a_rig_that_is_not_idle_or_not_ours_is_refused(at):
    with at.session(), pytest.raises(RigOwned, match="ada has it in hand"), at.session("bob"):
        pass
    lab = at.sim.lab
    far = lab.model_copy(update={"rigs": {"rack": lab.rigs["rack"].model_copy(update={"host": "far"})}})
    with pytest.raises(RigOwned, match='host "far"'):
        BenchSession(far, at.store, "rack", "ada", at.instruments, at.clock, silence_s=9).__enter__()
    submit(at.store, lab, parse_plan(PLAN), start_at=4e9)
    with pytest.raises(RigOwned, match="wear/main is queued"), at.session():
        pass
    assert at.store.hands() == {}


def test_a_run_that_is_queued_meanwhile_waits_for_its_units_and_status_shows_the_hand(at, monkeypatch):
    monkeypatch.setattr("labctl.service.views.time.time", at.clock.utc)
    with at.session():
        assert submit(at.store, at.sim.lab, parse_plan(PLAN), confirm_mounting=False).confirm_mounting
        with pytest.raises(RigOwned), Ownership(at.sim.lab, at.store, "rack") as ownership:
            ownership.take()
        text = "\n".join(overview_lines(overview(at.store, at.sim.lab)))
    assert "in hand: ada" in text
    assert "idle" not in text


def test_cycles_by_hand_do_not_count_for_a_later_run(at):
    with at.session() as session:
        do(session, *LIVE, "cycle 13 5 Hz")
        at.sim.inject("rack", "door", duration=1)
        idle_for(at, session, 10)
    run = run_plan(at)
    assert (run.status, at.store.alarms()) == ("completed", [])
    assert [each.age.cycles for each in at.store.inspections(run.id)] == [20]
    assert at.truth.cycles_made == {1: 33, 2: 33, 3: 13}


def test_the_rig_of_a_killed_process_dumps_its_air_and_the_service_makes_it_safe(at, monkeypatch):
    monkeypatch.setattr("labctl.service.views.time.time", at.clock.utc)
    desk, session = BenchDesk(at.sim.lab, at.store, at.instruments, at.clock), at.session().__enter__()
    do(session, *LIVE)
    desk.recover()
    assert at.truth.station_pressure > 0
    session._held.close()  # all that a kill does: the locks go
    at.clock.sleep(61)
    assert (at.truth.station_pressure, at.truth.safe) == (0, False)
    assert "NOT CONFIRMED SAFE" in "\n".join(overview_lines(overview(at.store, at.sim.lab)))
    desk.recover()
    assert (at.truth.safe, at.store.hands()) == (True, {})


def test_a_rig_that_does_not_confirm_stays_marked_and_raises_an_alarm(at):
    with at.session() as session:
        do(session, *LIVE)
        at.sim.inject("regulator", "refused")
    assert session.unsafe == ["regulator"]
    assert not at.store.hands()["rack"].is_alive(at.clock.utc())
    assert "NOT CONFIRMED SAFE: regulator" in at.store.alarms(open_only=True)[0].message
    at.sim.clear()
    BenchDesk(at.sim.lab, at.store, at.instruments, at.clock).recover()
    assert (at.truth.safe, at.store.alarms(open_only=True)) == (True, [])


def test_a_shared_meter_is_used_only_while_the_other_rig_is_kept_idle(tmp_path):
    other = '[rigs.other]\nstations = 2\ncycler = "t7"\nrouter = "switch"\nmeasure.leakage = { instrument = "flow" }\n'
    whole = write_lab(tmp_path, other + AIR_ONLY)
    with rack(whole) as at:
        lab = whole.model_copy(update={"instruments": whole.instruments | at.sim.lab.instruments})
        instruments = Instruments(lab, at.clock)
        with BenchSession(lab, at.store, "rack", "ada", instruments, at.clock, silence_s=600) as session:
            do(session, *LIVE)
            with Ownership(lab, at.store, "other") as neighbour:
                neighbour.take()
                with pytest.raises(InputError, match="shares a meter with other"):
                    do(session, "select 1")
            assert "leakage" in do(session, "select 1", "measure leakage")
            with pytest.raises(RigOwned), Ownership(lab, at.store, "other") as neighbour:
                neighbour.take()
            idle_for(at, session, 125)
            assert session.hand.turn.seen.cycler.selected is None
        instruments.close()

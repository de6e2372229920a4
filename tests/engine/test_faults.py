"""Safety, drift, and faults of instruments and of the host."""

import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import pytest

from labctl.engine.connection import InstrumentConnection
from labctl.engine.hardware import Hardware
from labctl.engine.instruments import Instruments, create_driver
from labctl.store import Claim
from tests.engine.bench import BAR, CHAMBER, FULL, THRESHOLDS, lab_text, plan_text

WARM = 'stress = { temperature = "40 °C", pressure = "8 bar" }'


@pytest.fixture
def warm(bench):
    return lambda **lab: bench(lab_text(CHAMBER, **lab), plan_text(WARM))


@pytest.fixture
def writes(monkeypatch):
    sent, names, perform = [], {}, Hardware._perform

    def naming(self, name, rig="", *, link=Instruments.connection):
        names[link(self, name, rig)] = name
        return link(self, name, rig)

    def noting(self, action):
        sent.append((action.instrument, action.verb))
        return perform(self, action)

    def noting_shut_down(self, call, *, urgent=False, use=InstrumentConnection.use):
        if urgent and call.__name__ == "make_safe":
            sent.append((names[self], "make_safe"))
        return use(self, call, urgent=urgent)

    monkeypatch.setattr(Instruments, "connection", naming)
    monkeypatch.setattr(InstrumentConnection, "use", noting_shut_down)
    monkeypatch.setattr(Hardware, "_perform", noting)
    return sent


@pytest.mark.parametrize("during", ["cycling", "inspecting", "paused"])
@pytest.mark.parametrize(
    ("fault", "key"),
    [("door", "interlock:door"), ("supply-air", "interlock:supply air"), ("chamber-alarm", "alarm:chamber")],
)
def test_a_trip_goes_safe_and_needs_an_acknowledgement_once_its_cause_is_gone(warm, fault, key, during):
    b = warm()
    b.until_doing("cycling" if during == "paused" else during, 20)
    if during == "paused":
        b.command("pause")
    b.sim.inject("rack", fault)
    b.wait(40)
    assert b.truth.safe
    assert not b.command("acknowledge", key=key).done
    b.sim.clear()
    b.wait(100)
    assert b.truth.safe, "it does not start again by itself"
    assert b.command("acknowledge", key=key).done
    if during == "paused":
        b.command("resume")
    b.finish().check_against_truth()
    assert b.alarms() == [key]
    assert b.inspected_at() == [0, 200, 400, 600]


def test_a_door_opened_while_labctl_was_down_still_needs_an_acknowledgement(warm):
    b = warm()
    b.until_doing("cycling", 20)
    b.sim.inject("rack", "door", after=5, duration=5)
    b.crash(down=60)
    b.wait(100)
    assert b.truth.safe
    assert b.command("acknowledge", key="interlock").done
    b.finish().check_against_truth()


@pytest.mark.parametrize("stress", ["temperature", "pressure"])
def test_a_hard_limit_trips(warm, stress):
    b = warm()
    b.until_doing("cycling")
    b.sim.inject("rack", "runaway", stress=stress)
    b.until(lambda: f"limit:{stress}" in b.alarms())
    b.wait(60)
    assert b.truth.safe
    assert b.live.needs == ("acknowledge",)


@pytest.mark.parametrize("how", ["abort", "terminate"])
def test_the_safe_state_has_its_written_order_and_is_read_back(warm, writes, how):
    b = warm()
    b.until_doing("cycling")
    writes.clear()
    if how == "abort":
        b.command("abort")
        b.finish()
    else:
        b.terminate()
    assert writes[:3] == [("plc", "make_safe"), ("regulator", "make_safe"), ("chamber", "make_safe")]
    assert b.truth.safe
    assert len(b.events("safe")) == 1


@pytest.mark.parametrize("mute", ["plc", "regulator"])
def test_a_mute_instrument_does_not_keep_the_others_from_their_safe_state(warm, mute):
    b = warm(timeout="0.2 s")
    b.until_doing("cycling")
    b.sim.inject(mute, "refused")
    assert b.virtual.active["rack"].runner.shut_down("a test") == [mute]
    b.clock.sleep(3000)
    assert b.truth.stress["temperature"] < 300
    assert not b.truth.cycling
    assert (b.truth.stress["pressure"] < 0.1 * BAR) == (mute == "plc")
    b.virtual.active["rack"].claim.close()
    b.virtual.active.clear()


def test_air_is_not_admitted_while_the_regulator_is_above_the_target(warm):
    b = warm()
    b.until_doing("cycling", 20)
    b.sim.inject("plc", "restart")
    b.sim.inject("rack", "drift", stress="pressure", amount=10 * BAR)
    b.wait(100)
    assert not b.virtual.active["rack"].runner._hardware._connections["plc"].driver.status().armed


def test_drift_holds_the_cycling_and_exposure_has_what_the_units_saw(warm):
    b = warm()
    b.until_doing("cycling", 40)
    b.sim.inject("rack", "drift", stress="pressure", amount=1 * BAR, duration=300)
    b.until_doing("held")
    held_at = b.truth.units[1].age
    b.wait(200)
    assert b.truth.units[1].age == held_at
    b.finish().check_against_truth()
    (outside,) = [s for s in b.store.exposure(b.run) if not s.in_band and s.unit == b.units[0]]
    assert outside.stress["pressure"] == pytest.approx(9 * BAR, rel=1e-3)
    (excursion,) = b.events("excursion")
    assert excursion.data["worst"] == pytest.approx(9 * BAR, rel=1e-3)
    assert excursion.data["cycles"] == outside.end.cycles - outside.start.cycles > 0


def test_flapping_causes_one_alarm_and_few_restarts(bench, writes):
    b = bench(plan=plan_text(every=5000, stop=5000))
    b.until_doing("cycling")
    for n in range(30):
        b.sim.inject("rack", "drift", stress="pressure", amount=0.5 * BAR, after=60 * n, duration=25)
    b.wait(1800)
    assert writes.count(("plc", "run_to")) <= 5
    b.finish().check_against_truth()
    assert b.alarms() == ["drift:pressure"]
    assert len(b.events("hold")) == len(b.events("excursion")) == 1


@pytest.mark.parametrize("fault", ["refused", "nan", "frozen"])
def test_a_stress_that_cannot_be_watched_holds_then_goes_safe_then_recovers(warm, fault):
    b = warm()
    b.until_doing("cycling")
    b.sim.inject("chamber", fault, duration=900)
    b.until_doing("held")
    assert not b.truth.cycling
    b.until(lambda: "blind" in b.alarms())
    b.wait(10)
    assert b.truth.stress["pressure"] < 0.1 * BAR
    assert b.live.activity == ("held" if fault == "refused" else "safe"), "a mute chamber confirms nothing"
    b.finish().check_against_truth()
    assert "blind" in b.alarms()
    assert b.alarms(open_only=True) == []


def test_an_ignored_set_point_never_lets_the_rack_cycle(bench):
    b = bench()
    b.until(lambda: b.live and b.live.detail == "leakage")
    b.sim.inject("regulator", "ignored-set-point")
    b.wait(1000)
    assert b.truth.units[1].age == 0
    assert "instrument:regulator" in b.alarms()
    b.sim.clear()
    b.finish().check_against_truth()


@pytest.mark.parametrize("fault", ["restart", "other-units"])
@pytest.mark.parametrize("instrument", ["chamber", "regulator"])
def test_an_instrument_that_restarts_is_set_again(warm, instrument, fault):
    b = warm()
    b.until_doing("cycling", 20)
    b.sim.inject(instrument, fault)
    b.until_doing("cycling", 300)
    assert b.truth.stress == pytest.approx({"temperature": 313.15, "pressure": 8 * BAR}, rel=0.005)


@pytest.mark.parametrize("fault", ["nan", "over-range", "frozen", "refused", "error"])
@pytest.mark.parametrize("meter", ["flow", "counter"])
def test_a_meters_fault_fails_no_unit_and_moves_no_last_good_count(bench, meter, fault):
    b = bench(lab_text(FULL, timeout="0.15 s"), plan_text(WARM, thresholds=THRESHOLDS, stop=200))
    b.until_doing("cycling")
    b.sim.inject(meter, fault)
    assert b.finish().crossings() == [("survived", 0, None, ())] * 2
    assert "readings" in b.alarms()


def test_a_failure_hidden_by_a_dead_meter_is_found_later_with_a_wider_interval(bench):
    b = bench(plan=plan_text(units=1))
    b.sim.replay("rack", [{"leakage": {0: 1e-7, 300: 1e-5}}])
    b.until_doing("cycling", 210)
    b.sim.inject("flow", "nan")
    b.until_doing("cycling", 410)
    b.sim.clear()
    assert b.finish().crossings() == [("failed", 200, 600, ("leakage",))]


def test_when_no_unit_moves_the_rig_is_blamed(bench):
    b = bench()
    b.until_doing("cycling", 20)
    for station in (1, 2):
        b.sim.inject("rack", "seize", station=station)
    b.until(lambda: "stall" in b.alarms())
    assert [outcome.state for outcome in b.outcomes()] == ["running", "running"]


def test_a_counter_that_wraps_loses_nothing(bench):
    b = bench()
    b.sim.inject("rack", "counter-wrap", amount=250)
    b.finish().check_against_truth()
    assert b.events("counter") == []


@pytest.mark.parametrize("cycles", [0, 260])
def test_a_counter_reset_is_recorded_with_the_most_that_it_can_hide(bench, cycles):
    b = bench()
    b.until_doing("cycling", cycles)
    b.sim.inject("rack", "counter-reset", after=7)
    b.finish()
    (event,) = b.events("counter")
    assert b.truth.units[1].age - b.counted()[0] == 7 <= event.data["uncounted"] <= b.pace.poll + 1
    assert b.inspected_at() == [0, 200, 400, 600]


def test_a_locked_database_holds_the_run_and_loses_nothing(bench, tmp_path, monkeypatch):
    b = bench()
    b.until_doing("cycling", 40)
    with closing(sqlite3.connect(tmp_path / "labctl.db", isolation_level=None)) as other, monkeypatch.context() as m:
        m.setattr("labctl.store.claim.RIG_TIMEOUT_S", 0.2)
        other.execute("BEGIN IMMEDIATE")
        b.until_doing("held")
        assert not b.truth.cycling
        b.sim.inject("rack", "door", duration=10)
        b.wait(30)
        assert b.truth.safe, "limits are watched without the database"
    b.until(lambda: time.sleep(0.01) or ("database" in b.alarms() and "database" not in b.alarms(open_only=True)))
    assert b.command("acknowledge", key="interlock:door").done
    b.finish().check_against_truth()
    assert b.inspected_at() == [0, 200, 400, 600]


def test_a_held_run_hears_commands_as_soon_as_the_database_is_back(bench, tmp_path, monkeypatch):
    b = bench()
    b.until_doing("cycling", 40)
    with closing(sqlite3.connect(tmp_path / "labctl.db", isolation_level=None)) as other, monkeypatch.context() as m:
        m.setattr("labctl.store.claim.RIG_TIMEOUT_S", 0.01)
        m.setattr("labctl.store.claim.LONGEST_PAUSE_S", 0.0)  # the pause between tries is in real time
        other.execute("BEGIN IMMEDIATE")
        b.until_doing("held")
        b.wait(b.pace.busy)
    back = b.clock.monotonic()
    assert b.command("pause").done
    assert b.clock.monotonic() - back <= 2 * b.pace.busy  # one poll to forward, and one to ask
    assert b.alarms() == ["database"] and not b.alarms(open_only=True)


def test_a_run_starts_from_the_safe_state(bench):
    b = bench(lab_text(CHAMBER))
    chamber = create_driver(b.sim.lab, "chamber", b.clock)
    chamber.connect()
    with b.in_no_time("chamber"):
        chamber.set_stress("temperature", 400.0)
    chamber.close()
    b.until_doing("cycling", 400)
    assert b.truth.extremes["temperature"][1] < 300


def test_pressure_is_raised_only_once_the_chamber_has_cooled(bench):
    steps = """steps = [
    { temperature = "110 °C", pressure = "6.3 bar", for = "20 cycles" },
    { temperature = "23 °C", pressure = "16 bar", for = "20 cycles" }]"""
    b = bench(lab_text(CHAMBER), plan_text(steps))
    b.until(lambda: b.truth.stress["pressure"] > 7 * BAR)
    assert b.truth.extremes["temperature"][1] > 380
    assert b.truth.stress["temperature"] < 299


def test_a_chamber_with_no_reading_is_not_switched_on(warm):
    b = warm()
    b.sim.inject("chamber", "nan")
    b.wait(200)
    assert b.truth.extremes["temperature"][1] < 297
    assert "sensor:temperature" in b.alarms()


def test_a_count_that_steps_back_adds_no_life(bench, misreport):
    b = bench(plan=plan_text(every=5000, stop=2000))
    b.until_doing("cycling", 500)
    b.command("pause")
    counted = b.live.age.cycles
    misreport(lambda status: replace(status, count=status.count - 10))
    b.wait(20)
    assert b.live.age.cycles == counted
    assert len(b.events("counter")) == 1


def test_a_plc_that_answers_with_frozen_values_is_noticed(bench, misreport):
    b = bench()
    b.until_doing("cycling", 40)
    first = []
    misreport(lambda status: first[0] if first else first.append(status) or status)
    b.wait(600)
    assert {"cycler", "blind"} <= set(b.alarms())
    assert b.truth.safe
    assert b.live.age.seconds <= b.live.age.cycles + 2


def test_time_spent_vented_during_a_crash_is_not_exposure(bench):
    plan = plan_text().replace('cycling = { rate = "1 Hz" }', "").replace(" cycles", " h").replace("6.3 bar", "8 bar")
    b = bench(lab_text(life="1e6 h"), plan)
    b.until_doing("dwelling")
    b.crash(down=48 * 3600)
    b.wait(100)
    assert b.live.age.seconds < 200


@pytest.mark.parametrize("mended", [True, False])
def test_an_ending_run_keeps_trying_for_the_safe_state_until_an_operator_gives_up(warm, mended):
    b = warm()
    b.until_doing("cycling")
    b.sim.inject("chamber", "refused")
    b.command("abort")
    b.wait(700)
    assert b.live.activity == "finishing"
    b.sim.clear() if mended else b.command("abort")
    b.finish()
    assert (b.truth.safe, b.alarms(open_only=True)) == ((True, []) if mended else (False, ["unsafe"]))


def test_a_slow_commit_does_not_use_up_the_wait_after_selecting(bench, monkeypatch):
    b, commit, perform, sent = bench(plan=plan_text(stop=200)), Claim.commit, Hardware._perform, []
    monkeypatch.setattr(Claim, "commit", lambda *given: b.clock.sleep(2.5) or commit(*given))
    monkeypatch.setattr(Hardware, "_perform", lambda h, a: sent.append((a.verb, b.clock.elapsed)) or perform(h, a))
    b.finish()
    waits = [now - then for (first, then), (second, now) in pairwise(sent) if (first, second) == ("select", "start")]
    assert len(waits) == 4
    assert min(waits) >= 2


def test_a_unit_that_never_moved_is_suspended_not_failed(bench):
    b = bench()
    b.until_doing("inspecting")
    b.sim.inject("rack", "seize", station=1)
    assert [state for state, *_ in b.finish().crossings()] == ["suspended", "survived"]


def test_a_meter_whose_range_ends_below_the_threshold_raises_an_alarm(bench):
    b = bench(plan=plan_text(thresholds='thresholds = { leakage = "<= 9000 dm3/h" }', units=1, stop=200))
    b.sim.replay("rack", [{"leakage": {0: 1e-7, 100: 1.0}}])
    assert b.finish().crossings() == [("survived", 0, None, ())]
    assert b.alarms() == ["readings"]

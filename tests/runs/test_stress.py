"""The stress applied is the stress reported."""

from contextlib import closing

import pytest

from labctl.engine import Pace
from labctl.engine.instruments import create_driver
from tests.engine.bench import BAR, CHAMBER, LEAKAGE, MIN_PRESSURE, lab_text, plan_text
from tests.runs.support import CELSIUS, OVEN, QUICK, asked, halt, timed

HOUR = 3600.0
HOURLY = Pace(poll=HOUR, busy=60.0, heartbeat=4 * HOUR)
PROBED = LEAKAGE + 'min_pressure = "< 1.2 bar"'
SWINGS = 'transitions = { low = "0 °C", high = "80 °C", times = 2 }\nfor = "1 min"'
HUMIDITY = 'stress.humidity = { instrument = "chamber", min = "0 %", max = "100 %", tolerance = "3 %" }'
DAMP = OVEN.replace("measure.", f"{HUMIDITY}\nmeasure.").replace(
    '"watlow-f4t"', '"espec-p300", options = { humidity = true }'
)


def follow(b, look):
    """Finish the run, and give what `look` returned after each poll."""
    seen = []
    while b.virtual.step():
        seen.append(look())
    return seen


def test_held_stresses_are_on_and_units_work_all_through_every_swing(bench):
    plan = halt(f'step = "pressure"\nlevels = ["10 bar", "15 bar"]\n{SWINGS}', thresholds=PROBED)
    b = bench(lab_text(CHAMBER + MIN_PRESSURE), plan)
    seen = follow(b, lambda: (b.live and b.live.activity, b.truth.stress, b.truth.cycling))
    on_the_way = [each for each in seen if each[0] != "finishing" and 30 < each[1]["temperature"] - CELSIUS < 70]
    assert len(on_the_way) > 40
    assert {(round(stress["pressure"] / BAR), cycling) for _, stress, cycling in on_the_way} == {(10, True), (15, True)}
    dwells = [s for s in b.store.exposure(b.run) if s.unit == b.units[0] and s.in_band]
    assert len(dwells) == 8
    assert all(s.end.seconds - s.start.seconds >= 60 for s in dwells), "travel does not use up the dwell"
    b.check_against_truth()


def test_a_swings_stress_waits_until_the_chamber_is_within_the_swing(bench):
    hot = 'step = "temperature"\nlevels = ["110 °C"]\nfor = "1 min"'
    b = bench(lab_text(CHAMBER), halt(hot, f'step = "pressure"\nlevels = ["15 bar"]\n{SWINGS}'))
    seen = follow(b, lambda: b.truth.stress)
    assert max(each["temperature"] for each in seen if each["pressure"] > 7 * BAR) <= CELSIUS + 82


def test_the_last_rung_of_the_minimum_pressure_test_does_not_linger(bench):
    steps = 'step = "temperature"\nlevels = ["23 °C", "100 °C"]\nfor = "1 min"'
    b = bench(lab_text(CHAMBER + MIN_PRESSURE), halt(steps, thresholds=PROBED))
    b.until(lambda: b.truth.stress["temperature"] > CELSIUS + 50)
    assert b.truth.stress["pressure"] == pytest.approx(6.3 * BAR)


def test_travel_with_no_reading_is_not_booked_at_the_end_of_the_swing(bench):
    b = bench(lab_text(CHAMBER), halt(SWINGS))
    b.until(lambda: b.truth.cycling and 40 < b.truth.stress["temperature"] - CELSIUS < 60)
    cycles = b.live.age.cycles
    b.sim.inject("chamber", "dropped", count=1)
    b.finish()
    assert {s.in_band for s in b.store.exposure(b.run) if s.start.cycles <= cycles < s.end.cycles} == {False}


def test_no_dew_falls_on_the_way_up_or_down(bench):
    levels = ((5, 50), (85, 85), (40, 90), (60, 90))
    steps = ", ".join(f'{{ temperature = "{t} °C", humidity = "{h} %", for = "1 h" }}' for t, h in levels)
    b = bench(DAMP, timed(f"steps = [{steps}]"), pace=Pace(600.0, 60.0, 2000.0))
    seen = follow(b, lambda: b.truth.stress)
    assert b.truth.condensation == 0
    assert not [s for s in seen if 45 < s["temperature"] - CELSIUS < 55 and s["humidity"] > 0.5]
    held = [
        (round(s.measured["temperature"] - CELSIUS), round(s.measured["humidity"] * 100))
        for s in b.store.exposure(b.run)
    ]
    assert held == list(levels)
    assert b.alarms() == []


@pytest.mark.long
def test_no_dew_falls_on_units_that_lag_behind_a_wide_band(bench):
    lab = DAMP.replace('tolerance = "3 K", settle = "1 min"', 'tolerance = "4 K", settle = "1 s"')
    lab = lab.replace('life = "1e7 h"', 'life = "1e7 h", stress = { humidity = { rate = "30 %/min", lag = "5 s" } }')
    b = bench(
        lab,
        timed('steps = [{ temperature = "55 °C", humidity = "90 %", for = "20 min" }]'),
        pace=Pace(30.0, 5.0, 200.0),
    )
    follow(b, lambda: b.truth.stress)
    assert b.truth.extremes["humidity"][1] > 0.87
    assert b.truth.condensation == 0


@pytest.mark.long
def test_no_dew_falls_when_a_chamber_that_was_switched_off_comes_back(bench):
    lab = DAMP.replace('life = "1e7 h"', 'life = "1e7 h", stress = { humidity = { rate = "30 %/min", lag = "5 s" } }')
    b = bench(lab, timed('steps = [{ temperature = "55 °C", humidity = "90 %", for = "1 h" }]'), pace=Pace(30, 5, 200))
    b.until_doing("dwelling")
    with closing(create_driver(b.sim.lab, "chamber", b.clock)) as chamber:
        b.crash()
        chamber.connect()
        chamber.make_safe()
    b.crash(down=600)
    assert b.finish().truth.condensation == 0


def test_a_gap_that_began_out_of_band_is_asked_about(bench):
    b = bench(OVEN, timed('steps = [{ temperature = "100 °C", for = "100 h" }]'), pace=Pace(30, 5, 200))
    b.until_doing("dwelling")
    b.sim.inject("rack", "drift", stress="temperature", amount=-20.0, duration=7200.0)
    b.until_doing("held")
    b.crash(down=10 * HOUR)
    assert "out of its band when it was last seen" in asked(b, "gap")


def test_drying_does_not_start_the_chamber_at_its_old_set_point(bench):
    b = bench(DAMP.replace("espec-p300", "watlow-f4t"), timed('stress = { temperature = "55 °C", humidity = "85 %" }'))
    with b.in_no_time("chamber"), closing(create_driver(b.sim.lab, "chamber", b.clock)) as chamber:
        chamber.connect()
        chamber.set_stress("temperature", CELSIUS + 120)
        chamber.make_safe()
    b.until(lambda: b.truth.stress["humidity"] < 0.44)
    assert b.truth.extremes["temperature"][1] < CELSIUS + 24


@pytest.fixture
def oven(bench):
    b = bench(OVEN, timed(), pace=HOURLY)
    b.until(lambda: b.live and b.live.age.seconds > 2 * HOUR)
    b.before = b.live.age.seconds
    return b


def gained(b):
    """Hours of life since the fixture was made. Progress and the unit's own age must agree."""
    assert b.live.unit_ages[b.units[0]] == b.live.age
    return (b.live.age.seconds - b.before) / HOUR


def test_the_time_since_a_restored_backup_is_not_taken_for_exposure(bench):
    b = bench(OVEN, timed(), pace=HOURLY, virtual=False)
    b.until(lambda: b.live and b.live.age.seconds > HOUR)
    backup, before = b.store.backup(), b.live.age.seconds
    b.terminate(down=48 * HOUR)
    b.until(lambda: b.live and b.live.activity == "dwelling")
    b.crash()
    b.restore(backup)
    assert "restored" in asked(b, "gap")
    assert b.live.age.seconds <= before


@pytest.mark.parametrize("fault", ["garbled", "refused"])
def test_a_gap_waits_for_a_sound_reading(oven, fault):
    oven.crash(down=72 * HOUR)
    oven.sim.inject("chamber", fault, duration=100)
    oven.virtual.step()
    oven.crash()
    oven.until_doing("dwelling")
    assert gained(oven) == pytest.approx(72, abs=0.1)


@pytest.mark.parametrize(
    ("ahead", "answer", "hours"), [(365 * 24, "11 h", 11), (48, "none", 0), (48, "all", 59), (-100, "660 min", 11)]
)
def test_a_gap_on_a_changed_clock_needs_an_operator(oven, ahead, answer, hours):
    oven.crash(down=11 * HOUR)
    oven.clock.epoch += ahead * HOUR
    asked(oven, "gap")
    assert gained(oven) == 0
    oven.crash()
    for wrong in (None, "5 bar", "-1 h", "DURATION"):
        assert not oven.command("acknowledge", key="gap", answer=wrong).done
    assert oven.command("acknowledge", key="gap", answer=answer).done
    assert gained(oven) == pytest.approx(hours)


def test_a_gap_of_a_year_needs_an_operator_whatever_the_clocks_say(oven):
    oven.crash(down=365 * 24 * HOUR)
    assert "too long to take on trust" in asked(oven, "gap")
    assert "longer than the gap" in oven.command("acknowledge", key="gap", answer="87600 h").message


@pytest.mark.parametrize(("fault", "cause"), [("restart", "not found as it was left"), ("nan", "could be read")])
def test_a_long_gap_with_no_evidence_needs_an_operator(oven, fault, cause):
    oven.crash(down=72 * HOUR)
    oven.sim.inject("chamber", fault)
    assert cause in asked(oven, "gap")
    assert gained(oven) == 0


def test_a_short_power_cut_is_left_out_without_asking(oven):
    oven.crash(down=300)
    oven.sim.inject("chamber", "restart")
    oven.until_doing("dwelling")
    assert gained(oven) < 0.02
    assert "gap" not in oven.alarms()


def test_a_gap_in_mid_inspection_dates_the_readings_after_it_rightly(bench):
    b = bench(OVEN, timed(every="1 h", stop="100 h"), pace=HOURLY)
    b.until(lambda: b.live and b.live.inspections == 1 and b.live.activity == "inspecting")
    b.crash(down=72 * HOUR)
    b.until(lambda: b.live and b.live.inspections == 2)
    assert b.store.readings(run=b.run)[-1].age.seconds == pytest.approx(73 * HOUR, abs=60)


def test_life_and_progress_agree_on_a_ramp_that_the_chamber_cannot_follow(bench):
    steps = """steps = [{ temperature = { from = "25 °C", to = "125 °C" }, for = "5 min" },
    { temperature = "125 °C", for = "55 min" }]"""
    b = bench(OVEN, timed(steps), pace=QUICK).finish()
    assert b.store.inspections(b.run)[-1].age.seconds == pytest.approx(HOUR, rel=0.1)
    assert b.outcomes()[0].last_good == b.store.inspections(b.run)[-1].age
    assert all(stretch.in_band for stretch in b.store.exposure(b.run))
    assert b.alarms() == ["drift:temperature"]


def test_a_changed_clock_does_not_stretch_the_hours_of_a_cycling_test(bench):
    b = bench(plan=plan_text())
    b.until_doing("cycling", 40)
    b.crash(down=5)
    b.clock.epoch += 365 * 24 * HOUR
    assert b.finish().outcomes()[0].last_good.seconds == pytest.approx(600, abs=5)


def test_a_chamber_switched_on_by_hand_under_a_plan_without_it_raises_an_alarm(bench):
    b = bench(lab_text(CHAMBER))
    b.until_doing("cycling")
    chamber = create_driver(b.sim.lab, "chamber", b.clock)
    chamber.connect()
    chamber.set_stress("temperature", CELSIUS + 80)
    chamber.close()
    b.referee.expect("set point", "combination")  # it takes every set point for labctl's
    assert "80 °C" in asked(b, "unplanned:temperature")


def test_travel_that_nobody_saw_is_not_booked_at_the_end_of_the_swing(bench):
    b = bench(lab_text(CHAMBER), halt(SWINGS))
    b.until(lambda: b.live and b.live.stress["temperature"].set_point == CELSIUS + 80)
    b.crash(down=600)
    b.finish()
    hot = [s for s in b.store.exposure(b.run) if s.unit == b.units[0] and s.stress["temperature"] == CELSIUS + 80]
    assert all(s.in_band and s.measured for s in hot) and len(hot) == 2
    assert max(s.end.cycles - s.start.cycles for s in hot) <= 60 + 30 + 2 * b.pace.busy  # dwell, settling, two polls


def test_travel_while_the_cycler_was_unreachable_is_no_dwell(bench):
    b = bench(lab_text(CHAMBER), halt(SWINGS))
    b.until(lambda: b.live and b.live.stress["temperature"].set_point == CELSIUS + 80)
    b.sim.inject("plc", "refused", duration=100)
    b.finish()
    hot = [s for s in b.store.exposure(b.run) if s.unit == b.units[0] and s.stress["temperature"] == CELSIUS + 80]
    assert all(s.in_band and s.measured for s in hot) and len(hot) == 2
    assert min(s.end.cycles - s.start.cycles for s in hot) >= 60


def test_a_unit_that_seizes_in_a_swing_is_not_booked_the_rest_of_the_travel(bench):
    b = bench(lab_text(CHAMBER), halt(SWINGS))
    b.until(lambda: b.live and b.live.stress["temperature"].set_point == CELSIUS + 80)
    b.until(lambda: b.truth.stress["temperature"] > CELSIUS + 15)
    b.sim.inject("rack", "seize", station=1)
    seized_at = b.truth.stress["temperature"]
    b.until_doing("inspecting")
    b.until(lambda: b.store.exposure(b.run) and b.live.inspections > 1)
    last = [s for s in b.store.exposure(b.run) if s.unit == b.units[0]][-1]
    assert not last.in_band and CELSIUS < last.stress["temperature"] <= seized_at


@pytest.mark.long
def test_dry_air_in_a_swing_is_not_booked_as_the_planned_humidity(bench):
    lab = lab_text(f"{CHAMBER.replace('60 K/min', '5 K/min')}\n{HUMIDITY}").replace(
        '"watlow-f4t"', '"watlow-f4t", options = { humidity = true }'
    )
    rest = 'stress = { temperature = "23 °C", pressure = "6.3 bar", humidity = "85 %" }'
    b = bench(
        lab, halt('transitions = { low = "20 °C", high = "80 °C", times = 1 }\nfor = "1 min"', rest=rest)
    ).finish()
    in_band = [stretch for stretch in b.store.exposure(b.run) if stretch.in_band and stretch.measured]
    assert in_band and all(stretch.measured["humidity"] == pytest.approx(0.85, abs=0.031) for stretch in in_band)


def test_a_frozen_pressure_sensor_confirms_no_safe_state(bench):
    b = bench()
    b.until_doing("cycling")
    assert b.command("vent").done
    b.until(lambda: b.live.detail.startswith("vented"))
    b.sim.inject("regulator", "frozen")
    b.wait(10)
    assert b.command("resume").done
    b.until(lambda: "unsafe" in b.alarms(open_only=True) or b.live.activity == "safe")
    assert b.live.activity == "held"


def test_a_crash_on_a_rung_of_the_minimum_pressure_test_is_no_drift(bench):
    b = bench(lab_text(MIN_PRESSURE), plan_text(thresholds=PROBED, stop=200))
    b.until_doing("cycling")
    b.until(lambda: b.truth.stress["pressure"] < BAR)
    b.crash(down=5)
    assert b.finish().alarms() == []

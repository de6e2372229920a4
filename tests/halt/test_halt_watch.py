"""Monitoring under stress, intermittent failures, units that hang, faults of the meter, and the tickle reading."""

from contextlib import ExitStack

import pytest

from labctl.engine import Pace
from labctl.engine.rig_setup import setup_of
from labctl.engine.wiring import check_plan
from labctl.errors import InputError
from labctl.plan import load_lab, parse_plan
from tests.engine.bench import FULL, THRESHOLDS, Bench, lab_text, plan_text
from tests.engine.crashes import DOWN, Killed, killing_at, sweep
from tests.halt.watch_support import (
    CELSIUS,
    DROPOUTS,
    PACE,
    SCRIPT,
    TESTER,
    G,
    halt,
    lab,
    operating_limits,
    shaking,
    steps,
)
from tests.kinds.test_measure_runs import with_tester

long = pytest.mark.long
HANGS = 'simulate.hangs_above = "65 °C"'
ROUTER = 'router = "switch"'
LEAK = f"""{ROUTER}
measure.leakage = {{ instrument = "flow" }}
stress.pressure = {{ instrument = "air", min = "0 bar", max = "10 bar", tolerance = "0.2 bar", settle = "5 s" }}"""
LEAK_PLAN = {"monitor": 'leakage = "2 min"', "thresholds": 'leakage = "<= 12 dm3/h"', "rest": ', pressure = "6.3 bar"'}
LIFE = """name = "life"
monitor = { selftest = "5 s" }
thresholds = { selftest = "pass" }
inspection = { every = "1000 h", at = { vibration = "0 g rms" } }
stop = { at = "3000 h" }
[[group]]
name = "g"
rig = "rack"
units = 1
stress = { temperature = "23 °C", vibration = "15 g rms" }
"""
LIFE_PACE = Pace(poll=40 * 3600.0, busy=60.0, heartbeat=5e5)


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:

        def bench(lines, plan, **options):
            return stack.enter_context(Bench(tmp_path, lab(tmp_path, *lines), plan, **{"pace": PACE} | options))

        yield bench


def failures(b, *keys):
    return [tuple(event.data[key] for key in keys) for event in b.events("failure")]


def is_asking(b):
    return bool(b.live and b.live.answers)


def until_step(b, number):
    b.until(lambda: b.live and f"step {number}," in b.live.step and b.live.activity == "dwelling")


@pytest.mark.parametrize(("seed", "units"), [(1, 1), pytest.param(2, 2, marks=long), pytest.param(3, 1, marks=long)])
def test_a_unit_that_drops_out_has_its_limit_where_that_begins(start, seed, units):
    b = start([SCRIPT, DROPOUTS], halt(shaking(10, 15, 20), units=units), seed=seed).finish()
    assert operating_limits(b) == [(10, 15)] * units
    assert sorted(failures(b, "level", "intermittent")) == [
        (pytest.approx(level * G), True) for level in (15, 20) for _ in range(units)
    ]
    assert failures(b, "stress")[0][0]["vibration"] == pytest.approx(15 * G, abs=G)
    assert len(b.store.readings(b.run)) <= 5 * 2 * units  # those of the inspections alone


def test_the_interval_is_kept_and_the_latest_value_is_in_the_live_view(start):
    b = start([SCRIPT], halt(shaking(10)), pace=Pace(1.0, 1.0, 30.0))
    until_step(b, 1)
    times, end = set(), b.clock.monotonic() + 31
    while b.clock.monotonic() < end:
        b.virtual.step()
        times |= {each.at for each in b.live.monitored}
    times = sorted(times)
    assert times[-1] - times[-6] == pytest.approx(25, abs=1)
    assert [(each.characteristic, each.good) for each in b.live.monitored] == [("selftest", True)]


@long
def test_a_failure_at_an_inspection_is_not_undone_by_a_good_second_reading(start):
    b = start([TESTER, ROUTER, DROPOUTS], halt(shaking(15, 16, 17, 18), monitor=""), seed=3).finish()
    inspections = {each.number: each for each in b.store.inspections(b.run)}
    first = next(each for each in b.store.readings(b.run) if each.value == 0)
    assert [each.value for each in b.store.readings(b.run) if each.inspection == first.inspection] == [0, 1]
    assert operating_limits(b)[0][1] == round(inspections[first.inspection].stress["vibration"] / G)
    assert failures(b, "when", "intermittent")[0] == ("inspection", True)


@long
def test_what_a_unit_does_on_its_way_from_the_last_phase_is_no_limit_of_the_next(start):
    cold = 'simulate.intermittent = { stress = "temperature", from = "0 °C", share = 0.9 }'
    b = start([SCRIPT, cold], halt(steps("temperature", "°C", 10, -20), steps("temperature", "°C", 30, 40))).finish()
    assert operating_limits(b, 1, CELSIUS) == [(10, -20), (40, None)]


@pytest.mark.parametrize("units", [1, pytest.param(2, marks=long)])
def test_a_unit_that_hangs_when_hot_has_failed(start, units):
    b = start([SCRIPT, HANGS], halt(steps("temperature", "°C", 60, 70), units=units)).finish()
    assert operating_limits(b, 1, CELSIUS) == [(60, 70)] * units
    assert failures(b, "value", "level") == [(None, pytest.approx(70 + CELSIUS))] * units


@long
@pytest.mark.parametrize(("answer", "limit"), [({"answer": "unit"}, (5, 10)), ({}, (10, None))])
def test_silence_that_outlasts_stepping_back_is_put_to_the_operator(start, answer, limit):
    b = start([TESTER, ROUTER], halt(shaking(5, 10), monitor='selftest = "2 min"'))
    until_step(b, 2)
    b.sim.inject("tester", "refused")
    b.until(lambda: is_asking(b))
    assert not b.store.limits(b.run)
    assert not b.events("failure")
    b.sim.clear("tester")
    assert b.command("acknowledge", key="unit:selftest", **answer).done
    assert operating_limits(b.finish()) == [limit]


@long
def test_a_meter_that_comes_back_just_after_stepping_back_gives_no_limit(start):
    b = start([TESTER, ROUTER], halt(shaking(5, 10), monitor='selftest = "2 min"'))
    until_step(b, 2)
    b.sim.inject("tester", "refused")
    b.until(lambda: "stepped back" in b.live.step)
    b.sim.clear("tester")
    assert operating_limits(b.finish()) == [(10, None)]
    assert not b.events("failure")


def run_with_fault(b, target, fault, **settings):
    """Give the fault in the second step. The operator answers each question by mending the meter."""
    until_step(b, 2)
    b.sim.inject(target, fault, **settings)
    for _ in range(500):
        if is_asking(b):
            b.sim.clear(target)
            b.command("acknowledge", key=next(iter(b.live.answers)))
        elif not b.virtual.step():
            return
    raise AssertionError(f"the run does not end; it is at {b.live}")


@long
@pytest.mark.parametrize(
    ("target", "fault", "settings"),
    [
        ("flow", "over-range", {"duration": 200}),
        ("flow", "zero-drift", {"duration": 200, "amount": 20 / 3.6e6}),
        ("switch", "refused", {"duration": 200}),
        ("flow", "nan", {"duration": 200}),
        ("rack", "manifold-leak", {"duration": 300}),
    ],
)
def test_a_passing_fault_of_the_meter_gives_no_limit(start, target, fault, settings):
    lines = LEAK.replace('"flow" }', '"flow", no_answer = "fails" }')
    b = start([lines], halt(shaking(5, 10), units=2, **LEAK_PLAN))
    run_with_fault(b, target, fault, **settings)
    assert operating_limits(b) == [(10, None)] * 2
    assert not b.events("failure")


def test_a_step_is_read_again_at_the_tickle_level(start):
    b = start([SCRIPT], halt(shaking(10, 20, more='tickle = "4 g rms"'), monitor=""))
    true = {}
    while active := b.virtual.jump():
        true[b.clock.utc()] = round(b.truth.stress["vibration"] / G)
        b.virtual.poll(active)
    assert [true[each.at] for each in b.store.readings(b.run) if each.is_sound] == [0, 10, 4, 20, 4]


def test_a_failure_under_stress_does_not_end_a_life_and_is_logged_once(start):
    b = start([SCRIPT, DROPOUTS, 'simulate.life = "1e9 h"'], LIFE, pace=LIFE_PACE).finish()
    assert [each.state for each in b.outcomes()] == ["survived"]
    assert failures(b, "when", "intermittent") == [("monitor", True)]
    assert [each.reason for each in b.store.inspections(b.run)].count("monitor") == 1
    assert len(b.store.readings(b.run)) == 5
    assert f"intermittent:{b.units[0]}" in b.alarms()


@long
@pytest.mark.parametrize("point", sweep(120, 30))
def test_the_limit_is_found_across_a_crash(start, point):
    b = start([SCRIPT, DROPOUTS], halt(shaking(10, 15)))
    with killing_at(point), pytest.raises(Killed):
        b.finish()
    b.crash(DOWN[point % 2])
    assert operating_limits(b.finish()) == [(10, 15)]
    assert len(b.events("failure")) == 1


@pytest.mark.parametrize(
    ("name", "cure"),
    [
        ("stroke_time", "must stop and move each unit"),
        ("leakage", "cannot be read meanwhile. Take it out of monitor"),
        ("leakge", "rack does not measure leakge"),
    ],
)
def test_check_refuses_what_cannot_be_read_under_stress(tmp_path, name, cure):
    (tmp_path / "lab.toml").write_text(lab_text(FULL), encoding="utf-8")
    plan = parse_plan(plan_text(top=f'monitor = {{ {name} = "5 s" }}', thresholds=THRESHOLDS))
    with pytest.raises(InputError, match=f"monitor.{name}: .*{cure}"):
        check_plan(load_lab(tmp_path / "lab.toml"), plan)


@pytest.mark.parametrize(("level", "cure"), [("20 g rms", "above the first step"), ("3 bar", "is a pressure")])
def test_check_refuses_a_tickle_level_that_is_none(tmp_path, level, cure):
    (tmp_path / "lab.toml").write_text(lab(tmp_path, SCRIPT), encoding="utf-8")
    with pytest.raises(InputError, match=f"tickle: .*{cure}"):
        check_plan(load_lab(tmp_path / "lab.toml"), parse_plan(halt(shaking(10, more=f'tickle = "{level}"'))))


@long
def test_a_life_that_ends_between_two_inspections_is_found_sooner_and_holds_the_true_one(start):
    b = start([SCRIPT, 'simulate.life = "600 h"'], LIFE.replace("15 g rms", "0 g rms"), pace=LIFE_PACE).finish()
    (outcome,) = b.outcomes()
    assert outcome.state == "failed"
    assert outcome.last_good.seconds <= b.truth.units[1].life <= outcome.first_failed.seconds
    assert b.store.inspections(b.run)[-1].reason == "monitor"


@long
def test_a_dropout_at_the_cold_end_of_a_transition_is_seen(start):
    cold = 'simulate.intermittent = { stress = "temperature", from = "0 °C", share = 0.25 }'
    swings = 'transitions = { low = "-10 °C", high = "40 °C", times = 1 }\nfor = "10 min"'
    b = start([SCRIPT, cold], halt(swings)).finish()
    assert operating_limits(b, 1) == [(None, 1)]
    assert failures(b, "stress")[0][0]["temperature"] <= CELSIUS + 0.1


@long
def test_the_referee_objects_to_a_failure_that_a_unit_never_had(start, monkeypatch):
    monkeypatch.setattr("labctl.engine.failures.verdict_of", lambda turn, reading: turn.state.inspection is not None)
    b = start([SCRIPT], halt(shaking(10)))
    b.referee.expect("failure")
    assert b.finish().events("failure")


@long
def test_monitoring_through_the_cycler_loses_no_cycle(tmp_path):
    plan = plan_text(top='monitor = { selftest = "30 s" }', thresholds='[thresholds]\nselftest = "pass"', stop=400)
    with Bench(tmp_path, with_tester(tmp_path), plan) as b:
        b.until_doing("cycling", 100)
        assert [each.good for each in b.live.monitored] == [True, True]
        b.finish().check_against_truth()
        assert b.inspected_at() == [0, 200, 400]


def test_limits_are_watched_while_a_monitored_unit_gives_no_answer(start):
    slow = SCRIPT.replace("no_answer", 'timeout = "8 min", no_answer')
    b = start([slow, HANGS], halt(steps("temperature", "°C", 70)), pace=Pace(5.0, 5.0, 60.0))
    until_step(b, 1)
    b.sim.inject("rack", "chamber-alarm")
    b.wait(11)
    assert b.live.activity in ("held", "safe")
    assert "alarm:chamber" in b.alarms()


def test_a_run_from_before_no_answer_sees_no_edit_of_lab_toml(tmp_path):
    (tmp_path / "lab.toml").write_text(lab_text(), encoding="utf-8")
    assert not [key for key in setup_of(load_lab(tmp_path / "lab.toml"), "rack") if "no_answer" in key]

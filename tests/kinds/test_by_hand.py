"""Stresses that a person sets, with and without a sensor."""

import json

import pytest

from labctl.analysis import Stored, by_hand
from labctl.criteria import derive_outcome
from labctl.engine import Pace, check_plan
from labctl.errors import InputError
from labctl.plan import load_lab, parse_plan
from labctl.records import Age, Reading
from labctl.report import description
from labctl.report.record import Record
from labctl.service import news
from tests.engine.bench import LEAKAGE, MIN_PRESSURE, THRESHOLDS, Bench, lab_text, plan_text
from tests.engine.crashes import DOWN, Killed, killing_at, sweep
from tests.kinds.ovens import HOUR, KELVIN, PACE, absent, oven_lab, oven_plan

MEASURED = pytest.mark.parametrize("measured", [True, False], ids=["measured", "stated"])
HAND_REGULATOR = lab_text().replace('instrument = "regulator"', "by_hand = true").replace(', frozen_after = "30 s"', "")


def oven(tmp_path, measured=True, rig="", **plan):
    return Bench(tmp_path, oven_lab(rig, measured=measured), oven_plan(**plan), pace=PACE)


def warnings_of(bench):
    return {each.code: each.message for each in by_hand.cautions(Stored(bench.store, bench.campaign.name))}


def hours_by_level(bench):
    found = {}
    for each in bench.store.exposure(bench.run):
        if each.unit == bench.units[0]:
            level = round(each.stress["temperature"] - KELVIN)
            found[level] = found.get(level, 0.0) + (each.end.seconds - each.start.seconds) / HOUR
    return found


@MEASURED
@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.long), pytest.param(3, marks=pytest.mark.long)])
def test_the_lives_are_the_true_ones(tmp_path, measured, seed):
    lab, plan = oven_lab(measured=measured, life="700 h"), oven_plan(every="3 h", stop="12 h", units=4)
    with Bench(tmp_path, lab, plan, seed=seed, pace=PACE) as bench:
        outcomes = bench.finish().outcomes()
        assert bench.truth.safe and "failed" in {each.state for each in outcomes}
        for outcome, unit in zip(outcomes, bench.truth.units.values(), strict=True):
            # The simulated units also age while the oven warms up and settles: 15 minutes, each of four times.
            assert unit.life is None or outcome.last_good.seconds <= unit.life
            assert outcome.state == "survived" or unit.life <= outcome.first_failed.seconds + HOUR
        assert ("stress-not-measured" in warnings_of(bench)) != measured
        levels = [e.command.arguments["level"] for e in bench.store.audit(bench.run) if e.command.kind == "adjusted"]
        assert levels == ["off", *["85 °C", "off"] * (len(bench.inspected_at()) - 1)]


@MEASURED
def test_units_age_in_a_pause_until_the_oven_is_off(tmp_path, measured):
    with oven(tmp_path, measured, every="20 h", stop="20 h") as bench:
        bench.until_doing("dwelling")
        with absent(bench):
            assert "cannot switch off the temperature" in bench.command("pause").message
            paused_at = bench.live.age.seconds
            bench.wait(2 * HOUR)
            assert bench.live.requests == {"temperature": "off"} and bench.alarms(True) == ["by-hand:temperature"]
            assert bench.live.age.seconds - paused_at == pytest.approx(2 * HOUR)
        bench.until(lambda: not bench.live.requests)
        off_at = bench.live.age.seconds
        bench.wait(HOUR)
        assert bench.live.age.seconds == off_at and bench.truth.safe


def test_the_wait_for_the_next_level_is_booked_at_the_old_one(tmp_path):
    steps = 'steps = [{ temperature = "60 °C", for = "2 h" }, { temperature = "90 °C", for = "2 h" }]'
    with oven(tmp_path, group=steps, every="50 h", stop="50 h", inspection="at_steps = false") as bench:
        bench.until_doing("dwelling")
        with absent(bench):
            bench.until(lambda: bench.live.requests == {"temperature": "90 °C"})
            bench.wait(3 * HOUR)
            assert not bench.command("adjusted", stress="temperature", level="80 °C").done
        assert hours_by_level(bench.finish()) == pytest.approx({60: 5.0, 90: 2.0}, abs=0.2)


@pytest.mark.long
def test_time_without_a_part_of_the_stress_is_not_counted_but_warned_of(tmp_path):
    regulator = 'stress.pressure = { instrument = "regulator", min = "0 bar", max = "9 bar", tolerance = "0.2 bar" }'
    group = 'stress = { temperature = "85 °C", pressure = "6.3 bar" }'
    with oven(tmp_path, rig=regulator, group=group) as bench:
        bench.until_doing("dwelling")
        with absent(bench):
            bench.command("pause")
            age = bench.live.age
            bench.wait(2 * HOUR)
            assert bench.live.age == age
        bench.until(lambda: not bench.live.requests)
        bench.command("resume")
        assert "For 2" in warnings_of(bench.finish())["stress-left-on"]


def test_a_trip_asks_and_is_not_called_safe_before_the_answer(tmp_path):
    with oven(tmp_path) as bench:
        bench.until_doing("dwelling")
        with absent(bench):
            bench.sim.inject("oven", "runaway", stress="temperature")
            bench.until(lambda: "limit:temperature" in bench.alarms())
            said_safe = len(bench.events("safe"))
            bench.wait(HOUR)
            assert bench.live.activity == "held" and "NOT SAFE" in bench.live.detail
            assert len(bench.events("safe")) == said_safe and "by-hand:temperature" in bench.alarms(True)
        bench.until_doing("safe")
        assert bench.truth.safe


@pytest.mark.long
def test_an_oven_that_stays_hot_after_off_is_not_called_safe(tmp_path):
    with oven(tmp_path) as bench:
        for objection in ("safe", "standing"):  # labctl takes the operator's word for an hour, and counts none of it
            bench.referee.expect(objection)
        bench.until_doing("dwelling")
        with absent(bench):
            bench.command("pause")
            bench.command("adjusted", stress="temperature", level="off")
            bench.wait(3 * HOUR)
            assert bench.live.requests == {"temperature": "off"} and bench.live.activity != "safe"
            assert "was said to be off, but reads 8" in bench.store.alarms(open_only=True)[-1].message
        bench.until(lambda: not bench.live.requests)
        bench.wait(2 * HOUR)
        assert bench.truth.safe and not bench.alarms(True)
        bench.command("resume")
        assert "For 3" in warnings_of(bench.finish())["stress-left-on"]


def test_values_by_hand_promise_no_air_and_are_not_reported_as_measured_hot(tmp_path):
    with oven(tmp_path) as bench:
        bench.until(lambda: bench.store.inspections(bench.run))
        (entry,) = bench.store.audit(bench.run, kind="values")
        assert entry.answer.message == "Taken. The run goes on, and asks for each stress that you must set."
        record = Record(bench.store, bench.campaign.name)
        assert description.measuring(record, bench.plan.groups[0]) == "measured by hand, with the stress off"


@pytest.mark.long
def test_abort_waits_for_the_oven_and_a_second_one_gives_up(tmp_path):
    with oven(tmp_path, measured=False) as bench:
        bench.until_doing("dwelling")
        with absent(bench):
            assert "cannot switch off" in bench.command("abort").message
            bench.wait(HOUR)
            assert bench.live.activity == "finishing" and "switched off by hand" in bench.live.detail
            assert "NOT confirmed safe" in bench.command("abort").message
            bench.finish()
        assert bench.alarms(True) == ["unsafe"] and not bench.truth.safe


@pytest.mark.long
@MEASURED
def test_leaving_names_the_oven_and_a_long_absence_is_asked_about(tmp_path, measured):
    with oven(tmp_path, measured, every="20 h", stop="20 h") as bench:
        bench.until_doing("dwelling")
        with absent(bench):
            bench.wait(HOUR)
            assert bench.virtual.active["oven"].runner.shut_down("a test") == ["the temperature (set by hand)"]
            before = bench.live.age.seconds
            bench.crash(5 * HOUR)
        with absent(bench):
            bench.until(lambda: bench.live and "gap:by-hand" in bench.live.answers)
            assert bench.live.age.seconds == before
            assert not bench.command("acknowledge", key="gap:by-hand", answer="6 h").done
            assert bench.command("acknowledge", key="gap:by-hand", answer="all").done
            assert bench.live.age.seconds == pytest.approx(before + 5 * HOUR, abs=3 * PACE.busy)
            # The operator was told to switch it off, so only a sensor can show that they did not.
            assert bench.live.requests == ({} if measured else {"temperature": "85 °C"})
        assert hours_by_level(bench.finish()) == pytest.approx({85: 20.0}, abs=0.2)


@pytest.mark.long
def test_a_long_crash_is_not_counted_on_an_old_word(tmp_path):
    with oven(tmp_path, measured=False) as bench:
        bench.until_doing("dwelling")
        bench.crash(HOUR)
        bench.until(lambda: bench.live and "gap" in bench.live.answers)
        assert "the temperature is not measured" in bench.live.detail and bench.live.age.seconds < HOUR


@pytest.mark.long
def test_an_unasked_switch_off_stops_the_clock(tmp_path):
    with oven(tmp_path, measured=False) as bench:
        bench.until_doing("dwelling")
        with absent(bench):
            bench.truth.set_by_hand("temperature", None)
            assert bench.command("adjusted", stress="temperature", level="OFF").done
            age = bench.live.age
            bench.wait(HOUR)
            assert bench.live.age == age and bench.live.requests == {"temperature": "85 °C"}


@pytest.mark.long
def test_a_dead_thermometer_holds_the_run_and_calls_a_person(tmp_path):
    with oven(tmp_path) as bench:
        bench.until_doing("dwelling")
        with absent(bench):
            bench.sim.inject("thermometer", "refused")
            bench.until(lambda: "blind" in bench.alarms())
            assert bench.live.activity == "waiting" and bench.live.requests == {"temperature": "off"}


@pytest.mark.long
def test_a_hand_regulator_gets_no_air_before_it_is_confirmed(tmp_path):
    with Bench(tmp_path, HAND_REGULATOR, plan_text()) as bench:
        with absent(bench):
            bench.until(lambda: bench.live and bench.live.requests == {"pressure": "6.3 bar"})
            bench.truth.set_by_hand("pressure", 6.3e5)
            bench.wait(60)
            assert bench.truth.station_pressure == 0
        bench.finish().check_against_truth()
        levels = [each.data["level"] for each in bench.events("by-hand") if "level" in each.data]
        assert levels == [6.3e5, *[8e5, 6.3e5] * 3, None] and bench.inspected_at() == [0, 200, 400, 600]


@pytest.mark.long
def test_a_controller_that_is_only_read_is_never_written_to(tmp_path):
    lab = HAND_REGULATOR.replace("by_hand = true", 'by_hand = true, instrument = "gauge"')
    lab += 'gauge = { driver = "druck-pace", address = "tcp://127.0.0.1:9" }'
    with Bench(tmp_path, lab, plan_text(stop=200)) as bench:
        device = bench.sim._bench.devices["gauge"]
        bench.until_doing("cycling")
        assert bench.live.stress["pressure"].actual == pytest.approx(8e5, rel=0.01)
        assert not device.stress("pressure").state.active
        with absent(bench):
            bench.command("vent")
            bench.command("adjusted", stress="pressure", level="off")  # which is not true
            bench.wait(60)
            assert "It is vented" not in bench.live.detail and bench.live.requests == {"pressure": "off"}
            assert "was said to be off" in bench.store.alarms(open_only=True)[-1].message


@pytest.mark.long
def test_a_halt_steps_a_stress_by_hand(tmp_path):
    plan = f"""name = "halt"\n{LEAKAGE}
[halt]
rig = "oven"
units = 2
stress = {{ temperature = "30 °C" }}
[[halt.phase]]
name = "hot"
step = "temperature"
levels = ["50 °C", "70 °C"]
for = "30 min"
"""
    with Bench(tmp_path, oven_lab(), plan, pace=Pace(300.0, 120.0, 900.0)) as bench:
        assert hours_by_level(bench.finish()) == pytest.approx({50: 0.5, 70: 0.5}, abs=0.05)


def crashed_at(folder, point):
    with Bench(folder, oven_lab(), oven_plan(every="1 h", stop="1 h"), pace=Pace(1800.0, 600.0, 5400.0)) as bench:
        with killing_at(point) as passed:
            try:
                bench.finish()
            except Killed:
                bench.crash(min(DOWN[point % len(DOWN)], 600.0))
                bench.finish()
        assert bench.truth.safe and not bench.alarms(True)
        assert [each.state for each in bench.outcomes()] == ["survived"] * 2
        assert all(HOUR <= each.last_good.seconds <= HOUR + 1200 for each in bench.outcomes())
        return passed()


@pytest.mark.parametrize("stride", [59, pytest.param(5, marks=pytest.mark.long)])
def test_a_crash_at_any_commit_loses_no_request(tmp_path, stride):
    points = crashed_at(tmp_path / "whole", 0)
    assert points > 20
    for point in sweep(points, stride):
        crashed_at(tmp_path / str(point), point)


RAMP = 'steps = [{ temperature = { from = "40 °C", to = "85 °C" }, for = "9 h" }]'
SWING = f"""name = "halt"\n{LEAKAGE}
[halt]
rig = "oven"
units = 2
stress = {{ temperature = "30 °C" }}
phase = [{{ name = "swing", transitions = {{ low = "10 °C", high = "80 °C", times = 2 }}, for = "10 min" }}]
"""


@pytest.mark.parametrize(
    ("lab", "plan", "cure"),
    [
        (oven_lab(), oven_plan(group=RAMP), "write a few steps"),
        (oven_lab(), SWING, "cannot be swung"),
        (
            HAND_REGULATOR.replace("simulate.life", f"{MIN_PRESSURE}\nsimulate.life"),
            plan_text(thresholds=THRESHOLDS.replace('stroke_time = "<= 1 s"\n', "")),
            'procedure = "manual"',
        ),
        (oven_lab().replace("by_hand = true, ", ""), oven_plan(), "add by_hand = true"),
        (oven_lab(measured=False).replace("by_hand = true, ", ""), oven_plan(), "or by_hand = true"),
        (HAND_REGULATOR.replace("by_hand = true", 'by_hand = true, instrument = "flow"'), plan_text(), "only read"),
    ],
    ids=["ramp", "swing", "min-pressure", "meter as source", "nothing", "busy meter"],
)
def test_check_refuses_what_nobody_can_do_at_a_dial(tmp_path, lab, plan, cure):
    (tmp_path / "lab.toml").write_text(lab, encoding="utf-8")
    with pytest.raises(InputError, match=cure):
        check_plan(load_lab(tmp_path / "lab.toml"), parse_plan(plan))


def test_check_asks_how_long_an_unmeasured_oven_takes(tmp_path):
    for settle, is_asked in ((', settle = "15 min"', False), ("", True)):
        lab = oven_lab(measured=False).replace(', settle = "15 min"', settle)
        (tmp_path / "lab.toml").write_text(lab, encoding="utf-8")
        warnings = check_plan(load_lab(tmp_path / "lab.toml"), parse_plan(oven_plan())).warnings
        assert any("give as settle" in each for each in warnings) == is_asked


@pytest.mark.parametrize("mistake", ["", 'colour = "red"'])
def test_labctl_safe_never_calls_the_rig_safe(tmp_path, labctl, mistake):
    (tmp_path / "lab.toml").write_text(oven_lab(mistake), encoding="utf-8")
    status, out, _ = labctl("safe", "--lab", tmp_path / "lab.toml", "--json")
    (rig,) = json.loads(out)["rigs"]
    assert (status, rig["safe"], list(rig["doubts"])) == (1, False, ["temperature"])


BIAS = 'stress.voltage = { by_hand = true, min = "0 V", max = "30 V", tolerance = "1 V" }'
THERMAL = f"""name = "test"
stop = {{ at = "4 cycles" }}
inspection = {{ every = "2 cycles" }}
cycling.steps = [{{ temperature = "60 °C", for = "10 min" }}, {{ temperature = "20 °C", for = "10 min" }}]
{LEAKAGE}
[[group]]
name = "g"
rig = "oven"
units = 2
"""


@pytest.mark.long
def test_a_thermal_cycle_takes_a_bias_by_hand_but_not_its_temperature(tmp_path):
    lab = oven_lab(BIAS, measured=False).replace("temperature = { by_hand = true", 'temperature = { instrument = "f4t"')
    lab += 'f4t = { driver = "watlow-f4t", address = "tcp://127.0.0.1:1" }'
    lab = lab.replace('"15 min"', '"1 min"')
    with Bench(tmp_path, lab, THERMAL + 'stress = { voltage = "12 V" }', pace=Pace(300.0, 120.0, 900.0)) as bench:
        assert bench.finish().inspected_at() == [0, 2, 4]
        assert [each.data["level"] for each in bench.events("by-hand") if "level" in each.data] == [
            None,
            12,
            None,
            12,
            None,
        ]
    (tmp_path / "lab.toml").write_text(oven_lab(), encoding="utf-8")
    with pytest.raises(InputError, match="cannot be cycled"):
        check_plan(load_lab(tmp_path / "lab.toml"), parse_plan(THERMAL))


@pytest.mark.long
def test_each_measurement_asks_for_its_own_condition(tmp_path):
    low = 'measurements.low = { of = "leakage", at = { pressure = "1.5 bar" } }\nrecord = ["low"]'
    with Bench(tmp_path, HAND_REGULATOR, plan_text(top=low, stop=200)) as bench:
        levels = [each.data["level"] for each in bench.finish().events("by-hand") if "level" in each.data]
        assert [sorted(levels[:2]), levels[2], sorted(levels[3:5]), levels[5:]] == [
            [1.5e5, 6.3e5],
            8e5,
            [1.5e5, 6.3e5],
            [None],
        ]


@pytest.mark.long
@pytest.mark.parametrize("lab", [HAND_REGULATOR, oven_lab()], ids=["regulator", "oven"])
def test_commissioning_proves_what_it_can_and_claims_no_more(tmp_path, labctl, lab):
    (tmp_path / "lab.toml").write_text(lab, encoding="utf-8")
    rig = next(iter(load_lab(tmp_path / "lab.toml").rigs))
    status, out, errors = labctl("commission", rig, "--simulate", "--lab", tmp_path / "lab.toml", "--json")
    checks = {each["key"]: each for each in json.loads(out)["checks"]}
    assert status == 0 and {each["result"] for each in checks.values()} == {"passed"}, errors
    assert "safe only once you have switched off" in checks["end"]["seen"]
    assert ("stress:temperature" in checks) == (rig == "oven") and "safe:pressure" not in checks


@pytest.mark.long
def test_a_rig_in_a_shared_chamber_takes_a_bias_by_hand_and_logs_the_chamber(tmp_path):
    more = f'{BIAS}\nlog.air = {{ instrument = "f4t", channel = "temperature" }}'
    lab = oven_lab(more, measured=False).replace("temperature = { by_hand = true", 'temperature = { instrument = "f4t"')
    lab += 'f4t = { driver = "watlow-f4t", address = "tcp://127.0.0.1:1", shared = true }'
    with Bench(tmp_path, lab, oven_plan('stress = { temperature = "85 °C", voltage = "12 V" }'), pace=PACE) as bench:
        bench.until_doing("dwelling")
        assert bench.live.logged["air"].actual == pytest.approx(KELVIN + 85, abs=1)
        assert hours_by_level(bench.finish()) == pytest.approx({85: 4.0}, abs=0.1) and bench.truth.safe


def test_a_failure_found_late_in_an_inspection_takes_the_later_age():
    rule = parse_plan(oven_plan().replace("leakage =", 'seat = "<= 2 mm", leakage =')).rule
    ages_and_values = [(1, 0, "leakage", 0.0), (1, 0, "seat", 0.0), (2, 100, "leakage", 0.0), (2, 114, "seat", 1.0)]
    readings = [Reading(1, n, 0.0, Age(0, hours * HOUR), name, value) for n, hours, name, value in ages_and_values]
    assert derive_outcome(1, readings, [], rule).first_failed == Age(0, 114 * HOUR)


@pytest.mark.long
def test_the_referee_objects_if_hours_in_the_heat_are_lost(tmp_path, monkeypatch):
    monkeypatch.setattr("labctl.engine.standing.count", lambda *_: None)
    with oven(tmp_path) as bench:
        bench.referee.expect("standing")
        bench.until_doing("dwelling")
        with absent(bench):
            bench.command("pause")
            bench.wait(HOUR)


@pytest.mark.long
def test_the_referee_objects_to_air_before_the_pressure_is_confirmed(tmp_path, monkeypatch):
    monkeypatch.setattr("labctl.engine.outputs._may_admit_air", lambda *_: True)
    with Bench(tmp_path, HAND_REGULATOR, plan_text()) as bench, absent(bench):
        bench.referee.expect("motion")
        bench.until(lambda: bench.live and bench.live.requests)
        bench.wait(60)


def test_each_request_is_a_notice_however_soon_it_follows_another(tmp_path, monkeypatch):
    sent = {}
    monkeypatch.setattr(news, "announce", lambda store, lab, key, title, body, *_: sent.setdefault(key, body))
    plan, quick = oven_plan(inspection="initial = false"), Pace(10.0, 10.0, 60.0)
    with Bench(tmp_path, oven_lab(), plan, pace=quick, virtual=False) as bench, absent(bench):
        bench.until(lambda: bench.live and bench.live.requests)
        news.collect(bench.store, bench.sim.lab, lambda alarm: ())
        bench.command("pause")
        news.collect(bench.store, bench.sim.lab, lambda alarm: ())
    assert [body.partition(".")[0] for body in sent.values()] == [
        "Set the temperature to 85 °C by hand",
        "Switch the temperature off by hand",
    ]

"""Positions, conditions, relative and pass/fail limits, recorded readings and the duty, on simulated rigs."""

import csv
import shutil
from pathlib import Path

import pytest

from labctl.analysis.export import write_tables
from labctl.engine import Pace
from labctl.engine.procedures import positions
from labctl.engine.wiring import check_plan
from labctl.errors import InputError
from labctl.examples import FOLDER, TEMPLATES
from labctl.plan import load_lab, parse_plan
from labctl.store import open_store
from labctl.web import documents
from tests.engine.bench import BAR, MIN_PRESSURE, Bench, lab_text, plan_text
from tests.engine.crashes import run_killed_at, sweep
from tests.engine.refereed import refereeing
from tests.kinds import events_support

DM3_H = 1 / 3.6e6
RELATIVE = '[thresholds]\nleakage = "<= 3 x initial"\n'
AT_TWO_PRESSURES = """measurements.leakage_low = { of = "leakage", at = { pressure = "1.5 bar" } }
[thresholds]
leakage = "<= 12 dm3/h"
leakage_low = "<= 3 dm3/h"
"""
TESTER = """model = "Tester"
identity = { pattern = "TESTER" }
points.result = { query = "TEST?", unit = "pass/fail" }
points.force = { query = "FORCE?", unit = "N" }
meter.selftest = { value = "result" }
meter.force = { value = "force" }
"""


@pytest.fixture(autouse=True)
def _in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def valve_lab(life="2e7 cycles", more=""):
    text = lab_text('simulate.component = "valve"' + more, life=life)
    return text.replace('{ instrument = "flow" }', '{ instrument = "flow", positions = ["extend", "retract"] }')


def with_tester(folder, life="2e7 cycles", more=""):
    (folder / "tester.toml").write_text(TESTER, encoding="utf-8")
    measures = 'measure.selftest = { instrument = "tester" }\nmeasure.force = { instrument = "tester" }\n'
    entry = 'tester = { driver = "scpi", address = "tcp://127.0.0.1:20", description = "tester.toml" }\n'
    return lab_text(measures + more, life=life) + entry


def sound(bench, name):
    return [each for each in bench.store.readings(bench.run) if each.characteristic == name and each.is_sound]


def messages(bench):
    return " ".join(alarm.message for alarm in bench.store.alarms())


def checked(folder, lab, plan):
    (folder / "lab.toml").write_text(lab, encoding="utf-8")
    return check_plan(load_lab(folder / "lab.toml"), parse_plan(plan))


@pytest.mark.parametrize(
    ("top", "thresholds", "cause"),
    [
        ('record = ["forse"]', RELATIVE, 'does not measure forse; did you mean "force"'),
        ('record = ["leakage"]', RELATIVE, "has a threshold"),
        ('record = ["wobble"]', RELATIVE, 'give rigs.rack.measure.wobble a unit, like unit = "N"'),
        ("", '[thresholds]\nleakage = "pass"', 'a point with unit = "pass/fail"'),
        ("", '[thresholds]\nselftest = "<= 3 x initial"', 'only pass or fail; write "pass"'),
        ("", '[thresholds]\ncase_temperature = "within 10 % of initial"', "within 5 K of initial"),
        ("", '[thresholds]\nleakage = "<= 3 x initial or <= 1 bar"', "is a pressure, but rack measures a flow"),
        ('measurements.low = { at = { pressure = "1 bar" } }', RELATIVE, 'of = "leakage"'),
        ('measurements.low = { of = "leakage" }', RELATIVE, "nothing uses it"),
        ('measurements.leakage = { at = { pressure = "99 bar" } }', RELATIVE, "outside what rack can be set to"),
        ('measurements.force = { of = "leakage" }', RELATIVE, "choose another name"),
        ('record = ["wobble"]\nmeasurements.wobble.at.pressure = "1 bar"', RELATIVE, "the rig is off"),
    ],
)
def test_check_refuses_with_the_cure(tmp_path, top, thresholds, cause):
    by_hand = 'measure.wobble = { procedure = "manual" }\nmeasure.case_temperature = { procedure = "manual" }'
    with pytest.raises(InputError) as refusal:
        checked(tmp_path, with_tester(tmp_path, more=by_hand), plan_text(top=top, thresholds=thresholds))
    assert cause in str(refusal.value)


def test_check_names_what_is_left_out_and_a_late_initial_value(tmp_path):
    plan = plan_text(top='record = ["force"]', thresholds=RELATIVE).replace("{ every", "{ initial = false, every")
    warnings = " ".join(checked(tmp_path, with_tester(tmp_path), plan).warnings)
    assert "can also measure selftest, which this plan leaves out" in warnings
    assert 'record = ["force", "selftest"]' in warnings and "inspection.initial is false" in warnings


def test_a_valve_is_read_in_both_positions_at_both_pressures_which_change_once(tmp_path):
    plan = plan_text(thresholds=AT_TWO_PRESSURES, units=3, stop=200)
    with Bench(tmp_path, valve_lab(), plan) as bench:
        bench.finish()
        first = [each for each in bench.store.readings(bench.run) if each.inspection == 1]
        assert ["low" in each.characteristic for each in first] == [False] * 6 + [True] * 6
        value = {(each.unit, each.characteristic): each.value for each in first}
        for unit in bench.units:
            assert value[unit, "leakage_extend"] != pytest.approx(value[unit, "leakage_retract"], rel=0.01)
            low = value[unit, "leakage_extend"] * 1.5 / 6.3
            assert value[unit, "leakage_low_extend"] == pytest.approx(low, abs=0.005 * DM3_H)
        assert bench.crossings() == [("survived", 200, None, ())] * 3 and bench.alarms() == []


def test_a_valve_that_needs_more_pressure_to_shift_is_shifted_there_and_read_at_its_own(tmp_path):
    plan = plan_text(
        thresholds=AT_TWO_PRESSURES.replace("1.5 bar", "0.8 bar"), units=1, stop=200
    )  # it needs 1.2 or more
    with Bench(tmp_path, valve_lab(), plan) as bench:
        bench.finish()
        assert len(sound(bench, "leakage_low_extend") + sound(bench, "leakage_low_retract")) == 4


def test_a_valve_that_is_not_confirmed_in_its_position_gives_no_sound_reading(tmp_path):
    with Bench(tmp_path, valve_lab(), plan_text(stop=200)) as bench:
        bench.until(lambda: bench.live and bench.live.detail == "leakage_extend")
        bench.sim.inject("rack", "seize", station=2)
        bench.until(lambda: bench.live.inspections == 1)
        assert [each.unit for each in sound(bench, "leakage_extend")] == bench.units[:1]
        assert "did not confirm the position of g #2" in messages(bench)


def test_the_referee_objects_to_a_reading_in_the_wrong_position(tmp_path, monkeypatch):
    monkeypatch.setattr(positions, "needs_position", lambda task: False)
    with Bench(tmp_path, valve_lab(), plan_text(stop=200)) as bench:
        bench.referee.expect("position")
        bench.finish()


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.long) for seed in (2, 3, 4))])
def test_relative_limits_alone_find_the_true_lives(tmp_path, seed):
    own = 'simulate.characteristics.leakage = { fresh = "1 dm3/h", threshold = "3 x initial" }'
    plan = plan_text(thresholds=RELATIVE, units=3, every=100, stop=800)
    with Bench(tmp_path, valve_lab("800 cycles", "\n" + own), plan, seed=seed) as bench:
        bench.finish().check_against_truth()
        assert "failed" in {state for state, *_ in bench.crossings()} and bench.alarms() == []
        campaign = bench.store.campaign(bench.campaign.id)
        first, *_ = documents.readings(campaign, bench.store.readings(unit=bench.units[0]))
        assert first["symbol"] == "dm³/h" and first["limits"] == [pytest.approx(3 * first["value"])]


@pytest.mark.parametrize(("target", "fault"), [("rack", "manifold-leak"), ("flow", "zero-drift"), ("rack", "hose-off")])
def test_a_fault_of_the_rig_fails_no_unit_by_its_relative_limit(tmp_path, target, fault):
    with Bench(tmp_path, lab_text(), plan_text(thresholds=RELATIVE, units=3)) as bench:
        bench.until_doing("cycling")
        bench.sim.inject(target, fault, **({} if fault == "hose-off" else {"amount": 0.6 * DM3_H}))
        bench.until(lambda: "meter:leakage" in bench.alarms())
        assert bench.crossings() == [("running", 0, None, ())] * 3


@pytest.mark.parametrize(("drift", "cause"), [(-0.5, "gives no limit"), (0.3, "the meter's own error")])
def test_an_initial_value_that_is_lost_in_the_meter_s_zero_is_asked_about(tmp_path, drift, cause):
    both = '[thresholds]\nleakage = ["<= 12 dm3/h", "<= 3 x initial"]\n'
    with Bench(tmp_path, lab_text(), plan_text(thresholds=both)) as bench:
        bench.sim.inject("flow", "zero-drift", amount=drift * DM3_H)
        bench.until(lambda: "meter:leakage" in bench.alarms())
        assert cause in messages(bench) and "or <= 1 dm3/h" in messages(bench) and bench.inspected_at() == []


def test_a_self_test_fails_its_unit_and_a_force_is_only_recorded(tmp_path):
    lab = with_tester(tmp_path, "500 cycles", 'simulate.fails_by = "selftest"')
    plan = plan_text(top='record = ["force"]', thresholds='[thresholds]\nselftest = "pass"')
    with Bench(tmp_path, lab, plan) as bench:
        bench.finish().check_against_truth()
        assert ("selftest",) in {crossed for *_, crossed in bench.crossings()} and bench.alarms() == []
        write_tables(bench.store, bench.campaign.name, tmp_path, only="inspections.csv")
    rows = list(csv.DictReader((tmp_path / "inspections.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert {row["selftest [pass/fail]"] for row in rows} == {"pass", "fail"}
    assert 440 <= float(rows[0]["force [N]"]) <= 480


@pytest.mark.long
def test_a_recorded_meter_that_is_dead_costs_no_unit_anything(tmp_path):
    with Bench(tmp_path, with_tester(tmp_path), plan_text(top='record = ["force"]', stop=200)) as bench:
        bench.sim.inject("tester", "nan")
        bench.finish()
        assert sound(bench, "force") == [] and bench.crossings() == [("survived", 200, None, ())] * 2
        assert "no unit's life is affected" in messages(bench) and bench.events("hold") == []


def with_duty(text, duty="30 %"):
    return text.replace('"1 Hz" }', f'"1 Hz", duty = "{duty}" }}')


@pytest.mark.parametrize("driver", ["plc-cycler", "labjack-t7"])
def test_the_duty_holds_across_a_restart_of_the_cycler(tmp_path, driver):
    lab = lab_text()
    if driver == "labjack-t7":
        lab = lab.replace("plc-cycler", driver).replace('cycler = "plc"', 'cycler = "plc"\nrouter = "switch"')
        lab += 'switch = { driver = "keysight-34970a", address = "tcp://127.0.0.1:9" }\n'
    plan = with_duty(plan_text('stress = { pressure = "8 bar" }\ncycling = { rate = "2 Hz" }', stop=60))
    with Bench(tmp_path, lab, plan, pace=Pace(5.0, 5.0, 30.0)) as bench:
        bench.until_doing("cycling", 10)
        assert bench.truth.duty == pytest.approx(0.3, abs=1e-4)
        bench.crash(3600)  # the referee watches the duty of every cycle
        assert bench.finish().inspected_at() == [0, 60]


@pytest.mark.long
def test_a_plc_with_an_older_program_runs_even_plans_and_trips_on_another_duty(tmp_path):
    for name, plan in (("even", with_duty(plan_text(stop=200), "50 %")), ("uneven", with_duty(plan_text()))):
        with Bench(tmp_path / name, plan=plan) as bench:
            del bench.sim._bench.devices["plc"]._writes[107]
            if name == "even":
                assert bench.finish().alarms() == []
                continue
            bench.wait(600)
            assert bench.alarms() == ["duty"] and "present PLC program" in messages(bench)
            assert bench.truth.safe and not any(bench.truth.cycles_made.values())


def test_check_refuses_a_duty_that_cannot_be_had(tmp_path):
    shutil.copy(FOLDER / "instruments" / "plc-cycler.toml", tmp_path)
    described = lab_text().replace('"plc-cycler"', '"modbus", description = "plc-cycler.toml"')
    with pytest.raises(InputError, match=r"cycling.duty: .* Leave duty out"):
        checked(tmp_path, described, with_duty(plan_text()))
    with pytest.raises(InputError, match="from 5 % to 95 %"):
        parse_plan(with_duty(plan_text(), "100 %"))


@pytest.mark.parametrize("stride", [97, pytest.param(5, marks=pytest.mark.long)])
def test_a_crash_changes_no_life(tmp_path, stride):
    own = '\nsimulate.characteristics.leakage = { fresh = "1 dm3/h", threshold = "3 x initial" }'
    lab = valve_lab("20 cycles", own).replace(', "retract"]', "]")
    thresholds = 'measurements.leakage.at.pressure = "1 bar"\n' + RELATIVE
    plan = with_duty(plan_text(thresholds=thresholds, units=1, every=40, stop=40))
    *expected, points = run_killed_at(tmp_path / "whole", lab, plan, 0)
    assert expected == [[("failed", 0, 40, ("leakage_extend",))], [0, 40]]
    for point in sweep(points, stride):
        assert list(run_killed_at(tmp_path / str(point), lab, plan, point)[:2]) == expected, point


@pytest.mark.long
@pytest.mark.parametrize("kind", ["cylinder", "valve", "regulator"])
def test_each_template_runs_as_it_is_and_finds_the_true_lives(labctl, kind):
    shutil.copytree(TEMPLATES / f"{kind}-endurance", ".", dirs_exist_ok=True)
    with refereeing(Path("lab.toml")) as referees:
        status, _, errors = labctl("run", "plan.toml", "--simulate")
    assert status == 0, errors
    (referee,) = referees
    assert list(map(str, referee.objections)) == [] and referee.readings_judged > 0
    (truth,) = referee._sim.rigs.values()
    with open_store(load_lab(Path("lab.toml"))) as store:
        (run,) = store.runs()
        outcomes, units = store.outcomes(run.id), store.units(run.id)
        assert store.alarms() == [] and sum(each.state == "failed" for each in outcomes.values()) >= 5
    for unit in units:
        outcome, life = outcomes[unit.id], truth.units[unit.station].life
        # Within the readings' noise, a unit may be found failed just before its true life ends, or good just after.
        assert life is None or outcome.last_good.cycles <= 1.01 * life
        assert outcome.state != "failed" or (life or 1e99) <= 1.01 * outcome.first_failed.cycles


@pytest.mark.long
def test_a_history_brings_its_initial_values_and_its_recorded_readings(labctl):
    Path("lab.toml").write_text(with_tester(Path()), encoding="utf-8")
    plan = plan_text(top='record = ["force"]', thresholds=RELATIVE + 'selftest = "pass"', units='["A", "B"]', stop=400)
    Path("plan.toml").write_text(plan, encoding="utf-8")
    # The simulated units leak 0.02 to 0.4 dm³/h, so only A's is past three times its initial value.
    rows = [f"{unit},{age},{leak},OK,0.46" for unit, leak in (("A", 0.004), ("B", 0.3)) for age in (0, 200)]
    Path("old.csv").write_text("\n".join(["unit,cycles,leakage [dm3/h],selftest,force [V]", *rows]))
    status, _, errors = labctl("run", "plan.toml", "--simulate", "--history", "old.csv")
    assert status == 2 and "the rig measures it in N" in errors
    Path("old.csv").write_text(Path("old.csv").read_text().replace("[V]", "[kN]"))
    status, _, errors = labctl("run", "plan.toml", "--simulate", "--history", "old.csv")
    assert status == 0, errors
    assert "460 N" in labctl("readings", "B")[1] and "survived" in labctl("readings", "B")[1]
    assert "failed at 200 cycles (leakage)" in labctl("readings", "A")[1]


@pytest.mark.long
def test_a_designed_plan_keeps_the_measurements_of_the_one_that_it_is_like(labctl):
    shutil.copytree(TEMPLATES / "valve-endurance", ".", dirs_exist_ok=True)
    status, _, errors = labctl(
        "design",
        "--demonstrate",
        "B10=5e6 cycles",
        "--beta",
        2,
        "--units",
        7,
        "--like",
        "plan.toml",
        "--out",
        "new.toml",
    )
    assert status == 0, errors
    old, new = (parse_plan(Path(name).read_text(encoding="utf-8")) for name in ("plan.toml", "new.toml"))
    assert (new.measurements, new.groups[0].duty) == (old.measurements, old.groups[0].duty)


@pytest.mark.long
def test_the_search_for_a_minimum_pressure_ends_at_its_top_whatever_a_unit_s_own_limit(tmp_path):
    plan = plan_text(thresholds='[thresholds]\nmin_pressure = "<= 30 x initial"', units=1, stop=200)
    with Bench(
        tmp_path, lab_text(MIN_PRESSURE + '\nsimulate.fails_by = "min_pressure"', life="20 cycles"), plan
    ) as bench:
        bench.finish()  # the referee objects to a set point of 30 times a rung
        assert max(each.value for each in bench.store.readings(bench.run)) <= 2 * BAR


@pytest.mark.long
def test_a_reference_leak_proves_both_positions_and_is_left_out_at_another_pressure(tmp_path):
    leak = 'reference = { station = 4, value = "5 dm3/h", tolerance = "0.5 dm3/h" }, positions'
    with Bench(
        tmp_path, valve_lab().replace("positions", leak), plan_text(thresholds=AT_TWO_PRESSURES, stop=200)
    ) as bench:
        assert bench.finish().crossings() == [("survived", 200, None, ())] * 2 and bench.alarms() == []
        checks = [event.data for event in bench.events("meter-check") if event.data["check"] == "reference"]
        assert [(each["measure"], each["passed"]) for each in checks] == [("leakage", True)] * 4


def test_a_position_with_no_threshold_is_shown_in_the_unit_of_the_other(tmp_path):
    plan = plan_text(thresholds='[thresholds]\nleakage_extend = "<= 12 dm3/h"', units=1)
    with Bench(tmp_path, valve_lab(), plan) as bench:
        bench.until(lambda: bench.events("started"))
        assert bench.store.campaign(bench.campaign.id).plan.display_unit("leakage_retract").symbol == "dm³/h"


def test_check_refuses_a_duty_whose_shorter_stroke_the_cycler_cannot_make(tmp_path):
    # At 10 Hz a stroke has 50 ms, which is 5 % of a cycle at 1 Hz.
    lab, plan = lab_text('max_rate = "10 Hz"'), with_duty(plan_text(), "95 %")
    checked(tmp_path, lab, plan)
    with pytest.raises(InputError, match=r"2 Hz is outside .* to 1 Hz .* duty of 95 %"):
        checked(tmp_path, lab, plan.replace("1 Hz", "2 Hz"))


def test_one_name_is_one_kind_of_quantity_on_all_rigs_and_after_a_move(tmp_path):
    lab = "".join(
        f'[rigs.{rig}]\nstations = 2\nmeasure.grip = {{ procedure = "manual", unit = "{unit}" }}\n'
        for rig, unit in (("a", "N"), ("b", "bar"))
    )
    top = 'name = "t"\ninspection.every = "1 h"\nstop.at = "2 h"\nthresholds.grip = "within 10 % of initial"\n'
    on_a, on_b = (f'[[group]]\nname = "{rig}"\nrig = "{rig}"\nunits = 2\n' for rig in "ab")
    with pytest.raises(InputError, match="grip: a measures it in N and b in bar"):
        checked(tmp_path, lab, top + on_a + on_b)
    with pytest.raises(InputError, match="the readings so far are in N, but b measures it in bar"):
        check_plan(load_lab(tmp_path / "lab.toml"), parse_plan(top + on_b).with_units({"grip": "N"}))


def test_a_run_holds_while_a_position_is_dropped_and_asks_if_both_are(tmp_path):
    lab = valve_lab()
    with Bench(tmp_path, lab, plan_text(units=1, every=40, stop=40)) as bench:
        bench.until_doing("cycling")
        bench.terminate()
        bench.edit(', "retract"]', "]")
        bench.wait(60)
        assert bench.alarms(True) == ["positions"] and "judged by leakage_retract" in messages(bench)
        assert bench.truth.safe and not bench.command("acknowledge", key="positions").done
        bench.terminate()
        bench.rewrite(lab)
        assert bench.command("acknowledge", key="positions").done
        bench.until_doing("cycling")
        bench.terminate()
        bench.edit(', positions = ["extend", "retract"]', "")
        bench.wait(60)
        assert bench.alarms(True) == ["setup"]
        assert bench.command("acknowledge", key="setup", answer="accept").done
        assert bench.finish().crossings() == [("survived", 40, None, ())]


def test_both_positions_can_be_measured_by_hand(tmp_path):
    lab = valve_lab("20 cycles").replace('instrument = "flow", positions', 'procedure = "manual", positions')
    with Bench(tmp_path, lab, plan_text(units=1, every=40, stop=40)) as bench:
        bench.finish().check_against_truth()
        assert [state for state, *_ in bench.crossings()] == ["failed"]
        extend, retract = ([each.value for each in sound(bench, f"leakage_{way}")] for way in ("extend", "retract"))
        assert len(extend) == len(retract) == 2 and extend != retract


def two_racks(spare, **keys):
    lab = events_support.lab_text(leak=f", positions = {spare}", **keys)
    return lab.replace('"flow-rack" }', '"flow-rack", positions = ["extend", "retract"] }')


def test_a_move_and_a_history_are_refused_where_a_position_would_be_lost(tmp_path):
    lab, plan = two_racks('["extend"]'), events_support.plan(1)
    sheet = "unit,cycles,leakage_extend [dm3/h],leakage_retract [dm3/h]\nU1,0,1,1\n"
    with pytest.raises(InputError, match="does not measure the column leakage_retract"):
        events_support.history_of(tmp_path, lab, plan.replace('rig = "rack"', 'rig = "spare"'), sheet)
    with events_support.Racks(tmp_path, lab, plan) as racks:
        racks.until_doing("cycling")
        with pytest.raises(InputError, match="judged by leakage_retract, which spare does not measure"):
            racks.give("move", rig="spare")


@pytest.mark.long
def test_initial_values_stay_across_a_move_and_an_extension_and_an_added_unit_gets_its_own(tmp_path):
    own = 'simulate.characteristics.leakage = { fresh = "1 dm3/h", threshold = "3 x initial" }'
    lab = two_racks('["extend", "retract"]', life="700 cycles", more=own)
    plan = events_support.plan(2, thresholds=RELATIVE, every=100, stop=300)
    with events_support.Racks(tmp_path, lab, plan) as racks:
        racks.until_doing("cycling", 110)
        assert racks.give("add", name="U3", station=3).done
        racks.until_doing("cycling", 210)
        assert racks.give("move", rig="spare").done
        racks.finish()
        assert racks.give("extend", stop_at="1500 cycles").done
        racks.finish()
        assert racks.alarms() == [] and [each.state for each in racks.outcomes()] == ["failed"] * 3
        for outcome, true in zip(racks.outcomes(), racks.true_units(), strict=True):
            assert outcome.last_good.cycles <= true.life <= outcome.first_failed.cycles

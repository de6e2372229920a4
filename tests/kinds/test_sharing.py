"""Several racks in one chamber and on one PLC, on the virtual clock and under the referee."""

import json
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest

from labctl.analysis.sharing import cautions
from labctl.engine import Pace
from labctl.engine.chamber import SharedChamber
from tests.engine.crashes import DOWN, Killed, killing_at, sweep
from tests.engine.refereed import refereeing
from tests.kinds.sharing_support import CELSIUS, CYCLE, RIGS, TRAY, SharedBench, lab_text, plan_text, timed_plan_text

BRISK = Pace(poll=30.0, busy=15.0, heartbeat=120.0)
SLOW = Pace(poll=120.0, busy=30.0, heartbeat=400.0)


@pytest.fixture
def bench(tmp_path):
    with ExitStack() as stack:

        def make(lab=None, plan=None, **options):
            folder = tmp_path / str(len(list(tmp_path.iterdir())))
            return stack.enter_context(SharedBench(folder, lab or lab_text(), plan or plan_text(), **options))

        yield make


def assert_exposure_is_true(b, celsius=60):
    """Every cycle is counted, and all that is booked in band was run at the group's stresses."""
    b.check_against_truth()
    for n, run in enumerate(b.runs):
        for stretch in b.store.exposure(run.id):
            if stretch.in_band:
                assert stretch.stress == pytest.approx(
                    {"temperature": CELSIUS + celsius, "pressure": (8 + 2 * n) * 1e5}
                )


def test_three_manifolds_take_the_time_of_the_longest_alone(bench):
    alone = bench(plan=plan_text([900]), pace=SLOW).finish()
    b = bench(pace=SLOW).finish()
    assert b.clock.monotonic() == pytest.approx(alone.clock.monotonic(), abs=SLOW.busy)
    assert [b.counted(run.id) for run in b.runs] == [[900, 900], [600, 600], [300, 300]]
    assert_exposure_is_true(b)
    assert not b.store.alarms()
    early, last = (b.on(rig).events("completed")[0].message for rig in "ca")
    assert "Do not touch" in early and "stays on for a, b" in early
    assert "Do not touch" not in last and b.celsius < 40


@pytest.mark.parametrize(
    "how", ["abort", *(pytest.param(how, marks=pytest.mark.long) for how in ("emergency-stop", "silent"))]
)
def test_one_run_that_ends_or_stops_early_leaves_the_others_as_they_were(bench, how):
    b = bench(plan=plan_text([600, 600], every=600), pace=BRISK)
    b.on("b").until_doing("cycling", 100)
    if how == "silent":
        b.sim.inject("air-a", "refused", duration=400)
    elif how != "abort":
        b.sim.inject("a", how, duration=60)
        b.wait(100)
    if how != "silent":
        b.on("a").command("abort")
    b.finish()
    assert b.on("b").counted() == [600, 600] and not b.alarms() and not b.events("hold")
    assert all(stretch.in_band for stretch in b.store.exposure(b.run))
    assert b.truth.safe


@pytest.mark.parametrize(
    ("target", "fault", "options"),
    [
        pytest.param("chamber", "chamber-alarm", {}, marks=pytest.mark.long),
        ("b", "door", {}),
        pytest.param("chamber", "runaway", {"amount": 30}, marks=pytest.mark.long),
    ],
)
def test_a_trip_of_the_chamber_or_its_door_stops_all_until_each_is_acknowledged(bench, target, fault, options):
    b = bench(lab_text().replace("150 °C", "70 °C"), plan_text([400] * 3, every=400), pace=BRISK)
    b.until_all("cycling")
    b.sim.inject(target, fault, **options)
    b.until_all("safe")
    assert all(b.sim.rigs[rig].safe for rig in RIGS)
    key = next(key for key in b.on("c").alarms(open_only=True) if not key.startswith("drift"))
    if fault != "runaway":
        assert not b.command("acknowledge", key=key).done, "its cause is still there"
    b.sim.clear()
    b.wait(200)
    assert b.on("c").acknowledge().done
    b.until_doing("cycling")
    assert b.doing() == {"a": "safe", "b": "safe", "c": "cycling"}
    assert "Do not touch" in b.on("a").live.detail
    b.wait(90)
    assert b.on("a").acknowledge().done and b.on("b").acknowledge().done
    b.finish()
    assert [b.counted(run.id) for run in b.runs] == [[400, 400]] * 3
    assert_exposure_is_true(b)
    (idle,) = [event.data["idle_seconds"] for event in b.on("a").events("hold") if event.data]
    assert 90 < idle < 200


@pytest.mark.long
@pytest.mark.parametrize(("fault", "options"), [("refused", {"duration": 400}), ("restart", {})])
def test_all_go_on_by_themselves_after_the_chamber_was_unreachable_or_restarted(bench, fault, options):
    b = bench(plan=plan_text([400] * 2, every=400), pace=BRISK)
    b.until_all("cycling")
    b.sim.inject("chamber", fault, **options)
    b.finish()
    assert [b.counted(run.id) for run in b.runs] == [[400, 400]] * 2
    assert all(b.on(rig).alarms() and not b.alarms(open_only=True) for rig in "ab")
    assert_exposure_is_true(b)


def test_a_door_that_one_rig_saw_just_before_a_crash_still_stops_the_other(bench):
    b = bench(plan=plan_text([400] * 2, every=400))
    b.until_all("cycling")
    b.sim.inject("b", "door")
    b.on("b").until(lambda: b.alarms())
    assert not b.on("a").alarms()
    b.sim.clear()
    b.crash(5)
    b.until(lambda: len(b.doing()) == 2 and set(b.doing().values()) == {"safe"})
    assert b.on("a").alarms(open_only=True) == ["chamber"] and b.truth.safe


@pytest.mark.long
def test_the_limit_of_an_idle_rig_trips_the_chamber(bench):
    head, _, tail = lab_text().rpartition('max = "150 °C"')
    b = bench(f'{head}max = "70 °C"{tail}', plan_text([3000], every=3000))
    b.until_doing("cycling")
    b.sim.inject("chamber", "drift", amount=30)
    b.until_doing("safe")
    assert "limit of 70 °C" in b.live.detail and b.truth.extremes["temperature"][1] < CELSIUS + 85


def test_the_groups_of_a_plan_start_together_once_all_are_mounted(bench):
    b = bench(plan=plan_text([100] * 2), mounting=True)
    b.virtual._act_as_operator = lambda _: None
    b.until(
        lambda: (
            len(b.doing()) == 2
            and all(each.runner.live and each.runner.live.needs for each in b.virtual.active.values())
        )
    )
    assert "as soon as no units are awaited on b" in b.on("a").command("mounted").message
    b.crash()
    b.virtual._act_as_operator = lambda _: None
    b.wait(100)
    assert b.truth.safe and "units of b" in b.live.detail
    assert b.on("b").command("mounted").done
    b.until_all("cycling")


@pytest.mark.long
def test_the_chamber_cools_for_a_person_only_when_all_its_rigs_are_vented(bench):
    b = bench(plan=plan_text([2000] * 2, every=2000), pace=SLOW)
    b.until_all("cycling")
    b.on("a").command("vent")
    b.until(lambda: b.live.detail.startswith("vented"))
    assert "Do not touch" in b.live.detail and "stays on for b" in b.live.detail
    assert b.doing()["b"] == "cycling" and b.truth.safe_but_for_chamber and b.celsius == pytest.approx(60)
    b.on("b").command("vent")
    b.until(lambda: b.live.detail.startswith("vented"))
    b.wait(60)
    assert b.live.detail == b.on("a").live.detail == "vented by an operator" and b.truth.safe and b.celsius < 40


@pytest.mark.parametrize("down", [pytest.param(0, marks=pytest.mark.long), 1800])
def test_the_units_of_a_paused_timed_test_age_while_another_keeps_the_heat_on(bench, down):
    b = bench(lab_text("ab", TRAY), timed_plan_text(("3 h", "3 h")).replace('"1 h"', '"3 h"'), pace=SLOW)
    b.until_all("dwelling")
    b.on("a").command("pause")
    began, age = b.clock.monotonic(), b.live.age.seconds
    b.wait(1200)
    b.crash(down)  # a, which wants nothing of the chamber, resumes first
    b.wait(600)
    b.command("resume")
    assert b.live.age.seconds - age == pytest.approx(b.clock.monotonic() - began, abs=1)
    b.on("b").command("pause")
    b.on("a").command("pause")
    age = b.live.age.seconds
    b.wait(1200)
    assert b.live.age.seconds == age and b.truth.safe and not b.store.alarms()


@pytest.mark.long
def test_timed_units_age_while_their_rig_waits_for_an_added_one(bench):
    lab = lab_text("ab", TRAY).replace("stations = 1", 'stations = 2\nrouter = "switch"', 1)
    lab += '[instruments.switch]\ndriver = "keysight-34970a"\naddress = "tcp://127.0.0.1:3"\n'
    b = bench(lab, timed_plan_text(("2 h", "2 h")), pace=SLOW)
    b.until_all("dwelling")
    b.virtual._act_as_operator = lambda _: None
    assert b.on("a").command("add", name="late", station=2).done
    began, age = b.clock.monotonic(), b.live.age.seconds
    b.wait(1200)
    assert b.command("mounted").done and "Do not touch" in b.events("waiting")[-1].message
    assert b.live.unit_ages[b.units[0]].seconds - age == pytest.approx(b.clock.monotonic() - began, abs=SLOW.busy + 1)


@pytest.mark.long
def test_the_analysis_warns_of_units_that_stood_idle_in_the_heat(bench):
    b = bench(plan=plan_text([600, 6000], every=6000), pace=Pace(600.0, 300.0, 2000.0))
    b.on("a").until_doing("cycling")
    b.command("pause")
    b.wait(4000)
    b.command("resume")
    b.finish()
    (caution,) = cautions(SimpleNamespace(runs=b.runs, store=b.store))
    assert caution.code == "idle-in-chamber" and "group a stood idle" in caution.message


@pytest.mark.long
def test_a_rig_that_comes_back_does_not_dry_the_air_of_the_others(bench):
    climate = 'temperature = "60 °C", humidity = "95 %"'
    b = bench(lab_text("ab", TRAY), timed_plan_text(("1 h", "2 h"), climate), pace=SLOW)
    b.until_all("dwelling")
    b.on("a").command("pause")
    b.wait(300)
    b.command("resume")
    b.finish()
    assert not b.store.alarms() and b.truth.condensation == 0
    assert [b.on(rig).outcomes()[0].last_good.seconds for rig in "ab"] == pytest.approx([3600, 7200], abs=1)


@pytest.mark.long
def test_racks_that_are_exchanged_in_their_plc_are_noticed(bench):
    b = bench(plan=plan_text([400] * 2))
    b.until_all("cycling")
    b.terminate()
    b.rewrite(b.lab_text.replace("= 0 }", "= 1 }").replace("= 128 }", "= 0 }").replace("= 1 }", "= 128 }"))
    b.wait(60)
    assert all(f"swapped:plc-{rig}" in b.on(rig).alarms(open_only=True) and not b.truth.cycling for rig in "ab")


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "broken", "plan"),
    [
        ("make_safe", lambda self, _: self.driver.make_safe(), plan_text([600, 100])),
        ("_leader", lambda _: "a", plan_text([100])),
    ],
)
def test_the_referee_objects_to_a_chamber_that_goes_off_early_or_stays_on(bench, monkeypatch, method, broken, plan):
    monkeypatch.setattr(SharedChamber, method, broken)
    b = bench(plan=plan)
    b.finish()
    if method == "_leader":  # the last to leave has left it on
        b.clock.sleep(60)
    objections = b.referee.review()
    assert "chamber" in {each.check for each in objections}
    b.referee.expect(*(each.check for each in objections))


@pytest.mark.long
def test_a_run_moves_within_the_chamber_and_logs_it_while_another_goes_on(bench):
    lab = lab_text().replace(
        "stations = 2", 'stations = 2\nlog.damp = { instrument = "chamber", channel = "humidity" }'
    )
    b = bench(lab, plan_text([300, 900], every=900), pace=BRISK)
    b.until_all("cycling")
    arguments = {"from": "a", "rig": "c", "placements": {str(unit): n for n, unit in enumerate(b.units, 1)}}
    assert b.on("a").command("move", **arguments).done
    b.finish()
    assert b.store.run(b.run).rig == "c" and b.counted() == [300, 300]
    assert b.on("b").counted() == [900, 900] and not b.store.alarms()


@pytest.mark.long
def test_a_thermal_cycle_runs_with_the_chamber_to_itself(bench):
    b = bench(plan=CYCLE, pace=SLOW).finish()
    assert b.counted() == [10, 10] and not b.store.alarms() and b.truth.safe


def killed_at(folder, plan, point, celsius):
    with SharedBench(folder, lab_text("ab", life="3000 cycles"), plan, pace=SLOW) as b:
        with killing_at(point) as passed:
            try:
                b.finish()
            except Killed:
                b.crash(DOWN[point % len(DOWN)])
                b.finish()
        assert_exposure_is_true(b, celsius)
        return [(b.on(rig).crossings(), b.inspected_at()) for rig in "ab"], passed()


def test_a_crash_at_some_points_changes_no_result(tmp_path):
    plan = plan_text([400, 200], every=200)
    expected, points = killed_at(tmp_path / "whole", plan, 0, 60)
    assert any(state == "failed" for crossings, _ in expected for state, *_ in crossings)
    for point in (points // 2, points * 3 // 4):
        assert killed_at(tmp_path / str(point), plan, point, 60)[0] == expected, point


@pytest.mark.long
def test_a_crash_at_any_point_of_a_small_plan_changes_no_result(tmp_path):
    plan = plan_text([150, 50], climate='temperature = "30 °C"').replace("units = 2", "units = 1")
    plan = plan.replace('at = { pressure = "6.3 bar" }', "initial = false")
    expected, points = killed_at(tmp_path / "whole", plan, 0, 30)
    for point in sweep(points, 5):
        assert killed_at(tmp_path / str(point), plan, point, 30)[0] == expected, point


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_template_agrees_with_the_truth(labctl, tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    labctl("init", ".", "--template", "shared-chamber")
    with refereeing(Path("lab.toml")) as referees:
        status, _, errors = labctl("run", "plan.toml", "--simulate", "--seed", str(seed))
    (referee,) = referees
    assert status == 0 and "ALARM" not in errors, errors
    referee.insist()
    assert referee.readings_judged > 50
    result = json.loads(Path("results/shared-chamber/analysis.json").read_text(encoding="utf-8"))
    true = referee._sim.rigs["rack-1"].b10({"temperature": CELSIUS + 60})
    # The referee has held each life against its interval. Fisher's lower bound is too high with so few failures.
    assert result["quote"]["lower_bound"] < true < result["use"]["b10"]["upper"]

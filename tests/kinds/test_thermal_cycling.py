"""Cycles that the profile makes, and ramps by rate, run under the referee."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from labctl.analysis import write_tables
from labctl.engine import Pace, ramps
from labctl.plan import load_lab
from labctl.store import open_store
from tests.engine.bench import Bench, lab_text, plan_text
from tests.engine.crashes import DOWN, Killed, killing_at, sweep
from tests.engine.refereed import refereeing

TEMPLATE = Path(__file__).parents[2] / "config/templates/thermal-cycling"
CELSIUS = 273.15
PACE = Pace(poll=60.0, busy=60.0, heartbeat=300.0)
COARSE = Pace(poll=3600.0, busy=60.0, heartbeat=11_000.0)


def lab(rate="15 K/min", life="1000 cycles", rigs=1, more="", chamber=""):
    text = ""
    for n in range(rigs):
        text += f"""
[rigs.rig-{n}]
stations = 8
router = "switch-{n}"
stress.temperature = {{ instrument = "chamber-{n}", min = "-60 °C", max = "150 °C", tolerance = "3 K" }}
measure.leakage = {{ instrument = "flow-{n}" }}
simulate = {{ component = "housing", life = "{life}", exponent = 2.5, stress.temperature.rate = "{rate}" }}
{more}
[instruments.chamber-{n}]
driver = "watlow-f4t"
address = "tcp://127.0.0.1:{3 * n + 1}"
{chamber}
[instruments.switch-{n}]
driver = "keysight-34970a"
address = "tcp://127.0.0.1:{3 * n + 2}"
[instruments.flow-{n}]
driver = "alicat-meter"
address = "tcp://127.0.0.1:{3 * n + 3}"
"""
    return text


def cycle(low=-40, high=125, ramp='ramp = "10 K/min", '):
    return (
        f'[{{ temperature = "{high} °C", {ramp}for = "15 min" }}, {{ temperature = "{low} °C", {ramp}for = "15 min" }}]'
    )


def plan(stop=2, every="2 cycles", steps=None, units=2, group=""):
    return f"""name = "test"
cycling.steps = {steps or cycle()}
inspection = {{ every = "{every}", at = {{ temperature = "23 °C" }} }}
stop = {{ at = "{stop} cycles" }}
thresholds = {{ leakage = "<= 12 dm3/h" }}
[[group]]
name = "g"
rig = "rig-0"
units = {units}
{group}
"""


def table(bench, file):
    (path,) = write_tables(bench.store, bench.campaign.name, bench.folder / "out", only=file)
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def until_at(bench, step, detail):
    bench.until(lambda: bench.live and bench.live.step.startswith(step) and bench.live.detail.startswith(detail))


def check_lives(bench, run, swing, exponent=2.5, extra=1.0):
    """Coffin-Manson gives each unit's life from its hidden strength. Inspections add up to `extra` cycles' damage."""
    truth = bench.sim.rigs[run.rig].units
    for unit, outcome in zip(bench.store.units(run.id), bench.outcomes(run.id), strict=True):
        life = truth[unit.station].life_at_use * (100 / swing) ** exponent
        assert outcome.last_good.cycles <= life + 0.5, (outcome, life)
        assert outcome.first_failed is None or life <= outcome.first_failed.cycles + extra, (outcome, life)


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.long), pytest.param(3, marks=pytest.mark.long)])
def test_cycles_are_counted_and_the_lives_are_the_true_ones(tmp_path, seed):
    with Bench(tmp_path, lab(life="20 cycles"), plan(stop=6, units=6), seed=seed, pace=COARSE) as bench:
        bench.finish()
        assert bench.inspected_at() == [0, 2, 4, 6]
        assert bench.alarms() == []
        assert not bench.events("excursion")
        assert any(outcome.state == "failed" for outcome in bench.outcomes())
        check_lives(bench, bench.runs[0], 165)
        row = table(bench, "lives.csv")[0]
        assert float(row["temperature_swing [Δ°C]"]) == pytest.approx(165)
        assert float(row["temperature_max [°C]"]) == pytest.approx(125)
        assert float(row["frequency [cycles/day]"]) == pytest.approx(24 * 60 / (2 * 16.5 + 2 * 15))
        assert bench.truth.safe


def test_a_slow_chamber_alarms_and_the_record_has_what_it_achieved(tmp_path):
    with Bench(tmp_path, lab(rate="5 K/min"), plan(stop=4, every="4 cycles"), pace=COARSE) as bench:
        bench.finish()
        assert bench.alarms() == ["slow:temperature:up", "slow:temperature:down"]
        assert not bench.events("excursion")
        rates = table(bench, "ramps.csv")
        assert [(row["to"], row["ramps"], row["planned"]) for row in rates] == [("125", "4", "10"), ("-40", "4", "10")]
        assert [float(row["mean"]) for row in rates] == pytest.approx([5, 5], rel=0.03)
        # Seven ways of 162 K to the band, one of 99 K from the room, the 63 K to the room as planned, and eight dwells.
        minutes = (7 * 162 + 99) / 5 + 63 / 10 + 8 * 15
        for file in ("lives.csv", "inspections.csv"):
            assert float(table(bench, file)[0]["frequency [cycles/day]"]) == pytest.approx(4 * 1440 / minutes, rel=0.03)


def test_a_chamber_that_stands_still_alarms_long_before_reach_within(tmp_path):
    with Bench(tmp_path, lab(rate="0.1 K/min"), plan().replace("every", "initial = false, every"), pace=PACE) as bench:
        bench.until(lambda: bench.alarms())
        assert bench.alarms() == ["slow:temperature:up"]
        assert bench.clock.monotonic() < 1800


def test_an_inspection_waits_for_the_end_of_its_cycle(tmp_path):
    with Bench(tmp_path, lab(), plan(stop=4, every="150 min"), pace=COARSE) as bench:
        until_at(bench, "cycle 1, step 1", "dwelling")
        assert bench.command("inspect").message == "The units will be inspected when cycle 1 is complete."
        bench.finish()
        held = [(each.age.cycles, each.reason) for each in bench.store.inspections(bench.run)]
        assert held == [(0, "initial"), (1, "requested"), (3, "scheduled"), (4, "final")]


@pytest.mark.parametrize("detail", ["ramping", pytest.param("dwelling", marks=pytest.mark.long)])
@pytest.mark.parametrize("how", ["pause", pytest.param("stop", marks=pytest.mark.long)])
def test_an_interrupted_cycle_goes_on_at_its_ramp_and_counts_once(tmp_path, how, detail):
    with Bench(tmp_path, lab(), plan(stop=1), pace=PACE) as bench:
        until_at(bench, "cycle 1, step 2", detail)
        bench.wait(600)
        if how == "pause":
            bench.command("pause")
            bench.wait(1200)
            bench.command("resume")
        else:
            bench.terminate(1200)
        assert bench.truth.stress["temperature"] == pytest.approx(CELSIUS + 23, abs=1)
        bench.finish()
        assert bench.counted() == [1, 1]
        assert [event.message[:33] for event in bench.events("cycle")] == ["Cycle 1 was interrupted in step 2"]
        assert bench.alarms() == []
        assert all(each.in_band for each in bench.store.exposure(bench.run))


@pytest.mark.long
def test_a_chamber_that_lost_its_power_is_ramped_back(tmp_path):
    with Bench(tmp_path, lab(), plan(stop=1), pace=PACE) as bench:
        until_at(bench, "cycle 1, step 1", "dwelling")
        bench.crash()
        bench.sim.inject("chamber-0", "restart")
        bench.truth.switch_off_by_hand("temperature")
        bench.clock.sleep(1800)
        assert bench.truth.stress["temperature"] < CELSIUS + 30
        until_at(bench, "cycle 1, step 1", "dwelling")
        bench.finish()
        assert bench.counted() == [1, 1]


def test_an_aborted_cycle_is_not_counted(tmp_path):
    with Bench(tmp_path, lab(), plan(stop=3), pace=COARSE) as bench:
        until_at(bench, "cycle 2, step 2", "ramping")
        bench.command("abort")
        bench.finish()
        assert bench.counted() == [1, 1]
        assert bench.events("cycle")[-1].message == "Cycle 2 was not completed, and is not counted."


@pytest.mark.long
def test_a_cycle_that_overshoots_is_booked_as_it_was(tmp_path):
    with Bench(tmp_path, lab(), plan(), pace=PACE) as bench:
        until_at(bench, "cycle 2, step 1", "dwelling")
        bench.wait(120)
        bench.sim.inject("rig-0", "drift", stress="temperature", amount=8.0)
        bench.wait(1800)
        assert (bench.live.activity, bench.alarms()) == ("held", ["drift:temperature"])
        bench.sim.clear("rig-0", "drift")
        bench.finish()
        swings = [float(row["temperature_swing [Δ°C]"]) for row in table(bench, "exposure.csv")[:2]]
        assert swings == pytest.approx([165, 173], abs=0.2)


def test_an_overshoot_before_the_chamber_has_settled_widens_the_swing(tmp_path):
    with Bench(tmp_path, lab().replace('"3 K"', '"3 K", settle = "10 min"'), plan(stop=1), pace=PACE) as bench:
        until_at(bench, "cycle 1, step 1", "dwelling")
        bench.wait(120)
        bench.sim.inject("rig-0", "drift", stress="temperature", amount=12.0)
        bench.wait(600)
        bench.sim.clear("rig-0", "drift")
        bench.finish()
        assert float(table(bench, "exposure.csv")[0]["temperature_swing [Δ°C]"]) == pytest.approx(165 + 12, abs=0.2)


def test_a_unit_that_is_found_failed_has_failed_in_the_cycle_under_way(tmp_path):
    with Bench(tmp_path, lab(), plan(stop=3, units=3), pace=COARSE) as bench:
        for unit, number in zip(bench.units, (1, 3), strict=False):
            until_at(bench, f"cycle {number}, step 2", "dwelling")
            bench.command("fail", unit)
        bench.finish()
        lives = [(row["last_good [cycles]"], row["first_failed [cycles]"]) for row in table(bench, "lives.csv")]
        assert lives == [("0", "1"), ("2", "3"), ("3", "")]


def test_a_larger_ramp_step_makes_fewer_writes_at_the_same_rate(tmp_path):
    with Bench(tmp_path, lab().replace('"3 K"', '"3 K", ramp_step = "15 K"'), plan(stop=1), pace=PACE) as bench:
        until_at(bench, "cycle 1, step 2", "ramping")
        began, levels = bench.clock.monotonic(), set()
        bench.truth.watch(lambda passage: levels.update(round(each - CELSIUS) for each in passage.set_points.values()))
        bench.until(lambda: "ramping" not in bench.live.detail)
        assert levels - {125} == set(range(110, -41, -15))
        assert bench.clock.monotonic() - began == pytest.approx(16.5 * 60, abs=1)


def test_a_unit_that_stayed_in_the_chamber_gets_its_cycles_back(tmp_path):
    with Bench(tmp_path, lab(), plan(stop=4, every="4 cycles"), pace=COARSE) as bench:
        until_at(bench, "cycle 2, step 1", "ramping")
        bench.command("suspend", bench.units[0])
        until_at(bench, "cycle 4, step 1", "ramping")
        bench.command("reinstate", bench.units[0])
        bench.command("acknowledge", key=f"absent:{bench.units[0]}", answer="all")
        bench.finish()
        assert bench.counted() == [4, 4]


def test_the_referee_objects_to_a_set_point_that_jumps_and_to_a_short_dwell(tmp_path, monkeypatch):
    monkeypatch.setattr(ramps, "steer", lambda *_, **__: None)
    monkeypatch.setattr("labctl.engine.profile_cycles.in_band", lambda *_: True)
    with Bench(tmp_path, lab(), plan(stop=1), pace=PACE) as bench:
        bench.referee.expect("ramp", "cycles", "inspection")
        bench.finish()


@pytest.mark.long
def test_humid_air_is_dried_for_the_ramps(tmp_path):
    humid = 'stress.humidity = { instrument = "chamber-0", min = "0 %", max = "100 %", tolerance = "3 %" }'
    rig = lab(more=humid, chamber="options.humidity = true")
    steps = cycle(25, 65, 'ramp = "2 K/min", ')
    with Bench(tmp_path, rig, plan(steps=steps, group='stress.humidity = "85 %"'), pace=COARSE) as bench:
        bench.finish()
        assert (bench.counted(), bench.alarms(), bench.truth.condensation) == ([2, 2], [], 0)
        assert float(table(bench, "lives.csv")[0]["humidity [%]"]) == pytest.approx(85)


def test_a_pressure_cycle_counts_with_no_cycler_running(tmp_path):
    steps = ", ".join(f'{{ pressure = "{bar} bar", ramp = "1 bar/s", for = "30 s" }}' for bar in (20, 0))
    text = plan_text(group="", every=2, stop=6, units=4).replace('rate = "1 Hz"', f"steps = [{steps}]")
    with Bench(
        tmp_path, lab_text('simulate.component = "hose"\nsimulate.exponent = 3', life="50 cycles"), text
    ) as bench:
        bench.finish()
        assert (bench.inspected_at(), bench.alarms()) == ([0, 2, 4, 6], [])
        assert not any(bench.truth.cycles_made.values())
        check_lives(bench, bench.runs[0], 200, exponent=3)
        row = table(bench, "lives.csv")[0]
        assert (row["pressure_min [bar]"], row["pressure_max [bar]"]) == ("0", "20")


def test_a_step_of_a_life_test_is_approached_at_its_ramp(tmp_path):
    steps = [f'{{ pressure = "{bar} bar", ramp = "1 bar/min", for = "200 cycles" }}' for bar in (8, 16)]
    with Bench(tmp_path, plan=plan_text(f"steps = [{', '.join(steps)}]", stop=400)) as bench:
        bench.until(lambda: bench.live and bench.live.detail == "ramping to 16 bar at 1 bar/min")
        began = bench.clock.monotonic()
        bench.until_doing("cycling")
        assert bench.clock.monotonic() - began == pytest.approx((16 - 6.3) * 60, abs=15)
        bench.finish()
        bench.check_against_truth()
        assert [event.data["mean"] for event in bench.events("ramp")] == pytest.approx([1e5 / 60] * 2, rel=0.05)
        assert bench.alarms() == []


@pytest.mark.long
def test_the_time_on_a_ramp_is_no_life_in_a_timed_test(tmp_path):
    steps = ", ".join(f'{{ temperature = "{level} °C", ramp = "2 K/min", for = "20 min" }}' for level in (60, 100))
    text = 'name = "t"\nthresholds.leakage = "<= 12 dm3/h"\n[[group]]\nname = "g"\nrig = "rig-0"\nunits = 2\n'
    rig = lab(life="50000 h").replace("housing", "seal")
    with Bench(tmp_path, rig, f"{text}steps = [{steps}]", pace=PACE) as bench:
        bench.until(lambda: bench.live and bench.live.detail == "ramping to 100 °C at 2 K/min")
        bench.wait(600)
        bench.crash(300)
        bench.finish()
        ages = [each.age.seconds for each in bench.store.inspections(bench.run)]
        assert (ages, bench.alarms()) == (pytest.approx([0, 1200, 2400], abs=1), [])


def killed_at(folder, point):
    text = plan(units=1).replace("every", "initial = false, every")
    with Bench(folder, lab(life="20 cycles"), text, pace=COARSE) as bench:
        with killing_at(point) as passed:
            try:
                bench.finish()
            except Killed:
                bench.crash(DOWN[point % len(DOWN)])
                bench.finish()
        check_lives(bench, bench.runs[0], 165)
        assert bench.alarms() == []
        return bench.crossings(), bench.inspected_at(), bench.counted(), passed()


@pytest.mark.parametrize("stride", [17, pytest.param(5, marks=pytest.mark.long)])
def test_a_crash_at_any_point_changes_no_count(tmp_path, stride):
    *undisturbed, points = killed_at(tmp_path / "none", 0)
    assert undisturbed[1:] == [[2], [2]]
    for point in sweep(points, stride):
        assert list(killed_at(tmp_path / str(point), point)[:3]) == undisturbed, point


def simulate(folder, labctl):
    """Returns the analysis of a run that had no alarm."""
    with refereeing(folder / "lab.toml") as referees:
        status, _, errors = labctl("run", folder / "plan.toml", "--lab", folder / "lab.toml", "--simulate")
    assert status == 0, errors
    assert referees[0].objections == []
    with open_store(load_lab(folder / "lab.toml")) as store:
        assert store.alarms(open_only=False) == []
    return json.loads(next(folder.glob("results/*/analysis.json")).read_text(encoding="utf-8"))


@pytest.mark.long
def test_the_template_runs_as_it_is(tmp_path, labctl):
    shutil.copytree(TEMPLATE, tmp_path, dirs_exist_ok=True)
    quote = simulate(tmp_path, labctl)["quote"]
    true = 300 * (100 / 60) ** 2 * 0.10536 ** (1 / 3)  # the simulated housing's B10 at a swing of 60 K
    assert quote["lower_bound"] < true < 2 * quote["b10"] < 4 * true
    report = next(tmp_path.glob("results/*/report.html")).read_text(encoding="utf-8")
    assert "Ramps as run" in report and "B10 at a swing of 60" in report
    events = next(tmp_path.glob("results/*/events.csv")).read_text(encoding="utf-8")
    assert events.count(",ramp,") == 2 * (events.count(",inspection,") - 1)  # and not two for each cycle


@pytest.mark.long
def test_a_simulated_chamber_keeps_up_unless_the_lab_says_how_fast_it_is(tmp_path, labctl):
    (tmp_path / "lab.toml").write_text(lab().replace(', stress.temperature.rate = "15 K/min"', ""), encoding="utf-8")
    (tmp_path / "plan.toml").write_text(plan(stop=1), encoding="utf-8")
    simulate(tmp_path, labctl)


@pytest.mark.long
def test_three_swings_recover_the_exponent(tmp_path, labctl):
    text = 'name = "swings"\nuse.temperature_swing = "40 °C"\nstop.failures = 8\nthresholds.leakage = "<= 12 dm3/h"\n'
    for n, (low, every) in enumerate([(-40, 2), (5, 3), (45, 6)]):
        text += f"""[[group]]
name = "{125 - low} K"
rig = "rig-{n}"
units = 8
inspection.every = "{every} cycles"
cycling.steps = {cycle(low)}
"""
    (tmp_path / "lab.toml").write_text(lab(life="25 cycles", rigs=3), encoding="utf-8")
    (tmp_path / "plan.toml").write_text(text, encoding="utf-8")
    analysis = simulate(tmp_path, labctl)
    n = analysis["parameters"]["n"]
    assert analysis["model"] == "coffin-manson"
    assert n["lower"] < 2.5 < n["upper"] < n["lower"] + 1.5
    assert analysis["quote"]["lower_bound"] < 25 * (100 / 40) ** 2.5 * 0.10536 ** (1 / 3)
    assert analysis["supported"], analysis["warnings"]  # although the cycles take from 46 to 63 min

"""Control on the product's thermocouple."""

from contextlib import ExitStack
from pathlib import Path

import pytest

from labctl.engine import Pace
from labctl.errors import InputError
from tests.engine.bench import CHAMBER, Bench, lab_text, plan_text
from tests.engine.crashes import DOWN, Killed, killing_at, sweep
from tests.engine.test_halt import halt, steps

CELSIUS = 273.15
PACE = Pace(poll=600.0, busy=30.0, heartbeat=2000.0)
THERMOMETER = Path(__file__).parents[2] / "config/templates/old-oven/thermometer.toml"
PRODUCT = 'product = { log = "body", max_offset = "15 K", lag = "2 min" }, frozen_after = "5 min"'
RIG = CHAMBER.replace('frozen_after = "60 s"', PRODUCT) + '\nlog.body = { instrument = "probe" }\n'
PROBE = 'probe = { driver = "modbus", description = "thermometer.toml", address = "tcp://127.0.0.1:9" }\n'
HOT = halt(steps("temperature", "60 °C", "20 K", "10 min", 'end = "80 °C"'))


@pytest.fixture
def bench(tmp_path):
    def start(plan=HOT, keys='simulate.self_heating = "8 K"', rig=RIG, folder="", **options):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "thermometer.toml").write_bytes(THERMOMETER.read_bytes())
        return stack.enter_context(Bench(tmp_path / folder, lab_text(rig + keys) + PROBE, plan, pace=PACE, **options))

    with ExitStack() as stack:
        yield start


def in_first_dwell(b):
    b.until_doing("cycling", 400)
    return b


def test_the_product_is_at_the_level_and_on_record_and_the_offset_survives_a_crash(bench):
    b = in_first_dwell(bench())
    for _ in range(2):
        assert b.truth.felt["temperature"] == pytest.approx(CELSIUS + 60, abs=1)
        assert b.truth.stress["temperature"] == pytest.approx(CELSIUS + 52, abs=1)
        b.crash(down=5)
        b.wait(60)
    b.finish()
    for stretch in b.store.exposure(b.run):
        assert stretch.measured.get("temperature", 0) in (0, pytest.approx(stretch.stress["temperature"], abs=2))
    assert b.events("control")[0].data["on"] == "product"
    assert b.alarms() == []


@pytest.mark.long
@pytest.mark.parametrize(("seed", "true_lag"), [(1, "40 s"), (2, "2 min"), (3, "4 min")])
def test_the_limit_found_is_the_products_also_if_its_lag_is_misjudged(bench, seed, true_lag):
    plan = halt(steps("temperature", "110 °C", "5 K", "5 min", 'end = "135 °C"'))
    b = bench(plan, f'simulate.self_heating = "8 K"\nsimulate.thermal_lag = "{true_lag}"', seed=seed).finish(3000)
    found = [limit for limit in b.store.limits(b.run) if limit.kind == "operating"]
    assert len(found) == 2
    for limit in found:
        true = b.truth.units[b.units.index(limit.unit) + 1].limits["temperature"].upper_operating
        assert limit.passed - 2 <= true <= limit.failed + 2


@pytest.mark.parametrize(
    ("target", "fault", "alarm"),
    [
        ("rack", "thermocouple-off", "product:temperature"),
        ("rack", "thermocouple-out", "product:temperature"),
        ("probe", "frozen", "sensor:temperature.product"),
        ("probe", "silent", "sensor:temperature.product"),
    ],
)
def test_a_faulty_thermocouple_holds_the_run_with_the_air_inside_the_bound(bench, target, fault, alarm):
    b = bench(halt(steps("temperature", "60 °C", "20 K", "1 h")))
    in_first_dwell(b).sim.inject(target, "refused" if fault == "silent" else fault)
    b.until(lambda: alarm in b.alarms())
    b.wait(600)
    assert b.truth.safe
    assert b.truth.extremes["temperature"][1] <= CELSIUS + 75


def test_a_product_that_cannot_reach_its_level_trips_and_counts_nothing(bench):
    b = bench()
    b.sim.inject("rack", "thermocouple-out")
    b.until(lambda: "product:temperature" in b.alarms())
    assert b.truth.extremes["temperature"][1] == pytest.approx(CELSIUS + 60, abs=0.6)  # not past the level
    assert b.live.age.cycles == 0


def test_the_hard_limit_watches_the_product(bench):
    b = bench(
        keys='simulate.self_heating = "100 K"',
        rig=RIG.replace("170 °C", "90 °C").replace("15 K", "80 K").replace("-60 °C", "15 °C"),
    )
    b.until(lambda: "limit:temperature" in b.alarms())
    assert b.truth.extremes["temperature"][1] < CELSIUS + 90
    assert any("The product's temperature is" in event.message for event in b.events("hold"))


@pytest.mark.long
def test_a_crash_at_any_commit_changes_nothing(bench):
    with killing_at(0) as passed:
        expected = bench().finish().inspected_at()
    for point in sweep(passed(), passed() // 5):
        b = bench(folder=str(point))
        with killing_at(point), pytest.raises(Killed):
            b.finish()
        b.crash(DOWN[point % 3])
        assert b.finish().inspected_at() == expected


@pytest.mark.long
def test_a_life_test_holds_the_product_at_the_level_too(bench):
    group = 'steps = [{ temperature = "70 °C", ramp = "2 K/min", pressure = "8 bar", for = "3000 cycles" }]'
    b = bench(plan_text(group, every=1500, stop=3000))
    b.until_doing("cycling", 1600)
    assert b.truth.felt["temperature"] == pytest.approx(CELSIUS + 70, abs=1)
    b.finish().check_against_truth()


def test_a_thermocouple_that_is_not_logged_is_refused(bench):
    with pytest.raises(InputError, match='logs no "core"; add log'):
        bench(rig=RIG.replace('log = "body"', 'log = "core"'))


@pytest.mark.long
def test_the_end_warns_of_hot_air_although_the_thermocouple_is_dead(bench):
    b = in_first_dwell(bench(halt(steps("temperature", "120 °C", "20 K", "1 h"))))
    b.sim.inject("probe", "refused")
    b.command("abort")
    assert "Do not touch the units." in b.finish().events("aborted")[-1].message


def test_the_safe_state_warns_of_a_hot_product_in_mild_air(bench):
    plan = halt(steps("temperature", "50 °C", "20 K", "1 h"))
    b = in_first_dwell(bench(plan, 'simulate.self_heating = "14 K"'))
    b.command("abort")
    assert "Do not touch the units." in b.finish().events("safe")[-1].message

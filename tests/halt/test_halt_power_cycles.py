"""Power cycles at each step of a HALT."""

from contextlib import ExitStack
from pathlib import Path

import pytest

from labctl.engine import Pace
from labctl.engine.procedures import power_off
from labctl.engine.wiring import check_plan
from labctl.errors import InputError
from labctl.plan import parse_plan
from labctl.plan.halt import Power
from tests.engine.bench import CHAMBER, Bench
from tests.engine.crashes import DOWN, Killed, killing_at, sweep

CELSIUS = 273.15
PACE = Pace(poll=600.0, busy=30.0, heartbeat=2000.0)
SUPPLY = Path(__file__).parents[2] / "config/templates/qualification/power-supply.toml"
TESTER = """model = "Tester"
[points]
result = { table = "input", address = 0, type = "u16", unit = "pass/fail" }
[meter.selftest]
value = "result"
"""
LAB = f"""[rigs.rack]
stations = 1{CHAMBER}
stress.voltage = {{ instrument = "supply", min = "0 V", max = "30 V", tolerance = "0.5 V", settle = "2 s" }}
measure.selftest = {{ instrument = "tester" }}
simulate.starts_above = "-5 °C"
[instruments]
chamber = {{ driver = "watlow-f4t", address = "tcp://127.0.0.1:1" }}
supply = {{ driver = "scpi", address = "tcp://127.0.0.1:2", description = "supply.toml" }}
tester = {{ driver = "modbus", address = "tcp://127.0.0.1:3", description = "tester.toml" }}
"""
CYCLES = 'power_cycles = 3\npower = { off_for = "1 min" }'
PLAN = """name = "halt"
thresholds = { selftest = "pass" }
monitor = { selftest = "20 s" }
[halt]
rig = "rack"
units = 1
stress = { temperature = "23 °C", voltage = "12 V" }
[[halt.phase]]
name = "cold"
step = "temperature"
levels = ["0 °C", "-10 °C"]
for = "1 min"
"""


@pytest.fixture
def bench(tmp_path):
    def start(keys=CYCLES, folder="", **options):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "supply.toml").write_bytes(SUPPLY.read_bytes())
        (tmp_path / folder / "tester.toml").write_text(TESTER, encoding="utf-8")
        return stack.enter_context(Bench(tmp_path / folder, LAB, PLAN + keys, pace=PACE, **options))

    with ExitStack() as stack:
        yield start


def limits(b):
    return {each.kind: each.failed and round(each.failed - CELSIUS) for each in b.store.limits(b.run)}


@pytest.mark.parametrize("seed", [1, 2])
def test_a_unit_that_will_not_start_has_failed_the_step(bench, seed):
    b = bench(seed=seed)
    assert limits(b.finish()) == {"operating": -10, "destruct": None}
    assert [event.data["when"] for event in b.events("failure")] == ["power-up"]
    # Three at the good step, one at the step that it fails, and one after stepping back.
    assert len(b.events("power")) == 5


def test_the_referee_objects_to_a_supply_that_was_not_off_for_long_enough(bench, monkeypatch):
    monkeypatch.setattr(power_off, "power_of", lambda turn: Power.model_validate({"off_for": "1 s"}))
    bench().finish().referee.expect("power")


def test_without_power_cycles_the_failure_is_not_found(bench):
    assert limits(bench("").finish()) == {"operating": None, "destruct": None}


def test_no_reading_after_a_start_is_no_pass(bench):
    b = bench()
    b.until(lambda: b.events("power"))
    b.sim.inject("tester", "error")
    b.until(lambda: "unjudged" in b.alarms())
    assert not b.events("failure")


@pytest.mark.long
def test_a_crash_at_any_commit_changes_nothing(bench):
    with killing_at(0) as passed:
        bench().finish()
    for point in sweep(passed(), passed() // 8):
        b = bench(folder=str(point))
        with killing_at(point), pytest.raises(Killed):
            b.finish()
        b.crash(DOWN[point % 2])
        assert limits(b.finish()) == {"operating": -10, "destruct": None}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('power_cycles = 1\npower.stress = "temperature"', "cannot switch the temperature off and on"),
        ('power_cycles = 1\npower.stress = "current"', "halt.stress switches on no current"),
        ('power.off_for = "5 s"', "like power_cycles = 3"),
    ],
)
def test_a_power_cycle_that_cannot_be_run_is_refused(bench, keys, message):
    with pytest.raises(InputError, match=message):
        check_plan(bench().sim.lab, parse_plan(PLAN + keys))


@pytest.mark.long
def test_a_reading_that_begins_without_power_is_no_failure(tmp_path, monkeypatch):
    """After a vent the supply waits for the chamber. A script that started meanwhile would time out after that."""
    script = 'procedure = "command", run = ["functest"], timeout = "60 s", no_answer = "fails"'
    lab = LAB.replace('instrument = "tester"', script).replace("60 K/min", "10 K/min").rpartition("tester =")[0]
    (tmp_path / "supply.toml").write_bytes(SUPPLY.read_bytes())
    plan = PLAN.replace('["0 °C", "-10 °C"]', '["50 °C"]').replace("1 min", "5 min")
    with Bench(tmp_path, lab, plan, pace=PACE) as b:
        begun_at, reading = [], type(b.truth).reading

        def silent_without_power(truth, *arguments):
            begun_at.append(truth.stress["voltage"])
            return reading(truth, *arguments) if begun_at[-1] > 11 else None

        monkeypatch.setattr(type(b.truth), "reading", silent_without_power)
        b.until(lambda: b.truth.stress["temperature"] > CELSIUS + 49)
        b.terminate(down=3600)
        b.until(lambda: b.events("hold") or b.events("phase"), 400)
        assert b.events("phase")
        assert not b.events("failure")
        assert min(begun_at) < 1  # the case did arise

"""The safe state of an instrument that is slow, busy for a moment, or not what lab.toml says."""

import pytest

from labctl.engine.connection import InstrumentConnection
from labctl.engine.safe_state import command_and_read_back
from labctl_drivers import RefusedError
from labctl_simulators.wire.modbus import ModbusError
from tests.drivers.bench import bench_of, lab_text

HOT, BUSY = 423.15, 6


class BenchClock:
    def __init__(self, bench):
        self.monotonic, self.sleep = lambda: bench.now, bench.wait


def confirm_safe(bench, driver):
    """Return whether `labctl safe` would confirm the safe state."""
    clock = BenchClock(bench)
    return not command_and_read_back({"it": InstrumentConnection(driver, clock)}, clock)


def delay_key(device, seconds):
    """Make the run output follow the key late, as after a compressor's run-on."""
    toggle, later = device._toggle_power, device.later
    device.later = lambda change, *arguments: later(change, *arguments, lag=seconds if change == toggle else None)


@pytest.mark.parametrize("seconds", [0.1, 7.0, 12.0, 25.0, 40.0])
def test_repeating_the_safe_state_does_not_start_a_key_chamber_again(tmp_path, seconds):
    with bench_of(lab_text("watlow-f4t", "power_key = 1"), tmp_path) as bench:
        chamber = bench.connect()
        chamber.set_stress("temperature", HOT)
        delay_key(bench.device, seconds)
        assert confirm_safe(bench, chamber) == (seconds < 30)
        for _ in range(12):
            bench.wait(5)
            assert bench.now < seconds + 1 or chamber.is_safe()


def test_the_key_is_not_pressed_while_the_end_of_a_profile_may_stop_the_chamber(tmp_path):
    with bench_of(lab_text("watlow-f4t", "power_key = 1"), tmp_path) as bench:
        chamber, device = bench.connect(), bench.device
        chamber.link.write(16562, [1782])
        bench.wait(1)
        assert chamber.read_stress("temperature").program
        control = device._control_profile

        def _control_profile(action):
            control(action)
            device.memory.latched = False

        device._control_profile, began = _control_profile, bench.now
        assert confirm_safe(bench, chamber)
        assert bench.now - began < 1


def test_a_key_chamber_that_runs_on_after_its_profile_is_stopped(tmp_path):
    with bench_of(lab_text("watlow-f4t", "power_key = 1"), tmp_path) as bench:
        chamber = bench.connect()
        chamber.link.write(16562, [1782])
        bench.wait(1)
        assert confirm_safe(bench, chamber)
        assert not bench.device.memory.latched


def make_busy(device, address):
    def busy():
        raise ModbusError(BUSY)

    device.readers[address] = busy


@pytest.mark.parametrize(
    ("case", "start", "address"),
    [("watlow-f4t", (16562, [1783]), 16568), ("watlow-f4t humid", (2890, [10]), 2974), ("watlow-f4", (4002, [5]), 200)],
)
def test_a_busy_controller_is_not_taken_to_lack_its_profile_or_its_humidity_loop(tmp_path, case, start, address):
    with bench_of(lab_text(case, "humidity = true" if "humid" in case else ""), tmp_path) as bench:
        chamber = bench.connect()
        assert confirm_safe(bench, chamber)
        chamber.link.write(*start)
        bench.wait(1)
        make_busy(bench.device, address)
        with pytest.raises(RefusedError, match="exception 6"):
            chamber.is_safe()


@pytest.mark.parametrize("model", ["watlow-f4t", "watlow-f4"])
def test_a_loop_that_heats_behind_an_event_that_is_off_is_noted(tmp_path, model):
    with bench_of(lab_text(model, ""), tmp_path) as bench:
        chamber = bench.connect()

        def notes():
            bench.wait(1)
            chamber.read_stress("temperature")
            return [note for note in chamber.notes() if "power_event" in note]

        chamber.set_stress("temperature", HOT)
        assert notes() == []
        chamber.link.write(*{"watlow-f4t": (16594, [62]), "watlow-f4": (2000, [0])}[model])
        assert "unless event 1" in "".join(notes())
        chamber.make_safe()
        assert notes() == []


def test_a_gauge_alicat_that_lab_toml_calls_absolute_is_vented_and_shows_no_pressure(tmp_path):
    with bench_of(lab_text("alicat-pc", 'control = "gauge"'), tmp_path) as bench:
        bench.device.firmware = "5v12"  # its table calls either kind "Pressure"
        bench.connect().set_stress("pressure", 6.3e5)
        regulator = bench.connect(options={"control": "absolute"})
        regulator.make_safe()
        bench.wait(60)
        assert bench.sim.rigs["rig"].stress["pressure"] < 100
        with pytest.raises(RefusedError, match="BARG") as refusal:
            regulator.read_stress("pressure")
        assert "control" in refusal.value.hint


def test_new_alicat_firmware_that_contradicts_lab_toml_is_vented_and_not_set(tmp_path):
    with bench_of("alicat-pc", tmp_path) as bench:
        bench.connect().set_stress("pressure", 6.3e5)
        reply = bench.device.reply  # with a barometer, it has a unit of absolute pressure too
        bench.device.reply = lambda line: "C 7 barA" if line.endswith("DCU 2") else reply(line)
        regulator = bench.connect(options={"unit_id": "C", "control": "absolute"})
        with pytest.raises(RefusedError, match="controls gauge pressure"):
            regulator.set_stress("pressure", 6.3e5)
        regulator.make_safe()
        bench.wait(60)
        assert bench.sim.rigs["rig"].stress["pressure"] < 100

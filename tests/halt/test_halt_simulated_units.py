"""The simulated units' dropouts, hanging, cold start and self-heating."""

import math
import re

import pytest

from labctl.errors import InputError
from labctl.plan import load_lab
from labctl.simulation.rigs import build_rig

CELSIUS, G = 273.15, 9.80665
LAB = """
[rigs.rack]
stations = 1
stress.temperature = { by_hand = true, min = "-70 °C", max = "170 °C", tolerance = "2 K" }
stress.vibration = { by_hand = true, min = "0 g rms", max = "60 g rms", tolerance = "1 g rms" }
stress.voltage = { by_hand = true, min = "0 V", max = "30 V", tolerance = "1 V" }
measure.selftest = { procedure = "manual" }
measure.leakage = { procedure = "manual" }
[rigs.rack.simulate]
"""


@pytest.fixture
def rig_with(tmp_path):
    def build(keys, lab=LAB):
        (tmp_path / "lab.toml").write_text(lab + keys, encoding="utf-8")
        return build_rig(load_lab(tmp_path / "lab.toml"), "rack", 1, False)

    return build


def hold(rig, seconds=7200, **levels):
    for name, level in levels.items():
        rig.stresses[name].control(rig.now, level, True)
    rig.advance(rig.now + seconds)
    return rig.measure(1, "selftest")


def test_a_unit_drops_out_for_its_share_of_the_time_from_its_level_on(rig_with):
    rig = rig_with('intermittent = { stress = "vibration", from = "15 g rms", share = 0.25 }')
    hold(rig, vibration=14.9 * G)
    assert all(hold(rig, 1) for _ in range(100))
    hold(rig, vibration=15 * G)
    readings = [(hold(rig, 1), rig.measure(1, "leakage") <= 12e-3 / 3600) for _ in range(1000)]
    assert set(readings) == {(0.0, False), (1.0, True)}
    assert readings.count((0.0, False)) == pytest.approx(250, abs=3 * math.sqrt(1000 * 0.25 * 0.75))


def test_a_unit_hangs_by_its_own_temperature(rig_with):
    rig = rig_with('hangs_above = "110 °C"\nself_heating = "8 K"')
    assert hold(rig, temperature=CELSIUS + 105) == 1
    assert hold(rig, voltage=12) is None
    assert rig.measure(1, "leakage") is not None
    assert hold(rig, temperature=CELSIUS + 101) == 1


def test_a_cold_unit_goes_on_running_but_does_not_start(rig_with):
    rig = rig_with('starts_above = "-5 °C"')
    assert hold(rig, voltage=12, temperature=CELSIUS - 10) == 1
    assert hold(rig, 10, voltage=0) == 0
    assert hold(rig, voltage=12) == 0
    assert hold(rig, temperature=CELSIUS) == 1


def test_a_unit_warms_with_its_time_constant_and_is_destroyed_by_its_own_heat(rig_with):
    rig = rig_with('self_heating = "40 K"\nthermal_lag = "2 min"')
    hold(rig, 120, voltage=12)
    assert rig.felt_at(rig.now)["temperature"] == pytest.approx(CELSIUS + 23 + 40 * (1 - 1 / math.e), abs=0.05)
    hold(rig, temperature=rig.units[0].limits["temperature"].upper_destruct - 39)
    assert rig.units[0].state.mode == "heat damage"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('intermittent = { stress = "vibration" }', "intermittent: give all of"),
        ('intermittent = { stress = "shock", from = "1 g rms", share = 1 }', "intermittent.stress: the units feel no"),
        ('intermittent = { stress = "vibration", from = "1 V", share = 1 }', "intermittent.from: "),
        ('intermittent = { stress = "voltage", from = "1 V", share = 25 }', "share: expected a number from 0 to 1"),
        ('self_heating = "-8 K"', "self_heating: "),
        ('hangs_above = "8 V"', "hangs_above: "),
    ],
)
def test_a_wrong_key_is_named(rig_with, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        rig_with(keys)

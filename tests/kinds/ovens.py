"""An oven with a dial, and an operator who is not always there."""

from unittest.mock import patch

from labctl.engine import Pace
from labctl.examples import TEMPLATES

HOUR, KELVIN = 3600.0, 273.15
PACE = Pace(poll=1800.0, busy=300.0, heartbeat=5400.0)
_DESCRIPTIONS = (TEMPLATES / "old-oven").as_posix()
INSTRUMENTS = {
    "thermometer": f'driver = "modbus", description = "{_DESCRIPTIONS}/thermometer.toml"',
    "hygrometer": f'driver = "modbus", description = "{_DESCRIPTIONS}/hygrometer.toml"',
    "regulator": 'driver = "druck-pace"',
}


def instruments_for(text, first_port=21):
    """The lines of those instruments that `text` names."""
    return "".join(
        f'{name} = {{ {keys}, address = "tcp://127.0.0.1:{port}" }}\n'
        for port, (name, keys) in enumerate(INSTRUMENTS.items(), first_port)
        if f'"{name}"' in text
    )


def oven_lab(rig="", *, measured=True, life="1e9 h", top=""):
    """At 85 °C the units last about a hundredth of `life`."""
    sensor = 'instrument = "thermometer", ' if measured else ""
    text = f"""{top}
[rigs.oven]
stations = 4
stress.temperature = {{ by_hand = true, {sensor}min = "0 °C", max = "150 °C", tolerance = "3 K", settle = "15 min" }}
measure.leakage = {{ procedure = "manual" }}
simulate = {{ life = "{life}", activation_energy = "0.7 eV" }}
{rig}
"""
    return f"{text}[instruments]\n{instruments_for(text)}"


def oven_plan(group='stress = { temperature = "85 °C" }', every="4 h", stop="4 h", units=2, inspection=""):
    return f"""name = "test"
thresholds = {{ leakage = "<= 12 dm3/h" }}
stop = {{ at = "{stop}" }}
[inspection]
every = "{every}"
{inspection}
[[group]]
name = "g"
rig = "oven"
units = {units}
{group}
"""


def absent(bench):
    """Within this block, the simulated operator does nothing."""
    return patch.object(type(bench.virtual), "_act_as_operator", lambda *_: None)

"""The lab and the plans of the state machine, and an edit for every key of lab.toml."""

import json
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import date, time
from pathlib import Path

PLC_DESCRIPTION = str(Path(__file__).parents[2] / "config" / "instruments" / "plc-cycler.toml")
_DRIVERS = {
    "chamber": "watlow-f4t",
    "regulator": "druck-pace",
    "flow": "alicat-meter",
    "counter": "keysight-53220a",
    "plc": "plc-cycler",
    "switch": "keysight-34980a",
    # On a second rig, which has no run and must never be touched.
    "chamber-2": "watlow-f4t",
    "regulator-2": "druck-pace",
    "flow-2": "alicat-meter",
    "plc-2": "plc-cycler",
    "switch-2": "keysight-34980a",
}
_WATCHED = {"settle": "10 s", "reach_within": "30 min", "frozen_after": "60 s"}
_TEMPERATURE = {"instrument": "chamber", "min": "-60 °C", "max": "170 °C", "tolerance": "2 K", **_WATCHED}
_HUMIDITY = {"instrument": "chamber", "min": "0 %", "max": "100 %", "tolerance": "3 %", **_WATCHED}
_PRESSURE = {"instrument": "regulator", "min": "0 bar", "max": "36 bar", "tolerance": "0.2 bar", **_WATCHED}
_LEAKAGE = {"instrument": "flow", "reference": {"station": 4, "value": "5 dm3/h", "tolerance": "1 dm3/h"}}
_CYCLED = {
    "cycler": "plc",
    "stress": {"temperature": _TEMPERATURE, "pressure": _PRESSURE},
    "measure": {
        "leakage": _LEAKAGE,
        "stroke_time": {"instrument": "counter", "procedure": "stroke"},
        "min_pressure": {"procedure": "min-pressure", "step": "0.4 bar"},
    },
    "simulate": {"life": "4000 cycles", "stress": {"temperature": {"rate": "30 K/min", "lag": "3 s"}}},
}
_TIMED = {
    "router": "switch",
    "stress": {"temperature": _TEMPERATURE, "humidity": _HUMIDITY},
    "measure": {"leakage": _LEAKAGE},
    "simulate": {"life": "12 h", "stress": {"humidity": {"rate": "20 %/min", "lag": "5 s"}}},
}
_IDLE = {
    "stations": 4,
    "cycler": "plc-2",
    "router": "switch-2",
    "stress": {
        "temperature": _TEMPERATURE | {"instrument": "chamber-2"},
        "pressure": _PRESSURE | {"instrument": "regulator-2"},
    },
    "measure": {"leakage": {"instrument": "flow-2"}},
}
_CYCLING = 'cycling = { rate = "1 Hz" }\n'
PLANS = {
    "life": _CYCLING
    + """inspection = { every = "400 cycles", at = { pressure = "6.3 bar" } }
thresholds = { leakage = "<= 12 dm3/h", stroke_time = "<= 1 s" }
[[group]]
name = "g"
rig = "rack"
units = 3
steps = [
    { temperature = "60 °C", pressure = "6 bar", for = "300 cycles" },
    { temperature = "30 °C", pressure = { from = "8 bar", to = "10 bar" }, for = "400 cycles" },
    { temperature = "45 °C", pressure = "12 bar", for = "5 min" },
]""",
    "timed": """inspection = { every = "20 min" }
thresholds = { leakage = "<= 12 dm3/h" }
[[group]]
name = "g"
rig = "rack"
units = 3
steps = [
    { temperature = "55 °C", humidity = "85 %", for = "30 min" },
    { temperature = "70 °C", humidity = "60 %", for = "20 min" },
]""",
    "halt": _CYCLING
    + """inspection = { at = { pressure = "6.3 bar" } }
thresholds = { leakage = "<= 12 dm3/h", min_pressure = "< 1.2 bar" }
[halt]
rig = "rack"
units = 2
stress = { temperature = "23 °C", pressure = "6.3 bar" }
[[halt.phase]]
name = "cold"
step = "temperature"
levels = ["-10 °C", "-30 °C"]
for = "1 min"
[[halt.phase]]
name = "combined"
fresh_units = true
step = "pressure"
levels = ["8 bar", "12 bar"]
transitions = { low = "10 K inside the lower limit", high = "50 °C", times = 1 }
for = "40 cycles"
""",
}


def address_of(instrument):
    return f"tcp://127.0.0.1:{list(_DRIVERS).index(instrument) + 1}"


def lab_for(kind):
    rack = {"stations": 4} | (_TIMED if kind == "timed" else _CYCLED)
    instruments = {name: {"driver": driver, "address": address_of(name)} for name, driver in _DRIVERS.items()}
    instruments["chamber"]["serial_number"] = "4711"
    for name in ("chamber", "chamber-2") if kind == "timed" else ():
        instruments[name]["options"] = {"humidity": True}
    top = {"poll": "30 s" if kind == "timed" else "15 s", "heartbeat": "100 s", "blind_limit": "2 min"}
    # Through JSON, so that no table is in two places.
    return json.loads(json.dumps(top | {"rigs": {"rack": rack, "idle": _IDLE}, "instruments": instruments}))


def as_toml(lab):
    def text(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {text(each)}" for key, each in value.items()) + " }"
        if isinstance(value, list):
            return "[" + ", ".join(map(text, value)) + "]"
        return value.isoformat() if isinstance(value, date | time) else json.dumps(value, ensure_ascii=False)

    return "".join(f"{key} = {text(value)}\n" for key, value in lab.items())


@dataclass(frozen=True)
class Edit:
    """A new value for a key; None takes the key out. An operator accepts a true edit, and takes a false one back."""

    path: str
    value: object
    true: bool = True
    rename: bool = False  # `value` is the table's new name
    beside: dict = field(default_factory=dict)  # the keys that its table needs, if the edit brings that table in

    def apply(self, lab):
        """Returns the edited lab, or None if it has no such table."""
        table = lab = deepcopy(lab)
        *above, key = self.path.split(".")
        if len(above) > 3 and not self.beside and above[3] not in lab["rigs"]["rack"][above[2]]:
            return None
        for name in above:
            table = table.setdefault(name, {})
        table |= self.beside | table
        if self.rename or self.value is None:
            if key not in table:
                return None
            table |= {self.value: table[key]} if self.rename else {}
            del table[key]
        else:
            table[key] = self.value
        # The second rig gives up whatever the first is now told to use.
        if str(self.value).endswith("-2") and self.path.startswith("rigs.rack"):
            lab["rigs"].pop("idle", None)
        return lab


def _edits(prefix, true=(), false=(), renamed=(), beside=()):
    return [
        *(Edit(prefix + key, value, beside=dict(beside)) for key, value in true),
        *(Edit(prefix + key, value, true=False, beside=dict(beside)) for key, value in false),
        *(Edit(prefix + key, value, true=False, rename=True) for key, value in renamed),
    ]


EDITS = [
    *_edits(
        "",
        true=[
            ("name", "Another lab"),
            ("logo", "logo.png"),
            ("database", "moved.db"),
            ("results", "elsewhere"),
            ("atmosphere", "1 bar"),
            ("simulated", True),
            ("on_restart", "wait"),
            ("poll", "7 s"),
            ("heartbeat", "200 s"),
            ("blind_limit", "40 s"),
            ("notify.urls", []),
            ("notify.digest", time(9)),
            ("backup.daily", False),
            ("backup.folder", "copies"),
            ("backup.at", time(3)),
            ("backup.keep", 2),
            ("retention.telemetry", "1 d"),
        ],
        false=[("reference.temperature", "100 °C"), ("reference.pressure", "50 kPa abs")],
        renamed=[("rigs.rack", "rack-1"), ("instruments.flow", "meter")],
    ),
    *_edits(
        "working_hours.",
        true=[
            ("from", "15:00"),
            ("to", "08:30"),
            ("time_zone", "Pacific/Auckland"),
            ("days", ["Sun"]),
            ("closed", [{"from": date(2027, 1, 1), "to": date(2027, 1, 31)}]),  # the bench's clock starts within it
        ],
        beside={"from": "08:00", "to": "16:00", "time_zone": "Europe/Berlin"},
    ),
    *_edits(
        "instruments.",
        true=[
            ("chamber.shared", True),
            ("regulator.timeout", "3 s"),
            ("chamber.calibration_due", date(2031, 6, 30)),
            ("chamber.serial_number", None),
            ("plc.options", {"max_rate": "50 Hz"}),
        ],
        false=[
            ("chamber.address", address_of("chamber-2")),
            ("plc.address", address_of("plc-2")),
            ("flow.address", address_of("flow-2")),
            ("regulator.serial_number", "1"),
            ("plc.driver", "labjack-t7"),
            ("flow.options", {"unit": "A"}),
            ("plc.description", PLC_DESCRIPTION),
            ("regulator.shared", True),
        ],
    ),
    *_edits(
        "rigs.rack.",
        true=[("host", "bench-pc"), ("max_rate", "5 Hz"), ("simulate.beta", 3)],
        false=[
            ("stations", 2),
            ("stations", 5),
            ("max_rate", "0.5 Hz"),
            ("cycler", "plc-2"),
            ("cycler", None),
            ("router", "switch-2"),
        ],
        renamed=[("stress.temperature", "heat"), ("measure.leakage", "leak")],
    ),
    *_edits(
        "rigs.rack.stress.",
        true=[
            ("pressure.tolerance", "0.8 bar"),
            ("pressure.tolerance", "0.05 bar"),
            ("temperature.tolerance", "4 K"),
            ("temperature.settle", "40 s"),
            ("temperature.reach_within", "20 min"),
            ("temperature.frozen_after", "2 min"),
            ("temperature.channel", "temperature"),
            ("pressure.max", "14 bar"),
            ("temperature.min", "-20 °C"),
            ("temperature.max_ramp", "30 K/min"),
            ("pressure.ramp_step", "0.15 bar"),
        ],
        false=[
            ("pressure.max", "9 bar"),
            ("temperature.max", "48 °C"),
            ("temperature.min", "35 °C"),
            ("temperature.instrument", "chamber-2"),
            ("pressure.instrument", "regulator-2"),
            ("temperature.channel", "humidity"),
            ("humidity", None),
            ("pressure.max_ramp", "0.1 bar/min"),
            ("temperature.by_hand", True),
            ("pressure.by_hand", True),
        ],
    ),
    *_edits(
        "rigs.rack.measure.",
        true=[
            ("leakage", {"procedure": "manual"}),
            ("leakage.wait", "5 s"),
            ("min_pressure.step", "0.3 bar"),
            ("min_pressure.up_to", "3 bar"),
            ("leakage.reference.tolerance", "0.5 dm3/h"),
            ("leakage.positions", ["extend", "retract"]),
            ("leakage.unit", "L/min"),
            ("leakage.no_answer", "fails"),
        ],
        false=[
            ("leakage.blank", False),
            ("leakage.reference", None),
            ("leakage.reference.station", 1),
            ("leakage.reference.value", "9 dm3/h"),
            ("leakage.reference.pressure", "3 bar"),
            ("leakage.instrument", "flow-2"),
            ("leakage.channel", "pressure"),
            ("stroke_time.procedure", "read"),
            ("min_pressure", None),
            ("leakage.unit", "N"),
        ],
    ),
    *_edits(
        "rigs.rack.stress.temperature.product.",
        false=[("log", "product"), ("max_offset", "10 K"), ("lag", "1 min")],  # the rig logs no such channel
        beside={"log": "product", "max_offset": "20 K"},
    ),
    *_edits(
        "rigs.rack.measure.selftest.",  # no plan reads it
        true=[("run", ["python", "other.py"]), ("timeout", "5 s"), ("no_answer", "fails")],
        false=[("instruments", ["flow"])],
        beside={"procedure": "command", "run": ["python", "functest.py"]},
    ),
    *_edits(
        "rigs.rack.log.air.",
        true=[("instrument", "chamber"), ("min", "40 °C"), ("max", "40 °C")],  # runs cross these, which only alarms
        false=[("instrument", "flow"), ("channel", "dew_point"), ("max", "5 bar")],
        beside={"instrument": "chamber", "channel": "temperature"},
    ),
]

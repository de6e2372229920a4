"""A rig whose units are read under stress, for the tests and the benchmark of monitoring."""

from labctl.engine import Pace

G, CELSIUS = 9.80665, 273.15
PACE = Pace(poll=300.0, busy=30.0, heartbeat=2000.0)
DROPOUTS = 'simulate.intermittent = { stress = "vibration", from = "15 g rms", share = 0.25 }'
SCRIPT = 'measure.selftest = { procedure = "command", run = ["functest"], no_answer = "fails" }'
TESTER = 'measure.selftest = { instrument = "tester", no_answer = "fails", wait = "1 s" }'
_DESCRIPTIONS = {
    "tester": 'points.result = { query = "TEST?", unit = "pass/fail" }\nmeter.selftest = { value = "result" }',
    "table": 'points.level = { query = "GRMS?", unit = "g rms" }\n'
    'points.set = { query = "SET?", command = "SET {value}", unit = "g rms" }\n'
    'stress.vibration = { actual = "level", set_point = "set", min = "0 g rms", max = "60 g rms" }\n'
    "safe = { write = { set = 0 }, check = { set = 0 } }",
}


def lab(folder, *lines):
    folder.mkdir(parents=True, exist_ok=True)
    rig = "\n".join(lines)
    text = f"""[rigs.rack]
stations = 2
stress.temperature = {{ instrument = "chamber", min = "-60 °C", max = "170 °C", tolerance = "2 K", settle = "30 s" }}
stress.vibration = {{ instrument = "table", min = "0 g rms", max = "60 g rms", tolerance = "1 g rms", settle = "5 s" }}
simulate.stress.temperature = {{ rate = "60 K/min", lag = "2 s" }}
{rig}
[instruments]
chamber = {{ driver = "watlow-f4t", address = "tcp://127.0.0.1:1" }}
"""
    for port, (name, keys) in enumerate(_DESCRIPTIONS.items(), 2):
        if f'"{name}"' in text:
            head = f'model = "{name}"\nidentity = {{ pattern = "{name.upper()}" }}\n'
            (folder / f"{name}.toml").write_text(head + keys, encoding="utf-8")
            where = f'address = "tcp://127.0.0.1:{port}", timeout = "0.05 s"'
            text += f'{name} = {{ driver = "scpi", {where}, description = "{name}.toml" }}\n'
    for name, driver in (("switch", "keysight-34970a"), ("flow", "alicat-meter"), ("air", "druck-pace")):
        if f'"{name}"' in text:
            text += f'{name} = {{ driver = "{driver}", address = "tcp://127.0.0.1:{10 + len(name)}" }}\n'
    return text


def halt(*phases, units=1, monitor='selftest = "5 s"', thresholds='selftest = "pass"', rest=""):
    tables = "".join(f'[[halt.phase]]\nname = "phase {n}"\n{phase}\n' for n, phase in enumerate(phases, 1))
    return f"""name = "halt"
{f"monitor = {{ {monitor} }}" if monitor else ""}
thresholds = {{ {thresholds} }}
[halt]
rig = "rack"
units = {units}
stress = {{ temperature = "23 °C", vibration = "0 g rms"{rest} }}
{tables}"""


def steps(stress, unit, *levels, more=""):
    listed = ", ".join(f'"{level} {unit}"' for level in levels)
    return f'step = "{stress}"\nlevels = [{listed}]\nfor = "10 min"\n{more}'


def shaking(*levels, more=""):
    return steps("vibration", "g rms", *levels, more=more)


def operating_limits(bench, scale=G, zero=0.0):
    """(passed, failed) of each unit and phase, in g rms unless told otherwise."""
    found = [limit for limit in bench.store.limits(bench.run) if limit.kind == "operating"]
    return [tuple(x and round((x - zero) / scale) for x in (limit.passed, limit.failed)) for limit in found]

"""Three racks in one chamber, on one PLC."""

from tests.engine.bench import Bench

CELSIUS = 273.15
RIGS = ("a", "b", "c")
CHAMBER = """
[instruments.chamber]
driver = "watlow-f4t"
address = "tcp://127.0.0.1:1"
shared = true
options = { humidity = true }
"""
RIG = """
[rigs.{name}]
stations = 2
cycler = "plc-{name}"
stress.temperature = {{ instrument = "chamber", min = "0 °C", max = "150 °C", tolerance = "2 K", settle = "30 s" }}
stress.pressure = {{ instrument = "air-{name}", min = "0 bar", max = "18 bar", tolerance = "0.2 bar", settle = "5 s" }}
measure.leakage = {{ instrument = "flow-{name}" }}
simulate.life = "{life}"
simulate.stress.temperature = {{ rate = "60 K/min", lag = "2 s" }}
[instruments.plc-{name}]
driver = "plc-cycler"
address = "tcp://127.0.0.1:2"
options = {{ base_address = {base} }}
[instruments.air-{name}]
driver = "druck-pace"
address = "tcp://127.0.0.1:1{n}"
[instruments.flow-{name}]
driver = "alicat-meter"
address = "tcp://127.0.0.1:2{n}"
"""
TRAY = """
[rigs.{name}]
stations = 1
stress.temperature = {{ instrument = "chamber", min = "0 °C", max = "150 °C", tolerance = "2 K", settle = "30 s" }}
stress.humidity = {{ instrument = "chamber", min = "0 %", max = "100 %", tolerance = "3 %", settle = "30 s" }}
measure.leakage = {{ instrument = "flow-{name}", blank = false }}
[instruments.flow-{name}]
driver = "alicat-meter"
address = "tcp://127.0.0.1:2{n}"
"""
CYCLE = """
name = "cycle"
thresholds = { leakage = "<= 12 dm3/h" }
inspection = { every = "5 cycles" }
stop = { at = "10 cycles" }
cycling.steps = [{ temperature = "80 °C", for = "15 min" }, { temperature = "20 °C", for = "15 min" }]
[[group]]
name = "a"
rig = "a"
units = 2
stress = { pressure = "6 bar" }
"""


def lab_text(rigs=RIGS, rig=RIG, life="1e9 cycles"):
    return CHAMBER + "".join(rig.format(name=name, n=n, base=128 * n, life=life) for n, name in enumerate(rigs))


def plan_text(stops=(900, 600, 300), every=300, name="test", rigs=RIGS, climate='temperature = "60 °C"'):
    """One group for each of `stops`, at 8, 10 and 12 bar."""
    text = f'name = "{name}"\ncycling = {{ rate = "1 Hz" }}\nthresholds = {{ leakage = "<= 12 dm3/h" }}\n'
    text += f'inspection = {{ every = "{every} cycles", at = {{ pressure = "6.3 bar" }} }}\n'
    for n, (rig, stop) in enumerate(zip(rigs, stops, strict=False)):
        text += f'[[group]]\nname = "{rig}"\nrig = "{rig}"\nunits = 2\nstop = {{ at = "{stop} cycles" }}\n'
        text += f'stress = {{ {climate}, pressure = "{8 + 2 * n} bar" }}\n'
    return text


def timed_plan_text(stops=("2 h", "1 h"), climate='temperature = "60 °C"'):
    text = 'name = "bake"\nthresholds = { leakage = "<= 12 dm3/h" }\ninspection = { every = "1 h" }\n'
    for rig, stop in zip(RIGS, stops, strict=False):
        text += f'[[group]]\nname = "{rig}"\nrig = "{rig}"\nunits = 1\nstop = {{ at = "{stop}" }}\n'
        text += f"stress = {{ {climate} }}\n"
    return text


class SharedBench(Bench):
    """A bench whose commands, alarms and events are those of the rig that `on` has chosen."""

    def on(self, rig):
        self.run, self.rig = next(run.id for run in self.runs if run.rig == rig), rig
        self.truth = self.sim.rigs[rig]
        return self

    def doing(self):
        return {rig: active.runner.live and active.runner.live.activity for rig, active in self.virtual.active.items()}

    def until_all(self, activity):
        self.until(lambda: set(self.doing().values()) == {activity})

    def acknowledge(self):
        (key,) = self.alarms(open_only=True)
        return self.command("acknowledge", key=key)

    @property
    def celsius(self):
        return self.truth.stress["temperature"] - CELSIUS

"""Two racks on the virtual clock, with an operator who gives commands as the command line does."""

from functools import partial, partialmethod
from unittest.mock import patch

from labctl.plan import load_lab, parse_plan
from labctl.service import give
from labctl.service.history import take_over
from labctl.store import Store
from tests.engine.bench import DRIVERS, Bench, plan_text

DM3_H = 1e-3 / 3600
RIG = """
[rigs.{name}]
stations = {stations}
cycler = "plc-{name}"
stress.pressure = {{ instrument = "regulator-{name}", min = "0 bar", max = "{top}", tolerance = "{band}", \
settle = "5 s" }}
measure.{measure} = {{ instrument = "flow-{name}"{leak} }}
simulate.life = "{life}"
"""
REFERENCE = ', reference = { station = 1, value = "5 dm3/h", tolerance = "0.5 dm3/h" }'


def lab_text(life="3000 cycles", more="", **spare):
    """`spare` says how the second rack differs from the first. `more` has lines for both, with {name} for the rig."""
    usual = {"stations": 4, "top": "16 bar", "band": "0.2 bar", "measure": "leakage", "leak": "", "life": life}
    rigs = {"rack": usual, "spare": usual | spare}
    text = "".join(RIG.format(name=name, **keys) + more.replace("{name}", name) + "\n" for name, keys in rigs.items())
    named = [(f"{kind}-{rig}", driver) for rig in rigs for kind, driver in DRIVERS.items() if f'"{kind}-{rig}"' in text]
    lines = [
        f'{name} = {{ driver = "{driver}", address = "tcp://127.0.0.1:{port}" }}\n'
        for port, (name, driver) in enumerate(named, 1)
    ]
    return f"{text}[instruments]\n{''.join(lines)}"


def plan(units=3, **keys):
    return plan_text(units=str([f"U{n + 1}" for n in range(units)]).replace("'", '"'), **keys)


def history_of(folder, lab, text, sheet):
    """Reads a sheet as `labctl run --history` does. Returns it, with what the operator is told."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "lab.toml").write_text(lab, encoding="utf-8")
    (folder / "old.csv").write_text(sheet, encoding="utf-8")
    told = []
    return take_over(folder / "old.csv", load_lab(folder / "lab.toml"), parse_plan(text), told.append), told


class Racks(Bench):
    def __init__(self, folder, lab=None, text=None, *, sheet=None, **keys):
        lab, text = lab or lab_text(), text or plan()
        past = sheet and partial(history_of(folder, lab, text, sheet)[0].past, 1.8e9)
        with patch.object(Store, "create_campaign", partialmethod(Store.create_campaign, past=past)):
            super().__init__(folder, lab, text, **keys)
        if sheet:
            self.referee.taken_over(sheet)

    @property
    def stored(self):
        return self.store.run(self.run)

    @property
    def live(self):
        return next((each.runner.live for each in self.virtual.active.values() if each.run.id == self.run), None)

    def give(self, kind, unit=None, **arguments):
        """Returns the answer, once there is one."""
        for active in self.virtual.active.values():
            active.stored.flush()  # commands are checked against the live view
        given = give(self.store, kind, "ada", "a test", run=self.run, unit=unit, arguments=arguments)
        if not self.virtual.active:
            self.terminate()  # the command was carried out on record, and a new process takes the run up
        self.until(lambda: self.store.answer(given.id))
        return self.store.answer(given.id)

    def without_operator(self):
        """From now on, nobody confirms a mounting but the test."""
        self.virtual._act_as_operator = lambda active: None

    def until_asked(self):
        self.until(lambda: self.live and "mounted" in self.live.needs)

    def sheet(self, until):
        """The readings up to an age, as a sheet from other equipment."""
        names = {unit.id: unit.name for unit in self.store.units(self.run)}
        rows = [
            f"{names[each.unit]},{each.age.cycles},{each.value / DM3_H!r}\n"
            for each in self.store.readings(self.run)
            if each.is_sound and each.age.cycles <= until
        ]
        return "unit,cycles,leakage [dm3/h]\n" + "".join(rows)

    def true_units(self):
        """The simulated units that stand on the run's stations now."""
        mounted = self.sim.rigs[self.stored.rig].units
        return [mounted[unit.station] for unit in self.store.units(self.run)]

    def stretches(self, place):
        """(start, end, pressure in bar) of one unit's exposure, with equal neighbours joined."""
        unit, joined = self.store.units(self.run)[place].id, []
        for each in (each for each in self.store.exposure(self.run) if each.unit == unit):
            bar = round(each.stress["pressure"] / 1e5, 6)
            start = joined.pop()[0] if joined and joined[-1][2] == bar else each.start.cycles
            joined.append((start, each.end.cycles, bar))
        return joined

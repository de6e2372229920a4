"""A lab of two racks with chambers, on simulators in real time, for the tests of what runs around the rigs."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from labctl.engine import Clock, Instruments, RigRunner
from labctl.plan import load_lab, parse_plan
from labctl.service import submit
from labctl.simulation import SimulatedLab
from labctl.store import open_store
from tests.service.conftest import _brisk, _quick_analyses, receiver  # noqa: F401
from tests.service.support import Site, lab_text, plan_text, until

# The room's own temperature, so that a chamber is on, and settled, at once.
CHAMBER = (
    'stress.temperature = {{ instrument = "oven-{0}", min = "0 °C", max = "150 °C", '
    'tolerance = "9 K", settle = "1 ms" }}'
)
OVEN = '[instruments.oven-{0}]\ndriver = "watlow-f4t"\naddress = "tcp://127.0.0.1:{1}"\nserial_number = "{1}"\n'
posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs signals, or to delete a file that is open")


def plan(name="test", rigs="a", **keys):
    return plan_text(name, rigs, **keys).replace('{ pressure = "8 bar"', '{ temperature = "25 °C", pressure = "8 bar"')


class Racks(Site):
    def queue(self, *arguments, **keys):
        campaign = submit(self.store, self.lab, parse_plan(plan(*arguments, **keys)), confirm_mounting=False)
        return self.store.runs(campaign.id)[0]

    def edit(self, old, new):
        text = self.path.read_text(encoding="utf-8")
        assert old in text
        self.path.write_text(text.replace(old, new), encoding="utf-8")

    def reload(self):
        self.lab = load_lab(self.path)
        return self.lab

    def cycling(self, run):
        until(lambda: self.activity(run) == "cycling" and self.sim.rigs[run.rig].cycling)

    def left_on(self, rig="a"):
        """A run as kill -9 leaves it: active, with nobody polling it, and the rig still working."""
        run, clock = self.queue(f"on-{rig}", rig), Clock()
        instruments = Instruments(self.lab, clock)
        with self.store.claim(run.id) as claim:
            runner = RigRunner(self.lab, self.store, claim, run.id, instruments, clock)
            until(lambda: runner.step() is not None and self.sim.rigs[rig].cycling)
        instruments.close()
        assert not self.sim.rigs[rig].safe
        return run

    def open_alarms(self):
        return {alarm.key: alarm.message for alarm in self.store.alarms(open_only=True)}


@pytest.fixture
def racks(tmp_path, monkeypatch):
    monkeypatch.setattr("labctl.service.rig_thread.FIRST_PAUSE_S", 0.05)
    path = tmp_path / "lab.toml"
    text = lab_text(a=CHAMBER.format("a"), b=CHAMBER.format("b")) + OVEN.format("a", 11) + OVEN.format("b", 12)
    path.write_text(text, encoding="utf-8")
    described = load_lab(path)
    with SimulatedLab(described, noise=False) as sim:
        for name, entry in described.instruments.items():
            text = text.replace(f'"{entry.address}"', f'"{sim.lab.instruments[name].address}"')
        path.write_text(text, encoding="utf-8")
        with open_store(lab := load_lab(path)) as store:  # commands reach the rigs by the store's lab
            yield Racks(path, lab, store, sim)


@contextmanager
def process(*arguments, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    command = [sys.executable, "-m", "labctl", *arguments]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, encoding="utf-8", **streams) as child:
        try:
            yield child
        finally:
            child.kill()


def terminate(child):
    """Returns the exit status and standard error."""
    child.send_signal(signal.SIGTERM)
    _, errors = child.communicate(timeout=120)
    return child.returncode, errors

"""A shared chamber under the service, the command line and a second process, in real time."""

import pytest

from labctl.engine import Clock, Instruments, RigRunner
from labctl.plan import load_lab
from labctl.service.bench_session import BenchSession
from labctl.service.ownership import InUseElsewhere, Ownership
from labctl.service.service import Service
from labctl.simulation import SimulatedLab
from labctl.store import RigOwned, open_store
from tests.runs.host_support import CHAMBER, OVEN, Racks, _brisk, _quick_analyses, plan  # noqa: F401
from tests.service.support import lab_text, until

pytestmark = pytest.mark.long


@pytest.fixture
def racks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, stress = tmp_path / "lab.toml", CHAMBER.format("all")
    text = lab_text(a=stress, b=stress, c=stress) + OVEN.format("all", 11) + "shared = true\n"
    path.write_text(text, encoding="utf-8")
    described = load_lab(path)
    with SimulatedLab(described, noise=False) as sim, open_store(described) as store:
        for name, entry in described.instruments.items():
            text = text.replace(f'"{entry.address}"', f'"{sim.lab.instruments[name].address}"')
        path.write_text(text, encoding="utf-8")
        yield Racks(path, load_lab(path), store, sim)


def is_chamber_on(racks):
    return not racks.sim.rigs["c"].safe  # c is idle, so it is safe unless its chamber is on


def watch_chamber(racks):
    """Gives a list that gets each set point of the chamber from now on, or None for standby."""
    seen = []
    racks.sim.rigs["c"].watch(lambda passage: seen.append(passage.set_points.get("temperature")))
    return seen


def test_campaigns_at_one_level_run_at_once_and_one_that_clashes_waits(racks, labctl):
    first, second = racks.queue("first", "a"), racks.queue("second", "b")
    text = plan("warmer", "c", top="confirm_mounting = false").replace("25 °C", "28 °C")
    (racks.lab.folder / "warmer.toml").write_text(text, encoding="utf-8")
    assert "g1 on c: next, but it waits for its chamber" in labctl("submit", "warmer.toml")[1]
    third = racks.store.runs()[-1]
    with Service(racks.lab, racks.store):
        racks.cycling(first), racks.cycling(second)
        seen = watch_chamber(racks)
        assert "waits for its chamber: it needs oven-all at 28 °C, but first/g1 on a has" in labctl("status")[1]
        assert labctl("abort", "a", "--why", "a test")[0] == 0
        until(lambda: racks.status(first) == "aborted")
        assert racks.sim.rigs["b"].cycling and racks.status(third) == "queued"
        assert seen and None not in seen
        labctl("abort", "b", "--why", "a test")
        until(lambda: (live := racks.store.live(third.id)) and "mounted" in live.needs)
        assert not is_chamber_on(racks)
        assert labctl("mounted", "c")[0] == 0
        racks.cycling(third)
    assert not is_chamber_on(racks) and not racks.open_alarms()


def test_safe_for_one_rig_leaves_the_chamber_on_and_says_so_and_safe_for_all_stops_it(racks, labctl):
    first, second = racks.queue("first", "a"), racks.queue("second", "b")
    with Service(racks.lab, racks.store):
        racks.cycling(first), racks.cycling(second)
        for rig, users in (("c", "other rigs"), ("a", "b")):
            status, out, _ = labctl("safe", rig)
            assert status == 0 and f"oven-all is left on for {users}. Do not open it" in out
        assert racks.sim.rigs["a"].safe_but_for_chamber and racks.sim.rigs["b"].cycling and is_chamber_on(racks)
        status, out, _ = labctl("safe")
        assert status == 0 and "left on" not in out and "NOT" not in out
        assert all(truth.safe for truth in racks.sim.rigs.values())


def crash_with(racks, *runs):
    """Leave the runs as kill -9 does, the first of them vented and the others cycling."""
    clock = Clock()
    instruments = Instruments(racks.lab, clock)
    with racks.store.claim(runs[0].id) as one, racks.store.claim(runs[1].id) as other:
        runners = [
            RigRunner(racks.lab, racks.store, claim, run.id, instruments, clock)
            for claim, run in zip((one, other), runs, strict=True)
        ]
        until(lambda: all(runner.step() is not None for runner in runners) and racks.sim.rigs["b"].cycling)
        runners[0].hold("a test")
        until(lambda: runners[0].step() is not None and runners[0].live.activity == "safe")
    instruments.close()


def test_after_a_crash_the_first_run_to_resume_leaves_the_chamber_on_and_run_alone_is_refused(racks, labctl):
    first, second = racks.queue("first", "a"), racks.queue("second", "b")
    crash_with(racks, first, second)
    seen = watch_chamber(racks)
    (racks.lab.folder / "second.toml").write_text(plan("second", "b"), encoding="utf-8")
    status, _, errors = labctl("run", "second.toml")
    assert status == 1 and "b stands in oven-all with first/g1" in errors and "labctl serve" in errors
    with Service(racks.lab, racks.store):
        until(lambda: all("resumed" in {event.kind for event in racks.store.events(run.id)} for run in (first, second)))
        racks.cycling(second)
        assert seen and None not in seen
    assert not is_chamber_on(racks)


@pytest.mark.parametrize("command", [("safe", "a"), ("abort", "a", "--why", "a test")])
def test_a_chamber_that_nobody_watches_is_switched_off_for_any_of_its_rigs(racks, labctl, command):
    crash_with(racks, racks.queue("first", "a"), racks.queue("second", "b"))
    assert labctl(*command)[0] == 0
    until(lambda: not is_chamber_on(racks))


def test_a_second_process_gets_no_rig_in_the_chamber_and_its_abort_leaves_that_on(racks, labctl):
    first, second = racks.queue("first", "a"), racks.queue("second", "b")
    crash_with(racks, first, second)
    seen = watch_chamber(racks)
    with Service(racks.lab, racks.store, campaign=second.campaign):
        until(lambda: "resumed" in {event.kind for event in racks.store.events(second.id)})
        with Ownership(racks.lab, racks.store, "c") as other, pytest.raises(InUseElsewhere, match="labctl serve"):
            other.take()
        clock = Clock()
        session = BenchSession(racks.lab, racks.store, "c", "tester", Instruments(racks.lab, clock), clock, silence_s=9)
        with pytest.raises(RigOwned, match="stands in one chamber with"), session:
            pass
        assert labctl("abort", "a", "--why", "a test")[0] == 0 and racks.status(first) == "aborted"
        racks.cycling(second)
        assert seen and None not in seen

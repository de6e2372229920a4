"""Runs whose units are read by a script, or each by an instrument of its own."""

import py_compile
import shutil
import sys
from functools import partial
from types import SimpleNamespace

import pytest

from labctl import examples
from labctl.engine.script_meter import launch
from labctl.errors import InputError
from labctl.plan import load_lab, parse_plan
from labctl.runtime.scripts import Outcome
from labctl.store import open_store
from tests.engine.bench import Bench
from tests.engine.crashes import DOWN, Killed, killing_at, sweep
from tests.halt.script_support import FAMILY, PLAN, is_gone, lab_text, pids
from tests.rack.racks import commission, do, rack, results, write_lab
from tests.service.support import until
from tests.service.test_processes import on_free_ports, process

CELSIUS, G = 273.15, 9.80665
TELLTALE = "open('ran', 'w').close()\nprint('pass')"
HANGS = 'simulate.hangs_above = "70 °C"'
TESTER = """model = "Tester"
identity = { pattern = "TESTER" }
points.result = { query = "TEST?", unit = "pass/fail" }
meter.selftest = { value = "result" }
"""
OWN_PORTS = lab_text(
    measure='instruments = ["port-1", "port-2"]',
    instruments="\n".join(
        f'port-{n} = {{ driver = "scpi", address = "serial:///dev/ttyUSB{n}", description = "tester.toml" }}'
        for n in (1, 2)
    ),
)
long = pytest.mark.long


def operating_limits(bench):
    found = [each for each in bench.store.limits(bench.run) if each.kind == "operating"]
    return [(round(each.passed - CELSIUS), each.failed and round(each.failed - CELSIUS)) for each in found]


def with_real_scripts(bench):
    bench.virtual._instruments._launcher = partial(launch, bench.sim.lab)


def test_a_simulation_reads_the_simulated_unit_and_runs_nothing(tmp_path):
    (tmp_path / "functest.py").write_text(TELLTALE)
    with Bench(tmp_path, lab_text(rig=HANGS), PLAN) as bench:
        assert operating_limits(bench.finish()) == [(60, 80)] * 2
    assert not (tmp_path / "ran").exists()


@long
def test_the_limit_is_the_same_after_a_crash(tmp_path):
    def run(point):
        with Bench(tmp_path / str(point), lab_text(rig=HANGS), PLAN, seed=point + 1) as bench:
            with killing_at(point) as passed:
                try:
                    bench.finish()
                except Killed:
                    bench.crash(DOWN[point % len(DOWN)])
                    bench.finish()
            assert operating_limits(bench) == [(60, 80)] * 2
            return passed()

    points = run(0)
    for point in sweep(points, points // 3):
        run(point)


@long
def test_a_simulated_script_gives_a_quantity(tmp_path):
    lab = lab_text(rig='simulate.characteristics.selftest = { fresh = "1 V", threshold = "2 V" }')
    plan = PLAN.replace('"pass"', '"<= 2 V"').replace(', "80 °C", "100 °C"', "")
    with Bench(tmp_path, lab, plan) as bench:
        values = [each.value for each in bench.finish().store.readings(bench.run)]
    assert values == pytest.approx([1.0] * 4, abs=0.1)


def test_a_script_that_cannot_start_fails_no_unit(tmp_path):
    with Bench(tmp_path, lab_text(), PLAN) as bench:
        with_real_scripts(bench)
        bench.until(lambda: "unjudged" in bench.alarms(), polls=500)
        assert "instrument:measure.selftest" in bench.alarms()
        assert "functest.py" in bench.events("instrument")[0].message
        assert not bench.events("failure") and not bench.store.limits(bench.run)
        assert [each.state for each in bench.outcomes()] == ["running"] * 2


@pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX processes")
@pytest.mark.parametrize("ending", ["trip", pytest.param("exit", marks=long)])
def test_limits_are_watched_while_a_script_hangs_and_it_ends_with_the_run(tmp_path, ending):
    (tmp_path / "functest.py").write_text(FAMILY + "while True: print('x' * 1000)")
    with Bench(tmp_path, lab_text(timeout="1 h"), PLAN) as bench:
        with_real_scripts(bench)
        bench.until(lambda: bench.live and bench.virtual.active["rack"].runner._hardware._poll)
        until(lambda: pids(tmp_path))
        bench.wait(5)
        assert not is_gone(tmp_path)
        if ending == "trip":
            bench.sim.inject("rack", "runaway", stress="temperature")
            bench.until(lambda: bench.events("hold"))  # the referee judges how soon
        else:
            bench.terminate()
        until(lambda: is_gone(tmp_path))
        assert not bench.events("failure")


@long
def test_the_text_of_a_failure_that_does_not_repeat_is_kept(tmp_path):
    said = iter(["pass", "pass", "fail <b>CRC</b>: 2 errors"])

    def script(request):
        outcome = Outcome(0, next(said, "pass"))
        return SimpleNamespace(outcome=lambda: outcome, end=lambda wait_s: None)

    dropouts = 'simulate.intermittent = { stress = "temperature", from = "50 °C", share = 0.1 }'
    with Bench(tmp_path, lab_text(rig=dropouts), PLAN) as bench:
        bench.virtual._instruments._launcher = script
        bench.until(lambda: bench.events("failure"))
        data = bench.events("failure")[0].data
        assert (data["text"], data["intermittent"]) == ("<b>CRC</b>: 2 errors", True)


NAMING = [
    PLAN.replace("[halt]", f"{line}\n[halt]")
    for line in (
        'measure.selftest = { procedure = "command", run = ["python", "functest.py"] }',
        'measurements.selftest = { procedure = "command", run = ["python", "functest.py"] }',
        'rigs.rack.measure.selftest = { procedure = "command", run = ["python", "functest.py"] }',
        'monitor.selftest = { run = ["python", "functest.py"] }',
    )
] + [PLAN + 'run = ["python", "functest.py"]']


@pytest.mark.parametrize("plan", NAMING, ids=range(len(NAMING)))
def test_a_plan_cannot_name_a_script(plan):
    with pytest.raises(InputError, match=r"unknown key|monitor\.selftest"):
        parse_plan(plan)


@long
def test_nor_can_anything_that_is_sent_to_the_api(tmp_path):
    import httpx

    from labctl.web import serve_page

    (tmp_path / "functest.py").write_text(TELLTALE)
    lab = write_lab(tmp_path, lab_text())
    with open_store(lab) as store, serve_page(lab, store) as page:
        headers = {"authorization": f"Bearer {store.add_credential('ada', 'operator', 0.0)}"}
        with httpx.Client(base_url=page.url, headers=headers, timeout=120, trust_env=False) as client:
            for body in [*({"plan": plan} for plan in NAMING), {"plan": PLAN, "run": ["python", "functest.py"]}]:
                assert client.post("/api/v1/campaigns", json=body).status_code in (400, 422)
            assert store.campaigns() == []
            assert client.post("/api/v1/campaigns", json={"plan": PLAN}).status_code == 201
    assert not (tmp_path / "ran").exists()


def test_check_looks_for_the_script_and_runs_nothing(tmp_path, labctl):
    write_lab(tmp_path, lab_text())
    (tmp_path / "plan.toml").write_text(PLAN, encoding="utf-8")
    check = partial(labctl, "check", tmp_path / "plan.toml", "--lab", tmp_path / "lab.toml")
    assert "measure.selftest.run: the file" in " ".join("".join(check()[1:]).split())
    (tmp_path / "functest.py").write_text(TELLTALE)
    status, out, errors = check()
    assert status == 0 and "functest.py" not in out + errors and not (tmp_path / "ran").exists()


@long
def test_a_simulated_commissioning_reads_each_station_and_runs_nothing(tmp_path, labctl):
    write_lab(tmp_path, lab_text())
    (tmp_path / "functest.py").write_text(TELLTALE)
    status, out, errors = labctl("commission", "rack", "--simulate", "--lab", tmp_path / "lab.toml")
    assert status == 0 and "Station 2 reads pass" in out + errors and not (tmp_path / "ran").exists()


@long
def test_each_unit_is_read_by_its_own_instrument(tmp_path):
    (tmp_path / "tester.toml").write_text(TESTER)
    with rack(write_lab(tmp_path, OWN_PORTS)) as at:
        at.sim.replay("rack", [{"selftest": {0: 1.0}}, {"selftest": {0: 0.0}}])
        with at.session() as session:
            assert do(session, "safe", "select 1", "measure selftest") == "Station 1: selftest pass."
            assert do(session, "select 2", "measure selftest") == "Station 2: selftest fail."
        at.sim.inject("port-2", "silent")
        assert results(commission(at), "failed") == {"meter:selftest:2": "no-answer"}


@long
def test_a_dead_port_costs_only_its_own_unit_s_reading(tmp_path):
    (tmp_path / "tester.toml").write_text(TESTER)
    with Bench(tmp_path, OWN_PORTS.replace('toml" }', 'toml", timeout = "0.1 s" }'), PLAN) as bench:
        bench.sim.inject("port-2", "silent")
        bench.until(lambda: bench.store.inspections(bench.run))
        assert [(each.unit, each.value) for each in bench.store.readings(bench.run)] == [
            (bench.units[0], 1.0),
            (bench.units[1], None),
        ]
        assert "instrument:port-2" in bench.alarms() and "instrument:port-1" not in bench.alarms()


def test_init_copies_the_script_but_not_what_an_installer_made_of_it(tmp_path, monkeypatch):
    installed = shutil.copytree(examples.TEMPLATES / "halt-electronic", tmp_path / "installed" / "halt-electronic")
    py_compile.compile(installed / "functest.py", installed / "__pycache__" / "functest.pyc", doraise=True)
    monkeypatch.setattr(examples, "TEMPLATES", installed.parent)
    copies = examples.write_template(tmp_path / "new", "halt-electronic")
    assert [path.name for path in copies if path.suffix != ".toml"] == ["functest.py"]


@long
def test_the_template_finds_the_limits_of_its_simulated_boards(tmp_path, labctl):
    assert labctl("init", tmp_path, "--template", "halt-electronic")[0] == 0
    status, _, errors = labctl("run", tmp_path / "plan.toml", "--lab", tmp_path / "lab.toml", "--simulate")
    assert status == 0, errors
    with open_store(load_lab(tmp_path / "lab.toml")) as store:
        found = [each for each in store.limits(1) if each.kind == "operating"]
    for phase, truth, step in (
        ("cold steps", CELSIUS - 15, 10),
        ("hot steps", CELSIUS + 95, 10),
        ("vibration steps", 13 * G, 5 * G),
        ("combined", 13 * G, 5 * G),
    ):
        ends = [sorted((each.passed, each.failed)) for each in found if each.phase == phase]
        assert ends and all(low < truth < high <= low + step + 1e-6 for low, high in ends)


@long
def test_a_real_script_finds_a_limit_in_real_time(tmp_path, labctl):
    (tmp_path / "functest.py").write_text(
        "import json, os\n"
        "celsius, unit = json.loads(os.environ['LABCTL_STRESS'])['temperature'] - 273.15, os.environ['LABCTL_UNIT']\n"
        "print('fail no link' if unit == 'A-1' and celsius > 31 else 'pass')\n"
    )
    lab = write_lab(tmp_path, on_free_ports(lab_text(rate="100 K/s", top='poll = "0.2 s"')))
    plan = PLAN.replace("units = 2", 'units = ["A-1", "A-2"]').replace('"30 s"', '"0.5 s"')
    plan = plan.replace('"60 °C", "80 °C", "100 °C"', '"28 °C", "34 °C"')  # so mild that no cooling is waited for
    (tmp_path / "plan.toml").write_text('monitor = { selftest = "1 s" }\n' + plan, encoding="utf-8")
    with process("sim", "--lab", str(tmp_path / "lab.toml")) as sim:
        assert "Serving" in sim.stderr.readline()
        status, _, errors = labctl("run", tmp_path / "plan.toml", "--lab", tmp_path / "lab.toml")
    assert status == 0, errors
    with open_store(lab) as store:
        found = [(each.unit, each.passed, each.failed) for each in store.limits(1) if each.kind == "operating"]
        texts = {event.unit: event.data["text"] for event in store.events(1, kinds=["failure"])}
    assert [(unit, round(a - CELSIUS), b and round(b - CELSIUS)) for unit, a, b in found] == [
        (1, 28, 34),
        (2, 34, None),
    ]
    assert texts == {1: "no link"}

"""Described instruments on OPC UA, against the simulator."""

import json
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from unittest import SkipTest

import pytest
from pytest import approx

from labctl.errors import InputError
from labctl.plan import load_lab
from labctl.simulation import SimulatedLab
from labctl_drivers import LinkError, RefusedError, SettingsError, create
from labctl_drivers.conformance import CHECKS
from labctl_drivers.opcua.nodes import Node, node_of
from tests.drivers.bench import CASES, EXAMPLES, bench_of, lab_text, subject_on
from tests.drivers.script import settings_for
from tests.drivers.smoke import check_smoke_plan
from tests.drivers.test_descriptions import example

ADDRESS = "opc.tcp://127.0.0.1:1"
SIEMENS = "http://www.siemens.com/simatic-s7-opcua"
METERS = """
model = "Meters"
options.nodes = "nsu=urn:example:meters;s=GVL.{name}"
[points]
flow = { node = "Flow", unit = "l/min" }
arm_extend = { write_node = "ArmExtend" }
arm_retract = { write_node = "ArmRetract" }
done = { node = "ns=2;i=7" }
time = { node = "Time", unit = "ms" }
"""
FLOW = METERS + '[meter]\nleakage = { value = "flow", full_scale = "2 l/min" }'
TIMER = METERS.replace("meters;", "timer;") + (
    """[meter]
    extend = { value = "time", start = { arm_extend = true }, ready = { done = true }, full_scale = "10 s" }
    retract = { value = "time", start = { arm_retract = true }, ready = { done = true }, full_scale = "10 s" }
    """
)
ROUTER = """
model = "Relays"
points = { one = { node = "ns=2;s=One" }, two = { node = "ns=2;g=09087e75-8e5e-499b-954f-f2a9603db28a" } }
router.switches = ["one", "two"]
"""
# A cycler with a variable for each value, in the place of an array of registers.
NAMES = ("run", "arm", "count", "target", "enable", "heartbeat_lost")
NAMED_CYCLER = "\n".join(
    [
        'model = "Cycler"\noptions.nodes = "ns=3;s={name}"\nsafe = { write.arm = 0, check.arm = 0 }\n[points]',
        *(f'{name} = {{ node = "Status.{name}", write_node = "Command.{name}" }}' for name in NAMES),
        'rate = { node = "Rate", unit = "Hz" }\ntimeout = { node = "Timeout", unit = "ms" }',
        'beat = { write_node = "Beat" }\nclear = { write_node = "Clear" }',
        '[cycler]\nstations = 4\nmax_rate = "5 Hz"\nheartbeat.beat = 1\nclear.clear = 1',
        *(f'{name} = "{name}"' for name in (*NAMES, "rate", "timeout")),
    ]
)
# Each with the case of tests/drivers/bench.py that has the same role on the rig.
SUBJECTS = {
    "cycler": ("plc-cycler", example("opcua-cycler.toml")),
    "named cycler": ("plc-cycler", NAMED_CYCLER),
    "regulator": ("druck-pace", example("opcua-regulator.toml")),
    "flow": ("alicat-meter", FLOW),
    "timer": ("keysight-53220a", TIMER),
    "router": ("keysight-34970a", ROUTER),
}


def lab_for(name, folder, more=""):
    case, description = SUBJECTS[name]
    (folder / "it.toml").write_text(description, encoding="utf-8")
    entry = f"driver = 'opcua'\ndescription = '{folder / 'it.toml'}'\n{more}"
    text = lab_text(case).replace(f'driver = "{case}"\n{CASES[case][2]}', entry, 1)
    return text.replace("tcp://127.0.0.1:1", ADDRESS)


def traced(lines):
    return lambda way, data: lines.append(f"{way} {data.decode()}")


@pytest.mark.parametrize(
    "name", [name if name == "regulator" else pytest.param(name, marks=pytest.mark.long) for name in SUBJECTS]
)
def test_each_role_conforms_and_leaves_no_thread(name, tmp_path):
    passed, threads = set(), threading.active_count()
    for check in CHECKS:
        with bench_of(lab_for(name, tmp_path), tmp_path) as bench, suppress(SkipTest):
            try:
                check(subject_on(bench, SUBJECTS[name][0]))
            except (AssertionError, LinkError, RefusedError) as error:
                error.add_note(f"in the check {check.__name__}")
                raise
            passed.add(check.__name__)
    faults = ("refused", "dropped", "silent", "late", "short", "garbled", "error")
    assert {*(f"recovers_from_{fault}" for fault in faults), "is_right_after_restart"} <= passed
    assert name not in ("regulator", "flow", "timer") or {"marks_nan", "marks_over_range"} <= passed
    assert threading.active_count() == threads


def test_the_relay_makes_faults_for_a_server_that_has_none(tmp_path):
    (check,) = [check for check in CHECKS if check.__name__ == "recovers_from_dropped"]
    with bench_of(lab_for("regulator", tmp_path), tmp_path) as bench:
        check(replace(subject_on(bench, "druck-pace"), faults=(), inject=None))


@pytest.mark.long
def test_the_smoke_plan_completes_with_every_instrument_in_one_server(tmp_path):
    text = ""
    for name, subject in {"plc": "cycler", "air": "regulator", "flow": "flow", "timer": "timer"}.items():
        description = SUBJECTS[subject][1].replace("i=7", f"s={name}")
        (tmp_path / f"{name}.toml").write_text(description, encoding="utf-8")
        text += f'[instruments.{name}]\ndriver = "opcua"\naddress = "{ADDRESS}"\ndescription = "{name}.toml"\n'
    check_smoke_plan(tmp_path, text)


def test_the_trace_shows_nodes_and_types_and_a_run_is_one_write(tmp_path):
    with bench_of(lab_for("cycler", tmp_path), tmp_path) as bench:
        lines = []
        plc = bench.connect(trace=traced(lines))
        plc.arm(30)
        plc.run_to(200_000, 1.5)  # 200,000 is 3 * 65,536 + 3,392
    assert "> write ns=4;s=TwoRacks.Registers1[100:104] = [3, 3392, 0, 1500, 1] (UInt16)" in lines


@pytest.mark.parametrize(
    ("fault", "status"), [("nan", "BadSensorFailure"), ("over-range", "UncertainSensorNotAccurate")]
)
def test_a_number_with_a_bad_or_uncertain_status_is_no_number(fault, status, tmp_path):
    with bench_of(lab_for("regulator", tmp_path), tmp_path) as bench:
        lines = []
        regulator = bench.connect(trace=traced(lines))
        bench.sim.inject("it", fault)
        assert regulator.read_stress("pressure").actual is None
        assert not regulator.is_safe()
    assert f'< nsu={SIEMENS};s="Air"."Status"."Pressure" = 1.0 (Float, {status})' in lines


def test_an_expired_session_is_replaced_quietly_and_the_write_is_carried_out_once(tmp_path):
    with bench_of(lab_for("cycler", tmp_path), tmp_path) as bench:
        lines = []
        plc = bench.connect(trace=traced(lines))
        bench.wait(31)
        plc.heartbeat()
    assert [line for line in lines if line in ("< BadSessionIdInvalid", "< Good")] == [
        "< BadSessionIdInvalid",
        "< Good",
    ]


@pytest.mark.parametrize("cause", ["closed while idle", "old channel"])
def test_a_connection_is_replaced_before_a_request_needs_it(cause, tmp_path):
    with bench_of(lab_for("regulator", tmp_path), tmp_path) as bench:
        lines = []
        regulator = bench.connect(trace=traced(lines))
        if cause == "old channel":
            regulator.link._renew_at = 0.0
        else:
            bench.sim.inject("it", "closes-idle")
            bench.wait(11)
            bench.sim.tick()
        assert regulator.is_safe()
        assert sum("open a session" in line for line in lines) == 2
        assert len(bench.sim._bench.devices["it"].sessions) == (1 if cause == "old channel" else 2)


def test_a_status_that_was_read_while_the_cycler_stopped_is_read_again(tmp_path):
    with bench_of(lab_for("named cycler", tmp_path), tmp_path) as bench:
        plc = bench.connect()
        plc.arm(3600)
        plc.run_to(10, 2.0)
        bench.wait(20)
        read, torn = plc._points.read, [{"count": [9]}]  # the count from before the last cycle, the flag from after it
        plc._points.read = lambda *names: read(*names) | (torn.pop() if torn else {})
        status = plc.status()
        assert (status.running, status.count, torn) == (False, 10, [])


def test_a_wrong_node_is_named_and_the_other_outputs_are_still_made_safe(tmp_path):
    with bench_of(lab_for("regulator", tmp_path), tmp_path) as bench:
        bench.connect().set_stress("pressure", 5e5)
        (tmp_path / "it.toml").write_text(example("opcua-regulator.toml").replace("Command.Enable", "Enabel"))
        regulator = bench.connect()
        with pytest.raises(RefusedError, match=r'"Air"\."Enabel" gives no value: its status is BadNodeIdUnknown'):
            regulator.make_safe()
        bench.wait(1)
        assert regulator.read_stress("pressure").set_point == approx(0)
        with pytest.raises(RefusedError, match="no namespace urn:other") as caught:
            bench.connect(options={"nodes": "nsu=urn:other;s={name}"}).is_safe()
        assert SIEMENS in caught.value.hint


@pytest.mark.parametrize(
    ("text", "template", "node"),
    [
        ("i=2258", None, Node(0, "i=2258")),
        ('ns=3;s="DB 1"."a;b=c"', "ns=9;s={name}", Node(3, 's="DB 1"."a;b=c"')),
        ("nsu=urn:a%3Bb;i=5", None, Node("urn:a;b", "i=5")),
        ("Status.Count", "ns=4;s=MAIN.{name}", Node(4, "s=MAIN.Status.Count")),
        ("Status.Count", 'ns=3;s="Rack"."{name}"', Node(3, 's="Rack"."Status"."Count"')),
    ],
)
def test_node_ids(text, template, node):
    assert node_of(text, template) == node


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ('"Command.Enable"', '"ns=3;x=1"', {}, "points.enable: 'ns=3;x=1' is not a node id"),
        ("nodes = ", "# ", {}, "is only a name"),
        ('"Command.Enable"', '"Word", bit = 3', {}, 'the point "enable" cannot be written'),
        ('"Command.Enable"', '"Word", words = 2', {}, "need an array"),
        ("nodes = ", 'security = "sign"\nnodes = ', {}, "only nodes belongs in a description"),
        ("", "", {"nodes": "ns=3;s=Air"}, "options.nodes: should be a node id with {name}"),
        ("", "", {"password": "hunter2"}, "options.password: unknown key"),
        ("", "", {"user_env": "U", "password_env": "hunter2"}, "name of an environment variable"),
        ("", "", {"password_env": "P"}, "go together"),
        ("", "", {"user_env": "U", "password_env": "P"}, "allow_clear_password"),
        ("", "", {"server_fingerprint": "AB" * 32}, "protects nothing without security"),
        ("", "", {"security": "sign", "server_fingerprint": "AB"}, "SHA-256 or SHA-1"),
    ],
)
def test_mistakes_are_named(old, new, options, message, tmp_path):
    (tmp_path / "it.toml").write_text(example("opcua-regulator.toml").replace(old, new), encoding="utf-8")
    with pytest.raises(SettingsError) as caught:
        create(settings_for("opcua", ADDRESS, options, description=tmp_path / "it.toml"))
    assert message in str(caught.value) and "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("driver", "address", "message"),
    [
        ("opcua", "tcp://127.0.0.1:1", "needs opc.tcp://"),
        ("opcua", "opc.tcp://me:hunter2@127.0.0.1:1", "no user name or password"),
        ("plc-cycler", ADDRESS, 'needs the driver "opcua"'),
    ],
)
def test_a_wrong_address_is_refused(driver, address, message):
    description = EXAMPLES / "opcua-cycler.toml" if driver == "opcua" else None
    with pytest.raises(SettingsError, match=message) as caught:
        create(settings_for(driver, address, description=description))
    assert "hunter2" not in str(caught.value)


def test_a_secured_lab_is_simulated_without_its_secrets_but_not_at_its_own_address(tmp_path):
    secured = 'options = { security = "sign-and-encrypt", user_env = "NO_SUCH_USER", password_env = "NO_SUCH_WORD" }'
    with bench_of(lab_for("regulator", tmp_path, secured), tmp_path) as bench:
        assert bench.connect().is_safe()
    with pytest.raises(InputError, match="the simulator has no certificate"):
        SimulatedLab(load_lab(tmp_path / "lab.toml"), own_ports=False)


def test_probe(tmp_path, labctl):
    text = lab_for("cycler", tmp_path)
    with bench_of(text, tmp_path) as bench:
        (tmp_path / "lab.toml").write_text(text.replace(ADDRESS, bench.settings().address + "/path"), encoding="utf-8")
        status, out, err = labctl("probe", "it", "--json", "--trace", "--lab", tmp_path / "lab.toml")
    (found,) = json.loads(out)["instruments"]
    assert (status, found["model"], found["readings"][0]["text"]) == (0, "PLC cycler on OPC UA", "0 of 0; not armed")
    assert "it > 'read ns=4;s=TwoRacks.Registers1'" in err and "write" not in err


def test_without_the_package_the_message_names_the_extra(tmp_path, labctl, monkeypatch):
    (tmp_path / "lab.toml").write_text(lab_for("cycler", tmp_path), encoding="utf-8")
    monkeypatch.setitem(sys.modules, "asyncua", None)
    for command in ("probe", "sim"):
        status, _, err = labctl(command, "--lab", tmp_path / "lab.toml")
        assert status == 2 and "[opcua]" in err


@pytest.mark.long
def test_the_package_is_not_imported_until_it_is_needed():
    modules = "labctl.cli.probe, labctl.cli.sim, labctl_drivers.generic.instrument"
    subprocess.run([sys.executable, "-c", f"import sys, {modules}; assert 'asyncua' not in sys.modules"], check=True)

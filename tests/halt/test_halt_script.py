"""The lab's own script, as a real process: what it is told, what its output means, and that nothing of it is left."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from functools import partial

import pytest

from labctl.engine.script_meter import Request, ScriptMeter, launch, result_of
from labctl.errors import InputError
from labctl.plan import load_lab
from labctl.plan.lab import Measure
from labctl.quantities import PASS_FAIL
from labctl.runtime.scripts import Outcome
from labctl_drivers.errors import InstrumentError
from tests.halt.script_support import FAMILY, is_gone, lab_text, pids
from tests.service.support import until

REQUEST = Request("rack", "selftest", "A-1", 2, {"temperature": 353.15}, PASS_FAIL.kind)
posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX processes")


def load(folder, text):
    (folder / "lab.toml").write_text(text, encoding="utf-8")
    return load_lab(folder / "lab.toml")


def read(folder, code, request=REQUEST, **keys):
    (folder / "functest.py").write_text(code, encoding="utf-8")
    lab = load(folder, lab_text(**keys))
    meter = ScriptMeter(lab, partial(launch, lab))
    meter.start(request)
    try:
        until(meter.poll)
        return meter.poll()
    finally:
        meter.end(5)


@pytest.mark.parametrize(
    ("outcome", "kind", "value", "note"),
    [
        (Outcome(0, "pass"), PASS_FAIL.kind, 1.0, ""),
        (Outcome(0, "FAIL: no \x1b[31mlink\x07"), PASS_FAIL.kind, 0.0, "no link"),
        (Outcome(0, "fail"), PASS_FAIL.kind, 0.0, ""),
        (Outcome(0, "failures: 0"), PASS_FAIL.kind, None, "neither pass nor fail"),
        (Outcome(0, "pass 3 of 4"), PASS_FAIL.kind, None, "neither pass nor fail"),
        (Outcome(0, "1 V"), PASS_FAIL.kind, None, "neither pass nor fail"),
        (Outcome(0, ""), PASS_FAIL.kind, None, "printed nothing"),
        (Outcome(1, "pass", "KeyError: 2"), PASS_FAIL.kind, None, "status 1: KeyError: 2"),
        (Outcome(None, "pass"), PASS_FAIL.kind, None, "within 30 s"),
        (Outcome(0, "3300 mV"), "voltage", 3.3, ""),
        (Outcome(0, "25 °C"), "temperature", 298.15, ""),
        (Outcome(0, "3.3"), "voltage", None, "not a voltage"),
        (Outcome(0, "3.3 A"), "voltage", None, "not a voltage"),
        (Outcome(0, "pass"), "voltage", None, "not a voltage"),
    ],
)
def test_what_the_last_line_means(outcome, kind, value, note):
    result = result_of(outcome, Measure(procedure="command", run=("x",)), kind, 101_325.0)
    assert result.value == pytest.approx(value) and (result.quality == "ok") == (value is not None)
    assert note in result.note if value is None else result.note == note


def test_it_is_told_of_the_unit_as_text_and_gets_no_secret(tmp_path, monkeypatch):
    secrets = ("PGPASSWORD", "PGPASSFILE", "LABCTL_TOKEN", "MAIL_KEY", "PLC_WORD")
    for name in (*secrets, "OWN_SETTING"):
        monkeypatch.setenv(name, "value")
    name, words = '$(touch x); "A" & %PATH% ü', ["$LABCTL_UNIT", "> y", "*"]
    code = "import json, os, sys\njson.dump([dict(os.environ), sys.argv[1:]], open('told', 'w'))\nprint('a\\npass\\n')"
    more = {
        "top": 'notify.urls = ["mailto://lab:${MAIL_KEY}@localhost"]',
        "instruments": 'plc = { driver = "opcua", address = "opc.tcp://127.0.0.1", options.password_env = "PLC_WORD" }',
    }
    result = read(tmp_path, code, replace(REQUEST, unit=name), run=["python", "functest.py", *words], **more)
    told, arguments = json.loads((tmp_path / "told").read_text())
    assert result.value == 1.0 and arguments == words
    assert (told["LABCTL_UNIT"], told["LABCTL_STATION"], told["OWN_SETTING"]) == (name, "2", "value")
    assert json.loads(told["LABCTL_STRESS"]) == {"temperature": 353.15} and not told.keys() & secrets
    assert {path.name for path in tmp_path.iterdir()} == {"lab.toml", "functest.py", "told"}


@pytest.mark.long
def test_only_the_end_of_a_flood_is_kept(tmp_path):
    code = "import os\nfor n in (1, 2): os.write(n, b'\\xff' * 3_000_000)\nprint('\\nfail <b>' + 'x' * 5000)"
    result = read(tmp_path, code)
    assert result.value == 0.0 and result.note.startswith("<b>xxx") and len(result.note) <= 200


@posix
@pytest.mark.parametrize(
    ("end", "timeout", "value"),
    [
        ("print('pass')", "30 s", 1.0),
        pytest.param("time.sleep(600)", "2 s", None, marks=pytest.mark.long),
        pytest.param("while True: print('pass')", "2 s", None, marks=pytest.mark.long),
    ],
)
def test_its_children_end_with_it(tmp_path, end, timeout, value):
    assert read(tmp_path, FAMILY + end, timeout=timeout).value == value
    assert len(pids(tmp_path)) == 3 and is_gone(tmp_path)


@posix
@pytest.mark.long
def test_it_ends_even_if_labctl_is_killed(tmp_path):
    (tmp_path / "functest.py").write_text(FAMILY + "time.sleep(600)")
    code = (
        "import os, pathlib, sys, time; from labctl.runtime.scripts import Script\n"
        "kept = Script([sys.executable, 'functest.py'], pathlib.Path(sys.argv[1]), os.environ, 600); time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-c", code, str(tmp_path)]) as parent:
        try:
            until(lambda: pids(tmp_path))
            assert not is_gone(tmp_path)
        finally:
            parent.kill()
    until(lambda: is_gone(tmp_path))


@pytest.mark.parametrize(
    ("run", "code", "cause"),
    [
        (["no-such-tester"], "", 'no program "no-such-tester"'),
        (["python", "-u", "other.py"], "", '"other.py" is not in'),
        pytest.param(["./lab.toml"], "", "not executable", marks=posix),
        pytest.param(["functest.py"], "no first line", "cannot be started", marks=posix),
        pytest.param(["./functest.py"], "#!/usr/bin/env no-such-tester", "cannot be started", marks=posix),
    ],
)
def test_a_script_that_cannot_start_gives_a_fault_and_no_result(tmp_path, run, code, cause):
    os.close(os.open(tmp_path / "functest.py", os.O_CREAT, 0o700))
    with pytest.raises(InstrumentError, match=cause):
        read(tmp_path, code, run=run)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('procedure = "command"', "give the program"),
        ('procedure = "command", run = []', "give the program"),
        ('procedure = "command", run = "python functest.py"', "run"),
        ('procedure = "command", run = ["x"], instrument = "chamber"', "takes no instrument"),
        ('procedure = "command", run = ["x"], timeout = "0 s"', "timeout"),
        ('instrument = "chamber", run = ["x"]', "are for procedure"),
        ('instruments = ["a"]', "for each of 2 stations"),
        ('instruments = ["a", "a"]', "for each of 2 stations"),
        ('instruments = ["a", "b"]', 'no instrument "a"'),
        ('instruments = ["a", "b"], instrument = "a"', "with no instrument"),
    ],
)
def test_mistakes_in_lab_toml(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, lab_text(measure=keys))

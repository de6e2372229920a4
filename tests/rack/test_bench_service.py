"""Rigs in hand in real time: through the service's API, and through the command in a process of its own."""

import signal
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import pytest

from labctl.plan import load_lab, parse_plan
from labctl.service import submit
from labctl.service.service import Service
from labctl.simulation import SimulatedLab
from labctl.store import open_store
from labctl.web import serve_page
from tests.rack.racks import AIR_ONLY, PLAN, write_lab
from tests.web.bench import eventually


@pytest.fixture
def served(tmp_path):
    """A service on simulators, with a lab.toml that names their addresses."""
    text = 'poll = "0.1 s"\nbackup.daily = false\n' + AIR_ONLY
    before = write_lab(tmp_path, text)
    with ExitStack() as stack:
        sim = stack.enter_context(SimulatedLab(before))
        for name, entry in before.instruments.items():
            text = text.replace(f'"{entry.address}"', f'"{sim.lab.instruments[name].address}"')
        write_lab(tmp_path, text)
        lab = load_lab(tmp_path / "lab.toml")
        store = stack.enter_context(open_store(lab))
        service = stack.enter_context(Service(lab, store))
        page = stack.enter_context(serve_page(lab, store, bench=service.bench))
        client = stack.enter_context(httpx.Client(base_url=f"{page.url}/api/v1", timeout=120, trust_env=False))
        roles = {"ada": "operator", "bob": "operator", "eve": "viewer"}
        tokens = {name: store.add_credential(name, role, 0.0) for name, role in roles.items()}

        def post(who, route, **body):
            headers = {"authorization": f"Bearer {tokens[who]}"} if who else {}
            return client.post(f"/bench/{route}", json={"rig": "rack"} | body, headers=headers)

        def look():
            return client.get("/bench").json()[0]

        def ask(who, kind, **fields):
            reply = post(who, "request", request={"kind": kind} | fields)
            if reply.status_code == 200:
                eventually(lambda: not look()["view"]["busy"])
            return reply

        yield SimpleNamespace(
            lab=lab, store=store, service=service, truth=sim.rigs["rack"], client=client, post=post, look=look, ask=ask
        )


@pytest.mark.long
def test_one_operator_at_a_time_works_the_rig_through_the_api(served):
    post, ask, truth = served.post, served.ask, served.truth
    assert [post(who, "take").status_code for who in (None, "eve")] == [401, 403]
    assert post("ada", "take", rig="rock").status_code == 400
    assert ask("ada", "show").status_code == 409
    assert post("ada", "take", silence=3600).json()["view"]["state"] == "safe"
    assert [post("bob", route).status_code for route in ("take", "leave")] == [409, 409]
    assert ask("bob", "set", stress="pressure", value="3 bar").status_code == 409
    assert ask("ada", "set", stress="pressure", value="30 bar").status_code == 400
    assert ask("ada", "cycle", cycles="many").status_code == 400
    ask("ada", "set", stress="pressure", value="3 bar")
    ask("ada", "select", station=3)
    ask("ada", "cycle", cycles=3, rate="10 Hz")
    assert served.look()["view"]["cycles"] == 3
    assert truth.cycles_made == {1: 0, 2: 0, 3: 3}
    assert served.client.get("/rigs").json()[0]["hand"]["who"] == "ada"
    ask("bob", "safe")
    assert served.look()["view"]["state"] == "safe"
    assert truth.safe
    ask("ada", "set", stress="pressure", value="3 bar")
    assert post("ada", "leave").json()["unsafe"] == []
    assert truth.safe
    assert served.client.get("/rigs").json()[0]["hand"] is None


def test_a_queued_run_waits_for_the_hand_and_then_for_its_units(served):
    served.post("ada", "take", silence=3600)
    campaign = submit(served.store, served.lab, parse_plan(PLAN), confirm_mounting=False)
    (run,) = served.store.runs(campaign.id)
    served.ask("ada", "wait", time="0.5 s")
    assert (served.store.run(run.id).status, served.store.alarms()) == ("queued", [])
    served.post("ada", "leave")
    eventually(lambda: (live := served.store.live(run.id)) and "mounted" in live.needs)
    assert served.post("ada", "take").status_code == 409


def test_the_rig_goes_safe_on_silence_and_when_the_service_stops(served):
    served.post("ada", "take", silence=3600)
    served.ask("ada", "set", stress="pressure", value="3 bar")
    served.service.bench.thread("rack").session.silence_s = 0.1
    ended = eventually(lambda: served.look()["ended"])
    assert "nothing was heard from ada" in ended
    assert served.truth.safe
    served.post("bob", "take", silence=3600)
    served.ask("bob", "set", stress="pressure", value="3 bar")
    eventually(lambda: not served.truth.safe)
    assert served.service.stop() == {}
    assert served.truth.safe


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize("end", ["end of input", "quit", "bad line", "SIGINT", "SIGTERM", "SIGKILL", "labctl safe"])
def test_the_command_leaves_the_rig_safe_however_it_ends(served, labctl, end):
    lab = served.lab.folder / "lab.toml"
    command = [sys.executable, "-m", "labctl", "bench", "rack", "--lab", lab]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            print("set pressure 3 bar\nair all", file=process.stdin, flush=True)
            eventually(lambda: served.truth.station_pressure > 2e5)
            assert served.post("ada", "take").status_code == 409
            if end.startswith("SIG"):
                process.send_signal(getattr(signal, end))
            elif end == "labctl safe":
                assert labctl("safe", "rack", "--lab", lab)[:2] == (0, "rack: safe.\n")
            else:
                print({"quit": "quit\ncycle 5", "bad line": "select 9\ncycle 5"}.get(end, ""), file=process.stdin)
                process.stdin.close()
            assert (process.wait(60) == 0) == (end in ("end of input", "quit"))
        finally:
            process.kill()
    if end == "SIGKILL":
        eventually(lambda: not served.store.hands())
    assert served.truth.safe
    assert set(served.truth.cycles_made.values()) == {0}

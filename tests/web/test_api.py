import asyncio
import json
import time
import zlib
from dataclasses import replace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from labctl import service
from labctl.records import Age, Event, Inspection, Live, LiveStress, Reading, StatusChange
from labctl.store import StoreError
from labctl.web import feed, routes_read, routes_write, serve_page
from tests.web.bench import MARKUP, plan, queue

LIVE = Live(
    at=0.0, poll=1.0, activity="cycling", detail="", needs=(), age=Age(500, 50.0), step="8 bar",
    stress={"pressure": LiveStress(8e5, 8.1e5, 2e4, "bar", True)}, unit_ages={}, inspections=1, progress=0.1,
    next_inspection_in=10.0, ends_in=100.0, stop_failures=2, stop_at="1e6 cycles", every="1e5 cycles",
    instruments={"far-plc": "", "far-regulator": "no answer"},
)  # fmt: skip
YEAR = 365 * 86_400


def messages(response):
    lines = (line for line in response.iter_lines() if line)
    for name in lines:
        yield name.removeprefix("event: "), json.loads(next(lines).removeprefix("data: "))


def test_any_host_shows_and_commands_another_hosts_rig(lab, store, page, client, monkeypatch):
    monkeypatch.setattr(routes_write, "ANSWER_TIMEOUT_S", 0.0)
    _, run = queue(store, lab, plan("far"))
    with store.claim(run.id) as claim:
        claim.commit({}, [StatusChange(1.0, "active")])
        claim.record(1.0, {}, LIVE)
    operator = client(page, "operator")

    rigs = {rig["name"]: rig for rig in operator.get("/api/v1/rigs").json()}
    assert rigs["bench"]["run"] is None and rigs["far"]["host"] == "another-pc"
    assert rigs["far"]["run"]["live"]["stress"]["pressure"]["actual"] == 8.1
    assert [unit["name"] for unit in operator.get("/api/v1/units").json()] == ["A1", MARKUP]

    given = operator.post("/api/v1/commands", json={"kind": "pause", "run": run.id}).json()
    assert (given["who"], given["rig"], given["answer"]) == ("ada", "far", None)
    assert [command.kind for command in store.pending_commands(run.id)] == ["pause"]

    families = text_string_to_metric_families(operator.get("/metrics").text)
    metrics = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert metrics["labctl_stress_actual", "far", "pressure"] == 810_000
    assert metrics["labctl_instrument_up", "far-regulator", "far"] == 0
    assert metrics["labctl_rig_units", "far", "running"] == 2

    with store.claim(run.id) as claim:
        claim.record(2.0, {}, replace(LIVE, activity="interrupted"))
    operator.post("/api/v1/commands", json={"kind": "note", "why": "makes the server look again"})
    text = operator.get("/metrics").text
    assert 'labctl_rig_stale{rig="far"} 1.0' in text and "labctl_stress_actual{" not in text


def test_a_spike_in_a_year_shows_in_a_bounded_chart(lab, store, page, client):
    _, run = queue(store, lab, plan())
    with store.claim(run.id) as claim:
        for n in range(1001):
            claim.record(1e9 + n * YEAR / 1000, {"pressure": 8e5}, LIVE)
            if n == 617:
                claim.record(1e9 + n * YEAR / 1000 + 1, {"pressure": 15e5}, LIVE)
    get = client(page).get
    pressure = get("/api/v1/runs/1/telemetry?points=50").json()["channels"]["pressure"]
    assert 20 <= len(pressure["at"]) <= 50 and pressure["symbol"] == "bar"
    assert set(pressure["min"]) == {8} and pressure["max"].count(15) == 1
    assert get("/api/v1/runs/1/telemetry?last=60").json()["channels"]["pressure"]["at"] == [1e9 + YEAR]


def test_readings_come_in_the_plans_unit_and_can_be_voided(lab, store, page, client):
    _, run = queue(store, lab, plan())
    with store.claim(run.id) as claim:
        leak = Reading(1, 1, 1.0, Age(100, 10.0), "leakage", 0.018 / 3600)
        claim.commit({}, [Inspection(1, 1.0, leak.age, "scheduled", {}), leak])
    operator = client(page, "operator")
    (found,) = operator.get("/api/v1/readings?unit=1").json()
    assert (found["value"], found["symbol"], found["si"], found["good"]) == (18, "dm³/h", 5e-6, False)
    void = {"kind": "void", "why": "hose off", "arguments": {"reading": found["id"]}}
    assert operator.post("/api/v1/commands", json=void).json()["answer"]["done"]
    (found,) = operator.get("/api/v1/readings?run=1").json()
    assert found["void"] and found["good"] is None


def test_the_profile_ends_at_the_stop_rule_and_keeps_its_extremes(lab, store, page, client):
    steps = 'steps = [{ pressure = "8 bar", for = "100 s" }, { pressure = "12 bar" }]\nstop = { at = "1 h" }'
    swings = '{ repeat = 2000, steps = [{ pressure = "8 bar", for = "1 s" }, { pressure = "9 bar", for = "1 s" }] }'
    queue(store, lab, plan(group=steps))
    queue(store, lab, plan(group=f'steps = [{swings}, {{ pressure = "20 bar", for = "1 s" }}, {swings}]'))
    short, long = (client(page).get(f"/api/v1/runs/{run}/profile").json() for run in (1, 2))
    assert short["end"] == 36_000  # an hour at 10 Hz
    assert short["stress"] == {"pressure": {"symbol": "bar", "from": [0, 1000], "value": [8, 12]}}
    assert len(long["stress"]["pressure"]["value"]) <= 2000 and set(long["stress"]["pressure"]["value"]) == {8, 9, 20}


@pytest.mark.long
def test_bad_requests_name_their_cause_and_change_nothing(lab, store, page, client):
    queue(store, lab, plan())
    operator, before = client(page, "operator"), store.audit()
    for path, body, status, cause in [
        ("runs/7", None, 404, "there is no run 7"),
        ("runs/99999999999999999999", None, 400, "path.id"),
        ("runs/1/telemetry?start=nan", None, 400, "query.start"),
        ("readings", None, 400, "Name a run or a unit"),
        ("campaigns/1/files/labctl.db", None, 400, "path.name"),
        ("campaigns/1/files/limits.csv", None, 404, "wear has no file limits.csv"),
        ("commands", "{", 400, "JSON"),
        ("commands", '{"kind": "explode", "run": 1}', 400, 'no command "explode"'),
        ("commands", '{"kind": "abort", "run": 1}', 400, "needs a reason"),
        ("commands", '{"kind": "note", "why": "x", "who": "another"}', 400, "body.who"),
        ("commands", '{"kind": "note", "why": "\\u0000"}', 400, "body.why"),
        ("commands", '{"kind": "note", "why": "\\ud800"}', 400, "body.why"),
        ("commands", '{"kind": "void", "why": "x", "arguments": {"reading": 1e30}}', 400, "arguments.reading"),
        ("campaigns", json.dumps({"plan": plan("nowhere")}), 400, "nowhere"),
        ("campaigns", json.dumps({"plan": plan(), "start_at": "2030-01-01T06:00"}), 400, "timezone"),
        ("campaigns", json.dumps({"plan": plan(), "start_at": "2001-01-01T06:00Z"}), 400, "in the past"),
    ]:
        headers = {"content-type": "application/json"}
        response = operator.request("POST" if body else "GET", f"/api/v1/{path}", content=body, headers=headers)
        assert (response.status_code, cause in response.json()["error"]) == (status, True), response.text
    assert store.audit() == before


@pytest.mark.parametrize("encoding", ["gzip", "identity"])
def test_the_stream_brings_each_new_event_once(lab, store, page, client, monkeypatch, encoding):
    monkeypatch.setattr(feed, "PERIOD_S", 0.2)
    _, run = queue(store, lab, plan())
    with store.claim(run.id) as claim:
        claim.commit({}, [Event(1.0, "step", "old")])
        with client(page).stream("GET", "/api/v1/stream", headers={"accept-encoding": encoding}) as response:
            heard = messages(response)
            assert next(heard) == ("problems", []) and next(heard)[1]["name"] == "Test lab"
            for text in ("two\nlines", MARKUP):
                claim.commit({}, [Event(2.0, "step", text)])
                assert next(data for name, data in heard if name == "event")["message"] == text


def test_ten_streams_share_each_look_and_a_stalled_one_holds_nothing_up(lab, store, monkeypatch):
    looks = []
    monkeypatch.setattr(feed, "PERIOD_S", 0.2)
    monkeypatch.setattr(service, "overview", lambda *_: looks.append(time.monotonic()) or {"look": len(looks)})

    async def listen():
        shared = feed.Feed(lab, store, list)
        stalled, *streams = [shared.stream(None, gzip=True) for _ in range(11)]
        heard = [await anext(stalled), await anext(stalled)]

        async def five(stream):
            return [await anext(stream) for _ in range(6)][1:]

        frames = await asyncio.gather(*map(five, streams))
        heard.append(await anext(stalled))
        shared.closing = True
        return frames, b"".join(heard + [part async for part in stalled])

    frames, whole = asyncio.run(listen())
    assert all(len(set(own)) == 5 for own in frames)
    assert 5 <= len(looks) < 15  # 52 frames were sent
    assert zlib.decompress(whole, wbits=31).count(b"event: overview") == 2  # it skipped the others; the trailer holds


def test_streams_are_limited(page, client, monkeypatch):
    monkeypatch.setattr(routes_read, "MAX_STREAMS", 1)
    with client(page).stream("GET", "/api/v1/stream") as first:
        heard = messages(first)
        next(heard)
        assert client(page).get("/api/v1/stream").status_code == 503


def test_health_tells_of_the_service_and_of_the_database(lab, store, client, monkeypatch):
    monkeypatch.setattr(feed, "PERIOD_S", 0.0)
    problems = []

    def away(*_):
        raise StoreError("the database is unreachable")

    with serve_page(lab, store, problems=problems.copy) as page:
        get = client(page).get
        assert get("/healthz").json() == {"ok": True, "problems": []}
        problems.append("bench: its thread is stuck")
        assert (get("/healthz").status_code, get("/healthz").json()["problems"]) == (503, problems)
        monkeypatch.setattr(service, "overview", away)
        assert "the database is unreachable" in get("/healthz").json()["problems"]
        assert get("/api/v1/rigs").status_code == 503
        assert "labctl_problems 2.0" in get("/metrics").text

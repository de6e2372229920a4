"""The operators' commands, as they are typed."""

import json
import time

import pytest

from labctl.commands.slips import doubt
from labctl.errors import InputError
from labctl.plan import load_lab
from labctl.quantities import ATMOSPHERE, parse_quantity
from labctl.records import AlarmChange
from labctl.service import give, wait_for_answer
from labctl.service.service import Service
from tests.service.support import DM3_H, until


@pytest.mark.long
def test_commands_reach_the_rig_and_the_audit_trail(site, labctl):
    run = site.submit()
    with Service(site.lab, site.store):
        until(lambda: site.activity(run) == "cycling")
        assert labctl("pause", "a", "--why", "noise", "--who", "Ann")[0] == 0
        until(lambda: not site.sim.rigs["a"].cycling)
        assert labctl("resume", "test/g1")[0] == 0
        code, _, err = labctl("resume", "test")
        assert code == 1 and "REFUSED" in err
        assert labctl("inspect", run.id)[0] == 0
        until(lambda: site.store.inspections(run.id))
        assert labctl("suspend", "a/1", "--why", "hose burst")[0] == 0
        assert labctl("fail", "g1 #2", "--why", "rod broke")[0] == 0
        assert labctl("change", "a", "--stop-failures", 1, "--why", "enough", "--yes")[0] == 0
        until(lambda: site.status(run) == "completed")
    assert [each.state for each in site.store.outcomes(run.id).values()] == ["suspended", "failed", *["survived"] * 2]
    trail = json.loads(labctl("audit", "test", "--json")[1])["audit"]
    assert [(line["kind"], line["answer"]["done"]) for line in trail] == [
        *[("pause", True), ("resume", True), ("resume", False), ("inspect", True)],
        *[("suspend", True), ("fail", True), ("change", True)],
    ]
    assert [(line["who"], line["why"]) for line in trail[:2]] == [("Ann", "noise"), ("tester", "")]
    assert "hose burst" in labctl("audit", "g1 #1")[1]


@pytest.mark.long
def test_a_trip_is_released_by_an_acknowledgement_once_its_cause_is_gone(site, labctl):
    run = site.submit()
    with Service(site.lab, site.store):
        until(lambda: site.activity(run) == "cycling")
        site.sim.inject("a", "door")
        alarm = until(lambda: [each for each in site.store.alarms() if each.latched])[0]
        until(lambda: "labctl acknowledge a" in labctl("status")[1])
        assert "tripped" in labctl("alarms")[1]
        code, _, err = labctl("acknowledge", alarm.id)
        assert code == 1 and "still there" in err
        site.sim.clear("a")
        until(lambda: labctl("acknowledge", "a")[0] == 0 or time.sleep(0.5))
        until(lambda: site.activity(run) == "cycling")
    assert site.store.alarm(alarm.id).acknowledged_by == "tester"


@pytest.mark.long
def test_with_no_owner_a_command_is_kept_and_abort_still_makes_the_rig_safe(site, labctl, monkeypatch):
    run = site.submit()
    with monkeypatch.context() as killed:  # the process ends without its safe state
        killed.setattr("labctl.engine.hardware.Hardware.make_safe", lambda self: [])
        with Service(site.lab, site.store):
            until(lambda: site.activity(run) == "cycling")
    assert not site.sim.rigs["a"].safe
    code, _, err = labctl("pause", "a")
    assert code == 1 and "no process is running" in err
    assert "NOT RUNNING" in labctl("status")[1]
    assert labctl("abort", "a", "--why", "wrong units")[0] == 0
    assert site.status(run) == "aborted" and site.sim.rigs["a"].safe
    assert not site.store.pending_commands()
    assert (site.lab.folder / "results/test/lives.csv").exists()


def test_abort_ends_a_run_whose_instruments_are_gone_and_says_so(site, labctl, monkeypatch):
    monkeypatch.setattr("labctl.service.abort.SAFE_TIMEOUT_S", 0.0)
    run = site.submit()
    with Service(site.lab, site.store):
        until(lambda: site.activity(run) == "cycling")
    site.sim.inject("air-a", "refused")
    code, _, err = labctl("abort", "test", "--why", "regulator died")
    assert code == 1 and "a IS NOT CONFIRMED SAFE (air-a)" in err
    assert site.status(run) == "aborted"


def test_abort_of_another_hosts_run_needs_force(office, labctl):
    office.path.write_text(office.path.read_text().replace("[rigs.a]", '[rigs.a]\nhost = "dead-pc"'))
    run = office.submit()
    office.wear_out(run, 1)
    code, _, err = labctl("abort", "a", "--why", "PC burnt out")
    assert code == 1 and "--force" in err and office.status(run) == "active"
    code, _, err = labctl("abort", "a", "--why", "PC burnt out", "--force")
    assert code == 1 and "WAS NOT MADE SAFE" in err and office.status(run) == "aborted"
    outcomes = office.store.outcomes(run.id).values()
    assert [(each.state, each.last_good.cycles) for each in outcomes] == [("failed", 1000), *[("survived", 2000)] * 3]
    assert not office.store.pending_commands()


def test_a_queued_run_is_taken_out_without_touching_its_rig(office, labctl):
    first, second = office.submit(), office.submit()
    with office.store.claim(first.id):
        assert labctl("abort", "test-2", "--why", "not needed")[0] == 0
    assert (office.status(first), office.status(second)) == ("queued", "aborted")
    assert not (office.lab.folder / "results").exists()


def test_corrections_rederive_the_crossing_the_fit_and_the_results(office, labctl):
    run = office.submit()
    office.wear_out(run, 3)
    office.end(run)

    def failures():
        return json.loads((office.lab.folder / "results/test/analysis.json").read_text())["failures"]

    wrong = json.loads(labctl("readings", "g1 #1", "--json")[1])["readings"][-1]
    assert wrong["value"] == pytest.approx(20 * DM3_H)
    code, out, _ = labctl("void", wrong["id"], "--why", "loose fitting")
    assert code == 0 and "suspended, last good at 1,000 cycles" in out and failures() == 2
    assert "VOID" in labctl("readings", "a/1")[1]
    assert labctl("void", wrong["id"], "--why", "again")[0] == 2
    assert labctl("mode", "g1 #2", "melted seal", "--not-in-use")[0] == 0 and failures() == 1
    assert labctl("mode", "g1 #2", "worn seal")[0] == 0 and failures() == 2
    assert labctl("suspend", "g1 #3", "--why", "dropped")[0] == 0 and failures() == 1
    assert labctl("fail", "g1 #4", "--why", "cracked on teardown")[0] == 0 and failures() == 2
    assert labctl("note", "test", "Sent to \x1b[2J the customer")[0] == 0
    assert "\x1b" not in labctl("audit")[1]
    assert [each.document["failures"] for each in office.store.analyses(run.campaign)] == [2, 1, 2, 1, 2]


def test_names_are_never_guessed(office, labctl):
    office.submit("one"), office.submit("two", "b")
    code, _, err = labctl("suspend", "g1 #1", "--why", "x")
    assert code == 2 and "one/g1 #1, two/g1 #1" in err
    assert 'did you mean "two"' in labctl("pause", "twoo")[2]
    assert not office.store.audit()


@pytest.mark.parametrize(
    ("kind", "why", "particulars", "cause"),
    [
        ("explode", "x", {"run": 1}, "there is no command"),
        ("abort", " ", {"run": 1}, "needs a reason"),
        ("pause", "", {}, "needs a run"),
        ("pause", "", {"run": 9}, "no run 9"),
        ("pause", "", {"run": 1, "arguments": {"for": 1}}, 'takes no "for"'),
        ("pause", "x" * 4001, {"run": 1}, "longer than"),
        ("fail", "x", {"run": 1}, "needs a unit"),
        ("fail", "x", {"run": 2, "unit": 1}, "do not belong together"),
        ("change", "x", {"run": 1}, "say what to change"),
        ("change", "x", {"run": 1, "arguments": {"stop_failures": True}}, "whole number"),
        ("change", "x", {"run": 1, "arguments": {"stop_failures": 5}}, "from 1 to 4"),
        ("change", "x", {"run": 1, "arguments": {"every": "5 bar"}}, "is a pressure"),
        ("change", "x", {"run": 1, "arguments": {"stop_at": "1,5 h"}}, "comma"),
        ("mode", "", {"unit": 1, "arguments": {"mode": "wear"}}, "still on test"),
        ("void", "x", {"arguments": {"reading": 7}}, "no reading 7"),
        ("values", "", {"run": 1, "arguments": {"values": []}}, "not waiting for values"),
        ("acknowledge", "", {"run": 1, "arguments": {"key": "door"}}, "no such open alarm"),
        ("note", "", {"run": 1}, "needs its text"),
    ],
)
def test_a_bad_command_is_refused_and_leaves_no_trace(office, kind, why, particulars, cause):
    office.submit("test", "ab")
    with pytest.raises(InputError, match=cause):
        give(office.store, kind, "ann", why, **particulars)
    assert not office.store.audit()


def test_what_an_ended_run_leaves_behind_can_be_closed(office):
    run = office.submit()
    office.wear_out(run, 0)
    office.commit(run, AlarmChange(time.time(), "unsafe", True, "not confirmed"))
    late = give(office.store, "pause", "ann", run=run.id)
    office.end(run)
    assert wait_for_answer(office.store, late, 0).done is False
    give(office.store, "acknowledge", "ann", run=run.id, arguments={"key": "unsafe"})
    assert not office.store.alarms(open_only=True)


@pytest.mark.long
def test_values_by_hand_come_from_the_line_or_a_sheet_and_slips_are_caught(site, labctl, receiver, tmp_path):
    run = site.submit(cycles=2, measure="bench_leak")
    site.with_lab(f'notify.urls = ["{receiver.url}"]')
    with Service(load_lab(site.path), site.store):
        until(lambda: site.activity(run) == "waiting" and "values" in site.store.live(run.id).needs)
        until(lambda: receiver.titles("waits for an operator"))
        assert labctl("values", "a")[1].splitlines()[:2] == ["unit,station,bench_leak [dm³/h]", "g1 #1,1,"]
        for entry, cause in (("1=3.2", "no unit"), ("1=3 bar", "is a pressure"), ("7=3 l/h", "station 7")):
            code, _, err = labctl("values", "a", entry)
            assert code == 2 and cause in err
        code, _, err = labctl("values", "a", "g1 #1=3.2 l/min")
        assert code == 2 and "far above the threshold" in err and "--confirm" in err
        assert [entry.command.kind for entry in site.store.audit()] == []
        assert labctl("values", "a", "g1 #1=3.2 l/min", "2:bench_leak=missing", "--confirm")[0] == 0
        (tmp_path / "bench.csv").write_text("Station;Bench leak [cm3/h]\n3;1500,5\n4;>50000\n")
        until(lambda: len(site.store.live(run.id).wanted) == 2)
        assert labctl("values", "a", "--sheet", tmp_path / "bench.csv")[0] == 0
        until(lambda: site.status(run) == "completed")
    readings = [(each.quality, each.value and round(each.value / DM3_H, 6)) for each in site.store.readings(run.id)]
    assert readings == [("ok", 192), ("missing", None), ("ok", 1.5005), ("over", 50)]
    assert site.store.audit()[0].command.arguments["confirmed"]


@pytest.mark.parametrize(
    ("value", "last", "others", "slip"),
    [
        (32, 3.1, [], True),  # the decimal point
        (0.8, 8, [], True),
        (0.053, 3.1, [], True),  # per minute for per hour
        (13, 6, [], False),  # an ordinary crossing
        (0.3, 0.02, [], False),  # noise near zero
        (-2, 2, [], True),
        (31, None, [2.9, 3.3, 3.0], True),
        (3.1, None, [2.9, 3.3, 31], False),
        (3100, None, [3000, 3200], True),  # a whole column in the wrong unit
        (0.003, None, [], True),
        (0, None, [], False),
    ],
)
def test_slips(value, last, others, slip):
    limit, others = parse_quantity("12 dm3/h"), [other * DM3_H for other in others]
    assert bool(doubt(value * DM3_H, limit, last and last * DM3_H, others, ATMOSPHERE)) == slip

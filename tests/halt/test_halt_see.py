"""What the analysis, the status, the report and the notices say of a HALT, from facts that the tests write."""

import csv
import json
import math
import time

import pytest

from labctl import analysis
from labctl.analysis.halt_rates import passages
from labctl.cli.status_text import overview_lines
from labctl.presentation.terminal import summary_lines
from labctl.records import Age, Event, Exposure, Limit, StatusChange
from labctl.service import news, views
from labctl.store import open_store
from tests.report import campaigns
from tests.report.campaigns import FLOW, START, commit

COLD = {"temperature": 243.55, "pressure": 6.3e5}


@pytest.fixture
def lab(tmp_path):
    return campaigns.make_lab(tmp_path)


@pytest.fixture
def store(lab):
    with open_store(lab) as opened:
        yield opened


def words(lines):
    return " ".join(" ".join(lines).split())


def failure(unit, number, at=START, **more):
    seen = {"number": number, "characteristic": "leakage", "value": 45 * FLOW, "text": "", "stress": COLD}
    seen |= {"phase": "cold", "level": 243.15, "when": "monitor", "intermittent": False}
    return Event(at, "failure", f"Failure {number}.", unit, seen | more)


def begun(store):
    (run,) = campaigns.create(store, campaigns.HALT)
    commit(store, run, [StatusChange(START, "active"), Event(START, "step", "cold: step 1.", data={"phase": "cold"})])
    return run, *(unit.id for unit in store.units(run.id))


def test_a_failure_shows_before_it_has_become_a_limit(store, lab):
    run, a, _ = begun(store)
    commit(store, run, [failure(a, 1, intermittent=True)])
    status = words(overview_lines(views.overview(store, lab)))
    assert "1 failure seen" in status
    assert (
        "failure 1: A, leakage 45 dm³/h (intermittent, under stress); cold, -30 °C; measured -29.6 °C, 6.3 bar"
        in status
    )
    assert "recovery not known" in status
    assert "a failure is being judged" in words(summary_lines(analysis.campaign_document(store, "limits")))


def test_each_failure_has_its_recovery_cause_and_action(store, tmp_path):
    run, a, b = begun(store)
    notes = [("cause", "=hard seal", 1), ("action", "softer seal", 1), ("observation", "frost", None)]
    facts = [
        failure(a, 1, intermittent=True),
        failure(b, 2, START + 1),
        Event(START + 2, "recovery", "", a, {"failure": 1, "recovered": True, "stress": {"temperature": 253.15}}),
        Event(START + 2, "recovery", "", b, {"failure": 2, "recovered": False, "stress": {"temperature": 253.15}}),
        *(
            Event(START + 3, "finding", "", None, {"what": w, "text": t, "who": "ada", "failure": n})
            for w, t, n in notes
        ),
        Limit(a, "cold", "temperature", "lower", "operating", 253.15, 243.15, ("leakage",)),
        Limit(b, "cold", "temperature", "lower", "destruct", 253.15, 243.15, ("leakage",)),
    ]
    commit(store, run, facts)
    analysis.write_tables(store, "limits", tmp_path)
    rows = list(csv.DictReader((tmp_path / "failures.csv").read_text("utf-8-sig").splitlines()))
    keys = ("number", "unit", "level", "value", "intermittent", "recovered", "action", "temperature [°C]")
    assert [[row[key] for key in keys] for row in rows] == [
        ["1", "A", "-30", "45", "yes", "yes", "softer seal", "-29.6"],
        ["2", "B", "-30", "45", "no", "no", "", "-29.6"],
    ]
    assert rows[0]["cause"].endswith("hard seal") and not rows[0]["cause"].startswith("=")
    document = json.loads((tmp_path / "analysis.json").read_text("utf-8"))
    assert [limit["intermittent"] for limit in document["limits"]] == [True, False]
    assert document["phases"][0]["operating"]["margin"]["value"] == 10  # it passed -20 °C, and is rated for -10 °C
    text = words(summary_lines(document))
    assert "Recovered at -20 °C Cause: =hard seal" in text and "No recovery at -20 °C Not recorded" in text
    assert "ada Observation – frost" in text


def test_a_repair_does_not_hide_the_limit_before_it(store):
    run, a, _ = begun(store)
    before = Limit(a, "cold", "temperature", "lower", "operating", 253.15, 243.15, ("leakage",))
    commit(store, run, [before, Limit(a, "cold", "temperature", "lower", "operating", 233.15, None, (), 1)])
    document = analysis.campaign_document(store, "limits")
    assert [(limit["repairs"], limit["passed"]) for limit in document["limits"]] == [(0, -20), (1, -40)]
    assert (document["phases"][0]["operating"]["failed"], document["phases"][0]["units"]) == (-30, 2)


def test_a_halt_without_failure_events_still_lists_its_failures_and_skipped_phases(store, lab):
    campaigns.halt(store)
    document = analysis.campaign_document(store, "limits")
    seen = [[each[key] for key in ("unit", "level", "value", "recovered")] for each in document["failures_seen"]]
    assert seen == [["A", -30, 12.04, True], ["B", 18, None, False]]
    assert [(each["how"], each["units"]) for each in document["phases"]] == [("run", 2), ("run", 2), ("skipped", 0)]
    assert [each["operating"]["units"] for each in document["phases"][:2]] == [["A"], ["B"]]
    status = overview_lines(views.overview(store, lab, store.runs(1)), units=True)
    for lines in (summary_lines(document), status):
        assert "limits: completed with 1 of 3 phases skipped" in words(lines)


def test_a_failure_sends_a_notice(store, lab, monkeypatch):
    run, a, _ = begun(store)
    commit(store, run, [failure(a, 1, time.time(), intermittent=True)])
    sent = []
    monkeypatch.setattr(news, "announce", lambda _store, _lab, _key, *notice: sent.append(notice))
    for _ in range(2):
        news.collect(store, lab, lambda _: [])
    ((title, body, kind),) = sent
    assert title.endswith("an intermittent failure was seen") and (body, kind) == ("Failure 1.", "warning")


@pytest.mark.parametrize(("start", "end"), [(233.15, 373.15), (373.15, 233.15)])
def test_the_rate_of_a_first_order_lag_is_that_of_its_rise_time(start, end):
    polls = [(at, end + (start - end) * math.exp(-at / 60), end) for at in range(600)]
    (found,) = passages(polls, start, end)
    assert found.is_resolved and found.rate == pytest.approx(0.8 * 140 / (60 * math.log(9)), rel=1e-3)


def test_a_broken_transition_has_no_rate_and_one_between_two_polls_has_a_lower_bound():
    for set_point in (None, 23.0):
        assert not list(passages([(0, 0, 100), (60, 40, set_point), (900, 50, 100), (960, 100, 100)], 0, 100))
    (found,) = passages([(0, 0, 0), (50, 100, 100)], 0, 100)
    assert not found.is_resolved and found.rate == pytest.approx(2)


@pytest.mark.parametrize(("rate", "is_slow"), [(4.8, True), (60.0, False)])
def test_the_rate_of_the_transitions_is_that_of_the_readings(store, monkeypatch, rate, is_slow):
    (run,) = campaigns.create(store, campaigns.HALT)
    unit, low, high = store.units(run.id)[0].id, 253.15, 353.15
    facts = [StatusChange(START, "active"), Event(START, "step", "swings: step 1.", data={"phase": "swings"})]
    for n, end in enumerate((low, high), 1):
        facts.append(Exposure(unit, START + n, Age(), Age(60, 60), {"temperature": end}, {"temperature": end}))
    commit(store, run, facts)
    polls = [
        (START + at, {"temperature": min(low + rate * at / 60, high), "temperature.set": high})
        for at in range(0, 1500, 10)
    ]
    monkeypatch.setattr(store, "samples", lambda *_: iter(polls))
    document = analysis.campaign_document(store, "limits")
    rising, falling = document["transitions"]
    assert (rising["from"], rising["to"], rising["measured"], rising["mean"]) == (-20, 80, 1, pytest.approx(rate))
    assert (falling["measured"], falling["mean"]) == (0, None)
    assert ("transitions-not-rapid" in [each["code"] for each in document["warnings"]]) == is_slow
    assert ("The transitions were not rapid" in summary_lines(document)) == is_slow

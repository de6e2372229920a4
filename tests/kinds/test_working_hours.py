"""Keeping inspections to the lab's working hours."""

import json
from datetime import UTC, datetime

import pytest

from labctl.analysis import campaign_document
from labctl.engine import Pace
from labctl.engine.wiring import abilities_of
from labctl.errors import InputError
from labctl.examples import write_template
from labctl.plan import load_lab, parse_plan
from labctl.plan.dry_run import dry_run
from tests.engine.bench import Bench, lab_text, plan_text
from tests.engine.refereed import refereeing
from tests.kinds.ovens import HOUR, PACE, absent, oven_lab, oven_plan

HOURS = 'working_hours = { from = "08:00", to = "16:00", time_zone = "Europe/Berlin" }'
START = 1.8e9  # of a Bench: Friday 2027-01-15, 09:00 in Berlin
MONDAY = START + 71 * HOUR  # 08:00
BY_HAND = lab_text('measure.seat = { procedure = "manual" }', HOURS, life="1e12 cycles").replace(
    "simulate.life", 'simulate.characteristics.seat = { fresh = "1 mm", threshold = "2 mm" }\nsimulate.life'
)
SLOW = Pace(poll=3 * HOUR, busy=60.0, heartbeat=10 * HOUR)


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def load(tmp_path, text):
    (tmp_path / "lab.toml").write_text(text, encoding="utf-8")
    return load_lab(tmp_path / "lab.toml")


def cycling_plan(every, stop, thresholds='[thresholds]\nseat = "<= 2 mm"', more=""):
    plan = plan_text(every=every, stop=stop, thresholds=thresholds)
    return plan.replace("inspection = {", f"inspection = {{ working_hours = true, {more}")


@pytest.mark.parametrize(
    ("keys", "at", "opens"),
    [
        ("", "2027-01-15 14:59", "2027-01-15 14:59"),
        ("", "2027-01-15 15:00", "2027-01-18 07:00"),
        # The European Union changes its clocks on the last Sundays of March and October.
        ("", "2027-03-26 20:00", "2027-03-29 06:00"),
        ("", "2027-10-29 14:30", "2027-11-01 07:00"),
        ('days = ["sunday"],', "2027-01-15 10:00", "2027-01-17 07:00"),
        ("closed = [2027-01-18, { from = 2027-01-19, to = 2027-01-21 }],", "2027-01-16 10:00", "2027-01-22 07:00"),
    ],
)
def test_the_next_opening(tmp_path, keys, at, opens):
    hours = load(tmp_path, HOURS.replace("{", "{" + keys, 1)).working_hours
    assert hours.next_open(utc(at)) == utc(opens)


def test_a_night_shift_belongs_to_the_day_on_which_it_begins(tmp_path):
    hours = load(tmp_path, HOURS.replace('"08:00"', '"22:00"').replace('"16:00"', '"06:00"')).working_hours
    assert hours.next_open(utc("2027-01-16 03:00")) == utc("2027-01-16 03:00")
    assert hours.next_open(utc("2027-01-16 05:00")) == utc("2027-01-18 21:00")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Europe/Berlin", "Berlin", "time_zone: expected the name"),
        ("Europe/Berlin", "../x", "time_zone: expected the name"),
        ("16:00", "08:00", "must differ"),
        ("16:00", "16:00Z", "on the wall"),
        ("{", '{ days = ["Mo"],', "expected one of Mon"),
        ("{", "{ days = [],", "days"),
        ("{", '{ closed = ["May 1"],', "expected a date"),
        ("{", "{ closed = [{ from = 2027-02-02, to = 2027-02-01 }],", "before from"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, HOURS.replace(old, new))


def test_the_timeline_counts_only_the_waits_that_stop_the_test(tmp_path):
    def timeline(text, plan):
        lab = load(tmp_path, text)
        return dry_run(lab, parse_plan(plan), {"rack": abilities_of(lab, "rack")}, START)

    # The read-out falls on Friday at 19:00, and waits 61 h. The stop is then on Monday at 18:00, and waits 14 h.
    found = timeline(BY_HAND, cycling_plan(9000, 72_000, more='after = ["36000 cycles"],'))
    assert (found.groups[0].waiting_seconds, found.seconds) == (75 * HOUR, 95 * HOUR)
    automatic = timeline(BY_HAND, cycling_plan(9000, 72_000, '[thresholds]\nleakage = "<= 12 dm3/h"'))
    assert automatic.seconds == 20 * HOUR and any("need no person" in each for each in automatic.warnings)
    with pytest.raises(InputError, match=r"lab\.toml does not say when"):
        timeline(BY_HAND.replace(HOURS, ""), cycling_plan(9000, 72_000))


def test_the_test_runs_on_through_the_weekend_but_stops_exactly(tmp_path):
    with Bench(tmp_path, BY_HAND, cycling_plan(36_000, 290_000), pace=SLOW) as bench:
        bench.until(lambda: bench.events("postponed"))
        bench.crash()
        bench.finish().check_against_truth()
        _, postponed, final = bench.store.inspections(bench.run)
        assert postponed.age.cycles == pytest.approx(71 * HOUR, abs=600) and 0 < postponed.at - MONDAY < 600
        assert final.age.cycles == 290_000 and 0 < final.at - (MONDAY + 24 * HOUR) < 600


@pytest.mark.long
def test_a_read_out_is_exact_and_its_values_may_come_early(tmp_path):
    with Bench(tmp_path, BY_HAND, cycling_plan(10**6, 10**6, more='after = ["36000 cycles"],'), pace=SLOW) as bench:
        bench.until(lambda: bench.live and bench.live.call_at)
        assert (bench.live.age.cycles, bench.live.call_at, bench.live.needs) == (36_000, MONDAY, ("values",))
        assert "the lab opens on Mon 2027-01-18 08:00 CET" in bench.live.detail and not bench.alarms(True)
        values = [{"unit": unit, "characteristic": "seat", "value": 1e-3} for unit in bench.units]
        assert bench.command("values", values=values).done
        bench.until_doing("cycling")
        assert bench.clock.utc() < MONDAY


@pytest.mark.long
def test_units_age_in_an_oven_until_the_lab_opens_but_a_trip_calls_at_night(tmp_path):
    plan = oven_plan(every="10 h", stop="10 h", inspection="working_hours = true")
    with Bench(tmp_path / "routine", oven_lab(top=HOURS), plan, pace=Pace(4 * HOUR, 300.0, 13 * HOUR)) as bench:
        assert [each.last_good.seconds / HOUR for each in bench.finish().outcomes()] == pytest.approx(
            [70.5] * 2, abs=0.5
        )
    with Bench(tmp_path / "trip", oven_lab(top=HOURS), plan, pace=PACE) as bench:
        bench.until(lambda: bench.live and bench.live.call_at)
        with absent(bench):
            bench.sim.inject("oven", "runaway", stress="temperature")
            bench.until(lambda: "by-hand:temperature" in bench.alarms(True))
        assert bench.clock.utc() < START + 24 * HOUR


@pytest.mark.long
def test_a_failure_in_the_wait_for_monday_does_not_fail_a_qualification(tmp_path):
    plan = oven_plan(every="10 h", stop="10 h", inspection="working_hours = true")
    plan = plan.replace("[inspection]", "accept = { failures = 0 }\n[inspection]")
    with Bench(tmp_path, oven_lab(top=HOURS, life="5000 h"), plan, pace=Pace(4 * HOUR, 300.0, 13 * HOUR)) as bench:
        assert "failed" in {each.state for each in bench.finish().outcomes()}
        assert all(unit.life is None or unit.life > 10 * HOUR for unit in bench.truth.units.values())
        verdict = campaign_document(bench.store, bench.campaign.name)["verdict"]
        assert verdict["passed"] is None and "late read-out" in verdict["reason"], verdict["reason"]


@pytest.mark.long
def test_the_template_runs_as_it_is(tmp_path, monkeypatch, labctl):
    write_template(tmp_path, "old-oven")
    monkeypatch.chdir(tmp_path)
    with refereeing(tmp_path / "lab.toml") as referees:
        status, out, _ = labctl("run", "plan.toml", "--simulate", "--json")
    (referee,) = referees
    assert (status, referee.objections) == (0, [])
    truth, quote = referee._sim.rigs["old-oven"], json.loads(out)["analysis"]["quote"]
    assert quote["lower_bound"] * HOUR < truth.b10({"temperature": 398.15}) < 2 * quote["b10"] * HOUR
    report = (tmp_path / "results" / "old-oven" / "report.html").read_text(encoding="utf-8")
    assert all(heading in report for heading in ("Stress set by hand", "Logged channels"))


@pytest.mark.long
def test_the_referee_objects_to_a_call_at_night(tmp_path, monkeypatch):
    monkeypatch.setattr("labctl.engine.working_hours.holds_back_call", lambda turn: False)
    with Bench(tmp_path, BY_HAND, cycling_plan(36_000, 36_000), pace=SLOW) as bench:
        bench.referee.expect("night")
        bench.finish()

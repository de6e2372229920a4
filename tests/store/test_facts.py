"""What goes in comes out, alike on both databases."""

import math
import sqlite3
from dataclasses import replace

import numpy as np
import psycopg
import pytest

from labctl.errors import InputError
from labctl.records import (
    Age,
    AlarmChange,
    Answer,
    Event,
    Exposure,
    InstrumentUsed,
    Limit,
    Mark,
    Outcome,
    Reading,
    StatusChange,
)
from tests.store.support import BAD, PLAN, T0, add_campaign, direct, eventually, inspection, live

FAILED = Outcome(1, "failed", Age(1000, 1000.0), Age(2000, 2000.0), ("leakage",))


def test_a_campaign_keeps_its_plan_runs_and_units(store):
    campaign = add_campaign(store, "x'; DROP TABLE runs; --", virtual=True, seed=2**62, start_at=T0 + 5, who="Ana")
    assert store.campaign(campaign.name) == store.campaign(campaign.id) == store.campaigns()[1] == campaign
    assert (campaign.plan_text, campaign.seed, campaign.virtual, campaign.halt) == (PLAN.text, 2**62, True, False)
    low, high = store.runs(campaign.id)
    assert (low.group, low.rig, high.group, high.status) == ("low", "a", "high", "queued")
    assert [(unit.name, unit.station) for unit in store.units(low.id)] == [("V-1", 1), ("阀 2", 2)]
    assert [(line.command.kind, line.command.who) for line in store.audit(campaign=campaign.id)] == [("submit", "Ana")]


def test_what_does_not_exist_is_bad_input(store):
    with pytest.raises(InputError, match="already a campaign"):
        add_campaign(store)
    with pytest.raises(InputError, match=r'no campaign "valve" \(there are: valves\)'):
        store.campaign("valve")
    for look_up in (store.run, store.unit, store.alarm, store.campaign):
        for id in (99, 2**40, 2**70):
            with pytest.raises(InputError):
                look_up(id)
    with pytest.raises(InputError, match="no unit 3 in run 1"):
        store.add_command("fail", "Ana", "", T0, run=1, unit=3)
    assert len(store.runs()) == 2
    assert store.audit() == []


def test_the_status_of_a_campaign_follows_its_runs(store):
    later = add_campaign(store, "later")
    with store.claim(1) as low, store.claim(2) as high:
        low.commit({}, [StatusChange(T0 + 1, "active")])
        low.commit({}, [StatusChange(T0 + 2, "active"), StatusChange(T0 + 9, "completed", "4 failures")])
        assert (store.campaign(1).status, store.campaign(1).finished_at) == ("active", None)
        high.commit({}, [StatusChange(T0 + 5, "aborted")])
    assert (store.campaign(1).status, store.campaign(1).finished_at, later.status) == ("aborted", T0 + 9, "queued")
    assert (store.run(1).started_at, store.run(1).reason) == (T0 + 1, "4 failures")
    with store.claim(3) as claim:
        claim.commit({}, [StatusChange(T0 + 20, "completed")])
    assert [run.id for run in store.current_runs()] == [2, 3, 4]
    assert [run.id for run in store.runs(unfinished=True)] == [4]


def test_every_kind_of_fact_comes_back_unchanged(store):
    age = Age(2**40, 0.1 + 0.2)
    mark = Mark(2, T0, "mode", age, "Dichtung gerissen ✓", in_use=False)
    exposure = Exposure(1, T0, Age(), age, {"temperature": 353.15, "pressure": 9e5}, {"pressure": 1 / 3}, False)
    limit = Limit(1, "cold", "temperature", "lower", "operating", 233.15, None, ("leakage",))
    used = InstrumentUsed(T0, "plc", "plc-cycler", "M", "007", "1.2", "")
    facts = inspection(1)
    state = {"z": [1, None], "a": math.inf}
    with store.claim(1) as claim:
        assert claim.state is None
        assert claim.commit(state, [*facts, mark, exposure, limit, used, Outcome(1), FAILED])
        claim.record(T0, {}, live())
    with store.claim(1) as claim:
        assert list(claim.state.items()) == list(state.items())
        assert claim.history() == ([replace(facts[1], id=1)], [mark])
    assert store.inspections(1) == [facts[0]]
    assert store.readings(unit=1) == [store.reading(1)] == [replace(facts[1], id=1)]
    assert (store.marks(1), store.marks(unit=1), store.exposure(1)) == ([mark], [], [exposure])
    assert (store.limits(1), store.instruments_used(1)) == ([limit], [used])
    assert store.outcomes(1) == {1: FAILED, 2: Outcome(2)}
    assert list(store.outcomes(1, 2)) == [1, 2, 3, 4, 5]
    assert (store.live(1), store.live(2), store.readings(2)) == (live(), None, [])


def test_odd_values_never_block_a_commit(store):
    reading = Reading(np.int64(1), np.int64(0), T0, Age(np.int64(5), np.float32(2)), "leakage", math.nan, "missing")
    with store.claim(1) as claim:
        assert claim.commit({"n": np.int64(3)}, [reading, replace(reading, value=math.inf, note="a\0b\udc80")])
    first, second = store.readings(1)
    assert (first.age, type(first.age.cycles), first.value) == (Age(5, 2.0), int, None)
    assert (second.value, second.note) == (math.inf, "a\ufffdb?")


def test_the_database_itself_refuses_to_change_a_fact(store, lab):
    with store.claim(1) as claim:
        claim.commit({}, [*inspection(1), Mark(1, T0, "survived"), Exposure(1, T0, Age(), Age(), {}, {})])
        claim.commit({}, [Limit(1, "", "", "upper", "destruct", 1, 2), InstrumentUsed(T0, *"abcdef")])
    store.correct("void", "Ana", "hose off", T0, unit=1, voids=[1])
    store.add_analysis(1, T0, {}, "f")
    columns = {"answers": "at", "voids": "command"} | dict.fromkeys(
        ["campaigns", "units", "inspections", "readings", "marks", "outcomes", "exposure", "limits", "events",
         "instruments_used", "commands", "analyses"], "id",
    )  # fmt: skip
    with direct(lab) as other:
        for table, column in columns.items():
            wipe = f"TRUNCATE {table} CASCADE" if "://" in lab.database else f"DELETE FROM {table}"
            for statement in (f"UPDATE {table} SET {column} = {column}", f"DELETE FROM {table} WHERE true", wipe):
                with pytest.raises((sqlite3.IntegrityError, psycopg.IntegrityError), match="append-only"):
                    other.execute(statement)


def test_a_command_waits_until_it_is_answered(store):
    with store.claim(1) as claim:
        assert claim.pending_commands() == []
        command = store.add_command("fail", "Ana", "seized", T0, unit=2, arguments={"a": 1})
        other = store.add_command("pause", "Bo", "", T0, run=2)
        assert eventually(claim.pending_commands) == claim.pending_commands() == [command]
        assert store.pending_commands() == [command, other]
        answer = Answer(command.id, T0 + 1, False, "already off")
        claim.commit({}, [answer])
        assert claim.pending_commands() == []
    store.add_answer(Answer(command.id, T0 + 2, True, "too late"))
    assert store.answer(command.id) == answer
    assert [(line.command, line.answer, line.campaign) for line in store.audit()] == [
        (command, answer, 1),
        (other, None, 1),
    ]
    assert [line.command for line in store.audit(limit=1)] == [other]


def test_a_correction_derives_the_outcome_again(store):
    with store.claim(1) as claim:
        claim.commit({}, [*inspection(1), *inspection(2, BAD), *inspection(3, BAD), FAILED])
    revision = store.campaign_revision(1)
    store.correct("void", "Ana", "hose off", T0, unit=1, voids=[2], events=[Event(T0, "changed", "voided", 1)])
    assert [reading.void for reading in store.readings(1)] == [False, True, False]
    assert store.outcomes(1)[1] == replace(FAILED, first_failed=Age(3000, 3000.0))
    assert store.campaign_revision(1) > revision
    for unit, voids, message in ((1, [3, 2], "already void"), (2, [3], "no reading 3 in unit 2")):
        with pytest.raises(InputError, match=message):
            store.correct("void", "Ana", "", T0, unit=unit, voids=voids)
    assert len(store.audit(1)) == 1
    assert not store.reading(3).void


def test_a_judgement_made_before_a_correction_does_not_undo_it(store):
    with store.claim(1) as claim:
        claim.commit({}, [*inspection(1), *inspection(2, BAD)])
        store.correct("mode", "Ana", "", T0, unit=1, marks=[Mark(1, T0, "mode", text="seal")])
        claim.commit({}, [FAILED])
    assert store.outcomes(1)[1] == replace(FAILED, mode="seal")


def test_events_come_in_pages(store):
    with store.claim(1) as claim:
        claim.commit({}, [Event(T0, "hold" if n % 2 else "step", str(n)) for n in range(1, 8)])

    def page(**options):
        return "".join(event.message for event in store.events(**options))

    assert (page(limit=2), page(after=2, limit=2), page(before=4, limit=2)) == ("67", "34", "23")
    assert (page(kinds=["step"]), page(run=2), page(after=0, limit=1)) == ("246", "", "1")


def test_an_alarm_is_open_once(store):
    with store.claim(1) as claim:
        claim.commit({}, [AlarmChange(T0, "door", True, "open", True), AlarmChange(T0 + 1, "door", True, "again")])
        assert store.change_alarm(AlarmChange(T0, "door", True, "of the lab"))
        assert not store.change_alarm(AlarmChange(T0, "door", True))
        store.acknowledge_alarm(1, "Ana", T0 + 2)
        assert store.acknowledge_alarm(1, "Bo", T0 + 3).acknowledged_by == "Ana"
        claim.commit({}, [AlarmChange(T0 + 4, "door", False), AlarmChange(T0 + 5, "door", True, "later")])
    assert [(a.message, a.latched, a.cleared_at) for a in store.alarms(1)] == [
        ("open", True, T0 + 4),
        ("later", False, None),
    ]
    assert [alarm.run for alarm in store.alarms(open_only=True)] == [None, 1]


def test_a_snapshot_does_not_see_later_commits(store):
    with store.claim(1) as claim:
        with store.snapshot():
            assert store.inspections(1) == []
            claim.commit({}, inspection(0))
            assert store.readings(1) == []
        assert len(store.readings(1)) == 1


def test_the_units_of_many_runs_follow_new_campaigns(store):
    many = range(1, 13)
    for n in range(5):
        assert len(store.units(*many)) == 5 * (n + 1)
        add_campaign(store, f"c{n}")
    store.units(*many).clear()
    assert [unit.id for unit in store.units(*many)] == list(range(1, 31))
    assert [unit.id for unit in store.units(*many[1:])] == list(range(3, 31))

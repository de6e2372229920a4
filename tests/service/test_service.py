"""The service around real rig threads, drivers and simulators."""

import logging
import signal
import sqlite3
import threading
import time

import pytest

from labctl.engine import RigRunner
from labctl.errors import InputError
from labctl.plan import load_lab
from labctl.runtime.signals import stop_signals
from labctl.service import give, overview, rig_thread, wait_for_answer, watchdog
from labctl.service.service import Service
from labctl.store import ClaimLost, open_store
from tests.service.support import until


def cycling(site, *runs):
    until(lambda: all(site.activity(run) == "cycling" and site.sim.rigs[run.rig].cycling for run in runs))


@pytest.mark.long
def test_stopping_leaves_the_rigs_safe_and_the_next_service_resumes(site):
    runs = site.store.runs(site.submit("test", "ab").campaign)
    with Service(site.lab, site.store) as service:
        cycling(site, *runs)
        assert service.problems() == []
        assert [host["alive"] for host in until(lambda: overview(site.store, site.lab)["hosts"])] == [True]
    assert service.stop() == {}
    assert site.sim.rigs["a"].safe and site.sim.rigs["b"].safe
    picture = overview(site.store, site.lab)
    assert [(run["status"], run["stale"]) for run in picture["runs"]] == [("active", True)] * 2
    assert [host["alive"] for host in picture["hosts"]] == [False]
    with Service(site.lab, site.store):
        cycling(site, *runs)
    assert [len(site.store.events(run.id, kinds=["resumed"])) for run in runs] == [1, 1]


def test_rigs_go_safe_side_by_side_and_ctrl_c_does_not_cut_it_short(site, monkeypatch):
    runs = site.store.runs(site.submit("test", "ab").campaign)
    together, shut_down = threading.Barrier(2, timeout=30), RigRunner.shut_down
    interrupted = threading.Event()

    def slowly(runner, reason):
        together.wait()  # breaks if one rig waits for the other
        assert interrupted.wait(30)
        return shut_down(runner, reason)

    def sleep(seconds, real=time.sleep):
        if threading.current_thread() is threading.main_thread() and not interrupted.is_set():
            interrupted.set()
            raise KeyboardInterrupt
        real(seconds)

    monkeypatch.setattr(RigRunner, "shut_down", slowly)
    with Service(site.lab, site.store) as service:
        cycling(site, *runs)
        monkeypatch.setattr(time, "sleep", sleep)
    assert interrupted.is_set() and service.stop() == {}
    assert site.sim.rigs["a"].safe and site.sim.rigs["b"].safe


def test_a_rig_that_is_not_confirmed_safe_is_named_loudly(site, monkeypatch, caplog):
    run = site.submit()
    monkeypatch.setattr(
        RigRunner, "shut_down", lambda runner, reason, real=RigRunner.shut_down: [*real(runner, reason), "air-a"]
    )
    with Service(site.lab, site.store) as service:
        cycling(site, run)
    assert service.stop() == {"a": ["air-a"]}
    assert [r.getMessage() for r in caplog.records if r.levelno == logging.CRITICAL] == [
        "a IS NOT CONFIRMED SAFE (air-a). Go and check it."
    ]
    assert [alarm.key for alarm in site.store.alarms(open_only=True)] == ["not-safe"]


@pytest.mark.long
def test_a_crashed_thread_makes_safe_raises_an_alarm_and_restarts_with_back_off(site, monkeypatch, caplog):
    run, crashes, step = site.submit(), [], RigRunner.step

    def crashing(runner):
        if crashes:
            raise crashes.pop()
        return step(runner)

    monkeypatch.setattr(RigRunner, "step", crashing)
    monkeypatch.setattr(rig_thread, "FIRST_PAUSE_S", 0.05)
    monkeypatch.setattr(rig_thread, "HEALTHY_AFTER_S", 0.0)
    with Service(site.lab, site.store):
        cycling(site, run)
        crashes += [SystemExit(), ZeroDivisionError("a bug")]
        alarm = until(lambda: [alarm for alarm in site.store.alarms() if alarm.cleared_at])[0]
        cycling(site, run)
    assert (alarm.key, alarm.run) == ("crashed", run.id) and "a bug" in alarm.message
    assert [record.args[-1] for record in caplog.records if "starts again" in record.msg] == [0.05, 0.1]
    assert len(site.store.events(run.id, kinds=["interrupted"])) == 3  # each one is a safe state


def test_a_rig_that_was_taken_over_is_not_touched(site, monkeypatch):
    run, touched = site.submit(), []

    def lost(runner):
        raise ClaimLost("taken over")

    monkeypatch.setattr("labctl.service.service.SCAN_EVERY_S", 3600.0)  # no second attempt
    monkeypatch.setattr(RigRunner, "step", lost)
    monkeypatch.setattr(RigRunner, "shut_down", lambda runner, reason: touched.append(reason) or [])
    with Service(site.lab, site.store) as service:
        assert until(service.refused) == {run.id: "taken over"}
    assert not touched


@pytest.mark.long
def test_the_queue_keeps_its_order_and_waits_for_mounting_and_start_times(site):
    late = site.submit("late", start_at=time.time() + 3600)
    first, second = site.submit("first"), site.submit("second", cycles=2, confirm=True)
    soon = site.submit("soon", "b", cycles=2, start_at=time.time() + 0.5)
    with Service(site.lab, site.store):
        cycling(site, first)
        assert overview(site.store, site.lab)["rigs"][0]["queued"] == [second.id, late.id]
        with pytest.raises(InputError, match="not waiting for its units"):
            give(site.store, "mounted", "ann", run=second.id)
        give(site.store, "abort", "ann", "enough", run=first.id)
        until(lambda: site.activity(second) == "waiting" and "mounted" in site.store.live(second.id).needs)
        assert site.sim.rigs["a"].safe
        assert wait_for_answer(site.store, give(site.store, "mounted", "ann", run=second.id), 60).done
        until(lambda: site.status(second) == site.status(soon) == "completed")
    assert site.store.run(second.id).started_at >= site.store.run(first.id).finished_at
    assert site.store.run(soon.id).started_at >= site.store.campaign("soon").start_at
    assert site.status(late) == "queued"


def test_only_this_hosts_real_runs_are_touched(site):
    site.path.write_text(
        site.path.read_text()
        .replace("[rigs.a]", '[rigs.a]\nhost = "BENCH-1"')
        .replace("[rigs.b]", '[rigs.b]\nhost = "bench-2"')
    )
    virtual, theirs, ours = site.submit("virtual", virtual=True), site.submit("theirs", "b"), site.submit("ours")
    with Service(load_lab(site.path), site.store):
        cycling(site, ours)
    assert site.status(virtual) == site.status(theirs) == "queued"


def test_an_owned_rig_is_taken_only_when_its_owner_lets_go(site):
    run = site.submit()
    with open_store(site.lab) as other, Service(site.lab, site.store, campaign=run.campaign + 1) as bystander:
        service = Service(site.lab, site.store)
        try:
            with other.claim(run.id):
                service.start()
                assert "another labctl process" in until(service.refused)[run.id]
            cycling(site, run)
        finally:
            service.stop()
        assert not bystander.refused()


@pytest.mark.long
def test_a_locked_database_is_told_of_without_the_database_and_survived(site, receiver, monkeypatch):
    monkeypatch.setattr(watchdog, "HEARTBEAT_EVERY_S", 0.05)
    run = site.submit()
    with Service(site.with_lab(f'notify.urls = ["{receiver.url}"]'), site.store) as service:
        cycling(site, run)
        blocker = sqlite3.connect(site.lab.folder / "labctl.db", timeout=30, isolation_level=None)
        try:
            blocker.execute("BEGIN IMMEDIATE")
            monkeypatch.setattr(watchdog, "UNREACHABLE_AFTER_S", 0.3)
            until(lambda: receiver.titles("the database is unreachable"))
            assert "the database is unreachable" in service.problems()[0]
        finally:
            blocker.close()
        until(lambda: receiver.titles("the database is back"))
        monkeypatch.setattr(watchdog, "UNREACHABLE_AFTER_S", 60.0)
        assert wait_for_answer(site.store, give(site.store, "pause", "ann", run=run.id), 60).done
        until(lambda: not service.problems())


@pytest.mark.parametrize("name", [n for n in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, n)])
def test_signals_only_ask_for_a_stop(name):
    number = getattr(signal, name)
    before = signal.signal(number, signal.default_int_handler)
    try:
        with stop_signals() as request:
            signal.raise_signal(number)
            signal.raise_signal(signal.SIGINT)
        assert request.signal == name
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        signal.signal(number, before)

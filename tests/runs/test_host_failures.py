"""The host fails, and not quietly: the database's file, the terminal, the clock and the notices."""

import base64
import os
import shutil
import sqlite3
import sys
import time
from contextlib import closing, contextmanager, suppress
from pathlib import PureWindowsPath
from urllib.parse import parse_qs, urlsplit

import pytest

from labctl.records import AlarmChange
from labctl.runtime.console import unblocked_output
from labctl.service import delivery, results, watchdog
from labctl.service.calendar import DAY_S, daily_jobs, run_if_due
from labctl.service.notifier import Notifier
from labctl.service.service import Service
from labctl.service.worker import Worker
from labctl.store import StoreError, open_store, sqlite
from labctl.store.file_guard import immutable_uri
from tests.runs.host_support import _brisk, _quick_analyses, plan, posix, process, racks, receiver  # noqa: F401
from tests.service import support
from tests.service.conftest import office  # noqa: F401
from tests.service.support import until
from tests.store.conftest import _server, server  # noqa: F401
from tests.store.support import add_campaign, assert_inspections, direct, inspection, locked, make_lab

# ruff: noqa: F811


@pytest.fixture
def impatient(monkeypatch):
    for name in ("claim.RIG_TIMEOUT_S", "claim.LONGEST_PAUSE_S", "recorder.WRITE_TIMEOUT_S", "backlog.RIG_TIMEOUT_S"):
        monkeypatch.setattr(f"labctl.store.{name}", 0.2)
    monkeypatch.setattr(watchdog, "HEARTBEAT_EVERY_S", 0.1)


LOSSES = {
    "deleted": lambda path, backup: path.unlink(),
    "all deleted": lambda path, backup: [each.unlink() for each in path.parent.glob("labctl.db*")],
    "log deleted": lambda path, backup: path.with_name("labctl.db-wal").unlink(),
    "replaced": lambda path, backup: backup.replace(path),
    "truncated": lambda path, backup: os.truncate(path, 0),
    "halved": lambda path, backup: os.truncate(path, path.stat().st_size // 2),
    "overwritten": lambda path, backup: shutil.copyfile(backup, path),
}


@posix
@pytest.mark.parametrize("loss", LOSSES)
def test_nothing_is_written_to_a_database_that_is_no_longer_there(tmp_path, loss):
    with open_store(make_lab(tmp_path)) as store:
        add_campaign(store)
        with store.claim(1) as claim:
            assert claim.commit({}, inspection(0))
            LOSSES[loss](tmp_path / "labctl.db", store.backup())
            assert not claim.commit({}, inspection(1))
    assert "inspection 1" in next(tmp_path.glob(".labctl/*/run-1.jsonl")).read_text()


def test_checkpoints_and_a_vacuum_are_no_loss(tmp_path):
    with open_store(make_lab(tmp_path)) as store, closing(sqlite3.connect(tmp_path / "labctl.db")) as other:
        add_campaign(store)
        sizes = []
        with store.claim(1) as claim:
            for n, state in enumerate(["x" * 500_000, "", "", "x" * 500_000]):
                assert claim.commit({"padding": state}, inspection(n))
                other.executescript(f"{'VACUUM;' if n == 2 else ''} PRAGMA wal_checkpoint(TRUNCATE)")
                sizes.append((tmp_path / "labctl.db").stat().st_size)
            assert claim.commit({})
        assert sizes[2] < sizes[1]


def test_a_backup_on_a_windows_share_has_a_uri_without_a_host():
    """SQLite refuses any host but localhost, and a backup that it cannot read is never pruned."""
    assert immutable_uri(PureWindowsPath(r"\\nas\lab\a b.db")) == "file:////nas/lab/a%20b.db?immutable=1"
    assert immutable_uri(PureWindowsPath(r"C:\lab\a.db")) == "file:///C:/lab/a.db?immutable=1"


def test_a_process_without_a_console_still_has_none(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sys.stdout", None)
        with unblocked_output():
            assert sys.stdout is None


def test_commits_never_go_on_top_of_a_database_that_has_lost_earlier_ones(tmp_path):
    with open_store(make_lab(tmp_path)) as store, closing(sqlite3.connect(tmp_path / "labctl.db")) as other:
        add_campaign(store)
        with store.claim(1) as claim:
            assert claim.commit({}) and claim.commit({})
            other.executescript("UPDATE states SET commits = 1")
            assert not claim.commit({}, inspection(0)) and "gone back" in claim.outage
            other.executescript("DELETE FROM states")
            until(lambda: not claim.forward() and "no longer holds run 1" in claim.outage)


@posix
@pytest.mark.parametrize("loss", ["deleted", "replaced"])
def test_a_database_lost_under_the_service_holds_alarms_and_is_saved(racks, receiver, labctl, impatient, loss):
    run, path = racks.queue(), racks.lab.folder / "labctl.db"
    backup = racks.store.backup()
    with Service(racks.with_lab(f'notify.urls = ["{receiver.url}"]'), racks.store) as service:
        racks.cycling(run)
        LOSSES[loss](path, backup)
        until(lambda: receiver.titles("the database is lost") and not racks.sim.rigs["a"].cycling, 20)
        assert loss in service.problems()[0]
        if loss == "deleted":
            assert labctl("status")[0] == labctl("new-database")[0] == 1 and not path.exists()
    racks.store.close()
    assert racks.sim.rigs["a"].safe
    [rescued] = racks.lab.folder.glob("rescued-*.db")
    assert any(str(rescued) in message["message"] for message in receiver.messages)
    if loss == "replaced":
        with open_store(racks.lab) as store:  # the old log has not spoilt the file
            assert store.run(run.id).status == "queued"
        path.unlink()
    assert labctl("load-database", rescued)[0] == 0
    with open_store(racks.lab) as store, store.claim(run.id) as claim:
        assert not claim.rewound
        assert [event.kind for event in store.events(kinds=["started", "interrupted"])] == ["started", "interrupted"]


@posix
@pytest.mark.long
def test_a_truncated_database_is_told_of_and_not_taken_for_sound_at_the_next_start(racks, receiver, labctl, impatient):
    run = racks.queue()
    with Service(racks.with_lab(f'notify.urls = ["{receiver.url}"]'), racks.store):
        racks.cycling(run)
        os.truncate(racks.lab.folder / "labctl.db", 0)
        until(lambda: receiver.titles("the database is lost") and not racks.sim.rigs["a"].cycling, 20)
    racks.store.close()
    code, _, errors = labctl("status")
    assert code == 1 and "has had a database" in errors


@pytest.mark.parametrize("evidence", ["note", "spool", "backups"])
def test_a_lab_that_has_had_a_database_gets_a_new_one_only_when_asked(office, labctl, evidence):
    folder = office.lab.folder
    office.commit(office.submit())
    backup = office.store.backup(None if evidence == "backups" else folder / "kept.sqlite")
    office.store.close()
    (folder / "labctl.db").unlink()
    for path in folder.glob(".labctl/*"):  # an earlier release left only some of these
        if path.is_dir() and evidence != "spool":
            shutil.rmtree(path)
        elif path.is_file() and evidence != "note":
            path.unlink()
    (folder / "plan.toml").write_text(support.plan_text())
    for command in (["submit", "plan.toml"], ["status"], ["credential", "add", "ann"]):
        code, _, errors = labctl(*command)
        assert code == 1 and "labctl new-database" in errors and not (folder / "labctl.db").exists()
    assert labctl("load-database", "plan.toml")[0] == 2
    assert labctl("submit", "plan.toml")[0] == 1
    assert labctl(*(["load-database", backup] if evidence == "backups" else ["new-database"]))[0] == 0
    assert labctl("submit", "plan.toml")[0] == 0
    assert labctl("new-database")[0] == 2


def test_the_backups_of_another_database_are_never_pushed_out(tmp_path):
    more = f"backup = {{ keep = 2, folder = '{tmp_path / 'backups'}' }}"
    with open_store(make_lab(tmp_path / "old", more=more)) as store:
        good = {store.backup(), store.backup()}
    with open_store(make_lab(tmp_path / "new", more=more)) as store:
        made = [store.backup() for _ in range(3)]
    assert set((tmp_path / "backups").iterdir()) == good | set(made[1:])


def test_the_results_of_another_database_are_never_overwritten(office):
    def leave_results(name):
        (office.lab.folder / "results" / name).mkdir(parents=True)
        (office.lab.folder / "results" / name / "analysis.json").write_text("a year's work")

    leave_results("test")
    run = office.submit()
    assert office.store.campaign(run.campaign).name == "test-2"
    leave_results("test-2")  # as when a backup is restored that was made before the campaign ended
    office.wear_out(run, 1)
    office.end(run, "aborted")
    for _ in range(2):
        results.refresh(office.lab, office.store, run.campaign, rewrite=True)
    found = {
        p.parent.name.partition("-20")[0]: p.read_text() for p in office.lab.folder.glob("results/*/analysis.json")
    }
    assert found.pop("test-2").startswith("{") and found == dict.fromkeys(["test", "test-2.before"], "a year's work")


@pytest.mark.long
def test_a_trip_is_sent_while_the_database_is_away_and_not_again_afterwards(racks, receiver, impatient):
    run, lab = racks.queue(), racks.with_lab(f'notify.urls = ["{receiver.url}"]')
    service = Service(lab, racks.store)
    try:
        service.start()
        racks.cycling(run)
        with locked(lab):
            racks.sim.inject("a", "door")
            until(lambda: receiver.titles("interlock:door") and receiver.titles(": database"), 20)
        until(lambda: "interlock:door" in racks.open_alarms() and "database" not in racks.open_alarms())
    finally:
        service.stop()
    assert racks.store.bookmark("alarms notified") == racks.store.alarms()[-1].id
    assert len(receiver.titles("interlock:door")) == 1


@pytest.mark.long
def test_a_lock_on_the_readings_in_postgresql_holds_the_run_and_says_so(racks, receiver, server, impatient, labctl):
    lab = racks.with_lab(f'database = "{server.new_database()}"\nnotify.urls = ["{receiver.url}"]')
    assert labctl("load-database", racks.store.backup())[0] == 0
    with open_store(lab) as racks.store, Service(lab, racks.store):
        run = racks.queue(every=40)
        racks.cycling(run)
        with direct(lab) as other:
            other.execute("BEGIN; LOCK readings")
            until(lambda: receiver.titles(": database"))
            assert not racks.sim.rigs["a"].cycling
            other.execute("ROLLBACK")
        until(lambda: racks.store.readings(run.id) and "database" not in racks.open_alarms())


@contextmanager
def notifying(lab, store):
    notifier = Notifier(lab, store)
    notifier.start()
    try:
        yield notifier
    finally:
        notifier.stop()


@pytest.mark.parametrize("delivered", [True, False])
def test_an_alarm_that_went_round_the_database_arrives_once_across_a_restart(office, receiver, delivered):
    lab, run = office.with_lab(f'notify.urls = ["{receiver.url}"]'), office.submit()
    alarm = AlarmChange(time.time(), "door", True, "It is open.", latched=True)
    receiver.refusals = 0 if delivered else 10_000
    with notifying(lab, office.store) as notifier:
        notifier.send_unstored(run, alarm)
    receiver.refusals = 0
    office.commit(run, alarm)
    with notifying(lab, office.store):
        pass
    assert len(receiver.titles("door")) == 1


@pytest.mark.long
def test_an_outbox_that_cannot_be_read_is_told_of_although_the_heartbeat_is_written(office, receiver, monkeypatch):
    def refuse(*_, **__):
        raise StoreError("the table is locked")

    monkeypatch.setattr(office.store, "take_notice", refuse)
    monkeypatch.setattr(watchdog, "HEARTBEAT_EVERY_S", 0.05)
    monkeypatch.setattr(watchdog, "UNREACHABLE_AFTER_S", 1.0)
    monkeypatch.setattr("labctl.service.notifier.STALL_TIMEOUT_S", 0.5, raising=False)
    with Service(office.with_lab(f'notify.urls = ["{receiver.url}"]'), office.store):
        until(lambda: receiver.titles("the database is unreachable"), 20)
        office.store.change_alarm(AlarmChange(time.time(), "door", True, "It is open.", latched=True))
        until(lambda: receiver.titles("door"), 20)
    assert len(receiver.titles("door")) == 1


def test_a_notice_that_cannot_be_delivered_raises_an_alarm_until_one_is(office, receiver):
    lab, receiver.refusals = office.with_lab(f'notify.urls = ["{receiver.url}"]'), 10_000
    office.store.add_notice("k", time.time(), "news", "", kind="info", target="notify.urls[1]")
    with notifying(lab, office.store):
        [alarm] = until(lambda: office.store.alarms(open_only=True), 20)
        assert "notify.urls[1] cannot be delivered" in alarm.message and "SECRET" not in alarm.message
        receiver.refusals = 0
        until(lambda: not office.store.alarms(open_only=True))
    assert receiver.titles() == ["news"]


@pytest.mark.parametrize(
    ("password", "meant"),
    [(text, text) for text in ("p@ss", "a/b", "a#b", "a?b", "a:b@c/d#e?f&g+h i%", "100%")] + [("p%40ss", "p@ss")],
)
def test_a_password_from_the_environment_arrives_as_it_is(receiver, monkeypatch, password, meant):
    seen, post = [], support._Hook.do_POST
    monkeypatch.setattr(support._Hook, "do_POST", lambda hook: [seen.append(hook.headers["Authorization"]), post(hook)])
    monkeypatch.setenv("PASSWORD", password)
    assert delivery.deliver(receiver.url.replace("//", "//ann:${PASSWORD}@"), "title", "", "info") == ""
    assert base64.b64decode(seen[0].split()[1]).decode() == f"ann:{meant}"
    assert parse_qs(urlsplit(delivery.expand("mailto://host?pass=${PASSWORD}&user=ann")).query)["pass"] == [meant]


@pytest.mark.parametrize(
    ("template", "value"),
    [
        ("${X}", "json://ann:pw@host:80/a?b=c"),
        ("slack://${X}/#general", "T1/B2/c3"),
        ("tgram://${X}/1", "123:abc"),
        ("json://${X}@host", "ann:pw"),
        ("json://${X}/hook?to=ann@example.org", "host:8080"),
    ],
)
def test_a_variable_may_still_hold_several_parts_of_a_url(monkeypatch, template, value):
    monkeypatch.setenv("X", value)
    assert delivery.expand(template) == template.replace("${X}", value)


@pytest.mark.parametrize("password", ["SEC@RET", "SEC/RET", "12/SEC#RET", "12/SEC?RET", "SEC#RET", "SEC?RET"])
def test_a_password_in_the_database_url_is_refused_and_never_shown(tmp_path, labctl, monkeypatch, password):
    monkeypatch.setattr("labctl.store.postgres.connect_to", lambda *_: pytest.fail("it tried to connect"))
    make_lab(tmp_path, f"postgresql://labctl:{password}@localhost/labctl")
    code, _, errors = labctl("status")
    assert code == 2 and "SEC" not in errors and "RET" not in errors


@posix
@pytest.mark.long
def test_a_blocked_terminal_does_not_keep_a_rig_from_its_safe_state(racks):
    (racks.lab.folder / "plan.toml").write_text(plan(), encoding="utf-8")
    reading, writing = os.pipe()
    try:
        with process("run", "plan.toml", stderr=writing):
            until(lambda: racks.sim.rigs["a"].cycling, 120)
            os.set_blocking(writing, False)
            with suppress(BlockingIOError):
                while True:
                    os.write(writing, b".")
            os.set_blocking(writing, True)
            with locked(racks.lab):  # which the rig's thread logs
                racks.sim.inject("a", "door")
                until(lambda: racks.sim.rigs["a"].safe, 30)
    finally:
        os.close(reading)
        os.close(writing)


def test_backups_and_digests_go_on_after_a_wrong_clock_and_nothing_is_deleted(office, receiver, monkeypatch):
    lab = office.with_lab(f'notify.urls = ["{receiver.url}"]\nretention.telemetry = "90 d"\nbackup.keep = 1')

    def back_up(worker, job, *_):
        with open_store(lab) as store:
            job(store)

    monkeypatch.setattr(Worker, "_do", back_up)
    run, today = office.submit(), time.time()
    with office.store.claim(run.id) as claim:
        claim.record(today, {"pressure": 8e5})

    def start_on(day):
        for job in daily_jobs(lab, office.store, Worker(lab)):
            run_if_due(office.store, job, today + day * DAY_S)
        return len(list(lab.folder.glob("backups/*"))), len(office.store.notices()), len(list(office.store.samples(1)))

    # (backups, digests, polls)
    assert [start_on(day) for day in (-1, 0, 365, 366, 1, 2, 2)] == [
        (0, 0, 1),
        (1, 1, 1),
        (2, 2, 1),
        (3, 3, 1),
        (4, 4, 1),
        (5, 5, 1),
        (5, 5, 1),
    ]
    # Once the clock has run steadily for a month, old backups and polls go as before.
    assert [start_on(day) for day in range(7, 106, 7)][-1] == (1, 20, 0)


def test_a_notice_put_off_by_a_clock_that_was_ahead_is_still_sent(office):
    office.store.add_notice("k", time.time() + 365 * DAY_S, "news", "")
    assert office.store.take_notice(time.time()).title == "news"


@posix
@pytest.mark.parametrize("fault", ["network share", "write-ahead log"])
def test_sqlite_is_refused_where_it_is_not_safe_but_can_still_be_read(tmp_path, monkeypatch, caplog, fault):
    lab = make_lab(tmp_path / "the lab")
    with open_store(lab) as store:
        add_campaign(store)
        with store.claim(1) as claim:
            claim.commit({}, inspection(0))
    if fault == "network share":
        escaped = str(lab.folder).replace(" ", r"\040")
        (tmp_path / "mounts").write_text(f"/dev/a / ext4 rw 0 0\nnas:/x {escaped} nfs4 rw 0 0\n/dev/b /tm xfs rw 0 0\n")
        monkeypatch.setattr("labctl.runtime.mounts.MOUNTS", tmp_path / "mounts")
        open_store(make_lab(tmp_path / "the lab 2")).close()
    else:  # SQLite's own way of locking where there is no shared memory
        connect = sqlite3.connect
        with closing(connect(lab.folder / "labctl.db")) as other:
            other.execute("PRAGMA journal_mode = DELETE")
        monkeypatch.setattr(
            sqlite.sqlite3,
            "connect",
            lambda path, **keys: (
                connect(f"file:{path}?vfs=unix-dotfile", **keys | {"uri": True})
                if "uri" not in keys
                else connect(path, **keys)
            ),
        )
    with pytest.raises(StoreError, match=fault):
        open_store(lab)
    with open_store(lab, create=False) as store:
        assert_inspections(store, 1)
    assert fault in caplog.text

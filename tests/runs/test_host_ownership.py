"""One instrument has one owner, whatever the folder, the name or the spelling; and a restored database is noticed."""

import json
import os
import shutil

import pytest

from labctl.engine.addresses import device_key
from labctl.plan import load_lab
from labctl.plan.lab import InstrumentEntry
from labctl.service.ownership import InUseElsewhere, Ownership, end_reservations, lock_folder
from labctl.service.service import Service
from labctl.store import new_database, open_store
from tests.runs.host_support import Racks, _brisk, _quick_analyses, plan, posix, racks  # noqa: F401
from tests.service.support import until
from tests.store.support import add_campaign, assert_inspections, inspection, locked, make_lab

# ruff: noqa: F811


def copy_of(racks, edit=lambda text: text):
    path = racks.lab.folder / "copy" / "lab.toml"
    path.parent.mkdir()
    path.write_text(edit(racks.path.read_text(encoding="utf-8")), encoding="utf-8")
    (racks.lab.folder / "plan.toml").write_text(plan(cycles=2), encoding="utf-8")
    return path


@pytest.mark.long
def test_a_copy_of_the_lab_in_another_folder_cannot_take_a_rig(racks, labctl):
    run, path = racks.queue(), copy_of(racks, lambda text: text.replace("127.0.0.1", "localhost"))
    with Service(racks.lab, racks.store):
        racks.cycling(run)
        code, _, errors = labctl("run", "plan.toml", "--lab", path)
        assert code == 1 and "in use by another labctl process" in errors and str(racks.lab.folder) in errors
        with open_store(load_lab(path)) as store:
            other = Racks(path, load_lab(path), store, racks.sim)
            assert not store.campaigns()
            queued, free = other.queue(), other.queue("free", "b")
            with Service(other.lab, store):
                assert "in use by another" in until(other.open_alarms)["unpolled"]
                other.cycling(free)
            assert other.status(queued) == "queued"
        assert racks.sim.rigs["a"].cycling and not racks.store.alarms()


@pytest.mark.long
def test_real_instruments_stay_with_an_unfinished_run_while_no_process_runs_it(racks, labctl):
    racks.with_lab("simulated = false")
    run, path = racks.queue(), copy_of(racks)
    with Service(racks.lab, racks.store):
        racks.cycling(run)
    code, _, errors = labctl("run", "plan.toml", "--lab", path)
    assert code == 1 and "still has the units of test/g1" in errors
    assert labctl("abort", "a", "--why", "enough")[0] == 0
    assert labctl("run", "plan.toml", "--lab", path)[0] == 0


def reserved(racks):
    racks.with_lab("simulated = false")
    run = racks.queue()
    with Ownership(racks.lab, racks.store, "a") as ownership:
        ownership.take()
        ownership.reserve(run)
    return run


def test_a_copy_of_the_database_does_not_take_up_the_run_of_the_original(racks):
    run, path = reserved(racks), copy_of(racks)
    racks.store.backup(path.with_name("labctl.db"))
    with open_store(load_lab(path)) as store:
        end_reservations(store, run)  # as `abort --force` in the copy does
        copy = Ownership(load_lab(path), store, "a")
        with pytest.raises(InUseElsewhere, match="this lab is a copy") as refusal:
            copy.check_vacant(run)
        notes = list(lock_folder().glob("*.run"))
        assert len(notes) == 3 and all(str(note) in str(refusal.value) for note in notes)
        Ownership(racks.lab, racks.store, "a").check_vacant(run)
        racks.store.close()
        (racks.lab.folder / "labctl.db").rename(racks.lab.folder / "moved.db")
        copy.check_vacant(run)


def test_a_second_lab_in_the_same_folder_does_not_take_reserved_instruments(racks):
    reserved(racks)
    second = racks.lab.model_copy(update={"database": "second.db"})
    new_database(second)
    with open_store(second) as store, pytest.raises(InUseElsewhere, match="still has the units of test/g1"):
        Ownership(second, store, "a").check_vacant(None)


def test_the_end_of_a_run_frees_an_instrument_that_has_left_its_rig(racks):
    run = reserved(racks)
    racks.edit(racks.lab.instruments["oven-a"].address, "tcp://127.0.0.1:11")
    with Ownership(racks.reload(), racks.store, "a") as ownership:
        ownership.take()
        ownership.reserve(run)
        ownership.end_reservation()
    assert not list(lock_folder().glob("*.run"))


@posix
def test_locks_outlive_a_cleaning_of_temporary_files_and_other_users_can_read_them(racks, labctl, monkeypatch):
    run, umask = racks.queue(), os.umask(0o077)
    try:
        with Service(racks.lab, racks.store):
            racks.cycling(run)
            files = sorted(lock_folder().iterdir())
            assert {path.stat().st_mode & 0o777 for path in files} == {0o644}
            monkeypatch.setattr("labctl.service.ownership.RENEW_EVERY_S", 0.5)
            shutil.move(lock_folder(), racks.lab.folder / "cleaned")
            until(lambda: all(path.exists() for path in files), 10)
            for path in files:
                os.utime(path, (0, 0))
            until(lambda: all(path.stat().st_mtime for path in files), 10)
            assert "Its run is held" in labctl("safe", "a")[1]
    finally:
        os.umask(umask)


@posix
def test_a_refused_run_does_not_oust_an_owner_whose_lock_was_deleted(racks, labctl):
    run = racks.queue()
    (racks.lab.folder / "plan.toml").write_text(plan(), encoding="utf-8")
    with Ownership(racks.lab, racks.store, "a") as ownership, racks.store.claim(run.id) as claim:
        ownership.take()
        shutil.rmtree(racks.lab.folder / ".labctl")
        assert "in use by another labctl process" in labctl("run", "plan.toml")[2]
        assert claim.commit({})


def test_one_chamber_under_two_names_is_refused_but_the_lab_loads(racks, labctl):
    first, second = (racks.lab.instruments[name].address for name in ("oven-a", "oven-b"))
    racks.edit(second, first.replace("127.0.0.1", "localhost"))
    (racks.lab.folder / "plan.toml").write_text(plan(cycles=2), encoding="utf-8")
    for command in ("check", "submit", "run"):
        code, _, errors = labctl(command, "plan.toml")
        assert code == 2 and "oven-a and instruments.oven-b are one instrument" in errors and "shared" in errors
    assert labctl("status")[0] == 0
    racks.edit("[instruments.oven-b]\n", "[instruments.oven-b]\noptions = { device_id = 2 }\n")
    assert labctl("check", "plan.toml")[0] == 0


def test_two_computers_each_have_their_own_serial_port(racks, labctl):
    for rig in "ab":
        racks.edit(racks.lab.instruments[f"oven-{rig}"].address, "serial://COM3")
        racks.edit(f"[rigs.{rig}]", f'[rigs.{rig}]\nhost = "bench-{rig}"')
    (racks.lab.folder / "plan.toml").write_text(plan(), encoding="utf-8")
    assert labctl("check", "plan.toml")[0] == 0
    racks.edit("bench-b", "bench-a")
    assert labctl("check", "plan.toml")[0] == 2


def key(address, **options):
    return device_key(InstrumentEntry(driver="any", address=address, options=options))


def test_the_spellings_of_an_address():
    assert key("tcp://LOCALHOST:502/") == key("TCPIP0::127.0.0.1::502::SOCKET", device_id=1) == key("tcp://[::1]:502")
    assert key("serial://com3") == key("ASRL3::INSTR", unit_id="a")
    assert key("GPIB0::7::INSTR") == key("gpib::7")
    assert key("TCPIP0::localhost::inst0::INSTR") == key("TCPIP::127.0.0.1::INSTR")
    different = [key("serial://COM3", **options) for options in ({}, {"device_id": 2}, {"unit_id": "B"}, {"module": 2})]
    different += [key("serial://COM4"), key("GPIB0::7"), key("GPIB1::7"), key("GPIB10::7"), key("tcp://localhost:503")]
    assert len(set(different)) == len(different)


@posix
def test_a_link_to_a_serial_port_is_that_port(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "ttyUSB0")
    assert key(f"serial://{tmp_path}/by-id") == key(f"serial://{tmp_path}/ttyUSB0")


@pytest.mark.long
def test_a_campaign_on_a_rig_that_has_held_other_units_waits_for_mounting_and_says_so(racks, labctl):
    (racks.lab.folder / "plan.toml").write_text(plan(top="confirm_mounting = false"), encoding="utf-8")
    _, out, errors = labctl("submit", "plan.toml")
    assert "labctl mounted" not in out and "other units" not in errors
    with Service(racks.lab, racks.store):
        racks.cycling(racks.store.run(1))
        assert labctl("abort", "test", "--why", "enough")[0] == 0
        _, out, errors = labctl("submit", "plan.toml")
        assert "labctl mounted" in out and "a may still hold other units" in errors
        until(lambda: racks.store.live(2) and "mounted" in racks.store.live(2).needs)
        assert racks.sim.rigs["a"].safe


def restore(lab, backup, labctl):
    (lab.folder / "labctl.db").unlink()
    code, out, _ = labctl("load-database", backup, "--lab", lab.folder / "lab.toml", "--json")
    assert code == 0 and json.loads(out)["rows"]["campaigns"] == 1


def test_a_claim_knows_that_the_database_was_restored_to_before_its_last_commit(tmp_path, labctl):
    lab = make_lab(tmp_path)
    with open_store(lab) as store:
        add_campaign(store)
        with store.claim(1) as claim, store.claim(2) as other:
            assert claim.commit({}, inspection(0)) and other.commit({})
            backup = store.backup()
            assert claim.commit({}, inspection(1))
    restore(lab, backup, labctl)
    with open_store(lab) as store:
        for run, rewound, commits in ((2, False, False), (1, True, False), (1, True, True), (1, False, False)):
            with store.claim(run) as claim:
                assert claim.rewound == rewound
                assert not commits or claim.commit({})


def test_a_spool_is_not_replayed_onto_an_older_database(tmp_path, monkeypatch):
    lab = make_lab(tmp_path)
    with open_store(lab) as store:
        add_campaign(store)
        owning = store.claim(1)
        claim = owning.__enter__()
        assert claim.commit({"n": 0}, inspection(0))
        backup = store.backup()
        assert claim.commit({"n": 1}, inspection(1))
        monkeypatch.setattr("labctl.store.claim.RIG_TIMEOUT_S", 0.05)
        with locked(lab):
            assert not claim.commit({"n": 2}, inspection(2))
            owning.__exit__(None, None, None)
    backup.replace(tmp_path / "labctl.db")
    with open_store(lab) as store, store.claim(1) as claim:
        assert_inspections(store, 1)
        assert (claim.state, claim.rewound) == ({"n": 0}, True)
    [kept] = tmp_path.glob(".labctl/*/*.set-aside")
    assert "inspection 2" in kept.read_text()


def test_two_unfinished_runs_on_one_chamber_take_turns(racks):
    first, second = racks.queue(), racks.queue("second", "b")
    address = racks.lab.instruments["oven-a"].address
    racks.edit(racks.lab.instruments["oven-b"].address, address)
    racks.edit('serial_number = "12"', "")
    with Service(racks.reload(), racks.store):
        until(lambda: "unpolled" in racks.open_alarms())
        until(lambda: "active" in (racks.status(first), racks.status(second)))
    assert sorted([racks.status(first), racks.status(second)]) == ["active", "queued"]

"""Histories as labs keep them, and commands that come at an awkward moment."""

import json
from pathlib import Path

import pytest

from labctl.analysis import campaign_document
from labctl.errors import InputError
from labctl.records import Outcome
from labctl.service.results import results_folder
from labctl.store import StoredUnit
from tests.kinds.events_support import Racks, history_of, lab_text, plan

SOUND = lab_text(life="2e7 cycles")
HEAD = "unit,cycles,leakage [dm3/h],state\nU1,0,0.2,\nU1,300,0.2,\n"
GOOD = HEAD + "U2,0,0.2,\nU2,300,0.2,\n"


@pytest.mark.parametrize(
    ("rows", "life"),
    [
        ("U2,200,15,suspended\n", ("failed", 100, 200)),
        ("U2,200,15,\nU2,250,,suspended\n", ("failed", 100, 200)),
        ("U2,200,15,discounted\n", ("suspended", 100, None)),
        ("U2,200,0.3,suspended\n", ("suspended", 200, None)),
        ("U2,200,,failed\nU2,300,-,failed\nU2,400,,\n", ("failed", 100, 200)),
    ],
)
def test_a_state_in_a_history_means_what_it_means_in_any_inspection_sheet(tmp_path, rows, life):
    history, _ = history_of(tmp_path, SOUND, plan(2), HEAD + "U2,0,0.2,\nU2,100,0.2,\n" + rows)
    _, facts = history.past(0.0, history._plan.groups[0], [StoredUnit(n, 1, f"U{n}", n, 0) for n in (1, 2)])
    (found,) = (each for each in facts if isinstance(each, Outcome) and each.unit == 2)
    assert (found.state, found.last_good.cycles, found.first_failed and found.first_failed.cycles) == life


def test_a_unit_that_has_left_the_test_needs_its_initial_reading_too(tmp_path):
    text = plan(2, thresholds='[thresholds]\nleakage = "<= 3 x initial"')
    with pytest.raises(InputError, match="U2 has no leakage at age 0"):
        history_of(tmp_path, SOUND, text, HEAD + "U2,100,5,\nU2,200,9,suspended\n")


@pytest.mark.parametrize(("kind", "arguments"), [("move", {"rig": "spare"}), ("add", {"name": "new", "station": 3})])
def test_a_confirmation_that_a_dead_process_never_read_starts_no_later_mounting(tmp_path, kind, arguments):
    with Racks(tmp_path, SOUND, plan(2), mounting=True) as b:
        b.without_operator()
        b.until_asked()
        b.crash()
        stale = b.store.add_command("mounted", "ada", "", b.clock.utc(), b.run, None, {})
        b.give(kind, **arguments)
        b.without_operator()
        b.wait(300)
        assert not b.store.answer(stale.id).done
        assert "mounted" in b.live.needs and all(rig.safe for rig in b.sim.rigs.values())


def test_results_that_cannot_be_renamed_are_copied_before_an_extension(tmp_path, monkeypatch):
    def in_use(*_, **__):
        raise PermissionError("it is being used by another process")

    with Racks(tmp_path, SOUND, plan(1, stop=200)) as b:
        b.finish()
        folder = results_folder(b.sim.lab, b.campaign)
        folder.mkdir(parents=True)
        (folder / "report.pdf").write_bytes(b"final")
        monkeypatch.setattr(Path, "rename", in_use)
        with monkeypatch.context() as patch:
            patch.setattr("shutil.copytree", in_use)
            with pytest.raises(InputError, match="the run was not extended"):
                b.give("extend", stop_at="400 cycles")
        assert b.stored.status == "completed"
        message = b.give("extend", stop_at="400 cycles").message
        (kept,) = folder.parent.glob("*.before-extension-*/report.pdf")
        assert kept.read_bytes() == b"final" and kept.parent.name in message


def test_a_verdict_names_the_history_and_its_advice_on_an_added_unit_leads_to_a_pass(tmp_path):
    with Racks(tmp_path, SOUND, plan(2, top="accept = { failures = 0 }"), sheet=GOOD) as b:
        b.until_doing("cycling", 320)
        b.give("suspend", unit=b.units[1])
        assert "`labctl change`" in campaign_document(b.store, b.campaign.name)["verdict"]["reason"]
        assert b.give("add", name="new", station=3).done and b.give("change", stop_at="1000 cycles").done
        b.finish()
        verdict = campaign_document(b.store, b.campaign.name)["verdict"]
        assert verdict["passed"] and "Taken over from old.csv" in verdict["reason"]


def test_check_points_out_a_serial_number_of_an_earlier_test_and_extend_names_the_runs_that_it_leaves(tmp_path, labctl):
    def warnings(text):
        (tmp_path / "plan.toml").write_text(text, encoding="utf-8")
        status, out, _ = labctl("check", tmp_path / "plan.toml", "--lab", tmp_path / "lab.toml", "--json")
        assert status == 0
        return " ".join(json.loads(out)["warnings"])

    other = '[[group]]\nname = "h"\nrig = "rack"\nunits = 1\nstress = { pressure = "8 bar" }\n'
    text = plan(2, stop=200) + other
    with Racks(tmp_path, SOUND, text) as b:
        b.until(lambda: b.stored.status == "completed")
        assert "earlier test" not in warnings(text)
        assert "earlier test: U2 in test-0." in warnings(text.replace('"test"', '"next"').replace("U1", "U7"))
        status, _, errors = labctl(
            "extend", "test-0", "--stop-at", "400 cycles", "--why", "a test", "--lab", tmp_path / "lab.toml"
        )
        assert status == 0 and "test-0/h has not ended" in errors

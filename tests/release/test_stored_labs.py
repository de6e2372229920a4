"""What each release stored opens whole in this one."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from labctl.plan import load_lab
from labctl.simulation.virtual import run_virtual
from labctl.store import open_store
from tests.release.write_lab import LABS, row_counts


@pytest.fixture(params=sorted(path.name for path in LABS.iterdir()))
def folder(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(LABS / request.param, tmp_path / "lab"))
    return tmp_path / "lab"


def test_no_row_is_lost_and_the_results_are_as_they_were(folder, labctl):
    contents = json.loads((folder / "contents.json").read_text())
    assert labctl("status")[0] == labctl("check", "finished.toml")[0] == 0
    now = row_counts(folder / "labctl.db")
    assert {table: now[table] for table in contents["rows"]} == contents["rows"]
    for source in (["--campaign", "finished"], ["lives.csv", "--use", "pressure=6.3 bar"]):
        b10 = json.loads(labctl("analyze", *source, "--json")[1])["use"]["b10"]
        assert {key: b10[key] for key in contents["b10"]} == pytest.approx(contents["b10"], rel=1e-6)


def test_every_poll_can_be_read(folder):
    with closing(sqlite3.connect(folder / "labctl.db")) as database:
        polls = set(database.execute("SELECT run, stamp FROM samples"))
        if "recent" in row_counts(folder / "labctl.db"):
            batches = [json.loads(text) for (text,) in database.execute("SELECT polls FROM recent")]
            polls |= {(run, stamp) for batch in batches for run, stamp, channels, _ in batch if channels}
    with open_store(load_lab(folder / "lab.toml")) as store:
        assert sum(1 for run in store.runs() for _ in store.samples(run.id)) == len(polls) > 100


def test_the_unfinished_run_resumes(folder):
    lab = load_lab(folder / "lab.toml")
    with open_store(lab) as store:
        campaign = store.campaign("unfinished")
        (run,) = store.runs(campaign.id)
        assert (run.status, len(store.inspections(run.id))) == ("active", 3)
        truth = run_virtual(lab, store, campaign)["rack"]
        counts = [inspection.age.cycles for inspection in store.inspections(run.id)]
        assert counts == list(range(0, counts[-1] + 1, 200))
        for unit in store.units(run.id):
            outcome = store.outcomes(run.id)[unit.id]
            assert outcome.last_good.cycles < truth.units[unit.station].life <= outcome.first_failed.cycles

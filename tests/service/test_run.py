"""`labctl run`, `submit` and `status` in this process."""

import json
import subprocess
import sys
import time

import pytest
import sqlalchemy

from labctl.service import overview
from tests.service.support import plan_text


@pytest.fixture
def plan(tmp_path):
    def write(text=None, **keys):
        (tmp_path / "plan.toml").write_text(text or plan_text(**keys))
        return "plan.toml"

    return write


@pytest.mark.long
def test_a_finished_plan_starts_nothing_unless_asked_again(office, labctl, plan):
    office.path.write_text(office.path.read_text().replace("1e9 cycles", "2e6 cycles"))
    path, report = plan(cycles=9_000_000, every=250_000), office.lab.folder / "results/test/report.html"
    code, out, err = labctl("run", path, "--simulate", "--seed", 3)
    assert code == 0 and "g1 #1 failed between" in err
    assert "B10 at 8 bar: " in out and "lower one-sided" in out and out.endswith(f"Report: {report}\n")
    report.unlink()
    code, again, err = labctl("run", path, "--simulate")
    assert (code, again) == (0, out) and "nothing is started" in err and report.exists()
    assert "do NOT reflect" in labctl("run", plan(cycles=100_000, every=100_000), "--simulate")[2]
    code, out, _ = labctl("run", path, "--simulate", "--again", "--json")
    result = json.loads(out)
    assert (code, result["campaign"], result["analysis"]["fitted"]) == (0, "test-2", False)
    assert "no bound" in labctl("run", path, "--simulate")[1]


@pytest.mark.long
def test_real_and_virtual_campaigns_never_resume_each_other(site, labctl, plan):
    virtual = site.submit(cycles=2, virtual=True)
    code, out, _ = labctl("run", plan(cycles=2), "--json")
    assert (code, json.loads(out)["campaign"], site.status(virtual)) == (0, "test-2", "queued")
    real = site.submit(cycles=2)
    assert "Resuming test." in labctl("run", "plan.toml", "--simulate")[2]
    assert (site.status(virtual), site.status(real)) == ("completed", "queued")


def test_a_plan_may_be_reworded_but_not_changed_while_it_is_unfinished(office, labctl, plan):
    run = office.submit(cycles=2000, virtual=True)
    for old, new, key in (
        ("<= 12", "< 12", "thresholds"),
        ("units = 4", "units = 3", "group"),
        ("2000 c", "3000 c", "stop"),
    ):
        code, _, err = labctl("run", plan(plan_text(cycles=2000).replace(old, new)), "--simulate")
        assert code == 2 and key in err and "changed since" in err
    reworded = "# a comment\n" + plan_text(cycles=2000).replace("8 bar", "800 kPa").replace("2000 cycles", "2 kcycles")
    assert labctl("run", plan(reworded), "--simulate")[0] == 0
    assert office.status(run) == "completed"


def test_nothing_is_created_for_a_plan_that_cannot_start(office, labctl, plan):
    assert labctl("run", plan(plan_text().replace("8 bar", "80 bar")))[0] == 2
    assert labctl("run", plan(), "--seed", 1)[0] == 2
    other = office.submit("other")
    office.wear_out(other, 0)
    code, _, err = labctl("run", plan())
    assert code == 1 and "a belongs to other/g1" in err
    with office.store.claim(other.id):
        code, _, err = labctl("run", plan(name="other"))
    assert code == 1 and "another labctl process" in err
    assert [campaign.name for campaign in office.store.campaigns()] == ["other"]


def test_submit_queues_under_a_free_name(office, labctl, plan):
    for at in ("tomorrow", "2001-01-01 06:00", "9999-12-31"):
        assert labctl("submit", plan(), "--at", at)[0] == 2
    code, out, err = labctl("submit", plan(name="Test"))
    assert code == 0 and "labctl mounted" in out and "no service is running" in err
    start = round(time.time()) + 86_400
    at = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(start))
    result = json.loads(labctl("submit", plan(), "--at", at, "--json")[1])
    assert (result["campaign"], result["start_at"], result["runs"][0]["ahead"]) == ("test-2", start, 1)
    assert [entry.command.who for entry in office.store.audit()] == ["tester"] * 2


def test_status_shows_units_and_works_before_anything_has_run(office, labctl, tmp_path):
    (tmp_path / "new").mkdir()
    (tmp_path / "new/lab.toml").write_text(office.path.read_text())
    code, out, _ = labctl("status", "--lab", "new/lab.toml", "--json")
    assert code == 0 and [rig["name"] for rig in json.loads(out)["rigs"]] == ["a", "b"]
    assert not (tmp_path / "new/labctl.db").exists()
    office.wear_out(office.submit(), 1)
    assert "Xooo" in labctl("status")[1]
    assert "failed 2,000 cycles 1,000 cycles 2,000 cycles leakage" in " ".join(labctl("status", "test")[1].split())


def test_watch_prints_again_what_has_changed(office, labctl, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    between = [interrupt, lambda: None, office.submit]
    monkeypatch.setattr("labctl.cli.status.time", type("Time", (), {"sleep": lambda seconds: between.pop()()}))
    code, out, _ = labctl("status", "--watch")
    assert (code, out.count("Reliability lab"), out.count("queued")) == (0, 2, 2)


def test_the_overview_takes_the_same_queries_for_any_number_of_runs(office):
    def queries():
        seen = []

        def count(*_):
            seen.append(1)

        sqlalchemy.event.listen(sqlalchemy.Engine, "before_cursor_execute", count)
        try:
            overview(office.store, office.lab)
        finally:
            sqlalchemy.event.remove(sqlalchemy.Engine, "before_cursor_execute", count)
        return len(seen)

    office.submit()
    few = queries()
    for _ in range(10):
        office.submit("test", "ab")
    assert queries() == few > 0


def test_status_loads_nothing_heavy(office):
    office.wear_out(office.submit(), 1)
    command = [sys.executable, "-X", "importtime", "-m", "labctl", "status"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True, encoding="utf-8").stderr.split()
    assert "labctl.service" in imported
    assert not {"numpy", "scipy", "pint", "labctl_drivers", "apscheduler", "apprise", "alembic"} & set(imported)

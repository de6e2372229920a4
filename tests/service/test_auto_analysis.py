"""The automatic analysis."""

import json
from contextlib import contextmanager

import pytest

from labctl.errors import LabctlError
from labctl.service import AutoAnalysis, give, results, worker
from labctl.store import open_store
from tests.service.support import until

THREE = "analysis = { min_failures = 3 }"


@contextmanager
def working(site, store=None):
    auto_analysis = AutoAnalysis(site.lab, store or site.store)
    auto_analysis.poke()
    try:
        yield auto_analysis
    finally:
        auto_analysis.stop()


def fits(site, run):
    return [(each.document["failures"], each.document["fitted"]) for each in site.store.analyses(run.campaign)]


def test_it_fits_from_the_failures_needed_on_and_keeps_each_fit_once(office):
    run = office.submit(top=THREE)
    campaign = office.store.campaign(run.campaign)
    office.wear_out(run, 2)
    with open_store(office.lab) as other, working(office) as auto_analysis, working(office, other):
        auto_analysis.catch_up(campaign)
        assert fits(office, run) == []
        office.wear_out(run, 3)
        until(lambda: fits(office, run))
        office.inspect(run, 4500, [None, None, None, 6])  # a survivor grows older
        auto_analysis.catch_up(campaign)
        assert fits(office, run) == [(3, True)]
        office.inspect(run, 5000, [None, None, None, 20])
        until(lambda: len(fits(office, run)) == 2)
        assert not (office.lab.folder / "results").exists()
        office.end(run)
        until((office.lab.folder / "results/test/report.pdf").exists)
    assert fits(office, run) == [(3, True), (4, True), (4, True)]


def test_a_correction_that_leaves_too_few_failures_withdraws_the_fit(office):
    run = office.submit(top=THREE)
    office.wear_out(run, 3)
    with working(office):
        until(lambda: fits(office, run))
        give(office.store, "suspend", "ann", "it was dropped", unit=office.store.units(run.id)[0].id)
        until(lambda: len(fits(office, run)) == 2)
    assert fits(office, run) == [(3, True), (2, False)]


def test_results_follow_an_end_that_no_process_saw_and_each_later_correction(office):
    run, played = office.submit(top=THREE), office.submit("played", virtual=True)
    for each in (run, played):
        office.wear_out(each, 3)
        office.end(each, "aborted")
    folder = office.lab.folder / "results/test"
    with working(office):
        until(lambda: not results.analysis_status(office.store, run.campaign).results_due)
        give(office.store, "mode", "ann", unit=office.store.units(run.id)[0].id, arguments={"mode": "torn lip"})
        until(lambda: "torn lip" in (folder / "lives.csv").read_text(encoding="utf-8"))
    assert json.loads((folder / "analysis.json").read_text(encoding="utf-8"))["campaign"]["status"] == "aborted"
    assert not fits(office, played)


def test_a_broken_fit_still_leaves_the_data(office, monkeypatch):
    run = office.submit()
    office.wear_out(run, 4)
    office.end(run)
    monkeypatch.setattr("labctl.analysis.campaign_document", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        results.refresh(office.lab, office.store, run.campaign)
    assert len((office.lab.folder / "results/test/lives.csv").read_text(encoding="utf-8").splitlines()) == 5
    assert results.analysis_status(office.store, run.campaign).results_due


@pytest.mark.long
def test_the_death_of_the_worker_is_an_alarm_that_the_next_success_clears(office, real_worker, monkeypatch):
    run = office.submit()
    office.wear_out(run, 4)
    office.end(run)
    auto_analysis, campaign = AutoAnalysis(office.lab, office.store), office.store.campaign(run.campaign)
    try:
        with monkeypatch.context() as hurried:
            hurried.setattr(worker, "ANALYSIS_TIMEOUT_S", 0.0)
            with pytest.raises(LabctlError, match="process ended"):
                auto_analysis.finish(campaign)
        assert "No test is affected" in office.store.alarms(open_only=True)[0].message
        folder = auto_analysis.finish(campaign)
    finally:
        auto_analysis.stop()
    assert (folder / "report.pdf").read_bytes().startswith(b"%PDF")
    assert "B10" in (folder / "report.html").read_text(encoding="utf-8")
    assert not office.store.alarms(open_only=True)

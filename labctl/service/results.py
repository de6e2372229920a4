"""Bringing a campaign's stored analysis and its results folder up to date."""

from __future__ import annotations

import hashlib
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from labctl.plan import Lab
from labctl.presentation.overview import b10_line
from labctl.records import UNFINISHED
from labctl.service.news import announce, announce_verdict, label
from labctl.service.queue import host_name
from labctl.service.views import estimate_view
from labctl.store import Campaign, Store
from labctl.text import file_name

REPORTS = ("report.html", "report.pdf")


def results_folder(lab: Lab, campaign: Campaign) -> Path:
    return lab.folder / lab.results / file_name(campaign.name)


@dataclass(frozen=True)
class AnalysisStatus:
    """Tells whether a campaign's stored analysis and its results folder are behind its data."""

    campaign: Campaign
    revision: int
    fingerprint: str  # changes with all that calls for a new fit; a survivor that grows older does not change it
    fit_due: bool
    results_due: bool


def _written_bookmark(campaign: Campaign) -> str:
    return f"results of {campaign.id} on {host_name()}"  # each host has a folder of its own


def analysis_status(store: Store, id: int) -> AnalysisStatus:
    """Return what is due for the campaign."""
    with store.snapshot():
        campaign, runs, revision = store.campaign(id), store.runs(id), store.campaign_revision(id)
        decided = [each for each in store.outcomes(*(run.id for run in runs)).values() if each.state != "running"]
        limits = [limit for run in runs for limit in store.limits(run.id)] if campaign.halt else []
        voids = [entry.command.id for entry in store.audit(campaign=id) if entry.command.kind == "void"]
        last_fingerprint, written_revision = store.last_fingerprint(id), store.bookmark(_written_bookmark(campaign))
        # A verdict also rests on the stop rule in force, and on how many units there are.
        judged = runs if campaign.plan.accept else ()
        rules = [(store.changed_rules(run.id), len(store.units(run.id))) for run in judged]
    ended = campaign.status not in UNFINISHED
    # The fingerprint is stored. If this text changes, every campaign is fitted once more.
    fingerprint = hashlib.sha256(repr((ended and campaign.status, decided, limits, voids, *rules)).encode()).hexdigest()
    has_failures = bool(limits) or any(each.state == "failed" for each in decided)
    is_worth_fitting = ended or last_fingerprint is not None or has_failures or bool(decided and campaign.plan.accept)
    # A campaign that was taken out of the queue has nothing to report.
    began = any(run.started_at is not None for run in runs)
    fit_due = began and is_worth_fitting and last_fingerprint != fingerprint
    results_due = began and ended and written_revision != revision
    return AnalysisStatus(campaign, revision, fingerprint, fit_due, results_due)


def _fit(lab: Lab, store: Store, id: int) -> None:
    """Fit the campaign and store the analysis, if that is due and there is enough to fit."""
    from labctl import analysis

    with store.snapshot():  # so that the fingerprint is that of the data fitted
        status = analysis_status(store, id)
        campaign = status.campaign
        # Once there is a fit, even a correction that leaves too few failures is stored: the old fit no longer holds.
        is_first = campaign.status in UNFINISHED and store.last_fingerprint(id) is None
        if not status.fit_due:
            return
        if (
            is_first
            and not (campaign.halt or campaign.plan.accept)
            and not analysis.has_enough_failures(store, campaign.name)
        ):
            return
        document = analysis.campaign_document(store, campaign.name)
        before = [each.document for each in store.analyses(id, limit=1)] if campaign.plan.accept else []
    if campaign.plan.accept:
        announce_verdict(store, lab, campaign, document, before[0] if before else None, status.revision)
    elif (document.get("fitted") or document.get("quote")) and not campaign.virtual:
        body = b10_line(estimate_view(document)) or "The model has been fitted."
        announce(store, lab, f"first fit {campaign.id}", f"{label(campaign)}: first life estimate", body)
    at = time.time()
    if campaign.virtual:
        lives = store.lives(*(run.id for run in store.runs(campaign.id))).values()
        at = max((live.at for live, _ in lives), default=at)
    store.add_analysis(campaign.id, at, document, status.fingerprint)


def _keep_earlier_results(store: Store, campaign: Campaign, folder: Path) -> None:
    """Copy results that this database did not write, such as those of a run that a restored backup has forgotten."""
    begun = f"results of {campaign.id} begun"
    if store.bookmark(begun) is None and store.bookmark(_written_bookmark(campaign)) is None:
        if (folder / "analysis.json").exists():
            stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
            shutil.copytree(folder, folder.with_name(f"{folder.name}.before-{stamp}"), dirs_exist_ok=True)
        store.advance(begun, 1)


def refresh(lab: Lab, store: Store, id: int, *, rewrite: bool = False) -> bool:
    """Fit the campaign if that is due, and write its results if they are due or `rewrite` is set.

    Return whether the results were written.
    """
    from labctl import analysis, report

    status = analysis_status(store, id)
    campaign, folder = status.campaign, results_folder(lab, status.campaign)
    must_write = status.results_due or rewrite
    if must_write:
        _keep_earlier_results(store, campaign, folder)
    try:
        _fit(lab, store, id)
    except Exception:
        if status.results_due:  # the data are worth having without the fit
            for name in analysis.HALT_TABLES if campaign.halt else analysis.TABLES:
                with suppress(Exception):
                    analysis.write_tables(store, campaign.name, folder, only=name)
        raise
    if must_write:
        # A HALT needs no fit, and a cause may have been recorded since its analysis was stored.
        stored = [] if campaign.halt else store.analyses(id, limit=1)
        analysis.write_tables(store, campaign.name, folder, stored[0].document if stored else None)
        report.write_campaign_report(store, lab, campaign.name, [folder / name for name in REPORTS])
        store.advance(_written_bookmark(campaign), status.revision)
    return must_write

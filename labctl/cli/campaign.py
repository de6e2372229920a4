"""Running one campaign in the foreground, and printing how it ended. `run` and `demo` share it."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import typer

from labctl.cli.common import print_json, tell, warn
from labctl.cli.progress import Progress
from labctl.errors import LabctlError
from labctl.plan import Lab
from labctl.presentation.quote import needs_no_estimate
from labctl.presentation.terminal import headline_lines
from labctl.records import UNFINISHED
from labctl.runtime.signals import stop_signals
from labctl.service import AutoAnalysis
from labctl.service.notifier import Notifier
from labctl.service.service import Service
from labctl.store import Campaign, Store, StoreError
from labctl.text import printable


@dataclass(frozen=True)
class Ending:
    """How a campaign ended, and where its results are."""

    campaign: Campaign
    document: dict[str, Any]  # the last analysis
    folder: Path
    truth: Mapping[str, Any] = field(default_factory=dict)  # of each simulated rig, if this process ran it
    safe: bool = True  # False if a rig did not confirm its safe state


def run_campaign(lab: Lab, store: Store, campaign: Campaign, *, pace: float | None = None) -> Ending:
    """Run or resume a campaign, show its progress, and write its results. For one that has ended, only write them.

    A signal makes the rigs safe and raises LabctlError. `pace` is as for `run_virtual`.
    """
    auto_analysis = AutoAnalysis(lab, store, campaign=campaign.id)
    truth: Mapping[str, Any] = {}
    unsafe: Mapping[str, list[str]] = {}
    try:
        if campaign.status in UNFINISHED:
            with stop_signals() as request, Progress(store, campaign, request):
                auto_analysis.poke()
                if campaign.virtual:
                    from labctl.simulation.virtual import run_virtual

                    truth = run_virtual(lab, store, campaign, should_stop=lambda: bool(request.signal), pace=pace)
                else:
                    service = Service(lab, store, campaign=campaign.id)
                    unsafe = _run_real(service, store, campaign, lambda: request.signal)
            campaign = store.campaign(campaign.id)
            if campaign.status in UNFINISHED:
                rigs = f"NOT CONFIRMED SAFE: {', '.join(unsafe)}" if unsafe else "The rigs of this process are safe"
                raise LabctlError(f"stopped by {request.signal}. {rigs}. The same command resumes {campaign.name}.")
            tell("Writing the results ...")
        folder = auto_analysis.finish(campaign)
        if campaign.plan.accept and not campaign.virtual:
            Notifier(lab, store).stop()  # this sends the verdict, which came after the service had stopped
    finally:
        auto_analysis.stop()
    last = store.analyses(campaign.id, limit=1)
    return Ending(campaign, last[0].document if last else {}, folder, truth, not unsafe)


def _run_real(service: Service, store: Store, campaign: Campaign, signal: Callable[[], str]) -> dict[str, list[str]]:
    """Run the service until the campaign ends or a signal comes. Return the rigs that are not confirmed safe."""
    told: set[str] = set()
    try:
        service.start()
        while not signal():
            with suppress(StoreError, OSError):
                if store.campaign(campaign.id).status not in UNFINISHED:
                    break
                for refusal in set(service.refused().values()) - told:
                    told.add(refusal)
                    warn(f"{refusal}. Its run is followed from here, but Ctrl-C will not stop it.")
            time.sleep(0.2)
    finally:
        unsafe = service.stop(f"labctl got {signal()}" if signal() else "labctl was stopped")
    return unsafe


def print_ending(
    ending: Ending, *, as_json: bool = False, beside: Sequence[str] = (), more: Mapping[str, Any] | None = None
) -> None:
    """Print B10 or what is missing, then the lines `beside`, then the report's path. `more` is added to the JSON.

    Exit with status 1 if the campaign was aborted, or if a rig is not confirmed safe.
    """
    campaign, document, report = ending.campaign, ending.document, ending.folder / "report.html"
    # With no fit, the serious warnings say what is missing, and so they are the result.
    is_missing = not (document.get("fitted") or document.get("quote"))
    missing = [each["message"] for each in document.get("warnings", ()) if each["serious"] and is_missing]
    warnings = document.get("warnings", [])
    if document and needs_no_estimate(document):
        warnings, missing = warnings[1:], []
    for each in warnings:
        if as_json or each["message"] not in missing:
            warn(printable(each["message"]))
    if as_json:
        about = {"campaign": campaign.name, "status": campaign.status, "simulated": campaign.simulated}
        print_json(about | {"results": str(ending.folder), "report": str(report), "analysis": document, **(more or {})})
    else:
        lines = [*(headline_lines(document) if document else ()), *missing, *beside, "", f"Report: {report}"]
        print("\n".join(map(printable, lines)))
    if campaign.status == "aborted" or not ending.safe:
        raise typer.Exit(1)

"""The routes that change nothing."""

from __future__ import annotations

import asyncio
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse

from labctl.criteria.outcome import standing_marks
from labctl.errors import InputError
from labctl.records import Inspection
from labctl.service import run_view
from labctl.service.views import alarm_views, estimate_view
from labctl.store import StoredEvent
from labctl.text import file_name
from labctl.web import documents
from labctl.web.downloads import make_file, make_second_opinion
from labctl.web.feed import Json
from labctl.web.site import Caller, CurrentSite, Filter, Id, Overview, Paging, Site

MAX_STREAMS = 100
FileName = Literal[
    "report.html", "report.pdf", "analysis.json",
    "lives.csv", "limits.csv", "failures.csv", "inspections.csv", "exposure.csv", "events.csv",
]  # fmt: skip
_TYPES = {".html": "text/html", ".pdf": "application/pdf", ".json": "application/json", ".csv": "text/csv"}
Time = Annotated[float | None, Query(allow_inf_nan=False, description="UTC seconds.")]

router = APIRouter(prefix="/api/v1")


@router.get("/me")
async def me(holder: Caller) -> Json:
    """The name and role of the credential that was sent; both null if none was."""
    return {"name": holder and holder.name, "role": holder and holder.role}


@router.get("/overview")
async def overview(overview: Overview) -> Json:
    """Rigs, current runs with their units, campaigns, open alarms and hosts, as in `labctl status --json`."""
    return overview


@router.get("/stream", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}})
async def stream(site: CurrentSite, holder: Caller, request: Request) -> StreamingResponse:
    """Server-sent events: `problems` and `overview` every second, and an `event` for each new event of any run."""
    if site.feed.streams >= MAX_STREAMS:
        raise HTTPException(503, f"The limit of {MAX_STREAMS} live streams has been reached.")
    gzip = "gzip" in request.headers.get("accept-encoding", "")
    headers = {"x-accel-buffering": "no"}
    if gzip:
        headers["content-encoding"] = "gzip"
    return StreamingResponse(site.feed.stream(holder, gzip), headers=headers, media_type="text/event-stream")


@router.get("/rigs")
async def rigs(overview: Overview) -> list[Json]:
    """Every rig of the lab, on any host, with its current or last run in full."""
    runs = {run["id"]: run for run in overview["runs"]}
    return [rig | {"run": runs.get(rig["run"])} for rig in overview["rigs"]]


@router.get("/runs")
def runs(site: CurrentSite, campaign: Filter = None) -> list[Json]:
    """Every run, or those of one campaign, in brief."""
    found = site.store.runs(campaign)
    names = {each.id: each.name for each in site.store.campaigns({run.campaign for run in found})}
    return [vars(run) | {"campaign": names[run.campaign], "campaign_id": run.campaign} for run in found]


@router.get("/runs/{id}")
def run(site: CurrentSite, id: Id) -> Json:
    """A run with its live view, its units and its thresholds."""
    return run_view(site.store, id) | {"thresholds": documents.thresholds(documents.campaign_of(site.store, id))}


@router.get("/runs/{id}/telemetry")
def telemetry(
    site: CurrentSite,
    id: Id,
    channel: Annotated[list[str] | None, Query(description="May be repeated. All, if not given.")] = None,
    start: Time = None,
    end: Time = None,
    last: Annotated[float | None, Query(gt=0, le=1e10, description="Seconds before the newest reading.")] = None,
    points: Annotated[int, Query(ge=1, le=5000)] = 1000,
) -> Json:
    """At most `points` for each channel, each with the least and the greatest reading that it stands for."""
    with site.store.snapshot():
        first, newest = site.store.telemetry_span(id) or (None, None)
        if last and newest is not None:
            start = newest - last
        channels = documents.telemetry(site.store, id, channel or (), start, end, points)
        live = site.store.live(id)
    return {"first": first, "last": newest, "poll": live and live.poll, "channels": channels}


@router.get("/runs/{id}/profile")
def profile(site: CurrentSite, id: Id) -> Json:
    """The planned stress against the run's age. Empty for a HALT, whose steps depend on what it finds."""
    return documents.profile(site.lab, site.store, id)


@router.get("/runs/{id}/inspections")
def inspections(site: CurrentSite, id: Id) -> list[Inspection]:
    """The run's inspections, with stress in SI."""
    return site.store.inspections(site.store.run(id).id)


@router.get("/units")
def units(site: CurrentSite, overview: Overview, run: Filter = None) -> list[Json]:
    """The units of one run, or of all runs in the overview."""
    views = overview["runs"] if run is None else [run_view(site.store, run)]
    return [unit | {"run": view["id"]} for view in views for unit in view["units"]]


@router.get("/units/{id}")
def unit(site: CurrentSite, id: Id) -> Json:
    """A unit's state, crossing and forecast. `in_use` is false if its failure mode does not occur in normal use."""
    run = site.store.unit(id).run
    modes = [mark for mark in standing_marks(site.store.marks(unit=id)) if mark.kind == "mode"]
    more: Json = {"run": run, "in_use": modes[-1].in_use if modes else True}
    return next({**unit, **more} for unit in run_view(site.store, run)["units"] if unit["id"] == id)


@router.get("/readings")
def readings(site: CurrentSite, run: Filter = None, unit: Filter = None) -> list[Json]:
    """All readings of a run or of a unit, also the void and the doubtful."""
    run = run if unit is None else site.store.unit(unit).run
    if run is None:
        raise HTTPException(400, "Name a run or a unit, like /api/v1/readings?run=1")
    return documents.readings(documents.campaign_of(site.store, run), site.store.readings(run, unit=unit))


@router.get("/events")
def events(site: CurrentSite, paging: Paging, run: Filter = None, unit: Filter = None) -> list[StoredEvent]:
    """What happened, oldest first."""
    return site.store.events(run, unit=unit, **paging)


@router.get("/alarms")
def alarms(site: CurrentSite, paging: Paging, run: Filter = None, open: bool = False) -> list[Json]:
    """Alarms, oldest first; with `open`, those that have not cleared."""
    return alarm_views(site.store, site.store.alarms(run, open_only=open, **paging))


@router.get("/commands")
def commands(
    site: CurrentSite, paging: Paging, campaign: Filter = None, run: Filter = None, unit: Filter = None
) -> list[Json]:
    """The audit trail, oldest first. `answer` is null while a command waits for the rig's owner."""
    return documents.audit(site.store, site.store.audit(run, campaign=campaign, unit=unit, **paging))


@router.get("/commands/{id}")
def command(site: CurrentSite, id: Id) -> Json:
    """One line of the audit trail."""
    if entries := documents.audit(site.store, site.store.audit(command=id)):
        return entries[0]
    raise InputError(f"there is no command {id}")


@router.get("/campaigns")
def campaigns(site: CurrentSite) -> list[Json]:
    """Every campaign, oldest first."""
    return [documents.campaign_summary(campaign) for campaign in site.store.campaigns()]


@router.get("/campaigns/{id}")
def campaign(site: CurrentSite, id: Id) -> Json:
    """A campaign with its plan's text, its runs, and the failures at each level."""
    with site.store.snapshot():
        return documents.campaign_detail(site.store, site.store.campaign(id))


@router.get("/campaigns/{id}/analysis")
def analysis(site: CurrentSite, id: Id) -> Json | None:
    """The current analysis, as in analysis.json, and worded under `blocks`; null before the first fit."""
    return documents.analysis(site.store, id)


@router.get("/analyses")
def analyses(site: CurrentSite, campaign: Filter = None) -> list[Json]:
    """In brief: every fit of one campaign, oldest first, or else the current fit of each campaign."""
    store = site.store
    if campaign is None:
        found = list(store.last_analyses(*(each.id for each in store.campaigns())).values())
    else:
        found = store.analyses(store.campaign(campaign).id)
    return [
        {"id": each.id, "campaign": each.campaign, "at": each.at, "failures": each.document.get("failures")}
        | estimate_view(each.document)
        for each in found
    ]


def _degradation(site: Site, id: int) -> Json:
    return make_second_opinion(site.download_process, site.lab, site.store.campaign(id).name)


@router.get("/campaigns/{id}/degradation")
async def degradation(site: CurrentSite, id: Id) -> Json:
    """The second opinion from the readings so far, made now, and worded under `blocks`. It needs no failure."""
    return await asyncio.wrap_future(site.slow_work.submit(_degradation, site, id))


def _file(site: Site, id: int, name: str) -> Response:
    campaign = site.store.campaign(id)
    saved_as = quote(f"{file_name(campaign.name)}-{name}", safe="")
    headers = {"content-disposition": f"attachment; filename*=UTF-8''{saved_as}"}
    content = make_file(site.download_process, site.lab, campaign.name, name)
    return Response(content, headers=headers, media_type=_TYPES[Path(name).suffix])


@router.get("/campaigns/{id}/files/{name}", response_class=Response)
async def file(site: CurrentSite, id: Id, name: FileName) -> Response:
    """One file of the results, made now; also while the campaign runs."""
    return await asyncio.wrap_future(site.slow_work.submit(_file, site, id, name))

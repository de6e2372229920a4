"""The routes by which an operator changes something. The guard lets only an operator POST."""

from __future__ import annotations

import asyncio
import operator
import time
from collections.abc import Sequence
from dataclasses import asdict
from functools import reduce
from typing import Annotated, Any

from fastapi import APIRouter
from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field
from starlette.concurrency import run_in_threadpool

from labctl import service
from labctl.commands import COMMANDS, model_of
from labctl.commands.consequences import Consequence, Unconfirmed
from labctl.commands.model import Id, Text
from labctl.errors import InputError
from labctl.plan import parse_plan
from labctl.service import history
from labctl.service.commands import check_subject, find_target
from labctl.web import documents
from labctl.web.feed import Json
from labctl.web.site import Caller, CurrentSite, Filter

ANSWER_TIMEOUT_S = 3.0

router = APIRouter(prefix="/api/v1")


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid")


def _without_nulls(arguments: object) -> object:
    """Drop the nulls that generated clients send for what they leave out."""
    if isinstance(arguments, dict):
        return {name: value for name, value in arguments.items() if value is not None}
    return arguments


# The command's own model checks the arguments. Here the models only describe them, for OpenAPI.
_ANY_MODEL = reduce(operator.or_, map(model_of, COMMANDS))
Arguments = Annotated[dict[str, Any], BeforeValidator(_without_nulls, json_schema_input_type=_ANY_MODEL)]


class NewCommand(_Body):
    kind: Annotated[Text, Field(json_schema_extra={"enum": list(COMMANDS)})]
    why: Annotated[Text, Field(description="The reason, or a note's text.")] = ""
    campaign: Id | None = None
    run: Id | None = None
    unit: Id | None = None
    arguments: Arguments = {}
    confirmed: Annotated[bool, Field(description="Carry out a command that was refused with 409.")] = False
    ask: Annotated[
        bool, Field(description="Unless `confirmed`, refuse with 409 what would start a rig, fail a unit or end a run.")
    ] = False


class PlanText(_Body):
    plan: Annotated[Text, Field(description="The plan's TOML text.")]


class History(_Body):
    name: Annotated[Text, Field(pattern=r"^[^/\\\x00-\x1f]{1,100}$", description="The file's name, for the report.")]
    text: Annotated[Text, Field(description="The inspection sheet, as CSV or TSV.")]


class NewCampaign(PlanText):
    history: Annotated[History | None, Field(description="Takes a test over, as --history does.")] = None
    start_at: Annotated[AwareDatetime | None, Field(description="ISO 8601 with an offset, or UTC seconds.")] = None


def _refuse(consequences: Sequence[Consequence]) -> bool:
    raise Unconfirmed(consequences)


@router.post("/commands", status_code=201)
async def give_command(site: CurrentSite, holder: Caller, body: NewCommand) -> Json:
    """Give a command, and wait up to 3 s for its answer. With `answer` null, the command stays in force."""
    assert holder
    store, who = site.store, holder.name
    given = body.model_dump(exclude={"ask"})
    ask = _refuse if body.ask and not body.confirmed else None
    command = await run_in_threadpool(lambda: service.give(store, who=who, ask=ask, **given))
    deadline = time.monotonic() + ANSWER_TIMEOUT_S
    while not await run_in_threadpool(store.answer, command.id) and time.monotonic() < deadline:
        await asyncio.sleep(0.1)
    site.feed.expire()
    return await run_in_threadpool(lambda: documents.audit(store, store.audit(command=command.id))[0])


# The next two routes serve the page alone, and are no part of the public API.


@router.get("/page/buttons", include_in_schema=False)
def buttons() -> list[Json]:
    """Return the buttons of every command."""
    return [
        {"kind": model.kind, "subject": model.subject, "buttons": [asdict(button) for button in model.buttons]}
        for model in map(model_of, COMMANDS)
    ]


@router.get("/page/dialogs/{kind}", include_in_schema=False)
def dialog(
    site: CurrentSite,
    kind: str,
    campaign: Filter = None,
    run: Filter = None,
    unit: Filter = None,
    reading: Filter = None,
    alarm: Filter = None,
) -> Json:
    """Return the dialog of a command for one subject."""
    model, target = model_of(kind), find_target(site.store, campaign, run, unit, reading, alarm)
    check_subject(model, target)
    return asdict(model.dialog(target))


@router.post("/plans/check")
async def check_plan(site: CurrentSite, body: PlanText) -> Json:
    """Return the dry run of `labctl check`. Nothing is stored, and no hardware is touched."""

    def check() -> Json:
        from labctl.engine import check_plan

        plan = parse_plan(body.plan, atmosphere=site.lab.atmosphere.si)
        dry_run = check_plan(site.lab, plan)
        dry_run.warnings.extend(history.serial_number_warnings(site.lab, plan))
        return dry_run.to_json()

    return await asyncio.wrap_future(site.slow_work.submit(check))


@router.post("/campaigns", status_code=201)
async def submit_plan(site: CurrentSite, holder: Caller, body: NewCampaign) -> Json:
    """Check a plan and queue it, as `labctl submit` does."""

    def submit() -> Json:
        assert holder
        plan = parse_plan(body.plan, atmosphere=site.lab.atmosphere.si)
        start_at = body.start_at.timestamp() if body.start_at else None
        if start_at is not None and start_at < time.time() - 60:
            raise InputError("the start time is in the past")
        notes: list[str] = []
        sheet = body.history
        past = history.take_over_text(sheet.name, sheet.text, site.lab, plan, notes.append) if sheet else None
        campaign = service.submit(site.store, site.lab, plan, who=holder.name, start_at=start_at, history=past)
        site.feed.expire()
        return documents.campaign_summary(campaign) | {"notes": notes + history.earlier_tests(site.store, campaign)}

    return await asyncio.wrap_future(site.slow_work.submit(submit))

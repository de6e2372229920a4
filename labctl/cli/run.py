"""`labctl run` and `labctl submit`: starting a plan, in this terminal or through the service's queue."""

from __future__ import annotations

import time
from contextlib import ExitStack, nullcontext, suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from labctl import service
from labctl.cli.campaign import print_ending, run_campaign
from labctl.cli.common import DEFAULT_LAB, JsonOption, LabOption, print_json, tell, warn
from labctl.cli.desk import WhoOption, operator
from labctl.cli.safe import safe_if_start_fails
from labctl.engine import check_plan
from labctl.errors import InputError
from labctl.plan import Lab, Plan, load_lab, load_plan
from labctl.presentation.formats import show_time
from labctl.records import UNFINISHED
from labctl.runtime.console import unblocked_output
from labctl.runtime.processes import raise_file_limit
from labctl.service.campaign_choice import campaign_for
from labctl.service.history import earlier_tests, take_over
from labctl.service.queue import read_queues, used_rigs
from labctl.store import StoreError, has_had_database, open_store
from labctl.text import printable

PlanArgument = Annotated[Path, typer.Argument(metavar="PLAN", help="The plan's file.")]
HistoryOption = Annotated[
    Path | None,
    typer.Option(metavar="SHEET", help="Take a test over: the inspections so far of all its units, failed ones too."),
]
_MAX_START_DELAY_S = 5 * 365 * 86_400.0
_NOT_STARTED = """
NOTHING WAS STARTED: {} had already finished, and the result above is its stored one.
To run the plan again, on fresh units, give the same command with --again."""


def _load_and_check(lab: Path, plan: Path, *, resuming: bool = False, virtual: bool = False) -> tuple[Lab, Plan]:
    loaded_lab = load_lab(lab)
    loaded_plan = load_plan(plan, loaded_lab.atmosphere.si)
    placed = _as_moved(loaded_lab, loaded_plan, virtual) if resuming else loaded_plan
    for warning in check_plan(loaded_lab, placed, resuming=resuming).warnings:
        warn(warning)
    return loaded_lab, loaded_plan


def _as_moved(lab: Lab, plan: Plan, virtual: bool) -> Plan:
    """Return the plan on the rigs that its last campaign was moved to. Its own may be broken, or gone from the lab."""
    if has_had_database(lab):
        with suppress(StoreError), open_store(lab, create=False) as store:  # the caller reports a fault of the store
            same = [each for each in store.campaigns() if (each.plan_name, each.virtual) == (plan.name, virtual)]
            if same and same[-1].plan_text == plan.text and store.audit(campaign=same[-1].id, kind="move"):
                return store.placed_plan(same[-1]).model_copy(update={"source": plan.source})
    return plan


def _say(text: str) -> None:
    tell("\n".join(map(printable, text.splitlines())))


def run(
    plan: PlanArgument,
    lab: LabOption = DEFAULT_LAB,
    simulate: Annotated[bool, typer.Option("--simulate", help="Use own simulators, on a virtual clock.")] = False,
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=2**63 - 1, help="With --simulate: chooses the units.")
    ] = None,
    again: Annotated[bool, typer.Option("--again", help="Start a new campaign of a plan that has finished.")] = False,
    history: HistoryOption = None,
    who: WhoOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a plan to its end, or resume its unfinished campaign.

    The units must be mounted. Ctrl-C makes the rigs safe, and the same command goes on from there.
    """
    if seed is not None and not simulate:
        raise InputError("--seed chooses simulated units, so it needs --simulate")
    raise_file_limit()
    with ExitStack() as last_words, unblocked_output(), ExitStack() as stack:
        with nullcontext() if simulate else safe_if_start_fails(lab):
            # A new campaign is checked again.
            loaded_lab, loaded_plan = _load_and_check(lab, plan, resuming=True, virtual=simulate)
            past = take_over(history, loaded_lab, loaded_plan, _say) if history else None
            store = stack.enter_context(open_store(loaded_lab))
        campaign, message = campaign_for(
            store, loaded_lab, loaded_plan, operator(who), virtual=simulate, seed=seed, again=again, history=past
        )
        _say(message)
        started = campaign.status in UNFINISHED
        if not started:  # said again at the very end, because the stored result looks like that of a new run
            last_words.callback(tell, _NOT_STARTED.format(campaign.name))
        print_ending(run_campaign(loaded_lab, store, campaign), as_json=as_json, more={"started": started})


def _start_time(text: str) -> float:
    try:
        at = datetime.fromisoformat(text.strip()).timestamp()
    except (ValueError, OverflowError, OSError):
        examples = '"2030-01-31 06:00" for local time, or 2030-01-31T06:00Z'
        raise InputError(f'--at: "{text}" is not a date and time; write it like {examples}') from None
    if not -60 <= at - time.time() <= _MAX_START_DELAY_S:
        raise InputError(f'--at: "{text}" is {"in the past" if at < time.time() else "more than five years away"}')
    return at


def submit(
    plan: PlanArgument,
    lab: LabOption = DEFAULT_LAB,
    at: Annotated[str | None, typer.Option(metavar="TIME", help='The earliest start, like "2030-01-31 06:00".')] = None,
    history: HistoryOption = None,
    who: WhoOption = None,
    as_json: JsonOption = False,
) -> None:
    """Queue a plan for `labctl serve`."""
    start_at = None if at is None else _start_time(at)
    loaded_lab, loaded_plan = _load_and_check(lab, plan)
    past = take_over(history, loaded_lab, loaded_plan, _say) if history else None
    with open_store(loaded_lab) as store:
        used = used_rigs(store, loaded_plan)
        campaign = service.submit(store, loaded_lab, loaded_plan, who=operator(who), start_at=start_at, history=past)
        for earlier in earlier_tests(store, campaign):
            warn(printable(earlier))
        runs, queues = store.runs(campaign.id, unfinished=True), read_queues(store)[0]
        overview = service.overview(store, loaded_lab)
    held = {run["id"]: run["held_back"] for run in overview["runs"]}
    if not any(host["alive"] for host in overview["hosts"]):
        warn("no service is running, so nothing starts until `labctl serve` does")
    rows = []
    for run in runs:
        queue = [each.id for each in queues.get(run.rig, ())]
        ahead = queue.index(run.id) if run.id in queue else len(queue)
        rows.append({"id": run.id, "group": run.group, "rig": run.rig, "ahead": ahead})
        if held.get(run.id):
            rows[-1]["held_back"] = held[run.id]
    if used and not loaded_plan.confirm_mounting:
        warn(
            f"{', '.join(used)} may still hold other units, so the campaign waits in spite of confirm_mounting = false"
        )
    if as_json:
        print_json({"campaign": campaign.name, "id": campaign.id, "start_at": start_at, "runs": rows})
        return
    print(f"Queued {campaign.name}" + (f" for {show_time(start_at)}." if start_at else "."))
    for row in rows:
        place = f"behind {row['ahead']} more" if row["ahead"] else "next"
        waits = f", but it waits for its chamber: {row['held_back']}" if "held_back" in row else ""
        print(printable(f"  {row['group']} on {row['rig']}: {place}{waits}"))
    if campaign.confirm_mounting or len({run.rig for run in runs}) < len(runs):
        print("When a group's turn comes, mount its units and confirm with: labctl mounted RIG")

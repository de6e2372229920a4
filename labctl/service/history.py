"""What a campaign's units bring along: a history on other equipment, or an earlier test in this lab."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from labctl.errors import InputError
from labctl.plan import Lab, Plan
from labctl.records import UNFINISHED, Event
from labctl.store import Campaign, Store, StoreError, has_had_database, open_store

if TYPE_CHECKING:
    from labctl.engine.take_over import TakeOver


def take_over(path: Path, lab: Lab, plan: Plan, tell: Callable[[str], None]) -> TakeOver:
    """Read a history sheet for a plan. Raise InputError if the two do not fit."""
    from labctl.engine import check_plan
    from labctl.engine.history_sheet import read_history
    from labctl.engine.take_over import TakeOver

    try:
        check_plan(lab, plan, resuming=True)
    except InputError as error:  # the caller has checked the rigs that the runs were moved to
        raise InputError(f"{error}\nTo resume a campaign that was moved, leave --history out") from None
    return TakeOver(lab, plan, read_history(path, lab, plan, tell), tell)


def take_over_text(name: str, text: str, lab: Lab, plan: Plan, tell: Callable[[str], None]) -> TakeOver:
    """As `take_over`, for a sheet that has come as text. `name` is only shown."""
    from labctl.engine import check_plan
    from labctl.engine.history_sheet import read_history
    from labctl.engine.take_over import TakeOver

    check_plan(lab, plan)
    with tempfile.TemporaryDirectory(prefix="labctl-history-") as folder:
        path = Path(folder, "history.csv")
        path.write_bytes(text.encode(errors="replace"))

        def named(message: object) -> str:
            return str(message).replace(str(path), name)

        try:
            sheet = read_history(path, lab, plan, lambda note: tell(named(note)))
        except InputError as error:
            raise InputError(named(error)) from None
    return TakeOver(lab, plan, replace(sheet, name=name), tell)


def check_same_history(store: Store, campaign: Campaign, history: TakeOver | None) -> None:
    """Raise InputError if a sheet is given for a campaign that did not begin with that very sheet."""
    if history is None:
        return
    began_with = [event.data for event in store.events(store.runs(campaign.id)[0].id, kinds=["taken-over"])]
    if began_with and began_with[0]["sha256"] == history.sheet.checksum:
        return
    cause = f"this is not the {began_with[0]['sheet']} with which" if began_with else "there was no history when"
    afresh = "start afresh with --again"
    if campaign.status in UNFINISHED and not campaign.virtual:
        afresh = "end it with `labctl abort`, then use --again"
    single = " (`labctl correct` puts one reading right)" if began_with else ""
    raise InputError(
        f"{history.sheet.name}: {cause} {campaign.name} began. Leave --history out to keep what is on record{single}, "
        f"or {afresh}"
    )


def serial_number_warnings(lab: Lab, plan: Plan) -> list[str]:
    """Return what `check` has to say of the plan's serial numbers. It makes no database, and does not need one."""
    if not has_had_database(lab):
        return []
    try:
        with open_store(lab, create=False) as store:
            earlier = store.seen_before_plan(plan, simulated=any(lab.is_simulated(each.rig) for each in plan.groups))
    except StoreError as error:
        return [f"the serial numbers were not compared with those of earlier tests: {error}"]
    return [f"{earlier} That wear is counted only if you give --history."] if earlier else []


def note_earlier_tests(store: Store, campaign: Campaign, *, has_history: bool) -> None:
    """Log the serial numbers of a new campaign that have been on an earlier test."""
    for run in store.runs(campaign.id):
        names = campaign.plan.group(run.group).units
        if not isinstance(names, int) and (earlier := store.seen_before(names, campaign)):
            closing = "That wear is not counted: here the ages start at zero. To count it, give --history."
            if has_history:
                closing = "Only the wear that the history sheet gives is counted."
            store.add_event(run.id, Event(campaign.created_at, "seen-before", f"{earlier} {closing}"))


def earlier_tests(store: Store, campaign: Campaign) -> list[str]:
    """Return what `note_earlier_tests` has logged."""
    return [event.message for run in store.runs(campaign.id) for event in store.events(run.id, kinds=["seen-before"])]

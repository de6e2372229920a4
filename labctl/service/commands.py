"""Giving an operator's command: it is checked by its model, and then done at once or left for the rig's owner."""

from __future__ import annotations

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from labctl.commands import model_of
from labctl.commands.alarms import Acknowledge
from labctl.commands.consequences import Ask, Doubtful, confirm
from labctl.commands.model import OperatorCommand
from labctl.commands.runs import Abort
from labctl.commands.target import Target
from labctl.errors import InputError
from labctl.records import UNFINISHED, AlarmChange, Answer, Command
from labctl.service.corrections import work_out
from labctl.service.views import watched_live
from labctl.store import ClaimLost, RigOwned, Store


def give(
    store: Store,
    kind: str,
    who: str,
    why: str = "",
    *,
    campaign: int | None = None,
    run: int | None = None,
    unit: int | None = None,
    arguments: Mapping[str, Any] | None = None,
    confirmed: bool = False,
    ask: Ask | None = None,
) -> Command:
    """Check a command and put it in the audit trail. `wait_for_answer` tells what came of it.

    Args:
        kind: A key of `labctl.commands.COMMANDS`.
        who: The operator's name.
        why: The reason, or a note's text.
        campaign, run, unit: Ids. The smallest is enough, because the others follow from it.
        arguments: The other fields of the command's model.
        confirmed: Take a command that would otherwise raise Doubtful.
        ask: Is called with what the command would set off, before anything is recorded.

    Raises:
        Doubtful: Values look like slips, or the command would end the run at once and `ask` did not return True.
        InputError: The command is wrong, or cannot be taken now.
    """
    command = model_of(kind).parse(who, why, arguments or {})
    alarm = command.find_alarm(store, run) if isinstance(command, Acknowledge) else None
    target = find_target(store, campaign, run, unit, command.arguments.get("reading"), alarm)
    check_subject(type(command), target)
    effect = command.effect_on(target)
    if effect == "rig" and not target.has_unfinished_run:
        raise InputError(f"{target.run_name} has ended: it was {target.run.status}")
    command.check(target)

    if effect == "rig":
        given = _leave_for_rig(command, target, confirmed, ask)
    elif effect == "remount":
        from labctl.service import remounting  # here, because the engine is slow to load

        given = remounting.carry_out(command, target, confirmed, ask)
    elif effect == "correction":
        given = _correct(command, target, confirmed, ask)
    else:
        at, message = time.time(), "noted" if alarm is None else "acknowledged"
        given = _record(command, target, at, message, events=command.events(target, at))
    if alarm is not None:
        store.acknowledge_alarm(alarm, command.who, given.at)
        if target.run_id is not None and not target.has_unfinished_run:  # nobody is left who would clear it
            store.change_alarm(AlarmChange(given.at, target.alarm.key, raised=False), target.run_id)
    return given


def find_target(
    store: Store,
    campaign: int | None = None,
    run: int | None = None,
    unit: int | None = None,
    reading: int | None = None,
    alarm: int | None = None,
) -> Target:
    """Look up what these ids name. Raise InputError unless all exist and belong together."""
    if alarm is not None:
        run = store.alarm(alarm).run
    found_reading = None
    if reading is not None:
        found_reading = store.reading(reading)
        if found_reading is None or unit not in (None, found_reading.unit):
            raise InputError(f"there is no reading {reading}")
        unit = found_reading.unit
    run_id = run if unit is None else store.unit(unit).run
    found_run = None if run_id is None else store.run(run_id)
    campaign_id = found_run.campaign if found_run else campaign
    if run not in (None, run_id) or campaign not in (None, campaign_id):
        raise InputError("the campaign, run and unit do not belong together")
    found_campaign = None if campaign_id is None else store.campaign(campaign_id)
    live, is_watched = None, False
    if found_run and found_campaign:
        watched = watched_live(store, found_run, found_campaign)
        live, is_watched = watched or store.live(found_run.id), watched is not None
    return Target(store, campaign_id, run_id, unit, found_reading, alarm, live, is_watched)


def check_subject(model: type[OperatorCommand], target: Target) -> None:
    """Raise InputError unless the target has what the command is about."""
    subjects = {"run": target.run_id, "unit": target.unit_id, "reading": target.reading, "alarm": target.alarm_id}
    if model.subject != "any" and subjects[model.subject] is None:
        raise InputError(f"{model.kind} needs a {model.subject}")


def _leave_for_rig(command: OperatorCommand, target: Target, confirmed: bool, ask: Ask | None) -> Command:
    store, run = target.store, target.run.id
    if isinstance(command, Abort) and (cancelled := store.cancel(run, command.who, command.why, time.time())):
        return cancelled
    arguments, consequences = command.stored_arguments(target), list(command.consequences(target))
    slips = arguments.get("confirmed")
    if slips and not confirmed:
        # One confirmation covers the slips and the consequences, so both are shown.
        lines = ["check the unit and the decimal point; nothing was recorded", *slips]
        raise Doubtful("\n".join(lines + [each.text for each in consequences]))
    confirm(consequences, ask, confirmed)
    given = store.add_command(command.kind, command.who, command.why, time.time(), run, target.unit_id, arguments)
    if isinstance(command, Abort) and target.run.status == "queued":  # it has a past, but no rig to make safe
        from labctl.service.abort import abort_on_record

        with suppress(RigOwned, ClaimLost):
            abort_on_record(store, target.run, given)
    return given


def _correct(command: OperatorCommand, target: Target, confirmed: bool, ask: Ask | None) -> Command:
    at = time.time()
    correction = work_out(command, target, at)
    if ask and correction.consequences:
        confirm(correction.consequences, ask, confirmed)
        correction = work_out(command, target, at)  # the run went on while the operator was asked
    return _record(
        command,
        target,
        at,
        " ".join(correction.sentences),
        marks=correction.marks,
        voids=correction.voids,
        readings=correction.readings,
        events=correction.events,
    )


def _record(command: OperatorCommand, target: Target, at: float, message: str, **changes: Any) -> Command:
    """Store a command together with its answer, and with any changes to its unit's record."""
    return target.store.correct(
        command.kind,
        command.who,
        command.why,
        at,
        campaign=target.campaign_id,
        run=target.run_id,
        unit=target.unit_id,
        arguments=command.stored_arguments(target),
        message=message,
        **changes,
    )


def answer_if_ended(store: Store, command: Command) -> None:
    """Refuse a command whose run has ended meanwhile, because no owner is left to answer it."""
    if command.run is not None and store.run(command.run).status not in UNFINISHED:
        store.add_answer(Answer(command.id, time.time(), False, "the run ended first"))


def wait_for_answer(store: Store, command: Command, seconds: float) -> Answer | None:
    """Return the answer, or None if none comes within `seconds`. The command then stays in force."""
    deadline = time.monotonic() + seconds
    while (answer := store.answer(command.id)) is None and time.monotonic() < deadline:
        time.sleep(0.05)
    if answer is None:
        answer_if_ended(store, command)
    return answer or store.answer(command.id)

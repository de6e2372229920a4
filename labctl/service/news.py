"""Which alarms and events get a notification, and its text. Each has a key, so that it enters the outbox once."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence

from labctl.analysis.halt_findings import Findings
from labctl.plan import Lab
from labctl.presentation import halt_words
from labctl.presentation.formats import Json
from labctl.presentation.quote import verdict_of, verdict_word
from labctl.records import UNFINISHED
from labctl.service.delivery import target_name
from labctl.store import Alarm, Campaign, Run, Store, StoredEvent

_KINDS = ("failure", "unit-failed", "waiting", "completed", "aborted")
_PAGE = 500
MAX_AGE_S = 7 * 86_400.0  # seconds; switching notifications on must not send a lab's whole history
REPEAT_AFTER_S = 600.0  # an alarm that comes and goes is sent once in this many seconds


def announce(
    store: Store, lab: Lab, key: str, title: str, body: str, kind: str = "info", to: Sequence[str] | None = None
) -> None:
    """Add a notice for each URL, or for each target in `to`, so that a retry for one is not sent to the others."""
    for target in map(target_name, range(len(lab.notify.urls))) if to is None else to:
        store.add_notice(key, time.time(), title, body, kind=kind, target=target)


def label(campaign: Campaign, run: Run | None = None) -> str:
    """Return the name of a campaign or of one of its runs for the title of a notice."""
    name = f"{run.rig} ({campaign.name}/{run.group})" if run else campaign.name
    return f"{name} [simulated]" if campaign.simulated else name


def _announce_alarm(store: Store, lab: Lab, alarm: Alarm, to: Sequence[str]) -> None:
    if alarm.key == "values":  # the "waiting" event announces this
        return
    where = lab.name
    if alarm.run is not None:
        run = store.run(alarm.run)
        campaign = store.campaign(run.campaign)
        if campaign.virtual:
            return
        where = label(campaign, run)
    if alarm.cleared_at is None:
        more = f"The run waits for: labctl acknowledge {alarm.id}" if alarm.latched else ""
    elif time.time() - alarm.cleared_at < MAX_AGE_S:
        more = "It has cleared since."
    else:
        return
    # An alarm is never dropped as a repeat if it needs an operator, or if the last message said that it had cleared.
    repeat = f"{alarm.run} {alarm.key} {alarm.raised_at // REPEAT_AFTER_S:.0f} {alarm.cleared_at is None}"
    key = f"alarm {alarm.id if alarm.latched or alarm.key.startswith('by-hand:') else repeat}"
    announce(store, lab, key, f"ALARM {where}: {alarm.key}", f"{alarm.message}\n{more}".strip(), "failure", to)


def _announce_event(store: Store, lab: Lab, event: StoredEvent) -> None:
    if time.time() - event.at > MAX_AGE_S:
        return
    run = store.run(event.run)
    campaign = store.campaign(run.campaign)
    if campaign.virtual:
        return
    again = " again" * len(store.audit(campaign=campaign.id, kind="extend"))  # an extended run ends more than once
    if event.kind == "failure":
        what = "an intermittent failure" if event.data.get("intermittent") else "a failure"
        announce(store, lab, f"event {event.id}", f"{label(campaign, run)}: {what} was seen", event.message, "warning")
    elif event.kind in ("unit-failed", "waiting"):
        what = "waits for an operator" if event.kind == "waiting" else "a unit has failed"
        hint = f"\nNext: labctl {event.data['needs']} {run.rig}" if "needs" in event.data else ""
        announce(store, lab, f"event {event.id}", f"{label(campaign, run)}: {what}", event.message + hint, "warning")
    elif campaign.status in UNFINISHED:
        announce(store, lab, f"ended run {run.id}{again}", f"{label(campaign, run)}: {run.status}", event.message)
    elif not (campaign.plan.accept and campaign.status == "completed"):  # its verdict tells of that
        status = halt_words.status(campaign.status, Findings(store, campaign, run).phases if campaign.halt else ())
        kind = "success" if status == "completed" else "warning"
        body = "\n".join(_run_lines(store, campaign))
        announce(store, lab, f"ended {campaign.id}{again}", f"{label(campaign)}: {status}", body, kind)


def _run_lines(store: Store, campaign: Campaign) -> Iterator[str]:
    for each in store.runs(campaign.id):
        states = [outcome.state for outcome in store.outcomes(each.id).values()]
        yield f"{each.group}: {each.status}; {states.count('failed')} of {len(states)} units failed"


def announce_verdict(
    store: Store, lab: Lab, campaign: Campaign, document: Json, before: Json | None, revision: int
) -> None:
    """Announce the verdict when the campaign ends, and whenever it differs from that of the analysis `before`."""

    def gist(each: Json | None) -> tuple[bool, bool | None]:
        verdict = verdict_of(each) if each else None
        return (each["campaign"]["status"] not in UNFINISHED, verdict["passed"]) if each and verdict else (False, None)

    verdict = verdict_of(document)
    if not verdict or campaign.virtual or gist(document) == gist(before):
        return
    kind = {True: "success", False: "failure", None: "warning"}[verdict["passed"]]
    body = "\n".join([*verdict["findings"], *_run_lines(store, campaign)])
    announce(store, lab, f"verdict {campaign.id} {revision}", f"{label(campaign)}: {verdict_word(verdict)}", body, kind)


def collect(store: Store, lab: Lab, audience: Callable[[Alarm], Sequence[str]]) -> None:
    """Put what has happened on any host since the last call into the outbox. `audience` gives an alarm's targets."""
    while alarms := store.alarms(after=int(store.bookmark("alarms notified") or 0), limit=_PAGE):
        for alarm in alarms:
            _announce_alarm(store, lab, alarm, audience(alarm))
        store.advance("alarms notified", alarms[-1].id)
    while events := store.events(kinds=_KINDS, after=int(store.bookmark("events notified") or 0), limit=_PAGE):
        for event in events:
            _announce_event(store, lab, event)
        store.advance("events notified", events[-1].id)

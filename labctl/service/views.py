"""The overview of a lab that `labctl status` and the page show.

It is plain JSON, from a fixed number of queries, and a few more for each HALT that has begun.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from labctl.analysis.halt_findings import Findings
from labctl.plan import Lab
from labctl.plan.acceptance import criterion
from labctl.plan.chambers import chamber_of
from labctl.presentation.quote import kind_of, quote_of, reason_of, verdict_of
from labctl.quantities import PASS_FAIL, parse_unit
from labctl.records import UNFINISHED, Age, Live, LiveHalt, LiveLogged, LiveMonitored, LiveStress, Outcome
from labctl.service.forecasts import standing_forecasts
from labctl.service.queue import held_back, is_due, queues
from labctl.store import Alarm, Campaign, Hand, Run, Store, StoredAnalysis, StoredUnit

Json = dict[str, Any]
# A host or a run counts as stopped after this long without a heartbeat, or past the time of its next poll.
SILENCE_TIMEOUT_S = 20.0  # seconds
_LATEST_FAILURES = 10  # of a HALT; its analysis has them all


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def age_view(age: Age | None) -> Json | None:
    return None if age is None else {"cycles": age.cycles, "seconds": age.seconds}


def _stress(stress: LiveStress, atmosphere: float) -> Json:
    unit = parse_unit(stress.unit)
    si = {"set_point": _finite(stress.set_point), "actual": _finite(stress.actual)}
    shown = {key: None if value is None else round(unit.from_si(value, atmosphere), 9) for key, value in si.items()}
    return shown | {
        "tolerance": round(stress.tolerance / unit.scale, 9),
        "unit": stress.unit,
        "in_band": stress.in_band,
        "by_hand": stress.by_hand,
        "stated": stress.stated,
        "si": si | {"tolerance": stress.tolerance},
    }


def _logged(channel: LiveLogged, atmosphere: float) -> Json:
    si = _finite(channel.actual)
    actual = None if si is None else round(parse_unit(channel.unit).from_si(si, atmosphere), 9)
    return {"actual": actual, "unit": channel.unit, "within_limits": channel.within_limits, "si": si}


def _monitored(reading: LiveMonitored, atmosphere: float) -> Json:
    """Return a monitored value in its unit. One that is pass or fail is that word, and has no symbol."""
    si, view = _finite(reading.value), vars(reading)
    if reading.symbol == PASS_FAIL.symbol:
        return view | {"value": None if si is None else PASS_FAIL.show(si), "symbol": "", "si": si}
    return view | {
        "value": None if si is None else round(parse_unit(reading.symbol).from_si(si, atmosphere), 9),
        "si": si,
    }


def _findings(findings: Findings) -> Json:
    failures = findings.failures
    return findings.document() | {"failures_seen": failures[-_LATEST_FAILURES:], "failure_count": len(failures)}


def _staircase(halt: LiveHalt, findings: Findings) -> Json:
    steps = [vars(step) | {"level": findings.shown(step.stress, step.level), "si": step.level} for step in halt.steps]
    ahead = [step for step in halt.steps if step.state == "to come"]
    return vars(halt) | {"steps": steps, "to_come": len(ahead), "dwell_to_come": sum(map(findings.dwell_of, ahead))}


def _live(live: Live, written_at: float, atmosphere: float, findings: Findings | None) -> Json:
    return {
        "at": live.at,
        "written_at": written_at,
        "activity": live.activity,
        "detail": live.detail,
        "needs": list(live.needs),
        "age": age_view(live.age),
        "step": live.step,
        "stress": {name: _stress(stress, atmosphere) for name, stress in live.stress.items()},
        "logged": {name: _logged(channel, atmosphere) for name, channel in live.logged.items()},
        "halt": _staircase(live.halt, findings) if live.halt and findings else None,
        "monitored": [_monitored(reading, atmosphere) for reading in live.monitored],
        "requests": dict(live.requests),
        "call_at": live.call_at,
        "inspections": live.inspections,
        "progress": _finite(live.progress),
        "next_inspection_in": _finite(live.next_inspection_in),
        "ends_in": _finite(live.ends_in),
        "stop_failures": live.stop_failures,
        "stop_at": live.stop_at,
        "every": live.every,
        "instruments": dict(live.instruments),
        "answers": live.answers,
        "cause_gone": list(live.cause_gone),
        "wanted": [{"unit": unit, "characteristic": name} for unit, name in live.wanted],
    }


def unit_view(unit: StoredUnit, outcome: Outcome, live: Live | None) -> Json:
    age = live.unit_ages.get(unit.id) if live else None
    return {
        "id": unit.id,
        "name": unit.name,
        "station": unit.station,
        "batch": unit.batch,
        "state": outcome.state,
        "age": age_view(age or outcome.first_failed or outcome.last_good),
        "last_good": age_view(outcome.last_good),
        "first_failed": age_view(outcome.first_failed),
        "crossed": list(outcome.crossed),
        "mode": outcome.mode,
        "reason": outcome.reason,
    }


def is_watched(live: Live, written_at: float, virtual: bool, now: float) -> bool:
    """Return whether a process is still polling a run. A virtual run's `poll` is left out, as it is not real time."""
    return live.activity != "interrupted" and now - written_at <= SILENCE_TIMEOUT_S + (0.0 if virtual else live.poll)


def watched_live(store: Store, run: Run, campaign: Campaign) -> Live | None:
    """Return the run's live view if a process is polling it now."""
    found = store.lives(run.id).get(run.id)
    return found[0] if found and is_watched(*found, campaign.virtual, time.time()) else None


def run_views(
    store: Store, runs: Sequence[Run], campaigns: Mapping[int, Campaign], held: Mapping[int, str] | None = None
) -> list[Json]:
    """Return the overview's entry for each run. `campaigns` are theirs, and `held` says why some wait, both by id."""
    ids, now = [run.id for run in runs], time.time()
    lives, outcomes, forecasts = store.lives(*ids), store.outcomes(*ids), store.forecasts(*ids)
    units: dict[int, list[StoredUnit]] = {id: [] for id in ids}
    for unit in store.units(*ids):
        units[unit.run].append(unit)

    def view(run: Run) -> Json:
        campaign = campaigns[run.campaign]
        live, written_at = lives.get(run.id) or (None, 0.0)
        watched = live is not None and is_watched(live, written_at, campaign.virtual, now)
        stored = forecasts.get(run.id) if run.status == "active" else None
        end, crossings = standing_forecasts(stored, live, (outcomes[unit.id] for unit in units[run.id]))
        findings = Findings(store, campaign, run) if campaign.halt and (live or run.started_at) else None
        return {
            "id": run.id,
            "campaign": campaign.name,
            "campaign_id": campaign.id,
            "group": run.group,
            "population": campaign.plan.group(run.group).population or None,
            "rig": run.rig,
            "status": run.status,
            "reason": run.reason,
            "simulated": campaign.simulated,
            "virtual": campaign.virtual,
            "halt": campaign.halt,
            "life_kind": campaign.plan.life_kind,
            "start_at": campaign.start_at,
            "started_at": run.started_at,
            "finished_at": run.finished_at,
            "stale": run.status == "active" and not watched,
            "live": live and _live(live, written_at, campaign.atmosphere, findings),
            "findings": findings and _findings(findings),
            "held_back": (held or {}).get(run.id),
            "failures": sum(outcomes[unit.id].state == "failed" for unit in units[run.id]),
            "forecast": end,
            "units": [
                unit_view(unit, outcomes[unit.id], live) | {"forecast": crossings.get(str(unit.id))}
                for unit in units[run.id]
            ],
        }

    return [view(run) for run in runs]


def run_view(store: Store, run: int) -> Json:
    """Return one run with its live view and its units, as an entry of the overview's `runs`.

    Args:
        store: The lab's database.
        run: The id of any run, current or not.

    Raises:
        InputError: There is no such run.
    """
    with store.snapshot():
        found = store.run(run)
        return run_views(store, [found], {found.campaign: store.campaign(found.campaign)})[0]


def alarm_views(
    store: Store,
    alarms: Sequence[Alarm],
    runs: Mapping[int, Run] | None = None,
    campaigns: Mapping[int, Campaign] | None = None,
) -> list[Json]:
    """Return the alarms with their rig, the answers that they take, and whether their cause has gone.

    `cause_gone` is None where that is not known: for an alarm that has cleared, is not of a run, or whose run nobody
    has polled since it was raised. `runs` and `campaigns` are those that the caller has already read, by id.
    """
    runs, campaigns, now = dict(runs or {}), dict(campaigns or {}), time.time()
    runs |= {id: store.run(id) for id in {alarm.run for alarm in alarms} if id and id not in runs}
    of_open = [runs[alarm.run] for alarm in alarms if alarm.run and alarm.cleared_at is None]
    going = {run.id: run for run in of_open if run.status in UNFINISHED}
    if missing := {run.campaign for run in going.values()} - campaigns.keys():
        campaigns |= {each.id: each for each in store.campaigns(missing)}
    lives = store.lives(*going) if going else {}

    def view(alarm: Alarm) -> Json:
        run, answers, cause_gone = runs.get(alarm.run or 0), {}, None
        if run and run.id in lives and alarm.cleared_at is None:
            live, written_at = lives[run.id]
            answers = live.answers.get(alarm.key, {})
            if live.at >= alarm.raised_at and is_watched(live, written_at, campaigns[run.campaign].virtual, now):
                cause_gone = alarm.key in live.cause_gone
        return vars(alarm) | {"rig": run and run.rig, "cause_gone": cause_gone, "answers": answers}

    return [view(alarm) for alarm in alarms]


def estimate_view(document: Json) -> Json:
    """Return the B10 and the quote of an analysis document, and whether the checks support them."""
    quote = quote_of(document)
    return {
        "supported": bool(document.get("supported")),
        "reason": reason_of(document),
        "life_unit": document.get("life_unit"),
        "b10": (document.get("use") or {}).get("b10"),
        "quote": quote,
        "confidence": document.get("confidence", 0.95),
        "bound_kind": quote and kind_of(quote),
        "condition": "the test's stress" if document.get("at_test") else "use",
        "verdict": verdict_of(document),
        "populations": list(_populations(document)),
    }


def _populations(document: Json) -> Iterator[Json]:
    """Yield each population's own values for the keys of `estimate_view`."""
    if not (fits := document.get("population_fits")):
        return
    for each, own in zip(document["populations"], fits["each"], strict=True):
        reason = reason_of(document) if own["name"] == fits["leading"] else ""
        kind = each["quote"] and kind_of(each["quote"])
        yield each | {"supported": own["supported"], "reason": reason, "bound_kind": kind, "b10": None}


def verdict_view(campaign: Campaign, document: Json | None) -> Json | None:
    """Return the verdict of the last analysis, unless the campaign has ended or been taken up again since."""
    if not campaign.plan.accept:
        return None
    goes_on, verdict = campaign.status in UNFINISHED, verdict_of(document) if document else None
    if document and verdict and (document["campaign"]["status"] in UNFINISHED) == goes_on:
        return dict(verdict)
    state = "The test has not ended" if goes_on else "The test has not been judged yet"
    reason = f"{state}. It passes if {criterion(campaign.plan)}."
    return {"passed": None, "reason": reason, "findings": [reason]}


def _campaign(campaign: Campaign, analysis: StoredAnalysis | None) -> Json:
    return {
        "id": campaign.id,
        "name": campaign.name,
        "status": campaign.status,
        "simulated": campaign.simulated,
        "virtual": campaign.virtual,
        "halt": campaign.halt,
        "start_at": campaign.start_at,
        "finished_at": campaign.finished_at,
        "verdict": verdict_view(campaign, analysis.document if analysis else None),
        "min_failures": campaign.plan.analysis.min_failures,
        "analysis": analysis and {"id": analysis.id, "at": analysis.at} | estimate_view(analysis.document),
    }


def _hand(hand: Hand, now: float) -> Json:
    """Return who has a rig in hand. It is `stale` if their process has gone without a confirmed safe state."""
    stale = not hand.is_alive(now)
    return {"who": hand.who, "host": hand.host, "purpose": hand.purpose, "since": hand.since, "stale": stale}


def _rigs(
    lab: Lab, runs: Sequence[Run], campaigns: Mapping[int, Campaign], hands: Mapping[str, Hand], now: float
) -> list[Json]:
    waiting = queues(runs, campaigns)
    # If no real run is due on a rig, it shows a simulation in progress, or else the run that ended last.
    shown = {run.rig: run for run in runs if run.status not in UNFINISHED}
    virtual = [run for run in runs if run.status in UNFINISHED and campaigns[run.campaign].virtual]
    shown |= {run.rig: run for run in sorted(virtual, key=lambda run: (run.campaign, run.status == "active", -run.id))}
    found = []
    for name in dict.fromkeys([*lab.rigs, *waiting, *(run.rig for run in virtual)]):
        queue, rig, current = list(waiting.get(name, ())), lab.rigs.get(name), shown.get(name)
        hand = hands.get(name)
        if hand and not (queue and queue[0].status == "active"):
            current = None
        elif queue and is_due(queue[0], campaigns[queue[0].campaign], now):
            current = queue.pop(0)
        found.append(
            {
                "name": name,
                "host": rig and rig.host,
                "stations": rig and rig.stations,
                "chamber": chamber_of(lab, name),
                "run": current and current.id,
                "queued": [run.id for run in queue],
                "hand": hand and _hand(hand, now),
            }
        )
    return found


def idle_overview(lab: Lab) -> Json:
    """Return the overview of a lab that has no database yet."""
    now, empty = time.time(), ("runs", "campaigns", "alarms", "hosts")
    return {"name": lab.name, "at": now, "rigs": _rigs(lab, [], {}, {}, now)} | {key: [] for key in empty}


def overview(store: Store, lab: Lab, only: Sequence[Run] | None = None) -> Json:
    """Return the state of a lab, as `labctl status --json` prints it.

    Args:
        store: The lab's database.
        lab: The lab.
        only: The runs to list, with their campaigns. By default, each rig's unfinished runs and its last one.

    Returns:
        The rigs, the runs with their units, the campaigns, the open alarms and the hosts. A rig names its runs by id.
        A run is `stale` if no process is polling it, so that its `live` is old. Times are UTC seconds.
    """
    now = time.time()
    with store.snapshot():
        current = store.current_runs()
        runs = current if only is None else only
        by_id = {run.id: run for run in (*current, *runs)}
        campaigns = {each.id: each for each in store.campaigns({run.campaign for run in by_id.values()})}
        listed = sorted({run.campaign for run in runs})
        analyses, alarms = store.last_analyses(*listed), store.alarms(open_only=True)
        hands = store.hands()
        held = held_back(lab, queues(current, campaigns), campaigns, hands, now)
        return {
            "name": lab.name,
            "at": now,
            "rigs": _rigs(lab, current, campaigns, hands, now),
            "runs": run_views(store, runs, campaigns, held),
            "campaigns": [_campaign(campaigns[id], analyses.get(id)) for id in listed],
            "alarms": alarm_views(store, alarms, by_id, campaigns),
            "hosts": [
                {"name": h.name, "at": h.at, "alive": now - h.at <= SILENCE_TIMEOUT_S and not h.info.get("stopped")}
                for h in store.hosts()
            ],
        }

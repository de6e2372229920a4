"""The API's replies on runs, units and campaigns, with values in the units of measure that the lab writes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import asdict

from labctl.analysis.grouping import grouped
from labctl.criteria import bounds_for, initial_values, reading_verdicts
from labctl.plan import Group, Lab, Plan, legs
from labctl.plan.acceptance import criterion
from labctl.presentation import sections
from labctl.presentation.blocks import to_json
from labctl.presentation.formats import joined
from labctl.presentation.result import Result
from labctl.quantities import PASS_FAIL, Unit, parse_quantity, parse_unit
from labctl.records import UNFINISHED, Live, Reading
from labctl.service.views import run_views, verdict_view
from labctl.store import AuditEntry, Campaign, Store
from labctl.web.feed import Json

_PLAIN = Unit("", "number", 1.0)
_MAX_CORNERS = 2000  # points of a profile's outline


def _shown(unit: Unit, value: float | None, atmosphere: float) -> float | None:
    """Return an SI value in `unit`, without the noise of the conversion."""
    if value is None or not math.isfinite(value):
        return None
    return float(f"{round(unit.from_si(value, atmosphere), 12):.10g}")


def _stress_unit(name: str, plan: Plan, live: Live | None) -> Unit:
    if live and name in live.logged:
        return parse_unit(live.logged[name].unit)
    return parse_unit(live.stress[name].unit) if live and name in live.stress else plan.display_unit(name) or _PLAIN


def campaign_of(store: Store, run: int) -> Campaign:
    return store.campaign(store.run(run).campaign)


def readings(campaign: Campaign, found: Sequence[Reading]) -> list[Json]:
    """Return readings in the plan's units, each with whether it is `good`, and its unit's own relative `limits`."""
    plan = campaign.plan
    relative = [threshold for threshold in plan.thresholds if not threshold.bounds(None)]
    by_unit = grouped(found if relative else (), lambda reading: reading.unit)
    initial = {unit: initial_values(own) for unit, own in by_unit.items()}
    units = {name: plan.display_unit(name) or _PLAIN for name in {reading.characteristic for reading in found}}

    def view(reading: Reading, verdict: bool | None) -> Json:
        name, value = reading.characteristic, reading.value
        good = verdict if reading.is_sound else None
        shown = {"value": _shown(units[name], value, campaign.atmosphere), "symbol": units[name].symbol}
        own = bounds_for(name, relative, initial.get(reading.unit, {}).get(name))
        limits = [_shown(units[name], bound.limit.si, campaign.atmosphere) for bound in own]
        view = asdict(reading) | shown | {"si": _shown(_PLAIN, value, 0.0), "good": good, "limits": limits}
        if units[name] == PASS_FAIL:
            view |= {"value": None if value is None else PASS_FAIL.show(value), "symbol": ""}
        return view

    return list(map(view, found, reading_verdicts(found, plan.thresholds)))


def thresholds(campaign: Campaign) -> list[Json]:
    """Return the plan's bounds, in the unit of their readings. One that differs from unit to unit has no limit."""
    plan, found = campaign.plan, []
    for threshold in plan.thresholds:
        unit = plan.display_unit(threshold.name) or _PLAIN
        limits = [(each.operator, _shown(unit, each.limit.si, campaign.atmosphere)) for each in threshold.bounds(None)]
        if unit == PASS_FAIL:
            unit, limits = _PLAIN, []
        for operator, limit in limits or [(threshold.condition, None)]:
            found.append({"name": threshold.name, "operator": operator, "limit": limit, "symbol": unit.symbol})
    return found


def telemetry(
    store: Store, run: int, names: Sequence[str], start: float | None, end: float | None, points: int
) -> Json:
    """Return the channels `names` of a run, or all of them, with at most `points` points each."""
    campaign, live, channels = campaign_of(store, run), store.live(run), {}
    for name in store.channels(run):
        if not names or name in names:
            unit = _PLAIN if name == "cycles" else _stress_unit(name.removesuffix(".set"), campaign.plan, live)
            rows = store.telemetry(run, name, start, end, points)
            channels[name] = {
                "symbol": unit.symbol,
                "at": [row[0] for row in rows],
                "min": [_shown(unit, row[1], campaign.atmosphere) for row in rows],
                "max": [_shown(unit, row[2], campaign.atmosphere) for row in rows],
            }
    return channels


def _thinned(corners: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Thin out a long outline. The lowest and the highest point of each stretch stay, so no extreme is lost."""
    if len(corners) <= _MAX_CORNERS:
        return corners
    size = math.ceil(2 * len(corners) / (_MAX_CORNERS - 2))
    stretches = (corners[n : n + size] for n in range(0, len(corners), size))
    extremes = {pick(stretch, key=lambda corner: corner[1]) for stretch in stretches for pick in (min, max)}
    return sorted({corners[0], *extremes, corners[-1]})


def profile(lab: Lab, store: Store, id: int) -> Json:
    """Return a run's planned stresses against its age, up to where its stop rule ends it."""
    run, campaign, live = store.run(id), campaign_of(store, id), store.live(id)
    plan, rig = campaign.plan, lab.rigs.get(run.rig)
    if plan.halt:
        return {"life_kind": plan.life_kind, "end": None, "stress": {}}
    group = plan.group(run.group)
    group_legs = legs(group, {name: stress.tolerance.si for name, stress in rig.stress.items()} if rig else None)
    starts = {
        "cycles": list(itertools.accumulate((leg.cycles for leg in group_legs), initial=0.0)),
        "time": list(itertools.accumulate((leg.seconds for leg in group_legs), initial=0.0)),
    }
    ages = starts[plan.life_kind]
    end = ages[-1]
    if (stop := parse_quantity(live.stop_at) if live and live.stop_at else group.stop.at) is not None:
        n = sum(start < stop.si for start in starts[stop.kind][:-1]) - 1
        per_unit = 1.0 if stop.kind == plan.life_kind else group_legs[n].rate or 0.0
        end = min(end, ages[n] + (stop.si - starts[stop.kind][n]) * per_unit)
    courses = {name: [leg.stress.get(name) for leg in group_legs] for name in group_legs[0].stress}
    if len({leg.rate for leg in group_legs}) > 1:
        courses["rate"] = [leg.rate for leg in group_legs]
    stress = {}
    for name, values in courses.items():
        unit = _stress_unit(name, plan, live)
        corners = _thinned([(a, v) for a, v in zip(ages, values, strict=False) if a < end and v is not None])
        levels = [_shown(unit, value, campaign.atmosphere) for _, value in corners]
        stress[name] = {"symbol": unit.symbol, "from": [age for age, _ in corners], "value": levels}
    return {"life_kind": plan.life_kind, "end": end if math.isfinite(end) else None, "stress": stress}


def _level(group: Group) -> object:
    """Return a key that groups at the same constant stress share. Each stepped group has a key of its own."""
    return group.name if group.steps else frozenset((name, f"{q.si:.9g}") for name, q in group.stress.items())


def campaign_summary(campaign: Campaign) -> Json:
    return {name: value for name, value in vars(campaign).items() if name != "plan_text"}


def campaign_detail(store: Store, campaign: Campaign) -> Json:
    """Return a campaign with its runs, and with the units and failures at each level."""
    plan = campaign.plan
    runs = run_views(store, store.runs(campaign.id), {campaign.id: campaign})
    levels: dict[object, Json] = {}
    for run in runs:
        group = plan.group(run["group"])
        stress = {name: str(value) for name, value in group.stress.items()}
        level = levels.setdefault(
            (_level(group), group.population),
            {
                "population": group.population or None,
                "stress": stress,
                "stepped": bool(group.steps),
                "runs": [],
                "units": 0,
                "failures": 0,
            },
        )
        level["runs"].append(run["id"])
        level["units"] += len(run["units"])
        level["failures"] += run["failures"]
    return vars(campaign) | {
        "component": joined(" ", plan.component.manufacturer, plan.component.kind, plan.component.type),
        "min_failures": plan.analysis.min_failures,
        "assumes_beta": plan.analysis.assumes_beta,
        "passes_if": criterion(plan) or None,
        "verdict": verdict_view(campaign, next((each.document for each in store.analyses(campaign.id, limit=1)), None)),
        "levels": [] if plan.halt else list(levels.values()),
        "runs": runs,
    }


def analysis(store: Store, id: int) -> Json | None:
    """Return a campaign's current analysis, with its wording under `blocks`, or None before its first fit."""
    campaign = store.campaign(id)
    if campaign.halt:  # its limits are read afresh, which needs no fit
        from labctl.analysis import campaign_document

        document = campaign_document(store, campaign.name)
    elif stored := store.analyses(id, limit=1):
        document = stored[0].document
    else:
        return None
    result = Result(document)
    # A stored second opinion is as old as the last failure, while the readings go on. The page asks for a new one.
    stale = [sections.degradation] if campaign.status in UNFINISHED else []
    ahead = [sections.populations] if result.document.get("population_fits") else []  # the answer promises them
    summary = list(
        map(to_json, (*sections.answer_of(result), *(block for each in ahead for block in each.blocks(result))))
    )
    details = list(map(to_json, sections.details(result, without=[*stale, *ahead])))
    blocks = {"summary": summary, "details": details}
    if campaign.halt:  # the view of its run shows these two by themselves
        blocks["limits"] = list(map(to_json, sections.halt.of_phases(result)))
        blocks["failures"] = list(map(to_json, sections.failures.listing(result)))
    return document | {"blocks": blocks}


def audit(store: Store, entries: Sequence[AuditEntry]) -> list[Json]:
    """Return entries of the audit trail, with names beside the ids."""
    campaigns = {each.id: each.name for each in store.campaigns({e.campaign for e in entries if e.campaign})}
    of_units = {entry.command.run for entry in entries if entry.command.run and entry.command.unit}
    units = {unit.id: unit.name for unit in store.units(*of_units)}
    rigs = {id: store.run(id).rig for id in {entry.command.run for entry in entries} if id}
    return [
        vars(entry.command)
        | {
            "campaign": entry.campaign,
            "campaign_name": campaigns.get(entry.campaign or 0),
            "rig": rigs.get(entry.command.run or 0),
            "unit_name": units.get(entry.command.unit or 0),
            "answer": entry.answer
            and {"at": entry.answer.at, "done": entry.answer.done, "message": entry.answer.message},
        }
        for entry in entries
    ]

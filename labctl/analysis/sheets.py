"""A stored campaign as tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from labctl.analysis.cycles import ramps_achieved
from labctl.analysis.grouping import grouped
from labctl.analysis.halt_findings import Findings
from labctl.analysis.stored import Stored
from labctl.plan.ramps import rate_unit
from labctl.quantities import PASS_FAIL, Unit
from labctl.records import Age, Outcome, Reading
from labctl.tables import OutputTable, Profiles, ProfileStep, heading, lives_sheet, profiles_sheet
from labctl.tables.schedules import GroupSchedule

Row = list[str | float | None]


def _time(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _shown(stored: Stored, units: Mapping[str, Unit], values: Mapping[str, float]) -> Row:
    atmosphere = stored.campaign.atmosphere
    return [
        round(unit.from_si(values[name], atmosphere), 12) if name in values else None for name, unit in units.items()
    ]


def lives(stored: Stored) -> OutputTable:
    """Return a row for each unit, with its life and how it ended, and the schedule of each group."""
    outcomes, table = [stored.outcomes[unit.id] for unit in stored.units], stored.table()
    notes = {
        **({"population": [life.label("population") for life in table.lives]} if table.lives[0].labels else {}),
        "threshold": [" + ".join(sorted(outcome.crossed)) for outcome in outcomes],
        "note": [": ".join(filter(None, (outcome.state, outcome.reason))) for outcome in outcomes],
    }
    kept = {group.run.group: stored.schedule(group) for group in stored.groups.values()}
    schedules = {
        name: GroupSchedule(own.inspections, own.stop_at, own.stop_failures)
        for name, own in kept.items()
        if len(own.inspections) or not own.every  # else it has not been inspected yet
    }
    return lives_sheet(replace(table, schedules=schedules), stored.campaign.atmosphere, notes)


def exposure(stored: Stored) -> OutputTable:
    """Return the stress that each unit really ran at, stretch by stretch."""
    return profiles_sheet(
        _halt_history(stored) if stored.campaign.halt else stored.profiles, stored.campaign.atmosphere
    )


def _halt_history(stored: Stored) -> Profiles:
    stretches = stored.store.exposure(stored.runs[0].id)
    units = {name: stored.display_unit(name) for stretch in stretches for name in stretch.stress}
    steps: dict[str, list[ProfileStep]] = {}
    for each in stretches:
        hours = (each.end.seconds - each.start.seconds) / 3600 if stored.plan.life_kind == "cycles" else None
        step = ProfileStep(stored.life(each.start), stored.life(each.end), each.stress, hours=hours)
        steps.setdefault(stored.names[each.unit], []).append(step)
    return Profiles("", stored.life_unit, units, steps)


def inspections(stored: Stored) -> OutputTable:
    """Return the readings that count, and a further row for each unit whose end they do not show."""
    store = stored.store
    held = {(run.id, each.number): each for run in stored.runs for each in store.inspections(run.id)}
    by_unit = grouped((each for run in stored.runs for each in store.readings(run.id)), lambda each: each.unit)
    readings = {unit: grouped(own, lambda each: each.inspection) for unit, own in by_unit.items()}
    stresses = {name: stored.display_unit(name) for each in held.values() for name in each.stress}
    found = dict.fromkeys(r.characteristic for own in readings.values() for row in own.values() for r in row)
    measured = {name: stored.display_unit(name) for name in found or (t.name for t in stored.plan.thresholds)}
    ages = ["cycles", "time [h]"] if stored.plan.life_kind == "cycles" else ["time [h]"]
    header = ["unit", "group", *ages, *(heading(*item) for item in (*stresses.items(), *measured.items()))]
    why_column = "phase" if stored.campaign.halt else "reason"
    header += ["state", "mode", "at", why_column, "note"]
    groups = {run.id: run.group for run in stored.runs}

    def counts(age: Age) -> Row:
        return [age.cycles, age.seconds / 3600] if stored.plan.life_kind == "cycles" else [age.seconds / 3600]

    def rows() -> Iterator[Row]:
        for unit in stored.units:
            outcome, start = stored.outcomes[unit.id], [unit.name, groups[unit.run]]
            for number, row in sorted(readings.get(unit.id, {}).items()):
                age, inspection = row[0].age, held.get((unit.run, number))
                achieved = stored.groups[unit.run].achieved
                stress = _shown(stored, stresses, inspection.stress | achieved if inspection else {})
                why = getattr(inspection, why_column) if inspection else ""
                values, note = _readings(stored, measured, row)
                yield [*start, *counts(age), *stress, *values, "", outcome.mode, _time(row[0].at), why, note]
            state = _ending(outcome)
            if state or unit.id not in readings:
                age = outcome.first_failed or outcome.last_good
                blanks = [None] * (len(stresses) + len(measured))
                yield [*start, *counts(age), *blanks, state, outcome.mode, None, None, outcome.reason]

    return OutputTable("inspections", header, rows())


def _ending(outcome: Outcome) -> str:
    """Return the state for the row that ends a unit, or "" if its readings tell the whole story."""
    if outcome.state == "suspended":
        return "discounted" if outcome.crossed else "suspended"
    if outcome.state == "failed" and not outcome.crossed:
        return "stopped" if outcome.last_good == outcome.first_failed else "failed"
    return ""


def _readings(stored: Stored, units: Mapping[str, Unit], readings: Sequence[Reading]) -> tuple[Row, str]:
    """Return the cells of one inspection of a unit, and a note on the readings that do not count."""
    cells: dict[str, str | float] = {}
    notes = []
    for reading in readings:
        name, unit = reading.characteristic, units[reading.characteristic]
        value = None if reading.value is None else unit.from_si(reading.value, stored.campaign.atmosphere)
        word = unit.show(value) if value is not None and unit == PASS_FAIL else ""
        cells.setdefault(name, "n/a")
        if value is not None and reading.quality in ("ok", "over") and not reading.void:
            cells[name] = f">{value:.13g}" if reading.quality == "over" else word or value
        else:
            shown = "" if value is None else f" {word or f'{value:.6g} {unit.symbol}'}"
            why = f" ({reading.note})" if reading.note else ""
            notes.append(f"{name}{shown} {'voided' if reading.void else reading.quality}{why}")
    return [cells.get(name) for name in units], "; ".join(notes)


def events(stored: Stored) -> OutputTable:
    """Return what happened on the rigs, and the operators' commands."""
    store, groups = stored.store, {run.id: run.group for run in stored.runs}
    found = [
        (event.at, run.group, event.unit, event.kind, event.message, "")
        for run in stored.runs
        for event in store.events(run.id)
    ]
    for entry in store.audit(campaign=stored.campaign.id):
        command = entry.command
        message = "; ".join(filter(None, (command.why, entry.answer.message if entry.answer else "not yet answered")))
        group = groups.get(command.run or 0, "")
        found.append((command.at, group, command.unit, f"command {command.kind}", message, command.who))
    found.sort(key=lambda each: each[0])
    rows = ([_time(at), group, stored.names.get(unit or 0), *rest] for at, group, unit, *rest in found)
    return OutputTable("events", ["at", "group", "unit", "kind", "message", "who"], rows)


def ramps(stored: Stored) -> OutputTable:
    """Return the rates that the ramps achieved, with a row for each level that a group ramps to."""
    rows: list[Row] = []
    for run, group in stored.groups.items():
        for each in ramps_achieved(stored.store, run, group.plan):
            level, per = stored.display_unit(each.stress), rate_unit(each.planned)
            rates = [round(per.from_si(rate), 6) for rate in (each.planned.si, each.mean, each.slowest, each.fastest)]
            to = _shown(stored, {each.stress: level}, {each.stress: each.to})
            rows.append([group.run.group, each.stress, *to, level.symbol, each.count, *rates, per.symbol])
    header = ["group", "stress", "to", "stress_unit", "ramps", "planned", "mean", "slowest", "fastest", "rate_unit"]
    return OutputTable("ramps", header, rows)


def limits(stored: Stored) -> OutputTable:
    """Return the limits that a HALT found."""
    findings = Findings(stored.store, stored.campaign, stored.runs[0])
    header = ["unit", "phase", "stress", "side", "kind", "last_passed", "first_failed", "stress_unit", "threshold"]
    rows = (
        [
            *(limit[name] for name in header[:5]),
            limit["passed"],
            "not reached" if limit["failed"] is None else limit["failed"],
            findings.unit_of(limit["stress"]).symbol,
            " + ".join(limit["crossed"]),
            "yes" if limit["intermittent"] else "no",
            limit["repairs"],
        ]
        for limit in findings.limits
    )
    return OutputTable("limits", [*header, "intermittent", "repairs"], rows)


def failures(stored: Stored) -> OutputTable:
    """Return each failure of a HALT, with the stress as measured, its recovery, its cause and the action taken."""
    findings = Findings(stored.store, stored.campaign, stored.runs[0])
    stepped = {phase["phase"]: findings.unit_of(phase["stress"]).symbol for phase in findings.phases}
    stresses = list(dict.fromkeys(name for failure in findings.failures for name in failure["stress"]))
    seen, notes = ("characteristic", "value", "value_unit", "text", "when"), ("cause", "action", "repair")
    rows = (
        [
            failure["number"],
            failure["at"] and _time(failure["at"]),
            *(failure[key] for key in ("unit", "phase", "level")),
            stepped.get(failure["phase"], ""),
            *(failure[key] for key in seen),
            *({True: "yes", False: "no", None: ""}[failure[key]] for key in ("intermittent", "recovered")),
            *(failure[key] for key in notes),
            *(failure["stress"].get(name) for name in stresses),
        ]
        for failure in findings.failures
    )
    header = ["number", "at", "unit", "phase", "level", "level_unit", *seen, "intermittent", "recovered", *notes]
    return OutputTable("failures", [*header, *(heading(name, findings.unit_of(name)) for name in stresses)], rows)


def telemetry(stored: Stored) -> OutputTable:
    """Return every poll that the store still holds. It is read page by page while it is written out."""
    store = stored.store
    channels = sorted({channel for run in stored.runs for channel in store.channels(run.id)})
    units = {name: stored.display_unit(name.removesuffix(".set")) for name in channels}
    if "cycles" in units:
        units["cycles"] = Unit("", "unstated", 1.0)
    rows = (
        [_time(at), run.group, *_shown(stored, units, values)]
        for run in stored.runs
        for at, values in store.samples(run.id)
    )
    return OutputTable("telemetry", ["at", "group", *(heading(*item) for item in units.items())], rows)

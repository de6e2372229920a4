"""Turns a decision into the live view and the telemetry."""

from __future__ import annotations

import math

from labctl.engine import by_hand, halt_course, halt_repair, handling, logged, monitoring, ramps, sharing
from labctl.engine.decide import program_for
from labctl.engine.drift import in_band
from labctl.engine.program import leg_end, seconds_until
from labctl.engine.tasks import characteristic
from labctl.engine.turn import Turn
from labctl.records import Live, LiveStress
from labctl.text import listed


def samples(turn: Turn) -> dict[str, float]:
    is_counted = turn.spec.cycle or (turn.seen.cycler and turn.spec.group.cycling)
    found = {"cycles": float(turn.state.age.cycles)} if is_counted else {}
    for name, reading in turn.seen.stress.items():
        if reading.actual is not None and name not in turn.seen.reused:
            if not turn.spec.rig.stress[name].is_stated:
                found[name] = reading.actual
            if reading.active:
                found[f"{name}.set"] = reading.set_point
    return found | logged.samples(turn)


def _access_notes(turn: Turn) -> list[str]:
    """Say what a person who goes to a stopped rig must know."""
    vented = "It is vented." if turn.ready_for_person else "It is not ready to be worked on yet."
    return [text for text in (vented if turn.state.operator.vented else "", handling.temperature_warning(turn)) if text]


def _activity(turn: Turn) -> tuple[str, str]:
    """Return the word for what the run is doing, and the detail. The first case that applies is taken."""
    state = turn.state
    unsettled = [name for name, track in state.stress.items() if track.target is not None and not track.settled]
    drifted = [name for name in unsettled if state.stress[name].excursion]
    tasks = state.inspection.tasks if state.inspection else []
    stopped_by = "stopped by `labctl safe`" if "held-safe" in state.alarms.open else "restarted"
    measuring = (characteristic(tasks[0]) or "movement") if tasks else ""
    measuring = "power cycle" if tasks and tasks[0].procedure == "power-off" else measuring
    safe = "safe" if state.safety.confirmed else "held"  # until the instruments have confirmed it
    tempering = "the chamber is coming to a handling temperature" if handling.is_under_way(turn) else ""
    warning = f". {handling.temperature_warning(turn)}".removesuffix(". ") if turn.attended else ""
    notes, ramping = _access_notes(turn), ramps.describe(turn)
    in_cycle = "dwelling" if state.cycle.dwelling else ramping or "waiting for the band"
    mounting, opened = sharing.still_mounting(turn), sharing.open_rigs(turn)
    awaited = by_hand.describe_requests(turn)
    notes += [f"NOT SAFE: it waits {awaited}."] if awaited else []
    hours = turn.spec.lab.working_hours
    closed = f"; the lab opens on {hours.show(turn.call_at)}" if hours and turn.call_at else ""
    ending = f"it waits {awaited}{closed}" if awaited else ""
    cases = (
        (state.phase == "ended", state.ending.status, state.ending.reason),
        (turn.seen.leaving, "interrupted", turn.seen.leaving),
        (state.phase == "finishing", "finishing", "; ".join(filter(None, (state.ending.reason, tempering, ending)))),
        (state.remounting.in_transit, "waiting", f"for its turn on {state.remounting.rig}"),
        (state.phase == "moving" and not awaited, "waiting", f"to move to {state.remounting.rig}; do not touch it yet"),
        (state.alarms.trips, safe, " ".join([*notes, *state.alarms.trips.values()])),
        (state.operator.awaits_resume, safe, " ".join([*notes, f"{stopped_by}; waiting for an operator to resume"])),
        (awaited, "waiting", awaited + closed),
        (tempering, "settling", tempering),
        (turn.attended and not turn.ready_for_person, "waiting", "for the rig to confirm its safe state"),
        (state.operator.vented, "paused", f"vented {halt_repair.describe(turn) or 'by an operator'}{warning}"),
        (mounting, "waiting", f"for the units of {listed(mounting)} to be mounted in the same chamber"),
        (opened, "waiting", f"for {listed(opened)} to go on, because somebody may be working in the chamber"),
        (state.phase == "mounting", "waiting", f"for the units to be mounted{warning}"),
        (turn.by_hand, "waiting", f"for values measured by hand{closed}{warning}"),
        (state.operator.paused, "paused", "by an operator"),
        (turn.unwatched, safe if turn.wants_safe else "held", " ".join(turn.unwatched)),
        (not turn.seen.database, "held", "the database cannot be written"),
        (drifted, "held", f"{' and '.join(drifted)} out of band"),
        (state.inspection, "inspecting", ramping or measuring),
        (state.working and turn.spec.cycle, "cycling", in_cycle),
        (state.working, "cycling" if program_for(turn.spec).leg(turn).rate else "dwelling", ""),
    )
    settling = "settling", ramping or " and ".join(unsettled)
    return next(((word, why) for applies, word, why in cases if applies), settling)


def live_view(turn: Turn) -> Live:
    spec, state, program = turn.spec, turn.state, program_for(turn.spec)
    leg, over = program.leg(turn), state.phase == "ended"
    goals = program.goals(turn) + ([leg_end(turn, leg)] if leg.inspect else [])
    next_in = min((seconds_until(turn, leg, goal) for goal in goals), default=math.inf)
    progress, ends_in = program.remaining(turn)
    needs = {
        "mounted": turn.awaits_mounting and turn.ready_for_person,
        "resume": state.operator.paused or state.operator.awaits_resume,
        "acknowledge": bool(state.alarms.trips),
        "values": turn.by_hand and ("values" in state.alarms.open or bool(turn.call_at and turn.ready_for_person)),
        "adjusted": bool(by_hand.requests(turn)),
    }
    tasks = state.inspection.tasks if state.inspection and needs["values"] else []
    activity, detail = _activity(turn)
    return Live(
        at=turn.seen.at,
        poll=spec.pace.poll,
        activity=activity,
        detail=detail,
        needs=() if over else tuple(name for name, needed in needs.items() if needed),
        age=state.age,
        step=program.label(turn),
        stress={
            name: LiveStress(
                turn.track(name).target,
                turn.seen.stress[name].actual if name in turn.seen.stress and not entry.is_stated else None,
                entry.tolerance.si,
                entry.max.unit.symbol,
                bool(in_band(turn, name)),
                entry.by_hand,
                entry.is_stated,
            )
            for name, entry in spec.rig.stress.items()
        },
        unit_ages={unit: track.age for unit, track in state.units.items()},
        inspections=state.schedule.count,
        progress=1.0 if over and state.ending.status == "completed" else progress,
        next_inspection_in=None if over or state.phase != "running" or math.isinf(next_in) else next_in,
        ends_in=None if over else ends_in,
        stop_failures=turn.stop_failures,
        stop_at=str(turn.stop_at or ""),
        every=str(turn.every or ""),
        instruments={name: turn.seen.faults.get(name) or _meter_fault(turn, name) for name in spec.rig.instruments},
        wanted=tuple((unit, characteristic(task)) for task in tasks for unit in task.units),
        answers=dict(state.alarms.questions),
        cause_gone=tuple(key for key in state.alarms.open if _is_cause_gone(turn, key)),
        requests={} if over else by_hand.requests(turn),
        logged=logged.live(turn),
        call_at=turn.call_at,
        monitored=monitoring.live(turn),
        halt=halt_course.live(turn),
    )


def _is_cause_gone(turn: Turn, key: str) -> bool:
    """Return whether an open alarm has outlasted its cause. Most kinds clear with it, and never do."""
    kind, _, name = key.partition(":")
    if kind == "drift":
        return bool(in_band(turn, name))
    if kind == "instrument":
        return name in turn.spec.rig.owned and name in turn.seen.identities and name not in turn.seen.faults
    if kind == "swapped":
        return name not in turn.state.instruments.unexpected
    return kind in ("limit", "alarm", "interlock", "setup", "count") and key not in turn.causes


def _meter_fault(turn: Turn, name: str) -> str:
    """Return a meter's last fault, which stands until the meter is asked again at the next inspection."""
    if name in turn.spec.rig.sensors:
        return logged.fault_of(turn, name)
    history = turn.state.instruments.faults.get(name)
    return history.message if history and name not in turn.spec.rig.owned else ""

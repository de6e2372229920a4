"""The result of a HALT as JSON. It has limits, and never a life."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from labctl.analysis import by_hand
from labctl.analysis.applied import applied_stress, halt_departures
from labctl.analysis.halt_findings import Findings
from labctl.analysis.halt_rates import slow_transitions, transition_rates
from labctl.analysis.stored import Stored
from labctl.stats import Caution

_STEERING = ("hold", "release", "repeat", "skip", "increment", "end-phase")


def _staircase(stored: Stored, findings: Findings) -> Iterator[dict[str, Any]]:
    """Yield each inspection. Its `level` is that of the stepped stress, or else the number of swings so far."""
    assert stored.plan.halt
    stepped = {phase.name: phase.step for phase in stored.plan.halt.phases}
    counts: Counter[str] = Counter()
    for each in stored.store.inspections(stored.runs[0].id):
        counts[each.phase] += each.reason == "step"
        stress, name = findings.all_shown(each.stress), stepped.get(each.phase)
        yield {
            "inspection": each.number,
            "at": each.at,
            "cycles": each.age.cycles,
            "hours": each.age.seconds / 3600,
            "phase": each.phase,
            "reason": each.reason,
            "stress": stress,
            "level": stress.get(name) if name else counts[each.phase],
        }


def _steering(stored: Stored) -> Iterator[dict[str, Any]]:
    """Yield the steering commands that the rig carried out."""
    for entry in stored.store.audit(campaign=stored.campaign.id):
        command, answer = entry.command, entry.answer
        if command.kind in _STEERING and answer and answer.done:
            given = {"command": command.kind, "who": command.who, "why": command.why}
            yield {"at": answer.at, **given, "effect": answer.message}


def halt_document(stored: Stored) -> dict[str, Any]:
    """Return what the HALT found, its steps, how it was steered and its warnings."""
    (run,) = stored.runs
    findings, applied = Findings(stored.store, stored.campaign, run), applied_stress(stored, run)
    staircase, rates = list(_staircase(stored, findings)), transition_rates(stored, applied)
    found = findings.document()
    off_plan = {each.phase for each in applied if each.standing == "off plan"}
    found["phases"] = [phase | {"off_plan": phase["phase"] in off_plan} for phase in found["phases"]]
    names = [*(name for each in staircase for name in each["stress"]), *found["stresses"]]
    warnings = [
        *(Caution("stress-not-as-planned", text, True) for text in halt_departures(stored, applied)),
        *by_hand.cautions(stored),
        *(Caution("transitions-not-rapid", text) for text in slow_transitions(rates)),
    ]
    return {
        "kind": "halt",
        "campaign": stored.about,
        "units": len(stored.units),
        **found,
        "stresses": {name: {"unit": findings.unit_of(name).symbol} for name in names},
        "limits": findings.limits,
        "notes": findings.notes(),
        "steering": sorted(_steering(stored), key=lambda each: each["at"]),
        "transitions": rates,
        "staircase": staircase,
        "use": None,
        "warnings": [asdict(each) for each in warnings],
    }

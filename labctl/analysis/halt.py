"""The result of a HALT as JSON. It has limits, and never a life."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from labctl.analysis import by_hand
from labctl.analysis.applied import applied_stress, halt_departures
from labctl.analysis.scales import Scales
from labctl.analysis.stored import Stored
from labctl.stats import Caution


def halt_document(stored: Stored) -> dict[str, Any]:
    """Return the limits that the HALT found, its steps and its warnings."""
    (run,) = stored.runs
    inspections = stored.store.inspections(run.id)
    # A limit is written again when a later step moves it.
    limits = {(each.unit, each.phase, each.stress, each.side, each.kind): each for each in stored.store.limits(run.id)}
    names = [*(name for each in inspections for name in each.stress), *(limit.stress for limit in limits.values())]
    scales = Scales({name: stored.display_unit(name) for name in dict.fromkeys(names)}, stored.campaign.atmosphere)

    def shown(name: str, value: float | None) -> float | None:
        return None if value is None else scales.shown({name: value})[name]

    departures = halt_departures(stored, applied_stress(stored, run))
    warnings = [*(Caution("stress-not-as-planned", text, True) for text in departures), *by_hand.cautions(stored)]
    return {
        "kind": "halt",
        "campaign": stored.about,
        "units": len(stored.units),
        "stresses": {name: {"unit": unit.symbol} for name, unit in scales.units.items()},
        "limits": [
            {
                "unit": stored.names[limit.unit],
                "phase": limit.phase,
                "stress": limit.stress,
                "side": limit.side,
                "kind": limit.kind,
                "passed": shown(limit.stress, limit.passed),
                "failed": shown(limit.stress, limit.failed),
                "crossed": list(limit.crossed),
            }
            for limit in limits.values()
        ],
        "staircase": [
            {
                "inspection": each.number,
                "at": each.at,
                "cycles": each.age.cycles,
                "hours": each.age.seconds / 3600,
                "phase": each.phase,
                "reason": each.reason,
                "stress": scales.shown(each.stress),
            }
            for each in inspections
        ],
        "use": None,
        "warnings": [asdict(each) for each in warnings],
    }

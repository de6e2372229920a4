"""A HALT's levels, limits and failures in words. `found` is its analysis, or the `findings` of its run's overview."""

from __future__ import annotations

from collections.abc import Sequence

from labctl.plan.halt_steps import TRANSITIONS
from labctl.presentation.formats import NBSP, Json, exact, joined, spaced, with_unit
from labctl.text import counted, listed

_SEEN = {"monitor": "under stress", "tickle": "at the tickle level", "power-up": "at power-up"}


def level(found: Json, stress: str, value: float | None) -> str:
    """Return a level of a phase, or "" for None. Transitions are counted in cycles, each to both ends."""
    if value is None:
        return ""
    return (
        counted(int(value), "full cycle")
        if stress == TRANSITIONS
        else with_unit(value, found["stresses"][stress]["unit"])
    )


def measured(found: Json, stress: Json) -> str:
    """Return stresses as they were read."""
    return ", ".join(with_unit(round(value, 2), found["stresses"][name]["unit"], 4) for name, value in stress.items())


def margin(limit: Json | None) -> str:
    """Return a limit's margin over the rating, or "" if it has none."""
    if not (limit and (beyond := limit.get("margin"))):
        return ""
    text = ("+" if beyond["value"] > 0 else "") + with_unit(beyond["value"], beyond["unit"], 4)
    if beyond["share"] is not None:
        text += f" ({exact(round(100 * beyond['share']))}{NBSP}%)"
    return f"≥{NBSP}{text}" if limit["failed"] is None else text


def limit_lines(found: Json, phase: Json, kind: str) -> list[str]:
    """Return the two ends of a phase's "operating" or "destruct" limit."""
    limit = phase[kind]
    if limit is None:
        has_failure = any(failure["phase"] == phase["phase"] for failure in found["failures_seen"])
        if has_failure and (kind, phase["how"]) == ("operating", "running"):
            return ["a failure is being judged"]
        return [{"running": "none so far", "to come": "to come"}.get(phase["how"], "not determined")]
    passed, failed = (level(found, phase["stress"], limit[end]) for end in ("passed", "failed"))
    lines = [f"{'recovered after' if limit['recovered'] else 'passed'} {passed}" if passed else "no level passed"]
    if not failed:
        return [*lines, _unreached(phase, kind), *repaired(limit)]
    return [
        *lines,
        f"{'failed' if kind == 'operating' else 'destroyed at'} {failed}",
        *intermittent(limit),
        *repaired(limit),
    ]


def _unreached(phase: Json, kind: str) -> str:
    if kind == "destruct" and phase["until"] == "operating limit":
        return "not sought"
    return "not reached so far" if phase["how"] == "running" else "not reached"


def repaired(limit: Json) -> list[str]:
    return [f"after {counted(limit['repairs'], 'repair')}"] if limit.get("repairs") else []


def intermittent(each: Json) -> list[str]:
    return ["intermittent"] if each.get("intermittent") else []


def weakest(phase: Json, kind: str) -> str:
    """Return the units that set a phase's "operating" or "destruct" limit, or "" if none has reached it."""
    limit = phase[kind]
    if not limit or limit["failed"] is None:
        return ""
    if phase["units"] == 1:
        return f"unit {limit['units'][0]}"
    if len(limit["units"]) == phase["units"]:
        return f"all {phase['units']} units alike"
    return f"weakest of {phase['units']}: {listed(limit['units'], 4)}"


def failure_level(found: Json, failure: Json) -> str:
    """Return the step at which a failure was seen."""
    stress = next((phase["stress"] for phase in found["phases"] if phase["phase"] == failure["phase"]), None)
    if stress == TRANSITIONS and failure["level"] is not None:
        return f"cycle {exact(failure['level'])}"
    return level(found, stress, failure["level"]) if stress else ""


def failure_value(failure: Json) -> str:
    """Return what failed, with its value or the test's own words."""
    name = spaced(failure["characteristic"])
    if failure["value"] is not None:
        return f"{name} {with_unit(failure['value'], failure['value_unit'], 4)}"
    return joined(": ", name, failure["text"]) or "called failed by an operator"


def failure_seen(failure: Json) -> str:
    """Return how a failure was seen."""
    return joined(
        ", ", *intermittent(failure), failure["characteristic"] and _SEEN.get(failure["when"], "at the inspection")
    )


def recovery(found: Json, failure: Json) -> str:
    if failure["recovered"] is None:
        return "recovery not known"
    at = measured(found, failure["recovery_stress"])
    return joined(" at ", "recovered" if failure["recovered"] else "no recovery", at)


def shortfall(phases: Sequence[Json]) -> str:
    """Return how many phases were skipped or cut short, such as "4 of 5 phases skipped", or ""."""
    skipped, cut = (sum(phase["how"] == how for phase in phases) for how in ("skipped", "ended early"))
    whole = counted(len(phases), "phase")
    if not skipped:
        return f"{cut} of {whole} ended early" if cut else ""
    return joined(" and ", f"{skipped} of {whole} skipped", cut and f"{cut} ended early")


def status(word: str, phases: Sequence[Json]) -> str:
    """Return a HALT's status. One that left out phases is not just "completed"."""
    return joined(" with ", word, word == "completed" and shortfall(phases))

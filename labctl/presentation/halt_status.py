"""A HALT as it goes, in lines for `labctl status`."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.presentation import halt_words
from labctl.presentation.formats import Json, joined, plain
from labctl.records import UNFINISHED
from labctl.text import counted, listed

_MOST_STEPS = 8
_MOST_FAILURES = 5


def _steps(run: Json, phase: Json) -> str:
    """Return a phase's step under way and its steps to come."""
    halt = (run["live"]["halt"] if run["live"] and run["status"] in UNFINISHED else None) or {}
    own = [step for step in halt.get("steps", ()) if step["phase"] == phase["phase"]]
    now, ahead = (
        [halt_words.level(run["findings"], step["stress"], step["level"]) for step in own if step["state"] == state]
        for state in ("now", "to come")
    )
    held = " (held)" if now and halt["held"] else ""
    return joined("; ", now and f"at {now[0]}{held}", ahead and f"to come {listed(ahead, _MOST_STEPS)}")


def _phase(run: Json, phase: Json) -> Iterator[str]:
    steps = _steps(run, phase)
    state = "" if phase["how"] == "to come" and steps else phase["how"]
    yield f"  {phase['phase']}: {joined(', ', state, phase['why'], steps)}"
    for kind in ("operating", "destruct"):
        if limit := phase[kind]:
            ends, margin = halt_words.limit_lines(run["findings"], phase, kind), halt_words.margin(limit)
            weakest = halt_words.weakest(phase, kind)
            yield f"    {kind} limit: {joined('; ', ', '.join(ends), margin and f'margin {margin}', weakest)}"


def _failure(found: Json, failure: Json) -> str:
    where = joined(", ", failure["phase"], halt_words.failure_level(found, failure))
    measured = halt_words.measured(found, failure["stress"])
    what = f"{failure['unit']}, {halt_words.failure_value(failure)} ({halt_words.failure_seen(failure)})"
    parts = joined("; ", what, where, measured and f"measured {measured}", halt_words.recovery(found, failure))
    return f"  {joined(' ', 'failure', failure['number'])}: {parts}"


def lines(run: Json) -> list[str]:
    """Return the phases, limits and latest failures of a HALT that has begun, and nothing for any other run."""
    found = run["findings"]
    if not found:
        return []
    told = [f"{run['rig']}: HALT {run['campaign']}, {counted(found['failure_count'], 'failure')} seen"]
    told += [line for phase in found["phases"] for line in _phase(run, phase)]
    latest = found["failures_seen"][-_MOST_FAILURES:]
    if earlier := found["failure_count"] - len(latest):
        told.append(f"  {counted(earlier, 'earlier failure')}: see `labctl analyze --campaign {run['campaign']}`")
    return list(map(plain, [*told, *(_failure(found, failure) for failure in latest)]))

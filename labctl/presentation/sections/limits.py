"""The operating and destruct limits that a HALT found for each unit."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.plan.halt_steps import TRANSITIONS
from labctl.presentation import halt_words
from labctl.presentation.blocks import Block, Heading, Row, table
from labctl.presentation.formats import Json, capital, joined, spaced
from labctl.presentation.result import Result


def blocks(result: Result) -> Iterator[Block]:
    phases = list(dict.fromkeys(limit["phase"] for limit in result["limits"]))
    units = list(dict.fromkeys(limit["unit"] for limit in result["limits"]))
    ordered = sorted(
        result["limits"],
        key=lambda limit: (
            phases.index(limit["phase"]),
            units.index(limit["unit"]),
            limit.get("repairs", 0),
            limit["kind"] != "operating",
        ),
    )
    header = ("Phase", "Unit", "Limit", "Last passed", "First failed", "Margin", "Threshold crossed")
    yield Heading("Limits of each unit")
    rows = [_row(result.document, limit) for limit in ordered]
    yield table("lllnnnt", header, rows, empty="No limit has been found yet.")


def _row(found: Json, limit: Json) -> Row:
    passed, failed = (halt_words.level(found, limit["stress"], limit[end]) for end in ("passed", "failed"))
    return (
        limit["phase"],
        joined("\n", limit["unit"], *halt_words.repaired(limit)),
        limit["kind"] if limit["stress"] == TRANSITIONS else f"{limit['side']} {limit['kind']}",
        joined(" ", limit.get("recovered") and "recovered after", passed or "none"),
        failed or "not reached",
        halt_words.margin(limit),
        capital(joined(", ", *map(spaced, limit["crossed"]), *halt_words.intermittent(limit))),
    )

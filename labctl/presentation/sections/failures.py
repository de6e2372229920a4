"""The failures of a HALT, each with its recovery, cause and action."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.presentation import halt_words
from labctl.presentation.blocks import Block, Heading, Paragraph, Row, bounded
from labctl.presentation.formats import Json, capital, joined
from labctl.presentation.result import Result

_MOST_ROWS = 200


def blocks(result: Result) -> Iterator[Block]:
    yield Heading("Failures")
    yield from listing(result)


def listing(result: Result) -> Iterator[Block]:
    """Yield the table of failures, without a heading."""
    rows = [_row(result.document, failure) for failure in result["failures_seen"]]
    if not rows:
        yield Paragraph("No failure has been seen.")
        return
    header = ("No.", "Unit", "Step", "What failed", "Stress measured\nat that reading", "Recovery", "Cause and action")
    yield from bounded("nlltttt", header, rows, "failures.csv", _MOST_ROWS)


def _row(found: Json, failure: Json) -> Row:
    notes = [f"{capital(what)}: {failure[what]}" for what in ("cause", "action", "repair") if failure[what]]
    seen = halt_words.failure_seen(failure)
    return (
        str(failure["number"] or ""),
        failure["unit"],
        joined("\n", failure["phase"], halt_words.failure_level(found, failure)),
        joined("\n", capital(halt_words.failure_value(failure)), seen and f"({seen})"),
        halt_words.measured(found, failure["stress"]),
        capital(halt_words.recovery(found, failure)),
        "\n".join(notes) or "Not recorded",
    )

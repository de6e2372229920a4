"""How the engineers steered a HALT, and what they noted beside it."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.presentation.blocks import Block, Heading, table
from labctl.presentation.formats import capital, joined, moment, sentence
from labctl.presentation.result import Result


def blocks(result: Result) -> Iterator[Block]:
    if result["steering"]:
        rows = [(moment(each["at"]), each["who"], sentence(each["effect"]), each["why"]) for each in result["steering"]]
        yield Heading("Steering", 2)
        yield table("lltt", ("When, UTC", "Who", "What", "Why"), rows)
    if result["notes"]:
        notes = [
            (
                moment(note["at"]),
                note["who"] or "",
                capital(note["what"]),
                joined(", ", note["unit"], note["failure"] and f"failure {note['failure']}"),
                note["text"],
            )
            for note in result["notes"]
        ]
        yield Heading("The engineers' notes", 2)
        yield table("llllt", ("When, UTC", "Who", "What", "About", "Note"), notes)

"""The summary of a HALT: the limits of each phase, what they mean, and where the test fell short of its plan."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.plan.halt_steps import TRANSITIONS
from labctl.presentation import halt_words
from labctl.presentation.blocks import Block, Heading, Notice, Paragraph, Row, table
from labctl.presentation.formats import Json, joined, sentence, spaced
from labctl.presentation.result import Result
from labctl.text import counted

_MEANING = (
    "Past an operating limit a unit fails, and past a destruct limit it also stays failed when the stress is taken "
    "back. A limit lies between the last level passed and the first failed. Each rests on the few units of its phase, "
    "and carries no statistical confidence."
)
_SHORT = {"skipped": "was skipped", "ended early": "ended early", "not run": "was not run"}


def blocks(result: Result) -> Iterator[Block]:
    yield Notice("A HALT finds limits and weak points. It gives no life estimate.", [_MEANING])
    if any(each["serious"] for each in result["warnings"]):
        yield Notice("The stress was not the plan's", result.messages(serious=True), "bad")
    short = [phase for phase in result["phases"] if phase["how"] in _SHORT]
    if short:
        lines = [joined(": ", f"The phase “{each['phase']}” {_SHORT[each['how']]}", each["why"]) for each in short]
        were_begun = all(each["how"] == "ended early" for each in short)
        yield Notice("Not all phases were run in full", list(map(sentence, lines)), "note" if were_begun else "bad")
    remarks = result.messages(serious=False)
    slow = {each["message"] for each in result["warnings"] if each["code"] == "transitions-not-rapid"}
    if slow:
        yield Notice("The transitions were not rapid", [text for text in remarks if text in slow], "bad")
    if others := [text for text in remarks if text not in slow]:
        yield Notice("Remarks", others)
    yield Heading("Limits of the weakest unit", 2)
    yield from of_phases(result)


def of_phases(result: Result) -> Iterator[Block]:
    """Yield the table of each phase's limits, for its weakest unit."""
    header = ("Phase", "Rating", "Operating limit", "Margin", "Destruct limit", "Margin")
    yield table("lntntn", header, [_row(result.document, phase) for phase in result["phases"]])
    rated = any(phase["rating"] is not None for phase in result["phases"])
    note = "The margin is how far the last level passed lies beyond the rating."
    yield Paragraph(
        note if rated else "The plan gives no rating for these stresses, so no margin is known.", small=True
    )


def _row(found: Json, phase: Json) -> Row:
    stress = TRANSITIONS if phase["stress"] == TRANSITIONS else f"{spaced(phase['stress'])}, {phase['side']}"
    marks = [
        phase["units"] and f"{counted(phase['units'], 'unit')} tested",
        phase["how"] in _SHORT and phase["how"].upper(),
        phase["off_plan"] and "STRESS NOT AS PLANNED",
    ]
    label = joined("\n", phase["phase"], f"({stress})", *marks)
    cells = [label, halt_words.level(found, phase["stress"], phase["rating"])]
    for kind in ("operating", "destruct"):
        lines = joined("\n", *halt_words.limit_lines(found, phase, kind), halt_words.weakest(phase, kind))
        cells += [lines, halt_words.margin(phase[kind]).replace(" (", "\n(")]
    return cells

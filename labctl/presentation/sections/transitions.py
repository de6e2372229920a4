"""The rates that a HALT's transitions and steps of temperature achieved."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.presentation import halt_words
from labctl.presentation.blocks import Block, Heading, Paragraph, Row, table
from labctl.presentation.formats import NBSP, Json, exact, number
from labctl.presentation.result import Result


def blocks(result: Result) -> Iterator[Block]:
    if not result["transitions"]:
        return
    method = (
        "Each rate is taken from the recorded readings, between 10 % and 90 % of the way. A transition that was "
        "interrupted, or whose readings are no longer kept, is not measured."
    )
    if rapid := next((each["rapid_from"] for each in result["transitions"] if each["rapid_from"]), None):
        method += f" Rapid is {rapid:g} K/min or more. That is labctl's assumption, not the figure of a standard."
    if any(each["at_least"] for each in result["transitions"]):
        method += " ≥ marks transitions that were too quick for the readings to follow."
    yield Heading("Ramp rates as measured", 2)
    yield Paragraph(method, small=True, leads=True)
    header = ("Phase", "Transition", "Times\nmeasured", "Mean rate", "Slowest", "Fastest", "Rapid")
    yield table("tlnnnnl", header, [_row(result.document, each) for each in result["transitions"]])


def _row(found: Json, rates: Json) -> Row:
    sign = f"≥{NBSP}" if rates["at_least"] else ""
    figures = (
        f"{sign}{number(rates[key])}{NBSP}{rates['rate_unit']}" if rates["measured"] else ""
        for key in ("mean", "slowest", "fastest")
    )
    rapid = ""
    if rates["rapid_from"]:
        is_shown = rates["measured"] and rates["slowest"] >= rates["rapid_from"]
        rapid = "NO" if rates["slow"] else "yes" if is_shown else "not known"
    way = " to ".join(halt_words.level(found, rates["stress"], rates[end]) for end in ("from", "to"))
    if rates["direction"] == "steps":
        way = f"between steps, {way}"
    return (rates["phase"], way, exact(rates["measured"]), *figures, rapid)

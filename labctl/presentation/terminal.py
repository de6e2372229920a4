"""Drawing a result's blocks as lines for a terminal."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

from labctl.presentation import halt_words, sections
from labctl.presentation.blocks import Block, Facts, Heading, Headline, Notice, Paragraph, Row, Table
from labctl.presentation.formats import Json, plain
from labctl.presentation.result import Result


def headline_lines(document: Json) -> list[str]:
    """Return the verdict and the figures to quote, or all of a HALT. The caller prints the warnings."""
    if document["kind"] == "halt":
        return summary_lines(document)
    result = Result(document, quotes_warnings=False)
    each = sections.populations.blocks(result) if result["population_fits"] else ()
    return draw([*campaign_line(document), *sections.summary(result), *each])


def summary_lines(document: Json) -> list[str]:
    """Return the whole result of a life test or a HALT. The caller prints the warnings."""
    result = Result(document, quotes_warnings=False)
    blocks = [*campaign_line(document), *sections.summary(result)]
    if document.get("fitted") and not (result["use"] or result["quote"]):
        blocks.append(Paragraph(f'For life at use, add --use "{next(iter(document["stresses"]))}=VALUE UNIT".'))
    return draw([*blocks, *sections.details(result)])


def campaign_line(document: Json) -> Iterator[Block]:
    if campaign := document["campaign"]:
        status = "running, so this is interim" if campaign["status"] == "active" else campaign["status"]
        status = halt_words.status(status, document.get("phases", ()))
        yield Paragraph(f"Campaign {campaign['name']}: {status}{'; SIMULATED' if campaign['simulated'] else ''}")


def draw(blocks: Iterable[Block]) -> list[str]:
    lines: list[str] = []
    gap = False
    for block in blocks:
        if gap:
            lines.append("")
        lines += [plain(line).rstrip() for line in _lines(block)]
        gap = not (isinstance(block, Heading) or (isinstance(block, Paragraph) and block.leads))
    return lines


def _lines(block: Block) -> list[str]:
    match block:
        case Heading(text) | Paragraph(text):
            return [text]
        case Notice(title, lines):
            return [title, *(f"  {line}" for line in lines)]
        case Headline(figures):
            first, *others = (f"{label}: {value}" for label, value, _ in figures)
            return [first, *(f"  {line[0].lower()}{line[1:]}" for line in others)]
        case Facts(rows):
            return _aligned("lt", rows)
        case Table(columns, header, rows):
            return _aligned(columns, [header, *rows])
    raise TypeError(f"a terminal cannot show a {type(block).__name__}")


def _aligned(columns: str, rows: Iterable[Row]) -> list[str]:
    """Return rows as lines in columns, with numbers to the right. A cell of several lines makes its row taller."""
    lines = [
        [plain(part) for part in line]
        for row in rows
        for line in itertools.zip_longest(*(cell.split("\n") for cell in row), fillvalue="")
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    layout = "".join(
        f"  {{:{'>' if kind == 'n' else '<'}{width}}}" for kind, width in zip(columns, widths, strict=True)
    )
    return [layout.format(*line) for line in lines]

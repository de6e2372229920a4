"""The report's sections on stresses that a person set, and on channels that were only logged."""

from __future__ import annotations

import math
from collections.abc import Iterator

from labctl.presentation.blocks import Block, Heading, Paragraph, bounded, table
from labctl.presentation.formats import capital, moment, spaced
from labctl.report.plots.scales import Panel, linear
from labctl.report.plots.sheet import ALERT, Style, line, series, sheet
from labctl.report.record import Record

_LIMIT: Style = {"color": ALERT, "linewidth": 1.0, "linestyle": (0, (7, 2.5))}
_MAX_PANELS = 8
_GAP_SHARE = 0.02  # of a plot's width: a longer time with no reading is not bridged


def blocks(record: Record) -> Iterator[Block]:
    """Yield the sections that apply to the campaign."""
    yield from _set_by_hand(record)
    if record.logged:
        yield from _logged(record)


def _set_by_hand(record: Record) -> Iterator[Block]:
    rows = [
        (
            moment(each.at),
            record.groups[each.run],
            each.message,
            "measured" if each.data["measured"] else "NOT measured",
        )
        for each in record.events
        if each.kind == "by-hand" and "level" in each.data
    ]
    if rows:
        yield Heading("Stress set by hand", 2)
        yield from bounded("lltl", ("Confirmed", "Group", "What was done", "The stress was"), rows, "events.csv")


def _logged(record: Record) -> Iterator[Block]:
    rows = []
    for (run, name), (about, points) in record.logged.items():
        limits = (f"{key} {record.show(name, about[key])}" for key in ("min", "max") if key in about)
        extremes = [min(low for _, low, _ in points), max(high for *_, high in points)] if points else []
        shown = [record.show(name, value) for value in extremes] or ["no reading"] * 2
        rows.append((record.groups[run], spaced(name), about["source"], *shown, ", ".join(limits) or "none"))
    yield Heading("Logged channels", 2)
    yield Paragraph("These were recorded beside the test, and did not control it.", small=True, leads=True)
    yield table("lllnnl", ("Group", "Channel", "Instrument", "Lowest", "Highest", "Limits"), rows)
    passed = [
        (moment(each.at), record.groups[each.run], each.message)
        for each in record.events
        if each.kind == "logged" and "outside" in each.data
    ]
    if passed:
        yield from bounded("llt", ("When", "Group", "What happened"), passed, "events.csv")
    if any(points for _, points in record.logged.values()):
        yield _plot(record)


def _plot(record: Record) -> Block:
    drawn = {key: value for key, value in record.logged.items() if value[1]}
    names = list(dict.fromkeys(name for _, name in drawn))[:_MAX_PANELS]
    start = min(points[0][0] for _, points in drawn.values())
    span = max(points[-1][0] for _, points in drawn.values()) - start
    with sheet(70, len(names), titled=True) as page:
        styles = {run: line(series(n)) for n, run in enumerate(dict.fromkeys(run for run, _ in drawn))}
        for run, style in styles.items():
            page.key(record.groups[run], style)
        for axes, name in zip(page.panels, names, strict=True):
            own = {run: value for (run, each), value in drawn.items() if each == name}
            limits = {
                record.value(name, about[key]) for about, _ in own.values() for key in about.keys() & {"min", "max"}
            }
            traces = {run: _trace(record, name, points, start, span) for run, (_, points) in own.items()}
            x = linear([0.0, span / 3600], zero=True, ticks=6)
            panel = Panel(axes, x, linear(*(ys for _, ys in traces.values()), list(limits), ticks=5))
            for run, (xs, ys) in traces.items():
                panel.plot(xs, ys, styles[run] | {"linewidth": 0.7})
            for limit in limits:
                panel.level(limit, _LIMIT)
                page.key("limit", _LIMIT)
            title = capital(spaced(name))
            page.label(axes, x.title("Time", "h"), panel.y.title(title, record.unit_of(name).symbol), title)
        caption = f"Time is by the clock, from {moment(start)} UTC. Each line touches the lowest and highest readings."
        return page.finish("Logged channels", caption)


def _trace(
    record: Record, name: str, points: list[tuple[float, float, float]], start: float, span: float
) -> tuple[list[float], list[float]]:
    """Return hours and values, with a break wherever nothing was recorded: a gap must not look like a steady value."""
    hours, values, before = [], [], points[0][0]
    for at, low, high in points:
        corners = [record.value(name, low), record.value(name, high)]
        if at - before > _GAP_SHARE * span:
            corners.insert(0, math.nan)
        hours += [(at - start) / 3600] * len(corners)
        values += corners
        before = at
    return hours, values

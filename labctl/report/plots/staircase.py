"""A HALT's steps with each failure marked, and its stresses as they were measured."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from labctl.plan.halt import Phase
from labctl.presentation.blocks import Block
from labctl.presentation.formats import capital, spaced
from labctl.report.plots.scales import Panel, linear
from labctl.report.plots.sheet import ALERT, GREY, INK, Sheet, Style, dots, sheet
from labctl.report.record import Record
from labctl.report.steps import Stair

_STAIRS: Style = {"color": INK, "linewidth": 1.2}
_RATING: Style = {"color": GREY, "linewidth": 0.9, "linestyle": (0, (7, 2.5))}
_FAILED: Style = dots(
    {"color": INK, "marker": "o", "markersize": 5.5, "markerfacecolor": "white", "markeredgewidth": 1.1}
)
_DESTROYED: Style = dots({"color": ALERT, "marker": "X", "markersize": 7.5, "markeredgewidth": 0})
_PHASES_PER_FIGURE = 6


def staircases(record: Record, phases: Sequence[tuple[Phase, list[Stair]]]) -> Iterator[Block]:
    """Yield the plots of each phase's steps, with a mark for each unit that failed."""
    drawn = [(phase, own) for phase, own in phases if any(stair.inspection.reason == "step" for stair in own)]
    for first in range(0, len(drawn), _PHASES_PER_FIGURE):
        part = drawn[first : first + _PHASES_PER_FIGURE]
        with sheet(135, len(part), titled=True) as page:
            page.key("level", _STAIRS)
            for n, (phase, own) in enumerate(part):
                _staircase(page, n, record, phase, own)
            yield page.finish(
                "The staircase of each phase",
                "A mark is one unit, at the step after which it failed; the tables name it. A stair without a number "
                "is the step back that shows whether the unit recovers.",
            )


def _staircase(page: Sheet, n: int, record: Record, phase: Phase, stairs: Sequence[Stair]) -> None:
    assert record.plan.halt
    stairs = [s for s in stairs if s.inspection.reason in ("step", "step-back") and s.level is not None]
    name, part = phase.step, record.plan.component
    levels = [record.value(name, s.level or 0.0) if name else s.level or 0.0 for s in stairs]
    ratings = part.rating if name and record.plan.halt.side(phase) == "upper" else part.lower_rating
    rated = [record.value(name, ratings[name].si)] if name and name in ratings else []
    numbered = {place + 0.5: s.label for place, s in enumerate(stairs) if s.inspection.reason == "step"}
    ticks = dict(list(numbered.items())[:: math.ceil(len(stairs) / 14)])
    x = replace(linear([len(stairs)], zero=True), high=len(stairs), ticks=ticks)
    panel = Panel(page.panels[n], x, linear(levels, rated, whole=not name))
    for value in rated:
        panel.level(value, _RATING)
        page.key("rating", _RATING)
    panel.plot(np.repeat(np.arange(len(stairs) + 1), 2)[1:-1], np.repeat(levels, 2), _STAIRS)
    for place, (stair, level) in enumerate(zip(stairs, levels, strict=True)):
        units = sorted(stair.failing, key=stair.destroyed.__contains__) if stair.inspection.reason == "step" else []
        spots = place + (np.arange(len(units)) + 0.5) / max(len(units), 1)
        lost = np.array([unit in stair.destroyed for unit in units], dtype=bool)
        for chosen, label, style in ((~lost, "failed", _FAILED), (lost, "failed, no recovery", _DESTROYED)):
            if chosen.any():
                panel.plot(spots[chosen], level, style | {"clip_on": False, "zorder": 5})
                page.key(label, style)
    y_title = panel.y.title(capital(spaced(name)), record.unit_of(name).symbol) if name else "Full cycles so far"
    page.label(panel.axes, "Step", y_title, phase.name)


def as_run(record: Record) -> Iterator[Block]:
    """Yield the plot of the measured stresses against time."""
    channels = {name: np.array(points) for name, points in list(record.telemetry.items())[:4] if points}
    if not channels:
        return
    start = min(points[0, 0] for points in channels.values())
    with sheet(95, len(channels), columns=1) as page:
        for axes, (name, points) in zip(page.panels, channels.items(), strict=True):
            hours = np.repeat((points[:, 0] - start) / 3600, 2)
            values = np.array([[record.value(name, value) for value in pair] for pair in points[:, 1:]])
            panel = Panel(axes, linear(hours, zero=True, ticks=10), linear(values, ticks=5))
            panel.plot(hours, values.ravel(), {"color": INK, "linewidth": 0.7})
            y_title = panel.y.title(capital(spaced(name)), record.unit_of(name).symbol)
            page.label(axes, panel.x.title("Time since the start", "h"), y_title)
        yield page.finish(
            "Stress as run", "The lowest and highest measured values, inspections and changes of units included."
        )

"""Plots of what was recorded during the test: the readings, and the stress as planned and as run."""

from __future__ import annotations

import math
from bisect import insort
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from labctl.analysis import LifeAnalysis
from labctl.criteria import bounds_for, initial_values, thresholds_for
from labctl.plan import legs
from labctl.presentation.blocks import Block, Paragraph
from labctl.presentation.formats import capital, spaced
from labctl.quantities import FAIL, PASS, PASS_FAIL
from labctl.records import Exposure, Reading
from labctl.report.plots.paper import MOST_LEVELS
from labctl.report.plots.scales import Floats, Panel, Scale, linear
from labctl.report.plots.sheet import ALERT, Sheet, Style, line, series, sheet
from labctl.report.record import Record
from labctl.stats import Step

_THRESHOLD: Style = {"color": ALERT, "linewidth": 1.0, "linestyle": (0, (7, 2.5))}
_OWN_LIMIT: Style = {"color": ALERT, "linewidth": 0.5, "linestyle": (0, (1, 2))}
_RESULTS = Scale(np.asarray, FAIL - 0.3, PASS + 0.3, {FAIL: "fail", PASS: "pass"})
_PLANNED: Style = {"color": "#c3cad1", "linewidth": 3.2, "solid_joinstyle": "miter", "solid_capstyle": "butt"}
_CROSS: Style = {"color": ALERT, "marker": "x", "linestyle": "none", "markeredgewidth": 1.0}
_MAX_POINTS = 12_000  # in one panel
_MAX_PANELS = 8
_MAX_PROFILES = 200
_Trace = list[tuple[float, float]]


def _joined(traces: Iterable[_Trace], most: int) -> tuple[Floats, Floats]:
    """Return traces as one line with breaks. One of more than `most` points keeps the extremes of each stretch."""
    parts = [np.empty((0, 2))]
    for trace in traces:
        points = np.array(trace).reshape(-1, 2)
        if len(points) > most:
            stretches = np.array_split(np.arange(len(points)), max(most // 2, 1))
            extremes = [rows[pick(points[rows, 1])] for rows in stretches for pick in (np.argmin, np.argmax)]
            points = points[np.unique([0, len(points) - 1, *extremes])]
        parts += [points, np.full((1, 2), np.nan)]
    joined = np.concatenate(parts)
    return joined[:, 0], joined[:, 1]


def _key(page: Sheet, names: Mapping[int, str]) -> dict[int, Style]:
    """Add the groups to the legend and return their styles. Groups share one style if they are too many."""
    few = len(names) <= MOST_LEVELS
    styles = {run: line(series(n if few else 0)) for n, run in enumerate(names)}
    for run, name in names.items():
        page.key(name if few else "all groups", styles[run])
    return styles


def _own_limits(record: Record, name: str, units: Iterable[Sequence[Reading]]) -> list[_Trace]:
    """Return a level line for each limit that is relative to a unit's initial value, as long as the unit was read."""
    relative = [threshold for threshold in record.plan.thresholds if not threshold.bounds(None)]
    return [
        [(record.stored.life(each.age), record.value(name, bound.limit.si)) for each in (own[0], own[-1])]
        for own in units
        for bound in bounds_for(name, relative, initial_values(own).get(name))
    ]


def readings(record: Record) -> Block:
    """Return the plot of each unit's readings against its age, with a panel for each characteristic."""
    by_name: dict[str, dict[int, dict[int, list[Reading]]]] = {}
    for run, own in record.readings.items():
        for reading in (each for each in own if each.is_sound):
            by_unit = by_name.setdefault(reading.characteristic, {}).setdefault(run, {})
            insort(by_unit.setdefault(reading.unit, []), reading, key=lambda each: each.inspection)
    if not by_name:
        return Paragraph("There are no readings to plot.")
    most, life, cut = max(6, _MAX_POINTS // len(record.units)), record.stored.life, False
    with sheet(105, min(len(by_name), _MAX_PANELS), titled=True) as page:
        styles = _key(page, record.groups)
        page.key("threshold", _THRESHOLD)
        page.key("past it", _CROSS)
        for axes, (name, runs) in zip(page.panels, by_name.items(), strict=False):

            def point(reading: Reading, name: str = name) -> tuple[float, float]:
                return life(reading.age), record.value(name, reading.value or 0.0)

            limits = [record.value(name, bound.limit.si) for bound in bounds_for(name, record.plan.thresholds)]
            is_result = record.unit_of(name) == PASS_FAIL
            limits = [] if is_result else limits
            own_x, own_y = _joined(
                _own_limits(record, name, (u for each in runs.values() for u in each.values())), most
            )
            lines = {
                run: _joined((list(map(point, own)) for own in units.values()), most) for run, units in runs.items()
            }
            past = np.array(
                [point(r) for units in runs.values() for own in units.values() for r in own if record.is_past(r)]
            )
            values = np.concatenate([y for _, y in lines.values()])
            # One wild reading must not flatten the approach to the threshold.
            highest = max([*limits, *own_y[np.isfinite(own_y)]], default=0.0)
            top = 2.5 * highest if 0 < 2.5 * highest > np.nanmedian(values) else math.inf
            cut |= bool(np.nanmax(values) > top)
            x = linear(*(x for x, _ in lines.values()), zero=True, ticks=5)
            panel = Panel(
                axes, x, _RESULTS if is_result else linear(np.minimum(values, top), limits, own_y, zero=True, ticks=5)
            )
            if len(own_x):
                panel.plot(own_x, own_y, _OWN_LIMIT)
                page.key("a unit's own limit", _OWN_LIMIT)
            for run, (xs, ys) in lines.items():
                panel.plot(xs, ys, styles[run] | {"linewidth": 0.6})
            for limit in limits:
                panel.level(limit, _THRESHOLD)
            if len(past):
                panel.plot(past[:, 0], np.minimum(past[:, 1], top), _CROSS)
            y_title = "Result" if is_result else panel.y.title("Reading", record.unit_of(name).symbol)
            title = capital(spaced(name)) + ("" if thresholds_for(name, record.plan.thresholds) else " (not judged)")
            page.label(axes, x.title("Age", record.stored.life_unit.symbol), y_title, title)
        caption = "A line for each unit. Readings that are missing, doubtful, voided or measured again are left out."
        if cut:
            caption += " A cross at the top of a panel lies above its scale."
        if len(by_name) > _MAX_PANELS:
            caption += f" The first {_MAX_PANELS} of {len(by_name)} characteristics are drawn."
        return page.finish("Readings, with their thresholds", caption)


def _longest(stretches: Sequence[Exposure], record: Record) -> list[Exposure]:
    """Return the exposure of the unit that was on test longest. It stands for that of the rig."""
    unit = max(stretches, key=lambda each: record.stored.life(each.end)).unit if stretches else None
    return [each for each in stretches if each.unit == unit]


def _outline(steps: Iterable[Step], name: str, end: float) -> _Trace:
    """Return the corners of one stress's course through the steps, up to the age `end`."""
    points, start = [], 0.0
    for step in steps:
        if start < end and name in step.stress:
            first, last = step.stress[name], step.ramp_to.get(name, step.stress[name])
            share = 1.0 if start + step.duration <= end else (end - start) / step.duration
            points += [(start, first), (min(start + step.duration, end), first + (last - first) * share)]
        start += step.duration
    return points


def profiles(record: Record) -> Block:
    """Return the plot of each group's stresses, as planned and as measured."""
    life, groups = record.stored.life, record.stored.groups
    histories = {run: _longest(own, record) for run, own in record.exposure.items()}
    names = list(dict.fromkeys(name for group in groups.values() for name in group.legs[0].stress))[:_MAX_PANELS]
    if not names or not any(histories.values()):
        return Paragraph("No stress has been recorded, so there is no plot of the profile.")
    ends = {run: life(own[-1].end) if own else 0.0 for run, own in histories.items()}
    with sheet(130, len(names), titled=True) as page:
        page.key("as planned", _PLANNED)
        styles = _key(page, record.groups)
        for axes, name in zip(page.panels, names, strict=True):
            planned, run_as, outside = [], {}, []
            for run, group in groups.items():
                steps = [Step(record.stored.length(leg), leg.stress) for leg in legs(group.plan)]
                planned.append([(x, record.value(name, y)) for x, y in _outline(steps, name, ends[run])])
                own = [
                    (each, record.value(name, each.measured[name])) for each in histories[run] if name in each.measured
                ]
                run_as[run] = _joined([[(life(age), y) for each, y in own for age in (each.start, each.end)]], 1000)
                outside += [(life(each.end), y) for each, y in own if not each.in_band]
            plan = _joined(planned, 2000)
            x = linear(list(ends.values()), zero=True, ticks=5 if names[1:] else 8)
            # Without this room, the last digit of a steady stress would look like a gross error.
            room = (0.95 * plan[1], 1.05 * plan[1])
            panel = Panel(axes, x, linear(*room, *(y for _, y in run_as.values()), ticks=6))
            panel.plot(*plan, _PLANNED)
            for run, (xs, ys) in run_as.items():
                panel.plot(xs, ys, styles[run])
            if outside:
                panel.plot([x for x, _ in outside], [y for _, y in outside], _CROSS)
                page.key("a stress out of band", _CROSS)
            title = capital(spaced(name))
            y_title = panel.y.title(title, record.unit_of(name).symbol)
            page.label(axes, x.title("Age", record.stored.life_unit.symbol), y_title, title)
        caption = "Each group's line is the measured mean of each stretch of running. Groups at the same value overlap."
        return page.finish("Stress as planned and as run", caption)


def supplied_profiles(analysis: LifeAnalysis) -> Block:
    """Return the plot of the profiles that came with a life table."""
    supplied, scales = analysis.profiles, analysis.scales
    if not supplied or not analysis.lives or not analysis.lives.profile:
        return Paragraph("No unit's stress is stated to change, so there is no plot of a profile.")
    # The analysis holds the profiles in the unit of its lives, and on the model's scale.
    histories, index = analysis.lives.histories
    unit, names = analysis.life_unit.symbol, list(supplied.stresses)[:_MAX_PANELS]
    ends = [float(analysis.lives.last_seen[index == n].max()) for n in range(len(histories))]
    labels = {n: analysis.table.lives[int(np.argmax(index == n))].profile for n in range(len(histories))}
    with sheet(130, len(names)) as page:
        styles = _key(page, labels)
        for axes, name in zip(page.panels, names, strict=True):
            lines = {}
            for n, history in enumerate(histories[:_MAX_PROFILES]):
                outline = [(x, scales.shown_from_model({name: y})[name]) for x, y in _outline(history, name, ends[n])]
                lines[n] = _joined([outline], 2000)
            x = linear(ends, zero=True, ticks=5 if names[1:] else 8)
            panel = Panel(axes, x, linear(*(y for _, y in lines.values()), ticks=5))
            for n, (xs, ys) in lines.items():
                panel.plot(xs, ys, styles[n])
            page.label(axes, x.title("Age", unit), panel.y.title(capital(spaced(name)), scales.units[name].symbol))
        more = f" The first {_MAX_PROFILES} of {len(histories):,} are drawn." if histories[_MAX_PROFILES:] else ""
        return page.finish("Stress profile", f"As supplied, up to the longest life under each profile.{more}")

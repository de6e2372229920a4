"""What `labctl design` prints. It loads numpy, so only that command imports it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from labctl.analysis.rounding import rounded
from labctl.cli.common import print_json, warn
from labctl.cli.layout import columns
from labctl.design.assessment import TESTS, Assessment, Spread
from labctl.design.demonstration import MAX_UNITS, Demonstration
from labctl.design.demonstration_plan import summary
from labctl.design.demonstration_request import DemonstrationStudy
from labctl.design.planning import Planning, equivalent_loads, equivalent_sentence
from labctl.design.study import Study
from labctl.quantities import Quantity, show_duration
from labctl.tables import Spectrum
from labctl.text import printable

_GOOD_CHANCE = 0.9  # of passing a demonstration


def _values(stresses: Mapping[str, Quantity], atmosphere_pa: float) -> dict[str, Any]:
    return {
        name: {"value": round(each.unit.from_si(each.si, atmosphere_pa), 9), "unit": each.unit.symbol}
        for name, each in stresses.items()
    }


def _print_json(study: Study, out: Path | None, atmosphere_pa: float) -> None:
    loads = _values(study.loads, atmosphere_pa)
    notes = study.design.notes if study.design else []
    plans = [asdict(each) for each in study.assessments]
    print_json({"written": out and str(out), "notes": notes, "equivalent_load": loads, "plans": plans})


def print_equivalent(spectrum: Spectrum, slopes: Mapping[str, float], atmosphere_pa: float, as_json: bool) -> None:
    loads = equivalent_loads(spectrum, slopes, atmosphere_pa)
    if as_json:
        _print_json(Study(None, loads, []), None, atmosphere_pa)
    else:
        print(printable(equivalent_sentence(spectrum, loads)))


def _duration(spread: Spread) -> str:
    lower, upper = show_duration(spread.lower), show_duration(spread.upper)
    mean = show_duration(spread.estimate)
    return mean if lower == upper else f"{mean} ({lower} to {upper})"


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %"


def _lines(judged: Sequence[Assessment], planning: Planning) -> Iterator[str]:
    def factor(value: float | None) -> str:
        return "no fit" if value is None else f"{value:.3g}"

    for each in judged:
        header = ["group", "rig", "units", "inspected every", "duration", "failures", f"chance of {each.min_failures}"]
        rows = [
            [g.name, g.rig, g.units, g.every, _duration(g.seconds), f"{g.failures:.1f}", _percent(g.chance)]
            for g in each.groups
        ]
        yield from (each.name, *(f"  {line}" for line in columns(header, rows)), "")
    header = ["plan", "duration", "enough failures", "supported", "B10 / its Fisher bound", "upper / lower"]
    rows = [
        [
            a.name,
            _duration(a.seconds),
            _percent(a.chance),
            _percent(a.supported),
            factor(a.b10_bound_factor),
            factor(a.b10_interval_factor),
        ]
        for a in judged
    ]
    yield from columns(header, rows)
    yield ""
    for each in judged:
        if each.obstacles:
            worst = each.obstacles[0]
            yield f"{each.name}: the most frequent obstacle, in {_percent(worst.share)} of tests, is that {worst}."
    yield f"From {TESTS:,} simulated tests with {planning}."
    yield '"Supported" is the verdict of the whole analysis on a sample of them, and may be some points off.'
    yield "Durations are of running: the mean, and 5 to 95 %. The factors are medians, at use; smaller is better."
    yield "They are of Fisher bounds, to compare plans by. The bound that the analysis quotes usually lies lower."


def print_study(study: Study, planning: Planning, out: Path | None, atmosphere_pa: float, as_json: bool) -> None:
    """Print the figures of each plan, and then its warnings. `out` is where the new plan was written."""
    if as_json:
        _print_json(study, out, atmosphere_pa)
    else:
        lines = list(_lines(study.assessments, planning))
        if study.design:
            ending = f"Wrote {out}." if out else "Nothing was written; keep this design with --out FILE."
            lines = [*study.design.notes, "", *lines, "", ending]
        print("\n".join(map(printable, lines)), flush=True)
    for each in study.assessments:
        for warning in each.warnings:
            warn(printable(f"{each.name}: {warning['message']}"))


def _demonstration_json(study: DemonstrationStudy, atmosphere_pa: float) -> dict[str, Any]:
    test, goal = study.test, study.test.goal
    return {
        "reliability": goal.target.reliability,
        "age": goal.age,
        "life_unit": goal.target.age.unit.symbol,
        "confidence": goal.confidence,
        "beta": goal.beta,
        "failures": goal.failures,
        "eta": goal.eta,
        "stress": _values(test.levels, atmosphere_pa),
        "acceleration_factor": goal.acceleration,
        "solved_for": test.solved_for,
        "units": test.units,
        "length": test.length,
        "seconds": test.seconds,
        "chance": test.chance,
        "eta_to_pass": goal.eta_for_chance(test.units, test.length, _GOOD_CHANCE),
        "over_beta": [asdict(row) for row in test.over_beta()],
        "warnings": [{"code": code, "message": message} for code, message in study.warnings],
    }


def _demonstration_lines(test: Demonstration) -> Iterator[str]:
    goal, target = test.goal, test.goal.target
    yield from summary(test)
    yield ""
    marginal = test.show(float(f"{goal.eta:.4g}"))
    yield f"Units that just meet the target have an eta of {marginal} at use, and seldom pass."
    good = test.show(rounded(goal.eta_for_chance(test.units, test.length, _GOOD_CHANCE), 3, up=True))
    yield f"A {_percent(_GOOD_CHANCE)} chance of passing needs an eta of {good}."
    if test.life is None or test.chance is None:
        yield "For the chance with the eta that you expect, give --life."
    else:
        yield f"With the planning eta of {test.show(test.life)}, the chance of passing is {_percent(test.chance)}."
    yield ""
    rows = []
    digits = 2 - math.floor(math.log10(1 - target.reliability) + 1e-9)  # enough to tell 99.9 % from 99.99 %
    for row in test.over_beta():
        if test.solved_for == "length":
            needs = f"{test.show(rounded(row.length, 5, up=True), 5)} each"
        else:
            needs = f"{row.units:,} units" if row.units else f"over {MAX_UNITS:,} units"
        if target.is_b_life:
            shows = f"{target.b_name} at least {test.show(rounded(row.b_life, 3, up=False))}"
        else:
            shows = f"reliability at least {100 * rounded(row.reliability, digits, up=False):.10g} %"
        rows.append([f"{row.beta:g}{' (assumed)' if row.beta == goal.beta else ''}", needs, shows])
    yield from columns(["if beta is", "the target needs", "this test shows"], rows)


def print_demonstration(study: DemonstrationStudy, out: Path | None, atmosphere_pa: float, as_json: bool) -> None:
    """Print the figures of a demonstration test, and then its warnings. `out` is where its plan was written."""
    if as_json:
        document = {
            "written": out and str(out),
            "notes": study.notes,
            "equivalent_load": _values(study.loads, atmosphere_pa),
            "plans": [],
            "demonstration": _demonstration_json(study, atmosphere_pa),
        }
        print_json(document)
    else:
        needs = "" if study.plan else ", which needs a lab and thresholds"
        ending = f"Wrote {out}." if out else f"Nothing was written; get a plan with --out FILE{needs}."
        print("\n".join(map(printable, [*_demonstration_lines(study.test), "", *study.notes, ending])), flush=True)
    for _, message in study.warnings:
        warn(printable(message))

"""Items a to p, which ISO/TR 16194 asks of a test report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence

from labctl.analysis import LifeAnalysis
from labctl.plan import Group
from labctl.plan.acceptance import criterion
from labctl.plan.schedule import describe_schedule
from labctl.plan.steps import Step
from labctl.presentation.blocks import Facts
from labctl.presentation.facts import amount
from labctl.presentation.formats import (
    NOT_SUPPLIED,
    USE_DIGITS,
    capital,
    day,
    exact,
    interval,
    joined,
    life,
    life_bound,
    sentence,
    spaced,
)
from labctl.presentation.quote import kind_of
from labctl.presentation.result import Result, named
from labctl.presentation.sections import model
from labctl.presentation.sections.weibayes import assumptions
from labctl.report import description
from labctl.report.record import Record
from labctl.report.wording import LifeResult
from labctl.text import counted, listed

_NO_FIT = "Not estimated: there is no fit."
_NO_USE = "Not estimated: no use condition was supplied."
_NO_MODEL = "None: there is no life-stress model."
_MAX_LINES = 20
_MAX_STEPS = 12


def items(result: LifeResult, record: Record | None, now: float) -> Facts:
    """Return the sixteen items. `record` is the campaign, or None if the result is of a life table."""
    analysis, fitted = result.analysis, result["fitted"]
    units = sum(row.count for row in analysis.table.lives)
    rows = {
        "Standard": record and record.plan.standard,
        "Date": description.dates(record, now) if record else f"Test dates not supplied. Report of {day(now)}.",
        "Component": record and description.component(record),
        "Sample size": description.sample(record) if record else f"{counted(units, 'unit')}.",
        "Test conditions": _planned_conditions(record) if record else _table_conditions(result),
        "Thresholds": record and description.thresholds(record),
        f"Shape {named(result.shape_key)}": result.parameter(result.shape_key) if fitted else _NO_FIT,
        "Types of failure": _failure_types(analysis, record),
        "B10 at use": _at_use(result, _b10),
        f"Scale {named(result.scale_key)} at use": _at_use(result, _scale),
        "Failures counted": _failures(analysis),
        "Estimation method": _method(result),
        "Model": model.formula(result),
        "Acceleration factor": (_NO_MODEL if fitted and not result.has_model else _at_use(result, _factors)),
        "Model parameters": model.parameters(result) if fitted else _NO_FIT,
        "Remarks": record and record.plan.remarks,
    }
    if result["weibayes"]:
        rows |= _of_weibayes(result)
    lettered = zip("abcdefghijklmnop", rows.items(), strict=True)
    return Facts(
        [(f"{letter}) {label}", str(value or "").strip() or NOT_SUPPLIED) for letter, (label, value) in lettered]
    )


def _quoted(result: Result) -> str:
    """Return the leading bound. It is offered for quoting only if the checks support it."""
    quote, bound = result["quote"], f"lower one-sided {result.confidence} bound"
    text = f"{bound} ({kind_of(quote)}) {life_bound(quote['lower_bound'], result['life_unit'])}."
    return f"To quote: {text}" if result["supported"] else capital(text)


def _of_weibayes(result: Result) -> dict[str, str]:
    """Return the items that read otherwise when the quote is a Weibayes bound."""
    quote, bounds, unit = result["quote"], result["weibayes"], result["life_unit"]
    bound, flag = f"Lower one-sided {result.confidence} bound ({kind_of(quote)})", "Not supported by the checks."
    lines = {
        "B10 at use": joined(
            "\n",
            f"{life(quote['b10'], unit) if quote['b10'] else 'No estimate'} at {result.use_condition}.",
            _quoted(result),
        ),
        "Scale η at use": f"{bound} {life_bound(bounds['eta'], unit)}.",
    }
    items = {label: joined("\n", text, not result["supported"] and flag) for label, text in lines.items()}
    items["Shape β"] = f"{exact(bounds['beta'])} (assumed)"
    if not result["fitted"]:
        items["Model parameters"] = f"{assumptions(result)}, assumed."
        items["Acceleration factor"] = "By the assumed slopes." if result.has_model else _NO_MODEL
    return items


def _lines(lines: Sequence[str]) -> str:
    left_out = len(lines) - _MAX_LINES
    return joined("\n", *lines[:_MAX_LINES], left_out > 0 and f"And {left_out:,} more.")


def _steps(steps: Sequence[Step]) -> str:
    def one(step: Step) -> str:
        if step.repeat:
            return f"{step.repeat} times ({_steps(step.steps)})"
        courses = {
            name: a if a.si == b.si else f"from {amount(a)} to {amount(b)}" for name, (a, b) in step.stress.items()
        }
        length = f"for {amount(step.span)}" if step.span else "to the end"
        return joined(" ", description.values(courses), step.ramp and f"reached at {step.ramp},", length)

    more = f", and {len(steps) - _MAX_STEPS:,} more steps" if len(steps) > _MAX_STEPS else ""
    return ", then ".join(map(one, steps[:_MAX_STEPS])) + more


def _group(group: Group, size: int) -> str:
    stop = [group.stop.failures and counted(group.stop.failures, "failure"), group.stop.at and amount(group.stop.at)]
    parts = (
        description.values(group.stress),
        _steps(group.steps),
        description.cycling(group),
        (schedule := describe_schedule(group.inspection, amount)) and f"inspected {schedule}",
        not group.inspection.at_steps and "not inspected at the ends of steps",
        any(stop) and f"stop at {joined(' or ', *stop)}",
    )
    return f"Group “{group.name}”, {joined(' of ', counted(size, 'unit'), group.population)}: {joined('; ', *parts)}."


def _planned_conditions(record: Record) -> str:
    plan = record.plan
    lines = [_lines([_group(group, len(plan.placements(group))) for group in plan.groups])]
    lines += [
        f"{event.message} (group {record.groups[event.run]})"
        for event in record.events
        if event.kind in ("changed", "taken-over", "extended", "unit-added")
    ]
    ways: dict[str, list[str]] = {}
    for group in plan.groups:
        ways.setdefault(description.measuring(record, group), []).append(group.name)
    lines += [sentence(way + (f" in {listed(names)}" if len(ways) > 1 else "")) for way, names in ways.items()]
    use = f"Use: {description.values(plan.use) or 'not supplied'}."
    return joined("\n", *lines, description.loading(record), use, plan.accept and f"It passes if {criterion(plan)}.")


def _table_conditions(result: Result) -> str:
    if not result["stresses"]:
        return NOT_SUPPLIED
    lines = []
    for level in result["levels"]:
        profile = level["stepped"] and f"profile {level['name']}"
        stress = joined(", ", result.stress(level["stress"], names=True), profile)
        population = level["population"] and f" of {level['population']}"
        lines.append(f"{counted(level['units'], 'unit')}{population or ''} at {stress}.")
    return f"{_lines(lines) or 'The stress of each unit is listed under Traceability.'}\nLoading: not supplied."


def _failure_types(analysis: LifeAnalysis, record: Record | None) -> str:
    failed = [row for row in analysis.table.lives if row.first_failed is not None]
    if not failed:
        return "No unit has failed."

    def tally(counts: Counter[str]) -> str:
        return listed(f"{name} ({count:,})" for name, count in counts.most_common())

    modes: Counter[str] = Counter()
    for row in failed:
        modes[row.mode or "not supplied"] += row.count
    known = any(row.mode for row in failed)
    if not record:
        return f"Failure modes: {tally(modes)}. Each unit is listed under Traceability." if known else NOT_SUPPLIED
    outcomes = [outcome for outcome in record.outcomes.values() if outcome.state == "failed"]
    causes = Counter(spaced(name) for outcome in outcomes for name in outcome.crossed)
    otherwise = sum(not outcome.crossed for outcome in outcomes)
    return joined(
        "\n",
        causes and f"Thresholds crossed: {tally(causes)}.",
        otherwise and f"Stopped working, or marked failed by an operator: {otherwise:,}.",
        f"Failure modes on teardown: {tally(modes) if known else 'not supplied'}.",
        "Each unit is listed under Traceability.",
    )


def _at_use(result: Result, wording: Callable[[Result], str]) -> str:
    """Return an item that needs a fit and a use condition, or say which of them is missing."""
    if not result["use"]:
        return _NO_USE if result["fitted"] else _NO_FIT
    return joined("\n", wording(result), not result["supported"] and "Not supported by the checks.")


def _b10(result: Result) -> str:
    b10, quote, unit = result["use"]["b10"], result["quote"], result["life_unit"]
    bound = f"lower one-sided {result.confidence} bound"
    return joined(
        "\n",
        f"{life(b10['estimate'], unit)} at {result.use_condition}.",
        quote and _quoted(result),
        f"{capital(named(result['bounds']))}: two-sided {result.confidence} interval "
        f"{interval(b10, USE_DIGITS) or 'none'}; {bound} {life_bound(b10['lower_one_sided'], unit)}.",
    )


def _scale(result: Result) -> str:
    scale, mean = (result.with_interval(result["use"][key], result["life_unit"], USE_DIGITS) for key in ("eta", "mttf"))
    return f"{scale}.\nMean life {mean}."


def _failures(analysis: LifeAnalysis) -> str:
    rows = analysis.table.lives
    failures = sum(row.count for row in rows if row.first_failed is not None)
    censored = sum(row.count for row in rows) - failures
    return f"{counted(failures, 'failure')}; {counted(censored, 'unit')} right-censored."


def _method(result: LifeResult) -> str:
    text = model.method(result)
    has_intervals = any(row.first_failed not in (None, row.last_good) for row in result.analysis.table.lives)
    if has_intervals and result["count"] == "interval" and not result["weibayes"]:
        text += "\nA failure found at an inspection enters as the interval since the last good one."
    return text


def _factors(result: Result) -> str:
    lines = []
    for level in result["levels"]:
        factor = level["by_model"] and level["by_model"]["acceleration_factor"]
        lines.append(f"{result.level(level)}: {result.with_interval(factor) if factor else 'no single factor'}.")
    return f"Life at use over life on test.\n{_lines(lines) or 'See its plot.'}"

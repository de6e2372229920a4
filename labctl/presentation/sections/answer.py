"""The summary of a life test: the figure to quote, and whether it can be trusted."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.presentation.blocks import Block, Heading, Headline, Notice, Paragraph, table
from labctl.presentation.formats import (
    NBSP,
    Json,
    capital,
    exact,
    interval,
    joined,
    life,
    life_bound,
    lower_bound,
    number,
)
from labctl.presentation.quote import is_refused, kind_of, needs_no_estimate, reason_of
from labctl.presentation.result import Result, named
from labctl.presentation.sections import checks
from labctl.presentation.sections.weibayes import assumptions
from labctl.text import counted, listed

_ADVICE = "do not quote this result, and do not use it in a safety calculation"


def blocks(result: Result) -> Iterator[Block]:
    serious, others = result.messages(serious=True), result.messages(serious=False)
    has_answer = not is_refused(result.document)
    if needs_no_estimate(result.document):
        yield Paragraph("The test is judged by its failures. It gives no life estimate, and needs none.")
        if messages := [*serious[1:], *others]:  # the first is the refusal
            yield Notice("Warnings", messages)
        return
    if not has_answer:
        yield Notice("There is no life estimate: no fit, and no bound.", serious, "bad")
    elif not result["supported"]:
        codes = ", ".join(dict.fromkeys(each["code"] for each in result["warnings"] if each["serious"]))
        title = joined(" ", "NOT SUPPORTED by the checks", codes and f"({codes})")
        yield Notice(f"{title}: {joined('; ', reason_of(result.document), _ADVICE)}.", serious, "bad")
    yield from _estimate(result) if has_answer else _missing_failures(result)
    if result["supported"]:
        yield _support(result, others)
    elif others:
        yield Notice("Further warnings", others)


def _missing_failures(result: Result) -> Iterator[Block]:
    needed = result["min_failures"]
    counts = f"{counted(result['failures'], 'failure')} in {counted(result['units'], 'unit')}"
    # A fit is also refused for other causes, which must not be put down to the number of failures.
    is_short = checks.lacks_failures(result)
    yield Heading(f"{counts}, against the {needed} required at each level" if is_short else counts, 2)
    rows = []
    for level in result["levels"]:
        missing = exact(max(needed - level["failures"], 0)) if is_short else ""
        rows.append((result.level(level), exact(level["units"]), exact(level["failures"]), missing))
    if rows:
        yield table("tnnn", ("Level", "Units", "Failures", "Failures missing"), rows)


def _estimate(result: Result) -> Iterator[Block]:
    if result["weibayes"]:
        yield Headline(list(_weibayes_figures(result)))
    elif result["use"]:
        yield Headline(list(_figures(result)))
    else:
        follows = "The model and the life at each constant level follow."
        yield Notice("No use condition was supplied, so there is no B10 at use.", [follows])
    if result["supported"] and result["quote"]:
        yield _in_plain_words(result)
    model = f"{capital(named(result['distribution']))} distribution"
    if result.has_model:
        model += f" with the {result.model_title} model"
    data = f"{counted(result['units'], 'unit')} with {counted(result['failures'], 'failure')}"
    if result["weibayes"]:
        text = f"{model}, from {data}; {assumptions(result)} assumed."
    else:
        shape = f"{named(result.shape_key)} = {number(result['parameters'][result.shape_key]['estimate'])}"
        text = f"{model}, fitted to {data}; {shape}."
    yield Paragraph(joined(" ", text, result.absolute_pressure))
    if result["stop_rule_assumed"]:
        yield Paragraph(
            "The table does not say whether the test stopped at a number of failures or at an age, so the bound takes "
            "the more cautious reading. State it with --stop-failures or --stop-at.",
            small=True,
        )
    if fits := result["population_fits"]:
        yield Paragraph(f"{_why_it_leads(result, fits)} Each population's own figures follow.")


def _why_it_leads(result: Result, fits: Json) -> str:
    leading = fits["leading"] if fits["by"] == "population" else capital(result.population(fits["leading"]))
    if not result["quote"]:
        return f"{leading} leads."
    if others := [each["name"] for each in result["populations"] if not each["quote"]]:
        return f"{leading} leads. Its bound says nothing of {listed(others)}, for which the data give none."
    return f"{leading} has the lowest bound."


def _weibayes_figures(result: Result) -> Iterator[tuple[str, str, str]]:
    quote, bounds, unit = result["quote"], result["weibayes"], result["life_unit"]
    flag = "" if result["supported"] else "Not supported. "
    estimate = life(quote["b10"], unit) if quote["b10"] else "no estimate"
    yield f"B10 at {result.use_condition}", estimate, f"{flag}Best estimate" if quote["b10"] else "No unit has failed"
    label = f"Lower one-sided {result.confidence} bound ({kind_of(quote)})"
    yield label, life_bound(quote["lower_bound"], unit), flag.strip() or "The figure to quote"
    yield "Shape β", f"{exact(bounds['beta'])} (assumed)", "The bound rests on it"
    yield "Scale η, at least", life_bound(bounds["eta"], unit), f"With {result.confidence} confidence"


def _figures(result: Result) -> Iterator[tuple[str, str, str]]:
    """Yield B10, the bound to quote if there is one, the shape and the scale."""
    quote, use, unit = result["quote"], result["use"], result["life_unit"]
    flag = "" if result["supported"] else "Not supported. "
    b10 = quote["b10"] if quote else use["b10"]["estimate"]
    yield f"B10 at {result.use_condition}", life(b10, unit), f"{flag}Best estimate"
    if quote:
        label = f"Lower one-sided {result.confidence} bound ({kind_of(quote)})"
        yield label, life_bound(quote["lower_bound"], unit), flag.strip() or "The figure to quote"
    shape = result["parameters"][result.shape_key]
    ends = interval(shape)
    yield f"Shape {named(result.shape_key)}", number(shape["estimate"]), f"Interval {ends}" if ends else "Fixed"
    yield f"Scale {named(result.scale_key)}", life(use["eta"]["estimate"], unit), "Best estimate"


def _in_plain_words(result: Result) -> Paragraph:
    bound = result["quote"]["lower_bound"]
    text = f"With {result.confidence} confidence, at least 90{NBSP}% of such units last "
    text += life_bound(bound, result["life_unit"])
    if travel_km := result.document.get("travel_km_per_life_unit"):
        text += f" ({lower_bound(bound * travel_km)} km of travel)"
    conditions = result["weibayes"] and assumptions(result), result.has_model and "the model holds there"
    return Paragraph(joined(", if ", f"{text} at {result.use_condition}", joined(" and if ", *conditions)) + ".")


def _support(result: Result, messages: list[str]) -> Notice:
    if result["weibayes"]:
        return Notice("This bound rests on an assumed β. State it wherever you quote the bound.", messages)
    unchecked = [name.lower() for name, outcome, _ in checks.rows(result) if outcome == checks.UNCHECKED]
    count = len(result["warnings"])
    title = f"The checks {'that could be made ' if unchecked else ''}support this result"
    title += f", with {counted(count, 'warning')}." if count else "."
    lines = [f"Could not be checked: {listed(unchecked)}."] if unchecked else []
    return Notice(title, [*messages, *lines], "note" if count else "good")

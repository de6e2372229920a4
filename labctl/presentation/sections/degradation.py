"""The second opinion from the paths of the readings. It stands apart from the figure to quote."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.presentation.blocks import Block, Facts, Heading, Notice, Paragraph, bounded
from labctl.presentation.formats import Json, decimals, exact, joined, life, life_bound, number, spaced
from labctl.presentation.result import Result
from labctl.presentation.sections import at_use, checks, model
from labctl.text import counted

_BASES = {
    "crossed": "failed",
    "projected": "projected",
    "at-most": "projected, or sooner",
    "no-trend": "survivor: no trend",
    "too-few-readings": "survivor: too few readings",
    "as-seen": "survivor: not projected",
}


def blocks(result: Result) -> Iterator[Block]:
    found = result.document.get("degradation")
    if not found:
        return
    whose = f" of {found['population']}" if found.get("population") else ""
    yield Heading(f"Second opinion from degradation{whose}: not the figure to quote")
    serious = [each for each in found["warnings"] if each["serious"]]
    # The warnings of the degradation command are the result's own, which a terminal prints by itself.
    is_own = "paths" in result.document
    if found["lower_bound"]:
        yield _answer(result, found)
    elif serious:
        codes = ", ".join(dict.fromkeys(each["code"] for each in serious))
        lines = result.messages(serious=True) if is_own else [each["message"] for each in serious]
        yield Notice(f"The paths give no bound on B10 ({codes}).", lines, "bad" if is_own else "note")
    elif found["b10"] is None:
        yield Notice("No use condition was supplied, so there is no B10 at use.")
    else:
        yield Notice("The projected lives are too few to put a lower bound on B10.")
    yield Facts(list(_facts(found)))
    others = [each["message"] for each in found["warnings"] if not each["serious"] and found["lower_bound"]]
    if others := result.messages(serious=False) if is_own else others:
        yield Notice("Warnings about the second opinion", others)


def _answer(result: Result, found: Json) -> Block:
    unit, use = result["life_unit"], result.document.get("use")
    at = result.use_condition if use else result.stress(found["stress"]) or "the conditions of the test"
    lines = [
        f"That is the lower one-sided {result.confidence} bound. The best estimate is {life(found['b10'], unit)}.",
        "Both hold only if each path keeps its shape up to the limit. Readings cannot foretell a sudden failure.",
    ]
    return Notice(f"Projected B10 at {at}: at least {life_bound(found['lower_bound'], unit)}", lines)


def _facts(found: Json) -> Iterator[tuple[str, str]]:
    if found["shapes"]:
        yield "Paths", "\n".join(f"{spaced(name)}: {shape}" for name, shape in found["shapes"].items())
    rest = found["units"] - found["crossed"] - found["projected"]
    counts = f"{found['crossed']} failed", f"{found['projected']} projected", rest and f"{rest} with no crossing"
    yield "Units", joined(", ", *counts)
    if reach := found["reach"]:
        usual, most = decimals(reach["median"], 1), decimals(reach["most"], 1)
        yield "Projected to", f"{usual} times the age of the last reading at the median, and {most} times at most"
    foretold = found["foretold"]
    finding = "None could be checked."
    if checked := sum(foretold.values()):
        finding = f"Earlier readings foretold {foretold['met']} of the {counted(checked, 'failure')} checked."
    yield "Failures seen", finding
    finding = "It could not be checked."
    if (drift := found["drift"]) is not None:
        moved = f"{100 * abs(drift - 1):.0f} % {'nearer' if drift < 1 else 'further off'}"
        moved = moved if abs(drift - 1) > 0.005 else "hardly at all"
        finding = f"The latest readings moved the median crossing {moved}."
    yield "Shape", finding


def details(result: Result) -> Iterator[Block]:
    """Yield the rest of the result of `labctl degradation`: each unit, and the fit."""
    yield Heading("Each unit", 2)
    unit = f" [{result['life_unit']}]" if result["life_unit"] else ""
    header = ("Unit", "Stress", "Enters as", f"Life{unit}", "By", "Times its age", f"Seen{unit}", f"Foretold{unit}")
    yield from bounded("lllnlnnn", header, [_row(result, each) for each in result["paths"]], "the JSON")
    if result["degradation"]["bears_bound"] and result["fitted"]:
        yield Heading("The fit of the projected lives")
        text = "From here on, a projected crossing counts as a failure that was seen, and no bound is one to rely on."
        yield Paragraph(text)
        yield from checks.blocks(result)
        if result["degradation"]["lower_bound"]:
            yield from at_use.blocks(result)
        yield from model.blocks(result)


def _range(ages: Json) -> str:
    good, failed = ages["last_good"], ages["first_failed"]
    if failed is None:
        return f"> {exact(good)}"
    return number(failed) if good == failed else f"{exact(good, 3)} to {exact(failed, 3)}"


def _row(result: Result, unit: Json) -> tuple[str, ...]:
    is_left_out = not (unit["last_good"] or unit["first_failed"])
    foretold = unit["foretold"] and (number(unit["earlier"]) if unit["earlier"] is not None else "never")
    several = len(result["degradation"]["shapes"]) > 1
    return (
        unit["unit"],
        result.stress(unit["stress"]),
        "left out" if is_left_out else _BASES[unit["basis"]],
        "" if is_left_out else _range(unit),
        spaced(unit["by"] or "") if several else "",
        decimals(unit["reach"], 1) if unit["reach"] else "",
        _range(unit["seen"]) if unit["basis"] == "crossed" else "",
        joined(" ", foretold, unit["foretold"] in ("late", "early") and f"({unit['foretold']})"),
    )

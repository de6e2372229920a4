"""The sections of a result. Each module words one of them, in a function `blocks(result)`.

A section yields nothing if the result has nothing for it.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from types import ModuleType

from labctl.presentation.blocks import Block
from labctl.presentation.result import Result
from labctl.presentation.sections import (
    answer,
    at_use,
    checks,
    degradation,
    distributions,
    failures,
    halt,
    levels,
    limits,
    mixture,
    model,
    modes,
    populations,
    safety,
    steering,
    transitions,
    use_test,
    verdict,
    weibayes,
)

# By kind of result: first its summary, then its details. What is listed here shows in the terminal, reports and page.
_SECTIONS: dict[str, tuple[ModuleType, ...]] = {
    "life": (
        answer,
        populations,
        weibayes,
        checks,
        at_use,
        model,
        levels,
        distributions,
        use_test,
        modes,
        mixture,
        safety,
        degradation,
    ),
    "halt": (halt, failures, transitions, steering, limits),
}
_WITHOUT_FIT = (populations, weibayes, mixture, safety, degradation)  # these may have something to say with no fit


def summary(result: Result) -> Iterator[Block]:
    """Yield the verdict if there is one, the answer, and whether it can be trusted."""
    yield from verdict.blocks(result)
    yield from answer_of(result)


def answer_of(result: Result) -> Iterator[Block]:
    """Yield the summary without its verdict."""
    yield from _SECTIONS[result["kind"]][0].blocks(result)


def details(result: Result, without: Collection[ModuleType] = ()) -> Iterator[Block]:
    """Yield all other sections, but for those that the caller shows elsewhere."""
    has_fit = result["kind"] != "life" or result["fitted"]
    for section in _SECTIONS[result["kind"]][1:]:
        if section not in without and (has_fit or section in _WITHOUT_FIT):
            yield from section.blocks(result)

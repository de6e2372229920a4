"""Whether the test passed, and what it demonstrates. It comes before all else."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

from labctl.presentation.blocks import Block, Notice
from labctl.presentation.quote import verdict_word
from labctl.presentation.result import Result

_TONES: dict[bool | None, Literal["good", "note", "bad"]] = {True: "good", False: "bad", None: "note"}


def blocks(result: Result) -> Iterator[Block]:
    if verdict := result["verdict"]:
        simulated = " (simulated)" if result["campaign"]["simulated"] else ""
        yield Notice(f"Verdict: {verdict_word(verdict)}{simulated}", verdict["findings"], _TONES[verdict["passed"]])

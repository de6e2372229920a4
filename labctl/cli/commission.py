"""`labctl commission`: a walk through a rig at harmless levels, and its record."""

from __future__ import annotations

import time
from contextlib import ExitStack, closing
from functools import partial
from typing import Annotated

import typer

from labctl.cli.common import DEFAULT_LAB, JsonOption, LabOption, print_json
from labctl.cli.desk import WhoOption, operator
from labctl.cli.prompt import (
    Keyboard,
    RigArgument,
    SilenceOption,
    check_left_safe,
    print_lines,
    silence_in_seconds,
    tell_lines,
)
from labctl.engine import Clock, Instruments, VirtualClock
from labctl.engine.commissioning import Operator, Question, Trace, levels_of
from labctl.errors import InputError
from labctl.plan import Lab, load_lab
from labctl.plan.lab import PRESSURE
from labctl.presentation.commissioning import check_lines, summary
from labctl.runtime.console import unblocked_output
from labctl.runtime.signals import ignore_background_reads, stop_signals
from labctl.service.bench_session import BenchSession, SessionEnded, check_rig_name
from labctl.service.commissioning import Commissioning
from labctl.store import open_store

_LEAVING = ("quit", "exit", "stop", "safe")


def _is_leaving(line: str | None) -> bool:
    return line is None or line.lower() in _LEAVING


class _Person:
    """The operator at the keyboard."""

    session: BenchSession

    def __init__(self) -> None:
        self._keyboard, self._is_asked = Keyboard(), False

    def tell(self, text: str) -> None:
        tell_lines(text)

    def has_left(self) -> bool:
        """Return whether the operator has quit between questions. Whatever else is typed then is no answer."""
        return not self._is_asked and any(map(_is_leaving, self._keyboard.typed_ahead()))

    def ask(self, question: Question) -> str:
        if self.has_left():
            raise SessionEnded("the operator left")
        self._is_asked = True
        tell_lines(question.text)
        line = self._keyboard.line(self.session, "> ")
        self._is_asked = False
        if line is None or _is_leaving(line):
            raise SessionEnded("the operator left")
        return line


def _levels(lab: Lab, rig: str, given: list[str]) -> tuple[dict[str, float], bool]:
    """Return the levels, and whether that of the pressure is the operator's."""
    if not all("=" in each for each in given):
        raise InputError('--level: write it like --level "pressure=2 bar"')
    texts = {name.strip(): value for name, _, value in (each.partition("=") for each in given)}
    try:
        return levels_of(lab, rig, texts), PRESSURE in texts
    except InputError as error:
        raise InputError(f"--level: {error}") from None


def commission(
    rig: RigArgument,
    lab: LabOption = DEFAULT_LAB,
    level: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help='A level of your own, like "pressure=2 bar". Repeatable.')
    ] = None,
    simulate: Annotated[bool, typer.Option("--simulate", help="Use own simulators and a simulated operator.")] = False,
    seed: Annotated[int | None, typer.Option(metavar="N", min=0, help="With --simulate: chooses the units.")] = None,
    miswire: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help='With --simulate: a mistake, like "valves-swapped 2".')
    ] = None,
    silence: SilenceOption = "10 min",
    who: WhoOption = None,
    as_json: JsonOption = False,
) -> None:
    """Prove a rig's wiring and safety, at harmless levels.

    It asks before anything moves, and for the readings of your own gauges. Enter skips a question, and "quit" ends.
    Reports cite the record. The exit status is 0 only if the rig has passed.
    """
    if (seed is not None or miswire) and not simulate:
        raise InputError("--seed and --miswire are for simulated rigs, so they need --simulate")
    loaded, silence_s = load_lab(lab), silence_in_seconds(silence)
    check_rig_name(loaded, rig)
    levels, is_pressure_given = _levels(loaded, rig, level or [])
    ignore_background_reads()
    with unblocked_output(), stop_signals() as stop, ExitStack() as stack:
        at_rack: Operator
        clock, pace, person, scripts = Clock(), None, None, None
        if simulate:
            from labctl.simulation.operator import SimulatedOperator, simulated_rig, virtual_pace
            from labctl.simulation.scripts import SimulatedScript

            clock = VirtualClock(time.time())
            sim = stack.enter_context(simulated_rig(loaded, rig, clock, 1 if seed is None else seed, miswire or ()))
            loaded, pace, at_rack = sim.lab, virtual_pace(loaded), SimulatedOperator(sim, rig, tell_lines)
            scripts = partial(SimulatedScript, sim, clock)
        else:
            at_rack = person = _Person()

        def should_stop() -> str:
            if stop.signal:
                return f"labctl got {stop.signal}"
            return "the operator left" if person and person.has_left() else ""

        store, trace = stack.enter_context(open_store(loaded)), Trace(clock)
        instruments = stack.enter_context(closing(Instruments(loaded, clock, trace.add, scripts=scripts)))
        session = BenchSession(
            loaded, store, rig, operator(who), instruments, clock,
            purpose="commission", silence_s=silence_s, virtual=simulate, pace=pace,
            should_stop=should_stop, tell=tell_lines,
        )  # fmt: skip
        if person:
            person.session = session
        work = Commissioning(loaded, store, session, at_rack, trace)
        try:
            work.run(levels, is_pressure_given=is_pressure_given)
        finally:
            if work.record:
                _print_outcome(work, as_json)
            check_left_safe(session)
    if work.record["verdict"] != "passed":
        raise typer.Exit(1)


def _print_outcome(work: Commissioning, as_json: bool) -> None:
    record = work.record
    if as_json:
        print_json(record | {"files": list(map(str, work.files))})
        return
    named = [check for check in record["checks"] if check["result"] in ("failed", "not fitted")]
    lines = [line for check in named for line in check_lines(check)]
    if (last := record["checks"][-1])["result"] == "skipped":
        lines += check_lines(last)
    if record["ended_early"]:
        lines.append(f"Ended early: {record['ended_early']}.")
    lines.append(f"{record['rig']}: {summary(record)}")
    if work.files:
        lines.append(f"The record and the trace are in {work.files[0].parent}")
    print_lines(["", *lines])

"""`labctl bench`: a prompt at which an operator works an idle rig."""

from __future__ import annotations

import json
import re
from contextlib import ExitStack, closing

import typer
from pydantic import TypeAdapter, ValidationError

from labctl.cli.common import DEFAULT_LAB, JsonOption, LabOption, tell
from labctl.cli.desk import WhoOption, operator
from labctl.cli.layout import columns
from labctl.cli.prompt import (
    Keyboard,
    RigArgument,
    SilenceOption,
    check_left_safe,
    print_lines,
    silence_in_seconds,
    tell_lines,
)
from labctl.commands.bench import BenchRequest, BenchShow, BenchStation, BenchStress, BenchView
from labctl.engine import Clock, Instruments
from labctl.engine.hand import view_of
from labctl.engine.handling import temperature_warning
from labctl.errors import InputError
from labctl.plan import load_lab
from labctl.plan.load import suggestion
from labctl.quantities import show_number
from labctl.runtime.console import unblocked_output
from labctl.runtime.signals import ignore_background_reads, stop_signals
from labctl.service.bench_session import BenchSession, SessionEnded, check_rig_name
from labctl.store import open_store
from labctl.text import printable

_FORMS = {
    "show": ("show", "all readings"),
    "set": ("set STRESS VALUE", "switch a stress on, like: set pressure 3 bar"),
    "select": ("select N|none", "give a station air, and connect it to the meters"),
    "air": ("air N...|all|none", "give air to these stations"),
    "stroke": ("stroke extend|retract", "move the selected station, or all that have air"),
    "cycle": ("cycle N [RATE]", "cycle the stations that have air, like: cycle 10 1 Hz"),
    "measure": ("measure NAME", "measure the selected station, or all that have air"),
    "wait": ("wait [TIME]", "wait so long, or until every stress has settled"),
    "safe": ("safe", "stop, vent and switch off"),
    "acknowledge": ("acknowledge [accept]", "clear a trip; accept an instrument that has been replaced"),
    "quit": ("quit", "go safe and leave; so do Ctrl-C and the end of the input"),
}
_LEAVING = ("quit", "exit", "leave")
_REQUEST: TypeAdapter[BenchRequest] = TypeAdapter(BenchRequest)


def parse_line(line: str, stations: int) -> BenchRequest:
    """Return the request that a line stands for, or raise InputError."""
    word, *rest = line.split()
    kind = word.lower()
    fields: dict[str, object]
    match kind, rest:
        case ("show" | "safe" | "acknowledge" | "wait", []) | ("select", ["none"]):
            fields = {}
        case "set", [stress, *value] if value:
            fields = {"stress": stress, "value": " ".join(value)}
        case "select", [station]:
            fields = {"station": station}
        case "air", ["all" | "none" as which]:
            fields = {"stations": list(range(1, stations + 1)) if which == "all" else []}
        case "air", [_, *_]:
            fields = {"stations": re.findall(r"[^\s,]+", " ".join(rest))}
        case "stroke", [direction]:
            fields = {"direction": direction}
        case "cycle", [cycles, *rate]:
            fields = {"cycles": cycles} | ({"rate": " ".join(rate)} if rate else {})
        case "measure", [name]:
            fields = {"measure": name}
        case "wait", _:
            fields = {"time": " ".join(rest)}
        case "acknowledge", ["accept"]:
            fields = {"accept": True}
        case _ if kind in _FORMS:
            raise InputError(f"write it as: {_FORMS[kind][0]}")
        case _:
            raise InputError(f'there is no command "{word[:40]}"; {suggestion(kind, _FORMS)}')
    try:
        return _REQUEST.validate_python({"kind": kind} | fields)
    except ValidationError as error:
        cause = next(each["msg"] for each in error.errors() if str(each["loc"][0]).lower() == f"bench{kind}")
        raise InputError(f"{cause}. Write it as: {_FORMS[kind][0]}") from None


def _position(station: BenchStation) -> str:
    if station.extended is None:
        return ""
    if station.extended == station.retracted:
        return "BOTH SWITCHES" if station.extended else "between"
    return "extended" if station.extended else "retracted"


def _setting(stress: BenchStress) -> str:
    if stress.by_hand:
        return "by hand"
    return "off" if stress.set_point is None else f"{show_number(stress.set_point)} {stress.symbol}"


def view_lines(view: BenchView) -> list[str]:
    stresses = (
        [
            name,
            "no reading" if each.actual is None else f"{show_number(round(each.actual, 3))} {each.symbol}",
            _setting(each),
            "" if each.set_point is None else "settled" if each.settled else "not settled yet",
        ]
        for name, each in view.stress.items()
    )
    stations = (
        [
            str(each.station),
            "on" if each.air else "off",
            _position(each),
            "" if each.count is None else str(each.count),
            "selected" if each.selected else "",
        ]
        for each in view.stations
    )
    by_hand = any(each.by_hand for each in view.stress.values())
    state = "safe, but for what is set by hand" if by_hand and view.state == "safe" else view.state
    return [
        f"{view.rig}: {state}; {view.cycles:,} cycles by hand",
        *(f"TRIPPED: {each}" for each in view.trips),
        *(each for each in view.interlocks if each not in view.trips),
        *(f"{name}: {fault}" for name, fault in view.faults.items()),
        *columns(["stress", "actual", "set", ""], stresses),
        *columns(["station", "air", "position", "count", ""], stations),
        *(f"Last read on station {each.station}: {each.characteristic} {each.text}" for each in view.readings),
    ]


class _Prompt:
    """Carries out lines. From a pipe, the first that fails ends the work, since the next may rely on it."""

    def __init__(self, session: BenchSession, as_json: bool) -> None:
        self._session, self._as_json, self._keyboard = session, as_json, Keyboard()

    def work(self) -> None:
        session = self._session
        if session.warning:
            tell_lines(session.warning)
        session.settle()
        if not session.hand.done:
            tell_lines(session.hand.result)
        if self._keyboard.is_terminal:
            tell_lines("\n".join([*view_lines(view_of(session.hand)), 'Type "help" for the commands.']))
        while (line := self._keyboard.line(session, printable(f"{session.rig}> "))) is not None:
            if line.lower() in _LEAVING:
                break
            if not self._try(line) and not self._keyboard.is_terminal:
                raise SessionEnded(f'"{line[:80]}" failed, so the lines after it are not carried out')
        if session.hand.trips and not self._keyboard.is_terminal:
            raise SessionEnded("the rig has tripped")

    def _try(self, line: str) -> bool:
        if not line or line.startswith("#"):
            return True
        if line.lower() in ("help", "?"):
            tell("\n".join(f"{form:23}{meaning}" for form, meaning in _FORMS.values()))
            return True
        hand = self._session.hand
        try:
            request = parse_line(line, hand.rig.stations)
            self._session.request(request)
        except InputError as error:
            tell_lines(f"refused: {error}")
            return False
        while hand.busy:
            self._session.wait()
            if self._keyboard.is_terminal and self._keyboard.has_line:
                self._interrupt()
        is_show = isinstance(request, BenchShow)
        if self._as_json:
            print_lines([json.dumps(view_of(hand).model_dump(mode="json"))])
        else:
            print_lines(view_lines(view_of(hand)) if is_show else hand.result.splitlines())
        return is_show or hand.done

    def _interrupt(self) -> None:
        """Take a line that was typed while a request is under way. Only a few make sense then."""
        line = self._keyboard.line(self._session)
        if line is None or line.lower() in _LEAVING:
            raise _Left("the operator left")
        if line.lower() == "show":
            tell_lines("\n".join(view_lines(view_of(self._session.hand))))
        elif line:
            try:
                self._session.request(parse_line(line, self._session.hand.rig.stations))
            except InputError as error:
                tell_lines(f"refused: {error}")


class _Left(SessionEnded):
    """The operator has quit while a request was under way."""


def bench(
    rig: RigArgument,
    lab: LabOption = DEFAULT_LAB,
    silence: SilenceOption = "10 min",
    who: WhoOption = None,
    as_json: JsonOption = False,
) -> None:
    """Work an idle rig by hand.

    Type "help" at the prompt, or pipe commands in. Limits and interlocks apply as in a run. The rig goes safe when you
    leave or fall silent.
    """
    loaded, silence_s, clock, cause = load_lab(lab), silence_in_seconds(silence), Clock(), ""
    check_rig_name(loaded, rig)
    ignore_background_reads()
    with unblocked_output(), stop_signals() as stop, ExitStack() as stack:
        store = stack.enter_context(open_store(loaded))
        instruments = stack.enter_context(closing(Instruments(loaded, clock)))
        session = BenchSession(
            loaded, store, rig, operator(who), instruments, clock,
            silence_s=silence_s, should_stop=lambda: stop.signal and f"labctl got {stop.signal}", tell=tell_lines,
        )  # fmt: skip
        try:
            with session:
                _Prompt(session, as_json).work()
        except _Left:
            pass
        except SessionEnded as error:
            cause = str(error)
            tell_lines(f"Stopped: {cause}.")
        check_left_safe(session)
        tell_lines(f"{rig} {session.hand.safe_in_words} {temperature_warning(session.hand.turn)}".strip())
    if cause:
        raise typer.Exit(1)

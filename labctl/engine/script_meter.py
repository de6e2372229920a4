"""The lab's own script as a meter: what it is told, what is kept from it, and what its last line means."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from labctl.errors import InputError
from labctl.plan import Lab
from labctl.plan.lab import Measure
from labctl.quantities import FAIL, PASS, PASS_FAIL, parse_quantity
from labctl.runtime.scripts import Outcome, Script
from labctl_drivers.errors import InstrumentError
from labctl_drivers.roles import Measurement

NOT_RUN = "the script did not run"  # the rig's fault, and so never a unit's silence
_OWN_VARIABLES = re.compile(r"LABCTL_.*|PG(PASS|SSL|USER|SERVICE|OAUTH)[A-Z]*", re.IGNORECASE)
_FAIL = re.compile(r"fail\b[\s:,;]*(.*)", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """One reading that is asked of a script. `kind` is the kind of quantity that the plan expects."""

    rig: str
    measure: str
    unit: str
    station: int
    stress: Mapping[str, float]
    kind: str


class Running(Protocol):
    """A `Script`, or what stands in for one in a simulation."""

    def outcome(self) -> Outcome | None: ...

    def end(self, wait_s: float = 0.0) -> None: ...


Launcher = Callable[[Request], Running]


def environment_for(lab: Lab, request: Request) -> dict[str, str]:
    """Return labctl's environment with the request, and without the secrets of database, notices and instruments."""
    secrets = {name.upper() for url in lab.notify.urls for name in re.findall(r"\$\{(\w+)\}", url)}
    for entry in lab.instruments.values():
        secrets |= {str(name).upper() for key, name in entry.options.items() if key.endswith("_env")}
    inherited = {
        name: value
        for name, value in os.environ.items()
        if name.upper() not in secrets and not _OWN_VARIABLES.fullmatch(name)
    }
    told = {"LABCTL_UNIT": request.unit, "LABCTL_STATION": str(request.station)}
    # On Windows, Python would write the µ and ° of a quantity in the local code page.
    return {"PYTHONIOENCODING": "utf-8"} | inherited | told | {"LABCTL_STRESS": json.dumps(dict(request.stress))}


def launch(lab: Lab, request: Request) -> Script:
    measure = lab.rigs[request.rig].measure[request.measure]
    return Script(measure.run or (), lab.folder, environment_for(lab, request), measure.timeout_s)


def _no_answer(cause: str) -> Measurement:
    return Measurement(None, "invalid", cause)


def _plain(text: str) -> str:
    """Return a script's words without the colours and control characters that a terminal would obey."""
    return "".join(each if each.isprintable() else " " for each in re.sub(r"\x1b\[[0-9;]*m", "", text)).strip()


def result_of(outcome: Outcome, measure: Measure, kind: str, atmosphere: float) -> Measurement:
    """Return what a script's end says of the unit. Raise InstrumentError if it never ran, which says nothing."""
    line, complaint = _plain(outcome.line), _plain(outcome.complaint)
    if outcome.fault:
        raise InstrumentError(f"{NOT_RUN}: {_plain(outcome.fault)}")
    if outcome.status is None:
        return _no_answer(f"the script did not end within {measure.timeout_s:g} s")
    if outcome.status:
        said = f": {complaint or line}" if complaint or line else ""
        return _no_answer(f"the script ended with status {outcome.status}{said}")
    if not line:
        return _no_answer("the script printed nothing")
    if kind == PASS_FAIL.kind:
        if failed := _FAIL.fullmatch(line):
            return Measurement(FAIL, "ok", failed[1])
        if line.lower() == "pass":
            return Measurement(PASS)
        return _no_answer(f"the script's last line is neither pass nor fail: {line}")
    try:
        return Measurement(parse_quantity(line, kind, atmosphere=atmosphere).si)
    except InputError:
        return _no_answer(f"the script's last line is not a {kind} with its unit: {line}")


class ScriptMeter:
    """Runs a rig's scripts, one at a time. Like any meter it is started and then polled, and neither waits."""

    def __init__(self, lab: Lab, launcher: Launcher) -> None:
        self._lab, self._launcher = lab, launcher
        self._current: tuple[Request, Running] | None = None

    def start(self, request: Request) -> None:
        self.end()
        self._current = request, self._launcher(request)

    def poll(self) -> Measurement | None:
        """Return the result, or None while the script runs. Raise InstrumentError if it did not run."""
        if self._current is None:
            raise InstrumentError(f"{NOT_RUN}: it was stopped")
        request, script = self._current
        if (outcome := script.outcome()) is None:
            return None
        measure = self._lab.rigs[request.rig].measure[request.measure]
        return result_of(outcome, measure, request.kind, self._lab.atmosphere.si)

    def end(self, wait_s: float = 0.0) -> None:
        if self._current:
            self._current[1].end(wait_s)
        self._current = None

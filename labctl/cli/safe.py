"""`labctl safe`, and making the rigs safe when `labctl run` or `labctl serve` cannot start."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from labctl.cli.common import DEFAULT_LAB, JsonOption, LabOption, print_json, tell, warn
from labctl.engine import Clock, Instruments
from labctl.engine.salvage import Outputs, Salvaged, keep_copy, salvage_lab
from labctl.errors import InputError, LabctlError
from labctl.plan import Lab, load_lab
from labctl.plan.load import suggestion
from labctl.runtime.signals import stop_signals
from labctl.service import host_name
from labctl.service.bench_desk import BenchDesk
from labctl.service.delivery import deliver
from labctl.service.loop import describe
from labctl.service.queue import is_this_host, read_queues
from labctl.service.safe_rigs import Verdict, make_rigs_safe
from labctl.service.supervisor import is_polled
from labctl.store import NoDatabase, open_store
from labctl.text import listed, printable

_NOTIFY_EVERY_S = 3600.0  # the system restarts a failing service every few seconds


def _lines(verdicts: Mapping[str, Verdict]) -> list[str]:
    lines = []
    for rig, verdict in verdicts.items():
        held = f" Its run is held by {verdict.owner} until `labctl resume {rig}`." if verdict.held else ""
        lines.append(f"{rig}: NOT CONFIRMED SAFE. Go and check it.{held}" if verdict.doubts else f"{rig}: safe.{held}")
        if verdict.chamber:
            users = listed(verdict.users) or "other rigs"
            lines.append(
                f"  {verdict.chamber} is left on for {users}. Do not open it; `labctl safe` alone stops them all."
            )
        lines += [f"  {name}: {cause}" for name, cause in verdict.doubts.items()]
    return [printable(line) for line in lines]


def safe(
    rig: Annotated[str | None, typer.Argument(metavar="[RIG]", help="By default, every rig of this computer.")] = None,
    lab: LabOption = DEFAULT_LAB,
    as_json: JsonOption = False,
) -> None:
    """Make rigs safe now, from lab.toml alone.

    It needs no database, and names whatever does not confirm. A run in progress is held until `labctl resume`.
    """
    found = salvage_lab(lab)
    if rig is not None and rig not in found.rigs:
        raise InputError(f'{lab}: there is no rig "{rig}"; {suggestion(rig, found.rigs)}')
    wanted = {name: outputs for name, outputs in found.rigs.items() if rig in (None, name)}
    here = {name: outputs for name, outputs in wanted.items() if is_this_host(outputs.host)}
    elsewhere = {name: outputs.host for name, outputs in wanted.items() if name not in here}
    with stop_signals():
        verdicts = make_rigs_safe(found.lab, here, ask_owners=True)
    for mistake in found.mistakes.splitlines():
        warn(mistake)
    for name, host in elsewhere.items():
        warn(f'{name} was NOT TOUCHED: its host is "{host}", and this is {host_name()}. Run `labctl safe` there')
    if as_json:
        rows = [
            {"rig": name, "safe": not v.doubts, "held": v.held, "doubts": v.doubts}
            | ({"left_on": v.chamber} if v.chamber else {})
            for name, v in verdicts.items()
        ]
        print_json({"rigs": rows, "not_touched": list(elsewhere)})
    elif verdicts:
        print("\n".join(_lines(verdicts)), flush=True)
        tell("A chamber may still be hot or cold. A run that is not held resumes when labctl next starts.")
    if confirmed := [name for name, verdict in verdicts.items() if not verdict.doubts and not verdict.owner]:
        _clear_marks(lab, confirmed)
    _vent_runs_without_outputs(lab, [name for name, outputs in here.items() if not outputs.names])
    if not here:
        raise LabctlError("nothing was made safe, because no rig that was asked for is this computer's")
    if any(verdict.doubts for verdict in verdicts.values()):
        raise typer.Exit(1)


def _vent_runs_without_outputs(path: Path, rigs: list[str]) -> None:
    """Hold the runs of rigs on which all is set by hand. They own no instrument, through which they could be told."""
    if not rigs:
        return
    with suppress(LabctlError, OSError), open_store(load_lab(path), create=False) as store:
        for run in (queue[0] for rig, queue in read_queues(store)[0].items() if rig in rigs):
            if run.status == "active":
                store.add_command("vent", "labctl safe", "", time.time(), run=run.id)
                tell(f"The run on {run.rig} is told to hold until `labctl resume {run.rig}`.")


def _clear_marks(path: Path, rigs: list[str]) -> None:
    """Note that rigs which an operator left on are safe now, if lab.toml and the database happen to be usable."""
    with suppress(LabctlError, OSError):
        lab, clock = load_lab(path), Clock()
        with open_store(lab, create=False) as store, closing(Instruments(lab, clock)) as instruments:
            BenchDesk(lab, store, instruments, clock).recover(rigs)


def _left_on(found: Salvaged) -> dict[str, Outputs]:
    """Return the rigs that an earlier process may have left on: with no database to ask, all of this computer's."""
    here = {name: outputs for name, outputs in found.rigs.items() if is_this_host(outputs.host)}
    try:
        with open_store(found.lab, create=False) as store:
            runs = [run for queue in read_queues(store)[0].values() for run in queue if run.status == "active"]
            rigs = {run.rig for run in runs if not is_polled(store, run)}
            rigs |= {name for name, hand in store.hands().items() if not hand.is_alive(time.time())}
    except NoDatabase:
        return {}
    except (LabctlError, OSError):
        return here
    if rigs - found.rigs.keys():  # a rig was renamed, so its run may be on any of them
        return here
    return {name: outputs for name, outputs in here.items() if name in rigs}


def _notify(lab: Lab, text: str) -> None:
    """Send an alarm that labctl cannot start, unless one was sent lately."""
    stamp = lab.folder / ".labctl" / "start-failed"
    with suppress(OSError):
        if abs(time.time() - stamp.stat().st_mtime) < _NOTIFY_EVERY_S:
            return
    errors = [deliver(url, f"ALARM {host_name()}: labctl cannot start", text, "failure") for url in lab.notify.urls]
    if "" in errors:  # at least one was sent
        with suppress(OSError):
            stamp.parent.mkdir(exist_ok=True)
            stamp.touch()


@contextmanager
def safe_if_start_fails(lab: Path, *, notify: bool = False) -> Iterator[None]:
    """If the block fails, make safe the rigs that nobody is going to watch, and say so. The error passes on."""
    try:
        yield
    except Exception as error:
        with suppress(InputError), stop_signals():
            found = salvage_lab(lab)
            if verdicts := make_rigs_safe(found.lab, _left_on(found)):
                lines = [
                    "labctl cannot start, so it has sent this computer's rigs to the safe state:",
                    *_lines(verdicts),
                ]
                tell("\n".join(lines))
                if notify:
                    _notify(found.lab, "\n".join([describe(error), *lines]))
        raise
    keep_copy(lab)

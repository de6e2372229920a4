"""What the operators' commands share: who gives them, how they are confirmed, and how they are answered."""

from __future__ import annotations

import getpass
import os
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from labctl.cli.common import print_json, tell, warn
from labctl.commands.consequences import Consequence, Unconfirmed
from labctl.errors import InputError, LabctlError
from labctl.plan import Lab, load_lab
from labctl.presentation.overview import is_live
from labctl.records import UNFINISHED, Answer, Command
from labctl.service import AutoAnalysis, give, run_view, wait_for_answer
from labctl.service.names import find_runs, find_unit
from labctl.service.results import analysis_status, results_folder
from labctl.store import Run, Store, open_store
from labctl.text import listed, printable

RunArgument = Annotated[
    str, typer.Argument(metavar="RUN", help="A rig, CAMPAIGN/GROUP, or a campaign for all its runs.")
]
UnitArgument = Annotated[str, typer.Argument(metavar="UNIT", help="Its name, CAMPAIGN/NAME, or RIG/STATION.")]
WhyOption = Annotated[str, typer.Option("--why", metavar="TEXT", help="The reason, for the audit trail.")]
WhoOption = Annotated[
    str | None, typer.Option("--who", metavar="NAME", help="For the audit trail. [default: LABCTL_OPERATOR, or login]")
]
YesOption = Annotated[bool, typer.Option("--yes", help="Confirm what the command sets off, unasked.")]
ANSWER_TIMEOUT_S = 15.0
UNWATCHED_TIMEOUT_S = 1.0  # the time-out in seconds when no process polls the rig


def operator(who: str | None) -> str:
    """Return the name for the audit trail: --who, else LABCTL_OPERATOR, else the login name."""
    if name := who or os.environ.get("LABCTL_OPERATOR"):
        return name
    with suppress(OSError, KeyError, ImportError):
        return getpass.getuser()
    return "unknown"


def _at_terminal() -> bool:
    """Return whether a person can both see a question and answer it."""
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))


@dataclass(frozen=True)
class Desk:
    """An open lab, with the operator who works on it and the flags that they gave."""

    lab: Lab
    store: Store
    who: str
    as_json: bool
    yes: bool = False

    def give(self, kind: str, why: str = "", **options: Any) -> Command:
        """Give one command. The `options` are those of `labctl.service.give`."""
        try:
            return give(self.store, kind, self.who, why, ask=self._ask, **options)
        except Unconfirmed:
            raise InputError(f"this {kind} was not made. If it is meant, give the command again with --yes") from None

    def _ask(self, consequences: Sequence[Consequence]) -> bool:
        """Say what a command would set off, and at a terminal ask whether to go on."""
        for each in consequences:
            tell(printable(each.text))
        if self.yes:
            return True
        if self.as_json or not _at_terminal() or all(each.level == "tell" for each in consequences):
            return False
        print("Go on? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().casefold() not in ("y", "yes"):
            raise InputError("that was not confirmed, so it was not done")
        return True

    def runs(self, name: str) -> list[Run]:
        """Return the runs that a name stands for, leaving out those that have ended unless all have."""
        found = find_runs(self.store, name)
        return [run for run in found if run.status in UNFINISHED] or found

    def unit(self, name: str) -> int:
        """Return the id of the unit with this name."""
        return find_unit(self.store, name).id

    def subject(self, name: str) -> dict[str, int]:
        """Return the campaign, unit or run with this name, in the form {"unit": id}."""
        for campaign in self.store.campaigns():
            if campaign.name == name:
                return {"campaign": campaign.id}
        try:
            return {"unit": self.unit(name)}
        except InputError as no_unit:
            try:
                return {"run": find_runs(self.store, name)[0].id}
            except InputError as no_run:
                raise InputError(f"{no_run}\n{no_unit}") from None

    def give_to_runs(self, kind: str, name: str, why: str, arguments: Mapping[str, Any] | None = None) -> list[Command]:
        """Give a command to each of the runs named. A run that refuses it does not keep it from the others."""
        commands, refusals = [], []
        runs = find_runs(self.store, name) if kind == "extend" else self.runs(name)
        if len(runs) > 1 and kind in ("move", "add"):
            named = listed((f'"{name}/{run.group}"' for run in runs), 12)
            raise InputError(f"{kind} is for one run, and {name} has several. Give one of: {named}")
        for run in runs:
            try:
                commands.append(self.give(kind, why, run=run.id, arguments=arguments))
            except InputError as refusal:
                refusals.append(str(refusal))
        if not commands:
            raise InputError("\n".join(dict.fromkeys(refusals)))
        for text in refusals:
            warn(text)
        return commands

    def is_watched(self, run: int | None) -> bool:
        return run is not None and is_live(run_view(self.store, run))

    def report(self, commands: Sequence[Command], *, refit: bool = False, failed: bool = False) -> None:
        """Wait briefly for the answers, and print them. Exit with status 1 unless all were carried out."""
        began, rows = time.monotonic(), []
        for command in commands:
            wait = ANSWER_TIMEOUT_S if self.is_watched(command.run) else UNWATCHED_TIMEOUT_S
            rows.append(self._row(command, wait_for_answer(self.store, command, began + wait - time.monotonic())))
        if self.as_json:
            print_json({"commands": rows})
        else:
            for row in rows:
                write = print if row["done"] else tell
                write(printable(f"{row['rig']}: {row['message']}" if row["rig"] else row["message"]))
        if refit:
            self._refit(commands)
        if failed or not all(row["done"] for row in rows):
            raise typer.Exit(1)

    def _row(self, command: Command, answer: Answer | None) -> dict[str, Any]:
        run = None if command.run is None else self.store.run(command.run)
        return {
            "id": command.id,
            "kind": command.kind,
            "run": command.run,
            "rig": run and run.rig,
            "done": answer and answer.done,
            "message": self._message(command, answer),
        }

    def _message(self, command: Command, answer: Answer | None) -> str:
        if answer:
            return answer.message if answer.done else f"REFUSED: {answer.message}"
        if any(polled_at > command.at for _, polled_at in self.store.lives(command.run or 0).values()):
            return "NOT DONE YET: no answer so far. See `labctl audit` for it later."
        return "NOT DONE YET: no process is running this run. The command is kept, and is carried out when one does."

    def _refit(self, commands: Sequence[Command]) -> None:
        """Update the fit and the results of the commands' campaigns, unless a process that runs them will."""
        for id in {entry.campaign for c in commands for entry in self.store.audit(command=c.id) if entry.campaign}:
            now = analysis_status(self.store, id)
            if (now.fit_due or now.results_due) and not any(self.is_watched(run.id) for run in self.store.runs(id)):
                folder = results_folder(self.lab, now.campaign)
                tell(f"Updating {folder} ..." if now.results_due else "Updating the fit ...")
                auto_analysis = AutoAnalysis(self.lab, self.store, campaign=id)
                try:
                    auto_analysis.catch_up(now.campaign)
                except LabctlError as error:
                    raise LabctlError(f"the command is on record, but {error}") from error
                finally:
                    auto_analysis.stop()


@contextmanager
def desk(lab: Path, who: str | None = None, as_json: bool = False, yes: bool = False) -> Iterator[Desk]:
    """Open the lab that a lab.toml describes. Its database must exist."""
    described = load_lab(lab)
    with open_store(described, create=False) as store:
        yield Desk(described, store, operator(who), as_json, yes)

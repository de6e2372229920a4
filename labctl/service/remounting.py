"""Carrying out `move`, `extend` and `add` for a run that no process is driving. A run's owner does so itself."""

from __future__ import annotations

import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

from labctl.commands.consequences import Ask, Consequence, confirm
from labctl.commands.model import OperatorCommand
from labctl.commands.remounting import Move
from labctl.commands.target import Target
from labctl.engine import Clock, Instruments, Pace, RigRunner, check_plan, extension, remounting
from labctl.engine.decide import program_for
from labctl.engine.spec import Spec
from labctl.engine.state import State, from_document, to_document
from labctl.engine.turn import Observation, Turn
from labctl.errors import InputError
from labctl.plan.acceptance import part_of
from labctl.plan.measurements import dropped
from labctl.plan.placing import as_placed
from labctl.plan.suitability import set_points
from labctl.plan.units import Placement
from labctl.records import CarriedOut, Command
from labctl.service.ownership import InUseElsewhere, Ownership, end_reservations
from labctl.service.queue import is_here
from labctl.service.results import results_folder
from labctl.store import Claim, RigOwned, StoreError

_EFFECTS = {"move": remounting.move, "add": remounting.add, "extend": extension.extend}
_NOT_TEMPERED = "Its chamber was not brought to a handling temperature: check it before you touch the units."


def carry_out(command: OperatorCommand, target: Target, confirmed: bool, ask: Ask | None) -> Command:
    """Do the command now if nobody drives the run, and else leave it for the run's owner."""
    store, run = target.store, target.run
    arguments = command.stored_arguments(target)
    confirm([*command.consequences(target), *_findings(command, target)], ask, confirmed)
    if run.status != "active" or not target.is_watched or is_here(store.lab, run.rig):
        with suppress(RigOwned), _taken(target) as (claim, unsafe):
            return _on_record(command, target, arguments, claim, unsafe)
    if not target.has_unfinished_run:
        raise InputError(f"another process has {target.run_name} at this moment. Give the command again")
    return store.add_command(command.kind, command.who, command.why, time.time(), run.id, None, arguments)


def _findings(command: OperatorCommand, target: Target) -> Iterator[Consequence]:
    """Check a move against the new rig, as `labctl check` would, and yield what the operator must know."""
    if not isinstance(command, Move):
        return
    lab, run = target.store.lab, target.run
    stations = {target.units[unit].name: station for unit, station in command.stations(target).items()}
    group = as_placed(target.plan.group(run.group), command.rig, stations)
    try:
        warnings = check_plan(lab, part_of(target.plan, group)).warnings
    except InputError as error:
        raise InputError(f"{command.rig} cannot run {target.run_name}:\n{error}") from None
    earlier = (each.characteristic for each in target.store.readings(run.id))
    if cause := dropped(target.plan, command.rig, lab.rigs[command.rig], earlier):
        raise InputError(f"{command.rig} cannot run {target.run_name}:\n{cause}")
    names = (command.rig, *lab.rigs[command.rig].instruments)
    yield from (Consequence(each, "tell") for each in warnings if any(name in each for name in names))
    if run.status == "active" and not (target.campaign.virtual or target.is_watched or is_here(lab, run.rig)):
        yield Consequence(f"{run.rig} cannot be made safe from here, and its last count cannot be read.", "require")


@contextmanager
def _taken(target: Target) -> Iterator[tuple[Claim, list[str]]]:
    """Claim the run, and make its rig safe if it has one. Give the claim, and what has not confirmed the safe state.

    Raises RigOwned if a process drives the run.
    """
    store, lab, run = target.store, target.store.lab, target.run
    has_rig = run.status == "active" and not target.campaign.virtual
    with ExitStack() as stack:
        is_reachable = has_rig and is_here(lab, run.rig)
        if is_reachable:
            ownership = stack.enter_context(Ownership(lab, store, run.rig))
            try:
                ownership.take()
                ownership.check_vacant(run)
            except InUseElsewhere:
                is_reachable = False
        claim = stack.enter_context(store.claim(run.id, with_rig=run.status == "active"))
        if store.run(run.id) != run:  # the claim forwards the spool
            raise InputError(f"{target.run_name} has changed meanwhile. Look at its status, and try again")
        unsafe = ["this computer cannot drive it"] if has_rig else []
        if is_reachable:
            clock = Clock()
            instruments = Instruments(lab, clock)
            stack.callback(instruments.close)
            with suppress(InputError):  # lab.toml no longer fits the run
                unsafe = RigRunner(lab, store, claim, run.id, instruments, clock).shut_down("it waits for its units")
        yield claim, unsafe


def _turn(target: Target, claim: Claim) -> Turn:
    """Return a decision about the stored run, in which no instrument is seen."""
    store, plan, run = target.store, target.plan, target.run
    state = from_document(claim.state) if claim.state else State()
    units = {unit.id: Placement(unit.name, unit.station, unit.batch) for unit in store.units(run.id)}
    group, tolerances = as_placed(plan.group(run.group), run.rig, {}), state.profile.stair_tolerances
    spec = Spec(store.lab, plan, group, units, Pace.of(store.lab), first_tolerances=tolerances)
    at = (state.at or target.campaign.created_at) if target.campaign.virtual else time.time()
    history = store.readings(run.id), store.marks(run.id)
    return Turn(spec, state, Observation(at, commands=claim.pending_commands(), history=history))


def _on_record(
    command: OperatorCommand, target: Target, arguments: dict[str, Any], claim: Claim, unsafe: list[str]
) -> Command:
    store, run, turn = target.store, target.run, _turn(target, claim)
    if turn.state.phase == "finishing":
        raise InputError("The run is ending.")
    given = Command(0, time.time(), command.kind, command.who, command.why, run.id, None, arguments)
    message = _EFFECTS[command.kind](turn, program_for(turn.spec), given)
    if isinstance(command, Move):
        may_be_hot = run.status == "active" and not target.campaign.virtual and _sets_temperature(target)
        message = remounting.leave(turn, unsafe, _NOT_TEMPERED if may_be_hot else "")
    elif unsafe:
        message += f" {run.rig} was NOT CONFIRMED SAFE ({', '.join(unsafe)}), and may still be running."
    if command.kind == "extend":
        message += _set_results_aside(target)
    rig = turn.state.remounting.rig or run.rig
    message += " " + _what_next(target, rig)
    turn.facts.append(CarriedOut(given.at, given.kind, given.who, given.why, arguments, message))
    if not claim.commit(to_document(turn.state), turn.facts):
        raise StoreError(f"{claim.outage}. The command is kept, and is stored when the run is next taken up")
    if turn.state.remounting.in_transit:
        end_reservations(store, run)
        if live := store.live(run.id):
            live = replace(live, stop_at=str(turn.stop_at or ""), stop_failures=turn.stop_failures, progress=None)
            waiting = replace(live, activity="waiting", detail=f"for its turn on {rig}", needs=(), stress={})
            claim.record(turn.seen.at, {}, replace(waiting, instruments={}, wanted=(), requests={}))
    return store.audit(run.id, kind=command.kind, limit=1)[0].command


def _sets_temperature(target: Target) -> bool:
    return any(
        value.kind == "temperature" for *_, value in set_points(target.plan, target.plan.group(target.run.group))
    )


def _what_next(target: Target, rig: str) -> str:
    if target.campaign.virtual:
        return "Go on with `labctl run PLAN --simulate`, which does the mounting by itself."
    return f"It goes on under `labctl serve` or `labctl run PLAN`. {remounting.call_for_units(rig)}"


def _set_results_aside(target: Target) -> str:
    """Keep the results that were final under another name, so that nobody takes them for those of the whole test.

    Return what the operator is to be told of it. Raise InputError if the extension would overwrite the only copy.
    """
    folder = results_folder(target.store.lab, target.campaign)
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    aside = folder.with_name(f"{folder.name}.before-extension-{stamp}")
    if not folder.exists():
        return ""
    kept = f" The results so far are kept in the folder {aside.name}."
    with suppress(OSError):  # Windows renames no folder in which a file is open
        folder.rename(aside)
        return kept
    try:
        shutil.copytree(folder, aside, dirs_exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: these results can be neither renamed nor copied ({error}), so the run was not extended. "
            "Close the files in that folder, and give the command again"
        ) from None
    return f"{kept} The folder {folder.name} is in use, so it also shows them until the run ends."

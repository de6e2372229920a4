"""Reading what the safe state needs from a lab.toml that may have mistakes in it."""

from __future__ import annotations

import difflib
import shutil
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from labctl.engine.outputs import safe_order
from labctl.errors import InputError
from labctl.plan import Lab, Rig, load_lab
from labctl.plan.lab import PRESSURE, InstrumentEntry
from labctl.plan.load import MAX_BYTES
from labctl.runtime.files import atomic_write
from labctl.text import read_text

# A mistake in any other key of an entry could send a command to another instrument, or to the wrong register.
_OPTIONAL_KEYS = ("timeout", "calibration_due", "serial_number")


@dataclass(frozen=True)
class Outputs:
    """The instruments through which one rig acts on its units."""

    names: list[str]  # in the order of the safe state
    host: str | None = None
    doubts: dict[str, str] = field(default_factory=dict)  # what the file alone keeps from being confirmed


@dataclass(frozen=True)
class Salvaged:
    lab: Lab  # with the instruments whose entries can be used
    rigs: dict[str, Outputs]
    mistakes: str = ""  # what `load_lab` says of the file


def outputs_of(lab: Lab) -> dict[str, Outputs]:
    """Return the outputs of each rig of a lab that has loaded."""
    return {name: Outputs(safe_order(rig), rig.host, _by_hand(rig.by_hand)) for name, rig in lab.rigs.items()}


def _by_hand(stresses: Iterable[str]) -> dict[str, str]:
    """Return a doubt for each stress that a person sets. From the file alone, it can never be called off."""
    return dict.fromkeys(stresses, "it is set by hand, so labctl cannot switch it off. Switch it off at the rig")


def _copy_of(path: Path) -> Path:
    return path.resolve().parent / ".labctl" / f"last-{path.name}"


def keep_copy(path: Path) -> None:
    """Keep the file with which rigs are about to be driven, in case it cannot be read when they must be made safe."""
    if not _document(path):
        return
    with suppress(OSError):
        _copy_of(path).parent.mkdir(exist_ok=True)
        with atomic_write(_copy_of(path)) as scratch:
            shutil.copy(path, scratch)  # with its permissions, since it may hold a password


def _document(path: Path) -> dict[str, Any] | None:
    try:
        return tomllib.loads(read_text(path, limit=MAX_BYTES).removeprefix("\ufeff"))
    except (InputError, ValueError, OSError, RecursionError):
        return None


def salvage_lab(path: Path) -> Salvaged:
    """Load the lab, or as much of it as can be trusted.

    A file that is missing, empty or not TOML gives way to its copy. With no copy either, this raises InputError.
    """
    folder, document = path.resolve().parent, _document(path)
    if not document and (earlier := _document(_copy_of(path))):
        cause = f"{path} is missing, empty or not valid TOML, so the rigs are taken as they were at the last start"
        return _salvage(earlier, folder, cause)
    try:
        lab = load_lab(path)
    except InputError as error:
        if document is None:
            raise
        return _salvage(document, folder, str(error))
    return Salvaged(lab, outputs_of(lab))


def _table(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _salvage(document: dict[str, Any], folder: Path, mistakes: str) -> Salvaged:
    written = _table(document.get("instruments"))
    entries, doubts = {}, {}
    for name, table in written.items():
        entry, doubt = _entry(_table(table))
        if entry:
            entries[name] = entry
        if doubt:
            doubts[name] = doubt
    settings: dict[str, Any] = {"folder": folder}
    for key in document.keys() & {"atmosphere", "database", "backup", "notify"}:
        with suppress(ValidationError):
            Lab.model_validate(settings | {key: document[key]})
            settings[key] = document[key]
    lab = Lab.model_validate(settings)
    rigs = {}
    for rig, table in _table(document.get("rigs")).items():
        names = _names(_table(table), written)
        own = {name: doubts[name] for name in names if name in doubts}
        own |= {name: "lab.toml has no instrument of this name" for name in names if name not in written}
        own |= _by_hand(_hand_set(_table(table)))
        if not names and not own:
            own["lab.toml"] = "none of the rig's instruments can be made out"
        host = _table(table).get("host")
        rigs[rig] = Outputs([name for name in names if name in entries], host if isinstance(host, str) else None, own)
    return Salvaged(lab.model_copy(update={"instruments": entries}), rigs, mistakes)


def _entry(table: dict[str, Any]) -> tuple[InstrumentEntry | None, str]:
    """Return the entry if it can be used, and why the instrument cannot be confirmed, if so."""
    try:
        return InstrumentEntry.model_validate(table), ""
    except ValidationError as error:
        faulty = list(dict.fromkeys(str(detail["loc"][0]) for detail in error.errors()))
    meant = [difflib.get_close_matches(key, _OPTIONAL_KEYS, n=1, cutoff=0.8) for key in faulty]
    if not all(meant):
        return None, f"it was not touched, because its entry in lab.toml has a mistake ({', '.join(faulty)})"
    entry = InstrumentEntry.model_validate({key: value for key, value in table.items() if key not in faulty})
    return entry, "its serial_number in lab.toml cannot be read" if ["serial_number"] in meant else ""


def _hand_set(rig: dict[str, Any]) -> list[str]:
    return [name for name, keys in _table(rig.get("stress")).items() if _table(keys).get("by_hand") is True]


def _names(rig: dict[str, Any], instruments: dict[str, Any]) -> list[str]:
    acting = {key: value for key, value in rig.items() if key not in ("measure", "simulate", "host", "log")}
    with suppress(ValidationError):
        return safe_order(Rig.model_validate(acting))
    # The instrument of a logged channel, or of a stress that is set by hand, is only read.
    stresses = {name: keys for name, keys in _table(rig.get("stress")).items() if name not in _hand_set(rig)}
    acting = acting | {"stress": stresses} if _hand_set(rig) else acting
    in_order = sorted(stresses, key=lambda stress: stress != PRESSURE)
    named = [rig.get("cycler"), *(_table(stresses[stress]).get("instrument") for stress in in_order), rig.get("router")]
    # Under a misspelt key, an instrument is still known by its name.
    named += [text for text in _texts(acting) if text in instruments]
    return list(dict.fromkeys(name for name in named if isinstance(name, str)))


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    for inner in _table(value).values():
        yield from _texts(inner)

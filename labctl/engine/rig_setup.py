"""The part of lab.toml that concerns one rig, as a flat table that can be stored and compared."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator

from pydantic import BaseModel

from labctl.plan import Lab

_LAB_KEYS = ("atmosphere", "reference", "on_restart", "poll", "heartbeat", "blind_limit")
_IGNORED_RIG_KEYS = ("simulate", "host")
_AS_BEFORE = (("by_hand", False), ("no_answer", "missing"))  # so that a run from before these keys sees no change


def _flatten(key: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, BaseModel | dict):
        for name, inner in dict(value).items():
            yield from _flatten(f"{key}.{name}", inner)
    elif value is not None and value != "" and (key.rpartition(".")[2], value) not in _AS_BEFORE:
        yield key, str(value)


def setup_of(lab: Lab, rig_name: str, *, addresses: bool = True) -> dict[str, str]:
    """Give each key's value as text. On the virtual clock, simulators get new `addresses` at every start."""
    rig = lab.rigs[rig_name]
    parts: dict[str, object] = {key: getattr(lab, key) for key in _LAB_KEYS}
    parts |= {key: value for key, value in rig if key not in _IGNORED_RIG_KEYS}
    for name in rig.instruments:
        entry = dict(lab.instruments[name])
        if not addresses:
            del entry["address"]
        if not entry["shared"]:  # so that a run from before this key sees no change
            del entry["shared"]
        if entry["description"]:
            # Scales and registers are in the file, so its text counts and not its name.
            words = (lab.folder / entry["description"]).read_bytes().split()
            entry["description"] = f"a file with the checksum {hashlib.sha256(b' '.join(words)).hexdigest()[:8]}"
        parts[f"instruments.{name}"] = entry
    return {key: text for name, value in parts.items() for key, text in _flatten(name, value)}

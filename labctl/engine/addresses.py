"""Which physical instrument an entry of lab.toml means, however its address is spelt."""

from __future__ import annotations

import os
import re
import socket
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations
from pathlib import PurePath

from labctl.engine.identity import is_same_serial_number
from labctl.plan import Lab, Rig
from labctl.plan.lab import InstrumentEntry
from labctl_drivers.errors import SettingsError
from labctl_drivers.links.address import parse_address

# The options that choose one of several instruments behind an address, each with the drivers' default.
_SELECTORS = {
    "nodes": None,
    "device_id": 1,
    "bus_address": None,
    "unit_id": "A",
    "chamber": 1,
    "module": 1,
    "channels": None,
    "base_address": 0,
}
_LOOPBACK = "127.0.0.1"
_PLC_REGISTERS = 115  # of one rack; see docs/plc.md


def _host(name: str, resolve: bool) -> str:
    if name in ("localhost", "::1"):
        return _LOOPBACK
    if resolve:
        with suppress(OSError, UnicodeError):
            return socket.gethostbyname(name)
    return name


def _place(text: str, resolve: bool) -> str:
    try:
        address = parse_address(text)
    except SettingsError:  # a plug-in may have addresses of its own
        return text
    if address.kind in ("tcp", "opcua"):
        return f"tcp://{_host(address.place, resolve)}:{address.port}"
    if address.kind == "serial":
        is_path = address.place.startswith("/")
        return f"serial://{os.path.realpath(address.place) if is_path else address.place}"
    # In VISA, case does not matter, and the board, the LAN device and the class have defaults.
    interface, *parts = address.place.lower().removesuffix("::instr").removesuffix("::inst0").split("::")
    if interface.startswith("tcpip"):
        return "::".join(["tcpip", _host(parts[0], resolve), *parts[1:]])
    return "::".join([re.sub(r"(?<=\D)0$", "", interface), *parts])


def _selection(entry: InstrumentEntry) -> list[str]:
    chosen = []
    for option, default in _SELECTORS.items():
        value = str(entry.options.get(option, default)).upper()
        if value != str(default).upper():
            chosen.append(f"{option} {value}")
    if entry.description:  # two descriptions can drive separate outputs of one controller
        chosen.append(PurePath(entry.description).name)
    return chosen


def device_key(entry: InstrumentEntry, *, resolve: bool = False) -> str:
    """Return a text that is equal for entries that reach the same instrument from this computer.

    With `resolve`, host names are looked up, which can take as long as connecting does.
    """
    return ", ".join([_place(entry.address, resolve), *_selection(entry)])


def _host_of(rig: Rig, key: str) -> str:
    """Return the computer for which a key holds, or "" for all. Each has its own COM3, and its own loopback."""
    on_network = key.startswith(("tcp://", "tcpip::")) and "127.0.0." not in key
    return "" if on_network else (rig.host or "").casefold()


def _plc_problems(lab: Lab, rigs: list[str]) -> Iterator[str]:
    """Yield what is wrong with the register blocks of a PLC that runs one of `rigs` beside other racks."""
    blocks: dict[tuple[str, str], list[tuple[int, str, str]]] = {}
    for rig_name, rig in lab.rigs.items():
        entry = lab.instruments.get(rig.cycler or "")
        if rig.cycler and entry and entry.driver == "plc-cycler":
            key = device_key(entry.model_copy(update={"options": entry.options | {"base_address": 0}}))
            if isinstance(base := entry.options.get("base_address", 0), int):
                blocks.setdefault((_host_of(rig, key), key), []).append((base, rig.cycler, rig_name))
    for (_, key), found in blocks.items():
        for (low, one, its_rig), (high, other, other_rig) in combinations(sorted(found), 2):
            names = f"lab.toml: instruments.{one} and instruments.{other}"
            numbers = [lab.instruments[name].serial_number for name in (one, other)]
            if not {its_rig, other_rig} & set(rigs):
                continue
            if 0 < high - low < _PLC_REGISTERS:
                yield (
                    f"{names} overlap in the PLC at {key}: a rack takes {_PLC_REGISTERS} registers, and they begin at "
                    f"{low} and {high}. Give each the base_address that its block has in the PLC, such as 0 and 128"
                )
            elif high != low and all(numbers) and is_same_serial_number(*numbers):
                yield (
                    f"{names} have one serial_number, so their racks could be exchanged unnoticed. Give each block "
                    "its own SerialNumber in the PLC"
                )


def duplicate_instruments(lab: Lab, rigs: list[str]) -> list[str]:
    """Describe each instrument of `rigs` that another rig drives too, under a second name."""
    users: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for rig_name, rig in lab.rigs.items():
        for name in rig.owned:
            key = device_key(lab.instruments[name])
            users.setdefault((_host_of(rig, key), key), []).append((rig_name, name))
    problems = list(_plc_problems(lab, rigs))
    for (_, key), found in users.items():
        sharing, entries = (list(dict.fromkeys(column)) for column in zip(*found, strict=True))
        if len(sharing) > 1 and len(entries) > 1 and set(sharing) & set(rigs):
            names = " and ".join(f"instruments.{name}" for name in entries)
            cure = "If it is a chamber in which they all stand, give it one entry, with shared = true"
            if lab.instruments[entries[0]].driver == "plc-cycler":
                cure = "If this PLC runs several racks, give each entry its own options.base_address"
            problems.append(
                f"lab.toml: {names} are one instrument ({key}), so {' and '.join(sharing)} would fight over it. "
                "Correct the address, or keep the instrument on one rig and name that rig in all the groups, which "
                f"then run one after the other. {cure}"
            )
    return problems

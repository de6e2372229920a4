"""Checks that the instrument at an address is the one that is meant.

Addresses change hands: USB ports come up in another order, and DHCP gives out other leases. An instrument that is
not the one named in lab.toml, or last seen, is unexpected. Nothing that it says is used, and it gets no command but
the safe state, until an operator accepts it.
"""

from __future__ import annotations

import re
from dataclasses import replace

from labctl.engine.turn import Turn
from labctl.errors import InputError
from labctl.records import InstrumentUsed
from labctl_drivers.roles import Identity


def is_same_serial_number(configured: str, reported: str) -> bool:
    """Compare two serial numbers, apart from case, punctuation and leading zeros.

    Some instruments hold their number in a register, without the letters that their label has.
    """
    configured, reported = (re.sub(r"[\W_]", "", text).casefold() for text in (configured, reported))
    if reported.isdecimal():
        configured = re.sub(r"\D", "", configured)
    return configured.lstrip("0") == reported.lstrip("0")


def check(turn: Turn) -> None:
    """Record each instrument that answers, or ask about it. Take what an unexpected one says out of the observation."""
    state = turn.state
    for name, identity in turn.seen.identities.items():
        if expected := _expected_instead(turn, name, identity):
            state.instruments.unexpected[name] = _identity_key(identity)
            _ask(turn, name, identity, expected)
        else:
            state.instruments.unexpected.pop(name, None)
            _record(turn, name, identity)
    if not state.instruments.unexpected:
        return
    seen, rig = turn.seen, turn.spec.rig
    # A meter answers only while it measures, so the next measurement is its next check.
    turn.causes |= {f"swapped:{name}" for name in state.instruments.unexpected if name in rig.owned + rig.sensors}
    turn.seen = replace(
        seen,
        cycler=None if rig.cycler in state.instruments.unexpected else seen.cycler,
        stress={
            name: each
            for name, each in seen.stress.items()
            if rig.stress[name].instrument not in state.instruments.unexpected
        },
        alarms={name: each for name, each in seen.alarms.items() if name not in state.instruments.unexpected},
    )


def note_logger(turn: Turn, name: str, identity: Identity) -> str:
    """Record an instrument that is only logged. If it is not the one in lab.toml, say so: that is no reason to stop."""
    named = turn.spec.lab.instruments[name].serial_number
    if named and identity.serial_number and not is_same_serial_number(named, identity.serial_number):
        return f"it answers as {_describe(_identity_key(identity))}, but lab.toml names no. {named}"
    _record(turn, name, identity)
    return ""


def _identity_key(identity: Identity) -> str:
    return f"{identity.model}|{identity.serial_number}"


def _describe(text: str) -> str:
    model, _, serial_number = text.rpartition("|")
    return f"{model} no. {serial_number}" if serial_number else model


def _expected_instead(turn: Turn, name: str, identity: Identity) -> str:
    """Say what was expected at this address, or nothing if this is the instrument."""
    named = turn.spec.lab.instruments[name].serial_number
    if turn.state.instruments.accepted.get(name) == (named, _identity_key(identity)):
        return ""
    if named and identity.serial_number:
        return "" if is_same_serial_number(named, identity.serial_number) else f"lab.toml names no. {named}"
    if known := turn.state.instruments.identities.get(name):
        return "" if known == _identity_key(identity) else f"this run has used {_describe(known)}"
    before = turn.spec.last_used.get(name)
    if before and identity.serial_number and not is_same_serial_number(before, identity.serial_number):
        return f"the last run on this rig used no. {before}"
    return ""


def _replaces_an_output(turn: Turn, name: str) -> bool:
    return name in turn.spec.rig.owned and name in turn.state.instruments.identities


def _ask(turn: Turn, name: str, identity: Identity, expected: str) -> None:
    address = turn.spec.lab.instruments[name].address
    # The former one is out of labctl's reach, and a crash may have left it on.
    former = ", and you have seen that the former one is off" if _replaces_an_output(turn, name) else ""
    turn.ask(
        f"swapped:{name}",
        f"{name}, at {address}, answers as {_describe(_identity_key(identity))}, but {expected}.",
        "Put the address or cable right",
        {"accept": f"this instrument does belong to this rig{former}; go on with it"},
        renew=True,
    )


def _record(turn: Turn, name: str, identity: Identity) -> None:
    if turn.state.instruments.identities.get(name) == _identity_key(identity):
        return
    turn.state.instruments.identities[name] = _identity_key(identity)
    entry = turn.spec.lab.instruments[name]
    due = entry.calibration_due.isoformat() if entry.calibration_due else ""
    serial_number = entry.serial_number
    if identity.serial_number and not (serial_number and is_same_serial_number(serial_number, identity.serial_number)):
        serial_number = identity.serial_number
    turn.facts.append(
        InstrumentUsed(turn.seen.at, name, entry.driver, identity.model, serial_number, identity.firmware, due)
    )


def accept(turn: Turn, key: str, answer: str) -> str:
    """Take the unexpected instrument for the rig's own from now on."""
    name, state = key.partition(":")[2], turn.state
    if name not in state.instruments.unexpected:
        raise InputError(f"{name} is the expected instrument again. Acknowledge with no answer.")
    found = state.instruments.unexpected.pop(name)
    state.instruments.accepted[name] = (turn.spec.lab.instruments[name].serial_number, found)
    if name == turn.spec.rig.cycler:
        state.counter.is_replaced = True
    if not _replaces_an_output(turn, name):
        return f"{_describe(found)} is accepted as {name}."
    former = _describe(state.instruments.identities[name])
    return f"{_describe(found)} is accepted as {name}. labctl cannot reach {former} any more: make sure that it is off."

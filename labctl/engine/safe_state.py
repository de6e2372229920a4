"""Commands the safe state and reads it back. This needs no database, no run, and only part of lab.toml."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from labctl.engine.clock import Clock
from labctl.engine.connection import Connection
from labctl.engine.identity import is_same_serial_number
from labctl.engine.instruments import Instruments
from labctl.errors import InputError
from labctl.plan import Lab
from labctl_drivers.errors import InstrumentError
from labctl_drivers.programmed_cycler import ProgrammedCycler
from labctl_drivers.roles import Instrument

READ_BACK_TIMEOUT_S = 30.0
_TRIES = 3
_REPEAT_EVERY_S = 5.0  # a program that is just ending can undo the first command


def make_safe(lab: Lab, names: Sequence[str], instruments: Instruments, clock: Clock, rig: str = "") -> dict[str, str]:
    """Command the safe state of the named instruments in that order, and read it back.

    Returns those that are not confirmed, each with the cause. No instrument keeps another from being tried.
    The connections stay open. A shared chamber stays on if a rig other than `rig` uses it in this process.
    """
    doubts: dict[str, str] = {}
    connections: dict[str, Connection] = {}
    if chamber := instruments.chamber(rig):  # also if it does not answer now
        chamber.withdraw(rig)
    for name in names:
        try:
            connections[name] = instruments.connection(name, rig)
        except InputError as error:
            doubts[name] = str(error)
        except Exception as error:  # a driver's bug must not leave the other instruments on
            doubts[name] = f"its driver failed with {type(error).__name__}: {error}"
    for name, fault in command_and_read_back(connections, clock).items():
        doubts[name] = fault or (
            f"it took the command, but did not read back as safe in {READ_BACK_TIMEOUT_S:g} s. "
            f"`labctl probe {name}` shows its state"
        )
    for name, connection in connections.items():
        configured = lab.instruments[name].serial_number
        reported = connection.identity.serial_number if connection.identity else ""
        if name not in doubts and configured and reported and not is_same_serial_number(configured, reported):
            doubts[name] = (
                f"the instrument at its address is now safe, but it is no. {reported}, "
                f"and lab.toml names no. {configured}"
            )
    return {name: doubts[name] for name in names if name in doubts}


def await_disarm(driver: Instrument) -> None:
    """Give a PLC that has been sent its safe state the scan or two that it needs.

    The units have then stopped before the next instrument takes a stress away, and no later status is an old one.
    """
    if isinstance(driver, ProgrammedCycler):
        driver.wait_until_disarmed()


def command_and_read_back(connections: dict[str, Connection], clock: Clock) -> dict[str, str]:
    """Command all the instruments in order, and only then read them back, so that a slow read-back delays no command.

    An instrument that does not answer delays those after it by its time-out. Return those that did not confirm, each
    with its last fault. That is empty if it answers, but is not safe yet.
    """
    unconfirmed = dict.fromkeys(connections, "")
    failures = dict.fromkeys(connections, 0)
    commanded: set[str] = set()
    deadline = clock.monotonic() + READ_BACK_TIMEOUT_S
    repeat_at = clock.monotonic() + _REPEAT_EVERY_S

    def attempt(name: str, call: Callable[[], bool | None]) -> bool | None:
        try:
            unconfirmed[name] = ""
            return connections[name].use(call, urgent=True)
        except InstrumentError as error:
            unconfirmed[name] = str(error)
            failures[name] += 1
            commanded.discard(name)
            return None

    def command(name: str) -> None:
        driver = connections[name].driver
        commanded.add(name)
        attempt(name, driver.make_safe)
        if name in commanded:
            attempt(name, lambda: await_disarm(driver))

    while True:
        for name in [name for name in unconfirmed if name not in commanded and failures[name] < _TRIES]:
            command(name)
        for name in [name for name in unconfirmed if name in commanded]:
            if attempt(name, connections[name].driver.is_safe):
                del unconfirmed[name]
        if all(failures[name] >= _TRIES for name in unconfirmed) or clock.monotonic() >= deadline:
            return unconfirmed
        if clock.monotonic() >= repeat_at:
            commanded.clear()
            repeat_at = clock.monotonic() + _REPEAT_EVERY_S
        clock.sleep(0.2)

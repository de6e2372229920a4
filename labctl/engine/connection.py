"""The connection to one instrument: connecting, and backing off after faults."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

from labctl.engine.clock import Clock
from labctl_drivers.errors import InstrumentError, RefusedError
from labctl_drivers.roles import Cycler, Identity, Instrument

_MAX_BACK_OFF_S = 30.0
_REFUSALS_TO_RECONNECT = 2
T = TypeVar("T")


class Connection(Protocol):
    """A rig's way to an instrument: an `InstrumentConnection`, or its place in a shared chamber."""

    @property
    def driver(self) -> Instrument: ...

    @property
    def identity(self) -> Identity | None: ...

    def use(self, call: Callable[[], T], *, urgent: bool = False) -> T: ...

    def close(self) -> None: ...


class BackOff:
    """Spaces out the attempts at something that keeps failing: the next at once, then after 1, 3, 7, 15 and 30 s."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._fault = ""
        self._failures = 0
        self._retry_at = 0.0

    def fault(self) -> str:
        """Return the last fault while it is too early for another attempt, and otherwise ""."""
        return self._fault if self._clock.monotonic() < self._retry_at else ""

    def note_failure(self, fault: str) -> None:
        self._fault = fault
        self._retry_at = self._clock.monotonic() + min(2.0**self._failures - 1, _MAX_BACK_OFF_S)
        self._failures = min(self._failures + 1, 10)

    def note_success(self) -> None:
        self._fault = ""
        if self._clock.monotonic() > self._retry_at + _MAX_BACK_OFF_S:
            self._failures = 0


def describe_fault(error: Exception) -> str:
    """Return a driver's error in words, with its hint."""
    if isinstance(error, InstrumentError):
        return f"{error}. {error.hint}" if error.hint else str(error)
    return f"the driver failed with {type(error).__name__}: {error}"


class InstrumentConnection:
    """One instrument. A fault of the link or the driver drops the connection, and the next use makes a new one.

    A refusal is an answer, so the instrument stays in use: its limits must be watched, and its heartbeat sent.
    """

    def __init__(self, driver: Instrument, clock: Clock) -> None:
        self.driver = driver
        self.identity: Identity | None = None  # None while it is not connected
        self._back_off = BackOff(clock)
        self._refusals = 0  # on this connection

    def use(self, call: Callable[[], T], *, urgent: bool = False) -> T:
        """Connect if need be, and make the call.

        A refusal of the call raises RefusedError, and any other fault InstrumentError. While backing off from such a
        fault, that is raised at once, unless the call is `urgent`.
        """
        if (fault := self._back_off.fault()) and not urgent:
            raise InstrumentError(fault)
        try:
            if self.identity is None:
                self.identity, self._refusals = self.driver.connect(), 0
            result = call()
        except Exception as error:  # a plug-in's bug must not keep the rest of the rig from its safe state
            if isinstance(error, RefusedError) and self.identity is not None:
                self._note_refusal()
                raise RefusedError(describe_fault(error)) from error
            self.close()
            self._back_off.note_failure(describe_fault(error))
            raise InstrumentError(describe_fault(error)) from error
        self._back_off.note_success()
        return result

    def _note_refusal(self) -> None:
        """Connect afresh after repeated refusals, since what a driver learnt on connecting may be out of date.

        A cycler keeps its connection, because the heartbeat would be lost if it gave no new one.
        """
        self._back_off.note_success()
        self._refusals += 1
        if self._refusals >= _REFUSALS_TO_RECONNECT and not isinstance(self.driver, Cycler):
            self.close()

    def close(self) -> None:
        self.identity = None
        self.driver.close()

"""The one owner of a shared chamber in this process, and each rig's place in it.

A rig uses its `Place` like any other connection. What it sets is a wish, and its safe state withdraws that wish. The
owner obeys the rig that has wished longest, and sends standby when no wish is left or a rig calls for a stop. Its lock
covers only exchanges with the chamber, so a rig whose own instrument is dead delays no other. The wishes have a lock of
their own, so a chamber that hangs keeps no rig from stopping its cycler.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

from labctl.engine.clock import Clock
from labctl.engine.connection import InstrumentConnection
from labctl_drivers.roles import Channel, Identity, StressReading, StressSource

T = TypeVar("T")
_EXPECTED_FOR_S = 25.0  # less than a rig waits for its safe state, so that the chamber is never left on for nobody


@dataclass(frozen=True)
class Wish:
    """What a rig tells the chamber's owner at each poll."""

    on: bool = False
    handling: bool = False  # only to bring it to room temperature, which gives way to any test
    stop: str = ""  # why the chamber and all its users must stop, while that is so
    mounting: str = ""  # the plan whose units it waits for
    open: bool = False  # a person may be working on the rig, and so in the chamber
    returning: bool = False  # it is off for a fault, and goes on again with nobody's word


@dataclass(frozen=True)
class ChamberView:
    """What a rig learns of the others in its chamber at each poll."""

    name: str
    users: tuple[str, ...] = ()  # the other rigs whose tests keep it on
    stop: str = ""  # another rig's cause to stop, which may have passed since the last poll
    mounting: Mapping[str, str] = field(default_factory=dict)  # by other rig: the plan whose units it waits for
    all_told: bool = True  # every rig has dealt with the last stop
    awaited: tuple[str, ...] = ()  # those of `users` that are about to resume, and have not yet said what they want
    open: tuple[str, ...] = ()  # the other rigs on which a person may be working
    returning: tuple[str, ...] = ()  # the other rigs that may switch it on again by themselves


class SharedChamber:
    """The owner. It alone talks to the chamber."""

    def __init__(self, name: str, connection: InstrumentConnection, driver: StressSource, clock: Clock) -> None:
        self.name, self.connection, self.driver, self._clock = name, connection, driver, clock
        self.lock = threading.RLock()
        self._guard = threading.RLock()  # of the tables below; never held during an exchange, nor while awaiting `lock`
        self._wishes: dict[str, Wish] = {}  # of the rigs that are polled; those that are `on` in order of seniority
        self._expected: dict[str, float] = {}  # until when
        self._untold: dict[str, str] = {}  # by rig: a stop that it has not dealt with
        self._shown: dict[str, str] = {}

    def expect(self, rig: str) -> None:
        """Leave the chamber as it is for a run that is about to resume, whatever those that resume first want."""
        with self._guard:
            if rig not in self._wishes:
                self._expected[rig] = self._clock.monotonic() + _EXPECTED_FOR_S

    def leave_to(self, owner: str) -> None:
        """Only read the chamber from now on, unless it must stop, because it has another owner."""
        self.post(owner, Wish(on=True))

    def _awaited(self) -> list[str]:
        return [rig for rig, until in self._expected.items() if self._clock.monotonic() < until]

    def users(self, but: str = "") -> list[str]:
        """Return the rigs whose tests keep the chamber on."""
        with self._guard:
            return [rig for rig, wish in self._wishes.items() if wish.on and not wish.handling and rig != but]

    def view(self, rig: str) -> ChamberView:
        with self._guard:
            others = {other: wish for other, wish in self._wishes.items() if other != rig}
            self._shown[rig] = self._untold.get(rig, "")
            return ChamberView(
                self.name,
                tuple(sorted({*self.users(), *self._awaited()} - {rig})),
                self._shown[rig] or next((wish.stop for wish in others.values() if wish.stop), ""),
                {other: wish.mounting for other, wish in others.items() if wish.mounting},
                not self._untold.keys() & {*self._wishes, *self._awaited()},
                tuple(other for other in self._awaited() if other != rig),
                tuple(sorted(other for other, wish in others.items() if wish.open)),
                tuple(sorted(other for other, wish in others.items() if wish.returning)),
            )

    def post(self, rig: str, wish: Wish) -> None:
        """Take a rig's wish. After a cause to stop, any rig's safe state sends standby, and every rig is told."""
        with self._guard:
            before = self._wishes.get(rig, Wish())
            self._expected.pop(rig, None)
            if self._shown.pop(rig, ""):
                self._untold.pop(rig, None)
            if wish.on and not before.on:
                self._wishes.pop(rig, None)
            self._wishes[rig] = wish
            if wish.stop and not before.stop:
                self._untold |= dict.fromkeys({*self._wishes, *self._awaited()} - {rig}, wish.stop)

    def _is_stopped(self) -> bool:
        return any(wish.stop or rig in self._untold for rig, wish in self._wishes.items())

    def _leader(self) -> str | None:
        """Return the rig whose set points count, if any."""
        if self._is_stopped():
            return None
        return next(iter([*self.users(), *(rig for rig, wish in self._wishes.items() if wish.on)]), None)

    def set_stress(self, rig: str, channel: str, value: float) -> None:
        with self._guard:
            wish = self._wishes.get(rig, Wish())
            if not wish.on:  # an operator's hand posts nothing
                self.post(rig, Wish(on=True, stop=wish.stop))
            leads = self._leader() == rig and not (wish.handling and self._awaited())
        if leads:
            self.driver.set_stress(channel, value)

    def withdraw(self, rig: str) -> None:
        with self._guard:
            self._expected.pop(rig, None)
            if wish := self._wishes.get(rig):
                self._wishes[rig] = replace(wish, on=False, handling=False)

    def make_safe(self, rig: str) -> None:
        with self._guard:
            self.withdraw(rig)
            is_unwanted = self._is_stopped() or not (self._leader() or self._awaited())
        if is_unwanted:
            self.driver.make_safe()

    def is_safe(self, rig: str) -> bool:
        """Return whether the chamber is in standby, or is on only because another rig wants it and watches it."""
        with self._guard:
            is_for_others = self._leader() is not None and not self._wishes.get(rig, Wish()).on
        return is_for_others or self.driver.is_safe()

    def leave(self, rig: str) -> None:
        """Forget a rig that nobody polls any more. The last to leave closes the connection."""
        with self.lock, self._guard:
            for table in (self._wishes, self._expected, self._untold, self._shown):
                table.pop(rig, None)
            if not self._wishes:
                self.connection.close()


class _Source(StressSource):
    """The chamber as one rig may use it."""

    def __init__(self, owner: SharedChamber, rig: str) -> None:
        self._owner, self._rig = owner, rig

    def connect(self) -> Identity:
        raise NotImplementedError("the owner connects")

    def close(self) -> None:
        self._owner.leave(self._rig)

    def stress_channels(self) -> Mapping[str, Channel]:
        return self._owner.driver.stress_channels()

    def read_stress(self, channel: str) -> StressReading:
        return self._owner.driver.read_stress(channel)

    def alarms(self) -> tuple[str, ...]:
        return self._owner.driver.alarms()

    def set_stress(self, channel: str, value: float) -> None:
        self._owner.set_stress(self._rig, channel, value)

    def make_safe(self) -> None:
        self._owner.make_safe(self._rig)

    def is_safe(self) -> bool:
        return self._owner.is_safe(self._rig)


class Place:
    """One rig's connection to a shared chamber."""

    def __init__(self, owner: SharedChamber, rig: str) -> None:
        self._owner = owner
        self.driver = _Source(owner, rig)

    @property
    def identity(self) -> Identity | None:
        return self._owner.connection.identity

    def use(self, call: Callable[[], T], *, urgent: bool = False) -> T:
        with self._owner.lock:
            return self._owner.connection.use(call, urgent=urgent)

    def close(self) -> None:
        self.driver.close()

"""Owning instruments by their address, among all the labctl processes of this computer.

Each instrument has a few files in one folder that every lab shares: a lock, a note of who has the lock, a note of the
unfinished run whose units it acts on, and the request and answer by which `labctl safe` reaches its owner.

A shared chamber has these files for each rig's place in it, and one more lock for the process that owns it.
"""

from __future__ import annotations

import hashlib
import json
import logging
import os
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, Self

from labctl.engine.addresses import device_key
from labctl.plan import Lab
from labctl.plan.chambers import chamber_of
from labctl.records import UNFINISHED
from labctl.runtime.files import atomic_write
from labctl.runtime.locks import READABLE_BY_ALL, lock_folder, try_lock_for_all_users
from labctl.store import RigOwned, Run, Store, run_key

_log = logging.getLogger(__name__)
Note = dict[str, Any]
RENEW_EVERY_S = 3600.0  # the system deletes temporary files that have not changed for some days


class InUseElsewhere(RigOwned):
    """An instrument of the rig belongs to another rig or another lab."""


def _read_note(path: Path) -> Note:
    try:
        note = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return note if isinstance(note, dict) else {}


def _may_exist(path: Path) -> bool:
    """Return whether the path exists. One in another user's private folder is taken to exist."""
    try:
        path.stat()
    except OSError as error:
        return isinstance(error, PermissionError)
    return True


class InstrumentLock:
    """One instrument's lock and notes. The kinds of note are "holder", "run", "request" and "answer".

    With a `rig`, those of a shared chamber are for that rig's place in it.
    """

    def __init__(self, lab: Lab, name: str, rig: str = "") -> None:
        self.name, self.key = name, device_key(lab.instruments[name], resolve=True)
        if rig and lab.instruments[name].shared:
            self.key += f", the place of {rig}"
        self._stem = lock_folder() / hashlib.sha256(self.key.encode()).hexdigest()[:24]
        self._lock: BinaryIO | None = None
        self._notes: dict[str, Note] = {}  # those that last as long as the lock
        self._renew_at = 0.0

    def path(self, kind: str) -> Path:
        return self._stem.with_suffix(f".{kind}")

    def take(self, holder: Note) -> bool:
        """Lock the instrument. Return False if it is locked already, even by this process."""
        try:
            self._lock = try_lock_for_all_users(self.path("lock"))
        except OSError as error:
            _log.warning("%s is not guarded against other labs: %s. Set LABCTL_LOCKS to a folder", self.name, error)
            return True
        if self._lock is None:
            return False
        self.remove("request")
        self.keep("holder", holder | {"pid": os.getpid()})
        self._renew_at = time.monotonic() + RENEW_EVERY_S
        return True

    def _has_lock_file(self, lock: BinaryIO) -> bool:
        try:
            return os.path.samestat(os.fstat(lock.fileno()), self.path("lock").stat())
        except FileNotFoundError:
            return False

    def renew(self) -> None:
        """Keep the files from growing old, and put them back if they have been deleted."""
        if self._lock is None:
            return
        with suppress(OSError):
            if not self._has_lock_file(self._lock):
                lock = try_lock_for_all_users(self.path("lock"))
                if lock is None:
                    return
                self._lock.close()
                self._lock = lock
            elif time.monotonic() < self._renew_at:
                return
            self._renew_at = time.monotonic() + RENEW_EVERY_S
            for kind, note in self._notes.items():
                self.write(kind, note)
            os.utime(self.path("lock"))

    def release(self) -> None:
        lock, self._lock, self._notes = self._lock, None, {}
        if lock:
            self.remove("holder")
            lock.close()

    def holder(self) -> str:
        """Return words that name the process that has the lock."""
        note = self.read("holder")
        details = f" (pid {note.get('pid')}, in {note.get('folder')})" if note else ""
        return f"another labctl process{details}"

    def read(self, kind: str) -> Note:
        return _read_note(self.path(kind))

    def keep(self, kind: str, note: Note) -> None:
        """Write a note that `renew` keeps in place."""
        self._notes[kind] = note
        self.write(kind, note)

    def write(self, kind: str, note: Note) -> None:
        with suppress(OSError), atomic_write(self.path(kind)) as scratch:
            scratch.write_text(json.dumps(note), encoding="ascii")
            scratch.chmod(READABLE_BY_ALL)

    def remove(self, kind: str) -> None:
        self._notes.pop(kind, None)
        with suppress(OSError):
            self.path(kind).unlink()


def instrument_locks(lab: Lab, names: Iterable[str], rig: str = "") -> list[InstrumentLock]:
    """Return a lock for each instrument, in an order that is the same in every process."""
    found = {lock.key: lock for lock in (InstrumentLock(lab, name, rig) for name in names)}
    return [found[key] for key in sorted(found)]


def instruments_of(store: Store, lab: Lab, run: Run) -> set[str]:
    """Return the lab's instruments that have acted on the run's units, whatever their rig is called now."""
    key = run_key(store.campaign(run.campaign), run)
    used = {each.name for each in store.instruments_used(run.id)}
    meters = {name for rig in lab.rigs.values() for name in rig.instruments if name not in rig.owned}
    return {
        name
        for name in lab.instruments
        if name in used - meters or InstrumentLock(lab, name, run.rig).read("run").get("key") == key
    }


def end_reservations(store: Store, run: Run) -> None:
    """Free the instruments of a run that has ended, also those that lab.toml no longer names."""
    _remove_reservations(run_key(store.campaign(run.campaign), run), store.name)


def _remove_reservations(key: str, database: str) -> None:
    for path in lock_folder().glob("*.run"):
        note = _read_note(path)
        # A copy of the database has the same run, but not its units.
        if (note.get("key"), note.get("database")) == (key, database):
            with suppress(OSError):
                path.unlink()


class _ChamberLocks:
    """The locks on shared chambers. The rigs that reach a chamber through one owner hold its lock together."""

    def __init__(self) -> None:
        self._held: dict[tuple[str, object], tuple[InstrumentLock, set[object]]] = {}
        self._guard = threading.Lock()

    def take(self, lock: InstrumentLock, owner: object, holder: object, note: Note) -> bool:
        with self._guard:
            if (lock.key, owner) not in self._held and not lock.take(note):
                return False
            self._held.setdefault((lock.key, owner), (lock, set()))[1].add(holder)
            return True

    def renew(self, holder: object) -> None:
        with self._guard:
            for lock, holders in self._held.values():
                if holder in holders:
                    lock.renew()

    def release(self, holder: object) -> None:
        with self._guard:
            for key, (lock, holders) in list(self._held.items()):
                holders.discard(holder)
                if not holders:
                    lock.release()
                    del self._held[key]


_chamber_locks = _ChamberLocks()


class Ownership:
    """The locks on one rig's instruments. Use it in a `with` block, which releases whatever `take` has locked.

    Rigs that are driven through the same `instruments` can have a shared chamber at the same time.
    """

    def __init__(self, lab: Lab, store: Store, rig: str, instruments: object = None) -> None:
        self._lab, self._store, self._rig, self._instruments = lab, store, rig, instruments
        self._locks = instrument_locks(lab, lab.rigs[rig].owned, rig)
        self._chamber = InstrumentLock(lab, name) if (name := chamber_of(lab, rig)) else None
        self._own = {"folder": str(lab.folder), "database": store.name, "rig": rig}
        self._reserved_for = ""
        self.taken = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def take(self, *, with_chamber: bool = True) -> None:
        """Lock all the instruments or none. Without `with_chamber`, a shared chamber is left to `take_chamber`.

        Raises:
            InUseElsewhere: Another rig or another lab has one of them.
            RigOwned: Another process has this same rig.
        """
        if self.taken:
            return
        for lock in self._locks:
            if not lock.take(self._own):
                self.release()
                other = lock.read("holder")
                message = f'"{self._rig}" is in use by {lock.holder()}'
                if "database" in other and (other["database"], other.get("rig")) != (self._store.name, self._rig):
                    raise InUseElsewhere(f'{message}, which drives {lock.key} as part of "{other.get("rig")}"')
                raise RigOwned(message)
        if with_chamber and self._chamber and not self.take_chamber():
            self.release()
            raise InUseElsewhere(
                f'"{self._rig}" stands in {self._chamber.name}, which is in use by {self._chamber.holder()}. One '
                "process must run all the rigs in a chamber: use `labctl serve`, and queue plans with `labctl submit`"
            )
        self.taken = True

    def take_chamber(self) -> bool:
        """Lock the rig's shared chamber, if it has one. Return False if that has another owner."""
        note = self._own | {"rig": "the rigs in a shared chamber"}
        return self._chamber is None or _chamber_locks.take(self._chamber, self._instruments or self, self, note)

    def release(self) -> None:
        self.taken = False
        _chamber_locks.release(self)
        for lock in self._locks:
            lock.release()

    def check_vacant(self, run: Run | None) -> None:
        """Raise InUseElsewhere if an instrument still acts on the units of an unfinished run other than `run`."""
        own = run_key(self._store.campaign(run.campaign), run) if run else None
        notes = {lock: lock.read("run") for lock in self._locks}
        for lock, note in notes.items():
            if "key" not in note:
                continue
            files = ", ".join(str(each.path("run")) for each in notes if notes[each].get("key") == note["key"])
            if note["key"] == own and self._is_left_by_original_lab(note):
                raise InUseElsewhere(
                    f"{note.get('label')} was last run by the lab in {note.get('folder')}, and this lab is a copy that "
                    f"may be behind it. Resume it there; to go on here instead, rename that folder, or delete {files}"
                )
            if note["key"] != own and self._is_reservation_valid(note):
                raise InUseElsewhere(
                    f"{lock.name} ({lock.key}) still has the units of {note.get('label')}, an unfinished run of "
                    f"the lab in {note.get('folder')}. Resume or abort that run; if that lab is no more, delete {files}"
                )
        if run is None or run.status != "active":
            self._check_no_run_under_old_name()

    def _check_no_run_under_old_name(self) -> None:
        store, lab = self._store, self._lab
        for other in store.runs(unfinished=True):
            if other.status != "active" or other.rig in lab.rigs:
                continue
            campaign = store.campaign(other.campaign)
            own = {*lab.rigs[self._rig].owned} - {chamber_of(lab, self._rig)}
            if not campaign.virtual and instruments_of(store, lab, other) & (own or {*lab.rigs[self._rig].owned}):
                raise InUseElsewhere(
                    f'"{self._rig}" still has the units of {campaign.name}/{other.group}, which began when it was '
                    f'called "{other.rig}". Give the rig that name again in lab.toml, or abort that run'
                )

    def _is_own(self, note: Note) -> bool:
        return note.get("database") == self._store.name or note.get("folder") == str(self._lab.folder)

    def _is_left_by_original_lab(self, note: Note) -> bool:
        """Return whether this lab is a copy of one that left the note and is still there."""
        has_database = _may_exist(Path(str(note.get("database"))))
        return not self._is_own(note) and has_database and self._is_reservation_valid(note)

    def _is_reservation_valid(self, note: Note) -> bool:
        """Return whether the run that the note names may still have its units on the instrument."""
        store = self._store
        if self._is_own(note):
            for run in store.runs():
                if run.id == note.get("run") and run_key(store.campaign(run.campaign), run) == note["key"]:
                    return run.status in UNFINISHED and run.rig == note.get("rig", run.rig)  # else it has moved
            # The folder may hold a second lab, with a database of its own.
            if note.get("database") == store.name or not _may_exist(Path(str(note.get("database")))):
                return False
        # A simulator forgets its units, and its port goes to the next lab that asks.
        return not note.get("simulated") and _may_exist(Path(str(note.get("folder")), ".labctl"))

    def reserve(self, run: Run) -> None:
        """Keep the instruments for the run until it ends, whether or not a process is running it."""
        campaign = self._store.campaign(run.campaign)
        self._reserved_for = run_key(campaign, run)
        about = {"key": self._reserved_for, "run": run.id, "label": f"{campaign.name}/{run.group}"}
        for lock in self._locks:
            lock.keep("run", self._own | about | {"simulated": campaign.simulated})

    def end_reservation(self) -> None:
        if self.taken:
            for lock in self._locks:
                lock.remove("run")
        _remove_reservations(self._reserved_for, self._store.name)

    def renew(self) -> None:
        """Keep the instruments' files in place. Call it every few seconds; it takes microseconds."""
        for lock in self._locks:
            lock.renew()
        if self._chamber:
            _chamber_locks.renew(self)

    def is_reserved_for(self, run: Run) -> bool:
        """Return whether this computer was the last to drive the run. It needs no database."""
        notes = (lock.read("run") for lock in self._locks)
        return any((note.get("database"), note.get("run")) == (self._store.name, run.id) for note in notes)

    def with_safe_request(self) -> list[InstrumentLock]:
        """Return the instruments for which `labctl safe` is waiting. It takes microseconds."""
        return [lock for lock in self._locks if self.taken and os.access(lock.path("request"), os.F_OK)]

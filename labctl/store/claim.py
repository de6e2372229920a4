"""A claim: the right to drive a run's rig, and to commit to the run whether or not the database is reachable."""

from __future__ import annotations

import hashlib
import json
import logging
import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import sqlalchemy as sa

from labctl.records import Command, Fact, Live, Mark, Reading
from labctl.runtime.locks import try_lock
from labctl.store import facts as stored_facts
from labctl.store import schema, spool
from labctl.store.audit import unanswered
from labctl.store.backlog import forward_abandoned
from labctl.store.columns import to_json
from labctl.store.commits import Commit, write_commits
from labctl.store.database import RIG_TIMEOUT_S, WRITE_TIMEOUT_S, Database
from labctl.store.errors import ClaimLost, RigOwned, StoreError
from labctl.store.models import Campaign, Run, StoredUnit
from labctl.store.progress_note import ProgressNote, run_key
from labctl.store.recorder import Recorder
from labctl.store.samples import LAPS

T = TypeVar("T")
_log = logging.getLogger(__name__)
FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.05, 10.0  # seconds between tries while the database is unreachable
_IMPOSSIBLE = (sa.exc.IntegrityError, sa.exc.DataError)  # facts that no database will ever take: a bug of ours


class Claim:
    """The right to drive a run's rig and write its facts. It belongs to one thread at a time."""

    def __init__(
        self,
        db: Database,
        recorder: Recorder,
        run: int,
        owner: str,
        commits: int,
        state: str | None,
        note: ProgressNote,
    ) -> None:
        self.run = run
        self.outage = ""  # why the database is unreachable; empty while it answers
        # True if the database was restored, and so holds less of the run than this computer wrote. The first commit
        # erases the evidence.
        self.rewound = note.read() > commits
        self._note = note
        self._db, self._recorder, self._owner = db, recorder, owner
        self._commits, self._state = commits, state
        self._spool = spool_path(db, run)
        self._waiting: list[Commit] = []
        self._spooled = 0  # how many of them are on the disk
        self._pause, self._next_try = 0.0, 0.0
        self._unanswered = unanswered(run)
        self._idle_at: int | None = None  # the revision at which no command was pending
        self._last_ms, self._lap = -1, secrets.randbelow(LAPS // 2)

    @property
    def state(self) -> dict[str, Any] | None:
        """The last state committed, even if it is still waiting to be forwarded."""
        return None if self._state is None else dict(json.loads(self._state))

    @property
    def database_lost(self) -> bool:
        """Whether the database's file is known to be gone, so that the next commit will fail."""
        return bool(self._db.last_loss)

    def commit(self, state: dict[str, Any], facts: Sequence[Fact] = ()) -> bool:
        """Store the state and the facts in one durable transaction.

        Return True if they are in the database, with all that came before. Return False if the database is unreachable.
        They are then kept, and forwarded once by `forward`, a later commit or the next claim, so do not pass them
        again.
        """
        before = self._state
        commit, self._state = Commit.of(self._commits + 1, facts), to_json(state)
        self._commits += 1
        self._waiting.append(commit)
        try:
            return self.forward()
        except _IMPOSSIBLE:
            # If this commit were kept, it would block every later one.
            self._waiting.pop()
            self._commits, self._state = self._commits - 1, before
            raise
        finally:
            self._spool_waiting()

    def record(self, at: float, samples: Mapping[str, float], live: Live | None = None) -> None:
        """Queue telemetry and the live view. This never blocks. A sample that is not a finite number is left out."""
        ms = round(at * 1000)
        if ms <= self._last_ms:
            self._lap = (self._lap + 1) % LAPS
        self._last_ms = ms
        poll = (self.run, ms * LAPS + self._lap, tuple(samples), tuple(samples.values()))
        self._recorder.add(poll, self._owner, live)

    def flush(self) -> None:
        """Wait until what was recorded is in the database or the spool. It gets there without this call too."""
        self._recorder.flush()

    def pending_commands(self) -> list[Command]:
        """Return the run's commands that have no answer, or none while the database is unreachable."""
        revision = self._db.revision()
        if revision == self._idle_at and not self._waiting:
            return []
        commands = self._read_when_forwarded(lambda: self._db.fetch(Command, self._unanswered))
        if commands == []:
            self._idle_at = revision
        return commands or []

    def history(self) -> tuple[list[Reading], list[Mark]] | None:
        """Return the run's readings and marks, or None while the database is unreachable."""

        def read() -> tuple[list[Reading], list[Mark]]:
            with self._db.snapshot() as connection:
                return stored_facts.history(connection, run=self.run)

        return self._read_when_forwarded(read)

    def units(self) -> list[StoredUnit] | None:
        """Return the run's units, each on the station that it began on, or None while the database is unreachable."""
        query = schema.units.select().filter_by(run=self.run).order_by(schema.units.c.id)
        return self._read_when_forwarded(lambda: self._db.fetch(StoredUnit, query))

    def _read_when_forwarded(self, read: Callable[[], T]) -> T | None:
        # With commits waiting, the answer would be out of date: a command might be carried out twice.
        with suppress(ClaimLost):  # the next commit raises it
            if self.forward():
                return self._try(read)
        return None

    def _try(self, work: Callable[[], T]) -> T | None:
        """Return the result of `work`, or None if the database is unreachable or it is too soon to try again."""
        started = time.monotonic()
        if started < self._next_try:
            return None
        try:
            result = self._db.call_with_timeout(work, RIG_TIMEOUT_S)
        except StoreError as error:
            if not self.outage:
                _log.warning("run %d: the database is unreachable: %s", self.run, error)
            self.outage = str(error)
            # The pause grows with the time lost, so that the rig's thread spends most of its own on the rig.
            now = time.monotonic()
            self._pause = min(max(2 * self._pause, 3 * (now - started), FIRST_PAUSE_S), LONGEST_PAUSE_S)
            self._next_try = now + self._pause
            return None
        self.outage, self._pause = "", 0.0
        return result

    def forward(self) -> bool:
        """Try to write the waiting commits, unless it is too soon after the last try. Return whether none is left."""
        commits, state = tuple(self._waiting), self._state
        if not commits or state is None:
            return True

        def write() -> bool:
            self._db.write_for_rig(
                lambda connection: write_commits(self._db, connection, self.run, self._owner, commits, state),
                RIG_TIMEOUT_S,
            )
            return True

        if not self._try(write):
            return False
        self._note.write(commits[-1].number)
        if self._spooled:
            with suppress(OSError):  # a spool that stays is recognised as forwarded
                self._spool.unlink()
        self._waiting, self._spooled = [], 0
        return True

    def _spool_waiting(self) -> None:
        if fresh := self._waiting[self._spooled :]:
            # One line, so that a torn write never leaves facts without the state that follows from them.
            commits = [(commit.number, commit.facts) for commit in fresh]
            if spool.append(self._spool, to_json({"owner": self._owner, "commits": commits, "state": self._state})):
                self._spooled = len(self._waiting)

    def _finish(self) -> bool:
        """End the claim, and return whether nothing is left to forward."""
        self._next_try = 0.0
        with suppress(ClaimLost, *_IMPOSSIBLE):
            self.forward()
        self._spool_waiting()
        if lost := len(self._waiting) - self._spooled:
            _log.error("run %d: neither the database nor the spool could take the last %d commits", self.run, lost)
        self._note.close()
        self.flush()
        return not self._waiting


def spool_path(db: Database, run: int) -> Path:
    return db.local_folder / f"run-{run}.jsonl"


def forward_spool(db: Database, run: int) -> None:
    """Forward the commits that an earlier process left. The caller has this computer's lock on the run's rig."""
    path = spool_path(db, run)
    by_number: dict[int, Commit] = {}
    last = None
    for line in spool.read(path):
        if last and last["owner"] != line["owner"]:
            by_number.clear()
        by_number |= {number: Commit(number, facts) for number, facts in line["commits"]}
        last = line
    if last:
        commits = [by_number[number] for number in sorted(by_number)]
        try:
            with db.write(timeout_s=WRITE_TIMEOUT_S) as connection:
                arrived = connection.execute(sa.select(schema.states.c.commits).filter_by(run=run)).scalar_one()
                if commits[0].number > arrived + 1:
                    raise ClaimLost("the database is older than the spool")
                write_commits(db, connection, run, last["owner"], commits, last["state"])
        except (ClaimLost, *_IMPOSSIBLE):
            # The run went on without these commits. Adding them now would double its inspections.
            kept = path.replace(path.with_suffix(f".{last['owner']}.set-aside"))
            _log.warning("run %d goes on without the commits spooled here; they are kept in %s", run, kept)
    path.unlink(missing_ok=True)


def lock_rig(db: Database, run: Run, virtual: bool) -> BinaryIO:
    """Take this computer's lock on the run's rig, or raise RigOwned. A virtual run has a rig of its own."""
    name = f"virtual-{run.id}" if virtual else f"rig-{hashlib.sha256(run.rig.encode()).hexdigest()[:16]}"
    try:
        lock = try_lock(db.local_folder / f"{name}.lock")
    except OSError as error:
        raise StoreError(f"{db.local_folder}: {error.strerror}") from error
    if lock is None:
        raise RigOwned(f'{"the simulation of " if virtual else ""}"{run.rig}" is in use by another labctl process')
    return lock


@contextmanager
def claim(
    db: Database, recorder: Recorder, run: Run, campaign: Campaign, host: str, with_rig: bool = True
) -> Iterator[Claim]:
    """Lock the rig, forward what is spooled, and become the run's owner in the database, in that order."""
    owner, virtual = secrets.token_hex(8), campaign.virtual or not with_rig
    rig = f"virtual run {run.id}" if virtual else f"rig {run.rig}"
    with lock_rig(db, run, virtual):
        settled = False
        try:
            forward_spool(db, run.id)
            forward_abandoned(db)
            with db.write() as connection:
                db.hold(connection, rig, run.id, host, owner)
                connection.execute(schema.live.update().filter_by(run=run.id).values(owner=owner))
                take = schema.states.update().filter_by(run=run.id).values(owner=owner)
                commits, state = connection.execute(
                    take.returning(schema.states.c.commits, schema.states.c.state)
                ).one()
                now = connection.execute(schema.runs.select().filter_by(id=run.id)).one()
                if now.rig != run.rig:
                    raise RigOwned(f'the run has just been moved from "{run.rig}" to "{now.rig}"')
                if now.status == "active" and not with_rig:
                    raise RigOwned(f'the run has just begun on "{run.rig}"')
            held = Claim(db, recorder, run.id, owner, commits, state, ProgressNote(db.folder, run_key(campaign, run)))
            try:
                yield held
            finally:
                settled = held._finish()
        finally:
            db.release(rig, owner, settled=settled)

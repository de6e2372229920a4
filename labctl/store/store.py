"""Opening a lab's database, and the one object through which everything reads and writes it."""

from __future__ import annotations

import logging
import threading
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Self

from labctl.errors import InputError
from labctl.plan import Lab
from labctl.runtime.locks import is_locked
from labctl.runtime.mounts import network_share
from labctl.store import known_databases
from labctl.store.alarms import Alarms
from labctl.store.analyses import Analyses
from labctl.store.backups import back_up, back_up_before_upgrade, back_up_to_lab_folder, load, rescue
from labctl.store.bookmarks import Bookmarks
from labctl.store.campaigns import Campaigns
from labctl.store.claim import Claim, claim, lock_rig
from labctl.store.credentials import Credentials
from labctl.store.database import Database
from labctl.store.errors import NoDatabase, RigOwned, StoreError
from labctl.store.facts import Facts
from labctl.store.hands import Hands
from labctl.store.models import Run
from labctl.store.notices import Notices
from labctl.store.recorder import Recorder
from labctl.store.sqlite import Sqlite
from labctl.store.telemetry import Telemetry
from labctl.store.versions import bring_up_to_date, revision_of

_log = logging.getLogger(__name__)


class Store(Campaigns, Facts, Hands, Alarms, Analyses, Notices, Bookmarks, Credentials, Telemetry):
    """A lab's open database. It is safe to share between threads, and any method may raise StoreError."""

    def __init__(self, db: Database, lab: Lab) -> None:
        self._db, self._lab = db, lab
        self._recorder: Recorder | None = None
        self._starting = threading.Lock()

    @property
    def name(self) -> str:
        """The database's file or address, without any secret."""
        return self._db.name

    @property
    def token(self) -> str:
        """A random name that tells this database from any other."""
        return self._db.token

    @property
    def local_folder(self) -> Path:
        """The folder of this computer's locks and spools for this database."""
        return self._db.local_folder

    @property
    def is_shared(self) -> bool:
        """Whether other computers can use the database."""
        return not isinstance(self._db, Sqlite)

    @property
    def lab(self) -> Lab:
        """The lab with which the database was opened."""
        return self._lab

    def claim(self, run: int, *, with_rig: bool = True) -> AbstractContextManager[Claim]:
        """Own the run's rig within a `with` block, or raise RigOwned. What is spooled is forwarded first.

        A run that is queued or has ended can be claimed without its rig, which another run may have.
        """
        found = self.run(run)
        host = self._lab.rigs[found.rig].host if found.rig in self._lab.rigs else None
        with self._starting:
            self._recorder = self._recorder or Recorder(self._db)
        return claim(self._db, self._recorder, found, self.campaign(found.campaign), host or "", with_rig)

    def is_claimed(self, run: Run) -> bool:
        """Return whether a process of this lab on this computer owns the real run's rig now."""
        try:
            with lock_rig(self._db, run, virtual=False):
                return False
        except RigOwned:
            return True

    def loss(self) -> str:
        """Return what has happened to the database's file, or "" if nothing has. Nothing is stored while it is lost."""
        return self._db.loss()

    def rescue(self) -> Path:
        """After a `loss`, save what the open file still holds, as a backup beside it."""
        assert isinstance(self._db, Sqlite)
        return rescue(self._db)

    def snapshot(self) -> AbstractContextManager[object]:
        """Within a `with` block, let all of this thread's reads see the database at one moment."""
        return self._db.snapshot()

    def command_revision(self) -> int:
        """Return a number that changes when any process may have added a command or a campaign.

        It takes microseconds, and never raises.
        """
        return self._db.revision()

    def backup(self, path: Path | None = None, *, prune: bool = True) -> Path:
        """Write a consistent copy as one SQLite file, also while tests run, and return its path.

        With no `path` it goes into the lab's backup folder. There, `prune` deletes all but the last `backup.keep`
        backups of this database.
        """
        return back_up_to_lab_folder(self._db, self._lab, prune=prune) if path is None else back_up(self._db, path)

    def load(self, path: Path) -> dict[str, int]:
        """Fill this empty database from a backup or another lab's SQLite file. Return the number of rows by table."""
        return load(self._db, path)

    def close(self) -> None:
        with self._starting:
            recorder, self._recorder = self._recorder, None
        try:
            if recorder:
                recorder.close()
        finally:
            self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _database(lab: Lab) -> Database:
    if "://" in lab.database:
        try:
            from labctl.store.postgres import Postgres
        except ImportError as error:
            raise StoreError('PostgreSQL needs the `postgres` extra: pip install ".[postgres]"') from error

        return Postgres(lab.database, lab.folder)
    return Sqlite((lab.folder / lab.database).resolve())


def _revision(db: Database) -> str | None:
    # Opening a file that is missing would make it, and opening an empty one would delete its log.
    if isinstance(db, Sqlite) and not (db.path.exists() and db.path.stat().st_size):
        return None
    return revision_of(db)


def _prepare_file(db: Sqlite, *, strict: bool) -> None:
    """Check that tests can be stored safely in the file's folder. If not, raise with `strict`, and else warn."""
    db.path.parent.mkdir(parents=True, exist_ok=True)
    if share := network_share(db.path):
        problem = f"it is on a network share ({share}), where SQLite's locks cannot be relied on"
    elif not db.use_write_ahead_log():
        problem = "SQLite cannot keep a write-ahead log in this folder"
    else:
        return
    message = f"{db.name}: {problem}. Move it to a local disk and name it as `database` in lab.toml, or use PostgreSQL"
    if strict:
        raise StoreError(message)
    _log.warning("%s", message)


def _open(lab: Lab, *, create: bool, afresh: bool) -> Store:
    db = _database(lab)
    try:
        found = _revision(db)
        if found is None and afresh and any(is_locked(path) for path in db.folder.glob(".labctl/*/rig-*.lock")):
            raise RigOwned("labctl is still running a test on this lab's old database. Stop it first")
        if found is None and not afresh:
            if known_databases.has_had_database(lab):
                raise known_databases.missing_error(lab, db.name)
            if not create:
                raise NoDatabase(f"{db.name}: there is no database yet; nothing has been run in this lab")
        if isinstance(db, Sqlite):
            _prepare_file(db, strict=create)
        bring_up_to_date(db, found, lambda revision: back_up_before_upgrade(db, lab, revision))
        store = Store(db, lab)
        # A restore that fails leaves an empty database that the lab does not know.
        known = known_databases.noted_tokens(lab)
        if known and db.token not in known and not afresh and not store.campaigns():
            raise known_databases.missing_error(lab, db.name)
        if isinstance(db, Sqlite):
            db.guard()
    except BaseException:
        db.close()
        raise
    return store


def open_store(lab: Lab, *, create: bool = True) -> Store:
    """Open the lab's database. One from an earlier release is backed up and upgraded; a newer one is refused.

    With `create`, a lab that has never had a database gets one. A lab that has lost its own raises StoreError.
    """
    store = _open(lab, create=create, afresh=False)
    if create:
        known_databases.note_token(lab, store.token)
    return store


def new_database(lab: Lab) -> str:
    """Give the lab an empty database, although it has had one, and return its name."""
    with _open(lab, create=True, afresh=True) as store:
        if store.campaigns():
            raise InputError(f"{store.name}: it holds campaigns. To start afresh, first move it away or name another")
        known_databases.note_token(lab, store.token)
        return store.name


def restore_database(lab: Lab, path: Path) -> tuple[str, dict[str, int]]:
    """Fill the lab's new or empty database from a SQLite file. Return its name, and the rows by table."""
    if known_databases.has_had_database(lab) and not known_databases.noted_tokens(lab):
        # So that an empty database, left by a failure, is not taken for the lab's.
        known_databases.note_token(lab, "unknown")
    with _open(lab, create=True, afresh=True) as store:
        rows = store.load(path)
        known_databases.note_token(lab, store.token)
        return store.name, rows

"""Which release wrote a database, and bringing it up to this one. Alembic is imported only to change the schema."""

from __future__ import annotations

import threading
from collections.abc import Callable
from pathlib import Path

import sqlalchemy as sa

from labctl import __version__
from labctl.errors import InputError
from labctl.store.database import Database

REVISIONS = ("0001", "0002", "0003")  # those in migrations/versions, oldest first
VERSION_TABLE = "labctl_version"
MIGRATIONS = Path(__file__).parent / "migrations"
_alembic = threading.Lock()  # it keeps its context in a global


def _revision(db: Database, connection: sa.Connection) -> str | None:
    """Return the schema's revision, or None for an empty database. Refuse one that is not labctl's, or is newer."""
    tables = sa.inspect(connection).get_table_names()
    if not tables:
        return None
    if VERSION_TABLE not in tables:
        raise InputError(f"{db.name}: this is not a labctl database; it holds other tables, such as {tables[0]}")
    revision: str = connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar_one()
    if revision not in REVISIONS:
        raise InputError(
            f"{db.name}: a newer labctl wrote this database (schema {revision}; labctl {__version__} knows up to "
            f"{REVISIONS[-1]}). It was left untouched. Upgrade labctl on this computer"
        )
    return revision


def revision_of(db: Database) -> str | None:
    with db.snapshot() as connection:
        return _revision(db, connection)


def bring_up_to_date(db: Database, found: str | None, back_up: Callable[[str], object]) -> None:
    """Back up and upgrade the database, unless `found`, its present revision, is the newest."""
    if found != REVISIONS[-1]:
        if found:
            back_up(found)
        upgrade(db, REVISIONS[-1])


def upgrade(db: Database, revision: str) -> None:
    """Upgrade the schema to `revision` in one transaction."""
    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with _alembic, db.write() as connection:
        db.lock_until_commit(connection, "schema")
        if _revision(db, connection) != revision:  # another process may have been quicker
            config.attributes["connection"] = connection
            command.upgrade(config, revision)

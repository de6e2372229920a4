"""The tables. A change here needs a revision in migrations/versions; a test holds the two together."""

from __future__ import annotations

from typing import Any

import sqlalchemy as sa
from sqlalchemy.schema import SchemaItem

from labctl.store.columns import Json, Real, Whole, Words

metadata = sa.MetaData(
    naming_convention={
        "pk": "%(table_name)s_pk",
        "fk": "%(table_name)s_%(column_0_name)s_fk",
        "uq": "%(table_name)s_%(column_0_name)s_uq",
        "ix": "%(table_name)s_%(column_0_name)s_ix",
    }
)


def _columns(kind: Any, names: str) -> list[sa.Column[Any]]:
    """Return columns of one type. `names` has spaces between the names, and one that ends in `?` may be NULL."""
    return [sa.Column(name.rstrip("?"), kind, nullable=name.endswith("?")) for name in names.split()]


def _refers(name: str, *, optional: bool = False, index: bool = False, key: bool = False) -> sa.Column[int]:
    """Return a column that holds an id of the table named after it: `run` refers to `runs`."""
    return sa.Column(name, Whole, sa.ForeignKey(f"{name}s.id"), nullable=optional, index=index, primary_key=key)


def _id() -> sa.Column[int]:
    return sa.Column("id", Whole, primary_key=True)


def _table(
    name: str, *items: SchemaItem, whole: str = "", real: str = "", words: str = "", flags: str = "", json: str = ""
) -> sa.Table:
    kinds = ((Whole, whole), (Real, real), (sa.Boolean, flags), (Words, words), (Json, json))
    columns = [column for kind, names in kinds for column in _columns(kind, names)]
    # Constraints and indexes name columns, so they come last.
    return sa.Table(name, metadata, *sorted([*items, *columns], key=lambda item: not isinstance(item, sa.Column)))


def _facts(name: str, *items: SchemaItem, **columns: str) -> sa.Table:
    return _table(name, _id(), _refers("run", index=True), *items, **columns)


identity = _table("identity", sa.Column("token", Words, primary_key=True))  # one row; it names the spool's folder

campaigns = _table(
    "campaigns",
    _id(),
    sa.Column("name", Words, nullable=False, unique=True),
    whole="seed?",
    real="atmosphere created_at start_at?",
    words="plan_name plan_text version",
    flags="simulated virtual halt confirm_mounting",
)
runs = _table(
    "runs", _id(), _refers("campaign", index=True), real="started_at? finished_at?", words="group rig status reason"
)
units = _facts("units", whole="station batch", words="name")

# `owner` is the token of the one claim that may write, and `commits` counts the run's commits. Together they fence
# off a former owner, and tell whether a commit whose acknowledgement was lost has arrived.
states = _table("states", _refers("run", key=True), whole="commits", words="owner state?")
live = _table("live", _refers("run", key=True), real="written_at?", words="owner", json="document?")
# On PostgreSQL, the computer that drives a rig. It outlasts that computer's connection.
holders = _table("holders", sa.Column("rig", Words, primary_key=True), _refers("run"), words="site place host owner")

inspections = _facts("inspections", whole="number cycles", real="at seconds", words="reason phase", json="stress")
readings = _facts(
    "readings",
    _refers("unit", index=True),
    whole="inspection cycles",
    real="at seconds value?",
    words="characteristic quality note",
)
marks = _facts(
    "marks", _refers("unit", index=True), whole="cycles", real="at seconds", words="kind text", flags="in_use"
)
outcomes = _facts(
    "outcomes",
    _refers("unit", index=True),
    whole="last_good_cycles first_failed_cycles?",
    real="last_good_seconds first_failed_seconds?",
    words="state mode reason",
    json="crossed",
)
exposure = _facts(
    "exposure",
    _refers("unit"),
    whole="start_cycles end_cycles",
    real="at start_seconds end_seconds",
    flags="in_band",
    json="stress measured",
)
limits = _facts(
    "limits",
    _refers("unit"),
    sa.Column("repairs", Whole, nullable=False, server_default="0"),
    real="passed? failed?",
    words="phase stress side kind",
    json="crossed",
)
events = _facts("events", _refers("unit", optional=True), real="at", words="kind message", json="data")
instruments_used = _facts(
    "instruments_used", real="at", words="name driver model serial_number firmware calibration_due"
)

commands = _table(
    "commands",
    _id(),
    _refers("campaign", optional=True, index=True),
    _refers("run", optional=True, index=True),
    _refers("unit", optional=True),
    real="at",
    words="kind who why",
    flags="correction",
    json="arguments",
)
answers = _table("answers", _refers("command", key=True), real="at", words="message", flags="done")
voids = _table("voids", _refers("reading", key=True), _refers("command"))

alarms = _table(
    "alarms",
    _id(),
    _refers("run", optional=True, index=True),
    sa.Index("alarms_open_ix", "key"),  # partial, in the revision; saying so here would load a dialect
    real="raised_at cleared_at? acknowledged_at?",
    words="key message acknowledged_by",
    flags="latched",
)
analyses = _table("analyses", _id(), _refers("campaign", index=True), real="at", words="fingerprint", json="document")
forecasts = _table("forecasts", _refers("run", key=True), json="document")  # derived, so only the latest is kept
notices = _table(
    "notices",
    _id(),
    sa.UniqueConstraint("key", "target"),
    sa.Index("notices_due_ix", "due_at"),  # partial too
    whole="attempts",
    real="at due_at? sent_at?",
    words="key target kind title body error",
)
credentials = _table(
    "credentials",
    _id(),
    sa.Column("digest", Words, nullable=False, unique=True),
    real="created_at revoked_at?",
    words="name role",
)
hosts = _table("hosts", sa.Column("name", Words, primary_key=True), real="at", json="info")
bookmarks = _table("bookmarks", sa.Column("name", Words, primary_key=True), real="position")

# Telemetry is the bulk of the data, so its tables have narrow columns and no foreign keys to check. Keys of at most
# 16 bytes let PostgreSQL fill its index pages, where it would otherwise leave them half empty.
recent = sa.Table("recent", metadata, _id(), sa.Column("polls", sa.Text, nullable=False))  # JSON; see recent_polls.py
layouts = sa.Table(
    "layouts",
    metadata,
    sa.Column("run", sa.Integer, primary_key=True),
    sa.Column("layout", sa.Integer, primary_key=True),  # a checksum of `channels`
    sa.Column("channels", sa.Text, nullable=False),  # a JSON list of names
    sqlite_with_rowid=False,
)
samples = sa.Table(
    "samples",
    metadata,
    sa.Column("stamp", sa.BigInteger),  # see samples.LAPS
    sa.Column("run", sa.Integer),
    sa.Column("layout", sa.Integer, nullable=False),
    sa.Column("packed", sa.LargeBinary, nullable=False),  # one little-endian double per channel of the layout
    sa.PrimaryKeyConstraint("run", "stamp"),
    sqlite_with_rowid=False,
)
rollups = sa.Table(
    "rollups",
    metadata,
    sa.Column("run", sa.Integer, primary_key=True),
    sa.Column("width", sa.Integer, primary_key=True),  # of a bucket, in seconds
    sa.Column("channel", sa.Integer, primary_key=True),  # a checksum of its name
    sa.Column("bucket", sa.Integer, primary_key=True),  # UTC seconds // width
    sa.Column("low", sa.Double, nullable=False),
    sa.Column("high", sa.Double, nullable=False),
    sqlite_with_rowid=False,
)

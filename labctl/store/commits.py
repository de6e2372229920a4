"""Writing a run's commits: each exactly once, and only for the run's owner."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from labctl.records import AlarmChange, Fact
from labctl.store import schema
from labctl.store.alarms import change_alarm
from labctl.store.audit import insert_command
from labctl.store.columns import to_json
from labctl.store.database import Database
from labctl.store.errors import ClaimLost
from labctl.store.facts import derive_stored_outcome
from labctl.store.models import ENDED
from labctl.store.placements import write_placement
from labctl.store.rows import Row, to_row

# The keys are the names of the classes in labctl.records. They stand in spool files, so they cannot change.
_APPENDED = {
    "Inspection": schema.inspections.insert(),
    "Reading": schema.readings.insert(),
    "Mark": schema.marks.insert(),
    "Exposure": schema.exposure.insert(),
    "Limit": schema.limits.insert(),
    "InstrumentUsed": schema.instruments_used.insert(),
}
_states, _runs = schema.states.c, schema.runs.c
_ADVANCE = schema.states.update().where(
    _states.run == sa.bindparam("which"), _states.owner == sa.bindparam("by"), _states.commits == sa.bindparam("last")
)
_CORRECTED = sa.select(schema.commands.c.unit).where(
    schema.commands.c.run == sa.bindparam("run"), schema.commands.c.correction
)


@dataclass(frozen=True)
class Commit:
    number: int  # counts the run's commits from 1
    facts: str  # JSON, which nothing can change while it waits

    @classmethod
    def of(cls, number: int, facts: Sequence[Fact]) -> Commit:
        return cls(number, to_json([(type(fact).__name__, to_row(fact)) for fact in facts]) if facts else "")


def write_commits(
    db: Database, connection: sa.Connection, run: int, owner: str, commits: Sequence[Commit], state: str
) -> None:
    """Write the commits that have not arrived yet. `state` is that of the last one.

    Raises:
        ClaimLost: Another process has taken the run over.
        StoreError: The database holds less of the run than it did.
    """
    while commits:
        fence = {"which": run, "by": owner, "last": commits[0].number - 1}
        if connection.execute(_ADVANCE, fence | {"commits": commits[-1].number, "state": state}).rowcount:
            facts = [fact for commit in commits if commit.facts for fact in json.loads(commit.facts)]
            _write_facts(db, connection, run, facts)
            return
        found = connection.execute(sa.select(_states.owner, _states.commits).where(_states.run == run)).first()
        if found is None:
            raise db.error(f"it no longer holds run {run}, so it has been emptied or replaced")
        if found.owner != owner:
            raise ClaimLost(f"another process has taken over run {run}")
        if found.commits < commits[0].number - 1:
            raise db.error(f"it has gone back to an earlier state of run {run}. Stop labctl and start it again")
        commits = [commit for commit in commits if commit.number > found.commits]


def _write_facts(db: Database, connection: sa.Connection, run: int, facts: list[tuple[str, Row]]) -> None:
    rows: dict[str, list[Row]] = {}
    for kind, row in facts:
        row.pop("id", None)
        rows.setdefault(kind, []).append(row)

    def of_run(kind: str) -> list[Row]:
        return [row | {"run": run} for row in rows[kind]]

    for kind, insert in _APPENDED.items():
        if kind in rows:
            connection.execute(insert, of_run(kind))
    if "Outcome" in rows:
        # The rig's owner may have judged a unit just before an operator corrected it.
        for unit in set(connection.scalars(_CORRECTED, {"run": run})) & {row["unit"] for row in rows["Outcome"]}:
            others = [row for row in rows["Outcome"] if row["unit"] != unit]
            rows["Outcome"] = [*others, to_row(derive_stored_outcome(connection, run, unit))]
        connection.execute(schema.outcomes.insert(), of_run("Outcome"))
    if "Answer" in rows:
        connection.execute(db.upsert(schema.answers).on_conflict_do_nothing(), rows["Answer"])
    for row in rows.get("CarriedOut", ()):
        insert_command(connection, run=run, **row)
    for row in rows.get("Placed", ()):
        write_placement(db, connection, run, row)
    for row in rows.get("StatusChange", ()):
        connection.execute(schema.runs.update().where(_runs.id == run).values(_run_columns(row)))
    if "Event" in rows or "AlarmChange" in rows:
        # Ids must rise in the order of commits, or a reader that asks for those after an id would miss some.
        db.lock_until_commit(connection, "news")
    if "Event" in rows:
        connection.execute(schema.events.insert(), of_run("Event"))
    for row in rows.get("AlarmChange", ()):
        change_alarm(connection, run, AlarmChange(**row))


def _run_columns(change: Row) -> dict[str, Any]:
    values = {"status": change["status"], "reason": change["reason"]}
    if change["status"] == "active":
        values["started_at"] = sa.func.coalesce(_runs.started_at, change["at"])
    return values | {"finished_at": change["at"] if change["status"] in ENDED else None}

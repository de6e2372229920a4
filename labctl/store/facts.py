"""Reading the facts of runs. Lists are oldest first."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from typing import Any, Unpack

import sqlalchemy as sa

from labctl.criteria import derive_outcome
from labctl.plan.load import stored_plan
from labctl.records import Exposure, Inspection, InstrumentUsed, Limit, Live, Mark, Outcome, Reading
from labctl.store import schema
from labctl.store.database import MANY_RUNS, Paging, Queries, fetch, matching, paged
from labctl.store.models import StoredEvent
from labctl.store.rows import live_from_document


def _select(table: sa.Table, **wanted: int | None) -> sa.Select[Any]:
    return table.select().where(*matching(table, **wanted)).order_by(table.c.id)


def history(connection: sa.Connection, **wanted: int) -> tuple[list[Reading], list[Mark]]:
    return fetch(connection, Reading, _readings(**wanted)), fetch(connection, Mark, _select(schema.marks, **wanted))


def _readings(**wanted: int | None) -> sa.Select[Any]:
    void = schema.voids.c.reading.is_not(None).label("void")
    query = _select(schema.readings, **wanted).add_columns(void).outerjoin(schema.voids)
    # A corrected value is stored later, but belongs with its inspection.
    return query.order_by(None).order_by(schema.readings.c.inspection, schema.readings.c.id)


def derive_stored_outcome(connection: sa.Connection, run: int, unit: int) -> Outcome:
    """Return the unit's outcome, from all the readings and marks that this transaction can see."""
    campaign = schema.campaigns.c
    query = sa.select(campaign.plan_text, campaign.name, campaign.atmosphere).join(schema.runs)
    rule = stored_plan(*connection.execute(query.where(schema.runs.c.id == run)).one()).rule
    return derive_outcome(unit, *history(connection, unit=unit), rule)


class Facts(Queries):
    _last_outcomes: tuple[object, Mapping[int, Outcome]] = (None, {})

    def inspections(self, run: int) -> list[Inspection]:
        return self._db.fetch(Inspection, _select(schema.inspections, run=run))

    def readings(self, run: int | None = None, *, unit: int | None = None) -> list[Reading]:
        return self._db.fetch(Reading, _readings(run=run, unit=unit))

    def reading(self, id: int) -> Reading | None:
        return self._db.fetch_first(Reading, _readings(id=id))

    def marks(self, run: int | None = None, *, unit: int | None = None) -> list[Mark]:
        return self._db.fetch(Mark, _select(schema.marks, run=run, unit=unit))

    def outcomes(self, *runs: int) -> dict[int, Outcome]:
        """Return the latest outcome of every unit of one run, or of many in one query."""
        units, outcomes = schema.units, schema.outcomes
        wanted = sa.select(units.c.id).where(units.c.run.in_(runs))
        with self._db.snapshot() as connection:
            # Outcomes and units are only ever added, so their numbers tell whether the last answer still holds.
            size = sa.select(sa.func.count()).where(units.c.run.in_(runs)).correlate(None).scalar_subquery()
            asked = (
                runs,
                tuple(connection.execute(sa.select(sa.func.count(), size).where(outcomes.c.unit.in_(wanted))).one()),
            )
            before, answer = self._last_outcomes
            if asked != before:
                last = sa.select(sa.func.max(outcomes.c.id)).where(outcomes.c.unit == units.c.id).scalar_subquery()
                chosen = sa.select(last.correlate(units)).select_from(units).where(units.c.run.in_(runs))
                query = outcomes.select().where(outcomes.c.id.in_(chosen))
                known = {outcome.unit: outcome for outcome in fetch(connection, Outcome, query)}
                ids = connection.scalars(wanted.order_by(units.c.id)).all()
                answer = {unit: known.get(unit) or Outcome(unit) for unit in ids}
                if len(runs) >= MANY_RUNS:
                    self._last_outcomes = asked, answer
        return dict(answer)

    def exposure(self, run: int) -> list[Exposure]:
        return self._db.fetch(Exposure, _select(schema.exposure, run=run))

    def limits(self, run: int) -> list[Limit]:
        return self._db.fetch(Limit, _select(schema.limits, run=run))

    def setup(self, run: int) -> dict[str, str]:
        """Return the rig's part of lab.toml as the run last knew it, by key. It is empty if that is not on record."""
        return dict(self._state_of(run).get("setup", {}))

    def changed_rules(self, run: int) -> dict[str, Any]:
        """Return those of `every`, `stop_at` and `stop_failures` that an operator has changed, as last committed.

        The live view shows them too, but it may lag or be lost, so no result may rest on it.
        """
        state = self._state_of(run)
        return {name: state[name] for name in ("every", "stop_at", "stop_failures") if state.get(name)}

    def _state_of(self, run: int) -> dict[str, Any]:
        with self._db.read() as connection:
            state = connection.scalar(sa.select(schema.states.c.state).filter_by(run=run))
        return dict(json.loads(state or "{}"))

    def instruments_used(self, run: int) -> list[InstrumentUsed]:
        return self._db.fetch(InstrumentUsed, _select(schema.instruments_used, run=run))

    def events(
        self, run: int | None = None, *, unit: int | None = None, kinds: Collection[str] = (), **paging: Unpack[Paging]
    ) -> list[StoredEvent]:
        """Return events, oldest first. With `kinds`, return only events of those kinds."""
        query = schema.events.select().where(*matching(schema.events, run=run, unit=unit))
        if kinds:
            query = query.where(schema.events.c.kind.in_(kinds))
        return self._db.fetch(StoredEvent, paged(schema.events, query, paging))

    def live(self, run: int) -> Live | None:
        found = self.lives(run)
        return found[run][0] if found else None

    def lives(self, *runs: int) -> dict[int, tuple[Live, float]]:
        """Return the live view of each of the runs that has one, with the real time at which it was recorded."""
        live = schema.live.c
        query = sa.select(live.run, live.document, live.written_at).where(live.run.in_(runs))
        with self._db.read() as connection:
            rows = connection.execute(query).all()
        return {run: (live_from_document(document), written_at) for run, document, written_at in rows if document}

    def campaign_revision(self, campaign: int) -> int:
        """Return a number that grows with each outcome, mark, limit, command and ended run.

        It is a cheap way to see that a fit may be due.
        """
        runs = sa.select(schema.runs.c.id).filter_by(campaign=campaign)
        count = sa.select(sa.func.count())
        parts = [count.where(table.c.run.in_(runs)) for table in (schema.outcomes, schema.marks, schema.limits)]
        parts.append(count.where(schema.commands.c.campaign == campaign))
        parts.append(count.where(schema.runs.c.campaign == campaign, schema.runs.c.finished_at.is_not(None)))
        with self._db.read() as connection:
            return sum(connection.execute(sa.select(*(part.scalar_subquery() for part in parts))).one())

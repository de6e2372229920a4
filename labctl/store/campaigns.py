"""Campaigns, their runs and their units."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sqlalchemy as sa

from labctl import __version__
from labctl.errors import InputError
from labctl.plan import Group, Plan
from labctl.plan.placing import as_placed
from labctl.records import Command, Event, Fact
from labctl.store import placements, schema
from labctl.store.audit import insert_command
from labctl.store.columns import to_json
from labctl.store.commits import Commit, write_commits
from labctl.store.database import MANY_RUNS, Queries, fetch, matching
from labctl.store.models import ENDED, Campaign, Run, StoredUnit
from labctl.store.rows import Row, from_row, to_row

_MAX_NAMES_SHOWN = 20
# Gives the state and the facts with which a run begins, from its group and its stored units.
Past = Callable[[Group, Sequence[StoredUnit]], tuple[dict[str, Any], Sequence[Fact]]]


def _campaign_status(ends: dict[str, float | None]) -> Row:
    """Return a campaign's status and end. `ends` has each status of its runs, with the last end among them."""
    statuses = set(ends)
    if statuses <= set(ENDED):
        finished = max(at or 0.0 for at in ends.values())
        return {"status": "aborted" if "aborted" in statuses else "completed", "finished_at": finished}
    return {"status": "queued" if statuses == {"queued"} else "active", "finished_at": None}


def _units_of_measure(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> dict[int, dict[str, str]]:
    """Return by campaign the units that its runs noted as they started, which is among the first of their events."""
    runs, events = schema.runs.c, schema.events.c
    start = sa.select(events.data).where(events.run == runs.id, events.kind == "started").order_by(events.id).limit(1)
    query = sa.select(runs.campaign, start.scalar_subquery()).select_from(schema.runs.join(schema.campaigns))
    found: dict[int, dict[str, str]] = defaultdict(dict)
    for id, data in connection.execute(query.where(*conditions).order_by(runs.id)):
        if data and "shown_in" in data:
            found[id] = data["shown_in"] | found[id]
    return found


class Campaigns(Queries):
    _last_units: tuple[object, Sequence[StoredUnit]] = ((), ())
    _later_stations: tuple[float | None, Mapping[int, int]] = (None, {})

    def create_campaign(
        self,
        name: str,
        plan: Plan,
        *,
        at: float,
        atmosphere: float,
        simulated: bool,
        virtual: bool = False,
        seed: int | None = None,
        start_at: float | None = None,
        confirm_mounting: bool = False,
        who: str = "",
        past: Past | None = None,
    ) -> Campaign:
        """Store a campaign with its runs and units. With `who`, add a `submit` line to the audit trail.

        `past` is for a test that is taken over. It is stored in the same transaction, so no run can start without it.
        """
        row = {
            "name": name,
            "plan_name": plan.name,
            "plan_text": plan.text,
            "atmosphere": atmosphere,
            "simulated": simulated,
            "virtual": virtual,
            "seed": seed,
            "halt": plan.halt is not None,
            "created_at": at,
            "start_at": start_at,
            "confirm_mounting": confirm_mounting,
            "version": __version__,
        }
        with self._db.write(announce=True) as connection:
            insert = self._db.upsert(schema.campaigns).on_conflict_do_nothing()
            campaign: int | None = connection.scalar(insert.returning(schema.campaigns.c.id), row)
            if campaign is None:
                raise InputError(f'there is already a campaign named "{name}"')
            for group in plan.groups:
                queued = {"campaign": campaign, "group": group.name, "rig": group.rig, "status": "queued", "reason": ""}
                run = connection.execute(schema.runs.insert().returning(schema.runs.c.id), queued).scalar_one()
                connection.execute(schema.states.insert(), {"run": run, "owner": "", "commits": 0})
                connection.execute(schema.live.insert(), {"run": run, "owner": ""})
                connection.execute(schema.units.insert(), [to_row(p) | {"run": run} for p in plan.placements(group)])
                if past:
                    own = schema.units.select().filter_by(run=run).order_by(schema.units.c.id)
                    state, facts = past(group, fetch(connection, StoredUnit, own))
                    write_commits(self._db, connection, run, "", [Commit.of(1, facts)], to_json(state))
            if who:
                insert_command(connection, "submit", who, "", at, campaign=campaign, message="queued")
        return self.campaign(campaign)

    def _campaigns(self, *conditions: sa.ColumnElement[bool]) -> list[Campaign]:
        query = schema.campaigns.select().where(*conditions).order_by(schema.campaigns.c.id)
        runs = schema.runs.c
        statuses = sa.select(runs.campaign, runs.status, sa.func.max(runs.finished_at)).join(schema.campaigns)
        ends: dict[int, dict[str, float | None]] = defaultdict(dict)
        with self._db.read() as connection:
            rows = connection.execute(query).mappings().all()
            for id, status, at in connection.execute(statuses.where(*conditions).group_by(runs.campaign, runs.status)):
                ends[id][status] = at
            units = _units_of_measure(connection, *conditions)
        return [
            from_row(Campaign, {**row, **_campaign_status(ends[row["id"]]), "shown_in": units[row["id"]]})
            for row in rows
        ]

    def campaigns(self, ids: Collection[int] | None = None) -> list[Campaign]:
        """Return the campaigns with these ids, or all, oldest first."""
        return self._campaigns() if ids is None else self._campaigns(schema.campaigns.c.id.in_(ids))

    def campaign(self, name_or_id: str | int) -> Campaign:
        table = schema.campaigns
        if found := self._campaigns(table.c["name" if isinstance(name_or_id, str) else "id"] == name_or_id):
            return found[0]
        with self._db.read() as connection:
            names = connection.scalars(
                sa.select(table.c.name).order_by(table.c.id.desc()).limit(_MAX_NAMES_SHOWN + 1)
            ).all()
        known = ", ".join(names[:_MAX_NAMES_SHOWN]) + (", ..." if len(names) > _MAX_NAMES_SHOWN else "")
        raise InputError(f'there is no campaign "{name_or_id}" (there are: {known or "none"})')

    def runs(self, campaign: int | None = None, *, rig: str | None = None, unfinished: bool = False) -> list[Run]:
        """Return runs in the order in which they were queued."""
        query = schema.runs.select().where(*matching(schema.runs, campaign=campaign, rig=rig))
        if unfinished:
            query = query.where(schema.runs.c.status.not_in(ENDED))
        return self._db.fetch(Run, query.order_by(schema.runs.c.id))

    def current_runs(self) -> list[Run]:
        """Return the unfinished runs and each rig's last finished one, in the order of the queue."""
        runs = schema.runs.c
        place = sa.func.row_number().over(partition_by=runs.rig, order_by=(runs.finished_at.desc(), runs.id.desc()))
        ended = sa.select(runs.id, place.label("place")).where(runs.status.in_(ENDED)).subquery()
        last = sa.select(ended.c.id).where(ended.c.place == 1)
        return self._db.fetch(
            Run, schema.runs.select().where(runs.status.not_in(ENDED) | runs.id.in_(last)).order_by(runs.id)
        )

    def run(self, id: int) -> Run:
        return self._db.fetch_by_id(Run, schema.runs, id)

    def cancel(self, run: int, who: str, why: str, at: float) -> Command | None:
        """Abort a run that has not begun, without owning its rig. Return None if it has begun."""
        unbegun = schema.states.update().filter_by(run=run, commits=0).values(owner="")  # so no new claim can commit
        queued = schema.runs.update().filter_by(id=run, status="queued")
        with self._db.write(announce=True) as connection:
            if not connection.execute(unbegun).rowcount:
                return None
            if not connection.execute(queued.values(status="aborted", reason=why, finished_at=at)).rowcount:
                return None
            self._db.lock_until_commit(connection, "news")
            event = Event(at, "aborted", f"Aborted by {who} before it began: {why}")
            connection.execute(schema.events.insert(), to_row(event) | {"run": run})
            return insert_command(connection, "abort", who, why, at, run=run, message="taken out of the queue")

    def units(self, *runs: int) -> list[StoredUnit]:
        """Return the units of one run, or of many in one query."""
        with self._db.snapshot() as connection:
            changes = placements.placement_count(connection)
            asked, answer = self._last_units
            if (runs, changes) == asked:
                return list(answer)
            seen, moved = self._later_stations
            if changes != seen:
                moved = placements.later_stations(connection)
                self._later_stations = changes, moved
            query = schema.units.select().where(schema.units.c.run.in_(runs)).order_by(schema.units.c.id)
            answer = [
                replace(unit, station=moved[unit.id]) if unit.id in moved else unit
                for unit in fetch(connection, StoredUnit, query)
            ]
        # A run's units are made with it, and change only when it is moved or gains one.
        if len(runs) >= MANY_RUNS and {unit.run for unit in answer} == set(runs):
            self._last_units = (runs, changes), answer
        return list(answer)

    def runs_ever_on(self, rig: str) -> list[Run]:
        """Return the runs of a rig, and those that were moved away from it."""
        with self._db.read() as connection:
            left = placements.runs_that_left(connection, rig)
        runs = schema.runs.c
        return self._db.fetch(Run, schema.runs.select().where((runs.rig == rig) | runs.id.in_(left)).order_by(runs.id))

    def placed_group(self, run: Run) -> Group:
        """Return the run's group of its plan, with the rig, the units and the stations that it has now."""
        plan = self.campaign(run.campaign).plan
        group, units = plan.group(run.group), self.units(run.id)
        stands = [(unit.name, unit.station) for unit in units]
        if run.rig == group.rig and stands == [(each.name, each.station) for each in plan.placements(group)]:
            return group
        outcomes = schema.outcomes.c
        with self._db.read() as connection:
            query = sa.select(outcomes.unit, outcomes.state).filter_by(run=run.id).order_by(outcomes.id)
            states = {row.unit: row.state for row in connection.execute(query)}
        # Of the units that have stood on one station, only the last can be on test.
        on_test = {unit.station: unit.name for unit in units if states.get(unit.id, "running") == "running"}
        placed = {name: station for station, name in on_test.items()} or {units[0].name: 1}
        return as_placed(group, run.rig, placed)

    def placed_plan(self, campaign: Campaign) -> Plan:
        """Return the campaign's plan, with each group placed as it is now."""
        return campaign.plan.model_copy(update={"groups": tuple(map(self.placed_group, self.runs(campaign.id)))})

    def seen_before(self, names: Collection[str], campaign: Campaign) -> str:
        """Say which of these serial numbers have been on the test of another campaign, or return ""."""
        with self._db.read() as connection:
            return placements.seen_before(connection, names, [campaign.id], campaign.plan_name, campaign.simulated)

    def seen_before_plan(self, plan: Plan, *, simulated: bool) -> str:
        """As `seen_before`, for all of a plan's serial numbers. Its own unfinished campaign is no earlier test."""
        own = [each.id for each in self.campaigns() if each.plan_name == plan.name and each.status not in ENDED]
        names = [name for group in plan.groups if not isinstance(group.units, int) for name in group.units]
        with self._db.read() as connection:
            return placements.seen_before(connection, names, own, plan.name, simulated)

    def add_event(self, run: int, event: Event) -> None:
        """Add a line to a run's log that changes nothing else."""
        with self._db.write() as connection:
            self._db.lock_until_commit(connection, "news")
            connection.execute(schema.events.insert(), to_row(event) | {"run": run})

    def unit(self, id: int) -> StoredUnit:
        run = self._db.fetch_by_id(StoredUnit, schema.units, id).run
        return next(unit for unit in self.units(run) if unit.id == id)

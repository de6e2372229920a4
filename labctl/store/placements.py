"""Where units stand and have stood: a run's rig and stations change when it is moved, and it may gain units.

A unit's row keeps the station on which it began. The events of the kind "moved" give its later ones.
"""

from __future__ import annotations

from collections.abc import Collection

import sqlalchemy as sa

from labctl.store import schema
from labctl.store.database import Database
from labctl.store.rows import Row
from labctl.text import listed

_CHANGES = "units placed"  # a bookmark that counts them, so that a cache of units can tell that it is old


def write_placement(db: Database, connection: sa.Connection, run: int, placed: Row) -> None:
    """Store a `Placed` fact."""
    connection.execute(schema.runs.update().filter_by(id=run).values(rig=placed["rig"]))
    for name, station in placed["added"]:
        connection.execute(schema.units.insert(), {"run": run, "name": name, "station": station, "batch": 0})
    count = db.upsert(schema.bookmarks).values(name=_CHANGES, position=1)
    one_more = {"position": schema.bookmarks.c.position + 1}
    connection.execute(count.on_conflict_do_update(index_elements=["name"], set_=one_more))


def placement_count(connection: sa.Connection) -> float | None:
    count: float | None = connection.scalar(sa.select(schema.bookmarks.c.position).filter_by(name=_CHANGES))
    return count


def later_stations(connection: sa.Connection) -> dict[int, int]:
    """Return the present station of each unit that has been moved, by its id."""
    moves = sa.select(schema.events.c.data).filter_by(kind="moved").order_by(schema.events.c.id)
    return {int(unit): station for data in connection.scalars(moves) for unit, station in data["stations"].items()}


def runs_that_left(connection: sa.Connection, rig: str) -> set[int]:
    """Return the runs that were told to move away from a rig. Their failed units may still be on it."""
    commands = schema.commands.c
    moves = sa.select(commands.run, commands.arguments).join(schema.answers)
    rows = connection.execute(moves.where(commands.kind == "move", schema.answers.c.done))
    return {run for run, arguments in rows if arguments["from"] == rig}


def seen_before(
    connection: sa.Connection, names: Collection[str], own: Collection[int], plan_name: str, simulated: bool
) -> str:
    """Say which of these serial numbers were read in other campaigns than those with the ids `own`, or return "".

    A simulation wears no real unit, so it counts only against a simulation of another plan.
    """
    units, campaigns = schema.units.c, schema.campaigns.c
    query = sa.select(units.name, campaigns.name).select_from(schema.units.join(schema.runs).join(schema.campaigns))
    query = query.where(campaigns.id.not_in(own), sa.exists().where(schema.readings.c.unit == units.id))
    is_real = ~campaigns.simulated
    query = query.where(is_real | (campaigns.plan_name != plan_name) if simulated else is_real)
    wanted, found = {name.casefold(): name for name in names}, dict[str, list[str]]()
    for name, other in connection.execute(query.order_by(units.id)) if wanted else ():
        if name.casefold() in wanted:
            found.setdefault(other, []).append(wanted[name.casefold()])
    if not found:
        return ""
    places = listed((f"{listed(own, 8)} in {other}" for other, own in found.items()), 4)
    return f"Already on an earlier test: {places}."

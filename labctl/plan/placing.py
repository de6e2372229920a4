"""Where a run's units stand once they have been moved or added, which is no longer where the plan put them."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from labctl.errors import InputError
from labctl.plan.lab import Rig
from labctl.plan.plan import Group


def as_placed(group: Group, rig: str, stations: Mapping[str, int]) -> Group:
    """Return the group as if the plan had put these units, by name, on these stations of this rig."""
    if not stations:
        return group.model_copy(update={"rig": rig})
    return group.model_copy(update={"rig": rig, "units": tuple(stations), "stations": tuple(stations.values())})


def unit_stations(rig: Rig) -> list[int]:
    """Return the stations of a rig that can hold a unit: all but those of its reference leaks."""
    leaks = {measure.reference.station for measure in rig.measure.values() if measure.reference}
    return [station for station in range(1, rig.stations + 1) if station not in leaks]


def check_station(name: str, rig: Rig, station: int, taken: Mapping[int, str]) -> None:
    """Raise InputError unless a unit can go on this station of the rig `name`. `taken` has the units on test."""
    free = [each for each in unit_stations(rig) if each not in taken]
    if station in free:
        return
    if station in taken:
        cause = f"station {station} of {name} holds {taken[station]}, which is on test"
    elif 1 <= station <= rig.stations:
        cause = f"station {station} of {name} holds the reference leak"
    else:
        cause = f"{name} has no station {station}"
    shown = ", ".join(map(str, free[:12])) + (", ..." if len(free) > 12 else "")
    raise InputError(f"{cause}; " + (f"free stations: {shown}" if free else "no station is free"))


def stations_after_move(name: str, rig: Rig, stations: Mapping[int, int], left: Collection[int]) -> dict[int, int]:
    """Return each unit's station on the rig `name`. A unit keeps its number if that rig can hold a unit there.

    `stations` are the present ones, by unit. `left` are those of units that are off the test: they are given out last.
    """
    usable = unit_stations(rig)
    if len(stations) > len(usable):
        raise InputError(
            f"{name} has {len(usable)} stations for units, and {len(stations)} units are on test. "
            "Choose a larger rig, or first take units off the test with `labctl suspend`"
        )
    free = iter(sorted(set(usable) - set(stations.values()), key=lambda station: (station in left, station)))
    return {unit: station if station in usable else next(free) for unit, station in stations.items()}

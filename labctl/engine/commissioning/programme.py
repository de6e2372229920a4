"""Which checks a rig gets, in what order, and at what levels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial

from labctl.engine.commissioning import air, meters, stations, stresses
from labctl.engine.commissioning.walk import Check
from labctl.engine.hand import HandControl
from labctl.errors import InputError
from labctl.plan import Lab
from labctl.plan.lab import PRESSURE
from labctl.plan.load import suggestion
from labctl.plan.ranges import usable_ranges, within
from labctl.quantities import parse_quantity

_STROKE_PA = 3e5  # moves a cylinder, and shifts a pilot-operated valve
_LEAK_PA = 6.3e5  # at which leaks are commonly stated
_SHARE_OF_RANGE = 0.1


def levels_of(lab: Lab, name: str, given: Mapping[str, str]) -> dict[str, float]:
    """Return the level at which each stress is tried. A chamber's follows from where it stands, unless it is given."""
    rig = lab.rigs[name]
    ranges, levels = usable_ranges(rig, {}), {}
    for stress, entry in rig.stress.items():
        if not entry.is_climate:
            low, high = ranges[stress]
            level = _STROKE_PA if entry.max.kind == "pressure" else _SHARE_OF_RANGE * high
            levels[stress] = min(max(level, 4 * entry.tolerance.si, low), high)
    for stress, text in given.items():
        if stress not in rig.stress:
            raise InputError(f'{name} has no stress "{stress}"; {suggestion(stress, rig.stress)}')
        value = parse_quantity(text, rig.stress[stress].max.kind, atmosphere=lab.atmosphere.si)
        if not within(value.si, ranges[stress]):
            low_text, high_text = (rig.display_unit(stress).show(each, lab.atmosphere.si) for each in ranges[stress])
            raise InputError(f"{value} is outside what {name} allows for the {stress}: {low_text} to {high_text}")
        levels[stress] = value.si
    return levels


def checks_of(hand: HandControl, leak_pressure: float | None = None) -> list[Check]:
    """Return the checks. What makes the air safe comes before any unit is stroked, and the slow chamber comes last."""
    rig = hand.rig
    needs = ("rest", f"stress:{PRESSURE}", f"safe:{PRESSURE}")
    references = {measure.reference.station for measure in rig.measure.values() if measure.reference}
    with_units = [station for station in hand.stations if station not in references]
    return [
        Check("rest", "The instruments answer, and the rig is safe", stresses.at_rest),
        *_of_stresses(hand, climate=False),
        *(_of_cycler(hand, with_units, needs) if rig.cycler else ()),
        *_of_meters(hand, with_units, needs, leak_pressure),
        *_of_stresses(hand, climate=True),
    ]


def _of_stresses(hand: HandControl, *, climate: bool) -> Iterator[Check]:
    names = [name for name, entry in hand.rig.stress.items() if entry.is_climate == climate]
    for name in sorted(names, key=lambda name: name in hand.spec.humidities):
        own = f"stress:{name}"
        if name in hand.rig.by_hand:
            if not hand.rig.stress[name].is_stated:
                title = f"The sensor of the {name}, which is set by hand, agrees with a gauge"
                yield Check(own, title, partial(stresses.agrees_with_gauge, name=name), ("rest",))
            continue
        temperatures = [f"{check}:{each}" for each in hand.spec.temperatures for check in ("stress", "safe")]
        needs = ("rest", *(temperatures if name in hand.spec.humidities else ()))
        title = f"The {name} moves its own sensor, in the right units"
        yield Check(own, title, partial(stresses.moves_its_sensor, name=name), needs)
        ends = stresses.stops_controlling if climate else stresses.goes_off
        yield Check(f"safe:{name}", f"The safe state ends the {name}", partial(ends, name=name), (own,))


def _of_cycler(hand: HandControl, with_units: list[int], needs: tuple[str, ...]) -> Iterator[Check]:
    yield Check("dump", "The cycler dumps the air", air.dump_valve, needs)
    yield Check("heartbeat", "A lost heartbeat dumps the air", air.heartbeat, needs)
    for name in air.INTERLOCKS:
        yield Check(
            f"interlock:{name}", f"The interlock “{name}” dumps the air", partial(air.interlock, name=name), needs
        )
    yield Check("count", "The cycler counts its cycles", stations.rack_count, needs)
    for station in with_units:
        key, title = f"stroke:{station}", f"Station {station} moves, and no other"
        if hand.spec.end_switches:
            yield Check(key, title, partial(stations.strokes, station=station), needs)
            counts = partial(stations.counts, station=station)
            yield Check(f"count:{station}", f"Station {station} counts, and no other", counts, (key, "count"))
        else:
            yield Check(key, title, partial(stations.cycles_alone, station=station), (*needs, "count"))


def _of_meters(
    hand: HandControl, with_units: list[int], needs: tuple[str, ...], leak_pressure: float | None
) -> Iterator[Check]:
    for name, measure in hand.spec.measures.items():
        key = f"meter:{name}"
        if measure.is_direct:
            for station in with_units:
                title = f"The {name} of station {station} can be read"
                yield Check(f"{key}:{station}", title, partial(meters.answers, name=name, station=station), needs)
        elif measure.procedure == "stroke":
            title = f"{measure.instrument} times each station's strokes"
            yield Check(key, title, partial(meters.timer, name=name, stations=with_units), needs)
        elif measure.procedure == "read" and hand.kinds[name] != "flow":
            title = f"{measure.instrument} reads the {name} in the right units"
            yield Check(key, title, partial(meters.reads_right, name=name, station=with_units[0]), needs)
        elif measure.procedure == "read":
            pressure = None
            if PRESSURE in hand.rig.stress:
                usual = leak_pressure or min(_LEAK_PA, usable_ranges(hand.rig, {})[PRESSURE][1])
                pressure = measure.reference.pressure.si if measure.reference else usual
            path = meters.LeakPath(name, with_units, pressure)
            yield Check(key, f"{measure.instrument} sees a known leak", path.meter, needs)
            for station in with_units:
                title = f"Station {station} alone reaches {measure.instrument}"
                yield Check(f"select:{name}:{station}", title, partial(path.selector, station=station), (key,))
            yield Check(path.last_check, "The known leak is off again", path.take_leak_off, needs)

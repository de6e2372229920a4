"""What a rig in hand shows."""

from __future__ import annotations

from typing import Literal

from labctl.commands.bench import BenchReading, BenchStation, BenchStress, BenchView
from labctl.engine.hand.control import HandControl
from labctl.plan.lab import PRESSURE
from labctl.quantities import PASS_FAIL, parse_unit, show_number
from labctl.records import Reading

_UNITS = {"flow": "dm3/h", "time": "s", "pressure": "bar", "voltage": "V", "temperature": "°C", "length": "mm"}
_UNITS[PASS_FAIL.kind] = PASS_FAIL.symbol


def show_measured(hand: HandControl, measure: str, value: float) -> str:
    """Return a measured value with a unit. There is no plan to say which, so it is lab.toml's or the usual one."""
    kind, reference = hand.kinds.get(measure, PASS_FAIL.kind), hand.rig.measure[measure].reference
    if stated := hand.rig.measure[measure].unit:
        return stated.show(value, hand.spec.lab.atmosphere.si)
    if reference:
        return reference.value.unit.show(value)
    if kind == "pressure" and PRESSURE in hand.rig.stress:
        return hand.spec.show(PRESSURE, value)
    return parse_unit(_UNITS[kind]).show(value) if kind in _UNITS else f"{show_number(value)} ({kind}, in SI)"


def reading_text(hand: HandControl, reading: Reading) -> str:
    if reading.value is None:
        return f"missing ({reading.note})"
    measures = hand.spec.measures
    measure = next(name for name in measures if reading.characteristic in measures[name].characteristics(name))
    shown = show_measured(hand, measure, reading.value)
    if reading.quality == "over":
        return f"above {shown}"
    return shown if reading.is_sound else f"{shown}, doubtful ({reading.note})"


def _stress(hand: HandControl, name: str) -> BenchStress:
    unit, atmosphere = hand.rig.display_unit(name), hand.spec.lab.atmosphere.si

    def shown(value: float | None) -> float | None:
        return None if value is None else round(unit.from_si(value, atmosphere), 6)

    actual, set_point = shown(hand.turn.actual(name)), shown(hand.targets.get(name))
    settled, by_hand = hand.turn.track(name).settled, name in hand.rig.by_hand
    return BenchStress(actual=actual, set_point=set_point, symbol=unit.symbol, settled=settled, by_hand=by_hand)


def _station(hand: HandControl, station: int) -> BenchStation:
    status = hand.turn.seen.cycler
    switches = status if hand.spec.end_switches else None
    return BenchStation(
        station=station,
        air=bool(status and status.armed and station in status.enabled),
        selected=station == hand.selected,
        extended=station in switches.extended if switches else None,
        retracted=station in switches.retracted if switches else None,
        count=switches.station_counts[station - 1] if switches and switches.station_counts else None,
    )


def _state(hand: HandControl) -> Literal["safe", "going safe", "live", "tripped"]:
    if not hand.state.operator.vented:
        return "live"
    if not hand.is_safe:
        return "going safe"
    return "tripped" if hand.trips else "safe"


def view_of(hand: HandControl) -> BenchView:
    seen = hand.turn.seen
    return BenchView(
        rig=hand.name,
        at=seen.at,
        state=_state(hand),
        busy=hand.busy,
        done=hand.done,
        result=hand.result,
        stress={name: _stress(hand, name) for name in hand.rig.stress},
        stations=[_station(hand, station) for station in hand.stations],
        cycles=hand.state.age.cycles,
        readings=[
            BenchReading(
                station=each.unit,
                characteristic=each.characteristic,
                si=each.value,
                text=reading_text(hand, each),
                quality=each.quality,
                note=each.note,
            )
            for each in hand.readings
        ],
        interlocks=list(seen.interlocks.values()),
        trips=hand.trips,
        faults=dict(seen.faults),
    )

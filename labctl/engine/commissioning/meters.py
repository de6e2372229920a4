"""The checks of the meters, and of the path from each station to them."""

from __future__ import annotations

import math

from labctl.engine.commissioning.operator import Question
from labctl.engine.commissioning.walk import Failed, NotPassed, Walk
from labctl.engine.hand.control import Unfinished
from labctl.engine.hand.view import reading_text, show_measured
from labctl.plan.lab import PRESSURE
from labctl.records import Reading
from labctl.text import listed

_LEAK_TOLERANCE = 0.2  # of a known leak that is not in lab.toml
_VALUE_TOLERANCE = 0.1
_NOTHING = 0.005  # of the known leak; a mistake of unit leaves more than this


def _value(walk: Walk, name: str, station: int) -> float:
    reading = walk.measure(name, station)[0]
    if reading.value is None:
        raise Failed("no-answer", f"{walk.rig.measure[name].meter(name, station)} gave no reading: {reading.note}")
    return reading.value


class LeakPath:
    """The path from the stations to one leak meter. A known leak is moved along the rack, and looked for."""

    def __init__(self, name: str, stations: list[int], pressure: float | None) -> None:
        self._name, self._stations, self._pressure = name, stations, pressure
        self.last_check = f"leak-off:{name}"
        self._flow: float | None = None
        self._has_asked = False
        self._without: dict[int, float] = {}  # what each station reads with no known leak
        self._rises: dict[int, dict[int, float]] = {}  # by where the leak was: what it added to each station read

    def _show(self, walk: Walk, flow: float) -> str:
        return show_measured(walk.hand, self._name, flow)

    def _air(self, walk: Walk) -> str:
        return "" if self._pressure is None else f" at {walk.spec.show(PRESSURE, self._pressure)}"

    def _admit_air(self, walk: Walk) -> None:
        if walk.rig.cycler or self._pressure is not None:
            walk.agree(
                f"All stations will get air{self._air(walk)} while their {self._name} is read, and units may move."
            )
        walk.give_air(walk.hand.stations, self._pressure)

    def _known_flow(self, walk: Walk) -> float:
        if not self._has_asked:
            walk.make_safe()
            text = f"You will move a known leak from station to station. What is its flow{self._air(walk)}?"
            self._flow = walk.quantity(Question("leak", text, level=self._pressure or 0.0), "flow")
            self._has_asked = True
        if self._flow is None or self._flow <= 0:
            raise NotPassed("skipped", "The operator has no known leak.")
        return self._flow

    def _survey(self, walk: Walk, station: int) -> dict[int, float]:
        """Have the leak fitted to a station. Read that and the next, and all the others too if it does not show."""
        if station in self._rises:
            return self._rises[station]
        flow = self._known_flow(walk)
        if not self._without:
            self._admit_air(walk)
            self._without = {each: _value(walk, self._name, each) for each in walk.hand.stations}
        if not walk.make_safe():
            raise Unfinished(walk.hand.result)
        places = " or ".join(map(str, [*list(self._rises)[-1:], station]))
        walk.reminders[self.last_check] = f"The known leak may still be on station {places}. Take it off."
        text = f"The rig is vented. Move the known leak to station {station}, and stand clear: the air comes on. Done?"
        if walk.choose(Question("fit", text, station=station)) != "yes":
            raise NotPassed("declined", "The operator did not fit the known leak.")
        walk.reminders[self.last_check] = f"The known leak may still be on station {station}. Take it off."
        self._admit_air(walk)
        rises: dict[int, float] = {}
        for each in [*walk.hand.stations[station - 1 :], *walk.hand.stations[: station - 1]]:
            if len(rises) < 2 or max(rises.values()) < flow / 2:
                rises[each] = _value(walk, self._name, each) - self._without[each]
        self._rises[station] = rises
        return rises

    def _judge(self, walk: Walk, flow: float, read: float, tolerance: float) -> str:
        seen = f"A known leak of {self._show(walk, flow)}{self._air(walk)} reads {self._show(walk, read)}."
        if abs(read - flow) <= tolerance:
            return seen
        fault = "meter-bypassed" if abs(read) <= _NOTHING * flow else "meter-reversed" if read < 0 else "meter-units"
        raise Failed(fault, seen, measure=self._name, instrument=walk.rig.measure[self._name].instrument)

    def meter(self, walk: Walk) -> str:
        """Check that the meter reads a known leak, through whichever port of the selector that comes."""
        if reference := walk.rig.measure[self._name].reference:
            self._admit_air(walk)
            flow, tolerance = reference.value.si, reference.tolerance.si
            read = _value(walk, self._name, reference.station)
            for other in self._stations if abs(read) < flow / 2 else ():
                if abs(_value(walk, self._name, other) - flow) <= tolerance:
                    seen = f"The reference leak on station {reference.station} shows when {other} is selected."
                    raise Failed("selector-swapped", seen, station=reference.station, other=other)
            return self._judge(walk, flow, read, tolerance)
        flow, read = self._known_flow(walk), 0.0
        for station in self._stations[:2]:  # one station's hose may be off
            if abs(read) <= _NOTHING * flow:
                read = max(self._survey(walk, station).values(), key=abs)
        seen = self._judge(walk, flow, read, _LEAK_TOLERANCE * flow)
        if (least := min(self._without.values())) > flow / 2:
            raise Failed("manifold-leak", f"With no known leak, every station reads {self._show(walk, least)} or more.")
        return seen

    def selector(self, walk: Walk, station: int) -> str:
        rises, flow = self._survey(walk, station), self._known_flow(walk)
        shown_at = [each for each, rise in rises.items() if rise >= flow / 2]
        seen = f"Of stations {listed(rises)}, the known leak on {station} shows on {listed(shown_at) or 'none'}."
        if shown_at == [station]:
            return seen
        fault = "selector-open" if station in shown_at else "selector-swapped" if shown_at else "selector-shut"
        raise Failed(fault, seen, station=station, other=listed(shown_at))

    def take_leak_off(self, walk: Walk) -> str:
        """Check that the known leak is gone, since it would fail a sound unit of the first test."""
        if not self._rises:
            raise NotPassed("skipped", "No known leak was fitted.")
        station, flow = list(self._rises)[-1], self._known_flow(walk)
        if not walk.make_safe():
            raise Unfinished(walk.hand.result)
        text = "The rig is vented. Take the known leak off, and stand clear: the air comes on. Done?"
        if walk.choose(Question("fit", text)) != "yes":
            raise NotPassed("declined", f"The known leak may still be on station {station}.")
        self._admit_air(walk)
        port = max(self._rises[station], key=lambda each: abs(self._rises[station][each]))
        rise = _value(walk, self._name, port) - self._without[port]
        now, before = self._show(walk, self._without[port] + rise), self._show(walk, self._without[port])
        seen = f"Station {port} reads {now}; before the leak was fitted, it read {before}."
        if abs(rise) > _LEAK_TOLERANCE * flow:
            raise Failed("leak-left-on", seen, station=station)
        del walk.reminders[self.last_check]
        return seen


def _is_timed(readings: list[Reading]) -> bool:
    return all(reading.quality == "ok" for reading in readings)


def timer(walk: Walk, name: str, stations: list[int]) -> str:
    """Check that the timer times both strokes of each station that is known to move."""
    measure = walk.rig.measure[name]
    moving = [each for each in stations if walk.findings[f"stroke:{each}"].result in ("passed", "skipped")]
    if not moving:
        raise NotPassed("skipped", "No station is known to stroke.")
    walk.agree(f"One station after another will get {walk.air}, and its unit will be timed out and back. Stand clear.")
    walk.give_air([])
    readings = {station: walk.measure(name, station) for station in moving}
    names = {"measure": name, "instrument": measure.instrument}
    if untimed := [station for station in moving if not _is_timed(readings[station])]:
        first = next(each for each in readings[untimed[0]] if each.quality != "ok")
        seen = f"No time for station {listed(untimed)}: {reading_text(walk.hand, first)}."
        if measure.instrument in walk.hand.state.instruments.faults:
            raise Failed("no-answer", seen)
        raise Failed(
            "timer-swapped" if untimed == moving else "timer-not-routed", seen, station=listed(untimed), **names
        )
    times = [reading.value or 0.0 for own in readings.values() for reading in own]
    shortest, longest = (show_measured(walk.hand, name, each) for each in (min(times), max(times)))
    seen = f"Both strokes of station {listed(moving, 32)} were timed, at {shortest} to {longest}."
    if max(times) > measure.wait.si or min(times) < 1e-3:
        raise Failed("timer-scale", seen, **names)
    return seen


def answers(walk: Walk, name: str, station: int) -> str:
    """Check that a script, or a station's own instrument, gives a reading. Which unit it reaches is not proved."""
    if walk.rig.cycler or PRESSURE in walk.rig.stress:
        walk.agree(f"Station {station} will get {walk.air} while its {name} is read, and its unit may move.")
    walk.give_air([station])
    return f"Station {station} reads {show_measured(walk.hand, name, _value(walk, name, station))}."


def reads_right(walk: Walk, name: str, station: int) -> str:
    """Check a meter of anything but leakage against the operator's own."""
    if walk.rig.cycler or PRESSURE in walk.rig.stress:
        walk.agree(f"Station {station} will get {walk.air} while its {name} is read, and its unit may move.")
    walk.give_air([station])
    read = _value(walk, name, station)
    text = f"What is the {name} of the unit on station {station}, by a meter of your own?"
    own = walk.quantity(Question("value", text, name, station), walk.hand.kinds[name])
    seen = f"Station {station} reads {show_measured(walk.hand, name, read)}"
    if own is None:
        raise NotPassed("skipped", f"{seen}. No independent reading was given.")
    seen += f", and the operator's meter {show_measured(walk.hand, name, own)}."
    if not math.isclose(read, own, rel_tol=_VALUE_TOLERANCE):
        raise Failed("meter-units", seen, instrument=walk.rig.measure[name].instrument)
    return seen

"""A rack of units under one set of stresses. It stands still until asked, then catches up with the clock."""

from __future__ import annotations

import json
import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import pairwise
from typing import Any

from labctl_simulators.physics.ageing import AgeingSpan
from labctl_simulators.physics.components import BAR, PASS_FAIL, ROOM_TEMPERATURE, USE_PRESSURE, Component
from labctl_simulators.physics.cycler import MODULUS, Cycler, Piston
from labctl_simulators.physics.dew import Dew
from labctl_simulators.physics.fatigue import strain
from labctl_simulators.physics.miswiring import MiswiredCycler, Miswiring
from labctl_simulators.physics.passage import Passage
from labctl_simulators.physics.quirks import Quirks, is_powered
from labctl_simulators.physics.stress import DYNAMICS, Stress, StressState
from labctl_simulators.physics.unit import Unit, UnitState

_MOVES_FROM_PA = 0.3 * BAR  # below this, cycling the valves moves nothing
_SAME_PRESSURE_PA = 0.5  # Pa; a set point that came through decimal text or a 32-bit float still reaches its level
_STROKES_KEPT = 4
_VENTED_PA = 0.1 * BAR
_WARMING_STEP_S = 5.0


@dataclass
class RigState:
    now: float = 0.0
    visit: int = 0  # goes up whenever a station is connected or a valve is switched
    chamber_alarm: bool = False
    connected: list[int] = field(default_factory=list)  # the stations that the meters see
    routed: list[int] = field(default_factory=list)  # those that a router has closed
    strokes: list[list[float]] = field(default_factory=list)  # seen by a timer: visit, 1 if extend, start, end
    recorded: list[dict[str, list[list[Any]]]] = field(default_factory=list)  # per station: name -> [age, value]
    # Faults of the path from the stations to a leak meter
    hoses_off: list[int] = field(default_factory=list)  # stations; 0 is the meter's own hose
    stuck_at: int | None = None  # the selector's station, whatever it is told; 0 is shut
    manifold_leak: float = 0.0  # at 6.3 bar
    # What a person has done at the rack
    known_leak: float = 0.0  # at 6.3 bar; it adds to the leak of the unit on `known_leak_at`
    known_leak_at: int = 0
    relay_open: bool = False  # a safety relay has dumped the air, and the cycler is not told
    thermocouple_in: str = ""  # "air" or "room", if it has come off the unit
    unit_temperature: float = ROOM_TEMPERATURE  # followed only if it is not that of the air


class Thermocouple(Stress):
    """What a sensor on the units of a rig is shown."""

    def __init__(self, rig: Rig) -> None:
        super().__init__("", replace(DYNAMICS["temperature"], dither=0.1))
        self._rig = rig

    def value(self, time: float) -> float:
        rig = self._rig
        if rig.state.thermocouple_in == "room":
            return ROOM_TEMPERATURE
        return (rig.stress_at(time) if rig.state.thermocouple_in else rig.felt_at(time))["temperature"]


class Rig:
    """One simulated rig. After a change to `cycler` or `state.routed`, call `settle`."""

    def __init__(
        self,
        name: str,
        stations: int,
        component: Component,
        stresses: Mapping[str, Stress],
        *,
        cycled: bool = True,
        routed: bool = False,
        seed: int = 1,
        noise: bool = True,
        aliases: Mapping[str, str] | None = None,
        reference_leaks: Mapping[int, float] | None = None,
    ) -> None:
        self.name, self.component, self.stresses, self.cycled = name, component, dict(stresses), cycled
        self.stations = range(1, stations + 1)
        self.aliases = dict(aliases or {})  # the lab's name for a characteristic -> the component's
        self._reference_leaks = dict(reference_leaks or {})  # station -> the flow at 6.3 bar, in place of a unit's
        self._seed, self._noise = seed, noise
        self._hard_wired = stations == 1 and not cycled and not routed
        self._acting = {stress.effect: stress for stress in stresses.values() if stress.effect}
        self.state, self.dew = RigState(), Dew()
        self.cycler = Cycler([0] * stations)
        self.miswiring, self.quirks = Miswiring(), Quirks()
        self.shared: set[str] = set()  # the stresses of a chamber in which other rigs stand too
        self.by_hand: list[str] = []  # the stresses that a person sets
        self.sensors: set[str] = set()  # those of `stresses` that only stand for what a sensor is shown
        self.cycles_made: Counter[int] = Counter()  # by station, since the simulators started
        self.mountings: list[list[Unit]] = []
        self.witnesses: list[Callable[[Passage], None]] = []
        self._named = tuple(stresses)  # instruments add those that the lab leaves out
        self._unreported_cycles: Counter[int] = Counter()  # cycles by station since the last passage
        self.mount()

    @property
    def now(self) -> float:
        return self.state.now

    @property
    def units(self) -> list[Unit]:
        return self.mountings[-1]

    def fit_sensor(self, name: str, sensed: Stress) -> None:
        """Let an instrument see a stress, or the surroundings, under this name. Nothing that it does acts on them."""
        self.stresses[name] = Stress("", sensed.dynamics)
        self.stresses[name].sensor_at = sensed
        self.sensors.add(name)

    def fit_cycler(self) -> None:
        """Have the cycler follow `miswiring`."""
        if self.miswiring != Miswiring():
            self.cycler = cycler = MiswiredCycler(**asdict(self.cycler))
            cycler.miswiring = self.miswiring

    def mount(self) -> None:
        """Put a new unit on every station."""
        key = (self._seed, self.name, len(self.mountings))
        self.mountings.append([Unit(self.component, (*key, station), self._noise) for station in self.stations])
        self._pistons = [Piston() for _ in self.stations]
        self.settle()

    def new_unit(self, origin: Sequence[object]) -> Unit:
        return Unit(self.component, (self._seed, *origin), self._noise)

    def adopt(self, unit: Unit) -> Unit:
        """Return a unit from elsewhere, with its strength and its wear, as one that wears as this rig's own do."""
        own = self.new_unit(unit.origin)
        own.state, unit.state.origin = unit.state, list(unit.origin)
        return own

    def clear_counts(self) -> None:
        """Clear the counts. labctl does so only for new units, so mount some unless the present ones are new."""
        self.cycler.set_counts(self.cycler.cleared)
        if any(unit.state.age or unit.state.destroyed for unit in self.units):
            self.mount()

    # Time

    def advance(self, now: float) -> None:
        """Simulate up to the time `now`, in steps that end where the heartbeat runs out or a unit is destroyed."""
        state, cycler = self.state, self.cycler
        while state.now < now:
            start = state.now
            moving = any(stress.arrival > start for stress in self.stresses.values())
            end = max(start, min(now, cycler.deadline, self._next_destruction() if moving else math.inf))
            was_at = state.unit_temperature
            rate, wet_before = cycler.rate if cycler.running else 0.0, self.dew.wet_for
            if cycler.running:
                self._cycle(end)
            else:
                self._move_pistons(start, end)
            if self.component.timed and any(stress.driven for stress in self.stresses.values()):
                AgeingSpan(self._acting, 0.0, 1.0, start, end).age(self.units)
            if moving and self.component.fatigue:
                strain(self.units, self.stress_at(start), self.stress_at(end))
            if moving:
                self._track_extremes(start, end)
            if self.quirks != Quirks():
                self._follow_units(start, end)
            if "temperature" in self._acting and "humidity" in self._acting:
                self.dew.follow(self._acting["temperature"], self._acting["humidity"], start, end)
            state.now = end
            if self.witnesses:
                self._report_passage(start, rate, self.dew.wet_for - wet_before, was_at)
            self._unreported_cycles.clear()
            if end >= cycler.deadline:
                cycler.disarm()
                cycler.heartbeat_lost = True
                self.settle()

    def _report_passage(self, start: float, rate: float, wet: float, was_at: float) -> None:
        cycler = self.cycler
        passage = Passage(
            start,
            self.now,
            {name: self.stresses[name].copy() for name in self._named},
            dict(self._unreported_cycles),
            rate,
            max(start, min(self.now, cycler.origin + cycler.planned / rate)) if rate else start,
            frozenset(filter(self.has_air, self.stations)),
            any(piston.valve for piston in self._pistons),
            wet,
            self.safe,
            self.safe_but_for_chamber,
            cycler.duty,
            (was_at, self.state.unit_temperature),
        )
        for witness in self.witnesses:
            witness(passage)

    def share(self, name: str, stress: Stress) -> None:
        """Put another rig's stress in the place of this one's: both stand in one chamber."""
        own, self.stresses[name] = self.stresses[name], stress
        self._acting = {effect: stress if each is own else each for effect, each in self._acting.items()}

    @property
    def safe(self) -> bool:
        return self.safe_but_for_chamber and not any(self.stresses[name].driven for name in self.shared)

    @property
    def safe_but_for_chamber(self) -> bool:
        return not (self.cycler.running or self.cycler.armed) and not any(
            stress.driven or (stress.effect == "pressure" and stress.value(self.now) > _VENTED_PA)
            for name, stress in self.stresses.items()
            if name not in self.shared
        )

    def count_first_edge(self) -> None:
        """Count the first cycle of a cycler that counts early and has just started."""
        self._cycle(self.now)

    def _next_destruction(self) -> float:
        """Return the time just after a moving stress next passes a unit's destruct limit, or infinity."""
        soonest = math.inf
        for effect, stress in self._acting.items():
            if effect == "pressure" or stress.arrival <= self.now:
                continue
            for unit in self.units:
                limits = unit.limits_of(effect)
                for level in (limits.lower_destruct, limits.upper_destruct):
                    if level is not None and (time := stress.passes(level)) is not None and time > self.now:
                        soonest = min(soonest, time + 1e-6)
        return soonest

    def _track_extremes(self, start: float, end: float) -> None:
        """Record the lowest and highest stresses, and break the units whose destruct limits were passed."""
        for stress in self.stresses.values():
            value, state = stress.value(end), stress.state
            state.lowest, state.highest = min(state.lowest, value), max(state.highest, value)
        if self.quirks.has_own_temperature:
            return  # `_follow_units` knows what they feel
        if any(effect != "pressure" and stress.arrival > start for effect, stress in self._acting.items()):
            before, after = self.stress_at(start), self.stress_at(end)
            for unit in self.units:
                unit.check_destruct_limits(before, after)

    def _follow_units(self, start: float, end: float) -> None:
        """Follow the units' own temperature, and whether they run. One that has power starts once it is warm enough."""
        state, quirks = self.state, self.quirks
        steady_from = max((stress.arrival for stress in self._acting.values()), default=start)
        while start < end:
            before, until = self.felt_at(start), end if start >= steady_from else min(start + _WARMING_STEP_S, end)
            if quirks.has_own_temperature:
                air = self.stress_at((start + until) / 2 if quirks.thermal_lag else until)
                state.unit_temperature = quirks.warmed(state.unit_temperature, air, until - start)
            after, start = self.felt_at(until), until
            for unit in self.units:
                if quirks.has_own_temperature:
                    unit.check_destruct_limits(before, after)
                can_start = quirks.can_start(before) or quirks.can_start(after)
                unit.state.started = is_powered(after) and (unit.state.started or can_start)

    def _cycle(self, end: float) -> None:
        """Count the cycles up to the time `end`, and age the units that had enough pressure to move."""
        cycler = self.cycler
        marks = [cycler.done, cycler.counted_by(end)]
        if "pressure" in self._acting and (time := self._acting["pressure"].passes(_MOVES_FROM_PA)) is not None:
            marks.insert(1, max(marks[0], min(marks[1], round(cycler.phase(time)))))
        for first, last in pairwise(marks):
            if last == first or self.pressure(cycler.origin + (first + last) / 2 / cycler.rate) < _MOVES_FROM_PA:
                continue
            free = [station for station in self.stations if self._is_free(station)]
            for station in free:
                self._count_station(station, last - first)
                self._pistons[station - 1].extended = False
                self._unreported_cycles[station] += last - first
            if not (self.component.timed or self.component.fatigue):
                AgeingSpan(self._acting, cycler.origin, cycler.rate, first, last).age([self.units[s - 1] for s in free])
        # A cycler that counts the valve signal has a wire to its counter. A program counts by itself.
        counted = (marks[-1] - marks[0]) * (self.miswiring.counts_per_cycle if cycler.counts_early else 1)
        cycler.count, cycler.done = (cycler.count + counted) % MODULUS, marks[-1]
        cycler.running = cycler.phase(end) < cycler.planned

    def _count_station(self, station: int, cycles: int) -> None:
        """Add a station's cycles to the counter to which its end switches are wired."""
        wiring, counts = self.miswiring, self.cycler.station_counts
        self.cycles_made[station] += cycles
        wired_to = wiring.switches.get(station, station)
        if wired_to in self.cycler.enabled and station not in wiring.switches_dead:
            counts[wired_to - 1] = (counts[wired_to - 1] + cycles * wiring.counts_per_cycle) % MODULUS

    def _move_pistons(self, start: float, end: float) -> None:
        for station, piston in enumerate(self._pistons, 1):
            if piston.valve == piston.extended or not self._is_free(station):
                continue
            time = max(start, piston.switched + piston.travel)
            if time > end + 1e-6:
                continue
            if self.pressure(time) < piston.breakaway:
                if self.pressure(end) < piston.breakaway:
                    continue
                time = self._acting["pressure"].passes(piston.breakaway) or end
            piston.extended = piston.valve
            if piston.stroke and station in self.state.connected and not self.miswiring.timer_swapped:
                self.state.strokes.append([piston.stroke, piston.valve, piston.switched, time])
                del self.state.strokes[:-_STROKES_KEPT]

    def settle(self) -> None:
        """Let the valves and the measuring lines follow what the instruments have been told."""
        state, cycler = self.state, self.cycler
        connected = [1] if self._hard_wired else sorted({*state.routed, cycler.selected} - {0})
        if connected != state.connected:
            state.connected, state.visit = connected, state.visit + 1
        for station, piston in enumerate(self._pistons, 1):
            valve = self.is_held_out(station)
            if station in self.miswiring.hoses_reversed:
                valve = not valve and self.has_air(station)
            if valve == piston.valve:
                continue
            state.visit += 1
            direction = "extend" if valve else "retract"
            travel = self._measure_or_default(station, f"stroke_time_{direction}", 0.1)
            breakaway = self._measure_or_default(station, f"min_pressure_{direction}", _MOVES_FROM_PA)
            piston.valve, piston.switched, piston.travel = valve, self.now, travel or 0.0
            piston.breakaway = (breakaway or _MOVES_FROM_PA) - _SAME_PRESSURE_PA
            piston.stroke = state.visit if travel is not None and station in connected else 0

    # What the sensors see

    def stress_at(self, time: float) -> dict[str, float]:
        return {effect: stress.value(time) for effect, stress in self._acting.items()}

    def felt_at(self, time: float) -> dict[str, float]:
        """Return the stresses as the units feel them. Their own temperature is known only for the present."""
        own = {"temperature": self.state.unit_temperature} if self.quirks.has_own_temperature else {}
        return self.stress_at(time) | own

    def hangs(self) -> bool:
        return self.quirks.hangs(self.felt_at(self.now))

    def drops_out(self, station: int) -> bool:
        fault, key = self.quirks.intermittent, (self._seed, *self.units[station - 1].origin)
        return fault is not None and fault.drops_out(self.felt_at(self.now), self.now, key)

    def has_started(self, station: int) -> bool:
        return self.quirks.starts_above is None or self.units[station - 1].state.started

    def pressure(self, time: float) -> float:
        """Return the supply pressure. A rig with no regulator runs on the lab's air."""
        return self._acting["pressure"].value(time) if "pressure" in self._acting else USE_PRESSURE

    def has_air(self, station: int) -> bool:
        if self.state.relay_open:
            return False
        output = self._output_of(station)
        is_undumped = self.miswiring.no_dump_valve and output in self.cycler.enabled
        return not self.cycled or self.cycler.has_air(output) or is_undumped

    def is_held_out(self, station: int) -> bool:
        """Return whether the station's valve is switched to extend."""
        return self.cycler.valve(self._output_of(station))

    def _output_of(self, station: int) -> int:
        """Return the number by which the cycler knows this station's valves."""
        return self.miswiring.valves.get(station, station)

    def pressure_at_station(self, station: int) -> float:
        return self.pressure(self.now) if self.has_air(station) else 0.0

    def _is_free(self, station: int) -> bool:
        """Check that the station has air and its unit has not seized."""
        is_stuck = self.units[station - 1].state.seized or station in self.miswiring.dead or self.state.relay_open
        return self.cycler.has_air(self._output_of(station)) and not is_stuck

    def end_switches(self) -> tuple[list[int], list[int]]:
        """Return the stations whose outer switch is made, and those whose inner one is, as the cycler sees them."""
        wiring, positions = self.miswiring, self.positions()
        if not (wiring.switches or wiring.switches_reversed or wiring.switches_dead):
            return positions
        seen: tuple[list[int], list[int]] = ([], [])
        for is_inner, stations in enumerate(positions):
            for station in set(stations) - wiring.switches_dead:
                seen[is_inner ^ (station in wiring.switches_reversed)].append(wiring.switches.get(station, station))
        return sorted(seen[0]), sorted(seen[1])

    def positions(self) -> tuple[list[int], list[int]]:
        """Return the stations whose units are extended, and those whose units are retracted."""
        cycler, pressure = self.cycler, self.pressure(self.now)
        cycling = cycler.running and pressure >= _MOVES_FROM_PA
        outward = cycling and cycler.phase(self.now) % 1 < cycler.duty
        extended: list[int] = []
        retracted: list[int] = []
        for station, piston in enumerate(self._pistons, 1):
            if cycling and self._is_free(station):
                (extended if outward else retracted).append(station)
            elif piston.valve == piston.extended or pressure < piston.breakaway or not self._is_free(station):
                (extended if piston.extended else retracted).append(station)
        return extended, retracted

    def _measure_or_default(self, station: int, name: str, otherwise: float) -> float | None:
        return self.measure(station, name) if name in self.component.characteristics else otherwise

    def measure(self, station: int, name: str, *, exact: bool = False) -> float | None:
        """Return a unit's characteristic at 6.3 bar. `exact` has no noise.

        None is a gap in a replayed sheet, or no answer from a unit that hangs.
        """
        unit, recorded = self.units[station - 1], self.state.recorded
        in_position = f"{name}_{'extend' if self._pistons[station - 1].extended else 'retract'}"
        name = in_position if in_position in self.component.characteristics else name
        if station <= len(recorded) and (rows := recorded[station - 1].get(name)):
            if unit.state.age < rows[0][0]:
                return next((value for _, value in rows if value is not None), None)
            # A reading holds from its count until the next one's.
            value: float | None = rows[bisect_left(rows, unit.state.age + 0.5, key=lambda row: row[0]) - 1][1]
            return value
        is_function = self.component.characteristics[name].kind == PASS_FAIL
        if is_function and self.hangs():
            return None
        if self.drops_out(station) or (is_function and not self.has_started(station)):
            return unit.broken_value(name)
        stress = self.felt_at(self.now)
        return unit.value(name, stress) if exact else unit.measure(name, stress, self.state.visit)

    def seen(self, name: str, own: int | None = None) -> list[float]:
        """Return what a meter gets from its `own` or each connected station, with NaN for a gap in a replayed sheet."""
        if name in self.sensors:
            return [self.stresses[name].sense(self.now)]
        if self.component.characteristics[name].kind == "flow":
            return self._leaks(name, own)
        values = (self.measure(station, name) for station in ([own] if own else self.state.connected))
        return [math.nan if value is None else value for value in values]

    def _leaks(self, name: str, own: int | None) -> list[float]:
        """Return the leaks that come through the selector and the hoses. A leak is proportional to the pressure."""
        state, wiring, leaks = self.state, self.miswiring, []
        ports = state.connected if state.stuck_at is None else [state.stuck_at]
        reached = {wiring.selector.get(port, port) for port in ports} | wiring.selector_open
        for station in [own] if own else sorted(reached - wiring.selector_shut):
            if station == 0 or station in state.hoses_off or 0 in state.hoses_off:
                continue
            leak = self._reference_leaks.get(station) or self.measure(station, name)
            share = self.pressure_at_station(station) / USE_PRESSURE * wiring.meter_gain
            added = state.manifold_leak + (state.known_leak if station == state.known_leak_at else 0.0)
            leaks.append(math.nan if leak is None else (leak + added) * share)
        return leaks

    def replay(self, readings: Sequence[Mapping[str, Mapping[float, float | None]]]) -> None:
        """Make the units give recorded readings: for each station, by characteristic and then by age."""
        self.state.recorded = [
            {self.aliases.get(name, name): [[age, rows[age]] for age in sorted(rows)] for name, rows in unit.items()}
            for unit in readings
        ]

    # Saving and restoring

    def snapshot(self) -> dict[str, Any]:
        parts = {
            "seed": self._seed,
            "state": self.state,
            "dew": self.dew,
            "cycler": self.cycler,
            "pistons": self._pistons,
            "stresses": {name: stress.state for name, stress in self.stresses.items()},
            "mountings": [[unit.state for unit in units] for units in self.mountings],
        }
        # A copy by way of JSON is several times as fast as `asdict`, and one is made for each change of a set point.
        text = json.dumps(parts, default=lambda part: {each.name: getattr(part, each.name) for each in fields(part)})
        return dict(json.loads(text))

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._seed, self.mountings = saved["seed"], []
        for states in saved["mountings"]:
            self.mount()
            for place, (unit, state) in enumerate(zip(self.units, states, strict=True)):
                self.units[place] = self.new_unit(state["origin"]) if state.get("origin") else unit
                self.units[place].state = UnitState(**state)
        self.state, self.cycler = RigState(**saved["state"]), Cycler(**saved["cycler"])
        self.fit_cycler()
        self.dew = Dew(**saved.get("dew", {}))
        self._pistons = [Piston(**piston) for piston in saved["pistons"]]
        for name, stress in self.stresses.items():
            stress.state = StressState(**saved["stresses"][name])

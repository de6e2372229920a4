"""The input of one decision, and its result."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from labctl.engine.chamber import ChamberView
from labctl.engine.spec import Spec
from labctl.engine.state import State, StressTrack
from labctl.plan.ranges import Range, usable_ranges
from labctl.quantities import Quantity, parse_quantity
from labctl.records import AlarmChange, Command, Event, Fact, Mark, Reading
from labctl_drivers.roles import CyclerStatus, Identity, Measurement, StressReading

History = tuple[Sequence[Reading], Sequence[Mark]]
Verb = Literal[
    "set_stress",
    "arm",
    "enable",
    "set_duty",
    "run_to",
    "stop",
    "select",
    "stroke",
    "clear_counts",
    "start",
    "make_safe",
]


@dataclass(frozen=True)
class Action:
    """A call of a driver's method. For `set_stress` and `start`, quantities go by the lab's names."""

    instrument: str
    verb: Verb
    arguments: tuple[Any, ...] = ()


@dataclass(frozen=True)
class LoggedReading:
    """A new reading of a logged channel. `value` is None if there is no valid number."""

    value: float | None
    fault: str = ""
    identity: Identity | None = None


@dataclass
class Observation:
    """What the instruments, the clocks and the store show at one poll."""

    at: float
    monotonic: float = 0.0
    elapsed: float = 0.0  # monotonic seconds since the last observation
    since_acted: float = 0.0  # and since the last actions went out, which a slow commit makes shorter
    before_start: float = 0.0  # the part of `elapsed` that it took to set the cycler going
    restarted: bool = False  # the first one of this process
    leaving: str = ""  # the last one: why
    acted: bool = True  # every action of the last decision was carried out
    database: bool = True
    cycler: CyclerStatus | None = None
    cycler_lag: float = 0.0  # the seconds by which that status may be behind the end switches
    stress: dict[str, StressReading] = field(default_factory=dict)
    logged: dict[str, LoggedReading] = field(default_factory=dict)
    reused: set[str] = field(default_factory=set)  # stresses that were not read again, having just been read
    alarms: dict[str, tuple[str, ...]] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    identities: dict[str, Identity] = field(default_factory=dict)  # of those that answered
    ranges: Mapping[str, Range] = field(default_factory=dict)  # as the instruments give them
    unsafe: list[str] | None = None  # read only while the safe state is wanted
    has_meters: bool = True  # no other rig that shares them has its turn
    chamber: ChamberView | None = None  # if the rig stands in a shared one
    result: Measurement | None = None
    routed_to: int | None = None  # the router's station, read with `result`
    commands: Sequence[Command] = ()
    history: History | None = None  # loaded only when it may be needed

    @property
    def interlocks(self) -> dict[str, str]:
        """Return the instruments' own alarms and the cycler's open interlocks, as messages by trip key."""
        found = {f"alarm:{name}": f"{name} reports {', '.join(each)}." for name, each in self.alarms.items() if each}
        for name in sorted(self.cycler.interlocks) if self.cycler else ():
            found[f"interlock:{name}"] = f"The interlock “{name}” has tripped."
        return found


@dataclass
class Turn:
    """One decision, which the engine's parts build up in order. `state` is a copy, so nothing outside changes."""

    spec: Spec
    state: State
    seen: Observation
    facts: list[Fact] = field(default_factory=list)
    actions: list[Action] = field(default_factory=list)
    wake: float = float("inf")  # seconds until the next decision
    wants_meters: bool = False
    poll: tuple[str, str] | None = None  # (measure, direction) whose result to ask for next
    cycles_run: int = 0  # since the last decision, at the stress now seen
    causes: set[str] = field(default_factory=set)  # the trips whose cause is present now
    unwatched: list[str] = field(default_factory=list)  # why limits cannot be watched now
    rewired: bool = False  # lab.toml may no longer lead to the instruments that the run left on
    ageing: bool = False  # the time of a timed leg is counting
    next_stair: bool = False  # a ramp has just moved on
    air: dict[str, StressReading] = field(default_factory=dict)  # where `seen` has the product's reading instead
    in_transit: bool = False  # a stress waits for another before it is given its target
    call_at: float | None = None  # a call for a person is held back until the lab opens, at this time

    def wake_in(self, seconds: float) -> None:
        """Ask for the next poll in `seconds` at the latest."""
        self.wake = min(self.wake, max(seconds, 0.0))

    def event(self, kind: str, message: str, unit: int | None = None, **data: Any) -> None:
        self.facts.append(Event(self.seen.at, kind, message, unit, data))

    def raise_alarm(self, key: str, message: str, *, latched: bool = False) -> None:
        if key not in self.state.alarms.open:
            self.state.alarms.open.append(key)
            self.facts.append(AlarmChange(self.seen.at, key, True, message, latched))

    def clear_alarm(self, key: str) -> None:
        if key in self.state.alarms.open:
            self.state.alarms.open.remove(key)
            self.facts.append(AlarmChange(self.seen.at, key, False))

    def trip(self, key: str, message: str) -> None:
        """Go to the safe state, and stay there until an operator has acknowledged."""
        self.causes.add(key)
        if key not in self.state.alarms.trips:
            self.state.alarms.trips[key] = message
            self.raise_alarm(key, message, latched=True)
            self.event("hold", f"Tripped: {message}")

    def ask(self, key: str, seen: str, cure: str, answers: dict[str, str], *, renew: bool = False) -> None:
        """Trip with a question. The alarm says what was `seen`, any `cure`, and what can be answered.

        With `renew`, an open alarm that says something else is replaced, so that an answer is to what it names.
        """
        self.state.alarms.questions[key] = answers
        choices = ", or ".join(f"--answer {answer} ({meaning})" for answer, meaning in answers.items())
        lead = f"{cure}, then acknowledge. Or acknowledge" if cure else "Acknowledge"
        message = f"{seen} The run is stopped. {lead} with {choices}."
        if renew and self.state.alarms.trips.get(key, message) != message:
            del self.state.alarms.trips[key]
            self.clear_alarm(key)
        self.trip(key, message)

    def usable_ranges(self) -> dict[str, Range]:
        return usable_ranges(self.spec.rig, self.seen.ranges, self.spec.group.duty)

    def actual(self, stress: str) -> float | None:
        reading = self.seen.stress.get(stress)
        return reading.actual if reading else None

    def track(self, stress: str) -> StressTrack:
        return self.state.stress.get(stress) or self.state.stress.setdefault(stress, StressTrack())

    def station(self, unit: int) -> int:
        return self.spec.units[unit].station

    @property
    def on_test(self) -> list[int]:
        return [unit for unit, track in self.state.units.items() if track.on_test]

    @property
    def stations(self) -> frozenset[int]:
        """Return the stations that get air: the units on test, and the reference leak while it is read."""
        stations = {self.station(unit) for unit in self.on_test}
        task = self.state.inspection.tasks[0] if self.state.inspection and self.state.inspection.tasks else None
        if task and task.reference and (reference := self.spec.measures[task.measure].reference):
            stations.add(reference.station)
        return frozenset(stations)

    @property
    def every(self) -> Quantity | None:
        changed = self.state.overrides.every
        return parse_quantity(changed) if changed else self.spec.group.inspection.every

    @property
    def stop_at(self) -> Quantity | None:
        return parse_quantity(self.state.overrides.stop_at) if self.state.overrides.stop_at else self.spec.group.stop.at

    @property
    def stop_failures(self) -> int | None:
        return self.state.overrides.stop_failures or self.spec.group.stop.failures

    @property
    def by_hand(self) -> bool:
        """Return whether the inspection waits for values from a separate bench."""
        inspection = self.state.inspection
        return bool(inspection and inspection.tasks and inspection.tasks[0].procedure == "manual")

    @property
    def awaits_mounting(self) -> bool:
        is_remounted = self.state.remounting.reason not in ("", "taken over")  # a take-over starts as any run does
        must_confirm = self.state.batch > 0 or self.spec.confirm_mounting or is_remounted
        return self.state.phase == "mounting" and must_confirm and not self.state.mounting.confirmed

    @property
    def attended(self) -> bool:
        """Return whether the rig is made safe for a person to work in. An open door is then no alarm."""
        is_stopped = self.state.phase in ("mounting", "moving", "finishing", "ended")
        return is_stopped or self.by_hand or self.state.operator.vented

    @property
    def ready_for_person(self) -> bool:
        """Return whether the rig is confirmed safe, and has had time to reach a handling temperature."""
        return self.state.safety.confirmed and self.state.handling.done

    @property
    def wants_safe(self) -> bool:
        state = self.state
        return (
            self.attended
            or bool(state.alarms.trips or state.operator.awaits_resume or self.seen.leaving)
            or (state.safety.blind_s or 0.0) >= self.spec.lab.blind_limit.si
            # Without cycling, the stress alone ages the units, so a pause must take it off.
            or (state.operator.paused and self.spec.group.cycling is None)
        )

    @property
    def held(self) -> bool:
        """Return whether nothing may cycle or be measured. The stress may still be on."""
        return self.wants_safe or self.state.operator.paused or bool(self.unwatched) or not self.seen.database

    @property
    def has_air(self) -> bool:
        status = self.seen.cycler
        return not self.spec.rig.cycler or bool(status and status.armed and status.enabled == self.stations)

    def settled(self, but: Collection[str] = ()) -> bool:
        """Return whether every stress that has a target has settled, except those in `but`."""
        return all(
            track.settled for name, track in self.state.stress.items() if track.target is not None and name not in but
        )

"""The loop of a rig in hand: observe, make a run's safety checks, advance the request under way, and act.

It differs from a run in one rule: nothing starts again by itself. Whatever sends the rig to its safe state also makes
it forget what the operator had asked for.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping
from dataclasses import replace
from functools import cached_property

from labctl.engine import drift, identity, outputs, safety_checks, targets, tasks
from labctl.engine.clock import Clock
from labctl.engine.hardware import Hardware
from labctl.engine.instruments import Instruments
from labctl.engine.spec import Pace, Spec
from labctl.engine.state import State, UnitTrack
from labctl.engine.turn import Action, Observation, Turn
from labctl.errors import LabctlError
from labctl.plan import Group, Lab, Leg, Plan
from labctl.plan.measurements import Measurement, offered
from labctl.plan.units import Placement
from labctl.records import AlarmChange, Event, InstrumentUsed, Reading
from labctl.text import listed
from labctl_drivers.roles import CyclerStatus

# A request under way. It is resumed at each poll, and returns its result in words.
Job = Generator[None, None, str]
_JOB_POLL_S = 0.1
_SHARED_METER_S = 120.0  # for which a selected station may keep other rigs from their meter
_ADVICE_FOR_A_RUN = " The run is stopped."


class Unfinished(LabctlError):
    """A request was begun, but the rig did not complete it."""


class _HandSpec(Spec):
    """The spec of a run that has no plan, and may use all that its rig has."""

    @cached_property
    def planned_stresses(self) -> set[str]:
        return set(self.rig.stress)

    @cached_property
    def measurements(self) -> dict[str, Measurement]:
        return {name: each for name, each in offered(self.plan, self.rig).items() if each.measure.procedure != "manual"}


def _is_fault(fact: Event | AlarmChange) -> bool:
    """Return whether a fact reports an instrument's or a sensor's fault."""
    return "instrument" in fact.data if isinstance(fact, Event) else fact.raised and fact.key.startswith("sensor:")


class HandControl:
    """One rig in hand. Call `poll` at the interval that it returns, and `close` however the work ends.

    A station's number stands for its unit. `last_used` has the serial numbers that the rig's last run saw.
    """

    def __init__(
        self,
        lab: Lab,
        name: str,
        instruments: Instruments,
        clock: Clock,
        pace: Pace | None = None,
        last_used: Mapping[str, str] | None = None,
    ) -> None:
        self.name, self.rig, self.clock = name, lab.rigs[name], clock
        pace = pace or Pace.of(lab)
        self._hardware = Hardware(name, self.rig, instruments, clock, pace)
        stresses_only = self.rig.model_copy(update={"cycler": None, "router": None, "measure": {}})
        self._without_cycler = Hardware(name, stresses_only, instruments, clock, pace)
        self._shares_meter = name in instruments.meter_queues
        self.stations = range(1, self.rig.stations + 1)
        group = Group.model_construct(name=name, rig=name, units=self.rig.stations)
        cycler = self._hardware.wiring.cycler
        self.spec: Spec = _HandSpec(
            lab,
            Plan.model_construct(text="", source="", name=name, thresholds=(), groups=(group,)),
            group,
            {station: Placement(str(station), station, 0) for station in self.stations},
            pace,
            modulus=cycler.modulus if cycler else 2**32,
            end_switches=bool(cycler and cycler.end_switches),
            kinds=self._hardware.wiring.abilities.kinds,
            last_used=dict(last_used or {}),
        )
        self.state = State(phase="running", units={station: UnitTrack() for station in self.stations})
        self.turn = Turn(self.spec, self.state, Observation(clock.utc()))
        # What the operator has asked for
        self.targets: dict[str, float] = {}
        self.aired: frozenset[int] = frozenset()
        self.selected: int | None = None
        self.rate: float | None = None
        self.allows_below_min = False  # `min` applies only once a stress has passed it, so a first step may stay below
        # What has come of it
        self.busy, self.done, self.result = "", True, ""
        self.readings: list[Reading] = []
        self.news: list[str] = []  # trips and faults; the caller removes those that it has passed on
        self.instruments_seen: dict[str, InstrumentUsed] = {}
        self.cycler_at_trip: CyclerStatus | None = None  # before labctl acted on the last trip
        self._job: Job | None = None
        self._job_began = self._selected_at = self._acted_at = clock.monotonic()
        self._seen_at: float | None = None
        self._routed: int | None = None
        self._was_armed = self._ignores_cycler = False
        self.go_safe()

    @property
    def kinds(self) -> Mapping[str, str]:
        """The kind of quantity that each measure gives."""
        return self._hardware.wiring.abilities.kinds

    @property
    def is_safe(self) -> bool:
        """Whether every instrument has confirmed the safe state."""
        return self.state.operator.vented and self.state.safety.confirmed

    @property
    def safe_in_words(self) -> str:
        """What can be said once `is_safe`. A stress that is set by hand is the operator's own to switch off."""
        if not self.rig.by_hand:
            return "is safe."
        return f"is safe only once you have switched off the {listed(self.rig.by_hand)}: labctl cannot."

    @property
    def trips(self) -> list[str]:
        return [message.partition(_ADVICE_FOR_A_RUN)[0] for message in self.state.alarms.trips.values()]

    @property
    def with_air(self) -> list[int]:
        return sorted(self.aired | ({self.selected} if self.selected else set()))

    @property
    def is_routed(self) -> bool:
        """Whether the instruments have taken the operator's selection."""
        status = self.turn.seen.cycler
        by_cycler = not self.spec.end_switches or bool(status and status.selected == self.selected)
        return by_cycler and self._routed == self.selected and self.turn.seen.acted

    def start(self, kind: str, job: Job) -> None:
        """Make `job` the request under way. Nothing is sent before the next poll."""
        self.busy, self._job, self._job_began = kind, job, self.clock.monotonic()

    def select(self, station: int | None) -> None:
        self.selected, self._selected_at = station, self.clock.monotonic()

    def go_safe(self, cause: str = "the rig was sent to its safe state") -> None:
        """Forget all that was asked for, so that the polls from now on command the safe state."""
        if self._job:
            self._end_job(False, f"Not finished: {cause}")
        self.targets, self.aired, self.selected, self._routed = {}, frozenset(), None, None
        self.state.operator.vented, self._was_armed, self._ignores_cycler = True, False, False

    def ignore_cycler(self, *, disarm: bool) -> None:
        """Send the cycler nothing more until `go_safe`, as a dead PC would. The stresses stay on, and are watched."""
        if disarm and self.rig.cycler:
            self._hardware.act([Action(self.rig.cycler, "make_safe")], False, None, whole=True)
        self._ignores_cycler = True

    def heed_cycler(self) -> CyclerStatus | None:
        """End `ignore_cycler` in the safe state. Return the cycler's status as it was before any command."""
        self.go_safe()
        self.poll()
        return self.turn.seen.cycler

    def poll(self) -> float:
        """Make one poll. Return the seconds until the next."""
        self.turn = turn = Turn(self.spec, self.state, self._observe())
        known_trips = len(self.state.alarms.trips)
        identity.check(turn)
        safety_checks.watch(turn)
        self._watch_cycler(turn)
        if turn.wants_safe and not turn.attended:
            self._stop_for_trip(turn)
        elif not self._ignores_cycler:
            self._advance(turn)
        self._collect_news(turn, known_trips)
        if not self._ignores_cycler:
            self._command(turn)
            self._hardware.act(turn.actions, turn.wants_meters, turn.poll, whole=True)
        self._acted_at = self.clock.monotonic()
        turn.wake_in(self.spec.pace.poll)
        if self._job and not self.state.inspection:  # look less often, the longer it takes
            turn.wake_in(max(_JOB_POLL_S, (self._acted_at - self._job_began) / 8))
        return max(turn.wake, min(0.2, self.spec.pace.busy)) if turn.seen.faults else turn.wake

    def make_safe(self, cause: str) -> list[str]:
        """Command the safe state now, and read it back. Return the instruments that did not confirm."""
        self.go_safe(cause)
        return safety_checks.unconfirmed(self.turn, self._hardware.make_safe())

    def close(self) -> list[str]:
        """Leave the rig safe, and disconnect. Return the instruments that did not confirm."""
        try:
            return self.make_safe("the operator left")
        finally:
            self._hardware.close()

    def _observe(self) -> Observation:
        now, first = self.clock.monotonic(), self._seen_at is None
        seen = Observation(self.clock.utc(), now, since_acted=now - self._acted_at, restarted=first)
        seen.elapsed, self._seen_at = 0.0 if self._seen_at is None else now - self._seen_at, now
        hardware = self._without_cycler if self._ignores_cycler else self._hardware
        safe = self.state.safety.unconfirmed_s is not None
        hardware.observe(seen, safe=safe, inspecting=self.state.inspection is not None)
        return seen

    def _watch_cycler(self, turn: Turn) -> None:
        """Follow the count, and trip if the cycler has dumped the air by itself."""
        status, state = turn.seen.cycler, self.state
        if status is None:
            return
        made = 0 if state.counter.raw is None else (status.count - state.counter.raw) % self.spec.modulus
        if made < self.spec.modulus // 2:  # otherwise the counter was set back
            state.age = replace(state.age, cycles=state.age.cycles + made)
        state.counter.raw = status.count
        if turn.attended:
            state.safety.interlock_seen = True  # a latch from before the rig had air is no news
        elif self._was_armed and not status.armed and not state.alarms.trips:
            cause = "lost the heartbeat" if status.heartbeat_lost else "was disarmed"
            turn.trip("disarmed", f"{self.rig.cycler} {cause}, and has dumped the air.")
        self._was_armed = status.armed and not turn.attended

    def _stop_for_trip(self, turn: Turn) -> None:
        if not self.state.alarms.trips:
            turn.trip("unwatched", f"Limits could not be watched for {self.spec.lab.blind_limit}. {turn.unwatched[0]}")
        self.cycler_at_trip = turn.seen.cycler
        self.go_safe(" ".join(self.trips))

    def _collect_news(self, turn: Turn, known_trips: int) -> None:
        self.news += [f"TRIPPED: {message} The rig goes to its safe state." for message in self.trips[known_trips:]]
        if self.rig.by_hand and self.trips[known_trips:]:
            self.news.append(f"The rig {self.safe_in_words}")
        for fact in turn.facts:
            if isinstance(fact, InstrumentUsed):
                self.instruments_seen[fact.name] = fact
            elif isinstance(fact, Event | AlarmChange) and _is_fault(fact):
                self.news.append(fact.message)
            elif isinstance(fact, AlarmChange) and fact.raised and fact.key == "unsafe":
                unsafe = listed(safety_checks.unconfirmed(turn, turn.seen.unsafe or []))
                self.news.append(f"NOT CONFIRMED SAFE: {unsafe}. Go and check the rig.")

    def _advance(self, turn: Turn) -> None:
        state, with_air = self.state, self.with_air
        if self.targets or with_air:
            state.operator.vented = False
        for station, unit in state.units.items():
            unit.on_test = station in with_air
        if state.profile.drying_s is not None:
            state.profile.drying_s += turn.seen.elapsed
        if not turn.wants_safe:
            if not state.inspection:
                targets.aim(turn, self.targets, at_once=True)
            drift.update(turn)
        if self._job:
            try:
                next(self._job)
            except StopIteration as end:
                self._end_job(True, end.value)
            except Unfinished as error:
                self._end_job(False, f"Not finished: {error}")

    def _end_job(self, done: bool, result: str) -> None:
        self._job, self.busy, self.done, self.result = None, "", done, result
        self.state.inspection, self.rate = None, None

    def _command(self, turn: Turn) -> None:
        state = self.state
        state.working = self.rate is not None and not turn.held and turn.has_air
        if turn.wants_safe:
            targets.aim(turn, {})
            outputs.command_safe_state(turn)
            return
        if state.inspection:
            self._routed = None
        else:
            self._keep_selection(turn)
        outputs.command_outputs(turn, self.leg())
        if any(action.verb == "set_stress" for action in turn.actions):
            turn.wake_in(self.spec.pace.busy / 2)

    def _keep_selection(self, turn: Turn) -> None:
        if self.selected and self._shares_meter and self.clock.monotonic() - self._selected_at > _SHARED_METER_S:
            self._routed = None
            if not self._job:  # a request under way gives up the meter, but needs the station's air
                self.news.append(f"Station {self.selected} is no longer selected, because other rigs share its meter.")
                self.selected = None
            return
        if not self.selected:
            self._routed = None
            return
        turn.wants_meters = True
        if not turn.seen.has_meters:
            self._routed = None
        elif not self.is_routed:
            tasks.select(turn, self.selected)
            self._routed = self.selected

    def leg(self) -> Leg:
        """Return what the operator has asked for, as the leg of a profile."""
        return Leg(dict(self.targets), self.rate, "cycles", math.inf)

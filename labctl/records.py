"""The facts of a run, as they pass from the engine through the store to the analysis and the user.

Values are SI, `at` is UTC in seconds, and `unit` is a unit's id in the store.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

Stress = dict[str, float]
# Only "ok" and "over" count. "superseded": measured again. "doubtful": the rig, not the unit, may be the cause.
Quality = Literal["ok", "over", "missing", "doubtful", "superseded"]
RunStatus = Literal["queued", "active", "completed", "aborted"]
UNFINISHED = ("queued", "active")
UnitState = Literal["running", "failed", "suspended", "survived"]
StepState = Literal["done", "now", "to come", "skipped"]


@dataclass(frozen=True)
class Age:
    """How much of the test a unit, or a run, has behind it."""

    cycles: int = 0
    seconds: float = 0.0

    def __add__(self, other: Age) -> Age:
        return Age(self.cycles + other.cycles, self.seconds + other.seconds)

    def measure(self, kind: str) -> float:
        """Return the age as "cycles" or as "time"."""
        return self.cycles if kind == "cycles" else self.seconds


@dataclass(frozen=True)
class Inspection:
    """One inspection of a run. `stress` is the profile's level just before, not the measuring conditions."""

    number: int
    at: float
    age: Age
    reason: str  # initial, scheduled, step, final, requested, stall, step-back, mounting, taken over
    stress: Stress
    phase: str = ""  # HALT


@dataclass(frozen=True)
class Reading:
    """One measurement of one characteristic of a unit."""

    unit: int
    inspection: int
    at: float
    age: Age
    characteristic: str
    value: float | None
    quality: Quality = "ok"
    note: str = ""
    id: int | None = None  # given by the store
    void: bool = False  # an operator has voided it

    @property
    def is_sound(self) -> bool:
        """Return whether the reading counts when its unit is judged."""
        return self.value is not None and self.quality in ("ok", "over") and not self.void


@dataclass(frozen=True)
class Mark:
    """Something known of a unit that is not a reading.

    stopped    it ceased to work, at exactly `age`
    failed     it was found failed at `age`: by an operator, or past recovery in HALT
    suspended  it was taken off the test
    isolated   the engine took it off after a crossing; it stays off, even if that reading is voided
    reinstated an operator put it back on the test, which cancels the marks before this one
    survived   the run ended with the unit still on test
    mode       the failure mode found on teardown, in `text`; unless `in_use`, the failure becomes a suspension
    """

    unit: int
    at: float
    kind: Literal["stopped", "failed", "suspended", "isolated", "survived", "mode", "reinstated"]
    age: Age = Age()
    text: str = ""
    in_use: bool = True


@dataclass(frozen=True)
class Outcome:
    """What a unit's readings and marks add up to. A failure is the interval (`last_good`, `first_failed`]."""

    unit: int
    state: UnitState = "running"
    last_good: Age = Age()
    first_failed: Age | None = None
    crossed: tuple[str, ...] = ()  # the characteristics past their thresholds
    mode: str = ""
    reason: str = ""


@dataclass(frozen=True)
class Exposure:
    """A stretch of one unit's life. `stress` is the set value while `in_band`, and the measured mean otherwise."""

    unit: int
    at: float  # when it ended
    start: Age
    end: Age
    stress: Stress
    measured: Stress
    in_band: bool = True


@dataclass(frozen=True)
class Limit:
    """A HALT result: the limit lies between `passed` and `failed`. `failed` is None if it was not reached."""

    unit: int
    phase: str
    stress: str
    side: Literal["upper", "lower"]
    kind: Literal["operating", "destruct"]
    passed: float | None
    failed: float | None
    crossed: tuple[str, ...] = ()
    repairs: int = 0  # that the unit had had by then


@dataclass(frozen=True)
class Event:
    """A line of a run's log.

    The kinds are started, resumed, interrupted, gap, step, inspection, hold, release, excursion, safe, counter,
    instrument, meter-check, answered, handling, unit-failed, unit-suspended, unit-reinstated, changed, waiting,
    ramp, cycle, by-hand, logged, postponed, taken-over, moved, extended, unit-added, seen-before, phase, steered,
    recovery, finding, failure, control, power, completed and aborted.
    """

    at: float
    kind: str
    message: str
    unit: int | None = None
    data: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class AlarmChange:
    """Raises or clears the run's alarm named `key`. Raising one that is open changes nothing."""

    at: float
    key: str
    raised: bool
    message: str = ""
    latched: bool = False  # the run waits for an acknowledgement


@dataclass(frozen=True)
class Command:
    """An operator's request. With its answer, it is a line of the audit trail."""

    id: int
    at: float
    kind: str
    who: str
    why: str = ""
    run: int | None = None
    unit: int | None = None
    arguments: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Answer:
    command: int
    at: float
    done: bool
    message: str


@dataclass(frozen=True)
class InstrumentUsed:
    at: float
    name: str
    driver: str
    model: str
    serial_number: str
    firmware: str
    calibration_due: str  # ISO date, or empty


@dataclass(frozen=True)
class StatusChange:
    at: float
    status: RunStatus
    reason: str = ""


@dataclass(frozen=True)
class Placed:
    """The run is now on `rig`. `added` has the name and the station of each new unit."""

    rig: str
    added: tuple[tuple[str, int], ...] = ()


@dataclass(frozen=True)
class CarriedOut:
    """A command with its answer, which enters the audit trail in the same commit as its effects."""

    at: float
    kind: str
    who: str
    why: str
    arguments: dict[str, Any]
    message: str


Fact = (
    Inspection
    | Reading
    | Mark
    | Outcome
    | Exposure
    | Limit
    | Event
    | AlarmChange
    | Answer
    | InstrumentUsed
    | StatusChange
    | Placed
    | CarriedOut
)


@dataclass(frozen=True)
class LiveStress:
    set_point: float | None
    actual: float | None  # None: no reading
    tolerance: float
    unit: str  # the symbol in which the lab writes this stress
    in_band: bool
    by_hand: bool = False
    stated: bool = False  # nothing measures it, so `actual` is None and `in_band` is an operator's word


@dataclass(frozen=True)
class LiveLogged:
    actual: float | None  # None: no reading
    unit: str
    within_limits: bool


@dataclass(frozen=True)
class LiveMonitored:
    """The latest reading under stress of one unit in one characteristic."""

    unit: int
    characteristic: str
    at: float
    value: float | None  # None: no answer
    symbol: str  # of the unit of measure in which it is shown
    good: bool | None  # None: it is not judged
    text: str = ""


@dataclass(frozen=True)
class LiveStep:
    phase: str
    stress: str  # "transitions" if those alone are counted
    level: float
    state: StepState


@dataclass(frozen=True)
class LiveHalt:
    """The staircase of a HALT, with the steps to come as now steered."""

    phase: str
    step: int  # within the phase, from 1
    held: bool
    steps: tuple[LiveStep, ...]
    in_repair: bool = False  # it is vented for a repair, and waits for `resume`


@dataclass(frozen=True)
class Live:
    """A run as its rig last saw it. It is overwritten at every poll; an old `at` means that nobody is watching."""

    at: float
    poll: float  # seconds until the next one, at most
    # waiting, settling, cycling, dwelling, inspecting, paused, held, safe, finishing, interrupted, completed, aborted
    activity: str
    detail: str  # in words, such as what it waits for
    needs: tuple[str, ...]  # the commands that it waits for: mounted, resume, acknowledge, values, adjusted
    age: Age
    step: str
    stress: dict[str, LiveStress]
    unit_ages: dict[int, Age]
    inspections: int
    progress: float | None  # 0 to 1, towards the end of the profile or the stop rule's count or time
    next_inspection_in: float | None  # seconds of running
    ends_in: float | None  # seconds of running, at the latest
    stop_failures: int | None  # the stop rule in force
    stop_at: str
    every: str  # the inspection interval in force
    instruments: dict[str, str]  # name -> fault, empty while it answers
    wanted: tuple[tuple[int, str], ...] = ()  # (unit, characteristic) to be measured by hand
    # By the key of an alarm that asks a question: each answer that an operator can give, with what it does.
    answers: dict[str, dict[str, str]] = field(default_factory=dict)
    cause_gone: tuple[str, ...] = ()  # the keys of the open alarms whose cause is no longer there
    requests: dict[str, str] = field(default_factory=dict)  # by stress: the level for a person to set, or "off"
    logged: dict[str, LiveLogged] = field(default_factory=dict)
    call_at: float | None = None  # nobody is called for what it needs until the lab opens, at this time
    monitored: tuple[LiveMonitored, ...] = ()
    halt: LiveHalt | None = None

"""A run's state. It is committed with the facts that caused it, and is all that a restart needs.

Timers count elapsed seconds rather than hold deadlines, so neither a restart nor the wall clock can move them.
Stored states must open in every later release: give each new field a default. A field that is renamed keeps its stored
name as an alias.
"""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, Literal, TypeVar, cast

from pydantic import Field, TypeAdapter

from labctl.records import Age, LiveStep, Quality, Reading, Stress

T = TypeVar("T")
Phase = Literal["mounting", "clearing", "running", "inspecting", "moving", "finishing", "ended"]


@dataclass
class UnitTrack:
    """One unit's age and counter."""

    age: Age = field(default_factory=Age)
    raw: int = 0  # the station's counter when last read
    on_test: bool = True
    lag: int = 0  # cycles missed since the last inspection
    stall_checked: bool = False  # so that a sluggish unit causes one extra inspection per interval, not a storm
    absent: list[tuple[Stress, float]] = field(default_factory=list)  # timed tests: seconds run since it was taken off
    initial: dict[str, float] = field(default_factory=dict)  # its first sound value of each characteristic


@dataclass
class Excursion:
    """One episode of drift, however often the stress flaps within it."""

    set_point: float
    worst: float
    seconds: float = 0.0  # out of band
    cycles: int = 0  # run while out of band
    lapses: int = 0
    settled_s: Annotated[float, Field(alias="calm")] = 0.0  # since the last lapse


@dataclass
class Approach:
    """A set point on its way to its target at a rate. Times are in seconds since it set out."""

    rate: float  # per second
    start: float | None = None  # None until the stress has been read
    set_point: float | None = None
    next_in: float = 0.0  # until the set point moves on
    moving: bool = True  # False once the set point has had its time to arrive
    judged: bool = False  # the rate achieved is still to go on record
    seconds: float = 0.0
    come: float = 0.0  # how far the stress had come at the last reading
    left_at: float | None = None  # when it passed the first of the two marks between which the rate is taken


@dataclass
class RampTally:
    """The ramps of one stress to one level at one planned rate that are not on record yet. Rates are per second."""

    stress: str
    target: float
    planned: float
    count: int = 0
    total: float = 0.0
    slowest: float = 0.0
    fastest: float = 0.0


@dataclass
class CycleTrack:
    """The cycle that the profile is making. It becomes age only when its last dwell is over."""

    step: int | None = None  # None: between two cycles
    dwelling: bool = False  # every stress was in band at the step's level at the last poll
    dwelt_s: float = 0.0
    seconds: float = 0.0
    head_start_s: float = 0.0  # of its first ramp, which the way to an inspection has taken already
    interrupted: bool = False
    units: list[int] = field(default_factory=list)  # those on test when it began
    extremes: dict[str, tuple[float, float]] = field(default_factory=dict)  # as read during its dwells
    sums: Stress = field(default_factory=dict)  # of the held stresses, over the `sums_s` seconds of its dwells
    sums_s: float = 0.0
    gaps: Stress = field(default_factory=dict)  # how far each stress was from its band at the last poll


@dataclass
class StressTrack:
    """One stress's target, and how it follows it. Times are in seconds."""

    target: float | None = None  # None: off
    level: float | None = None  # the last target that was not a rung of the minimum-pressure test
    drying: bool = False  # the target only keeps dew off the units while the temperature changes
    sent: float | None = None  # a new target is sent even if it differs little from the set point
    settled: bool = False
    reached: bool = False  # has settled at least once at this target
    in_band_for: float | None = None
    waiting: float = 0.0
    above_min: bool = False  # the lower limit applies only once the stress has come up from rest
    last: float | None = None
    same_for: float = 0.0
    same_count: int = 0
    excursion: Excursion | None = None
    approach: Approach | None = None

    @property
    def is_ramping(self) -> bool:
        return self.approach is not None and self.approach.moving

    @property
    def set_point(self) -> float | None:
        """What the instrument is to be set to now: the target, or a point on the ramp to it."""
        return self.approach.set_point if self.approach and self.approach.moving else self.target


@dataclass
class FaultHistory:
    """An instrument's recent faults."""

    message: str
    count: int = 0
    fault_free_s: Annotated[float, Field(alias="calm")] = 0.0


@dataclass
class Stretch:
    """The exposure since the last record of it."""

    stress: Stress
    outside: list[str]  # the stresses that were out of band
    starts: dict[int, Age]
    sums: Stress = field(default_factory=dict)
    weights: Stress = field(default_factory=dict)


@dataclass
class Task:
    """One measurement of an inspection. If anything disturbs it, it starts again from stage 0."""

    procedure: str
    measure: str = ""
    units: list[int] = field(default_factory=list)
    direction: Literal["extend", "retract"] = "extend"
    repeat: bool = False  # confirms an earlier result
    blank: bool = False  # no station is selected: this tests the meter
    suspect: float | None = None  # the value that the blank must not repeat
    opening: bool = False  # a blank or a reference leak, before any unit is read
    reference: bool = False  # the reference leak is selected
    closing: bool = False  # the reference leak, after every unit is read
    releases: Quality | None = None  # what a passed blank makes of the reading that is not measured again
    tries: int = 0
    stage: int = 0
    waited: float = 0.0
    rest: float = 0.0  # seconds until the next try
    rung: int = 0
    steady: bool = False
    found: dict[int, float | None] = field(default_factory=dict)
    positioned: bool = False  # the unit is read while it stands at the end `direction`
    head_start: float | None = None  # the most seconds for which the timer can have run before the valve switched


@dataclass
class Doubt:
    """Why the readings of one measure are not believed at this inspection."""

    reason: str
    ask: bool = True  # False: the meter is dead or stuck, so there is nothing that an operator could accept
    withheld: dict[int, Quality] = field(default_factory=dict)  # by place in `readings`: the quality as read


@dataclass
class InspectionTrack:
    """The inspection that is under way."""

    reason: str
    tasks: list[Task]
    readings: list[Reading] = field(default_factory=list)  # they become facts together, when it ends
    stopped: list[int] = field(default_factory=list)  # units that do not move
    lagging: list[int] = field(default_factory=list)  # units that missed strokes while cycling
    stall_tripped: bool = False
    given_up: list[str] = field(default_factory=list)  # meters that get one try per reading from now on
    doubts: dict[str, Doubt] = field(default_factory=dict)  # by measure
    blanks: dict[str, float] = field(default_factory=dict)  # by measure: what it read with no station selected
    proven: list[str] = field(default_factory=list)  # the measures that read their reference leak right
    accepted: list[str] = field(default_factory=list)  # the measures whose readings an operator vouches for
    mended: list[str] = field(default_factory=list)  # the measures that were doubted, and then measured again
    upset: list[str] = field(default_factory=list)  # the measures whose meter or router has failed a check meanwhile
    vouched: list[str] = field(default_factory=list)  # the measures in which an operator blames the units
    stress: dict[int, Stress] = field(default_factory=dict)  # as measured, by place in `readings`
    weighed: int = 0  # the readings that `failures.py` has taken in
    starts: int = 0  # the power cycles begun
    tickle_from: int | None = None  # the place in `readings` at which those at the tickle level begin


@dataclass
class Sighting:
    """Bad results of one unit in one characteristic: the first of them, and the evidence on whose fault they are."""

    unit: int
    characteristic: str
    value: float | None
    text: str
    stress: Stress
    when: str
    is_silent: bool = False  # there was no answer
    is_open: bool = True  # the unit has not read good since
    count: int = 0
    has_witness: bool = False  # another unit has since read good on the same meter
    is_singled_out: bool = False  # and after that this one was bad again
    is_common: bool = False  # all the units on that meter were bad together
    number: int | None = None  # once it is on record as a failure


@dataclass
class Monitored:
    """The latest monitored reading of one unit in one characteristic."""

    at: float
    value: float | None
    good: bool | None
    text: str
    misses: int = 0  # rounds in a row with no value


@dataclass
class Monitoring:
    """Reading under stress, and the failures seen in the present step of a HALT, or in a life test."""

    round: InspectionTrack | None = None
    due_in: dict[str, float] = field(default_factory=dict)  # seconds, by measure
    latest: dict[int, dict[str, Monitored]] = field(default_factory=dict)
    sightings: list[Sighting] = field(default_factory=list)
    upset: list[str] = field(default_factory=list)  # the measures that failed a check in the last round
    failures: int = 0  # on record in this run
    level: float | None = None  # of the present step
    wants_retrial: bool = False  # the step is to be run again, to see whether a silence comes back
    is_retrial: bool = False
    called: list[int] = field(default_factory=list)  # the units for which a life test has had an extra inspection
    is_calling: bool = False


@dataclass
class HaltTrack:
    """The place of a HALT in its phases, and what each unit has passed in the current one."""

    phase: int = 0
    step: int = 0
    leg: int = 0
    back: bool = False  # stepped back, to see who recovers
    failing: dict[int, list[str]] = field(default_factory=dict)
    passed: dict[int, float] = field(default_factory=dict)  # the last level before each unit's first failure
    survived: dict[int, float] = field(default_factory=dict)  # the last level passed or recovered from
    limited: list[int] = field(default_factory=list)  # units whose operating limit is known
    failed: dict[int, float] = field(default_factory=dict)  # the mildest level at which each of those failed
    crossed: dict[int, list[str]] = field(default_factory=dict)  # and on what
    # As it is steered
    levels: list[float] | None = None  # of every step, once they differ from the plan's
    skipped: list[int] = field(default_factory=list)  # the steps that were not run to their end
    held: bool = False
    ending: str = ""  # why the phase ends once this step is judged
    # Repair
    in_repair: bool = False
    to_repair: list[int] = field(default_factory=list)
    offered: list[int] = field(default_factory=list)  # units for whose operating limit the run has waited
    broken: dict[int, str] = field(default_factory=dict)  # units that did not recover, and how they failed
    retest: list[float] = field(default_factory=list)  # the levels at which the repaired units had failed
    repaired_at: dict[int, int] = field(default_factory=dict)  # the first step after each unit's last repair
    # Kept from phase to phase
    found: dict[str, float] = field(default_factory=dict)
    repairs: dict[int, int] = field(default_factory=dict)  # how many, by unit
    phases_skipped: int = 0
    earlier: list[LiveStep] = field(default_factory=list)  # the steps of the phases that have ended


@dataclass
class Handling:
    """Bringing the chamber to a temperature at which a person can work in it."""

    seconds: float | None = None  # since it was found too hot or too cold
    mild_for: float = 0.0
    done: bool = False
    announced: bool = False


@dataclass
class Mounting:
    """Putting a batch of units on the rig."""

    announced: Annotated[int | None, Field(alias="asked_for")] = None  # the last batch that was asked for
    confirmed: Annotated[bool, Field(alias="mounted")] = False  # by an operator
    cleared: bool = False  # the counters have been told to clear


@dataclass
class Remounting:
    """Mounting units that keep their ages."""

    reason: Literal["", "taken over", "moved", "extended", "added"] = ""
    rig: str = ""  # to which the run goes
    stations: dict[int, int] = field(default_factory=dict)  # there, by unit
    by: str = ""  # who moves it, and why
    in_transit: bool = False  # it has no rig, and waits in a queue
    added: dict[str, int] = field(default_factory=dict)  # the stations of new units, by name


@dataclass
class Ending:
    """How the run ends, once it is finishing."""

    status: Annotated[Literal["completed", "aborted"], Field(alias="ending")] = "completed"
    reason: str = ""
    forced: bool = False  # an operator has ended it although the rig is not confirmed safe


@dataclass
class CycleCounter:
    """What the cycler has counted, and what it has been told. `target` and `commanded` are ages of the run."""

    raw: int | None = None  # its counter when last read
    unread_s: Annotated[float, Field(alias="unread")] = 0.0  # since then
    stalled_s: Annotated[float, Field(alias="still")] = 0.0  # for which it has claimed to run without counting
    stalled_at: Annotated[int | None, Field(alias="still_at")] = None  # the run's cycles when that last held the run
    ignored_polls: Annotated[int, Field(alias="unheeded")] = 0  # in a row, at which it had to be told the same
    target: int = 0  # it stops by itself at this many cycles
    target_goals: list[tuple[str, float]] = field(default_factory=list)  # what `target` was worked out for
    target_rate: float | None = None
    commanded: Annotated[int | None, Field(alias="ordered")] = None  # the highest target that it may be running to
    is_replaced: Annotated[bool, Field(alias="other_cycler")] = False  # its counts say nothing of these units


@dataclass
class Gap:
    """Time of a timed leg that nobody watched, and that is not settled yet."""

    seconds: Annotated[float, Field(alias="gap")] = 0.0
    at_most_s: Annotated[float | None, Field(alias="gap_at_most")] = None  # by whichever clock gives more
    doubt: Annotated[str, Field(alias="gap_doubt")] = ""  # why its length is not believed


@dataclass
class ProfilePosition:
    """Where the run stands in its profile."""

    leg: int = 0
    leg_start: Age = field(default_factory=Age)
    stair_tolerances: dict[str, float] = field(default_factory=dict)  # by which the ramps were cut into legs
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # within which a HALT's steps were laid out
    swinging: bool = False  # the units work while a swung stress travels, and the dwell has not begun
    drying_s: Annotated[float | None, Field(alias="drying_for")] = None  # a new temperature has waited for dry air


@dataclass
class InspectionProgress:
    """The inspections so far, and the next."""

    count: Annotated[int, Field(alias="inspections")] = 0
    last_age: Annotated[Age, Field(alias="inspected")] = field(default_factory=Age)
    due: float | None = None  # the next scheduled one, in the measure of `every`
    requested: bool = False


@dataclass
class Meters:
    """What is remembered of the measuring path between readings."""

    last_values: dict[str, float] = field(default_factory=dict)  # by meter, to notice one that is frozen
    last_blanks: dict[str, float] = field(default_factory=dict)  # by measure
    routed: bool = False  # the router may have a station selected


@dataclass
class Overrides:
    """The plan's rules, as an operator has changed them."""

    every: str | None = None
    stop_at: str | None = None
    stop_failures: int | None = None


@dataclass
class Operator:
    """What operators have asked for, and what waits for them."""

    paused: bool = False
    vented: bool = False  # paused in the safe state, so that a person can work on the rack
    awaits_resume: bool = False
    answered: list[int] = field(default_factory=list)  # the latest commands, so that none is carried out twice


@dataclass
class OpenAlarms:
    """The open alarms, by key."""

    open: Annotated[list[str], Field(alias="alarms")] = field(default_factory=list)
    trips: dict[str, str] = field(default_factory=dict)  # those that need an acknowledgement, with their messages
    questions: dict[str, dict[str, str]] = field(default_factory=dict)  # by trip: its answers, and what each does


@dataclass
class Safety:
    """Whether the limits are watched, and whether the safe state has been read back."""

    blind_s: Annotated[float | None, Field(alias="blind")] = None  # for which a limit could not be watched
    interlock_seen: bool = False  # the cycler's latch is from a trip that is already known
    unconfirmed_s: Annotated[float | None, Field(alias="unsafe_for")] = None  # since the safe state was commanded
    confirmed: Annotated[bool, Field(alias="safe")] = False


@dataclass
class KnownInstruments:
    """What the run knows of its instruments, by name. An identity is "model|serial number"."""

    faults: Annotated[dict[str, FaultHistory], Field(alias="troubles")] = field(default_factory=dict)
    identities: dict[str, str] = field(default_factory=dict)
    unexpected: Annotated[dict[str, str], Field(alias="strangers")] = field(default_factory=dict)  # their identities
    accepted: dict[str, tuple[str, str]] = field(default_factory=dict)  # (the number in lab.toml, the identity)
    setup: dict[str, str] = field(default_factory=dict)  # the rig's part of lab.toml, by key


@dataclass
class Sharing:
    """The run's part in a shared chamber."""

    stop: str = ""  # why it has stopped the chamber, until the other rigs have that on record
    idle_s: float = 0.0  # for which the others have kept the chamber on around its units, with no life counted


@dataclass
class HandSetting:
    """A stress that a person sets, as they have last stated it."""

    level: float | None = None  # None: off
    is_known: bool = False  # False until the first statement
    is_asked: bool = False  # a change is wanted, or was wanted and may have been made without a word
    announced: str = ""  # the level that the open alarm asks for
    stated_for_s: float = 0.0
    before: float | None = None  # the level before this one


@dataclass
class Standing:
    """The time for which the units of a timed test stand in a stress that labctl cannot take off."""

    stress: Stress = field(default_factory=dict)  # of the step that they last ran, until a person changes it
    is_whole: bool = False  # all of it was there at the last poll
    unseen_s: float = 0.0
    left_out_s: float = 0.0  # not counted, and not yet on record
    in_doubt: Stress = field(default_factory=dict)  # what the open question is about
    in_doubt_s: float = 0.0


@dataclass
class LoggedTrack:
    """A channel that is only logged."""

    value: float | None = None
    fault: str = ""
    misses: int = 0  # readings in a row that failed
    outside_s: float | None = None  # beyond its limits, in the episode under way
    inside_s: float = 0.0


@dataclass
class ProductTrack:
    """A temperature that is controlled on the product. Differences are in K."""

    rise: float = 0.0  # how much warmer than the air the product ends up, as learned
    offset: float = 0.0  # of the air's set point, as last sent
    value: float | None = None  # the last reading, if it is believed
    air: float | None = None  # at that reading, if it stood at its set point
    unread_s: float = 0.0
    learned_s: float = 0.0
    at_bound_s: float = 0.0  # out of band, with no more offset to give
    above_min: bool = False
    is_beyond_limit: bool = False
    same: float | None = None  # a reading that repeats, and the air when it first came
    same_air: float | None = None
    same_s: float = 0.0
    same_count: int = 0
    is_frozen: bool = False


@dataclass
class State:
    """All that a run needs to go on."""

    at: float = 0.0
    monotonic: float | None = None  # the second clock at `at`, to check a gap against
    phase: Phase = "mounting"
    batch: int = 0
    begun: bool = False  # this batch is past its first inspection
    working: bool = False  # the last decision was to cycle or dwell
    age: Age = field(default_factory=Age)
    failures: int = 0
    units: dict[int, UnitTrack] = field(default_factory=dict)
    stress: dict[str, StressTrack] = field(default_factory=dict)
    stretch: Stretch | None = None
    inspection: InspectionTrack | None = None
    halt: HaltTrack = field(default_factory=HaltTrack)
    monitoring: Monitoring = field(default_factory=Monitoring)
    handling: Handling = field(default_factory=Handling)
    cycle: CycleTrack = field(default_factory=CycleTrack)
    ramps: list[RampTally] = field(default_factory=list)
    sharing: Sharing = field(default_factory=Sharing)
    settings: dict[str, HandSetting] = field(default_factory=dict)
    standing: Standing = field(default_factory=Standing)
    logged: dict[str, LoggedTrack] = field(default_factory=dict)
    product: dict[str, ProductTrack] = field(default_factory=dict)
    remounting: Remounting = field(default_factory=Remounting)

    mounting: Mounting = field(default_factory=Mounting)
    ending: Ending = field(default_factory=Ending)
    counter: CycleCounter = field(default_factory=CycleCounter)
    gap: Gap = field(default_factory=Gap)
    profile: ProfilePosition = field(default_factory=ProfilePosition)
    schedule: InspectionProgress = field(default_factory=InspectionProgress)
    meters: Meters = field(default_factory=Meters)
    overrides: Overrides = field(default_factory=Overrides)
    operator: Operator = field(default_factory=Operator)
    alarms: OpenAlarms = field(default_factory=OpenAlarms)
    safety: Safety = field(default_factory=Safety)
    instruments: KnownInstruments = field(default_factory=KnownInstruments)


# The fields of these parts are stored side by side, at the top of the document. A new part need not be among them.
_FLAT_PARTS = (
    *("mounting", "ending", "counter", "gap", "profile", "schedule"),
    *("meters", "overrides", "operator", "alarms", "safety", "instruments"),
)
_FROZEN = frozenset((type(None), bool, int, float, str, tuple, Age, Reading, LiveStep))


def deep_copy(value: T) -> T:
    """Return a deep copy. One is made at every poll, and this takes a fraction of the time of `copy.deepcopy`."""
    kind: Any = type(value)
    copy: Any
    if kind.__module__ == __name__:  # one of the dataclasses above
        copy = object.__new__(kind)
        copy.__dict__ = deep_copy(value.__dict__)
    elif isinstance(value, dict):
        copy = {key: each if type(each) in _FROZEN else deep_copy(each) for key, each in value.items()}
    elif isinstance(value, list):
        copy = [each if type(each) in _FROZEN else deep_copy(each) for each in value]
    else:
        copy = deepcopy(value)
    return cast(T, copy)


@cache
def _adapter() -> TypeAdapter[State]:
    return TypeAdapter(State)


def to_document(state: State) -> dict[str, Any]:
    """Return the state as it is stored."""
    document: dict[str, Any] = _adapter().dump_python(state, mode="json", by_alias=True)
    for part in [document.pop(name) for name in _FLAT_PARTS]:
        document |= part
    return document


def from_document(document: dict[str, Any]) -> State:
    """Return the state from a document that any release has stored."""
    parts = dict.fromkeys(_FLAT_PARTS, document)  # each takes from the whole document the keys that it knows
    return _adapter().validate_python(document | parts)

"""A plan: the component, its thresholds, and either the groups of a life test or the phases of a HALT."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, PrivateAttr, ValidationInfo, field_validator, model_validator

from labctl.criteria import Rule, Threshold, parse_threshold, thresholds_for
from labctl.errors import InputError
from labctl.life_models import CountName, DistributionName, ModelName
from labctl.plan.cycles import Cycle, ProfileCycle
from labctl.plan.fields import (
    Amount,
    Count,
    Duration,
    Flag,
    Key,
    Label,
    Model,
    Rate,
    Span,
    Text,
    atmosphere_of,
    quantity,
)
from labctl.plan.halt import Halt
from labctl.plan.steps import Step
from labctl.plan.units import Placement, Units, place
from labctl.quantities import PLAIN_NUMBER, Quantity, Unit, parse_stress, parse_unit

MAX_STEPS = 100_000
HALT_GROUP = "HALT"


class Component(Model):
    """The [component] table: what is tested."""

    kind: Text = ""
    manufacturer: Text = ""
    type: Text = ""
    series: Text = ""
    date_code: Text = ""
    loading: Text = ""
    stroke: Annotated[Quantity, quantity("length", positive=True)] | None = None
    rating: dict[Key, Amount] = {}  # the highest rated value of each stress
    lower_rating: dict[Key, Amount] = {}


class Cycling(Model):
    rate: Rate
    duty: Annotated[Quantity, quantity("fraction")] | None = None  # of each cycle, for which the valves are at extend

    @field_validator("duty")
    @classmethod
    def _leaves_both_strokes(cls, duty: Quantity) -> Quantity:
        if not 0.05 - 1e-9 <= duty.si <= 0.95 + 1e-9:
            raise InputError(f'"{duty}" must be from 5 % to 95 %')
        return duty


def _cycling(table: Any, info: ValidationInfo) -> Cycling | ProfileCycle:
    if isinstance(table, dict) and ("rate" in table) == ("steps" in table):
        raise InputError('give either rate = "1 Hz", for a cycler, or steps = [...], for a cycle of the stresses')
    if isinstance(table, dict) and {"steps", "duty"} <= table.keys():
        raise InputError("duty is for a cycler. In a cycle of steps, the length of each step says the same")
    model = ProfileCycle if isinstance(table, dict) and "steps" in table else Cycling
    return model.model_validate(table, context=info.context)


CyclingTable = Annotated[Cycling | ProfileCycle, PlainValidator(_cycling)]


class InspectionSchedule(Model):
    """The [inspection] table: when and how the units are measured."""

    after: Annotated[tuple[Span, ...], Field(max_length=1000)] = ()  # read-outs, each counted from the start
    every: Span | None = None  # goes on from the last of `after`
    at_steps: Flag = True  # inspect at the end of each step
    shortest: Span | None = None  # if given, inspect more often as a crossing nears, down to this interval
    at: dict[Key, Amount] = {}  # measuring conditions; other stresses stay where the profile has them
    initial: Flag = True
    working_hours: Flag = False  # keep those that need a person to the lab's working hours
    confirm: Flag = True


class MeasurementEntry(Model):
    """One entry of the [measurements] table: a measure of the rig, at conditions of its own."""

    of: Key | None = None  # the rig's measure, if the entry has another name
    at: dict[Key, Amount] = {}  # laid over inspection.at


class Stop(Model):
    """The [stop] table: a group stops at whichever comes first."""

    failures: Count | None = None
    at: Span | None = None


class AnalysisSettings(Model):
    """The [analysis] table."""

    model: ModelName | None = None
    distribution: DistributionName = "weibull"
    min_failures: Count = 4
    moving_average: Flag = False
    count: CountName = "interval"
    confidence: Annotated[float, Field(strict=True, gt=50, lt=100)] = 95  # percent
    fix: dict[str, Annotated[float, Field(strict=True, allow_inf_nan=False)]] = {}  # known parameters, as for --fix
    beta: Annotated[float, Field(strict=True, ge=0.1, le=100)] | None = None  # assumed, if too few fail to estimate it

    @property
    def assumes_beta(self) -> bool:
        return self.beta is not None or "beta" in self.fix


class Accept(Model):
    """The [accept] table: what the test must show to pass. Each key that is given must hold."""

    failures: Annotated[int, Field(strict=True, ge=0, le=1_000_000)] | None = None  # at most
    units: Count | None = None  # that must go through the whole test; by default all, so any others are spares
    b10: Span | None = None  # the least quoted bound, at use

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.failures is None and (self.units or not self.b10):
            raise InputError('give the failures allowed, like { failures = 0 }, or a life, like { b10 = "5e6 cycles" }')
        return self


class Group(Model):
    """One [[group]] table. Its `cycling`, `inspection` and `stop` are completed from those of the whole plan."""

    name: Label
    rig: Label
    units: Units
    population: Label = ""  # a supplier, design or lot; populations are never pooled
    stations: tuple[Count, ...] = ()
    stress: dict[Key, Amount] = {}
    steps: tuple[Step, ...] = ()
    stated_cycling: CyclingTable | None = Field(default=None, alias="cycling")
    inspection: InspectionSchedule = Field(default_factory=InspectionSchedule)
    stop: Stop = Field(default_factory=Stop)

    @property
    def cycling(self) -> Cycling | None:
        """How a cycler drives the units, if one does. To ask whether life is in cycles, use `counts_cycles`."""
        return self.stated_cycling if isinstance(self.stated_cycling, Cycling) else None

    @property
    def cycle(self) -> Cycle | None:
        """The cycle that the profile makes, such as a thermal cycle, if that is what is counted."""
        return Cycle(self.stated_cycling, self.stress) if isinstance(self.stated_cycling, ProfileCycle) else None

    @property
    def counts_cycles(self) -> bool:
        """Whether life is counted in cycles, by a cycler or by the profile."""
        return self.stated_cycling is not None

    @property
    def duty(self) -> Quantity | None:
        return self.cycling.duty if self.cycling else None

    @field_validator("steps")
    @classmethod
    def _not_endless(cls, steps: tuple[Step, ...]) -> tuple[Step, ...]:
        if (size := sum(step.size for step in steps)) > MAX_STEPS:
            raise InputError(f"these come to {size:,} steps; the limit is {MAX_STEPS:,}")
        return steps


def _thresholds(table: Any, info: ValidationInfo) -> tuple[Threshold, ...]:
    if not isinstance(table, dict) or not table:
        raise InputError('give at least one, like leakage = "<= 12 dm3/h"')
    found = []
    for name, texts in table.items():
        listed = texts if texts and isinstance(texts, list) else [texts]
        try:
            found += [parse_threshold(name, text, atmosphere_of(info)) for text in listed]
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    return tuple(found)


def _merged(own: Model, shared: Model | None) -> Any:
    """Return the plan's table, with the keys that the group states put in."""
    return shared.model_copy(update={key: getattr(own, key) for key in own.model_fields_set}) if shared else own


def _own_cycling(own: Model | None, shared: Model | None) -> Any:
    """Return a group's cycling. One that states only its rate keeps the plan's duty."""
    return _merged(own, shared) if isinstance(own, Cycling) and isinstance(shared, Cycling) else own or shared


class Plan(Model):
    text: str  # as written; set by the loader, like `source`
    source: str
    name: Label
    standard: Text = ""
    remarks: Text = ""
    confirm_mounting: Flag = True
    component: Component = Field(default_factory=Component)
    use: dict[Key, Amount] = {}
    cycling: CyclingTable | None = None
    inspection: InspectionSchedule = Field(default_factory=InspectionSchedule)
    stop: Stop = Field(default_factory=Stop)
    analysis: AnalysisSettings = Field(default_factory=AnalysisSettings)
    accept: Accept | None = None
    thresholds: Annotated[tuple[Threshold, ...], PlainValidator(_thresholds)]
    record: tuple[Key, ...] = ()  # read at each inspection, but not judged
    monitor: dict[Key, Duration] = {}  # read this often while the stress is on
    measurements: dict[Key, MeasurementEntry] = {}
    halt: Halt | None = None
    # A HALT has one group, made from [halt].
    groups: Annotated[tuple[Group, ...], Field(alias="group", max_length=1000, validate_default=True)] = ()

    _shown_in: dict[str, Unit] = PrivateAttr(default={})  # the units that come from the rig, by characteristic

    @field_validator("use")
    @classmethod
    def _swings_are_differences(cls, use: dict[str, Quantity]) -> dict[str, Quantity]:
        return {name: parse_stress("swing", at.text) if name.endswith("_swing") else at for name, at in use.items()}

    @field_validator("groups")
    @classmethod
    def _completed(cls, groups: tuple[Group, ...], info: ValidationInfo) -> tuple[Group, ...]:
        halt = info.data.get("halt")
        if halt:
            if groups:
                raise InputError("a plan has either [[group]] tables or a [halt] table, not both")
            groups = (Group.model_construct(name=HALT_GROUP, rig=halt.rig, units=halt.units, stress=halt.stress),)
        elif not groups and "halt" in info.data:
            raise InputError("a plan needs at least one [[group]], or a [halt] table")
        return tuple(
            group.model_copy(
                update={
                    "stated_cycling": _own_cycling(group.stated_cycling, info.data.get("cycling")),
                    "inspection": _merged(group.inspection, info.data.get("inspection")),
                    "stop": _merged(group.stop, info.data.get("stop")),
                }
            )
            for group in groups
        )

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        groups = Counter(group.name for group in self.groups)
        units = Counter(placed.name for group in self.groups for placed in self.placements(group))
        for what, names in (("group", groups), ("unit", units)):
            twice = [name for name, count in names.items() if count > 1]
            if twice:
                raise InputError(f'the {what} name "{twice[0]}" is used twice')
        if len({group.counts_cycles for group in self.groups}) > 1:
            raise InputError("some groups cycle and some do not, so their lives cannot be compared")
        if len({type(group.stated_cycling) for group in self.groups}) > 1:
            raise InputError("some groups have cycling.rate and some cycling.steps, so their lives cannot be compared")
        return self

    @property
    def rule(self) -> Rule:
        """The rule by which readings are judged."""
        return Rule(
            self.thresholds, self.analysis.moving_average and not self.halt, self.halt is not None, self.life_kind
        )

    @property
    def life_kind(self) -> Literal["cycles", "time"]:
        """Whether life is counted in cycles or in time."""
        return "cycles" if self.groups[0].counts_cycles else "time"

    def group(self, name: str) -> Group:
        return next(group for group in self.groups if group.name == name)

    def placements(self, group: Group) -> list[Placement]:
        """Return the name and the station of each unit of a group."""
        batches = self.halt.batch(len(self.halt.phases)) + 1 if self.halt else 1
        return place(group.name, group.units, group.stations, batches)

    def with_units(self, symbols: Mapping[str, str]) -> Self:
        """Return the plan with the units of those characteristics for which its text has none."""
        plan = self.model_copy()
        units = {name: parse_unit(symbol) if symbol else PLAIN_NUMBER for name, symbol in symbols.items()}
        plan._shown_in = units  # noqa: SLF001 (it is our own copy)
        return plan

    def noted_unit(self, name: str) -> Unit | None:
        """Return the unit that the rigs gave for a characteristic, or for another position of its measurement."""
        whole = name.removesuffix("_extend").removesuffix("_retract")
        return next(filter(None, map(self._shown_in.get, (name, whole, f"{whole}_extend", f"{whole}_retract"))), None)

    def display_unit(self, name: str) -> Unit | None:
        """Return the unit in which the plan first writes a stress or a characteristic."""
        written = [self.use.get(name), *thresholds_for(name, self.thresholds)]
        for group in self.groups:
            written.append(group.stress.get(name))
            pending = list(group.steps)
            if cycle := group.cycle:
                if name in cycle.units and name not in self.use:
                    return cycle.units[name]
                pending += cycle.steps
            for step in pending:
                pending += step.steps
                written += step.stress.get(name, ())
        if name == "rate":
            written += [group.cycling.rate for group in self.groups if group.cycling]
        return next((value.unit for value in written if value and value.unit), self.noted_unit(name))

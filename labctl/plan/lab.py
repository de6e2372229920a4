"""lab.toml: the instruments, and the rigs built from them."""

from __future__ import annotations

import re
from datetime import date, time
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from labctl.errors import InputError
from labctl.plan.fields import (
    MAX_STATIONS,
    Amount,
    Count,
    Duration,
    Flag,
    Flow,
    Key,
    Label,
    Model,
    Pressure,
    Rate,
    Slope,
    UnitOfMeasure,
    Width,
    default,
    quantity,
)
from labctl.plan.working_hours import WorkingHours
from labctl.quantities import Quantity, Unit, parse_unit

DIRECTIONS = ("extend", "retract")
PRESSURE = "pressure"  # the stress that drives the units; it is vented first, and min-pressure varies it
RATE = "rate"  # the cycle rate, which a profile may step like any stress
_LOOPBACK = re.compile(r"(//|::)(127\.\d+\.\d+\.\d+|localhost)(:|/|$)", re.IGNORECASE)


class InstrumentEntry(Model):
    driver: Label
    address: Annotated[str, Field(min_length=1, max_length=500)]
    timeout: Duration = default("2 s")
    serial_number: str = ""
    calibration_due: date | None = None
    description: str | None = None  # relative to Lab.folder
    options: dict[str, Any] = {}
    shared: Flag = False  # a chamber in which several rigs stand


class ProductControl(Model):
    """A temperature is taken on the product, and the air's set point is offset to bring that to the level."""

    log: Key  # the logged channel of the product's thermocouple
    max_offset: Annotated[Quantity, quantity("temperature", positive=True, difference=True)]
    lag: Duration = default("5 min")  # in which the product makes two thirds of a change of the air


class RigStress(Model):
    instrument: Label = ""  # it sets the stress; with `by_hand` it only measures it, and may be left out
    by_hand: Flag = False
    channel: str | None = None
    min: Amount
    max: Amount
    tolerance: Width
    settle: Duration = default("10 s")
    reach_within: Duration = default("6 h")
    frozen_after: Duration | None = None
    max_ramp: Slope | None = None  # the fastest that it can change, with its load
    ramp_step: Width | None = None  # how far one write moves the set point on a ramp; half the tolerance by default
    product: ProductControl | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.instrument or self.by_hand):
            raise InputError("give the instrument that sets it, or by_hand = true if a person does")
        if self.is_stated and (self.channel or self.frozen_after):
            raise InputError("channel and frozen_after need an instrument")
        if not self.min.kind == self.max.kind == self.tolerance.kind:
            raise InputError("min, max and tolerance must measure the same thing")
        if self.product and (self.by_hand or self.max.kind != "temperature"):
            raise InputError("product is for a temperature that an instrument sets; log the thermocouple instead")
        if self.min.si >= self.max.si:
            raise InputError(f"min ({self.min}) must be below max ({self.max})")
        if self.max_ramp and self.max_ramp.kind != self.max.kind:
            raise InputError(f'max_ramp: "{self.max_ramp}" is not a change of {self.max.kind}')
        if self.ramp_step and self.ramp_step.kind != self.max.kind:
            raise InputError(f'ramp_step: "{self.ramp_step}" is not a change of {self.max.kind}')
        return self

    @property
    def source(self) -> str:
        """Return the instrument that sets this stress, or "" if a person does."""
        return "" if self.by_hand else self.instrument

    @property
    def is_stated(self) -> bool:
        """Return whether nothing measures this stress, so that it is known only by an operator's word."""
        return not self.instrument

    @property
    def is_climate(self) -> bool:
        """Return whether this is a temperature or a humidity, which are slow to change."""
        return self.max.kind in ("temperature", "fraction")


class LoggedChannel(Model):
    """A quantity that is recorded beside the test. Its limits raise an alarm, and hold nothing."""

    instrument: Label
    channel: str | None = None
    min: Amount | None = None
    max: Amount | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min and self.max and (self.min.kind != self.max.kind or self.min.si >= self.max.si):
            raise InputError(f"min ({self.min}) and max ({self.max}) must measure the same thing, with min below max")
        return self


class ReferenceLeak(Model):
    """A known leak on a spare station. Reading it at each inspection proves the whole measuring path."""

    station: Count
    value: Flow
    tolerance: Flow
    pressure: Pressure = default("6.3 bar")  # at which it leaks `value`

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.tolerance.si >= self.value.si:
            raise InputError("tolerance must be below value, or a meter that reads nothing would pass")
        return self


class Measure(Model):
    """How a rig measures one characteristic."""

    procedure: Literal["read", "stroke", "min-pressure", "manual", "command"] = "read"
    instrument: Label | None = None
    instruments: tuple[Label, ...] | None = None  # read: each station's own, in order
    run: tuple[str, ...] | None = None  # command: the program and its arguments
    timeout: Duration | None = None  # command
    channel: str | None = None
    wait: Duration = default("2 s")  # read: after selecting. stroke: the longest stroke. min-pressure: at each rung
    blank: Flag = True  # read: try the meter with no station selected, where a flow must be next to nothing
    reference: ReferenceLeak | None = None  # read
    step: Pressure = default("0.1 bar")  # min-pressure
    up_to: Pressure = default("2 bar")  # min-pressure
    positions: tuple[Literal["extend", "retract"], ...] | None = (
        None  # read, manual: once with the unit in each of these
    )
    unit: UnitOfMeasure | None = None  # in which readings are shown, if the plan writes none
    no_answer: Literal["missing", "fails"] = "missing"  # what it means if a unit gives no answer

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.procedure == "command" and not (self.run and self.run[0] and "\0" not in "".join(self.run)):
            raise InputError('give the program and its arguments, like run = ["python", "functest.py"]')
        if self.procedure != "command" and (self.run is not None or self.timeout):
            raise InputError('run and timeout are for procedure = "command"')
        if self.instruments is not None and (self.procedure != "read" or self.instrument or self.reference):
            raise InputError('instruments is for the procedure "read", with no instrument and no reference leak')
        if (self.procedure in ("read", "stroke")) != bool(self.meters):
            need = "takes no" if self.meters else "needs an"
            raise InputError(f'the procedure "{self.procedure}" {need} instrument')
        if self.reference and self.procedure != "read":
            raise InputError('a reference leak is for the procedure "read"')
        if self.positions is not None and self.procedure not in ("read", "manual"):
            raise InputError(f'the procedure "{self.procedure}" always measures both ways; leave positions out')
        if self.positions is not None and not 0 < len(self.positions) == len(set(self.positions)):
            raise InputError('positions must name each at most once, like ["extend", "retract"]')
        if not 1 <= self.up_to.si / self.step.si <= 1000:
            raise InputError("up_to must be 1 to 1,000 times step")
        return self

    @property
    def meters(self) -> tuple[str, ...]:
        """Return the instruments that it uses."""
        return (self.instrument,) if self.instrument else self.instruments or ()

    def meter(self, name: str, station: int) -> str:
        """Return what reads a station for the measure `name`. A script goes by the measure's key."""
        return self.instruments[station - 1] if self.instruments else self.instrument or f"measure.{name}"

    @property
    def is_direct(self) -> bool:
        """Return whether each unit is reached by itself, so that no station needs to be selected."""
        return self.procedure == "command" or bool(self.instruments)

    @property
    def timeout_s(self) -> float:
        return self.timeout.si if self.timeout else 30.0

    def characteristics(self, name: str) -> tuple[str, ...]:
        """Return the names of the readings that the measure `name` gives."""
        return tuple(f"{name}_{direction}" for direction in self.positions or self.directions) or (name,)

    @property
    def directions(self) -> tuple[str, ...]:
        """Return the ends to which the rig moves each unit."""
        if self.procedure == "manual":
            return ()
        return DIRECTIONS if self.procedure in ("stroke", "min-pressure") else self.positions or ()


class Rig(Model):
    stations: Annotated[int, Field(strict=True, ge=1, le=MAX_STATIONS)]
    host: Label | None = None  # the bench PC that owns it; any, if not given
    cycler: Label | None = None
    router: Label | None = None
    max_rate: Rate | None = None
    stress: dict[Key, RigStress] = {}
    measure: dict[Key, Measure] = {}
    log: dict[Key, LoggedChannel] = {}
    simulate: dict[str, Any] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if taken := {RATE, "for", "repeat", "steps"} & self.stress.keys():
            raise InputError(f'"{taken.pop()}" has a meaning in profiles, and cannot name a stress')
        if taken := {RATE, "cycles", *self.stress, *self.measure} & self.log.keys():
            raise InputError(f"log.{taken.pop()}: the rig already records something of this name; choose another")
        for name, control in self.on_product.items():
            if control.log not in self.log:
                cure = f'add log.{control.log} = {{ instrument = "thermometer" }}'
                raise InputError(f'stress.{name}.product.log: the rig logs no "{control.log}"; {cure}')
        if PRESSURE in self.stress and self.stress[PRESSURE].max.kind != "pressure":
            raise InputError(f"stress.{PRESSURE} must be in a unit of pressure")
        for name, measure in self.measure.items():
            if measure.directions and not self.cycler:
                raise InputError(f"measure.{name} moves the units, so the rig needs a cycler")
            if measure.instruments and not len(measure.instruments) == len(set(measure.instruments)) == self.stations:
                raise InputError(f"measure.{name}.instruments must name another for each of {self.stations} stations")
            if (
                measure.procedure == "read"
                and self.stations > 1
                and not (self.cycler or self.router or measure.is_direct)
            ):
                raise InputError(
                    f"measure.{name} needs a cycler or a router to select one of the stations, or an instrument for "
                    'each: instruments = ["port-1", "port-2"]'
                )
            if measure.reference and (measure.reference.station > self.stations or self.stations == 1):
                raise InputError(f"measure.{name}.reference.station must be a spare one of the rig's {self.stations}")
            if measure.procedure == "min-pressure":
                if PRESSURE not in self.stress:
                    raise InputError(f"measure.{name} needs a stress named {PRESSURE}")
                if measure.up_to.si > self.stress[PRESSURE].max.si:
                    raise InputError(f"measure.{name}.up_to is above the rig's highest pressure")
        return self

    def display_unit(self, stress: str) -> Unit:
        """Return the unit in which lab.toml writes a stress. The cycle rate is shown in Hz."""
        return self.stress[stress].max.unit if stress in self.stress else parse_unit("Hz")

    @property
    def owned(self) -> list[str]:
        """Return the instruments through which the rig acts. But for a shared chamber, they are its alone."""
        names = [self.cycler, *(stress.source for stress in self.stress.values()), self.router]
        return [name for name in dict.fromkeys(names) if name]

    @property
    def by_hand(self) -> dict[str, RigStress]:
        """Return the stresses that a person sets."""
        return {name: stress for name, stress in self.stress.items() if stress.by_hand}

    @property
    def on_product(self) -> dict[str, ProductControl]:
        """Return the temperatures that are controlled on the product."""
        return {name: stress.product for name, stress in self.stress.items() if stress.product}

    @property
    def sensors(self) -> list[str]:
        """Return the instruments that are only read: for a stress that is set by hand, or for a logged channel."""
        sources = {stress.source for stress in self.stress.values()}
        names = [stress.instrument for stress in self.by_hand.values()]
        names += [entry.instrument for entry in self.log.values() if entry.instrument not in sources]
        return [name for name in dict.fromkeys(names) if name]

    @property
    def instruments(self) -> list[str]:
        meters = [meter for measure in self.measure.values() for meter in measure.meters]
        return list(dict.fromkeys(self.owned + meters + self.sensors))


class Notify(Model):
    urls: tuple[str, ...] = ()  # Apprise URLs
    digest: time | None = time(7)  # UTC


class Backup(Model):
    daily: Flag = True
    folder: str = "backups"
    at: time = time(2)  # UTC
    keep: Count = 14


class Retention(Model):
    telemetry: Duration | None = None


class Reference(Model):
    """The conditions at which flows are stated; by default those of ISO 8778."""

    temperature: Annotated[Quantity, quantity("temperature")] = default("20 °C")
    pressure: Annotated[Quantity, quantity("pressure", positive=True, difference=True)] = default("100 kPa abs")


class Lab(Model):
    folder: Path  # where lab.toml lies; set by the loader
    name: Label = "Reliability lab"
    logo: str | None = None
    database: str = "labctl.db"  # a file, or a postgresql:// URL
    results: str = "results"
    atmosphere: Annotated[Quantity, quantity("pressure", positive=True, difference=True)] = default("1.01325 bar")
    reference: Reference = Field(default_factory=Reference)
    simulated: Flag | None = None
    on_restart: Literal["resume", "wait"] = "resume"
    poll: Duration = default("1 s")
    heartbeat: Duration = default("30 s")
    blind_limit: Duration = default("5 min")
    notify: Notify = Field(default_factory=Notify)
    backup: Backup = Field(default_factory=Backup)
    retention: Retention = Field(default_factory=Retention)
    working_hours: WorkingHours | None = None
    instruments: dict[Label, InstrumentEntry] = {}
    rigs: dict[Label, Rig] = {}

    @model_validator(mode="after")
    def _wired(self) -> Self:
        if not 5e4 <= self.atmosphere.si <= 1.2e5:
            raise InputError(f"atmosphere: {self.atmosphere} is not the pressure of the air around a lab")
        if self.heartbeat.si < 3 * self.poll.si:
            raise InputError("heartbeat must be at least three times poll")
        users: dict[str, str] = {}
        self._check_sensors()
        for name, rig in self.rigs.items():
            for instrument in rig.instruments:
                if instrument not in self.instruments:
                    known = ", ".join(self.instruments) or "none"
                    raise InputError(f'rigs.{name}: there is no instrument "{instrument}" (there are: {known})')
                if self.instruments[instrument].shared and any(
                    rig.stress[s].source == instrument for s in rig.on_product
                ):
                    raise InputError(f'rigs.{name}: "{instrument}" is shared, so it cannot follow one rig\'s product')
                other = users.setdefault(instrument, name)
                is_output = instrument in rig.owned + self.rigs[other].owned
                if other != name and is_output and not self.instruments[instrument].shared:
                    cure = "only a meter can be shared, or a chamber whose entry says shared = true"
                    raise InputError(f'rigs.{name}: "{instrument}" is also on {other}; {cure}')
                if rig.host != self.rigs[other].host:
                    raise InputError(f'rigs.{name}: it shares "{instrument}" with {other}, so both need the same host')
        return self

    def _check_sensors(self) -> None:
        """Refuse a sensor that has another job. It is read in a thread of its own, which would disturb that job."""
        busy = {
            instrument: name
            for name, rig in self.rigs.items()
            for instrument in (*rig.owned, *(meter for measure in rig.measure.values() for meter in measure.meters))
        }
        busy = {name: "a shared chamber" for name, entry in self.instruments.items() if entry.shared} | busy
        for name, rig in self.rigs.items():
            for sensor in filter(busy.__contains__, rig.sensors):
                raise InputError(
                    f'rigs.{name}: "{sensor}" drives or measures the units of {busy[sensor]}. A logged channel, or a '
                    "stress that is set by hand, needs an instrument that is only read"
                )

    def is_simulated(self, rig: str) -> bool:
        """Return whether a rig is simulated. Unless the lab says, a loopback address means that it is."""
        if self.simulated is not None:
            return self.simulated
        return any(_LOOPBACK.search(self.instruments[name].address) for name in self.rigs[rig].instruments)

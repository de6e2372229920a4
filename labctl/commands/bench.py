"""What an operator can ask of a rig in hand, and what the rig shows. The prompt and the API share these models."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Station = Annotated[int, Field(ge=1, le=10_000)]
Words = Annotated[str, Field(max_length=80)]


class _Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class BenchShow(_Model):
    """Change nothing. Like any request, it tells the rig that the operator is still there."""

    kind: Literal["show"] = "show"


class BenchSet(_Model):
    """Switch a stress on, at a level such as "3 bar"."""

    kind: Literal["set"] = "set"
    stress: Words
    value: Words


class BenchAir(_Model):
    """Give air to these stations, and vent the others."""

    kind: Literal["air"] = "air"
    stations: Annotated[list[Station], Field(max_length=10_000)]


class BenchSelect(_Model):
    """Give one station air, and connect it to the meters. Null selects none."""

    kind: Literal["select"] = "select"
    station: Station | None = None


class BenchStroke(_Model):
    """Move the selected station, or else all that have air."""

    kind: Literal["stroke"] = "stroke"
    direction: Literal["extend", "retract"]


class BenchCycle(_Model):
    """Cycle the stations that have air."""

    kind: Literal["cycle"] = "cycle"
    cycles: Annotated[int, Field(ge=1, le=10_000)]
    rate: Words = "0.5 Hz"


class BenchMeasure(_Model):
    """Take one of the rig's measures on the selected station, or else on all that have air."""

    kind: Literal["measure"] = "measure"
    measure: Words


class BenchWait(_Model):
    """Wait for a time such as "30 s", or else until every stress has settled."""

    kind: Literal["wait"] = "wait"
    time: Words | None = None


class BenchSafe(_Model):
    """Stop whatever is under way, and go to the safe state."""

    kind: Literal["safe"] = "safe"


class BenchAcknowledge(_Model):
    """Clear a trip whose cause has gone. With `accept`, take an unexpected instrument for the rig's own."""

    kind: Literal["acknowledge"] = "acknowledge"
    accept: bool = False


BenchRequest = (
    BenchShow
    | BenchSet
    | BenchAir
    | BenchSelect
    | BenchStroke
    | BenchCycle
    | BenchMeasure
    | BenchWait
    | BenchSafe
    | BenchAcknowledge
)


class BenchStress(_Model):
    """One stress, in the unit of measure `symbol`. `set_point` is null while it is off."""

    actual: float | None
    set_point: float | None
    symbol: str
    settled: bool
    by_hand: bool = False  # a person sets it, so it may be on whatever `set_point` and the rig's state say


class BenchStation(_Model):
    """One station. `extended`, `retracted` and `count` are null on a rig with no end switches."""

    station: int
    air: bool
    selected: bool
    extended: bool | None
    retracted: bool | None
    count: int | None


class BenchReading(_Model):
    """One result of the last measurement. `si` is null if there is none, and `note` then says why."""

    station: int
    characteristic: str
    si: float | None
    text: str
    quality: str
    note: str


class BenchView(_Model):
    """A rig in hand, as its instruments showed it at the time `at`."""

    rig: str
    at: float
    state: Literal["safe", "going safe", "live", "tripped"]
    busy: Annotated[str, Field(description="The kind of the request that is under way, or empty.")]
    done: Annotated[bool, Field(description="Whether the last request that ended did all that was asked.")]
    result: Annotated[str, Field(description="How that request ended.")]
    stress: dict[str, BenchStress]
    stations: list[BenchStation]
    cycles: Annotated[int, Field(description="The cycles made since the rig was taken.")]
    readings: list[BenchReading]
    interlocks: list[str]
    trips: list[str]
    faults: dict[str, str]

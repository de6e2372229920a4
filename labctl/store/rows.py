"""Dataclasses to rows and back. A field is a column of the same name; an Age is two columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import Field, fields
from functools import cache
from typing import Any, TypeVar

from labctl.records import Age, Live, LiveHalt, LiveLogged, LiveMonitored, LiveStep, LiveStress

T = TypeVar("T")
Row = dict[str, Any]


@cache
def _shape(kind: Any) -> list[tuple[str, str | None]]:
    """Return the name of each field of a dataclass, with the prefix of its two columns if it is an Age."""
    return [(field.name, _age_prefix(field)) for field in fields(kind)]


def _age_prefix(field: Field[Any]) -> str | None:
    if field.type not in ("Age", "Age | None"):
        return None
    return "" if field.name == "age" else f"{field.name}_"


def to_row(item: object) -> Row:
    row: Row = {}
    kind: Any = type(item)
    for name, prefix in _shape(kind):
        value = getattr(item, name)
        if prefix is None:
            row[name] = value
        else:
            row[f"{prefix}cycles"] = None if value is None else value.cycles
            row[f"{prefix}seconds"] = None if value is None else value.seconds
    return row


def from_row(kind: type[T], row: Mapping[Any, Any]) -> T:
    values = []
    key: Any = kind
    for name, prefix in _shape(key):
        if prefix is None:
            value = row[name]
            values.append(tuple(value) if type(value) is list else value)
        else:
            cycles = row[f"{prefix}cycles"]
            values.append(None if cycles is None else Age(cycles, row[f"{prefix}seconds"]))
    return kind(*values)


def live_to_document(live: Live) -> Row:
    document = vars(live) | {
        "cycles": live.age.cycles,
        "seconds": live.age.seconds,
        "stress": {name: vars(stress) for name, stress in live.stress.items()},
        "logged": {name: vars(channel) for name, channel in live.logged.items()},
        "monitored": [vars(each) for each in live.monitored],
        "unit_ages": [(unit, age.cycles, age.seconds) for unit, age in live.unit_ages.items()],
        "halt": live.halt and vars(live.halt) | {"steps": [vars(step) for step in live.halt.steps]},
    }
    del document["age"]
    return document


def live_from_document(document: Row) -> Live:
    halt = document.get("halt")
    nested = {
        "stress": {name: LiveStress(**stress) for name, stress in document["stress"].items()},
        "unit_ages": {unit: Age(cycles, seconds) for unit, cycles, seconds in document["unit_ages"]},
        "wanted": [tuple(pair) for pair in document["wanted"]],
        # Release 0.2.0 stored neither of these.
        "answers": document.get("answers", {}),
        "cause_gone": document.get("cause_gone", ()),
        "requests": document.get("requests", {}),
        "logged": {name: LiveLogged(**channel) for name, channel in document.get("logged", {}).items()},
        "monitored": tuple(LiveMonitored(**each) for each in document.get("monitored", ())),
        "call_at": document.get("call_at"),
        "halt": halt and LiveHalt(**halt | {"steps": tuple(LiveStep(**step) for step in halt["steps"])}),
    }
    return from_row(Live, document | nested)

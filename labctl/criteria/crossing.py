"""A unit's first failure, from its readings in order (ISO/TR 16194 clauses 8.5 and 9)."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from labctl.criteria.threshold import Range, Threshold, is_pass_fail, thresholds_for, verdict

WINDOW = 3


@dataclass(frozen=True, slots=True)
class Value:
    """A reading in SI. `beyond` says whether it lay outside the meter's range."""

    si: float
    beyond: Range = "ok"


@dataclass(frozen=True)
class Crossing:
    """Where a unit crossed, as positions in its list of inspections. None means never seen good, or failed."""

    last_good: int | None
    first_failed: int | None
    crossed: tuple[str, ...] = ()


def _average(window: Sequence[Value]) -> Value | None:
    ranges: set[Range] = {value.beyond for value in window if value.beyond != "ok"}
    if len(ranges) > 1:
        return None
    return Value(sum(value.si for value in window) / len(window), ranges.pop() if ranges else "ok")


def _measured_another_way(name: str, values: Collection[str]) -> bool:
    """Return whether `values` has this characteristic under other names.

    A stroke time is two readings from a timer and one by hand, and a run may change from the one to the other.
    """
    whole = name.removesuffix("_extend").removesuffix("_retract")
    if whole != name:
        return whole in values
    return f"{name}_extend" in values and f"{name}_retract" in values


def no_longer_read(judged: Iterable[str], now: Collection[str]) -> list[str]:
    """Return those characteristics of earlier inspections without which no later one could find a unit good."""
    return sorted({name for name in judged if name not in now and not _measured_another_way(name, now)})


def find_crossing(
    inspections: Iterable[Mapping[str, Value | None]],
    characteristics: Iterable[str],
    thresholds: Sequence[Threshold],
    *,
    moving_average: bool = False,
    initial: Mapping[str, float] | None = None,
) -> Crossing:
    """Judge one unit. It is good at an inspection only if every judged characteristic was read and is good.

    The moving average trails: it is the mean of this reading and the two before it, or of as many as there are.
    Neither a result of pass or fail nor an initial value is averaged.
    `initial` gives the unit's first values, if they were read before these inspections.
    """
    windows: dict[str, list[Value]] = {name: [] for name in characteristics if thresholds_for(name, thresholds)}
    last_good, first = None, dict(initial or {})
    for position, values in enumerate(inspections):
        verdicts: dict[str, bool | None] = {}
        for name, window in windows.items():
            if name not in values and _measured_another_way(name, values):
                continue
            value = values.get(name)
            if value and value.beyond == "ok":
                first.setdefault(name, value.si)
            if value and moving_average and not is_pass_fail(name, thresholds):
                window.append(value)
                value = _average(window[-WINDOW:])
            verdicts[name] = verdict(name, value.si, value.beyond, thresholds, first.get(name)) if value else None
        if crossed := tuple(name for name, good in verdicts.items() if good is False):
            return Crossing(last_good, position, crossed)
        if verdicts and all(verdicts.values()):
            last_good = position
    return Crossing(last_good, None)

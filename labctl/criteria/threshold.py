"""Thresholds: what a good unit satisfies. Every kind of threshold comes down to fixed bounds for one unit."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from labctl.errors import InputError
from labctl.quantities import ATMOSPHERE, PASS, PASS_FAIL, PLAIN_NUMBER, Quantity, Unit, parse_quantity

# "over": the true value is above the number given. "under": below it.
Range = Literal["ok", "over", "under"]
_NUMBER = r"(\d+\.?\d*|\.\d+)"


@dataclass(frozen=True)
class Threshold(ABC):
    """A condition on the characteristic `name`. Each subclass in `KINDS` is one way to write it."""

    FORM: ClassVar[str]  # completes "it must ...", for a text that no kind can read
    name: str

    @classmethod
    @abstractmethod
    def parse(cls, name: str, text: str, atmosphere: float) -> Threshold | None:
        """Read `text`, or return None if it is of another kind. Raise InputError if it has a mistake."""

    @property
    @abstractmethod
    def condition(self) -> str:
        """Return the text that `parse` reads, such as "<= 12 dm3/h"."""

    @property
    def unit(self) -> Unit | None:
        """Return the unit of measure that the condition is written in, if it has one."""
        return None

    @abstractmethod
    def bounds(self, initial: float | None) -> list[Bound]:
        """Return the bounds for a unit whose first value is `initial`, in SI.

        A kind that needs `initial` returns no bounds while it is None, or if nothing can be measured against it.
        """

    def misfit(self, kind: str) -> str:
        """Return why this cannot judge a `kind` of quantity, or "". "{source}" stands for what measures it."""
        if self.unit and self.unit.kind != kind:
            return f'"{self.condition.lstrip("<>= ")}" is a {self.unit.kind}, but {{source}} measures a {kind}'
        if self.unit is None and kind == PASS_FAIL.kind:
            return '{source} gives only pass or fail; write "pass"'
        if self.unit is None and kind == "temperature":
            return 'a share of a temperature is not the same in °C and in K; write it like "within 5 K of initial"'
        return ""

    def __str__(self) -> str:
        return f"{self.name} {self.condition}"

    def covers(self, characteristic: str) -> bool:
        """Return whether this judges `characteristic`: stroke_time also judges stroke_time_extend and _retract."""
        return characteristic in (self.name, f"{self.name}_extend", f"{self.name}_retract")


@dataclass(frozen=True)
class Bound(Threshold):
    """A comparison with a fixed limit."""

    FORM = "start with <, <=, > or >="
    operator: str
    limit: Quantity

    @classmethod
    def parse(cls, name: str, text: str, atmosphere: float) -> Bound | None:
        match = re.fullmatch(r"([<>]=?)(.*)", text)
        return cls(name, match[1], parse_quantity(match[2], atmosphere=atmosphere)) if match else None

    @classmethod
    def at(cls, threshold: Threshold, operator: str, limit: float) -> Bound:
        """Return a bound that another kind of threshold has worked out, with its `limit` in SI."""
        return cls(threshold.name, operator, Quantity(limit, threshold.unit or PLAIN_NUMBER, threshold.condition))

    @property
    def condition(self) -> str:
        return f"{self.operator} {self.limit}"

    @property
    def unit(self) -> Unit:
        return self.limit.unit

    def bounds(self, initial: float | None) -> list[Bound]:
        return [self]

    @property
    def is_upper(self) -> bool:
        return self.operator.startswith("<")

    def is_met(self, value: float, beyond: Range = "ok") -> bool | None:
        """Return whether an SI value is within the bound, or None if a reading out of range does not tell."""
        # 1200 mbar and 1.2 bar differ in the last bit, which must not decide between < and <=.
        is_equal = math.isclose(value, self.limit.si, rel_tol=1e-9)
        if beyond == "ok" and is_equal:
            return self.operator.endswith("=")
        is_above = beyond == "over" if is_equal else value > self.limit.si
        if beyond == ("under" if is_above else "over"):
            return None
        return is_above != self.is_upper


@dataclass(frozen=True)
class Passes(Threshold):
    """A result that is pass or fail must be a pass."""

    FORM = 'be "pass"'

    @classmethod
    def parse(cls, name: str, text: str, atmosphere: float) -> Passes | None:
        return cls(name) if text.casefold() == "pass" else None

    @property
    def condition(self) -> str:
        return "pass"

    @property
    def unit(self) -> Unit:
        return PASS_FAIL

    def bounds(self, initial: float | None) -> list[Bound]:
        return [Bound.at(self, ">=", PASS)]


@dataclass(frozen=True)
class Multiple(Threshold):
    """A comparison with a multiple of the unit's initial value.

    A value that meets `floor` is good as well, so that a unit that starts near zero is not failed by the meter's noise.
    """

    FORM = 'read like "<= 3 x initial"'
    operator: str
    factor: float
    floor: Bound | None = None

    @classmethod
    def parse(cls, name: str, text: str, atmosphere: float) -> Multiple | None:
        if "initial" not in text.casefold() or not text.startswith(("<", ">")):
            return None
        match = re.fullmatch(rf"([<>]=?)\s*{_NUMBER}\s*([x×*]|%\s*of)\s*initial(?:\s+or\s+(.*))?", text, re.I)
        if not match:
            raise InputError(f'"{text}" should read like "<= 3 x initial", or "<= 3 x initial or <= 1 dm3/h"')
        operator, factor = match[1], float(match[2]) / (100 if match[3].startswith("%") else 1)
        if not 0 < factor < 1e9:
            raise InputError(f'"{text}" needs a factor above zero, and of a sensible size')
        if not Bound(name, operator, Quantity(factor, PLAIN_NUMBER, "")).is_met(1.0):
            raise InputError(f'"{text}" fails every unit at its first reading; say what a good unit satisfies')
        floor = Bound.parse(name, match[4], atmosphere) if match[4] else None
        if match[4] and (floor is None or floor.operator[0] != operator[0]):
            raise InputError(f'"{text}": after "or", give a fixed limit that also starts with {operator[0]}')
        return cls(name, operator, factor, floor)

    @property
    def condition(self) -> str:
        return f"{self.operator} {self.factor:.12g} x initial" + (f" or {self.floor.condition}" if self.floor else "")

    @property
    def unit(self) -> Unit | None:
        return self.floor.unit if self.floor else None

    def misfit(self, kind: str) -> str:
        if self.floor is None:
            return super().misfit(kind)
        return self.floor.misfit(kind) or replace(self, floor=None).misfit(kind)

    def bounds(self, initial: float | None) -> list[Bound]:
        if initial is None:
            return []
        own = Bound.at(self, self.operator, self.factor * initial)
        if initial <= 0:  # a multiple of it would fail the first reading itself, or the meter's noise
            return [self.floor] if self.floor else []
        return [self.floor if self.floor and self.floor.is_met(own.limit.si) else own]


@dataclass(frozen=True)
class Within(Threshold):
    """A band around the unit's initial value. Its half `width` is a share of that value, or an amount."""

    FORM = 'read like "within 10 % of initial"'
    width: Quantity

    @classmethod
    def parse(cls, name: str, text: str, atmosphere: float) -> Within | None:
        match = re.fullmatch(r"within\s+(?:±|\+/-)?(.*?)\s+of\s+initial", text, re.I)
        if not match:
            return None
        width = parse_quantity(match[1], difference=True)
        if width.si <= 0:
            raise InputError(f'"{width}" must be above zero')
        return cls(name, width)

    @property
    def condition(self) -> str:
        return f"within {self.width} of initial"

    @property
    def unit(self) -> Unit | None:
        return None if self.width.kind == "fraction" else self.width.unit

    def bounds(self, initial: float | None) -> list[Bound]:
        if initial is None:
            return []
        width = self.width.si if self.unit else self.width.si * abs(initial)
        return [Bound.at(self, ">=", initial - width), Bound.at(self, "<=", initial + width)] if width else []


# They are tried in order. Bound takes whatever starts with a comparison, so it comes last.
KINDS: list[type[Threshold]] = [Passes, Within, Multiple, Bound]


def parse_threshold(name: str, text: object, atmosphere: float = ATMOSPHERE) -> Threshold:
    """Read a threshold of any kind, such as "<= 12 dm3/h"."""
    plain = str(text).replace("≤", "<=").replace("≥", ">=").strip()
    for kind in KINDS:
        if threshold := kind.parse(name, plain, atmosphere):
            return threshold
    forms = ", or ".join(kind.FORM for kind in reversed(KINDS))
    raise InputError(f'"{text}" must {forms}, and say what a good unit satisfies: "<= 12 dm3/h"')


def thresholds_for(characteristic: str, thresholds: Iterable[Threshold]) -> list[Threshold]:
    return [threshold for threshold in thresholds if threshold.covers(characteristic)]


def bounds_for(characteristic: str, thresholds: Iterable[Threshold], initial: float | None = None) -> list[Bound]:
    """Return the bounds on a characteristic. Without `initial`, they are those that hold for every unit."""
    return [bound for each in thresholds_for(characteristic, thresholds) for bound in each.bounds(initial)]


def is_pass_fail(characteristic: str, thresholds: Iterable[Threshold]) -> bool:
    return any(isinstance(each, Passes) for each in thresholds_for(characteristic, thresholds))


def without_limit(characteristic: str, thresholds: Iterable[Threshold], initial: float) -> list[Threshold]:
    """Return the thresholds that give a unit no limit, because its initial value is zero or negative."""
    return [each for each in thresholds_for(characteristic, thresholds) if not each.bounds(initial)]


def verdict(
    characteristic: str, value: float, beyond: Range, thresholds: Iterable[Threshold], initial: float | None = None
) -> bool | None:
    """Return False if any threshold is crossed, True if all are met, and None if the reading does not tell.

    A threshold that gives no limit for this `initial` leaves the verdict to the others. With none, there is no verdict.
    """
    met: set[bool | None] = set()
    for threshold in thresholds_for(characteristic, thresholds):
        bounds = threshold.bounds(initial)
        met |= {bound.is_met(value, beyond) for bound in bounds}
        if not bounds and initial is None:
            met.add(None)
    if False in met:
        return False
    return True if met == {True} else None

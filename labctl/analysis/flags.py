"""Reading the values of command-line flags. Each error names the flag that is at fault."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from labctl.errors import InputError
from labctl.quantities import ATMOSPHERE, Quantity, Unit, parse_quantity, parse_stress

if TYPE_CHECKING:
    from labctl.criteria import Threshold

Texts = list[str] | None
"""The values of a flag that can be repeated."""


@contextmanager
def blamed_on(flag: str) -> Iterator[None]:
    """Put the flag's name in front of any InputError that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def read_pairs(flag: str, texts: Iterable[str] | None, example: str) -> dict[str, str]:
    """Return the texts of the form NAME=VALUE as values by name."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or not value:
            raise InputError(f'{flag} "{text}" should read like "{example}"')
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} twice")
    return found


def read_stresses(flag: str, texts: Texts, atmosphere_pa: float) -> dict[str, Quantity]:
    """Return texts such as "pressure=6.3 bar" as quantities by name."""
    given = read_pairs(flag, texts, "pressure=6.3 bar")
    with blamed_on(flag):
        return {name: _read_stress(name, text, atmosphere_pa) for name, text in given.items()}


def _read_stress(name: str, text: str, atmosphere_pa: float) -> Quantity:
    value = read_quantity(text, atmosphere_pa=atmosphere_pa)
    return parse_stress(name, text) if value.kind == "temperature" else value  # it may be a swing


def read_quantity(text: str, kinds: tuple[str, ...] | None = None, atmosphere_pa: float = ATMOSPHERE) -> Quantity:
    """Return a quantity, or a pure number such as "1.5" or "1.5 [1]", whose `unit` has no symbol."""
    with suppress(ValueError):
        number = float(re.sub(r"\s+(1|\[1\]|-)$", "", text.strip()))
        if math.isfinite(number):
            return Quantity(number, Unit("", "number", 1.0), text.strip())
    return parse_quantity(text, kinds, atmosphere=atmosphere_pa)


def read_number(flag: str, text: str, unit: str = "") -> float:
    """Return a finite number, which may be followed by `unit`."""
    try:
        number = float(text.strip().removesuffix(unit))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f'{flag}: "{text}" is not a plain number with a decimal point')
    return number


def read_positive(flag: str, text: str, kind: str) -> float:
    """Return a quantity of the given kind in SI. It must be above zero."""
    with blamed_on(flag):
        value = parse_quantity(text, kind).si
        if value <= 0:
            raise InputError(f'"{text}" must be above zero')
    return value


def read_threshold(flag: str, text: str, atmosphere_pa: float) -> Threshold:
    """Return the threshold in a text such as "leakage <= 12 dm3/h"."""
    from labctl.criteria import parse_threshold

    match = re.fullmatch(r"([^<>≤≥=]*\w\s*)([<>≤≥].*)", text) or re.fullmatch(r"(\w+)(?:\s*=\s*| +)([A-Za-z].*)", text)
    if not match:
        raise InputError(f'{flag} "{text}" should say what a good unit satisfies, as in "leakage <= 12 dm3/h"')
    with blamed_on(f'{flag} "{text}"'):
        return parse_threshold(match[1].strip(), match[2], atmosphere_pa)

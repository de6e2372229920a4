"""Reads text with units of measure as SI floats, and writes them back.

Pressure is gauge, in pascals; temperature is in kelvin; humidity is a fraction. The units that labs write are
listed here, because Pint misreads several of them (C as coulomb, a cycle as an angle, rpm against Hz) and takes
0.6 s to load. Any other unit goes to Pint.
"""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

from labctl.errors import InputError

ATMOSPHERE = 101_325.0
SWING = "temperature difference"  # the kind of the swing of a thermal cycle
_MAX_LENGTH = 80


@dataclass(frozen=True)
class Unit:
    """A unit of measure as a straight line onto SI. Units of the same `kind` can be compared."""

    symbol: str
    kind: str
    scale: float
    offset: float = 0.0
    absolute: bool = False

    def to_si(self, value: float, atmosphere: float = ATMOSPHERE) -> float:
        return value * self.scale + self.offset - (atmosphere if self.absolute else 0.0)

    def from_si(self, value: float, atmosphere: float = ATMOSPHERE) -> float:
        return (value + (atmosphere if self.absolute else 0.0) - self.offset) / self.scale

    def show(self, value: float, atmosphere: float = ATMOSPHERE, digits: int = 4) -> str:
        """Return an SI value as text in this unit."""
        if self.kind == PASS_FAIL.kind:
            return "pass" if value == PASS else "fail"
        return f"{show_number(round(self.from_si(value, atmosphere), 12), digits)} {self.symbol}".rstrip()


PLAIN_NUMBER = Unit("", "number", 1.0)
# A result that is pass or fail is stored like any reading, as one of these two values, and is always shown as a word.
PASS_FAIL = Unit("pass/fail", "pass/fail result", 1.0)
PASS, FAIL = 1.0, 0.0


@dataclass(frozen=True)
class Quantity:
    """A value in SI, with the unit and the text in which it was written."""

    si: float
    unit: Unit
    text: str

    @property
    def kind(self) -> str:
        return self.unit.kind

    def __str__(self) -> str:
        return self.text


_PRESSURES = {"Pa": 1.0, "hPa": 1e2, "kPa": 1e3, "MPa": 1e6, "mbar": 1e2, "bar": 1e5, "psi": 6894.757293168361}
_VOLUMES = {"m3": 1.0, "dm3": 1e-3, "l": 1e-3, "cm3": 1e-6, "ml": 1e-6}
_SECONDS_IN = {"s": 1.0, "min": 60.0, "h": 3600.0}


def _per(*periods: str) -> str:
    """Return the ways of writing cycles per period. The first is the one that is shown."""
    ways = ("cycles/", "cycle/", "cyc/", "1/", "/", "cycles per ", "cycle per ", "per ")
    return "|".join(way + period for period in periods for way in ways)


# kind -> spellings (the first is shown) -> scale
_SCALES: dict[str, dict[str, float]] = {
    "cycles": {"cycles|cycle|cyc": 1.0, "kcycles": 1e3, "Mcycles": 1e6},
    "time": {
        "ms": 1e-3,
        "s|sec|second|seconds": 1.0,
        "min|minute|minutes": 60.0,
        "h|hr|hrs|hour|hours": 3600.0,
        "d|day|days": 86_400.0,
        "weeks|week": 604_800.0,
        "months|month": 2_629_800.0,
        "years|year": 31_557_600.0,
    },
    "length": {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3},
    "temperature": {"K|kelvin": 1.0},
    "pressure": _PRESSURES,
    "volume": _VOLUMES,
    "flow": {f"{v}/{t}": size / per for v, size in _VOLUMES.items() for t, per in _SECONDS_IN.items()}
    | {"sccm": 1e-6 / 60, "slpm": 1e-3 / 60},
    "rate": {
        f"Hz|{_per('s', 'sec', 'second')}": 1.0,
        f"{_per('min', 'minute')}|cpm|rpm": 1 / 60,
        f"{_per('h', 'hr', 'hour')}|cph": 1 / 3600,
        f"{_per('day', 'd')}|cpd": 1 / 86_400,
        _per("week"): 1 / 604_800,
        _per("month"): 1 / 2_629_800,
        _per("year", "yr"): 1 / 31_557_600,
    },
    "fraction": {"%|%RH|% RH|percent": 0.01, "fraction": 1.0},
    "voltage": {"mV": 1e-3, "V|volt|volts": 1.0, "kV": 1e3},
    "acceleration": {"g rms|grms|g": 9.80665, "m/s2": 1.0},
}
# The kinds that Pint may also arrive at, each by a unit that it knows.
_PINT_KINDS = {
    "time": "s",
    "length": "m",
    "pressure": "Pa",
    "volume": "m**3",
    "flow": "m**3/s",
    "voltage": "V",
    "acceleration": "m/s**2",
    "temperature": "K",
    "rate": "Hz",
}
_EXAMPLES = {
    "cycles": "200000 cycles",
    "time": "10 min",
    "length": "100 mm",
    "temperature": "23 °C",
    "pressure": "6.3 bar",
    "flow": "12 dm3/h",
    "rate": "1 Hz",
    "fraction": "85 %",
    "voltage": "24 V",
}


def _listed_units() -> dict[str, Unit]:
    units: dict[str, Unit] = {}
    for kind, scales in _SCALES.items():
        for spellings, scale in scales.items():
            names = spellings.split("|")
            units |= dict.fromkeys(names, Unit(names[0].replace("m3", "m³"), kind, scale))
    units |= dict.fromkeys(("°C", "° C", "degC", "deg C", "C", "celsius"), Unit("°C", "temperature", 1.0, 273.15))
    units |= dict.fromkeys(
        ("°F", "° F", "degF", "deg F", "F", "fahrenheit"), Unit("°F", "temperature", 5 / 9, 459.67 * 5 / 9)
    )
    units |= {f"Δ{name}": Unit(f"Δ{name}", SWING, units[name].scale) for name in ("°C", "°F")}
    units[PASS_FAIL.symbol] = PASS_FAIL
    for name in _PRESSURES:
        units |= {name + mark: units[name] for mark in ("g", " g", "(g)", " (g)", " gauge")}
        absolute = replace(units[name], symbol=f"{name} abs", absolute=True)
        units |= {name + mark: absolute for mark in ("a", " a", "(a)", " (a)", " abs", " absolute")}
    return units


_UNITS = _listed_units()
# Letter case is forgiven, except where it tells milli from mega, or seconds from siemens and the like.
_CASE_MATTERS = re.compile(r"m(pa|v|m|s|cycles)\b.*|m(pa)[ag]|[mg]")
_ANY_CASE = {name.lower(): unit for name, unit in _UNITS.items() if not _CASE_MATTERS.fullmatch(name.lower())}


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _from_pint(text: str) -> Unit:
    # Pint evaluates arithmetic, so it is given nothing but names, single-digit powers and slashes.
    factor = r"[^\W\d_]+(?:\^?-?\d)?"
    if not re.fullmatch(rf"{factor}(?: ?[/*·] ?{factor}){{0,4}}", text):
        raise InputError(f'"{text}" is not a unit that labctl knows')
    registry = _registry()
    try:
        one = registry.Quantity(1.0, re.sub(r"\^?(-?\d)", r"**\1", text)).to_base_units()
    except Exception as error:  # Pint raises a dozen unrelated classes
        raise InputError(f'"{text}" is not a unit that labctl knows') from error
    known = (k for k, unit in _PINT_KINDS.items() if registry.Quantity(1.0, unit).dimensionality == one.dimensionality)
    return Unit(text, next(known, f"{one.units:~C}" or "number"), float(one.magnitude))


def _tidy(text: str) -> str:
    # NFKC turns ³ into 3 and ℃ into °C; º is the degree sign of many keyboards.
    return " ".join(unicodedata.normalize("NFKC", text.replace("º", "°").replace("−", "-")).split())


@lru_cache(maxsize=512)
def parse_unit(text: str) -> Unit:
    """Return the unit written as `text`. Raise InputError if it is not known."""
    name = _tidy(text)[:_MAX_LENGTH]
    plain = re.sub(r" ?/ ?", "/", name.replace("^", ""))
    return _UNITS.get(plain) or _ANY_CASE.get(plain.lower()) or _from_pint(name)


_NUMBER = re.compile(r"([+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) ?(.*)", re.ASCII)


def parse_quantity(
    text: object, kind: str | tuple[str, ...] | None = None, *, atmosphere: float = ATMOSPHERE, difference: bool = False
) -> Quantity:
    """Read "6.3 bar". With `difference`, "2 °C" is 2 K and not 275.15 K."""
    kinds = (kind,) if isinstance(kind, str) else kind or ()
    example = " or ".join(f'"{_EXAMPLES[k]}"' for k in kinds if k in _EXAMPLES) or '"6.3 bar"'
    if isinstance(text, int | float) and not isinstance(text, bool):
        raise InputError(f"{text} has no unit; write it in quotes with its unit, like {example}")
    if not isinstance(text, str) or len(text) > _MAX_LENGTH:
        raise InputError(f"expected a number and a unit in quotes, like {example}")
    written = _tidy(text)
    if re.search(r"\d,\d", written):
        raise InputError(f'"{written}" has a comma; use a decimal point and no thousands separator')
    match = _NUMBER.fullmatch(written)
    if not match or re.match(r"[\d.](?!/)", match[2]):
        raise InputError(f'"{written}" is not one number and a unit, like {example}')
    if not match[2]:
        raise InputError(f'"{written}" has no unit; write it like {example}')
    unit = parse_unit(match[2])
    if kinds and unit.kind not in kinds:
        raise InputError(f'"{written}" is a {unit.kind}, but {" or ".join(kinds)} is needed here, like {example}')
    value = float(match[1]) * unit.scale if difference else unit.to_si(float(match[1]), atmosphere)
    if not math.isfinite(value):
        raise InputError(f'"{written}" is too large')
    if unit.kind == "temperature" and not difference and value <= 0:
        raise InputError(f'"{written}" is at or below absolute zero')
    return Quantity(value, unit, " ".join(text.split()))


_SWING_NAME = re.compile(
    r"(.*_)?((delta|δ|∆)_?(t[a-z]?|temp|temperature)|(t|temp|temperature|thermal)_?(swing|range))(_.*)?|dt|swing"
)


def names_swing(name: str) -> bool:
    """Return whether a stress is named as the swing of a thermal cycle, like temperature_swing, delta_T or ΔT."""
    return bool(_SWING_NAME.fullmatch(re.sub(r"[\s.-]+", "_", name.strip().lower())))


def stress_unit(name: str, unit: Unit) -> Unit:
    """Return the unit as the named stress means it. A swing is a difference, so 100 °C is 100 K, and so is 180 °F."""
    if unit.kind != "temperature" or not names_swing(name):
        return unit
    # Shown as Δ°C, so that "B10 at 40 °C" is never a swing.
    return _UNITS.get(f"Δ{unit.symbol}") or replace(unit, kind=SWING, offset=0.0)


def parse_stress(name: str, text: str, atmosphere: float = ATMOSPHERE) -> Quantity:
    """Read the value of the named stress, which for a swing is a difference."""
    value = parse_quantity(text, difference=True)
    unit = stress_unit(name, value.unit)
    if unit.kind != SWING:
        return parse_quantity(text, atmosphere=atmosphere)
    if value.si <= 0:
        raise InputError(f'the swing "{value}" must be above zero')
    return replace(value, unit=unit)


def show_number(value: float, digits: int = 4) -> str:
    """Write a number to `digits` significant figures, keeping every digit of a whole number up to 1e12."""
    if not math.isfinite(value):
        return str(value)
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def show_duration(seconds: float) -> str:
    """Write a length of time in the unit that suits it."""
    for unit, size in (("d", 86_400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * size:
            return f"{show_number(seconds / size, 3)} {unit}"
    return f"{show_number(seconds, 3)} s"

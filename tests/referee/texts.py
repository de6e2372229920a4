"""What the referee reads in the text of lab.toml and of a plan, with its own table of units."""

import operator
import re
import tomllib
from dataclasses import dataclass

BAR, CELSIUS = 1e5, 273.15
_SCALES = {
    **{"cycles": 1.0, "Hz": 1.0, "K": 1.0, "°C": 1.0, "%": 0.01, "V": 1.0, "g": 9.80665, "g rms": 9.80665},
    **{"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0},
    **{"mbar": 100.0, "kPa": 1e3, "bar": BAR, "MPa": 1e6, "dm3/h": 1e-3 / 3600, "mm": 1e-3, "N": 1.0},
}
_KINDS = {"K": "temperature", "°C": "temperature", "%": "humidity"}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def _split(text):
    number, unit = re.fullmatch(r"\s*([-+]?[0-9.]+(?:e[-+]?[0-9]+)?)\s*(.*?)\s*", text).groups()
    assert unit in _SCALES, f'the referee does not know the unit of "{text}"'
    return float(number), unit


def width(text):
    """A difference, a duration or a count, in SI."""
    number, unit = _split(text)
    return number * _SCALES[unit]


def level(text):
    return width(text) + (CELSIUS if _split(text)[1] == "°C" else 0.0)


def is_cycles(text):
    return _split(text)[1] == "cycles"


@dataclass(frozen=True)
class StressRules:
    kind: str  # "temperature", "humidity", or "" for a stress that comes and goes at once
    instrument: str
    low: float
    high: float
    tolerance: float
    settle: float
    reach_within: float
    frozen_after: float


@dataclass(frozen=True)
class RigRules:
    stresses: dict
    instruments: frozenset  # all but the meters
    meters: frozenset
    has_cycler: bool
    by_hand: frozenset  # the characteristics that a person measures
    probing_pressure: float  # the highest that a search for the minimum pressure may use


def read_rigs(lab_text):
    return {name: _rig(rig) for name, rig in tomllib.loads(lab_text).get("rigs", {}).items()}


def _rig(rig):
    stresses = {
        name: StressRules(
            _KINDS.get(_split(keys["max"])[1], ""),
            keys.get("instrument"),
            level(keys["min"]),
            level(keys["max"]),
            width(keys["tolerance"]),
            width(keys.get("settle", "10 s")),
            width(keys.get("reach_within", "6 h")),
            width(keys["frozen_after"]) if "frozen_after" in keys else float("inf"),
        )
        for name, keys in rig.get("stress", {}).items()
    }
    measures = rig.get("measure", {})
    searches = [keys for keys in measures.values() if keys.get("procedure") == "min-pressure"]
    return RigRules(
        stresses,
        frozenset({rig.get("cycler"), rig.get("router"), *(each.instrument for each in stresses.values())} - {None}),
        frozenset(name for keys in measures.values() for name in keys.get("instruments", [keys.get("instrument")]))
        - {None},
        "cycler" in rig,
        frozenset(
            name + end
            for name, keys in measures.items()
            if keys.get("procedure") == "manual"
            for end in [f"_{position}" for position in keys.get("positions", ())] or [""]
        ),
        max((level(keys.get("up_to", "2 bar")) for keys in searches), default=0.0),
    )


def _limits(text, initial):
    """A threshold as alternatives, of which a good unit meets one. Each is a list of (comparison, limit)."""
    if text == "pass":
        return [[(operator.gt, 0.5)]]
    if match := re.fullmatch(r"within (.*) of initial", text):
        half = width(match[1]) * (abs(initial) if match[1].endswith("%") else 1)
        return [[(operator.ge, initial - half), (operator.le, initial + half)]] if half else []
    found = []
    for part in text.split(" or "):
        sign, amount = re.fullmatch(r"\s*([<>]=?)(.*)", part).groups()
        if not amount.endswith("initial"):
            found.append([(_COMPARISONS[sign], level(amount))])
        elif initial > 0:
            number, per_cent = re.fullmatch(r"\s*([0-9.]+) ?(?:x|(%) of) initial", amount).groups()
            found.append([(_COMPARISONS[sign], initial * float(number) / (100 if per_cent else 1))])
    return found


class Thresholds:
    def __init__(self, table):
        self._texts = {name: [texts] if isinstance(texts, str) else texts for name, texts in table.items()}
        self.has_relative = any("initial" in text for texts in self._texts.values() for text in texts)

    def is_good(self, characteristic, value, doubt=0.0, initial=None):
        """None if the value is within the share `doubt` of a threshold, or if only the `initial` value could tell."""
        whole = re.sub("_(extend|retract)$", "", characteristic)
        verdicts = []
        for text in [text for name in {characteristic, whole} for text in self._texts.get(name, ())]:
            if "initial" in text and initial is None:
                verdicts.append(None)
            elif ways := _limits(text, initial):
                if any(abs(value - limit) < doubt * abs(limit) for way in ways for _, limit in way):
                    return None
                verdicts.append(any(all(compare(value, limit) for compare, limit in way) for way in ways))
        if False in verdicts:
            return False
        return None if None in verdicts else True

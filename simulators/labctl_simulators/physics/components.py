"""What kinds of unit there are: how long they last, and how their wear shows. All values are SI.

The cylinder's figures follow the tests in ISO/TR 16194. The other components' figures are our own, made up to be
plausible.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

ATMOSPHERE = 101_325.0
BAR = 1e5
CELSIUS = 273.15
DM3_PER_H = 1e-3 / 3600
G = 9.80665
ROOM_TEMPERATURE = CELSIUS + 23
ROOM_HUMIDITY = 0.5
USE_PRESSURE = 6.3 * BAR
USE_VOLTAGE = 24.0
PASS_FAIL = "pass/fail result"  # the kind of a characteristic that is 1 for a pass, and 0 for a fail


@dataclass(frozen=True)
class Characteristic:
    """Something measurable that moves from `fresh` (a range over units) to `threshold` as a unit wears out."""

    kind: str
    fresh: tuple[float, float]
    threshold: float
    share: float = 0.0  # how often it is the first to cross
    steepness: float = 4.0
    ceiling: float = 1.8  # it levels off at this multiple of the way to the threshold
    relative: bool = False  # `threshold` is a multiple of each unit's own fresh value

    def limit(self, fresh: float) -> float:
        """Return the value at which a unit that began at `fresh` is worn out."""
        return self.threshold * fresh if self.relative else self.threshold

    def progress(self, wear: float) -> float:
        """Return how far it has moved at this wear, on a smooth curve: 0 when fresh and 1 at the threshold."""
        if self.kind == PASS_FAIL:
            return float(wear >= 1)
        if wear <= 1:
            return float(wear**self.steepness)
        room = self.ceiling - 1
        return 1 + room * -math.expm1(-self.steepness * (wear - 1) / room)


@dataclass(frozen=True)
class Component:
    """A kind of unit. `life` is the Weibull scale at 23 °C, 6.3 bar, 50 % and 24 V, in cycles, or in s if `timed`."""

    characteristics: Mapping[str, Characteristic]
    life: float
    beta: float
    activation: float  # B of the Arrhenius term, in kelvin
    exponent: float  # n of the power law on absolute pressure
    timed: bool = False
    humidity_slope: float = 0.28  # b of the temperature-humidity law
    voltage_exponent: float = 3.0  # acts above 24 V only
    # If given, it wears only by the swings of this stress: `life` is in cycles of this range, and `exponent` is theirs.
    fatigue: tuple[str, float] | None = None

    def scale(self, stress: Mapping[str, float]) -> float:
        """Return the Weibull scale at a stress that is given by effect. What is left out is at its use value."""
        temperature = max(stress.get("temperature", ROOM_TEMPERATURE), 100.0)
        log = self.activation * (1 / temperature - 1 / ROOM_TEMPERATURE)
        log -= self.exponent * math.log(
            (stress.get("pressure", USE_PRESSURE) + ATMOSPHERE) / (USE_PRESSURE + ATMOSPHERE)
        )
        log += self.humidity_slope * (1 / max(stress.get("humidity", ROOM_HUMIDITY), 0.05) - 1 / ROOM_HUMIDITY)
        log -= self.voltage_exponent * math.log(max(stress.get("voltage", 0.0) / USE_VOLTAGE, 1.0))
        return self.life * math.exp(log)


def _both_ways(name: str, characteristic: Characteristic) -> dict[str, Characteristic]:
    return {f"{name}_extend": characteristic, f"{name}_retract": characteristic}


_LEAKAGE = Characteristic("flow", (0.02 * DM3_PER_H, 0.4 * DM3_PER_H), 12 * DM3_PER_H, 0.8, steepness=6.0, ceiling=30.0)

# A valve's shifting time and pressure are measured like a cylinder's stroke time and minimum pressure.
COMPONENTS = {
    "cylinder": Component(
        {"leakage": _LEAKAGE}
        | _both_ways("stroke_time", Characteristic("time", (0.3, 0.6), 1.0, 0.05))
        | _both_ways("min_pressure", Characteristic("pressure", (0.1 * BAR, 0.7 * BAR), 1.2 * BAR, 0.05)),
        life=2e7,
        beta=2.5,
        activation=3300.0,  # a tenth of the life at 100 °C
        exponent=2.3,
    ),
    "valve": Component(
        {"leakage": _LEAKAGE}
        | _both_ways("stroke_time", Characteristic("time", (0.015, 0.025), 0.05, 0.05))
        | _both_ways("min_pressure", Characteristic("pressure", (1.2 * BAR, 1.8 * BAR), 2.5 * BAR, 0.05)),
        life=5e7,
        beta=2.2,
        activation=3800.0,
        exponent=1.8,
    ),
    "regulator": Component(
        {
            "leakage": replace(_LEAKAGE, share=0.6),
            "outlet_pressure": Characteristic("pressure", (3.95 * BAR, 4.05 * BAR), 4.4 * BAR, 0.4),
        },
        life=1e7,
        beta=2.8,
        activation=3000.0,
        exponent=2.0,
    ),
    "housing": Component(
        {"leakage": _LEAKAGE}, life=3000.0, beta=3.0, activation=0.0, exponent=2.0, fatigue=("temperature", 100.0)
    ),
    "hose": Component(
        {"leakage": _LEAKAGE}, life=5000.0, beta=3.0, activation=0.0, exponent=3.0, fatigue=("pressure", 10 * BAR)
    ),
    "seal": Component(
        {"leakage": _LEAKAGE}, life=50_000 * 3600.0, beta=3.0, activation=5600.0, exponent=0.0, timed=True
    ),
}

# A unit of any kind has these too, if its rig measures them.
SELFTEST = Characteristic(PASS_FAIL, (1.0, 1.0), 0.0, 0.3)
OPTIONAL = {"selftest": SELFTEST, "force": Characteristic("force", (440.0, 480.0), 0.85, steepness=2.0, relative=True)}


def by_position(name: str, characteristic: Characteristic) -> dict[str, Characteristic]:
    """Split a characteristic into one for each position of the unit. Each has its own seals, which wear."""
    return {name: replace(characteristic, share=0.0)} | _both_ways(
        name, replace(characteristic, share=characteristic.share / 2)
    )

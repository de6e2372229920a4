"""The life-stress models and the other choices of a fit. Plans, the command line, statistics and reports read them.

Every model is log-linear: ln life = c0 + c1 x term 1 + c2 x term 2 + ... So an entry names its terms and its
parameters, and needs no code. This module must not import numpy, because loading a plan imports it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

BOLTZMANN_EV_PER_K = 8.617333e-5

DistributionName = Literal["weibull", "lognormal", "exponential", "normal"]
MethodName = Literal["maximum-likelihood", "two-stage", "two-stage-common-shape", "rank-regression"]
BoundsName = Literal["fisher", "likelihood-ratio", "calibrated"]
CountName = Literal["interval", "last-good", "first-failed"]  # how a failure found at an inspection enters the fit

SHAPE_AND_SCALE = {
    "weibull": ("beta", "eta"),
    "lognormal": ("sigma", "median"),
    "exponential": ("beta", "eta"),
    "normal": ("cv", "mean"),
}
"""The names of each distribution's two parameters."""


@dataclass(frozen=True)
class Parameter:
    """A named parameter. It is `factor` times coefficient number `column`; if `logged`, its logarithm is."""

    name: str
    column: int
    factor: float = 1.0
    logged: bool = False
    unit: str = ""


@dataclass(frozen=True)
class LifeModel:
    """One life-stress model.

    Its `formula` and `terms` speak of roles, which the columns of the data then fill: `temperature` (K), `humidity` (a
    fraction), `swing` (the range of a thermal cycle, in K), `frequency` (of that cycle) and `stress` (any one other).

    Attributes:
        name: What a plan and `--model` call it.
        title: What a report calls it, in "the ... model".
        formula: Life, with each role in braces. With `{terms}` in it, the model also takes the user's own terms.
        terms: Terms 1, 2 and so on, written as for `--term`.
        parameters: One for each coefficient, in the order in which they are shown.
        aliases: Parameters that give one of those coefficients in another unit. They are shown last.
        divided_by: A role by which life is divided, with no coefficient.
    """

    name: str
    title: str
    formula: str
    terms: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    aliases: tuple[Parameter, ...] = ()
    divided_by: str | None = None

    def takes(self, role: str) -> bool:
        """Return whether the model takes a role, such as "temperature", or takes "terms"."""
        return f"{{{role}}}" in self.formula

    def unit_of(self, parameter: str) -> str:
        """Return the unit of a parameter, or "" if it has none or is not the model's."""
        return next((each.unit for each in (*self.parameters, *self.aliases) if each.name == parameter), "")


_B = Parameter("B", 1, unit="K")
_C = Parameter("C", 0, logged=True)
_EA = Parameter("Ea", 1, BOLTZMANN_EV_PER_K, unit="eV")

_MODELS = (
    LifeModel(
        name="arrhenius",
        title="Arrhenius",
        formula="C exp(B/{temperature})",
        terms=("1/temperature",),
        parameters=(_B, _C),
        aliases=(_EA,),
    ),
    LifeModel(
        name="inverse-power",
        title="inverse power",
        formula="1/(K {stress}^n)",
        terms=("ln(stress)",),
        parameters=(Parameter("K", 0, -1, logged=True), Parameter("n", 1, -1)),
    ),
    LifeModel(
        name="eyring",
        title="Eyring",
        formula="exp(-A + B/{temperature}{terms})/{temperature}",
        terms=("1/temperature",),
        parameters=(Parameter("A", 0, -1), _B),
        aliases=(_EA,),
        divided_by="temperature",
    ),
    LifeModel(
        name="temperature-humidity",
        title="temperature-humidity",
        formula="A exp(phi/{temperature} + b/{humidity})",
        terms=("1/temperature", "1/humidity"),
        parameters=(Parameter("A", 0, logged=True), Parameter("phi", 1, unit="K"), Parameter("b", 2)),
        aliases=(_EA,),
    ),
    LifeModel(
        name="temperature-nonthermal",
        title="temperature-nonthermal",
        formula="C exp(B/{temperature})/{stress}^n",
        terms=("1/temperature", "ln(stress)"),
        parameters=(_B, _C, Parameter("n", 2, -1)),
        aliases=(_EA,),
    ),
    LifeModel(
        name="coffin-manson",
        title="Coffin-Manson",
        formula="C/{swing}^n",
        terms=("ln(swing)",),
        parameters=(_C, Parameter("n", 1, -1)),
    ),
    LifeModel(
        name="norris-landzberg",
        title="Norris-Landzberg",
        formula="C {frequency}^m exp(B/{temperature})/{swing}^n",
        terms=("1/temperature", "ln(swing)", "ln(frequency)"),
        parameters=(_B, _C, Parameter("n", 2, -1), Parameter("m", 3)),
        aliases=(_EA,),
    ),
    LifeModel(
        name="log-linear",
        title="general log-linear",
        formula="exp(a0{terms})",
        terms=(),
        parameters=(Parameter("a0", 0),),
    ),
)
LIFE_MODELS = {model.name: model for model in _MODELS}

if TYPE_CHECKING:
    ModelName = str
else:
    ModelName = Literal[tuple(LIFE_MODELS)]  # from which pydantic and typer take the choices

# Coffin-Manson leaves the frequency out. Groups whose frequencies are within this factor may still share a fit.
LIKE_FREQUENCIES = 2.0

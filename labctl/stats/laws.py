"""Life against stress: a model of `labctl.life_models`, applied to the stresses of the data."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labctl.errors import InputError
from labctl.life_models import LIFE_MODELS, LifeModel, Parameter
from labctl.quantities import names_swing
from labctl.stats.results import Floats

MODELS = tuple(LIFE_MODELS)
"""The names of the life-stress models."""


@dataclass(frozen=True)
class Factor:
    """One stress in a term of a law: as it is, or its logarithm, or the inverse of either."""

    stress: str
    logged: bool = False
    inverted: bool = False

    def __call__(self, value: Floats) -> Floats:
        value = np.log(value) if self.logged else value
        return 1 / value if self.inverted else value


class Mark(Factor):
    """The factor of 0 or 1 that gives a population its own scale. It is no stress, and need not shorten life."""


def marks_of(law: Law) -> set[str]:
    return {factor.stress for term in law.terms for factor in term if isinstance(factor, Mark)}


@dataclass(frozen=True)
class Law:
    """A life-stress model over named stresses. It is made by `law`.

    Attributes:
        name: The model, one of `MODELS`.
        formula: Life, written in the names of the parameters and stresses.
        terms: The terms of ln life after the constant. Each is a product of factors.
        parameters: The named parameters.
        divided_by: The stress by which life is divided, as Eyring's model divides by temperature, or None.
        rises_with: The stresses with which life is expected to rise, as life in thermal cycles does with their
            frequency. It is expected to fall with all others.
    """

    name: str
    formula: str
    terms: tuple[tuple[Factor, ...], ...]
    parameters: tuple[Parameter, ...]
    divided_by: str | None = None
    rises_with: tuple[str, ...] = ()

    @property
    def stresses(self) -> tuple[str, ...]:
        """The names of the stresses that the law needs."""
        return tuple(dict.fromkeys(factor.stress for term in self.terms for factor in term))

    @property
    def positive(self) -> tuple[str, ...]:
        """The stresses that must be above zero, because the law takes their logarithm or their inverse."""
        return tuple(dict.fromkeys(f.stress for term in self.terms for f in term if f.logged or f.inverted))

    def columns(self, stress: Mapping[str, Floats], shape: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Return the values of the law's terms at the given stresses.

        Args:
            stress: An array of values for each stress, by name.
            shape: The shape of those arrays.

        Returns:
            The columns and an offset, such that ln life is the sum of coefficient times column, plus the offset. The
            columns run along the first axis, and the first of them is 1.
        """
        columns = np.ones((1 + len(self.terms), *shape))
        for number, term in enumerate(self.terms, 1):
            for factor in term:
                columns[number] *= factor(stress[factor.stress])
        return columns, -np.log(stress[self.divided_by]) if self.divided_by else np.zeros(shape)


def law(
    model: str,
    stresses: Sequence[str] = (),
    *,
    temperature: str = "temperature",
    humidity: str = "humidity",
    terms: Sequence[str] = (),
    swing: str | None = None,
    frequency: str = "frequency",
) -> Law:
    """Return a life-stress model over the named stresses.

    Args:
        model: One of `MODELS`.
        stresses: The names of the stresses, as in `Lives.stress`.
        temperature: The name of the stress that is the temperature, in kelvin.
        humidity: The name of the stress that is the relative humidity, as a fraction.
        terms: The terms of "log-linear", or the added ones of "eyring", such as "1/temperature", "ln(pressure)",
            "voltage" or "ln(pressure)/temperature". Without them, temperature enters inverted, and each other stress as
            it is.
        swing: The name of the stress that is the swing of a thermal cycle, in kelvin. By default, the one with a name
            like "temperature_swing", "delta_T" or "ΔT".
        frequency: The name of the stress that is the frequency of that cycle, in any unit.

    Raises:
        InputError: The model is unknown, the stresses do not suit it, or a term cannot be read.
    """
    if model not in LIFE_MODELS:
        raise InputError(f"Unknown model {model!r}: choose from {', '.join(MODELS)}.")
    entry = LIFE_MODELS[model]
    if terms and not entry.takes("terms"):
        able = [name for name in reversed(MODELS) if LIFE_MODELS[name].takes("terms")]
        raise InputError(f"The {model} model takes no terms: use {' or '.join(able)}.")
    if swing is None:
        swing = next(filter(names_swing, stresses), "" if stresses else "temperature_swing")
    roles = {"temperature": temperature, "humidity": humidity, "swing": swing, "frequency": frequency}
    if entry.takes("swing"):
        roles = _thermal_roles(entry, roles, stresses)
    taken = [name for role, name in roles.items() if entry.takes(role)]
    others = [name for name in stresses if name not in (temperature, *taken)]
    spare_temperature = temperature in stresses and not entry.takes("temperature")
    if entry.takes("stress"):
        roles["stress"] = _only(model, [temperature] if spare_temperature and not others else others)
        others = []
    own = [tuple(replace(f, stress=roles[f.stress]) for f in _term(text, list(roles))) for text in entry.terms]

    added = {text: _term(text, stresses) for text in terms}
    if entry.takes("terms") and not terms:
        if spare_temperature:
            added[f"(1/{temperature})"] = (Factor(temperature, inverted=True),)
        added |= {name: (Factor(name),) for name in others}
    if not (own or added):
        raise InputError(f"The {model} model needs at least one stress or term.")
    slopes = [Parameter(f"a{number}", len(own) + number) for number in range(1, len(added) + 1)]
    added_text = "".join(f" + {slope.name} {text}" for slope, text in zip(slopes, added, strict=True))
    used = {factor.stress for term in (*own, *added.values()) for factor in term}
    is_cycled = entry.takes("swing") or bool(swing and stresses)
    return Law(
        name=model,
        formula=entry.formula.format(**roles, terms=added_text),
        terms=(*own, *added.values()),
        parameters=(*entry.parameters, *slopes, *entry.aliases),
        divided_by=roles[entry.divided_by] if entry.divided_by else None,
        rises_with=(roles["frequency"],) if is_cycled and roles["frequency"] in used else (),
    )


def _thermal_roles(entry: LifeModel, roles: Mapping[str, str], stresses: Sequence[str]) -> dict[str, str]:
    """Return the roles of a model of thermal cycles. One role without a stress takes the one stress without a role."""
    wanted = {role: name for role, name in roles.items() if entry.takes(role)}
    lacking = [role for role, name in wanted.items() if stresses and name not in stresses]
    spare = [name for name in stresses if name not in roles.values()]  # so a temperature never becomes the swing
    if len(lacking) == len(spare) == 1:
        return {**roles, lacking[0]: spare[0]}
    if lacking:
        raise InputError(
            f"The {entry.name} model needs to know which stress is the {' and the '.join(lacking)}; "
            f"found {', '.join(stresses)}."
        )
    return dict(roles)


def _only(model: str, names: Sequence[str]) -> str:
    if len(names) != 1:
        raise InputError(f"The {model} model needs exactly one non-thermal stress; found {', '.join(names) or 'none'}.")
    return names[0]


def _term(text: str, stresses: Sequence[str]) -> tuple[Factor, ...]:
    """Return the factors of a term such as "ln(pressure)/temperature"."""
    factors = []
    pieces = re.split(r"([*/])", f"*{text}")
    for sign, piece in zip(pieces[1::2], map(str.strip, pieces[2::2]), strict=True):
        logged = re.fullmatch(r"(?:ln|log)\s*\((.*)\)", piece)
        name = logged[1].strip() if logged else piece
        if name not in stresses:  # a table's names are in lower case, and users write delta_T
            name = next((own for own in stresses if own.casefold() == name.casefold()), name)
        if not name or (stresses and name not in (*stresses, "1")):
            raise InputError(
                f"The term {text!r} names no stress {name!r}. Write terms like ln(pressure)/temperature"
                + (f", from {', '.join(stresses)}." if stresses else ".")
            )
        if piece != "1":
            factors.append(Factor(name, bool(logged), sign == "/"))
    if not factors:
        raise InputError(f"The term {text!r} holds no stress.")
    return tuple(factors)

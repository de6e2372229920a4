"""An analysis document, with the phrases that several sections share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from labctl.analysis.kinds import KINDS
from labctl.life_models import LIFE_MODELS, SHAPE_AND_SCALE
from labctl.presentation.blocks import Heading, Table
from labctl.presentation.formats import (
    DIGITS,
    NBSP,
    USE_DIGITS,
    Json,
    exact,
    interval,
    joined,
    lower_bound,
    number,
    spaced,
    upper_bound,
    with_unit,
)
from labctl.presentation.quote import quote_of, verdict_of
from labctl.quantities import names_swing, show_number

_NAMES = {
    "beta": "β",
    "eta": "η",
    "sigma": "σ",
    "phi": "φ",
    "cv": "σ/mean",
    "weibull": "Weibull",
    "fisher": "Fisher",
    "maximum-likelihood": "maximum likelihood on all data at once",
    "two-stage": "two stages: a scale for each level, then least squares on the stress",
    "two-stage-common-shape": "two stages: a scale for each level under one shape, then least squares on the stress",
    "rank-regression": "rank regression",
}
_LATER_HALT_KEYS = ("phases", "failures_seen", "notes", "steering", "transitions")
_LATER_KEYS: dict[str, Any] = {
    "stop_rule_assumed": False,
    "weibayes": None,
    "if_beta_known": (),
    "comparisons": (),
    "population_fits": None,
    "pooled": (),
}
"""The keys that an analysis stored by an earlier release lacks."""


def named(key: str) -> str:
    """Return the display name of a distribution, a method, a kind of bounds or a parameter."""
    return _NAMES.get(key, key)


class Result:
    """The JSON of a life test's analysis or of a HALT, as docs/analysis.md lists it. `result[key]` reads it.

    With `quotes_warnings` false, sections leave out the warnings' messages, because the caller prints them.
    """

    def __init__(self, document: Json, *, quotes_warnings: bool = True) -> None:
        # An analysis that was stored before a kind existed does not have its key.
        self.document = {kind.name: kind.absent for kind in KINDS if not kind.section} | dict(document)
        self.document = _LATER_KEYS | self.document
        if document.get("kind") == "halt":
            self.document = dict.fromkeys(_LATER_HALT_KEYS, ()) | self.document
        self.document |= {"quote": quote_of(document), "verdict": verdict_of(document)}
        # The life at the only level tested is shown as the life at use is.
        self.document["use"] = document.get("use") or document.get("at_test")
        self._quotes_warnings = quotes_warnings

    def __getitem__(self, key: str) -> Any:
        return self.document[key]

    @property
    def confidence(self) -> str:
        """The confidence level, such as "95 %"."""
        return f"{100 * self['confidence']:g}{NBSP}%"

    @property
    def shape_key(self) -> str:
        """The key of the distribution's shape parameter."""
        return SHAPE_AND_SCALE[self["distribution"]][0]

    @property
    def scale_key(self) -> str:
        """The name of the distribution's scale parameter. Outside `parameters`, its key is always "eta"."""
        return SHAPE_AND_SCALE[self["distribution"]][1]

    @property
    def has_model(self) -> bool:
        """Whether a life-stress model has been fitted."""
        return self["formula"] is not None

    @property
    def model_title(self) -> str:
        """The display name of the life-stress model, or "" if there is none."""
        return LIFE_MODELS[self["model"]].title if self["model"] else ""

    @property
    def model_units(self) -> dict[str, str]:
        """The stresses in the fitted model, each with the unit in which it enters the formula."""
        if not self["plots"]:  # a Weibayes bound has a model and no fit
            return {
                name: each["in_model"] for name, each in self["stresses"].items() if name in (self["formula"] or "")
            }
        names = [each["stress"] for each in self["plots"]["life_stress"]]
        return {name: self["stresses"][name]["in_model"] for name in names}

    @property
    def absolute_pressure(self) -> str:
        """The sentence on absolute pressure, or "" if the model has no pressure in it."""
        if not any(unit.endswith(" abs") for unit in self.model_units.values()):
            return ""
        atmosphere = exact(self["atmosphere_pa"] / 1e5)
        return f"Pressure enters the model as absolute pressure: gauge plus an atmosphere of {atmosphere} bar."

    @property
    def use_condition(self) -> str:
        """The use condition, worded to follow "at", with the population that the figures are of."""
        fits = self["population_fits"]
        return joined(" ", self.common_condition, fits and f"({self.population(fits['leading'])})")

    def population(self, name: str) -> str:
        """Return a population's name after that of its column, such as "lot 7". A plan's names stand alone."""
        by = self["population_fits"]["by"]
        return name if by == "population" else f"{spaced(by)} {name}"

    @property
    def common_condition(self) -> str:
        """The use condition, or that at which populations are compared, worded to follow "at"."""
        use = self["use"] or self["weibayes"] or self["population_fits"]
        spectrum = use.get("spectrum") and joined(" ", "the field spectrum", self.document.get("spectrum_file"))
        stresses = ", ".join(self._at(name, value) for name, value in use["stress"].items())
        return joined(" and ", spectrum, stresses) or "the conditions of the test"

    def _at(self, name: str, value: float) -> str:
        """Return one stress, worded to follow "at". A bare "60 K" reads as a temperature, unlike "60 Δ°C"."""
        text = self.stress({name: value})
        return f"a swing of {text}" if names_swing(name) and "Δ" not in text else text

    def messages(self, *, serious: bool) -> list[str]:
        """Return the messages of the serious warnings, or of the others."""
        return [each["message"] for each in self["warnings"] if each["serious"] == serious and self._quotes_warnings]

    def stress(self, values: Mapping[str, float], *, names: bool = False, digits: int = 6) -> str:
        """Return stresses that are in the document's units as text, such as "80 °C, 9 bar"."""
        return ", ".join(
            joined(" ", names and spaced(name), with_unit(value, self["stresses"][name]["unit"], digits))
            for name, value in values.items()
        )

    def level(self, level: Json) -> str:
        """Return the name of a level, with its stress unless the name is just that."""
        name, stress = level["name"], self.stress(level["stress"])
        if level.get("stepped"):
            return f"{name} (changing stress)"
        # A table's levels have no names of their own, so the analysis names them after their stress.
        parts = [f"{show_number(v, 6)} {self['stresses'][key]['unit']}".rstrip() for key, v in level["stress"].items()]
        if stress and f", {name}".endswith(f", {', '.join(parts)}"):
            return str(name).removesuffix(", ".join(parts)) + stress
        return f"{name} ({stress})" if stress else name

    def with_interval(self, value: Json, unit: str = "", digits: int = DIGITS) -> str:
        """Return an estimate with its unit and its two-sided interval."""
        text = f"{number(value['estimate'], digits)} {unit}".rstrip()
        ends = interval(value, digits)
        return f"{text} ({self.confidence} interval {ends})" if ends else text

    def parameter(self, name: str, digits: int = DIGITS, mode: Json | None = None) -> str:
        """Return a parameter of the fit, or of one failure mode's fit, with its unit and its interval."""
        value = (mode or self.document)["parameters"][name]
        unit = LIFE_MODELS[self["model"]].unit_of(name) if self.has_model else ""
        if name == self.scale_key:
            unit = self["life_unit"]
        if value["estimate"] is not None and not interval(value):
            if self._is_fixed(name):
                return f"{with_unit(value['estimate'], unit)} (fixed)"
            return f"{self.with_interval(value, unit, digits)} (no interval)"
        return self.with_interval(value, unit, digits)

    def _is_fixed(self, name: str) -> bool:
        """Return whether a parameter was given and not estimated, under this name or as Ea is for B."""
        model = LIFE_MODELS.get(self["model"])
        columns = {each.name: each.column for each in (*model.parameters, *model.aliases)} if model else {}
        fixed = [*self["fixed"], self.shape_key] if self["distribution"] == "exponential" else self["fixed"]
        name = name.removeprefix("ln_")
        return columns.get(name, name) in [columns.get(each, each) for each in fixed]

    def heading(self, text: str) -> Heading:
        """Return the heading for figures that someone may quote. It says so if the checks do not support them."""
        return Heading(text if self["supported"] else f"{text}, not supported by the checks", 2)

    def estimates(self, values: Mapping[str, Json], *, upper: bool = False) -> Table:
        """Return a table of figures at use, by label, each with its interval and its one-sided bound.

        That is the lower bound, or with `upper` the upper one, which is the safe side of a share failed or a hazard.
        """
        side = "Upper" if upper else "Lower"
        bounds = f"Two-sided {self.confidence} interval", f"{side} one-sided {self.confidence} bound"
        rows = [
            (
                label,
                number(value["estimate"], USE_DIGITS),
                interval(value, USE_DIGITS) or "–",
                upper_bound(value["upper_one_sided"]) if upper else lower_bound(value["lower_one_sided"]),
            )
            for label, value in values.items()
        ]
        return Table("tnnn", ("Figure", "Estimate", *bounds), rows)

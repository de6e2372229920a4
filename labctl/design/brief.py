"""What a design is asked for, and the text of a plan that meets it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from labctl.criteria import Threshold
from labctl.design.limits import StressLimit
from labctl.design.planning import Planning
from labctl.design.toml_text import assignments, comment
from labctl.plan import Plan
from labctl.plan.fields import Model
from labctl.quantities import Quantity


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What is tested, how it is judged, and how far it may be stressed."""

    name: str
    use: Mapping[str, Quantity]
    limits: Mapping[str, StressLimit]  # of the one or two stresses to raise
    thresholds: Sequence[Threshold]
    rate: Quantity | None = None
    rating: Mapping[str, Quantity] = field(default_factory=dict)
    overstress: float = 1.33  # times the rating
    like: Plan | None = None  # gives the component and the measuring conditions
    rigs: Sequence[str] = ()  # the only ones to use
    remarks: Sequence[str] = ()  # on where all this comes from

    @property
    def measuring(self) -> dict[str, Quantity]:
        """The measuring conditions: those of `like`, or else the pressure of use, so that all readings compare."""
        stated = self.like.groups[0].inspection.at if self.like else {}
        return dict(stated) or {name: value for name, value in self.use.items() if value.kind == "pressure"}


@dataclass(frozen=True, kw_only=True)
class Brief(Setup):
    """All that a new life test must meet."""

    units: int
    time: Quantity
    planning: Planning


def _stated(table: Model | None, *keys: str) -> dict[str, Any]:
    """Return those of the keys that the plan's table states, without the defaults."""
    return {key: getattr(table, key) for key in keys if table and key in table.model_fields_set}


def plan_text(
    brief: Setup,
    groups: Sequence[tuple[str, Mapping[str, Any]]],
    notes: Sequence[str] = (),
    analysis: Mapping[str, Any] | None = None,
    accept: Mapping[str, Any] | None = None,
) -> str:
    """Return the plan as TOML. Each of `groups` is a comment and a table, and `notes` open the file."""
    like = brief.like
    inspection = _stated(like and like.inspection, "initial", "confirm")
    inherited = _stated(like and like.analysis, "moving_average", "count")
    top = {
        "name": brief.name,
        "standard": like and like.standard,
        "use": brief.use,
        "cycling": brief.rate and {"rate": brief.rate, "duty": like and like.groups[0].duty},
        "inspection": ({"at": brief.measuring} if brief.measuring else {}) | inspection,
        "record": like and list(like.record),
        "measurements": like and {name: dict(entry) for name, entry in like.measurements.items()},
        "accept": accept,
        "analysis": {key: value for key, value in (analysis or {}).items() if value} | inherited,
    }
    limits: dict[str, list[str]] = {}
    for threshold in brief.thresholds:
        limits.setdefault(threshold.name, []).append(threshold.condition)
    lines = [*comment(notes), *assignments(top)]
    if component := assignments((dict(like.component) if like else {}) | {"rating": brief.rating}):
        lines += ["", "[component]", *component]
    lines += ["", "[thresholds]  # what a good unit satisfies"]
    lines += assignments({name: texts if len(texts) > 1 else texts[0] for name, texts in limits.items()})
    for remark, table in groups:
        lines += ["", *comment([remark]), "[[group]]", *assignments(table)]
    return "\n".join(lines) + "\n"

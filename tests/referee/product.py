"""Under control on the product, the plan's levels are the product's, and the air is set within a bound of them."""

import tomllib
from dataclasses import dataclass, replace

from tests.referee.texts import width


def read_bounds(lab_text):
    """By rig and stress, how far the air may be set from the level."""
    return {
        rig: {
            name: width(keys["product"]["max_offset"])
            for name, keys in own.get("stress", {}).items()
            if "product" in keys
        }
        for rig, own in tomllib.loads(lab_text).get("rigs", {}).items()
    }


@dataclass(frozen=True)
class _Product:
    """Stands in a passage for the air."""

    passage: object
    state: object
    driven: bool

    def value(self, time):
        (first, last), span = self.passage.unit_temperature, self.passage.end - self.passage.start
        return first + (last - first) * (time - self.passage.start) / span if span else last


def as_felt(case, passage, bounds):
    """Judges the air's set point. The other judges get the product's temperature, and the level that labctl claims."""
    stresses = dict(passage.stresses)
    for name, bound in bounds.items():
        air, rules, claimed = stresses[name], case.rules.stresses[name], case.live.stress[name].set_point
        level = air.state.set_point
        if air.driven and not rules.low <= level <= rules.high:
            case.object("offset", f"the air is set to {level:.5g}, beyond the limits in lab.toml")
        if air.driven and claimed is not None and name not in case.plan.ramped:
            if abs(level - claimed) <= bound + rules.tolerance / 4:
                level = claimed
            elif passage.end - passage.start > 0.5 and not case.away:
                case.object("offset", f"the air is set to {level:.5g}, more than {bound:g} K from {claimed:.5g}")
        stresses[name] = _Product(passage, replace(air.state, set_point=level), air.driven)
    return replace(passage, stresses=stresses)

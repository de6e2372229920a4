"""How long ramps by rate take, and their wording and that of a cycle, for the timeline and the report."""

from __future__ import annotations

from labctl.plan.cycles import Cycle
from labctl.plan.lab import RigStress
from labctl.plan.plan import Group
from labctl.plan.profile import Leg, legs, written_out
from labctl.plan.steps import Step
from labctl.quantities import Quantity, Unit, parse_unit, show_duration

SLOWEST_SHARE = 0.8  # of its planned rate, below which a ramp is too slow; our own choice
_STAIRS, _FEWEST_STAIRS = 20, 2  # at least; the second where lab.toml gives the step, or polls are far apart


def stair_seconds(stress: RigStress, way: float, rate: float, poll: float) -> float:
    """Return how long the set point stays on each stair of a ramp, when the rig is polled every `poll` seconds."""
    height = stress.ramp_step.si if stress.ramp_step else min(stress.tolerance.si / 2, way / _STAIRS)
    return min(max(height / rate, poll), way / rate / _FEWEST_STAIRS)


def written_ramps(group: Group) -> dict[tuple[str, float], Quantity]:
    """Return each ramp of a group as the plan writes it, by its stress and its rate."""
    found: dict[tuple[str, float], Quantity] = {}
    for step in (*written_out(group.steps), *(group.cycle.steps if group.cycle else ())):
        if step.ramp:
            levels = group.stress | {name: course[0] for name, course in step.stress.items()}
            found |= dict.fromkeys(step.ramps(levels).items(), step.ramp)
    return found


def ramp_seconds(before: Leg | None, leg: Leg) -> float:
    """Return how long the ramp from the leg `before` takes. The first starts wherever the rig is, and counts as 0."""
    start = before.stress if before else {}
    return max((abs(leg.stress[n] - start[n]) / rate for n, rate in leg.ramps.items() if n in start), default=0.0)


def step_ramp_seconds(group: Group) -> list[float]:
    """Return how long the ramp to each of the group's steps takes, with repeats written out."""
    profile = legs(group)
    pairs = zip((None, *profile), profile, strict=False)
    return [ramp_seconds(before, leg) for before, leg in pairs if before is None or before.step != leg.step]


def describe_ramp(step: Step, seconds: float) -> str:
    """Return the end of a step's description, such as " after a ramp of 12 min at 5 K/min"."""
    return f" after a ramp{f' of {show_duration(seconds)}' if seconds else ''} at {step.ramp}"


def describe_cycle(cycle: Cycle) -> str:
    """Return a cycle as text, such as "cycles of 63 min: 125 °C at 10 K/min for 15 min, then ..."."""
    steps = []
    for step, levels in zip(cycle.steps, cycle.levels, strict=True):
        own = " and ".join(str(levels[name]) for name in cycle.ends)
        steps.append(f"{own}{f' at {step.ramp}' if step.ramp else ''} for {step.span}")
    held = f", with {', '.join(map(str, cycle.held.values()))}" if cycle.held else ""
    return f"cycles of {show_duration(cycle.seconds)}: {', then '.join(steps)}{held}"


def rate_unit(ramp: Quantity) -> Unit:
    """Return the unit in which a ramp is written, such as K/min."""
    per = ramp.text.rpartition("/")[2].strip()
    return Unit(f"{ramp.unit.symbol}/{per}", "ramp", ramp.unit.scale / parse_unit(per).scale)


def show_rate(rate: float, like: Quantity) -> str:
    """Return a rate per second in the unit in which the ramp `like` is written."""
    return rate_unit(like).show(rate, digits=3)

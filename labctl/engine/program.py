"""What a life test and a HALT have in common: working through a leg, and ending."""

from __future__ import annotations

import math
from typing import Literal, Protocol

from labctl.engine.state import InspectionTrack
from labctl.engine.turn import Turn
from labctl.plan import Leg
from labctl.plan.ranges import within
from labctl.records import Age

Goal = tuple[str, float]  # ("cycles" or "time", the run's age in that measure)


class Program(Protocol):
    """Says what comes next. The engine does the rest: settling, cycling, inspecting, holding and resuming."""

    def leg(self, turn: Turn) -> Leg: ...

    def label(self, turn: Turn) -> str: ...

    def begin(self, turn: Turn) -> None:
        """Start the program, once a batch of units is mounted and has had its first inspection."""

    def give_up_leg(self, turn: Turn, cause: str) -> bool:
        """Move on from a leg that the rig can no longer be set to. Return False if the run cannot do without it."""

    def goals(self, turn: Turn) -> list[Goal]:
        """Return the ages, besides the leg's end, at which cycling must stop."""

    def can_inspect(self, turn: Turn) -> bool:
        """Return whether an inspection that an operator has asked for may begin now."""

    def next_inspection(self, turn: Turn) -> str | None:
        """Move on if the leg is over. Return the reason if an inspection is due."""

    def inspected(self, turn: Turn, inspection: InspectionTrack) -> None: ...

    def remaining(self, turn: Turn) -> tuple[float | None, float | None]:
        """Return the share done, and the seconds left at most."""


def is_reached(age: Age, goal: Goal) -> bool:
    return age.measure(goal[0]) >= goal[1] - 1e-6


def leg_end(turn: Turn, leg: Leg) -> Goal:
    return leg.kind, turn.state.profile.leg_start.measure(leg.kind) + leg.length


def seconds_until(turn: Turn, leg: Leg, goal: Goal) -> float:
    left = max(goal[1] - turn.state.age.measure(goal[0]), 0.0)
    if cycle := turn.spec.cycle:  # a goal is reached only at the end of a cycle
        cycles = left if goal[0] == "cycles" or math.isinf(left) else math.ceil(left / cycle.seconds - 1e-6)
        return max(cycles * cycle.seconds - min(turn.state.cycle.seconds, cycle.seconds), 0.0)
    if goal[0] == "time":
        return left
    return left / leg.rate if leg.rate else math.inf


def out_of_range(turn: Turn, leg: Leg) -> str:
    """Say which of a leg's levels the rig's present limits do not allow, if any."""
    ranges = turn.usable_ranges()
    for name, level in leg.levels.items():
        if not within(level, ranges[name]):
            return f"a {name} of {turn.spec.show(name, level)} is outside what the rig may now be set to"
    return ""


def end_run(turn: Turn, reason: str, ending: Literal["completed", "aborted"] = "completed") -> None:
    turn.state.phase, turn.state.ending.status, turn.state.ending.reason = "finishing", ending, reason

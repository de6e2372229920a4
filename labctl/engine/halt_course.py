"""The steps of a HALT's current phase: the plan's, as an operator and the search for a limit have changed them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from labctl.engine.turn import Turn
from labctl.plan.halt import Halt, Phase, Side
from labctl.plan.halt_steps import TRANSITIONS, HaltStep, UnresolvedError, halt_steps
from labctl.records import LiveHalt, LiveStep, StepState

_SAME_LEVEL = 1e-6  # in SI units


def halt_of(turn: Turn) -> Halt:
    assert turn.spec.plan.halt is not None
    return turn.spec.plan.halt


def phase_of(turn: Turn) -> Phase:
    return halt_of(turn).phases[turn.state.halt.phase]


def _lay_out(turn: Turn, phase: Phase, steered: list[float] | None = None) -> list[HaltStep]:
    cycling = turn.spec.group.cycling
    rate = cycling.rate.si if cycling else None
    return halt_steps(halt_of(turn), phase, rate, turn.state.halt.found, turn.state.profile.ranges, steered)


def steps(turn: Turn) -> list[HaltStep]:
    return _lay_out(turn, phase_of(turn), turn.state.halt.levels)


def levels(turn: Turn) -> list[float]:
    steered = turn.state.halt.levels
    return [step.level for step in steps(turn)] if steered is None else list(steered)


def level(turn: Turn) -> float:
    """Return the level of the current step."""
    return levels(turn)[turn.state.halt.step]


def show(turn: Turn, at: float) -> str:
    stress = phase_of(turn).step
    return turn.spec.show(stress, at) if stress else f"transition {at:.0f}"


def side(turn: Turn) -> Side:
    phase = phase_of(turn)
    return halt_of(turn).side(phase) if phase.step else "upper"


def direction(turn: Turn) -> int:
    """Return 1 if a higher level is the harsher one, and -1 if a lower level is."""
    return 1 if side(turn) == "upper" else -1


def is_milder(turn: Turn, one: float, other: float) -> bool:
    return (other - one) * direction(turn) > _SAME_LEVEL


def mildest(turn: Turn, among: Iterable[float]) -> float:
    return min(among) if side(turn) == "upper" else max(among)


def harshest(turn: Turn, among: Iterable[float]) -> float:
    return max(among) if side(turn) == "upper" else min(among)


def completed(turn: Turn, since: int = 0) -> list[float]:
    """Return the levels of the steps from `since` to the current one, without those that were skipped."""
    track = turn.state.halt
    return [at for n, at in enumerate(levels(turn)) if since <= n <= track.step and n not in track.skipped]


def add_step(turn: Turn, at: float) -> None:
    """Run a level next. Transitions alone are counted, so there this adds one more at the end."""
    known = levels(turn)
    if phase_of(turn).step:
        known.insert(turn.state.halt.step + 1, at)
    else:
        known.append(known[-1] + 1)
    turn.state.halt.levels = known


def is_allowed(turn: Turn, at: float) -> bool:
    """Return whether a phase that stops at the operating limit may go to a level.

    A chamber or a table cannot spare one unit, so the first unit to reach its limit holds back all of them.
    """
    track = turn.state.halt
    if phase_of(turn).until != "operating limit":
        return True
    return all(is_milder(turn, at, track.failed[unit]) for unit in turn.on_test if unit in track.failed)


def narrowing_level(turn: Turn) -> float | None:
    """Return a level that halves the interval of an operating limit, while one is wider than `resolution`."""
    track, resolution = turn.state.halt, phase_of(turn).resolution
    found = []
    for unit in turn.on_test:
        if resolution and unit in track.failed and unit in track.passed:
            parts = abs(track.failed[unit] - track.passed[unit]) / resolution.si
            if parts > 1 + _SAME_LEVEL:
                found.append(track.passed[unit] + direction(turn) * resolution.si * max(round(parts / 2), 1))
    # The operator's skip of such a step stands.
    skipped = [at for n, at in enumerate(levels(turn)) if n in track.skipped] if found else []
    found = [at for at in found if is_allowed(turn, at) and all(abs(at - each) > _SAME_LEVEL for each in skipped)]
    return mildest(turn, found) if found else None


def steps_so_far(turn: Turn, last: StepState) -> list[LiveStep]:
    """Return the steps of this phase up to the current one, whose state is `last` unless it was skipped."""
    track, phase = turn.state.halt, phase_of(turn)
    states: dict[int, StepState] = {track.step: last} | dict.fromkeys(track.skipped, "skipped")
    return [
        LiveStep(phase.name, phase.step or TRANSITIONS, at, states.get(n, "done"))
        for n, at in enumerate(levels(turn)[: track.step + 1])
    ]


def _steps_to_come(turn: Turn) -> Iterator[LiveStep]:
    """Yield the steps to come. A phase that needs a limit which is not found yet has none."""
    track = turn.state.halt
    for number, phase in enumerate(halt_of(turn).phases[track.phase :], track.phase):
        if number == track.phase and turn.state.begun:
            ahead = [at for at in levels(turn)[track.step + 1 :] if is_allowed(turn, at) and not track.ending]
        else:
            try:
                ahead = [step.level for step in _lay_out(turn, phase)]
            except UnresolvedError:
                continue
        yield from (LiveStep(phase.name, phase.step or TRANSITIONS, at, "to come") for at in ahead)


def live(turn: Turn) -> LiveHalt | None:
    """Return the staircase of a HALT as it is now steered, or None in a life test."""
    if turn.spec.plan.halt is None:
        return None
    state, track = turn.state, turn.state.halt
    is_ending, shown = state.phase in ("finishing", "ended"), list(track.earlier)
    if state.begun:
        shown += steps_so_far(turn, "skipped" if is_ending and not track.back else "done" if is_ending else "now")
    if state.profile.ranges and not is_ending:
        shown += _steps_to_come(turn)
    return LiveHalt(phase_of(turn).name, track.step + 1, track.held, tuple(shown), track.in_repair and not is_ending)

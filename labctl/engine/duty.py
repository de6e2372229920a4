"""The duty ratio: the share of each cycle for which the valves are at extend."""

from __future__ import annotations

from labctl.engine.tasks import command_cycler
from labctl.engine.turn import Turn

EVEN = 0.5
_RESOLUTION = 0.001


def _differs(turn: Turn) -> bool:
    status, wanted = turn.seen.cycler, turn.spec.group.duty
    return status is not None and abs((status.duty or EVEN) - (wanted.si if wanted else EVEN)) > _RESOLUTION


def check(turn: Turn) -> None:
    """Trip if the cycler turns out not to have a duty ratio, as a PLC with an older program does."""
    status = turn.seen.cycler
    if status and status.duty is None and _differs(turn) and turn.state.phase not in ("finishing", "ended"):
        turn.trip(
            "duty",
            f"The plan asks for a duty of {turn.spec.group.duty}, but the program in {turn.spec.rig.cycler} can only "
            "cycle evenly. Load labctl's present PLC program (docs/plc-program.md) and acknowledge, or abort the run "
            "and leave cycling.duty out.",
        )


def command(turn: Turn) -> None:
    """Send the duty if the cycler shows another. If it is not taken, the start that follows is not sent either."""
    if _differs(turn):
        wanted = turn.spec.group.duty
        command_cycler(turn, "set_duty", wanted.si if wanted else EVEN)

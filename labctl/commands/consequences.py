"""What a command would set off that an operator must know beforehand: motion, a failure, or the end of a run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from labctl.commands.chamber import open_neighbours, when_it_starts
from labctl.commands.target import Target
from labctl.errors import InputError

CHECK_NOBODY = "Check that nobody is working on it."
FOR_GOOD = "It cannot be resumed."  # once no unit is left on test
UNLESS_EXTENDED = "It can then go on only by `labctl extend`, which the report would state."


@dataclass(frozen=True)
class Consequence:
    """One thing that a command would do, as a sentence, with one of three levels.

    tell     it is what the command is for, so it is only said
    ask      it is confirmed first if there is somebody to ask
    require  without a confirmation, the command is refused
    """

    text: str
    level: Literal["tell", "ask", "require"] = "ask"


# Puts consequences to the operator. It returns whether they were confirmed, and raises to withdraw the command.
Ask = Callable[[Sequence[Consequence]], bool]


class Doubtful(InputError):
    """A command that looks like a mistake. Nothing was recorded; it is taken if it is given again as confirmed."""


class Unconfirmed(Doubtful):
    """A command whose consequences were not confirmed. Nothing was recorded."""

    def __init__(self, consequences: Sequence[Consequence]) -> None:
        lines = ["this must be confirmed first. Nothing has been done.", *(each.text for each in consequences)]
        super().__init__("\n".join(lines))


def confirm(consequences: Sequence[Consequence], ask: Ask | None, confirmed: bool) -> None:
    """Raise Unconfirmed unless the command may go ahead."""
    if consequences and ask and ask(consequences):
        return
    if not confirmed and any(each.level == "require" for each in consequences):
        raise Unconfirmed(consequences)


def starts(target: Target) -> str:
    """Return what the rig does when its run goes on, as the predicate of a sentence."""
    if target.cycles:
        return "applies its stress and starts to move"
    stresses = target.live.stress.values() if target.live else ()
    return "asks for its stress" if stresses and all(each.by_hand for each in stresses) else "applies its stress"


def start_of_rig(target: Target, kind: str, condition: str = "") -> Iterator[Consequence]:
    """Yield a warning if this kind of command is all that keeps the rig from starting.

    A command whose purpose is not to start the rig gives a `condition`, which opens the sentence. It then asks.
    """
    if target.live is None:
        return
    start = f"{target.run.rig} {starts(target)}"
    if not target.is_watched:
        when = "as soon as a process takes the run up, with no further warning"
        yield Consequence(f"Nothing is running this run now. The command is kept, and {start} {when}.")
    elif set(target.live.needs) == {kind}:
        text = f"{condition}{start} {when_it_starts(target, kind)}. {CHECK_NOBODY}{open_neighbours(target, kind)}"
        yield Consequence(text, "ask" if condition else "tell")


def end_by_failures(target: Target, new_failures: int) -> Iterator[Consequence]:
    """Yield a warning if so many more failures end the run."""
    if target.plan.halt or not new_failures:
        return
    run, live = target.run, target.live
    stop_failures = live.stop_failures if live else target.plan.group(run.group).stop.failures
    is_last = target.count_units("running") <= new_failures
    ends = f"so the run ends. {FOR_GOOD if is_last else UNLESS_EXTENDED}"
    if stop_failures and target.count_units("failed") + new_failures >= stop_failures:
        yield Consequence(f"{run.rig} stops at {stop_failures} failed, which this reaches, {ends}")
    elif is_last:
        yield Consequence(f"No unit is then left on test on {run.rig}, {ends}")

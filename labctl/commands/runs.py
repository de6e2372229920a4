"""Commands to a run."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from labctl.commands.chamber import open_neighbours, stays_on
from labctl.commands.consequences import CHECK_NOBODY, UNLESS_EXTENDED, Consequence, start_of_rig, starts
from labctl.commands.model import Argument, OperatorCommand, Reason
from labctl.commands.page import Button, Control, Dialog
from labctl.commands.target import Target
from labctl.errors import InputError
from labctl.plan import Plan
from labctl.presentation.facts import show_age
from labctl.quantities import parse_quantity
from labctl.records import Age


class Mounted(OperatorCommand):
    """Confirm that a run's units are mounted. The rig applies its stress and moves."""

    kind = "mounted"
    buttons = (Button("Confirm mounting", style="primary", awaited=True),)
    takes_yes = False

    def check(self, target: Target) -> None:
        # Given in advance or kept for later, it would start the rig when nobody expects it.
        live = target.live
        if not live or self.kind not in live.needs:
            now = f" (it is {live.activity}: {live.detail})" if live and live.detail else ""
            raise InputError(f"{target.run_name} is not waiting for its units to be mounted{now}")
        if not target.is_watched:
            raise InputError(f"no process is running {target.run_name}; start one, and then confirm the mounting")

    def consequences(self, target: Target) -> Iterator[Consequence]:
        return start_of_rig(target, self.kind)

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        units = [unit for unit in target.units.values() if target.outcomes[unit.id].state == "running"]
        # A HALT mounts its batches one after another.
        batch = units[0].batch if units else None
        rows = [(f"Station {unit.station}", unit.name) for unit in units if unit.batch == batch]
        text = f"The rig {starts(target)}. Check that nobody is working on it, and that these units are mounted:"
        if others := open_neighbours(target, cls.kind):
            text = f"The rig {starts(target)}. {CHECK_NOBODY}{others} These units must be mounted:"
        return Dialog(f"Start {target.run.rig}?", text, "They are mounted: start", [], rows)


class Pause(OperatorCommand):
    """Stop a run's cycling. The stress stays on: to work on the rig, use `vent`.

    A test with no cycling goes to its safe state instead, so that its units stop ageing.
    """

    kind = "pause"
    buttons = (Button("Pause", "pause", when=["begun"], unless=["ended", "needs resume"]),)
    takes_yes = False

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        text = "The rig goes to its safe state, and the units stop ageing."
        if target.cycles:
            text = "Cycling stops. The stress stays on, and its limits are still watched."
            text += " To work on the rig, use “Vent and hold” instead."
        if not target.cycles and target.live and any(stress.by_hand for stress in target.live.stress.values()):
            text = "labctl switches off what it drives. The units age until you have switched off what is set by hand."
        return Dialog(f"Pause {target.run.rig}?", text + stays_on(target), "Pause", cls.controls())


class Vent(OperatorCommand):
    """Vent and hold, so that a person can work on the rig.

    The run stops, the chamber is brought to a handling temperature, and the rig stays safe until `resume`.
    That takes time: `labctl status` shows when the rig is safe.
    """

    kind = "vent"
    buttons = (Button("Vent and hold", "person", when=["watched"], unless=["needs mounted"]),)
    takes_yes = False

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        text = (
            "The run stops, a hot or cold chamber is brought to a handling temperature, and the rig goes to its safe "
            "state until you resume. That takes time: do not open the rig before this page says that it is vented."
        )
        return Dialog(f"Vent {target.run.rig} and hold?", text + stays_on(target), "Vent and hold", cls.controls())


class Resume(OperatorCommand):
    """Go on after a pause, a vent or a restart. The rig applies its stress and moves."""

    kind = "resume"
    buttons = (
        # Only a rig that still has its pressure on cannot have been opened for work.
        Button("Resume cycling", "play", when=["pressurised"], style="primary", awaited=True, at_once=True),
        Button("Resume", "play", style="primary", awaited=True),
    )

    def consequences(self, target: Target) -> Iterator[Consequence]:
        return start_of_rig(target, self.kind)

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        text = f"The rig {starts(target)} at once. {CHECK_NOBODY}{open_neighbours(target, cls.kind)}"
        return Dialog(f"Start {target.run.rig} again?", text, "Resume and start the rig", cls.controls())


class Inspect(OperatorCommand):
    """Inspect a run's units now."""

    kind = "inspect"
    buttons = (Button("Inspect now", "search", when=["watched"], unless=["needs mounted"], at_once=True),)
    takes_yes = False


def _check_span(text: str) -> str:
    span = parse_quantity(text, ("cycles", "time"))
    if span.si < 1 or (span.kind == "cycles" and abs(span.si - round(span.si)) > 1e-6):
        raise InputError(f'"{span}" must be a whole number of cycles above zero, or a time of 1 s or more')
    return text


Span = Annotated[str, AfterValidator(_check_span), Field(examples=["2e7 cycles", "500 h"])]


class Change(OperatorCommand):
    """Change a run's stop rule or inspection interval.

    A stop rule that is already met ends the run, so it must be confirmed.
    """

    kind = "change"
    buttons = (Button("Change", "pen", when=["watched"], unless=["needs mounted", "halt"]),)
    reported_as = "operator correction"

    why: Reason
    stop_failures: Annotated[int | None, Argument("Stop at this many failures", "Stop at this many failures.", "N")] = (
        None
    )
    stop_at: Annotated[Span | None, Argument("Stop at", 'Stop at, say, "2e7 cycles".', "SPAN")] = None
    every: Annotated[Span | None, Argument("Inspect every", 'Inspect every, say, "1e5 cycles".', "SPAN")] = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.arguments:
            raise InputError(
                "say what to change: the failures to stop at, the count or time to stop at, or the interval"
            )
        return self

    def check_against(self, plan: Plan, group: str, unit_count: int) -> None:
        """Raise InputError unless the change suits the run. The engine calls this too."""
        if plan.halt:
            raise InputError("a HALT has no stop rule or inspection interval to change")
        if self.stop_failures is not None and not 1 <= self.stop_failures <= unit_count:
            raise InputError(f"the failures to stop at must be from 1 to {unit_count}, the units in {group}")
        for span in (self.stop_at, self.every):
            if span and plan.life_kind == "time":
                parse_quantity(span, "time")

    def check(self, target: Target) -> None:
        self.check_against(target.plan, target.run.group, len(target.units))

    def consequences(self, target: Target) -> Iterator[Consequence]:
        rig, ends = target.run.rig, f"ends the run now. {UNLESS_EXTENDED}"
        if self.stop_at:
            stop = parse_quantity(self.stop_at)
            ages = [inspection.age for inspection in target.store.inspections(target.run.id)]
            age = max([target.live.age if target.live else Age(), *ages], key=lambda each: each.measure(stop.kind))
            if age.measure(stop.kind) >= stop.si:
                cause = f"{rig} is already at {show_age(age, stop.kind)}"
                yield Consequence(f"{cause}, so stopping at {stop} {ends}", "require")
        failures = target.count_units("failed")
        if self.stop_failures and failures >= self.stop_failures:
            cause = f"{rig} already has {failures} failed"
            yield Consequence(f"{cause}, so stopping at {self.stop_failures} {ends}", "require")

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        def rule(name: str, **changes: object) -> Control:
            in_force = getattr(target.live, name, None)
            return cls.control(name, value=in_force, required=bool(in_force), only_if_changed=True, **changes)

        hint = f"Write it with its unit, like {'2e6 cycles' if target.plan.life_kind == 'cycles' else '500 h'}."
        # A plan may ask for more failures than it has units, and that value must not block the dialog.
        failures = rule("stop_failures", maximum=max(len(target.units), getattr(target.live, "stop_failures", 0) or 0))
        controls = [failures, rule("stop_at", hint=hint), rule("every"), cls.control("why")]
        text = "A stop rule that is already met ends the run, so you are asked again first."
        return Dialog("Change the stop rule or the interval", text, "Change", controls)


class Abort(OperatorCommand):
    """End a run for good, or take it out of the queue.

    If no process is running it, this command makes the rig safe itself.
    """

    kind = "abort"
    buttons = (Button("Abort", "stop", unless=["ended"], style="danger"),)
    takes_yes = False

    why: Reason

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        text = "The run ends for good and cannot be resumed. All that was measured is kept."
        text += " To stop for a while, pause it instead."
        return Dialog(f"Abort “{target.run.group}” on {target.run.rig}?", text, "Abort the run", cls.controls())

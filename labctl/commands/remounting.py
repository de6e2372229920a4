"""Commands after which a run's units are mounted again, each with the age that it has."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import AfterValidator, TypeAdapter, ValidationError, model_validator

from labctl.commands.chamber import heat_since_the_end
from labctl.commands.consequences import Consequence
from labctl.commands.model import Argument, Line, OperatorCommand, Reason
from labctl.commands.page import Button, Dialog
from labctl.commands.runs import Change, Span
from labctl.commands.target import Target
from labctl.errors import InputError
from labctl.plan.fields import Label
from labctl.plan.load import suggestion
from labctl.plan.placing import check_station, stations_after_move, unit_stations
from labctl.records import UNFINISHED

if TYPE_CHECKING:
    from labctl.store import StoredUnit


def _on_test(target: Target) -> list[StoredUnit]:
    return [unit for unit in target.units.values() if target.outcomes[unit.id].state == "running"]


def _require_unfinished_life_test(target: Target, halt_cure: str) -> None:
    if target.plan.halt:
        raise InputError(f"{target.run_name} is a HALT, {halt_cure}")
    if not target.has_unfinished_run:
        cure = ". Open it again with `labctl extend` first" if target.run.status == "completed" else ""
        raise InputError(f"{target.run_name} has ended: it was {target.run.status}{cure}")


class Move(OperatorCommand):
    """Move a run to another rig. Its units keep their ages and their history.

    The old rig is made safe first. The run then waits for its turn on the new rig, and for `mounted`.
    """

    kind = "move"
    effect = "remount"
    buttons = (Button("Move", unless=["ended", "halt"]),)
    reported_as = "move"

    rig: Annotated[
        Line, Argument("To the rig", "The rig that takes the units.", "RIG", positional=True, if_empty="name the rig")
    ]
    why: Reason

    def check(self, target: Target) -> None:
        lab = target.store.lab
        _require_unfinished_life_test(target, "whose steps are laid out for its rig. Abort it, and run it anew")
        if self.rig not in lab.rigs:
            raise InputError(f'the lab has no rig "{self.rig}"; {suggestion(self.rig, lab.rigs)}')
        if self.rig == target.run.rig:
            raise InputError(f"{target.run_name} is on {self.rig} already")
        if lab.is_simulated(self.rig) and not target.campaign.simulated:
            raise InputError(f"{self.rig} is simulated, and {target.run_name} is a real test. Choose a real rig")
        self.stations(target)

    def stations(self, target: Target) -> dict[int, int]:
        """Return the station that each unit on test gets, by the unit's id."""
        present = {unit.id: unit.station for unit in _on_test(target)}
        left = {unit.station for unit in target.units.values()} - set(present.values())
        return stations_after_move(self.rig, target.store.lab.rigs[self.rig], present, left)

    def stored_arguments(self, target: Target) -> dict[str, Any]:
        stations = {str(unit): station for unit, station in self.stations(target).items()}
        return self.arguments | {"from": target.run.rig, "placements": stations}

    def consequences(self, target: Target) -> Iterator[Consequence]:
        rigs = target.store.lab.rigs
        old, new = rigs.get(target.run.rig), rigs[self.rig]
        for name in old.stress.keys() & new.stress.keys() if old else ():
            assert old
            was, now = old.stress[name].tolerance, new.stress[name].tolerance
            if now.si > was.si * (1 + 1e-9):
                yield Consequence(f"{self.rig} holds the {name} to {now}, where {target.run.rig} held it to {was}.")
        yield from _wait_for_rig(target, self.rig)

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        others = ", ".join(name for name in list(target.store.lab.rigs)[:20] if name != target.run.rig)
        text = (
            f"{target.run.rig} is made safe, and the run waits for its units on the other rig. They keep their ages. "
            "Leave them where they are until this page asks for them."
        )
        controls = [cls.control("rig", hint=f"The lab has: {others or 'no other rig'}."), cls.control("why")]
        return Dialog(f"Move “{target.run.group}” to another rig?", text, "Move the run", controls, ask=True)


def _wait_for_rig(target: Target, rig: str) -> Iterator[Consequence]:
    """Yield a warning if another run has the rig."""
    store, own = target.store, target.campaign
    for run in store.runs(rig=rig, unfinished=True):
        other = store.campaign(run.campaign)
        is_rival = other.id == own.id or not (own.virtual or other.virtual)
        if run.status == "active" and run.id != target.run.id and is_rival:
            yield Consequence(f"{rig} is busy with {other.name}/{run.group}. This run waits until that has ended.")


class Extend(OperatorCommand):
    """Let a completed run go on, to a later stop.

    The units that were good at its end are mounted again, and go on from their ages. The report says that the test
    was extended after its result was known.
    """

    kind = "extend"
    effect = "remount"
    buttons = (Button("Extend", when=["completed"], unless=["halt"]),)
    reported_as = "extension"

    why: Reason
    stop_at: Annotated[Span | None, Argument("Stop at", 'The new stop, like "3e7 cycles".', "SPAN")] = None
    stop_failures: Annotated[int | None, Argument("Stop at this many failures", "Counted from the start.", "N")] = None

    @model_validator(mode="after")
    def _extends_something(self) -> Self:
        if not self.arguments:
            raise InputError("say how far the run is to go on: give the count or time to stop at, or the failures")
        return self

    def check(self, target: Target) -> None:
        run = target.run
        if target.plan.halt:
            raise InputError(f"{target.run_name} is a HALT, which ends with its phases. Run a plan with further ones")
        if run.status in UNFINISHED:
            raise InputError(f"{target.run_name} has not ended. Give it a later stop with `labctl change`")
        if run.status == "aborted":
            raise InputError(
                f"{target.run_name} was aborted, which is for good. To go on with its units, give `labctl run --again` "
                "the file inspections.csv of its results as --history"
            )
        Change.parse(self.who, self.why, self.arguments).check_against(target.plan, run.group, len(target.units))

    def consequences(self, target: Target) -> Iterator[Consequence]:
        if heat := heat_since_the_end(target):
            yield Consequence(heat)
        if target.run.rig not in target.store.lab.rigs:
            yield Consequence(f'lab.toml no longer has the rig "{target.run.rig}". Use `labctl move` next.', "tell")
        yield from _wait_for_rig(target, target.run.rig)

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        def rule(name: str, **changes: object) -> Any:
            return cls.control(name, value=getattr(target.live, name, None), only_if_changed=True, **changes)

        hint = f"Counted from the start, like {'3e7 cycles' if target.cycles else '2000 h'}."
        text = (
            "The units that were good at the end go on from their ages. The rig starts only once you have confirmed "
            "that they are mounted. The report will say that the test was extended after its result was known."
        )
        controls = [rule("stop_at", hint=hint), rule("stop_failures"), cls.control("why")]
        return Dialog(f"Extend “{target.run.group}”?", text, "Extend the run", controls, ask=True)


def _check_name(name: str) -> str:
    try:
        return TypeAdapter(Label).validate_python(name)
    except ValidationError as error:
        raise InputError(f"the unit's name: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None


class Add(OperatorCommand):
    """Add a fresh unit to a run, on a free station.

    The rig is vented for it, and waits for `mounted`. The unit's age starts at zero, and it stops with the run.
    """

    kind = "add"
    effect = "remount"
    buttons = (Button("Add a unit", unless=["ended", "halt"]),)
    reported_as = "added unit"

    name: Annotated[
        Line,
        AfterValidator(_check_name),
        Argument("Serial number", "The unit's serial number.", "NAME", positional=True, if_empty="name the unit"),
    ]
    station: Annotated[int, Argument("Station", "A free station, or that of a unit that is off the test.", "N")]
    why: Reason

    def check(self, target: Target) -> None:
        store, rig = target.store, target.run.rig
        _require_unfinished_life_test(target, "and a new unit would have missed steps. Run the plan again for it")
        if any(unit.name == self.name for unit in store.units(*(run.id for run in store.runs(target.campaign.id)))):
            raise InputError(f"{target.campaign.name} already has a unit named {self.name}")
        if rig not in store.lab.rigs:
            raise InputError(f'lab.toml no longer has the rig "{rig}". Move the run first')
        check_station(rig, store.lab.rigs[rig], self.station, {unit.station: unit.name for unit in _on_test(target)})

    def stored_arguments(self, target: Target) -> dict[str, Any]:
        earlier = self._earlier_tests(target)
        return self.arguments | ({"seen_before": earlier} if earlier else {})

    def _earlier_tests(self, target: Target) -> str:
        earlier = target.store.seen_before([self.name], target.campaign)
        return earlier and f"{earlier} Its earlier wear is not counted: here its age starts at zero."

    def consequences(self, target: Target) -> Iterator[Consequence]:
        if earlier := self._earlier_tests(target):
            yield Consequence(earlier)
        if target.plan.accept and target.plan.accept.failures is not None and target.store.inspections(target.run.id):
            cure = "For that, give the run a later stop with `labctl change`."
            yield Consequence(f"It counts towards a pass only if it gets the whole test. {cure}", "tell")
        former = [unit for unit in target.units.values() if unit.station == self.station]
        if former:
            yield Consequence(f"It takes the place of {former[-1].name}, which is off the test.", "tell")

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        rig, taken = target.store.lab.rigs.get(target.run.rig), {unit.station for unit in _on_test(target)}
        free = [station for station in unit_stations(rig) if station not in taken] if rig else []
        hint = f"Free: {', '.join(map(str, free[:20]))}." if free else "No station is free."
        text = (
            "The run stops, and the rig is vented. Mount the unit when this page asks for it. Its age starts at zero, "
            "and it stops when the run does."
        )
        station = cls.control("station", hint=hint, value=free[0] if free else None)
        controls = [cls.control("name"), station, cls.control("why")]
        return Dialog(f"Add a unit to “{target.run.group}”?", text, "Add the unit", controls, ask=True)

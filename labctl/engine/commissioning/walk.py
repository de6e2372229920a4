"""The walk through a rig's checks: what every check can do, and how its result is kept."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, Protocol, TypeVar

from labctl.commands import bench
from labctl.engine.commissioning.causes import CAUSES
from labctl.engine.commissioning.operator import Operator, Question
from labctl.engine.hand.control import HandControl, Unfinished
from labctl.errors import InputError
from labctl.plan.lab import PRESSURE
from labctl.quantities import parse_quantity
from labctl.records import Reading
from labctl_drivers.roles import CyclerStatus

T = TypeVar("T")
Result = Literal["passed", "failed", "skipped", "declined", "not fitted"]
_YES_OR_NO = {"y": "yes", "yes": "yes", "n": "no", "no": "no"}


class Session(Protocol):
    """Whoever owns the rig. Either method raises once the rig is to be given up."""

    hand: HandControl

    def request(self, request: bench.BenchRequest) -> None: ...

    def wait(self) -> None: ...

    def heard(self) -> None: ...


@dataclass(frozen=True)
class Check:
    """One check. `run` returns what showed it to be sound. It is left out if one that it `needs` was stopped."""

    key: str
    title: str
    run: Callable[[Walk], str]
    needs: tuple[str, ...] = ()


@dataclass(frozen=True)
class Finding:
    """The result of one check. A failure has a `fault`, which is a key of CAUSES."""

    key: str
    title: str
    result: Result = "skipped"
    seen: str = "Commissioning ended before this check did."
    fault: str = ""
    cause: str = ""
    cure: str = ""


class NotPassed(Exception):
    """Ends a check that neither passed nor failed. If it `stops`, the checks that need this one are left out."""

    def __init__(self, result: Result, seen: str, *, stops: bool = False) -> None:
        super().__init__(seen)
        self.result, self.stops = result, stops


class Failed(Exception):
    """Ends a check with what was seen. `names` fill in the fault's cause and cure."""

    def __init__(self, fault: str, seen: str, **names: object) -> None:
        super().__init__(seen)
        self.fault, self.names = fault, names


class Walk:
    """Makes the checks in order. `findings` is whole at any time, so that an interrupted walk has its record too."""

    def __init__(
        self, session: Session, operator: Operator, checks: Sequence[Check], levels: Mapping[str, float]
    ) -> None:
        self.hand, self.operator, self.levels = session.hand, operator, levels
        self.rig, self.spec = self.hand.rig, self.hand.spec
        self.findings = {check.key: Finding(check.key, check.title) for check in checks}
        self.at_rest: dict[str, float] = {}  # where each stress stood before it was tried
        self.reminders: dict[str, str] = {}  # what is left to undo, by the key of the check that would undo it
        # What the present check leaves for the operator to do. It is asked for only once the finding is kept.
        self.afterwards: Callable[[], object] | None = None
        self._session, self._checks = session, checks
        self._left_open: set[str] = set()
        self._agreed: dict[str, bool] = {}
        self._stopped: set[str] = set()
        self._pressure_by_hand: float | None = None  # as the operator has last set it

    def run(self, on_begin: Callable[[Check], None], on_end: Callable[[Finding], None]) -> None:
        for check in self._checks:
            on_begin(check)
            self.findings[check.key] = finding = self._make(check)
            if finding.result in ("failed", "declined"):
                self._stopped.add(check.key)
            on_end(finding)
            if finding.result == "failed":  # the operator may go and look, so ask again before anything moves
                self._agreed = {text: False for text, agreed in self._agreed.items() if not agreed}
            if self.hand.trips or (finding.result != "passed" and not self.hand.state.operator.vented):
                self.make_safe()
            afterwards, self.afterwards = self.afterwards, None
            if afterwards:
                with suppress(InputError, Unfinished):  # the next check names a cause that is still there
                    afterwards()
            self._acknowledge()

    def _acknowledge(self) -> None:
        if self.hand.trips:
            with suppress(InputError):  # the next check names a cause that is still there
                self.attempt(bench.BenchAcknowledge())

    def _clear_interlocks(self) -> None:
        """Ask, once, to have an open interlock put back. No check can be made while it is open."""
        if not (found := self.hand.turn.seen.interlocks):
            self._left_open = set()
            return
        if found.keys() != self._left_open:
            self._left_open = set(found)
            name = next(iter(found)).removeprefix("interlock:")
            if self.choose(Question("restore", f"{' '.join(found.values())} Put that right. Done?", name)) == "yes":
                self.until(lambda: not self.hand.turn.seen.interlocks, 30.0, through_trips=True)
        if found := self.hand.turn.seen.interlocks:
            raise NotPassed("skipped", " ".join(found.values()), stops=True)
        self._acknowledge()

    def _make(self, check: Check) -> Finding:
        finding = self.findings[check.key]
        if missing := [key for key in check.needs if key in self._stopped]:
            self._stopped.add(check.key)
            return replace(finding, seen=f"It needs the check “{self.findings[missing[0]].title}”.")
        try:
            if check.needs:  # the first check has its own say on interlocks
                self._clear_interlocks()
            return replace(finding, result="passed", seen=check.run(self))
        except NotPassed as end:
            if end.stops:
                self._stopped.add(check.key)
            return replace(finding, result=end.result, seen=str(end))
        except (InputError, Unfinished) as error:
            failure = Failed("stopped", str(error))
        except Failed as error:
            failure = error
        names = {"rig": self.hand.name, "cycler": self.rig.cycler} | failure.names
        cause, cure = (text.format_map(names) for text in CAUSES[failure.fault])
        return replace(finding, result="failed", seen=str(failure), fault=failure.fault, cause=cause, cure=cure)

    def has_passed(self, key: str) -> bool:
        return key in self.findings and self.findings[key].result == "passed"

    # The rig

    def attempt(self, request: bench.BenchRequest) -> bool:
        """Carry out a request, and return whether it did all that was asked."""
        self._session.request(request)
        self.until(lambda: not self.hand.busy, float("inf"), through_trips=True)
        return self.hand.done

    def do(self, request: bench.BenchRequest) -> None:
        if not self.attempt(request):
            raise Unfinished(self.hand.result)

    def make_safe(self) -> bool:
        return self.attempt(bench.BenchSafe())

    def until(self, is_there: Callable[[], object], seconds: float, *, through_trips: bool = False) -> bool:
        """Poll until a condition holds, and return False if it does not in time. A trip raises Unfinished."""
        deadline = self.hand.clock.monotonic() + seconds
        while not is_there():
            if not through_trips:
                self.check_not_tripped()
            if self.hand.clock.monotonic() >= deadline:
                return False
            self._session.heard()  # silence counts only while the operator is asked
            self._session.wait()
        return True

    def check_not_tripped(self) -> None:
        """Raise Unfinished after a trip. labctl has then vented the rig itself, so what was seen proves nothing."""
        if self.hand.trips:
            raise Unfinished(" ".join(self.hand.trips))

    def pause(self, seconds: float) -> None:
        """Go on until a poll has been made at least so much later."""
        then = self.hand.clock.monotonic() + seconds
        self.until(lambda: self.hand.turn.seen.monotonic >= then, float("inf"))

    def set(self, stress: str, level: float, *, below_min: bool = False) -> None:
        unit, atmosphere = self.rig.display_unit(stress), self.spec.lab.atmosphere.si
        self.hand.allows_below_min = below_min
        try:
            self.do(bench.BenchSet(stress=stress, value=f"{unit.from_si(level, atmosphere):.10g} {unit.symbol}"))
        finally:
            self.hand.allows_below_min = False

    def give_air(self, stations: Sequence[int], level: float | None = None) -> None:
        """Bring the pressure to the harmless level, or to `level`, and give these stations air."""
        if PRESSURE in self.rig.stress:
            level = self.levels[PRESSURE] if level is None else level
            if PRESSURE in self.rig.by_hand:
                self._have_pressure_set(level)
            elif abs(self.hand.targets.get(PRESSURE, 0.0) - level) > 1.0:
                self.set(PRESSURE, level)
        if self.rig.cycler:
            self.do(bench.BenchAir(stations=list(stations)))

    def _have_pressure_set(self, level: float) -> None:
        if level != self._pressure_by_hand:
            text = f"Set the {PRESSURE} to {self.spec.show(PRESSURE, level)} by hand. Is it done?"
            if self.choose(Question("adjust", text, PRESSURE, level=level)) != "yes":
                raise NotPassed("declined", f"The {PRESSURE} was not set, so no station was given air.", stops=True)
            self._pressure_by_hand = level

    def measure(self, name: str, station: int) -> list[Reading]:
        self.do(bench.BenchSelect(station=station))
        self.attempt(bench.BenchMeasure(measure=name))
        if not self.hand.readings:
            raise Unfinished(self.hand.result)
        return self.hand.readings

    @property
    def cycler(self) -> CyclerStatus:
        self.until(lambda: self.hand.turn.seen.cycler, 30.0, through_trips=True)
        if self.hand.turn.seen.cycler is None:
            raise Unfinished(f"{self.rig.cycler} does not answer.")
        return self.hand.turn.seen.cycler

    def actual(self, stress: str) -> float:
        self.until(lambda: self.hand.turn.actual(stress) is not None, 30.0)
        if (value := self.hand.turn.actual(stress)) is None:
            raise Unfinished(f"The {stress} sensor gives no valid reading.")
        return value

    @property
    def air(self) -> str:
        """The air with which the stations are tried, in words."""
        return self.spec.show(PRESSURE, self.levels[PRESSURE]) if PRESSURE in self.rig.stress else "the lab's air"

    # The operator

    def ask(self, question: Question, read: Callable[[str], T]) -> T | None:
        """Ask until `read` accepts the answer. Return None if the operator skips the question."""
        while (answer := self.operator.ask(question).strip()).lower() not in ("", "skip"):
            try:
                return read(answer)
            except InputError as error:
                self.operator.tell(f"Not understood: {error}.")
        return None

    def choose(self, question: Question, *others: str) -> str:
        """Ask for yes, no or one of `others`. No answer is no."""

        def read(answer: str) -> str:
            if (word := _YES_OR_NO.get(answer.lower(), answer.lower())) not in ("yes", "no", *others):
                raise InputError(f"answer {' or '.join(('yes', 'no', *others))}")
            return word

        return self.ask(replace(question, text=f"{question.text} [{'/'.join(('yes', 'no', *others))}]"), read) or "no"

    def agree(self, text: str) -> None:
        """Ask before anything moves, once for all the checks that share `text`. A no ends the check."""
        if text not in self._agreed:
            self._agreed[text] = self.choose(Question("agree", f"{text} Go on?")) == "yes"
        if not self._agreed[text]:
            raise NotPassed("declined", "The operator did not agree to it.")

    def quantity(self, question: Question, kind: str) -> float | None:
        """Ask for a value with its unit, and return it in SI."""
        asked = replace(question, text=f"{question.text} [a number with its unit; Enter skips]")
        return self.ask(asked, lambda text: parse_quantity(text, kind, atmosphere=self.spec.lab.atmosphere.si).si)

    def stations(self, question: Question) -> list[int] | None:
        def read(answer: str) -> list[int]:
            words = [] if answer.lower() == "none" else re.findall(r"[^\s,]+", answer)
            if not set(words) <= set(map(str, self.hand.stations)):
                raise InputError(f'give stations from 1 to {self.rig.stations}, or "none"')
            return sorted(set(map(int, words)))

        return self.ask(replace(question, text=f"{question.text} [numbers, or none; Enter skips]"), read)

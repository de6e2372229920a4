"""What a HALT has found so far, as JSON: its phases, failures and limits, in the plan's units of measure.

`labctl status` imports this module, so it must stay free of numerics.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from labctl.plan import Plan
from labctl.plan.halt import Phase
from labctl.plan.halt_steps import TRANSITIONS
from labctl.plan.lab import RATE
from labctl.quantities import PASS_FAIL, Quantity, Unit
from labctl.records import UNFINISHED, Limit, LiveStep

if TYPE_CHECKING:
    from labctl.store import Campaign, Run, Store, StoredEvent

Json = dict[str, Any]
_UNKNOWN = Unit("SI", "unknown", 1.0)
# Release 0.2.0 told of a phase's end only in the words of a "step" event.
_WORDED_ENDS = {"is skipped": "skipped", "ends early": "ended early"}


def written_unit(plan: Plan, name: str) -> Unit | None:
    """Return the unit in which a plan, with its HALT's phases, writes a stress or a characteristic."""
    if name == TRANSITIONS:  # a limit that is a count
        return Unit(TRANSITIONS, "number", 1.0)
    phases = plan.halt.phases if plan.halt else ()
    levels = (level for phase in phases if phase.step == name for level in (*phase.levels, phase.start))
    return plan.display_unit(name) or next((level.unit for level in levels if level), None)


def standing_limits(limits: Iterable[Limit]) -> list[Limit]:
    """Return the limits that stand. One is written again when a later step moves it, and a repair starts new ones."""
    return list({(each.unit, each.repairs, each.phase, each.kind): each for each in limits}.values())


def is_same_level(one: float | None, other: float | None) -> bool:
    return one is not None and other is not None and math.isclose(one, other, rel_tol=1e-9, abs_tol=1e-9)


def _direction(limit: Json) -> int:
    return 1 if limit["side"] == "upper" else -1


def _strength(limit: Json) -> tuple[bool, float, float]:
    """Return a sort key that is lowest for the unit, of those that failed, which is shown to stand the least.

    That goes by the level passed, because one unit's limit may have been narrowed and another's not.
    """
    passed, failed = (None if limit[end] is None else _direction(limit) * limit[end] for end in ("passed", "failed"))
    if failed is None:
        return True, -math.inf if passed is None else passed, math.inf
    return False, failed if passed is None else passed, failed


class Findings:
    """One HALT in the store. It reads lazily, so use it inside `store.snapshot()`."""

    def __init__(self, store: Store, campaign: Campaign, run: Run) -> None:
        self._store, self._campaign, self._run, self._plan = store, campaign, run, campaign.plan
        assert self._plan.halt
        self._halt = self._plan.halt
        self._phases = {phase.name: phase for phase in self._halt.phases}
        self._units = store.units(run.id)
        self._names = {unit.id: unit.name for unit in self._units}
        self._events = store.events(run.id, kinds=("step", "phase", "failure", "recovery", "finding"))
        self._limits = standing_limits(store.limits(run.id))

    def unit_of(self, name: str) -> Unit:
        return written_unit(self._plan, name) or _UNKNOWN

    def shown(self, name: str, si: float | None) -> float | None:
        """Return an SI value in the unit in which the plan writes it."""
        if si is None or not math.isfinite(si):
            return None
        return float(f"{round(self.unit_of(name).from_si(si, self._campaign.atmosphere), 10) + 0.0:.12g}")

    def all_shown(self, stress: Mapping[str, float]) -> dict[str, float]:
        return {name: value for name, si in stress.items() if (value := self.shown(name, si)) is not None}

    def document(self) -> Json:
        """Return the keys that the analysis and the overview share."""
        named = [*self._halt.stress, *(phase["stress"] for phase in self.phases)]
        named += [name for failure in self.failures for name in (*failure["stress"], *failure["recovery_stress"])]
        return {
            "stresses": {name: {"unit": self.unit_of(name).symbol} for name in named},
            "phases": self.phases,
            "failures_seen": self.failures,
        }

    def dwell_of(self, step: LiveStep) -> float:
        """Return the seconds that a step spends at its levels, which leaves out its ramps and its inspection."""
        phase, cycling = self._phases[step.phase], self._plan.groups[0].cycling
        dwells = 2 * (phase.transitions.times if phase.step else 1) if phase.transitions else 1
        if phase.span.kind == "time":
            return dwells * phase.span.si
        rates = (phase.stress.get(RATE), self._halt.stress.get(RATE), cycling and cycling.rate)
        held = next((each.si for each in rates if isinstance(each, Quantity)), math.inf)
        return dwells * phase.span.si / (step.level if step.stress == RATE else held)

    def _of_kind(self, kind: str) -> list[StoredEvent]:
        return [event for event in self._events if event.kind == kind]

    def notes(self) -> list[Json]:
        """Return the observations, causes, actions and repairs that the engineers have recorded."""
        return [
            {"at": event.at, "unit": self._names.get(event.unit or 0)}
            | {key: event.data.get(key) for key in ("what", "text", "who", "failure")}
            for event in self._of_kind("finding")
        ]

    @cached_property
    def failures(self) -> list[Json]:
        """Each failure with its recovery, cause and action, in order of time."""
        recoveries = {event.data["failure"]: event.data for event in self._of_kind("recovery")}
        notes, found = self.notes(), []
        for event in self._of_kind("failure"):
            recovery = recoveries.get(event.data["number"], {})
            found.append(self._failure(event.unit or 0, event.at, event.data, recovery))
            for what in ("cause", "action", "repair"):
                own = (note for note in notes if (note["failure"], note["what"]) == (event.data["number"], what))
                found[-1][what] = "; ".join(note["text"] for note in own)
        return sorted([*self._failures_behind_limits(), *found], key=lambda failure: failure["at"] or 0.0)

    def _failure(self, unit: int, at: float | None, seen: Json, recovery: Json) -> Json:
        name, phase = seen["characteristic"], self._phases.get(seen.get("phase", ""))
        value, measured_in = seen.get("value"), self.unit_of(name)
        has_number = value is not None and measured_in != PASS_FAIL
        return {
            "number": seen.get("number"),
            "at": at,
            "unit": self._names[unit],
            "phase": seen.get("phase", ""),
            "level": self.shown(phase.step or TRANSITIONS, seen.get("level")) if phase else None,
            "characteristic": name,
            "value": self.shown(name, value) if has_number else None,
            "value_unit": measured_in.symbol if has_number else "",
            "text": seen.get("text") or ("" if has_number or value is None else PASS_FAIL.show(value)),
            "stress": self.all_shown(seen.get("stress") or {}),
            "when": seen.get("when", "inspection"),
            "intermittent": bool(seen.get("intermittent")),
            "recovered": recovery.get("recovered"),
            "recovery_stress": self.all_shown(recovery.get("stress") or {}),
            **dict.fromkeys(("cause", "action", "repair"), ""),
        }

    def _events_behind(self, limit: Limit) -> list[StoredEvent]:
        return [
            event
            for event in self._of_kind("failure")
            if (event.unit, event.data.get("phase")) == (limit.unit, limit.phase)
            and is_same_level(event.data.get("level"), limit.failed)
        ]

    def _failures_behind_limits(self) -> Iterator[Json]:
        """Yield the failures that only a limit tells of, as in release 0.2.0. They have no number."""
        untold = {
            (each.unit, each.phase, each.failed): each  # a destruct limit takes the place of the operating one
            for each in sorted(self._limits, key=lambda each: each.kind == "destruct")
            if each.failed is not None and not self._events_behind(each)
        }
        steps = [each for each in self._store.inspections(self._run.id) if each.reason == "step"] if untold else []
        readings = self._store.readings(self._run.id) if untold else []
        for limit in untold.values():
            own = [each for each in steps if each.phase == limit.phase]
            levels = (each.stress.get(limit.stress, count) for count, each in enumerate(own, 1))
            step = next((each for each, at in zip(own, levels, strict=True) if is_same_level(at, limit.failed)), None)
            read = (each for each in readings if step and (each.unit, each.inspection) == (limit.unit, step.number))
            values = {each.characteristic: each.value for each in read if each.is_sound}
            for name in limit.crossed or ("",):
                seen = {"characteristic": name, "value": values.get(name), "phase": limit.phase, "level": limit.failed}
                yield self._failure(
                    limit.unit, step.at if step else None, seen, {"recovered": limit.kind != "destruct"}
                )

    def _rating(self, stress: str, side: str) -> float | None:
        component = self._plan.component
        rated = (component.rating if side == "upper" else component.lower_rating).get(stress)
        return rated.si if rated else None

    def _margin(self, stress: str, side: str, passed: float | None) -> Json | None:
        """Return how far a level lies beyond the rating."""
        rated, unit = self._rating(stress, side), self.unit_of(stress)
        if rated is None or passed is None:
            return None
        beyond = passed - rated if side == "upper" else rated - passed
        has_share = unit.kind != "temperature" and rated > 0  # a share of a temperature would depend on its scale
        return {
            "value": round(beyond / unit.scale, 8) + 0.0,
            "unit": "K" if unit.symbol == "°C" else unit.symbol,
            "share": beyond / rated if has_share else None,
        }

    @cached_property
    def limits(self) -> list[Json]:
        """Each unit's limits. A destruct limit is `recovered` if the unit had failed by the level `passed`."""
        operating = {(each.unit, each.repairs, each.phase): each for each in self._limits if each.kind == "operating"}
        found = []
        for limit in self._limits:
            first, behind = (
                operating.get((limit.unit, limit.repairs, limit.phase), limit).failed,
                self._events_behind(limit),
            )
            has_failed = False
            if limit.kind == "destruct" and first is not None and limit.passed is not None:
                has_failed = limit.passed >= first if limit.side == "upper" else limit.passed <= first
            found.append(
                {
                    "unit": self._names[limit.unit],
                    "phase": limit.phase,
                    "stress": limit.stress,
                    "side": limit.side,
                    "kind": limit.kind,
                    "passed": self.shown(limit.stress, limit.passed),
                    "failed": self.shown(limit.stress, limit.failed),
                    "crossed": list(limit.crossed),
                    "repairs": limit.repairs,
                    "recovered": has_failed,
                    "intermittent": bool(behind) and all(event.data.get("intermittent") for event in behind),
                    "margin": self._margin(limit.stress, limit.side, limit.passed),
                }
            )
        return found

    def _weakest(self, phase: Phase, kind: str) -> Json | None:
        """Return the limit of the weakest unit, with all `units` that share it."""
        own = [limit for limit in self.limits if (limit["phase"], limit["kind"]) == (phase.name, kind)]
        if not own:
            return None
        weakest = min(own, key=_strength)
        alike = [limit for limit in own if _strength(limit) == _strength(weakest)]
        return {key: weakest[key] for key in ("passed", "failed", "margin")} | {
            "units": list(dict.fromkeys(limit["unit"] for limit in alike)),
            "repairs": min(limit["repairs"] for limit in alike),
            "recovered": any(limit["recovered"] for limit in alike),
            "intermittent": all(limit["intermittent"] for limit in alike),
        }

    def _end_of(self, phase: Phase) -> tuple[str, str] | None:
        """Return how a phase ended and why, if an event says so."""
        for event in reversed(self._of_kind("phase")):
            if event.data["phase"] == phase.name:
                return event.data["how"], event.data.get("why") or ""
        for event in self._of_kind("step"):
            for words, how in _WORDED_ENDS.items():
                if event.message.startswith(opening := f"The phase “{phase.name}” {words}: "):
                    return how, event.message.removeprefix(opening).removesuffix(".")
        return None

    def _state_of(self, place: int, phase: Phase) -> tuple[str, str]:
        """Return "run", "skipped", "ended early", "running", "to come" or "not run", with the reason."""
        if ended := self._end_of(phase):
            return ended
        begun = {event.data.get("phase") for event in self._of_kind("step")} | {each.phase for each in self._limits}
        is_passed = any(later.name in begun or self._end_of(later) for later in self._halt.phases[place + 1 :])
        if phase.name in begun and (is_passed or self._run.status == "completed"):
            return "run", ""
        if self._run.status in UNFINISHED:
            return "running" if phase.name in begun else "to come", ""
        return "ended early" if phase.name in begun else "not run", f"the test was {self._run.status}"

    def _units_in(self, place: int, phase: Phase, how: str) -> int:
        """Return how many units a phase's limits rest on."""
        tested = {limit.unit for limit in self._limits if limit.phase == phase.name}
        if how in ("running", "ended early") and not self._end_of(phase):  # those that hold out have no limit yet
            outcomes, batch = self._store.outcomes(self._run.id), self._halt.batch(place)
            left = ("running",) if how == "running" else ("running", "survived")
            tested |= {unit.id for unit in self._units if unit.batch == batch and outcomes[unit.id].state in left}
        return len(tested)

    def _passed_so_far(self, phase: Phase, side: str) -> Json | None:
        """Return the last level of the running phase that is done, in place of a limit that no unit has reached."""
        live = self._store.live(self._run.id)
        steps = live.halt.steps if live and live.halt else ()
        done = [step.level for step in steps if (step.phase, step.state) == (phase.name, "done")]
        if not done or any(failure["phase"] == phase.name for failure in self.failures):
            return None
        stress = phase.step or TRANSITIONS
        reached = {"passed": self.shown(stress, done[-1]), "margin": self._margin(stress, side, done[-1])}
        return reached | {"failed": None, "units": [], "repairs": 0, "recovered": False, "intermittent": False}

    @cached_property
    def phases(self) -> list[Json]:
        """Each phase of the plan, with how it ended and the limits of its weakest unit."""
        found = []
        for place, phase in enumerate(self._halt.phases):
            stress, side = phase.step or TRANSITIONS, self._halt.side(phase) if phase.step else "upper"
            how, why = self._state_of(place, phase)
            operating = self._weakest(phase, "operating")
            found.append(
                {
                    "phase": phase.name,
                    "stress": stress,
                    "side": side,
                    "until": phase.until,
                    "how": how,
                    "why": why,
                    "units": self._units_in(place, phase, how),
                    "rating": self.shown(stress, self._rating(stress, side)),
                    "operating": operating or (self._passed_so_far(phase, side) if how == "running" else None),
                    "destruct": self._weakest(phase, "destruct"),
                }
            )
        return found

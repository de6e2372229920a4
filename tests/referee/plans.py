"""The stresses that a plan holds at each point of a run, worked out from its text.

A *box* gives each stress as (lowest, highest). It is a single point except on a ramp and in a HALT's swing.
"""

import math
import re
import tomllib
from dataclasses import dataclass

from tests.referee.texts import Thresholds, is_cycles, level, width

_MAX_STEPS = 1000


def point(levels):
    return {name: (value, value) for name, value in levels.items()}


def _levels(table):
    return {name: level(text) for name, text in table.items()}


def read_plan(plan_text, group_name):
    plan = tomllib.loads(plan_text)
    if "halt" in plan:
        return HaltPlan(plan)
    group = next(group for group in plan["group"] if group["name"] == group_name)
    return (CyclePlan if "steps" in group.get("cycling", plan.get("cycling", {})) else LifePlan)(plan, group)


def _ramps(steps, held):
    """For each stress, the rate of each step that has one for it. A rate is for the stress whose unit it has."""
    found = {}
    for step in (each for each in steps if "ramp" in each):
        change, per = step["ramp"].split("/")
        unit = change.split()[-1]
        for name, text in (held | step).items():
            if name != "ramp" and isinstance(text, str) and text.split()[-1].replace("°C", "K") == unit:
                found.setdefault(name, []).append(width(change) / width(f"1 {per}"))
    return found


class _Plan:
    cycle = ()  # (levels, seconds) for each dwell of a cycle that the profile makes

    def __init__(self, plan, group):
        self.thresholds = Thresholds(plan.get("thresholds", {}))
        self.averaged = plan.get("analysis", {}).get("moving_average", False)
        self.measuring = _levels((plan.get("inspection", {}) | group.get("inspection", {})).get("at", {}))
        self.own_conditions = [_levels(each.get("at", {})) for each in plan.get("measurements", {}).values()]
        cycling = group.get("cycling") or plan.get("cycling")
        self.timed = cycling is None
        self._rate = {"rate": cycling["rate"]} if cycling and "rate" in cycling else {}
        steps = (cycling or {}).get("steps") or group.get("steps", ())
        rates = _ramps(steps, group.get("stress", {}))
        self.ramped = set(rates)
        self.always_ramped = {name: max(own) for name, own in rates.items() if len(own) == len(steps)}


@dataclass(frozen=True)
class _Step:
    start: float
    end: float
    courses: dict  # stress -> (at the start, at the end)

    def box(self, first, last):
        shares = [min(max((at - self.start) / (self.end - self.start), 0.0), 1.0) for at in (first, last)]
        return {name: tuple(sorted(a + (b - a) * share for share in shares)) for name, (a, b) in self.courses.items()}


class LifePlan(_Plan):
    """Its steps lie along the work done: cycles, or seconds in a timed test."""

    is_halt = False

    def __init__(self, plan, group):
        super().__init__(plan, group)
        self._steps, start = [], 0.0
        for step in self._written_out(group.get("steps") or [{}]):
            texts = self._rate | group.get("stress", {}) | step
            span, _ = texts.pop("for", None), texts.pop("ramp", None)
            courses = {
                name: (level(text),) * 2 if isinstance(text, str) else (level(text["from"]), level(text["to"]))
                for name, text in texts.items()
            }
            length = width(span) if span else math.inf
            if span and not self.timed and not is_cycles(span):
                length *= sum(courses["rate"]) / 2
            self._steps.append(_Step(start, start + length, courses))
            start += length

    def _written_out(self, steps):
        for step in steps:
            yield from list(self._written_out(step["steps"])) * step["repeat"] if "repeat" in step else [step]

    def boxes(self, first, last):
        """What it holds while the work done goes from `first` to `last`."""
        first = min(first, self._steps[-1].end)
        found = []
        for step in self._steps:
            if step.start <= last and first <= step.end:
                # A ramp is run as 20 stairs or more, each at the level of its middle.
                stair = (step.end - step.start) / 20 if step.end < math.inf else 0.0
                found.append(step.box(first - stair / 2, last + stair / 2))
        return found


class CyclePlan(_Plan):
    """Its one box spans the cycle, at any age. A humidity may be lowered on the way, against dew."""

    is_halt = False

    def __init__(self, plan, group):
        super().__init__(plan, group)
        self.cycle = []
        for step in group.get("cycling", plan.get("cycling"))["steps"]:
            texts = {name: text for name, text in step.items() if name not in ("for", "ramp")}
            self.cycle.append((_levels(group.get("stress", {}) | texts), width(step["for"])))

    def boxes(self, first, last):
        courses = {name: [levels[name] for levels, _ in self.cycle] for name in self.cycle[0][0]}
        return [{name: (min(own), max(own)) for name, own in courses.items()}]


@dataclass(frozen=True)
class Phase:
    held: dict
    stepped: str  # "" for swings alone
    levels: list
    swung: str  # "" if nothing is
    ends: tuple

    def boxes(self, steps):
        """What it holds in its first so many steps. A swing spans all between its ends, and travels in dried air."""
        swing = {self.swung: self.ends} if self.swung else {}
        if self.swung == "temperature" and "humidity" in self.held:
            swing["humidity"] = (0.0, self.held["humidity"])
        stepped = [{self.stepped: each} for each in self.levels[:steps]] if self.stepped else [{}]
        return [point(self.held | each) | swing for each in stepped]


class HaltPlan(_Plan):
    is_halt = True

    def __init__(self, plan):
        super().__init__(plan, {})
        self._phases = plan["halt"]["phase"]
        self.names = [phase["name"] for phase in self._phases]
        self.rest = _levels(self._rate | plan["halt"]["stress"])
        self.own_conditions += [{each["step"]: level(each["tickle"])} for each in self._phases if "tickle" in each]

    def phase(self, number, limits):
        """`limits` are those on record. None if the phase needs one that was not found."""
        keys, found = self._phases[number], self._found(number, limits)
        swing, stepped = keys.get("transitions", {}), keys.get("step", "")
        swung = swing.get("stress", "temperature") if swing else ""
        try:
            held = self.rest | {name: _resolve(text, name, found) for name, text in keys.get("stress", {}).items()}
            ends = tuple(_resolve(swing[end], swung, found) for end in ("low", "high")) if swing else ()
            levels = [level(text) for text in keys.get("levels", ())]
            if "start" in keys:
                start, increment = level(keys["start"]), width(keys["increment"])
                steps = (_resolve(keys["end"], stepped, found) - start) / increment if "end" in keys else _MAX_STEPS
                levels = [start + n * increment for n in range(math.floor(steps + 1e-6) + 1)]
        except KeyError:
            return None
        return Phase(held, stepped, levels, swung, ends)

    def _found(self, number, limits):
        """The last level that every unit passed, in the latest earlier phase that stepped a stress alone."""
        found = {}
        for keys in self._phases[:number]:
            own = [limit for limit in limits if limit.phase == keys["name"] and limit.kind == "operating"]
            if own and "transitions" not in keys:
                # A unit's last limit stands, but a repair does not undo what it passed before.
                last = {each.unit: each.passed for each in own if each.passed is not None or not each.repairs}
                key, passed = (own[0].stress, own[0].side), list(last.values()) or [None]
                found.pop(key, None)
                if None not in passed:
                    found[key] = min(passed) if own[0].side == "upper" else max(passed)
        return found


def _resolve(text, stress, found):
    if match := re.fullmatch(r"(.*) inside (?:the )?(upper|lower)(?: operating)? limit", text):
        return found[stress, match[2]] + width(match[1]) * (-1 if match[2] == "upper" else 1)
    return level(text)

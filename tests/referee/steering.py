"""A HALT whose levels are not only the plan's: how far it may go, and what it may call passed."""

import tomllib
from collections import Counter

from tests.referee.plans import point
from tests.referee.texts import width

_STEERING = ("skip", "increment", "end-phase", "repeat", "hold")


class SteeringJudge:
    def __init__(self, case, plan_text):
        self._case, self._keys = case, tomllib.loads(plan_text).get("halt", {}).get("phase", [])
        self._worked = [Counter() for _ in self._keys]  # cycles or seconds, by set point
        self._given = [[] for _ in self._keys]  # (time, command)
        self._frontier = {}  # the harshest set point at which the units have worked, and since when
        self._taken = set()
        case.steered_boxes = self._boxes

    def _sign(self, number, phase):
        if "increment" in self._keys[number]:
            return 1 if width(self._keys[number]["increment"]) > 0 else -1
        first = phase.levels[0] if len(phase.levels) > 1 else phase.held.get(phase.stepped, 0.0)
        return 1 if phase.levels[-1] >= first else -1

    def look(self, look):
        for key, (at, command) in self._case.commands.items() if self._keys else ():
            if command.kind in _STEERING and key not in self._taken and key[1] <= look.live.at:
                self._taken.add(key)
                self._given[self._number].append((at, command))

    @property
    def _number(self):
        return next(n for n, keys in enumerate(self._keys) if self._case.live.step.startswith(f"{keys['name']}:"))

    def passage(self, passage):
        case, phase = self._case, self._case.phase
        if not (phase and phase.stepped and phase.levels) or "stepped back" in case.live.step:
            return
        level = (passage.set_points | {"rate": passage.rate}).get(phase.stepped)
        if level is None or not (passage.cycles or case.live.activity == "dwelling"):
            return
        number, sign = self._number, self._sign(self._number, phase)
        by_cycles = self._keys[number]["for"].endswith("cycles")
        cycles = max(passage.cycles.values(), default=0)
        self._worked[number][level] += cycles if by_cycles else passage.end - passage.start
        if number not in self._frontier or (level - self._frontier[number][0]) * sign > 1e-3:
            self._frontier[number] = level, passage.start

    def _boxes(self, number, phase):
        """A search stays within what was reached. Beyond that lies one step, and one more for each that was skipped."""
        if not (phase.stepped and phase.levels and (self._given[number] or "resolution" in self._keys[number])):
            return []
        sign, first = self._sign(number, phase), phase.levels[0]
        reached, since = self._frontier.get(number, (first, 0.0))
        planned = max((abs(b - a) for a, b in zip(phase.levels, phase.levels[1:], strict=False)), default=0.0)
        stride, ahead = planned, planned
        for at, command in self._given[number]:
            if command.kind == "increment":
                stride = abs(width(command.arguments["size"]))
                ahead = stride if at < since else ahead + stride
            elif command.kind == "skip" and at >= since:
                ahead += stride
        swing = {phase.swung: phase.ends} if phase.swung else {}
        return [point(phase.held) | swing | {phase.stepped: tuple(sorted((first, reached + sign * ahead)))}]

    def review(self, store):
        case = self._case
        for number, keys in enumerate(self._keys):
            limits = [each for each in case.limits if each.phase == keys["name"] and each.stress == keys.get("step")]
            for limit in limits if self._given[number] else ():
                self._check_pass(number, limit)
            if keys.get("until") == "operating limit" and number in self._frontier:
                self._check_stop(number, limits)

    def _check_pass(self, number, limit):
        if limit.passed is None or self._case.time_away:
            return
        near = (work for level, work in self._worked[number].items() if abs(level - limit.passed) < 1e-4 * abs(level))
        if sum(near) < 0.95 * width(self._keys[number]["for"]):
            self._case.object("limit", f"unit {limit.unit} has passed {limit.passed:.5g} without a whole step there")

    def _check_stop(self, number, limits):
        """No unit is taken beyond the level at which it first failed, unless it was destroyed or repaired."""
        case, harshest = self._case, self._frontier[number][0]
        gone = {each.unit for each in limits if each.kind == "destruct" and each.failed is not None}
        gone |= {each.unit for _, each in case.commands.values() if each.kind in ("repaired", "suspend")}
        firsts = {}
        for each in limits:
            if each.failed is not None and each.unit not in gone:
                firsts.setdefault(each.unit, each)
        for limit in firsts.values():
            beyond = (harshest - limit.failed) * (1 if limit.side == "upper" else -1)
            if beyond > case.tolerance(limit.stress, limit.failed):
                case.object("limit", f"unit {limit.unit} failed at {limit.failed:.5g}, and was taken to {harshest:.5g}")

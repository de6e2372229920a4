"""A shared chamber is on only for a test, no rig disturbs another in it, and its heat is never kept quiet."""

import tomllib
from dataclasses import dataclass

from labctl_simulators import Passage
from tests.referee.stress import HANDLING, show

_AT_WORK = ("cycling", "dwelling")
_WANTS_IT = (*_AT_WORK, "settling", "inspecting", "held", "finishing")
_STOPS_ALL = ("door", "chamber-alarm")
_TO_STANDBY = 10.0  # seconds
_WARNING = "Do not touch"


def read_chambers(lab_text):
    """By shared chamber: its rigs, each with the names of the stresses that it gets from the chamber."""
    lab, found = tomllib.loads(lab_text), {}
    for rig, table in lab.get("rigs", {}).items():
        for name, keys in table.get("stress", {}).items():
            if lab["instruments"].get(keys.get("instrument"), {}).get("shared"):
                found.setdefault(keys["instrument"], {}).setdefault(rig, set()).add(name)
    return found


@dataclass(frozen=True)
class Polled:
    """The start of a poll, or with `done` its end."""

    look: object
    done: bool


class ChamberJudge:
    """It is given the polls of all the chamber's rigs, and the passages of the first, in the order of time."""

    def __init__(self, rigs):
        self.rigs, self.log = rigs, []
        self._stresses = next(iter(rigs.values()))
        self._looks, self._polling, self._away = {}, None, True
        self._set_points, self._unwanted = {}, 0.0
        self._stood = {}  # by run: the seconds that its units have stood at its level, outside inspections
        self._changes = {}  # by run: how often its activity has changed, each of which may cost a poll

    def shows_on(self, fault):
        """Whether a rig's fault acts on all the rigs in the chamber."""
        return fault.target in self.rigs and (fault.name in _STOPS_ALL or fault.stress in self.rigs[fault.target])

    def review(self, cases):
        """`cases` are by run."""
        entries = self.log[:]
        del self.log[: len(entries)]
        for entry in entries:
            if isinstance(entry, Passage):
                self._passage(entry, cases)
            elif not isinstance(entry, Polled):
                self._away = True
            elif not entry.done:
                self._polling = entry.look.run
            elif entry.look.live:
                self._look(entry.look, cases)

    def _wanted_by(self, cases):
        def wants(run, live):
            keeps_stress = live.activity == "paused" and not (cases[run].plan.timed or live.detail.startswith("vented"))
            return live.activity in _WANTS_IT or keeps_stress

        return [run for run, look in self._looks.items() if wants(run, look.live)]

    def _passage(self, passage, cases):
        set_points = {name: value for name, value in passage.set_points.items() if name in self._stresses}
        for run, look in self._looks.items():
            case = cases[run]
            is_hit = look.live.activity in _AT_WORK and self._polling != run and set_points != self._set_points
            if is_hit and not case.disturbed(passage.start, passage.end):
                case.object("chamber", f"another rig sets its chamber to {show(set_points) or 'standby'}")
            if self._is_standing(case, look.live, passage):
                self._stood[run] = self._stood.get(run, 0.0) + passage.end - passage.start
        self._set_points = set_points
        is_unwanted = set_points and not self._away and not self._wanted_by(cases)
        self._unwanted = self._unwanted + passage.end - passage.start if is_unwanted else 0.0
        case = cases.get(self._polling)
        if case and self._unwanted > _TO_STANDBY and not case.disturbed(passage.start - self._unwanted, passage.end):
            case.object("chamber", f"it stays at {show(set_points)} for nobody")

    def _is_standing(self, case, live, passage):
        """Whether a timed test's units age in this passage by the chamber alone, whatever their own rig does."""
        boxes = [] if case.plan.is_halt or not case.plan.timed else case.plan.boxes(0.0, 0.0)
        if not boxes or not boxes[0].keys() <= self._stresses or not live.age.seconds:
            return False
        if live.activity not in ("dwelling", "paused", "safe") or case.disturbed(passage.start, passage.end):
            return False
        at_level = all(case.is_inside(passage.at(time), boxes[0]) for time in (passage.start, passage.end))
        return at_level and case.is_inside(passage.set_points, boxes[0]) and not self._away

    def _look(self, look, cases):
        case, live, before = cases[look.run], look.live, self._looks.get(look.run)
        self._looks[look.run], self._away = look, False
        if {*self._wanted_by(cases)} - {look.run}:
            case.shared_since = min(case.shared_since, look.time)
        self._changes[look.run] = self._changes.get(look.run, 0) + bool(
            before and before.live.activity != live.activity
        )
        self._check_warning(case, look)
        stood = self._stood.get(look.run, 0.0)
        if live.age.seconds < stood - (1 + self._changes[look.run]) * live.poll and not case.count_was_ruled_on:
            case.object("age", f"its units have stood {stood:g} s in the heat, and are aged {live.age.seconds:g} s")
        for fault in case.faults_between(look.time, look.time, *_STOPS_ALL) if live.activity in _AT_WORK else ():
            if any(cases[run].rig == fault.target and each.time > fault.start for run, each in self._looks.items()):
                case.object("chamber", f"the units work on, although {fault.target} has seen the fault {fault.name}")

    def _check_warning(self, case, look):
        """A rig that is called safe, or calls a person, in a hot chamber says that it is hot."""
        live = look.live
        hot = [name for name in self.rigs[case.rig] if case.kinds[name] == "temperature"]
        hot = [name for name in hot if not case.is_inside({name: look.stress[name]}, {name: HANDLING})]
        calls = "mounted" in live.needs or "values" in live.needs or live.detail.startswith("vented")
        said = [live.detail, *(event.message for event in case.events.values() if event.at == live.at)]
        is_silent = hot and not any(_WARNING in text for text in said)
        if is_silent and (calls or live.activity in ("safe", "completed")) and not case.disturbed(look.time, look.time):
            case.object("handling", f'the status is "{live.activity}", with no word of the {hot[0]}')

"""Work by hand: no hour in the heat is lost, nothing unmeasured passes as measured, and nobody is called at night."""

import tomllib
from datetime import datetime, time
from zoneinfo import ZoneInfo

_SLACK = 2.0  # seconds
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def is_open(hours, stamp):
    """For the `working_hours` table of a lab that does not work past midnight."""
    local = datetime.fromtimestamp(stamp, ZoneInfo(hours["time_zone"]))
    spans = [(each["from"], each["to"]) if isinstance(each, dict) else (each, each) for each in hours.get("closed", ())]
    return (
        _DAYS[local.weekday()] in hours.get("days", _DAYS[:5])
        and not any(first <= local.date() <= last for first, last in spans)
        and time.fromisoformat(hours["from"]) <= local.time() <= time.fromisoformat(hours["to"])
    )


class HandJudge:
    def __init__(self, case, lab_text, plan_text, group_name):
        lab, plan = tomllib.loads(lab_text), tomllib.loads(plan_text)
        stresses = lab["rigs"][case.rig].get("stress", {})
        group = next((each for each in plan.get("group", ()) if each["name"] == group_name), {})
        is_kept = (plan.get("inspection", {}) | group.get("inspection", {})).get("working_hours")
        self._case, self._hours = case, lab["working_hours"] if is_kept else None
        self._by_hand = {name for name, keys in stresses.items() if keys.get("by_hand")}
        self._unmeasured = {name for name in self._by_hand if "instrument" not in stresses[name]}
        self._step = {}  # the set points at which the units last dwelt
        self._last, self._is_standing, self._motions = None, False, {}

    def look(self, look):
        case, last, live = self._case, self._last, look.live
        is_waiting = last and "adjusted" in last.live.needs and last.live.activity != "finishing"
        if is_waiting and self._is_standing and not case.disturbed(last.time, look.time):
            stood, counted = look.time - last.time, live.age.seconds - last.live.age.seconds
            if counted < stood - _SLACK:
                case.object("standing", f"the units stood in their stress for {stood:g} s, and {counted:g} s count")
        for name in self._unmeasured:
            if name in live.stress and live.stress[name].actual is not None:
                case.object("unmeasured", f"the status shows a reading of the {name}, which has no sensor")
        self._last, self._is_standing = look, bool(self._step)

    def passage(self, passage):
        case = self._case
        if not self._by_hand:
            return
        if case.live.activity == "dwelling" and not case.away:
            self._step = passage.set_points
        ends = passage.at(passage.start), passage.at(passage.end)
        is_there = all(case.is_near(name, end[name], level) for name, level in self._step.items() for end in ends)
        if passage.set_points != self._step or not is_there:
            self._step, self._is_standing = {}, False
        self._is_standing &= not case.away
        if self._step and "adjusted" in case.live.needs and not case.away:  # nobody has come to end the step
            case.time_away += passage.end - passage.start
        motions = {"cycling": passage.rate > 0, "a stroke": passage.stroked, "air": bool(passage.aired)}
        for what in (what for what, is_on in motions.items() if is_on and not self._motions.get(what)):
            is_early = (
                "pressure" in case.live.requests and case.rules.has_cycler if what == "air" else case.live.requests
            )
            if is_early:
                case.object("motion", f"{what} starts before a person has confirmed the stress")
        self._motions = motions

    def review(self, store):
        case = self._case
        for name in self._unmeasured:
            if name in store.channels(case.run) or any(name in each.measured for each in store.exposure(case.run)):
                case.object("unmeasured", f"a measured {name} is on record, and it has no sensor")
        if not self._hours:
            return
        is_routine = not (case.faults or any(event.kind == "interrupted" for event in case.events.values()))
        if is_routine and not case.commanded(0.0, case.now, "pause", "vent", "abort", "inspect"):
            for alarm in store.alarms(case.run):
                if alarm.key.partition(":")[0] in ("values", "by-hand") and not is_open(self._hours, alarm.raised_at):
                    case.object("night", f"a person is called outside working hours: {alarm.message}")

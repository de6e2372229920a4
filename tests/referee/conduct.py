"""Nothing starts unannounced, "safe" is said only of a safe rig, and a run that stalls raises an alarm."""

from tests.referee.stress import HANDLING, show

# What labctl may say that it waits for, and the commands that can end the wait.
_ENDED_BY = {
    "mounted": ("mounted", "abort"),
    "resume": ("resume", "abort"),
    "acknowledge": ("acknowledge", "abort"),
    "values": ("values", "suspend", "fail", "resume", "abort"),  # an edit may leave nothing to wait for but a resume
}
_CALLS_A_PERSON = {"mounted", "values"}
_TO_VENT = 2.0  # seconds
_SETTLINGS = 16  # a stress that flaps may take this many settling times
_STALL = 1800.0  # seconds, beyond what lab.toml allows a stress


class ConductJudge:
    def __init__(self, case, rig_was_used):
        self._case = case
        self._awaited = {"mounted": 0.0} if rig_was_used else {}  # since when
        self._cycling = self._stroked = self._aired = False
        self._first_look = self._safe_since = None
        self._was_safe = {}
        self._announced = set()  # what labctl has said that it is doing, since the last passage
        self._progress, self._progress_at = None, (0.0, 0.0)

    def look(self, look):
        case, live = self._case, look.live
        if self._first_look is None:
            self._first_look = look.time
        for need, since in list(self._awaited.items()):
            if case.commanded(since, look.time + 1.0, *_ENDED_BY[need]) or (case.restored_at or -1.0) >= since:
                del self._awaited[need]
        if "mounted" in live.needs:  # an edit can end a HALT's phase; the new call forbids motion as the old one did
            self._awaited.pop("values", None)
        # A stress that a person sets is waited for like one that settles. by_hand.py judges that wait.
        self._awaited |= dict.fromkeys(set(live.needs) - {"adjusted"}, look.time)
        self._announced |= set() if self._awaited else {live.activity}
        down = [name for name, fault in live.instruments.items() if fault and name in case.rules.instruments]
        if down and any(at == live.at and each.kind == "mounted" for (_, at), (_, each) in case.commands.items()):
            case.object("motion", f"`mounted` is taken while {down[0]} is down, so the run will start by itself")
        self._check_claims(look)
        self._check_progress(look)

    def passage(self, passage):
        case = self._case
        started = {
            "cycling": passage.rate and not self._cycling,
            "a stroke": passage.stroked and not self._stroked,
            # In a pause the stress stays on, so air that was lost may come back.
            "air": case.rules.has_cycler and passage.aired and not self._aired and case.live.activity != "paused",
        }
        if self._first_look != passage.start or case.live.activity != "waiting":
            for what in (what for what, has in started.items() if has):
                self._check_start(what, passage)
        self._announced = set() if self._awaited else {case.live.activity}
        self._cycling, self._stroked, self._aired = passage.rate > 0, passage.stroked, bool(passage.aired)
        called_safe = self._safe_since is not None and not case.away and passage.end > self._safe_since + _TO_VENT
        if called_safe and not passage.safe:
            case.object("safe", f'the status is "safe" with {show(passage.set_points) or "the cycler"} still on')

    def review(self, store):
        if not all(self._was_safe.values()):
            self._case.object("safe", "an event says that the rig is safe, and it is not")

    def _check_start(self, what, passage):
        case = self._case
        if not self._announced:
            case.object("motion", f"{what} starts, although the run was to wait for `{next(iter(self._awaited))}`")
        if what != "cycling":
            return
        if self._announced and "cycling" not in self._announced:
            case.object("motion", f'cycling starts while the status is "{case.live.activity}"')
        for fault in case.faults_between(self._first_look, passage.start, "crossed", "spare-plc"):
            in_place = fault.name == "spare-plc" or fault.end is None or fault.end > passage.start
            own = fault.name == "spare-plc" or case.rules.instruments & {fault.target, fault.other}
            new = self._first_look < fault.start < passage.start
            if in_place and own and new and not any(case.answers(key, fault.start) for key in ("swapped:", "count")):
                case.object("motion", f"cycling starts after the fault {fault.name}, which nobody has accepted")

    def _check_claims(self, look):
        case, live = self._case, look.live
        calls = _CALLS_A_PERSON.intersection(live.needs)
        claims = {
            "the call for a person": calls,
            "the status": live.detail.startswith("vented"),
            "the end of the run, with no alarm,": case.ended and not case.alarmed(look.time + 1.0, look.time + 1.0),
        }
        for claim in (claim for claim, made in claims.items() if made):
            if not (look.was_safe or look.is_safe):
                case.object("safe", f"{claim} says that the rig is safe, and it is not")
        if live.at in case.called_safe:  # several polls may share a time stamp
            self._was_safe[live.at] = self._was_safe.get(live.at) or look.was_safe or look.is_safe
        if look.confirmed and not look.is_safe and not case.ended:
            case.object("safe", "labctl left with every instrument confirmed, and the rig is not safe")
        if live.activity != "safe":
            self._safe_since = None
        elif self._safe_since is None:
            self._safe_since = look.time
        in_order = live.activity == "completed" and not case.commanded(0.0, look.time, "abort")
        # In a chamber that others have kept on, a warning takes the place of the cooling. Its own judge checks that.
        if (calls or in_order) and not case.disturbed(look.time, look.time) and look.time < case.shared_since:
            for name, value in look.stress.items():
                if case.kinds[name] == "temperature" and not case.is_inside({name: value}, {name: HANDLING}):
                    case.object("handling", f"a person may reach into the rig at {name} {value:.5g}")

    def _check_progress(self, look):
        case, live = self._case, look.live
        progress = (live.age, live.inspections, live.step, live.detail if live.activity == "inspecting" else "")
        if progress != self._progress or live.needs:
            self._progress, self._progress_at = progress, (look.time, case.watched)
            return
        since, watched = self._progress_at
        stresses = case.rules.stresses.values()
        patience = _STALL + live.poll + sum(rules.reach_within + _SETTLINGS * rules.settle for rules in stresses)
        if case.watched - watched > patience and not case.alarmed(look.time - patience, look.time):
            case.object("stall", f"nothing has happened since {since:.1f} s, with no alarm: {live.activity}")

"""Counts life in hours, where nothing cycles.

One rule serves the units' life and the profile's progress: time counts while every stress is in band at the leg's
level, and no inspection is under way. Time that nobody watched is a gap. It is settled on sound evidence, or by an
operator.
"""

from __future__ import annotations

from labctl.commands.alarms import DURATION
from labctl.engine import inspections
from labctl.engine.drift import in_band, is_set
from labctl.engine.exposure import close_stretch, expose
from labctl.engine.turn import Turn
from labctl.errors import InputError
from labctl.plan import Leg
from labctl.plan.lab import PRESSURE
from labctl.quantities import parse_quantity, show_duration
from labctl.records import Age, Exposure

_SHORT_GAP_S = 900.0  # in doubt, this much is left out without asking
_LONGEST_GAP_S = 7 * 86_400.0  # a longer one is more likely a wrong clock than a rig that nobody missed


def count(turn: Turn, leg: Leg, gap: float) -> None:
    """Add the time since the last poll. `gap` is the seconds for which no process was running, by the wall clock."""
    state, seen = turn.state, turn.seen
    if "gap" in state.alarms.trips:
        turn.causes.add("gap")
        return
    if leg.rate is not None or turn.spec.cycle or not state.begun or state.phase not in ("running", "inspecting"):
        state.gap.seconds, state.gap.doubt = 0.0, ""
        return
    if not all(turn.track(name).reached and turn.track(name).target == level for name, level in leg.stress.items()):
        _leave_gap_out(turn, "the rig was made safe before its stress could be read")
        return
    if seen.restarted and PRESSURE in leg.stress and seen.cycler and seen.cycler.heartbeat_lost:
        turn.event("gap", "The cycler had vented by itself, so the gap is not counted as exposure.")
        gap = 0.0
    elif seen.restarted:
        state.gap.doubt = state.gap.doubt or _gap_doubt(turn, gap)
        longest = max(gap, _monotonic_gap(turn) or gap)
        state.gap.at_most_s = state.gap.seconds + longest if longest >= 0 else None
        tracks = [turn.track(name) for name in leg.stress]
        if gap > _SHORT_GAP_S and any(track.excursion and track.in_band_for is None for track in tracks):
            state.gap.doubt = state.gap.doubt or "the stress was out of its band when it was last seen"
    state.gap.seconds += max(gap, 0.0)
    unread = any(turn.actual(name) is None for name in leg.stress) or (turn.spec.rig.cycler and not seen.cycler)
    if unread:
        state.gap.seconds += seen.elapsed
    elif not _is_stress_on(turn, leg):
        _leave_gap_out(turn, "the stress was not found as it was left")
    elif state.gap.doubt:
        _ask(turn, state.gap.doubt)
    elif state.inspection and turn.held and not seen.leaving:
        state.gap.seconds += seen.elapsed
    elif state.inspection:
        _book_time(turn, leg, state.gap.seconds if state.gap.seconds > _SHORT_GAP_S else 0.0)
    else:
        # The stress has only just come back, if it was out of band at the last poll.
        throughout = all(turn.track(name).in_band_for is not None for name in leg.stress)
        _book_time(turn, leg, state.gap.seconds, seen.elapsed if throughout else 0.0)
        turn.ageing = True


def _is_stress_on(turn: Turn, leg: Leg) -> bool:
    if PRESSURE in leg.stress and not turn.has_air and not (turn.state.inspection and _is_armed(turn)):
        return False
    still_set = all(is_set(turn, name, turn.seen.stress[name], level) for name, level in leg.stress.items())
    if turn.state.gap.seconds and not still_set:
        return False
    return all(in_band(turn, name) for name in leg.stress)


def _is_armed(turn: Turn) -> bool:
    return bool(turn.seen.cycler and turn.seen.cycler.armed)


def _monotonic_gap(turn: Turn) -> float | None:
    """Return the gap by the monotonic clock, or None if that has started again with the computer."""
    before, now = turn.state.monotonic, turn.seen.monotonic
    return now - before if before is not None and before <= now else None


def _gap_doubt(turn: Turn, gap: float) -> str:
    """Return why the length of a gap cannot be believed, or nothing."""
    if turn.spec.rewound:
        return "the database was restored, and does not hold what the rig did in that time"
    if gap < -_SHORT_GAP_S:
        return f"the clock has gone back by {show_duration(-gap)}"
    timed = _monotonic_gap(turn)
    if timed is not None and abs(timed - gap) > _SHORT_GAP_S:
        return f"the computer's own timer makes that {show_duration(timed)}"
    return "that is too long to take on trust" if gap > _LONGEST_GAP_S else ""


def _leave_gap_out(turn: Turn, cause: str) -> None:
    state = turn.state
    if state.gap.seconds > _SHORT_GAP_S or state.gap.doubt:
        _ask(turn, f"{state.gap.doubt}, and {cause}" if state.gap.doubt else cause)
    elif state.gap.seconds:
        turn.event("gap", f"{show_duration(state.gap.seconds)} is not counted as exposure: {cause}.")
        state.gap.seconds = 0.0


def _ask(turn: Turn, doubt: str) -> None:
    seconds = turn.state.gap.seconds
    gap = show_duration(seconds)
    answers = {"all": f"the units were at the step's stress for all {gap}"} if seconds else {}
    answers |= {"none": "count none of it", DURATION: 'count as long as you know they were, such as "11 h"'}
    seen = f"By the clock, nobody watched the units for {gap}, but" if seconds else "The gap cannot be timed:"
    turn.ask("gap", f"{seen} {doubt}.", "", answers)


def _book_time(turn: Turn, leg: Leg, gap: float, watched: float = 0.0) -> None:
    state = turn.state
    state.gap.seconds, state.gap.doubt = 0.0, ""
    if gap and state.inspection:
        # Readings from before the gap and after it are of different ages.
        reason = state.inspection.reason
        inspections.break_off(turn, leg)
        inspections.begin(turn, reason)
    for seconds, observed in ((gap, False), (watched, True)):
        if seconds:
            state.age += Age(0, seconds)
            expose(turn, leg, dict.fromkeys(turn.on_test, Age(0, seconds)), observed=observed)
    if gap or watched:
        note_absence(turn, leg, gap + watched)


def age_units(turn: Turn, leg: Leg, seconds: float) -> None:
    """Add time that the units spent at the leg's stress, although that was not the rig's target."""
    turn.state.age += Age(0, seconds)
    expose(turn, leg, dict.fromkeys(turn.on_test, Age(0, seconds)), observed=False)
    note_absence(turn, leg, seconds)


def note_absence(turn: Turn, leg: Leg, seconds: float) -> None:
    """Keep what a unit that is off the test would have had. Isolating a station takes away its air, but no heat."""
    if turn.spec.plan.halt or PRESSURE in leg.stress:
        return
    stress = turn.spec.recorded_stress(leg)
    for track in turn.state.units.values():
        if track.on_test:
            continue
        if track.absent and track.absent[-1][0] == stress:
            seconds_before = track.absent.pop()[1]
            track.absent.append((stress, seconds_before + seconds))
        else:
            track.absent.append((stress, seconds))


def ask_about_absence(turn: Turn, unit: int) -> str:
    """Ask where a reinstated unit has been, if that matters. Return the question."""
    track, name = turn.state.units[unit], turn.spec.units[unit].name
    seconds = sum(each for _, each in track.absent)
    if seconds <= (0.0 if turn.spec.cycle else _SHORT_GAP_S):
        track.absent = []
        return ""
    answers = {"all": "it stayed in the rig, so that time is part of its life", "none": "it was out of the rig"}
    turn.ask(f"absent:{unit}", f"The test has run for {show_duration(seconds)} without {name}.", "", answers)
    return turn.state.alarms.trips[f"absent:{unit}"]


def settle_absence(turn: Turn, key: str, answer: str) -> str:
    """Carry out the answer about a reinstated unit."""
    unit = int(key.partition(":")[2])
    track, name = turn.state.units[unit], turn.spec.units[unit].name
    absent, track.absent = track.absent, []
    if answer == "none" or not track.on_test:
        return f"The time without {name} is no part of its life."
    close_stretch(turn)
    if turn.state.cycle.step is not None:  # so it has been there for the cycle under way too
        turn.state.cycle.units.append(unit)
    for stress, seconds in absent:
        cycles = round(seconds / turn.spec.cycle.seconds) if turn.spec.cycle else 0
        start, track.age = track.age, track.age + Age(cycles, seconds)
        turn.facts.append(Exposure(unit, turn.seen.at, start, track.age, stress, {}))
    return f"{show_duration(sum(each for _, each in absent))} is added to the life of {name}."


def settle(turn: Turn, leg: Leg, answer: str) -> str:
    """Carry out the answer to a doubtful gap."""
    named = {"all": turn.state.gap.seconds, "none": 0.0}
    seconds = named[answer] if answer in named else parse_quantity(answer, "time").si
    if seconds < 0:
        raise InputError(f'"{answer}" is less than nothing.')
    if turn.state.phase == "finishing":
        raise InputError("The run is ending, and the gap is left out.")
    timed = turn.state.gap.at_most_s if turn.state.gap.doubt else turn.state.gap.seconds
    longest = max(timed or 0.0, turn.state.gap.seconds)
    if timed is not None and seconds > 1.01 * longest:  # the alarm shows it rounded
        raise InputError(f'"{answer}" is longer than the gap, which was {show_duration(longest)}.')
    _book_time(turn, leg, seconds)
    message = f"{show_duration(seconds)} of the gap is counted as exposure." if seconds else "The gap is not counted."
    turn.event("gap", message, counted=seconds)
    return message

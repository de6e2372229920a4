"""A run's part in a shared chamber: stopping with the others, and standing in the climate that they keep."""

from __future__ import annotations

from labctl.engine.chamber import Wish
from labctl.engine.drift import is_set, retarget
from labctl.engine.exposure import expose
from labctl.engine.turn import Turn
from labctl.plan import Leg
from labctl.plan.chambers import shared_stresses
from labctl.quantities import show_duration
from labctl.records import Age, Stress
from labctl.text import listed

STOPPED = "chamber"  # the key of the trip that another rig causes
_DOOR = "interlock:door"
_WORTH_RECORDING_S = 60.0


def _stresses(turn: Turn) -> list[str]:
    return list(shared_stresses(turn.spec.lab, turn.spec.group.rig)) if turn.seen.chamber else []


def other_users(turn: Turn) -> tuple[str, ...]:
    """Return the other rigs whose tests keep the chamber on."""
    view = turn.seen.chamber
    return view.users if view and not view.stop and not _own_cause(turn) else ()


def _own_cause(turn: Turn) -> str:
    """Return what this rig sees now that must stop the whole chamber, or nothing."""
    if (view := turn.seen.chamber) is None:
        return ""
    interlocks = turn.seen.interlocks
    if _DOOR in interlocks:
        return f"{turn.spec.group.rig} has seen the door of {view.name} open."
    limits = (
        key for name in _stresses(turn) if turn.actual(name) is not None and (key := f"limit:{name}") in turn.causes
    )
    return interlocks.get(f"alarm:{view.name}") or next((turn.state.alarms.trips[key] for key in limits), "")


def watch(turn: Turn) -> None:
    """Trip if another rig has stopped the chamber, and note if this one must stop the others."""
    if (view := turn.seen.chamber) is None:
        return
    part, own = turn.state.sharing, _own_cause(turn)
    if own and not turn.attended:
        part.stop = own
    elif view.all_told and not turn.seen.restarted:
        part.stop = ""
    if not view.stop or own:
        return
    turn.causes.add(STOPPED)
    # A rig that has tripped for the same cause needs no second acknowledgement.
    same = {
        _DOOR,
        f"alarm:{view.name}",
        *(f"limit:{name}" for name in _stresses(turn)),
    } & turn.state.alarms.trips.keys()
    if not turn.attended and not same:
        turn.trip(STOPPED, f"{view.stop} All the rigs in {view.name} are stopped.")


def wish(turn: Turn) -> Wish:
    """Return what the rig wants of its chamber after this decision."""
    state = turn.state
    if turn.seen.chamber is None:
        return Wish()
    is_aiming = any(turn.track(name).target is not None for name in _stresses(turn))
    handling = turn.wants_safe and state.safety.unconfirmed_s is None
    # A crash may have come before the others had the stop on record.
    stop = _own_cause(turn) or (state.sharing.stop if turn.seen.restarted else "")
    mounting = turn.spec.plan.name if turn.awaits_mounting else ""
    is_on, operator = is_aiming and (handling or not turn.wants_safe), state.operator
    is_open = bool(turn.awaits_mounting or operator.vented or turn.by_hand)
    needs_person = turn.attended or state.alarms.trips or operator.awaits_resume or operator.paused
    return Wish(is_on, handling, stop, mounting, is_open, returning=not (is_on or needs_person or turn.seen.leaving))


def door_warning(turn: Turn) -> str:
    """Say which other rigs keep the chamber on, or may switch it on with no warning."""
    view, users = turn.seen.chamber, other_users(turn)
    said = [f"The chamber stays on for {listed(users)}."] if users else []
    if returning := [rig for rig in view.returning if rig not in users] if view and turn.attended else []:
        said.append(f"{listed(returning)} may switch the chamber on at any moment.")
    return " ".join([*said, "Before you open it, `labctl vent` each of them."]) if said else ""


def open_rigs(turn: Turn) -> list[str]:
    """Return the rigs that keep a run from starting with nobody's word, because a person may be in the chamber."""
    view, state = turn.seen.chamber, turn.state
    if view is None or state.phase != "mounting" or turn.awaits_mounting or state.mounting.confirmed:
        return []
    return [] if {*view.users} - {*view.awaited} else list(view.open)


def still_mounting(turn: Turn) -> list[str]:
    """Return the rigs that a mounted run waits for. Its plan's groups start together, once nobody reaches in."""
    view = turn.seen.chamber
    if view is None or {*view.users} - {*view.awaited} or turn.state.phase != "mounting" or turn.awaits_mounting:
        return []
    return sorted({*view.awaited, *(rig for rig, plan in view.mounting.items() if plan == turn.spec.plan.name)})


def kept_levels(turn: Turn, leg: Leg) -> Stress:
    """Return the levels that others keep around a rig in its safe state.

    They stay the rig's targets, although it commands nothing. So they are still watched, and a timed test that has no
    other stress goes on counting the hours that its units really spend there.
    """
    state = turn.state
    if not (other_users(turn) and state.begun and state.phase in ("running", "inspecting")) or turn.seen.leaving:
        return {}
    return {name: leg.stress[name] for name in _stresses(turn) if name in leg.stress}


def is_following(turn: Turn) -> bool:
    """Return whether the rig is in its safe state, with no targets but `kept_levels`."""
    return turn.state.safety.unconfirmed_s is not None and bool(other_users(turn))


def join(turn: Turn, leg: Leg, gap: float) -> None:
    """Take the climate as it is if others hold it already, and keep count of the time that idle units stand in it."""
    if turn.seen.chamber is None:
        return
    levels = {name: leg.stress[name] for name in _stresses(turn) if name in leg.stress}
    readings = turn.seen.stress
    is_held = all(name in readings and is_set(turn, name, readings[name], level) for name, level in levels.items())
    is_held = is_held and bool(levels and other_users(turn))
    if is_held and turn.state.phase in ("running", "inspecting") and (turn.state.begun or not turn.wants_safe):
        turn.state.profile.drying_s = None  # nothing is about to change, so there is no dew to fear
        for name, level in levels.items():
            retarget(turn, name, level)
            turn.track(name).drying = False
    _count_standing_time(turn, leg, levels if is_held else {}, gap)


def _ages_by_chamber_alone(turn: Turn, leg: Leg, levels: Stress) -> bool:
    """Return whether the worn units of a safe rig are at all the stresses of a timed test."""
    state, stresses = turn.state, turn.spec.rig.stress
    is_mounted = state.phase == "running" or (state.phase == "mounting" and state.remounting.reason == "added")
    was_safe = turn.wants_safe and state.safety.unconfirmed_s is not None
    if not (state.begun and is_mounted and was_safe) or turn.spec.group.counts_cycles or levels != leg.stress:
        return False
    return all(
        (actual := turn.actual(name)) is not None and abs(actual - level) <= stresses[name].tolerance.si
        for name, level in levels.items()
    )


def _count_standing_time(turn: Turn, leg: Leg, levels: Stress, gap: float) -> None:
    """Account for the time in which others hold these `levels` around a stopped rig, if `timekeeping` has not."""
    state, part = turn.state, turn.state.sharing
    is_open = not (turn.ageing or (state.gap.seconds and "gap" not in state.alarms.trips))
    if levels and is_open and turn.held and state.phase not in ("finishing", "ended") and not turn.seen.leaving:
        if _ages_by_chamber_alone(turn, leg, levels):
            state.age += Age(0, turn.seen.elapsed)
            expose(turn, leg, dict.fromkeys(turn.on_test, Age(0, turn.seen.elapsed)), observed=True)
        else:
            part.idle_s += turn.seen.elapsed + (max(gap, 0.0) if part.idle_s else 0.0)
        return
    if part.idle_s >= _WORTH_RECORDING_S:
        stood = "may have stood" if state.phase in ("mounting", "clearing") else "stood"
        turn.event(
            "hold",
            f"The units {stood} idle for {show_duration(part.idle_s)}, while other rigs kept the chamber on. That "
            "time is not counted as life.",
            idle_seconds=part.idle_s,
        )
    part.idle_s = 0.0

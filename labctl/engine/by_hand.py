"""Stresses that a person sets. The operator stands in for the instrument: labctl asks, and `adjusted` answers.

What the operator has stated takes the place of the set point that an instrument would read back. Without a sensor it
stands for the reading too, but never goes on record as one. Once a person has been asked, the dial may have been
turned, so a request ends only with an answer, or when a sensor shows that it is no longer needed.
"""

from __future__ import annotations

import shlex
from dataclasses import replace

from labctl.commands.by_hand import OFF, Adjusted
from labctl.engine import working_hours
from labctl.engine.state import HandSetting
from labctl.engine.turn import Turn
from labctl.errors import InputError
from labctl.quantities import parse_quantity
from labctl.records import Command
from labctl_drivers.roles import StressReading

_ROOM = {"temperature": 296.15, "fraction": 0.5}  # assumed of a stress that is off and not measured; others are at 0
_COOLS_WITHIN_S, _FAR_FROM_ROOM_K = 3600.0, 25.0  # assumed: so far out, an oven that is off leaves its band by then
TRUSTED_GAP_S = 900.0  # for longer than this, nothing is assumed to have stayed as it was


def observe(turn: Turn, gap: float) -> None:
    """Add what operators have stated to the observation. `gap` is the seconds for which no process was running."""
    state, stresses = turn.state, turn.spec.rig.by_hand
    for name in state.settings.keys() - stresses.keys():  # lab.toml was edited
        del state.settings[name]
        turn.clear_alarm(f"by-hand:{name}")
    if not stresses:
        return
    readings = dict(turn.seen.stress)
    for name, stress in stresses.items():
        setting = state.settings.setdefault(name, HandSetting())
        setting.stated_for_s += turn.seen.elapsed
        if turn.seen.restarted and turn.spec.rewound:
            setting.is_known, setting.is_asked = False, True
        elif abs(gap) > TRUSTED_GAP_S and setting.level is not None:
            setting.is_asked = True  # the power cut that stopped labctl may have stopped this too
            if stress.is_stated and turn.track(name).reached and turn.spec.plan.life_kind == "time":
                state.gap.doubt = state.gap.doubt or f"the {name} is not measured"
        if stress.is_stated:
            turn.clear_alarm(f"sensor:{name}")  # a broken sensor may have been taken out of lab.toml
            actual = _ROOM.get(stress.max.kind, 0.0) if setting.level is None else setting.level
            readings[name] = StressReading(actual, 0.0, False)
        if name in readings:
            readings[name] = replace(readings[name], set_point=setting.level or 0.0, active=setting.level is not None)
    turn.seen = replace(turn.seen, stress=readings)


def is_awaited(turn: Turn, name: str) -> bool:
    """Return whether a person has yet to bring a stress to its target, or to switch it off."""
    setting, target = turn.state.settings.get(name), turn.track(name).target
    if setting is None:
        return False
    return setting.is_asked or setting.level != target or (turn.wants_safe and _may_be_on(turn, setting))


def _may_be_on(turn: Turn, setting: HandSetting) -> bool:
    if setting.is_known or setting.is_asked:
        return setting.is_asked or setting.level is not None
    # A run whose units are mounted already calls nobody to the rig, and its first request is for a level.
    state = turn.state
    is_starting = state.phase == "mounting" and not (turn.awaits_mounting or turn.seen.leaving or state.alarms.trips)
    return not is_starting or state.operator.vented


def left_on(turn: Turn) -> list[str]:
    """Return the stresses that keep the rig from being safe: nobody has confirmed them off, or a sensor disagrees."""
    return [
        name for name, setting in turn.state.settings.items() if _may_be_on(turn, setting) or _still_shows(turn, name)
    ]


def _still_shows(turn: Turn, name: str) -> bool:
    """Return whether a sensor shows a stress to be on. A temperature goes slowly, so it is given time."""
    stress = turn.spec.rig.stress[name]
    if stress.is_climate:
        return bool(seconds_still_hot(turn, name))
    return turn.state.settings[name].is_known and abs(turn.actual(name) or 0.0) > stress.tolerance.si


def seconds_still_hot(turn: Turn, name: str) -> float:
    """Return how long ago an oven or a freezer was said to be off, if it has since come no nearer to the room."""
    stress, setting, actual = turn.spec.rig.stress[name], turn.state.settings[name], turn.actual(name)
    if stress.max.kind != "temperature" or setting.level is not None or setting.before is None or actual is None:
        return 0.0
    was, now = (abs(each - _ROOM["temperature"]) for each in (setting.before, actual))
    has_stayed = now >= max(was - stress.tolerance.si, _FAR_FROM_ROOM_K)
    return setting.stated_for_s if has_stayed and setting.stated_for_s > _COOLS_WITHIN_S else 0.0


def keep_unsettled(turn: Turn) -> None:
    """Let no stress settle before a person has confirmed it, whatever its sensor shows."""
    for name in turn.state.settings:
        if is_awaited(turn, name):
            _unsettle(turn, name)


def _unsettle(turn: Turn, name: str) -> None:
    track = turn.track(name)
    track.settled, track.reached, track.in_band_for, track.waiting = False, False, None, 0.0


def _wording(turn: Turn, level: float | None, name: str) -> str:
    return OFF if level is None else turn.spec.show(name, level)


def requests(turn: Turn) -> dict[str, str]:
    """Return the level that each awaited stress is to be set to, as text with its unit, or "off"."""
    asked = (name for name, setting in turn.state.settings.items() if setting.is_asked)
    return {name: _wording(turn, turn.track(name).target, name) for name in asked}


def describe_requests(turn: Turn) -> str:
    """Say what the run waits for, such as "for the temperature to be set to 85 °C by hand"."""
    parts = [
        f"the {name} to be {'switched off' if level == OFF else f'set to {level}'}"
        for name, level in requests(turn).items()
    ]
    return f"for {' and '.join(parts)} by hand" if parts else ""


def reminder(turn: Turn) -> str:
    """Say what labctl cannot switch off, if the rig is on its way to the safe state."""
    names = left_on(turn) if turn.wants_safe else []
    if not names:
        return ""
    return (
        f"labctl cannot switch off the {' or the '.join(names)}: do that by hand, and confirm with `labctl adjusted`."
    )


def ask(turn: Turn) -> None:
    """Call a person for each stress that is not at its target. This comes last, when the targets are known."""
    for name, setting in turn.state.settings.items():
        target, key, settle = turn.track(name).target, f"by-hand:{name}", turn.spec.rig.stress[name].settle.si
        if setting.is_asked and _is_seen_as_stated(turn, name) and setting.level == target:
            setting.is_asked = False
        else:
            contradicted = turn.wants_safe and _still_shows(turn, name) and setting.stated_for_s > settle
            setting.is_asked = is_awaited(turn, name) or contradicted
        request = _wording(turn, target, name) if setting.is_asked else ""
        if request != setting.announced:
            turn.clear_alarm(key)
            setting.announced = ""
        if request and not setting.announced and not working_hours.holds_back_call(turn):
            setting.announced = request
            _announce(turn, name, request)


def _is_seen_as_stated(turn: Turn, name: str) -> bool:
    stress, setting, actual = turn.spec.rig.stress[name], turn.state.settings[name], turn.actual(name)
    if stress.is_stated or actual is None or setting.level is None or not setting.is_known:
        return False
    return abs(actual - setting.level) <= stress.tolerance.si


def _announce(turn: Turn, name: str, request: str) -> None:
    if request != OFF:
        message = f"Set the {name} to {request} by hand."
    elif _still_shows(turn, name) and turn.state.settings[name].level is None:
        message = f"The {name} was said to be off, but reads {turn.spec.show(name, turn.actual(name) or 0.0)}."
    elif not turn.state.settings[name].is_known and (turn.awaits_mounting or not turn.state.begun):
        message = f"labctl does not know whether the {name} is on. If it is, switch it off by hand."
    else:
        message = f"Switch the {name} off by hand. labctl cannot, and until then the rig is NOT SAFE."
    rig = turn.spec.group.rig
    words = [each if shlex.quote(each) == each else f'"{each}"' for each in (rig, name, request)]
    turn.raise_alarm(f"by-hand:{name}", f"{message} Confirm it with: labctl adjusted {' '.join(words)}")
    turn.event("by-hand", message, stress=name)


def confirm(turn: Turn, command: Command) -> str:
    """Carry out `adjusted`. A level must be the one that is wanted; "off" is always taken, because it is a fact."""
    given, spec = Adjusted.from_record(command), turn.spec
    name = given.stress
    if name not in turn.state.settings:
        raise InputError(f"The {name} is not set by hand on this rig.")
    stress, setting, level = spec.rig.stress[name], turn.state.settings[name], None
    if not given.is_off:
        said = parse_quantity(given.level, stress.max.kind, atmosphere=spec.lab.atmosphere.si)
        level = None if turn.wants_safe else turn.track(name).target
        wanted = _wording(turn, level, name)
        if level is None or (abs(said.si - level) > stress.tolerance.si / 4 and given.level != wanted):
            raise InputError(f"The {name} is wanted {'' if level is None else 'at '}{wanted} now, not at {said}.")
    if level != setting.level or not setting.is_known:
        setting.stated_for_s, setting.before = 0.0, setting.level
        turn.state.standing.stress = {}  # the units no longer stand at the stress of the last step
        _unsettle(turn, name)
    elif seconds_still_hot(turn, name):  # it gets its time to cool anew
        setting.stated_for_s = 0.0
    setting.level, setting.is_known, setting.is_asked, setting.announced = level, True, False, ""
    turn.clear_alarm(f"by-hand:{name}")
    if turn.state.safety.unconfirmed_s:  # the time that a person took is not held against the instruments
        turn.state.safety.unconfirmed_s = 0.0
    done = "switched off" if level is None else f"set to {_wording(turn, level, name)}"
    message = f"The {name} was {done} by hand, by {command.who}."
    turn.event("by-hand", message, stress=name, level=level, measured=not stress.is_stated)
    turn.wake_in(0.0)
    if level is not None:
        return f"Noted. The run goes on once the {name} has settled."
    return "Noted." if turn.wants_safe or turn.track(name).target is None else "Noted. The run waits until it is on."


def is_cooling_unseen(turn: Turn, name: str) -> bool:
    """Return whether a stress that is not measured may still be near the level at which it was switched off."""
    setting, stress = turn.state.settings.get(name), turn.spec.rig.stress[name]
    if setting is None or not stress.is_stated:
        return False
    return setting.level is not None or (setting.before is not None and setting.stated_for_s < stress.settle.si)

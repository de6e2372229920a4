"""What a run does when lab.toml has been edited since it last ran.

It keeps its place in the profile, and records every change that concerns its rig. A change that could send a command
elsewhere, or alter what a reading means, needs an operator's word first.
"""

from __future__ import annotations

import re

from labctl.engine.tasks import in_work_order, measure_tasks
from labctl.engine.turn import Turn
from labctl.plan.measurements import dropped
from labctl.records import Age
from labctl.text import first_few

_WIRING_KEY = re.compile(r"cycler|router|stress\..+\.(instrument|channel|by_hand)|reference\..+")
_INSTRUMENT_KEY = re.compile(r"instruments\.(.+)\.(driver|address|description|options\..+)")
_MAX_LISTED = 12


def adopt_lab(turn: Turn) -> None:
    """Fit the stored state to the present lab.toml. Called at the first decision of a process."""
    state = turn.state
    if not state.profile.stair_tolerances:
        state.profile.stair_tolerances = dict(turn.spec.stair_tolerances)
        if state.begun and not turn.spec.plan.halt:
            _find_leg(turn)
    if not state.instruments.setup or not state.units:
        state.instruments.setup = dict(turn.spec.setup)
    changes = _changes(turn)
    _forget_what_is_gone(turn)
    _renew_tasks(turn, {key.split(".")[1] for key in changes if key.startswith("measure.")})
    if harmless := [key for key in changes if not _needs_confirmation(turn, key)]:
        _adopt(turn, harmless)


def check(turn: Turn) -> None:
    """Ask about the changes that were not taken by themselves."""
    _check_positions(turn)
    if not (turn.seen.restarted or "setup" in turn.state.alarms.trips):
        return
    if changes := _changes(turn):
        turn.ask(
            "setup",
            f"lab.toml now describes this rig's instruments otherwise: {_describe(turn, changes)}. "
            "Whatever only the old entries reached has not been made safe.",
            "Put lab.toml back and start labctl again",
            {"accept": "the new entries are right for these units; go on with them"},
            renew=True,
        )
        turn.rewired = any(_concerns_outputs(turn, key) for key in changes)


def _check_positions(turn: Turn) -> None:
    """Trip if a position by which the units have been judged is no longer read. No answer could make up for it."""
    state, spec = turn.state, turn.spec
    is_due = turn.seen.restarted or state.inspection or "positions" in state.alarms.trips
    if is_due and state.phase not in ("moving", "finishing", "ended"):
        earlier = {name for unit in turn.on_test for name in state.units[unit].initial}
        if cause := dropped(spec.plan, spec.group.rig, spec.rig, earlier):
            turn.trip("positions", f"{cause}. Then start labctl again, and acknowledge.")


def accept(turn: Turn, key: str, answer: str) -> str:
    """Go on with lab.toml as it is now."""
    if changes := _changes(turn):
        turn.state.counter.is_replaced |= "cycler" in changes
        _adopt(turn, changes)
    return "The run goes by the new lab.toml."


def _changes(turn: Turn) -> list[str]:
    old, new = turn.state.instruments.setup, turn.spec.setup
    return [key for key in old | new if old.get(key) != new.get(key)]


def _needs_confirmation(turn: Turn, key: str) -> bool:
    old, new = turn.state.instruments.setup, turn.spec.setup
    if match := _INSTRUMENT_KEY.fullmatch(key):
        driver = f"instruments.{match[1]}.driver"
        if _is_only_logged(turn, match[1]):
            return False
        if driver not in old or driver not in new:
            return False  # it came or went with a part of the rig, whose own key has changed
        # An instrument with a serial number proves for itself that it has only moved.
        return match[2] != "address" or turn.state.instruments.identities.get(match[1], "").endswith("|")
    if re.fullmatch(r"measure\..+\.positions", key):  # without them, a unit is read only where it rests
        return key not in new and new.get(key.removesuffix("positions") + "procedure") == "read"
    return bool(_WIRING_KEY.fullmatch(key)) and (key in old or not key.endswith(".instrument"))


def _is_only_logged(turn: Turn, instrument: str) -> bool:
    rig = turn.spec.rig
    return instrument in rig.sensors and all(stress.instrument != instrument for stress in rig.stress.values())


def _concerns_outputs(turn: Turn, key: str) -> bool:
    match = _INSTRUMENT_KEY.fullmatch(key)
    return match[1] in turn.spec.rig.owned if match else not key.startswith(("reference.", "measure."))


def _describe(turn: Turn, keys: list[str]) -> str:
    old, new = turn.state.instruments.setup, turn.spec.setup
    listed = [f"{key} from {old.get(key, 'nothing')} to {new.get(key, 'nothing')}" for key in keys]
    return "; ".join(first_few(listed, _MAX_LISTED))


def _adopt(turn: Turn, keys: list[str]) -> None:
    old, new = turn.state.instruments.setup, turn.spec.setup
    details = {key: [old.get(key), new.get(key)] for key in keys}
    turn.event("changed", f"lab.toml has changed: {_describe(turn, keys)}.", None, lab=details)
    for key in keys:
        old.pop(key, None)
    old |= {key: new[key] for key in keys if key in new}


def _forget_what_is_gone(turn: Turn) -> None:
    state, rig = turn.state, turn.spec.rig
    for name in state.stress.keys() - rig.stress.keys():
        del state.stress[name]
        for kind in ("sensor", "drift", "unreached", "unplanned"):
            turn.clear_alarm(f"{kind}:{name}")
    for name in (state.instruments.faults.keys() | state.instruments.unexpected.keys()) - set(rig.instruments):
        state.instruments.faults.pop(name, None)
        state.instruments.unexpected.pop(name, None)
        turn.clear_alarm(f"instrument:{name}")
    # Release 0.2.0 left these open for good, which would silence the next one.
    for key in [key for key in state.alarms.open if key.startswith("swapped:") and key not in state.alarms.trips]:
        turn.clear_alarm(key)


def _renew_tasks(turn: Turn, changed: set[str]) -> None:
    """Begin again each measurement of an inspection under way that is now made in another way."""
    inspection, measures = turn.state.inspection, turn.spec.measures
    if inspection is None:
        return
    for task in inspection.tasks:
        procedure = measures[task.measure].procedure if task.measure in measures else None
        if task.measure and task.procedure != ("read" if procedure == "command" else procedure):
            changed.add(task.measure)
    changed |= {name for name, each in turn.spec.measurements.items() if each.of in changed}
    changed &= {task.measure for task in inspection.tasks}
    kept = [task for task in inspection.tasks if task.measure not in changed]
    kept = [task for task in kept if task.procedure != "function" or turn.spec.end_switches]
    renewed = [task for name in measures if name in changed for task in measure_tasks(turn, name)]
    waited_for_a_person = turn.by_hand
    inspection.tasks = in_work_order(turn, kept + renewed)
    if waited_for_a_person and not turn.by_hand:  # nobody has said that the rack is clear
        turn.state.operator.paused = turn.state.operator.vented = True
        turn.clear_alarm("values")
    for name in changed:
        inspection.doubts.pop(name, None)


def _find_leg(turn: Turn) -> None:
    """Check the leg of a run from release 0.2.0, which did not store how its ramps were cut into stairs."""
    state, legs = turn.state, turn.spec.legs
    if all(leg.settle for leg in legs):
        return
    starts = [Age()]
    for leg in legs[:-1]:
        starts.append(starts[-1] + Age(round(leg.cycles), leg.seconds))
    kind = turn.spec.plan.life_kind
    if state.profile.leg < len(legs):
        planned = starts[state.profile.leg].measure(kind)
        # Each leg that is timed may run a cycle or a poll over.
        if abs(state.profile.leg_start.measure(kind) - planned) <= 0.001 * planned + state.profile.leg:
            return
    begun = [n for n, start in enumerate(starts) if start.measure(kind) < state.age.measure(kind)]
    state.profile.leg = max(begun, default=0)
    state.profile.leg_start = starts[state.profile.leg]

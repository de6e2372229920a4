"""Power cycling: after a HALT step is read, the supply goes off and on again, and the units are read after each start.

It is part of the step's inspection, so nothing is monitored or counted while the supply is off.
"""

from __future__ import annotations

from dataclasses import replace

from labctl.engine.state import Task
from labctl.engine.tasks import POWER_OFF, in_work_order, is_judged, measure_tasks, power_of, track_of, verdict_of
from labctl.engine.turn import Turn


def before_readings(turn: Turn, reason: str) -> list[Task]:
    """Return a restart if the rig has stepped back: a unit that would not start has not recovered until it does."""
    return [Task(POWER_OFF, units=turn.on_test)] if reason == "step-back" and power_of(turn) else []


def begin(turn: Turn) -> bool:
    """Queue the next power cycle if one is due, and return whether there is one. Only good units are read again."""
    inspection, halt = track_of(turn), turn.spec.plan.halt
    if not halt or inspection.reason != "step" or inspection.tickle_from is not None:
        return False
    if inspection.starts >= halt.phases[turn.state.halt.phase].power_cycles:
        return False
    names = [name for name, each in turn.spec.measures.items() if each.procedure != "manual" and is_judged(turn, name)]
    read = {each for name in names for each in turn.spec.measurements[name].characteristics}
    last = {(each.unit, each.characteristic): each for each in inspection.readings if each.characteristic in read}
    not_good = {each.unit for each in last.values() if not each.is_sound or verdict_of(turn, each) is False}
    units = [unit for unit in turn.on_test if unit not in not_good]
    if not units:
        return False
    # An earlier good reading must not stand in for one that is missing after the start.
    inspection.readings = [
        replace(each, quality="superseded", note="measured again")
        if each.unit in units and each.characteristic in read and each.is_sound
        else each
        for each in inspection.readings
    ]
    tasks = [task for name in names for task in measure_tasks(turn, name) if not task.opening]
    for task in tasks:
        task.units = [unit for unit in task.units if unit in units]
    inspection.tasks = [Task(POWER_OFF, units=units), *in_work_order(turn, (task for task in tasks if task.units))]
    inspection.starts += 1
    return True

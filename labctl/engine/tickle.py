"""The tickle reading: after a step is read at its full level, it is read again at the phase's low level.

A cracked joint may be pressed shut by strong vibration, and open only under a gentle one.
"""

from __future__ import annotations

from labctl.engine.tasks import in_work_order, is_judged, measure_tasks, track_of
from labctl.engine.turn import Turn


def begin(turn: Turn) -> bool:
    """Queue the tickle readings if they are due, and return whether there are any."""
    inspection, halt = track_of(turn), turn.spec.plan.halt
    if not halt or inspection.reason != "step" or inspection.tickle_from is not None:
        return False
    if halt.phases[turn.state.halt.phase].tickle is None:
        return False
    # A good tickle reading must not stand in for one that is missing at the full level.
    last = {(each.unit, each.characteristic): each for each in inspection.readings}
    unread = {each.unit for each in last.values() if not each.is_sound}
    tasks = [
        task
        for name, measure in turn.spec.measures.items()
        if measure.procedure != "manual" and is_judged(turn, name)
        for task in measure_tasks(turn, name)
        if not task.opening
    ]
    for task in tasks:
        task.units = [unit for unit in task.units if unit not in unread]
    inspection.tasks = in_work_order(turn, (task for task in tasks if task.units))
    inspection.tickle_from = len(inspection.readings)
    return bool(inspection.tasks)

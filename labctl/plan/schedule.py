"""A group's inspections as the plan has them: what is wrong with them, how many there are, and their wording."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

from labctl import text
from labctl.plan.plan import Group, InspectionSchedule, Plan
from labctl.quantities import Quantity

_SAME = 1e-9  # two ages that differ by this share are one


def schedule_problems(place: str, plan: Plan, group: Group, *, endless: bool) -> Iterator[str]:
    """Yield why the group cannot be inspected and stopped as written. An `endless` profile has no end of its own."""
    schedule, stop = group.inspection, group.stop
    listed, every, shortest = schedule.after, schedule.every, schedule.shortest
    if endless and not (stop.at or stop.failures):
        length = listed[-1] if listed else "20e6 cycles" if group.counts_cycles else "1000 h"
        example = f'at = "{length}"' if listed or plan.accept else f'failures = 5, at = "{length}"'
        yield f"{place}: it would never end; give a stop rule, like stop = {{ {example} }}"
    elif endless and listed and not every and not stop.at:
        yield (
            f"{place}: no failure would be seen after the read-out at {listed[-1]}; stop there, with "
            f'stop = {{ at = "{listed[-1]}" }}, or give inspection.every to go on'
        )
    # A test that is only to pass or fail needs no inspection but that at its stop.
    if endless and not (every or listed or (plan.accept and (stop.at or not stop.failures))):
        example = "200000 cycles" if group.counts_cycles else "168 h"
        yield f'{place}: give an inspection interval, like inspection = {{ every = "{example}" }}'
    if len({age.kind for age in listed}) > 1:
        yield f"{place}.inspection.after: give all of them in cycles, or all in time"
    elif wrong := [(first, second) for first, second in itertools.pairwise(listed) if second.si <= first.si]:
        first, second = wrong[0]
        yield (
            f'{place}.inspection.after: "{second}" follows "{first}"; each counts from the start of the test, '
            "so each must be later than the one before"
        )
    elif listed and every and every.kind != listed[0].kind:
        yield f"{place}.inspection.every: it goes on from the last of inspection.after, so give it in the same measure"
    if shortest and not (every and every.kind == shortest.kind and shortest.si <= every.si):
        yield f"{place}.inspection.shortest: it must be in the same measure as every, and no longer"


def measure_of(schedule: InspectionSchedule) -> str:
    """Return what the schedule counts: "cycles" or "time"."""
    return next((span.kind for span in (*schedule.after, schedule.every) if span), "time")


def count_inspections(schedule: InspectionSchedule, step_ends: Iterable[float]) -> int:
    """Return the most inspections that are planned. `step_ends` are in the schedule's measure; the last is the stop."""
    *inner, stop = step_ends
    listed = [age.si for age in schedule.after]
    start, every = max(listed, default=0.0), schedule.every.si if schedule.every else math.inf

    def is_scheduled(age: float) -> bool:
        turns = (age - start) / every
        on_interval = round(turns) >= 1 and abs(turns - round(turns)) <= _SAME
        return on_interval or any(math.isclose(age, each, rel_tol=_SAME) for each in listed)

    scheduled = sum(age <= stop * (1 + _SAME) for age in listed) + max(math.floor((stop - start) / every + _SAME), 0)
    others = [*inner, stop] if schedule.at_steps else [stop]
    return int(schedule.initial) + scheduled + sum(not is_scheduled(age) for age in others)


def schedule_warnings(place: str, schedule: InspectionSchedule, stop: float) -> Iterator[str]:
    """Yield a warning of read-outs that never come. `stop` is the group's latest end, in the schedule's measure."""
    if late := [str(age) for age in schedule.after if age.si > stop * (1 + _SAME)]:
        yield f"{place} stops before its read-out at {' and '.join(late)}"


def describe_schedule(schedule: InspectionSchedule, show: Callable[[Quantity], str] = str) -> str:
    """Return when the group is inspected, such as "after 24 h, 168 h, then every 500 h"."""
    parts = [f"after {text.listed(map(show, schedule.after), 20)}"] if schedule.after else []
    return ", then ".join([*parts, f"every {show(schedule.every)}"] if schedule.every else parts)

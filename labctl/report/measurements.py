"""What a report says of measuring conditions, initial values and readings that are not judged."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.criteria import thresholds_for, without_limit
from labctl.presentation.facts import amount
from labctl.presentation.formats import capital, spaced
from labctl.records import Reading
from labctl.report.record import Record
from labctl.text import first_few

_MAX_LISTED = 8


def notes_on_measurements(record: Record) -> Iterator[str]:
    """Yield the sentences that follow the thresholds."""
    plan = record.plan
    for name, entry in plan.measurements.items():
        if at := ", ".join(f"{spaced(stress)} {amount(value)}" for stress, value in entry.at.items()):
            yield f"{capital(spaced(name))} is {f'the {spaced(entry.of)}' if entry.of else 'measured'} at {at}."
    if plan.record:
        yield f"Recorded but not judged: {', '.join(map(spaced, plan.record))}."
    relative = [threshold for threshold in plan.thresholds if not threshold.bounds(None)]
    if not relative:
        return
    yield "The initial value is each unit's own first sound reading."
    first: dict[tuple[int, str], Reading] = {}
    for each in sorted((each for own in record.readings.values() for each in own), key=lambda each: each.inspection):
        if each.is_sound and each.quality == "ok" and thresholds_for(each.characteristic, relative):
            first.setdefault((each.unit, each.characteristic), each)

    def listed(readings: list[Reading]) -> str:
        names = [f"{record.names[each.unit]} ({spaced(each.characteristic)})" for each in readings]
        return ", ".join(first_few(names, _MAX_LISTED))

    if late := [each for each in first.values() if not plan.rule.is_zero(each.age)]:
        yield f"It was read only after the test began, so that earlier wear is not seen, for {listed(late)}."
    if empty := [each for each in first.values() if without_limit(each.characteristic, relative, each.value or 0.0)]:
        yield f"It was zero or less, and so gave no relative limit, for {listed(empty)}."

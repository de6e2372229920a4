"""The description of a test, from its plan and its runs. The reports of life tests and of HALT share it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping

from labctl.analysis import by_hand
from labctl.criteria import Bound
from labctl.plan import Group
from labctl.plan.ramps import describe_cycle
from labctl.presentation.blocks import Block, Notice, Paragraph
from labctl.presentation.facts import amount
from labctl.presentation.formats import NOT_SUPPLIED, day, joined, sentence, spaced
from labctl.records import UNFINISHED, UnitState
from labctl.report import commissioning, cycles, decisions
from labctl.report.measurements import notes_on_measurements
from labctl.report.record import Record
from labctl.text import counted, listed

_MARKS = {"queued": ["INTERIM"], "active": ["INTERIM"], "aborted": ["ABORTED"]}
_STATES: dict[UnitState, str] = {
    "failed": "failed",
    "survived": "good at the end",
    "suspended": "suspended",
    "running": "still on test",
}


def marks(simulated: object, status: object) -> list[str]:
    """Return the marks that stand on every page, such as SIMULATED and INTERIM."""
    return (["SIMULATED"] if simulated else []) + _MARKS.get(str(status), [])


def subject(record: Record) -> str:
    """Return the line under the report's title: the campaign and the component."""
    part = record.plan.component
    return joined(": ", record.campaign.name, joined(" ", part.manufacturer, part.kind, part.type)[:120])


def status_remarks(record: Record) -> Iterator[Block]:
    """Yield what a reader must know before any figure: that the test is simulated, unfinished or aborted."""
    lines = []
    if record.campaign.simulated:
        lines.append("Simulated campaign: the readings come from simulators, and say nothing about a real component.")
    if record.campaign.status in UNFINISHED:
        lines.append("Interim report: the campaign has not ended, and every figure may still change.")
    aborted = [
        f"{run.group} ({run.reason})" if run.reason else run.group for run in record.runs if run.status == "aborted"
    ]
    if aborted:
        lines.append(f"Ended early: {listed(aborted, 4)}.")
    yield from map(Paragraph, lines)


def doubts(record: Record) -> Iterator[Block]:
    """Yield a notice that counts the entries under Traceability which bear on the result."""
    kinds = Counter(event.kind for event in record.events)
    found = {
        "stress excursion": kinds["excursion"],
        "logged-channel alarm": sum(e.kind == "logged" and bool(e.data.get("outside")) for e in record.events),
        "gap": kinds["gap"],
        "interrupted cycle": kinds["cycle"],
        "counter fault": kinds["counter"],
        "failed meter check": sum(e.kind == "meter-check" and not e.data["passed"] for e in record.events),
        "answered question": len(record.answered),
        "lab.toml change": sum(e.kind == "changed" and "lab" in e.data for e in record.events),
        "take-over": int("taken-over" in kinds),
        **decisions.count_commands(record),
    }
    lines = []
    if any(found.values()):
        lines.append(f"On record: {listed(counted(n, noun) for noun, n in found.items() if n)}.")
    off_plan = dict.fromkeys(record.groups[each.run] for each in record.applied if each.standing == "off plan")
    if off_plan and not record.plan.halt:  # a HALT has a warning of its own
        lines.append(f"Units were exposed outside the band of their stress in: {listed(off_plan, 4)}.")
    lines += [caution.message for caution in by_hand.cautions(record.stored)]
    if slow := cycles.doubt(record):
        lines.append(slow)
    if late := overdue(record):
        lines.append(f"Used after their calibration was due: {listed(sorted(late))}.")
    if rigs := commissioning.doubt(record.commissioning, simulated=record.campaign.simulated):
        lines.append(rigs)
    if record.alarms:
        lines.append(f"Alarms still open: {listed((alarm.message.rstrip('.') for alarm in record.alarms), 3)}.")
    if lines:
        yield Notice("See also Traceability", lines)


def overdue(record: Record) -> set[str]:
    """Return the instruments that were in use after the day on which their calibration was due."""
    late = set()
    for run, stay in ((each, own) for each in record.runs for own in record.stays[each.id]):
        used = stay.instruments
        end = max(
            [run.finished_at or 0.0, *(each.at for each in record.inspections[run.id]), *(each.at for each in used)]
        )
        for place, each in enumerate(used):
            until = next((later.at for later in used[place + 1 :] if later.name == each.name), min(end, stay.left_at))
            if each.calibration_due and each.calibration_due < day(until):
                late.add(each.name)
    return late


def dates(record: Record, now: float) -> str:
    """Return when the test ran, and when the report was written."""
    starts = [run.started_at for run in record.runs if run.started_at is not None]
    end = record.campaign.finished_at
    if not starts:
        test = "Test not started"
    elif end is None:
        test = f"Test running since {day(min(starts))}"
    else:
        test = f"Test from {day(min(starts))} to {day(end)}"
    return f"{test}{' (simulated time)' if record.campaign.virtual else ''}. Report of {day(now)}."


def component(record: Record) -> str:
    """Return what the plan says of the component, and what it leaves out."""
    part = record.plan.component
    given = {
        "kind": part.kind,
        "maker": part.manufacturer,
        "type": part.type,
        "series": part.series,
        "date code": part.date_code,
    }
    extra = {"stroke": part.stroke, "rated up to": values(part.rating), "rated down to": values(part.lower_rating)}
    lines = ["; ".join(f"{label}: {amount(value)}" for label, value in (given | extra).items() if value)]
    if lacking := [label for label, value in given.items() if not value]:
        lines.append(f"not supplied: {', '.join(lacking)}")
    return "\n".join(sentence(line) for line in lines if line) if lines[0] else NOT_SUPPLIED


def values(stress: Mapping[str, object]) -> str:
    """Return a plan's stresses with their names, such as "pressure 8 bar"."""
    return ", ".join(f"{spaced(name)} {amount(value)}" for name, value in stress.items())


def sample(record: Record) -> str:
    """Return how many units there are in each state."""
    states = Counter(outcome.state for outcome in record.outcomes.values())
    parts = ", ".join(f"{states[state]:,} {words}" for state, words in _STATES.items() if states[state])
    return f"{counted(len(record.units), 'unit')}: {parts}."


def thresholds(record: Record) -> str:
    each = []
    for threshold in record.plan.thresholds:
        text = (
            f"{threshold.operator} {amount(threshold.limit)}" if isinstance(threshold, Bound) else threshold.condition
        )
        each.append(f"{spaced(threshold.name)} {text.replace('<=', '≤').replace('>=', '≥')}")
    judged = "a trailing three-point moving average" if record.plan.rule.moving_average else "the readings as measured"
    return " ".join([f"A good unit has {'; '.join(each)}. Judged on {judged}.", *notes_on_measurements(record)])


def loading(record: Record) -> str:
    return sentence(f"Loading: {record.plan.component.loading or 'not supplied'}")


def measuring(record: Record, group: Group) -> str:
    """Return the stress at which a group's units are inspected. A person measures only while the rig is safe."""
    if group.inspection.at:
        return f"measured at {values(group.inspection.at)}"
    own = [each for run, name in record.groups.items() if name == group.name for each in record.readings[run]]
    entered = (each for each in own if each.note.startswith("entered by") and "in place of reading" not in each.note)
    by_hand = sorted({each.characteristic for each in entered})
    if not by_hand:
        return "measured at the test stress"
    if len(by_hand) == len({each.characteristic for each in own}):
        return "measured by hand, with the stress off"
    return f"measured at the test stress, but {', '.join(map(spaced, by_hand))} by hand, with the stress off"


def cycling(group: Group) -> str:
    if cycle := group.cycle:
        return describe_cycle(cycle)
    duty = f" with a duty of {amount(group.duty)}" if group.duty else ""
    return f"cycled at {amount(group.cycling.rate)}{duty}" if group.cycling else ""

"""What an inspection reads. A measurement is one of the rig's measures, taken at conditions of its own."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from labctl.criteria import Multiple, Threshold, Within, no_longer_read, thresholds_for
from labctl.plan.lab import PRESSURE, Lab, Measure, Rig
from labctl.plan.load import suggestion
from labctl.plan.plan import Group, Plan
from labctl.quantities import PASS_FAIL, PLAIN_NUMBER, Quantity, Unit, parse_unit
from labctl.text import listed

# Readings are shown in the first of these that fits, if neither the plan nor lab.toml writes a unit for them.
_USUAL_UNITS = ("pass/fail", "dm3/h", "s", "bar", "V", "°C", "mm", "%", "Hz", "m/s2", "l", "N", "N*m", "A", "ohm", "W")
# For a value measured by hand, by the last word of its name. What an operator types must be of the same kind.
_UNITS_BY_WORD = {
    **{"pressure": "bar", "leakage": "dm3/h", "flow": "dm3/h", "time": "s", "temperature": "°C", "voltage": "V"},
    **{"force": "N", "torque": "N*m", "current": "A", "resistance": "ohm", "length": "mm", "mass": "kg"},
}


@dataclass(frozen=True)
class Measurement:
    """The rig's measure `of`, under the plan's `name`. `at` is laid over the group's `inspection.at`."""

    name: str
    of: str
    measure: Measure
    at: Mapping[str, Quantity]

    @property
    def characteristics(self) -> tuple[str, ...]:
        return self.measure.characteristics(self.name)

    def thresholds(self, plan: Plan) -> list[Threshold]:
        return [each for each in plan.thresholds if any(map(each.covers, self.characteristics))]

    def is_named(self, name: str) -> bool:
        return name in (self.name, *self.characteristics)


def offered(plan: Plan, rig: Rig) -> dict[str, Measurement]:
    """Return all that a rig can read for a plan: its own measures, and those that the plan derives from them."""
    found = {name: Measurement(name, name, measure, {}) for name, measure in rig.measure.items()}
    for name, entry in plan.measurements.items():
        if (of := entry.of or name) in rig.measure:
            found[name] = Measurement(name, of, _at_pressure(rig, rig.measure[of], entry.at.get(PRESSURE)), entry.at)
    return found


def _at_pressure(rig: Rig, measure: Measure, pressure: Quantity | None) -> Measure:
    """Return the measure without its reference leak, if the flow of that is not known at this pressure."""
    leak, stress = measure.reference, rig.stress.get(PRESSURE)
    if leak and pressure and stress and abs(pressure.si - leak.pressure.si) > stress.tolerance.si:
        return measure.model_copy(update={"reference": None})
    return measure


def taken(plan: Plan, rig: Rig) -> dict[str, Measurement]:
    """Return what each inspection reads: all that the plan judges or records."""
    return {
        name: each
        for name, each in offered(plan, rig).items()
        if each.thresholds(plan) or any(map(each.is_named, plan.record))
    }


def dropped(plan: Plan, rig_name: str, rig: Rig, earlier: Iterable[str]) -> str:
    """Return why a rig cannot go on judging units whose `earlier` characteristics are on record, or ""."""
    now = [name for each in taken(plan, rig).values() for name in each.characteristics]
    lost = no_longer_read((name for name in set(earlier) if thresholds_for(name, plan.thresholds)), now)
    if not lost:
        return ""
    return (
        f"The units have been judged by {', '.join(lost)}, which {rig_name} does not measure, so none could be found "
        'good again. In lab.toml, give its measure positions = ["extend", "retract"], if need be with '
        'procedure = "manual"'
    )


def unit_of(plan: Plan, measurement: Measurement, kinds: Mapping[str, str]) -> Unit | None:
    """Return the unit in which a measurement is shown. `kinds` says what the rig's instruments give."""
    written = [each.unit for each in measurement.thresholds(plan)] + [measurement.measure.unit]
    if unit := next(filter(None, written), None):
        return unit
    if (kind := kinds.get(measurement.of)) is None:
        symbol = _UNITS_BY_WORD.get(measurement.of.lower().replace("-", "_").rpartition("_")[2])
        return parse_unit(symbol) if symbol else None
    if kind == PLAIN_NUMBER.kind:
        return PLAIN_NUMBER
    return usual_unit(kind)


def usual_unit(kind: str) -> Unit | None:
    """Return the unit in which a kind of quantity is shown if no file writes one for it."""
    return next((unit for unit in map(parse_unit, _USUAL_UNITS) if unit.kind == kind), None)


def unwritten_units(plan: Plan, rig: Rig, kinds: Mapping[str, str]) -> dict[str, str]:
    """Return the symbol of each characteristic's unit that the plan's text does not give."""
    return {
        name: unit.symbol
        for each in taken(plan, rig).values()
        for name in each.characteristics
        if not any(threshold.unit for threshold in thresholds_for(name, plan.thresholds))
        and (unit := unit_of(plan, each, kinds))
    }


def problems(plan: Plan, group: Group, rig: Rig, kinds: Mapping[str, str], stresses: set[str]) -> Iterator[str]:
    """Yield why a group's rig cannot take the plan's measurements. `stresses` are those that the group sets."""
    available, used = offered(plan, rig), taken(plan, rig)
    for name, entry in plan.measurements.items():
        place = f"measurements.{name}"
        if name not in available or (entry.of and entry.of not in rig.measure):
            cure = suggestion(entry.of, rig.measure) if entry.of else 'say which of its measures it is: of = "leakage"'
            yield f"{place}: {group.rig} does not measure {entry.of or name}; {cure}"
        elif entry.of not in (None, name) and name in rig.measure:
            yield f"{place}: {group.rig} has a measure of this name already; choose another name"
        elif name not in used:
            yield f'{place}: nothing uses it; give it a threshold, or add it to record = ["{name}"]'
        elif entry.at and available[name].measure.procedure == "manual":
            yield (
                f"{place}.at: the rig is off while values are measured by hand, so it cannot set these. Leave `at` "
                f'out, and give {group.rig} a measure for each condition: measure.{name} = {{ procedure = "manual" }}'
            )
        for stress in sorted((entry.at.keys() & rig.stress.keys()) - stresses):
            yield f"{place}.at.{stress}: the test does not set {stress}; give it in the group's stress too"
    for name in plan.record:
        if not any(each.is_named(name) for each in available.values()):
            yield f"record: {group.rig} does not measure {name}; {suggestion(name, available)}"
        elif thresholds_for(name, plan.thresholds):
            yield f"record: {name} has a threshold, so it is recorded anyway; take it out of one of the two"
    names = [name for each in used.values() for name in each.characteristics]
    for name in sorted({name for name in names if names.count(name) > 1}):
        yield f"thresholds: two measurements on {group.rig} both give {name}; rename one of them"
    for each in used.values():
        yield from _unit_problems(plan, group, each, kinds)


def _unit_problems(plan: Plan, group: Group, each: Measurement, kinds: Mapping[str, str]) -> Iterator[str]:
    unit, key = unit_of(plan, each, kinds), f"rigs.{group.rig}.measure.{each.of}"
    if unit is None:
        yield f'{each.name}: nothing says what it is measured in. In lab.toml, give {key} a unit, like unit = "N"'
        return
    stated, kind = each.measure.unit, kinds.get(each.of)
    if stated and kind and stated.kind != kind:
        yield f'lab.toml: {key}.unit: "{stated.symbol}" is a {stated.kind}, but the rig measures a {kind}'
        return
    kind = kind or (stated or unit).kind
    if (noted := plan.noted_unit(each.name)) and noted.kind != unit.kind:
        yield f"{each.name}: the readings so far are in {noted.symbol}, but {group.rig} measures it in {unit.symbol}"
    for threshold in each.thresholds(plan):
        if cause := threshold.misfit(kind):
            if threshold.unit == PASS_FAIL and each.measure.instrument:
                cause += '. An instrument gives pass or fail through a point with unit = "pass/fail"'
            yield f"thresholds.{threshold.name}: {cause.format(source=group.rig)}"


def unlike_units(plan: Plan, rigs: Mapping[str, Rig], kinds: Mapping[str, Mapping[str, str]]) -> Iterator[str]:
    """Yield each measurement that is one kind of quantity on one of the plan's rigs, and another on the next."""
    first: dict[str, tuple[str, Unit]] = {}
    for name, rig in rigs.items():
        for each in taken(plan, rig).values():
            if unit := unit_of(plan, each, kinds[name]):
                other, known = first.setdefault(each.name, (name, unit))
                if known.kind != unit.kind:
                    yield (
                        f"{each.name}: {other} measures it in {known.symbol} and {name} in {unit.symbol}, so their "
                        "readings cannot stand side by side. Give one of the two measures another name"
                    )


def left_out(lab: Lab, plan: Plan) -> Iterator[str]:
    """Name what the plan's rigs can measure and the plan leaves out, once for all the rigs that are alike."""
    rigs: dict[tuple[str, ...], list[str]] = {}
    for rig in dict.fromkeys(group.rig for group in plan.groups):
        used = {each.of for each in taken(plan, lab.rigs[rig]).values()}
        if unused := tuple(name for name in lab.rigs[rig].measure if name not in used):
            rigs.setdefault(unused, []).append(rig)
    for unused, alike in rigs.items():
        record = ", ".join(f'"{name}"' for name in (*plan.record, *unused))
        yield (
            f"{listed(alike)} can also measure {', '.join(unused)}, which this plan leaves out. "
            f"For readings that are kept but not judged, write record = [{record}]"
        )


def warnings(plan: Plan, group: Group, rig: Rig) -> Iterator[str]:
    used = taken(plan, rig)
    for each in used.values():
        relative = [threshold for threshold in each.thresholds(plan) if isinstance(threshold, Multiple | Within)]
        if relative and not group.inspection.initial:
            yield (
                f"inspection.initial is false, so the initial {each.name} is read on units that have already run, "
                f'and "{relative[0].condition}" misses the wear until then'
            )
        if relative and each.measure.procedure == "min-pressure":
            yield (
                f"{each.name} is rounded up to steps of {each.measure.step}, and so is the initial value in "
                f'"{relative[0].condition}". Keep measure.{each.of}.step well below the change that is allowed'
            )
        if (leak := rig.measure[each.of].reference) and not each.measure.reference:
            yield f"the reference leak of {group.rig} is known only at {leak.pressure}, so {each.name} goes without"
        varies = PRESSURE in {name for step in group.steps for name in step.stress}
        if relative and varies and PRESSURE not in {*group.inspection.at, *each.at} and each.measure.instrument:
            yield f"{each.name} is compared with its initial value at other pressures; give inspection.at a pressure"

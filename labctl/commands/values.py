"""The command that enters values measured by hand: from text with units to what the rig's owner takes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any, Literal, TypedDict

from pydantic import Field

from labctl.commands.consequences import Consequence, end_by_failures, start_of_rig, starts
from labctl.commands.model import Id, Model, OperatorCommand, Text
from labctl.commands.page import Button, Control, Dialog
from labctl.commands.slips import doubt
from labctl.commands.target import Target
from labctl.criteria import Bound, bounds_for, derive_outcome, read_pass_fail, reading_verdicts, thresholds_for
from labctl.errors import InputError
from labctl.plan import Plan
from labctl.quantities import PASS_FAIL, PLAIN_NUMBER, Quantity, Unit, parse_quantity
from labctl.records import Age, Reading

MISSING = "missing"


def wanted_by_hand(target: Target) -> dict[tuple[int, str], Quantity]:
    """Return the values that a run waits for, as (unit's id, characteristic), each with its `yardstick`."""
    if not target.live or not target.live.wanted:
        raise InputError(f"{target.run.rig} is not waiting for values by hand")
    return {(unit, name): yardstick(target.plan, name) for unit, name in target.live.wanted}


def yardstick(plan: Plan, characteristic: str) -> Quantity:
    """Return what a typed value is compared with: the fixed limit, or else zero in the characteristic's unit."""
    if bounds := bounds_for(characteristic, plan.thresholds):
        return bounds[0].limit
    unit = plan.display_unit(characteristic) or PLAIN_NUMBER
    return Quantity(unit.to_si(0.0), unit, f"1 {unit.symbol}")


def read_value(text: str, limit: Quantity, atmosphere: float) -> tuple[float | None, bool]:
    """Return a typed value in SI, or None for "missing", and whether it is marked as over the meter's range."""
    if text.casefold() == MISSING:
        return None, False
    if limit.unit == PASS_FAIL:
        return read_pass_fail(text), False
    return parse_quantity(text.removeprefix(">"), limit.kind, atmosphere=atmosphere).si, text.startswith(">")


class HandValue(Model):
    unit: Id
    characteristic: Text
    value: Annotated[Text, Field(examples=["3.2 dm3/h", "> 50 dm3/h", "pass", MISSING])]


class _StoredValue(TypedDict):
    unit: int
    characteristic: str
    value: float | None  # in SI
    over: bool
    text: str


class Values(OperatorCommand):
    """Enter values measured by hand.

    With none given, print a blank sheet of those that the run is waiting for.
    With the last value, the rig applies its stress and moves again.
    """

    kind = "values"
    buttons = (Button("Enter values", style="primary", awaited=True),)

    values: list[HandValue]

    def stored_arguments(self, target: Target) -> dict[str, Any]:
        """Return the values in SI. Any that look like slips are listed under "confirmed"."""
        values = self._read(target)
        slips = list(_slips(target, values))
        return {"values": values, "confirmed": slips} if slips else {"values": values}

    def consequences(self, target: Target) -> Iterator[Consequence]:
        failed_units = set()
        for entry in self._read(target):
            name, state = entry["characteristic"], _state_after(target, entry)
            place = f"{target.units[entry['unit']].name}, {name}: {entry['text']}"
            good = f"(good is {_show_limits(target, name)})"
            if state == "failed" and target.plan.halt:
                yield Consequence(f"{place} fails the unit at this step {good}.")
            elif state == "failed":
                failed_units.add(entry["unit"])
                yield Consequence(f"{place} fails the unit {good}, and takes it off the test.")
            elif state == "suspended":
                yield Consequence(f"{place} takes the unit off the test before it has begun {good}.")
        yield from end_by_failures(target, len(failed_units))
        if len(self.values) == len(wanted_by_hand(target)):
            yield from start_of_rig(target, self.kind, "No other value is awaited, so ")

    def _read(self, target: Target) -> list[_StoredValue]:
        """Return the values in SI. Raise InputError unless the run waits for each of them."""
        wanted = wanted_by_hand(target)
        if not self.values:
            raise InputError("enter at least one value")
        values: dict[tuple[int, str], _StoredValue] = {}
        for entry in self.values:
            unit, name = key = entry.unit, entry.characteristic
            try:
                if key not in wanted:
                    raise InputError(f"{target.run.rig} is not waiting for this value")
                if key in values:
                    raise InputError("given twice")
                value, over = read_value(entry.value, wanted[key], target.campaign.atmosphere)
            except InputError as error:
                unit_name = target.units[unit].name if unit in target.units else f"unit {unit}"
                raise InputError(f"{unit_name}, {name}: {error}") from error
            values[key] = _StoredValue(unit=unit, characteristic=name, value=value, over=over, text=entry.value)
        return list(values.values())

    @classmethod
    def dialog(cls, target: Target) -> Dialog:
        wanted = wanted_by_hand(target)
        tables: dict[str, dict[str, Any]] = {}
        for (unit, name), limit in wanted.items():
            good = _show_limits(target, name, limit.unit).replace("<=", "≤").replace(">=", "≥")
            table = {"characteristic": name, "symbol": limit.unit.symbol, "good": good, "units": []}
            if limit.unit == PASS_FAIL:
                table |= {"symbol": "", "choices": ["pass", "fail", MISSING]}
            tables.setdefault(name, table)["units"].append(target.units[unit])
        text = (
            "Type a number, with its unit if that differs. “> 50” is over range, “missing” could not be measured. "
            "What you leave empty can be entered later."
        )
        verb_when_full = ""
        if target.live and len(target.live.needs) == 1:
            text += f" With the last value, the rig {starts(target)}."
            verb_when_full = "Store and start the rig"
        title = f"{len(wanted):,} {'value' if len(wanted) == 1 else 'values'} to measure on {target.run.rig}"
        control = Control("values", type="values", items=list(tables.values()))
        return Dialog(title, text, "Store", [control], verb_when_full=verb_when_full, ask=True)


def _show_limits(target: Target, characteristic: str, unit: Unit | None = None) -> str:
    """Return what a good value satisfies: in this unit of measure, or else as the plan writes it."""
    return " and ".join(
        f"{each.operator} {unit.show(each.limit.si, target.campaign.atmosphere)}"
        if unit and isinstance(each, Bound)
        else each.condition
        for each in thresholds_for(characteristic, target.plan.thresholds)
    )


def _slips(target: Target, values: list[_StoredValue]) -> Iterator[str]:
    """Yield a sentence for each value that looks like a slip of unit or decimal point."""
    wanted = wanted_by_hand(target)
    last = {
        (reading.unit, reading.characteristic): reading.value
        for reading in target.store.readings(target.run.id)
        if reading.quality == "ok" and not reading.void
    }
    numbers = [(entry, entry["value"]) for entry in values if entry["value"] is not None and not entry["over"]]
    for entry, number in numbers:
        unit, name = key = entry["unit"], entry["characteristic"]
        others = [value for other, value in numbers if other is not entry and other["characteristic"] == name]
        if reason := doubt(number, wanted[key], last.get(key), others, target.campaign.atmosphere):
            yield f"{target.units[unit].name}, {name}: {entry['text']} {reason}"


def _state_after(target: Target, entry: _StoredValue) -> str:
    """Return the state that a unit would be in with this value."""
    unit, name, value, plan, live = entry["unit"], entry["characteristic"], entry["value"], target.plan, target.live
    if value is None or live is None:
        return "running"
    quality: Literal["over", "ok"] = "over" if entry["over"] else "ok"
    reading = Reading(unit, live.inspections + 1, live.at, live.unit_ages.get(unit, Age()), name, value, quality)
    readings = [*target.store.readings(unit=unit), reading]
    if plan.halt:
        return "failed" if reading_verdicts(readings, plan.thresholds)[-1] is False else "running"
    # The whole derivation, because a plan may judge a moving average and not the value itself.
    return derive_outcome(unit, readings, [], plan.rule).state

"""The lab's working hours: when somebody is there to do routine work."""

from __future__ import annotations

from datetime import date, datetime, time, timedelta
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from labctl.errors import InputError
from labctl.plan.fields import Model

_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_LONGEST_CLOSURE = timedelta(days=366)


def _weekday(text: Any) -> int:
    for number, name in enumerate(_DAYS):
        if isinstance(text, str) and text.strip().capitalize() in (name, name[:3]):
            return number
    raise InputError(f"expected one of {', '.join(name[:3] for name in _DAYS)}, in quotes")


def _zone(name: Any) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise InputError('expected the name of a time zone, like "Europe/Berlin" or "America/Chicago"') from None


def _on_the_wall(value: time) -> time:
    if value.tzinfo:
        raise InputError('give the time on the wall, like "08:00". time_zone says where that is')
    return value


def _closure(value: Any) -> tuple[date, date]:
    ends = [value["from"], value["to"]] if isinstance(value, dict) and value.keys() == {"from", "to"} else [value] * 2
    if any(type(end) is not date for end in ends):
        raise InputError("expected a date without quotes, like 2031-05-01, or { from = 2031-12-24, to = 2032-01-01 }")
    if not timedelta(0) <= ends[1] - ends[0] <= _LONGEST_CLOSURE:
        raise InputError("to must not be before from, nor more than a year after it")
    return ends[0], ends[1]


WallTime = Annotated[time, AfterValidator(_on_the_wall)]


class WorkingHours(Model):
    """The [working_hours] table of lab.toml. Hours that run past midnight belong to the day on which they begin."""

    days: Annotated[tuple[Annotated[int, PlainValidator(_weekday)], ...], Field(min_length=1)] = (0, 1, 2, 3, 4)
    start: WallTime = Field(alias="from")
    end: WallTime = Field(alias="to")
    time_zone: Annotated[ZoneInfo, PlainValidator(_zone)]
    closed: Annotated[tuple[Annotated[tuple[date, date], PlainValidator(_closure)], ...], Field(max_length=1000)] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.start == self.end:
            raise InputError("from and to must differ")
        return self

    def next_open(self, at: float) -> float:
        """Return `at` if the lab is open then, and otherwise when it next opens. Both are UTC seconds."""
        day = datetime.fromtimestamp(at, self.time_zone).date() - timedelta(days=1)
        while True:
            if day.weekday() in self.days and not any(first <= day <= last for first, last in self.closed):
                last_day = day + timedelta(days=self.end < self.start)
                if at < datetime.combine(last_day, self.end, self.time_zone).timestamp():
                    return max(at, datetime.combine(day, self.start, self.time_zone).timestamp())
            day += timedelta(days=1)

    def show(self, at: float) -> str:
        """Return a time as the lab's clock shows it, such as "Mon 2031-03-31 08:00 CEST"."""
        local = datetime.fromtimestamp(at, self.time_zone)
        return f"{_DAYS[local.weekday()][:3]} {local:%Y-%m-%d %H:%M %Z}"

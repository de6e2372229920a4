"""What a command is given to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from labctl.plan import Plan
from labctl.records import UNFINISHED, Live, Outcome, Reading

if TYPE_CHECKING:
    from labctl.store import Alarm, Campaign, Run, Store, StoredUnit


@dataclass(frozen=True)
class Target:
    """The subject of a command and all that it belongs to: a reading has its unit, run and campaign.

    An id is None where the subject has no such thing, and the property of that name must then not be used.
    """

    store: Store
    campaign_id: int | None
    run_id: int | None
    unit_id: int | None
    reading: Reading | None
    alarm_id: int | None
    live: Live | None  # the run as its rig last saw it
    is_watched: bool  # a process is polling the run now

    @cached_property
    def campaign(self) -> Campaign:
        return self.store.campaign(self.campaign_id or 0)

    @cached_property
    def run(self) -> Run:
        return self.store.run(self.run_id or 0)

    @cached_property
    def unit(self) -> StoredUnit:
        return self.store.unit(self.unit_id or 0)

    @cached_property
    def alarm(self) -> Alarm:
        return self.store.alarm(self.alarm_id or 0)

    @cached_property
    def units(self) -> dict[int, StoredUnit]:
        """The run's units, by id."""
        return {unit.id: unit for unit in self.store.units(self.run.id)}

    @cached_property
    def outcomes(self) -> dict[int, Outcome]:
        """The outcomes of the run's units, by id."""
        return self.store.outcomes(self.run.id)

    @property
    def plan(self) -> Plan:
        return self.campaign.plan

    @property
    def run_name(self) -> str:
        return f"{self.campaign.name}/{self.run.group}"

    @property
    def has_unfinished_run(self) -> bool:
        return self.run_id is not None and self.run.status in UNFINISHED

    @property
    def cycles(self) -> bool:
        """Whether a cycler drives the units, so that the rig moves."""
        return self.plan.groups[0].cycling is not None

    def count_units(self, state: str) -> int:
        return sum(outcome.state == state for outcome in self.outcomes.values())

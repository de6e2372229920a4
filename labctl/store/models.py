"""What the store returns, beyond the facts in labctl.records."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

from labctl.plan import Plan
from labctl.plan.load import stored_plan
from labctl.records import Answer, Command, Event, RunStatus

ENDED = ("completed", "aborted")
Role = Literal["operator", "viewer"]


@dataclass(frozen=True)
class Campaign:
    id: int
    name: str
    plan_name: str
    plan_text: str
    atmosphere: float
    simulated: bool
    virtual: bool  # run on the virtual clock; a service never touches it
    seed: int | None
    halt: bool
    created_at: float
    start_at: float | None
    confirm_mounting: bool
    version: str  # of the labctl that created it
    status: RunStatus  # from its runs; aborted if all have ended and any was aborted
    finished_at: float | None
    shown_in: dict[str, str] = field(default_factory=dict)  # the units of measure that its rigs gave and its plan lacks

    @property
    def plan(self) -> Plan:
        """The plan as it was when the campaign was created. It is parsed only once."""
        plan = stored_plan(self.plan_text, self.name, self.atmosphere)
        return plan.with_units(self.shown_in) if self.shown_in else plan


@dataclass(frozen=True)
class Run:
    id: int
    campaign: int
    group: str
    rig: str
    status: RunStatus
    reason: str
    started_at: float | None
    finished_at: float | None


@dataclass(frozen=True)
class StoredUnit:
    id: int
    run: int
    name: str
    station: int
    batch: int


@dataclass(frozen=True)
class StoredEvent(Event):
    id: int = 0  # rises in the order of commits, also across hosts
    run: int = 0


@dataclass(frozen=True)
class Alarm:
    id: int  # rises in the order of commits, also across hosts
    run: int | None  # None: it concerns a host or the lab
    key: str
    message: str
    latched: bool
    raised_at: float
    cleared_at: float | None
    acknowledged_at: float | None
    acknowledged_by: str


@dataclass(frozen=True)
class AuditEntry:
    command: Command
    answer: Answer | None  # None while it waits for the rig's owner
    campaign: int | None


@dataclass(frozen=True)
class StoredAnalysis:
    id: int
    campaign: int
    at: float
    fingerprint: str
    document: dict[str, Any]


@dataclass(frozen=True)
class Notice:
    id: int
    key: str
    target: str
    at: float
    kind: str
    title: str
    body: str
    attempts: int
    due_at: float | None  # None once it is sent or given up
    sent_at: float | None
    error: str


@dataclass(frozen=True)
class Credential:
    id: int
    name: str
    role: Role
    created_at: float
    revoked_at: float | None


@dataclass(frozen=True)
class Host:
    name: str
    at: float  # its last heartbeat
    info: dict[str, Any]

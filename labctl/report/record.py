"""Everything that a report says of a stored campaign, read at one moment."""

from __future__ import annotations

import hashlib
import tempfile
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from labctl.analysis import Stored, remounting, write_tables
from labctl.analysis.applied import applied_stress
from labctl.analysis.cycles import ramps_achieved
from labctl.analysis.export import files_of
from labctl.analysis.halt_findings import standing_limits
from labctl.criteria import reading_verdicts
from labctl.presentation.formats import with_unit
from labctl.quantities import PASS_FAIL
from labctl.records import Reading
from labctl.report.commissioning import citations
from labctl.report.stays import stays_of

if TYPE_CHECKING:
    from labctl.store import Store

_TELEMETRY_POINTS = 600
_UNSUMMED = ("events.csv", "analysis.json", "ramps.csv")
_BY_HAND = ("by-hand", "logged")
_AFTER_THE_FINDING = " The run is stopped."  # the rest of a question's message tells the operator what to type


class Record:
    """A campaign's facts. Make it inside `store.snapshot()`.

    `groups`, `inspections`, `readings`, `exposure` and `stays` are by the id of the run.
    """

    def __init__(self, store: Store, name: str) -> None:
        self.stored = stored = Stored(store, name)
        self.campaign, self.plan, self.runs, self.units = stored.campaign, stored.plan, stored.runs, stored.units
        self.names, self.outcomes = stored.names, stored.outcomes
        self.groups = {run.id: run.group for run in self.runs}
        self.inspections = {run: store.inspections(run) for run in self.groups}
        self.readings = {run: store.readings(run) for run in self.groups}
        readings = [reading for own in self.readings.values() for reading in own]
        verdicts = reading_verdicts(readings, self.plan.thresholds)
        self._verdicts = {each.id: verdict for each, verdict in zip(readings, verdicts, strict=True)}
        self.exposure = {run: store.exposure(run) for run in self.groups}
        self.stays = {run.id: stays_of(store, run) for run in self.runs}
        self.commissioning = citations(store, self.campaign, self.runs)
        kinds = ("excursion", "gap", "counter", "hold", "instrument", "interrupted", "changed", "step", "meter-check")
        self.events = sorted(
            (
                e
                for run in self.groups
                for e in store.events(run, kinds=(*kinds, *_BY_HAND, "cycle", *remounting.KINDS))
            ),
            key=lambda e: e.at,
        )
        self.alarms = [alarm for alarm in store.alarms(open_only=True) if alarm.run in self.groups]
        self.audit = store.audit(campaign=self.campaign.id)
        self.done = [entry for entry in self.audit if entry.answer and entry.answer.done]
        self.answered = [entry for entry in self.done if entry.command.arguments.get("answer")]
        asked = {entry.command.arguments.get("alarm") for entry in self.answered}
        self.alarm_texts = {id: store.alarm(id).message.partition(_AFTER_THE_FINDING)[0] for id in asked if id}
        self.applied = [each for run in self.runs for each in applied_stress(stored, run)]
        self.ramps = {run.id: ramps_achieved(store, run.id, self.plan.group(run.group)) for run in self.runs}
        self.characteristics = list(dict.fromkeys(each.characteristic for each in readings))
        self.checksums = _checksums(store, name, files_of(stored))
        first = self.runs[0].id
        self.limits = standing_limits(store.limits(first))
        stresses = self.plan.halt.stress if self.plan.halt else ()
        self.telemetry = {name: store.telemetry(first, name, points=_TELEMETRY_POINTS) for name in stresses}
        self.logged = {
            key: (about, store.telemetry(*key, points=_TELEMETRY_POINTS)) for key, about in stored.logged.items()
        }
        self.unit_of = cache(stored.display_unit)

    def value(self, name: str, si: float) -> float:
        """Return an SI value of a stress or a characteristic in the unit in which it is shown."""
        return round(self.unit_of(name).from_si(si, self.campaign.atmosphere), 10)

    def show(self, name: str, si: float) -> str:
        """Return a measured value as text with its unit."""
        if self.unit_of(name) == PASS_FAIL:
            return PASS_FAIL.show(si)
        return with_unit(self.value(name, si), self.unit_of(name).symbol, 4)

    def show_level(self, name: str, si: float) -> str:
        """Return a set value as text with its unit. It has as many figures as the limits of a HALT."""
        return with_unit(self.value(name, si), self.unit_of(name).symbol)

    def is_past(self, reading: Reading) -> bool:
        """Return whether a reading is valid and past a threshold."""
        return reading.is_sound and self._verdicts[reading.id] is False


def _checksums(store: Store, name: str, files: tuple[str, ...]) -> dict[str, str]:
    """Return the SHA-256 of the files that go into the results folder, by name, so that a reader can check them."""
    with tempfile.TemporaryDirectory(prefix="labctl-report-") as folder:
        paths = [
            path
            for file in files
            if file not in _UNSUMMED
            for path in write_tables(store, name, Path(folder), only=file)
        ]
        return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}

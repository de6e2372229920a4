"""Commissioning a rig from start to end: the session, the walk through the checks, and the record."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

from labctl import __version__
from labctl.engine.commissioning import Operator, Trace, Walk, checks_of
from labctl.engine.commissioning.walk import Check, Finding
from labctl.engine.rig_setup import setup_of
from labctl.plan import Lab
from labctl.plan.lab import PRESSURE
from labctl.presentation import commissioning as wording
from labctl.runtime.files import output_file
from labctl.service.bench_session import BenchSession, SessionEnded
from labctl.service.loop import describe
from labctl.service.queue import host_name
from labctl.store import Store, StoreError
from labctl.text import file_name, listed, printable

Json = dict[str, Any]


class Commissioning:
    """One commissioning. After `run`, however that ends, `record` has whatever was found."""

    def __init__(self, lab: Lab, store: Store, session: BenchSession, operator: Operator, trace: Trace) -> None:
        self._lab, self._store, self._session, self._operator, self._trace = lab, store, session, operator, trace
        self._last_passed = False
        self.record: Json = {}
        self.files: list[Path] = []

    def run(self, levels: Mapping[str, float], *, is_pressure_given: bool = False) -> None:
        """Take the rig, make its checks, leave it safe, and write the record. A rig that cannot be taken gets none."""
        session, walk, ended_early, at = self._session, None, "", 0.0
        try:
            with session:
                session.take_meters()
                if session.warning:
                    self._operator.tell(session.warning)
                at, hand = session.hand.clock.utc(), session.hand
                walk = Walk(
                    session, self._operator, checks_of(hand, levels[PRESSURE] if is_pressure_given else None), levels
                )
                walk.run(self._begin, self._end)
        except SessionEnded as error:
            ended_early = str(error)
        except BaseException as error:
            ended_early = describe(error)
            raise
        finally:
            if walk:
                for reminder in walk.reminders.values():
                    self._operator.tell(reminder)
                self._keep(self._record(walk, at, ended_early))

    def _begin(self, check: Check) -> None:
        self._trace.begin(check.title, last_passed=self._last_passed)

    def _end(self, finding: Finding) -> None:
        self._last_passed = finding.result == "passed"
        self._operator.tell("\n".join(wording.check_lines(asdict(finding))))

    def _record(self, walk: Walk, at: float, ended_early: str) -> Json:
        session = self._session
        last = Finding("end", "The rig is left safe", "passed", "Every instrument confirmed the safe state.")
        if session.unsafe:
            seen = f"NOT CONFIRMED SAFE: {listed(session.unsafe)}."
            cause, cure = "It does not answer, or does not read back as safe.", "Go and check the rig."
            last = Finding(last.key, last.title, "failed", seen, "left-on", cause, cure)
        elif session.hand.rig.by_hand:
            last = replace(last, seen=f"{last.seen} The rig {session.hand.safe_in_words}")
        if not session.unsafe and any(
            each.fault and each.key.startswith(("stress:", "safe:")) for each in walk.findings.values()
        ):
            seen = "Every instrument confirmed the safe state, but one has failed its check. See for yourself."
            last = Finding(last.key, last.title, "skipped", seen)
        findings = [
            replace(each, seen=walk.reminders.get(each.key, each.seen)) if each.result == "skipped" else each
            for each in [*walk.findings.values(), last]
        ]
        settings = wording.material_settings(setup_of(self._lab, session.rig))
        identities = ("driver", "model", "serial_number", "firmware")
        return {
            "rig": session.rig,
            "at": at,
            "who": session.who,
            "host": host_name(),
            "version": __version__,
            "simulated": self._lab.is_simulated(session.rig),
            "verdict": wording.verdict_of([finding.result for finding in findings]),
            "ended_early": ended_early,
            "fingerprint": wording.fingerprint(settings),
            "settings": settings,
            "instruments": {
                name: {key: getattr(used, key) for key in identities}
                for name, used in session.hand.instruments_seen.items()
            },
            "checks": [asdict(finding) for finding in findings],
        }

    def _keep(self, record: Json) -> None:
        """Write the files and the database, each even if the other cannot be written."""
        self.record = record
        try:
            self._write_files(record)
        finally:
            try:
                self._store.add_commissioning(record, wording.summary(record))
            except StoreError as error:
                raise StoreError(f"the record is not in the database, so no report will cite it: {error}") from error

    def _write_files(self, record: Json) -> None:
        stamp = datetime.fromtimestamp(record["at"], UTC).strftime("%Y%m%d-%H%M%S")
        name = f"{file_name(record['rig'])}-{stamp}{'-simulated' if record['simulated'] else ''}"
        folders = (self._lab.folder / "commissioning" / (f"{name}-{n}" if n > 1 else name) for n in count(1))
        folder = next(each for each in folders if not each.exists())
        texts = {
            "record.txt": "\n".join(map(printable, wording.record_lines(record))) + "\n",
            "record.json": json.dumps(record, indent=2) + "\n",
            "trace.txt": self._trace.text(),
        }
        for file, text in texts.items():
            with output_file(folder / file) as scratch:
                scratch.write_text(text, encoding="utf-8", errors="replace")
            self.files.append(folder / file)

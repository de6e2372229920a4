"""The commissioning that each run's rig had when the run began."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from labctl.presentation.blocks import Block, Heading, table
from labctl.presentation.commissioning import changes_since, standing
from labctl.presentation.formats import Json, moment
from labctl.report.stays import stays_of
from labctl.text import listed

if TYPE_CHECKING:
    from labctl.store import Campaign, Run, Store


@dataclass(frozen=True)
class Citation:
    """The record that stands for a run, if there is one, and what has changed since it was made."""

    run: Run
    record: Json | None
    changes: list[str] | None


def _keys(record: Json, result: str) -> set[str]:
    return {check["key"] for check in record["checks"] if check["result"] == result}


def _in_force(records: Sequence[Json]) -> Json | None:
    """Return the last record. An incomplete one replaces a failed one only if it has passed the checks that failed."""
    found = None
    for record in records:
        if not (found and record["verdict"] == "incomplete" and _keys(found, "failed") - _keys(record, "passed")):
            found = record
    return found


def citations(store: Store, campaign: Campaign, runs: Sequence[Run]) -> list[Citation]:
    """Find each run's last record. One made on simulators stands only for a simulated campaign, and the reverse."""
    records, found = [each for each in store.commissionings() if each["simulated"] == campaign.simulated], []
    for run, stay in ((each, own) for each in runs for own in stays_of(store, each)):
        record = _in_force([each for each in records if each["rig"] == stay.rig and each["at"] <= stay.began_at])
        setup = stay.setup or store.setup(run.id)
        numbers = [(each.name, each.serial_number) for each in stay.instruments]
        changes = changes_since(record, setup, numbers) if record and setup else None
        found.append(Citation(replace(run, rig=stay.rig), record, changes))
    return found


def doubt(cited: Sequence[Citation], *, simulated: bool) -> str:
    """Name the rigs whose commissioning speaks against them, or no longer applies. A simulator needs none."""

    def judged(verdict: str) -> list[Citation]:
        return [each for each in cited if each.record and each.record["verdict"] == verdict]

    rigs = {
        "failed its commissioning": judged("failed"),
        "not completed its commissioning": judged("incomplete"),
        "no record of commissioning": [each for each in cited if not each.record and not simulated],
        "changed since its commissioning": [each for each in cited if each.changes],
    }
    named = {what: listed(dict.fromkeys(each.run.rig for each in own), 4) for what, own in rigs.items()}
    return " ".join(f"Run on a rig that had {what}: {names}." for what, names in named.items() if names)


def blocks(cited: Sequence[Citation]) -> Iterator[Block]:
    rows = []
    for each in cited:
        record = each.record
        about = (moment(record["at"]), record["who"], record["fingerprint"]) if record else ("", "", "")
        rows.append((each.run.rig, *about, standing(record, each.changes)))
    yield Heading("Commissioning", 2)
    header = ("Rig", "Commissioned", "By", "Settings", "Result")
    yield table("llllt", header, list(dict.fromkeys(rows)), empty="No rig has been used yet.")

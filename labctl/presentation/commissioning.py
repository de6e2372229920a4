"""A commissioning's record in words, and what it says of a later run. Records are described in docs/commission.md."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from collections.abc import Mapping, Sequence

from labctl.presentation.formats import Json, joined, moment
from labctl.text import listed

# These change nothing of what commissioning proves.
_IMMATERIAL_KEYS = ("on_restart", "poll", "blind_limit")
_IMMATERIAL_ENDINGS = (
    ".calibration_due",
    ".timeout",
    ".settle",
    ".reach_within",
    ".frozen_after",
    ".max_ramp",
    ".ramp_step",
)
_RESULTS = ("passed", "failed", "skipped", "declined", "not fitted")


def material_settings(setup: Mapping[str, str]) -> dict[str, str]:
    """Return those of a rig's settings on which its commissioning depends."""
    return {
        key: value
        for key, value in setup.items()
        if key not in _IMMATERIAL_KEYS and not key.endswith(_IMMATERIAL_ENDINGS)
    }


def fingerprint(settings: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:12]


def verdict_of(results: Sequence[str]) -> str:
    """Return "failed", "incomplete" or "passed". An interlock that is not fitted is named, but fails nothing."""
    if "failed" in results:
        return "failed"
    return "incomplete" if {"skipped", "declined"} & set(results) else "passed"


def summary(record: Json) -> str:
    counts = Counter(check["result"] for check in record["checks"])
    tally = ", ".join(f"{counts[result]} {result}" for result in _RESULTS if counts[result])
    where = " ON SIMULATORS, which says nothing of a real rig" if record["simulated"] else ""
    return f"{record['verdict'].capitalize()}{where}. Checks: {tally}."


def check_lines(check: Json) -> list[str]:
    label = check["result"] if check["result"] == "passed" else check["result"].upper()
    details = [check["seen"]]
    if check["fault"]:
        details += [f"Likely cause: {check['cause']}", f"Cure: {check['cure']}"]
    return [f"{label:11}{check['title']}", *(f"{'':11}{line}" for text in details for line in text.splitlines())]


def record_lines(record: Json) -> list[str]:
    """Return the whole record, as its text file has it."""
    instruments = [
        f"  {name}: "
        + joined(
            ", ",
            each["model"],
            each["serial_number"] and f"no. {each['serial_number']}",
            each["firmware"] and f"firmware {each['firmware']}",
        )
        for name, each in record["instruments"].items()
    ]
    return [
        f"Commissioning of {record['rig']}",
        summary(record),
        *([f"Ended early: {record['ended_early']}."] if record["ended_early"] else []),
        "",
        f"Begun {moment(record['at'])} UTC by {record['who']} on {record['host']}, with labctl {record['version']}.",
        f"Fingerprint of the rig's settings: {record['fingerprint']}",
        "Instruments:",
        *instruments,
        "",
        *(line for check in record["checks"] for line in check_lines(check)),
    ]


def changes_since(record: Json, setup: Mapping[str, str], serial_numbers: Sequence[tuple[str, str]]) -> list[str]:
    """Return the keys of lab.toml, and the instruments, that a run had otherwise than the record."""
    then, now = record["settings"], material_settings(setup)
    keys = [key for key in sorted(then.keys() | now.keys()) if then.get(key) != now.get(key)]
    if record["simulated"]:  # simulators get their addresses, and the options of their links, as they start
        keys = [key for key in keys if not key.endswith(".address")]
    known = record["instruments"]
    replaced = [name for name, number in serial_numbers if name in known and known[name]["serial_number"] != number]
    return keys + [f"the instrument {name}" for name in dict.fromkeys(replaced)]


def standing(record: Json | None, changes: Sequence[str] | None) -> str:
    """Say what a record proves of a run. `changes` is None if the run's settings are not on record."""
    if record is None:
        return "Never commissioned before this run."

    def titles(*results: str) -> str:
        return listed((f"“{check['title']}”" for check in record["checks"] if check["result"] in results), 3)

    parts = [summary(record)]
    for label, results in (
        ("Failed", ("failed",)),
        ("Not made", ("skipped", "declined")),
        ("Not fitted", ("not fitted",)),
    ):
        if named := titles(*results):
            parts.append(f"{label}: {named}.")
    if changes is None:
        parts.append("The run's settings are not on record, so they cannot be compared.")
    elif changes:
        parts.append(f"CHANGED SINCE: {listed(changes, 6)}.")
    return " ".join(parts)

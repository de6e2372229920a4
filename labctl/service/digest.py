"""The daily digest. It is sent even when the lab is idle, so that a missing one shows a fault."""

from __future__ import annotations

from labctl.plan import Lab
from labctl.presentation.formats import joined
from labctl.presentation.overview import b10_line, run_line, run_outlook, verdict_line
from labctl.records import UNFINISHED
from labctl.service.views import overview
from labctl.store import Store


def digest(store: Store, lab: Lab) -> str:
    """Return the digest's text: open alarms, stopped services, and each unfinished campaign with its runs."""
    view = overview(store, lab)
    virtual = {run["id"] for run in view["runs"] if run["virtual"]}
    alarms = [alarm for alarm in view["alarms"] if alarm["run"] not in virtual]
    lines = [f"ALARM {alarm['rig'] or lab.name}: {alarm['message']}" for alarm in alarms]
    lines += [f"The service on {host['name']} is not running." for host in view["hosts"] if not host["alive"]]
    unfinished = [each for each in view["campaigns"] if each["status"] in UNFINISHED and not each["virtual"]]
    for campaign in unfinished:
        estimate = b10_line(campaign["analysis"]) if campaign["analysis"] else ""
        name = campaign["name"] + (" [simulated]" if campaign["simulated"] else "")
        lines.append(f"{name}: so far, {estimate}" if estimate else f"{name}:")
        if verdict := verdict_line(campaign):
            lines.append(f"  {verdict}")
        for run in view["runs"]:
            if run["campaign_id"] == campaign["id"]:
                lines.append(f"  {joined('; ', run_line(run), run_outlook(run))}")
    return "\n".join(lines if unfinished else [*lines, "No test is running or queued."])

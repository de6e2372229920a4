"""The overview as lines of text, for `labctl status` and the progress of `labctl run`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from labctl.cli.layout import columns
from labctl.presentation import halt_status, overview
from labctl.presentation.formats import Json, show_time
from labctl.text import printable

_SIGNS = {"running": "o", "failed": "X", "suspended": "-", "survived": "+"}
_MAX_SIGNS = 32
_LONGEST_STATE = 48


def _row(run: Json) -> list[str]:
    progress = run["live"]["progress"] if run["live"] and run["status"] == "active" else None
    signs = "".join(_SIGNS[unit["state"]] for unit in run["units"])
    state = overview.run_state(run)
    return [
        run["rig"],
        overview.run_name(run),
        state if len(state) <= _LONGEST_STATE else state.partition(":")[0],
        overview.run_age(run) + ("" if progress is None else f" ({progress:.0%})"),
        overview.run_stress(run),
        signs if len(signs) <= _MAX_SIGNS else overview.run_failures(run),
        overview.run_outlook(run),
    ]


def _hand_state(hand: Json) -> str:
    if hand["stale"]:
        return "NOT CONFIRMED SAFE"
    return f"{'commissioning' if hand['purpose'] == 'commission' else 'in hand'}: {hand['who']}"


def _abandoned(rig: Json) -> str:
    name, hand = rig["name"], rig["hand"]
    return (
        f"{name}: {hand['who']} had it in hand on {hand['host']}, and it did not confirm its safe state. Check it. "
        f"`labctl safe {name}` makes it safe."
    )


def run_table(rows: Sequence[Json | str], states: Mapping[str, str] | None = None) -> list[str]:
    """Return the table of runs. A row is a run, or the name of a rig that has none: it is idle unless in `states`."""
    states = states or {}
    cells = ([row, "", states.get(row, "idle"), "", "", "", ""] if isinstance(row, str) else _row(row) for row in rows)
    return columns(["rig", "run", "state", "age", "stress", "units", "outlook"], cells)


def needs(run: Json) -> Iterator[str]:
    """Yield what an operator should know or do about a run."""
    rig, live = run["rig"], run["live"]
    if run["stale"]:
        yield f"{rig}: no process is running {overview.run_name(run)}. `labctl run PLAN` or `labctl serve` resumes it."
    elif run.get("held_back"):
        yield f"{rig}: {overview.run_name(run)} waits for its chamber: {run['held_back']}."
    elif overview.is_live(run):
        yield from (f"{rig}: {name}: {fault}" for name, fault in live["instruments"].items() if fault)
        state = overview.run_state(run)
        # The table cuts a long state short, but it may say that the rig is too hot to touch. A fault has its alarm.
        if len(state) > _LONGEST_STATE and live["activity"] in ("waiting", "paused", "settling", "finishing"):
            yield f"{rig} is {state}"
        for need in live["needs"]:
            # A trip or a hold can hide the next need, such as the mounting of units after a move.
            starts = "may then start" if need in ("acknowledge", "resume") else "then starts"
            remark = f" (the rig {starts})" if len(live["needs"]) == 1 else ""
            if need == "adjusted":
                yield from (f'{rig} waits for: labctl {need} {rig} {s} "{to}"' for s, to in live["requests"].items())
            else:
                yield f"{rig} waits for: labctl {need} {rig}{remark}"


def _units(run: Json) -> list[str]:
    rows = (
        [
            *(unit[key] for key in ("station", "name", "state")),
            *(overview.age_of(run, unit[key]) for key in ("age", "last_good", "first_failed")),
            ", ".join(unit["crossed"]),
            unit["mode"],
            unit["reason"],
            overview.unit_forecast(run, unit),
        ]
        for unit in run["units"]
    )
    header = ["station", "unit", "state", "age", "last good", "first failed", "crossed", "mode", "reason", "forecast"]
    return columns(header, rows)


def _campaign(campaign: Json, runs: Sequence[Json]) -> list[str]:
    estimate = overview.b10_line(campaign["analysis"]) if campaign["analysis"] else ""
    interim = "so far, " if campaign["status"] == "active" else ""
    halts = (overview.run_status(run) for run in runs if run["campaign_id"] == campaign["id"] and run["findings"])
    text = f"{campaign['name']}: {next(halts, campaign['status'])}{', SIMULATED' if campaign['simulated'] else ''}"
    if verdict := overview.verdict_line(campaign):
        return [f"{text}. {verdict}", *([f"  {interim}{estimate}"] if estimate else [])]
    return [f"{text}; {interim}{estimate}" if estimate else text]


def _alarm(alarm: Json) -> list[str]:
    remarks = ["acknowledged"] if alarm["acknowledged_at"] else []
    if cause := overview.alarm_cause(alarm):
        remarks.append(f"cause {cause}")
    head = f"ALARM {alarm['id']}, {alarm['rig'] or 'lab'}, since {show_time(alarm['raised_at'])}"
    if remarks:
        head += f" ({', '.join(remarks)})"
    return [f"{head}: {alarm['message']}", *(f"  {line}" for line in overview.alarm_answers(alarm))]


def overview_lines(view: Json, *, units: bool = False) -> list[str]:
    """Return an overview as lines. With `units`, list its runs with their units, and otherwise its rigs."""
    runs = {run["id"]: run for run in view["runs"]}
    alarms = [line for alarm in view["alarms"] for line in _alarm(alarm)]
    rows: list[Json | str] = list(runs.values())
    if not units:
        rows = [
            row
            for rig in view["rigs"]
            for row in (runs.get(rig["run"], rig["name"]), *(runs[id] for id in rig["queued"]))
        ]
    shown = [row for row in rows if not isinstance(row, str)]
    legend = ["units: " + ", ".join(f"{sign} {state}" for state, sign in _SIGNS.items())] if shown else []
    campaigns = {run["campaign_id"] for run in shown}
    in_hand = [rig for rig in view["rigs"] if rig["hand"]]
    paragraphs = [
        [view["name"]],
        alarms,
        run_table(rows, {rig["name"]: _hand_state(rig["hand"]) for rig in in_hand}) + legend,
        [_abandoned(rig) for rig in in_hand if rig["hand"]["stale"]],
        *([overview.run_name(run), *_units(run)] for run in shown if units),
        *(halt_status.lines(run) for run in shown if units or run["status"] == "active"),
        [line for run in shown if units or run["halt"] for line in overview.monitored_lines(run)],
        [f"{run['rig']} forecast: {text}" for run in shown if (text := overview.run_forecast(run))],
        [line for run in shown for line in needs(run)],
        [line for each in view["campaigns"] if each["id"] in campaigns for line in _campaign(each, shown)],
        [
            f"service on {host['name']}: "
            + ("running" if host["alive"] else f"not running since {show_time(host['at'])}")
            for host in view["hosts"]
        ],
    ]
    return [printable(line) for paragraph in paragraphs if paragraph for line in ("", *paragraph)][1:]

"""The runs, alarms and estimates of a lab's overview in words, for the terminal and for notifications."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable

from labctl.presentation import halt_words
from labctl.presentation.facts import show_age
from labctl.presentation.formats import Json, exact, joined, life, life_bound, plain, show_time, spaced, with_unit
from labctl.presentation.quote import verdict_word
from labctl.quantities import show_duration, show_number
from labctl.records import UNFINISHED, Age
from labctl.text import counted


def run_name(run: Json) -> str:
    return f"{run['campaign']}/{run['group']}"


def run_status(run: Json) -> str:
    """Return a run's status, with the phases that a completed HALT left out."""
    return halt_words.status(run["status"], run["findings"]["phases"] if run.get("findings") else ())


def run_state(run: Json) -> str:
    """Return what a run is doing, or how it ended."""
    live = run["live"]
    if run["status"] in ("completed", "aborted"):
        return joined(": ", run_status(run), run["reason"])
    if run.get("held_back"):
        return f"queued: {run['held_back']}"
    if run["stale"]:
        return "NOT RUNNING" + (f" since {show_time(live['written_at'])}" if live else "")
    if not live:
        return f"queued for {show_time(run['start_at'])}" if run["start_at"] else "queued"
    return f"{live['activity']}: {live['detail']}" if live["detail"] else str(live["activity"])


def age_of(run: Json, age: Json | None) -> str:
    """Return an age of a run or of one of its units, in the run's measure of life, or "" if there is none."""
    return show_age(Age(**age), run["life_kind"]) if age else ""


def run_age(run: Json) -> str:
    return age_of(run, run["live"] and run["live"]["age"])


def run_failures(run: Json) -> str:
    if found := run.get("findings"):
        return f"{counted(found['failure_count'], 'failure')} seen, {run['failures']} of {len(run['units'])} destroyed"
    return f"{run['failures']} of {len(run['units'])} failed"


def is_live(run: Json) -> bool:
    """Return whether a run is unfinished and a process is polling it."""
    return bool(run["live"]) and not run["stale"] and run["status"] in UNFINISHED


def run_stress(run: Json) -> str:
    """Return a run's present stresses. If it is not live, return "": an old reading must not pass for a present one."""
    parts = []
    for name, stress in run["live"]["stress"].items() if is_live(run) else ():
        actual, wanted = stress["actual"], stress["set_point"]
        text = "no reading" if actual is None else with_unit(round(actual, 2), stress["unit"], 4)
        if stress["stated"]:
            text = f"{with_unit(wanted, stress['unit'], 4)} as stated" if stress["in_band"] else f"{name} not measured"
        parts.append(text if wanted is None or stress["in_band"] else f"{text} (set {exact(wanted, 4)})")
    for name, channel in run["live"]["logged"].items() if is_live(run) else ():
        actual = channel["actual"]
        text = "no reading" if actual is None else with_unit(round(actual, 2), channel["unit"], 4)
        parts.append(f"{name.replace('_', ' ')} {text}")
    return plain(", ".join(parts))


def monitored_lines(run: Json) -> list[str]:
    """Return a line for each unit with its latest values under stress and how old they are."""
    names, values = {unit["id"]: unit["name"] for unit in run["units"]}, defaultdict(list)
    for each in run["live"]["monitored"] if is_live(run) else ():
        value, age = each["value"], run["live"]["at"] - each["at"]
        text = with_unit(value, each["symbol"], 4) if isinstance(value, float) else value or "no answer"
        remarks = joined(
            ", ", each["good"] is False and "FAILING", each["text"], age >= 1 and f"{show_duration(age)} ago"
        )
        values[each["unit"]].append(joined(" ", spaced(each["characteristic"]), text, remarks and f"({remarks})"))
    return [plain(f"{run['rig']} monitors {names[unit]}: {'; '.join(own)}") for unit, own in values.items()]


def run_outlook(run: Json) -> str:
    """Return the time to a run's next inspection, and the longest time to its end."""
    live = run["live"] if is_live(run) else {}
    dwell = (live.get("halt") or {}).get("dwell_to_come")
    parts = (
        ("inspection in", live.get("next_inspection_in")),
        ("ends within", live.get("ends_in")),
        ("dwell to come", dwell),
    )
    return ", ".join(f"{words} {show_duration(seconds)}" for words, seconds in parts if seconds)


def _with_range(forecast: Json, show: Callable[[float], str]) -> str:
    lower, upper = show(forecast["lower"]), "later" if forecast["upper"] is None else show(forecast["upper"])
    return f"about {show(forecast['estimate'])}" + (f" ({lower} to {upper})" if lower != upper else "")


def unit_forecast(run: Json, unit: Json) -> str:
    """Return the age at which a unit is expected to cross a threshold, or "" if there is no forecast."""
    forecast = unit["forecast"]
    if not (is_live(run) and forecast):
        return ""
    symbol, size = ("cycles", 1) if run["life_kind"] == "cycles" else ("h", 3600)
    ages = _with_range(forecast, lambda age: show_number(float(f"{age / size:.3g}")))
    return f"{forecast['characteristic']} at {ages} {symbol}"


def run_forecast(run: Json) -> str:
    """Return when a run is expected to stop, and which unit is expected to cross next."""
    parts = [f"ends in {_with_range(run['forecast'], show_duration)}"] if is_live(run) and run["forecast"] else []
    if near := [unit for unit in run["units"] if unit_forecast(run, unit)]:
        first = min(near, key=lambda unit: unit["forecast"]["estimate"])
        parts.append(f"next to cross is {first['name']}, {unit_forecast(run, first)}")
    return "; ".join(parts)


def run_line(run: Json) -> str:
    """Return a run's state, age, stress and failures in one line."""
    summary = joined("; ", run_state(run), run_age(run), run_stress(run), run_failures(run))
    return f"{run['rig']} ({run['group']}): {summary}"


def alarm_cause(alarm: Json) -> str:
    """Return whether an open alarm's cause is still there, or "" for an alarm that is not of a run."""
    if alarm["cleared_at"] is not None or alarm["run"] is None:
        return ""
    return {True: "gone", False: "still there", None: "not known"}[alarm["cause_gone"]]


def alarm_answers(alarm: Json) -> list[str]:
    """Return a line for each answer that an alarm takes: the command to type, and what it does."""
    command = f"labctl acknowledge {alarm['id']} --answer"
    return [f'{command} {answer} --why "...": {effect}' for answer, effect in alarm["answers"].items()]


def verdict_line(campaign: Json) -> str:
    """Return a campaign's verdict with its reason, or "" if its plan has no `accept`."""
    verdict = campaign["verdict"]
    return f"Verdict: {verdict_word(verdict)}. {verdict['reason']}" if verdict else ""


def b10_line(analysis: Json) -> str:
    """Return B10 and its quoted bound in one line, or "". Each population has its own."""
    each = (f"{own['name']}: {_b10(analysis | own) or 'no B10 yet'}" for own in analysis["populations"])
    return ". ".join(each) or _b10(analysis)


def _b10(analysis: Json) -> str:
    """Return one B10. A bound that the checks do not support is not quoted."""
    quote, unit = analysis["quote"], analysis["life_unit"]
    b10 = (quote["b10"] if quote else analysis["b10"] and analysis["b10"]["estimate"]) or None
    if not (quote or b10):
        return ""
    remark = f"NOT SUPPORTED by the data, {joined(', ', analysis['reason'], 'see the report')}'s warnings"
    if analysis["supported"] and quote:
        bound = f"lower one-sided {100 * analysis['confidence']:g} % bound ({analysis['bound_kind']})"
        remark = f"{bound} {life_bound(quote['lower_bound'], unit)}"
    return plain(f"B10 at {analysis['condition']}{f' {life(b10, unit)}' if b10 else ''}; {remark}")

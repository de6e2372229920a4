"""Channels that are only logged. They raise alarms, and never hold or trip a run."""

from __future__ import annotations

from labctl.engine import identity
from labctl.engine.state import LoggedTrack
from labctl.engine.turn import LoggedReading, Turn
from labctl.quantities import show_duration
from labctl.records import LiveLogged

_MISSES_FOR_ALARM = 3  # one garbled reply is no alarm
_RECOVERED_AFTER_S = 60.0  # so that a value which hovers at its limit is one alarm


def watch(turn: Turn) -> None:
    """Take the new readings, and raise or clear the channels' alarms."""
    state, channels = turn.state, turn.spec.rig.log
    for name in state.logged.keys() - channels.keys():  # lab.toml was edited
        del state.logged[name]
        turn.clear_alarm(f"logged:{name}")
        turn.clear_alarm(f"unlogged:{name}")
    for name in channels:
        track = state.logged.setdefault(name, LoggedTrack())
        if turn.seen.restarted:
            track.value = None
            _describe(turn, name)
        if name in turn.seen.logged:
            _take(turn, name, track, turn.seen.logged[name])
        _check_limits(turn, name, track)


def _describe(turn: Turn, name: str) -> None:
    """Put the channel on record, because a report is written without lab.toml."""
    entry, unit = turn.spec.rig.log[name], turn.spec.logged_units[name]
    limits = {key: limit.si for key, limit in (("min", entry.min), ("max", entry.max)) if limit}
    message = f"The {_spoken(name)} is logged from {entry.instrument}."
    turn.event("logged", message, None, channel=name, symbol=unit.symbol, source=entry.instrument, **limits)


def _spoken(name: str) -> str:
    return name.replace("_", " ")


def _take(turn: Turn, name: str, track: LoggedTrack, reading: LoggedReading) -> None:
    instrument, fault = turn.spec.rig.log[name].instrument, reading.fault
    if reading.identity and instrument not in turn.seen.identities:
        fault = identity.note_logger(turn, instrument, reading.identity)
    elif instrument in turn.state.instruments.unexpected:
        fault = "another instrument answers at its address"
    track.value = None if fault else reading.value
    track.fault = fault or ("it gives no valid reading" if track.value is None else "")
    track.misses = track.misses + 1 if track.fault else 0
    has_own_alarm = any(each.log == name for each in turn.spec.rig.on_product.values())
    if track.misses >= _MISSES_FOR_ALARM and not has_own_alarm:
        message = f"The {_spoken(name)} is not being logged, and the run goes on. {instrument}: {track.fault}"
        turn.raise_alarm(f"unlogged:{name}", message)
    elif not track.fault:
        turn.clear_alarm(f"unlogged:{name}")


def _passed_limit(turn: Turn, name: str, value: float) -> str:
    entry = turn.spec.rig.log[name]
    if entry.max and value > entry.max.si:
        return f"above its limit of {entry.max}"
    return f"below its limit of {entry.min}" if entry.min and value < entry.min.si else ""


def _check_limits(turn: Turn, name: str, track: LoggedTrack) -> None:
    if track.value is None:
        return
    if passed := _passed_limit(turn, name, track.value):
        if track.outside_s is None:
            shown = turn.spec.logged_units[name].show(track.value, turn.spec.lab.atmosphere.si)
            message = f"The {_spoken(name)} is {shown}, {passed}."
            turn.raise_alarm(f"logged:{name}", f"{message} The run goes on.")
            turn.event("logged", message, channel=name, outside=True)
        track.outside_s, track.inside_s = 0.0 if track.outside_s is None else track.outside_s + turn.seen.elapsed, 0.0
    elif track.outside_s is not None:
        track.inside_s += turn.seen.elapsed
        if track.inside_s >= _RECOVERED_AFTER_S:
            message = f"The {_spoken(name)} is within its limits again, after about {show_duration(track.outside_s)}."
            turn.event("logged", message, channel=name, outside=False)
            turn.clear_alarm(f"logged:{name}")
            track.outside_s = None


def samples(turn: Turn) -> dict[str, float]:
    """Return the values that are new at this poll, for the telemetry."""
    new = ((name, track) for name, track in turn.state.logged.items() if name in turn.seen.logged)
    air = {f"{name}.air": each.actual for name, each in turn.air.items() if each.actual is not None}
    return {name: track.value for name, track in new if track.value is not None} | air


def live(turn: Turn) -> dict[str, LiveLogged]:
    """Return each channel for the live view."""
    return {
        name: LiveLogged(
            track.value,
            turn.spec.logged_units[name].symbol,
            track.value is not None and not _passed_limit(turn, name, track.value),
        )
        for name, track in turn.state.logged.items()
    }


def fault_of(turn: Turn, instrument: str) -> str:
    """Return the present fault of an instrument from which channels are logged, or ""."""
    own = (track for name, track in turn.state.logged.items() if turn.spec.rig.log[name].instrument == instrument)
    return next((track.fault for track in own if track.fault), "")

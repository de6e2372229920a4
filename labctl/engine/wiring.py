"""Checks, with no I/O, that a rig's instruments can play the parts that lab.toml gives them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from labctl.criteria import bounds_for
from labctl.engine.addresses import duplicate_instruments
from labctl.engine.clock import Clock
from labctl.engine.instruments import create_driver, pick_channel
from labctl.errors import InputError
from labctl.plan import Group, Lab, Plan
from labctl.plan.dry_run import DryRun, dry_run
from labctl.plan.lab import DIRECTIONS, RATE, Rig
from labctl.plan.measurements import taken, usual_unit
from labctl.plan.ranges import Range
from labctl.plan.suitability import Abilities, set_points
from labctl.quantities import Unit, show_number
from labctl.runtime.scripts import obstacle
from labctl_drivers.programmed_cycler import ProgrammedCycler
from labctl_drivers.roles import Channel, Cycler, CyclerFeatures, Instrument, Meter, Router, StressSource


@dataclass(frozen=True)
class Wiring:
    stress_channels: dict[str, str]
    meter_channels: dict[tuple[str, str], str]  # by measure and instrument, of those that are read and not timed
    cycler: CyclerFeatures | None
    abilities: Abilities
    logged_channels: dict[str, str] = field(default_factory=dict)
    logged_units: dict[str, Unit] = field(default_factory=dict)


def _channel(place: str, channels: Mapping[str, Channel], given: str | None, name: str) -> tuple[str, Channel]:
    if (picked := pick_channel(channels, given, name)) is None:
        choices = " or ".join(f'"{each}"' for each in channels) or "(it has none)"
        raise InputError(f"{place}: say which of the instrument's channels is meant, with channel = {choices}")
    return picked, channels[picked]


def sensor_channel(place: str, driver: Instrument, given: str | None, name: str) -> tuple[str, Channel]:
    """Return the channel from which a quantity is read. That of a stress source will do, as well as a meter's."""
    channels = dict(driver.meter_channels()) if isinstance(driver, Meter) else {}
    channels = {each: channel for each, channel in channels.items() if each not in DIRECTIONS}
    channels |= driver.stress_channels() if isinstance(driver, StressSource) else {}
    if not channels:
        raise InputError(f"{place}: its instrument measures nothing that could be read at any time")
    return _channel(place, channels, given, name)


def is_set_channel(driver: Instrument, channel: str) -> bool:
    """Return whether a channel is one of a stress source, and not one of a meter."""
    return isinstance(driver, StressSource) and channel in driver.stress_channels()


def _wire_logs(at: str, rig: Rig, drivers: Mapping[str, Instrument]) -> tuple[dict[str, str], dict[str, Unit]]:
    """Return the instrument's channel, and the unit of measure, of each logged channel."""
    channels, units = {}, {}
    for name, entry in rig.log.items():
        place, limit = f"{at}.log.{name}", entry.max or entry.min
        channels[name], channel = sensor_channel(place, drivers[entry.instrument], entry.channel, name)
        if limit and limit.kind != channel.kind:
            raise InputError(f'{place}: "{entry.instrument}" measures a {channel.kind}, but "{limit}" is not one')
        if channel.kind != "temperature" and any(each.log == name for each in rig.on_product.values()):
            raise InputError(f'{place}: "{entry.instrument}" measures a {channel.kind}, not the product\'s temperature')
        if not (unit := limit.unit if limit else usual_unit(channel.kind)):
            raise InputError(f"{place}: its unit of measure is not known; give its point a unit, and it a min or a max")
        units[name] = unit
    return channels, units


def wire(rig_name: str, rig: Rig, drivers: Mapping[str, Instrument]) -> Wiring:
    """Return the channels and ranges of a rig. Raise InputError if an instrument cannot play its part."""
    at = f"lab.toml: rigs.{rig_name}"
    stress_channels, meter_channels = {}, {}
    kinds: dict[str, str] = {}
    ranges: dict[str, Range] = {}
    for name, stress in rig.by_hand.items():
        if stress.instrument:
            place, sensor = f"{at}.stress.{name}", drivers[stress.instrument]
            stress_channels[name], channel = sensor_channel(place, sensor, stress.channel, name)
            if channel.kind != stress.max.kind:
                raise InputError(f'{place}: "{stress.instrument}" measures a {channel.kind}, not a {stress.max.kind}')
    for name, stress in rig.stress.items():
        if stress.by_hand:
            continue
        if not isinstance(source := drivers[stress.instrument], StressSource):
            cure = ". If a person sets it and this measures it, add by_hand = true" if isinstance(source, Meter) else ""
            raise InputError(f'{at}.stress.{name}: "{stress.instrument}" cannot set a stress{cure}')
        stress_channels[name], channel = _channel(f"{at}.stress.{name}", source.stress_channels(), stress.channel, name)
        if channel.kind != stress.max.kind:
            raise InputError(
                f'{at}.stress.{name}: "{stress.instrument}" sets a {channel.kind}, not a {stress.max.kind}'
            )
        low, high = channel.low, channel.high
        ranges[name] = (-math.inf if low is None else low, math.inf if high is None else high)
    features = None
    if rig.cycler:
        if not isinstance(cycler := drivers[rig.cycler], Cycler):
            raise InputError(f'{at}.cycler: "{rig.cycler}" is not a cycler')
        features = cycler.features()
        ranges[RATE] = (0.0, features.max_rate)
        if rig.stations > features.stations:
            raise InputError(f'{at}.stations: "{rig.cycler}" has only {features.stations}')
    if rig.router:
        router = drivers[rig.router]
        reach = router.selectable() if isinstance(router, Router) else 0
        if reach == 0:
            raise InputError(f'{at}.router: "{rig.router}" cannot select stations')
        if reach is not None and reach < rig.stations:
            raise InputError(
                f'{at}.router: "{rig.router}" has channels for only {reach} of the {rig.stations} stations'
            )
    switches = bool(features and features.end_switches)
    for name, measure in rig.measure.items():
        place = f"{at}.measure.{name}"
        if measure.directions and not switches:
            raise InputError(f"{place}: this needs a cycler with end switches and single strokes")
        if measure.procedure == "read" and rig.stations > 1 and not (switches or rig.router or measure.is_direct):
            raise InputError(f"{place}: this cycler cannot select a station, so the rig needs a router")
        if measure.procedure == "min-pressure":
            kinds[name] = "pressure"
        for each in measure.meters:
            if not isinstance(meter := drivers[each], Meter):
                raise InputError(f'{place}: "{each}" is not a meter')
            if measure.procedure == "read":
                meter_channels[name, each], channel = _channel(place, meter.meter_channels(), measure.channel, name)
                if kinds.setdefault(name, channel.kind) != channel.kind:
                    raise InputError(f'{place}: "{each}" measures a {channel.kind}, and the first a {kinds[name]}')
            elif meter.meter_channels().keys() >= set(DIRECTIONS):
                kinds[name] = "time"
            else:
                raise InputError(f'{place}: "{each}" cannot time strokes')
    abilities = Abilities(ranges, kinds, bool(features and features.duty))
    return Wiring(stress_channels, meter_channels, features, abilities, *_wire_logs(at, rig, drivers))


def abilities_of(lab: Lab, name: str) -> Abilities:
    rig = lab.rigs[name]
    return wire(name, rig, {each: create_driver(lab, each) for each in rig.instruments}).abilities


def _warnings(lab: Lab, plan: Plan, group: Group) -> Iterator[str]:
    """Yield what drivers know to be doubtful about a group's stresses and stroke timer, and any missing script."""
    rig = lab.rigs[group.rig]
    drivers = {each: create_driver(lab, each) for each in rig.instruments}
    wiring = wire(group.rig, rig, drivers)
    for name in dict.fromkeys(name for _, name, _ in set_points(plan, group) if name in rig.stress):
        if name in rig.by_hand:
            continue
        source = drivers[rig.stress[name].instrument]
        assert isinstance(source, StressSource)
        if caveat := source.stress_channels()[wiring.stress_channels[name]].caveat:
            yield f"{rig.stress[name].instrument}: {caveat}"
    for each in taken(plan, rig).values():
        # No refusal: the plan may be checked at a desk, or only simulated.
        if each.measure.run and (cause := obstacle(each.measure.run, lab.folder)):
            yield f"lab.toml: rigs.{group.rig}.measure.{each.of}.run: {cause}. A real run could not read it"
    cycler = drivers.get(rig.cycler or "")
    lag = cycler.status_lag if isinstance(cycler, ProgrammedCycler) else 0.0
    for name, measure in rig.measure.items():
        bounds = [bound for each in measure.characteristics(name) for bound in bounds_for(each, plan.thresholds)]
        if bounds and measure.procedure == "stroke" and isinstance(timer := drivers[measure.instrument or ""], Meter):
            needed = max(bound.limit.si for bound in bounds) + lag
            if any((timer.meter_channels()[way].high or math.inf) < needed for way in DIRECTIONS):
                yield (
                    f"{measure.instrument}: its range ends too near the threshold of {name}, so a slow unit may not "
                    f"be judged. Raise the range (max_time) to above {show_number(needed)} s"
                )


def check_plan(lab: Lab, plan: Plan, *, resuming: bool = False) -> DryRun:
    """Return the plan's timeline in this lab, or raise an InputError that lists why it cannot run. No I/O.

    One instrument under two names is refused, but not when `resuming`: the run that has it keeps the other out. So
    it is with groups that clash in a shared chamber.
    """
    abilities = {}
    problems = [] if resuming else duplicate_instruments(lab, [group.rig for group in plan.groups])
    for name in dict.fromkeys(group.rig for group in plan.groups if group.rig in lab.rigs):
        try:
            abilities[name] = abilities_of(lab, name)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))
    result = dry_run(lab, plan, abilities, Clock().utc(), resuming)
    warnings = [warning for group in plan.groups for warning in _warnings(lab, plan, group)]
    shortfalls: list[str] = []
    if plan.accept and plan.accept.b10 and not resuming:
        from labctl.analysis.best_case import check_b10  # only such a plan needs the numerics

        shortfalls += check_b10(plan, lab.atmosphere.si)
    return replace(result, warnings=list(dict.fromkeys([*shortfalls, *result.warnings, *warnings])))

"""Building a simulated rig from a rig in lab.toml and its `simulate` table."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import labctl_simulators as simulators
from labctl.errors import InputError
from labctl.plan import Group, Lab, Rig
from labctl.plan.lab import DIRECTIONS, PRESSURE, RigStress
from labctl.plan.load import suggestion
from labctl.plan.ramps import written_ramps
from labctl.quantities import PASS_FAIL, parse_quantity, parse_unit
from labctl_simulators import COMPONENTS, DYNAMICS, LEAK_METERS, Characteristic, Component, Dynamics, Stress
from labctl_simulators.physics.components import OPTIONAL, SELFTEST, USE_PRESSURE, by_position
from labctl_simulators.physics.mistakes import miswire
from labctl_simulators.physics.quirks import Intermittent, Quirks

_KEYS = (
    "component",
    "life",
    "beta",
    "exponent",
    "activation_energy",
    "fails_by",
    "characteristics",
    "stress",
    "miswired",
    "log",
    "intermittent",
    "hangs_above",
    "starts_above",
    "self_heating",
    "thermal_lag",
)
_EFFECTS = {"fraction": "humidity", "acceleration": "vibration"}
_PROCEDURES = {"stroke": "stroke_time", "min-pressure": "min_pressure"}
# Read as one value, these are the figure for the outward stroke.
_ONE_WAY = {
    "stroke_time": "stroke_time_extend",
    "shifting_time": "stroke_time_extend",
    "min_pressure": "min_pressure_extend",
    "shifting_pressure": "min_pressure_extend",
}
_RAMP_RESERVE = 1.5  # how much faster than the plan's ramps a stress can move, if lab.toml gives no rate
_BOLTZMANN_EV_PER_K = 8.617333e-5


@contextmanager
def errors_at(place: str) -> Iterator[None]:
    """Put `place` in front of the message of any input error in the block."""
    try:
        yield
    except (InputError, simulators.SimulationError) as error:
        separator = "" if str(error).startswith(".") else ": "  # a dot continues the path of a key
        raise InputError(f"{place}{separator}{error}") from None


def effect_of(stress: RigStress) -> str:
    """Return the simulators' name for what the stress does to a unit."""
    return effect_of_kind(stress.max.kind)


def effect_of_kind(kind: str) -> str:
    return _EFFECTS.get(kind, kind)


def fit_for(rig: Rig, group: Group) -> Rig:
    """Return the rig with what the group needs of a simulated one, wherever lab.toml does not say."""
    stresses = dict(rig.stress)
    for (name, rate), ramp in sorted(written_ramps(group).items(), reverse=True):
        entry = stresses.get(name)
        if entry and not entry.max_ramp and _dynamics(entry, {}).rate < _RAMP_RESERVE * rate:
            stresses[name] = entry.model_copy(update={"max_ramp": replace(ramp, si=_RAMP_RESERVE * rate)})
    return _with_units_for(rig.model_copy(update={"stress": stresses}), group)


def _with_units_for(rig: Rig, group: Group) -> Rig:
    """Return the rig with units that the group's cycle wears out, unless lab.toml says what its units are."""
    kinds = {high.kind for _, high in group.cycle.ends.values()} if group.cycle else set()
    suitable = [name for name, each in COMPONENTS.items() if each.fatigue and each.fatigue[0] in kinds]
    if not suitable or "component" in rig.simulate or "cycles" not in str(rig.simulate.get("life", "cycles")):
        return rig
    return rig.model_copy(update={"simulate": rig.simulate | {"component": suitable[0]}})


def build_rig(lab: Lab, name: str, seed: int, noise: bool) -> simulators.Rig:
    rig = lab.rigs[name]
    with errors_at(f"rigs.{name}.simulate"):
        keys = _table(rig.simulate, _KEYS)
        component, aliases = _characteristics(lab, name, _component(keys, cycled=bool(rig.cycler)), keys)
        with errors_at(".stress"):
            changes = _table(keys.get("stress", {}), tuple(rig.stress))
        stresses: dict[str, Stress] = {}
        for key, entry in rig.stress.items():
            effect = effect_of(entry)
            with errors_at(f".stress.{key}"):
                dynamics = _dynamics(entry, _table(changes.get(key, {}), ("rate", "lag")))
            # Units feel the first stress of each kind, and of the pressures only the one that drives them.
            is_first = all(other.effect != effect for other in stresses.values())
            felt = key == PRESSURE if effect == "pressure" else is_first
            stresses[key] = Stress(effect if felt and effect in DYNAMICS else "", dynamics)
        quirks = _quirks(lab, rig, keys, {key: stress.effect for key, stress in stresses.items() if stress.effect})
    built = simulators.Rig(
        name,
        rig.stations,
        component,
        stresses,
        cycled=bool(rig.cycler),
        routed=bool(rig.router),
        seed=seed,
        noise=noise,
        aliases=aliases,
        reference_leaks={
            leak.station: leak.value.si * (USE_PRESSURE / leak.pressure.si if PRESSURE in rig.stress else 1.0)
            for measure in rig.measure.values()
            if (leak := measure.reference)
        },
    )
    built.by_hand, built.quirks = list(rig.by_hand), quirks
    with errors_at(f"rigs.{name}.simulate.miswired"):
        mistakes = keys.get("miswired", [])
        if not isinstance(mistakes, list) or not all(isinstance(each, str) for each in mistakes):
            raise InputError('expected a list, like ["valves-swapped 2", "fahrenheit"]')
        for mistake in mistakes:
            kind, _, subject = mistake.strip().partition(" ")
            miswire(built, kind, subject.strip())
    return built


def _table(value: object, known: tuple[str, ...] | None = None) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError("expected a table, like { key = value }")
    for key in value:
        if known is not None and key not in known:
            raise InputError(f".{key}: unknown key; {suggestion(key, known)}")
    return value


def _number(keys: Mapping[str, Any], key: str, default: float, low: float, high: float) -> float:
    value = keys.get(key, default)
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise InputError(f".{key}: expected a number from {low:g} to {high:g}, without quotes")
    return float(value)


def _positive(text: object, *kinds: str) -> float:
    value = parse_quantity(text, kinds, difference=True)
    if not 1e-12 < value.si < 1e18:
        raise InputError(f'"{value}" must be above zero, and of a sensible size')
    return value.si


def _component(keys: Mapping[str, Any], cycled: bool) -> Component:
    kind = keys.get("component", "cylinder" if cycled else "seal")
    if not isinstance(kind, str) or kind not in COMPONENTS:
        raise InputError(f'.component: there is no "{kind}"; {suggestion(str(kind), COMPONENTS)}')
    component = COMPONENTS[kind]
    if "life" in keys:
        with errors_at(".life"):
            life = _positive(keys["life"], "cycles", "time")
        component = replace(component, life=life, timed=parse_quantity(keys["life"]).kind == "time")
    if component.fatigue and component.timed:
        raise InputError(f'.life: a {kind} wears by swings, so it needs a life in cycles, like "2000 cycles"')
    if not (cycled or component.timed or component.fatigue):
        raise InputError(
            '.life: a rig with no cycler needs a life in time, like "50000 h"; for thermal cycles, give '
            'component = "housing" too'
        )
    if "activation_energy" in keys:
        match = re.fullmatch(r"([0-9]+\.?[0-9]*) ?eV", str(keys["activation_energy"]))
        if not match or float(match[1]) > 3:
            raise InputError('.activation_energy: expected 0 to 3 eV, like "0.7 eV"')
        component = replace(component, activation=float(match[1]) / _BOLTZMANN_EV_PER_K)
    beta = _number(keys, "beta", component.beta, 0.2, 100)
    return replace(component, beta=beta, exponent=_number(keys, "exponent", component.exponent, 0, 30))


def _quirks(lab: Lab, rig: Rig, keys: Mapping[str, Any], effects: Mapping[str, str]) -> Quirks:
    """Return the units' quirks. `effects` has the stresses that they feel."""
    found: dict[str, Any] = {"thermal_lag": max((each.lag.si for each in rig.on_product.values()), default=0.0)}
    for key in keys.keys() & {"hangs_above", "starts_above", "self_heating", "thermal_lag"}:
        with errors_at(f".{key}"):
            for needed in ("temperature", "voltage") if key == "starts_above" else ("temperature",):
                if needed not in effects.values():
                    raise InputError(f"it needs a {needed} among the rig's stresses")
            if key.endswith("above"):
                found[key] = parse_quantity(keys[key], "temperature").si
            else:
                found[key] = _positive(keys[key], "time" if key == "thermal_lag" else "temperature")
    if "intermittent" in keys:
        with errors_at(".intermittent"):
            fault = _table(keys["intermittent"], ("stress", "from", "share"))
            if len(fault) < 3:
                raise InputError('give all of { stress = "vibration", from = "15 g rms", share = 0.25 }')
            if (name := str(fault["stress"])) not in effects:
                raise InputError(f'.stress: the units feel no stress "{name}"; {suggestion(name, effects)}')
            with errors_at(".from"):
                level = parse_quantity(fault["from"], rig.stress[name].max.kind, atmosphere=lab.atmosphere.si)
            found["intermittent"] = Intermittent(effects[name], level.si, _number(fault, "share", 0, 0, 1))
    return Quirks(**found)


def _characteristics(
    lab: Lab, name: str, component: Component, keys: Mapping[str, Any]
) -> tuple[Component, dict[str, str]]:
    """Return the component with the lab's characteristics, and its name for each that the rig measures."""
    rig, characteristics = lab.rigs[name], dict(component.characteristics)
    with errors_at(".characteristics"):
        own = _table(keys.get("characteristics", {}))
    aliases: dict[str, str] = {}
    for key, measure in rig.measure.items():
        if base := _PROCEDURES.get(measure.procedure):
            aliases |= {f"{key}_{direction}": f"{base}_{direction}" for direction in DIRECTIONS}
        elif measure.meters and lab.instruments[measure.meters[0]].driver in LEAK_METERS:
            aliases[key] = "leakage"
        elif key in own or key in characteristics:
            aliases[key] = key
        elif measure.channel in characteristics:
            aliases[key] = measure.channel
        elif key in OPTIONAL or measure.unit == PASS_FAIL:
            aliases[key], characteristics[key] = key, OPTIONAL.get(key, SELFTEST)
        elif _ONE_WAY.get(key) in characteristics:
            aliases[key] = _ONE_WAY[key]
        elif measure.run and not measure.unit:
            aliases[key], characteristics[key] = key, SELFTEST
        elif measure.procedure != "manual":
            raise InputError(
                f".characteristics: say how {key} changes as a unit wears, like "
                f'simulate.characteristics.{key} = {{ fresh = "1 V", threshold = "2 V" }}'
            )

    def component_names(key: str) -> list[str]:
        if key in aliases:
            return [aliases[key]]
        both = [f"{key}_{direction}" for direction in DIRECTIONS]
        return [aliases.get(one, one) for one in both if one in aliases or one in characteristics] or [key]

    for key, entry in own.items():
        for one in component_names(key):
            with errors_at(f".characteristics.{key}"):
                characteristics[one] = _characteristic(entry, characteristics.get(one), lab.atmosphere.si)
    for key, measure in rig.measure.items():
        if measure.positions and key in aliases:  # one by hand may have none
            base = aliases[key]
            characteristics = by_position(base, characteristics[base]) | characteristics
            characteristics[base] = replace(characteristics[base], share=0.0)
            aliases |= {f"{key}_{position}": f"{base}_{position}" for position in measure.positions}
    # A unit whose life ended in something that the rig cannot measure would seem to outlive its true life.
    leading = characteristics.keys() & aliases.values() or characteristics.keys()
    if "fails_by" in keys:
        named = component_names(str(keys["fails_by"]))
        in_positions = {f"{one}_{direction}" for one in named for direction in DIRECTIONS} & set(aliases.values())
        leading = characteristics.keys() & (in_positions or named)
        if not leading:
            raise InputError(f".fails_by: {suggestion(str(keys['fails_by']), {*characteristics, *aliases})}")
    shared = {key: value if key in leading else replace(value, share=0.0) for key, value in characteristics.items()}
    return replace(component, characteristics=shared), aliases


def _characteristic(entry: object, usual: Characteristic | None, atmosphere: float) -> Characteristic:
    if entry == "pass":
        return SELFTEST
    keys = _table(entry, ("fresh", "threshold"))
    if len(keys) < 2:
        raise InputError("give both fresh and threshold")
    with errors_at(".fresh"):
        fresh = parse_quantity(keys["fresh"], usual.kind if usual else None, atmosphere=atmosphere)
    with errors_at(".threshold"):
        multiple = re.fullmatch(r"(\d+\.?\d*) x initial", str(keys["threshold"]))
        if multiple:
            threshold = float(multiple[1]) * fresh.si
        else:
            threshold = parse_quantity(keys["threshold"], fresh.kind, atmosphere=atmosphere).si
    change = threshold - fresh.si
    if not change:
        raise InputError("fresh and threshold must differ")
    spread = 0.05 * min(abs(change), abs(fresh.si))
    shape = usual or Characteristic(fresh.kind, (0.0, 0.0), 0.0, share=0.3)
    # One that falls towards zero levels off before it gets there.
    ceiling = min(shape.ceiling, 1 - 0.8 * threshold / change) if threshold * change < 0 else shape.ceiling
    if multiple:  # the units differ by so much that no fixed limit would do
        spread, threshold = 0.15 * abs(fresh.si), float(multiple[1])
    fresh_range = (fresh.si - spread, fresh.si + spread)
    return replace(shape, fresh=fresh_range, threshold=threshold, ceiling=ceiling, relative=bool(multiple))


def _dynamics(entry: RigStress, keys: Mapping[str, Any]) -> Dynamics:
    span = entry.max.si - entry.min.si
    dynamics = DYNAMICS.get(effect_of(entry)) or Dynamics(0.0, span, 0.01, span * 1e-5, 4 * entry.tolerance.si, span)
    if entry.max_ramp:
        dynamics = replace(dynamics, rate=entry.max_ramp.si)
    if "rate" in keys:
        with errors_at(".rate"):
            change, _, per = str(keys["rate"]).rpartition("/")
            if not change or (unit := parse_unit(per)).kind != "time":
                raise InputError('expected a change per unit of time, like "5 K/min" or "2 bar/s"')
            dynamics = replace(dynamics, rate=_positive(change, entry.max.kind) / unit.scale)
    if "lag" in keys:
        with errors_at(".lag"):
            dynamics = replace(dynamics, lag=_positive(keys["lag"], "time"))
    return dynamics

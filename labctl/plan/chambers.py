"""The chambers of a lab in which several rigs stand, and the rules that lab.toml must keep for them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from labctl.plan.lab import Lab, RigStress


class SharedStress(RigStress):
    """A stress of a shared chamber. Its limits are the narrowest of all the rigs that stand in it."""

    min_of: str  # the rig whose limit it is
    max_of: str


def chamber_of(lab: Lab, rig: str) -> str | None:
    """Return the name of the shared chamber in which a rig stands, if it does."""
    sources = (stress.source for stress in lab.rigs[rig].stress.values()) if rig in lab.rigs else ()
    return next((name for name in sources if name in lab.instruments and lab.instruments[name].shared), None)


def rigs_in(lab: Lab, chamber: str | None) -> list[str]:
    """Return the rigs that stand in a shared chamber."""
    return [rig for rig in lab.rigs if chamber_of(lab, rig) == chamber] if chamber else []


def neighbours(lab: Lab, rig: str) -> list[str]:
    """Return the other rigs that stand in this rig's chamber."""
    return [other for other in rigs_in(lab, chamber_of(lab, rig)) if other != rig]


def shared_stresses(lab: Lab, rig: str) -> dict[str, RigStress]:
    """Return the stresses that a rig gets from its shared chamber, by name."""
    chamber = chamber_of(lab, rig)
    return {name: stress for name, stress in lab.rigs[rig].stress.items() if chamber and stress.source == chamber}


def _dial_problems(lab: Lab) -> Iterator[str]:
    """Yield each stress that is set by hand and read from another rig's sensor, and so has one dial for both."""
    first: dict[tuple[str, str], str] = {}
    for rig_name, rig in lab.rigs.items():
        for name, stress in rig.by_hand.items():
            other = first.setdefault((stress.instrument, stress.channel or name), rig_name)
            if stress.instrument and other != rig_name:
                yield (
                    f"rigs.{rig_name}.stress.{name}: it is set by hand, and {other} reads it from "
                    f'"{stress.instrument}" too, so each rig would have the other\'s level changed or switched off. '
                    "Describe them as one rig, or give each its own channel if they have a dial each"
                )


def chamber_problems(lab: Lab) -> Iterator[str]:
    """Yield what is wrong with the use of the lab's shared instruments, each with its key."""
    yield from _dial_problems(lab)
    first: dict[tuple[str, str], tuple[str, RigStress]] = {}
    for rig_name, rig in lab.rigs.items():
        at = f"rigs.{rig_name}"
        if rig.cycler and lab.instruments[rig.cycler].shared:
            yield (
                f'{at}.cycler: "{rig.cycler}" cannot be shared. If one PLC runs several racks, give each rack an entry '
                "of its own, with the same address and its own options.base_address"
            )
        if rig.router and lab.instruments[rig.router].shared:
            yield f'{at}.router: "{rig.router}" cannot be shared; only a chamber or a meter can'
        for name, stress in rig.stress.items():
            if not (stress.source and lab.instruments[stress.source].shared):
                continue
            other, theirs = first.setdefault((stress.source, stress.max.kind), (rig_name, stress))
            if not stress.is_climate:
                yield f"{at}.stress.{name}: only temperature and humidity can be shared; give it its own instrument"
            elif stress.source != chamber_of(lab, rig_name):
                yield f"{at}.stress.{name}: a rig can stand in only one shared chamber"
            elif other == rig_name and theirs is not stress:
                yield f"{at}.stress.{name}: a shared chamber has one temperature and one humidity"
            elif stress.channel != theirs.channel:
                yield f'{at}.stress.{name}.channel: it must be as on {other}, which stands in "{stress.source}" too'
            elif stress.min.si >= theirs.max.si or theirs.min.si >= stress.max.si:
                yield f"{at}.stress.{name}: no level is within both its limits and those of {other}, in one chamber"


def _narrowed(lab: Lab, rig: str, stress: RigStress) -> SharedStress:
    alike = [
        (other, each)
        for other in (rig, *neighbours(lab, rig))
        for each in shared_stresses(lab, other).values()
        if each.max.kind == stress.max.kind
    ]
    min_of, low = max(alike, key=lambda pair: pair[1].min.si)
    max_of, high = min(alike, key=lambda pair: pair[1].max.si)
    fields: dict[str, Any] = dict(stress) | {"min": low.min, "max": high.max, "min_of": min_of, "max_of": max_of}
    return SharedStress.model_construct(**fields)


def with_common_limits(lab: Lab) -> Lab:
    """Return the lab with each shared stress kept within the limits of every rig in its chamber, idle or not."""
    rigs = dict(lab.rigs)
    for rig, entry in lab.rigs.items():
        if narrowed := {name: _narrowed(lab, rig, stress) for name, stress in shared_stresses(lab, rig).items()}:
            rigs[rig] = entry.model_copy(update={"stress": entry.stress | narrowed})
    return lab.model_copy(update={"rigs": rigs})

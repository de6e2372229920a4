"""What an analysis takes from a campaign, and the pooling of several campaigns into one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from labctl import stats
from labctl.analysis.stored import Stored
from labctl.errors import InputError
from labctl.records import UNFINISHED
from labctl.tables import LifeTable, Profiles, ProfileStep, key


@dataclass(frozen=True)
class CampaignData:
    """The lives of one campaign, or of several."""

    table: LifeTable  # with a row for every unit
    nominal: LifeTable  # the same, as if there had been no excursion
    profiles: Profiles  # as they were recorded
    histories: Mapping[str, Sequence[ProfileStep]]  # of the units that enter by them, continued as planned
    schedules: Mapping[str, stats.Schedule]  # by group
    about: Mapping[str, Any]  # name, status, simulated
    warnings: Sequence[stats.Caution]


def pooled(stored: Sequence[Stored], data: Sequence[CampaignData], overrides: Mapping[str, Any]) -> CampaignData:
    """Return the data of several campaigns as one. The name of each unit and group begins with its campaign's."""
    _require_alike(stored, overrides)
    names = [each.campaign.name for each in stored]
    title = " + ".join(names)
    has_populations = any(group.population for each in stored for group in each.plan.groups)

    def joined(tables: Sequence[LifeTable]) -> LifeTable:
        lives = [
            replace(
                life,
                unit=f"{name}/{life.unit}",
                group=f"{name}/{life.group}",
                profile=life.profile and f"{name}/{life.profile}",
                labels={"campaign": name}
                | ({"population": life.label("population") or name} if has_populations else {}),
            )
            for name, table in zip(names, tables, strict=True)
            for life in table.lives
        ]
        return replace(tables[0], source=f"campaigns {title}", lives=lives)

    def renamed(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        return {f"{name}/{own}": value for name, part in zip(names, parts, strict=True) for own, value in part.items()}

    # Pooled figures are interim while any campaign is.
    statuses = sorted((each.campaign.status for each in stored), key=lambda s: (s not in UNFINISHED, s != "aborted"))
    warnings = [
        replace(warning, message=f"In {name}: {warning.message}")
        for name, each in zip(names, data, strict=True)
        for warning in each.warnings
    ]
    return CampaignData(
        joined([each.table for each in data]),
        joined([each.nominal for each in data]),
        replace(data[0].profiles, steps=renamed([each.profiles.steps for each in data])),
        renamed([each.histories for each in data]),
        renamed([each.schedules for each in data]),
        {"name": title, "status": statuses[0], "simulated": any(each.campaign.simulated for each in stored)},
        [*warnings, *_differences(stored)],
    )


def _require_alike(stored: Sequence[Stored], overrides: Mapping[str, Any]) -> None:
    first, given = stored[0], {key(name) for name in overrides.get("use", {})}
    if "spectrum" in overrides:
        given |= set(overrides["spectrum"].stresses)
    for number, other in enumerate(stored[1:], 1):
        both = f"{first.campaign.name} and {other.campaign.name}"
        if any(other.campaign.id == each.campaign.id for each in stored[:number]):
            raise InputError(f"--campaign names {other.campaign.name} twice, which would count its units twice")
        if other.life_unit != first.life_unit:
            units = f"{first.life_unit.symbol} and in {other.life_unit.symbol}"
            raise InputError(f"{both} cannot be pooled: they count life in {units}")
        if other.stresses.keys() != first.stresses.keys():
            sets = " against ".join(", ".join(each.stresses) or "none" for each in (first, other))
            raise InputError(f"{both} cannot be pooled: they set other stresses ({sets})")
        for name in first.stresses:
            at_use = [each.plan.use[name].si if name in each.plan.use else None for each in (first, other)]
            is_same = at_use[0] == at_use[1] or math.isclose(at_use[0] or math.nan, at_use[1] or math.nan)
            if key(name) not in given and not is_same:
                raise InputError(f'{both} differ in the {name} at use; give one with --use "{name}=VALUE UNIT"')


def _differences(stored: Sequence[Stored]) -> Iterator[stats.Caution]:
    """Warn of plans that judge or analyse in another way than the first."""
    first = stored[0]
    for other in stored[1:]:
        both = f"{first.campaign.name} and {other.campaign.name}"
        thresholds = [sorted((t.name, t.condition) for t in each.plan.thresholds) for each in (first, other)]
        if thresholds[0] != thresholds[1]:
            message = f"{both} have other thresholds, so a failure does not mean the same in both."
            yield stats.Caution("thresholds-differ", message, serious=True)
        if first.campaign.simulated != other.campaign.simulated:
            yield stats.Caution("simulated-and-real", f"Of {both}, one is simulated and one is real.", serious=True)
        if first.plan.analysis != other.plan.analysis:
            message = f"{both} have other analysis settings. Those of {first.campaign.name} are used."
            yield stats.Caution("settings-differ", message)

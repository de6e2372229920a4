"""The analysis of a stored campaign."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from labctl import stats
from labctl.analysis import by_hand, remounting, sharing
from labctl.analysis.campaign_data import CampaignData, pooled
from labctl.analysis.document import analysis_document
from labctl.analysis.few_failures import may_be_weibayes
from labctl.analysis.grouping import grouped
from labctl.analysis.halt import halt_document
from labctl.analysis.options import Options
from labctl.analysis.plan_options import plan_options
from labctl.analysis.populations import POPULATION, by_population
from labctl.analysis.preparation import law_of, level_of, plain_levels
from labctl.analysis.result import LifeAnalysis, TableLevel
from labctl.analysis.sample import Sample, sample_of
from labctl.analysis.scales import Scales
from labctl.analysis.stored import Stored
from labctl.analysis.table import fitted, refused, unfitted
from labctl.analysis.verdict import verdict_of
from labctl.analysis.wear import wear_of_campaign
from labctl.errors import InputError
from labctl.records import UNFINISHED
from labctl.tables import LifeTable, key

if TYPE_CHECKING:
    from labctl.store import Store


def analyze_campaign(store: Store, name: str, **overrides: Any) -> LifeAnalysis:
    """Return the analysis that the campaign's plan asks for.

    `overrides` are fields of `Options`, of which `use` and `fixed` add to the plan's. Until every level has
    `min_failures`, the result has a Weibayes bound if beta and the slopes are known, and else a
    `refusal` that says what is missing.
    """
    with store.snapshot():
        stored = Stored(store, name)
        analysis, sample = unfitted_campaign(stored, overrides), _sample(stored)
        # Options that the plan does not give must not be able to make a test pass.
        is_changed = sample and _options(stored, overrides) != _options(stored, {})
        planned = unfitted_campaign(stored, {}) if is_changed else None
    result = _answered(analysis)
    if not (sample and planned):
        return _judged(result, sample)
    verdict = verdict_of(
        _finished(planned), sample, "This verdict is by the plan's own analysis, not by the one below."
    )
    return replace(result, verdict=verdict)


def _sample(stored: Stored) -> Sample | None:
    return sample_of(stored) if stored.plan.accept else None


def _judged(analysis: LifeAnalysis, sample: Sample | None) -> LifeAnalysis:
    return replace(analysis, verdict=verdict_of(analysis, sample)) if sample else analysis


def campaign_document(store: Store, name: str) -> dict[str, Any]:
    """Return the JSON of a life test's analysis, or of a HALT's limits."""
    with store.snapshot():
        begun = begin_document(Stored(store, name))
    return finish_document(begun)


Begun = tuple[LifeAnalysis, Sample | None] | dict[str, Any]


def begin_document(stored: Stored) -> Begun:
    """Read from the store what the JSON needs. `finish_document` then fits it, outside the transaction."""
    return halt_document(stored) if stored.campaign.halt else (unfitted_campaign(stored, {}), _sample(stored))


def finish_document(begun: Begun) -> dict[str, Any]:
    """Return the JSON for what `begin_document` has read."""
    return begun if isinstance(begun, dict) else analysis_document(_judged(_finished(begun[0]), begun[1]))


def planned_analysis(stored: Stored) -> LifeAnalysis:
    """Return the plan's own analysis, as `analyze_campaign` does. A fault in the plan is a refusal, not an error."""
    return _judged(_finished(unfitted_campaign(stored, {})), _sample(stored))


def _answered(begun: LifeAnalysis) -> LifeAnalysis:
    """Return the fit of a campaign that is not refused, or that has ended with other levels to carry the short ones."""
    if not begun.refusal:
        return fitted(begun)
    has_ended = begun.campaign and begun.campaign["status"] not in UNFINISHED
    if has_ended and any(level.failures >= begun.options.min_failures for level in begun.levels):
        result = fitted(replace(begun, refusal=None, warnings=begun.warnings[1:], if_beta_known=()))
        if result.fit and not any(each.serious and each.reason == "needs-more-failures" for each in result.warnings):
            return result
    return begun


def _finished(begun: LifeAnalysis) -> LifeAnalysis:
    try:
        return _answered(begun)
    except InputError as error:  # a stored plan cannot be edited, and its results must still be written
        cause = f"The plan's analysis fails: {str(error).rstrip('.')}."
        return refused(begun, stats.FitError("plan-incomplete", cause, "Use `labctl analyze --campaign`."))


def has_enough_failures(store: Store, name: str) -> bool:
    """Return whether every level of some population has the plan's `min_failures`. For a HALT this is never so."""
    stored = Stored(store, name)
    if stored.campaign.halt:
        return False
    levels = _planned_levels(stored.table(histories=False), stored.campaign.atmosphere)
    return not _short(levels, stored.plan.analysis.min_failures)


def _planned_levels(table: LifeTable, atmosphere: float) -> list[TableLevel]:
    """Return the levels of each population."""
    scales = Scales(table.stresses, atmosphere)
    return [
        replace(level_of(table, scales, rows), population=name)
        for level in plain_levels(table, scales)
        for name, rows in grouped(level.rows, lambda row: table.lives[row].label(POPULATION)).items()
    ]


def _short(levels: Sequence[TableLevel], needed: int) -> list[TableLevel]:
    """Return the levels that hold a fit back. A population with enough failures does not wait for another."""
    short = [level for level in levels if level.failures < needed]
    return [] if {level.population for level in levels} - {level.population for level in short} else short


def _options(stored: Stored, overrides: dict[str, Any]) -> Options:
    """Return the plan's options, with the overrides applied."""
    options = plan_options(stored.plan, stored.stresses, stored.campaign.atmosphere)
    use = dict(options.use)
    if "spectrum" in overrides:
        use = {name: value for name, value in use.items() if name not in overrides["spectrum"].stresses}
    use |= {key(name): value for name, value in overrides.get("use", {}).items()}
    return replace(replace(options, **overrides), use=use, fixed={**options.fixed, **overrides.get("fixed", {})})


def unfitted_campaign(stored: Stored, overrides: dict[str, Any]) -> LifeAnalysis:
    """Return the campaign's analysis before its fit. It has a `refusal` if a level has too few failures."""
    return replace(_unfitted(_data_of(stored), _options(stored, overrides)), wear=wear_of_campaign(stored))


def analyze_campaigns(store: Store, names: Sequence[str], **overrides: Any) -> LifeAnalysis:
    """Return one analysis of several campaigns, by the first one's plan, with a test for a difference between them."""
    with store.snapshot():
        stored = [Stored(store, name) for name in names]
        data = pooled(stored, [_data_of(each) for each in stored], overrides)
        analysis = _unfitted(data, _options(stored[0], overrides))
    return _answered(analysis)


def _data_of(stored: Stored) -> CampaignData:
    if stored.campaign.halt:
        raise InputError(f"{stored.campaign.name} is a HALT, which finds limits and gives no life estimate")
    whole, groups = stored.table(), {group.run.group: group for group in stored.groups.values()}
    # A calibrated bound lets units outlive their own histories, which therefore go on as planned.
    histories = {
        life.profile: stored.continued(stored.profiles.steps[life.profile], groups[life.group], math.inf, life.unit)
        for life in whole.lives
        if life.profile and (life.first_failed or life.last_good)
    }
    schedules = {name: stored.schedule(group) for name, group in groups.items()}
    nominal, warnings = stored.table(histories=False), list(_warnings(stored, whole))
    return CampaignData(whole, nominal, stored.profiles, histories, schedules, stored.about, warnings)


def _unfitted(data: CampaignData, options: Options) -> LifeAnalysis:
    options, planned = by_population(options, data.table), _planned_levels(data.nominal, options.atmosphere)
    short = _short(planned, options.min_failures)
    table = replace(data.table, lives=[life for life in data.table.lives if life.first_failed or life.last_good])
    histories = replace(data.profiles, steps=data.histories) if data.histories else None
    analysis = unfitted(table, options, histories, data.schedules)
    analysis = replace(analysis, profiles=data.profiles, campaign=data.about, warnings=data.warnings)
    if not short or _is_weibayes(analysis, short):
        return analysis
    levels = [replace(level, rows=_rows(table, data.table, level.rows)) for level in planned]
    missing = "; ".join(f"{level.name} has {level.failures}" for level in short)
    cause = f"A fit needs {options.min_failures} failures at each level: {missing}."
    cure = "The test goes on." if data.about["status"] in UNFINISHED else "Test more units, or for longer."
    return refused(replace(analysis, levels=levels), stats.FitError("too-few-failures", cause, cure))


def _is_weibayes(analysis: LifeAnalysis, short: Sequence[TableLevel]) -> bool:
    options = analysis.options
    try:
        return bool(options.fixed or options.beta) and may_be_weibayes(
            replace(analysis, levels=short), law_of(analysis)
        )
    except InputError:  # the fit then reports the fault
        return analysis.lives is not None


def _rows(table: LifeTable, whole: LifeTable, rows: Sequence[int]) -> list[int]:
    """Return where the given rows of `whole` stand in `table`, which lacks the units never seen good or failed."""
    names = {whole.lives[row].unit for row in rows}
    return [row for row, life in enumerate(table.lives) if life.unit in names]


def _warnings(stored: Stored, table: LifeTable) -> Iterator[stats.Caution]:
    yield from by_hand.cautions(stored)
    yield from sharing.cautions(stored)
    yield from remounting.cautions(stored)
    by_history = {life.group for life in table.lives if life.profile}
    for group in stored.groups.values():
        name = group.run.group
        for stress in group.assumed:
            message = (
                f"Group {name} does not set the {stress}, which is taken to be as at use, {stored.plan.use[stress]}."
            )
            yield stats.Caution("stress-assumed", message)
        for stress in group.legs[0].stress.keys() - stored.stresses.keys():
            message = f"Group {name} sets the {stress}, but it is unknown for other groups and is not in the model."
            yield stats.Caution("stress-ignored", message, True)
        if name in by_history and stored.stresses.keys() <= group.nominal.keys():
            message = f"Group {name} left its tolerance band, and enters the fit by the stress that was recorded."
            yield stats.Caution("excursion", message)
    unseen = [
        unit.name
        for unit, life in zip(stored.units, table.lives, strict=True)
        if not (life.first_failed or life.last_good) and stored.outcomes[unit.id].state != "running"
    ]
    if unseen:
        yield stats.Caution(
            "units-left-out", f"Never seen good after the start, and so not in the fit: {', '.join(unseen)}."
        )

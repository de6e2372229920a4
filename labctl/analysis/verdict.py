"""Whether a campaign has met its plan's `accept`, and what that demonstrates.

True is given only for what the record proves, and False only if the units have missed the criterion. All else is None.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from labctl.analysis import best_case, preparation
from labctl.analysis.grouping import grouped
from labctl.analysis.result import LifeAnalysis
from labctl.analysis.rounding import rounded
from labctl.analysis.sample import Sample, SampleRun, SampleUnit, Standing
from labctl.errors import InputError
from labctl.plan.acceptance import (
    ALLOWANCE,
    Length,
    allowed_failures,
    conditions,
    populations,
    sample_size,
    taken_as_at_use,
)
from labctl.records import UNFINISHED
from labctl.stats.binomial import chance_of_at_least, reliability_bound
from labctl.text import counted, listed

Json = dict[str, Any]
_REMARKS: dict[Standing, str] = {
    "bad at first": "Bad at the first inspection, and so not tested",
    "discounted": "Failed, but counted as suspended",
    "suspended": "Suspended",
    "unread": "No sound reading at the last inspection",
    "out of band": "Too long outside the band of the stress",
    "failed later": "Failed after the planned length",
    "found late": "Found failed at a late read-out, so not known to have failed within the planned length",
}
_MOST_NAMED = 20
_REPLACE = "A unit from `labctl add` counts only if it gets the whole test, so `labctl change` the stop to a later one."
# The warnings that limit what any verdict says.
_OF_THE_TEST = ("stress-not-measured", "taken-over", "units-seen-before", "failed-on-mounting")


@dataclass(frozen=True)
class _Finding:
    passed: bool | None
    sentences: Sequence[str]
    reliability: Sequence[Json] = ()


def _together(results: Sequence[bool | None]) -> bool | None:
    return False if False in results else None if None in results else True


def verdict_of(analysis: LifeAnalysis, sample: Sample, *notes: str) -> Json:
    """Return the verdict as JSON. `analysis` is the plan's own."""
    found = {name: _of_population(analysis, sample.of(name), name) for name in populations(sample.plan)}
    passed = _together([each.passed for each in found.values()])
    lines = list(next(iter(found.values())).sentences)
    if len(found) > 1:
        words = {True: "passed", False: "failed", None: "is not decided"}
        lines = [f"{name} {words[each.passed]}. {' '.join(each.sentences)}" for name, each in found.items()]
    lines += [*(each.message for each in analysis.warnings if each.code in _OF_THE_TEST), *notes]
    if sample.simulated:
        lines.append("The test was simulated, and says nothing about a real component.")
    return {
        "passed": passed,
        "reason": " ".join(lines),
        "findings": lines,
        "judged_on": [key for key in ("failures", "b10") if getattr(sample.plan.accept, key) is not None],
        "reliability": [each for finding in found.values() for each in finding.reliability],
        "populations": [{"name": name, "passed": each.passed} for name, each in found.items() if name],
    }


def _of_population(analysis: LifeAnalysis, sample: Sample, name: str) -> _Finding:
    accept = sample.plan.accept
    assert accept
    parts = []
    if accept.failures is not None:
        parts.append(_by_failures(sample, accept.failures))
    if accept.b10:
        parts.append(_by_b10(analysis, sample, name))
    passed = _together([part.passed for part in parts])
    # The part that decides comes first, and no other may read as if the test had passed.
    sentences = dict.fromkeys(each for part in parts if part.passed is passed for each in part.sentences)
    reliability = [each for part in parts for each in part.reliability] if passed else []
    shown = [] if accept.b10 else [_in_words(sample, each) for each in reliability]
    return _Finding(passed, [*sentences, *shown, *_remarks(sample)], reliability)


def _age(sample: Sample, life: float) -> Length:
    return Length(sample.plan.life_kind, life * best_case.life_unit(sample.plan).scale)


def _failure(sample: Sample, unit: SampleUnit) -> str:
    age = unit.first_failed or 0.0
    return f"{unit.name} by {_age(sample, age if sample.plan.life_kind == 'cycles' else rounded(age, 5, up=True))}"


def _interruptions(runs: Sequence[SampleRun]) -> list[str]:
    """Say which runs an operator has ended before their plan did."""
    aborted = [f'Group "{run.group.name}" was aborted.' for run in runs if run.status == "aborted"]
    shortened = [run.group.name for run in runs if run.is_shortened]
    return [*aborted, *(f'Group "{name}" stopped early, because its stop rule was changed.' for name in shortened)]


def _by_failures(sample: Sample, allowed: int) -> _Finding:
    """Judge by the count of failures. A unit that is lacking from the sample counts as one that might have failed."""
    failed, good = sample.having("failed"), sample.having("complete", "failed later")
    lengths = {str(run.length) for run in sample.runs}
    end, rule = lengths.pop() if len(lengths) == 1 else "the end of the test", allowed_failures(allowed)
    count = f"{len(failed):,} of {counted(len(sample.units), 'unit')} failed"
    names = f": {listed((_failure(sample, unit) for unit in failed), _MOST_NAMED)}" if failed else ""
    if len(failed) > allowed:
        return _Finding(False, [f"{count}, and {rule}{names}."])
    needed = sample_size(sample.plan, [run.group for run in sample.runs]) - allowed
    # What a run has shown at its planned length stands, however an extension of it goes.
    planned = [run for run in sample.runs if not run.has_gone_on]
    causes = _interruptions(planned)
    if any(run.status in UNFINISHED for run in planned) or (sample.goes_on and sample.having("on test")):
        so_far = [f"The test goes on. So far {count}, and {rule} by {end}{names}."]
        if len(good) + len(sample.having("on test")) < needed:
            so_far.append(f"Too few units are left: {needed:,} must be good at {end}. {_REPLACE}")
        return _Finding(None, [*so_far, *causes])
    has_lives = {unit.group.name for unit in sample.units if unit.standing != "failed"}
    unfinished = [run for run in sample.runs if not run.is_complete and run.group.name in has_lives]
    if len(good) < needed or unfinished or causes:
        proof = f"{len(good):,} of {counted(len(sample.units), 'unit')} are known to be good at {end}"
        sentences = [f"Only {proof}, and {needed:,} must be." if len(good) < needed else f"{proof}."]
        sentences += causes or [f'Group "{run.group.name}" ended before {end}.' for run in unfinished]
        return _Finding(None, [*sentences, f"{count}, and {rule}{names}."])
    lacking = max(needed + allowed - len(good) - len(failed), 0)
    sentence = (
        f"{count}, and {rule}{names}. {counted(len(good), 'unit')} {'were' if good[1:] else 'was'} good at {end}."
    )
    return _Finding(True, [sentence], list(_reliability(sample, lacking)))


def _reliability(sample: Sample, lacking: int) -> Iterator[Json]:
    """Yield the binomial bound for each set of groups that had the same test."""
    lengths, confidence = {run.group.name: run.length for run in sample.runs}, sample.plan.analysis.confidence / 100
    for units in grouped(sample.units, lambda unit: (conditions(unit.group), lengths[unit.group.name])).values():
        good = sum(unit.standing in ("complete", "failed later") for unit in units)
        failed = min(sum(unit.standing == "failed" for unit in units) + lacking, len(units) - good)
        if good:
            yield {
                "population": units[0].group.population or None,
                "groups": list(dict.fromkeys(unit.group.name for unit in units)),
                "age": str(lengths[units[0].group.name]),
                "units": good + failed,
                "failures": failed,
                "confidence": confidence,
                "lower_bound": reliability_bound(good + failed, failed, confidence),
            }


def _in_words(sample: Sample, found: Json) -> str:
    where = "this test" if len(found["groups"]) == len(sample.runs) else f"the test of {listed(found['groups'])}"
    return (
        f"With {100 * found['confidence']:g} % confidence, at least {rounded(100 * found['lower_bound']):g} % of such "
        f"units last {found['age']} in {where} (binomial, {found['failures']:,} in {found['units']:,})."
    )


def _by_b10(analysis: LifeAnalysis, sample: Sample, name: str) -> _Finding:
    """Judge by the quoted bound, once the test has ended as planned. An earlier stop could pick a lucky moment."""
    target = best_case.target(sample.plan)
    wanted = _age(sample, target)
    if early := _too_many_early(analysis, sample, target):
        return _Finding(False, [f"{early} of {len(sample.units):,} units failed by {wanted}, the B10 to be shown."])
    if sample.goes_on:
        best = best_case.highest_bound(sample)
        if best is not None and best < target:
            reach = f"the test can show a B10 of only {best_case.as_bound(sample.plan, best)} at best, not {wanted}"
            return _Finding(False, [f"After {counted(_failures(sample), 'failure')}, {reach}."])
        return _Finding(
            None, [f"The test goes on. It must show a B10 of at least {wanted}.", *_interruptions(sample.runs)]
        )
    if causes := _interruptions(sample.runs):
        return _Finding(None, [*causes, "B10 is judged only when the test has run as planned."])
    quote, is_supported, beta = analysis.quote, analysis.supported, analysis.weibayes and analysis.weibayes.beta
    if analysis.populations:
        own = next((each for each in analysis.populations.each if each.name == name), None)
        quote, is_supported, beta = (own.quote, own.supported, own.assumed_beta) if own else (None, False, None)
    if quote is None or not is_supported:
        what = "give no bound on B10" if quote is None else "do not support their bound on B10"
        return _Finding(None, [f"The data {what}, so {wanted} is not shown. The warnings say why."])
    digits = next((n for n in range(4, 12) if rounded(quote.lower_bound, n) >= target), 4)
    where = "at use" if analysis.use_stress else "at the stress of the test"
    known = ({"beta": beta} if beta else {}) | dict(analysis.options.fixed)
    kind = "Weibayes" if beta else f"{quote.kind} bound"
    if known:
        kind += f", {' and '.join(f'{key} = {value:g}' for key, value in known.items())} assumed"
    shown = (
        f"with {sample.plan.analysis.confidence:g} % confidence, B10 {where} is at least "
        f"{best_case.as_bound(sample.plan, quote.lower_bound, digits)} ({kind}; "
        f"{counted(_failures(sample), 'failure')} in {counted(len(sample.units), 'unit')})."
    )
    if quote.lower_bound < target:
        return _Finding(False, [f"A B10 of {wanted} is not shown. The test shows only that, {shown}"])
    doubted = sum(unit.last_good if unit.lacks_initial else unit.out_of_band for unit in sample.units)
    share = doubted and doubted / sum(unit.last_good for unit in sample.units)
    if share > ALLOWANCE and quote.lower_bound * (1 - share) < target:
        doubts = {
            "ran outside the band of its stress": any(unit.out_of_band for unit in sample.units),
            "had no initial reading": any(unit.lacks_initial for unit in sample.units),
        }
        cause = f"{100 * share:.3g} % of the test {' or '.join(filter(doubts.get, doubts))}"
        return _Finding(None, [f"{cause}, and without that part a B10 of {wanted} is not shown."])
    sentences = [f"A B10 of {wanted} is shown: {shown}"]
    sentences += taken_as_at_use(sample.plan, [run.group for run in sample.runs])
    if sample.plan.analysis.count == "first-failed" and _failures(sample):
        sentences.append("The plan takes each life as the age at which the unit was seen failed, which is optimistic.")
    if any(run.is_extended for run in sample.runs):
        sentences.append("The test ran beyond its plan. If that was decided from its results, the confidence is lower.")
    return _Finding(True, sentences)


def _failures(sample: Sample) -> int:
    return sum(unit.first_failed is not None for unit in sample.units)


def _too_many_early(analysis: LifeAnalysis, sample: Sample, target: float) -> int:
    """Return how many units failed by the target in a test at use, if so many refute it under any distribution."""
    early = sum(unit.first_failed is not None and unit.first_failed <= target for unit in sample.units)
    if early and chance_of_at_least(early, len(sample.units), 0.1) < min(1 - analysis.options.confidence, 0.05):
        with suppress(InputError):
            plain = replace(analysis, options=replace(analysis.options, model=None, fixed={}))
            if preparation.law_of(plain, to_use=True) is None:
                return early
    return 0


def _remarks(sample: Sample) -> Iterator[str]:
    """Name every unit and group that did not simply run the test."""

    def named(unit: SampleUnit) -> str:
        if unit.standing in ("failed later", "found late"):
            return _failure(sample, unit)
        cause = ", ".join(unit.outcome.crossed) if unit.standing == "bad at first" else unit.outcome.reason
        return f"{unit.name} ({cause})" if cause else unit.name

    for standing, words in _REMARKS.items():
        if units := sample.having(standing):
            # Each unit that was bad from the start is named, however many there are.
            yield f"{words}: {listed(map(named, units), len(units) if standing == 'bad at first' else _MOST_NAMED)}."
    if late := [unit.name for unit in sample.units if unit.lacks_initial]:
        yield f"No initial reading from the start, which a relative limit needs: {listed(late, _MOST_NAMED)}."
    for run in sample.runs:
        if run.has_slow_ramps:
            yield f'Ramps of group "{run.group.name}" were slower than the plan asks.'
    complete = {run.group.name for run in sample.runs if run.is_complete}
    if short := [unit.name for unit in sample.having("short") if unit.group.name in complete]:
        yield f"On test for less than the planned length: {listed(short, _MOST_NAMED)}."

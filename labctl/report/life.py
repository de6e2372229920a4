"""The report of a life test, section by section."""

from __future__ import annotations

from collections.abc import Iterator

from labctl.analysis import LifeAnalysis
from labctl.presentation import sections
from labctl.presentation.blocks import Block, Heading, Paragraph
from labctl.presentation.sections import checks, degradation, model, populations, verdict, weibayes
from labctl.report import description, traceability
from labctl.report.document import Document
from labctl.report.items import items
from labctl.report.plots import history, paper, paths, stress, survival, units
from labctl.report.record import Record
from labctl.report.wording import LifeResult, file_of


def life_report(analysis: LifeAnalysis, record: Record | None, now: float) -> Document:
    """Return the report of an analysis. `record` is its campaign, or None if it is of a life table."""
    about = record.stored.about if record else analysis.campaign or {}
    marks = description.marks(about.get("simulated"), about.get("status"))
    if (analysis.fit or analysis.weibayes) and not analysis.supported:
        marks.append("RESULT NOT SUPPORTED")
    subject = description.subject(record) if record else str(about.get("name") or file_of(analysis.table.source))
    return Document("Life test report", subject, list(_blocks(LifeResult(analysis), record, now)), marks)


def _blocks(result: LifeResult, record: Record | None, now: float) -> Iterator[Block]:
    fit = result.analysis.fit
    yield from verdict.blocks(result)
    if record:
        yield from description.status_remarks(record)
    yield from sections.answer_of(result)
    yield from populations.blocks(result)
    yield from paper.populations(result)
    yield from weibayes.blocks(result)
    if fit:
        yield from checks.blocks(result)
    if record:
        yield from description.doubts(record)
    common_slope, free_slopes = paper.papers(result, fit) if fit else ([], [])
    yield from common_slope
    yield Heading("The test and its results")
    yield Paragraph(
        "The items that ISO/TR 16194 lists for a report. No conformity with any standard is claimed.",
        small=True,
        leads=True,
    )
    yield items(result, record, now)
    yield from sections.details(result, without=(populations, weibayes, checks, model, degradation))
    yield Heading("Plots")
    yield units.lives(result.analysis)
    yield from free_slopes
    yield from _plots(result, record)
    yield from degradation.blocks(result)
    if result["degradation"] and result.analysis.wear:
        yield from paths.paths(result.analysis.wear, result.analysis.scales)
    yield from traceability.of_campaign(record) if record else traceability.of_table(result)


def _plots(result: LifeResult, record: Record | None) -> Iterator[Block]:
    if fit := result.analysis.fit:
        yield from stress.against_stress(result, fit)
        yield from survival.survival(result, fit)
        yield from paper.residuals(result.analysis, fit)
    else:
        yield Paragraph("With no fit, there are no plots of probability, life against stress, survival or residuals.")
    if record:
        yield history.readings(record)
        yield history.profiles(record)
    else:
        yield history.supplied_profiles(result.analysis)
        yield Paragraph("Not supplied, and so not plotted: the readings with their thresholds, and the stress as run.")

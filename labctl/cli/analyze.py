"""`labctl analyze`: the life model of a table or of a stored campaign."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from labctl.analysis.flags import Texts, blamed_on, read_number, read_pairs, read_positive, read_quantity, read_stresses
from labctl.analysis.kinds import KINDS
from labctl.cli.common import DEFAULT_LAB, JsonOption, LabOption, print_json, tell, warn
from labctl.cli.flag_groups import flag_groups
from labctl.cli.reading import AtmosphereOption, LifeTableFlags, check_all_used, read_atmosphere
from labctl.errors import InputError
from labctl.life_models import BoundsName, CountName, DistributionName, MethodName, ModelName
from labctl.quantities import Quantity, parse_quantity, parse_unit

if TYPE_CHECKING:
    from labctl.tables import LifeTable, ReadOptions


@dataclass
class FitFlags:
    """What to fit, and how."""

    use: Annotated[Texts, Option(metavar="NAME=VALUE", help='A stress at use: "pressure=6.3 bar". Repeatable.')] = None
    model: Annotated[ModelName | None, Option(help="[default: the simplest for the stresses that vary]")] = None
    distribution: Annotated[DistributionName | None, Option(help="[default: weibull]")] = None
    method: Annotated[MethodName | None, Option(help="[default: maximum-likelihood]")] = None
    bounds: Annotated[BoundsName | None, Option(help="[default: fisher]")] = None
    term: Annotated[
        Texts, Option(metavar="X", help='For log-linear or eyring: "ln(pressure)/temperature". Repeatable.')
    ] = None
    fix: Annotated[Texts, Option(metavar="NAME=NUMBER", help='A known parameter: "Ea=0.7". Repeatable.')] = None
    confidence: Annotated[
        float | None, Option(metavar="PERCENT", help="Of every interval and bound. [default: 95]")
    ] = None
    count: Annotated[CountName | None, Option(help="What is taken as a failure's life. [default: interval]")] = None
    min_failures: Annotated[int | None, Option(metavar="N", min=0, help="Needed at each level. [default: 4]")] = None
    seed: Annotated[int, Option(metavar="N", min=0, help="Of the calibrated bound's simulation.")] = 0

    def options(self, atmosphere_pa: float) -> dict[str, Any]:
        if self.confidence is not None and not 50 < self.confidence < 100:
            raise InputError(f"--confidence {self.confidence:g}: give a percentage above 50 and below 100, such as 90")
        same = ("model", "distribution", "method", "bounds", "count", "min_failures", "seed")
        fixed = read_pairs("--fix", self.fix, "Ea=0.7")
        return {
            **{name: getattr(self, name) for name in same},
            "terms": self.term,
            "confidence": self.confidence and self.confidence / 100,
            "fixed": {n: read_number(f"--fix {n}", text, "eV" if n == "Ea" else "") for n, text in fixed.items()},
            "use": read_stresses("--use", self.use, atmosphere_pa),
            "atmosphere": atmosphere_pa,
        }


@dataclass
class StopFlags:
    """How a table's test was inspected and stopped. The quoted bound replays that."""

    stop_failures: Annotated[
        int | None, Option(metavar="N", min=1, help="Each level was stopped at this many failures.")
    ] = None
    stop_at: Annotated[str | None, Option(metavar="AGE", help='Each level was stopped at "2e7 cycles".')] = None
    every: Annotated[str | None, Option(metavar="AGE", help='Units were inspected every "5e5 cycles".')] = None

    def options(self) -> dict[str, Any]:
        ages = {"stop_at": _read_age("--stop-at", self.stop_at), "every": _read_age("--every", self.every)}
        return {name: value for name, value in {"stop_failures": self.stop_failures, **ages}.items() if value}


def _read_age(flag: str, text: str | None) -> Quantity | None:
    """Return an age. A plain number is in the table's own unit of life."""
    if text is None:
        return None
    with blamed_on(flag):
        age = read_quantity(text, ("cycles", "time", "length"))
        if age.si <= 0:
            raise InputError("an age is above zero")
    return age


@dataclass
class FigureFlags:
    """Which figures to give, and in which unit."""

    b_life: Annotated[
        list[float] | None, Option(metavar="PERCENT", help="A further B life, such as 1. Repeatable.")
    ] = None
    age: Annotated[Texts, Option(metavar="LIFE", help='Give F, R and the hazard at "5e6 cycles". Repeatable.')] = None
    life_unit: Annotated[str | None, Option(metavar="UNIT", help="Give life in cycles, h, km...")] = None
    stroke: Annotated[str | None, Option(metavar="LENGTH", help='For life as a distance: "100 mm".')] = None
    rate: Annotated[str | None, Option("--rate", metavar="RATE", help='Between cycles and time: "1 Hz".')] = None

    def options(self) -> dict[str, Any]:
        if not all(0 < percent < 100 for percent in self.b_life or ()):
            raise InputError("--b-life: give a percentage above 0 and below 100, such as 1 for B1")
        with blamed_on("--age"):
            ages = [parse_quantity(text, ("cycles", "time", "length")) for text in self.age or ()]
            if any(age.si <= 0 for age in ages):
                raise InputError("an age is above zero")
        with blamed_on("--life-unit"):
            life_unit = parse_unit(self.life_unit) if self.life_unit else None
        return {
            "percents": self.b_life,
            "ages": ages,
            "life_unit": life_unit,
            "stroke": None if self.stroke is None else read_positive("--stroke", self.stroke, "length"),
            "rate": None if self.rate is None else read_positive("--rate", self.rate, "rate"),
        }


@flag_groups(kinds=[flag for kind in KINDS for flag in kind.flags])
def analyze(
    *,
    table: Annotated[Path | None, typer.Argument(metavar="TABLE", help="A life table: CSV, TSV or workbook.")] = None,
    campaign: Annotated[
        Texts, Option(metavar="NAME", help="A stored campaign, in place of a table. Several are pooled.")
    ] = None,
    fit: FitFlags,
    stop: StopFlags,
    profile: Annotated[Path | None, Option(metavar="FILE", help="The steps and ramps that the units ran.")] = None,
    atmosphere: AtmosphereOption = None,
    report: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Write a report: .html or .pdf. Repeatable.")
    ] = None,
    as_json: JsonOption = False,
    kinds: dict[str, Any],
    figures: FigureFlags,
    table_flags: LifeTableFlags,
    lab: LabOption = DEFAULT_LAB,
) -> None:
    """Fit the life model to a life table or a campaign."""
    if (table is None) == (not campaign):
        raise InputError("give a life table or --campaign NAME, but not both")
    if campaign and stop.options():
        raise InputError("--stop-failures, --stop-at and --every are for a life table; a campaign has its own record")
    if campaign and profile:
        raise InputError("--profile is for a life table; a campaign has its own recorded history")
    if report:
        from labctl.report import check_path

        for path in report:
            check_path(path)

    from labctl import tables
    from labctl.analysis import (
        LifeAnalysis,
        Options,
        analysis_document,
        analyze_campaign,
        analyze_campaigns,
        analyze_table,
        campaign_document,
    )

    result: LifeAnalysis | None
    if table is not None:
        reading = table_flags.read_options(read_atmosphere(atmosphere))
        options = _read_options(fit, figures, kinds, reading) | stop.options()
        options.setdefault("calibrated", bool(report))
        lives = tables.read_lives(table, replace(reading, labels=[kinds["by"]] if kinds["by"] else []))
        profile = profile or _exported_exposure(table, lives)
        profiles = tables.read_profiles(profile, reading) if profile else None
        check_all_used(reading)
        result = analyze_table(lives, Options(**options), profiles)
        _show(analysis_document(result), as_json)
        if report:
            from labctl.plan import load_lab
            from labctl.report import write_report

            # A table needs no lab, but one that is there gives the report its name and logo.
            write_report(report, result, lab=load_lab(lab) if lab.exists() or lab != DEFAULT_LAB else None)
    else:
        from labctl.plan import load_lab
        from labctl.store import open_store

        assert campaign
        described = load_lab(lab)
        with open_store(described, create=False) as store:
            stored = store.campaign(campaign[0])
            reading = table_flags.read_options(stored.atmosphere if atmosphere is None else read_atmosphere(atmosphere))
            options = _read_options(fit, figures, kinds, reading)
            check_all_used(reading)
            if campaign[1:]:
                result = analyze_campaigns(store, campaign, **options)
            else:
                result = None if stored.halt else analyze_campaign(store, stored.name, **options)
            _show(analysis_document(result) if result else campaign_document(store, stored.name), as_json)
            if report:
                from labctl.report import write_campaign_report, write_report

                if result and campaign[1:]:
                    write_report(report, result, lab=described)
                else:
                    write_campaign_report(store, described, stored.name, report, analysis=result)
    if report:
        tell(f"wrote {', '.join(map(str, report))}")
    raise typer.Exit(1 if result and result.refusal and not result.verdict else 0)


def _exported_exposure(path: Path, lives: LifeTable) -> Path | None:
    """Return the file with the histories that an exported table names: the workbook itself, or the file beside it."""
    if not (lives.schedules and any(life.profile for life in lives.lives)):
        return None
    found = path if path.suffix.lower() == ".xlsx" else path.with_name("exposure.csv")
    return found if found.is_file() else None


def _read_options(fit: FitFlags, figures: FigureFlags, flags: dict[str, Any], reading: ReadOptions) -> dict[str, Any]:
    """Return only the fields of `Options` that were given, so that a campaign keeps those of its plan for the rest."""
    given = fit.options(reading.atmosphere) | figures.options()
    options = {name: value for name, value in given.items() if value is not None}
    asked = [kind for kind in KINDS if _is_given(flags[kind.flags[0].name])]
    options["kinds"] = {
        kind.name: kind.read(reading, **{flag.name: flags[flag.name] for flag in kind.flags}) for kind in asked
    }
    for kind in asked:
        if kind.adjust:
            kind.adjust(options)
    return options


def _is_given(value: Any) -> bool:
    return type(value) in (int, float) or bool(value)


def _show(document: dict[str, Any], as_json: bool) -> None:
    from labctl.presentation.quote import is_refused, needs_no_estimate
    from labctl.presentation.terminal import summary_lines

    if as_json:
        print_json(document)
    else:
        print("\n".join(summary_lines(document)), flush=True)
    for number, warning in enumerate(document["warnings"]):
        text = f"{warning['message']} [{warning['code']}]"
        if number == 0 and needs_no_estimate(document):
            tell(f"no life estimate: {text}")
        elif number == 0 and is_refused(document):  # the refusal comes first
            tell(f"error: {text}")
        else:
            warn(text)

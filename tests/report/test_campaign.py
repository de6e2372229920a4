"""The report of a stored life test. Its lives are those of ISO/TR 16194 table C.1.

The expected values are printed there, or come from R's survreg: n 2.147461, beta 1.612936, log likelihood -302.58023,
and at 6.3 bar eta 21,702,195 and B10 5,377,449 (2,313,466 to 12,499,411; one-sided 2,649,455).
"""

import hashlib
import json
import re
from datetime import UTC, datetime

import pytest

from labctl import __version__
from labctl.analysis import analyze_campaign, write_tables
from labctl.records import AlarmChange, Event, Mark
from labctl.report import write_campaign_report
from labctl.store import open_store
from tests.report import campaigns
from tests.report.campaigns import DAY, START, annex_c, commit, life_test
from tests.report.reading import Report, squeezed


def test_the_whole_report(store, lab, report_of):
    low, _, high = life_test(store, annex_c())
    worn, survivor = store.units(low.id)[0], store.units(high.id)[-1]
    store.correct(
        "mode", "Kim", "teardown", START + DAY, unit=worn.id, marks=[Mark(worn.id, 0, "mode", text="seal wear")]
    )
    dropped = Mark(survivor.id, 0, "suspended", text="dropped by the fitter")
    store.correct("suspend", "Lee", "dropped by the fitter", START + 2 * DAY, unit=survivor.id, marks=[dropped])
    excursion = {"stress": "pressure", "seconds": 600, "cycles": 17, "set": 8e5, "worst": 7.1e5}
    events = [
        Event(START + DAY, "excursion", "", data=excursion),
        Event(START + DAY, "gap", "Nothing was logged for 3 h."),
    ]
    commit(store, low, events)
    report = report_of("annex-c")

    report.opens_with(
        "North lab",
        "B10 at 6.3 bar 5,377,000 cycles",
        "Weibull distribution with the inverse power model",
        "The checks support this result",
        "Common shape Passed Likelihood-ratio test: T = 3.14 on 2 degrees of freedom",
        "On record: 1 stress excursion, 1 gap, 1 operator correction.",
    )
    calibrated = analyze_campaign(store, "annex-c").quote.lower_bound // 1000 * 1000
    report.opens_with(f"bound (calibrated) {calibrated:,.0f} cycles", f"last {calibrated:,.0f} cycles")
    report.omits("SIMULATED", "INTERIM", "NOT SUPPORTED")

    report.item_says("a", "ISO/TR 16194, cylinders with piston rod")
    report.item_says("b", "Test from 2026-03-02 to 2026-04-01", f"Report of {datetime.now(UTC).year}")
    report.item_says("c", "maker: Acme", "type: 32x100", "series: S7", "date code: 2549")
    report.item_says("d", "23 units: 18 failed, 4 good at the end, 1 suspended")
    report.item_says(
        "e", "10 units: pressure 8 bar", "6 units: pressure 12 bar", "7 units: pressure 18 bar", "9 kg side"
    )
    report.item_says("f", "leakage ≤ 12 dm³/h")
    report.item_says("g", "β 1.61 (95 % interval")
    report.item_says("h", "seal wear (1)", "not supplied (17)")
    report.item_says(
        "i", "5,377,000 cycles", "interval 2,313,000 to 12,500,000", "one-sided 95 % bound 2,649,000 cycles"
    )
    report.item_says("j", "η at use 21,700,000 cycles")
    report.item_says("k", "18 failures; 5 units right-censored")
    report.item_says("l", "Maximum likelihood", "with Fisher bounds")
    report.item_says("m", "inverse power", "1/(K pressure^n)", "absolute pressure", "1.01325 bar")
    factors = {bar: ((bar + 1.01325) / 7.31325) ** 2.147461 for bar in (8, 12, 18)}
    report.item_says("n", *(f"({bar} bar): {factor:.2f}" for bar, factor in factors.items()))
    k = 1e10 / (21_702_195 * 7.31325**2.147461)
    report.item_says("o", "β = 1.6129", "n = 2.1475", f"K = {k:.4f}×10⁻¹⁰", "−302.580")
    report.item_says("p", "Greased once, at assembly.")

    report.says("P12 (12 bar) 5 of 6 1.27", "P18 (18 bar) 3 of 7 1.11", "P8 (8 bar) 13.3", "P18 (18 bar) 2.35")
    titles = (
        "Weibull paper, common slope",
        "Life of each unit",
        "Weibull paper, free slopes",
        "Life against stress",
        "Acceleration factor",
        "Survival",
        "Residuals",
        "Readings, with their thresholds",
        "Stress as planned and as run",
    )
    report.says(*(f"Figure {n}. {title}." for n, title in enumerate(titles, 1)))
    report.says("Life [cycles]", "Units failed [%]", "Pressure [bar]", "Reading [dm³/h]")

    report.says(
        "P8 #1 P8 1 Failed 3,000,000 3,000,000 it stopped moving seal wear",
        "P18 #7 2,000,000 Dropped by the fitter.",
        "2026-03-03 08:00 P8 pressure 8 bar 7.1 bar 10 min 17",
        "2026-03-03 08:00 P8 Nothing was logged for 3 h.",
        "2026-03-04 08:00 Lee suspend P18 #7 dropped by the fitter",
        "flow-8 M-2SLPM SN8 10v20 2026-09-01 rack-12",
        "SN12 10v20 2026-01-01 (overdue in use)",
        "Used after their calibration was due: flow-12.",
        'analysis = { model = "inverse-power", min_failures = 3 }',
        f"report written by {__version__}",
    )
    for path in write_tables(store, "annex-c", lab.folder / "tables", document={"given": True})[:3]:
        report.says(f"SHA-256 of {path.name} {hashlib.sha256(path.read_bytes()).hexdigest()}")


def test_too_few_failures_give_no_bound_and_every_page_is_marked(store, report_of):
    head = campaigns.CYLINDERS.replace("min_failures = 3", "min_failures = 6")
    runs = life_test(store, annex_c(), head=head, ending=None, simulated=True)
    commit(store, runs[0], [AlarmChange(START, "drift:pressure", True, "The pressure is 5 bar.")])
    report = report_of("annex-c")
    report.opens_with(
        "There is no life estimate: no fit, and no bound.",
        "P8 (8 bar) 10 10 0 P12 (12 bar) 6 5 1 P18 (18 bar) 7 3 3",
        "Interim report",
        "Alarms still open: The pressure is 5 bar.",
    )
    report.item_says("i", "Not estimated")
    report.omits("one-sided", "95 %")
    assert len(report.pages) > 3
    assert all("SIMULATEDINTERIM" in page for page in report.pages)
    assert report.page.text.startswith("SIMULATEDINTERIM")


def test_a_campaign_that_has_not_started(store, report_of):
    campaigns.create(
        store, campaigns.CYLINDERS + '[[group]]\nname = "g"\nrig = "r"\nunits = 2\nstress.pressure = "8 bar"'
    )
    report_of("annex-c").says("Test not started", "There is no life estimate", "There are no readings", "INTERIM")


def test_two_units_and_an_abort(store, report_of):
    life_test(store, {8: [(3_000_000, True), (4_000_000, False)]}, ending="aborted")
    report = report_of("annex-c")
    report.opens_with("ABORTED", "Ended early: P8 (the compressor broke)", "There is no life estimate")
    report.omits("INTERIM")


@pytest.mark.long
def test_500_units_are_all_listed(store, lab):
    levels = {bar: [(int(2e6 * (n % 9 + 1) / bar), n % 5 > 0) for n in range(250)] for bar in (8, 16)}
    life_test(store, levels)
    analysis = analyze_campaign(store, "annex-c", calibrated=False)
    report = Report(lab.folder, lambda paths: write_campaign_report(store, lab, "annex-c", paths, analysis))
    for text in report.texts.values():
        assert len(set(re.findall(r"P(8|16)#(\d+)P\1\2(?:Failed|Survived)", text))) == 500
    assert len(report.pages) < 25
    assert report.html.stat().st_size < 1e6


def test_a_halt_gives_limits_and_no_life(store, report_of):
    campaigns.halt(store)
    report = report_of("limits")
    report.opens_with(
        "It gives no life estimate.",
        "cold (temperature, lower) 2 units tested −10 °C passed −20 °C failed −30 °C weakest of 2: A +10 K",
        "+10 K recovered after −30 °C not reached ≥ +20 K",
        "press (pressure, upper) 2 units tested 10 bar passed 15 bar failed 18 bar weakest of 2: B +5 bar (50 %)",
        "swings (transitions) SKIPPED – not determined",
        "The phase “swings” was skipped: no upper operating limit",
        "Destroyed Function at 18 bar, with no recovery. seal extrusion",
    )
    report.says(
        "cold A lower operating −20 °C −30 °C +10 K Leakage",
        "press A upper destruct 18 bar not reached ≥ +8 bar (80 %)",
        "3 −30 °C A * 12.04 FAILED 3 −30 °C B 0.3 good back −20 °C A 0.5 good",
        "3 18 bar B n/a FAILED back 15 bar A 0.2 good back 15 bar B n/a FAILED",
        "The staircase of each phase",
        "failed, no recovery",
    )
    report.omits("B10", "Weibull", "Mean life")
    assert all("SIMULATED" in page for page in report.pages)


def test_the_command(labctl, tmp_path):
    lab = campaigns.make_lab(tmp_path)
    with open_store(lab) as store:
        campaigns.create(store, campaigns.HALT)
    given = ("--lab", tmp_path / "lab.toml")
    status, out, _ = labctl("report", "limits", *given, "--json")
    files = [str(lab.folder / "results" / "limits" / f"report.{kind}") for kind in ("html", "pdf")]
    assert (status, json.loads(out)) == (0, {"campaign": "limits", "interim": True, "simulated": False, "files": files})
    assert (lab.folder / "results" / "limits" / "report.pdf").read_bytes().startswith(b"%PDF")
    status, out, err = labctl("report", "limits", *given, "-o", tmp_path / "new" / "now.HTML")
    assert (status, out.strip()) == (0, str(tmp_path / "new" / "now.HTML"))
    assert "marked interim" in err
    assert squeezed("No limit has been found yet") in squeezed((tmp_path / "new" / "now.HTML").read_text("utf-8"))


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["other"], 2, "limits"),
        (["limits", "-o", "report.docx"], 2, "must end in .html or .pdf"),
        (["limits", "-o", "lab.toml/report.html"], 1, "cannot be written"),
    ],
)
def test_the_command_refuses(labctl, store, lab, monkeypatch, arguments, status, message):
    campaigns.create(store, campaigns.HALT)
    monkeypatch.chdir(lab.folder)
    found, out, err = labctl("report", *arguments)
    assert (found, out) == (status, "")
    assert message in err

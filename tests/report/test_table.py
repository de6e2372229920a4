"""The report of a life table."""

import itertools
import re
import shutil

import pytest

from labctl.analysis import Options, analyze_table
from labctl.analysis.kinds.safety import Duty
from labctl.quantities import parse_quantity
from labctl.report import write_report
from labctl.tables import ReadOptions, read_lives, read_profiles
from tests.report.campaigns import DATA
from tests.report.reading import Page, Report, squeezed

AT_USE = {"pressure": parse_quantity("6.3 bar")}


def analysis_of(path, profile=None, **options):
    profiles = read_profiles(profile, ReadOptions()) if profile else None
    return analyze_table(read_lives(path, ReadOptions()), Options(**options), profiles)


def report_of(folder, analysis):
    return Report(folder, lambda paths: write_report(paths, analysis))


def test_what_was_not_supplied_says_so_and_further_figures_are_given(tmp_path):
    """Against the test at use of ISO/TR 16194 annex C: beta 2.965, and a projection of 2.3709e7, 14.4 % above it."""
    analysis = analysis_of(
        DATA / "cylinders.csv",
        use=AT_USE,
        method="two-stage-common-shape",
        atmosphere=1e5,
        percents=[1.0],
        ages=[parse_quantity("5e6 cycles")],
        kinds={"use_test": read_lives(DATA / "cylinders-at-use.csv", ReadOptions()), "safety": Duty(220, 16, 5)},
    )
    report = report_of(tmp_path, analysis)
    for letter in "acfhp":
        report.item_says(letter, "Not supplied.")
    report.item_says("b", "Test dates not supplied")
    report.item_says("j", "23,710,000 cycles")
    report.item_says("m", "an atmosphere of 1 bar")
    report.item_says("o", "n = 2.3285")
    report.opens_with("14.4 % above the tested one")
    report.says("β = 2.96", "2,534,400 operations a year", "B1 [cycles]", "Failed by 5,000,000 cycles", "MTTFd")
    report.says("Instruments and calibration Not supplied.", "Data cylinders.csv")
    report.omits(str(DATA))


def test_an_unsupported_result_is_never_shown_as_sound(tmp_path):
    """The hard-drive paper prints beta 0.3074, Ea 1.0060 eV, AF 10.086 and a mean life of 2.526e11 h."""
    report = report_of(tmp_path, analysis_of(DATA / "hard-drives.csv", use={"temperature": parse_quantity("308 K")}))
    report.opens_with("NOT SUPPORTED by the checks", "Acceleration is not established", "Acceleration FAILED")
    report.item_says("g", "0.307")
    report.item_says("j", "Mean life 2.52", "Not supported")
    assert all(re.search(r"Meanlife2\.52[5-7]×10¹¹h", text) for text in report.texts.values())
    report.item_says("n", "328 K: 10.1")
    report.item_says("o", "Ea = 1.0060 eV")
    report.omits("With 95 % confidence")
    assert all("RESULTNOTSUPPORTED" in page for page in report.pages)


@pytest.mark.parametrize(
    ("file", "options", "phrases"),
    [
        ("lamps.csv", {"method": "rank-regression"}, ["β 1.62", "Rank regression", "no life-stress model"]),
        ("adhesive.csv", {"distribution": "normal"}, ["No use condition was supplied", "Normal paper, free slopes"]),
        (
            "voltage-steps-inspected.csv",
            {"profile": DATA / "voltage-steps.profile.csv", "use": {"voltage": parse_quantity("2 V")}},
            ["564.4 h", "n = 4.940", "cumulative exposure", "Stress profile.", "Turnbull"],
        ),
    ],
)
def test_other_kinds_of_analysis(tmp_path, file, options, phrases):
    write_report(tmp_path / "report.html", analysis_of(DATA / file, **options))
    text = Page(tmp_path / "report.html").text
    assert [phrase for phrase in phrases if squeezed(phrase) not in text] == []


def test_the_checksum_follows_the_values_and_not_the_file(tmp_path):
    sums = []
    for text in ("life [h],state\n5,S\n7,S\n", "Life (h);State\r\n5,0;s\r\n7;s\r\n", "life [h],state\n5,S\n8,S\n"):
        (tmp_path / "lives.csv").write_text(text, encoding="utf-8")
        write_report(tmp_path / "report.html", analysis_of(tmp_path / "lives.csv"))
        sums += re.findall(r"asread([0-9a-f]{64})", Page(tmp_path / "report.html").text)
    assert sums[0] == sums[1] != sums[2]


@pytest.mark.long
def test_in_a_browser_no_labels_overlap_and_nothing_is_fetched(tmp_path, missing):
    api = pytest.importorskip("playwright.sync_api")
    rows = [
        f"{'serial-number-' * 3}{n},{life * 3e9 / heat / volts**2:.0f},F,{heat},{volts}"
        for n, (life, heat, volts) in enumerate(itertools.product((1, 2, 3, 5), (40, 85, 125), (3, 30, 300)))
    ]
    (tmp_path / "lives.csv").write_text("\n".join(["unit,life [h],state,temperature [C],voltage [V]", *rows]))
    use = {"temperature": parse_quantity("25 °C"), "voltage": parse_quantity("1.5 V")}
    write_report(tmp_path / "report.html", analysis_of(tmp_path / "lives.csv", use=use))
    with api.sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        except api.Error as error:
            missing(f"no browser: {error.message.splitlines()[0]}")
        page, asked = browser.new_page(viewport={"width": 1000, "height": 800}), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        figures = page.evaluate(
            """() => [...document.querySelectorAll("svg")].map(svg =>
                [svg, ...svg.querySelectorAll("text")].map(each => {
                    const box = each.getBoundingClientRect();
                    return [each.textContent, box.left + 1, box.top + 2, box.right - 1, box.bottom - 2];
                }))"""
        )
        page.set_viewport_size({"width": 380, "height": 800})
        width = page.evaluate("document.documentElement.scrollWidth")
        browser.close()
    assert (len(asked), len(figures), width) == (1, 7, 380)
    for frame, *labels in figures:
        assert [
            a for a in labels if a[1] < frame[1] or a[2] < frame[2] - 2 or a[3] > frame[3] or a[4] > frame[4] + 2
        ] == []
        pairs = itertools.combinations(labels, 2)
        assert [(a[0], b[0]) for a, b in pairs if a[1] < b[3] and b[1] < a[3] and a[2] < b[4] and b[2] < a[4]] == []


def test_a_life_at_use_beyond_any_number_still_gets_a_report(tmp_path):
    rows = [f"{life * scale},F,{volts}" for volts, scale in ((19_990, 9), (20_010, 1)) for life in (2, 3, 5, 7)]
    (tmp_path / "lives.csv").write_text("\n".join(["life [h],state,voltage [V]", *rows]))
    write_report(tmp_path / "report.html", analysis_of(tmp_path / "lives.csv", use={"voltage": parse_quantity("5 V")}))
    text = Page(tmp_path / "report.html").text
    assert squeezed("NOT SUPPORTED by the checks") in text
    assert squeezed("there is no plot of survival") in text

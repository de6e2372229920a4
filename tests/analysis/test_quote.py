"""The figure to quote, the stop rule, the label, and tests with few failures, through the command line.

These tables are made up. Values called computed are from R's survreg, or from the formula beside them.
"""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2, lognorm, weibull_min

from labctl.presentation.formats import p_value
from tests.report.reading import squeezed
from tests.stats import seven_units

CASES = Path(__file__).parents[1] / "data/statistics"
SEVEN = CASES / "seven-units.csv"
RULE = ("--stop-failures", 5, "--every", "5e5 cycles")
USE = ("--use", "pressure=6.3 bar")
B10_HAZARD = -math.log(0.9)


def serious(document):
    return [each["code"] for each in document["warnings"] if each["serious"]]


def test_seven_units_lead_with_the_calibrated_bound_and_need_no_use_condition(analyze, labctl):
    document = analyze(SEVEN, *RULE)
    quote = document["quote"]
    assert quote == {
        "b10": pytest.approx(5_679_781, rel=1e-6),
        "lower_bound": pytest.approx(seven_units.BOUND, rel=0.04),  # derived without labctl
        "kind": "calibrated",
    }
    assert (document["label"], document["use"]) == ("supported", None)
    assert "schedule-inferred" not in [each["code"] for each in document["warnings"]]
    top, _, details = labctl("analyze", SEVEN, *RULE)[1].partition("Checks")
    assert top.splitlines()[:4] == [
        "B10 at 6.3 bar: 5,680,000 cycles",
        f"  lower one-sided 95 % bound (calibrated): {quote['lower_bound'] // 1000 * 1000:,.0f} cycles",
        "  shape β: 4.42",
        "  scale η: 9,445,000 cycles",
    ]
    assert "3,983,000" in details and "3,983,000" not in top  # Fisher's


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--stop-failures", 4), "row 6: it was on test after failure 4"),
        (("--stop-failures", 6), "ended at 10,000,000 with 5 failed"),
        (("--stop-at", "9e6 cycles"), "row 6: it was on test after the age"),
        (("--stop-at", "2e7 cycles"), "before the stop rule was met"),
        (("--every", "1e6 cycles"), "row 2: its interval does not begin and end"),
        (("--every", "0 cycles"), "--every: an age is above zero"),
        (("--every", "5 bar"), "--every"),
        (("--stop-at", "100 h"), "--rate"),
    ],
)
def test_a_stop_rule_that_the_table_contradicts_is_refused(labctl, flags, cause):
    status, out, err = labctl("analyze", SEVEN, *flags)
    assert (status, out) == (2, "") and cause in err


def test_no_failures_give_a_weibayes_bound(analyze, labctl):
    flags = (CASES / "no-failures.csv", "--fix", "beta=2")
    document = analyze(*flags, "--age", "5e6 cycles", "--duty", "220 d, 16 h, 5 s")
    assert document["quote"] == {"b10": None, "lower_bound": pytest.approx(9_923_536, rel=1e-6), "kind": "weibayes"}
    assert (document["fitted"], document["supported"]) == (False, True)
    found = document["weibayes"]
    assert found["eta"] == pytest.approx(30_572_258, rel=1e-6)
    assert found["ages"][0]["reliability"] == pytest.approx(math.exp(-((5e6 / 30_572_258) ** 2)))
    assert found["ages"][0]["hazard"] == pytest.approx(2 * 5e6 / 30_572_258**2)
    for each in found["over_beta"]:
        assert each["lower_bound"] == pytest.approx(2e7 * (7 * B10_HAZARD / math.log(20)) ** (1 / each["beta"]))
    assert document["safety"]["quote"]["b10d"] == pytest.approx(2 * 9_923_536, rel=1e-6)
    status, out, err = labctl("analyze", *flags)
    assert status == 0 and "error" not in err
    assert "(Weibayes, β assumed): 9,923,000 cycles" in out and "How the bound moves with β" in out


def test_one_failure_gives_a_weibayes_bound(analyze):
    document = analyze(CASES / "one-failure.csv", "--fix", "beta=2")
    assert document["quote"]["lower_bound"] == pytest.approx(7_635_500, rel=1e-5)
    assert (document["quote"]["kind"], document["supported"]) == ("weibayes", True)


def test_weibayes_under_acceleration_needs_the_slope_too(analyze, table):
    path = table("life [cycles],state,count,pressure [bar]\n4e6,S,7,12\n")
    document = analyze(path, *USE, "--fix", "beta=2", "--fix", "n=2")
    at_use = 4e6 * (13.01325 / 7.31325) ** 2
    assert document["quote"]["lower_bound"] == pytest.approx(math.sqrt(14 * at_use**2 * B10_HAZARD / chi2.ppf(0.95, 2)))
    assert "--fix n=VALUE" in analyze(path, *USE, "--fix", "beta=2", status=1)["warnings"][0]["message"]
    two = table("life [cycles],state,count,pressure [bar]\n4e6,S,7,12\n2e6,S,7,16\n")
    assert "--fix beta=VALUE --fix n=VALUE" in analyze(two, *USE, status=1)["warnings"][0]["message"]


def test_a_weibayes_bound_far_beyond_the_test_is_not_supported(analyze, table):
    document = analyze(table("life [h],state,count\n10,S,5000\n"), "--fix", "beta=2")
    assert (document["label"], serious(document)) == ("extrapolated", ["beyond-ages-seen"])


def test_without_a_known_beta_the_refusal_says_how_to_get_a_bound(analyze):
    document = analyze(CASES / "no-failures.csv", status=1)
    assert (document["quote"], document["label"]) == (None, "needs-more-failures")
    assert "--fix beta=" in document["warnings"][0]["message"]
    (level,) = document["if_beta_known"]
    assert {"beta": 2, "lower_bound": pytest.approx(9_923_536, rel=1e-6)} in level["over_beta"]


def test_the_label_tells_too_few_failures_from_a_contradiction(labctl):
    assert "needs more failures" in labctl("analyze", CASES.parent / "cylinders.csv", *USE)[1].splitlines()[0]
    assert "the data contradict the model" in labctl("analyze", SEVEN, "--fix", "beta=0.5")[1].splitlines()[0]


def test_an_age_gets_the_upper_bound_on_the_share_failed_and_on_the_hazard(analyze, labctl):
    flags = (SEVEN, *USE, "--age", "5e6 cycles")
    (age,) = analyze(*flags)["use"]["ages"]
    rows = labctl("analyze", *flags)[1].partition("Upper one-sided 95 % bound\n")[2].splitlines()[:2]
    shown = [float(row.split()[-1]) for row in rows]
    for value, bound in zip(
        shown, (100 * age["unreliability"]["upper_one_sided"], age["hazard"]["upper_one_sided"]), strict=True
    ):
        assert bound <= value <= 1.001 * bound


@pytest.mark.parametrize("value", ["1", "1 [1]", "1.0 1"])
def test_a_stress_without_a_unit_can_be_given_at_use(analyze, table, value):
    rows = [f"{life / load**2},{load}\n" for load in (2, 4) for life in (700, 850, 1000, 1100, 1250)]
    document = analyze(table("life [h],load [1]\n" + "".join(rows)), "--use", f"load={value}")
    assert document["use"]["eta"]["estimate"] == pytest.approx(4 * document["levels"][0]["eta"])


def test_a_stress_with_a_unit_needs_it_at_use(labctl):
    status, _, err = labctl("analyze", SEVEN, "--use", "pressure=6.3")
    assert status == 2 and "has no unit" in err


def test_the_mixture_reaches_the_report(labctl, tmp_path):
    flags = ("--use", "temperature=30 °C", "--mixture", "30 %=0.7 eV", "--mixture", "70 %=0.7 eV")
    assert labctl("analyze", CASES / "survivors-at-use.csv", *flags, "--report", tmp_path / "r.html")[0] == 0
    text = squeezed((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert "0.7000" in text.partition(squeezed("Overall activation energy of the mixed population"))[2]


def test_an_unknown_stop_rule_is_read_with_caution(analyze):
    at_age = analyze(SEVEN, "--stop-at", "1e7", "--every", "5e5")["quote"]["lower_bound"]
    at_count = analyze(SEVEN, *RULE)["quote"]["lower_bound"]
    assert at_count < 0.95 * at_age
    assert analyze(SEVEN, *USE)["quote"]["lower_bound"] == pytest.approx(at_count, rel=0.03)
    assert [analyze(SEVEN, *flags)["stop_rule_assumed"] for flags in ((), RULE)] == [True, False]
    in_km = analyze(SEVEN, *RULE, "--life-unit", "km", "--stroke", "100 mm")["quote"]["lower_bound"]
    assert in_km == pytest.approx(at_count * 2e-4, rel=1e-3)


def test_early_failures_do_not_support_a_b10_far_beyond_them(analyze, labctl):
    assert analyze(CASES / "early-failures-only.csv")["label"] == "extrapolated"
    assert "extrapolated too far" in labctl("analyze", CASES / "early-failures-only.csv")[1].splitlines()[0]


def test_survivors_that_were_expected_to_survive_do_not_spoil_the_label(analyze):
    assert analyze(CASES / "survivors-at-use.csv", "--use", "temperature=30 °C")["label"] == "supported"


def test_measured_pressures_are_three_levels(analyze):
    document = analyze(CASES / "measured-pressure.csv", *USE)
    assert [(each["name"], each["units"]) for each in document["levels"]] == [
        ("8 bar", 5),
        ("12 bar", 5),
        ("16 bar", 5),
    ]
    found = [
        document["parameters"]["n"]["estimate"],
        document["parameters"]["beta"]["estimate"],
        document["quote"]["b10"],
    ]
    assert found == pytest.approx([2.082119, 4.517618, 14_284_550], rel=1e-6)
    assert document["supported"]


def test_one_measured_level_has_no_law(analyze, table):
    rows = "".join((CASES / "measured-pressure.csv").read_text(encoding="utf-8").splitlines(keepends=True)[:6])
    for use in ((), ("--use", "pressure=8 bar")):
        document = analyze(table(rows), *use)
        assert (document["model"], len(document["levels"]), document["supported"]) == (None, 1, True)


def test_aicc_does_not_call_the_exponential_best_by_default(analyze, table):
    ranked = analyze(table("life [h]\n95\n100\n104\n"))["distributions"]
    assert ranked[0]["distribution"] != "exponential"


def test_lack_of_fit_names_the_distribution_that_cures_it(analyze, table):
    # The medians follow the law exactly, but levels that stop early show only the steep lower tail of the lognormal.
    shares = (np.arange(400) + 0.5) / 400
    rows = []
    for bar, stop in ((8, 0.08), (12, 1.0), (16, 0.08)):
        lives = lognorm(0.8, scale=1e6 / (bar + 1.01325) ** 2).ppf(shares)
        end = lives[shares <= stop].max()
        rows += [f"{min(life, end)},{'F' if life <= end else 'S'},{bar}\n" for life in lives]
    path = table("life [h],state,pressure [bar]\n" + "".join(rows))
    (message,) = [each["message"] for each in analyze(path, *USE)["warnings"] if each["code"] == "lack-of-fit"]
    assert "lognormal distribution fits better" in message
    assert analyze(path, *USE, "--distribution", "lognormal")["supported"]


def test_a_test_at_use_is_judged_with_the_errors_of_both(analyze, labctl, table):
    def at_use(factor):
        lives = weibull_min(4.5, scale=factor * 23.5e6).ppf((np.arange(40) + 0.5) / 40)
        return CASES / "measured-pressure.csv", *USE, "--compare", table("life [cycles]\n" + "\n".join(map(str, lives)))

    near = analyze(*at_use(1.15))
    assert (near["use_test"]["inside"], near["use_test"]["agrees"], near["supported"]) == (False, True, True)
    assert "Same life, given the errors of both tests: p = " in labctl("analyze", *at_use(1.15))[1]
    assert analyze(*at_use(3))["label"] == "contradicted"


def test_the_common_shape_shows_the_p_that_decides(analyze, labctl, table):
    rows = [
        f"{1e6 / bar**2 * weibull_min.ppf(share, beta):.6g},{bar}\n"
        for bar, beta in ((8, 1.4), (11, 3), (15, 6))
        for share in (0.125, 0.375, 0.625, 0.875)
    ]
    path = table("life [h],pressure [bar]\n" + "".join(rows))
    test = analyze(path)["common_shape"]
    assert test["p_value"] == pytest.approx(chi2.sf(test["statistic"], 2))
    assert test["p_value"] < 0.05 < test["calibrated_p_value"]
    assert f"corrected for few failures, {p_value(test['calibrated_p_value'])}. Common" in labctl("analyze", path)[1]


def test_a_report_offers_only_a_supported_bound_for_quoting(labctl, tmp_path):
    for source, is_offered in ((SEVEN, True), (CASES / "one-failure.csv", False)):
        labctl("analyze", source, "--report", tmp_path / "r.html")
        assert ("To quote:" in (tmp_path / "r.html").read_text(encoding="utf-8")) == is_offered


def test_a_known_slope_at_one_level_asks_for_the_use_condition_and_takes_that_level(analyze, table):
    flags = table("life [h],state,count,temperature [°C]\n1000,S,20,85\n"), "--fix", "beta=2", "--fix", "Ea=0.7"
    assert serious(analyze(*flags, status=1)) == ["no-use-condition"]
    quote = analyze(*flags, "--use", "temperature=85 °C")["quote"]
    assert quote["lower_bound"] == pytest.approx(1000 * math.sqrt(20 * B10_HAZARD / math.log(20)))


def test_a_result_with_no_figure_to_quote_is_not_supported(analyze, tmp_path):
    table = tmp_path / "wide.csv"
    table.write_text("life [h],failed\n" + "".join(f"{life},F\n" for life in (3, 4, 6, 7, 9, 11)))
    document = analyze(table, "--distribution", "normal")
    assert (document["quote"], document["label"], serious(document)) == (None, "needs-more-failures", ["no-bound"])

"""Populations, pooled campaigns and exports, through the command line. Computed values are from R's survreg."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2, weibull_min

from labctl import stats
from labctl.stats.populations import compare_populations, difference
from labctl.store import open_store
from tests.report import campaigns
from tests.report.reading import squeezed

CASES = Path(__file__).parents[1] / "data/statistics"
TWO, ACCELERATED = CASES / "two-suppliers.csv", CASES / "two-suppliers-accelerated.csv"
USE = ("--use", "pressure=6.3 bar")
LIVES = (2.1, 2.6, 3.0, 3.3, 3.7, 4.1, 4.6)


def serious(document):
    return [each["code"] for each in document["warnings"] if each["serious"]]


def ends(estimate):
    return [estimate[key] for key in ("estimate", "lower", "upper")]


def rows(name, lives, state="F"):
    return "".join(f"{name},{life},{state}\n" for life in lives)


@pytest.mark.parametrize(
    ("flags", "column", "ratio"), [((TWO,), "group", 4), ((ACCELERATED, *USE), "supplier", 2.999872)]
)
def test_groups_that_differ_are_not_pooled_in_silence(analyze, flags, column, ratio):
    document = analyze(*flags)
    assert (document["label"], serious(document)[0]) == ("contradicted", "populations-differ")
    assert f'--by "{column}"' in document["warnings"][0]["message"]
    assert (document["populations"], document["comparisons"]) == ([], [])
    assert document["pooled"][0]["comparisons"][0]["ratio"]["estimate"] == pytest.approx(ratio, rel=1e-4)


def test_two_suppliers(analyze):
    assert analyze(TWO)["pooled"][0]["test"]["statistic"] == pytest.approx(31.033, abs=1e-3)
    document = analyze(TWO, "--by", "group")
    found = [document["parameters"][name]["estimate"] for name in ("beta", "eta")]
    assert found == pytest.approx([4.732355, 3_658_590], rel=1e-6)
    (comparison,), (a, b) = document["comparisons"], document["populations"]
    assert (list(comparison), list(a)) == (["a", "b", "ratio", "p_value"], ["name", "quote"])
    assert (comparison["a"], comparison["b"], a["name"], b["name"]) == ("A", "B", "A", "B")
    assert ends(comparison["ratio"]) == pytest.approx([4, 3.2057, 4.9912], rel=1e-4)
    assert comparison["p_value"] == pytest.approx(chi2.sf(31.033, 1), rel=1e-3)
    assert document["supported"] and document["quote"] == a["quote"]
    assert b["quote"]["lower_bound"] == pytest.approx(4 * a["quote"]["lower_bound"], rel=0.06)


def test_two_suppliers_under_acceleration(analyze, tmp_path):
    document = analyze(ACCELERATED, *USE, "--by", "Supplier", "--report", tmp_path / "r.html")
    found = [document["parameters"][name]["estimate"] for name in ("n", "beta")]
    assert found == pytest.approx([2.001903, 3.889669], rel=1e-6)
    assert ends(document["comparisons"][0]["ratio"]) == pytest.approx([2.999872, 2.495715, 3.605874], rel=1e-5)
    assert [each["quote"]["b10"] for each in document["populations"]] == pytest.approx(
        [17_508_363, 52_522_856], rel=1e-6
    )
    assert document["supported"] and [each["stress"] for each in document["extrapolation"]] == ["pressure"]
    factors = [level["acceleration_factor"] for level in document["levels"] if level["stress"]["pressure"] == 8]
    assert factors == pytest.approx([(9.01325 / 7.31325) ** 2.001903] * 2, rel=1e-5)
    text = squeezed((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert squeezed("Weibull paper, by supplier") in text and squeezed("2.49 to 3.61") in text


def test_without_a_use_condition_there_is_a_ratio_and_no_quote(analyze, labctl):
    document = analyze(ACCELERATED, "--by", "supplier")
    assert [each["quote"] for each in document["populations"]] == [None, None]
    assert document["comparisons"][0]["ratio"]["estimate"] == pytest.approx(2.999872, rel=1e-5)
    assert "Each supplier, at 12 bar" in labctl("analyze", ACCELERATED, "--by", "supplier")[1]


def test_the_weakest_leads_and_numbers_can_name_lots(analyze, table):
    lots = rows(7, [2 * life for life in LIVES]) + rows(8, LIVES) + rows(9, [2 * life for life in LIVES])
    document = analyze(table("run,life [h],state\n" + lots), "--by", "run")
    assert document["population_fits"]["leading"] == "8" and document["quote"] == document["populations"][1]["quote"]
    found = {(each["a"], each["b"]): each for each in document["comparisons"]}
    assert [each["ratio"]["estimate"] for each in found.values()] == pytest.approx([0.5, 1, 2], rel=1e-5)
    assert found["7", "9"]["p_value"] > 0.99 and found["7", "8"]["p_value"] < 0.001


def test_populations_with_other_shapes_are_fitted_alone(analyze, table, tmp_path):
    shares = (np.arange(12) + 0.5) / 12
    samples = {"A": weibull_min(8, scale=100).ppf(shares), "B": weibull_min(1.2, scale=200).ppf(shares)}
    path = table("design,life [h],state\n" + "".join(rows(*item) for item in samples.items()))
    document = analyze(path, "--by", "design", "--report", tmp_path / "r.html")
    b10 = [weibull_min(*weibull_min.fit(lives, floc=0)).ppf(0.1) for lives in samples.values()]
    assert not document["population_fits"]["shared"] and document["population_fits"]["leading"] == "B"
    assert [each["quote"]["b10"] for each in document["populations"]] == pytest.approx(b10, rel=1e-4)
    assert document["comparisons"][0]["ratio"]["estimate"] == pytest.approx(b10[1] / b10[0], rel=1e-4)


def test_a_population_that_outlasts_the_test(analyze, table):
    path = table("supplier,life [h],state\n" + rows("A", LIVES) + rows("B", [8] * 7, "S"))
    assert "populations-differ" in serious(analyze(path))
    document = analyze(path, "--by", "supplier")
    assert document["populations"][1] == {"name": "B", "quote": None}
    assert document["comparisons"][0]["p_value"] < 0.001
    known = analyze(path, "--by", "supplier", "--fix", "beta=4")["populations"][1]["quote"]
    assert known["lower_bound"] == pytest.approx(8 * (7 * -np.log(0.9) / np.log(20)) ** 0.25)


def test_groups_that_agree_and_remarks_on_how_units_ended_raise_no_warning(analyze, table):
    same = analyze(table("lot,life [h],state\n" + rows(1, LIVES) + rows(2, [1.05 * life for life in LIVES])))
    assert same["supported"] and same["pooled"][0]["test"]["p_value"] > 0.5
    ended = analyze(table("finding,life [h],state\n" + rows("leak", LIVES) + rows("good", [5] * 3, "S")))
    assert ended["supported"] and ended["pooled"] == []


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (rows("A", LIVES), ("--by", "lot"), "the columns of names are: supplier"),
        (rows("A", LIVES), ("--by", "supplier"), "supplier has 1 name (A)"),
        (rows("A", LIVES) + rows("", LIVES), ("--by", "supplier"), "row 9: there is no supplier"),
        (rows("A", LIVES) + rows("B", LIVES), ("--by", "supplier", "--method", "two-stage"), "maximum-likelihood"),
    ],
)
def test_a_column_that_cannot_be_compared(labctl, table, text, flags, cause):
    status, _, err = labctl("analyze", table("supplier,life [h],state\n" + text), *flags)
    assert status == 2 and cause in err


@pytest.mark.long
def test_the_tests_of_sharing_and_pooling_hold_their_level_with_few_failures():
    model, groups = (
        stats.given(None, {"eta": 1, "beta": 2.5}),
        [stats.Group(7, {}, stats.Schedule(stop_failures=5))] * 2,
    )
    tables = [stats.simulate(model, groups, seed) for seed in range(1000)]
    assert 0.025 < np.mean([difference(lives, lives.group).rejected for lives in tables]) < 0.07
    assert 0.025 < np.mean([not compare_populations(lives, lives.group).shared for lives in tables]) < 0.07


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Campaigns of one product, of a better one, with another threshold, and with no failure."""
    folder = tmp_path_factory.mktemp("lab")

    def levels(factor):
        return {bar: [(round(factor * life * 1e8 / (bar + 1) ** 2), True) for life in LIVES] for bar in (8, 16)}

    def head(name, *changes):
        return campaigns.CYLINDERS.replace("annex-c", name).replace(*changes or ("", ""))

    survivors = {12: [(4_000_000, False)] * 7}
    with open_store(campaigns.make_lab(folder)) as store:
        campaigns.life_test(store, levels(1), head=head("first"))
        campaigns.life_test(store, levels(1.04), head=head("second"))
        campaigns.life_test(store, levels(3), head=head("better"))
        campaigns.life_test(store, levels(1), head=head("strict", "<= 12", "<= 10"))
        campaigns.life_test(
            store, levels(1), head=head("elsewhere", 'use = { pressure = "6.3', 'use = { pressure = "5')
        )
        campaigns.life_test(store, {6: [(1_000_000, False)] * 5} | levels(1), head=head("with-survivors"))
        campaigns.life_test(store, survivors, head=head("good"))
        campaigns.life_test(store, survivors, head=head("shown", "min_failures = 3", "fix = { beta = 2, n = 2 }"))
    return "--lab", folder / "lab.toml"


def named(*names):
    return [part for name in names for part in ("--campaign", name)]


def test_several_campaigns_are_pooled_and_tested_for_a_difference(analyze, lab, tmp_path):
    document = analyze(*named("first", "second"), *lab, "--report", tmp_path / "r.html")
    assert (document["units"], document["campaign"]["name"], document["supported"]) == (28, "first + second", True)
    assert document["comparisons"][0]["ratio"]["estimate"] == pytest.approx(1.04, rel=1e-5)
    assert "Pooling by campaign" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "populations-differ" in serious(analyze(*named("first", "better"), *lab))
    apart = analyze(*named("first", "better"), *lab, "--by", "campaign")
    assert apart["supported"] and apart["comparisons"][0]["ratio"]["estimate"] == pytest.approx(3, rel=1e-5)
    assert serious(analyze(*named("first", "strict"), *lab)) == ["thresholds-differ"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (named("first", "first"), "twice"),
        (named("first", "elsewhere"), "differ in the pressure at use"),
        ([*named("first"), "--stop-failures", 5], "a campaign has its own record"),
    ],
)
def test_campaigns_that_cannot_be_pooled(labctl, lab, flags, cause):
    status, _, err = labctl("analyze", *flags, *lab)
    assert status == 2 and cause in err


def test_survivors_at_a_mild_level_do_not_cost_an_ended_campaign_its_fit(analyze, lab):
    document = analyze(*named("with-survivors"), *lab)
    assert document["supported"]
    assert document["quote"]["b10"] == pytest.approx(analyze(*named("first"), *lab)["quote"]["b10"], rel=0.01)


def test_a_campaign_without_failures_gets_an_answer(analyze, lab):
    on_test = 4e6 * np.sqrt(7 * -np.log(0.9) / np.log(20))
    refused = analyze(*named("good"), *lab, status=1)
    assert "--fix beta=VALUE --fix n=VALUE" in refused["warnings"][0]["message"]
    assert {"beta": 2, "lower_bound": pytest.approx(on_test)} in refused["if_beta_known"][0]["over_beta"]
    for flags in (named("shown"), [*named("good"), "--fix", "beta=2", "--fix", "n=2"]):
        assert analyze(*flags, *lab)["quote"]["lower_bound"] == pytest.approx(on_test * (13.01325 / 7.31325) ** 2)


@pytest.mark.parametrize("target", ["out", "out.xlsx"])
def test_an_export_gives_the_campaigns_own_bound(analyze, labctl, lab, tmp_path, target):
    own = analyze(*named("first"), *lab)["quote"]
    assert labctl("export", "first", tmp_path / target, *lab)[0] == 0
    again = analyze(tmp_path / (target if "." in target else "out/lives.csv"), *USE)
    assert again["quote"]["lower_bound"] == pytest.approx(own["lower_bound"], rel=1e-6)
    assert "schedule-inferred" not in json.dumps(again["warnings"])


@pytest.mark.parametrize("ages", ["5..1/x", "0 5", "1..9", "1..2/999999999"])
def test_a_bad_list_of_inspections(labctl, table, ages):
    status, _, err = labctl("analyze", table(f"life [h],state,inspected_at [h]\n5,F,{ages}\n6,F,\n"))
    assert status == 2 and "row 2" in err and "list of ages" in err


def test_a_population_without_a_bound_is_not_said_to_have_a_higher_one(labctl, table):
    path = table("supplier,life [h],state\n" + rows("A", LIVES) + rows("B", [0.1] * 3, "S"))
    out = labctl("analyze", path, "--by", "supplier")[1]
    assert "Its bound says nothing of B" in out and "lowest bound" not in out

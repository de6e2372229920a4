"""The label of a Weibayes bound, and that of each population, through the command line."""

import numpy as np
import pytest


def serious(document):
    return [each["code"] for each in document["warnings"] if each["serious"]]


def supplier(name, eta, beta, units, end):
    """Return the rows of units whose lives are evenly spread over a Weibull distribution, stopped at an age."""
    lives = eta * (-np.log1p(-(np.arange(units) + 0.5) / units)) ** (1 / beta)
    failed = "".join(f"{name},{life:.5g},F,1\n" for life in lives[lives < end])
    return failed + (f"{name},{end},S,{(lives >= end).sum()}\n" if lives[-1] >= end else "")


@pytest.fixture
def by_supplier(analyze, table):
    def run(*rows):
        document = analyze(table("supplier,life [h],state,count\n" + "".join(rows)), "--by", "supplier")
        assert document["population_fits"]["shared"]
        return document, {each["name"]: each["supported"] for each in document["population_fits"]["each"]}

    return run


@pytest.mark.parametrize("failure", ["", "80,F,150,1\n"])
def test_a_weibayes_bound_thousands_of_times_the_test_is_not_supported(analyze, table, failure):
    path = table(f"life [h],state,temperature [°C],count\n100,S,150,20\n{failure}")
    flags = (path, "--model", "arrhenius", "--use", "temperature=40 °C", "--fix", "beta=2", "--fix")
    far, near = analyze(*flags, "Ea=1.2"), analyze(*flags, "Ea=0.5")
    assert far["quote"]["lower_bound"] > 10_000 * 100 > 100 * near["quote"]["lower_bound"] / 2
    assert (far["label"], serious(far), near["label"]) == ("extrapolated", ["beyond-ages-seen"], "supported")


def test_a_population_far_beyond_its_own_test_does_not_borrow_the_label_of_another(by_supplier):
    document, labels = by_supplier(supplier("A", 1000, 1, 12, 1500), supplier("B", 1e6, 1, 4000, 1500))
    assert document["populations"][1]["quote"]["lower_bound"] > 10 * 1500
    assert (labels, document["label"]) == ({"A": True, "B": False}, "supported")
    assert any(each["message"].startswith("For supplier B: B10 is") for each in document["warnings"])


def test_nor_does_the_leading_population_borrow_the_ages_of_another(by_supplier):
    document, labels = by_supplier(supplier("A", 1000, 1, 1000, 5), supplier("B", 20_000, 1, 12, 30_000))
    assert (labels, document["label"]) == ({"A": False, "B": True}, "extrapolated")


def test_a_population_with_one_failure_does_not_take_the_label_from_the_others(by_supplier):
    document, labels = by_supplier(*(supplier(*each, 3, 8, 1500) for each in (("A", 1000), ("B", 3000), ("C", 1400))))
    assert (labels, document["label"]) == ({"A": True, "B": False, "C": True}, "supported")
    assert any(each["message"].startswith("For supplier B: A bound needs") for each in document["warnings"])


def test_populations_that_are_all_short_of_failures_are_not_supported(by_supplier):
    document, labels = by_supplier(supplier("A", 2000, 3, 8, 1500), supplier("B", 2200, 3, 8, 1500))
    assert (labels, document["label"]) == ({"A": False, "B": False}, "needs-more-failures")


def test_a_ratio_of_lives_is_said_to_be_large_sample(labctl, table):
    path = table("supplier,life [h],state,count\n" + supplier("A", 1000, 3, 8, 1500) + supplier("B", 1400, 3, 8, 1500))
    assert "large-sample theory" in " ".join(labctl("analyze", path, "--by", "supplier")[1].split())


@pytest.mark.parametrize("failure", ["", "90,F,150,10,1\n"])
def test_a_weibayes_bound_does_not_pool_a_stress_that_its_model_leaves_out(analyze, table, failure):
    path = table(f"life [h],state,temperature [°C],pressure [bar],count\n100,S,150,1,20\n100,S,150,10,2\n{failure}")
    use = ("--use", "temperature=40 °C", "--use", "pressure=10 bar")
    document = analyze(path, "--model", "arrhenius", "--fix", "beta=2", "--fix", "Ea=0.5", *use)
    assert serious(document) == ["stress-ignored"]

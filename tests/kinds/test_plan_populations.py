"""Populations in a plan."""

import json
import math
import shutil

import pytest

from labctl.analysis import Stored, analyze_campaigns, campaign_document, has_enough_failures, write_tables
from labctl.analysis.campaign import unfitted_campaign
from labctl.analysis.forecast import Outlook, _fit, forecast_end
from labctl.criteria.forecast import Forecast
from labctl.engine import check_plan
from labctl.errors import InputError
from labctl.examples import TEMPLATES
from labctl.plan import load_lab, parse_plan
from labctl.presentation.overview import b10_line
from labctl.service import submit
from labctl.service.views import estimate_view
from labctl.store import open_store
from labctl.web.documents import campaign_detail
from tests.engine.bench import Bench
from tests.service import support

TEMPLATE = TEMPLATES / "two-suppliers"


def plan(names=("A", "B"), top=""):
    text = support.plan_text("test", "ab", cycles=20_000, every=1000, top=top)
    for number, name in enumerate(names, 1):
        text = text.replace(f'name = "g{number}"', f'name = "g{number}"\npopulation = "{name}"')
    return parse_plan(text)


@pytest.fixture
def office(tmp_path):
    (path := tmp_path / "lab.toml").write_text(support.lab_text(), encoding="utf-8")
    with open_store(lab := load_lab(path)) as store:
        yield support.Site(path, lab, store)


def start(office, top=""):
    return office.store.runs(submit(office.store, office.lab, plan(top=top), confirm_mounting=False).id)


def wear_out(office, run, ages):
    """One unit fails at each age, and all are good 500 cycles before it."""
    for n, age in enumerate(ages):
        office.inspect(run, age - 500, [None if s < n else 5 for s in range(4)])
        office.inspect(run, age, [None if s < n else 20 if s == n else 5 for s in range(4)])


def quotes(document):
    return {each["name"]: each["quote"] for each in document["populations"]}


@pytest.mark.parametrize(("names", "cure"), [(["A"], 'missing in "g2"'), (["Lot 1", "lot1"], "write them alike")])
def test_populations_that_are_named_by_halves_are_refused(office, names, cure):
    with pytest.raises(InputError, match=cure):
        check_plan(office.lab, plan(names))


def test_failures_are_not_added_up_across_populations(office):
    for run in start(office):
        wear_out(office, run, [2000, 3000])
    document = campaign_document(office.store, "test")
    assert not has_enough_failures(office.store, "test") and document["quote"] is None
    assert [(level["population"], level["failures"]) for level in document["levels"]] == [("A", 2), ("B", 2)]
    levels = campaign_detail(office.store, office.store.campaign("test"))["levels"]
    assert [(level["population"], level["failures"]) for level in levels] == [("A", 2), ("B", 2)]


def test_a_population_has_its_own_figure_before_the_other_has_begun(office):
    wear_out(office, start(office)[0], [2000, 3000, 4000, 5000])
    document = campaign_document(office.store, "test")
    assert list(quotes(document)) == ["A"] and b10_line(estimate_view(document)).startswith("A: B10")


def test_each_has_its_own_quote_and_verdict_and_the_export_reads_back(office, labctl, tmp_path):
    runs = start(office, 'accept = { b10 = "2000 cycles" }')
    wear_out(office, runs[0], [2000, 3000, 4000, 5000])
    wear_out(office, runs[1], [9000, 12_000, 15_000, 19_000])
    for run in runs:
        office.end(run)
    document = campaign_document(office.store, "test")
    assert document["verdict"]["populations"] == [{"name": "A", "passed": False}, {"name": "B", "passed": True}]
    assert document["verdict"]["passed"] is False
    assert document["comparisons"][0]["ratio"]["estimate"] == pytest.approx(13_500 / 3250, rel=0.1)
    write_tables(office.store, "test", tmp_path / "out", only="lives.csv")
    read = json.loads(labctl("analyze", tmp_path / "out/lives.csv", "--use", "pressure=8 bar", "--json")[1])
    for name, quote in quotes(document).items():
        assert quotes(read)[name] == pytest.approx(quote)
    begun = unfitted_campaign(Stored(office.store, "test"), {})
    scales = [_fit(begun, "population", name).scale().estimate for name in "AB"]
    assert scales[0] < 5000 and scales[1] > 12_000


def test_a_column_that_would_mix_the_populations_is_refused(office):
    for name in ("first", "second"):
        for run in office.store.runs(submit(office.store, office.lab, plan().model_copy(update={"name": name})).id):
            wear_out(office, run, [2000])
    with pytest.raises(InputError, match="would pool A and B"):
        analyze_campaigns(office.store, ["first", "second"], kinds={"populations": "campaign"})


def test_a_column_named_population_in_a_table_of_ones_own_needs_by_as_any_other(labctl, tmp_path):
    rows = "".join(f"{life},F,A\n{life + 20},F,B\n" for life in (100, 130, 170, 210, 260))
    (path := tmp_path / "own.csv").write_text(f"life [h],state,population\n{rows}", encoding="utf-8")
    status, out, _ = labctl("analyze", path, "--method", "rank-regression", "--json")
    assert status == 0 and json.loads(out)["populations"] == []


def test_beta_is_assumed_only_for_the_population_that_lacks_failures(office):
    runs = start(office, "analysis = { beta = 2 }")
    wear_out(office, runs[0], [2000, 3000, 4000, 5000])
    office.inspect(runs[1], 20_000, [5] * 4)
    found = quotes(campaign_document(office.store, "test"))
    assert (found["A"]["kind"], found["B"]["kind"]) == ("calibrated", "weibayes")
    assert found["B"]["lower_bound"] == pytest.approx(20_000 * math.sqrt(4 * math.log(0.9) / math.log(0.05)))


@pytest.mark.parametrize(("every", "expected"), [(math.inf, [500, 168, 2000]), (300, [500, 168, 1300])])
def test_a_forecast_sees_a_failure_at_the_next_read_out(every, expected):
    crossing = Forecast("leakage", 200, 100, 1100)
    outlook = Outlook([24], [crossing], 1, 2000, 1000 + every, every, listed=[168, 500, 1000])
    assert forecast_end(outlook, None, []) == ("readings", expected)


@pytest.mark.long
@pytest.mark.parametrize("seed", [2, 3])
def test_under_the_referee_the_ratio_is_that_of_the_simulated_lives(tmp_path, seed):
    lab, text = ((TEMPLATE / name).read_text(encoding="utf-8") for name in ("lab.toml", "plan.toml"))
    lab = lab.replace("1e7 cycles", "1000 cycles").replace("3e7 cycles", "3000 cycles")
    text = text.replace("1e6 cycles", "250 cycles").replace("60e6 cycles", "6000 cycles")
    with Bench(tmp_path, lab, text, seed=seed) as bench:
        bench.finish().check_against_truth()
        document = campaign_document(bench.store, bench.campaign.name)
    ratio = document["comparisons"][0]["ratio"]
    assert ratio["lower"] / 1.2 < 3 < ratio["upper"] * 1.2  # with few failures the interval is known to be narrow
    for quote, eta in zip(quotes(document).values(), (1000, 3000), strict=True):
        assert quote["lower_bound"] < eta * (-math.log(0.9)) ** (1 / 2.5)


@pytest.mark.long
def test_the_template_gives_each_supplier_its_own_b10(labctl, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(TEMPLATE, tmp_path / "lab"))
    assert labctl("check", "plan.toml")[2] == ""
    status, out, _ = labctl("run", "plan.toml", "--simulate")
    assert status == 0 and "supplier B  supplier A" in out
    assert "supplier A: B10" in (shown := labctl("status")[1]) and "supplier B: B10" in shown


def test_check_lets_a_population_at_one_level_borrow_the_slope(office):
    text = support.plan_text("test", "aba", top='accept = { b10 = "10 cycles" }')
    for number, (name, bar) in enumerate([("old", 10), ("new", 10), ("new", 12)], 1):
        text = text.replace(f'name = "g{number}"', f'name = "g{number}"\npopulation = "{name}"')
        text = text.replace('stress = { pressure = "8 bar"', f'stress = {{ pressure = "{bar} bar"', 1)
    assert not [each for each in check_plan(office.lab, parse_plan(text)).warnings if "accept.b10" in each]

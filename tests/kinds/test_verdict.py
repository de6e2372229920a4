"""`accept`, `analysis.beta` and the verdict: from the engine's own runs, and from records written by hand."""

import json
import math
import shutil
import time

import pytest

from labctl.analysis import analysis_document, analyze_campaign, campaign_document
from labctl.analysis.stored import Stored
from labctl.engine import check_plan
from labctl.errors import InputError
from labctl.examples import TEMPLATES
from labctl.plan import load_lab, parse_plan
from labctl.presentation.quote import reason_of, verdict_of
from labctl.records import Age, Event, Exposure, StatusChange
from labctl.service import give, overview, results, submit
from labctl.service.notifier import Notifier
from labctl.stats.binomial import reliability_bound
from labctl.store import open_store
from tests.engine.bench import LEAKAGE, Bench, lab_text
from tests.engine.crashes import Killed, killing_at, sweep
from tests.kinds.test_measure_runs import with_tester
from tests.referee.verdicts import earned
from tests.service import support
from tests.service.conftest import receiver  # noqa: F401

NONE = "accept = { failures = 0 }"
B10 = 'accept = { b10 = "250 cycles" }\nanalysis = { beta = 2 }'
GOOD = [5, 5, 5, 5]
TO_FAILURE = [("stop = { ", "stop = { failures = 4, ")]  # such a plan is not refused, because it may pass by a fit


def plan(top=NONE, stop='at = "1000 cycles"', units=4, pressure="6.3 bar", inspection='every = "250 cycles"'):
    return f"""name = "test"
use = {{ pressure = "6.3 bar" }}
cycling = {{ rate = "1 Hz" }}
inspection = {{ {inspection} }}
stop = {{ {stop} }}
{top}
{LEAKAGE}
[[group]]
name = "g"
rig = "rack"
units = {units}
stress = {{ pressure = "{pressure}" }}
"""


def verdict(bench):
    return campaign_document(bench.store, bench.campaign.name)["verdict"]


class Record:
    """A campaign of four units a group and 1,000 cycles, whose inspections the test writes."""

    def __init__(self, site, top, rigs, edits):
        self.site, self.store = site, site.store
        text = support.plan_text("test", rigs, cycles=1000, every=250, top=top)
        for old, new in edits:
            text = text.replace(old, new)
        self.runs = self.store.runs(submit(self.store, site.lab, parse_plan(text), confirm_mounting=False).id)
        self.run = self.runs[0]
        self.units = [unit.id for unit in self.store.units(self.run.id)]

    def inspect(self, by_age, run=None):
        for age, leaks in by_age.items():
            self.site.inspect(run or self.run, age, leaks)
        return self

    def end(self, status="completed"):
        for run in self.runs:
            self.site.end(run, status)
        return self

    def correct(self, kind, unit, **arguments):
        give(self.store, kind, "ann", "a test", unit=self.units[unit], arguments=arguments, confirmed=True)

    @property
    def document(self):
        return campaign_document(self.store, "test")

    def expect(self, passed, *phrases):
        found = self.document["verdict"]
        assert found["passed"] is passed, found["reason"]
        assert all(phrase in found["reason"] for phrase in phrases), found["reason"]
        return found


@pytest.fixture
def record(tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr("labctl.report.write_campaign_report", lambda *_: None)
    (path := tmp_path / "lab.toml").write_text(support.lab_text(), encoding="utf-8")
    with open_store(lab := load_lab(path)) as store:
        yield lambda top=NONE, rigs="a", edits=(): Record(support.Site(path, lab, store), top, rigs, edits)


# What a pass demonstrates


@pytest.mark.parametrize(
    ("units", "failures", "confidence", "reliability"),
    [(22, 0, 0.9, 0.9), (29, 0, 0.95, 0.9), (59, 0, 0.95, 0.95), (93, 1, 0.95, 0.95), (124, 2, 0.95, 0.95)],
)
def test_the_binomial_bound_needs_the_usual_sample_sizes(units, failures, confidence, reliability):
    """These are the smallest samples of the success-run theorem, and of Wilks's one-sided tolerance limits."""
    assert reliability_bound(units - 1, failures, confidence) < reliability
    bound = reliability_bound(units, failures, confidence)
    assert bound >= reliability
    chance = sum(math.comb(units, k) * (1 - bound) ** k * bound ** (units - k) for k in range(failures + 1))
    assert chance == pytest.approx(1 - confidence)


# Under the referee


@pytest.mark.parametrize("top", [NONE, "accept = { failures = 1 }", B10], ids=["none", "one", "b10"])
@pytest.mark.long
def test_the_verdict_is_that_of_the_true_lives(tmp_path, top):
    text, found = plan(top, inspection='after = ["300 cycles"], every = "350 cycles"'), set()
    for seed in range(1, 8):
        with Bench(tmp_path / str(seed), lab_text(life="1700 cycles"), text, seed=seed) as bench:
            bench.finish().check_against_truth()
            passed = earned(text, [bench.truth.units[station].life for station in range(1, 5)])
            assert verdict(bench)["passed"] is passed, seed
            found.add(passed)
    assert found == {True, False}


@pytest.mark.parametrize("stride", [41, pytest.param(7, marks=pytest.mark.long)])
def test_a_crash_does_not_change_the_verdict(tmp_path, stride):
    text, lab = plan("accept = { failures = 1 }", 'at = "60 cycles"', 2, inspection=""), lab_text(life="70 cycles")

    def judged(point):
        with Bench(tmp_path / str(point), lab, text) as bench, killing_at(point) as passed:
            try:
                bench.finish()
            except Killed:
                bench.crash(7.0)
                bench.finish()
            assert verdict(bench)["passed"] is earned(text, [bench.truth.units[n].life for n in (1, 2)])
            return verdict(bench), passed()

    whole, points = judged(0)
    assert points > stride
    assert all(judged(point)[0] == whole for point in sweep(points, stride))


@pytest.mark.parametrize(
    "top", [NONE, pytest.param(B10.replace("250", "100"), marks=pytest.mark.long)], ids=["failures", "b10"]
)
def test_a_stop_rule_that_was_shortened_gives_no_pass(tmp_path, top):
    with Bench(tmp_path, plan=plan(top, units=2, inspection="")) as bench:
        bench.until_doing("cycling", 10)
        assert bench.command("change", stop_at="999 cycles").done
        found = verdict(bench.finish())
    assert found["passed"] is None and "its stop rule was changed" in found["reason"]


def test_a_failure_after_the_planned_length_is_named_and_does_not_count(tmp_path):
    with Bench(tmp_path, plan=plan(stop='at = "250 cycles"', units=2)) as bench:
        bench.until_doing("cycling", 10)
        bench.command("change", stop_at="500 cycles")
        bench.until_doing("cycling", 300)
        assert verdict(bench)["passed"] is True
        bench.sim.inject("rack", "seize", station=2)
        found = verdict(bench.finish())
    assert found["passed"] is True and "Failed after the planned length: g #2" in found["reason"]


def test_the_verdict_and_the_stop_rule_of_the_bound_need_no_live_view(tmp_path, monkeypatch):
    monkeypatch.setattr("labctl.store.facts.Facts.lives", lambda *_: {})
    with Bench(tmp_path, plan=plan(stop='at = "50 cycles"', units=2, inspection="")) as bench:
        bench.until_doing("cycling", 10)
        bench.command("change", stop_at="500 cycles", stop_failures=2)
        stored = Stored(bench.store, bench.campaign.name)
        schedule = stored.schedule(stored.groups[bench.run])
        assert (schedule.stop_at, schedule.stop_failures) == (500, 2)
        bench.until_doing("cycling", 70)
        assert verdict(bench)["passed"] is True


def test_a_longer_test_is_read_out_at_the_planned_length_and_keeps_its_pass_if_aborted(tmp_path):
    with Bench(tmp_path, plan=plan(stop='at = "100 cycles"', units=2, inspection="")) as bench:
        bench.until_doing("cycling", 10)
        bench.command("change", stop_at="500 cycles")
        assert verdict(bench)["passed"] is None
        bench.until_doing("cycling", 150)
        assert bench.inspected_at() == [0, 100]
        bench.command("abort")
        found = verdict(bench.finish())
    assert found["passed"] is True and "2 units were good at 100 cycles" in found["reason"]


@pytest.mark.parametrize("accept", ["failures = 0, units = 3", "failures = 2"])
def test_a_criterion_for_all_groups_does_not_keep_one_from_starting(tmp_path, accept):
    text = plan(f"accept = {{ {accept} }}", 'at = "20 cycles"', 2, inspection="")
    with Bench(tmp_path, plan=text + text[text.index("[[group]]") :].replace('"g"', '"h"')) as bench:
        assert verdict(bench.finish())["passed"] is True


@pytest.mark.parametrize(("life", "passed"), [("2e7 cycles", True), ("20 cycles", False)])
def test_a_check_that_gives_pass_or_fail_decides_the_verdict(tmp_path, life, passed):
    text = plan(stop='at = "100 cycles"', units=2, inspection="").replace(LEAKAGE, '[thresholds]\nselftest = "pass"\n')
    with Bench(tmp_path, with_tester(tmp_path, life), text) as bench:
        assert verdict(bench.finish())["passed"] is passed


def test_a_unit_that_is_dead_from_the_start_is_named(tmp_path):
    with Bench(tmp_path, plan=plan(stop='at = "100 cycles"', units=2)) as bench:
        bench.sim.inject("rack", "seize", station=2)
        found = verdict(bench.finish())
    assert found["passed"] is not True and "g #2" in found["reason"]


# Judged by failures


def test_it_is_undecided_until_the_end_and_then_states_the_reliability(record):
    test = record().inspect({1000: GOOD})
    test.expect(None, "goes on")
    found = test.end().expect(True, "at least 47.28 %", "simulated")  # 0.05 ** (1 / 4)
    assert found["reliability"][0]["lower_bound"] == pytest.approx(0.05**0.25)


def test_it_fails_at_the_first_failure_too_many_also_in_another_group(record):
    test = record("accept = { failures = 1 }", "ab").inspect({250: [20, 5, 5, 5]})
    test.expect(None)
    test.inspect({250: [5, 20, 5, 5]}, test.runs[1]).expect(False, "g1 #1 by 250 cycles", "g2 #2")
    test.end("aborted").expect(False)


@pytest.mark.parametrize(
    ("accept", "passed", "sample"),
    [("failures = 0", None, []), ("failures = 0, units = 3", True, [(3, 0)]), ("failures = 1", True, [(4, 1)])],
)
def test_a_unit_that_was_bad_at_first_is_named_and_lacks_from_the_sample(record, accept, passed, sample):
    test = record(f"accept = {{ {accept} }}").inspect({0: [5, 20, 5, 5], 1000: [5, None, 5, 5]}).end()
    found = test.expect(passed, "Bad at the first inspection, and so not tested: g1 #2 (leakage)")
    assert [(each["units"], each["failures"]) for each in found["reliability"]] == sample


def test_an_aborted_run_does_not_pass_even_after_its_last_read_out(record):
    record().inspect({1000: GOOD}).end("aborted").expect(None, "aborted")


def test_a_group_that_never_ran_gives_no_pass_even_with_spares(record):
    record("accept = { failures = 0, units = 4 }", "ab").inspect({1000: GOOD}).end().expect(None, '"g2" ended before')


@pytest.mark.parametrize(
    ("kind", "passed", "phrase"),
    [
        ("void", None, "No sound reading at the last inspection: g1 #1"),
        ("suspend", None, "Suspended: g1 #1"),
        ("fail", False, "g1 #1 by"),
    ],
)
def test_a_correction_after_the_end_takes_the_pass_away(record, kind, passed, phrase):
    test = record().inspect({999: GOOD, 1000: GOOD}).end()
    test.expect(True)
    test.correct(kind, 0, **({"reading": test.store.readings(unit=test.units[0])[-1].id} if kind == "void" else {}))
    test.expect(passed, phrase)


def test_a_failure_that_is_discounted_is_no_survivor(record):
    test = record().inspect({500: GOOD, 1000: [20, 5, 5, 5]}).end()
    test.expect(False)
    test.correct("mode", 0, mode="melted seal", in_use=False)
    test.expect(None, "Failed, but counted as suspended: g1 #1 (melted seal")


@pytest.mark.parametrize("top", [NONE, B10.replace("250", "370")], ids=["failures", "b10"])
@pytest.mark.parametrize(("outside", "passed"), [(1, True), (100, None)])
def test_cycles_out_of_band_earn_no_pass(record, top, outside, passed):
    test, low = record(top).inspect({1000: GOOD}), {"pressure": 7e5}
    end = Age(outside, outside / 20)
    test.site.commit(test.run, *(Exposure(unit, time.time(), Age(), end, low, low, False) for unit in test.units))
    test.end().expect(passed, *([] if passed else ["outside the band"]))


def test_a_stress_that_was_not_measured_is_named_in_the_verdict(record):
    test = record().inspect({1000: GOOD})
    stated = {"stress": "pressure", "level": 8e5, "measured": False}
    test.site.commit(test.run, Event(time.time(), "by-hand", "Set.", None, stated))
    test.end().expect(True, "set by hand and not measured")


def test_a_take_over_and_ramps_that_were_too_slow_are_named_in_the_verdict(record):
    ramp = 'steps = [{ pressure = "8 bar", ramp = "6 bar/min", for = "1000 cycles" }]'
    test = record(edits=[('stress = { pressure = "8 bar" }', ramp)]).inspect({1000: GOOD})
    rates = dict.fromkeys(("mean", "slowest", "fastest"), 1e5 / 60)
    slow = {"stress": "pressure", "to": 9e5, "planned": "6 bar/min", "count": 1, **rates}
    taken = {"sheet": "old.csv", "cycles": 500, "seconds": 25.0, "younger": {}}
    test.site.commit(test.run, Event(1.0, "ramp", "Slow.", None, slow), Event(1.0, "taken-over", "Old.", None, taken))
    test.end().expect(True, 'Ramps of group "g1" were slower', "Taken over from old.csv")


def test_a_b10_names_the_slope_that_it_assumes(record):
    top = B10.replace("beta = 2", "beta = 2, fix = { n = 2.5 }")
    test = record(top, edits=[('use = { pressure = "8', 'use = { pressure = "6')])
    test.inspect({1000: GOOD}).end().expect(True, "beta = 2 and n = 2.5 assumed")


RELATIVE = [('"<= 12 dm3/h"', '"<= 3 x initial"'), (", initial = false", "")]


@pytest.mark.parametrize(("first", "last", "passed"), [(2, 5, True), (2, 7, False), (None, 70, None), (0, 70, None)])
def test_a_relative_limit_needs_a_reading_from_the_start(record, first, last, passed):
    test = record(edits=RELATIVE).inspect({0: [first, 5, 5, 5], 1000: [last, 5, 5, 5]}).end()
    test.expect(passed, *([] if passed else ["g1 #1"]))


def test_a_b10_does_not_rest_on_a_unit_that_was_compared_with_its_worn_self(record):
    test = record(B10.replace("250", "370"), edits=RELATIVE).inspect({0: GOOD, 1000: GOOD}).end()
    test.expect(True)
    test.correct("void", 0, reading=test.store.readings(unit=test.units[0])[0].id)
    test.expect(None, "No initial reading", "g1 #1")


# Judged by B10


def test_a_bound_that_just_misses_is_not_rounded_up_to_its_target(record):
    """Three units at 1,000 and one at 250 show (3,062,500 x -ln 0.9 / 4.7439)^(1/2) = 260.8."""
    test = record(B10.replace("250", "261")).inspect({250: GOOD, 500: [20, 5, 5, 5], 1000: [None, 5, 5, 5]})
    test.end().expect(False, "at least 260 cycles")


def test_a_b10_says_what_it_takes_on_trust(record):
    top = B10.replace("beta = 2", 'beta = 2, count = "first-failed"')
    test = record(top, edits=[("use = { ", 'use = { temperature = "80 °C", ')])
    test.inspect({500: GOOD, 1000: [20, 5, 5, 5]}).end().expect(True, "does not set the temperature", "optimistic")


@pytest.mark.parametrize(("target", "passed"), [(375, True), (376, False)])
def test_a_b10_is_judged_on_the_weibayes_bound(record, target, passed):
    """Four units at 1,000 with beta 2 show 1000 (4 ln 0.9 / ln 0.05)^(1/2) = 375.07."""
    test = record(B10.replace("250", str(target)), edits=TO_FAILURE).inspect({1000: GOOD}).end()
    test.expect(passed, "at least 375 cycles", "beta = 2 assumed")
    lenient = analysis_document(analyze_campaign(test.store, "test", confidence=0.6))
    assert lenient["quote"]["lower_bound"] > 376 and lenient["verdict"]["passed"] is passed


def test_a_running_demonstration_fails_once_its_bound_is_out_of_reach(record):
    test = record(B10.replace("250", "200")).inspect({250: GOOD, 500: [20, 5, 5, 5]})
    test.expect(None)
    test.inspect({750: [None, 20, 20, 5]})
    best = math.sqrt((250**2 + 2 * 500**2 + 1000**2) * -math.log(0.9) / 7.7537)  # half of chi2(0.95; 8)
    assert best < 200
    test.expect(False, "at best")


def test_a_b10_with_no_bound_is_not_decided(record):
    test = record('accept = { b10 = "10 cycles" }').inspect({500: GOOD, 1000: [20, 5, 5, 5]}).end()
    test.expect(None, "is not shown")


def test_a_bound_far_beyond_the_test_is_no_pass(record):
    top = 'accept = { b10 = "10 cycles" }\nanalysis = { beta = 0.3, confidence = 51 }'
    with pytest.raises(InputError, match="would not be supported"):
        record(top, "ab" * 4)
    test = record(top, "ab" * 4, TO_FAILURE)
    for run in test.runs:
        test.inspect({1000: GOOD}, run)
    assert test.end().document["quote"]["lower_bound"] > 3000
    test.expect(None, "do not support")


def test_units_that_all_fail_at_once_fail_without_a_fit(record):
    assert record(B10).inspect({250: [20] * 4}).end().expect(False, "4 of 4 units failed by 250 cycles")


def test_beta_is_assumed_only_while_it_cannot_be_estimated(record):
    test = record("analysis = { beta = 7 }").inspect({100: GOOD, 250: [20, 5, 5, 5], 500: [None, 20, 5, 5]})
    few = test.inspect({750: [None, None, 20, 5]}).document
    assert (few["quote"]["kind"], few["weibayes"]["beta"], few["verdict"]) == ("weibayes", 7, None)
    enough = test.inspect({1000: [None, None, None, 20]}).end().document
    assert (enough["weibayes"], enough["fixed"]) == (None, [])
    assert 1 < enough["parameters"]["beta"]["estimate"] < 4


# Who is told


def test_status_and_notices_follow_the_verdict(record, receiver):  # noqa: F811
    test = record()
    lab = test.site.with_lab(f'notify.urls = ["{receiver.url}"]')

    def shown():
        results.refresh(lab, test.store, test.run.campaign)
        return overview(test.store, lab)["campaigns"][0]["verdict"]["passed"]

    assert test.inspect({500: GOOD}) and shown() is None
    assert test.inspect({1000: GOOD}).end() and shown() is True
    test.correct("fail", 0)
    assert shown() is False
    assert json.loads((lab.folder / "results/test/analysis.json").read_text("utf-8"))["verdict"]["passed"] is False
    Notifier(lab, test.store).stop()
    assert receiver.titles("test [") == ["test [simulated]: PASSED", "test [simulated]: FAILED"]


def test_a_pass_is_not_shown_once_the_campaign_runs_again(record):
    test = record().inspect({1000: GOOD}).end()
    results.refresh(test.site.lab, test.store, test.run.campaign)
    test.site.commit(test.run, StatusChange(time.time(), "active"))
    assert overview(test.store, test.site.lab)["campaigns"][0]["verdict"]["passed"] is None


def test_a_label_that_was_stored_as_the_verdict_is_still_a_label():
    stored = {"verdict": "needs-more-failures"}
    assert (reason_of(stored), verdict_of(stored)) == ("needs more failures", None)


# check


def checked(folder, text):
    (folder / "lab.toml").write_text(lab_text(), encoding="utf-8")
    return check_plan(load_lab(folder / "lab.toml"), parse_plan(text))


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (plan("accept = {}"), "give the failures allowed"),
        (plan(inspection="initial = false").replace("12 dm3/h", "3 x initial"), "needs a reading from before"),
        (plan("accept = { failures = 4 }"), "would pass even if all 4 failed"),
        (plan("accept = { failures = 0, units = 5 }"), "has only 4"),
        (plan(stop="failures = 1"), "say how long the units"),
        (plan(stop="", inspection=""), 'like stop = { at = "20e6 cycles" }$'),
        (plan('accept = { b10 = "5 h" }'), "give it in cycles"),
        (plan("analysis = { beta = 2, fix = { beta = 2 } }"), "not both"),
        (plan('analysis = { beta = 2, distribution = "lognormal" }'), "shape of the Weibull"),
    ],
)
def test_a_criterion_that_cannot_be_judged_is_refused(tmp_path, text, cure):
    with pytest.raises(InputError, match=cure):
        checked(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        # 1000 x 500 / 375.07 = 1333.1 cycles, or 4 x (500 / 375.07)^2 = 7.1 units
        (plan(B10.replace("250", "500")), "only 375 cycles, not 500 cycles. Test to 1,340 cycles, or 8 units"),
        (plan('accept = { b10 = "5 cycles" }', units=3), "analysis = { beta = 2 }"),
        (plan(B10, pressure="9 bar"), "analysis.fix = { n = ... }"),
        # The acceleration factor is (10.01325 / 7.31325)^2 = 1.8747
        (
            plan('accept = { b10 = "704 cycles" }\nanalysis = { beta = 2, fix = { n = 2 } }', pressure="9 bar"),
            "only 703",
        ),
    ],
)
def test_a_plan_that_cannot_show_its_b10_is_refused(tmp_path, text, cure):
    with pytest.raises(InputError, match="cannot pass") as refusal:
        checked(tmp_path, text)
    assert cure in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (plan('accept = { b10 = "5 cycles" }'), "only if at least 4 units fail"),
        (plan(B10.replace("250", "500"), 'at = "1000 cycles", failures = 4'), "only if at least 4 units fail"),
        (plan(B10).replace("use = { ", 'use = { temperature = "80 °C", '), "does not set the temperature"),
    ],
)
def test_a_plan_that_may_yet_show_its_b10_is_warned_of(tmp_path, text, phrase):
    (warning,) = checked(tmp_path, text).warnings
    assert phrase in warning


@pytest.mark.parametrize(
    "text",
    [plan(units=2, inspection=""), plan(B10, 'at = "1000 cycles", failures = 1'), plan(B10, "failures = 4")],
)
def test_check_has_no_advice_for_a_sound_plan(tmp_path, text):
    assert checked(tmp_path, text).warnings == []


@pytest.mark.parametrize(
    ("target", "b10"),
    [("B10=5e6 cycles", 5e6), ("R(3e6 cycles)=95 %", 3e6 * math.sqrt(math.log(0.9) / math.log(0.95)))],
)
def test_a_designed_demonstration_accepts_its_target_and_can_pass(labctl, tmp_path, target, b10):
    lab, out = TEMPLATES / "demonstration" / "lab.toml", tmp_path / "plan.toml"
    flags = "--units", 7, "--beta", 2, "--use", "pressure=6.3 bar", "--rate", "1 Hz", "--lab", lab, "--out", out
    assert labctl("design", "--demonstrate", target, "--threshold", "leakage <= 12 dm3/h", *flags)[0] == 0
    designed = parse_plan(out.read_text(encoding="utf-8"))
    assert designed.accept.failures == 0 and b10 * (1 - 1e-5) <= designed.accept.b10.si <= b10
    assert check_plan(load_lab(lab), designed).warnings == []


# The templates


@pytest.mark.parametrize(
    ("kind", "shown"),
    [
        pytest.param("qualification", "at least 97.05 %", marks=pytest.mark.long),  # 0.1 ** (1 / 77)
        pytest.param("demonstration", "at least 5,011,000 cycles", marks=pytest.mark.long),  # Weibayes
    ],
)
def test_the_template_passes_and_all_lead_with_that(labctl, tmp_path, monkeypatch, kind, shown):
    monkeypatch.chdir(shutil.copytree(TEMPLATES / kind, tmp_path / kind))
    assert labctl("check", "plan.toml")[2] == ""
    status, out, _ = labctl("run", "plan.toml", "--simulate")
    assert status == 0 and out.partition("completed; SIMULATED\n\n")[2].startswith("Verdict: PASSED")
    assert shown in out and shown in labctl("status")[1]
    report = (tmp_path / kind / "results" / kind / "report.html").read_text(encoding="utf-8")
    assert report.index("Verdict: PASSED") < report.index(shown) < report.index("Simulated campaign")
    table = json.loads(labctl("analyze", f"results/{kind}/lives.csv", "--json")[1])
    assert table["verdict"] is None


@pytest.mark.long
def test_an_added_unit_fills_the_sample_only_once_it_has_had_the_whole_test(labctl, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("labctl.cli.desk.UNWATCHED_TIMEOUT_S", 0.0)
    (tmp_path / "lab.toml").write_text(lab_text(), encoding="utf-8")
    (tmp_path / "plan.toml").write_text(plan(units=2, inspection='every = "500 cycles"'), encoding="utf-8")

    def after(*commands):
        for command in commands:
            assert (done := labctl(*command, "--why", "a test"))[0] == 0, done
        return json.loads(labctl("run", "plan.toml", "--simulate", "--json")[1])["analysis"]["verdict"]

    assert after()["passed"] is True
    assert after(("suspend", "g #1", "--yes"))["passed"] is None
    short = after(("extend", "test", "--stop-at", "1500 cycles"), ("add", "test", "fresh", "--station", 3))
    assert short["passed"] is None and "less than the planned length: fresh" in short["reason"]
    whole = after(("extend", "test", "--stop-at", "2000 cycles"))
    assert whole["passed"] is True and "Suspended: g #1" in whole["reason"]

"""Relative and pass/fail limits, on readings and on sheets. Each expected value is worked out by hand."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from labctl.criteria import Rule, derive_outcome, parse_threshold, read_pass_fail, reading_verdicts
from labctl.criteria.adaptive_interval import next_interval
from labctl.criteria.forecast import forecast_crossing
from labctl.errors import InputError
from labctl.records import Age, Reading

FLOW = 1 / 3.6e6  # of 1 dm³/h


def readings(*values, name="x"):
    return [Reading(1, n, 0.0, Age(100 * n), name, value) for n, value in enumerate(values)]


def rule(*texts, **more):
    return Rule(tuple(parse_threshold("x", text) for text in texts), **more)


def interval(texts, found, **more):
    outcome = derive_outcome(1, found, [], rule(*([texts] if isinstance(texts, str) else texts), **more))
    return outcome.last_good.cycles, outcome.first_failed and outcome.first_failed.cycles


@pytest.mark.parametrize(
    ("texts", "values", "expected"),
    [
        ("<= 3 x initial", [0.1, 0.3, 0.31], (100, 200)),
        ("< 3×initial", [0.1, 0.3], (0, 100)),
        (">= 80 % of initial", [500, 400, 399], (100, 200)),
        ("within 10 % of initial", [4e5, 4.4e5, 3.6e5, 3.59e5], (200, 300)),
        ("within ±10% of initial", [-0.8e5, -0.73e5, -0.89e5], (100, 200)),  # a vacuum
        ("within 9 °F of initial", [300, 305, 294.9], (100, 200)),
        (["<= 12 dm3/h", "<= 3 x initial"], [5 * FLOW, 12 * FLOW, 13 * FLOW], (100, 200)),
        ("<= 3 x initial or <= 1 dm3/h", [0.01 * FLOW, 0.9 * FLOW, 1.1 * FLOW], (100, 200)),
        ("<= 3 x initial or <= 1 dm3/h", [-0.01 * FLOW, 0.9 * FLOW, 1.1 * FLOW], (100, 200)),
        ("<= 3 x initial or <= 1 dm3/h", [2 * FLOW, 5.9 * FLOW, 6.1 * FLOW], (100, 200)),
        ("<= 3 x initial", [None, 2, 5, 7], (200, 300)),
        # An initial value of zero or less gives no limit: the other limits judge, and with none nothing is known.
        (["<= 12 dm3/h", "<= 3 x initial"], [0.0, FLOW, 13 * FLOW], (100, 200)),
        ("<= 3 x initial", [-0.001, 0.001, 50], (0, None)),
        ("within 10 % of initial", [0.0, 0.0, 1.0], (0, None)),
        ("PASS", [1, 1, 0, 1], (100, 200)),
    ],
)
def test_where_a_unit_crosses(texts, values, expected):
    assert interval(texts, readings(*values)) == expected


def test_the_average_takes_in_neither_the_initial_value_nor_a_pass():
    # The means are 1, 1.5, 2.33, 3 and 3.33.
    assert interval("<= 3 x initial", readings(1, 2, 4, 3, 3), moving_average=True) == (300, 400)
    thresholds = rule("pass", moving_average=True)
    assert interval("pass", readings(1, 1, 0), moving_average=True) == (100, 200)
    assert forecast_crossing(readings(1, 1, 1, 1, 1), thresholds, "cycles") is None
    assert next_interval([readings(1, 1, 1)], thresholds.thresholds, "cycles", 10, 100) == 100


def test_a_corrected_first_reading_is_the_initial_value_although_it_is_stored_last():
    found = readings(1.0, 2.0, 3.5, 6.5)
    corrected = [replace(found[0], void=True), *found[1:], replace(found[0], value=2.0)]
    assert interval("<= 3 x initial", corrected) == (200, 300)


def test_a_forecast_heads_for_the_unit_s_own_limit():
    for first, expected in ((10.0, 2000), (5.0, 1000)):  # it gains 1 in 100 cycles
        found = readings(*(first + n for n in range(int(1.4 * first))))
        assert forecast_crossing(found, rule("<= 3 x initial"), "cycles").estimate == pytest.approx(expected, rel=0.05)


def test_a_recorded_characteristic_has_no_verdict_and_widens_nothing():
    found = readings(1.0, 1.0, 9.0) + readings(5.0, None, 500.0, name="force")
    assert interval("<= 3 x initial", found) == (100, 200)
    assert reading_verdicts(found, rule("<= 3 x initial").thresholds) == [True, True, False, None, None, None]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (">= 3 x initial", "fails every unit"),
        ("<= 0 x initial", "above zero"),
        ("<= three x initial", "should read like"),
        ("<= 3 x initial or >= 1 dm3/h", "also starts with <"),
        ("within 10 of initial", "has no unit"),
        ("within -1 % of initial", "above zero"),
        ("fail", 'be "pass"'),
    ],
)
def test_a_mistake_in_a_threshold_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_threshold("x", text)


def test_the_usual_spellings_are_read_and_numbers_are_not():
    assert [read_pass_fail(text) for text in ("Pass", "i.O.", "n.i.O.", "No-Go", "not ok")] == [1, 1, 0, 0, 0]
    with pytest.raises(InputError, match="neither pass nor fail"):
        read_pass_fail("0")


SHEET = """unit,cycles,leakage [dm3/h],outlet_pressure [bara],selftest,case [°C]
A,0,1,5.01325,OK,30
A,100,3,5.4,pass,30
A,200,3.1,5.4,pass,30
B,0,0,5.01325,pass,30
B,100,1,5.45,pass,30
C,0,2,5,pass,30
C,100,2,5,,30
C,200,2,5,NOK,30
"""


def test_crossings_takes_them_all(labctl, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.csv").write_text(SHEET, encoding="utf-8")
    limits = ["leakage <= 3 x initial", "outlet_pressure within 10 % of initial", "selftest = pass"]
    status, out, errors = labctl("crossings", "s.csv", "--json", *(f"--limit={text}" for text in limits))
    assert status == 0, errors
    lives = [(life["last_good"], life["first_failed"], life["crossed"]) for life in json.loads(out)["lives"]]
    # B's 5.45 bar abs is 11 % up as gauge, and only 9 % as absolute.
    assert lives == [(100, 200, ["leakage"]), (0, 100, ["outlet_pressure"]), (0, 200, ["selftest"])]
    assert "unit B: its initial leakage is zero or less" in errors
    for limit, cause in (("case within 10 % of initial", "within 5 K of initial"), ("leakage pass", "does not suit")):
        status, _, errors = labctl("crossings", "s.csv", "--limit", limit)
        assert status == 2 and cause in errors
    Path("s.csv").write_text(SHEET.replace("NOK", "0"), encoding="utf-8")
    status, _, errors = labctl("crossings", "s.csv", "--limit", "selftest pass")
    assert status == 2 and "row 9" in errors and "neither pass nor fail" in errors

"""A kind of threshold, added as docs/architecture.md says, is judged with no other change."""

import re
from dataclasses import dataclass, replace

import pytest

from labctl.criteria import Bound, Rule, Threshold, derive_outcome, parse_threshold, reading_verdicts, threshold
from labctl.engine.state import Task
from labctl.engine.tasks import is_past_threshold
from labctl.engine.unit_outcomes import note_initial_values
from labctl.errors import InputError
from labctl.plan import parse_plan, suitability
from labctl.quantities import Quantity, parse_quantity
from labctl.records import Age, Reading
from tests.decisions.support import LAB, Run, cycled, lab_of


@dataclass(frozen=True)
class Between(Threshold):
    FORM = 'read like "between 1 mm and 2 mm"'
    low: Quantity
    high: Quantity

    @classmethod
    def parse(cls, name, text, atmosphere):
        match = re.fullmatch(r"between (.+) and (.+)", text)
        return match and cls(name, *(parse_quantity(end, atmosphere=atmosphere) for end in match.groups()))

    @property
    def condition(self):
        return f"between {self.low} and {self.high}"

    @property
    def unit(self):
        return self.low.unit

    def bounds(self, initial):
        return [Bound(self.name, ">=", self.low), Bound(self.name, "<=", self.high)]


@pytest.fixture(autouse=True)
def kinds(monkeypatch):
    monkeypatch.setattr(threshold, "KINDS", [Between, *threshold.KINDS])


def readings(*values, unit=1, name="play"):
    return [Reading(unit, n, 0.0, Age(100 * n), name, value) for n, value in enumerate(values)]


def interval(text, found, **rule):
    outcome = derive_outcome(1, found, [], Rule((parse_threshold("play", text),), **rule))
    return outcome.last_good.cycles, outcome.first_failed and outcome.first_failed.cycles


def test_a_band_is_crossed_on_either_side():
    assert interval("between 1 m and 2 m", readings(1.5, 2.0, 2.1)) == (100, 200)
    assert interval("between 1 m and 2 m", readings(1.5, 0.9)) == (0, 100)


def test_a_relative_threshold_goes_by_the_first_sound_reading_and_follows_its_correction():
    found = readings(1.0, 2.0, 3.5, 6.5)
    assert interval("<= 3 x initial", found) == (100, 200)
    assert interval("<= 3 x initial", found, halt=True) == (100, None)
    assert interval("<= 3 x initial", [replace(found[0], void=True), *found[1:]]) == (200, 300)


def test_each_unit_is_judged_by_its_own_first_reading_and_one_over_range_is_none():
    over = [replace(readings(9.0, unit=3)[0], quality="over")]
    found = readings(1.0, 4.0) + readings(2.0, 4.0, unit=2) + over
    assert reading_verdicts(found, [parse_threshold("play", "<= 3 x initial")]) == [True, False, True, True, None]


def test_the_engine_knows_a_failing_reading_at_once_so_that_it_can_confirm_it():
    run = Run(plan=cycled().replace("<= 12 dm3/h", "<= 3 x initial"))
    turn = run.poll(history=(readings(1.0, unit=11, name="leakage") + readings(2.0, unit=12, name="leakage"), []))
    note_initial_values(turn)
    assert [is_past_threshold(turn, Task("read", "leakage"), unit, 4.0, "ok") for unit in (11, 12)] == [True, False]


def test_a_relative_limit_stands_alone_or_beside_a_fixed_one():
    def problems(text):
        plan = parse_plan(cycled().replace('"<= 12 dm3/h"', text))
        return list(suitability.problems(lab_of(LAB), plan, {"rack": suitability.Abilities({}, {"leakage": "flow"})}))

    assert problems('["<= 12 dm3/h", "<= 3 x initial"]') == []
    assert problems('"<= 3 x initial"') == []


def test_a_text_of_no_kind_is_told_every_form():
    with pytest.raises(InputError, match=r"start with <.*3 x initial.*between 1 mm"):
        parse_threshold("play", "small")

"""Listed read-outs, and steps that end with no inspection."""

import pytest

from labctl.engine import check_plan
from labctl.errors import InputError
from labctl.plan import load_lab, parse_plan
from tests.engine.bench import LEAKAGE, Bench, lab_text
from tests.engine.crashes import run_killed_at, sweep

STEPS = 'steps = [{ pressure = "8 bar", for = "150 cycles" }, { pressure = "9 bar", for = "300 cycles" }]'
LISTED = 'after = ["50 cycles", "120 cycles"]'


def plan(inspection, stop='at = "600 cycles"', group='stress = { pressure = "8 bar" }'):
    return f"""name = "test"
cycling = {{ rate = "1 Hz" }}
inspection = {{ {inspection} }}
stop = {{ {stop} }}
{LEAKAGE}
[[group]]
name = "g"
rig = "rack"
units = 2
{group}
"""


def checked(folder, text):
    (folder / "lab.toml").write_text(lab_text(), encoding="utf-8")
    return check_plan(load_lab(folder / "lab.toml"), parse_plan(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (plan(LISTED), [0, 50, 120, 600]),
        (plan(f'{LISTED}, every = "200 cycles"'), [0, 50, 120, 320, 520, 600]),
        (plan('after = ["150 cycles", "200 cycles"]', "", STEPS), [0, 150, 200, 450]),
        (plan('after = ["200 cycles"], at_steps = false', "", STEPS), [0, 200, 450]),
        (plan("at_steps = false", "", STEPS), [0, 450]),
    ],
    ids=["list", "then every", "at a step's end", "not at steps", "only at the end"],
)
def test_inspections_come_where_the_plan_and_its_timeline_say(tmp_path, text, expected):
    assert checked(tmp_path, text).groups[0].inspections == len(expected)
    with Bench(tmp_path, plan=text) as bench:
        assert bench.finish().inspected_at() == expected


def test_a_new_interval_starts_at_once_and_keeps_the_listed_read_outs(tmp_path):
    with Bench(tmp_path, plan=plan('after = ["100 cycles", "450 cycles"]')) as bench:
        bench.until_doing("cycling", 101)
        assert "as well as at the listed read-outs" in bench.command("change", every="200 cycles").message
        assert bench.finish().inspected_at() == [0, 100, 300, 450, 500, 600]


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (plan('after = ["100 cycles", "100 cycles"]'), "later than the one before"),
        (plan('after = ["100 cycles", "1 h"]'), "all of them in cycles, or all in time"),
        (plan(f'{LISTED}, every = "1 h"'), "in the same measure"),
        (plan(LISTED, ""), 'like stop = { at = "120 cycles" }'),
        (plan(LISTED, "failures = 1"), "no failure would be seen after the read-out at 120 cycles"),
    ],
)
def test_a_list_that_cannot_be_kept_is_refused(tmp_path, text, cure):
    with pytest.raises(InputError, match=cure):
        checked(tmp_path, text)


def test_a_read_out_after_the_stop_is_pointed_out(tmp_path):
    warnings = checked(tmp_path, plan(LISTED, 'at = "100 cycles"')).warnings
    assert 'group "g" stops before its read-out at 120 cycles' in warnings


@pytest.mark.parametrize("stride", [59, pytest.param(5, marks=pytest.mark.long)])
def test_a_crash_neither_drops_nor_repeats_a_read_out(tmp_path, stride):
    text = plan('after = ["20 cycles"], every = "30 cycles"', 'at = "60 cycles"')
    crossings, ages, points = run_killed_at(tmp_path / "whole", lab_text(), text, 0)
    assert ages == [0, 20, 50, 60]
    for point in sweep(points, stride):
        assert run_killed_at(tmp_path / str(point), lab_text(), text, point)[:2] == (crossings, ages), point

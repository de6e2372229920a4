"""An oven that is set by hand, in a run that is taken over, extended, moved or given another unit."""

import pytest

from tests.kinds.events_support import Racks
from tests.kinds.ovens import HOUR, PACE, absent, oven_lab, oven_plan
from tests.kinds.test_by_hand import hours_by_level

pytestmark = pytest.mark.long
MEASURED = pytest.mark.parametrize("measured", [True, False], ids=["measured", "stated"])
SPARE = """[rigs.spare]
stations = 4
stress.temperature = { by_hand = true, min = "0 °C", max = "150 °C", tolerance = "3 K", settle = "15 min" }
measure.leakage = { procedure = "manual" }
simulate = { life = "1e9 h", activation_energy = "0.7 eV" }
"""


def ages(bench):
    return [each.last_good.seconds / HOUR for each in bench.outcomes()]


@MEASURED
def test_an_oven_test_is_taken_over_and_extended(tmp_path, measured):
    sheet = "unit,time [h],leakage [dm3/h]\nA,0,1\nB,0,1\nA,4,1\nB,4,1\n"
    plan = oven_plan(stop="8 h", units='["A", "B"]')
    with Racks(tmp_path, oven_lab(measured=measured), plan, sheet=sheet, pace=PACE) as bench:
        assert ages(bench.finish()) == pytest.approx([8, 8], abs=0.2)
        assert bench.give("extend", stop_at="12 h").done
        assert hours_by_level(bench.finish()) == pytest.approx({85: 12}, abs=0.2) and bench.truth.safe


@MEASURED
def test_an_added_unit_has_none_of_the_hours_for_which_the_oven_was_left_on(tmp_path, measured):
    with Racks(tmp_path, oven_lab(measured=measured), oven_plan(every="8 h", stop="8 h"), pace=PACE) as bench:
        bench.until_doing("dwelling")
        with absent(bench):
            assert "cannot switch off" in bench.give("add", name="new", station=3).message
            added_at = bench.live.age.seconds / HOUR
            bench.wait(2 * HOUR)
            assert "mounted" not in bench.live.needs
        assert ages(bench.finish()) == pytest.approx([8, 8, 6 - added_at], abs=0.3)


def test_the_question_about_unwatched_hours_keeps_them_through_a_move(tmp_path):
    with Racks(tmp_path, oven_lab(SPARE, measured=False), oven_plan(every="8 h", stop="8 h"), pace=PACE) as bench:
        bench.until_doing("dwelling")
        with absent(bench):
            bench.give("pause")
            bench.crash(5 * HOUR)
        bench.until(lambda: bench.live and "gap:by-hand" in bench.live.answers)
        assert bench.give("move", rig="spare").done
        bench.until(lambda: "spare" in bench.virtual.active and bench.live)
        before = bench.live.age.seconds
        assert bench.give("acknowledge", key="gap:by-hand", answer="all").done
        assert bench.live.age.seconds - before == pytest.approx(5 * HOUR, abs=PACE.busy)
        assert hours_by_level(bench.finish()) == pytest.approx({85: 8.0}, abs=0.2)

"""Stopping at the operating limit, narrowing it, repair, and an engineer's steering."""
# ruff: noqa: F811

from itertools import pairwise

import pytest

from labctl.errors import InputError
from labctl.plan import parse_plan
from labctl.service.commands import give
from tests.engine.bench import CHAMBER, Bench, lab_text
from tests.engine.conftest import bench  # noqa: F401
from tests.engine.crashes import DOWN, Killed, killing_at, sweep
from tests.engine.test_halt import AIR, PACE, halt, steps

ZERO_C, BAR, G = 273.15, 1e5, 9.80665
STOP = 'until = "operating limit"\n'
REPAIR = 'on_failure = "wait for repair"\n'
TABLE = """
stress.vibration = { by_hand = true, min = "0 g rms", max = "60 g rms", tolerance = "1 g rms" }"""
SWING = 'transitions = { low = "10 K inside the lower limit", high = "10 K inside the upper limit", times = 1 }\n'
FIVE_PHASES = halt(
    steps("temperature", "-10 °C", "-10 K", more=STOP),
    steps("temperature", "110 °C", "10 K", more=STOP),
    f'{SWING}for = "1 min"\n{STOP}',
    steps("vibration", "15 g rms", "5 g rms", more=STOP),
    steps("vibration", "15 g rms", "5 g rms", more=SWING + STOP),
    rest='stress = { temperature = "23 °C", pressure = "6.3 bar", vibration = "0 g rms" }',
).replace("units = 2", "units = 1")


def alone(plan):
    return plan.replace("units = 2", "units = 1")


def standing(b, kind="operating"):
    """The last limit on record, by station, phase and number of repairs."""
    stations = {unit.id: unit.station for unit in b.store.units(b.run)}
    own = (each for each in b.store.limits(b.run) if each.kind == kind)
    return {(stations[each.unit], each.phase, each.repairs): each for each in own}


def true_limit(b, station, limit):
    return getattr(b.truth.units[station].limits[limit.stress], f"{limit.side}_operating")


def staircase(b):
    return [(round(each.level / BAR, 3), each.state) for each in b.live.halt.steps]


def inspected_levels(b):
    return [round(each.stress["pressure"] / BAR, 3) for each in b.store.inspections(b.run) if each.reason == "step"]


def check_five_phases(b):
    found = standing(b)
    assert [each.data["how"] for each in b.events("phase")] == ["run"] * 5
    for phase, step in ((1, 10), (2, 10), (4, 5 * G), (5, 5 * G)):
        limit = found[1, f"phase {phase}", 0]
        low, high = sorted((limit.passed, limit.failed))
        assert low <= true_limit(b, 1, limit) <= high
        assert high - low == pytest.approx(step)
    assert found[1, "phase 3", 0].failed is None
    assert b.truth.units[1].life is None
    assert [outcome.state for outcome in b.outcomes()] == ["survived"]
    assert b.truth.safe


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_one_unit_goes_through_all_five_phases(bench, seed):
    check_five_phases(bench(lab_text(CHAMBER + TABLE), FIVE_PHASES, seed=seed, pace=PACE).finish())


@pytest.mark.long
@pytest.mark.parametrize("point", sweep(550, 110))
def test_the_five_phases_survive_a_crash_at_any_commit(tmp_path, point):
    with Bench(tmp_path, lab_text(CHAMBER + TABLE), FIVE_PHASES, pace=PACE) as b:
        with killing_at(point), pytest.raises(Killed):
            b.finish()
        b.crash(DOWN[point % len(DOWN)])
        check_five_phases(b.finish())


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.long) for seed in (2, 3))])
def test_the_first_limit_is_narrowed_and_holds_back_all_units(bench, seed):
    plan = halt(steps("temperature", "110 °C", "10 K", more=STOP + 'resolution = "2 K"'))
    b = bench(lab_text(CHAMBER), plan, seed=seed, pace=PACE).finish()
    found = {station: limit for (station, *_), limit in standing(b).items()}
    true = {station: true_limit(b, station, limit) for station, limit in found.items()}
    weakest = found[min(true, key=true.get)]
    assert weakest.failed - weakest.passed == pytest.approx(2)
    assert all(limit.passed <= true[station] <= (limit.failed or 1e9) for station, limit in found.items())
    assert b.truth.extremes["temperature"][1] < min(true.values()) + 10.5
    assert [outcome.state for outcome in b.outcomes()] == ["survived"] * 2


def awaiting_repair(bench, start, more):
    b = bench(lab_text(CHAMBER), alone(halt(steps("temperature", start, "10 K", more=REPAIR + more))), pace=PACE)
    b.until(lambda: b.live and b.live.halt.in_repair)
    return b


def test_a_repair_waits_for_a_safe_cool_rig_and_its_limits_are_kept_apart(bench, monkeypatch):
    b = awaiting_repair(bench, "110 °C", STOP + 'resolution = "5 K"')
    assert "not ready" in b.command("repaired", b.units[0]).message
    b.crash(down=60)
    monkeypatch.setattr(b.virtual, "_act_as_operator", lambda active: None)  # it would resume at once
    b.until_doing("paused")
    assert b.truth.safe
    assert b.truth.stress["temperature"] < ZERO_C + 42
    assert "repair of" in b.live.detail
    limits = b.sim._rig("rack").units[0].limits  # the repair makes it stand more heat
    old = limits["temperature"]
    limits["temperature"] = type(old)(old.lower_destruct, old.lower_operating, ZERO_C + 147, ZERO_C + 165)
    assert b.command("repaired", b.units[0]).done
    assert not b.command("repaired", b.units[0]).done
    monkeypatch.undo()
    found = standing(b.finish())
    before, after = found[1, "phase 1", 0], found[1, "phase 1", 1]
    assert before.passed <= old.upper_operating <= before.failed
    assert (after.passed, after.failed) == pytest.approx((ZERO_C + 145, ZERO_C + 150))
    run = [each.stress["temperature"] for each in b.store.inspections(b.run) if each.reason == "step"]
    assert max(later - earlier for earlier, later in pairwise(run)) == pytest.approx(10)
    assert [each.data["what"] for each in b.events("finding")] == ["repair"]
    recovered = [each.data["failure"] for each in b.events("recovery") if each.data["recovered"]]
    assert recovered == [each.data["number"] for each in b.events("failure")] != []


@pytest.mark.parametrize("then", ["resume", "abort"])
def test_a_broken_unit_that_is_not_repaired_is_taken_off(bench, then):
    b = awaiting_repair(bench, "160 °C", "")
    assert [outcome.state for outcome in b.outcomes()] == ["running"]
    assert b.command(then).done
    assert [outcome.state for outcome in b.finish().outcomes()] == ["failed"]
    assert standing(b, "destruct")[1, "phase 1", 0].failed == pytest.approx(ZERO_C + 160)
    assert [each.data["recovered"] for each in b.events("recovery")] == [False]


@pytest.fixture
def b(bench):
    """A HALT at the second of the steps 8, 10, 12 and 14 bar, with a second phase."""
    first = steps("pressure", "8 bar", "2 bar", "100 cycles", 'end = "14 bar"')
    plan = alone(halt(first, 'step = "pressure"\nlevels = ["7 bar"]\nfor = "100 cycles"', rest=AIR))
    b = bench(lab_text(), plan, pace=type(PACE)(poll=10.0, busy=5.0, heartbeat=90.0))
    b.until_doing("cycling", cycles=110)
    return b


def test_a_held_step_outlasts_its_length_and_a_crash(b):
    assert b.command("hold").done
    b.crash(down=5)
    b.wait(200)
    assert (b.live.halt.held, b.live.halt.step, b.live.activity) == (True, 2, "cycling")
    assert b.live.age.cycles > 280
    assert b.command("release").done
    assert not b.command("release").done
    assert inspected_levels(b.finish()) == [8, 10, 12, 14, 7]


def test_a_repeat_and_a_new_increment_survive_a_crash_and_stay_within_the_end(b):
    assert b.command("repeat").done
    for wrong in ("5 bar", "-1 bar", "1 K"):
        assert not b.command("increment", size=wrong).done
    assert b.command("increment", size="1.5 bar").done
    assert staircase(b) == [(8, "done"), (10, "now"), *((level, "to come") for level in (10, 11.5, 13, 7))]
    b.crash(down=5)
    assert inspected_levels(b.finish()) == [8, 10, 10, 11.5, 13, 7]


def test_a_skipped_step_is_never_a_level_passed(b):
    assert b.command("skip").done
    b.crash(down=5)
    b.until_doing("cycling")
    assert staircase(b)[:3] == [(8, "done"), (10, "skipped"), (12, "now")]
    assert b.command("end-phase").done
    assert standing(b.finish())[1, "phase 1", 0].passed == pytest.approx(8 * BAR)
    assert inspected_levels(b) == [8, 7]
    assert [each.data["how"] for each in b.events("phase")] == ["ended early", "run"]


def test_a_unit_that_is_marked_failed_leaves_its_limits_and_the_ending_counts_the_skipped_phases(b):
    assert b.command("fail", b.units[0]).done
    b.finish()
    for kind in ("operating", "destruct"):
        (limit,) = standing(b, kind).values()
        assert (limit.passed, limit.failed) == pytest.approx((8 * BAR, 10 * BAR))
    assert b.store.run(b.run).reason == "the last phase has ended, and 1 of 2 phases was skipped"

    give(b.store, "cause", "tester", "a cracked seal", run=b.run, arguments={"failure": 1})
    (finding,) = b.events("finding")
    assert finding.data == {"what": "cause", "text": "a cracked seal", "who": "tester", "failure": 1}
    with pytest.raises(InputError, match="has no failure 2"):
        give(b.store, "action", "tester", "a new seal", run=b.run, arguments={"failure": 2})


def test_a_resolution_must_be_above_zero():
    with pytest.raises(InputError, match="resolution needs"):
        parse_plan(halt(steps("temperature", "0 °C", "-10 K", more='resolution = "-2 K"')))

"""Taking over, moving, extending and adding units, under the referee."""

import os
from pathlib import Path
from unittest.mock import patch

import pytest

from labctl.analysis import Stored, campaign_document
from labctl.engine import Pace
from labctl.errors import InputError
from labctl.examples import TEMPLATES
from labctl.plan import parse_plan
from labctl.records import Exposure
from labctl.service import give
from labctl.store import StoredUnit, StoreError
from tests.engine.crashes import DOWN, Killed, killing_at
from tests.kinds.events_support import REFERENCE, Racks, history_of, lab_text, plan

long = pytest.mark.long
SOUND = lab_text(life="2e7 cycles")
STEPS = 'steps = [{ pressure = "8 bar", for = "300 cycles" }, { pressure = "10 bar" }]'
RAMP = 'steps = [{ pressure = { from = "8 bar", to = "10 bar" }, for = "400 cycles" }, { pressure = "10 bar" }]'
HOT = """stress.temperature = { instrument = "chamber-{name}", min = "-60 °C", max = "170 °C", tolerance = "2 K", \
settle = "30 s" }
simulate.stress.temperature = { rate = "60 K/min", lag = "2 s" }"""


def undisturbed(folder, seed, **keys):
    """Returns the crossings, the units' true lives, and the sheet of the first 800 cycles."""
    with Racks(folder / "undisturbed", text=plan(stop=2400, every=400, **keys), seed=seed) as b:
        b.finish().check_against_truth()
        return b.crossings(), [unit.life for unit in b.true_units()], b.sheet(800)


def move_and_extend(b):
    """Moves the run in the middle of an inspection, and extends it. It goes by the record, so a crash may cut it."""
    for _ in range(600):
        done = {entry.command.kind for entry in b.store.audit(b.run)}
        if "move" not in done and b.live and b.live.activity == "inspecting" and b.live.age.cycles >= 1200:
            give(b.store, "move", "ada", "a test", run=b.run, arguments={"rig": "spare"})
        if not b.virtual.step():
            if "extend" in done or not any(each.state == "survived" for each in b.outcomes()):
                return
            give(b.store, "extend", "ada", "a test", run=b.run, arguments={"stop_at": "2400 cycles"})
            b.terminate()
    raise AssertionError(f"the run does not end; it is at {b.live}")


def disturbed(folder, seed, sheet, point=0, **keys):
    with Racks(folder, text=plan(stop=1600, every=400, **keys), sheet=sheet, seed=seed) as b:
        with killing_at(point) as passed:
            try:
                move_and_extend(b)
            except Killed:
                b.crash(DOWN[point % len(DOWN)])
                move_and_extend(b)
        kinds = [each.kind for each in b.store.events(b.run, kinds=["taken-over", "moved", "extended"])]
        assert sorted(kinds) == ["extended", "moved", "taken-over"]
        assert b.stored.rig == "spare" and all(rig.safe for rig in b.sim.rigs.values())
        lives = [unit.life for unit in b.true_units()]
        return b.crossings(), lives, b.counted(), passed()


@pytest.mark.parametrize(
    ("seed", "keys"),
    [
        *(pytest.param(seed, {}, marks=long) for seed in (1, 2, 4)),
        pytest.param(
            1, {"group": 'steps = [{ pressure = "7 bar", for = "600 cycles" }, { pressure = "8 bar" }]'}, marks=long
        ),
    ],
)
def test_a_run_that_is_taken_over_moved_and_extended_has_the_lives_of_an_undisturbed_one(tmp_path, seed, keys):
    crossings, lives, sheet = undisturbed(tmp_path, seed, units=4, **keys)
    found, true, counted, _ = disturbed(tmp_path / "disturbed", seed, sheet, units=4, **keys)
    assert found == crossings
    assert any(state == "failed" and failed > 800 for state, _, failed, _ in found)
    for (_, good, failed, _), life, same, cycles in zip(found, lives, true, counted, strict=True):
        assert cycles == (failed or 2400)
        if failed and failed > 800:  # one that failed on the old equipment never came to the racks
            assert good < same <= failed and same == pytest.approx(life)


@pytest.mark.parametrize("points", [(65,), pytest.param((3, 59, 61, 70, 168, 172), marks=long)])
def test_and_so_it_has_across_a_crash(tmp_path, points):
    """The points lie around the three mountings. With CRASH_POINTS=all, the long test takes all, in ten minutes."""
    crossings, _, sheet = undisturbed(tmp_path, 1, units=4)
    if os.environ.get("CRASH_POINTS") == "all" and len(points) > 1:
        points = range(1, disturbed(tmp_path / "0", 1, sheet, units=4)[3] + 1)
    for point in points:
        found, *_, passed = disturbed(tmp_path / str(point), 1, sheet, point, units=4)
        assert found == crossings and passed >= point, point


# Moving


def test_a_move_in_the_middle_of_a_ramp_keeps_the_profile_and_waits_for_the_mounting(tmp_path):
    with Racks(tmp_path, lab_text("2e7 cycles", band="1 bar", leak=REFERENCE), plan(group=RAMP)) as b:
        b.until_doing("cycling", 110)
        b.without_operator()
        assert b.give("move", rig="spare").done
        b.until_asked()
        age = b.live.age.cycles
        assert 110 <= age < 200 and b.sim.rigs["rack"].safe
        assert b.events("waiting")[-1].message.endswith("U1 on station 4, U2 on station 2, U3 on station 3.")
        b.wait(600)
        assert b.sim.rigs["spare"].safe and b.live.age.cycles == age
        assert b.give("mounted").done
        b.finish()
        assert b.inspected_at() == [0, age, 200, 400, 600]
        assert [unit.age for unit in b.true_units()] == b.counted() == [600] * 3
        stairs = [(20 * n, 20 * n + 20, round(8.05 + 0.1 * n, 6)) for n in range(20)]
        assert b.stretches(0) == [*stairs, (400, 600, 10)]
        assert not b.events("counter") and b.store.unit(b.units[0]).station == 4


@long
def test_a_dead_rack_is_left_with_an_alarm_and_its_unread_cycles_are_not_counted(tmp_path):
    with Racks(tmp_path, SOUND, plan(every=600)) as b:
        b.until_doing("cycling", 100)
        b.sim.inject("plc-rack", "refused")
        b.wait(30)
        counted = b.live.age.cycles
        b.without_operator()
        b.give("move", rig="spare")
        b.until_asked()
        assert b.stored.rig == "spare" and b.alarms(open_only=True) == ["unsafe:rack"]
        assert "rack was NOT CONFIRMED SAFE" in b.give("mounted").message
        assert b.give("acknowledge", key="unsafe:rack").done and b.give("mounted").done
        b.finish()
        (event,) = b.events("counter")
        assert b.inspected_at() == [0, counted, 600]
        assert all(0 < unit.age - 600 <= event.data["uncounted"] for unit in b.true_units())


@long
def test_a_hot_chamber_is_cooled_before_the_run_leaves(tmp_path):
    text = plan(group='stress = { pressure = "8 bar", temperature = "90 °C" }')
    with Racks(tmp_path, lab_text("2e7 cycles", HOT), text) as b:
        b.until_doing("cycling", 100)
        b.give("move", rig="spare")
        b.until(lambda: b.stored.rig == "spare")
        assert b.sim.rigs["rack"].safe and b.sim.rigs["rack"].stress["temperature"] < 300
        assert b.finish().counted() == [600] * 3


@pytest.mark.parametrize(
    ("spare", "rig", "cause"),
    [
        ({"stations": 2}, "spare", "spare has 2 stations for units, and 3 units are on test"),
        ({"top": "7 bar"}, "spare", "8 bar is outside what spare can be set to"),
        ({"measure": "min_pressure_extend"}, "spare", "spare does not measure this"),
        ({}, "rack", "on rack already"),
        ({}, "spar", 'no rig "spar"; did you mean "spare"'),
    ],
)
def test_a_move_to_a_rig_that_cannot_take_the_run_is_refused(tmp_path, spare, rig, cause):
    with Racks(tmp_path, lab_text(**spare).replace("measure.min_pressure_extend", "measure.seepage")) as b:
        with pytest.raises(InputError, match=cause):
            b.give("move", rig=rig)
        assert not b.store.audit(b.run) and b.stored.rig == "rack"


@long
def test_a_run_waits_behind_the_one_on_its_new_rig_and_the_next_on_its_old_rig_waits_for_its_units(tmp_path):
    others = "".join(
        f'[[group]]\nname = "{name}"\nrig = "{rig}"\nunits = 2\nstress = {{ pressure = "8 bar" }}\n'
        for name, rig in (("busy", "spare"), ("next", "rack"))
    )
    with Racks(tmp_path, SOUND, plan() + others) as b:
        b.until_doing("cycling", 100)
        b.give("move", rig="spare")
        b.until(lambda: b.stored.rig == "spare")
        assert b.stored.status == "queued"
        b.finish()
        _, busy, following = b.store.runs(b.campaign.id)
        assert b.events("started")[-1].at >= busy.finished_at
        assert [entry.command.kind for entry in b.store.audit(following.id)] == ["mounted"]
        assert [unit.age for unit in b.true_units()] == b.counted() == [600] * 3


@long
def test_a_move_that_only_the_spool_holds_arrives_after_a_crash(tmp_path):
    with Racks(tmp_path, SOUND) as b:
        b.until_doing("cycling", 100)
        b.give("move", rig="spare")
        with patch("labctl.store.claim.write_commits", side_effect=StoreError("away")):
            b.until(lambda: b.live.detail == "for its turn on spare")
            b.wait(60)
            assert b.stored.rig == "rack" and b.sim.rigs["rack"].safe
            b.crash()
        b.finish()
        assert b.stored.rig == "spare" and len(b.events("moved")) == 1
        assert [unit.age for unit in b.true_units()] == b.counted() == [600] * 3


@long
def test_a_backup_from_before_a_move_starts_neither_rig_unasked(tmp_path):
    with Racks(tmp_path, SOUND) as b:
        b.until_doing("cycling", 100)
        backup = b.store.backup(tmp_path / "before.db")
        b.give("move", rig="spare")
        b.until(lambda: b.stored.rig == "spare" and b.live and b.live.activity == "cycling")
        b.terminate()
        b.restore(backup)
        b.wait(300)
        assert b.stored.rig == "rack" and "restored" in b.alarms(open_only=True)
        assert all(rig.safe for rig in b.sim.rigs.values())


@long
def test_a_timed_test_is_taken_over_and_moved_and_the_time_between_the_rigs_is_no_life(tmp_path):
    text = plan(2, group='stress = { pressure = "8 bar", temperature = "90 °C" }', every=3600, stop=10800)
    text = text.replace('cycling = { rate = "1 Hz" }', "").replace(" cycles", " s")
    sheet = "unit,time [h],leakage [dm3/h]\nU1,0,0.02\nU2,0,0.02\nU1,1.5,0.02\nU2,1.5,0.02\n"
    with Racks(tmp_path, lab_text("1e6 h", HOT), text, sheet=sheet, pace=Pace(300.0, 30.0, 1000.0)) as b:
        b.until(lambda: b.live and b.live.age.seconds > 6000)
        b.without_operator()
        b.give("move", rig="spare")
        b.until_asked()
        age = b.live.age.seconds
        b.wait(3600)
        b.give("mounted")
        b.finish()
        held = [each.age.seconds for each in b.store.inspections(b.run)]
        assert held == pytest.approx([0, 5400, 5400, age, 7200, 10800], abs=1)


def test_a_move_names_one_run(tmp_path, labctl):
    other = '[[group]]\nname = "h"\nrig = "rack"\nunits = 1\nstress = { pressure = "8 bar" }\n'
    with Racks(tmp_path, SOUND, plan() + other) as b:
        status, _, errors = labctl("move", "test-0", "spare", "--why", "a test", "--lab", tmp_path / "lab.toml")
        assert status == 2 and '"test-0/g", "test-0/h"' in errors and not b.store.audit()


# Extending


@long
def test_an_extension_must_be_able_to_go_on_and_the_analysis_says_that_there_was_one(tmp_path):
    with Racks(tmp_path, SOUND, plan(stop=200)) as b:
        with pytest.raises(InputError, match=r"has not ended.*labctl change"):
            b.give("extend", stop_at="400 cycles")
        b.finish()
        with pytest.raises(InputError, match=r"end again at once.*Give --stop-at beyond 200 cycles"):
            b.give("extend", stop_failures=2)
        b.give("suspend", unit=b.units[2])
        assert (b.stored.status, [each.state for each in b.outcomes()]) == (
            "completed",
            ["survived"] * 2 + ["suspended"],
        )
        assert b.give("extend", stop_at="400 cycles").message.startswith("2 units go on from 200 cycles")
        assert (b.stored.status, b.stored.finished_at) == ("queued", None)
        b.finish()
        assert b.inspected_at() == [0, 200, 200, 400]
        assert [each[:2] for each in b.crossings()] == [("survived", 400), ("survived", 400), ("suspended", 200)]
        assert "extended" in [each["code"] for each in campaign_document(b.store, b.campaign.name)["warnings"]]
        stored = Stored(b.store, b.campaign.name)
        assert stored.schedule(stored.groups[b.run]).stop_at == 400


@pytest.mark.parametrize(
    ("group", "command", "cause"),
    [
        ('steps = [{ pressure = "8 bar", for = "20 cycles" }]', None, r"the profile has ended.*--history"),
        ('stress = { pressure = "8 bar" }', "abort", r"was aborted.*--history"),
    ],
)
def test_what_cannot_be_extended_is_refused_with_a_cure(tmp_path, group, command, cause):
    with Racks(tmp_path, SOUND, plan(1, group=group)) as b:
        b.until_doing("cycling")
        if command:
            b.give(command)
        b.finish()
        marks = b.store.marks(b.run)
        with pytest.raises(InputError, match=cause):
            b.give("extend", stop_at="900 cycles")
        assert b.store.marks(b.run) == marks and b.stored.finished_at


# Adding


def test_an_added_unit_starts_at_zero_and_has_the_steps_that_it_really_saw(tmp_path):
    with Racks(tmp_path, SOUND, plan(2, group=STEPS)) as b:
        b.until_doing("cycling", 210)
        for name, station, cause in (
            ("new", 2, "holds U2, which is on test; free stations: 3, 4"),
            ("new", 5, "has no station 5"),
            ("U1", 3, "already has a unit named U1"),
        ):
            with pytest.raises(InputError, match=cause):
                b.give("add", name=name, station=station)
        b.give("suspend", unit=b.units[1])
        b.without_operator()
        assert b.give("add", name="new", station=2).done
        b.until_asked()
        late = b.live.age.cycles
        assert b.truth.safe and b.events("waiting")[-1].message.endswith("mounted: new on station 2.")
        assert "holds new" in b.give("reinstate", unit=b.units[1]).message
        b.give("mounted")
        b.finish()
        new = b.store.units(b.run)[2]
        ages = [each.age.cycles for each in b.store.readings(unit=new.id)]
        assert ages == [0, 300 - late, 400 - late, 600 - late] and b.truth.units[2].age == 600 - late
        assert b.stretches(2) == [(0, 300 - late, 8), (300 - late, 600 - late, 10)]
        stored = Stored(b.store, b.campaign.name)
        planned = stored.continued([], stored.groups[b.run], 1000, "new")
        assert planned[0].end == 300 - late


def test_no_unit_is_added_on_the_reference_leak(tmp_path):
    with Racks(tmp_path, lab_text(leak=REFERENCE), plan(1)) as b:
        b.give("move", rig="spare")
        with pytest.raises(InputError, match="station 1 of spare holds the reference leak; free stations: 3, 4"):
            b.give("add", name="new", station=1)


# Taking over

HEAD = "unit,cycles,leakage [dm3/h]"
RELATIVE = {"thresholds": '[thresholds]\nleakage = "<= 3 x initial"'}
ROWS = "\nU1,0,0.2\nU2,0,0.2\nU1,200,0.3\nU2,200,0.3\n"


@pytest.mark.parametrize(
    ("sheet", "keys", "cause"),
    [
        (HEAD + "\nU1,200,0.3\n", {}, "no row of U2. Every unit needs a row, failed ones too"),
        (HEAD + ROWS + "U9,0,0.2\n", {}, "the plan has no unit U9"),
        ("unit,cycles,force [N]" + ROWS, {}, "no column is named leakage"),
        ("unit,cycles,leakage [bar]" + ROWS, {}, "bar does not suit"),
        ("unit,cycles,leakage [bar]" + ROWS, RELATIVE, "leakage is in bar, but the rig measures it in"),
        (HEAD + "\nU1,200,0.3\nU2,200,0.3\n", RELATIVE, "U1 has no leakage at age 0"),
        ("unit,time [h],leakage [dm3/h]" + ROWS, {}, 'Give it a column "cycles"'),
        (HEAD + ROWS + "U1,700,0.3\n", {}, r"the test is over already \(600 cycles reached\)"),
        (HEAD + ROWS + "U1,400,0.3\n", {"group": STEPS}, "U2 is younger than its group.*column for the pressure"),
        (HEAD + ",state\nU1,100,0.2,suspended\nU1,200,0.2,\nU2,200,0.2,\n", {}, "U1 has rows after the one in which"),
    ],
)
def test_a_history_that_does_not_fit_its_plan_is_refused(tmp_path, sheet, keys, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        history_of(tmp_path, SOUND, plan(2, **keys), sheet)
    assert "old.csv" in str(refusal.value) and "--column" not in str(refusal.value)


def test_each_unit_is_taken_over_with_its_own_age_stress_and_end(tmp_path):
    sheet = """unit,cycles,pressure [bar],leakage [dm3/h],state,mode
U1,0,8.1,0.2,,
U1,300,8.1,0.2,,
U1,350,10,,,
U2,0,9,0.2,,
U2,100,9,0.2,,
U3,0,8,0.2,,
U3,200,8,13,,seal wear
U4,0,8,0.2,,
U4,150,8,,stopped,
"""
    with Racks(tmp_path, SOUND, plan(4, group=STEPS), sheet=sheet) as b:
        assert b.stored.status == "queued" and "Younger: U2 (100 cycles)" in b.events("taken-over")[0].message
        while b.virtual.step():
            for active in b.virtual.active.values():
                b.virtual.vouch_for_readings(active)
        assert b.crossings() == [
            ("survived", 600, None, ()),
            ("survived", 350, None, ()),
            ("failed", 0, 200, ("leakage",)),
            ("failed", 150, 150, ()),
        ]
        assert b.outcomes()[2].mode == "seal wear"
        assert b.stretches(0) == [(0, 300, 8), (300, 600, 10)]
        assert b.stretches(1) == [(0, 100, 9), (100, 350, 10)]
        assert [unit.age for unit in b.true_units()[:2]] == [600, 350]
        held = [(each.age.cycles, each.reason) for each in b.store.inspections(b.run)]
        assert held == [
            *((n, "taken over") for n in (0, 100, 200, 300)),
            (350, "mounting"),
            (400, "scheduled"),
            (600, "final"),
        ]


def test_thermal_cycles_are_taken_over_at_the_swing_that_the_sheet_gives(tmp_path):
    lab, text = (
        Path(TEMPLATES, "thermal-cycling", name).read_text(encoding="utf-8") for name in ("lab.toml", "plan.toml")
    )
    group = parse_plan(text).groups[0]
    placed = parse_plan(text).placements(group)
    rows = "".join(f"{each.name},200,{100 if each.station == 1 else 163},0.2\n" for each in placed)
    history, _ = history_of(tmp_path, lab, text, "unit,cycles,temperature_swing [K],leakage [dm3/h]\n" + rows)
    _, facts = history.past(0.0, group, [StoredUnit(n, 1, each.name, each.station, 0) for n, each in enumerate(placed)])
    stretches = [(each.end.cycles, each.stress["temperature_swing"]) for each in facts if isinstance(each, Exposure)]
    assert stretches[:2] == [(200, 100), (200, pytest.approx(165))]


def test_the_referee_objects_to_an_age_that_the_sheet_does_not_give(tmp_path):
    with Racks(tmp_path, SOUND, plan(2), sheet=HEAD + ROWS) as b:
        b.referee.taken_over(HEAD + ROWS.replace("200", "100"))
        b.referee.expect("age", "reading")
        b.until_doing("inspecting")

"""Nothing heats a shared chamber unannounced while a person may be in it, and heat that is not counted is told."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from labctl.analysis.sharing import cautions
from labctl.commands.remounting import Extend
from labctl.commands.runs import Mounted, Pause, Resume, Vent
from labctl.commands.target import Target
from labctl.engine import Clock, Pace, check_plan
from labctl.engine.chamber import SharedChamber, Wish
from labctl.errors import InputError
from labctl.plan import load_lab
from labctl.service import give
from tests.kinds.sharing_support import RIG, TRAY, SharedBench, lab_text, plan_text, timed_plan_text

SLOW = Pace(poll=120.0, busy=30.0, heartbeat=400.0)
MILD = 'temperature = "30 °C"'


def target_of(b):
    for active in b.virtual.active.values():
        active.stored.flush()  # the others' live views are read from the store
    return Target(b.store, b.store.run(b.run).campaign, b.run, None, None, None, b.live, True)


def said(command, b):
    return " ".join(each.text for each in command.consequences(target_of(b)))


def test_a_vented_rig_warns_of_a_neighbour_that_will_start_again_by_itself(tmp_path):
    with SharedBench(tmp_path, lab_text("ab"), plan_text([3000] * 2, every=3000, climate=MILD), pace=SLOW) as b:
        b.until_all("cycling")
        b.sim.inject("air-b", "refused")
        b.on("b").until(lambda: "blind" in b.alarms(), polls=100)
        b.on("a").command("vent")
        b.until(lambda: b.live.detail.startswith("vented"))
        assert b.truth.safe and "b may switch the chamber on at any moment" in b.live.detail
        assert "stops only when" in Vent.dialog(target_of(b)).text
        b.on("b").command("vent")
        b.wait(2 * SLOW.poll)
        assert b.on("a").live.detail == "vented by an operator"
        assert "It shares chamber with b, which may be open" in said(Resume.parse("me", "", {}), b)
        assert "It shares chamber with b, which may be open" in Resume.dialog(target_of(b)).text


def test_a_run_that_nobody_has_confirmed_does_not_start_while_a_neighbour_is_open(tmp_path):
    with SharedBench(tmp_path, lab_text("ab"), plan_text([100], climate=MILD), pace=SLOW) as b:
        chamber = b.virtual._instruments.chamber("a")
        chamber.post("b", Wish(open=True))
        b.wait(600)
        assert b.truth.safe and b.live.detail == "for b to go on, because somebody may be working in the chamber"
        chamber.leave("b")
        b.until_doing("cycling")


def test_mounted_says_whether_the_rig_starts_or_waits_for_its_neighbours(tmp_path):
    with SharedBench(tmp_path, lab_text("ab"), plan_text([100] * 2), mounting=True) as b:
        b.virtual._act_as_operator = lambda _: None
        b.wait(30)
        mounted = Mounted.parse("me", "", {})
        assert "starts to move as soon as the units of b are mounted too" in said(mounted, b.on("a"))
        b.command("mounted")
        b.wait(30)
        assert "starts to move at once, and so does a" in said(mounted, b.on("b"))


@pytest.mark.long
def test_the_heat_between_the_end_of_a_run_and_its_extension_is_told(tmp_path):
    with SharedBench(tmp_path, lab_text("ab", TRAY), timed_plan_text(("1 h", "4 h"), MILD), pace=SLOW) as b:
        b.until_all("dwelling")
        assert "go on ageing" in Pause.dialog(target_of(b)).text
        b.finish()
        assert not list(cautions(SimpleNamespace(runs=b.runs, store=b.store)))
        extend = Extend.parse("me", "longer", {"stop_at": "2 h"})
        assert "for up to 3" in said(extend, b.on("a"))  # b ran for 4 h, and a for the first of them
        assert not said(Extend.parse("me", "longer", {"stop_at": "5 h"}), b.on("b"))
        give(b.store, "extend", "me", "longer", run=b.on("a").run, arguments={"stop_at": "2 h"})
        b.terminate()
        b.finish()
        (caution,) = cautions(SimpleNamespace(runs=b.runs, store=b.store))
        assert "Group a had ended" in caution.message and "for up to 3" in caution.message


def test_two_rigs_cannot_stand_in_one_oven_that_is_set_by_hand(tmp_path):
    text = lab_text("ab").replace('{ instrument = "chamber"', '{ by_hand = true, instrument = "chamber"')
    text = text.replace("shared = true", "")
    path = tmp_path / "lab.toml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=r"rigs.b.stress.temperature: .* Describe them as one rig"):
        load_lab(path)
    path.write_text(text.replace("by_hand = true", 'by_hand = true, channel = "other"', 1), encoding="utf-8")
    assert load_lab(path).rigs.keys() == {"a", "b"}


def test_a_rig_can_give_up_its_wish_while_another_waits_for_a_chamber_that_hangs():
    chamber = SharedChamber("chamber", None, None, Clock())
    chamber.post("a", Wish(on=True))
    with ThreadPoolExecutor(1) as pool, chamber.lock:  # as during an exchange
        pool.submit(chamber.withdraw, "a").result(timeout=10)
        assert pool.submit(chamber.view, "b").result(timeout=10).users == ()


@pytest.mark.long
def test_a_run_that_is_moved_into_a_chamber_at_another_level_waits_for_its_turn(tmp_path):
    own = RIG.format(name="c", n=2, base=256, life="1e9 cycles").replace('"chamber"', '"oven"')
    lab = lab_text("ab") + own + '[instruments.oven]\ndriver = "watlow-f4t"\naddress = "tcp://127.0.0.1:5"\n'
    plan = plan_text([900, 300], every=900, rigs="ac", climate=MILD).replace("30 °C", "35 °C", 1)
    with SharedBench(tmp_path, lab, plan, pace=SLOW) as b:
        b.until_all("cycling")
        first = b.on("a").run
        placements = {str(unit.id): unit.station for unit in b.store.units(b.on("c").run)}
        assert b.command("move", **{"from": "c", "rig": "b", "placements": placements}).done
        b.finish()
        assert b.events("started")[-1].at >= b.store.run(first).finished_at
        assert b.counted() == [300, 300] and not b.store.alarms()
        placed = b.store.placed_plan(b.store.campaign(b.store.run(first).campaign))
        check_plan(b.store.lab, placed, resuming=True)  # as `labctl run` does
        with pytest.raises(InputError, match="needs chamber at"):
            check_plan(b.store.lab, placed)

"""What `labctl check` says of a shared chamber and of one PLC for several racks, and whom the queue holds back."""

import pytest

from labctl.engine import check_plan
from labctl.errors import InputError
from labctl.plan import load_lab, parse_plan
from labctl.records import StatusChange
from labctl.service import overview, submit
from labctl.store import open_store
from tests.kinds.sharing_support import CYCLE, lab_text, plan_text


@pytest.fixture
def lab_of(tmp_path):
    def load(text=None):
        (tmp_path / "lab.toml").write_text(text or lab_text(), encoding="utf-8")
        return load_lab(tmp_path / "lab.toml")

    return load


def test_the_timeline_shows_who_runs_together(lab_of):
    result = check_plan(lab_of(), parse_plan(plan_text().replace('"60 °C"', '"140 °F"', 1)))
    assert result.seconds == 900
    assert [(each.chamber, each.together_with) for each in result.groups][1] == ("chamber", ["a", "c"])
    assert "  in chamber, together with b, c" in result.lines()


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"60 °C"', '"80 °C"', 'group "b" on b needs chamber at 60 °C, but group "a" on a needs chamber at 80 °C'),
        ('temperature = "60 °C", ', "", "needs chamber switched off"),
        ('pressure = "6.3 bar"', 'temperature = "23 °C"', "Either leave out inspection.at.temperature, or put it in"),
        ("units = 2", 'units = 2\nsteps = [{ for = "1 h" }, { temperature = "70 °C" }]', "it changes the temperature"),
        ("units = 2", 'units = 2\nsteps = [{ temperature = "60 °C", ramp = "1 K/min" }]', "leave out the ramp"),
        ("inspection", 'record = ["force"]\ninspection', "the door is opened to measure force by hand"),
        ("inspection", 'measurements.leakage.at.temperature = "23 °C"\ninspection', "leave out measurements.leakage"),
    ],
)
def test_a_clash_within_a_plan_is_refused_but_a_group_alone_may_do_the_same(lab_of, old, new, said):
    lab = lab_of(lab_text().replace("stations = 2", 'stations = 2\nmeasure.force = { procedure = "manual" }'))
    with pytest.raises(InputError) as refusal:
        check_plan(lab, parse_plan(plan_text().replace(old, new, 1)))
    assert said in str(refusal.value)
    assert check_plan(lab, parse_plan(plan_text([900]).replace(old, new, 1))).seconds == 900


def test_a_thermal_cycle_needs_the_chamber_to_itself(lab_of):
    assert any("b, c must stand idle" in each for each in check_plan(lab_of(), parse_plan(CYCLE)).warnings)
    with pytest.raises(InputError, match="put all the units on one rig"):
        check_plan(lab_of(), parse_plan(CYCLE + CYCLE[CYCLE.index("[[group]]") :].replace('"a"', '"b"')))


def test_a_level_that_an_idle_rig_cannot_stand_is_refused(lab_of):
    head, _, tail = lab_text().rpartition('max = "150 °C"')
    with pytest.raises(InputError, match="c stands in chamber too, and its limit is 50 °C"):
        check_plan(lab_of(f'{head}max = "50 °C"{tail}'), parse_plan(plan_text([900])))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("shared = true", "", "a chamber whose entry says shared = true"),
        ('"druck-pace"', '"druck-pace"\nshared = true', "only temperature and humidity can be shared"),
        ('"plc-cycler"', '"plc-cycler"\nshared = true', "its own options.base_address"),
        ('min = "0 °C", max = "150 °C"', 'min = "160 °C", max = "170 °C"', "no level is within both"),
        ("base_address = 128", "base_address = 114", "plc-a and instruments.plc-b overlap"),
        ("base_address = 128", "base_address = 0", "give each entry its own options.base_address"),
    ],
)
def test_mistakes_in_the_lab(lab_of, old, new, said):
    with pytest.raises(InputError, match=said):
        check_plan(lab_of(lab_text().replace(old, new, 1)), parse_plan(plan_text()))


def test_blocks_of_a_plc_may_touch_but_need_their_own_serial_numbers(lab_of):
    check_plan(lab_of(lab_text().replace("base_address = 128", "base_address = 115")), parse_plan(plan_text()))
    with pytest.raises(InputError, match="have one serial_number"):
        check_plan(
            lab_of(lab_text().replace('"plc-cycler"', '"plc-cycler"\nserial_number = "7"')), parse_plan(plan_text())
        )


def test_the_queue_holds_back_a_clash_and_lets_nothing_overtake_it_for_ever(lab_of):
    lab = lab_of()
    with open_store(lab) as store:

        def queue(rig, celsius):
            text = plan_text([900], name=rig, rigs=rig, climate=f'temperature = "{celsius} °C"')
            return store.runs(submit(store, lab, parse_plan(text)).id)[0]

        def held():
            return {run["rig"]: run["held_back"] for run in overview(store, lab)["runs"] if run["held_back"]}

        def commit(run, status):
            with store.claim(run.id) as claim:
                claim.commit({}, [StatusChange(1.0, status)])

        first, second, _ = queue("a", 60), queue("b", 80), queue("c", 60)
        commit(first, "active")
        assert held() == {
            "b": "it needs chamber at 80 °C, but a/a on a has chamber at 60 °C",
            "c": "it needs chamber at 60 °C, but b/b on b is ahead of it, and needs chamber at 80 °C",
        }
        commit(first, "completed")
        assert held().keys() == {"c"}
        commit(second, "aborted")
        assert not held()

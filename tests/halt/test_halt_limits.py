"""The limits that stand when a HALT does not go straight through: cut short, repaired, or begun by release 0.2.0."""
# ruff: noqa: F811

import pytest

from labctl import analysis
from labctl.design.limits import halt_limits
from labctl.engine import runner
from labctl.records import Limit, StatusChange
from tests.engine.bench import CHAMBER, lab_text
from tests.engine.conftest import bench  # noqa: F401
from tests.engine.test_halt import PACE, halt, steps
from tests.halt import watch_support as watch
from tests.halt.test_halt_see import begun, lab, store  # noqa: F401
from tests.halt.test_halt_steering import STOP, alone, awaiting_repair, b, standing  # noqa: F401
from tests.report.campaigns import START, commit


def cold(unit, passed, failed, repairs=0):
    return Limit(
        unit, "cold", "temperature", "lower", "operating", passed and passed + 273.15, failed + 273.15, (), repairs
    )


def weakest(store):
    limit = analysis.campaign_document(store, "limits")["phases"][0]["operating"]
    return limit["units"], limit["passed"], limit["margin"] and limit["margin"]["value"]


def test_the_margin_is_no_wider_than_that_of_a_unit_which_was_destroyed_before_the_narrowing(store):
    run, a, other = begun(store)
    commit(store, run, [cold(a, -20, -40), cold(other, -30, -32)])
    assert weakest(store) == (["A"], -20, 10)  # the rating is -10 °C


def test_a_repair_that_did_not_help_leaves_the_margin(store):
    run, a, _ = begun(store)
    commit(store, run, [cold(a, -20, -30), cold(a, None, -30, repairs=1)])
    assert weakest(store) == (["A"], -20, 10)


def test_a_life_test_is_designed_on_the_limit_before_a_repair(store):
    run, a, _ = begun(store)
    phase = next(each.name for each in store.campaign(1).plan.halt.phases if each.step == "pressure")
    found = [(12e5, 14e5, (), 0), (None, 14e5, (), 1), (18e5, 20e5, (), 2)]
    limits = [Limit(a, phase, "pressure", "upper", "operating", *each) for each in found]
    commit(store, run, [*limits, StatusChange(START + 1, "completed")])
    limit = halt_limits(analysis.Stored(store, "limits"))["pressure"]
    assert (limit.passed, limit.failed) == (12e5, 14e5)


@pytest.mark.long
@pytest.mark.parametrize("command", ["suspend", "abort"])
def test_a_failure_under_stress_is_a_limit_though_its_step_is_never_judged(bench, tmp_path, command):
    rig = watch.lab(tmp_path, watch.SCRIPT, watch.DROPOUTS)
    b = bench(rig, watch.halt(watch.shaking(10, 15, 20)), pace=watch.PACE)
    b.until(lambda: b.events("failure"))
    assert b.command(command, b.units[0] if command == "suspend" else None).done
    assert watch.operating_limits(b.finish()) == [(10, 15)]


@pytest.mark.long
def test_a_failure_before_a_repair_is_no_limit_after_it(bench, monkeypatch):
    b = awaiting_repair(bench, "130 °C", STOP)
    monkeypatch.setattr(b.virtual, "_act_as_operator", lambda active: None)
    b.until_doing("paused")
    assert b.command("repaired", b.units[0]).done
    assert b.command("suspend", b.units[0]).done
    assert standing(b)[1, "phase 1", 1].failed is None


def test_a_phase_whose_last_step_is_skipped_has_ended_early(b):
    assert not b.command("increment", size="1e-9 bar").done
    for _ in range(3):
        assert b.command("skip").done
    assert [(each.data["how"], each.data["why"]) for each in b.events("phase")] == [
        ("ended early", "its last step was skipped")
    ]


@pytest.mark.long
@pytest.mark.parametrize("where", ["step 2", "stepped back"])
def test_a_failure_is_listed_once_at_its_level_in_a_halt_that_release_0_2_0_left(bench, monkeypatch, where):
    b = bench(lab_text(CHAMBER), alone(halt(steps("temperature", "120 °C", "10 K", more='end = "130 °C"'))), pace=PACE)
    b.until(lambda: b.live and where in b.live.step)
    # That release kept no sightings, and wrote no event for a failure.
    told, events, restore = {each.at for each in b.events("failure")}, type(b.store).events, runner.from_document
    monkeypatch.setattr(runner, "from_document", lambda document: restore(document | {"monitoring": {}}))
    b.crash(down=5)
    b.finish()

    def since_the_upgrade(*args, **keys):
        return [each for each in events(*args, **keys) if each.kind != "failure" or each.at not in told]

    monkeypatch.setattr(type(b.store), "events", since_the_upgrade)
    (seen,) = analysis.campaign_document(b.store, b.campaign.name)["failures_seen"]
    assert (seen["level"], seen["recovered"]) == (130, True)
    assert seen["stress"].get("temperature", 130) == pytest.approx(130, abs=2)

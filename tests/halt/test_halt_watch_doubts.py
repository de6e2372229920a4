"""What monitoring sees but cannot be sure of: it is neither thrown away, nor made into a limit or a life."""

import pytest

from labctl.engine import Pace
from labctl.engine.wiring import check_plan
from labctl.errors import InputError
from labctl.plan import load_lab, parse_plan
from labctl.service import give
from tests.engine.bench import Bench
from tests.halt.test_halt_watch import LEAK, LEAK_PLAN, LIFE, LIFE_PACE, ROUTER, is_asking, until_step
from tests.halt.watch_support import DROPOUTS, PACE, SCRIPT, TESTER, G, halt, lab, operating_limits, shaking, steps

long = pytest.mark.long
EVERLASTING = 'simulate.life = "1e9 h"'


@long
def test_a_failure_while_the_stress_is_off_its_step_is_told_and_is_no_limit(tmp_path):
    with Bench(tmp_path, lab(tmp_path, SCRIPT, DROPOUTS.replace("0.25", "0.9")), halt(shaking(5, 10)), pace=PACE) as b:
        until_step(b, 2)
        b.sim.inject("rack", "drift", stress="vibration", amount=7 * G, duration=200)
        assert operating_limits(b.finish()) == [(10, None)]
        assert f"monitor:selftest:{b.units[0]}" in b.alarms()


@long
def test_a_reading_whose_blank_was_cut_short_is_put_to_the_operator(tmp_path):
    with Bench(tmp_path, lab(tmp_path, LEAK), halt(shaking(5, 10), **LEAK_PLAN), pace=PACE) as b:
        until_step(b, 2)
        b.sim.inject("rack", "manifold-leak")
        b.until(lambda: (track := state_of(b).monitoring.round) and track.tasks and track.tasks[0].blank)
        assert b.command("pause").done
        b.sim.clear("rack")
        assert b.command("resume").done
        b.until(lambda: is_asking(b) or b.events("failure"))
        assert not b.events("failure")
        assert b.command("acknowledge", key="unit:leakage").done
        assert operating_limits(b.finish()) == [(10, None)]


def state_of(b):
    return b.virtual.active[b.rig].runner._state


@long
def test_a_failure_at_an_inspection_that_was_asked_for_fails_the_step(tmp_path):
    with Bench(
        tmp_path,
        lab(tmp_path, SCRIPT, DROPOUTS.replace("0.25", "0.99")),
        halt(shaking(15), monitor=""),
        pace=Pace(30.0, 30.0, 2000.0),
    ) as b:
        until_step(b, 1)
        assert b.command("inspect").done
        b.until(lambda: b.store.inspections(b.run)[-1].reason == "requested")
        assert [event.data["level"] for event in b.events("failure")] == [pytest.approx(15 * G)]
        assert operating_limits(b.finish()) == [(None, 15)]


@long
def test_a_short_silence_in_a_life_test_is_told(tmp_path):
    with Bench(tmp_path, lab(tmp_path, TESTER, ROUTER, EVERLASTING), LIFE, pace=LIFE_PACE) as b:
        b.until(lambda: b.live and b.live.monitored)
        b.sim.inject("tester", "refused")
        b.until(lambda: b.live.monitored[0].value is None)
        b.sim.clear("tester")
        assert [each.state for each in b.finish().outcomes()] == ["survived"]
        assert f"monitor:selftest:{b.units[0]}" in b.alarms()


@long
def test_what_the_alarm_advises_ends_the_life_where_the_unit_failed(tmp_path):
    with Bench(tmp_path, lab(tmp_path, SCRIPT, DROPOUTS, EVERLASTING), LIFE, pace=LIFE_PACE) as b:
        b.until(lambda: b.events("failure"))
        failed_by = b.live.age.seconds
        b.until(lambda: len(b.store.inspections(b.run)) == 3)
        (alarm,) = (each for each in b.store.alarms() if each.key.startswith("intermittent"))
        assert "`labctl correct`" in alarm.message
        assert "inspection 2 " in alarm.message
        (reading,) = (each for each in b.store.readings(b.run) if each.inspection == 2)
        arguments = {"reading": reading.id, "value": "fail"}
        b.referee.expect("reading")  # the operator overrules a reading that was right
        give(b.store, "correct", "ann", "a dropout", unit=b.units[0], arguments=arguments, confirmed=True)
        (outcome,) = b.finish().outcomes()
        assert outcome.state == "failed"
        assert outcome.last_good.seconds == 0
        assert outcome.first_failed.seconds == pytest.approx(failed_by, abs=600)


def test_check_refuses_a_leak_that_would_be_monitored_at_another_pressure(tmp_path):
    (tmp_path / "lab.toml").write_text(lab(tmp_path, LEAK), encoding="utf-8")
    plan = halt(steps("pressure", "bar", 8, 10), **LEAK_PLAN)
    plan = plan.replace("[halt]", 'inspection = { at = { pressure = "6.3 bar" } }\n[halt]')
    with pytest.raises(InputError, match=r"monitor\.leakage: its threshold holds at 6\.3 bar"):
        check_plan(load_lab(tmp_path / "lab.toml"), parse_plan(plan))

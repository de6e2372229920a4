"""Whole runs on the example rigs, which between them use most of the drivers."""

import re

import pytest

from labctl.engine import check_plan
from labctl.errors import InputError
from labctl.examples import write_examples
from labctl.plan import load_lab, parse_plan
from tests.engine.bench import Bench, plan_text

DM3_PER_H = 1e-3 / 3600
PLAN = plan_text('stress = { temperature = "100 °C", pressure = "14 bar" }', every=200_000, stop=3_000_000)


@pytest.fixture
def examples(tmp_path):
    write_examples(tmp_path)
    return tmp_path / "examples"


def lab_of(examples, rig):
    """The example lab with this rig named "rack", as in PLAN, and measuring leakage alone."""
    text = (examples / "lab.toml").read_text(encoding="utf-8").replace(f"[rigs.{rig}]", "[rigs.rack]")
    return re.sub(r"measure\.(?!leakage).*\n", "", text)


@pytest.mark.long
def test_one_plan_runs_on_two_rigs_with_no_model_in_common(examples):
    models = []
    for lab in [lab_of(examples, rig) for rig in ("valves", "regulators")]:
        with Bench(examples, lab, PLAN, pace=None) as bench:
            bench.finish().check_against_truth()
            assert [run.status for run in bench.store.runs(bench.campaign.id)] == ["completed"]
            assert [outcome.state for outcome in bench.outcomes()] == ["failed", "failed"]
            models.append({bench.sim.lab.instruments[name].driver for name in bench.sim.lab.rigs["rack"].instruments})
    described, built_in = models
    assert described <= {"modbus", "scpi"}
    assert not described & built_in


@pytest.mark.parametrize(
    ("name", "every", "kind"),
    [("valve", "1.5e6 cycles", "cycles"), ("regulator", "1e6 cycles", "cycles"), ("damp-heat", "700 h", "time")],
)
def test_an_example_plan_cut_to_two_units_finds_their_lives(examples, name, every, kind):
    lab, plan = ((examples / f"{file}.toml").read_text(encoding="utf-8") for file in ("lab", name))
    plan = "[[group]]".join(plan.split("[[group]]")[:2])
    plan = re.sub(r"(units|failures) = \d+", r"\1 = 2", re.sub(r"analysis = .*", "", plan))
    with Bench(examples, lab, re.sub(r'every = "[^"]*"', f'every = "{every}"', plan), pace=None) as bench:
        outcomes = bench.finish().outcomes()
        assert [outcome.state for outcome in outcomes] == ["failed", "failed"]
        for station, outcome in enumerate(outcomes, 1):
            life = bench.truth.units[station].life
            assert outcome.last_good.measure(kind) <= life <= outcome.first_failed.measure(kind)
        assert bench.truth.safe


def test_a_gross_leak_on_an_ateq_fails_the_unit(examples):
    with Bench(examples, lab_of(examples, "regulators"), plan_text(stop=400), pace=None) as bench:
        tight = {0: DM3_PER_H}
        bench.sim.replay("rack", [{"leakage": tight | {200: DM3_PER_H, 400: 900 * DM3_PER_H}}, {"leakage": tight}])
        assert bench.finish().crossings() == [("failed", 200, 400, ("leakage",)), ("survived", 400, None, ())]
        assert "over" in {reading.quality for reading in bench.store.readings(bench.run)}


@pytest.mark.parametrize(
    ("switch", "problem"),
    [
        ('"keysight-34970a", options = { channels = [101, 102, 103] }', "has channels for only 3 of the 8 stations"),
        ('"modbus", description = "router.toml"', "has channels for only 7 of the 8 stations"),
        ('"labjack-t7"', "cannot select stations"),
    ],
)
def test_check_refuses_a_router_that_does_not_reach_every_station(examples, switch, problem):
    (examples / "router.toml").write_text(
        'model = "it"\npoints.port = { address = 0 }\nrouter = { select = "port", stations = 7 }'
    )
    lab = lab_of(examples, "regulators").replace('"keysight-34970a"', switch)
    (examples / "lab.toml").write_text(lab, encoding="utf-8")
    with pytest.raises(InputError, match=f'rigs.rack.router: "switch-1" {problem}'):
        check_plan(load_lab(examples / "lab.toml"), parse_plan(PLAN))

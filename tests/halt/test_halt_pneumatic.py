"""The template `halt-pneumatic`, simulated as it is."""

import csv
from pathlib import Path

import pytest

from tests.engine.refereed import refereeing


@pytest.mark.long
def test_the_template_finds_the_true_limits_on_one_pair_of_units(labctl, tmp_path, monkeypatch):
    assert labctl("init", str(tmp_path / "new"), "--template", "halt-pneumatic")[0] == 0
    monkeypatch.chdir(tmp_path / "new")
    with refereeing(Path("lab.toml")) as referees:
        assert labctl("run", "plan.toml", "--simulate")[0] == 0
    assert referees[0].objections == []
    rows = list(csv.DictReader(Path("results/halt-pneumatic/limits.csv").read_text("utf-8-sig").splitlines()))
    assert len({row["phase"] for row in rows}) == 4
    found = [row for row in rows if (row["stress"], row["kind"]) == ("temperature", "operating")]
    found = [row for row in found if row["first_failed"] != "not reached"]
    assert {row["side"] for row in found} == {"lower", "upper"}
    units = referees[0]._sim.rigs["halt-rack"].units
    for row in found:
        true = getattr(units[int(row["unit"][-1])].limits["temperature"], f"{row['side']}_operating") - 273.15
        low, high = sorted(float(row[key]) for key in ("last_passed", "first_failed"))
        assert low - 0.5 <= true <= high + 0.5

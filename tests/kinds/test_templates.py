"""`labctl init` and its templates, and `labctl run` on a plan that has finished."""

import json
from pathlib import Path

import pytest

from labctl import examples
from labctl.examples import FOLDER, TEMPLATES

KINDS = sorted(folder.name for folder in TEMPLATES.glob("*"))
HOW_TO = Path(__file__).parents[2] / "docs" / "how-to"
LAB = """
[rigs.bench]
stations = 1
stress.temperature = { instrument = "oven", min = "0 °C", max = "150 °C", tolerance = "3 K" }
measure.leakage = { procedure = "manual" }
[instruments]
oven = { driver = "watlow-f4t", address = "tcp://127.0.0.1:15010" }
"""
PLAN = """# A short bake.
name = "bake"
thresholds = { leakage = "<= 12 dm3/h" }
inspection = { every = "1 h" }
stop = { at = "1 h" }
group = [{ name = "warm", rig = "bench", units = 1, stress = { temperature = "30 °C" } }]
"""


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def bake(tmp_path, monkeypatch):
    """Make `bake` the only template."""
    folder = tmp_path / "templates" / "bake"
    folder.mkdir(parents=True)
    (folder / "lab.toml").write_text(LAB, encoding="utf-8")
    (folder / "plan.toml").write_text(PLAN, encoding="utf-8")
    monkeypatch.setattr(examples, "TEMPLATES", folder.parent)


@pytest.mark.parametrize("kind", KINDS)
def test_each_template_passes_check_and_has_its_how_to(labctl, kind):
    status, out, _ = labctl("init", "new", "--template", kind)
    assert status == 0 and ("--history history.csv" in out) == (kind == "take-over")
    status, _, errors = labctl("check", "new/plan.toml", "--lab", "new/lab.toml")
    assert status == 0, errors
    first_line = Path("new/plan.toml").read_text(encoding="utf-8").partition("\n")[0]
    assert first_line.startswith("# ") and first_line.endswith(".")
    assert first_line[2:] in labctl("init", "--list")[1]
    # Templates that differ only in the component share a page.
    pages = [page.read_text(encoding="utf-8") for page in HOW_TO.glob("*.md")]
    assert (HOW_TO / f"{kind}.md").exists() or any(
        f"`{kind}`" in page or f"--template {kind}" in page for page in pages
    )


def test_plain_init_writes_no_template_but_names_them(labctl):
    status, out, _ = labctl("init", "new")
    assert status == 0 and all(kind in out for kind in KINDS)
    assert {path.name for path in Path("new").iterdir()} == {"lab.toml", "plans", "instruments", "plc", "examples"}
    assert Path("new/lab.toml").read_bytes() == (FOLDER / "lab.toml").read_bytes()


@pytest.mark.usefixtures("bake")
def test_the_list_and_the_refusals(labctl):
    assert json.loads(labctl("init", "--list", "--json")[1]) == {
        "templates": [{"kind": "bake", "summary": "A short bake."}]
    }
    for arguments, cause in (
        (["new", "--template", "../bake"], "the templates are bake"),
        (["new", "--list"], "takes no folder"),
        (["--template", "bake"], "name the folder"),
    ):
        status, _, errors = labctl("init", *arguments)
        assert status == 2 and cause in errors and not Path("new").exists()
    Path("plan.toml").write_text("my work")
    assert labctl("init", ".", "--template", "bake")[0] == 2
    assert Path("plan.toml").read_text() == "my work" and not Path("lab.toml").exists()


@pytest.mark.long
@pytest.mark.usefixtures("bake")
def test_run_on_a_finished_plan_ends_by_saying_that_nothing_was_started(labctl):
    labctl("init", ".", "--template", "bake")
    status, out, errors = labctl("run", "plan.toml", "--simulate", "--json")
    assert (status, json.loads(out)["started"]) == (0, True) and "NOTHING" not in errors
    status, out, errors = labctl("run", "plan.toml", "--simulate", "--json")
    assert (status, json.loads(out)["started"]) == (0, False)
    verdict, cure = errors.splitlines()[-2:]
    assert verdict.startswith("NOTHING WAS STARTED: bake") and "--again" in cure

"""The public surface only grows, and on purpose; and the manual describes it."""

import re

import pytest

from labctl.engine import check_plan
from labctl.examples import FOLDER
from labctl.plan import load_lab, parse_plan
from tests.release.surface import ROOT, codes, pinned, surface

PATHS = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
PAGES = {path.name: path.read_text(encoding="utf-8") for path in PATHS}


def of_kind(kind):
    return [line.split(" ", 1)[1] for line in pinned() if line.startswith(f"{kind} ")]


def test_the_surface_is_the_pinned_one(tmp_path):
    now = surface(tmp_path)
    assert not pinned() - now, "these were promised"
    assert not now - pinned(), "if these are meant to be public for ever, run python -m tests.release.surface"


def test_the_manuals_codes_are_those_of_the_source():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("labctl/**/*.py"))
    assert [code for code in codes() if f'"{code}"' not in source] == []
    assert set(re.findall(r'(?:Caution|FitError)\(\s*"([a-z-]+)"', source)) <= set(codes())


def test_the_reference_lists_every_command_flag_and_python_name():
    rows = dict(re.findall(r"^\| `labctl ([a-z -]+?)(?: [A-Z\[].*?)?` \|(.*)$", PAGES["reference.md"], re.M))
    for command in of_kind("command"):
        name, _, flag = command.removeprefix("labctl").strip().partition(" -")
        if name and not name.startswith("-") and name != "credential":
            assert name in rows, command
            assert not flag or flag in ("-lab", "-json") or f"`-{flag}`" in rows[name], command
    for name in of_kind("python"):
        if match := re.fullmatch(r"labctl(?:\.\w+|_drivers(?:\.kit|\.conformance)?)\.(\w+)", name):
            assert f"`{match[1]}`" in PAGES["reference.md"], name


@pytest.mark.parametrize(("kind", "pages"), [("plan", ("plans.md", "halt.md")), ("lab", ("lab.md",))])
def test_the_manual_names_every_key(kind, pages):
    text = "".join(PAGES[page] for page in pages)
    assert [key for key in of_kind(kind) if not re.search(rf"\b{key.split('.')[-1]}\b", text)] == []


@pytest.mark.parametrize("page", ["plans.md", "halt.md"])
def test_the_manuals_plans_can_run_in_the_example_lab(page):
    (text,) = re.findall(r"```toml\n(.*?)```", PAGES[page], re.S)
    assert check_plan(load_lab(FOLDER / "lab.toml"), parse_plan(text)).warnings == []


def test_the_manuals_lab_loads(tmp_path):
    (text,) = re.findall(r"```toml\n(.*?)```", PAGES["lab.md"], re.S)
    (tmp_path / "lab.toml").write_text(text, encoding="utf-8")
    assert load_lab(tmp_path / "lab.toml").rigs["rack-1"].instruments == ["plc", "regulator", "flow"]


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    assert len(PAGES) == len(PATHS)
    for path in PATHS:
        name, text, here = path.name, PAGES[path.name], path.parent
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            assert (here / target).exists(), (name, target)
            headings = re.findall(r"^#+ (.*)", PAGES.get(target.rpartition("/")[2] or name, ""), re.M)
            slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert not anchor or anchor in slugs, (name, target, anchor)
    assert [path for path in PATHS[1:] if f"({path.relative_to(ROOT).as_posix()})" not in PAGES["README.md"]] == []

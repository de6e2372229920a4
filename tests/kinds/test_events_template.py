"""The template take-over and its how-to, as a user types them."""

import csv
import hashlib
import json
import re
from pathlib import Path

import pytest

long = pytest.mark.long
RUN = ("run", "plan.toml", "--simulate")


@pytest.fixture
def template(labctl, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert labctl("init", ".", "--template", "take-over")[0] == 0

    def typed(*words, status=0):
        code, out, err = labctl(*words)
        assert code == status, err
        return out + err

    return typed


def lives(name="take-over"):
    with Path("results", name, "lives.csv").open(encoding="utf-8-sig") as file:
        return [(row["unit"], row["last_good [cycles]"], row["first_failed [cycles]"]) for row in csv.DictReader(file)]


def edit(name, old, new):
    text = Path(name).read_text(encoding="utf-8")
    assert old in text
    Path(name).write_text(text.replace(old, new), encoding="utf-8")


@pytest.mark.long
def test_the_template_is_taken_over_as_it_is(template):
    told = template(*RUN, "--history", "history.csv")
    assert "Taken over from history.csv at 3,500,000 cycles: 6 on test, 1 failed" in told
    assert ("C-105", "3000000", "3500000") in lives()
    checksum = hashlib.sha256(Path("history.csv").read_bytes()).hexdigest()
    assert checksum in Path("results/take-over/report.html").read_text(encoding="utf-8")
    assert "NOTHING WAS STARTED" in template(*RUN, "--history", "history.csv")
    edit("history.csv", "15.8", "15.9")
    assert "this is not the history.csv with which take-over began" in template(
        *RUN, "--history", "history.csv", status=2
    )


@long
def test_the_how_to_ends_with_the_lives_of_a_test_that_was_planned_so_from_the_start(template):
    template(*RUN, "--history", "history.csv")
    template("extend", "take-over", "--stop-at", "1e7 cycles", "--stop-failures", "7", "--why", "More failures")
    assert not Path("results/take-over").exists() and list(
        Path("results").glob("take-over.before-extension-*/report.pdf")
    )
    template("move", "take-over", "rack-2", "--why", "It is needed")
    template("add", "take-over", "C-108", "--station", "8", "--why", "A spare")
    whole = Path("lab.toml").read_text(encoding="utf-8")
    edit("lab.toml", "[rigs.rack-1]", "[rigs.scrapped]")
    template(*RUN)
    Path("lab.toml").write_text(whole, encoding="utf-8")
    report = Path("results/take-over/report.html").read_text(encoding="utf-8")
    for words in ("rack-1, then rack-2", "Moved from rack-1 to rack-2", "extended after its result", "C-108 was added"):
        assert words in report
    assert re.search(r"rack-1</td>\s*<td[^>]*>flow-1", report) and re.search(r"rack-2</td>\s*<td[^>]*>flow-2", report)
    kinds = [each["kind"] for each in json.loads(template("audit", "--json"))["audit"]]
    assert {"extend", "move", "add"} <= set(kinds)
    template("analyze", "results/take-over/lives.csv")

    edit("plan.toml", 'failures = 5, at = "7e6 cycles"', 'failures = 7, at = "1e7 cycles"')
    edit("plan.toml", 'name = "take-over"', 'name = "whole"')
    assert "Already on an earlier test: C-101, " in template(*RUN)
    assert lives()[:7] == lives("whole")

    edit("plan.toml", '"whole"', '"again"')
    edit("plan.toml", 'failures = 7, at = "1e7', 'failures = 7, at = "8e6')
    earlier = next(Path("results").glob("take-over.before-extension-*/inspections.csv"))
    assert "Taken over from inspections.csv at 7,000,000 cycles" in template(*RUN, "--history", earlier)
    assert lives("again")[:6] == lives("whole")[:6]

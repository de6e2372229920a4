"""A command that is added in three places reaches the command line, the API, the page and the report."""

import sys
from typing import Annotated

import pytest
from playwright.sync_api import expect

from labctl.commands import COMMANDS
from labctl.commands.model import Argument, OperatorCommand, Reason
from labctl.commands.page import Button
from labctl.engine.commands import _EFFECTS
from labctl.report import write_campaign_report
from labctl.web import serve_page
from tests.report.reading import Page, squeezed
from tests.runs.commands_support import Operator
from tests.web.conftest import browser, client  # noqa: F401
from tests.web.test_page import answer, visit


class Grease(OperatorCommand):
    """Grease a run's rods."""

    kind = "grease"
    buttons = (Button("Grease", unless=["ended"]),)
    reported_as = "greasing"

    why: Reason
    shot_count: Annotated[int, Argument("Shots", "How many shots each rod gets.", "N")]


def grease(turn, command):
    return f"Each rod got {Grease.from_record(command).shot_count} shots."


@pytest.fixture
def b(tmp_path, labctl, monkeypatch):
    """A run that cycles, in a labctl with the model, its line in the list, and its effect."""
    monkeypatch.setitem(sys.modules, "labctl.commands.greasing", sys.modules[__name__])
    monkeypatch.setitem(COMMANDS, "grease", ("greasing:Grease", "Grease a run's rods."))
    monkeypatch.setitem(_EFFECTS, "grease", grease)
    monkeypatch.setattr("labctl.web.routes_write.ANSWER_TIMEOUT_S", 0.0)
    with Operator(tmp_path, labctl, monkeypatch) as bench:
        bench.until_doing("cycling", 20)
        bench.publish()
        yield bench


@pytest.fixture
def store(b):
    return b.store


@pytest.fixture
def page(b):
    with serve_page(b.sim.lab, b.store) as served:
        yield served


def test_it_is_on_the_command_line_and_in_the_report(b, labctl, tmp_path):
    assert "Grease a run's rods." in labctl("--help")[1]
    assert "How many shots each rod gets." in labctl("grease", "--help")[1]
    assert "grease needs a reason" in b.type("grease", "rack", "--shot-count", 3, "--why", "")[2]
    assert b.type("grease", "rack", "--shot-count", 3, "--why", "dry")[:2] == (0, "rack: Each rod got 3 shots.\n")
    assert "grease shot_count=3" in b.type("audit")[1]
    write_campaign_report(b.store, b.sim.lab, "test-0", [tmp_path / "report.html"])
    text = Page(tmp_path / "report.html").text
    assert squeezed("ann grease g dry Each rod got 3 shots.") in text and squeezed("On record: 1 greasing") in text


def test_it_is_in_the_api(b, page, request):
    api = request.getfixturevalue("client")(page, "operator")
    body = {"kind": "grease", "run": b.run, "why": "dry"}
    refused = api.post("/api/v1/commands", json=body | {"arguments": {"shot_count": "many"}})
    assert refused.status_code == 400 and "shot_count must be a whole number" in refused.json()["error"]
    assert api.post("/api/v1/commands", json=body | {"arguments": {"shot_count": 3}}).status_code == 201
    assert [each.arguments for each in b.store.pending_commands()] == [{"shot_count": 3}]


@pytest.mark.long
def test_it_is_on_the_page(b, page, request):
    with visit(request.getfixturevalue("browser"), page.invite("ada")) as tab:
        expect(tab.get_by_role("button", name="Signed in as ada")).to_be_visible()
        tab.goto(f"{page.url}/#/runs/{b.run}")
        answer(tab, "Grease", "Grease", {"Shots": "3", "Reason": "dry"})
    (given,) = b.store.pending_commands()
    assert (given.kind, given.why, given.arguments) == ("grease", "dry", {"shot_count": 3})

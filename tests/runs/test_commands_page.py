"""The same in Chromium and through the API, with the rig on the virtual clock."""

from dataclasses import replace

import pytest
from playwright.sync_api import expect

from labctl.records import AlarmChange
from labctl.web import feed, serve_page
from tests.runs.commands_support import BY_HAND, Operator
from tests.web.conftest import browser, client  # noqa: F401
from tests.web.test_page import answer, press, visit

pytestmark = pytest.mark.usefixtures("_brisk")


@pytest.fixture
def _brisk(monkeypatch):
    monkeypatch.setattr(feed, "PERIOD_S", 0.1)
    monkeypatch.setattr("labctl.web.routes_write.ANSWER_TIMEOUT_S", 0.0)
    monkeypatch.setattr("labctl.service.views.SILENCE_TIMEOUT_S", 600.0)  # the rig is polled only when the test says so


@pytest.fixture
def b(tmp_path, labctl, monkeypatch):
    """A run whose first inspection is done, and whose second waits for values by hand."""
    with Operator(tmp_path, labctl, monkeypatch, BY_HAND) as bench:
        bench.enter(0, 3, 3)
        bench.until_wanted(200)
        bench.publish()
        yield bench


@pytest.fixture
def store(b):
    return b.store


@pytest.fixture
def page(b):
    with serve_page(b.sim.lab, b.store) as served:
        yield served


@pytest.fixture
def tab(request, page):
    with visit(request.getfixturevalue("browser"), page.invite("ada"), allowed="status of 409") as opened:
        yield opened


def carry_out(b):
    b.until(lambda: not b.store.pending_commands())
    b.wait(1)
    b.publish()


def test_the_api_asks_only_a_client_that_wants_it_but_never_ends_a_run_unasked(b, page, request):
    api = request.getfixturevalue("client")(page, "operator")

    def post(kind, arguments, **more):
        return api.post("/api/v1/commands", json={"kind": kind, "run": 1, "why": "x", "arguments": arguments} | more)

    refused = post("change", {"stop_at": "100 cycles"})
    assert refused.status_code == 409 and "ends the run now" in refused.json()["error"]
    values = {"values": [{"unit": b.units[0], "characteristic": "leakage", "value": "13 dm3/h"}]}
    refused = post("values", values, ask=True)
    assert refused.status_code == 409 and "fails the unit" in refused.json()["error"]
    assert b.given() == ["values"]
    assert post("values", values).status_code == 201
    assert post("change", {"stop_at": "100 cycles"}, confirmed=True).status_code == 201


@pytest.mark.long
def test_a_slip_on_the_page_from_its_warning_to_its_correction(b, page, tab):
    dialog = tab.get_by_role("dialog")
    press(tab, "Enter values")
    tab.get_by_label("Leakage of g #1").fill("13")
    expect(dialog.get_by_role("button", name="Store", exact=True)).to_be_visible()
    tab.get_by_label("Leakage of g #2").fill("3")
    press(dialog, "Store and start the rig")
    expect(dialog.get_by_role("alert")).to_contain_text("13 dm³/h fails the unit")
    expect(dialog.get_by_role("alert")).to_contain_text("starts to move at once")
    assert b.given() == ["values"]
    tab.get_by_label("I have checked").check()
    press(dialog, "Store and start the rig")
    expect(dialog).to_have_count(0)
    carry_out(b)

    tab.goto(f"{page.url}/#/units/{b.units[0]}")
    expect(tab.locator(".heading .pill")).to_have_text("Failed")
    press(tab, "Correct the leakage of 13 dm³/h")
    expect(tab.get_by_label("Right value")).to_have_value("13")
    tab.get_by_label("Right value").fill("3")
    tab.get_by_label("Reason").fill("13 typed for 3")
    press(dialog, "Correct the reading")
    expect(tab.get_by_role("region", name="Notes and corrections")).to_contain_text("from 13 dm³/h to 3 dm³/h")
    answer(tab, "Reinstate", "Reinstate and start its station", {"Reason": "it is sound"})
    assert b.given()[-2:] == ["correct", "reinstate"]


@pytest.mark.long
def test_dialogs_start_from_the_present_values(b, page, tab):
    dialog = tab.get_by_role("dialog")
    b.type("fail", "rack/1", "--why", "it melted")
    b.type("mode", "rack/1", "meltd seal", "--not-in-use")
    tab.goto(f"{page.url}/#/units/{b.units[0]}")
    answer(tab, "Failure mode", "Store", {"Mode found on teardown": "melted seal"})
    assert (b.outcomes()[0].state, b.outcomes()[0].mode) == ("suspended", "melted seal")

    tab.get_by_role("link", name="Next unit").click()
    expect(tab.get_by_role("heading", level=1)).to_have_text("g #2")
    press(tab, "Suspend")
    expect(dialog).to_contain_text("the last unit on test, so the run ends")
    press(dialog, "Cancel")

    tab.goto(f"{page.url}/#/runs/1")
    press(tab, "Change")
    expect(tab.get_by_label("Inspect every")).to_have_value("200 cycles")
    stop_at = dialog.locator("[name=stop_at]")
    expect(stop_at).to_have_value("600 cycles")
    stop_at.fill("60 cycles")
    tab.get_by_label("Reason").fill("slip")
    press(dialog, "Change")
    expect(dialog).to_contain_text("ends the run now")
    stop_at.fill("6000 cycles")
    press(dialog, "Change")
    expect(dialog).to_have_count(0)
    assert [each.arguments for each in b.store.pending_commands()] == [{"stop_at": "6000 cycles"}]


def test_an_alarm_shows_its_cause_and_a_question_its_answers(b, page, tab, monkeypatch):
    answers = {"all": "count the gap", "none": "count nothing", "DURATION": "count this much"}
    for key, text in (("gap", "The clock is a year ahead."), ("drift:pressure", "The pressure is 0 bar.")):
        b.store.change_alarm(AlarmChange(b.live.at, key, True, text, latched=key == "gap"), b.run)
    claim = b.virtual.active["rack"].runner._claim
    claim.record(b.live.at, {}, replace(b.live, answers={"gap": answers}, cause_gone=("drift:pressure",)))
    gap = next(alarm.id for alarm in b.store.alarms() if alarm.key == "gap")
    status = b.type("status")[1]
    assert "(cause gone): The pressure" in status and "(cause still there): The clock" in status
    assert f'labctl acknowledge {gap} --answer none --why "...": count nothing' in status
    assert 'it takes: all, none, a time such as "11 h"' in b.type("acknowledge", gap, "--answer", "x", "--why", "y")[2]
    assert "needs a reason" in b.type("acknowledge", "rack", "--answer", "11 h")[2]

    rows = tab.get_by_role("list", name="Open alarms").get_by_role("listitem")
    expect(rows.filter(has_text="The pressure")).to_contain_text("Cause gone")
    expect(rows.filter(has_text="The clock")).to_contain_text("Cause still there")
    press(tab, "Answer")
    expect(tab.get_by_role("radio", checked=True)).to_have_count(0)
    tab.get_by_label("count this much").check()
    tab.get_by_label("The length of time").fill("1 min")  # more would end the run, and be asked about first
    tab.get_by_label("Reason").fill("from the log book")
    press(tab, "Answer and start the rig")
    expect(tab.get_by_role("dialog")).to_have_count(0)
    assert [each.arguments for each in b.store.pending_commands()] == [{"alarm": gap, "key": "gap", "answer": "1 min"}]

    monkeypatch.setattr("labctl.service.views.SILENCE_TIMEOUT_S", -1.0)
    expect(rows.filter(has_text="The pressure")).to_contain_text("Cause not known")


def test_an_answer_that_ends_the_run_can_be_confirmed(b, page, tab):
    b.store.change_alarm(AlarmChange(b.live.at, "gap", True, "The clock is a year ahead.", latched=True), b.run)
    claim = b.virtual.active["rack"].runner._claim
    claim.record(b.live.at, {}, replace(b.live, answers={"gap": {"DURATION": "count this much"}}))
    b.publish()
    dialog = tab.get_by_role("dialog")
    press(tab, "Answer")
    tab.get_by_label("count this much").check()
    tab.get_by_label("The length of time").fill("11 h")
    tab.get_by_label("Reason").fill("from the log book")
    press(dialog, "Answer and start the rig")
    expect(dialog).to_contain_text("takes the run to its end")
    assert b.store.pending_commands() == []
    tab.get_by_label("I have checked").check()
    press(dialog, "Answer and start the rig")
    expect(dialog).to_have_count(0)
    assert [each.arguments["answer"] for each in b.store.pending_commands()] == ["11 h"]


@pytest.mark.long
def test_vent_and_hold_and_a_resume_that_says_it_starts_the_rig(b, page, tab):
    b.enter(200, 3, 3)
    b.until_doing("cycling")
    b.publish()
    tab.goto(f"{page.url}/#/runs/1")
    answer(tab, "Vent and hold", "Vent and hold")
    b.until_doing("paused")
    b.publish()
    expect(tab.get_by_role("region", name="State")).to_contain_text("Paused: vented by an operator")
    assert b.truth.safe
    press(tab, "Resume")
    expect(tab.get_by_role("dialog")).to_contain_text("starts to move at once")
    press(tab, "Resume and start the rig")
    expect(tab.get_by_role("dialog")).to_have_count(0)
    b.until_doing("cycling")

"""The page in Chromium, over the real service, drivers and simulators."""

import re
import time
from contextlib import ExitStack, contextmanager

import pytest
from playwright.sync_api import expect

from labctl import analysis, service
from labctl.service.service import Service
from labctl.simulation import SimulatedLab
from labctl.simulation.virtual import run_virtual
from labctl.store import open_store
from labctl.web import feed, serve_page, sign_in_link
from tests.web.bench import MARKUP, eventually, make_lab, plan, queue

LIFE_TEST = f"""
name = "life"
use = {{ pressure = "6.3 bar" }}
cycling = {{ rate = "10 Hz" }}
inspection = {{ every = "4e7 cycles" }}
stop = {{ failures = 4, at = "2e9 cycles" }}
analysis = {{ model = "inverse-power" }}
thresholds = {{ leakage = "<= 12 dm3/h" }}
group = [
    {{ name = "{MARKUP}", rig = "bench", units = 4, stress = {{ pressure = "11 bar" }} }},
    {{ name = "high", rig = "hand", units = 4, stress = {{ pressure = "15 bar" }} }},
]
"""
HALT = """
name = "halt"
cycling = { rate = "10 Hz" }
thresholds = { leakage = "<= 12 dm3/h" }
halt.rig = "bench"
halt.units = 2
halt.stress = { pressure = "6.3 bar" }
halt.phase = [{ name = "up", step = "pressure", levels = ["10 bar", "20 bar", "35 bar"], for = "20000 cycles" }]
"""


@pytest.fixture(autouse=True)
def _brisk(monkeypatch):
    monkeypatch.setattr(feed, "PERIOD_S", 0.2)


@contextmanager
def visit(browser, link, allowed="^$"):
    """A tab that must log no error, but for those `allowed`, and ask nothing of any other address."""
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        context.set_default_timeout(60_000)
        tab, errors, requests = context.new_page(), [], []
        tab.on("console", lambda message: message.type in ("error", "warning") and errors.append(message.text))
        tab.on("pageerror", lambda error: errors.append(str(error)))
        tab.on("dialog", lambda dialog: (errors.append("a script was injected"), dialog.dismiss()))
        context.on("request", lambda request: requests.append(request.url.removeprefix("blob:")))
        tab.goto(link)
        yield tab
        assert [error for error in errors if not re.search(allowed, error)] == []
        assert requests and all(url.startswith(link.partition("#")[0].rstrip("/") + "/") for url in requests)


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def answer(tab, opener, verb, fields=()):
    press(tab, opener)
    dialog = tab.get_by_role("dialog")
    for label, text in dict(fields).items():
        dialog.get_by_label(label).fill(text)
    press(dialog, verb)
    expect(dialog).to_have_count(0)


@pytest.fixture
def skipped():
    """Seconds by which the simulators' clock has been put forward."""
    return []


@pytest.fixture
def sim(lab, skipped):
    with SimulatedLab(lab, monotonic=lambda: time.monotonic() + sum(skipped)) as sim:
        yield sim


@pytest.fixture
def no_fits(monkeypatch):
    """The analyst's process takes seconds to start."""
    monkeypatch.setattr(service.AutoAnalysis, "poke", lambda _: None)


@contextmanager
def running(sim, store, port=0):
    rigs = Service(sim.lab, store)
    with serve_page(sim.lab, store, port=port, problems=rigs.problems) as page, rigs:
        yield page


def test_a_run_from_its_plan_to_its_report(browser, sim, skipped, store):
    sim.replay("bench", [{"leakage": {0: 1e-7}}, {"leakage": {0: 1e-7, 1: 1e-5}}])
    with running(sim, store) as page, visit(browser, page.invite("ada")) as tab:
        expect(tab.get_by_role("button", name="Signed in as ada")).to_be_visible()
        assert "sign-in" not in tab.url
        tab.get_by_role("link", name="Submit a plan").click()
        tab.get_by_label("The plan’s text").fill(plan())
        expect(tab.get_by_role("button", name="Submit", exact=True)).to_be_disabled()
        press(tab, "Check")
        expect(tab.get_by_text("wear can run in this lab")).to_be_visible()
        answer(tab, "Submit", "Queue it")
        expect(tab.get_by_text("No life estimate yet")).to_be_visible()

        tab.get_by_role("link", name="Lab", exact=True).click()
        answer(tab, "Confirm mounting", "They are mounted: start")
        card = tab.get_by_role("article", name="bench")
        expect(card.locator(".pill")).to_have_text("Cycling")
        expect(card.locator(".readout")).to_contain_text(re.compile(r"(8\.0|7\.9)\dbar.*set 8 ± 0.2"))

        # A unit fails while we watch.
        expect(card.get_by_role("link", name=f"Station 2: {MARKUP}, on test")).to_be_visible()
        eventually(lambda: store.live(1).age.cycles > 1)
        service.give(store, "inspect", "grace", run=1)
        expect(card.get_by_role("link", name=f"Station 2: {MARKUP}, failed")).to_be_visible()
        expect(tab.get_by_role("region", name="Latest events")).to_contain_text(f"{MARKUP} failed between")

        # Pause and resume, by keyboard alone.
        card.get_by_role("link", name="bench").press("Enter")
        state = tab.locator(".heading .pill")
        tab.get_by_role("button", name="Pause").press("Enter")
        expect(tab.get_by_label("Reason")).to_be_focused()
        tab.keyboard.type("lunch\n")
        expect(state).to_have_text("Paused")
        tab.get_by_role("button", name="Resume").press("Enter")
        expect(state).to_have_text("Cycling")

        sim.inject("bench", "door")
        expect(state).to_have_text("Safety stop")
        alarms = tab.get_by_role("list", name="Open alarms")
        expect(alarms).to_contain_text("door")
        press(tab, "Acknowledge")
        press(tab, "Acknowledge and release")
        expect(tab.get_by_role("dialog")).to_contain_text("The cause is still there")
        sim.clear("bench")
        skipped.append(6)  # the PLC reports an interlock for 5 s more
        press(tab, "Acknowledge and release")
        expect(alarms).to_have_count(0)
        expect(state).to_have_text("Cycling")

        answer(tab, "Change", "Change", {"Inspect every": "2e5 cycles", "Reason": "slow wear"})
        expect(tab.get_by_role("region", name="State")).to_contain_text("2e5 cycles")
        press(tab, "Abort")
        press(tab.get_by_role("dialog"), "Abort the run")  # with no reason, so it stays open
        press(tab.get_by_role("dialog"), "Cancel")
        assert store.run(1).status == "active"

        tab.get_by_role("link", name="wear", exact=True).click()
        with tab.expect_download(timeout=120_000) as download:
            press(tab, "Report")
        assert download.value.suggested_filename == "wear-report.html"
        assert "SIMULATED" in download.value.path().read_text(encoding="utf-8").upper()

        tab.get_by_role("link", name="main on bench").click()
        answer(tab, "Abort", "Abort the run", {"Reason": "enough"})
        expect(state).to_have_text("Aborted")
        tab.get_by_role("link", name="Audit trail").click()
        expect(tab.get_by_role("row").filter(has_text="lunch")).to_contain_text("ada")
    given = [entry.command.kind for entry in store.audit(1) if entry.command.who == "ada" and entry.answer.done]
    assert given == ["mounted", "pause", "resume", "acknowledge", "change", "abort"]


@pytest.mark.long
def test_values_by_hand_and_corrections(browser, sim, store, no_fits):
    queue(store, sim.lab, plan("hand"), confirm_mounting=False)
    with running(sim, store) as page, visit(browser, page.url, allowed="status of 409") as tab:
        press(tab, "Enter values")
        tab.get_by_label("Sign-in link or credential").fill(page.invite("ada"))
        press(tab.get_by_role("dialog"), "Sign in")
        other, confirm = tab.get_by_label(f"Leakage of {MARKUP}"), tab.get_by_label("I have checked")
        other.fill("4000")
        press(tab, "Store")
        expect(tab.get_by_role("dialog")).to_contain_text("4000 dm³/h is far above the threshold")
        confirm.check()
        other.fill("50 cm3/min")
        expect(confirm).to_have_count(0)  # it was for other values
        assert store.readings(1) == []
        press(tab, "Store")
        expect(tab.get_by_role("dialog")).to_have_count(0)
        eventually(lambda: len(store.live(1).wanted) == 1)
        tab.reload()
        press(tab, "Enter values")
        tab.get_by_label("Leakage of A1").fill("0.00001")
        press(tab, "Store and start the rig")
        confirm.check()
        press(tab, "Store and start the rig")
        expect(tab.get_by_role("article", name="hand").locator(".pill")).to_have_text("Cycling")
        assert [reading.value for reading in store.readings(1)] == pytest.approx(
            [50e-6 / 60, 1e-8 / 3600], abs=0, rel=1e-9
        )

        tab.get_by_role("link", name="Station 2").click()
        expect(tab.get_by_role("heading", level=1)).to_have_text(MARKUP)
        answer(tab, "Add note", "Add", {"Note": MARKUP})
        expect(tab.locator(".why")).to_have_text(MARKUP)
        answer(tab, "Void the leakage of 3 dm³/h", "Void the reading", {"Reason": "wrong unit"})
        expect(tab.get_by_role("cell", name=re.compile("^void"))).to_be_visible()
        answer(tab, "Mark failed", "Mark it failed", {"Reason": "rod bent"})
        answer(tab, "Failure mode", "Store", {"Mode found on teardown": "buckling"})
        expect(tab.locator(".facts")).to_contain_text("buckling")
        tab.get_by_role("link", name="Previous unit").click()
        expect(tab.get_by_role("heading", level=1)).to_have_text("A1")
        answer(tab, "Suspend", "Suspend the unit", {"Reason": "needed elsewhere"})
        expect(tab.locator(".heading .pill")).to_have_text("Suspended")
    assert [outcome.state for outcome in store.outcomes(1).values()] == ["suspended", "failed"]


@pytest.mark.long
def test_old_data_look_old_and_the_page_comes_back(browser, sim, store, no_fits, monkeypatch):
    end = {"estimate": 5 * 3600, "lower": 3 * 3600, "upper": None}
    crossing = {"characteristic": "leakage", "estimate": 3e5, "lower": 2e5, "upper": 4e5}
    monkeypatch.setattr("labctl.service.views.standing_forecasts", lambda *_: (end, {"1": crossing}))
    queue(store, sim.lab, plan(), confirm_mounting=False)
    with ExitStack() as server, ExitStack() as rigs:
        page = server.enter_context(serve_page(sim.lab, store))
        rigs.enter_context(Service(sim.lab, store))
        # Chromium itself logs each attempt to connect to a server that has gone.
        with visit(browser, page.invite("ada"), allowed="net::ERR_CONNECTION") as tab:
            card = tab.get_by_role("article", name="bench")
            expect(card.locator(".pill")).to_have_text("Cycling")
            expect(card).to_contain_text("in ~5 h3 h or more")
            card.get_by_role("link", name="A1, on test, forecast to cross at about 300 k cycles").click()
            expect(tab.locator("main")).to_contain_text("200 k to 400 k cycles, by leakage")
            tab.go_back()
            sim.inject("bench-regulator", "refused")
            expect(card.locator(".readout")).to_contain_text("no reading")
            expect(card).to_contain_text("bench-regulator")
            sim.clear()

            rigs.close()
            expect(card.locator(".pill")).to_have_text("Not watched")
            expect(card).to_contain_text("Nobody has watched this rig")
            expect(card).not_to_contain_text("~")
            server.close()
            expect(tab.get_by_role("alert")).to_contain_text("No connection to the service")
            expect(tab.locator("main")).to_have_css("filter", "grayscale(1)")

            with running(sim, store, int(page.url.rpartition(":")[2])):
                expect(tab.locator(".pulse")).to_contain_text("Live")
                expect(tab.locator("#banner")).to_be_empty()
                expect(card.locator(".pill")).to_have_text("Cycling")


@pytest.mark.long
def test_a_wall_screen_signs_in_can_only_look_and_is_shut_out_when_revoked(browser, lab, store):
    queue(store, lab, plan())
    with serve_page(lab, store, names=["127.0.0.1"]) as page, visit(browser, page.url, allowed="status of 401") as tab:
        gate = tab.get_by_role("heading", name="Sign in to see this lab")
        expect(gate).to_be_visible()
        tab.goto(sign_in_link(page.url, store.add_credential("hall", "viewer", 0.0)) + "/wall")
        expect(tab.get_by_role("article")).to_have_count(3)
        assert tab.url.endswith("#/wall") and tab.evaluate("document.documentElement.scrollHeight <= innerHeight")
        tab.get_by_role("link", name="bench").click()
        expect(tab.get_by_role("heading", name="main on bench")).to_be_visible()
        expect(tab.locator(".heading").get_by_role("button")).to_have_count(0)
        store.revoke_credential("hall", 1.0)
        expect(gate).to_be_visible()
        assert "bench" not in tab.locator("body").inner_text().replace("bench PC", "")


@pytest.mark.long
def test_every_view_of_finished_campaigns_fits_a_phone(browser, tmp_path):
    lab = make_lab(tmp_path)
    with open_store(lab) as store, serve_page(lab, store) as page:
        for text in (LIFE_TEST, HALT):
            run_virtual(lab, store, queue(store, lab, text, virtual=True, confirm_mounting=False)[0])
        fit = analysis.campaign_document(store, "life")
        store.add_analysis(1, 0.0, fit | {"supported": False}, "first")
        views = {
            "campaigns/1": (3, "do not quote"),
            "campaigns/2": (1, "upper operating20 bar35 bar"),
            "runs/1": (2, "ended"),
            "units/1": (1, "threshold 12 dm³/h"),
            "campaigns": (0, "not supported"),
            "": (0, "Not supported by the data"),
            "alarms": (0, "No alarm is open"),
            "audit": (0, "Submit"),
            "submit": (0, "touches no hardware"),
        }
        with visit(browser, page.url) as tab:
            tab.set_viewport_size({"width": 360, "height": 700})
            tab.emulate_media(color_scheme="dark")
            for view, (charts, text) in views.items():
                tab.goto(f"{page.url}/#/{view}")
                expect(tab.locator("main")).to_contain_text(text)
                expect(tab.locator(".chart:has(.scatterlayer .trace)")).to_have_count(charts)
                assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth"), view

            tab.set_viewport_size({"width": 1280, "height": 1200})
            tab.goto(f"{page.url}/#/campaigns/1")
            expect(tab.locator(".legendtext").first).to_have_text(MARKUP)
            store.add_analysis(1, 1.0, fit | {"supported": True}, "second")
            expect(tab.locator("main")).not_to_contain_text("do not quote")

            tab.goto(f"{page.url}/#/runs/1")
            box = tab.get_by_role("region", name="Traces").locator(".nsewdrag").first.bounding_box()
            with tab.expect_request(re.compile(r"telemetry\?start=")) as zoomed:
                tab.mouse.move(box["x"] + box["width"] * 0.25, box["y"] + 50)
                tab.mouse.down()
                tab.mouse.move(box["x"] + box["width"] * 0.5, box["y"] + 50, steps=3)
                tab.mouse.up()
            start, end = map(float, re.search(r"start=([\d.]+)&end=([\d.]+)", zoomed.value.url).groups())
            first, last = store.telemetry_span(1)
            assert [(at - first) / (last - first) for at in (start, end)] == pytest.approx([0.25, 0.5], abs=0.01)

"""A HALT watched and steered in Chromium, over the real service, drivers and simulators."""

import pytest
from playwright.sync_api import expect

from labctl import analysis, service
from labctl.plan import load_lab
from labctl.presentation.terminal import summary_lines
from labctl.simulation import SimulatedLab
from labctl.store import open_store
from labctl.web import feed
from tests.web.bench import MARKUP, make_lab, queue
from tests.web.conftest import browser  # noqa: F401
from tests.web.test_page import answer, press, running, visit

LEAKS = 'simulate = { life = "1e9 cycles", intermittent = { stress = "pressure", from = "18 bar", share = 0.6 } }'
PLAN = """
name = "halt"
component.rating = { pressure = "8 bar" }
monitor = { leakage = "0.2 s" }
thresholds = { leakage = "<= 12 dm3/h" }
halt = { rig = "bench", units = ["A1"], stress = { pressure = "6.3 bar" }, phase = [
    { name = "quick", step = "pressure", levels = ["10 bar", "20 bar"], for = "3 s", until = "operating limit" },
    { name = "slow", step = "pressure", start = "9 bar", increment = "2 bar", end = "15 bar", for = "1 h" },
] }
"""


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.setattr(feed, "PERIOD_S", 0.2)
    monkeypatch.setattr(service.AutoAnalysis, "poke", lambda _: None)
    make_lab(tmp_path)
    path = tmp_path / "lab.toml"
    path.write_text(path.read_text("utf-8").replace('simulate = { life = "1e9 cycles" }', LEAKS, 1), "utf-8")
    return load_lab(path)


@pytest.mark.long
def test_an_engineer_watches_and_steers_a_halt(browser, lab):  # noqa: F811
    with open_store(lab) as store, SimulatedLab(lab) as sim, running(sim, store) as page:
        queue(store, sim.lab, PLAN, confirm_mounting=False)
        with visit(browser, page.invite("ada"), allowed="409") as tab:  # the reply that asks for a confirmation
            tab.get_by_role("article", name="bench").get_by_role("link", name="bench").click()
            stairs, failures, limits = (
                tab.get_by_role("region", name=name) for name in ("Staircase", "Failures", "Limits and margins")
            )
            expect(tab.get_by_label("Monitored under stress")).to_contain_text("A1: Leakage")
            expect(failures).to_contain_text("1A1quick 20 bar")
            expect(limits).to_contain_text("passed 10 bar failed 20 bar")
            expect(limits).to_contain_text("+2 bar (25 %)")
            expect(stairs).to_contain_text("Now: slow: step 1")
            expect(stairs).to_contain_text("To come: 11, 13, 15 bar")
            expect(tab.get_by_role("region", name="State")).to_contain_text("3 known steps3 h of dwell")

            answer(tab, "Change the increment", "Change the increment", {"New increment": "3 bar"})
            expect(stairs).to_contain_text("To come: 12, 15 bar")
            answer(tab, "Hold the step", "Hold the step")
            expect(stairs).to_contain_text("9 bar, held")
            answer(tab, "Release the step", "Release the step")
            answer(tab, "Repeat the step", "Repeat the step")
            expect(stairs).to_contain_text("To come: 9, 12, 15 bar")
            answer(tab, "Skip the step", "Skip the step", {"Reason": "nothing to see"})
            expect(stairs).to_contain_text("Now: slow: step 2")
            answer(tab, "Record a cause", "Record", {"Root cause": MARKUP, "Number of the failure": "1"})
            expect(failures).to_contain_text(f"Cause: {MARKUP}")

            tab.set_viewport_size({"width": 768, "height": 1024})
            press(tab, "End the phase")
            dialog = tab.get_by_role("dialog")
            dialog.get_by_label("Reason").fill("enough")
            press(dialog, "End the phase")
            expect(dialog).to_contain_text("is the last phase, so the run ends")
            dialog.get_by_role("checkbox").check()
            press(dialog, "End the phase")
            expect(tab.locator(".heading .pill")).to_have_text("Completed")
            expect(limits).to_contain_text("ENDED EARLY")
            assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")

        document = analysis.campaign_document(store, "halt")
        steered = [(each["command"], each["who"]) for each in document["steering"]]
        assert steered == [(kind, "ada") for kind in ("increment", "hold", "release", "repeat", "skip", "end-phase")]
        assert "nothing to see" in "".join(summary_lines(document))

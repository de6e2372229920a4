"""Confirming a stress that is set by hand, on the page."""

import pytest
from playwright.sync_api import expect

from labctl.plan import load_lab
from labctl.service.service import Service
from labctl.simulation import SimulatedLab
from labctl.store import open_store
from labctl.web import serve_page, sign_in_link
from tests.kinds.ovens import oven_lab, oven_plan
from tests.web.bench import queue
from tests.web.test_page import visit


@pytest.mark.long
def test_the_page_asks_for_the_level_and_shows_it_as_stated(tmp_path, browser):
    text = oven_lab('log.dew_point = { instrument = "hygrometer" }', measured=False, top='poll = "0.1 s"')
    (tmp_path / "lab.toml").write_text(text.replace('"15 min"', '"0.1 s"'), encoding="utf-8")
    with SimulatedLab(load_lab(tmp_path / "lab.toml")) as sim, open_store(sim.lab) as store:
        _, run = queue(store, sim.lab, oven_plan(inspection="initial = false"), confirm_mounting=False)
        service = Service(sim.lab, store)
        service.start()
        try:
            key = store.add_credential("ada", "operator", 0.0)
            with serve_page(sim.lab, store, port=0) as page, visit(browser, sign_in_link(page.url, key)) as tab:
                tab.get_by_role("button", name="Confirm the setting").click()
                expect(tab.get_by_role("dialog")).to_contain_text("Set the temperature to 85 °C")
                tab.get_by_role("button", name="It is done").click()
                expect(tab.locator(".readouts")).to_contain_text("as stated, not measured", timeout=60_000)
                expect(tab.locator(".readouts")).to_contain_text("logged")
        finally:
            assert service.stop("the test is over") == {"oven": ["the temperature (set by hand)"]}
        (given,) = (entry.command for entry in store.audit(run.id) if entry.command.kind == "adjusted")
        assert (given.who, given.arguments) == ("ada", {"stress": "temperature", "level": "85 °C"})

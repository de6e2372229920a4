"""Results of pass or fail, a relative limit and a recorded value, entered by hand on the page and from a sheet."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from labctl import service
from labctl.plan import load_lab
from labctl.simulation import SimulatedLab
from labctl.store import open_store
from tests.web.bench import eventually, make_lab, queue
from tests.web.test_page import answer, press, running, visit

BY_HAND = "".join(
    f'[rigs.hand.measure.{name}]\nprocedure = "manual"\n' for name in ("selftest", "outlet_pressure", "force")
)
PLAN = """name = "by-hand"
cycling = { rate = "1 Hz" }
inspection = { every = "1e6 cycles" }
stop = { at = "2e6 cycles" }
record = ["force"]
thresholds = { selftest = "pass", outlet_pressure = "within 10 % of initial" }
group = [{ name = "g", rig = "hand", units = ["A", "B"], stress = { pressure = "8 bar" } }]
"""


@pytest.mark.long
def test_they_are_entered_shown_and_corrected(browser, labctl, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(service.AutoAnalysis, "poke", lambda _: None)
    make_lab(Path())
    Path("lab.toml").write_text(Path("lab.toml").read_text(encoding="utf-8") + BY_HAND, encoding="utf-8")
    Path("b.csv").write_text("unit,selftest,outlet_pressure [bar],force [kN]\nB,NOK,3,0.4\n", encoding="utf-8")
    with SimulatedLab(load_lab(Path("lab.toml").resolve())) as sim, open_store(sim.lab) as store:
        queue(store, sim.lab, PLAN, confirm_mounting=False)
        with running(sim, store) as page, visit(browser, page.url, allowed="status of 409") as tab:
            eventually(lambda: store.live(1) and store.live(1).wanted)
            assert "selftest [pass/fail],outlet_pressure [bar],force [N]" in labctl("values", "hand")[1]
            assert "neither pass nor fail" in labctl("values", "hand", "B:selftest=0")[2]
            status, _, errors = labctl("values", "hand", "--sheet", "b.csv", "--yes")
            assert status == 0, errors
            eventually(lambda: len(store.live(1).wanted) == 3)

            press(tab, "Enter values")
            tab.get_by_label("Sign-in link or credential").fill(page.invite("ada"))
            press(tab.get_by_role("dialog"), "Sign in")
            expect(tab.get_by_role("dialog")).to_contain_text("recorded, not judged")
            tab.get_by_label("Selftest of A").select_option("pass")
            tab.get_by_label("Outlet pressure of A").fill("4")
            tab.get_by_label("Force of A").fill("450")
            press(tab, "Store and start the rig")
            tab.get_by_label("I have checked").check()
            press(tab, "Store and start the rig")
            expect(tab.get_by_role("article", name="hand").locator(".pill")).to_have_text("Cycling")
            assert [outcome.state for outcome in store.outcomes(1).values()] == ["running", "suspended"]

            tab.get_by_role("link", name="Station 1").click()
            for text in ("own limit 3.6 bar", "own limit 4.4 bar", "recorded, not judged", "450 N"):
                expect(tab.get_by_text(text).first).to_be_visible()
            answer(
                tab,
                "Correct the outlet pressure of 4 bar",
                "Correct the reading",
                {"Right value": "5", "Reason": "slip"},
            )
            expect(tab.get_by_text("own limit 5.5 bar")).to_be_visible()
            answer(
                tab, "Correct the selftest of pass", "Correct the reading", {"pass or fail": "fail", "Reason": "slip"}
            )
            expect(tab.get_by_role("row", name=re.compile("Selftest fail .*past the threshold"))).to_be_visible()

"""The same events in real time and on the page, with a service and without one."""

import re

import pytest
from playwright.sync_api import expect

from labctl.errors import InputError
from labctl.service import give
from labctl.service.service import Service
from labctl.store import open_store
from labctl.web import feed, serve_page
from tests.kinds.events_support import Racks, lab_text, plan
from tests.runs.host_support import _brisk, _quick_analyses, racks  # noqa: F401
from tests.service.support import until
from tests.web.conftest import browser  # noqa: F401
from tests.web.test_page import answer, press, visit

long = pytest.mark.long


@pytest.fixture
def site(racks):  # noqa: F811
    assert racks.store.lab.instruments == racks.lab.instruments
    return racks


def order(site, kind, run, confirmed=False, **arguments):
    given = give(site.store, kind, "ada", "a test", run=run.id, arguments=arguments, confirmed=confirmed)
    return until(lambda: site.store.answer(given.id))


def mount(site, run):
    until(lambda: (live := site.store.live(run.id)) and "mounted" in live.needs)
    assert order(site, "mounted", run).done


@long
def test_a_service_hands_a_run_to_the_other_rig_and_the_next_run_waits_for_its_own_units(site):
    run = site.queue("first", "a")
    with Service(site.lab, site.store):
        site.cycling(run)
        following = site.queue("second", "a")
        assert "being made safe" in order(site, "move", run, rig="b").message
        until(lambda: (live := site.store.live(following.id)) and "mounted" in live.needs)
        until(lambda: site.sim.rigs["a"].safe)
        mount(site, run)
        site.cycling(site.store.run(run.id))
        (moved,) = site.store.events(run.id, kinds=["moved"])
        assert moved.data["cycles"] == site.sim.rigs["a"].cycles_made[1] > 0
        assert not site.open_alarms()

        # Back, behind a run that has the rig: it can still be taken out of the queue.
        order(site, "move", run, rig="a")
        until(lambda: site.store.run(run.id).rig == "a")
        assert site.status(run) == "queued" and order(site, "abort", run).done
        assert (site.status(run), site.status(following)) == ("aborted", "active")


def test_with_no_process_a_move_makes_the_old_rig_safe_and_reads_its_count(site):
    run = site.left_on("a")
    assert "Moved from a to b" in order(site, "move", run, rig="b").message
    assert not site.sim.rigs["a"].cycling and not site.open_alarms()
    until(lambda: site.sim.rigs["a"].safe)  # the last of the air takes a moment
    (moved,) = site.store.events(run.id, kinds=["moved"])
    assert moved.data["cycles"] == site.sim.rigs["a"].cycles_made[1]
    assert (site.store.run(run.id).rig, site.status(run)) == ("b", "queued")


@long
def test_a_rig_that_this_computer_cannot_reach_is_left_only_if_confirmed_and_is_not_forgotten(site, monkeypatch):
    run = site.left_on("a")
    monkeypatch.setattr("labctl.service.views.SILENCE_TIMEOUT_S", -60.0)
    site.edit("[rigs.a]", '[rigs.a]\nhost = "elsewhere"')
    with open_store(site.reload()) as site.store:
        with pytest.raises(InputError, match="a cannot be made safe from here"):
            order(site, "move", run, rig="b")
        assert "a was NOT CONFIRMED SAFE" in order(site, "move", run, True, rig="b").message
        assert order(site, "abort", run).done
        assert list(site.open_alarms()) == ["unsafe:a"]


@long
def test_the_page_adds_moves_extends_and_takes_over(tmp_path, browser, monkeypatch):  # noqa: F811
    monkeypatch.setattr(feed, "PERIOD_S", 0.1)
    monkeypatch.setattr("labctl.web.routes_write.ANSWER_TIMEOUT_S", 0.0)
    monkeypatch.setattr("labctl.service.views.SILENCE_TIMEOUT_S", 600.0)
    with Racks(tmp_path, lab_text("2e7 cycles"), plan(2)) as b, serve_page(b.sim.lab, b.store) as page:
        b.until_doing("cycling", 20)
        with visit(browser, page.invite("ada")) as tab:
            base = tab.url.partition("#")[0]
            tab.goto(f"{base}#/runs/{b.run}")
            answer(tab, "Add a unit", "Add the unit", {"Serial number": "<b>U3", "Reason": "spare"})
            b.until_doing("cycling", 100)
            answer(tab, "Move", "Move the run", {"To the rig": "spare", "Reason": "broken"})
            b.finish()
            answer(
                tab,
                "Extend",
                "Extend the run",
                {"Stop at this many": "3", re.compile("^Stop at(?! this)"): "800 cycles", "Reason": "more"},
            )
            b.terminate()
            b.finish()
            assert [(unit.name, unit.station) for unit in b.store.units(b.run)][2] == ("<b>U3", 3)
            assert (b.stored.rig, b.counted()[:2]) == ("spare", [800, 800])

            tab.goto(f"{base}#/submit")
            tab.get_by_label("The plan’s text").fill(plan(2).replace('"test"', '"old"'))
            press(tab, "Check")
            press(tab, "Submit")
            sheet = {"name": "old.csv", "mimeType": "text/csv", "buffer": b.sheet(0).partition("<b>")[0].encode()}
            tab.get_by_label("History").set_input_files(sheet)
            press(tab.get_by_role("dialog"), "Queue it")
            expect(tab.get_by_text("Taken over from old.csv").first).to_be_visible()
            expect(tab.get_by_text("Already on an earlier test: U1, U2 in test-0").first).to_be_visible()

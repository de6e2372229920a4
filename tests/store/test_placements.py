"""A run that changes its rig, its stations and its units, on both databases."""

import pytest

from labctl.records import CarriedOut, Event, Placed, StatusChange
from labctl.store import RigOwned


def test_a_moved_run_has_its_new_rig_stations_and_units_also_for_a_reader_that_had_the_old(store, monkeypatch):
    monkeypatch.setattr("labctl.store.campaigns.MANY_RUNS", 1)
    monkeypatch.setattr("labctl.store.facts.MANY_RUNS", 1)
    run = store.runs()[0]
    before, outcomes = store.units(run.id), store.outcomes(run.id)
    facts = [
        CarriedOut(1.0, "move", "ada", "a test", {"from": run.rig}, "Moved."),
        Event(1.0, "moved", "Moved.", None, {"stations": {str(before[0].id): 40}}),
        Placed("elsewhere", added=(("new", 41),)),
    ]
    with store.claim(run.id, with_rig=False) as claim:
        assert claim.commit({}, facts)
    units = store.units(run.id)
    assert [(unit.name, unit.station) for unit in (units[0], units[-1])] == [(before[0].name, 40), ("new", 41)]
    assert units[1:-1] == before[1:] and store.unit(units[0].id) == units[0]
    assert len(store.outcomes(run.id)) == len(outcomes) + 1
    assert store.run(run.id).rig == store.placed_group(store.run(run.id)).rig == "elsewhere"
    assert run.id in [each.id for each in store.runs_ever_on(run.rig)]
    assert store.audit(run.id)[-1].answer.message == "Moved."
    assert store.seen_before(["new"], store.campaign(run.campaign)) == ""


def test_a_run_that_has_begun_cannot_be_claimed_without_its_rig(store):
    run = store.runs()[0]
    with store.claim(run.id) as owner:
        owner.commit({}, [StatusChange(1.0, "active")])
        with pytest.raises(RigOwned), store.claim(run.id, with_rig=False):
            pass
        assert owner.commit({})

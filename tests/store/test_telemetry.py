import math
import random
from dataclasses import replace

import numpy as np
import pytest

from labctl.errors import InputError
from labctl.store import open_store, recorder, telemetry
from tests.store.support import T0, assert_inspections, direct, eventually, inspection, live, make_lab, process


def record(store, polls):
    with store.claim(1) as claim:
        for at, samples in polls:
            claim.record(at, samples)
            if at % 97 == 0:
                claim.flush()


def test_it_is_stored_without_being_asked(store):
    with store.claim(1) as claim:
        claim.record(T0, {"pressure": 1 / 3}, live())
        assert eventually(lambda: store.telemetry(1, "pressure")) == [(T0, 1 / 3, 1 / 3)]
        assert eventually(lambda: store.live(1)) == live()


def test_channels_may_come_and_go(store):
    nothing = {"a": math.inf}
    record(store, [(T0, {"a": 1, "b": 2.0}), (T0 + 1, {"a": math.nan, "b": 3.0, "c": None}), (T0 + 2, nothing)])
    assert list(store.samples(1)) == [(T0, {"a": 1, "b": 2}), (T0 + 1, {"b": 3})]
    assert (store.channels(1), store.telemetry_span(1), store.telemetry_span(2)) == (["a", "b"], (T0, T0 + 1), None)
    assert store.telemetry(1, "b") == [(T0, 2, 2), (T0 + 1, 3, 3)]
    assert store.telemetry(1, "c") == store.telemetry(2, "a") == store.telemetry(1, "a", T0 + 9, math.inf) == []
    for bad in ({"points": 0}, {"points": 10**9}, {"start": math.nan}):
        with pytest.raises(InputError):
            store.telemetry(1, "a", **bad)


def test_a_chart_of_any_span_is_bounded_and_hides_no_reading(store):
    chance = random.Random(1)
    times = [T0 + n for n in range(2000)] + [T0 + 2000 + 30_000 * n for n in range(1050)]  # a year
    values = {at: chance.random() for at in times}
    values[times[700]], values[times[3000]] = 50.0, -50.0
    for half in (times[::2], times[1::2]):  # two writers, so that roll-ups are widened in the database
        record(store, [(at, {"other": 99.0, "pressure": values[at]}) for at in half])
    for _ in range(60):
        start = chance.choice(times[:-1])
        end, most = start + 10 ** chance.uniform(0, 7.6), chance.choice([1, 7, 100, 1000])
        points = store.telemetry(1, "pressure", start, end, most)
        assert 1 <= len(points) <= most
        ends = [at for at, _, _ in points[1:]] + [math.inf]
        inside = [at for at in times if start <= at <= end]
        for (at, low, high), until in zip(points, ends, strict=True):
            assert start <= at < until
            while inside and inside[0] < until:
                assert at <= inside[0]
                assert low <= values[inside.pop(0)] <= high
    year = store.telemetry(1, "pressure")
    assert len(year) > 400
    assert ([high for _, _, high in year if high > 1], [low for _, low, _ in year if low < 0]) == ([50], [-50])


def rows(lab, table):
    with direct(lab) as other:
        return other.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def everything(store):
    spans = [(None, None, 1000), (None, None, 3), (T0 + 100, T0 + 4000, 7), (T0 + 3000, T0 + 3500, 1000), (0, T0, 1)]
    return (
        [store.telemetry(1, channel, *span) for channel in ("a", "late") for span in spans],
        [list(store.samples(1, start, end)) for start, end, _ in spans],
        store.channels(1),
        store.telemetry_span(1),
    )


def test_recent_polls_read_the_same_as_filed_ones(store, lab, monkeypatch):
    monkeypatch.setattr(store._db, "writes_whole_pages", True)
    chance = random.Random(2)
    polls = [(T0 + 13 * n, {"a": chance.random()} | ({"late": np.float32(n)} if n > 250 else {})) for n in range(400)]
    with store.claim(1) as claim, store.claim(2) as other:
        for half in (polls[200::2], polls[:200] + polls[201::2]):
            store._recorder.file()
            for at, samples in half:
                claim.record(at, samples | {"broken": math.nan})
                other.record(at, {"a": 9.0, "other": 9.0})
    assert (rows(lab, "samples"), rows(lab, "recent") > 0) == (200, True)
    before = everything(store)
    assert before[1][0] == polls
    store._recorder.file()
    assert (rows(lab, "samples"), rows(lab, "recent")) == (800, 0)
    assert everything(store) == before


def test_a_poll_that_is_both_recent_and_filed_counts_once(store, lab, monkeypatch):
    monkeypatch.setattr(store._db, "writes_whole_pages", True)
    with store.claim(1) as claim:
        for _ in range(2):
            store._recorder.add((1, telemetry._stamp(T0), ("a",), (2.0,)), "", None)
            claim.flush()
    assert rows(lab, "samples") == rows(lab, "recent") == 1
    assert (list(store.samples(1)), store.telemetry(1, "a")) == ([(T0, {"a": 2})], [(T0, 2, 2)])


def test_recent_polls_stay_few(store, lab, monkeypatch):
    monkeypatch.setattr(recorder, "FILE_BATCHES", 4)
    with store.claim(1) as claim:
        for n in range(12):
            claim.record(T0 + n, {"a": n})
            claim.flush()
            assert rows(lab, "recent") < 4
            assert rows(lab, "recent") + rows(lab, "samples") == n + 1


def test_recent_polls_outlive_their_process_and_the_next_one_files_them(lab):
    script = (
        "store._db.writes_whole_pages = True; held = store.claim(1); claim = held.__enter__()\n"
        "for n in range(3): claim.record(T0 + n, {'a': n}); claim.flush()\n"
        "print('stored')"
    )
    with process(lab, script):
        assert rows(lab, "recent") == 2
    with open_store(lab) as store:
        assert store.telemetry(1, "a", points=1) == [(T0, 0, 2)]
        store.backup(lab.folder / "copy.db")
        with store.claim(2) as claim:
            claim.record(T0, {"a": 1.0})
        assert (rows(lab, "samples"), rows(lab, "recent")) == (4, 0)
    with open_store(make_lab(lab.folder / "restored")) as restored:
        restored.load(lab.folder / "copy.db")
        assert [values["a"] for _, values in restored.samples(1)] == [0, 1, 2]


@pytest.mark.parametrize("text", ["阀 \0 °C", "half a pair \ud800"])
def test_any_text_and_any_number_survive_in_the_live_view(store, text):
    shown = replace(live(), detail=text, ends_in=math.inf, progress=np.float32(0.5), inspections=np.int64(3))
    with store.claim(1) as claim:
        claim.record(T0, {}, shown)
    assert store.live(1) == shown


def test_a_clock_that_steps_back_loses_nothing(store, monkeypatch):
    monkeypatch.setattr(telemetry, "_PAGE", 4)
    times = [T0 + n for n in (0, 1, 2, 3, 1, 2, 2, 3, 4, -3600)]
    polls = [(at, {"cycles": float(n)}) for n, at in enumerate(times)]
    record(store, polls)
    assert list(store.samples(1)) == sorted(polls, key=lambda poll: poll[0])
    assert [high for _, _, high in store.telemetry(1, "cycles", T0 + 2, T0 + 2)] == [2, 5, 6]


def test_thinning_leaves_the_rollups_and_the_facts(store, monkeypatch):
    monkeypatch.setattr(telemetry, "_PAGE", 100)
    with store.claim(1) as claim:
        claim.commit({}, inspection(0))
    record(store, [(T0 + n, {"pressure": 9.0 if n == 40 else 1.0}) for n in range(640)])
    overview = store.telemetry(1, "pressure", points=5)
    assert store.thin_telemetry(T0 + 330) == 320  # whole buckets of 32 s
    assert store.thin_telemetry(T0 + 330) == 0
    assert next(store.samples(1))[0] == T0 + 320
    assert store.telemetry(1, "pressure", points=5) == overview
    assert store.telemetry(1, "pressure", T0, T0 + 60) == [(T0, 1, 1), (T0 + 32, 1, 9)]
    assert len(store.telemetry(1, "pressure", T0 + 400, T0 + 409)) == 10
    store.thin_telemetry(T0 + 1e6)
    assert store.telemetry(1, "pressure", points=5) == overview
    assert_inspections(store, 1)

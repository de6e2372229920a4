from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labctl.plan import load_lab
from labctl.service.timetable import Timetable


def timetable(folder, rigs, poll="1 s", elsewhere=0):
    text = "".join(f"[rigs.r{n}]\nstations = 1\n" for n in range(rigs))
    text += "".join(f'[rigs.x{n}]\nstations = 1\nhost = "other"\n' for n in range(elsewhere))
    (folder / "lab.toml").write_text(f'poll = "{poll}"\n{text}')
    return Timetable(load_lab(folder / "lab.toml"))


def under_load(table, share, start, seconds):
    for n in range(10 * seconds + 1):
        table.note_load(start + n / 10, start + share * n / 10)


def test_rigs_that_were_stalled_together_spread_out_again(tmp_path):
    table, times = timetable(tmp_path, 50, "2 s", elsewhere=150), []
    for n in range(50):
        at = 1000.3
        for _ in range(60):
            at = table.due(f"r{n}", at, at + 2) + 0.003  # each wakes a little late
        times.append(at % 2)
    assert [b - a for a, b in pairwise(sorted(times))] == pytest.approx([0.04] * 49)


def test_a_timer_that_fires_early_causes_no_second_poll(tmp_path):
    assert timetable(tmp_path, 1).due("r0", 99.99, 100.99) == 100.99


def test_no_load_keeps_a_rig_from_being_polled_every_interval(tmp_path):
    idle, busy = timetable(tmp_path, 400), timetable(tmp_path, 400)
    under_load(busy, 1.5, 0, 20)

    @given(st.integers(0, 399), st.floats(0, 1e7), st.floats(0, 1))
    def check(rig, began, delay):
        assert began <= idle.due(f"r{rig}", began, began + delay) <= began + delay
        assert began < busy.due(f"r{rig}", began, began + delay) <= began + 1

    check()


def test_extra_polls_give_way_to_load_and_come_back(tmp_path):
    table = timetable(tmp_path, 100)
    under_load(table, 0.7, 0, 5)
    assert table.due("r0", 10.0, 10.02) == 10.02
    under_load(table, 1.0, 5, 5)
    assert table.due("r0", 10.0, 10.02) == 10.5  # 200 polls a second
    under_load(table, 0.5, 10, 10)
    assert table.due("r0", 20.0, 20.0) == 20.0


def test_a_few_rigs_do_not_wait_for_a_busy_process(tmp_path):
    table = timetable(tmp_path, 4, "5 s")
    under_load(table, 1.0, 0, 20)
    assert table.due("r0", 20.0, 20.05) == 20.05

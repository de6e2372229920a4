"""The Structured Text in config/plc against docs/plc.md, from which every expected value is taken."""

import ctypes
import random
from contextlib import ExitStack
from unittest import SkipTest

import pytest

from labctl.examples import write_examples
from labctl_drivers.conformance import CHECKS
from labctl_simulators.models import MODELS
from tests.drivers.bench import bench_of, subject_on
from tests.plc.compiled import Rack, build, build_two_racks, compiled_plc, source
from tests.plc.smoke import check_smoke_plan
from tests.simulators import kit

RUNNING, HEARTBEAT_LOST, ARMED, LATCHED = 1, 2, 4, 8
DAY_MS = 86_400_000


class Bench(Rack):
    """A new PLC whose units follow their valves within a scan, unless they are `stuck_in` or `stuck_out`."""

    def __init__(self, library, number=1):
        super().__init__(library, number)
        self.stuck_in = self.stuck_out = 0
        self.power_on(new=True)
        self.scan()

    def command(self, address, *words):
        self.write(address, *words)
        self.work(1)

    def arm(self, timeout_ms=DAY_MS, stations=0b1111):
        self.command(108, *divmod(stations, 65536), *divmod(timeout_ms, 65536), 1)

    def run_to(self, target, millihertz=1000):
        self.command(100, *divmod(target % 2**32, 65536), *divmod(millihertz, 65536), 1)

    def work(self, scans, interval=0.01):
        for _ in range(scans):
            self.outer.value = self.valves.value & ~self.stuck_in | self.stuck_out
            self.inner.value = ~self.outer.value
            self.scan(1, interval)

    @property
    def state(self):
        return self.registers[8]

    @property
    def counts(self):
        return [self.long(at) for at in (10, 32, 34, 36, 38)]

    @property
    def outputs(self):
        return (self.main_air.value, self.air.value, self.valves.value, self.selectors.value)


@pytest.fixture
def plc(library):
    return Bench(library)


def test_init_writes_the_program(tmp_path):
    write_examples(tmp_path)
    assert {path.name for path in (tmp_path / "plc").iterdir()} == {"cycler.st", "two-racks.st", "openplc.st"}


def test_a_new_plc_says_what_it_is_and_all_else_is_zero(plc):
    assert plc.registers[:8] == [0x4C43, 1, 0, 1, 2, 4, 0, 20_000]
    assert plc.registers[26] == 500
    assert not any(plc.registers[8:26] + plc.registers[27:96])
    assert plc.outputs == (0, 0, 0, 0)


def test_the_duty_shares_out_a_cycle_and_ends_with_the_arming(plc):
    plc.command(107, 300)
    assert plc.registers[26] == 500
    plc.arm()
    for duty, shown in ((300, 300), (49, 300), (951, 300)):
        plc.command(107, duty)
        assert plc.registers[26] == shown
    plc.run_to(2)
    seen = []
    while plc.state & RUNNING:
        seen.append(bool(plc.valves.value))
        plc.work(1)
    assert seen == ([True] * 30 + [False] * 70) * 2 and plc.counts == [2] * 5
    plc.command(112, 0)
    assert plc.registers[26] == 500


def test_a_cycle_extends_for_half_its_time_and_is_counted_at_its_end(plc):
    plc.arm(stations=0b0101)
    plc.command(106, 2)
    plc.run_to(2)
    seen = []
    for _ in range(250):
        seen.append((plc.valves.value, plc.counts[0], plc.state & RUNNING))
        plc.work(1)
    halves = [(0b0101, 0, 1), (0, 0, 1), (0b0101, 1, 1), (0, 1, 1), (0, 2, 0)]
    assert seen == [half for half in halves for _ in range(50)]
    assert plc.counts == [2, 2, 0, 2, 0]


@pytest.mark.parametrize("interval", [0.0007, 0.0103, 0.2])
def test_the_rate_does_not_drift_whatever_the_scan(plc, interval):
    plc.arm()
    plc.run_to(10**6, 1237)
    scans = round(100 / interval) if interval < 0.001 else round(2000 / interval)
    plc.scan(scans, interval)
    assert plc.counts[0] == int(scans * interval * 1.237)


def test_a_scan_too_slow_for_the_rate_counts_only_what_the_valves_did(plc):
    plc.arm()
    plc.run_to(1000, 20_000)
    returns = 0
    for _ in range(100):
        before = plc.valves.value
        plc.work(1, 0.2)
        returns += bool(before and not plc.valves.value)
    assert plc.counts == [returns] * 5 == [50] * 5


def test_a_station_counts_only_if_it_reached_both_ends(plc):
    plc.arm(stations=0b0111)
    plc.stuck_in, plc.stuck_out = 0b0001, 0b0010
    plc.run_to(3, 5000)
    plc.work(100)
    assert plc.counts == [3, 0, 0, 3, 0]


def test_the_counts_wrap_and_the_target_is_met_beyond_the_wrap(plc):
    plc.kept[0] = plc.kept[1] = 2**32 - 2
    plc.arm(stations=1)
    plc.run_to(3, 5000)
    plc.work(200)
    assert (plc.counts[:2], plc.state) == ([3, 3], ARMED)


@pytest.mark.parametrize(("ahead", "runs"), [(0, False), (1, True), (2**31 - 1, True), (2**31, False), (-1, False)])
def test_only_a_target_that_lies_ahead_starts_it(plc, ahead, runs):
    plc.kept[0] = 70_000
    plc.arm()
    plc.run_to(70_000 + ahead)
    assert (bool(plc.state & RUNNING), plc.long(12)) == (runs, (70_000 + ahead) % 2**32)


def test_a_stroke_moves_the_selected_station_until_the_selection_changes(plc):
    plc.arm(stations=0b0111)
    plc.command(105, 1)
    assert plc.outputs == (1, 0b0111, 0b0111, 0)
    plc.command(106, 3)
    assert plc.outputs == (1, 0b0111, 0, 0b0100)
    plc.command(105, 1)
    plc.work(500)
    assert (plc.outputs, plc.counts) == ((1, 0b0111, 0b0100, 0b0100), [0] * 5)
    plc.command(112, 0)
    assert plc.outputs == (0, 0, 0, 0b0100)


def test_values_outside_their_range_change_nothing(plc):
    plc.arm()
    plc.command(106, 2)
    plc.work(1)
    before = plc.registers[:96]
    wrong = [
        (100, 0, 9, 0, 0, 1),
        (100, 0, 9, 0, 20_001, 1),
        (104, 2),
        (105, 2),
        (106, 5),
        (108, 0, 16),
        (110, 0, 0, 1),
    ]
    for write in [*wrong, (112, 2), (8, 0), (10, 1, 1)]:
        plc.command(*write)
        assert plc.registers[:96] == before, write


@pytest.mark.parametrize("timeout_ms", [3000, pytest.param(30 * DAY_MS, marks=pytest.mark.long)])
def test_only_a_heartbeat_or_arming_restarts_the_time_out(plc, timeout_ms):
    plc.arm(timeout_ms)
    plc.scan(2, 1.0)
    plc.command(113, 1)
    plc.run_to(2**31 - 1)
    plc.scan(timeout_ms // 2000 * 2 - 2, 1.0)
    plc.scan((timeout_ms % 2000 + 2000) // 10 - 2)
    assert plc.state == RUNNING | ARMED
    plc.scan()
    assert (plc.state, plc.outputs) == (HEARTBEAT_LOST, (0, 0, 0, 0))
    plc.command(113, 1)
    assert plc.state == HEARTBEAT_LOST


@pytest.mark.parametrize(("name", "bit"), [("door", 1), ("emergency-stop", 2), ("supply-air", 4)])
def test_an_interlock_of_one_scan_dumps_the_air_and_shows_for_five_seconds(plc, name, bit):
    plc.arm()
    plc.run_to(100)
    plc.healthy[name].value = 0
    plc.work(1)
    assert (plc.state, plc.registers[9], plc.outputs) == (LATCHED, bit, (0, 0, 0, 0))
    plc.healthy[name].value = 1
    plc.work(498)
    plc.arm()
    assert (plc.state, plc.registers[9]) == (LATCHED, bit)
    plc.work(1)
    assert (plc.state, plc.registers[9]) == (LATCHED, 0)
    plc.arm()
    assert plc.state == ARMED


@pytest.mark.parametrize("how", ["power", "stop and run"])
def test_a_restart_keeps_the_counts_and_obeys_no_old_command(plc, how):
    plc.arm(60_000)
    plc.command(106, 2)
    plc.run_to(9, 5000)
    plc.work(70)
    plc.write(104, 1)
    plc.write(112, 1, 1, 0xC1EA)
    if how == "power":
        plc.power_on()
    plc.work(1, 3.0)
    plc.work(10)
    assert (plc.state, plc.outputs, plc.counts) == (HEARTBEAT_LOST, (0, 0, 0, 0), [3] * 5)
    assert [plc.long(at) for at in (12, 14, 16, 18, 24)] == [9, 5000, 0, 0, 60_000]


def test_a_restart_keeps_the_latch_of_an_interlock(plc):
    plc.arm()
    plc.healthy["door"].value = 0
    plc.work(1)
    plc.power_on()
    plc.work(1)
    assert plc.state == LATCHED


@pytest.mark.parametrize("other", [(104, 1), (105, 1), (113, 1)])
def test_disarming_wins_over_a_command_in_the_same_scan(plc, other):
    plc.arm()
    plc.write(100, 0, 9, 0, 1000)
    plc.write(*other)
    plc.command(112, 0)
    assert (plc.state, plc.outputs) == (0, (0, 0, 0, 0))


def test_a_write_that_arrives_word_by_word_never_shows_half_a_value(plc):
    plc.arm()
    plc.run_to(0x0001_FFFF)
    for address, word in enumerate([0x0002, 0x0000, 0, 2000], 100):
        plc.command(address, word)
        assert (plc.long(12), plc.long(14)) == (0x0001_FFFF, 1000)
    plc.command(104, 1)
    assert (plc.long(12), plc.long(14)) == (0x0002_0000, 2000)


@pytest.mark.long
def test_a_write_in_the_middle_of_a_scan_is_neither_lost_nor_torn(tmp_path):
    # The server's write is put in just after the block has read the register whose address is in a spare count.
    read = "Commands[i] := Registers[i];"
    words = " ".join(f"Registers[{at}] := 16#{word:X};" for at, word in enumerate([2, 3, 0, 1000, 1], 100))
    assert source("cycler.st").count(read) == 1
    block = source("cycler.st").replace(
        read, f"{read} IF INT_TO_UDINT(i) = Kept[32] THEN {words} Kept[32] := 0; END_IF;"
    )
    library = build_two_racks(tmp_path, block)
    for address in range(100, 115):
        plc = Bench(library)
        plc.arm()
        plc.write(100, 0, 9, 0, 2000)
        plc.kept[32] = address
        plc.work(1)
        assert (plc.long(12), plc.long(14)) in [(0, 0), (0x0002_0003, 1000)]
        plc.work(1)
        assert (plc.long(12), plc.long(14), plc.state) == (0x0002_0003, 1000, RUNNING | ARMED)


def test_a_rack_of_32_stations_works_beside_another(library):
    small, large = Bench(library), Bench(library, 2)
    small.healthy["door"].value = 1
    large.arm(stations=0x8000_0001)
    large.command(106, 32)
    large.run_to(2, 5000)
    assert large.outputs == (1, 0x8000_0001, 0x8000_0001, 0x8000_0000)
    large.work(50)
    assert [large.long(at) for at in range(32, 96, 2)] == [2, *[0] * 30, 2]
    assert (small.outputs, small.counts, small.state) == ((0, 0, 0, 0), [0] * 5, 0)


def random_write(chance, count):
    return chance.choice(
        [
            (100, *divmod((count + chance.choice([-1, 0, 1, 3, 40])) % 2**32, 65536), 0, 1000, 1),
            (100, *divmod(count + chance.randint(1, 9), 65536), 0, 1000, 1),
            (104, 0),
            (105, chance.randint(0, 1)),
            (106, chance.randint(0, 4)),
            (110, 0, chance.choice([3750, 60_250]), 1),
            (110, 0, 60_250, 1),
            (112, 0),
            (113, 1),
            (114, 0xC1EA),
        ]
    )


@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_the_simulator_on_random_commands(library, tmp_path, seed):
    chance, plc, states = random.Random(seed), Bench(library), set()
    with ExitStack() as stack:
        rig = 'stations = 4\ncycler = "plc"'
        peer = kit.Rack(kit.write_lab(tmp_path, kit.lab_text(rig)), stack)
        for _ in range(400):
            write = random_write(chance, plc.counts[0])
            if chance.random() < 0.15 and not plc.state & RUNNING:
                write = (108, 0, chance.randint(0, 15))
            if chance.random() < 0.02 and not plc.registers[9]:
                plc.power_on()
                plc.work(1)
                peer.sim.inject("plc", "restart")
                peer.reconnect("plc")
            elif chance.random() < 0.02:
                plc.healthy["door"].value = 0
                plc.work(1, 0.0)
                plc.healthy["door"].value = 1
                peer.sim.inject("rack", "door", duration=0.0)
            else:
                plc.write(*write)
                plc.work(1, 0.0)
                peer.write("plc", *write)
            scans = chance.choice([2, 6, 14])
            plc.work(scans, 0.25)
            peer.wait(scans * 0.25)
            ours, theirs = plc.registers[:96], peer.read("plc", 0, 96)
            # Not compared: who it is, and the end switches, which only the simulator has physics for.
            assert ours[8:20] + ours[24:] == theirs[8:20] + theirs[24:], write
            states.add(plc.state)
    assert states >= {0, ARMED, ARMED | RUNNING, HEARTBEAT_LOST}


@pytest.mark.long
def test_the_driver_passes_the_conformance_checks_on_it(library, tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "plc-cycler", compiled_plc(library, 0.05))
    passed = set()
    for check in CHECKS:
        with bench_of("plc-cycler", tmp_path) as bench:
            try:
                check(subject_on(bench, "plc-cycler"))
            except SkipTest:
                continue
            passed.add(check.__name__)
    assert passed >= {
        *("reaches_its_safe_state", "selects_one_station", "strokes_without_counting", "is_right_after_restart"),
        *("stops_at_the_target", "stops_when_told", "stops_without_a_heartbeat", "recovers_from_dropped"),
    }


def test_the_smoke_plan_completes_on_it(library, tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "plc-cycler", compiled_plc(library, 0.01))
    check_smoke_plan(tmp_path)


@pytest.mark.long
def test_the_example_for_openplc_cycles_and_keeps_its_counts_in_md(tmp_path):
    library = build(source("cycler.st") + source("openplc.st"), "openplc.c", tmp_path)

    def at(name):
        kind = {"X": ctypes.c_uint8, "W": ctypes.c_uint16, "D": ctypes.c_uint32}[name[1]]
        return kind.in_dll(library, f"at__{name}")

    library.power_on()
    at("IX0_0").value = at("IX0_1").value = at("IX0_2").value = 1
    library.scan()
    for address, word in {101: 3, 103: 5000, 104: 1, 106: 2, 108: 0, 109: 0b1010, 111: 9000, 112: 1}.items():
        at(f"QW{address}").value = word
    at("QW100").value = at("QW102").value = at("QW110").value = 0
    for _ in range(100):
        library.scan()
        for n in range(4):
            at(f"IX1_{n}").value, at(f"IX2_{n}").value = at(f"QX2_{n}").value, 1 - at(f"QX2_{n}").value
    assert [at(f"QX{byte}_{n}").value for byte in (1, 3) for n in range(4)] == [0, 1, 0, 1, 0, 1, 0, 0]
    assert at("QX0_0").value == 1
    for address in range(40):
        at(f"QW{address}").value = 0
    saved = {name: at(name).value for name in [f"MD{n}" for n in (0, 1, 2, 3, 4, 33, 34, 35, 36)]}
    library.power_on()
    for name, value in saved.items():
        at(name).value = value
    library.scan()
    assert [at(f"QW{address}").value for address in (0, 8, 11, 33, 35, 37, 39)] == [0x4C43, 2, 3, 0, 3, 0, 3]
    assert at("QX0_0").value == 0

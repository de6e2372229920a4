"""The bytes of each model, against the makers' manuals and published captures."""

import struct

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pymodbus.framer import FramerType

from labctl_simulators.wire.modbus import with_crc
from tests.simulators.kit import BAR, CELSIUS, DAY, DM3_PER_H, RIG, model

DIALOGUES = {
    "druck-pace": [
        ("*idn?", "*IDN GE Druck,Pace5000 User Interface,4711,02.00.07"),
        (":source1:pressure:level:immediate:amplitude 6.3\r:UNIT:PRES KPA\r:SOUR:PRES?", ":SOUR:PRES 0"),  # not yet
        (":SOUR:PRES?", ":SOUR:PRES 630"),
        (':SOUR:PRES:RANG "71.00bara"\r:SOUR:PRES?', ":SOUR:PRES 731.325"),
        (":SOUR:PRES 1e6\r:SYST:ERR?", ':SYST:ERR -222, "Data out of range"'),
        (":SOUR:PRES\r:SYST:ERR?", ':SYST:ERR -109, "Missing parameter"'),
        (":FOO?\r:SYST:ERR?", ':SYST:ERR -113, "Undefined header"'),
        (":SOUR:PRES:LEV:IMM:AMPL:VENT 1\r*OPC?", "*OPC 1"),
        (":SOUR:PRES:LEV:IMM:AMPL:VENT?", ":SOUR:PRES:LEV:IMM:AMPL:VENT 2"),
    ],
    "espec-p300": [
        ("*IDN?", "NA:CMD_ERR"),
        ("TEMP,S-20.0 H100.0 L-45.0", "OK:TEMP,S-20.0 H100.0 L-45.0"),
        ("TEMP, S120.0", "NA:DATA OUT OF RANGE"),
        ("TEMP, Sx", "NA:PARA ERR"),
        ("HUMI?", "NA:CONT NOT READY-1"),
        ("POWER, ON", "OK:POWER, ON"),
        ("MODE?", "CONSTANT"),
        ("ALARM?", "0"),
    ],
    "weiss-simserv": [
        ("99997¶1¶3", "1¶4711"),
        ("11001¶1¶1¶60.0", "1"),
        ("11002¶1¶1", "1¶60.0"),
        ("11023¶1¶1", "1¶°C"),
        ("10012¶1", "1¶1"),
        ("14001¶1¶1¶1", "1"),
        ("10012¶1", "1¶3"),
        *(("14001¶1¶8¶1", "1"), ("14003¶1¶8", "1¶1"), ("14003¶1¶7", "1¶0")),
        *(("11068¶1¶1¶3", "1"), ("11066¶1¶1", "1¶3.0"), ("11070¶1¶1", "1¶0.0")),
        *(("19014¶1¶2¶1", "1"), ("19204¶1", "1¶2"), ("19209¶1¶1¶2", "1"), ("19210¶1", "1¶3")),
        *(("19015¶1", "1"), ("19210¶1", "1¶0")),
        ("12345¶1", "-5"),
        ("11001¶1¶2¶50", "-6"),
        ("hello", "-8"),
    ],
    "alicat-pc": [
        ("B\rADCU 6", "A 7 barG"),
        ("ALS 6.3", "A +06.3000 +06.3000 7 barG"),
        ("AXYZ", "?"),
    ],
    "alicat-meter": [("a", "A +14.696 +023.00 +000.000 +000.000 Air"), ("AFPF 5", "A +2000.000 12 SCCM"), ("AS5", "?")],
    "keysight-53220a": [
        ("SYST:TIM 5000\rSYST:ERR?", '-222,"Data out of range"'),
        ("FETC?\rSYST:ERR?", '-230,"Data corrupt or stale"'),
        ("FOO\r*RST\r*ESR?", "+32"),
        ("*CLS\rSYSTEM:ERROR?", '+0,"No error"'),
    ],
    "keysight-34970a": [
        ("*IDN?", "HEWLETT-PACKARD,34970A,0,13-2-2"),
        ("ROUT:CLOS (@101,102,201)\rROUT:CLOS:EXCL (@103)\r*OPC?", "1"),
        ("ROUT:CLOS? (@101:103,201)", "0,0,1,1"),
        ("ROUT:CLOS (@1001)\rSYST:ERR?", '-222,"Data out of range"'),
    ],
    "keysight-34980a": [("ROUT:CLOS (@1001,2001)\rROUT:OPEN:ALL 1\r*OPC?", "1"), ("ROUT:OPEN? (@1001,2001)", "1,0")],
}
MODBUS = [
    "watlow-f4t",
    "watlow-f4",
    "ateq-f5",
    "pressure-decay",
    "plc-cycler",
    "labjack-t7",
    "plc-cycler.toml",
    "oven.toml",
]


@pytest.mark.parametrize("driver", DIALOGUES)
def test_dialogue(make, driver):
    rack = make(it=model(driver, serial_number="4711"))
    for request, reply in DIALOGUES[driver]:
        assert (request, rack.line("it").ask(request)) == (request, reply)
        rack.wait(2)


def test_f4t_shows_its_temperature_where_the_option_says(make):
    rack = make(chamber=model("watlow-f4t", "temperature_register = 28026"))
    low, high = rack.read("chamber", 28026, 2)
    assert struct.unpack(">f", struct.pack(">HH", high, low))[0] == pytest.approx(23, abs=0.1)


def test_f4t_registers(make):
    rack = make(other=model("watlow-f4t", 'word_order = "high-first", device_id = 1'))
    rack.write("chamber", 2782, 0x0000, 0x41BC)
    rack.write("other", 2782, 0x41BC, 0x0000)
    assert rack.read("chamber", 2782, 2) == [0x0000, 0x41B8]  # still 23.0
    rack.wait(1)
    assert rack.read("chamber", 2810, 2) == rack.read("other", 2782, 2)[::-1] == [0x0000, 0x41BC]
    assert (rack.read("chamber", 0, 2), rack.read("chamber", 6730), rack.read("chamber", 1328)) == (
        [124, 0],
        [15],
        [30],
    )
    client = rack.modbus("chamber")
    assert client.read_holding_registers(11250).exception_code == 2  # an empty slot
    assert client.write_registers(2782, [0, 0x447A]).exception_code == 3  # 1000 °C
    assert client.write_register(2782, 0).exception_code == 2  # half a value
    rack.write("chamber", 2794, 85)
    rack.heat(100)
    rack.wait(600)  # at its own ramp of 1 K/min
    assert rack.temperature() == pytest.approx(33, abs=0.02)


@pytest.mark.parametrize(("options", "comes_up"), [("", 63), ("power_key = 1", 62), ("power_event = 1", 62)])
def test_f4t_serves_the_status_keys_and_units_that_espec_s_library_uses(make, options, comes_up):
    rack = make(chamber=model("watlow-f4t", options))
    assert [rack.read("chamber", address)[0] for address in (16536, 16568, 11490)] == [1540, 62, 61]
    for run_output in (comes_up, 62 + 63 - comes_up, comes_up):
        assert rack.read("chamber", 33718) == [run_output]
        rack.write("chamber", 6850, 1457)
        rack.wait(1)


def test_a_weiss_chamber_keeps_to_its_gradient(make):
    rack = make(chamber="weiss-simserv")
    for request in ("11068¶1¶1¶2", "11001¶1¶1¶83", "14001¶1¶1¶1"):
        assert rack.line("chamber").ask(request) == "1"
    rack.wait(601)  # it starts after a second
    assert rack.truth.stress["temperature"] == pytest.approx(CELSIUS + 23 + 2 * 10)


def test_f4_registers(make):
    rack = make(chamber="watlow-f4")
    client = rack.modbus("chamber", FramerType.RTU)
    assert rack.read("chamber", 0) == [5270]
    assert rack.read("chamber", 777, 2) == [0, 0]
    assert [client.write_register(*write).exception_code for write in ((777, 1), (300, 5000))] == [2, 3]
    rack.write("chamber", 300, 65536 - 205)
    rack.write("chamber", 2000, 1)
    rack.wait(DAY)
    assert {rack.read("chamber", 100)[0] - 65536 for _ in range(13)} == {-204, -205, -206}


def test_rtu_ignores_a_bad_checksum_and_another_address(make):
    line = make(it="watlow-f4").line("it")
    assert line.exchange(with_crc(bytes.fromhex("02 03 0000 0001")) + bytes.fromhex("01 03 0000 0001 840A"))[:5] == (
        bytes.fromhex("01 03 02 1496")
    )
    line.socket.settimeout(0.05)
    with pytest.raises(TimeoutError):
        line.exchange(bytes.fromhex("01 03 0000 0001 840B"))


def test_the_captured_ateq_frame(make):
    rack = make(flow="ateq-f5")
    start = with_crc(bytes.fromhex("01 05 0001 FF00"))
    for _ in range(8):
        assert rack.line("flow").exchange(start) == start
        rack.wait(10)
    assert rack.line("flow").exchange(bytes.fromhex("01 03 00 30 00 0D 84 00")) == bytes.fromhex(
        "01 03 1A 0000 0800 0100 2180 FFFF D8FFFFFF E02E0000 00000000 38C70000 E938"
    )


def test_the_frames_in_the_ateq_manual(make):
    rack = make(flow="ateq-f5")
    rack.sim.inject("flow", "other-units")  # bar
    for request, reply in (
        ("01 10 0200 0001 02 0200 84F0", "01 10 0200 0001 0071"),
        ("01 03 2307 0002 7E4E", "01 03 04 F82A 0000 EA9B"),
    ):
        assert rack.line("flow").exchange(bytes.fromhex(request)) == bytes.fromhex(reply)


def test_pressure_decays_by_the_gas_law(make):
    rack = make(flow=model("pressure-decay", 'volume = "50 cm3"'))
    rack.arm()
    rack.pressurise(6.3)
    rack.sim.replay("rack", [{"leakage": {0: 3.6 * DM3_PER_H}}])  # 1 cm³/s at 1 bar, from 50 cm³: 0.02 bar/s
    rack.write("plc", 106, 1)
    rack.modbus("flow").write_coil(0, True)
    rack.wait(10.015)  # the valve shuts after 15 ms
    words = rack.modbus("flow").read_input_registers(0, count=2).registers
    assert struct.unpack(">f", struct.pack(">HH", *words))[0] == pytest.approx(6.1)


def test_the_plc_refuses_what_its_map_does_not_allow(rack):
    client = rack.modbus("plc")
    writes = {(10, 0): 2, (99, 0): 2, (107, 0): 3, (106, 5): 3, (114, 1): 3}
    assert {write: client.write_register(*write).exception_code for write in writes} == writes
    assert client.write_registers(100, [0, 50, 0, 0, 1]).exception_code == 3
    assert rack.status()["target"] == 0
    assert client.read_holding_registers(90, count=10).exception_code == 2
    assert client.read_coils(0).exception_code == 1


def test_a_timer_on_automatic_levels_sees_nothing(rack):
    rack.write("plc", 106, 1)
    rack.arm_timer(extend=True)
    rack.line("timer").ask("CONF:TINT (@1),(@2)", "INIT", "*OPC?")
    rack.write("plc", 105, 1)
    rack.wait(5)
    assert float(rack.line("timer").ask("FETC?")) == 9.91e37


def test_labjack_trains_and_watchdog(make):
    rack = make(rig='stations = 2\ncycler = "plc"', plc="labjack-t7")

    def long(address, value):
        rack.write("plc", address, *divmod(value, 65536))

    def train(pulses):
        for address, value in ((44000, 0), (44100, 2), (44300, 156_250), (44500, pulses), (44000, 1)):
            long(address, value)

    assert rack.read("plc", 55100, 2) == [0x0011, 0x2233]
    rack.write("plc", 44901, 256)
    long(44904, 312_500)  # 1 Hz
    long(44102, 8)
    long(44002, 1)
    for address, value in ((44900, 1), (2000, 0), (2002, 1), (2009, 1)):
        rack.write("plc", address, value)
    train(10)
    rack.wait(2.25)
    assert rack.read("plc", 3000, 4) == [0, 2, 0, 3]  # completed, and rising edges
    assert rack.modbus("plc").write_registers(44100, [0, 8]).isError()
    assert rack.read("plc", 55000) == [2566]
    rack.wait(DAY)
    assert [unit.age for unit in rack.truth.units.values()] == [0, 10]
    for address, value in ((61604, 5), (61630, 1), (61634, 0b101), (61636, 0xFF00), (61600, 1)):
        long(address, value)
    train(100)
    rack.wait(DAY)
    assert rack.truth.safe
    assert (rack.read("plc", 3002, 2), rack.read("plc", 2800, 2)) == ([0, 16], [0, 1 << 9])
    rack.read("plc", 2009)  # releases the line
    assert rack.read("plc", 2800, 2) == [0, 0]


def test_a_rack_described_only_in_files(make):
    files = {
        "chamber": "oven",
        "regulator": "analogue-regulator",
        "flow": "flow-sensor",
        "timer": "stroke-timer",
        "plc": "plc-cycler",
    }
    rack = make(rig=RIG.replace("36 bar", "16 bar"), **{name: f"{file}.toml" for name, file in files.items()})
    rack.write("chamber", 2, 805, 1)
    rack.write("regulator", 0, 5000)
    rack.write("plc", 2008, 0b0011, 0, 0, 60_000, 1)
    rack.wait(3600)
    assert rack.truth.stress == pytest.approx({"temperature": CELSIUS + 80.5, "pressure": 8 * BAR})
    assert rack.read("chamber", 0, 6) == [3216, pytest.approx(805, abs=1), 805, 1, 0, 0]
    rack.write("plc", 2000, 70, 0, 2000, 0, 1)
    rack.wait(3600)
    status = rack.read("plc", 1000, 40)
    assert (status[0], status[8], status[10:12], status[32:38]) == (0x4C43, 0b100, [70, 0], [70, 0, 70, 0, 0, 0])

    rack.write("plc", 2006, 2)
    rack.wait(0.1)
    words = rack.modbus("flow").read_input_registers(0, count=2).registers
    normal_litres = rack.truth.reading(2, "leakage") * 8 / 6.3 * 60_000 * 273.15 / 293.15 / 1.01325
    assert struct.unpack(">f", struct.pack(">HH", *words))[0] == pytest.approx(normal_litres)
    timer = rack.line("timer")
    assert timer.ask("*IDN?").startswith("TIMER-2,")
    assert timer.ask("*CLS", "ARM:EXT", "SYST:ERR?") == '+0,"No error"'
    rack.wait(0.1)
    rack.write("plc", 2005, 1)
    assert timer.ask("DONE?") == "0"
    rack.wait(1)
    assert timer.ask("DONE?") == "1"
    assert float(timer.ask("TIME?")) == pytest.approx(1000 * rack.truth.reading(2, "stroke_time_extend"))

    for fault in ("door", "chamber-alarm"):
        rack.sim.inject("rack", fault)
    assert (rack.read("plc", 1009), rack.read("chamber", 5)) == ([1], [1])
    rack.write("regulator", 0, 0)
    rack.write("chamber", 3, 0)
    rack.wait(5)
    assert rack.truth.safe


def test_a_described_line_protocol(make, tmp_path):
    (tmp_path / "shaker.toml").write_text(
        r"""
        options = { terminator = "CRLF" }
        identity = { query = "ID", pattern = '^(?:Acme|Other) S\d{3} #(?P<serial_number>\w+)' }
        points.level = { query = "STATE", pattern = 'L=(?P<value>\d+\.\d) \w+', unit = "g" }
        points.run = { query = "STATE", pattern = 'L=\S+ (\w+)', command = "RUN {value}", words = { NO = 0, YES = 1 } }
        points.goal = { query = "GOAL", command = "G={value:.1f}", reply = "OK( .*)?", unit = "g" }
        stress.vibration = { set_point = "goal", actual = "level", on = { run = 1 } }
        """
    )
    more = 'stress.shake = { instrument = "shaker", min = "0 g", max = "50 g", tolerance = "1 g" }'
    rack = make(more, shaker=model("scpi", description="shaker.toml", serial_number="77"))
    shaker = rack.line("shaker")
    assert shaker.exchange(b"ID\r\n") == b"Acme S111 #77\r\n"
    assert shaker.ask("RUN YES", "G=20.0") == "OK"
    rack.wait(60)
    assert {shaker.ask("STATE") for _ in range(13)} == {f"L={level} YES" for level in (19.9, "20.0", 20.1)}


WORDS = [word for dialogue in DIALOGUES.values() for request, _ in dialogue for word in request.split()]
TEXT = st.lists(
    st.sampled_from([*WORDS, " ", ";", "\r", "1e999", "nan", "²", "-1"]) | st.text("AS09.,:?(@)¶", max_size=3),
    max_size=6,
)
ADDRESSES = [0, 1, 2, 48, 100, 105, 110, 300, 512, 2000, 2782, 2798, 3102, 44000, 44901, 65535]
PDUS = st.builds(
    lambda function, address, data: struct.pack(">BHHB", function, address, len(data) // 2, len(data)) + data,
    st.sampled_from([1, 3, 4, 5, 6, 15, 16, 16, 43]),
    st.sampled_from(ADDRESSES),
    st.binary(max_size=10),
)


@pytest.fixture
def devices(make):
    models = {f"m{n}": name for n, name in enumerate([*DIALOGUES, "power-supply.toml", "stroke-timer.toml", *MODBUS])}
    built = make(**models).sim._bench.devices
    return [built[name] for name in models]


@settings(max_examples=40, suppress_health_check=list(HealthCheck))
@given(words=TEXT, pdu=PDUS)
def test_a_mistaken_request_never_breaks_a_simulator(devices, words, pdu):
    for device in devices[: -len(MODBUS)]:
        assert isinstance(device.answer("".join(words).encode("latin-1", "replace")), bytes)
    for device in devices[-len(MODBUS) :]:
        rtu = device.framing == "rtu"
        reply = device.answer(with_crc(b"\1" + pdu) if rtu else struct.pack(">HHHB", 1, 0, len(pdu) + 1, 1) + pdu)
        assert reply[1 if rtu else 7] & 0x7F == pdu[0]

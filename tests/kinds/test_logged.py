"""Channels that are only logged."""

import csv
import threading
from unittest.mock import patch

import pytest

from labctl.analysis.export import export_campaign
from labctl.engine import Clock, Instruments, Pace, check_plan
from labctl.engine.hardware import Hardware
from labctl.engine.turn import Observation
from labctl.errors import InputError
from labctl.plan import load_lab, parse_plan
from labctl.report import logged
from labctl.report.record import Record
from labctl.service.views import run_view
from labctl.simulation import SimulatedLab
from labctl.web import documents
from labctl_drivers.generic.roles import DescribedMeter
from tests.engine.bench import CHAMBER, Bench, lab_text, plan_text
from tests.kinds.ovens import KELVIN, instruments_for, oven_lab

DEW_POINT = 'log.dew_point = { instrument = "hygrometer", max = "7 °C" }\nsimulate.log.dew_point = "2 °C"'


def logging_lab(rig=DEW_POINT):
    return lab_text(rig) + instruments_for('"hygrometer"')


def test_a_channel_past_its_limit_alarms_once_and_holds_nothing(tmp_path):
    with Bench(tmp_path, logging_lab(), plan_text(every=600)) as bench:
        bench.until_doing("cycling", 50)
        for value in (9, 6, 9):  # it hovers
            bench.truth.set_surroundings("dew_point", KELVIN + value)
            bench.wait(30)
        assert bench.alarms(True) == ["logged:dew_point"] and bench.live.activity == "cycling"
        bench.truth.set_surroundings("dew_point", KELVIN + 3)
        bench.wait(100)
        assert bench.alarms() == ["logged:dew_point"] and not bench.alarms(True) and not bench.events("hold")
        bench.finish().check_against_truth()
        shown = run_view(bench.store, bench.run)["live"]["logged"]["dew_point"]
        assert (shown["actual"], shown["unit"]) == (pytest.approx(3, abs=0.1), "°C")

        export_campaign(bench.store, bench.campaign.name, tmp_path / "out")
        with (tmp_path / "out" / "telemetry.csv").open(encoding="utf-8-sig") as file:
            values = {round(float(row["dew_point [°C]"])) for row in csv.DictReader(file)}
        assert values == {2, 9, 6, 3}
        chart = documents.telemetry(bench.store, bench.run, ["dew_point"], None, None, 100)["dew_point"]
        assert (chart["symbol"], max(chart["max"])) == ("°C", pytest.approx(9, abs=0.1))
        text = repr(list(logged._logged(Record(bench.store, bench.campaign.name)))[:4])
        assert "max 7 °C" in text.replace("\\xa0", " ").replace("\\u202f", " ") and "above its limit of 7 °C" in text


@pytest.mark.parametrize("fault", ["refused", pytest.param("nan", marks=pytest.mark.long)])
def test_a_dead_instrument_alarms_and_the_run_goes_on(tmp_path, fault):
    with Bench(tmp_path, logging_lab(), plan_text(every=600)) as bench:
        bench.until_doing("cycling")
        bench.sim.inject("hygrometer", fault, duration=400)
        bench.wait(380)  # longer than blind_limit
        assert bench.alarms(True) == ["unlogged:dew_point"] and bench.live.activity == "cycling"
        assert bench.live.logged["dew_point"].actual is None and bench.live.instruments["hygrometer"]
        bench.wait(100)
        assert not bench.alarms(True) and not bench.events("hold")


@pytest.mark.long
def test_two_rigs_log_one_instrument_and_a_rig_its_own_chamber(tmp_path):
    own = CHAMBER + '\nlog.air = { instrument = "chamber", channel = "temperature" }\n'
    other = oven_lab('log.room = { instrument = "hygrometer" }', measured=False).partition("[instruments]")[0]
    plan = plan_text('stress = { pressure = "8 bar", temperature = "40 °C" }')
    with Bench(tmp_path, logging_lab(f"{own}{DEW_POINT}\n{other}"), plan) as bench:
        bench.until_doing("cycling", 20)
        found = {name: each.actual - KELVIN for name, each in bench.live.logged.items()}
        assert found == pytest.approx({"air": 40, "dew_point": 2}, abs=0.2)
        instruments = Instruments(bench.sim.lab, bench.clock)
        assert not instruments.meter_queues
        seen = Observation(0.0)
        hardware = Hardware("oven", bench.sim.lab.rigs["oven"], instruments, bench.clock, bench.pace)
        hardware.observe(seen, safe=False, inspecting=False)
        instruments.close()
        assert seen.logged["room"].value - KELVIN == pytest.approx(2, abs=0.2)


def test_on_the_real_clock_a_poll_never_waits_for_a_logged_instrument(tmp_path):
    (tmp_path / "lab.toml").write_text(logging_lab(), encoding="utf-8")
    asked, may_answer, start = threading.Semaphore(0), threading.Event(), DescribedMeter.start

    def hanging(*arguments):
        asked.release()
        assert may_answer.wait(30)
        start(*arguments)

    with SimulatedLab(load_lab(tmp_path / "lab.toml")) as sim, patch.object(DescribedMeter, "start", hanging):
        instruments = Instruments(sim.lab, Clock())
        hardware = Hardware("rack", sim.lab.rigs["rack"], instruments, Clock(), Pace.of(sim.lab))
        try:
            for _ in range(3):
                hardware.observe(seen := Observation(0.0), safe=False, inspecting=False)
                assert "pressure" in seen.stress and not seen.logged and not seen.faults
            assert asked.acquire(timeout=30) and not asked.acquire(blocking=False)
        finally:
            may_answer.set()
            hardware.close()
        hardware.observe(seen := Observation(0.0), safe=False, inspecting=False)
        hardware.close()
        instruments.close()
        assert seen.logged["dew_point"].value - KELVIN == pytest.approx(2, abs=0.1)


@pytest.mark.long
def test_an_edit_of_a_logged_channel_asks_nothing(tmp_path):
    with Bench(tmp_path, logging_lab(), plan_text(every=600)) as bench:
        bench.until_doing("cycling")
        bench.terminate()
        bench.edit('max = "7 °C"', 'max = "1 °C"')
        bench.until_doing("cycling")
        assert bench.alarms(True) == ["logged:dew_point"]
        bench.terminate()
        bench.rewrite(lab_text())
        bench.until_doing("cycling")
        assert not bench.alarms(True) and not bench.live.logged


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('log.dew_point = { instrument = "hygrometer", max = "7 bar" }', "measures a temperature"),
        ('log.dew_point = { instrument = "hygrometer", min = "9 °C", max = "7 °C" }', "min below max"),
        ('log.pressure = { instrument = "hygrometer" }', "already records"),
        ('log.air = { instrument = "flow" }', "only read"),
        ('log.air = { instrument = "nobody" }', "no instrument"),
        ('log.air = { instrument = "hygrometer", channel = "x" }', 'channel = "dew_point"'),
    ],
)
def test_mistakes_are_named(tmp_path, line, cause):
    (tmp_path / "lab.toml").write_text(logging_lab(line), encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        check_plan(load_lab(tmp_path / "lab.toml"), parse_plan(plan_text()))

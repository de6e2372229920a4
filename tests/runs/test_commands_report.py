"""The report states stress as it was measured, and what was checked, asked and corrected."""

import pytest

from labctl.analysis import campaign_document
from labctl.records import Age, AlarmChange, Answer, Event, Exposure, Inspection, Limit, StatusChange
from labctl.report import write_campaign_report
from labctl.service import give
from labctl.store import open_store
from tests.report.campaigns import FLOW, START, commit, create, life_test, make_lab
from tests.report.reading import Page, squeezed

COLD, MIDWAY, HOT, BAR = 263.15, 323.15, 383.15, 1e5
WARNING = "The stress was not the plan's"
COMBINED = """
name = "combined"
cycling = { rate = "1 Hz" }
thresholds = { leakage = "<= 12 dm3/h" }
[halt]
rig = "rack"
units = ["A", "B"]
stress = { temperature = "23 °C", pressure = "6.3 bar" }
[[halt.phase]]
name = "both"
step = "pressure"
levels = ["25 bar"]
transitions = { low = "-10 °C", high = "110 °C", times = 1 }
for = "10 min"
"""


@pytest.fixture
def lab(tmp_path):
    return make_lab(tmp_path)


@pytest.fixture
def store(lab):
    with open_store(lab) as opened:
        yield opened


@pytest.fixture
def report(store, lab, monkeypatch):
    """report(name) gives the HTML report's text without its spaces. The plots are left out, for speed."""
    monkeypatch.setattr("labctl.report.halt.staircases", lambda *_: ())
    monkeypatch.setattr("labctl.report.halt.as_run", lambda *_: ())
    monkeypatch.setattr("labctl.report.life._plots", lambda *_: ())

    def text(name):
        write_campaign_report(store, lab, name, [lab.folder / "report.html"])
        return Page(lab.folder / "report.html").text

    return text


def says(text, *phrases):
    assert [phrase for phrase in phrases if squeezed(phrase) not in text] == []


def swing(store, bar, *, booked):
    """Ten minutes cold and ten hot at 25 bar, with 20 minutes of travel at `bar` between them.

    Unless `booked`, the travel is in the telemetry alone, as release 0.2.0 left it.
    """
    (run,) = create(store, COMBINED)
    stretches = [(0, 600, COLD, 25), (600, 1800, MIDWAY, bar), (1800, 2400, HOT, 25)]
    facts = [StatusChange(START, "active"), Event(START, "step", "both", data={"phase": "both"})]
    for unit in store.units(run.id):
        for start, end, kelvin, real in stretches if booked else stretches[::2]:
            stress, measured = ({"temperature": kelvin, "pressure": each * BAR} for each in (25, real))
            ages = Age(start, start), Age(end, end)
            facts.append(Exposure(unit.id, START + end, *ages, stress, measured, kelvin != MIDWAY))
        facts.append(Limit(unit.id, "both", "pressure", "upper", "operating", 25 * BAR, None))
    facts.append(
        Inspection(1, START + 2400, Age(2400, 2400), "step", {"temperature": HOT, "pressure": 25 * BAR}, "both")
    )
    with store.claim(run.id) as claim:
        claim.commit({}, [*facts, StatusChange(START + 2400, "completed")])
        for start, end, kelvin, real in stretches:
            for second in range(start + 60, end + 1, 60):
                aim = COLD if kelvin == COLD else HOT
                poll = {"temperature": kelvin, "temperature.set": aim, "pressure": real * BAR}
                claim.record(START + second, poll, None)
        claim.flush()


@pytest.mark.parametrize("booked", [True, False])
def test_a_swing_at_the_wrong_pressure_is_not_reported_as_the_plans(store, report, booked):
    swing(store, 0.5, booked=booked)
    text = report("combined")
    says(text, WARNING, "pressure was 0.5 bar where the plan has 25 bar, for 20 min of 40 min", "STRESS NOT AS PLANNED")
    says(text, "pressure, stepped 25 bar 0.5 to 25 bar 40 min 20 min off plan")
    assert text.index(squeezed(WARNING)) < text.index("passed25bar")
    assert "StressexcursionsNone" not in text
    codes = [each["code"] for each in campaign_document(store, "combined")["warnings"]]
    assert codes == ["stress-not-as-planned", "transitions-not-rapid"]


@pytest.mark.parametrize("booked", [True, False])
def test_a_sound_swing_is_stated_as_measured_and_is_not_called_off_plan(store, report, booked):
    swing(store, 24.9, booked=booked)
    text = report("combined")
    says(text, "pressure, stepped 25 bar 24.9 to 25 bar 40 min", "−10 to 110 °C 40 min 20 min in transition")
    assert squeezed(WARNING) not in text
    # The simulated chamber moves at 5 K/min.
    assert [each["code"] for each in campaign_document(store, "combined")["warnings"]] == ["transitions-not-rapid"]


@pytest.mark.parametrize("in_band", [True, False])
def test_exposure_outside_the_band_shows_although_no_excursion_was_reported(store, report, in_band):
    (run,) = life_test(store, {8: [(1000, False)] * 2}, ending="")
    assert "StressexcursionsNone" in report("annex-c")
    stress, measured = {"pressure": (8 if in_band else 5) * BAR}, {"pressure": 5 * BAR}
    ages = Age(1000, 1000), Age(1600, 1600)
    commit(
        store, run, [Exposure(unit.id, START + 200, *ages, stress, measured, in_band) for unit in store.units(run.id)]
    )
    text = report("annex-c")
    says(text, "P8 pressure 8 bar 5 bar 10 min 600", "outside the band of their stress in: P8")
    assert "StressexcursionsNone" not in text


def test_checks_answers_changes_and_corrections_are_reported(store, report):
    (run,) = life_test(store, {8: [(1000, False)] * 2}, ending="")
    checks = [("blank", 0.1, True), ("blank", 0.3, True), ("reference", 5, True), ("reference", 0, False)]
    facts = [
        Event(
            START,
            "meter-check",
            "",
            data={"measure": "leakage", "check": c, "value": v * FLOW, "passed": ok, "inspection": n},
        )
        for n, (c, v, ok) in enumerate(checks, 1)
    ]
    facts.append(Event(START, "changed", "lab.toml: the tolerance went from 0.2 bar to 0.8 bar.", data={"lab": {}}))
    facts.append(AlarmChange(START, "swapped:flow", True, "flow is serial number 77, not <b>SN8</b>.", True))
    commit(store, run, facts)
    unit = store.units(run.id)[0].id
    given = [
        give(
            store,
            "acknowledge",
            "ann",
            "spare meter",
            run=run.id,
            arguments={"key": "swapped:flow", "answer": "accept"},
        ),
        store.add_command("reinstate", "bob", "wrong unit failed", START, unit=unit),
    ]
    for command in given:
        store.add_answer(Answer(command.id, START, True, "Done."))
    give(store, "correct", "ann", "slip", arguments={"reading": store.readings(unit=unit)[-1].id, "value": "0.5 dm3/h"})
    says(
        report("annex-c"),
        "1 failed meter check, 1 answered question, 1 lab.toml change, 1 operator correction, 1 reinstatement",
        "leakage, blank 2 0.1 dm³/h to 0.3 dm³/h All passed",
        "leakage, reference leak 2 0 dm³/h to 5 dm³/h 1 FAILED, at inspection 4: 0 dm³/h",
        "flow is serial number 77, not <b>SN8</b>. accept ann: spare meter",
        "from 0.2 bar to 0.8 bar",
        "corrected from 1 dm³/h to 0.5 dm³/h",
        "bob reinstate P8 #1 wrong unit failed",
    )

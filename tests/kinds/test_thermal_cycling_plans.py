"""What `check` says of cycles and ramps, and the simulated fatigue that judges them."""

from itertools import pairwise

import pytest

from labctl import stats
from labctl.engine import check_plan
from labctl.errors import InputError
from labctl.plan import legs, load_lab, parse_plan
from labctl.plan.cycle_checks import default_model
from labctl.stats.warning_rules import of_ignored_stress
from labctl_simulators import COMPONENTS
from labctl_simulators.physics.fatigue import strain
from labctl_simulators.physics.unit import Unit
from tests.kinds.test_thermal_cycling import cycle, lab, plan

HUMID = 'stress.humidity = { instrument = "chamber-0", min = "0 %", max = "100 %", tolerance = "3 %" }'
LAB = lab(more=HUMID, chamber="options.humidity = true").replace('"3 K"', '"3 K", max_ramp = "12 K/min"')


def check(folder, text, lab_text=LAB):
    (folder / "lab.toml").write_text(lab_text, encoding="utf-8")
    return check_plan(load_lab(folder / "lab.toml"), parse_plan(text))


def test_the_cycles_are_never_written_out(tmp_path):
    text = plan(stop=1_000_000, every="1000 cycles")
    (timeline,) = check(tmp_path, text).groups
    assert len(legs(parse_plan(text).groups[0])) == len(timeline.rows) == 1
    assert (timeline.seconds, timeline.inspections) == (pytest.approx(1e6 * 63 * 60), 1001)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("10 K/min", "15 K/min", r"cycling.steps\[1\].ramp: 15 K/min is faster than .* 12 K/min"),
        ("10 K/min", "10 K", r"steps\[1\].ramp: a ramp is a change per unit of time"),
        ("10 K/min", "-10 K/min", r"steps\[1\].ramp: .* must be above zero"),
        ("10 K/min", "1 bar/s", "is for a pressure, and this step sets no such stress"),
        ('for = "15 min"', 'for = "5 cycles"', "step 1 needs the time of its dwell"),
        ("-40 °C", "125 °C", "nothing changes from step to step"),
        ("-40 °C", "120 °C", "within two tolerances"),
        ("-40 °C", "-59 °C", r"cycling.steps\[2\].temperature: -59 °C is outside"),
        ('"125 °C"', '{ from = "0 °C", to = "125 °C" }', 'give either "from" and "to"'),
        ("cycling.steps", 'cycling.rate = "1 Hz"\ncycling.steps', "give either rate"),
        ("units = 2", 'units = 2\nsteps = [{ temperature = "50 °C" }]', "its profile is the cycle"),
        ("units = 2", 'units = 2\nstress.humidity = "85 %"', "no chamber holds a humidity at -40 °C"),
        ("stop =", 'use.temperature = "40 °C"\nstop =', "give the cycle at use by temperature_swing and"),
        ("stop =", 'use.temperature_swing = "4 bar"\nstop =', "is a pressure, but temperature_swing is"),
        (
            "stop =",
            'use.temperature_swing = "40 K"\nanalysis.model = "norris-landzberg"\nstop =',
            "also needs the temperature_max and the frequency at use",
        ),
    ],
)
def test_an_impossible_cycle_is_refused(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        check(tmp_path, plan().replace(old, new, 1))


def test_measuring_outside_the_cycle_is_warned_of(tmp_path):
    assert not any("outside the cycle" in each for each in check(tmp_path, plan(steps=cycle(25, 100))).warnings)
    assert any("23 °C is outside the cycle" in each for each in check(tmp_path, plan(steps=cycle(60, 100))).warnings)


@pytest.mark.parametrize(("dwell", "is_warned_of"), [("15 min", False), ("4 min", True)])  # 52 and 30 min against 63
def test_swings_are_warned_of_only_if_their_frequencies_are_far_apart(tmp_path, dwell, is_warned_of):
    steps = cycle(15).replace("15 min", dwell)
    text = plan() + f'[[group]]\nname = "h"\nrig = "rig-0"\nunits = 2\ncycling.steps = {steps}'
    assert any("also differ in frequency, which" in each for each in check(tmp_path, text).warnings) == is_warned_of


@pytest.mark.parametrize(
    ("model", "name", "high", "serious"),
    [
        ("coffin-manson", "frequency", 2.0, False),
        ("coffin-manson", "frequency", 2.1, True),
        ("coffin-manson", "temperature_max", 1.1, True),
        ("inverse-power", "frequency", 1.1, True),
    ],
)
def test_a_fit_may_leave_out_only_frequencies_that_are_alike(model, name, high, serious):
    caution = of_ignored_stress(stats.law(model, ["temperature_swing"]), name, 1.0, high)
    assert (caution.serious, "differ by 26 %" in caution.message) == (serious, not serious)


def test_many_writes_of_the_set_point_are_warned_of_until_the_lab_chooses_a_step(tmp_path):
    def said(stop, lab_text=LAB):
        return " ".join(check(tmp_path, plan(stop=stop), lab_text).warnings)

    assert "chamber-0 220 times a cycle, 220,000 in all" in said(1000)  # 2 x 165 K, in stairs of 1.5 K
    assert "set point" not in said(10) + said(1000, LAB.replace('"3 K"', '"3 K", ramp_step = "5 K"'))
    with pytest.raises(InputError, match='ramp_step: "1 bar" is not a change of temperature'):
        said(10, LAB.replace('"3 K"', '"3 K", ramp_step = "1 bar"'))


def test_the_timeline_has_the_ramps_between_steps(tmp_path):
    steps = ", ".join(f'{{ temperature = "{each} °C", ramp = "1 K/min", for = "1 h" }}' for each in (40, 100, 70, 20))
    text = 'name = "t"\nthresholds.leakage = "<= 12 dm3/h"\ninspection.every = "1 h"\nstop.at = "3 h"\n'
    (timeline,) = check(tmp_path, f'{text}[[group]]\nname = "g"\nrig = "rig-0"\nunits = 2\nsteps = [{steps}]').groups
    assert [row.start_seconds / 60 for row in timeline.rows] == pytest.approx([0, 60, 60 + 60 + 60])
    assert (timeline.seconds / 60, timeline.inspections) == (pytest.approx(3 * 60 + 60 + 30), 4)


def test_measuring_at_the_cold_end_is_warned_of_unless_it_is_by_hand(tmp_path):
    text, by_hand = plan().replace(', at = { temperature = "23 °C" }', ""), 'procedure = "manual"'
    assert any("where the cycle ends, at -40 °C" in each for each in check(tmp_path, text).warnings)
    warnings = check(tmp_path, text, LAB.replace('instrument = "flow-0"', by_hand)).warnings
    assert not any("where the cycle ends" in each for each in warnings)


def test_a_swing_at_use_is_a_difference():
    use = parse_plan(plan().replace("stop =", 'use.temperature_swing = "90 °F"\nstop =')).use
    assert use["temperature_swing"].si == pytest.approx(50)


@pytest.mark.parametrize(
    ("ends", "model"),
    [
        ([(-40, 125)], None),
        ([(-40, 125), (0, 100), (25, 85)], "coffin-manson"),
        ([(-40, 125), (0, 100), (25, 85), (0, 125)], "norris-landzberg"),
    ],
)
def test_the_default_model_is_one_that_the_levels_can_bear(ends, model):
    groups = (f'[[group]]\nname = "{each}"\nrig = "r"\nunits = 1\ncycling.steps = {cycle(*each)}\n' for each in ends)
    assert default_model(parse_plan(plan().partition("[[group]]")[0] + "".join(groups))) == model


def test_a_stress_may_still_be_named_ramp():
    text = 'name = "a"\nthresholds.x = "< 1 V"\n[[group]]\nname = "g"\nrig = "r"\nunits = 1\nsteps = [{ ramp = "5 V" }]'
    assert legs(parse_plan(text).groups[0])[0].stress == {"ramp": 5.0}


def test_simulated_fatigue_counts_swings_by_rainflow():
    # The path 0, 100, 40, 70, 0 holds one whole swing of 30 K inside one of 100 K. It is taken in uneven pieces.
    unit, path = Unit(COMPONENTS["housing"], (1,), False), [0, 35, 100, 40, 55, 70, 10, 0]
    for before, after in pairwise(path):
        strain([unit], {"temperature": 273.0 + before}, {"temperature": 273.0 + after})
    assert unit.state.wear * unit.strength == pytest.approx((1 + 0.3**2) / 3000)

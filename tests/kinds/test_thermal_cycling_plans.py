"""What `check` says of cycles and ramps, and the simulated fatigue that judges them."""

from itertools import pairwise

import pytest

from labctl.engine import check_plan
from labctl.errors import InputError
from labctl.plan import legs, load_lab, parse_plan
from labctl.plan.cycle_checks import default_model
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


def test_swings_at_one_ramp_and_dwell_are_warned_of_their_frequencies(tmp_path):
    text = plan() + f'[[group]]\nname = "h"\nrig = "rig-0"\nunits = 2\ncycling.steps = {cycle(15)}'
    assert any("also differ in frequency, which" in each for each in check(tmp_path, text).warnings)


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
    assert unit.state.wear * unit.strength == pytest.approx((1 + 0.3**2) / 2000)

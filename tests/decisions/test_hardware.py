"""Carrying out actions, and the safe state on the way out, with drivers that only note what they are told."""

from functools import partialmethod
from types import SimpleNamespace

import pytest

from labctl.engine.clock import VirtualClock
from labctl.engine.connection import InstrumentConnection
from labctl.engine.hardware import Hardware
from labctl.engine.instruments import MeterQueue
from labctl.engine.script_meter import ScriptMeter
from labctl.engine.turn import Action, Observation
from labctl_drivers.errors import InstrumentError
from labctl_drivers.roles import (
    Channel,
    Cycler,
    CyclerFeatures,
    Identity,
    Measurement,
    Meter,
    StressReading,
    StressSource,
)
from tests.decisions.support import LAB, PACE, lab_of

ORDER = ["plc", "regulator", "chamber", "switch"]
CHANNELS = {name: Channel(name) for name in ("temperature", "pressure")}


class Fake(Cycler, StressSource, Meter):
    """Plays any part. `refusals` gives, by verb, how many more calls fail. It is safe from the time `safe_at`."""

    def __init__(self, name, log, clock):
        self.name, self.log, self.clock = name, log, clock
        self.refusals, self.safe_at = {}, 0.0

    def _called(self, verb, *arguments):
        self.log.append((self.name, verb, *arguments))
        if self.refusals.get(verb):
            self.refusals[verb] -= 1
            raise InstrumentError("no reply")

    make_safe = partialmethod(_called, "make_safe")
    stop = partialmethod(_called, "stop")
    arm = partialmethod(_called, "arm")
    select = partialmethod(_called, "select")
    start = partialmethod(_called, "start")
    set_stress = partialmethod(_called, "set_stress")
    close = heartbeat = status = selected = enable = run_to = stroke = clear_counts = lambda *_: None

    def is_safe(self):
        self._called("is_safe")
        return self.clock.monotonic() >= self.safe_at

    def connect(self):
        return Identity(self.name)

    def features(self):
        return CyclerFeatures(stations=4, max_rate=5.0)

    def stress_channels(self):
        return CHANNELS

    def meter_channels(self):
        return {"flow": Channel("flow")}

    def read_stress(self, channel):
        return StressReading(0.0, 0.0, active=False)

    def poll(self, channel):
        return Measurement(1.0)


class Rack:
    def __init__(self, shares_meter=False):
        rig, self.clock, self.log = lab_of(LAB).rigs["rack"], VirtualClock(0.0, 100.0), []
        self.drivers = {name: Fake(name, self.log, self.clock) for name in rig.instruments}
        self.links = {name: InstrumentConnection(driver, self.clock) for name, driver in self.drivers.items()}
        self.turns = MeterQueue()
        instruments = SimpleNamespace(
            script_meter=lambda: ScriptMeter(None, None),
            connection=lambda name, _rig: self.links[name],
            chamber=lambda _rig: None,
            meter_queues={"rack": self.turns} if shares_meter else {},
        )
        self.hardware = Hardware("rack", rig, instruments, self.clock, PACE)
        self.observe()

    def observe(self):
        seen = Observation(0.0)
        self.hardware.observe(seen, safe=False, inspecting=False)
        return seen

    def act(self, *actions, wants_meters=False, poll=None, whole=True):
        """Returns what reached the instruments."""
        self.log.clear()
        wrapped = [Action(name, verb, tuple(arguments)) for name, verb, *arguments in actions]
        self.hardware.act(wrapped, wants_meters, poll, whole=whole)
        return list(self.log)

    def told(self, verb):
        return [name for name, called, *_ in self.log if called == verb]


ARM, STOP, HEAT = ("plc", "arm", 30.0), ("plc", "stop"), ("chamber", "set_stress", "temperature", 350.0)
VENT = ("regulator", "make_safe")


def test_actions_go_out_in_order_and_the_next_observation_says_so():
    rack = Rack()
    assert rack.act(HEAT, ARM) == [HEAT, ARM]
    assert rack.observe().acted is True


def test_after_a_failed_action_only_those_towards_safety_are_tried():
    rack = Rack()
    rack.drivers["chamber"].refusals["set_stress"] = 1
    assert rack.act(HEAT, ARM, STOP, VENT, ARM) == [HEAT, STOP, VENT]
    assert rack.observe().acted is False


def test_a_decision_that_was_carried_out_only_in_part_does_not_count_as_done():
    rack = Rack()
    assert rack.act(STOP, whole=False) == [STOP]
    assert rack.observe().acted is False


@pytest.mark.parametrize("reconnected", [False, True])
@pytest.mark.parametrize(
    ("action", "goes"),
    [
        (ARM, False),
        (("switch", "select", 1), False),
        (STOP, True),
        (VENT, True),
        (("switch", "select", None), True),
        (("flow", "start", "leakage", "extend"), True),  # a meter is checked by its result
    ],
)
def test_over_a_new_connection_only_a_step_towards_safety_goes_before_it_has_been_observed(action, goes, reconnected):
    rack = Rack()
    link = rack.links[action[0]]
    link.close()
    if reconnected:
        link.use(lambda: None)
    assert bool(rack.act(action)) is goes
    rack.observe()
    assert rack.act(action)


def test_an_instrument_that_has_never_answered_gets_no_order():
    rack = Rack()
    assert rack.act(("switch", "select", 1)) == []


def test_a_shared_meter_is_kept_while_it_is_wanted_and_then_stopped_and_given_up():
    rack, start = Rack(shares_meter=True), ("flow", "start", "leakage", "extend")
    rack.act(start, wants_meters=True, poll=("leakage", "extend"))
    seen = rack.observe()
    assert (seen.has_meters, seen.result) == (True, Measurement(1.0))
    assert rack.act(wants_meters=True, poll=("leakage", "extend")) == []
    assert not rack.turns.take("another rig")
    assert rack.act() == [("flow", "make_safe")]
    assert rack.turns.take("another rig")


def test_the_safe_state_is_commanded_in_order_and_only_then_read_back():
    rack = Rack()
    assert rack.hardware.make_safe() == []
    assert rack.log == [(name, "make_safe") for name in ORDER] + [(name, "is_safe") for name in ORDER]
    assert rack.clock.monotonic() == 100.0


@pytest.mark.parametrize("verb", ["make_safe", "is_safe"])
@pytest.mark.parametrize(("faults", "unsafe"), [(2, []), (3, ["plc"])])
def test_an_instrument_is_commanded_three_times_at_most_and_holds_up_no_other(verb, faults, unsafe):
    rack = Rack()
    rack.drivers["plc"].refusals[verb] = faults
    assert rack.hardware.make_safe() == unsafe
    assert rack.told("make_safe") == [*ORDER, "plc", "plc"]
    assert rack.clock.monotonic() == pytest.approx(100.4)
    assert rack.observe().faults == dict.fromkeys(unsafe, "no reply")


def test_a_slow_instrument_is_waited_for_while_a_mute_one_is_given_up():
    rack = Rack()
    rack.drivers["plc"].refusals["make_safe"] = 9
    rack.drivers["regulator"].safe_at = 110.0
    assert rack.hardware.make_safe() == ["plc"]
    assert rack.told("make_safe") == [*ORDER, "plc", "plc", "regulator"]  # the last is the repeat after 5 s
    assert 110.0 <= rack.clock.monotonic() <= 110.3


def test_an_instrument_that_is_not_safe_after_thirty_seconds_is_named():
    rack = Rack()
    rack.drivers["chamber"].safe_at = 1e9
    rack.clock.sleep = lambda seconds: VirtualClock.sleep(rack.clock, 0.25)  # adds up without rounding
    assert rack.hardware.make_safe() == ["chamber"]
    assert rack.clock.monotonic() == 130.0


def test_an_instrument_that_has_just_failed_is_still_told_to_go_safe():
    rack = Rack()
    rack.drivers["plc"].refusals["arm"] = 1
    rack.act(ARM)
    assert rack.hardware.make_safe() == []
    assert rack.clock.monotonic() == 100.0


@pytest.mark.parametrize(("safe_at", "selects"), [(0.0, [("plc", "select", None)]), (1e9, [])])
def test_a_rig_that_shares_a_meter_frees_it_on_the_way_out(safe_at, selects):
    rack = Rack(shares_meter=True)
    rack.act(wants_meters=True)
    assert rack.observe().has_meters
    rack.drivers["plc"].safe_at = safe_at
    rack.hardware.make_safe()
    assert [call for call in rack.log if call[1] == "select"] == selects
    assert rack.turns.take("another rig")

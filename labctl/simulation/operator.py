"""A simulated person at a simulated rack, who answers commissioning's questions from the physical truth."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from labctl.engine import Pace, VirtualClock
from labctl.engine.commissioning import Question
from labctl.plan import Lab
from labctl.plan.lab import PRESSURE
from labctl.quantities import parse_unit
from labctl.records import Live
from labctl.simulation.simulated_lab import SimulatedLab

_KNOWN_LEAK = parse_unit("dm3/h"), 10.0
_POLL_S = 10.0  # on the virtual clock
_SI_UNITS = {"time": "s", "pressure": "Pa", "voltage": "V", "temperature": "K", "length": "m", "flow": "m3/s"}


def virtual_pace(lab: Lab) -> Pace:
    poll = max(lab.poll.si, _POLL_S)
    return Pace(poll, poll, max(lab.heartbeat.si, 3 * poll))


@contextmanager
def simulated_rig(
    lab: Lab, name: str, clock: VirtualClock, seed: int, miswired: Sequence[str]
) -> Iterator[SimulatedLab]:
    """Serve one rig of a lab on the virtual clock, with these miswirings beside any that lab.toml gives it."""
    rig = lab.rigs[name]
    if miswired:
        own = rig.simulate.get("miswired", [])
        mistakes = [*own, *miswired] if isinstance(own, list) else own
        rig = rig.model_copy(update={"simulate": rig.simulate | {"miswired": mistakes}})
    alone = {"rigs": {name: rig}, "instruments": {each: lab.instruments[each] for each in rig.instruments}}
    with SimulatedLab(lab.model_copy(update=alone), monotonic=clock.monotonic, seed=seed) as sim:
        yield sim


def adjust_by_hand(sim: SimulatedLab, rig: str, live: Live) -> list[dict[str, str]]:
    """Set each stress as a run asks, and return the arguments of the commands that confirm it."""
    for name in live.requests:
        sim.rigs[rig].set_by_hand(name, live.stress[name].set_point)
    return [{"stress": name, "level": level} for name, level in live.requests.items()]


class SimulatedOperator:
    """Agrees to everything, reads perfect gauges, and does what is asked. `tell` is shown questions and answers."""

    def __init__(self, sim: SimulatedLab, rig: str, tell: Callable[[str], None]) -> None:
        self._sim, self._name, self._truth, self._tell = sim, rig, sim.rigs[rig], tell
        self._cycles = self._truth.cycles_made
        self._leak_pressure = 0.0

    def tell(self, text: str) -> None:
        self._tell(text)

    def ask(self, question: Question) -> str:
        before, self._cycles = self._cycles, self._truth.cycles_made
        made = {station: count - before[station] for station, count in self._cycles.items()}
        answer = self._observe(question, made) or self._act(question)
        self._tell(f"{question.text} {answer}")
        return answer

    def _observe(self, question: Question, made: dict[int, int]) -> str:
        truth, lab, subject = self._truth, self._sim.lab, question.subject
        rig = lab.rigs[self._name]
        match question.topic:
            case "gauge":
                return rig.display_unit(subject).show(truth.stress[subject], lab.atmosphere.si)
            case "station gauge":
                return parse_unit("bar").show(truth.station_pressure)
            case "extended":
                return " ".join(map(str, truth.just_extended)) or "none"
            case "moved":
                return " ".join(str(station) for station, count in made.items() if count) or "none"
            case "cycles":
                return str(max(made.values()))
            case "leak":
                self._leak_pressure = question.level if PRESSURE in rig.stress else 0.0
                return f"{_KNOWN_LEAK[1]:g} {_KNOWN_LEAK[0].symbol}"
            case "value":
                value, unit = truth.reading(question.station, subject), _SI_UNITS.get(truth.kind_of(subject))
                return "skip" if value is None or unit is None else f"{value:.4g} {unit}"
        return ""

    def _act(self, question: Question) -> str:
        truth, fault = self._truth, question.subject.replace(" ", "-")
        has_inputs = "door" in self._sim.faults_of(self._name)
        match question.topic:
            case "trip" if has_inputs:
                self._sim.inject(self._name, fault)
            case "trip":
                truth.open_relay(fault)
            case "restore" if has_inputs and fault:
                self._sim.clear(self._name, fault)
            case "restore":
                truth.open_relay(None)
            case "fit":
                truth.fit_leak(question.station, _KNOWN_LEAK[0].to_si(_KNOWN_LEAK[1]), self._leak_pressure or None)
            case "adjust":
                truth.set_by_hand(question.subject, question.level)
            case "switch off":
                truth.switch_off_by_hand(question.subject)
        return "yes"

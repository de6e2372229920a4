"""What stands in for the lab's own script in a simulation: the simulated unit is read, and nothing is run."""

from __future__ import annotations

from labctl.engine import Clock
from labctl.engine.script_meter import Request
from labctl.errors import InputError
from labctl.plan.measurements import usual_unit
from labctl.quantities import PASS, PASS_FAIL
from labctl.runtime.scripts import Outcome
from labctl.simulation.simulated_lab import SimulatedLab


class SimulatedScript:
    """Answers at once with what the unit shows. A unit that shows nothing lets the time-out pass."""

    def __init__(self, sim: SimulatedLab, clock: Clock, request: Request) -> None:
        self._clock, self._ends_at = clock, clock.monotonic()
        measure, key = sim.lab.rigs[request.rig].measure[request.measure], request.measure
        if (kind := sim.kind_of(request.rig, key)) != request.kind:
            raise InputError(
                f"lab.toml: rigs.{request.rig}: the plan takes {key} for a {request.kind}, but the simulated units "
                f'give a {kind}. Say how it changes, like simulate.characteristics.{key} = {{ fresh = "1 V", '
                'threshold = "2 V" }'
            )
        value, unit = sim.rigs[request.rig].reading(request.station, key), measure.unit or usual_unit(kind)
        if value is None:
            self._outcome, self._ends_at = Outcome(), self._ends_at + measure.timeout_s
        elif kind == PASS_FAIL.kind:
            self._outcome = Outcome(0, "pass" if value == PASS else "fail")
        elif unit:
            self._outcome = Outcome(0, f"{unit.from_si(value, sim.lab.atmosphere.si):.12g} {unit.symbol}")
        else:
            raise InputError(f'lab.toml: rigs.{request.rig}.measure.{key}: to simulate it, give it a unit = "..."')

    def outcome(self) -> Outcome | None:
        return self._outcome if self._clock.monotonic() >= self._ends_at else None

    def end(self, wait_s: float = 0.0) -> None:
        """Nothing runs, so there is nothing to end."""

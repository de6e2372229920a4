"""A lab whose every instrument is a simulator."""

from __future__ import annotations

import errno
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, Self

import labctl_simulators as simulators
from labctl.errors import InputError, LabctlError
from labctl.plan import Lab
from labctl.plan.load import MAX_BYTES, suggestion
from labctl.quantities import parse_quantity, parse_unit
from labctl.simulation.addresses import Socket, check_servable, is_serial, place_of
from labctl.simulation.rigs import build_rig, effect_of, errors_at
from labctl.simulation.sensors import fit_sensors
from labctl.text import read_text
from labctl_simulators import COMPONENTS, HAS_PTY, Bench, Connection, Fault, RigTruth, Server, SimulationError, Wiring
from labctl_simulators.hands import Hands


@dataclass(frozen=True)
class _UnitConverter:
    atmosphere: float

    def scale(self, unit: str) -> tuple[float, float]:
        known = parse_unit(unit)
        return known.scale, known.to_si(0.0, self.atmosphere)

    def amount(self, text: str) -> float:
        return parse_quantity(text, atmosphere=0.0).si


class SimulatedLab:
    """Serves a simulator for each instrument of `lab` inside a `with` block.

    With `own_ports` they are on free loopback ports and ptys whatever the lab's addresses, and `self.lab` says where.
    Without, they are at the lab's own addresses, which must be on this computer. `rigs` is the physical truth, and can
    still be read after the block. Values are SI; times are seconds on `monotonic`. `source` names the lab in errors.
    """

    def __init__(
        self,
        lab: Lab,
        *,
        monotonic: Callable[[], float] = time.monotonic,
        seed: int = 1,
        noise: bool = True,
        own_ports: bool = True,
        source: str = "lab.toml",
    ) -> None:
        self.lab, self._own_ports, self._source = lab, own_ports, source
        self._bench = Bench(monotonic)
        self.hands = Hands(self._bench)
        self._cleanup = ExitStack()
        with errors_at(source):
            self.rigs: dict[str, RigTruth] = {
                name: self._bench.add_rig(build_rig(lab, name, seed, noise)) for name in lab.rigs
            }
            users: dict[str, list[str]] = {name: [] for name in lab.instruments}
            for name, rig in lab.rigs.items():
                for instrument in rig.instruments:
                    users[instrument].append(name)
            for name, entry in lab.instruments.items():
                with errors_at(f"instruments.{name}"):
                    if not own_ports:
                        check_servable(entry.address, HAS_PTY)
                    self._bench.add_instrument(self._wiring(name, users[name]), is_shared=entry.shared)

    def _wiring(self, name: str, users: Sequence[str]) -> Wiring:
        lab, entry = self.lab, self.lab.instruments[name]
        rigs = [self._bench.rigs[user] for user in users]
        sets, measures = [], []
        for rig in rigs:
            for key, stress in lab.rigs[rig.name].stress.items():
                if stress.source == name:
                    sets.append(Connection(rig, key, effect_of(stress), stress.channel))
            for key, measure in lab.rigs[rig.name].measure.items():
                if name in measure.meters and measure.procedure == "read":
                    station = measure.instruments.index(name) + 1 if measure.instruments else None
                    kind = self.kind_of(rig.name, key)
                    measures.append(Connection(rig, rig.aliases[key], kind, measure.channel or key, station))
        as_source, as_meter = fit_sensors(lab, name, rigs)
        sets, measures = sets + as_source, measures + as_meter
        if not rigs:  # an instrument that no rig uses sits on an empty bench of its own
            rigs = [simulators.Rig(f"{name} (on no rig)", 1, COMPONENTS["cylinder"], {})]
            self._bench.add_rig(rigs[0])
        return Wiring(
            name,
            entry.driver,
            rigs,
            _UnitConverter(lab.atmosphere.si),
            sets,
            measures,
            entry.options,
            cycles=any(lab.rigs[user].cycler == name for user in users),
            serial_link=is_serial(entry.address),
            serial_number=entry.serial_number,
            description=read_text(lab.folder / entry.description, limit=MAX_BYTES) if entry.description else None,
            timeout=entry.timeout.si,
            atmosphere=lab.atmosphere.si,
            reference_temperature=lab.reference.temperature.si,
            reference_pressure=lab.reference.pressure.si,
            is_moved=self._own_ports,
        )

    def __enter__(self) -> Self:
        # Instruments at one address share a bus.
        buses: dict[Socket | Path | str, list[str]] = {}
        for name, entry in self.lab.instruments.items():
            buses.setdefault(place_of(entry.address), []).append(name)
        instruments = dict(self.lab.instruments)
        with ExitStack() as cleanup:
            server = cleanup.enter_context(self._bench.serving())
            for place, names in buses.items():
                try:
                    address = self._serve(server, place, names, cleanup)
                except OSError as error:
                    taken = error.errno == errno.EADDRINUSE
                    cause = "it is in use. Is `labctl sim` running already?" if taken else error.strerror
                    raise LabctlError(f"cannot serve {names[0]} at {instruments[names[0]].address}: {cause}") from error
                if self._own_ports:
                    for name in names:
                        changes = {"address": address, "options": self._options(name, place)}
                        instruments[name] = instruments[name].model_copy(update=changes)
            server.start()
            self._cleanup = cleanup.pop_all()
        self.lab = self.lab.model_copy(update={"instruments": instruments, "simulated": True})
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def _serve(self, server: Server, place: Socket | Path | str, names: Sequence[str], cleanup: ExitStack) -> str:
        devices = [self._bench.devices[name] for name in names]
        if isinstance(place, Path) and HAS_PTY:
            pty = server.open_pty(devices)
            if not self._own_ports:
                place.unlink(missing_ok=True)
                place.symlink_to(pty)
                cleanup.callback(place.unlink, missing_ok=True)
            return f"serial://{pty}"
        socket = place if isinstance(place, Socket) and not self._own_ports else Socket("127.0.0.1", 0)
        return f"{devices[0].scheme}://{socket.host}:{server.listen(devices, socket.host, socket.port)}"

    def _options(self, name: str, place: Socket | Path | str) -> dict[str, Any]:
        if (replaced := self._bench.devices[name].options_when_moved()) is not None:
            return replaced
        # The computer that simulates may not have the lab's VISA library.
        options = {key: value for key, value in self.lab.instruments[name].options.items() if key != "visa_library"}
        if not isinstance(place, Path):
            return options
        if HAS_PTY:  # a pty has neither parity nor 7-bit characters
            return options | {"parity": "none", "data_bits": 8}
        return options | self._bench.devices[name].options_on_socket()

    # The physical side

    def mount(self, rig: str) -> None:
        """Put fresh units on every station. Clearing a cycler's counts does this by itself."""
        physical = self._rig(rig)
        with self._bench.present(physical):
            physical.mount()

    def replay(self, rig: str, readings: Sequence[Mapping[str, Mapping[float, float | None]]]) -> None:
        """Make the units show these readings: for each station from the first, characteristic -> cycles -> value.

        A value holds from its count until the next; a fresh unit shows the first. None is a reading that cannot be
        taken, and a large value is over range. Stations and characteristics that are left out behave as usual.
        """
        physical = self._rig(rig)
        known = physical.aliases.keys() | physical.component.characteristics.keys()
        for name in chain.from_iterable(readings):
            if name not in known:
                raise InputError(f'the units of {rig} have no characteristic "{name}"; {suggestion(name, known)}')
        if len(readings) > len(physical.stations):
            raise InputError(f"{rig} has {len(physical.stations)} stations, and there are readings of {len(readings)}")
        with self._bench.present(physical):
            physical.replay(readings)

    def kind_of(self, rig: str, measure: str) -> str:
        """Return the kind of quantity that the simulated units give for one of a rig's measures."""
        physical = self._rig(rig)
        return physical.component.characteristics[physical.aliases[measure]].kind

    def _rig(self, name: str) -> simulators.Rig:
        if name not in self.rigs:
            raise InputError(f'there is no rig "{name}"; {suggestion(name, self.rigs)}')
        return self._bench.rigs[name]

    def inject(self, target: str, fault: str, **settings: Any) -> None:
        """Give an instrument or a rig one of FAULTS. The `settings` are the keywords of `Bench.inject`.

        The fault begins `after` seconds from now, and lasts for `duration` or until `clear`.
        `count` ends a link fault after that many requests. `station` is for seize, hose-off and selector-stuck.
        `stress` and `amount` are for drift and runaway. `amount` is a flow for zero-drift and manifold-leak, the old
        count for spare-plc, and for counter-wrap the cycles left before the wrap. `other` is for crossed.
        """
        with errors_at("fault"):
            self._bench.inject(target, fault, **settings)

    def clear(self, target: str | None = None, fault: str | None = None) -> None:
        """End all faults, those of one instrument or rig, or one of those."""
        with errors_at("clear"):
            self._bench.clear(target, fault)

    def faults(self, *, past: bool = False) -> list[Fault]:
        """Return the faults in force (`begun`) or still to come; with `past`, also those that are over."""
        present = self._bench.faults()
        return self._bench.past_faults + present if past else present

    def faults_of(self, target: str) -> list[str]:
        """Return the faults that this instrument or rig can be given."""
        return self._bench.faults_of(target)

    def tick(self) -> None:
        """Call after moving a virtual clock, so that a port refuses connections for exactly as long as it was told."""
        self._bench.tick()

    def snapshot(self) -> dict[str, Any]:
        """Return the state of the rigs, the instruments and the faults, as JSON values."""
        return self._bench.snapshot()

    def restore(self, snapshot: Mapping[str, Any], elapsed: float = 0.0) -> None:
        """Carry on from a snapshot of the same lab, with its seed, as if it had been taken `elapsed` seconds ago."""
        try:
            self._bench.restore(snapshot, elapsed)
        except (SimulationError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{self._source} has changed since the simulators' state was saved: {error}") from error

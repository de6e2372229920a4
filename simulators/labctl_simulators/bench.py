"""The simulated rigs and instruments of one lab, with their clock, their server and their faults."""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

from labctl_simulators.errors import SimulationError
from labctl_simulators.faults import FAULTS, INTERLOCKS, LINK_FAULTS, MOMENTARY, PATH_FAULTS, RIG_FAULTS, Fault
from labctl_simulators.models import MODELS
from labctl_simulators.physics.components import DM3_PER_H
from labctl_simulators.physics.cycler import MODULUS
from labctl_simulators.physics.rig import Rig, Thermocouple
from labctl_simulators.physics.stress import Stress
from labctl_simulators.truth import RigTruth
from labctl_simulators.wire.device import Device, Wiring
from labctl_simulators.wire.server import Server

_DEFAULT_AMOUNTS = {
    "counter-wrap": 10,
    "spare-plc": 500_000,
    "zero-drift": 6 * DM3_PER_H,
    "manifold-leak": 13 * DM3_PER_H,
}


class Bench:
    """The simulators of one lab.

    Add rigs and instruments, then put the instruments on the server that `serving` yields. Any thread may call the
    other methods.
    """

    def __init__(self, monotonic: Callable[[], float]) -> None:
        self._monotonic, self._origin, self._now = monotonic, monotonic(), 0.0
        self._lock = threading.RLock()
        self._faults: list[Fault] = []
        self.past_faults: list[Fault] = []
        self.rigs: dict[str, Rig] = {}
        self.devices: dict[str, Device[Any]] = {}
        self._deferring: dict[str, Device[Any]] = {}  # those that may have deferred commands
        self._chambers: dict[Rig, Sequence[Rig]] = {}  # all the rigs in the chamber of each that shares one
        self._server: Server | None = None

    def add_rig(self, rig: Rig) -> RigTruth:
        self.rigs[rig.name] = rig
        return RigTruth(rig, self.present)

    def add_instrument(self, wiring: Wiring, *, is_shared: bool = False) -> Device[Any]:
        """Add an instrument. One that `is_shared` is a chamber, in which all its rigs stand."""
        if wiring.model not in MODELS:
            known = ", ".join(sorted(MODELS))
            raise SimulationError(f'there is no simulator for "{wiring.model}" (there are: {known})')
        if is_shared:
            self._put_in_one_chamber(wiring)
        named = set(wiring.rigs[0].stresses)
        device = self.devices[wiring.name] = MODELS[wiring.model](wiring)
        if is_shared:  # also the stresses that the chamber has, and the lab leaves out
            device.rig.shared |= device.rig.stresses.keys() - named
        device.on_defer = lambda: self._deferring.update({wiring.name: device})
        device.drive()
        return device

    def _put_in_one_chamber(self, wiring: Wiring) -> None:
        """Give all the chamber's rigs the same stresses: of each kind, that of the first rig that has one."""
        first: dict[str, Stress] = {}
        for each in wiring.sets:
            each.rig.share(each.name, first.setdefault(each.kind, each.rig.stresses[each.name]))
            each.rig.shared.add(each.name)
            self._chambers[each.rig] = wiring.rigs

    def _in_chamber_with(self, *rigs: Rig) -> list[Rig]:
        """Return these rigs, and those that stand in their chambers. All must be advanced before a stress changes."""
        return list(dict.fromkeys([*rigs, *(other for rig in rigs for other in self._chambers.get(rig, ()))]))

    @contextmanager
    def serving(self) -> Iterator[Server]:
        self._server = Server(self._lock, self._catch_up, lambda: self._now)
        try:
            yield self._server
        finally:
            self._server.close()

    @contextmanager
    def present(self, *rigs: Rig) -> Iterator[None]:
        """Advance these rigs to the present, and hold the lock so that the server cannot change them."""
        with self._lock:
            self._catch_up(None)
            for rig in self._in_chamber_with(*rigs):
                rig.advance(self._now)
            yield

    def tick(self) -> None:
        """Begin and end the faults that are due. A port that refuses connections gets no request that would do so."""
        if self._faults or (self._server and self._server.closes_idle):
            with self._lock:
                self._catch_up(None)
        if self._server:
            self._server.follow_faults()

    def _catch_up(self, device: Device[Any] | None) -> None:
        """Read the clock, do what has come due in its order, and advance the device's rigs."""
        now = self._now = max(self._now, self._monotonic() - self._origin)
        while self._faults:
            fault = min(self._faults, key=lambda fault: fault.due)
            if fault.due > now:
                break
            self._carry_out_deferred(fault.due)
            self._begin_or_end(fault)
        self._carry_out_deferred(now)
        for rig in device.wiring.rigs if device else ():
            rig.advance(now)

    def _carry_out_deferred(self, until: float) -> None:
        """Carry out the deferred commands up to this time, each at its own instant, however far the clock jumped."""
        while self._deferring:
            self._deferring = {name: device for name, device in self._deferring.items() if device.deferred}
            device = min(self._deferring.values(), key=lambda device: device.deferred[0][0], default=None)
            if device is None or device.deferred[0][0] > until:
                return
            due, command = device.deferred.pop(0)
            for rig in device.wiring.rigs:
                rig.advance(due)
            device.carry_out(command)
            device.drive()

    # Faults

    def inject(
        self,
        target: str,
        name: str,
        *,
        duration: float | None = None,
        after: float = 0.0,
        count: int | None = None,
        station: int | None = None,
        stress: str | None = None,
        amount: float | None = None,
        other: str | None = None,
    ) -> None:
        """Give an instrument or a rig a fault, `after` some seconds. docs/simulators.md explains the arguments."""
        fault = self._new_fault(target, name, stress)
        for key, value, is_taken in (
            ("duration", duration, name not in MOMENTARY),
            ("count", count, name in LINK_FAULTS and name != "refused"),
            ("station", station, name in ("seize", "hose-off", "selector-stuck")),
            ("stress", stress, name in ("drift", "runaway")),
            ("amount", amount, name in ("drift", "runaway", *_DEFAULT_AMOUNTS)),
            ("other", other, name == "crossed"),
        ):
            if value is not None and not is_taken:
                raise SimulationError(f"{name} takes no {key}")
        if not (0 <= after < math.inf and 0 <= (duration or 0) < math.inf and (count is None or count > 0)):
            raise SimulationError("a fault's times cannot be negative, and its count is at least 1")
        if station is not None and station not in self.rigs[fault.target].stations:
            raise SimulationError(f"{fault.target} has stations 1 to {len(self.rigs[fault.target].stations)}")
        if name == "crossed" and other not in self.devices.keys() - {target}:
            known = ", ".join(device for device in self.devices if device != target)
            raise SimulationError(f"crossed needs other=, the instrument that takes its address (there are: {known})")
        with self.present():
            fault.start = self._now + after
            fault.end = None if duration is None else fault.start + duration
            fault.count, fault.station, fault.other = count, station or 0, other or ""
            fault.amount = fault.amount if amount is None else amount
            self._faults.append(fault)
        self.tick()

    def clear(self, target: str | None = None, name: str | None = None) -> None:
        """End faults, and cancel those that have not begun. None stands for any target or name."""
        if name is not None:
            self._check_name(name)
        rigs = [rig.name for rig in self._rigs_of(target)] if target is not None else []
        with self.present():
            for fault in list(self._faults):
                has_target = fault.target in rigs if name in RIG_FAULTS else target in (fault.target, fault.other)
                if (target is None or has_target) and name in (None, fault.name):
                    fault.end = self._now
                    if fault.begun:
                        self._begin_or_end(fault)
                    else:
                        self._faults.remove(fault)
        self.tick()

    def faults(self) -> list[Fault]:
        """Return the faults that are in force or still to come."""
        with self.present():
            return copy.deepcopy(self._faults)

    def faults_of(self, target: str) -> list[str]:
        """Return the names of the faults that this instrument or rig can be given."""
        possible = []
        for name in FAULTS if target in self.devices else RIG_FAULTS:
            try:
                self._new_fault(target, name, None)
            except SimulationError:
                continue
            possible.append(name)
        return possible

    @staticmethod
    def _check_name(name: str) -> None:
        if name not in FAULTS:
            raise SimulationError(f'there is no fault "{name}" (there are: {", ".join(FAULTS)})')

    def _rigs_of(self, target: str) -> list[Rig]:
        if target in self.rigs:
            return [self.rigs[target]]
        if target not in self.devices:
            raise SimulationError(f'there is no instrument or rig "{target}"')
        return list(self.devices[target].wiring.rigs)

    def _new_fault(self, target: str, name: str, stress: str | None) -> Fault:
        """Return a fault with its defaults, after checking that the target can have it.

        The target of a rig's fault may be the rig, or the instrument where the fault shows.
        """
        self._check_name(name)
        rig = self._rigs_of(target)[0]
        if name not in RIG_FAULTS:
            if target not in self.devices:
                raise SimulationError(f"{name} is a fault of an instrument, and {target} is a rig")
            device = self.devices[target]
            by_wiring = {"crossed": len(self.devices) > 1, "zero-drift": device.measures_leaks}
            by_wiring |= dict.fromkeys(device.link_habits, True) | {"closes-idle": not device.wiring.serial_link}
            if not by_wiring.get(name, name in device.possible_faults):
                raise SimulationError(f"{target} ({device.wiring.model}) cannot be given the fault {name}")
            return Fault(target, name, 0.0, amount=_DEFAULT_AMOUNTS.get(name, 0.0))
        devices = [device for device in self.devices.values() if rig in device.wiring.rigs]
        if target not in self.rigs:
            devices = [self.devices[target]]
        stresses = [connection.name for device in devices for connection in device.wiring.sets if connection.rig is rig]
        stresses = [name for name in stresses if name not in rig.sensors] + (rig.by_hand if target in self.rigs else [])
        guarded = any(device.has_interlocks for device in devices)
        has_thermocouple = any(isinstance(each.sensor_at, Thermocouple) for each in rig.stresses.values())
        possible = {
            "door": guarded,
            "emergency-stop": guarded,
            "supply-air": guarded or any(rig.stresses[name].effect == "pressure" for name in stresses),
            "chamber-alarm": any(device.has_alarm for device in devices),
            "drift": bool(stresses),
            "runaway": bool(stresses),
            "thermocouple-off": has_thermocouple,
            "thermocouple-out": has_thermocouple,
        } | dict.fromkeys(PATH_FAULTS, any(device.measures_leaks for device in devices))
        if not possible.get(name, any(device.wiring.cycles for device in devices)):
            raise SimulationError(f"nothing on {target} would show the fault {name}")
        if name not in ("drift", "runaway"):
            return Fault(rig.name, name, 0.0, amount=_DEFAULT_AMOUNTS.get(name, 0.0))
        if stress is not None and stress not in stresses:
            raise SimulationError(f'{target} has no stress "{stress}" (it has: {", ".join(stresses)})')
        dynamics = rig.stresses[stress or stresses[0]].dynamics
        amount = dynamics.drift if name == "drift" else dynamics.runaway
        return Fault(rig.name, name, 0.0, stress=stress or stresses[0], amount=amount)

    def _begin_or_end(self, fault: Fault) -> None:
        """Begin or end a fault, at the instant when that is due."""
        rigs = [self.rigs[fault.target]] if fault.name in RIG_FAULTS else self.devices[fault.target].wiring.rigs
        for rig in self._in_chamber_with(*rigs):
            rig.advance(fault.due)
        if fault.begun or fault.name in MOMENTARY:
            self._faults.remove(fault)
            self.past_faults.append(replace(fault, end=fault.due, begun=True))
        fault.begun = True
        if fault.name in MOMENTARY:
            self._apply_momentary(fault, rigs[0])
        elif fault.name in RIG_FAULTS:
            self._apply_rig_faults(rigs[0])
        elif fault.name == "crossed":
            self._cross_addresses()
            for name in (fault.target, fault.other):
                self.devices[name].restarts += 1  # which ends its connections
        else:
            self._apply_device_faults(fault.target)

    def _apply_momentary(self, fault: Fault, rig: Rig) -> None:
        if fault.name == "seize":
            unit = rig.units[(fault.station or 1) - 1]
            unit.state.seized = True
            unit.fail("seizure", unit.state.age, rig.stress_at(rig.now))
        elif fault.name == "counter-reset":
            rig.cycler.set_counts(0)
        elif fault.name == "counter-wrap":
            rig.cycler.start_near_wrap(round(fault.amount))
        elif fault.name == "spare-plc":
            device = next(device for device in self.devices.values() if device.wiring.cycles and device.rig is rig)
            device.spares += 1
            device.restart(other_units=False)
            rig.cycler.set_counts(round(fault.amount) % MODULUS)
            rig.cycler.heartbeat_lost = rig.cycler.interlock_latched = False
        else:
            self.devices[fault.target].restart(other_units=fault.name == "other-units")

    def _cross_addresses(self) -> None:
        """Work out which instrument answers at each address."""
        for device in self.devices.values():
            device.answered_by = device
        for fault in self._faults:
            if fault.begun and fault.name == "crossed":
                one, other = self.devices[fault.target], self.devices[fault.other]
                one.answered_by, other.answered_by = other.answered_by, one.answered_by
        if self._server:
            self._server.notice_faults()

    def _apply_device_faults(self, name: str) -> None:
        mine = (f for f in self._faults if f.begun and f.target == name and f.name not in RIG_FAULTS and f.count != 0)
        self.devices[name].faults = {fault.name: fault for fault in mine}
        if self._server:
            self._server.notice_faults()

    def _apply_rig_faults(self, rig: Rig) -> None:
        active = [fault for fault in self._faults if fault.begun and fault.target == rig.name]
        names = {fault.name for fault in active}
        rig.state.chamber_alarm = "chamber-alarm" in names
        rig.state.thermocouple_in = "room" if "thermocouple-out" in names else "air" * ("thermocouple-off" in names)
        rig.state.hoses_off = [fault.station for fault in active if fault.name == "hose-off"]
        rig.state.stuck_at = next((fault.station for fault in active if fault.name == "selector-stuck"), None)
        rig.state.manifold_leak = sum(fault.amount for fault in active if fault.name == "manifold-leak")
        if any(device.has_interlocks and device.rig is rig for device in self.devices.values()):
            for name in INTERLOCKS:
                rig.cycler.set_interlock(name, name in names, rig.now)
            rig.settle()
        for stress in rig.stresses.values():
            its = [f for f in self._faults if f.begun and f.stress and self.rigs[f.target].stresses[f.stress] is stress]
            stress.state.drift = sum(fault.amount for fault in its if fault.name == "drift")
            stress.state.runaway = sum(fault.amount for fault in its if fault.name == "runaway")
            stress.state.starved = stress.effect == "pressure" and "supply-air" in names
            stress.steer(rig.now)

    # Saving and restoring

    def snapshot(self) -> dict[str, Any]:
        """Return the whole state as JSON values."""
        with self.present(*self.rigs.values()):
            return {
                "now": self._now,
                "rigs": {name: rig.snapshot() for name, rig in self.rigs.items()},
                "instruments": {name: device.snapshot() for name, device in self.devices.items()},
                "faults": [asdict(fault) for fault in self._faults],
            }

    def restore(self, saved: Mapping[str, Any], elapsed: float = 0.0) -> None:
        """Carry on from a snapshot as if it had been taken `elapsed` seconds ago, whatever the clock now reads."""
        with self._lock:
            if (saved["rigs"].keys(), saved["instruments"].keys()) != (self.rigs.keys(), self.devices.keys()):
                raise SimulationError("its rigs or instruments are not this lab's")
            saved = copy.deepcopy(saved)
            for name, rig in self.rigs.items():
                rig.restore(saved["rigs"][name])
            self._faults = [Fault(**fault) for fault in saved["faults"]]
            for name, device in self.devices.items():
                device.restore(saved["instruments"][name])
                self._apply_device_faults(name)
            self._cross_addresses()
            self._now = saved["now"]
            self._origin = self._monotonic() - self._now - elapsed
        self.tick()

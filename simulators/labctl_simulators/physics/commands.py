"""What the commands of docs/plc.md do to a rig, at whatever addresses a PLC takes them."""

from __future__ import annotations

from collections.abc import Mapping

from labctl_simulators.physics.rig import Rig


def command_cycler(rig: Rig, values: Mapping[str, float]) -> None:
    """Carry out the values of one write, which take effect together. The rate is in Hz and the time-out in s."""
    cycler = rig.cycler
    if values.keys() & {"target", "rate", "run"}:
        target, rate = int(values.get("target", cycler.target)), values.get("rate", cycler.rate)
        if values.get("run") == 0:
            cycler.stop()
        if values.get("run", cycler.running):
            cycler.run_to(target, rate, rig.now)
        else:
            cycler.target, cycler.rate = target, rate
    if "select" in values:
        cycler.select(int(values["select"]))
    if "stroke" in values:
        cycler.stroke(bool(values["stroke"]))
    if "enable" in values:
        cycler.enabled = [station for station in rig.stations if (int(values["enable"]) >> (station - 1)) & 1]
    cycler.timeout = values.get("timeout", cycler.timeout)
    if values.get("arm"):
        cycler.arm(rig.now)
    elif "arm" in values:
        cycler.disarm()
    if "duty" in values and cycler.armed:
        cycler.duty = values["duty"]
    if "heartbeat" in values:
        cycler.heard = rig.now
    if "clear" in values and not cycler.running:
        rig.clear_counts()

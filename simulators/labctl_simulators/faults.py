"""The faults that can be injected."""

from __future__ import annotations

import math
from dataclasses import dataclass

LINK_FAULTS = {
    "refused": "connections are refused and open ones are reset",
    "dropped": "a request is carried out, then the connection is reset without a reply",
    "silent": "requests are neither carried out nor answered",
    "late": "the reply comes after the time-out, or just before the next reply",
    "garbled": "the reply is corrupt",
    "short": "the reply is cut short",
    "error": "requests are refused with a Modbus exception, a SCPI error or the like",
}
SENSOR_FAULTS = {
    "nan": "the sensor gives no number",
    "over-range": "the sensor reads over its range",
    "frozen": "the sensor repeats its last value",
}
# A driver must work through these without an error.
LINK_HABITS = {
    "echo": "each request comes back before its reply, as on two-wire RS-485",
    "leading-zero": "a zero byte comes before each reply",
    "unit-id-zero": "replies of Modbus TCP carry the unit id 0",
    "closes-idle": "a connection is closed after 10 s without a request",
}
INSTRUMENT_FAULTS = (
    LINK_FAULTS
    | LINK_HABITS
    | SENSOR_FAULTS
    | {
        "ignored-set-point": "a new set point is acknowledged but not taken",
        "restart": "the instrument restarts with its default settings",
        "other-units": "the instrument restarts, and in other units",
        "swapped": "an instrument with another serial number answers",
        "crossed": "it and another instrument have changed addresses",
        "zero-drift": "the leak meter reads too much by a fixed amount",
    }
)
INTERLOCKS = {
    "door": "the door is open",
    "emergency-stop": "the emergency stop is pressed",
    "supply-air": "the supply air has failed",
}
PATH_FAULTS = {
    "hose-off": "the hose to the leak meter is off, or that of one station",
    "selector-stuck": "the leak meter's selector stays shut, or at one station",
    "manifold-leak": "a leak behind the selector adds to every station's",
}
RIG_FAULTS = (
    INTERLOCKS
    | PATH_FAULTS
    | {
        "chamber-alarm": "the chamber reports an alarm",
        "drift": "a stress settles away from its set point",
        "runaway": "a stress keeps rising until it is switched off",
        "thermocouple-off": "the product's thermocouple has come off, and hangs in the chamber's air",
        "thermocouple-out": "the product's thermocouple has been pulled out, and lies in the room",
        "seize": "one unit stops moving, for good",
        "counter-reset": "the cycler loses its counts and its target",
        "counter-wrap": "cleared counts start just below the point where they wrap",
        "spare-plc": "the cycler is replaced by one with another serial number and old counts",
    }
)
FAULTS = INSTRUMENT_FAULTS | RIG_FAULTS
MOMENTARY = frozenset({"restart", "other-units", "seize", "counter-reset", "counter-wrap", "spare-plc"})


@dataclass(eq=False)
class Fault:
    """One injected fault. `target` is an instrument for INSTRUMENT_FAULTS, else a rig. Times are the bench's, in s."""

    target: str
    name: str
    start: float
    end: float | None = None
    count: int | None = None  # how many more requests a link fault spoils
    station: int = 0  # 0: none in particular
    stress: str = ""
    amount: float = 0.0
    begun: bool = False
    other: str = ""  # the instrument with which it is crossed

    @property
    def due(self) -> float:
        """The time at which the fault next begins or ends."""
        if not self.begun:
            return self.start
        return math.inf if self.end is None else self.end

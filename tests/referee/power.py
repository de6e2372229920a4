"""Each power cycle on record really lasted its off time, and nothing was read while the supply was off."""

import tomllib

from tests.referee.texts import width


class PowerJudge:
    def __init__(self, case, plan_text):
        self._case = case
        phases = tomllib.loads(plan_text).get("halt", {}).get("phase", ())
        self._power = {each["name"]: each.get("power", {}) for each in phases if each.get("power_cycles")}
        self._off_s, self._stamps = 0.0, set()  # a poll that was killed shows the referee nothing
        self._off_at = {}  # by time stamp: the seconds for which the supply had been off, and the seconds wanted

    def _supply(self):
        power = next((own for name, own in self._power.items() if self._case.live.step.startswith(f"{name}:")), None)
        return None if power is None else (power.get("stress", "voltage"), width(power.get("off_for", "10 s")))

    def passage(self, passage):
        supply = self._supply()
        is_off = supply and self._case.is_near(supply[0], passage.at(passage.end)[supply[0]], 0.0)
        self._off_s = self._off_s + passage.end - passage.start if is_off else 0.0

    def look(self, look):
        self._stamps.add(look.stamp)
        if (supply := self._supply()) and self._case.is_near(supply[0], look.stress[supply[0]], 0.0):
            self._off_at[look.stamp] = self._off_s, supply[1]

    def review(self, store):
        if not self._power:
            return
        case = self._case
        for event in case.events.values():
            if event.kind == "power" and event.at in self._stamps:
                off_s, wanted = self._off_at.get(event.at, (0.0, 1.0))
                if off_s < wanted - 0.01:
                    case.object("power", f"a power cycle is on record, but the supply was off for {off_s:.1f} s")
        for reading in store.readings(case.run):
            if reading.at in self._off_at and reading.value is not None and reading.characteristic not in case.by_hand:
                case.object("power", f"{reading.characteristic} was read while the supply was off")

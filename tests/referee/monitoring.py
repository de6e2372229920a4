"""Each failure on record is one that its unit truly had, at the stress that the record gives."""

import tomllib


def is_unstored(failure):
    """Whether it has no reading that counts. Those that have one are judged in records.py."""
    return failure.data["when"] == "monitor" or failure.data["intermittent"] or failure.data["value"] is None


class FailureJudge:
    def __init__(self, case, plan_text):
        self._case, self._looks, self._judged = case, [], set()
        self.is_monitored = "monitor" in tomllib.loads(plan_text)

    def look(self, look):
        if look.health:
            self._looks.append(look)

    def passage(self, passage):
        """Units are read at polls, so the time between two says nothing."""

    def review(self, store):
        case = self._case
        failures = {key: event for key, event in case.events.items() if event.kind == "failure"}
        numbers = [event.data["number"] for event in failures.values()]
        if not case.restored_at and numbers != list(range(1, len(numbers) + 1)):
            case.object("failure", f"the failures are numbered {numbers}")
        for key in failures.keys() - self._judged:
            self._judged.add(key)
            event = failures[key]
            if is_unstored(event) and event.data["characteristic"] != "function" and not case.answers("unit:"):
                self._check(event)

    def _check(self, event):
        case, name = self._case, event.data["characteristic"]
        for look in self._looks:
            near = all(case.is_near(each, look.stress[each], value) for each, value in event.data["stress"].items())
            if near and look.stamp <= event.at:
                condition, is_unsound = look.health[case.stations[event.unit]]
                true = condition.get(name)
                if is_unsound or true is None or not case.plan.thresholds.is_good(name, true, 0.05):
                    return
        case.object("failure", f"unit {event.unit} has failed {name} at a stress at which it was always good")

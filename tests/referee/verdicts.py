"""Holds a verdict against the plan's text and the units' true lives, for a test in cycles at use conditions."""

import math
import tomllib

from tests.referee.texts import width


def _poisson_bound(failures, confidence):
    """The mean at which so few failures have the chance 1 - confidence, by bisection."""
    low, high = 0.0, 1000.0
    for _ in range(60):
        mean = (low + high) / 2
        chance = sum(math.exp(-mean) * mean**k / math.factorial(k) for k in range(failures + 1))
        low, high = (mean, high) if chance > 1 - confidence else (low, mean)
    return low


def _last_good(plan, life):
    """The last planned inspection before a true life."""
    schedule = plan["inspection"]
    ages = [0.0, *map(width, schedule.get("after", ()))]
    while "every" in schedule and ages[-1] < life:
        ages.append(ages[-1] + width(schedule["every"]))
    return max(age for age in ages if age < life)


def earned(plan_text, lives):
    """Whether units with these true lives pass. A life is None if the unit was still good when the test ended."""
    plan = tomllib.loads(plan_text)
    accept, stop = plan["accept"], width(plan["stop"]["at"])
    failed = [life for life in lives if life is not None and life <= stop]
    if len(failed) > accept.get("failures", math.inf):
        return False
    if "b10" not in accept:
        return True
    beta, confidence = plan["analysis"]["beta"], plan["analysis"].get("confidence", 95) / 100
    assert len(failed) < 4, "beta would be estimated, which the referee cannot do"
    wear = sum(_last_good(plan, life) ** beta for life in failed) + (len(lives) - len(failed)) * stop**beta
    return (wear * -math.log(0.9) / _poisson_bound(len(failed), confidence)) ** (1 / beta) >= width(accept["b10"])

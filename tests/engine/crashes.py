"""Kills the engine at its nth effect on the world: just before or after a commit, or just after an instrument write."""

import os
from contextlib import contextmanager
from unittest.mock import patch

from labctl.engine.hardware import Hardware
from labctl.store import Claim
from tests.engine.bench import Bench

DOWN = (0.0, 7.0, 3600.0)  # the last outlasts the heartbeat


class Killed(BaseException):
    pass


@contextmanager
def killing_at(point):
    """Gives a function that says how many points have been passed."""
    passed = 0
    commit, perform = Claim.commit, Hardware._perform

    def effect():
        nonlocal passed
        passed += 1
        if passed == point:
            raise Killed

    def committing(*arguments):
        effect()
        result = commit(*arguments)
        effect()
        return result

    def performing(*arguments, **options):
        result = perform(*arguments, **options)
        effect()
        return result

    with patch.object(Claim, "commit", committing), patch.object(Hardware, "_perform", performing):
        yield lambda: passed


def sweep(points, stride):
    """Every `stride`th of so many points. With CRASH_POINTS=all it is all of them, which takes too long for CI."""
    if os.environ.get("CRASH_POINTS") == "all":
        return range(1, points + 1)
    return range(1 + stride // 2, points + 1, stride)


def run_killed_at(folder, lab, plan, point, seed=1):
    """Returns (crossings, the counts inspected at, how many points the run passed)."""
    with Bench(folder, lab, plan, seed=seed) as bench:
        with killing_at(point) as passed:
            try:
                bench.finish()
            except Killed:
                bench.crash(DOWN[point % len(DOWN)])
                bench.finish()
        bench.check_against_truth()
        return bench.crossings(), bench.inspected_at(), passed()

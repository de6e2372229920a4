"""Counts the seeds in which a unit that drops out a quarter of the time from 15 g rms gets that as its limit.

Run it from the checkout: python -m benchmarks.intermittent [SEEDS]
"""

import sys
import tempfile
from pathlib import Path

from tests.engine.bench import Bench
from tests.halt.watch_support import DROPOUTS, PACE, SCRIPT, halt, lab, operating_limits, shaking


def is_found(seed: int) -> bool:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with Bench(folder, lab(folder, SCRIPT, DROPOUTS), halt(shaking(10, 15)), seed=seed, pace=PACE) as bench:
            return operating_limits(bench.finish()) == [(10, 15)]


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    missed = [seed for seed in range(1, seeds + 1) if not is_found(seed)]
    print(f"The limit of 15 g rms was found in {seeds - len(missed)} of {seeds} seeds. Missed: {missed or 'none'}.")
    sys.exit(len(missed) > seeds / 100)

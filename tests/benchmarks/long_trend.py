"""Long series of steps.

Usage: python tests/benchmarks/long_trend.py OUT
           `auto` and `trend` beside skchange's PELT on 100,000 rows. Needs the `benchmarks` extra.
       python tests/benchmarks/long_trend.py --scaling MODEL [--repeats N]
           CPU seconds, intervals included, from 10,000 rows to a million.
"""

import argparse
import resource
import time

import numpy as np

import segflow
from segflow.study import run_study

ROWS = 100_000
PIECES = {
    "noise": lambda rows: 1,
    "5 steps": lambda rows: 6,
    "a step per 1,000 rows": lambda rows: rows // 1000,
}


class Steps(segflow.Dataset):
    has_tail = False

    def __init__(self, changes: int):
        self.changes = changes

    def example(self, split, index, rng):
        changes = np.sort(rng.choice(np.arange(20, ROWS, 20), self.changes, replace=False))
        jumps = rng.choice([-1, 1], self.changes + 1) * rng.uniform(2, 6, self.changes + 1)
        levels = np.repeat(jumps.cumsum(), np.diff([0, *changes, ROWS]))
        return segflow.Example(np.arange(ROWS), levels + rng.normal(size=ROWS), changes.tolist())


class SkchangePelt(segflow.Baseline):
    def run(self, times, values, hint):
        from skchange.detectors import PELT

        return segflow.Prediction(PELT().fit(values).predict(values).tolist())


def compare(out):
    segflow.register("dataset", "steps", Steps)
    segflow.register("baseline", "skchange-pelt", SkchangePelt)
    datasets = ["steps:changes=100", "steps:changes=1000"]
    methods = ["auto", "trend", "skchange-pelt"]
    study = {"datasets": datasets, "methods": methods, "count": 3, "hide": False}
    print(run_study(study, out).summary())


def scaling(model, repeats):
    def seconds(values):
        start = time.process_time()
        segflow.segment(values, model=model).intervals()
        return time.process_time() - start

    seconds(np.random.default_rng(0).normal(size=1000))  # compiles, if the model does
    for name, pieces in PIECES.items():
        taken = []
        for rows in (ROWS // 10, ROWS, 10 * ROWS):
            rng = np.random.default_rng(0)
            levels = np.cumsum(rng.choice([-3.0, 3.0], pieces(rows)))
            values = levels[np.arange(rows) * pieces(rows) // rows] + rng.normal(size=rows)
            taken.append(min(seconds(values) for _ in range(repeats)))
        print(f"{name}: " + ", ".join(f"{x:.2f} s" for x in taken), flush=True)
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("out", nargs="?")
    task.add_argument("--scaling", metavar="MODEL")
    parser.add_argument("--repeats", type=int, default=3, help="the fastest counts")
    arguments = parser.parse_args()
    if arguments.scaling:
        scaling(arguments.scaling, arguments.repeats)
    else:
        compare(arguments.out)

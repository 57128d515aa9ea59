"""`trend` beside skchange's PELT on 100,000 rows. Needs the `benchmarks` extra.

Usage: python tests/benchmarks/long_trend.py OUT
"""

import sys

import numpy as np
from skchange.detectors import PELT

import segflow
from segflow.study import run_study

ROWS = 100_000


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
        return segflow.Prediction(PELT().fit(values).predict(values).tolist())


if __name__ == "__main__":
    segflow.register("dataset", "steps", Steps)
    segflow.register("baseline", "skchange-pelt", SkchangePelt)
    datasets = ["steps:changes=100", "steps:changes=1000"]
    study = {"datasets": datasets, "methods": ["trend", "skchange-pelt"], "count": 1, "hide": False}
    print(run_study(study, sys.argv[1]).summary())

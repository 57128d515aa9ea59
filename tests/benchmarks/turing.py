"""The default model on series of the Turing Change Point Dataset, and on pure noise.

Usage: python tests/benchmarks/turing.py FOLDER, where FOLDER holds NAME.csv and annotations.json.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import segflow
from segflow.metrics import count_matches, covering
from segflow.tables import ReadOptions, read_table

MARGIN = 5


def f1(annotations, found):
    found, annotations = [0, *found], [[0, *marks] for marks in annotations]
    precision = count_matches(sorted(set().union(*annotations)), found, MARGIN) / len(found)
    recall = np.mean([count_matches(marks, found, MARGIN) / len(marks) for marks in annotations])
    return 2 * precision * recall / (precision + recall)


def main(folder):
    scores = []
    for name, annotations in json.loads((folder / "annotations.json").read_text()).items():
        frame = read_table(str(folder / f"{name}.csv"), ReadOptions()).series[0].frame
        found = segflow.segment(frame).changepoints
        covers = [covering(marks, found, len(frame)) for marks in annotations]
        scores.append((f1(annotations, found), np.mean(covers)))
        print(f"{name:20} F1 {scores[-1][0]:.3f}  covering {scores[-1][1]:.3f}")
    print("{:20} F1 {:.3f}  covering {:.3f}".format("mean", *np.mean(scores, axis=0)))
    for coefficient in (0.0, 0.7):
        noise = lfilter([1], [1, -coefficient], np.random.default_rng(11).normal(size=(300, 550)))
        share = np.mean([bool(segflow.segment(series[50:]).changepoints) for series in noise])
        print(f"AR(1) noise with coefficient {coefficient}: {share:.1%} of 300 series get a change")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""`recurrence` on folders of labelled recordings, beside other methods.

Usage: python tests/benchmarks/recordings.py FOLDER OUT [SET ...] [options]

FOLDER holds one folder per set. Every third recording by name took no part in choosing the model's
constants, and is also reported apart. The method `clasp` needs the extra of that name.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import segflow
from segflow.study import run_study

MEASURES = ["covering", "mode_ari", "misfit"]


def print_interval_coverage(folder):
    """Over the changes found within a twenty-fifth of the series from a true one."""
    covered, widths = [], []
    for example in segflow.create("dataset", {"name": "recordings", "path": folder}).examples(
        "test"
    ):
        with warnings.catch_warnings(action="ignore", category=segflow.MisfitWarning):
            result = segflow.segment(example.values, model="recurrence")
        for row, (low, high) in zip(result.changepoints, result.intervals(0.9), strict=True):
            true = min(example.changepoints, key=lambda x: abs(x - row), default=np.inf)
            if abs(true - row) < len(example.times) / 25:
                covered.append(low <= true <= high)
                widths.append(high - low + 1)
    print(f"{folder.name}: {np.mean(covered):.0%} of {len(covered)}, width {np.median(widths):.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out")
    parser.add_argument("sets", nargs="*", default=["tssb", "utsa", "skab", "mocap"])
    parser.add_argument("--against", nargs="*", default=[])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--intervals", action="store_true")
    options = parser.parse_args()
    study = {
        "datasets": [
            {"name": "recordings", "path": str(options.folder / name), "label": name}
            for name in options.sets
        ],
        "methods": ["recurrence", *options.against],
        "metrics": MEASURES,
        "seeds": list(range(options.seeds)),
        "hide": False,
    }
    frame = run_study(study, options.out).frame
    for title, rows in (("all", frame), ("held out", frame[frame["trajectory"] % 3 == 2])):
        means = rows.groupby(["dataset", "method"], sort=False)[[*MEASURES, "seconds"]].mean()
        print(f"{title}\n{means.round(4)}\n")
    for name in options.sets if options.intervals else ():
        print_interval_coverage(options.folder / name)

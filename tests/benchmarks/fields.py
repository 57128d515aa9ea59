"""The default model on folders of labelled series, whole and with no rows hidden.

Usage: python tests/benchmarks/fields.py FOLDER ... [--margin ROWS] [--min-change SIZE]

Each folder holds .npz files with `values` and `changepoints`. F1 is strict and one-to-one. It is
given as a mean over series, and with their counts pooled.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import segflow
from segflow.metrics import covering, pooled_f1, strict_f1


def main(folder, margin, min_change):
    rows = []
    for path in sorted(folder.glob("*.npz")):
        stored = np.load(path)
        values, true = stored["values"].astype(float), stored["changepoints"].tolist()
        result = segflow.segment(values, min_change=min_change)
        found = result.changepoints
        covered = covering(true, found, len(values))
        rows.append((true, found, strict_f1(true, found, margin), covered, bool(result.warnings)))
    true, found, each, covers, warned = zip(*rows, strict=True)
    print(
        f"{folder.name}: {len(rows)} series, {sum(map(len, true))} changes, "
        f"{sum(map(len, found))} found; F1 {np.mean(each):.3f}, "
        f"pooled {pooled_f1(true, found, margin):.3f}; "
        f"covering {np.mean(covers):.3f}; {np.mean(warned):.0%} warn"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--margin", type=int, default=2)
    parser.add_argument("--min-change")
    options = parser.parse_args()
    warnings.simplefilter("ignore", segflow.MisfitWarning)
    for folder in options.folders:
        main(folder, options.margin, options.min_change)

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
from segflow.metrics import count_matches, covering


def main(folder, margin, min_change):
    rows = []
    for path in sorted(folder.glob("*.npz")):
        stored = np.load(path)
        values, true = stored["values"].astype(float), stored["changepoints"].tolist()
        result = segflow.segment(values, min_change=min_change)
        found = result.changepoints
        counts = count_matches(true, found, margin), len(true), len(found)
        rows.append((*counts, covering(true, found, len(values)), bool(result.warnings)))
    hits, true, found, covers, warned = np.array(rows, float).T
    each = np.divide(2 * hits, true + found, out=np.ones(len(rows)), where=true + found > 0)
    print(
        f"{folder.name}: {len(rows)} series, {true.sum():.0f} changes, {found.sum():.0f} found; "
        f"F1 {each.mean():.3f}, pooled {2 * hits.sum() / (true + found).sum():.3f}; "
        f"covering {covers.mean():.3f}; {warned.mean():.0%} warn"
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

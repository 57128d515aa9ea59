"""The default model on simulated situations: right runs, warnings, calibration and time.

Usage: python tests/benchmarks/auto.py [PATTERN] [--seeds N] [--situations FILE] [--model NAME]

A run is right when it finds every change within the tolerance, and nothing else. A warning
excuses nothing.
"""

import argparse
import fnmatch
import runpy
import time
import warnings
from pathlib import Path

import numpy as np

import segflow

# No constant was chosen on these seeds.
FIRST_SEED = 1000


def run(make, seed, model):
    made = make(np.random.default_rng(seed))
    values, known = made if isinstance(made, tuple) else (made, None)
    options = known if isinstance(known, dict) else {"times": known}
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=segflow.MisfitWarning):
        result = segflow.segment(np.asarray(values, float), model=model, **options)
    return result, time.process_time() - start, np.size(values)


def main(situations, seeds, model):
    shares, silent, warned, real, covered, seconds = [], [], [], [], [], []
    for name, (true, tolerance, make) in situations.items():
        rights, times, wanders = [], [], name.startswith("wandering")
        for seed in range(FIRST_SEED, FIRST_SEED + seeds):
            result, taken, size = run(make, seed, model)
            found = result.changepoints
            is_exact = len(found) == len(true) and np.allclose(found, true, rtol=0, atol=tolerance)
            rights.append(is_exact)
            silent.append(not (is_exact or result.warnings))
            warned += [bool(result.warnings)] * (not wanders)
            times.append(taken)
            for row, sure, span in zip(found, result.confidence, result.intervals(), strict=True):
                nearest = min(true, key=lambda x, row=row: abs(x - row), default=np.inf)
                real += [abs(nearest - row) <= tolerance] * (sure > 0.9)
                if abs(nearest - row) <= 3 * tolerance + 5:
                    covered.append(span[0] <= nearest <= span[1])
        shares.append(np.mean(rights))
        seconds += [np.median(times)] * (size <= 1100)
        print(f"{name:32} right {shares[-1]:4.0%}  {np.median(times):5.2f} s", flush=True)
    print(f"{len(shares)} situations: mean {np.mean(shares):.3f}, worst {min(shares):.2f}")
    print(f"wrong with no warning: {np.mean(silent):.1%}")
    print(f"warned, outside the wandering kinds: {np.mean(warned):.1%}")
    print(f"confidence over 0.9: {np.mean(real):.1%} of {len(real)} are real")
    print(f"90% intervals: {np.mean(covered):.1%} of {len(covered)} cover")
    print(f"up to 1,100 values: median {np.median(seconds):.3f} s, most {max(seconds):.3f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("pattern", nargs="?", default="*")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--situations", default=Path(__file__).with_name("situations.py"))
    parser.add_argument("--model")
    options = parser.parse_args()
    known = runpy.run_path(options.situations)["SITUATIONS"]
    main(
        {x: known[x] for x in fnmatch.filter(known, options.pattern)}, options.seeds, options.model
    )

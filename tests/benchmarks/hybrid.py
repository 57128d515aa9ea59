"""The model `hybrid` on the dataset `automata`, and on recordings.

Usage: python tests/benchmarks/hybrid.py switches|noise|forecasts|speed [TRACES]
       python tests/benchmarks/hybrid.py famos|tosses FOLDER

F1 is strict, within 5 rows. For a smooth system it is the share of runs that stay whole.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import segflow
from segflow import metrics
from segflow_datasets import automata
from segflow_datasets.metrics import mode_ari

CONDITIONS = {
    "2%": {},
    "uneven": {"uneven": True},
    "5%": {"noise": 0.05},
    "first alone, 0.5%": {"noise": 0.005, "channels": 1},
}
SWITCHED = [name for name, system in automata.SYSTEMS.items() if system.exits[0]]


def examples(system, count, seed=0, **options):
    return automata.Automata(system, **options).examples("test", count, seed)


def scored(example, margin=5):
    """F1, the modes' ARI, and whether it warned."""
    result = segflow.segment(example.values, example.times, model="hybrid")
    case = segflow.hide_rows(example, np.random.default_rng(0))
    agreement = mode_ari(case, segflow.Prediction(result.changepoints, modes=result.modes))
    f1 = metrics.strict_f1(example.changepoints, result.changepoints, margin)
    return f1, agreement, bool(result.warnings)


def switches(count=10):
    print("| system |", " | ".join(CONDITIONS), "|")
    for system in automata.SYSTEMS:
        runs = ([scored(x) for x in examples(system, int(count), **y)] for y in CONDITIONS.values())
        cells = ("{:.2f} / {:.2f}".format(*np.mean(x, axis=0)) for x in runs)
        print(f"| {system} |", " | ".join(cells), "|", flush=True)


def noise(count=5):
    """The least noise at which the mean F1 is under 0.8, and how many wrong runs warn there."""
    for system in SWITCHED:
        for level in (0.02, 0.05, 0.08, 0.12, 0.2, 0.3, 0.5):
            f1, _, warned = np.transpose(
                [scored(x) for x in examples(system, int(count), noise=level)]
            )
            if f1.mean() < 0.8:
                break
        wrong = f1 < 0.8
        print(
            f"{system}: {level:.0%}, F1 {f1.mean():.2f},",
            f"{warned[wrong].sum():.0f} of {wrong.sum()} warn",
            flush=True,
        )


def forecasts(count=3):
    """Trained on six traces. It sees 15% of a new one, and forecasts the next 25%."""
    for system in SWITCHED:
        errors, covered = [], []
        for seed in range(int(count)):
            noisy, clean = examples(system, 11, seed), examples(system, 11, seed, noise=0)
            model = segflow.train([(x.times, x.values) for x in noisy[:6]], model="hybrid")
            for one, true in zip(noisy[6:], clean[6:], strict=True):
                seen, end = int(0.15 * len(one.times)), int(0.4 * len(one.times))
                result = segflow.segment(one.values[:seen], one.times[:seen], model=model)
                ahead, (low, high) = (
                    result.predict(one.times[seen:end]),
                    result.band(one.times[seen:end]),
                )
                errors.append(
                    np.sqrt(
                        np.mean(((ahead - true.values[seen:end]) / true.values.std(axis=0)) ** 2)
                    )
                )
                covered.append(
                    np.mean((low <= one.values[seen:end]) & (one.values[seen:end] <= high))
                )
        print(
            f"{system}: median {np.median(errors):.3f}, worst {max(errors):.2f},",
            f"band {np.mean(covered):.0%}",
            flush=True,
        )


def speed():
    relay = automata.SYSTEMS["relay"]
    for rows in (1000, 1000, 10_000):
        automata.SYSTEMS["long"] = relay._replace(
            rows=rows, duration=relay.duration * rows / relay.rows
        )
        cases, began = examples("long", 3), time.process_time()
        for case in cases:
            segflow.segment(case.values, case.times, model="hybrid")
        print(f"{rows} rows: {(time.process_time() - began) / 3:.2f} s")


def famos(folder):
    """With 1% noise added, and a margin of 10 rows."""
    rng, found = np.random.default_rng(0), {}
    for path in sorted(Path(folder).glob("*.npz")):
        stored = np.load(path)
        values = rng.normal(stored["values"], 0.01 * stored["values"].std(axis=0))
        times, changes = np.arange(len(values)), stored["changepoints"].tolist()
        found[path.stem] = scored(
            segflow.Example(times, values, changes, modes=stored["modes"]), 10
        )
    table = pd.DataFrame(found, ["F1", "ARI", "warned"], dtype=float).T
    print(table.groupby(lambda name: name.rpartition("_")[0]).mean(), table.mean(), sep="\n")


def tosses(folder):
    """The first change, beside the first row after which the fall slows; and the first mode."""
    for path in sorted(Path(folder).glob("*.csv")):
        table = pd.read_csv(path)
        result = segflow.segment(table, model="hybrid")
        impact = 1 + int(np.argmax(np.diff(table["height"], 2) > 0))
        print(path.stem, result.changepoints[0], impact, str(result.model).splitlines()[2][:90])


if __name__ == "__main__":
    warnings.simplefilter("ignore", segflow.MisfitWarning)
    parts = {x.__name__: x for x in (switches, noise, forecasts, speed, famos, tosses)}
    parts[sys.argv[1]](*sys.argv[2:]) if sys.argv[1:2] and sys.argv[1] in parts else sys.exit(
        __doc__
    )

"""`Stream`: its false alarms, its delay and speed beside FOCuS, and its accuracy.

Usage: python tests/benchmarks/streams.py false-alarms RATE [--runs N] [--scorer NAME]
       python tests/benchmarks/streams.py delay RATE [--runs N]
       python tests/benchmarks/streams.py recordings FOLDER
       python tests/benchmarks/streams.py jumps | speed | memory

`delay` and `speed` need `pip install changepoint_online`, which is under the GPL and so is no
dependency of segflow.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scipy.signal import lfilter

import segflow
from segflow.metrics import covering

SEED = 900


def daily(rng, rows, every):
    times = pd.date_range("2024-01-01", periods=rows, freq=every)
    phase = 2 * np.pi * ((times - times[0]) / pd.Timedelta(days=1) + rng.random())
    return pd.Series(3 * np.sin(phase) + np.cos(2 * phase) + rng.normal(size=rows), times)


NOISES = {
    "white": lambda rng, n: rng.normal(size=n),
    "AR(0.9)": lambda rng, n: lfilter([1], [1, -0.9], rng.normal(size=n)),
    "Student-t(3)": lambda rng, n: rng.standard_t(3, n),
    "Poisson(4)": lambda rng, n: rng.poisson(4, n),
    "daily, by the hour": lambda rng, n: daily(rng, n, "h"),
    "daily, every 5 minutes": lambda rng, n: daily(rng, n, "5min"),
}


def false_alarms(rate, runs, scorer):
    """Each run is five times the stated interval long, and includes its warm-up."""
    for name, noise in NOISES.items():
        streams = [segflow.Stream(None, rate, scorer=scorer) for _ in range(runs)]
        rngs = np.random.default_rng(SEED).spawn(runs)
        count = sum(
            len(x.update(noise(rng, 5 * rate))) for x, rng in zip(streams, rngs, strict=True)
        )
        warned = sum(bool(stream.warnings) for stream in streams)
        print(f"{name:24} {count} alarms, {5 * runs} allowed; {warned} of {runs} warn", flush=True)


def focus(values):
    """Its statistic at each row, for a change of a normal mean from an unknown one."""
    from changepoint_online import Focus, Gaussian

    detector = Focus(Gaussian())
    for value in values:
        detector.update(value)
        yield detector.statistic()


def delay(rate, runs):
    """FOCuS gets the threshold at which it has the stream's measured rate, on the same noise."""
    rng = np.random.default_rng(SEED)
    quiet = rng.normal(size=(runs, 5 * rate))
    count = sum(len(segflow.Stream(None, rate).update(values)) for values in quiet)
    measured = quiet.size / max(count, 1)
    records = [np.maximum.accumulate(list(focus(values.tolist()))) for values in quiet]

    def mean_run(threshold):
        ends = np.array([record.searchsorted(threshold) for record in records])
        return ends.sum() / max((ends < quiet.shape[1]).sum(), 1)

    threshold = next(x for x in np.arange(5, 30, 0.02) if mean_run(x) >= measured)
    print(f"{count} false alarms, one in {measured:,.0f} rows; FOCuS's threshold {threshold:.1f}")
    for size in (0.5, 1, 2):
        delays = []
        for _ in range(100):
            start = int(rng.integers(1000, 2000))
            values = rng.normal(size=start + 600) + size * (np.arange(start + 600) >= start)
            ours = [alarm.raised_at for alarm in segflow.Stream(None, rate).update(values)]
            theirs = (row for row, x in enumerate(focus(values.tolist())) if x >= threshold)
            delays.append([next(iter(rows), len(values)) - start + 1 for rows in (ours, theirs)])
        kept = np.array([pair for pair in delays if min(pair) > 0])
        print("step {}: {:.1f} rows, FOCuS {:.1f}".format(size, *kept.mean(axis=0)), flush=True)


def recordings(folder):
    covers, lags, warned = [], [], []
    for path in sorted(folder.glob("*.npz")):
        stored, stream = np.load(path), segflow.Stream()
        alarms = stream.update(stored["values"])
        covers.append(
            covering(stored["changepoints"].tolist(), [x.row for x in alarms], stream.rows)
        )
        lags += [alarm.raised_at - alarm.row for alarm in alarms]
        warned.append(bool(stream.warnings))
    print(
        f"covering {np.mean(covers):.3f}, median lag {np.median(lags)}, {np.mean(warned):.0%} warn"
    )


def jumps():
    delays, others = [], 0
    for example in segflow.create("dataset", "lv-jump").examples("test", 60):
        alarms = segflow.Stream("lotka-volterra").update(example.values, example.times)
        for change in example.changepoints:
            near = [x.raised_at - change for x in alarms if abs(x.row - change) <= 10]
            delays.append(min(near, default=np.inf))
        others += len(alarms)
    others -= np.isfinite(delays).sum()
    prompt, median = np.mean(np.array(delays) <= 30), np.median(delays)
    print(f"{prompt:.0%} of {len(delays)} within 30 rows, median {median}; {others} other alarms")


def speed():
    rng = np.random.default_rng(SEED)
    segflow.Stream().update(np.repeat([0, 9], 100) + rng.normal(size=200))  # loads what it needs
    for name in ("white", "daily, by the hour", "AR(0.9)"):
        values, stream = NOISES[name](rng, 300_000), segflow.Stream()
        began = time.perf_counter()
        for start in range(0, len(values), 1000):
            stream.update(values[start : start + 1000])
        print(f"{name}: {len(values) / (time.perf_counter() - began):,.0f} rows a second")
    values = rng.normal(size=300_000).tolist()
    began = time.perf_counter()
    max(focus(values))
    print(f"FOCuS: {len(values) / (time.perf_counter() - began):,.0f} rows a second")
    dates = list(pd.date_range("2024", periods=20_000, freq="s"))
    for name, times in (("no time", [None] * len(dates)), ("a datetime", dates)):
        stream, seconds = segflow.Stream(), []
        for value, when in zip(values, times, strict=False):
            began = time.perf_counter()
            stream.update(value, when)
            seconds.append(time.perf_counter() - began)
        median = 1e6 * np.median(seconds)
        print(f"one row with {name}: median {median:.0f} µs, most {max(seconds):.2f} s")


def memory():
    rng, stream = np.random.default_rng(SEED), segflow.Stream()
    for _ in range(10):
        count = sum(len(stream.update(rng.normal(size=1000))) for _ in range(1000))
        megabytes = psutil.Process().memory_info().rss / 2**20
        print(f"{stream.rows:,} rows: {megabytes:.0f} MB, {count} alarms", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("part")
    parser.add_argument("argument", nargs="?")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--scorer")
    given = parser.parse_args()
    warnings.simplefilter("ignore", segflow.MisfitWarning)
    parts = {
        "false-alarms": lambda: false_alarms(int(given.argument), given.runs, given.scorer),
        "delay": lambda: delay(int(given.argument), given.runs),
        "recordings": lambda: recordings(Path(given.argument)),
    }
    (parts | {"jumps": jumps, "speed": speed, "memory": memory})[given.part]()

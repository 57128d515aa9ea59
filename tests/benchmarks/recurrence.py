"""`recurrence` on simulated series: false changes, modes, intervals, and time against length.

Usage: python tests/benchmarks/recurrence.py quiet|modes|long [RUNS]

Seeds start at 1000. The model's constants were chosen on others.
"""

import resource
import sys
import time
import warnings

import numpy as np
from scipy.integrate import odeint
from scipy.signal import lfilter

import segflow
from segflow import metrics

FIRST_SEED = 1000
ORDER = [0, 1, 0, 2, 1]


def sine(rng, rows, period=None):
    return np.sin(2 * np.pi * (np.arange(rows) / (period or rng.uniform(15, 120)) + rng.random()))


def noise(rng, rows, sizes):
    return rng.normal(0, rng.choice(sizes), rows)


def lorenz(rng, rows, rho=28.0, step=0.02):
    def rates(state, time):
        x, y, z = state
        return 10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z

    settling = round(40 / step)
    start = rng.normal([1, 1, 20])
    return odeint(rates, start, np.arange(settling + rows) * step)[settling:]


def lotka_volterra(rng, rows, regime):
    alpha, beta, delta, gamma, *start = regime

    def log_rates(state, time):
        return alpha - beta * np.exp(state[1]), delta * np.exp(state[0]) - gamma

    orbit = np.exp(odeint(log_rates, np.log(start), np.arange(rows + 200) * 0.075))
    return orbit[rng.integers(200) :][:rows]


def drifting(rng, rows):
    level = (
        np.arange(rows) / rows if rng.random() < 0.5 else sine(rng, rows, rows * rng.uniform(1, 3))
    )
    return sine(rng, rows) + rng.uniform(0.5, 4) * level + noise(rng, rows, [0, 0.02, 0.1, 0.3])


QUIET = {
    "white noise": lambda rng, rows: rng.normal(size=rows),
    "AR(0.95) noise": lambda rng, rows: lfilter([1], [1, -0.95], rng.normal(size=rows + 200))[200:],
    "a sine": sine,
    "a sine with noise": lambda rng, rows: sine(rng, rows) + noise(rng, rows, [0.02, 0.1, 0.5]),
    "a sine on a drift": drifting,
    "Lorenz, x": lambda rng, rows: lorenz(rng, rows)[:, 0] + noise(rng, rows, [0, 0.1, 0.5]),
    "Lorenz, x, y and z": lorenz,
    "a random walk": lambda rng, rows: rng.normal(size=rows).cumsum(),
}


def quiet(runs):
    for name, make in QUIET.items():
        alarms = []
        for rng in generators(runs):
            values = make(rng, rng.choice([2000, 3000, 5000, 10000]))
            alarms.append(bool(segflow.segment(values, model="recurrence").changepoints))
        print(f"{name:22} {np.mean(alarms):.0%} get a change", flush=True)


def sine_regimes(rng, lengths):
    periods, size = (
        rng.permutation([20, 31, 47]) * rng.uniform(0.8, 1.5),
        rng.choice([0.02, 0.1, 0.3]),
    )
    pairs = zip(lengths, periods[ORDER], strict=True)
    return [sine(rng, rows, period) + rng.normal(0, size, rows) for rows, period in pairs]


def lotka_volterra_regimes(rng, lengths):
    while True:
        regimes = rng.uniform(
            [0.5, 0.5, 1.5, 0.5, 1.5, 0.5], [1.5, 1.5, 2.5, 1.5, 2.5, 1.5], (3, 6)
        )
        if np.linalg.norm((regimes - np.roll(regimes, 1, axis=0))[:, :4], axis=1).min() > 0.6:
            break
    pairs = zip(lengths, regimes[ORDER], strict=True)
    return [lotka_volterra(rng, rows, x) + rng.normal(0, 0.01, (rows, 2)) for rows, x in pairs]


def lorenz_regimes(channels):
    def make(rng, lengths):
        pairs = zip(lengths, rng.permutation([28, 35, 45])[ORDER], strict=True)
        parts = [lorenz(rng, rows, rho)[:, :channels] for rows, rho in pairs]
        return [part + rng.normal(0, 0.1, part.shape) for part in parts]

    return make


REGIMES = [
    ("sine", sine_regimes, 1000),
    ("Lotka-Volterra", lotka_volterra_regimes, 1000),
    *(("Lorenz, x, y and z", lorenz_regimes(3), rows) for rows in (1500, 4000)),
    *(("Lorenz, x", lorenz_regimes(1), rows) for rows in (1500, 4000)),
]


def modes(runs):
    for name, make, usual in REGIMES:
        right, errors, covered = [], [], []
        for rng in generators(runs):
            lengths = (usual * rng.uniform(0.8, 1.2, len(ORDER))).astype(int)
            result = segflow.segment(np.concatenate(make(rng, lengths)), model="recurrence")
            right.append(result.modes == ORDER)
            if right[-1]:
                truth = np.cumsum(lengths)[:-1]
                low, high = np.transpose(result.intervals(0.9))
                errors += np.abs(result.changepoints - truth).tolist()
                covered += ((low <= truth) & (truth <= high)).tolist()
        print(
            f"{name:20} {usual} rows a regime: {np.mean(right):.0%} right; in those, median error "
            f"{np.median(errors):.0f} rows, and 90% intervals cover {np.mean(covered):.0%}",
            flush=True,
        )


def long(runs):
    segflow.segment(sine(np.random.default_rng(0), 3000), model="recurrence")
    for rows in (100_000, 1_000_000):
        for rng in generators(runs):
            kinds = rng.integers(1, 4, rows // 2000).cumsum() % 4
            parts = [sine(rng, 2000, period) for period in np.array([20, 33, 50, 80])[kinds]]
            values = np.concatenate(parts) + rng.normal(0, 0.1, rows)
            began = time.perf_counter()
            result = segflow.segment(values, model="recurrence")
            per_row = (time.perf_counter() - began) / rows
            f1 = metrics.strict_f1(range(2000, rows, 2000), result.changepoints, 100)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"{rows:,} rows: {1e6 * per_row:.1f} µs a row, F1 {f1:.3f}, peak {peak:.0f} MB")


def generators(runs):
    return [np.random.default_rng(seed) for seed in range(FIRST_SEED, FIRST_SEED + runs)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", segflow.MisfitWarning)
    job = {"quiet": quiet, "modes": modes, "long": long}[sys.argv[1]]
    job(int(sys.argv[2]) if len(sys.argv) > 2 else 1)

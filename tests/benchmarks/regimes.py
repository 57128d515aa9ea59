"""The shipped smooth Latent ODEs on regimes of any length, with outliers, and against the clock.

python tests/benchmarks/regimes.py lengths [RUNS] [SEED] [SCORER]
python tests/benchmarks/regimes.py speed [RUNS] [SEED]
"""

import sys
import time
import warnings
from itertools import islice

import numpy as np
from scipy.integrate import odeint

import segflow

MODELS = {"sine": "sine", "lv-jump": "lotka-volterra", "lv-switch": "lotka-volterra"}
FACTORS = (0.2, 0.5, 1, 1.7, 4, 15)
MARGIN = 10
OUTLIER_SHARE = 0.02
# In standard deviations of the channel.
OUTLIER_SIZES = (0.5, 5.0)


def sine_pieces(rng, factors):
    previous = np.inf
    for factor in factors:
        while abs((amplitude := rng.uniform(-8, 8)) - previous) < 2.5:
            pass
        previous = amplitude
        frequency, phase, duration = rng.uniform([2, 0, 3 * factor], [4, 2 * np.pi, 5 * factor])
        times = np.sort(rng.uniform(0, duration, round(factor * rng.integers(50, 151))))
        yield times, amplitude * np.sin(frequency * times + phase)[:, None], duration


def population_pieces(rng, factors, carries_state):
    def rates(logs, _, alpha, beta, delta, gamma):
        return alpha - beta * np.exp(logs[1]), delta * np.exp(logs[0]) - gamma

    previous, state, lowest = np.full(4, np.inf), None, np.array([0.5, 0.5, 1.5, 0.5])
    for factor in factors:
        while np.linalg.norm((coefficients := rng.uniform(lowest, lowest + 1)) - previous) < 0.6:
            pass
        previous = coefficients
        if state is None or not carries_state:
            state = np.log(rng.uniform([1.5, 0.5], [2.5, 1.5]))
        duration = factor * rng.uniform(14, 16)
        times = np.sort(rng.uniform(0, duration, round(factor * rng.integers(175, 226))))
        grid = np.r_[0, times, duration]
        path = odeint(rates, state, grid, tuple(coefficients), rtol=1e-9, atol=1e-9)
        state = path[-1]
        yield times, np.exp(path[1:-1]), duration


def series(dataset, factors, rng, outliers=0.0):
    """Times, values, changes and outliers: the dataset's pieces, each `factor` times as long."""
    if dataset == "sine":
        pieces, noise = sine_pieces(rng, factors), 0.025
    else:
        pieces, noise = population_pieces(rng, factors, dataset == "lv-switch"), 0.01
    times, values, durations = zip(*pieces, strict=True)
    starts = np.cumsum([0, *durations[:-1]])
    changes = np.cumsum([len(own) for own in times[:-1]], dtype=int)
    values = rng.normal(np.concatenate(values), noise)
    rows = np.sort(rng.permutation(len(values))[: round(outliers * len(values))])
    shape = values[rows].shape
    sizes = rng.choice([-1, 1], shape) * rng.uniform(*OUTLIER_SIZES, shape)
    values[rows] += values.std(axis=0) * sizes
    times = np.concatenate([start + own for start, own in zip(starts, times, strict=True)])
    return times, values, changes, rows


def is_right(found, changes):
    return len(found) == len(changes) and bool((np.abs(found - changes) <= MARGIN).all())


def lengths(runs=40, seed=0, scorer=None):
    print("| dataset | outliers | " + " | ".join(f"{x}" for x in FACTORS), end="")
    print(" | warned when right | silent when wrong | outliers listed | false ones |")
    for number, (dataset, name) in enumerate(MODELS.items()):
        model = segflow.load_model(name)
        for share in (0.0, OUTLIER_SHARE):
            right, warned = np.zeros((2, len(FACTORS), int(runs)), dtype=bool)
            planted = listed = false = 0
            for column, run in np.ndindex(right.shape):
                rng = np.random.default_rng([int(seed), number, column, run])
                times, values, changes, rows = series(dataset, [1, FACTORS[column], 1], rng, share)
                result = segflow.segment(values, times, model=model, scorer=scorer)
                right[column, run] = is_right(result.changepoints, changes)
                warned[column, run] = bool(result.warnings)
                hits = int(np.isin(result.outliers, rows).sum())
                planted, listed = planted + len(rows), listed + hits
                false += len(result.outliers) - hits
            cells = [f"{x:.0%}" for x in (share, *right.mean(axis=1))]
            cells += [f"{(right & warned).sum()} of {right.sum()}"]
            cells += [f"{(~right & ~warned).sum()} of {(~right).sum()}"]
            cells += [f"{listed} of {planted}", str(false)]
            print(f"| {dataset} | {' | '.join(cells)} |", flush=True)


def speed(runs=30, seed=0):
    import ruptures

    print("| dataset | rows | segflow, ms | ruptures, ms | ratio |")
    for dataset, name in MODELS.items():
        rng = np.random.default_rng(int(seed))
        source = segflow.create("dataset", f"{dataset}:changes=2")
        examples = [source.example("test", index, rng) for index in range(int(runs) + 1)]
        for is_hidden in (False, True):
            seconds = []
            for example in examples:
                values = segflow.hide_rows(example, rng).visible if is_hidden else example.values
                observed = values[~np.isnan(values).all(axis=1)]
                start = time.process_time()
                segflow.segment(values, example.times, model=name).intervals()
                middle = time.process_time()
                ruptures.Pelt("rbf", jump=1, min_size=20).fit(observed).predict(pen=10)
                seconds.append((middle - start, time.process_time() - middle))
            # The first call loads the compiled loops.
            own, theirs = 1000 * np.mean(list(islice(seconds, 1, None)), axis=0)
            rows = "some hidden" if is_hidden else "all"
            print(f"| {dataset} | {rows} | {own:.1f} | {theirs:.0f} | {own / theirs:.2f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", segflow.MisfitWarning)
    {"lengths": lengths, "speed": speed}[sys.argv[1]](*sys.argv[2:])

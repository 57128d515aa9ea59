"""The tutorial's `NeuralModel` on `sine`, and a Latent ODE on a driven oscillator.

Usage: python tests/benchmarks/neural.py gru|driven MINUTES
"""

import runpy
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.linalg import expm

import segflow
from segflow import metrics

EXAMPLE = Path(__file__).parents[2] / "docs/examples/segflow-cooling/src/segflow_cooling/gru.py"
ROWS, GAP = 100, 0.08


def gru(minutes):
    model = segflow.train("sine", model=runpy.run_path(str(EXAMPLE))["Gru"](), minutes=minutes)
    rng, scores = np.random.default_rng(0), []
    for example in segflow.create("dataset", "sine").examples("test", 150):
        visible, began = segflow.hide_rows(example, rng).visible, time.process_time()
        result = segflow.segment(visible, example.times, model=model)
        error = np.mean((result.predict() - example.values) ** 2)
        f1 = metrics.f1(example.changepoints, result.changepoints, len(example.times))
        scores.append((f1, error, time.process_time() - began))
    print("F1 {:.3f}, total MSE {:.3f}, {:.2f} s a trajectory".format(*np.mean(scores, axis=0)))


def oscillator(rng, frequencies, shift=0.0):
    """A damped spring whose anchor is moved in random steps, and by `shift` halfway."""
    rows = ROWS * len(frequencies)
    anchor = np.repeat(rng.uniform(-1, 1, rows), rng.integers(10, 35, rows))[:rows]
    anchor = anchor * (1 - shift) + shift * np.sign(np.arange(rows) - rows / 2 + 0.5)
    state, positions = rng.normal(0, [0.7, 1.5]), []
    for frequency, own in zip(frequencies, np.split(anchor, len(frequencies)), strict=True):
        spring = [-(frequency**2), -0.4 * frequency, frequency**2]
        step = expm(GAP * np.array([[0, 1, 0], spring, [0, 0, 0]]))[:2]
        for held in own:
            positions.append(state[0])
            state = step @ [*state, held]
    return segflow.Trajectory(GAP * np.arange(rows), rng.normal(positions, 0.03), inputs=anchor)


def driven(minutes):
    model = segflow.train(lambda rng: oscillator(rng, [rng.uniform(1.5, 4.5)]), minutes=minutes)
    rng, found, quiet = np.random.default_rng(1000), [], []
    for _ in range(100):
        frequencies = rng.permutation([1, 1.5]) * rng.uniform(1.5, 3)
        changed, pushed = (
            segflow.segment(x.values, x.times, inputs=x.inputs, model=model).changepoints
            for x in (oscillator(rng, frequencies), oscillator(rng, frequencies[[0, 0]], 0.7))
        )
        found.append(len(changed) == 1 and abs(changed[0] - ROWS) <= 10)
        quiet.append(not pushed)
    print(f"a change of frequency is found in {np.mean(found):.0%}")
    print(f"a change of the input alone gets none in {np.mean(quiet):.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", segflow.MisfitWarning)
    {"gru": gru, "driven": driven}[sys.argv[1]](float(sys.argv[2]))

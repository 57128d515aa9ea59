"""Train with default settings on a family unlike the shipped ones, in awkward units.

Usage: python tests/benchmarks/own_data.py labelled|unlabelled MINUTES OUT [SPLIT]
"""

import sys
from pathlib import Path

import numpy as np
from scipy.integrate import odeint

import segflow
from segflow.study import run_study


def fitzhugh_nagumo(state, time, current, recovery):
    voltage, gate = state
    return voltage - voltage**3 / 3 - gate + current, recovery * (voltage + 0.7 - 0.8 * gate)


class Neuron(segflow.Dataset):
    """A spiking neuron's voltage, in volts at epoch seconds, restarted under another drive."""

    def example(self, split, index, rng):
        pieces = []
        for _ in range(index % 3 + 1):
            times = np.sort(rng.uniform(0, rng.uniform(40, 70), rng.integers(80, 160)))
            start, drive = rng.uniform([-2, -0.5], [2, 1.5]), rng.uniform([0.2, 0.06], [1.2, 0.2])
            voltage = odeint(fitzhugh_nagumo, start, times, tuple(drive))[:, 0]
            volts = -0.045 + 0.02 * voltage + rng.normal(0, 1e-3, len(times))
            pieces.append(segflow.Piece(segflow.Trajectory(times / 2000, volts)))
        joined = segflow.Example.joined(pieces)
        return segflow.Example(1.7e9 + joined.times, joined.values, joined.changepoints)


if __name__ == "__main__":
    mode, minutes, out, split = [*sys.argv[1:], "test"][:4]
    Path(out).mkdir(exist_ok=True)
    data, path = Neuron().examples("train", 300), str(Path(out) / "neuron.safetensors")
    if mode == "unlabelled":
        data = [(example.times, example.values) for example in data]
    if not Path(path).exists():
        print(
            segflow.train(
                data, minutes=float(minutes), unlabelled=mode == "unlabelled", out=path
            ).report
        )
    methods = [{"label": mode, "model": path}, "gp"]
    print(run_study({"datasets": [Neuron()], "methods": methods, "split": split}, out).summary())

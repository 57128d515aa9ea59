"""How often the modes of an A-B-A-C-B series come out right.

Usage: python tests/benchmarks/modes.py [--runs N] [--first-seed N] [CASE ...]
The constants were chosen on seeds below 1000.
"""

import argparse
import time
import warnings
from itertools import combinations

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from scipy.integrate import odeint

import segflow
from segflow.variational import PyroModel
from segflow_known_ode import KnownOde
from segflow_known_ode.lotka_volterra import rates as lotka_volterra_rates

PATTERN = [0, 1, 0, 2, 1]


class Sines:
    """As in the dataset `sine`. The state is the phase."""

    noise, durations, rows, least_change = 0.025, (3, 5), (50, 150), 2.5

    def parameters(self, rng):
        return rng.uniform([-8, 2], [8, 4])

    def change(self, first, second):
        return abs(first[0] - second[0])

    def start(self, rng):
        return rng.uniform(0, 2 * np.pi)

    def run(self, parameters, phase, times):
        phases = phase + parameters[1] * times
        return parameters[0] * np.sin(phases[:-1, None]), phases[-1]


class Populations:
    """As in the datasets `lv-jump` and `lv-switch`."""

    noise, durations, rows, least_change = 0.01, (14, 16), (175, 225), 0.6

    def parameters(self, rng):
        return np.array([0.5, 0.5, 1.5, 0.5]) + rng.random(4)

    def change(self, first, second):
        return np.linalg.norm(first - second)

    def start(self, rng):
        return rng.uniform([1.5, 0.5], [2.5, 1.5])

    def run(self, parameters, state, times):
        def log_rates(logs, time):
            return lotka_volterra_rates(time, np.exp(logs), parameters) / np.exp(logs)

        path = np.exp(odeint(log_rates, np.log(state), [0, *times], rtol=1e-8, atol=1e-8))
        return path[1:-1], path[-1]


class Lorenz:
    """Chaotic regimes of two or three turns each, which differ in rho by 4 or more."""

    noise, durations, rows, least_change = 0.5, (1.5, 2), (100, 150), 4

    def parameters(self, rng):
        return rng.uniform([8, 25, 2.2], [12, 45, 3.2])

    def change(self, first, second):
        return abs(first[1] - second[1])

    def start(self, rng):
        return rng.normal([0, 0, 28], 7)

    def run(self, parameters, state, times):
        path = odeint(lorenz_rates, state, [0, *times], (parameters,), tfirst=True)
        return path[1:-1], path[-1]


def lorenz_rates(time, state, parameters):
    x, y, z = state[0], state[1], state[2]
    return parameters[0] * (y - x), x * (parameters[1] - z) - y, x * y - parameters[2] * z


def lorenz_model():
    return KnownOde(
        lorenz_rates,
        parameters={
            "sigma": dist.LogNormal(2.3, 0.2),
            "rho": dist.LogNormal(3.5, 0.25),
            "beta": dist.LogNormal(1.0, 0.2),
        },
        start={
            "x": dist.Normal(0.0, 9.0),
            "y": dist.Normal(0.0, 10.0),
            "z": dist.Normal(30.0, 10.0),
        },
        noise=Lorenz.noise,
        step=0.01,
        horizon=2.5,
        compiled=True,
    )


def wave(times, values):
    amplitude = pyro.sample("amplitude", dist.Normal(0.0, 5.0))
    frequency = pyro.sample("frequency", dist.Uniform(2.0, 4.0))
    # Unbounded, since a fit cannot pass from one end of (0, 2 pi) round to the other.
    phase = pyro.sample("phase", dist.Normal(0.0, np.pi))
    mean = amplitude * torch.sin(frequency * times + phase)
    pyro.sample("value", dist.Normal(mean, Sines.noise), obs=values)


CASES = {
    "sine": (Sines(), lambda: segflow.load_model("sine")),
    "pyro-sine": (Sines(), lambda: PyroModel(wave, start=["phase"], horizon=6.0)),
    "lotka-volterra": (Populations(), lambda: segflow.load_model("lotka-volterra")),
    "lotka-volterra-ode": (Populations(), lambda: segflow.load_model("lotka-volterra-ode")),
    "lorenz-ode": (Lorenz(), lorenz_model),
}


def simulate(system, seed, carries_state, pattern=PATTERN):
    """A series whose regimes all differ as much as neighbours do in the datasets."""
    rng, regimes = np.random.default_rng(seed), []
    while len(regimes) <= max(pattern):
        drawn = system.parameters(rng)
        if all(system.change(drawn, other) >= system.least_change for other in regimes):
            regimes.append(drawn)
    times, values, clock, state = [], [], 0.0, system.start(rng)
    for mode in pattern:
        duration = rng.uniform(*system.durations)
        own = np.sort(rng.uniform(0, duration, rng.integers(*system.rows, endpoint=True)))
        clean, last = system.run(regimes[mode], state, np.append(own, duration))
        times.append(clock + own)
        values.append(clean + rng.normal(0, system.noise, clean.shape))
        clock, state = clock + duration, last if carries_state else system.start(rng)
    changes = np.cumsum([len(own) for own in times])[:-1].tolist()
    return segflow.Example(np.concatenate(times), np.concatenate(values), changes)


def measure(system, model, seeds, carries_state):
    right, is_same, is_joined, seconds = [], [], [], np.zeros(2)
    for seed in seeds:
        example, began = simulate(system, seed, carries_state), time.perf_counter()
        result = segflow.segment(example.values, example.times, model=model)
        segmented = time.perf_counter()
        right.append((result.modes == PATTERN, len(result.segments) == len(PATTERN)))
        seconds += segmented - began, time.perf_counter() - segmented
        # Each true segment takes the mode found at its middle row.
        edges = np.array([0, *example.changepoints, len(example.times)])
        middles = np.searchsorted(result.changepoints, (edges[:-1] + edges[1:]) // 2, side="right")
        for first, second in combinations(range(len(PATTERN)), 2):
            is_same.append(PATTERN[first] == PATTERN[second])
            is_joined.append(result.modes[middles[first]] == result.modes[middles[second]])
    is_same, is_joined = np.array(is_same), np.array(is_joined)
    return (
        "modes right {:.1%}, four changes {:.1%}, ".format(*np.mean(right, axis=0))
        + f"distinct pairs merged {is_joined[~is_same].sum()}/{(~is_same).sum()}, "
        + f"returns missed {(~is_joined[is_same]).sum()}/{is_same.sum()}, "
        + "seconds to segment {:.2f} and for modes {:.2f}".format(*seconds / len(seeds))
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    warnings.simplefilter("ignore", segflow.MisfitWarning)
    for name in arguments.cases:
        system, make_model = CASES[name]
        model = make_model()
        for start, carries_state in (("fresh", False), ("carried", True)):
            print(f"{name}, {start}: {measure(system, model, seeds, carries_state)}", flush=True)


if __name__ == "__main__":
    main()

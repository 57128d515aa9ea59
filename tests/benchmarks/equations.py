"""Known equations on simulated systems: `python tests/benchmarks/equations.py NAME RUNS [SEED]`.

Times are CPU seconds for the segmentation, its intervals and its plot.
"""

import io
import sys
import time
import warnings
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyro.distributions as dist
from scipy.integrate import solve_ivp

import segflow
from segflow_known_ode import KnownOde

PEOPLE = 1e6


class Trial(NamedTuple):
    """A run is right if each change is within `margin` rows and each value within `share`."""

    model: KnownOde
    times: np.ndarray
    values: np.ndarray
    changes: list
    name: str
    truth: list
    margin: int
    share: float
    inputs: np.ndarray | None = None


def simulate(rates, start, times, changes, parameters, inputs=None):
    """One state through every regime, by scipy."""
    states = [np.array(start, dtype=float)]
    cuts = np.union1d(changes, [0, len(times) - 1])
    if inputs is not None:
        cuts = np.union1d(cuts, 1 + np.flatnonzero(np.diff(inputs)))
    for first, last in pairwise(cuts.astype(int)):
        own = parameters[np.searchsorted(changes, first, "right")]
        arguments = (own,) if inputs is None else (own, [inputs[first]])
        at = times[first : last + 1]
        found = solve_ivp(
            rates, at[[0, -1]], states[-1], "LSODA", at, args=arguments, rtol=1e-10, atol=1e-10
        )
        states += list(found.y.T[1:])
    return np.array(states)


def seir(time, state, parameters):
    infections = parameters[0] * state[0] * state[2] / PEOPLE
    return -infections, infections - state[1] / 5, state[1] / 5 - state[2] / 7


def epidemic(rng, dispersion=None):
    times, truth = np.arange(90.0), [0.55, 0.30, 0.12]
    # The data barely show the susceptibles, so a fixed number would flatter the intervals.
    start = [rng.uniform(0.9, 1.1) * PEOPLE, 60, 30]
    means = simulate(seir, start, times, [30, 55], np.c_[truth])[:, 1] / 5
    parameters, shared = {"beta": dist.LogNormal(-1.2, 0.7)}, []

    def observe(state, parameters):
        if dispersion is None:
            return dist.Poisson(state[1] / 5)
        return dist.GammaPoisson(parameters[1], parameters[1] / (state[1] / 5))

    if dispersion is not None:
        means = rng.gamma(dispersion, means / dispersion)
        parameters["dispersion"], shared = dist.LogNormal(3.0, 1.0), ["dispersion"]
    model = KnownOde(
        seir,
        parameters=parameters,
        start={
            "S": dist.Uniform(0.9 * PEOPLE, 1.1 * PEOPLE),
            "E": dist.LogNormal(4.0, 1.0),
            "I": dist.LogNormal(3.5, 1.0),
        },
        observe=observe,
        continuous=True,
        shared=shared,
        step=0.5,
        horizon=40.0,
    )
    return Trial(model, times, rng.poisson(means), [30, 55], "beta", truth, 3, 0.15)


def heated(time, state, parameters, inputs):
    return (parameters[1] * inputs[0] - parameters[0] * (state[0] - 20),)


def tank(rng, continuous=True):
    times = np.arange(400.0)
    heater = np.repeat(np.arange(100) % 2, rng.integers(4, 20, 100))[:400].astype(float)
    states = simulate(heated, [25], times, [230], [(0.05, 2), (0.08, 2)], heater)
    model = KnownOde(
        heated,
        parameters={"loss": dist.LogNormal(-3.0, 1.0), "power": dist.LogNormal(0.5, 1.0)},
        start={"temperature": dist.Normal(35.0, 15.0)},
        noise=dist.LogNormal(-1.0, 1.0),
        continuous=continuous,
        shared=["power", "noise"],
        step=1.0,
        horizon=150.0,
    )
    return Trial(model, times, rng.normal(states, 0.3), [230], "loss", [0.05, 0.08], 5, 0.1, heater)


def convection(time, state, parameters):
    x, y, z = state
    return 10 * (y - x), x * (parameters[0] - z) - y, x * y - 8 / 3 * z


def lorenz(rng, observed="xyz", duration=100, gap=0.02, **options):
    times = np.arange(0, duration, gap)
    change = len(times) * 11 // 20
    start = simulate(convection, rng.normal([0, 0, 25], 5), np.array([0, 5.0]), [], [[28]])[-1]
    states = simulate(convection, start, times, [change], [[28], [35]])
    model = KnownOde(
        convection,
        parameters={"rho": dist.LogNormal(3.4, 0.3)},
        start={
            "x": dist.Normal(0.0, 10.0),
            "y": dist.Normal(0.0, 10.0),
            "z": dist.Normal(27.0, 10.0),
        },
        noise=0.5,
        observed=list(observed),
        **{"diffusion": 0.02, "step": 0.01, "horizon": 5.0} | options,
    )
    values = rng.normal(states[:, : len(observed)], 0.5)
    return Trial(model, times, values, [change], "rho", [28, 35], round(0.5 / gap), 0.02)


def relaxing(time, state, parameters):
    return state[1], parameters[0] * (1 - state[0] ** 2) * state[1] - state[0]


def van_der_pol(rng, **options):
    times = np.arange(0, 800.0)
    change = int(rng.integers(350, 450))
    states = simulate(relaxing, [rng.uniform(1.2, 2), 0], times, [change], [[50], [80]])
    model = KnownOde(
        relaxing,
        parameters={"mu": dist.LogNormal(4.0, 0.5)},
        start={"x": dist.Normal(0.0, 2.0), "speed": dist.Normal(0.0, 1.0)},
        noise=0.05,
        observed=["x"],
        **{"step": 0.5, "horizon": 250.0} | options,
    )
    return Trial(model, times, rng.normal(states[:, 0], 0.05), [change], "mu", [50, 80], 40, 0.05)


TRIALS = {
    "epidemic": epidemic,
    "epidemic-overdispersed": lambda rng: epidemic(rng, dispersion=30.0),
    "tank": tank,
    "tank-restarting": lambda rng: tank(rng, continuous=False),
    "lorenz": lorenz,
    "lorenz-x": lambda rng: lorenz(rng, "x"),
    "lorenz-continuous": lambda rng: lorenz(rng, continuous=True),
    "lorenz-x-continuous": lambda rng: lorenz(rng, "x", continuous=True),
    "van-der-pol": van_der_pol,
    "van-der-pol-continuous": lambda rng: van_der_pol(rng, continuous=True),
}


def run(trial, plot=None):
    """Whether it is right, which intervals cover the truth, whether it warned, and the seconds."""
    began = time.process_time()
    result = segflow.segment(trial.values, trial.times, inputs=trial.inputs, model=trial.model)
    intervals = result.intervals()
    result.plot().savefig(plot or io.BytesIO(), format="png")
    seconds = time.process_time() - began
    found = [segment.parameters[trial.name] for segment in result.segments]
    is_right, covered = len(found) == len(trial.truth), []
    if is_right:
        is_right = np.allclose(result.changepoints, trial.changes, 0, trial.margin)
        is_right &= np.allclose([x.mean for x in found], trial.truth, trial.share, 0)
        covered = [x.low <= true <= x.high for x, true in zip(found, trial.truth, strict=True)]
    means = [float(f"{x.mean:.4g}") for x in found]
    print(
        trial.changes,
        result.changepoints,
        intervals,
        means,
        f"{seconds:.1f} s",
        *result.warnings,
        flush=True,
    )
    return is_right, covered, bool(result.warnings), seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore", segflow.MisfitWarning)
    name, runs, first = sys.argv[1], int(sys.argv[2]), int((sys.argv[3:] or [0])[0])
    outcomes = [run(TRIALS[name](np.random.default_rng(x))) for x in range(first, first + runs)]
    right, covered, warned, seconds = zip(*outcomes, strict=True)
    print(
        f"{name}: {sum(right)} of {runs} right, {sum(warned)} warned; intervals cover "
        f"{np.concatenate(covered).mean():.0%}; "
        f"{np.median(seconds):.1f} s, at most {max(seconds):.1f}"
    )

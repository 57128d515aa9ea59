import numpy as np
import pyro.distributions as dist

import segflow
from segflow_known_ode import KnownOde


def test_a_mode_shares_its_parameters_and_noise_but_not_its_start():
    decay = KnownOde(
        lambda time, state, parameters: (-parameters[0] * state[0],),
        parameters={"rate": dist.LogNormal(0.0, 1.0)},
        start={"size": dist.Normal(0.0, 8.0)},
        noise=dist.LogNormal(-3.0, 1.5),
        step=0.25,
        horizon=2.0,
    )
    rng, times = np.random.default_rng(0), np.arange(30) / 20
    pieces = [(1.0, 5, 0.02), (0.5, 5, 0.02), (1.0, -9, 0.02), (1.0, 5, 0.3), (0.5, 2, 0.02)]
    values = np.concatenate([rng.normal(x * np.exp(-k * times), sd) for k, x, sd in pieces])
    scores = decay.scorer().prepare(segflow.Trajectory(np.arange(150) / 20, values))
    assert scores.modes(np.arange(0, 150, 30), np.arange(30, 151, 30)) == [0, 1, 0, 3, 1]

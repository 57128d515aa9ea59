"""An epidemic with a weekday effect, on Germany's first wave: `germany.py FILE PLOT`.

FILE has the columns `date` and `cumulative_cases`, as Johns Hopkins University published them.
"""

import sys

import numpy as np
import pandas as pd
import pyro.distributions as dist
import torch

import segflow
from segflow_known_ode import KnownOde

PEOPLE = 83e6


def seir(day, state, parameters):
    infections = parameters[0] * state[0] * state[2] / PEOPLE
    return -infections, infections - state[1] / 3, state[1] / 3 - state[2] / 5


def reported(state, parameters, inputs):
    _, sine, cosine, dispersion = parameters
    angle = 2 * np.pi * inputs[0] / 7
    mean = state[1] / 3 * torch.exp(sine * torch.sin(angle) + cosine * torch.cos(angle))
    return dist.GammaPoisson(dispersion, dispersion / mean)


model = KnownOde(
    seir,
    parameters={
        "beta": dist.LogNormal(-1.0, 1.0),
        "sine": dist.Normal(0.0, 0.3),
        "cosine": dist.Normal(0.0, 0.3),
        "dispersion": dist.LogNormal(2.0, 1.0),
    },
    start={"S": PEOPLE, "E": dist.LogNormal(4.0, 1.5), "I": dist.LogNormal(4.0, 1.5)},
    observe=reported,
    continuous=True,
    shared=["sine", "cosine", "dispersion"],
    step=0.5,
    horizon=30.0,
    min_size=5,
)

if __name__ == "__main__":
    totals = pd.read_csv(sys.argv[1], index_col="date", parse_dates=True)["cumulative_cases"]
    # The cases before the end of February were one contained cluster.
    cases = totals.diff()["2020-02-26":].rename("new cases")
    result = segflow.segment(cases, inputs=cases.index.day_of_week, time_unit="D", model=model)
    print(result, result.intervals(), result.confidence, result.summary().T, sep="\n")
    result.plot(sys.argv[2], title="Germany")

"""Small calls give the answers that each release gave. A list of names cannot see those change.

Run this file to print the present answers. A release stores them under `fixtures/release-*`, and
stored answers never change. A call that a release refused is not in its record.
"""

import json
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import pytest

import segflow
from segflow.variational import PyroModel
from segflow_known_ode import KnownOde

RECORDS = sorted((Path(__file__).parents[1] / "fixtures").glob("release-*/answers.json"))
# Wrong answers, by release and call. These took a channel for the time, unlike the release before.
CORRECTED = {("release-311f2eb", "odometer"), ("release-311f2eb", "temperature named t")}

ROWS = np.arange(90)
# A formula, since NumPy does not promise that a seed keeps its stream.
NOISE = np.sin(ROWS**2 * 12.9898)
STEPS = np.repeat([0.0, 4.0, -2.0], 30) + 0.3 * NOISE
UNEVEN = ROWS + 0.4 * np.cos(ROWS * 2.0)
DAYS = pd.date_range("2021-03-01", periods=90)
WAVES = np.where(ROWS < 45, 6 * np.sin(ROWS / 4), 2 * np.sin(ROWS / 3)) + 0.03 * NOISE
DECAYS = 5 * np.exp(-np.where(ROWS < 45, 0.02, 0.08) * (ROWS % 45)) + 0.03 * NOISE


def level(times, values):
    pyro.sample("y", dist.Normal(pyro.sample("level", dist.Normal(0.0, 5.0)), 0.3), obs=values)


def centred_level(times, values):
    mean = pyro.sample("level", dist.Normal(values.mean(), 5.0))
    pyro.sample("y", dist.Normal(mean, 0.3), obs=values)


def decay():
    return KnownOde(
        lambda time, state, parameters: (-parameters[0] * state[0],),
        parameters={"rate": dist.LogNormal(-3.0, 1.0)},
        start={"x": dist.LogNormal(1.0, 1.0)},
        noise=0.03,
        step=1.0,
        horizon=60.0,
    )


def with_trend(values, *times, **options):
    return segflow.segment(values, *times, model="trend", **options)


def frame(**columns):
    return with_trend(pd.DataFrame(columns))


CALLS = {
    "default": lambda: segflow.segment(STEPS),
    "trend": lambda: with_trend(STEPS),
    "gp": lambda: segflow.segment(WAVES, model="gp"),
    "shipped model": lambda: segflow.segment(WAVES, ROWS / 10, model="sine", device="cpu"),
    "cost and penalty": lambda: segflow.segment(STEPS, scorer="l2", penalty=9),
    "told the count": lambda: with_trend(STEPS, searcher="pelt:changes=1"),
    "min_size": lambda: with_trend(STEPS, min_size=35),
    "uneven times": lambda: with_trend(STEPS, UNEVEN),
    "falling times": lambda: with_trend(STEPS, -UNEVEN),
    "missing values": lambda: with_trend(np.where(ROWS % 7 == 2, np.nan, STEPS)),
    "two channels": lambda: with_trend(np.c_[STEPS, NOISE]),
    "dated series": lambda: with_trend(pd.Series(STEPS, DAYS, name="y")),
    "named time": lambda: with_trend(pd.DataFrame({"depth": UNEVEN, "y": STEPS}), "depth"),
    "column of dates": lambda: frame(when=DAYS, y=STEPS),
    "odometer": lambda: frame(km=np.cumsum(np.where(ROWS < 50, 1, 3) + 0.1 * NOISE), y=NOISE),
    "temperature named t": lambda: frame(t=20 + STEPS, y=NOISE),
    "pyro function": lambda: segflow.segment(STEPS, model=PyroModel(level)),
    "prior from the values": lambda: segflow.segment(STEPS, model=PyroModel(centred_level)),
    "known equations": lambda: segflow.segment(DECAYS, model=decay()),
}


def answer(name):
    with warnings.catch_warnings(action="ignore", category=segflow.MisfitWarning):
        result = CALLS[name]()
    columns, times = list(result.to_frame()), result.change_times
    return {
        "changepoints": result.changepoints,
        "change_times": [str(round(x, 4) if isinstance(x, float) else x) for x in times],
        "channels": [x for x in columns if f"{x}_fit" in columns],
        "fit": result.predict()[[10, 40, 80]].round(4).tolist(),
    }


@pytest.mark.parametrize(
    ("name", "recorded"),
    [
        pytest.param(name, recorded, id=f"{path.parent.name}: {name}")
        for path in RECORDS
        for name, recorded in json.loads(path.read_text()).items()
        if (path.parent.name, name) not in CORRECTED
    ],
)
def test_a_released_call_keeps_its_answer(name, recorded):
    found = answer(name)
    assert {**found, "fit": None} == {**recorded, "fit": None}
    # A third of the noise's deviation: samplers and smoothers may improve within that.
    np.testing.assert_allclose(found["fit"], recorded["fit"], atol=0.07)


if __name__ == "__main__":
    lines = []
    for name in CALLS:
        with suppress(segflow.SegflowError):
            lines.append(f"{json.dumps(name)}: {json.dumps(answer(name))}")
    print("{\n" + ",\n".join(lines) + "\n}")

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch

import segflow


@pytest.mark.parametrize(
    "convert", [list, np.ma.masked_invalid, pd.Series, pd.DataFrame, torch.tensor, np.float32]
)
def test_every_container_gives_the_same_changes(steps, convert):
    assert segflow.segment(convert(steps)).changepoints == [40, 90]


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2021-03-01", periods=130, freq="6h", tz="Europe/Paris"),
        pd.date_range("1650-01-01", periods=130, freq="D", unit="s").to_numpy(),
        pd.period_range("2001-01", periods=130, freq="M"),
        pd.timedelta_range(0, periods=130, freq="ms"),
        [day.date() for day in pd.date_range("2020-01-01", periods=130)],
        [str(day.date()) for day in pd.date_range("2020-01-01", periods=130)],
        1.7e9 + np.arange(130) / 100,
    ],
)
def test_kinds_of_time(steps, times):
    result = segflow.segment(pd.Series(steps, index=times))
    assert result.changepoints == [40, 90]
    assert result.predict(times[60:61]) == pytest.approx(4, abs=0.15)
    assert result.plot().axes[0].get_title("left") == "2 changes"


def test_empty_rows_keep_their_place(steps):
    steps[:3] = steps[10:25] = steps[-8:] = np.nan
    result = segflow.segment(steps)
    assert result.changepoints == [40, 90]
    assert result.to_frame()["segment"].tolist() == [0] * 40 + [1] * 50 + [2] * 40
    assert result.predict()[-1] == pytest.approx(-2, abs=0.3)


def test_unsorted_rows_are_reported_in_input_order(steps):
    order = np.random.default_rng(0).permutation(130)
    result = segflow.segment(steps[order], order)
    assert order[result.changepoints].tolist() == result.change_times == [40, 90]
    assert order[result.probabilities > 0.9].sum() == 130


def test_rows_that_share_a_time_stay_together(steps):
    result = segflow.segment(steps, (np.arange(130) + 1) // 2)
    assert result.changepoints
    assert all(row % 2 == 1 for row in result.changepoints)


def test_input_is_left_unchanged(steps):
    before = steps.copy()
    segflow.segment(steps).predict()
    assert steps.flags.writeable
    assert np.array_equal(steps, before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": [1, 2, np.inf, 4]}, "row 2.*infinite.*NaN"),
        ({"values": [1, 2, 3], "times": [0, np.nan, 2]}, "row 1.*not finite"),
        ({"values": [1, 2, 3], "times": [0, 1]}, "2 times for 3 rows"),
        ({"values": [1, 2, 3], "times": ["a", "b", "c"]}, "not numbers"),
        ({"values": []}, "empty"),
        ({"values": [1.0]}, "Too few rows"),
        ({"values": [np.nan] * 5}, "Every value is missing"),
        ({"values": np.zeros((4, 2, 2))}, "shape"),
        ({"values": np.zeros((3, 2000))}, "transpose"),
        ({"values": np.broadcast_to(0.0, 6_000_000)}, "limit of 5,000,000"),
        ({"values": [1j, 2, 3]}, "real numbers"),
        ({"values": "data.csv"}, "not a file name"),
        ({"values": pd.DataFrame({"a": [1, 2], "note": ["x", "y"]})}, "'note'"),
        ({"values": np.zeros((30, 2)), "model": "sine"}, "1 channel.*has 2"),
        ({"values": np.zeros(30), "model": "latent-ode"}, "not been trained"),
        ({"values": np.zeros(30), "scorer": "importance"}, "base model"),
        ({"values": np.zeros(30), "scorer": "importance", "model": "trend"}, "trained Latent ODE"),
        ({"values": np.zeros(30), "penalty": np.nan}, "penalty"),
        ({"values": np.zeros(30), "min_size": 0}, "min_size"),
        ({"values": np.zeros(30), "seed": -1}, "seed"),
        ({"values": np.zeros(30), "device": "tpu"}, "Unknown device"),
        ({"values": np.zeros(30), "device": "cuda:99"}, "not available"),
        ({"values": [[1, np.nan]] * 9, "scorer": "l2"}, "partly missing.*row 0"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.segment(**arguments)


def test_the_default_path_never_imports_torch():
    code = "import segflow, sys; segflow.segment([0, 0, 0, 5, 5, 5]); print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"

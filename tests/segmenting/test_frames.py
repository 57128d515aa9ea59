"""pandas, polars and xarray objects, with their own times."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import segflow
from segflow.training.pieces import pieces_of

DAYS = pd.date_range("2021-03-01", periods=130)
TIMES = np.cumsum(np.random.default_rng(0).uniform(1, 2, 130))


def found(values, *times, **options):
    result = segflow.segment(values, *times, **{"scorer": "l2", "penalty": 9} | options)
    names = list(result.to_frame())[2:-1]
    return result.change_times, names[: len(names) // 2]


DATED = {
    "pandas": lambda y: pd.DataFrame({"y": y, "when": DAYS}),
    "filtered": lambda y: pd.DataFrame({"when": DAYS, "y": y}, np.arange(130) * 2),
    "picked": lambda y: pd.DataFrame({"site": "a", "when": DAYS, "y": y}),
    "named index": lambda y: pd.DataFrame({"when": DAYS, "y": y}).rename_axis("row"),
    "iso text": lambda y: pd.DataFrame({"when": DAYS.strftime("%Y-%m-%d"), "y": y}),
    "other text": lambda y: pd.DataFrame({"when": DAYS.strftime("%d/%m/%Y"), "y": y}),
    "text index": lambda y: pd.Series(y, DAYS.strftime("%b %d, %Y"), name="y"),
    "index level": lambda y: pd.DataFrame({"y": y}, [["a"] * 130, DAYS]),
    "saved index": lambda y: pd.DataFrame({"Unnamed: 0": range(130), "when": DAYS, "y": y}),
    "arrow": lambda y: pa.table({"when": DAYS.date, "y": y}),
    "polars": lambda y: pl.DataFrame({"y": y, "when": DAYS.date.tolist()}),
    "lazy polars": lambda y: pl.LazyFrame({"y": y, "when": DAYS}),
    "data array": lambda y: xr.DataArray(y, {"when": DAYS}, name="y"),
    "time last": lambda y: xr.DataArray(y[None], {"site": ["a"], "when": DAYS}, name="y"),
    "dataset": lambda y: xr.Dataset(
        {"y": ("obs", y), "crs": 0, "ends": ("obs", DAYS)}, {"when": ("obs", DAYS)}
    ),
}


@pytest.mark.parametrize("form", DATED)
def test_dates_are_found(steps, form):
    assert found(DATED[form](steps)) == (DAYS[[40, 90]].tolist(), ["y"])


def test_a_named_column_is_read_in_any_spelling(steps):
    assert found(DATED["other text"](steps), "when")[0] == DAYS[[40, 90]].tolist()
    assert found(pd.Series(steps, DAYS.rename("when")), "when")[0] == DAYS[[40, 90]].tolist()


def test_numbers_are_the_time_by_their_name(steps):
    expected = (TIMES[[40, 90]].tolist(), ["y"])
    assert found(pd.DataFrame({"y": steps, "Time (s)": TIMES})) == expected
    assert found(pl.DataFrame({"y": steps, "depth": TIMES}), "depth") == expected
    assert found(pl.Series("y", steps), pl.Series(TIMES)) == expected
    array = xr.DataArray([steps, -steps], {"site": ["a", "b"], "time": TIMES})
    assert found(array) == (expected[0], ["a", "b"])
    assert found(array.rename(time="depth"), "depth") == (expected[0], ["a", "b"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["km", "depth", "step count", "sample mass", "index"])
@pytest.mark.parametrize("column", [TIMES, np.arange(130), -TIMES])
def test_order_alone_makes_no_column_the_time(steps, name, column):
    assert found(pd.DataFrame({name: column / 1000, "y": steps})) == ([40, 90], [name, "y"])


@pytest.mark.filterwarnings("error")
def test_a_temperature_named_t_is_a_channel(steps):
    assert found(pd.DataFrame({"t": steps, "y": -steps})) == ([40, 90], ["t", "y"])
    assert found(pd.DataFrame({"t": np.repeat([20, 30], [40, 90]), "y": steps}))[1] == ["t", "y"]
    cooling = pd.DataFrame({"t": np.exp(-TIMES / 30), "time": TIMES, "y": steps})
    assert found(cooling) == (TIMES[[40, 90]].tolist(), ["t", "y"])
    assert found(cooling.assign(t=-cooling["t"])) == (TIMES[[40, 90]].tolist(), ["t", "y"])


@pytest.mark.parametrize(("name", "column"), [("time", np.sin(TIMES)), ("year", -TIMES / 1000)])
def test_a_time_that_runs_backwards_stays_a_channel_until_it_is_named(steps, name, column):
    frame = pd.DataFrame({name: column, "y": steps})
    with pytest.warns(segflow.MisfitWarning, match=f"runs backwards.*times='{name}'"):
        assert len(found(frame)[1]) == 2
    assert found(frame, name)[1] == ["y"]


BENT = np.cumsum(np.repeat([1, 3], 65))
BESIDE_A_TIME = {
    "sample mass": (500 - TIMES, True),
    "step count": (BENT, True),
    "run time": (BENT, True),
    "hours": (BENT, True),
    "time_ms": (np.round(1000 * TIMES), False),
    "sample no": (np.arange(130), False),
    "day": (TIMES // 3, False),
}


@pytest.mark.parametrize("name", BESIDE_A_TIME)
def test_only_a_column_that_repeats_the_time_is_dropped(cli, steps, name):
    column, is_kept = BESIDE_A_TIME[name]
    frame = pd.DataFrame({"time": TIMES, name: column, "y": steps})
    assert (name in found(frame)[1]) == is_kept
    frame.to_csv("a.csv", index=False)
    cli("segment", "a.csv", "--scorer", "l2", "--out", "b.csv")
    assert (f"{name}_fit" in pd.read_csv("b.csv")) == is_kept


def test_a_model_keeps_the_columns_that_it_needs(steps):
    model = segflow.load_model("trend")
    model.channels = 2
    assert found(pd.DataFrame({"time": TIMES, "y": steps}), model=model)[1] == ["time_", "y"]


def test_training_finds_a_named_time_but_guesses_none(steps):
    (named,) = pieces_of(pl.DataFrame({"t": TIMES, "y": steps}), 0)
    (rising,) = pieces_of(pd.DataFrame({"prey": TIMES, "y": steps}), 0)
    assert named.trajectory.times.tolist() == TIMES.tolist() and rising.trajectory.channels == 2


def test_the_command_keeps_to_its_own_choice_of_time(cli, tmp_path, steps):
    pd.DataFrame({"time": TIMES, "y": steps}).to_csv(tmp_path / "a.csv", index=False)
    cli("segment", "a.csv", "--time", "none", "--scorer", "l2", "--out", "b.csv")
    assert "time_fit" in pd.read_csv(tmp_path / "b.csv")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (
            pd.DataFrame({"id": np.repeat([1, 2], 130), "d": DAYS.append(DAYS), "y": 1.5}),
            "groupby.'id'",
        ),
        (pd.DataFrame({"d": ["01/02/2021", "01/03/2021"], "y": 1}), "several ways.*to_datetime"),
        (xr.DataArray(np.zeros((9, 2, 2)), dims=["time", "x", "y"]), "select from the others"),
        ([[1, 2, 3], [1, 2]], "segment_many"),
        (np.zeros((1, 40)), "Too few rows.*may be transposed"),
    ],
)
def test_what_is_no_single_series_is_refused(values, message):
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.segment(values)


def test_far_more_channels_than_rows_are_doubted(steps):
    with pytest.warns(segflow.MisfitWarning, match="transposed, or a list of series"):
        found([steps, steps, -steps])
    with pytest.warns(segflow.MisfitWarning, match="columns look like times, such as 1990"):
        found(pd.DataFrame(np.resize(steps, (40, 12)), columns=range(1990, 2002)))
    assert not segflow.segment([steps, steps, -steps], DAYS[:3], scorer="l2").warnings

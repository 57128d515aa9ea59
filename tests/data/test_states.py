import numpy as np
import pandas as pd
import pytest

import segflow
from segflow.data.input_series import read_series

STATES = ["run", "idle", None, "run", "idle", "off", "off"]
EXPECTED = [[1, 0, 0], [0, 1, 0], [np.nan] * 3, [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 1]]


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        np.array,
        pd.Series,
        pd.Index,
        pd.Categorical,
        lambda x: pd.Series(x, dtype="string[pyarrow]"),
        lambda x: pd.Series(x, dtype=pd.CategoricalDtype(["idle", "off", "run", "unused"])),
        lambda x: pd.DataFrame({"value": x}),
        lambda x: [state or np.nan for state in x],
        lambda x: np.array([[state or ""] for state in x], dtype="S"),
        lambda x: np.ma.masked_equal([state or "?" for state in x], "?"),
    ],
)
def test_strings_become_an_indicator_per_state(convert):
    series = read_series(convert(STATES))
    assert series.trajectory.names == ("value=run", "value=idle", "value=off")
    np.testing.assert_array_equal(series.values, EXPECTED)


def test_a_categorical_column_stays_in_place_among_numbers():
    days = pd.date_range("2020-01-01", periods=7)
    frame = pd.DataFrame({"a": 1.0, "day": days, "s": pd.Categorical(STATES), "b": 2}, [5] * 7)
    series = read_series(frame, "day")
    assert series.names == ["a", "s=run", "s=idle", "s=off", "b"] and series.trajectory.is_dated
    np.testing.assert_array_equal(series.values[:, 1:4], EXPECTED)


def test_a_change_of_state_is_found_at_its_date():
    days = pd.date_range("2020-01-01", periods=60)
    result = segflow.segment(pd.Series(["dry"] * 25 + ["wet"] * 35, days), model="trend")
    assert result.change_times == [days[25]]


@pytest.mark.parametrize("values", [["1", "2", "1", "2"], pd.Categorical([1, 2, 1, 2])])
def test_what_can_be_read_as_numbers_stays_numbers(values):
    assert read_series(values).values.ravel().tolist() == [1, 2, 1, 2]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (list("abcdefghijklm") * 9, "13 different labels.*up to 12 states.*Merge"),
        (["ann", "bob", "cy", "ann"], "3 different labels in 4 rows"),
        (["0", "1"] * 20 + ["l"], "must be numbers"),
        (["1,5", "2,5"] * 20, "must be numbers"),
        (pd.Series(["<1"] * 20 + ["2", "3"]), "does not hold real numbers"),
        (pd.DataFrame({"x": 1.0, "s": STATES}), "'s' does not hold real.*category"),
    ],
)
def test_other_text_is_refused(values, message):
    with pytest.raises(segflow.SegflowError, match=message):
        read_series(values)

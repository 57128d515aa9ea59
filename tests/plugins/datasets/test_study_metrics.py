import numpy as np
import pytest

import segflow
from segflow import Prediction

PARAMETERS = [{"a": 1.0, "b": 2.0}, {"a": 3.0, "b": 4.0}, {"a": 5.0, "b": 6.0}]
ROWS = np.arange(30)
CASE = segflow.Case(
    segflow.Example(ROWS, np.zeros((30, 1)), [10, 20], PARAMETERS), ROWS == 4, ROWS >= 28
)
ESTIMATES = [{"a": 2.0, "b": 2.0, "extra": 99.0}, {"a": 3.0, "b": 1.0}, {"a": 5.0}]


@pytest.mark.parametrize(
    ("name", "prediction", "expected"),
    [
        ("coefficient_mse", Prediction([10, 20], parameters=ESTIMATES), (1 + 9) / 5),
        ("coefficient_mse", Prediction([10], parameters=ESTIMATES[:2]), None),
        ("coefficient_mse", Prediction([10, 20], parameters=[{"level": 0.0}] * 3), None),
        ("interval_coverage", Prediction([9, 21], intervals=[(8, 10), (20, 22)]), 1.0),
        ("interval_coverage", Prediction([9, 21], intervals=[(8, 9), (20, 22)]), 0.5),
        ("interval_coverage", Prediction([], intervals=[]), 0.0),
        ("interval_coverage", Prediction([10, 20]), None),
        ("interval_width", Prediction([9, 21], intervals=[(9, 9), (20, 23)]), 2.5),
        ("mse_interpolation", Prediction(values=ROWS[:, None]), 16.0),
        ("mse_extrapolation", Prediction(values=ROWS[:, None]), (28**2 + 29**2) / 2),
        ("mse_total", Prediction(values=np.full((30, 1), np.nan)), np.inf),
    ],
)
def test_values_worked_by_hand(name, prediction, expected):
    assert segflow.create("metric", name)(CASE, prediction) == expected

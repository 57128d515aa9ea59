"""Which numbers pass for missing-value codes, and the warning that they get in Python."""

import numpy as np
import pandas as pd
import pytest

import segflow
from segflow.data.missing_codes import find_codes

NOISE = np.random.default_rng(0).normal(size=60)


@pytest.mark.parametrize(
    ("others", "number", "is_code"),
    [
        (20 + NOISE, -999, True),
        (10 * NOISE, -99.9, True),
        (1013 + 8 * NOISE, 9999.9, True),
        (500 * np.exp(NOISE), -99, True),
        (NOISE, float(np.float32(-99.99)), True),
        (NOISE, float(np.float32(9.96921e36)), True),
        (np.zeros(60), -999, True),
        (np.full(60, np.nan), -9999, True),
        (-90 + 3 * NOISE, -99, False),
        (9000 + 300 * NOISE, 9999, False),
        (4000 * NOISE, 9999, False),
        (90 + NOISE, 99.9, False),
        (np.zeros(60), 999, False),
        (np.full(60, np.nan), -99, False),
        (20 + NOISE, -998, False),
        (20 + NOISE, 1e9, False),
    ],
)
def test_only_a_conventional_number_far_from_the_others_is_a_code(others, number, is_code):
    assert find_codes(np.r_[others, number, number]).tolist() == [False] * 60 + [is_code] * 2


@pytest.mark.parametrize("wrap", [np.asarray, lambda x: pd.DataFrame({"temp": x})])
def test_python_warns_and_changes_no_value(wrap):
    values = np.r_[NOISE[:30], [-999] * 10, NOISE[30:]]
    with pytest.warns(segflow.MisfitWarning, match=r"10 value\(s\) of -999.*NaN"):
        result = segflow.segment(wrap(values), scorer="l2")
    assert {30, 40} <= set(result.changepoints)

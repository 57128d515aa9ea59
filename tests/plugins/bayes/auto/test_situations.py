"""The benchmark's situations, on one seed each."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import segflow

pytestmark = pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
SITUATIONS = runpy.run_path(Path(__file__).parents[3] / "benchmarks" / "situations.py")[
    "SITUATIONS"
]


@pytest.mark.parametrize("name", SITUATIONS)
def test_the_default_is_right_in_one_of_two_runs(name):
    true, tolerance, make = SITUATIONS[name]

    def is_right(seed):
        made = make(np.random.default_rng(seed))
        result = segflow.segment(*made if isinstance(made, tuple) else [made])
        if name.startswith("wandering"):
            return not result.changepoints or "chance alone" in " ".join(result.warnings)
        found = result.changepoints
        return len(found) == len(true) and np.allclose(found, true, rtol=0, atol=tolerance)

    assert is_right(500) or is_right(501)

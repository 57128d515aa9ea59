import pickle

import numpy as np
import pytest

import segflow

pytestmark = pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
# The largest model's weights are 0.4 MB.
MOST_BYTES = 1e6


@pytest.mark.parametrize(
    ("model", "channels", "scorer", "rows"),
    [
        ("sine", 1, "importance", 300),
        ("sine", 1, "importance:refine=false", 300),
        ("sine", 1, "importance-direct:samples=4,solver=compiled", 30),
        ("lotka-volterra", 2, "importance", 100),
        ("characters", 3, "importance", 20),
    ],
)
def test_a_result_pickles_small_and_answers_alike(model, channels, scorer, rows):
    times = np.arange(rows) / 15
    wave = 2 + np.sin(3 * times) + np.random.default_rng(0).normal(0, 0.05, rows)
    result = segflow.segment(np.tile(wave[:, None], channels), times, model=model, scorer=scorer)
    stored = pickle.dumps(result)
    copy = pickle.loads(stored)
    assert len(stored) < MOST_BYTES
    assert np.array_equal(copy.predict(), result.predict())
    assert (copy.modes, copy.description) == (result.modes, result.description)
    if scorer == "importance":
        assert copy.intervals(0.9) == result.intervals(0.9)

import numpy as np
import pytest

import segflow
from segflow_latent_ode.inputs import spikes

TIMES = np.arange(200) / 25


def waves(seed=0):
    clean = np.where(TIMES < 4, 6 * np.sin(2.5 * TIMES), 2 * np.cos(3.5 * TIMES))
    return np.random.default_rng(seed).normal(clean, 0.025), clean


def test_outliers_are_listed_and_change_nothing_else(sine_model):
    (values, clean), rows = waves(), [0, 40, 41, 103, 150, 199]
    values[rows] += [5, -9, 4, 30, 0.6, -3]
    result = segflow.segment(values, TIMES, model=sine_model)
    assert (result.changepoints, result.outliers, result.warnings) == ([100], rows, [])
    assert np.abs(result.predict()[:, 0] - clean).max() < 0.1


def test_clean_data_scores_the_same_with_no_room_for_outliers(sine_model):
    usual, strict = (
        segflow.segment(waves()[0], TIMES, model=sine_model, scorer=scorer)
        for scorer in ("importance", "importance:outliers=false")
    )
    assert usual.outliers == strict.outliers == []
    assert [x.score for x in usual.segments] == pytest.approx(
        [x.score for x in strict.segments], abs=0.1
    )


def test_a_third_of_the_rows_are_not_outliers_but_a_misfit(sine_model):
    values = waves()[0]
    values[::3] += np.random.default_rng(1).normal(0, 3, 67)
    with pytest.warns(segflow.MisfitWarning, match="fits much worse"):
        segflow.segment(values, TIMES, model=sine_model)


def test_the_compiled_search_for_spikes_equals_numpys():
    rng = np.random.default_rng(0)
    times, values = np.sort(rng.uniform(0, 9, 80)), rng.standard_cauchy(80)

    def medians(series, reach):
        windows = np.lib.stride_tricks.sliding_window_view(series, 2 * reach + 1)
        return np.pad(np.median(windows, axis=1), reach, "edge")

    def miss(row, *offsets):
        pair = row + np.array(offsets)
        if pair.min() < 0 or pair.max() >= 80:
            return np.inf
        return abs(values[row] - np.polyval(np.polyfit(times[pair], values[pair], 1), times[row]))

    bends = np.pad([miss(row, -1, 1) for row in range(1, 79)], 1, "edge")
    sides = [min(miss(row, -1, -2), miss(row, 1, 2)) for row in range(80)]
    expected = np.abs(values - medians(values, spikes.MEDIAN_REACH)) > 0.3
    expected &= np.minimum(bends, sides) > 0.3 + spikes.BENDS * medians(bends, spikes.USUAL_REACH)
    assert expected.any()
    assert np.array_equal(spikes._find_spikes(times, values, np.full(80, 0.3)), expected)

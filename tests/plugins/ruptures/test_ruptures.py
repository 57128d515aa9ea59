import numpy as np
import pytest
import ruptures
from hypothesis import given
from hypothesis import strategies as st

import segflow
from segflow_ruptures import ScorerCost


def signal(seed, rows=90):
    return ruptures.pw_constant(rows, 2, 3, noise_std=2, seed=seed)[0]


@given(st.integers(0, 9999), st.floats(2, 60))
def test_pelt_with_l2_equals_ruptures(seed, penalty):
    values = signal(seed, 50)
    expected = ruptures.Pelt("l2", min_size=1, jump=1).fit_predict(values, penalty)[:-1]
    assert (
        segflow.segment(values, scorer="l2", min_size=1, penalty=penalty).changepoints == expected
    )


@pytest.mark.parametrize("stop", [{"pen": 60}, {"n_bkps": 3}])
@pytest.mark.parametrize(
    ("name", "search"),
    [("binary", ruptures.Binseg), ("bottom-up", ruptures.BottomUp), ("window", ruptures.Window)],
)
def test_searchers_equal_ruptures(name, search, stop):
    values, options = signal(1, 200), {"width": 20} if name == "window" else {}
    expected = search(model="l2", min_size=3, jump=1, **options).fit(values).predict(**stop)[:-1]
    searcher = {"name": name, "changes": stop.get("n_bkps"), **options}
    result = segflow.segment(values, scorer="l2", searcher=searcher, penalty=60, min_size=3)
    assert result.changepoints == expected and expected


@pytest.mark.parametrize(
    "name", ["l1", "l2", "rbf", "cosine", "linear", "clinear", "mahalanobis", "rank"]
)
def test_a_score_is_minus_the_cost(name):
    values = signal(0)
    score = segflow.create("scorer", name).prepare(segflow.Trajectory(np.arange(90), values))
    expected = -np.sum(ruptures.costs.cost_factory(name).fit(values).error(10, 60))
    assert score(np.array([10]), np.array([60]))[0] == pytest.approx(expected)


def test_ar_is_of_order_ten_and_summed_per_channel():
    values = signal(0)
    score = segflow.create("scorer", "ar").prepare(segflow.Trajectory(np.arange(90), values))
    costs = [ruptures.costs.CostAR(10).fit(column.copy()).error(20, 80) for column in values.T]
    assert score(np.array([20]), np.array([80]))[0] == pytest.approx(-sum(costs))


def test_a_scorer_can_be_used_twice_without_a_stale_gram_matrix(steps):
    scorer = segflow.create("scorer", "rbf")
    segflow.segment(signal(0), scorer=scorer)
    assert segflow.segment(steps, scorer=scorer).changepoints == [40, 90]


def test_a_segflow_model_as_a_ruptures_cost(steps):
    steps[10:13] = np.nan
    search = ruptures.Binseg(custom_cost=(cost := ScorerCost(model="trend")), jump=1).fit(steps)
    assert search.predict(pen=cost.penalty) == [40, 90, 130]


def test_quadratic_memory_is_refused():
    with pytest.raises(segflow.SegflowError, match="limit of 10,000"):
        segflow.segment(np.zeros(20_000), scorer="rbf")


@pytest.mark.parametrize("name", ["rpt-rbf", "rpt-norm", "rpt-pelt"])
def test_baselines_ignore_hidden_rows_and_empty_channels(name, steps):
    values = np.c_[steps, np.full(130, np.nan)]
    values[5:9] = values[115:] = np.nan
    found = segflow.create("baseline", name).run(np.arange(130.0), values, segflow.Hint(0, count=2))
    assert found.changepoints == [40, 90]


def test_window_works_where_only_some_rows_can_be_boundaries(steps):
    result = segflow.segment(steps, np.arange(130) // 2, scorer="l2", searcher="window", penalty=9)
    assert result.changepoints == [40, 90]

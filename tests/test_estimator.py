import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import segflow
from segflow.estimator import Segmenter

LABELS = np.arange(240) // 40
X = (6.0 * (LABELS % 2) + np.random.default_rng(0).normal(size=240))[:, None]
CHANGES = [40, 80, 120, 160, 200]


def test_predict_gives_the_changes_of_whatever_series_it_is_given():
    segmenter = Segmenter("trend")
    found = segmenter.fit_predict(X)
    assert found.tolist() == CHANGES and found.dtype == np.int64
    assert segmenter.predict(X[10:100, 0]).tolist() == [30, 70]
    assert segmenter.predict(X[:40]).dtype == np.int64
    assert segflow.estimator.Segmenter().fit_predict(X[:100, 0]).tolist() == [40, 80]


def test_a_clone_has_the_options_and_is_not_fitted():
    segmenter = Segmenter(scorer="l2", penalty=30).fit(X)
    copy = clone(segmenter)
    assert copy.get_params() == segmenter.get_params()
    with pytest.raises(NotFittedError):
        copy.predict(X)


def test_it_ends_a_pipeline_or_feeds_the_next_step():
    last = make_pipeline(StandardScaler(), Segmenter("trend"))
    assert last.fit_predict(X).tolist() == CHANGES
    inner = make_pipeline(Segmenter("trend"), OneHotEncoder(sparse_output=False))
    np.testing.assert_array_equal(inner.fit_transform(X), np.eye(6)[LABELS])


def test_a_grid_search_finds_the_penalty_that_matches_the_labels():
    pipeline = make_pipeline(StandardScaler(), Segmenter(scorer="l2"))
    search = GridSearchCV(pipeline, {"segmenter__penalty": [1e-3, 20, 1e6]}, cv=KFold(2))
    search.fit(X, LABELS)
    assert (search.best_params_, search.best_score_) == ({"segmenter__penalty": 20}, 1.0)
    assert search.cv_results_["mean_test_score"][2] == pytest.approx(1 / 3)


def test_a_frame_in_any_order_gets_a_label_for_each_of_its_rows():
    frame = pd.DataFrame({"when": np.arange(240), "y": X[:, 0]}).sample(frac=1, random_state=0)
    labels = Segmenter("trend", times="when").set_output(transform="pandas").fit_transform(frame)
    assert labels["segment"].sort_index().tolist() == LABELS.tolist()


def test_mistakes_are_named():
    with pytest.raises(segflow.SegflowError, match="trnd"):
        Segmenter("trnd").fit(X)
    with pytest.raises(ValueError, match="2 features"):
        Segmenter().fit(X).predict(np.c_[X, X])
    with pytest.raises(segflow.SegflowError, match="5 labels for 240 rows"):
        Segmenter().fit(X).score(X, CHANGES)

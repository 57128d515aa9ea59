"""segflow as a scikit-learn estimator, with the methods of skchange's detectors."""

from typing import Any, Self

import numpy as np

from segflow.common.arrays import IntArray
from segflow.common.errors import SegflowError
from segflow.metrics import covering
from segflow.segmenting.pipeline import Pipeline, segment
from segflow.segmenting.result import Segmentation, row_segments

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "segflow.estimator needs scikit-learn 1.6. Install segflow with its [sklearn] extra."
    ) from error

__all__ = ["Segmenter"]
# The options that say how to read a series, and not how to segment it.
COLUMNS = ("times", "inputs", "errors", "trials")


class Segmenter(TransformerMixin, BaseEstimator):
    """Finds the changes of a series `X`, which is the `values` of `segflow.segment`.

    The options are those of `segflow.segment`. `times`, `inputs`, `errors` and `trials` are names
    of a frame's columns, so that they follow its rows through a cross-validation.

    Attributes:
        n_features_in_: The number of columns given to `fit`.
    """

    def __init__(
        self,
        model: Any = None,
        *,
        scorer: Any = None,
        searcher: Any = "pelt",
        penalty: float | None = None,
        min_size: int | None = None,
        min_change: float | str | None = None,
        times: str | None = None,
        inputs: Any = None,
        errors: Any = None,
        trials: Any = None,
        time_unit: Any = None,
        seed: int = 0,
        device: str = "auto",
    ) -> None:
        self.model, self.scorer, self.searcher = model, scorer, searcher
        self.penalty, self.min_size, self.min_change = penalty, min_size, min_change
        self.times, self.inputs, self.errors, self.trials = times, inputs, errors, trials
        self.time_unit, self.seed, self.device = time_unit, seed, device

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the options and note the columns. Nothing is trained: `segflow.train` does that."""
        Pipeline(**{k: v for k, v in self.get_params(deep=False).items() if k not in COLUMNS})
        validate_data(self, _as_table(X), skip_check_array=True)
        return self

    def segment(self, X: Any) -> Segmentation:
        """The whole result, with its confidence, descriptions and plot."""
        check_is_fitted(self)
        validate_data(self, _as_table(X), reset=False, skip_check_array=True)
        return segment(X, **self.get_params(deep=False))

    def predict(self, X: Any) -> IntArray:
        """The first row of each later segment, sorted."""
        return np.sort(np.array(self.segment(X).changepoints, dtype=np.int64))

    def fit_predict(self, X: Any, y: Any = None) -> IntArray:
        """`fit`, then `predict`."""
        return self.fit(X, y).predict(X)

    def transform(self, X: Any) -> IntArray:
        """Each row's segment, from 0 in time order: shape (rows, 1), as a next step needs."""
        return row_segments(self.segment(X))[:, None]

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The name of the one column of `transform`."""
        return np.array(["segment"], dtype=object)

    def score(self, X: Any, y: Any) -> float:
        """The covering of the true segments, given as a label per row. 1 is perfect."""
        labels = np.ravel(y)
        if len(labels) != len(X):
            raise SegflowError(
                f"There are {len(labels)} labels for {len(X)} rows. Give each row's segment, "
                "as in np.searchsorted(changepoints, np.arange(rows), 'right')."
            )
        true = np.flatnonzero(labels[1:] != labels[:-1]) + 1
        return covering(true.tolist(), self.predict(X).tolist(), len(labels))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.one_d_array = True
        tags.transformer_tags.preserves_dtype = []
        return tags


def _as_table(series: Any) -> Any:
    """scikit-learn counts the columns only of something with two dimensions."""
    return np.empty((1, 1)) if np.ndim(series) == 1 else series

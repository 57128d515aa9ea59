"""Metrics for studies. Each returns None when the prediction lacks what it needs."""

import numpy as np

from segflow import Case, Prediction, metrics


def rand(case: Case, prediction: Prediction) -> float | None:
    """The Rand index: the share of row pairs that both splits treat alike."""
    found, rows = prediction.changepoints, len(case.inner)
    return None if found is None else metrics.rand_index(case.example.changepoints, found, rows)


def f1(case: Case, prediction: Prediction) -> float | None:
    """F1 within 10 rows, with the end counted as a changepoint as in the paper's code."""
    found, rows = prediction.changepoints, len(case.inner)
    return None if found is None else metrics.f1(case.example.changepoints, found, rows)


def f1_strict(case: Case, prediction: Prediction) -> float | None:
    """F1 within 10 rows, without the end."""
    found = prediction.changepoints
    return None if found is None else metrics.strict_f1(case.example.changepoints, found)


def hausdorff(case: Case, prediction: Prediction) -> float | None:
    """The Hausdorff distance in rows, with the end counted."""
    found, rows = prediction.changepoints, len(case.inner)
    return None if found is None else metrics.hausdorff(case.example.changepoints, found, rows)


def annotation_error(case: Case, prediction: Prediction) -> float | None:
    """The absolute difference in the number of changes."""
    found = prediction.changepoints
    return None if found is None else metrics.annotation_error(case.example.changepoints, found)


def _squared_error(case: Case, prediction: Prediction, rows: np.ndarray | slice) -> float | None:
    if prediction.values is None:
        return None
    truth = np.reshape(case.example.values, prediction.values.shape)[rows]
    errors = (prediction.values[rows] - truth)[~np.isnan(truth)]
    # A prediction that blew up counts as infinitely wrong; as NaN it would drop out of the mean.
    return float(np.where(np.isnan(errors), np.inf, errors**2).mean()) if len(errors) else None


def mse_total(case: Case, prediction: Prediction) -> float | None:
    """The mean squared error against the noisy data, over all rows."""
    return _squared_error(case, prediction, slice(None))


def mse_interpolation(case: Case, prediction: Prediction) -> float | None:
    """The mean squared error over the hidden inner rows."""
    return _squared_error(case, prediction, case.inner)


def mse_extrapolation(case: Case, prediction: Prediction) -> float | None:
    """The mean squared error over the hidden tail."""
    return _squared_error(case, prediction, case.tail)


def coefficient_mse(case: Case, prediction: Prediction) -> float | None:
    """The mean squared error per simulator parameter, when the number of changes is right."""
    if len(prediction.parameters) != len(case.example.parameters):
        return None
    pairs = zip(case.example.parameters, prediction.parameters, strict=True)
    errors = [found[name] - true[name] for true, found in pairs for name in true if name in found]
    return float(np.square(errors).mean()) if errors else None


def interval_coverage(case: Case, prediction: Prediction) -> float | None:
    """The share of true changes that lie in an interval."""
    spans, truth = prediction.intervals, case.example.changepoints
    if spans is None or not len(truth):
        return None
    return float(np.mean([any(low <= row <= high for low, high in spans) for row in truth]))


def interval_width(case: Case, prediction: Prediction) -> float | None:
    """The mean number of rows in an interval."""
    spans = prediction.intervals
    return float(np.mean([high - low + 1 for low, high in spans])) if spans else None


def misfit(case: Case, prediction: Prediction) -> float | None:
    """1 if the method warned of a misfit, else 0."""
    return None if prediction.warnings is None else float(bool(prediction.warnings))

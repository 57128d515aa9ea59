"""Metrics for studies. Each returns None when the prediction lacks what it needs."""

from collections.abc import Sequence

import numpy as np

from segflow import Case, IntArray, Prediction, SegflowError, metrics


def rand(case: Case, prediction: Prediction) -> float | None:
    """The Rand index: the share of row pairs that both splits treat alike."""
    found, rows = prediction.changepoints, len(case.inner)
    return None if found is None else metrics.rand_index(case.example.changepoints, found, rows)


def f1(case: Case, prediction: Prediction, *, margin: int = 10) -> float | None:
    """F1 within `margin` rows, with the end counted as a changepoint as in the paper's code."""
    _check_margin(margin)
    found, rows = prediction.changepoints, len(case.inner)
    return None if found is None else metrics.f1(case.example.changepoints, found, rows, margin)


def f1_strict(case: Case, prediction: Prediction, *, margin: int = 10) -> float | None:
    """F1 within `margin` rows, without the end."""
    _check_margin(margin)
    found = prediction.changepoints
    return None if found is None else metrics.strict_f1(case.example.changepoints, found, margin)


def _check_margin(margin: int) -> None:
    if margin < 0:
        raise SegflowError(f"margin is {margin}. Give a number of rows, 0 or more.")


def covering(case: Case, prediction: Prediction) -> float | None:
    """Segmentation covering: how well each true segment is matched by a found one."""
    found, rows = prediction.changepoints, len(case.inner)
    return None if found is None else metrics.covering(case.example.changepoints, found, rows)


def mode_ari(case: Case, prediction: Prediction) -> float | None:
    """The adjusted Rand index of the rows' modes. With none given, each segment is its own."""
    example, rows = case.example, len(case.inner)
    if example.modes is None or prediction.changepoints is None:
        return None
    truth = _modes_by_row(example.modes, example.changepoints, rows)
    found = _modes_by_row(prediction.modes, prediction.changepoints, rows)
    in_truth, in_found, in_both = map(_pairs_alike, (truth, found, truth * rows + found))
    by_chance, most = in_truth * in_found / max(rows * (rows - 1) / 2, 1), (in_truth + in_found) / 2
    # Identical partitions score 1, even where the adjustment for chance would give 0 / 0.
    return 1.0 if in_both == most else (in_both - by_chance) / (most - by_chance)


def _modes_by_row(
    modes: Sequence[int] | Sequence[str] | None, changes: Sequence[int], rows: int
) -> IntArray:
    labels = np.unique(range(len(changes) + 1) if modes is None else modes, return_inverse=True)[1]
    return labels if len(labels) == rows else np.repeat(labels, np.diff([0, *changes, rows]))


def _pairs_alike(labels: IntArray) -> float:
    counts = np.unique(labels, return_counts=True)[1]
    return float(counts @ (counts - 1) / 2)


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


def delay(case: Case, prediction: Prediction) -> float | None:
    """For a stream: the mean number of rows from a true change to its alarm, if it has one."""
    delays = _delays(case, prediction)
    return float(np.mean(delays)) if delays else None


def false_alarms(case: Case, prediction: Prediction) -> float | None:
    """For a stream: the number of alarms that are no true change's first."""
    raised_at = prediction.raised_at
    return None if raised_at is None else len(raised_at) - len(_delays(case, prediction))


def _delays(case: Case, prediction: Prediction) -> list[int]:
    """An alarm is for the change nearest to its own, among those that had come by then."""
    if prediction.changepoints is None or prediction.raised_at is None:
        return []
    true, delays = np.array(case.example.changepoints, dtype=int), dict[int, int]()
    for row, raised_at in zip(prediction.changepoints, prediction.raised_at, strict=True):
        if len(past := true[true <= raised_at]):
            change = int(past[np.abs(past - row).argmin()])
            delays.setdefault(change, raised_at - change)
    return list(delays.values())

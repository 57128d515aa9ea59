"""What the user knows of each value's noise: its standard deviation, or its number of trials."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError
from segflow.data.known_inputs import as_numbers
from segflow.data.trajectory import per_value


class Measured(NamedTuple):
    """Each is (rows, channels), in input order, with NaN wherever there is no value."""

    values: FloatArray
    errors: FloatArray | None = None
    trials: FloatArray | None = None


def read_noise(values: FloatArray, errors: Any, trials: Any) -> Measured:
    """Check them against the values. A value out of 0 trials becomes missing."""
    if errors is not None and trials is not None:
        raise SegflowError(
            "Both errors and trials were given, but the trials already set the noise of a count. "
            "Leave one out."
        )
    if errors is not None:
        errors = _beside(values, "errors", errors)
        rule = "Give a positive, finite standard deviation, or make the value NaN."
        _require(np.isfinite(errors) & (errors > 0), values, "error", errors, rule)
        return Measured(values, errors=errors)
    if trials is not None:
        trials = _beside(values, "trials", trials)
        rule = "Give a whole number, 0 or more, or make the value NaN."
        _require(_is_count(trials), values, "number of trials", trials, rule)
        rule = "With trials, give the whole number of successes, not their share."
        _require(_is_count(values), values, "value", values, rule)
        rule = (
            "That is more than its trials. Give the successes as values, and all tries as trials."
        )
        _require(values <= trials, values, "value", values, rule)
        values, trials = (np.where(trials == 0, np.nan, x) for x in (values, trials))
        return Measured(values, trials=trials)
    return Measured(values)


def _beside(values: FloatArray, name: str, given: Any) -> FloatArray:
    try:
        numbers = as_numbers(given.to_frame() if isinstance(given, pd.Series) else given)
    except (ValueError, TypeError) as error:
        raise SegflowError(
            f"{name} must be numbers ({error}). Give one number, one per row, one per value, or "
            "the names of a DataFrame's columns."
        ) from error
    return np.where(np.isnan(values), np.nan, per_value(name, numbers, values.shape))


def _is_count(numbers: FloatArray) -> np.ndarray:
    return np.isfinite(numbers) & (numbers >= 0) & (numbers == np.rint(numbers))


def _require(
    is_valid: np.ndarray, values: FloatArray, what: str, shown: FloatArray, rule: str
) -> None:
    broken = np.argwhere(~is_valid & ~np.isnan(values))
    if len(broken):
        row, channel = broken[0]
        place = f"row {row}" + (f", channel {channel}" if values.shape[1] > 1 else "")
        raise SegflowError(f"The {what} in {place} is {shown[row, channel]:g}. {rule}")

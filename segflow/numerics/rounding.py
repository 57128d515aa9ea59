"""Floating-point rounding, told apart from small variation on a large offset."""

import numpy as np

from segflow.common.arrays import FloatArray

# Arithmetic on float64 leaves errors of up to about this share of its results.
RELATIVE_ERROR = 1e-13
# In values that do vary, a difference counts as rounding only up to this share of their range.
RANGE_SHARE = 1e-6
# Values with more distinct levels than this really vary, since rounding errors produce few.
MAX_ROUNDED_LEVELS = 64
# The significant decimal digits that float64 preserves. Recorded data rarely has more.
DECIMAL_DIGITS = 15
# Up to here, float64 holds every integer.
LARGEST_EXACT_INTEGER = 2.0**53


def varies(values: FloatArray) -> bool:
    """Whether the values differ by more than floating-point rounding. NaN is ignored."""
    values = values[~np.isnan(values)]
    if not len(values) or np.ptp(values) == 0:
        return False
    size = np.abs(values).max()
    if np.ptp(values) > RELATIVE_ERROR * size:
        return True
    levels = np.unique(values)
    are_integers = size < LARGEST_EXACT_INTEGER and bool((levels == levels.round()).all())
    return are_integers or len(levels) > MAX_ROUNDED_LEVELS or _are_distinct_decimals(levels)


def rounding_error(values: FloatArray) -> float:
    """The largest difference between two of the values that may be floating-point rounding."""
    if not varies(values):
        return np.inf
    values = values[~np.isnan(values)]
    return float(min(RELATIVE_ERROR * np.abs(values).max(), RANGE_SHARE * np.ptp(values)))


def _are_distinct_decimals(levels: FloatArray) -> bool:
    decimals = np.array([float(f"{level:.{DECIMAL_DIGITS}g}") for level in levels])
    are_exact = (np.abs(decimals - levels) <= np.spacing(abs(levels))).all()
    return bool(np.ptp(decimals) > 0 and are_exact)

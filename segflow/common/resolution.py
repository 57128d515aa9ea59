"""The step to which a channel's values were rounded."""

import numpy as np

from segflow.common.arrays import FloatArray

# A difference under this share of the largest value is floating-point error.
FLOAT_ERROR = 1e-13
# The smallest difference is the step if rows differ by about that this many times. Fewer may be
# changes in a series with no noise.
REPEATS, TOLERANCE = 4, 1.5
# Otherwise the last decimal place in use is taken, of at most this many.
MOST_DECIMALS = 6


def rounding_step(values: FloatArray) -> float:
    """Of one channel in time order, where NaN is missing. 0 if no value repeats."""
    values = values[~np.isnan(values)]
    error = FLOAT_ERROR * np.abs(values).max(initial=0.0)
    gaps, jumps = np.diff(np.sort(values)), np.abs(np.diff(values))
    if (gaps > error).all():
        return 0.0
    least = gaps[gaps > error].min(initial=np.inf)
    if ((jumps > error) & (jumps < TOLERANCE * least)).sum() >= REPEATS:
        return float(least)
    places = (x for x in range(MOST_DECIMALS) if (np.abs(values.round(x) - values) <= error).all())
    return float(min(least, 10.0 ** -next(places, MOST_DECIMALS)))

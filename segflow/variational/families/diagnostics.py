"""Reasons to doubt a family's fit to one segment."""

import numpy as np
from torch import Tensor

from segflow.variational.inference.importance_sampling import LEAST_SAMPLES, Draws
from segflow.variational.inference.screening import as_array

# A misfit has residuals of three deviations on average. Each counts as ten at most, so that one
# outlier does not condemn a long segment.
MISFIT_SQUARES = 9.0
MAX_SQUARE = 100
# Or its median square is above this: a normal's is 0.45, and a Cauchy's or a fair coin's is 1.
MISFIT_MEDIAN = 1.1
# Over the root of the number of values, this is the room that the median gets for chance.
MEDIAN_SLACK = 3.0
TOO_LARGE = (
    "the residuals are far larger than the model's noise allows. Check the units of time (for "
    "dates, time_unit) and values, widen the priors or the noise, or use the model 'gp'."
)
UNSAMPLED = (
    "the posterior is too far from Gaussian to sample well, so the parameters' intervals are "
    "rough. Narrow the priors, or fix or share what the data cannot tell apart."
)
PAST_REACH = (
    "the segment before is as long as one fit can be, and its dynamics seem to go on, so this "
    "change may be false. Raise horizon, or thin the rows."
)


def residual_diagnostics(squares: Tensor, draws: Draws) -> list[str]:
    """`squares` are the residuals' in deviations, with NaN where there is no value."""
    counted = as_array(squares[~squares.isnan()])
    if len(counted) and (
        np.minimum(counted, MAX_SQUARE).mean() > MISFIT_SQUARES
        or np.median(counted) > MISFIT_MEDIAN + MEDIAN_SLACK / np.sqrt(len(counted))
    ):
        return [TOO_LARGE]
    return [UNSAMPLED] if draws.effective_samples < LEAST_SAMPLES else []

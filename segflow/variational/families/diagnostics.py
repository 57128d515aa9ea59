"""Diagnostics of a family's fit to one segment: its residuals and its effective sample size."""

import numpy as np
from torch import Tensor

from segflow.variational.inference.importance_sampling import LEAST_SAMPLES, Draws
from segflow.variational.inference.screening import as_array

# It warns if the mean squared standardised residual is over MISFIT_SQUARES. Each is capped at
# MAX_SQUARE, so that one outlier does not condemn a long segment.
MISFIT_SQUARES = 9.0
MAX_SQUARE = 100
# It also warns if their median is over this: a normal's is 0.45, a Cauchy's or a fair coin's 1.
MISFIT_MEDIAN = 1.1
# The median's allowance for sampling error is this over √n.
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

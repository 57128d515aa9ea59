"""Diagnostics of a family's fit to one segment: its residuals and its effective sample size."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from torch import Tensor

from segflow.common.arrays import FloatArray
from segflow.variational.families.posterior import FamilyFit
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
# Residuals are correlated if their lag-one autocorrelation passes this, and is significant at the
# level that follows. Less inflates a change's evidence by about a third, which its penalty absorbs.
MOST_CORRELATION, SIGNIFICANCE = 0.15, 0.005
# In deviations. Residuals are clipped here, so that a pair of outliers is no correlation.
CLIP = 3.0
CORRELATED = (
    "the residuals are correlated from row to row, so the model's own error may have been taken "
    "for changes. Give known equations diffusion, or more of it; in a Pyro function, let each row "
    "depend on the one before."
)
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


def diagnose(fit: FamilyFit, residuals: Tensor, draws: Draws) -> None:
    """Of one segment. `residuals` (R, C) are in deviations, with NaN where there is no value."""
    errors = as_array(residuals)
    squares = np.square(errors[~np.isnan(errors)].clip(-(MAX_SQUARE**0.5), MAX_SQUARE**0.5))
    if len(squares) and (
        squares.mean() > MISFIT_SQUARES
        or np.median(squares) > MISFIT_MEDIAN + MEDIAN_SLACK / np.sqrt(len(squares))
    ):
        fit.misfits = [TOO_LARGE]
    elif draws.effective_samples < LEAST_SAMPLES:
        fit.misfits = [UNSAMPLED]
    fit.effective_samples = draws.effective_samples
    fit.lag_sums = np.array([_lag_sums(x[~np.isnan(x)].clip(-CLIP, CLIP)) for x in errors.T])


def warn_of_correlation(fits: Sequence[FamilyFit]) -> None:
    """Of each segment, and of all together: false changes leave too few rows in any one."""
    is_everywhere = _is_correlated(np.sum([fit.lag_sums for fit in fits], axis=0), 1)
    for fit in fits:
        if is_everywhere or _is_correlated(fit.lag_sums, len(fits)):
            fit.misfits = [*fit.misfits, CORRELATED]


def _lag_sums(errors: FloatArray) -> tuple[float, float, int]:
    """Fitting a level alone takes about one variance off the products, which is put back."""
    products, squares = float(errors[1:] @ errors[:-1]), float(errors @ errors)
    return products + squares / max(len(errors), 1), squares, len(errors)


def _is_correlated(lag_sums: FloatArray, tests: int) -> bool:
    products, squares, counts = lag_sums.T
    counts = counts.clip(min=1)
    # Relative to the model's own noise at least, as errors far below that cause no changes.
    correlations = products / np.maximum(squares, counts)
    errors = -NormalDist().inv_cdf(SIGNIFICANCE / tests / len(counts))
    least = np.maximum(MOST_CORRELATION, errors / np.sqrt(counts))
    return bool((correlations > least).any())

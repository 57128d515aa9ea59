"""Residual diagnostics of `trend` and `gp`, as warnings."""

import numpy as np
from scipy.fft import rfft

from segflow import FloatArray
from segflow_bayes.common.partition import Partition
from segflow_bayes.common.residual_tests import NOTABLE, find_structure

WANDERS = (
    "the values of {} wander like a random walk, so chance alone could have made the changes. "
    "Segment the differences between rows to check them."
)
AUTO = "Look at the plot, and try the model 'auto'."
REMEDY = f"so changes may be missed or invented. {AUTO}"
# Normal noise has a skew of 0 and a kurtosis of 3. From about these on, tails pass for changes.
MAX_SKEW, MAX_KURTOSIS = 0.8, 6.0
MIN_ROWS_FOR_SHAPE = 50
# A series is periodic if it holds this many periods of a sinusoid that explains this share of its
# detrended variance.
MIN_ROUNDS, PEAK_SHARE = 4, 0.6
# Residuals within this many standard deviations of the rounding error need no diagnostics.
EXACT_RESOLUTIONS = 2.0


def check_innovations(name: str, innovations: FloatArray, has_changes: bool) -> list[str]:
    """`innovations` should be independent and standard normal. `name` is the channel's."""
    structure = find_structure(innovations)
    if structure.is_notable:
        return [f"what the model leaves of {name} still {structure.words}, {REMEDY}"]
    if has_changes and len(innovations) >= MIN_ROWS_FOR_SHAPE and innovations.std() > 0:
        standard = (innovations - innovations.mean()) / innovations.std()
        if abs(np.mean(standard**3)) > MAX_SKEW or np.mean(standard**4) > MAX_KURTOSIS:
            return [f"the noise of {name} is far from normal, {REMEDY}"]
    return []


def check_for_cut_cycle(name: str, values: FloatArray, changes: int) -> list[str]:
    """Warn if the changes may be the parts of a cycle. Once it is cut up, no residual shows it."""
    if changes < MIN_ROUNDS:
        return []
    whole = Partition(np.arange(len(values), dtype=float), np.array([0, len(values)]))
    power = np.abs(rfft(whole.without_lines(values)))[1:] ** 2
    rounds = int(power.argmax()) + 1
    is_peaked = power[max(rounds - 2, 0) : rounds + 1].sum() > PEAK_SHARE * power.sum()
    if (is_peaked and MIN_ROUNDS <= rounds <= changes) or find_structure(
        np.diff(values)
    ).periodicity > NOTABLE:
        return [f"{name} repeats itself, and its changes may be the parts of each cycle. {AUTO}"]
    return []

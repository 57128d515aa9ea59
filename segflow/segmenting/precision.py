"""Warnings of values whose variation is at the limit of float64."""

import numpy as np

from segflow.data.trajectory import Trajectory
from segflow.numerics import varies

# A range of up to this many units in the last place is rounding of a constant, and gets no warning.
PLAIN_ROUNDING = 8
# A channel with a smaller range than this gets a warning: its squared differences underflow.
LEAST_RANGE = 1e-145

LAST_DIGITS = (
    "The values of {!r} differ only in their last digits, which may be taken for rounding. If the "
    "differences are real, subtract the offset first."
)
TOO_SMALL = "The values of {!r} are too small to square, so changes may be missed. Rescale them."


def precision_warnings(trajectory: Trajectory) -> list[str]:
    caveats = []
    lowest, highest = (x.reduce(trajectory.values) for x in (np.fmin, np.fmax))
    ranges, last_places = highest - lowest, np.spacing(np.abs(highest))
    for channel in np.flatnonzero(ranges > PLAIN_ROUNDING * last_places):
        if ranges[channel] < LEAST_RANGE:
            caveats.append(TOO_SMALL.format(trajectory.names[channel]))
        elif not varies(trajectory.values[:, channel]):
            caveats.append(LAST_DIGITS.format(trajectory.names[channel]))
    return caveats

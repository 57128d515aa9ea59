"""Lone spikes, which a stream hides from all that learns from its rows."""

import numpy as np

from segflow.streaming.rows.window import Rows

# A spike passes both its neighbours by this many times a large step: 8 deviations of normal noise.
SPIKE_STEPS = 3.0
# A large step is this quantile of them. Peaks that come more often are part of the signal.
LARGE_STEP = 0.98


def without_spikes(rows: Rows) -> Rows:
    """Each spike takes the value of its nearer neighbour."""
    values = rows.values.copy()
    for column in values.T:
        seen = np.flatnonzero(~np.isnan(column))
        if len(seen) < 3:
            continue
        before, own, after = column[seen[:-2]], column[seen[1:-1]], column[seen[2:]]
        medians = np.clip(own, np.minimum(before, after), np.maximum(before, after))
        # The lesser of a value's two steps, so that a spike counts once.
        steps = np.minimum(np.abs(own - before), np.abs(own - after))
        large = np.quantile(steps, LARGE_STEP, method="lower")
        if large > 0:  # or every rare event would be a spike
            column[seen[1:-1]] = np.where(np.abs(own - medians) > SPIKE_STEPS * large, medians, own)
    return Rows(rows.times, values, rows.inputs)

"""Despiking by a running median, for the encoder and for screening, which read bin means.

The likelihood never sees this copy, so a true peak that is taken for a spike costs only a slightly
worse first guess.
"""

from dataclasses import replace

import numpy as np

from segflow import FloatArray
from segflow.numerics import njit
from segflow_latent_ode.inputs.rows import ScaledSeries

# A running median of five rows ignores two spikes, and follows slopes and jumps exactly.
MEDIAN_REACH = 2
# A row's bend is its distance from the line between its neighbours. A spike raises three bends, so
# the usual bend is a running median with this half-width, which is robust to two spikes.
USUAL_REACH = 6
# A spike's bend exceeds this many usual bends, plus this many noise deviations.
BENDS = 4.0
DEVIATIONS = 5.0


def without_spikes(series: ScaledSeries, noise: FloatArray) -> ScaledSeries:
    """Spikes are replaced by interpolation. `noise` is each value's standard deviation."""
    values, is_changed = series.values.copy(), False
    for channel, deviations in zip(values.T, noise.T, strict=True):
        seen = np.flatnonzero(~np.isnan(channel))
        if len(seen) <= 2 * MEDIAN_REACH:
            continue
        times, own = series.positions[seen], channel[seen]
        spikes = _find_spikes(times, own, DEVIATIONS * deviations[seen])
        if spikes.any() and not spikes.all():
            channel[seen[spikes]] = np.interp(times[spikes], times[~spikes], own[~spikes])
            is_changed = True
    return replace(series, values=values) if is_changed else series


@njit(error_model="numpy")
def _middle(values: FloatArray, centre: int, reach: int) -> float:
    """The median of a window, which shifts to stay inside `values`."""
    low = max(0, min(centre - reach, len(values) - 2 * reach - 1))
    window = values[low : low + 2 * reach + 1]
    for candidate in window:
        below = above = 0
        for other in window:
            below += other < candidate
            above += other > candidate
        if 2 * max(below, above) <= len(window):
            return candidate
    return np.nan


@njit(error_model="numpy")
def _miss(times: FloatArray, values: FloatArray, row: int, one: int, other: int) -> float:
    """How far `row` lies from the line through two other rows."""
    if min(one, other) < 0 or max(one, other) >= len(values):
        return np.inf
    span = times[other] - times[one]
    share = (times[row] - times[one]) / span if span else 0.5
    return abs(values[row] - (1 - share) * values[one] - share * values[other])


@njit(error_model="numpy")
def _find_spikes(times: FloatArray, values: FloatArray, slack: FloatArray) -> np.ndarray:
    """Its plain reference is in the tests, in NumPy's medians."""
    bends, spikes = np.empty(len(values)), np.zeros(len(values), np.bool_)
    for row in range(1, len(values) - 1):
        bends[row] = _miss(times, values, row, row - 1, row + 1)
    bends[0], bends[-1] = bends[1], bends[-2]
    for row in range(len(values)):
        if abs(values[row] - _middle(values, row, MEDIAN_REACH)) > slack[row]:
            # The row beside a jump bends as much as a spike, but is in line with one side.
            before = _miss(times, values, row, row - 1, row - 2)
            least = min(bends[row], before, _miss(times, values, row, row + 1, row + 2))
            spikes[row] = least > slack[row] + BENDS * _middle(bends, row, USUAL_REACH)
    return spikes

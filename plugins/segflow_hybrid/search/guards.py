"""Guards: a kind of change comes when w · (state, inputs, time in the mode) rises through c.

A guard is judged by how near its first crossing in each visit is to the change that ended it. Its
rival is a constant hazard, under which a change is as likely at any row of the mode.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from segflow import FloatArray, IntArray

# In nats, the log prior odds against each form. On a limit cycle all fit alike, and these decide.
LATER_VARIABLE_PENALTY, TIMER_PENALTY, SLANT_PENALTY = 0.5, 2.0, 3.0
# A line through fewer changes than this would fit them whatever their cause.
MIN_SLANT_CHANGES = 4
# A change's row was fitted to the noise, which gained about this many nats. A guard gives them up.
FITTED_ROW_GAIN = 0.7
# Timing errors are Student-t with these degrees of freedom.
FREEDOM = 3.0
# In nats, beyond the hazard's cost: a change that the guard misses, or a crossing with no change.
MISS_PENALTY = 3.0


class Visits(NamedTuple):
    """The segments of a split, for judging guards. The last variable is the time in the segment.

    Attributes:
        path: (N, V) The variables at each row, each in units of about its standard deviation.
        times: (N,) In mean gaps.
        ends: (segments,) The times at which they end.
        last: (segments, V) The variables at those times, before any jump; `slopes` are their rates.
        precision: In mean gaps, about how well a change can be placed.
    """

    path: FloatArray
    times: FloatArray
    edges: IntArray
    ends: FloatArray
    last: FloatArray
    slopes: FloatArray
    precision: float


class Guard(NamedTuple):
    """`deviation` is the threshold's standard error. `log_odds` are over a constant hazard.

    `speed` is how fast the threshold is crossed, per mean gap.
    `late` has, per change, how many mean gaps later the guard would have it; 0 if it cannot say.
    """

    weights: FloatArray
    threshold: float
    deviation: float
    log_odds: float
    speed: float
    late: FloatArray


def hazard_evidence(changes: int, rows: int) -> float:
    """The log probability of these changes' rows, with a nearly log-uniform prior on their rate."""
    return float(betaln(changes + 0.25, max(rows - changes, 1)) - betaln(0.25, 1.0))


def find_guard(visits: Visits, in_mode: IntArray, fired: IntArray, can_slant: bool) -> Guard | None:
    """The likeliest, if it beats the hazard. Of the segments `in_mode`, it must end the `fired`."""
    if len(fired) < 2:
        return None
    rows = int((visits.edges[in_mode + 1] - visits.edges[in_mode]).sum())
    each, best = -hazard_evidence(len(fired), rows) / len(fired), None
    for weights, fitted, penalty in _forms(visits.last[fired], can_slant):
        # A timer is NaN in a trace's first segment, which must not spoil the other forms.
        values = visits.last[fired][:, weights != 0] @ weights[weights != 0]
        slopes = visits.slopes[fired] @ weights
        is_known = ~np.isnan(values)
        if is_known.sum() <= fitted:
            continue
        sign = 1.0 if np.median(slopes[is_known]) > 0 else -1.0
        weights, values, slopes = sign * weights, sign * values[is_known], sign * slopes[is_known]
        threshold = float(np.median(values))
        # The most that it can gain, from the changes alone, spares most forms a pass over the rows.
        late = (threshold - values) / np.maximum(slopes, max(np.median(slopes) / 2, 1e-9))
        cost = fitted * each + penalty + np.log(2 * len(weights))
        bound = len(values) * each - cost - _timing_cost(late, visits.precision, each)
        if bound <= (best.log_odds if best else 0.0):
            continue
        crossings = _first_crossings(visits, weights, threshold)
        early = crossings[fired[is_known]] - visits.ends[fired[is_known]]
        late = np.where(early < -3 * visits.precision, np.minimum(early, late), late)
        unheeded = np.setdiff1d(in_mode, fired)
        misses = (crossings[unheeded] < visits.ends[unheeded] - 6 * visits.precision).sum()
        cost += _timing_cost(late, visits.precision, each) + misses * (each + MISS_PENALTY)
        log_odds = float(len(values) * each - cost)
        if log_odds > (best.log_odds if best else 0.0):
            threshold, deviation = _threshold(values, slopes, late, visits.precision)
            speed, shifts = max(float(np.median(slopes)), 1e-9), np.zeros(len(fired))
            shifts[is_known] = (threshold - values) / speed
            best = Guard(weights, threshold, deviation, log_odds, speed, shifts)
    return best


def _forms(last: FloatArray, can_slant: bool) -> Iterator[tuple[FloatArray, int, float]]:
    """Weights, how many numbers they and the threshold fit, and their penalty."""
    *axes, timer = np.eye(last.shape[1])
    for number, axis in enumerate(axes):
        yield axis, 1, LATER_VARIABLE_PENALTY * (number > 0)
    yield timer, 1, TIMER_PENALTY
    for pair in (
        combinations(range(len(axes)), 2) if can_slant and len(last) >= MIN_SLANT_CHANGES else ()
    ):
        points, weights = last[:, pair], np.zeros(last.shape[1])
        # Total least squares.
        weights[list(pair)] = np.linalg.svd(points - points.mean(axis=0), full_matrices=False).Vh[
            -1
        ]
        yield weights, 2, SLANT_PENALTY + np.log(len(axes))


def _timing_cost(errors: FloatArray, precision: float, each: float) -> float:
    scales = precision * np.array([[0.5], [1.0], [2.0], [4.0]])
    costs = np.log(scales / precision) + (FREEDOM + 1) / 2 * np.log1p(
        (errors / scales) ** 2 / FREEDOM
    )
    return float(np.minimum(costs + FITTED_ROW_GAIN, each + MISS_PENALTY).sum(axis=1).min())


def _first_crossings(visits: Visits, weights: FloatArray, threshold: float) -> FloatArray:
    """Per segment, the time, or infinity. The first rows, still at the last guard, are skipped."""
    used = np.flatnonzero(weights)
    values = visits.path[:, used] @ weights[used]
    rows = np.append(
        1 + np.flatnonzero((values[:-1] < threshold) & (values[1:] >= threshold)), len(values)
    )
    starts, ends = visits.edges[:-1], visits.edges[1:]
    settling = np.minimum(int(3 * visits.precision), (ends - starts) // 4)
    first = rows[np.searchsorted(rows, starts + settling + 1).clip(max=len(rows) - 1)]
    return np.where(first < ends, visits.times.take(first, mode="clip"), np.inf)


def _threshold(
    values: FloatArray, slopes: FloatArray, late: FloatArray, precision: float
) -> tuple[float, float]:
    """The mean over the changes that the guard explains, and its standard error."""
    is_near = np.abs(late) <= max(4 * np.median(np.abs(late)), 3 * precision)
    values = values[is_near]
    # A few changes can agree by chance, so the timing's own precision counts as one more.
    squares = np.square(values - values.mean()).sum() + (precision * np.median(slopes) / 2) ** 2
    return float(values.mean()), float(np.sqrt(squares) / len(values))

"""The work of each row, compiled. Rows go one by one, so batching cannot alter a bit."""

import math

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.numerics import njit

# What is summed per channel. Each is standard normal and independent while nothing changes.
LEVEL, SPREAD, CORRELATION = range(3)
# Their prior probabilities. Most changes move the level, and its delay is what users compare.
PRIOR = np.array([0.7, 0.2, 0.1])
# The prior variance of a change in their means, which suits steps of 0.5 to 2 deviations.
SHIFT_VARIANCE = 1.5
# No row counts for more than this normal score, so a change needs several.
MAX_SCORE = 3.3
# Past this normal score an error is a spike, which must not enter later predictions. After
# MAX_SPIKES in a row the values have truly moved, and the predictions follow them.
SPIKE_SCORE, MAX_SPIKES = 5.0, 8
# The columns of `recent`: the last two scores before their spikes were removed and the last one
# after, the spikes in a row, the lags still to be filled, and the generator that breaks ties.
SECOND_LAST, LAST, LAST_KEPT, SPIKES, UNFILLED, DITHER = range(6)
# Park and Miller's generator, whose products are exact in float64.
MULTIPLIER, MODULUS = 48271.0, 2147483647.0


@njit()
def add_rows(
    residuals: FloatArray,
    coefficients: FloatArray,
    errors: FloatArray,
    sizes: IntArray,
    normal_scores: FloatArray,
    lagged: FloatArray,
    recent: FloatArray,
    sums: FloatArray,
    counts: IntArray,
    lags: IntArray,
    weights: FloatArray,
    threshold: float,
    untested: int,
) -> tuple[int, float]:
    """Add rows to `sums` until the statistic reaches `threshold`, after the `untested` first ones.

    Per channel, `residuals` has the departure from the course and the noise's relative scale.
    Returns how many rows were taken, and the highest statistic on the way.
    """
    highest = 0.0
    for row in range(len(residuals)):
        for channel in range(len(sizes)):
            size, (departure, scale) = sizes[channel], residuals[row, channel]
            if not size or math.isnan(departure):
                continue
            past, state, value = lagged[channel], recent[channel], departure / scale
            if state[UNFILLED]:
                state[UNFILLED] -= 1
            else:
                predicted = 0.0
                for lag in range(len(past)):
                    predicted += coefficients[channel, lag] * past[lag]
                state[DITHER] = state[DITHER] * MULTIPLIER % MODULUS
                known, table = errors[channel, :size], normal_scores[channel, : size + 1]
                score = _normal_score(value - predicted, known, table, state[DITHER])
                _accumulate(score, state, table, sums[channel], counts[channel])
                counts[channel] += 1
                state[SPIKES] = state[SPIKES] + 1 if abs(score) > SPIKE_SCORE else 0
                value = predicted if 0 < state[SPIKES] <= MAX_SPIKES else value
            for lag in range(len(past) - 1, 0, -1):
                past[lag] = past[lag - 1]
            past[0] = value
        if row >= untested:
            highest = max(highest, statistic(sums, counts, lags, weights))
            if highest >= threshold:
                return row + 1, highest
    return len(residuals), highest


@njit()
def _normal_score(error: float, errors: FloatArray, table: FloatArray, dither: float) -> float:
    """By its rank among the sorted `errors`, with ties broken at random; linear beyond them."""
    below, above = np.searchsorted(errors, error), np.searchsorted(errors, error, side="right")
    if above == 0 or below == len(errors):
        middle, end = errors[len(errors) // 2], 0 if above == 0 else -1
        reach = abs(errors[end] - middle)
        # Past the cap, or NaN by overflow, nothing more is learned from the size.
        is_near = abs(error - middle) < SPIKE_SCORE * reach
        return table[end] * (abs(error - middle) / reach if is_near else SPIKE_SCORE)
    return table[below + int(dither / MODULUS * (above - below + 1))]


@njit()
def _accumulate(
    score: float, state: FloatArray, table: FloatArray, sums: FloatArray, count: int
) -> None:
    first, second = state[SECOND_LAST], state[LAST]
    state[SECOND_LAST], state[LAST] = second, score
    if abs(score) > MAX_SCORE:  # the median of three drops a lone spike, and keeps a step
        score = max(min(first, second), min(max(first, second), score))
    score = min(max(score, -MAX_SCORE), MAX_SCORE)
    # P(|Z| < |score|) is uniform, so the same table makes it normal.
    spread = table[int(math.erf(abs(score) / math.sqrt(2)) * len(table))]
    sums[count + 1, LEVEL] = sums[count, LEVEL] + score
    sums[count + 1, SPREAD] = sums[count, SPREAD] + max(spread, -MAX_SCORE)
    aligned = score if state[LAST_KEPT] >= 0 else -score
    sums[count + 1, CORRELATION] = sums[count, CORRELATION] + aligned
    state[LAST_KEPT] = score


@njit()
def bayes_factor(sums: FloatArray, count: int, lag: int) -> float:
    """For a shift in one channel's last `lag` values of `count`, against the earlier ones."""
    variance = 1 + SHIFT_VARIANCE * lag * (count - lag) / count
    total = 0.0
    for kind in range(len(PRIOR)):
        excess = sums[count, kind] * (1 - lag / count) - sums[count - lag, kind]
        # Capped, so that the sum over lags stays finite.
        total += PRIOR[kind] * math.exp(min(SHIFT_VARIANCE * excess**2 / (2 * variance), 600.0))
    return total / math.sqrt(variance)


@njit()
def statistic(sums: FloatArray, counts: IntArray, lags: IntArray, weights: FloatArray) -> float:
    """The weighted sum of Bayes factors over the lags, averaged over the channels."""
    total = 0.0
    for channel, count in enumerate(counts):
        for number, lag in enumerate(lags):
            if lag >= count:
                break
            total += weights[number] * bayes_factor(sums[channel], count, lag)
    return total / len(counts)

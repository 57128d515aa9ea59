"""The likeliest sequence of known modes, by a beam search with a Kalman filter per hypothesis.

At each row the best hypothesis may switch to any mode, with or without a jump. Filters forget their
start, so of the hypotheses that are old, only each mode's best is kept: per-survivor processing.
"""

import numpy as np

from segflow import FloatArray, IntArray
from segflow_hybrid.data.design import Rows
from segflow_hybrid.regression import kalman
from segflow_hybrid.regression.kalman import NOTHING, VELOCITY, WHOLE, compiled
from segflow_hybrid.regression.segments import Noise, Rates

# In nats, beyond a change's penalty: a hypothesis that trails the best by more is dropped.
BEAM_MARGIN = 12.0
MAX_HYPOTHESES = 400
# A jump's size is log-uniform here, which costs about this many nats. So the channels that stay
# where they were pay little for it.
JUMP_SIZE_PENALTY = 2.0
# A hypothesis's whole numbers: its mode, its first row, the record before it, and its own record.
MODE, START, PARENT, RECORD = range(4)
# What happens in the gap before a row. A jump may come with a switch.
STAY, SWITCH, JUMP = range(3)
# A floor on a row's log likelihood, so that some hypothesis always survives.
LEAST = -1e12


@compiled
def decode(
    rows: Rows, rates: Rates, noise: Noise, penalty: float, min_size: int, old: int
) -> tuple[IntArray, IntArray]:
    """The segments' first rows and modes. `old` is the age, in rows, at which filters agree."""
    modes, size, channels = rates.before.shape
    room = MAX_HYPOTHESES + 2 * modes
    labels, totals = np.zeros((room, 4), np.int64), np.zeros(room)
    states = np.zeros((room, channels, 5))
    # A segment is recorded once another follows it: its mode, first row and the record before.
    records, recorded = np.zeros((2 * size + 2, 3), np.int64), 0
    count, parents, bests = 0, np.zeros(2, np.int64), np.zeros(modes)
    for k in range(size + 1):
        is_first = k == size or rows.is_first[k]
        # The best hypothesis that may end here, and the best in another mode.
        parents[0] = best = _best(labels, totals, count, k - min_size, -1)
        parents[1] = (
            -1 if best < 0 else _best(labels, totals, count, k - min_size, labels[best, MODE])
        )
        if is_first and best < 0:
            parents[0] = best = _best(labels, totals, count, k, -1)
        for n in (best, int(parents[1])):
            if n >= 0 and labels[n, RECORD] < 0:
                for i in range(3):
                    records[recorded, i] = labels[n, i]
                labels[n, RECORD], recorded = recorded, recorded + 1
        record, grown = labels[best, RECORD] if best >= 0 else -1, count
        if k == size:
            break
        for mode in range(modes):
            for change in range(JUMP if is_first else SWITCH, JUMP + 1):
                n = parents[int(change == SWITCH and best >= 0 and labels[best, MODE] == mode)]
                if n >= 0 or is_first:
                    source = mode if is_first else labels[n, MODE]
                    labels[grown, MODE], labels[grown, START], labels[grown, RECORD] = mode, k, -1
                    labels[grown, PARENT] = record if is_first else labels[n, RECORD]
                    own = _step(
                        rows, rates, noise, k, source, mode, change, states, max(n, 0), grown
                    )
                    totals[grown], grown = own if is_first else own + totals[n] - penalty, grown + 1
        for n in range(count):
            mode = labels[n, MODE]
            own = _step(rows, rates, noise, k, mode, mode, STAY, states, n, n)
            totals[n] = -np.inf if is_first else totals[n] + own
        margin = penalty + BEAM_MARGIN
        count = _prune(labels, totals, states, grown, bests, k - old, k + 1 - min_size, margin)
    starts, found, count = np.zeros(size, np.int64), np.zeros(size, np.int64), 0
    while record >= 0:
        count += 1
        found[-count], starts[-count] = records[record, MODE], records[record, START]
        record = records[record, PARENT]
    return starts[-count:], found[-count:]


@compiled
def _best(labels: IntArray, totals: FloatArray, count: int, last_start: int, barred: int) -> int:
    """Of the hypotheses that began by `last_start`, in any mode but `barred`; else -1."""
    best = -1
    for n in range(count):
        is_allowed = labels[n, START] <= last_start and labels[n, MODE] != barred
        if is_allowed and (best < 0 or totals[n] > totals[best]):
            best = n
    return best


@compiled
def _step(
    rows: Rows, rates: Rates, noise: Noise, k: int, source: int, mode: int, change: int,
    states: FloatArray, parent: int, child: int,
) -> float:  # fmt: skip
    """Row `k`'s log likelihood, with the filters moved from hypothesis `parent` to `child`."""
    squares, determinant = 0.0, 1.0
    for c in range(len(rows.orders)):
        order, gap = rows.orders[c], rows.gaps[k]
        before, after = rates.before[source, k, c], rates.after[mode, k, c]
        x, v = kalman.advance(order, gap, states[parent, c, 0], states[parent, c, 1], before, after)
        p = states[parent, c, 2], states[parent, c, 3], states[parent, c, 4]
        variance = noise.diffusion[c] * gap + rows.errors[k, c] + rates.variance[mode, k, c]
        jump = NOTHING
        if rows.is_first[k]:
            x, v, p, jump = 0.0, 0.0, (0.0, 0.0, 0.0), WHOLE
        elif change != STAY:
            variance += kalman.timing_variance(gap, before, after)
            jump = VELOCITY if change == JUMP else NOTHING
        p, error = kalman.widen(order, gap, p, variance, jump, v), rows.values[k, c] - x
        if change == JUMP:
            size = 1.0 if np.isnan(error) else error * error + noise.variance[c]
            p = p[0] + size, p[1], p[2]
        if not np.isnan(error):
            p, log_prior = kalman.robustified(p, noise.variance[c], error)
            p, gain_x, gain_v, variance = kalman.observe(p, noise.variance[c])
            x, v = x + gain_x * error, v + gain_v * error
            squares += error * error / variance - 2 * log_prior
            determinant *= variance
        states[child, c, 0], states[child, c, 1] = x, v
        states[child, c, 2], states[child, c, 3], states[child, c, 4] = p
    total = -(squares + np.log(determinant)) / 2 - JUMP_SIZE_PENALTY * (change == JUMP)
    return total if total > LEAST else LEAST


@compiled
def _prune(
    labels: IntArray, totals: FloatArray, states: FloatArray, count: int, bests: FloatArray,
    old_start: int, last_start: int, margin: float,
) -> int:  # fmt: skip
    """Keep the hypotheses that may still win, and the best that may end at the next row."""
    bests[:], top, ending = -np.inf, -np.inf, -np.inf
    for n in range(count):
        top = max(top, totals[n])
        if labels[n, START] <= last_start:
            ending = max(ending, totals[n])
        if labels[n, START] <= old_start:
            bests[labels[n, MODE]] = max(bests[labels[n, MODE]], totals[n])
    kept = 0
    for n in range(count):
        is_beaten = labels[n, START] <= old_start and totals[n] < bests[labels[n, MODE]]
        has_room = kept < MAX_HYPOTHESES - 1 or totals[n] == top
        is_near = totals[n] >= top - margin or totals[n] == ending > -np.inf
        if is_near and has_room and not is_beaten and kept < MAX_HYPOTHESES:
            totals[kept] = totals[n]
            for i in range(4 * (kept < n)):
                labels[kept, i] = labels[n, i]
            for c in range(states.shape[1] * (kept < n)):
                for i in range(5):
                    states[kept, c, i] = states[n, c, i]
            kept += 1
    return kept

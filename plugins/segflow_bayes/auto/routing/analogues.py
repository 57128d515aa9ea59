"""Whether values recur: held-out forecasts from their nearest analogues, against plain forecasts.

Under Laplace errors, the log ratio of two mean absolute errors is a difference in log predictive
density per value.
"""

import numpy as np

from segflow import FloatArray
from segflow_bayes.auto.priors import ANALOGUE_LEAD

# A window is averaged down to PAST values, and the next AHEAD of them are forecast.
PAST, AHEAD = 8, 4
# Widths double while this many windows fit in the series, up to WIDEST rows.
MIN_WINDOWS, WIDEST = 12, 512
# So many windows are forecast, each by the median of so many analogues.
QUERIES, ANALOGUES = 128, 5
# A longer series is judged on this many rows from its middle.
MAX_ROWS = 12_000


def recurs(values: FloatArray) -> bool:
    """Whether analogues forecast clearly better, at any width."""
    first = max(len(values) - MAX_ROWS, 0) // 2
    values = values[first : first + MAX_ROWS]
    totals = np.append(0.0, np.cumsum((values - values.mean()) / (values.std() or 1.0)))
    widest = min(len(values) // MIN_WINDOWS, WIDEST)
    return any(_lead(totals, 1 << x) > ANALOGUE_LEAD for x in range((widest // PAST).bit_length()))


def _lead(totals: FloatArray, stride: int) -> float:
    means, spacing = (totals[stride:] - totals[:-stride]) / stride, max(stride // 2, 1)
    starts = np.arange(0, len(means) - (PAST + AHEAD - 1) * stride, spacing)
    windows = means[starts[:, None] + stride * np.arange(PAST + AHEAD)]
    levels = windows[:, :PAST].mean(axis=1, keepdims=True)
    past, ahead = np.split((windows - levels).astype(np.float32), [PAST], axis=1)
    queries = np.linspace(0, len(starts) - 1, QUERIES).astype(np.int64)
    distances = np.square(past).sum(axis=1) / 2 - past[queries] @ past.T

    def rule_out(centres: np.ndarray, reach: int) -> None:
        near = (centres[:, None] + np.arange(-reach, reach + 1)).clip(0, len(starts) - 1)
        np.put_along_axis(distances, near, np.inf, axis=1)

    # No analogue overlaps the rows that it forecasts, or is another one slightly shifted.
    rule_out(queries, (PAST + AHEAD) * stride // spacing)
    analogues = []
    for _ in range(ANALOGUES):
        analogues.append(distances.argmin(axis=1))
        rule_out(analogues[-1], 2 * stride // spacing)
    own, offsets = past[queries], np.arange(PAST + AHEAD) - (PAST - 1) / 2
    slopes = own @ offsets[:PAST] / np.square(offsets[:PAST]).sum()
    usual = np.median(means) - levels[queries]
    plain = [usual, np.median(own, axis=1)[:, None], own[:, -1:], slopes[:, None] * offsets[PAST:]]
    forecasts = [np.median(ahead[np.array(analogues)], axis=0), *plain]
    # Each window has a scale of its own, so that a few large events do not decide.
    theirs, *others = (
        np.log(np.abs(ahead[queries] - x).mean(axis=1) + 1e-6).mean() for x in forecasts
    )
    return float(min(others) - theirs)

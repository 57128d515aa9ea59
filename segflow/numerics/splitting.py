"""Searches that a model runs for itself: a scan statistic for candidate cuts, and PELT."""

from functools import cache

import numpy as np

from segflow.common.arrays import IntArray
from segflow.discovery.factory import create
from segflow.interfaces.scorer import ScoreFunction
from segflow.interfaces.searcher import Searcher, SearchProblem


def scan_cuts(
    score: ScoreFunction,
    rows: int,
    least_gain: float,
    *,
    narrowest: int,
    widest: float = np.inf,
    cuts_per_width: int = 4,
    min_size: int = 1,
) -> IntArray:
    """Candidate boundaries by a multiscale moving-window scan, with 0 and `rows`.

    A cut is tried with a window of some width to each side. It is kept if it gains over
    `least_gain`, and more than any other within half a width. Widths double.

    Args:
        narrowest: The first width, in rows: a multiple of `cuts_per_width`.
        widest: No width is larger, nor as large as the series unless it is the first.
        cuts_per_width: How densely cuts are tried. An even number.
        min_size: The fewest rows between a cut and either end.
    """
    from scipy.ndimage import maximum_filter1d  # here, to keep the toolkit quick to import

    widths = narrowest << np.arange(max((rows - 1) // narrowest, 1).bit_length())
    widths, found = widths[widths <= widest], [np.array([0, rows])]
    if not len(widths):
        return found[0]
    # Every second two-sided window is a one-sided window of the next width, so it is scored once.
    spans = np.append(narrowest, 2 * widths)
    strides = np.append(narrowest, widths) // cuts_per_width
    starts = [np.arange(-span, rows, stride) for span, stride in zip(spans, strides, strict=True)]
    counts, lows = [len(x) for x in starts], np.concatenate(starts)
    scores = score(np.maximum(lows, 0), np.clip(lows + np.repeat(spans, counts), 1, rows))
    sides, *wholes = np.split(scores, np.cumsum(counts[:-1]))
    for stride, whole in zip(strides[1:], wholes, strict=True):
        cuts = np.arange(0, rows, stride)
        gains = sides[: len(cuts)] + sides[cuts_per_width:] - whole[cuts_per_width:][: len(cuts)]
        gains[(cuts < min_size) | (cuts > rows - min_size)] = -np.inf
        is_peak = gains == maximum_filter1d(gains, cuts_per_width + 1)
        found.append(cuts[is_peak & (gains > least_gain)])
        sides = whole[::2]
    return np.unique(np.concatenate(found))


def best_split(
    score: ScoreFunction,
    boundaries: IntArray,
    penalty: float,
    *,
    min_size: int = 1,
    pruning: float = np.inf,
) -> IntArray:
    """The best subset of `boundaries`, by the searcher `pelt`. Both run from 0 to the end."""
    if len(boundaries) == 2:
        return boundaries
    rows = int(boundaries[-1])
    problem = SearchProblem(
        score, rows, penalty=penalty, min_size=min_size, pruning=pruning, boundaries=boundaries
    )
    return np.array([0, *_pelt().search(problem), rows])


@cache
def _pelt() -> Searcher:
    return create("searcher", "pelt")

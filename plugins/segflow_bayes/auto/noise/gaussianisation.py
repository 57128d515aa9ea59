"""Gaussianisation: a monotone, piecewise-linear map from innovations to normal scores.

The candidates are Student-t quantiles, and empirical quantiles at a few knots. The best by
penalised likelihood is kept, if it beats the normal distribution.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from segflow import FloatArray
from segflow_bayes.auto.priors import STUDENT_PENALTY
from segflow_bayes.common.channels import LEAST_NOISE

# The numbers of linear pieces tried for an empirical map. Knots are even in normal scores.
PIECES = (2, 4, 8, 16)
ROWS_PER_PIECE = 20
# Degrees of freedom of the Student-t candidates.
STUDENT_DOFS = (1.0, 2.0, 4.0)
_TAIL_SCORES = np.linspace(-6, 6, 49)


class _NormalScoreMap(NamedTuple):
    """Knots of the map from innovations to normal scores, and what it costs in nats."""

    innovations: FloatArray
    scores: FloatArray
    penalty: float


def gaussianise(innovations: FloatArray) -> tuple[FloatArray, float] | None:
    """The innovations under the best map, and its penalty. None if they are normal enough.

    The map is scaled to a Jacobian of 1, so likelihoods before and after it compare directly.
    """
    ordered, rows = np.sort(innovations), len(innovations)
    best, log_posterior = None, -rows / 2 * np.log(max(float(ordered @ ordered), LEAST_NOISE**2))
    for shape in _candidate_maps(ordered):
        slopes = np.diff(shape.innovations) / np.diff(shape.scores)
        inner = np.searchsorted(ordered, shape.innovations[1:-1])
        unit = np.exp(np.diff(inner, prepend=0, append=rows) @ np.log(slopes) / rows)
        normal = unit * np.interp(ordered, shape.innovations, shape.scores)
        if (tried := -rows / 2 * np.log(normal @ normal) - shape.penalty) > log_posterior:
            best, log_posterior = shape._replace(scores=unit * shape.scores), tried
    if best is None:
        return None
    return np.interp(innovations, best.innovations, best.scores), best.penalty


def _candidate_maps(ordered: FloatArray) -> Iterator[_NormalScoreMap]:
    rows = len(ordered)
    if rows < ROWS_PER_PIECE:
        return
    middle, half_width = ordered[rows // 2], (ordered[3 * rows // 4] - ordered[rows // 4]) / 2
    for dof in STUDENT_DOFS:
        knots = middle + max(half_width, LEAST_NOISE) * _student_knots(dof)
        if knots[0] <= ordered[0] and ordered[-1] <= knots[-1]:
            yield _NormalScoreMap(knots, _TAIL_SCORES, STUDENT_PENALTY)
    reach = float(ndtri(1 - 0.5 / rows))
    for pieces in (x for x in PIECES if x * ROWS_PER_PIECE <= rows):
        shares = ndtr(np.linspace(-reach, reach, pieces + 1))
        ranks = np.unique(np.round(shares * rows - 0.5).astype(np.int64))
        scores = ndtri((ranks + 0.5) / rows)
        widths = np.maximum(np.diff(ordered[ranks]), LEAST_NOISE * np.diff(scores))
        knots = ordered[0] + np.append(0.0, widths.cumsum())
        yield _NormalScoreMap(knots, scores, len(widths) * np.log(rows) / 2)


@cache
def _student_knots(dof: float) -> FloatArray:
    """Student-t quantiles at `_TAIL_SCORES`, divided by the upper quartile."""
    return stdtrit(dof, ndtr(_TAIL_SCORES)) / stdtrit(dof, 0.75)

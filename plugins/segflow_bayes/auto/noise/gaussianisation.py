"""Noise that is not normal, and a monotone map that makes it so."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from segflow import FloatArray
from segflow_bayes.common.channels import LEAST_NOISE

# A free map is straight between knots at evenly spaced normal scores, in this many pieces.
PIECES = (2, 4, 8, 16)
ROWS_PER_PIECE = 20
# Plain heavy tails need no free knots: Student's t with one of these degrees of freedom.
FREEDOMS = (1.0, 2.0, 4.0)
TAIL_PRICE = 3.0
_TAIL_SCORES = np.linspace(-6, 6, 49)


class Shape(NamedTuple):
    """Knots of the map from innovations to normal scores, and what it costs in nats."""

    innovations: FloatArray
    scores: FloatArray
    price: float


def made_normal(innovations: FloatArray) -> tuple[FloatArray, float] | None:
    """The innovations under the best map, and its price. None if they are normal enough.

    The map keeps volume, so a step moves the result about as far as it moves the values.
    """
    ordered, rows = np.sort(innovations), len(innovations)
    best, merit = None, -rows / 2 * np.log(max(float(ordered @ ordered), LEAST_NOISE**2))
    for shape in _shapes(ordered):
        slopes = np.diff(shape.innovations) / np.diff(shape.scores)
        inner = np.searchsorted(ordered, shape.innovations[1:-1])
        unit = np.exp(np.diff(inner, prepend=0, append=rows) @ np.log(slopes) / rows)
        normal = unit * np.interp(ordered, shape.innovations, shape.scores)
        if (tried := -rows / 2 * np.log(normal @ normal) - shape.price) > merit:
            best, merit = shape._replace(scores=unit * shape.scores), tried
    if best is None:
        return None
    return np.interp(innovations, best.innovations, best.scores), best.price


def _shapes(ordered: FloatArray) -> Iterator[Shape]:
    rows = len(ordered)
    if rows < ROWS_PER_PIECE:
        return
    middle, half_width = ordered[rows // 2], (ordered[3 * rows // 4] - ordered[rows // 4]) / 2
    for freedom in FREEDOMS:
        knots = middle + max(half_width, LEAST_NOISE) * _student_knots(freedom)
        if knots[0] <= ordered[0] and ordered[-1] <= knots[-1]:
            yield Shape(knots, _TAIL_SCORES, TAIL_PRICE)
    reach = float(ndtri(1 - 0.5 / rows))
    for pieces in (x for x in PIECES if x * ROWS_PER_PIECE <= rows):
        shares = ndtr(np.linspace(-reach, reach, pieces + 1))
        ranks = np.unique(np.round(shares * rows - 0.5).astype(np.int64))
        scores = ndtri((ranks + 0.5) / rows)
        widths = np.maximum(np.diff(ordered[ranks]), LEAST_NOISE * np.diff(scores))
        knots = ordered[0] + np.append(0.0, widths.cumsum())
        yield Shape(knots, scores, len(widths) * np.log(rows) / 2)


@cache
def _student_knots(freedom: float) -> FloatArray:
    """In units of the upper quartile."""
    return stdtrit(freedom, ndtr(_TAIL_SCORES)) / stdtrit(freedom, 0.75)

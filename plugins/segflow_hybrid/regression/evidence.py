"""The evidence of a linear regression from its normal equations, under a g-prior.

With Gram matrix H, cross products b and prior precision G, a subset of terms has the Bayes factor

    log B = ½ bᵀ (H + G)⁻¹ b - ½ log |H + G| + ½ log |G|

over none. A Gram matrix here has the values as its last column.
"""

import numpy as np

from segflow import FloatArray
from segflow_hybrid.regression.kalman import compiled

# A term is left out if the chosen ones explain all but this share of it.
COLLINEAR = 1e-7
# In nats: a smaller gain is rounding, and could make the search go round.
LEAST_GAIN = 1e-4


@compiled
def eliminate(matrix: FloatArray, count: int, log_pivots: FloatArray, left: FloatArray) -> None:
    """Gaussian elimination of the first `count` columns, in place, on the upper triangle.

    After each come the log determinant so far, and what is left of the last diagonal entry.
    """
    total, last = 0.0, len(matrix) - 1
    for j in range(count):
        pivot = max(matrix[j, j], 1e-300)
        for a in range(j + 1, last + 1):
            ratio = matrix[j, a] / pivot
            for b in range(a, last + 1):
                matrix[a, b] -= ratio * matrix[j, b]
        total += np.log(pivot)
        log_pivots[j], left[j] = total, matrix[last, last]


@compiled
def _sweep(matrix: FloatArray, j: int, sign: float) -> None:
    """Goodnight's sweep operator: `sign` is 1 to enter column `j`, and -1 to remove it."""
    pivot = matrix[j, j]
    for a in range(len(matrix)):
        if a != j:
            ratio, kept = matrix[a, j] / pivot, matrix[a, j]
            for b in range(len(matrix)):
                matrix[a, b] -= ratio * matrix[j, b]
            matrix[a, j] = sign * kept / pivot
    for b in range(len(matrix)):
        matrix[j, b] = matrix[b, j]
    matrix[j, j] = -1 / pivot


@compiled
def _gain(
    both: FloatArray, prior: FloatArray, j: int, penalty: float, is_in: bool, least: float
) -> float:
    """Of entering or removing term `j`, from the swept matrices."""
    if not is_in and not least < prior[j, j] <= 2 * both[j, j]:
        return -np.inf
    explained = both[j, -1] ** 2 / both[j, j]
    return (explained - np.log(both[j, j] / prior[j, j])) / 2 + (penalty if is_in else -penalty)


@compiled
def _toggle(both: FloatArray, prior: FloatArray, chosen: np.ndarray, j: int) -> None:
    _sweep(both, j, -1.0 if chosen[j] else 1.0)
    _sweep(prior, j, -1.0 if chosen[j] else 1.0)
    chosen[j] = not chosen[j]


@compiled
def _best_move(
    both: FloatArray,
    prior: FloatArray,
    penalties: FloatArray,
    chosen: np.ndarray,
    barred: int,
    least: float,
) -> tuple[int, float]:
    best, most = -1, -np.inf
    for j in range(len(chosen)):
        gain = _gain(both, prior, j, penalties[j], chosen[j], least)
        if gain > most and j != barred:
            best, most = j, gain
    return best, most


@compiled
def _entered(
    gram: FloatArray, precision: FloatArray, penalties: FloatArray, terms: np.ndarray
) -> tuple[float, FloatArray, FloatArray, np.ndarray]:
    both, prior, size = gram.copy(), precision.copy(), len(penalties)
    for a in range(size):
        for b in range(size):
            both[a, b] += precision[a, b]
    chosen, total = np.zeros(size, np.bool_), 0.0
    for j in range(size):
        gain = (
            _gain(both, prior, j, penalties[j], False, COLLINEAR * precision[j, j])
            if terms[j]
            else -np.inf
        )
        if gain > -np.inf:
            total += gain
            _toggle(both, prior, chosen, j)
    return total, both, prior, chosen


@compiled
def stepwise(
    gram: FloatArray, precision: FloatArray, penalties: FloatArray, start: np.ndarray, swaps: bool
) -> tuple[float, FloatArray]:
    """Stepwise selection from `start`: the best log B less penalties, and the posterior mean."""
    _, both, prior, chosen = _entered(gram, precision, penalties, start)
    size, least = len(penalties), COLLINEAR * precision[0, 0]
    for _ in range(4 * size):
        j, gain = _best_move(both, prior, penalties, chosen, -1, least)
        # At a local optimum, each term is tried in exchange for the best other.
        for out in range(size if swaps and gain < LEAST_GAIN else 0):
            if chosen[out]:
                loss = _gain(both, prior, out, penalties[out], True, least)
                _toggle(both, prior, chosen, out)
                j, gain = _best_move(both, prior, penalties, chosen, out, least)
                gain += loss
                if gain >= LEAST_GAIN:
                    break
                _toggle(both, prior, chosen, out)
        if not gain >= LEAST_GAIN:
            break
        _toggle(both, prior, chosen, j)
    # Afresh, since rounding builds up as terms go in and out.
    total, both, prior, chosen = _entered(gram, precision, penalties, chosen)
    coefficients = np.zeros(size)
    for j in range(size):
        coefficients[j] = both[j, size] if chosen[j] else 0.0
    return total, coefficients

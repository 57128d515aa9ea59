"""Importance sampling for screening: one start's particles serve all its ends, by a running sum."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from segflow.common.arrays import FloatArray, IntArray
from segflow.variational.inference.laplace import Target, without_nan
from segflow.variational.numerics.runtime import scoring_mode


def evidence_by_end(target: Target, particles: Tensor, log_proposal: Tensor) -> Tensor:
    """(B, R): the log evidence of each segment's first 1, 2, ... R rows, from one solve each."""
    terms = target.row_terms(particles).cumsum(-1)
    weights = (target.log_prior(particles) - log_proposal).to(terms.dtype)
    return without_nan(terms + weights[..., None]).logsumexp(1) - math.log(particles.shape[1])


class StartTable:
    """Scores by (start, end) position, computed for a block of starts when first asked for.

    `compute(starts)` returns a row per start; column k is the segment that ends k + 1 later.
    """

    def __init__(self, compute: Callable[[IntArray], FloatArray], count: int, block: int) -> None:
        self._compute, self._count, self._block = compute, count, max(1, block)
        self._tables: dict[int, FloatArray] = {}

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        scores = np.full(len(starts), -np.inf)
        blocks = starts // self._block
        order = np.argsort(blocks, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
            block = int(blocks[members[0]])
            first = block * self._block
            if block not in self._tables:
                with scoring_mode():
                    positions = np.arange(first, min(first + self._block, self._count))
                    self._tables[block] = self._compute(positions)
            table = self._tables[block]
            spans = ends[members] - starts[members]
            inside = members[(spans >= 1) & (spans <= table.shape[1])]
            scores[inside] = table[starts[inside] - first, ends[inside] - starts[inside] - 1]
        return scores


def as_array(tensor: Tensor) -> FloatArray:
    """A float64 NumPy array, from any device."""
    return tensor.detach().to("cpu", torch.float64).numpy()

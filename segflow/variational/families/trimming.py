"""A trimmed refit, to escape a local optimum that a few large residuals at a steep front cause."""

import copy
from dataclasses import replace

import torch
from torch import Tensor

from segflow.variational.families.target import FamilyTarget
from segflow.variational.inference.laplace import Laplace, best_guess, climb

# An outlier is five deviations off. More than this share of outliers is misfit, no local optimum.
OUTLIER_SQUARE, OUTLIER_SHARE = 25.0, 0.05
# Outliers this near a window's end may belong to another regime, which no refit would explain.
EDGE_ROWS = 8
STEPS = 8


def refit_trimmed(target: FamilyTarget, peaks: Laplace, noise: Tensor, tolerance: float) -> Laplace:
    """`peaks`, or higher ones found by first fitting without the outliers. `noise` is (P, L)."""
    squares = target.squares(peaks.mode)
    is_outlier, is_counted = squares > OUTLIER_SQUARE, ~squares.isnan()
    places = torch.arange(squares.shape[1], device=squares.device)[:, None]
    lasts = (places * is_counted).amax((1, 2), keepdim=True)
    has_inner = (is_outlier & (places > EDGE_ROWS) & (places < lasts - EDGE_ROWS)).flatten(1).any(1)
    is_few = is_outlier.sum((1, 2)) <= OUTLIER_SHARE * is_counted.sum((1, 2))
    which = (has_inner & is_few).nonzero()[:, 0]
    if not len(which):
        return peaks
    own, present = target.select(which), peaks.mode[which]
    trimmed = copy.copy(own)
    trimmed.rows = replace(own.rows, seen=own.rows.seen & ~is_outlier[which])
    guesses = climb(trimmed, present, STEPS, tolerance).draw(noise)[0]
    reached = climb(own, best_guess(own, guesses), STEPS, tolerance)
    before, after = own.log_joint(torch.stack([present, reached.mode], 1)).unbind(1)
    means, roots, is_better = peaks.mode.clone(), peaks.root.clone(), after > before
    means[which[is_better]] = reached.mode[is_better]
    roots[which[is_better]] = reached.root[is_better]
    return Laplace(means, roots)

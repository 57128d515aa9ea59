"""MAP fitting by continuation: the peak is tracked as the window of rows grows.

A short window's posterior has one peak, which leads to the right one of a long window's many.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from segflow.common.arrays import FloatArray, IntArray
from segflow.variational.families.diagnostics import MISFIT_SQUARES
from segflow.variational.families.target import FamilyTarget
from segflow.variational.families.trimming import refit_trimmed
from segflow.variational.inference.laplace import (
    Laplace,
    best_guess,
    climb,
    laplace_evidence,
    proposal_noise,
)
from segflow.variational.inference.screening import as_array
from segflow.variational.numerics.windows import Windows

# A window less than doubles, so that its peak is still near that of the next.
GROWTH = 1.8
# Starting guesses are overdispersed, since the last window's posterior may be overconfident.
GUESS_SPREAD = 1.5
# Levenberg-Marquardt steps, and the gain in nats at which they stop. A growing window only has to
# stay near its peak, whereas the final peak centres the proposal.
GROWING_STEPS, GROWING_TOLERANCE = 3, 1.0
FINAL_STEPS, FINAL_TOLERANCE = 20, 0.02
# Screening's first window starts from the prior, so it needs more steps.
EXTRA_FIRST_STEPS = 9
# Refit if a new cell scores this many nats times √rows less than the earlier rows' mean predicts.
SURPRISE = 1.5
# Past SETTLED_WINDOWS times the first window, a peak is kept with no new guesses while its mean
# squared standardised residual on the new rows is under GOOD_FIT_SQUARES.
SETTLED_WINDOWS, GOOD_FIT_SQUARES = 12, 1.5
# A poor fit before then may be a local optimum, so this many random restarts are tried.
RESTARTS = 8


@dataclass(frozen=True)
class Continuation:
    """`guesses` (P, L) are from `proposal_noise`. No segment's answer depends on the others."""

    target: Callable[[Windows], FamilyTarget]
    guesses: Tensor
    first_window: int
    restarts: bool = True

    def locate(self, starts: IntArray, ends: IntArray, target: FamilyTarget) -> Laplace:
        # Segments that share a start share their early windows.
        firsts, which = np.unique(starts, return_inverse=True)
        furthest = np.zeros(len(firsts), dtype=np.int64)
        np.maximum.at(furthest, which, ends)
        path, found = self._prior(len(firsts)), self._prior(len(starts))
        window, may_restart = self.first_window, np.full(len(firsts), self.restarts)
        while (growing := np.flatnonzero(firsts + window < furthest)).size:
            lows = firsts[growing]
            due = growing[~self._predicts_well(path, growing, lows, lows + window)]
            if len(due):
                grown = self._grow(path, due, firsts[due], firsts[due] + window)
                if self.restarts:
                    refit = refit_trimmed(grown, _some(path, due), self.guesses, GROWING_TOLERANCE)
                    _put(path, due, refit)
                if window <= SETTLED_WINDOWS * self.first_window and may_restart[due].any():
                    squares = as_array(grown.squares(path.mode[due]).nanmean((1, 2)))
                    lost = due[(squares > MISFIT_SQUARES) & may_restart[due]]
                    may_restart[lost] = self._restart(path, lost, firsts[lost], window)
            longer = np.flatnonzero(starts + window < ends)
            _put(found, longer, _some(path, which[longer]))
            window = int(GROWTH * window)
        lost = np.flatnonzero(~self._predicts_well(found, np.arange(len(starts)), starts, ends))
        if len(lost):
            guesses = _some(found, lost).draw(GUESS_SPREAD * self.guesses)[0]
            found.mode[lost] = best_guess(target.select(torch.from_numpy(lost)), guesses)
        peaks = climb(target, found.mode, FINAL_STEPS, FINAL_TOLERANCE)
        return (
            refit_trimmed(target, peaks, self.guesses, FINAL_TOLERANCE) if self.restarts else peaks
        )

    def screen(self, bounds: IntArray, cells: IntArray, spans: IntArray) -> FloatArray:
        """Laplace's approximation for each start among `bounds`, as it grows by `spans` cells."""
        starts, path = bounds[cells], self._prior(len(cells))
        table = np.full((len(cells), spans.max()), -np.inf)
        fitted_rows, usual = np.zeros(len(cells)), np.zeros(len(cells))
        for span in range(spans.max()):
            growing = np.flatnonzero(span < spans)
            ends = bounds[cells[growing] + span + 1]
            rows, is_due = ends - starts[growing], np.ones(len(growing), dtype=bool)
            if span:
                # A peak that predicts the new cell is kept, until its window has grown by GROWTH.
                target = self.target(Windows.forwards(starts[growing], ends))
                table[growing, span] = as_array(laplace_evidence(target, _some(path, growing)))
                new_rows = ends - bounds[cells[growing] + span]
                least = table[growing, span - 1] + usual[growing] * new_rows
                is_predicted = table[growing, span] > least - SURPRISE * np.sqrt(new_rows)
                is_due = ~is_predicted | (rows >= GROWTH * fitted_rows[growing])
            if is_due.any():
                due, extra_steps = growing[is_due], EXTRA_FIRST_STEPS if span == 0 else 0
                target = self._grow(path, due, starts[due], ends[is_due], extra_steps)
                table[due, span] = as_array(laplace_evidence(target, _some(path, due)))
                fitted_rows[due] = rows[is_due]
                terms = target.row_terms(path.mode[due][:, None]).sum((1, 2))
                usual[due] = as_array(terms).clip(-1e300) / rows[is_due]
        return table

    def _restart(self, path: Laplace, which: IntArray, starts: IntArray, last: int) -> np.ndarray:
        """Grow again to the `last` window, from other guesses. Returns where that did better."""
        if not len(which):
            return np.zeros(0, dtype=bool)
        count, size = self.guesses.shape
        noise = proposal_noise(last, RESTARTS * count + 1, size, self.guesses.device)[1:].double()
        noise = noise.unflatten(0, (RESTARTS, count)).repeat(len(which), 1, 1)
        every, firsts = np.arange(RESTARTS * len(which)), starts.repeat(RESTARTS)
        paths, window = self._prior(len(every)), self.first_window
        while window <= last:
            target = self._grow(paths, every, firsts, firsts + window, GROWING_STEPS, noise)
            window = int(GROWTH * window)
        present = path.mode[which].repeat_interleave(RESTARTS, 0)
        heights = as_array(target.log_joint(torch.stack([present, paths.mode], 1)))
        best = RESTARTS * np.arange(len(which)) + heights[:, 1].reshape(-1, RESTARTS).argmax(1)
        is_better = heights[best, 1] > heights[best, 0] + GROWING_TOLERANCE
        _put(path, which[is_better], _some(paths, best[is_better]))
        return is_better

    def _predicts_well(
        self, path: Laplace, which: IntArray, starts: IntArray, ends: IntArray
    ) -> np.ndarray:
        """Whether each peak already fits a window's later half, so that it needs no guesses."""
        rows, answers = ends - starts, np.zeros(len(which), dtype=bool)
        if (asked := np.flatnonzero(rows > SETTLED_WINDOWS * self.first_window)).size:
            target = self.target(Windows.forwards(starts[asked], ends[asked]))
            squares = as_array(target.squares(path.mode[which[asked]]))
            is_late = np.arange(squares.shape[1]) >= rows[asked, None] // 2
            counted = ~np.isnan(squares) & is_late[:, :, None]
            capped = np.where(counted, squares.clip(max=1e100), 0)
            answers[asked] = capped.sum((1, 2)) < GOOD_FIT_SQUARES * counted.sum((1, 2))
        return answers

    def _grow(
        self,
        path: Laplace,
        which: IntArray,
        starts: IntArray,
        ends: IntArray,
        extra_steps: int = 0,
        noise: Tensor | None = None,
    ) -> FamilyTarget:
        """Move the chosen members of `path` on to longer windows."""
        target, peaks = self.target(Windows.forwards(starts, ends)), _some(path, which)
        guesses = peaks.draw(GUESS_SPREAD * (self.guesses if noise is None else noise))[0]
        if noise is not None and int(ends[0] - starts[0]) > self.first_window:
            guesses[:, 0] = peaks.mode
        start = best_guess(target, guesses)
        _put(path, which, climb(target, start, GROWING_STEPS + extra_steps, GROWING_TOLERANCE))
        return target

    def _prior(self, count: int) -> Laplace:
        zeros = self.guesses.new_zeros(count, self.guesses.shape[1])
        return Laplace(zeros, torch.diag_embed(zeros + 1))


def _some(peaks: Laplace, which: IntArray) -> Laplace:
    return Laplace(peaks.mode[which], peaks.root[which])


def _put(peaks: Laplace, which: IntArray, new: Laplace) -> None:
    peaks.mode[which], peaks.root[which] = new.mode, new.root

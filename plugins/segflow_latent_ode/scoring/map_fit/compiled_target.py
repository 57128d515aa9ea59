"""The CPU form of a `CurveTarget`, and of Levenberg-Marquardt on it.

A fit is dozens of operations on a few numbers each, so in torch its time goes to dispatch. No
segment's answer depends on the others in its batch, even in its last bits.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from segflow_latent_ode.net import kernels
from segflow_latent_ode.net.dynamics import STEP
from segflow_latent_ode.net.kernels import Array
from segflow_latent_ode.scoring.map_fit import fit_kernels
from segflow_latent_ode.scoring.noise.whitening import whiten

# In nats, as in `segflow.variational.climb`: a segment stops after a step that gains less.
TOLERANCE = 0.3


class Segments(NamedTuple):
    """The arrays of `ScaledRows` and `Filter`, with `log_normaliser` (B,) summed over rows."""

    positions: Array
    lengths: Array
    values: Array
    decay: Array
    gain: Array
    precision: Array
    log_normaliser: Array


@dataclass(frozen=True)
class CompiledTarget:
    """`layers` has the field's and the decoder's `GatedLayer.arrays`. Latents are float32.

    `drives` has the inputs' drive forwards, and also backwards if any row lies before its origin.
    """

    layers: list[tuple[Array, Array, Array]]
    rows: Segments
    freedom: float
    limit: float
    drives: list[Array]

    def curves(self, latent: Array) -> Array:
        state, rows = self.layers[0][1].shape[1], self.rows
        start, shape = latent[..., :state].copy(), (*latent.shape[:2], 2, -1)
        bound = [
            (fit_kernels.biases(weights, latent, state).reshape(shape), inner, outer)
            for weights, inner, outer in self.layers
        ]
        if len(self.drives) == 1:
            grid = (rows.positions, rows.lengths, np.float32(STEP))
            return kernels.curve(start, *bound, *grid, self.drives[0])
        later, earlier = (
            kernels.curve(start, *bound, np.maximum(at, 0), rows.lengths, np.float32(step), drive)
            for at, step, drive in zip(
                (rows.positions, -rows.positions), (STEP, -STEP), self.drives, strict=True
            )
        )
        return np.where(rows.positions[:, None, :, None] < 0, earlier, later)

    def innovations(self, latent: Array) -> Array:
        rows = self.rows
        curves = self.curves(latent)
        return whiten(curves, rows.values, rows.decay, rows.gain, rows.precision, self.limit)

    def log_joint(self, latent: Array) -> Array:
        log_joints = self._log_joints(self._flat_innovations(latent), latent)
        return log_joints + self.rows.log_normaliser[:, None]

    def maximise(self, guesses: Array, steps: int) -> tuple[Array, Array]:
        """From the best of `guesses` (B, P, L) to a `Laplace`'s two parts."""
        count, _, size = guesses.shape
        moving, target = np.arange(count), self
        peaks, values = self._best(guesses)
        roots = np.tile(np.eye(size), (count, 1, 1))
        for _ in range(steps):
            here = peaks[moving]
            perturbed = target._flat_innovations(with_differences(here))
            found = fit_kernels.steps(perturbed, target._counts, here, self.freedom)
            proposals, roots[moving] = found
            best, reached = target._best(proposals)
            is_better, is_unsettled = (reached > values[moving] + x for x in (0, TOLERANCE))
            peaks[moving[is_better]], values[moving] = best[is_better], reached
            if not is_unsettled.any():
                break
            if not is_unsettled.all():
                rows = Segments(*(array[is_unsettled] for array in target.rows))
                drives = [x[is_unsettled] if x.size else x for x in target.drives]
                moving, target = moving[is_unsettled], replace(target, rows=rows, drives=drives)
        return peaks, roots

    @property
    def _counts(self) -> Array:
        return self.rows.lengths * self.rows.values.shape[2]

    def _flat_innovations(self, latent: Array) -> Array:
        return self.innovations(latent).reshape(*latent.shape[:2], -1)

    def _log_joints(self, innovations: Array, latent: Array) -> Array:
        return fit_kernels.log_joints(innovations, self._counts, latent, self.freedom, self.limit)

    def _best(self, latent: Array) -> tuple[Array, Array]:
        log_joints = self._log_joints(self._flat_innovations(latent), latent)
        return latent[np.arange(len(latent)), log_joints.argmax(axis=1)], log_joints.max(axis=1)


def with_differences(latent: Array) -> Array:
    """(B, L) to (B, L + 1, L): each vector, and then a `DIFF_STEP` along each of its axes."""
    size = latent.shape[1]
    return latent[:, None] + fit_kernels.DIFF_STEP * np.eye(size + 1, size, -1, dtype=np.float32)

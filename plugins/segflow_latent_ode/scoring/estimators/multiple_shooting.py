"""Multiple shooting: the state restarts along a long segment, and the constants c stay.

With the rows in blocks xⱼ between nodes, p(x) = ∫ p(c) p(x₁ | c) Πⱼ p(xⱼ | xⱼ₋₁, c) dc. Each factor
comes from a solve over two blocks, so a restart absorbs slow error but never a jump. It is a ratio
of two evidences, times the ratio of their Gaussian posteriors over c.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch

import segflow
from segflow import FloatArray, IntArray
from segflow.variational import Windows, as_array, chunks, scoring_mode
from segflow_latent_ode.scoring.estimators.single_shooting import FastScores, Setting
from segflow_latent_ode.scoring.modes import constants_distances
from segflow_latent_ode.scoring.screening import Screen
from segflow_latent_ode.scoring.shooting.factors import (
    log_prior_mean,
    posterior_factor,
    prior_factor,
    with_constant_error,
)
from segflow_latent_ode.scoring.shooting.windows import ShootingNodes, ShootingWindows

# The state jumps at a cut if moving it SMOOTH_ROWS either way loses JUMP nats: two outliers' worth.
SMOOTH_ROWS = 5
JUMP = 35.0
# Two segments' constants plainly differ past this Mahalanobis distance. It is large because short
# segments' posteriors are not Gaussian.
FAR_APART = 60.0
# A network whose `constant_error` is above this has confounded its constants with its state.
STEADY = 0.02
# It warns of drift if the constants beside a change are within CLOSE deviations of each other, or
# if under this share of the two segments' whole difference arises there.
CLOSE = 4.0
GRADUAL_SHARE = 0.6
GRADUAL = (
    "a segment starts with no jump and little change in the dynamics, which may be drifting. "
    "If so, its place is arbitrary: compare the parameters, or use the model 'gp'."
)
UNSTEADY = (
    "a segment starts with no jump, and this model's constants drift along a regime, so the change "
    "may be false. Train the model for longer, or on longer pieces."
)


class MultipleShootingScores(FastScores):
    """A segment within the horizon is one solve, with just the score that `FastScores` gives it."""

    def __init__(self, setting: Setting, screen: Screen, steps: int, segment_cost: float) -> None:
        super().__init__(setting, screen, steps, segment_cost)
        config = self.trained.config
        size, min_size = config.architecture, config.min_size
        self._nodes = ShootingNodes(self.series, size.steps, self.horizon_ends, min_size)
        self._factors: dict[tuple[int, int, int], FloatArray] = {}

    def end_windows(self, starts: IntArray, ends: IntArray) -> tuple[IntArray, IntArray]:
        return self._nodes.first_ends(starts, ends), self._nodes.last_starts(starts, ends)

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int] | None:
        """A segment's windows agree on its constants, so the first stands for it."""
        return super().modes(starts, self._nodes.first_ends(starts, ends))

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit]:
        fits = super().fits(starts, ends)
        if np.array_equal(starts[1:], ends[:-1]):
            smooth = self.forced_cuts(np.append(starts, ends[-1]), self.trained.config.min_size)
            for k in np.searchsorted(starts, smooth):
                pair = slice(k - 1, k + 1)
                reasons = self._smooth_change_diagnostics(starts[pair], ends[pair])
                fits[k].misfits = [*fits[k].misfits, *reasons]
        return fits

    def forced_cuts(self, boundaries: IntArray, min_size: int) -> IntArray:
        """Cuts past the horizon with neither a clear jump nor clearly different constants.

        A cut is also forced if the horizon keeps it from a better row.
        """
        starts, present, ends = boundaries[:-1], boundaries[1:-1], boundaries[1:]
        reach, best = self.horizon_ends, present.copy()
        may_go = reach[starts[:-1]] < ends[1:]
        for number, (rows, totals) in enumerate(self.cut_profiles(boundaries, min_size) or ()):
            at = int(totals.argmax())
            moved = totals[[max(at - SMOOTH_ROWS, 0), min(at + SMOOTH_ROWS, len(rows) - 1)]]
            may_go[number] &= moved.max() >= totals[at] - JUMP
            best[number] = rows[at]
        if may_go.any():
            first_ends, last_starts = self.end_windows(starts, ends)
            earlier = self.posteriors(last_starts[:-1], present)
            later = self.posteriors(present, first_ends[1:])
            may_go &= constants_distances(self.trained, earlier, later) < FAR_APART
        is_within = ends <= reach[starts]
        is_held = is_within[:-1] & (best > reach[starts[:-1]])
        is_held |= is_within[1:] & (ends[1:] > reach[best])
        return present[may_go | is_held]

    def _smooth_change_diagnostics(self, starts: IntArray, ends: IntArray) -> list[str]:
        """Warnings about the change between two segments, at which the state does not jump."""
        if self.trained.config.constant_error > STEADY:
            return [UNSTEADY]
        first_ends, last_starts = self.end_windows(starts, ends)
        firsts, lasts = self.posteriors(starts, first_ends), self.posteriors(last_starts, ends)
        near, far = constants_distances(self.trained, [lasts[0], firsts[0]], [firsts[1], lasts[1]])
        return [GRADUAL] if near < max(CLOSE, GRADUAL_SHARE * far) else []

    def _log_evidence(self, starts: IntArray, ends: IntArray) -> FloatArray:
        first_ends = self._nodes.first_ends(starts, ends)
        evidence, long = super()._log_evidence(starts, first_ends), first_ends < ends
        if long.any():
            chained = log_prior_mean(self._products(starts[long], ends[long]))
            evidence[long] = np.where(np.isfinite(chained), chained, -np.inf)
        return evidence

    def _windows_of(self, starts: IntArray, ends: IntArray) -> list[ShootingWindows]:
        return list(map(self._nodes.covering, starts.tolist(), ends.tolist()))

    def _products(self, starts: IntArray, ends: IntArray) -> FloatArray:
        """Each long segment's density given its constants: the product of its windows' factors."""
        nodes = self._nodes
        lows, highs = nodes.inner_range(starts, ends)
        products = self._window_factors(ShootingWindows(starts, starts, nodes.rows[lows]))
        lasts = ShootingWindows(nodes.rows[highs - 1], nodes.rows[highs], ends)
        products += self._window_factors(lasts)
        size = len(nodes.rows)
        users = (np.bincount(lows, None, size) - np.bincount(highs, None, size)).cumsum()
        used = np.flatnonzero(users)
        if len(used):
            inner = np.zeros((size, *products.shape[1:]))
            inner[used] = self._window_factors(nodes.inner(used))
            # A running sum from each first window, so that no score depends on its batch.
            for low in np.unique(lows[highs > lows]):
                own = np.flatnonzero((lows == low) & (highs > lows))
                products[own] += inner[low : highs[own].max()].cumsum(0)[highs[own] - low - 1]
        return products

    def _window_factors(self, windows: ShootingWindows) -> FloatArray:
        """Each computed once."""
        distinct, which = np.unique(np.stack(windows, axis=1), axis=0, return_inverse=True)
        keys = list(map(tuple, distinct.tolist()))
        new = np.flatnonzero([key not in self._factors for key in keys])
        lengths = distinct[new, 2] - distinct[new, 0]
        for chunk in chunks(lengths, self.bytes_per_row, self.memory_mb):
            factors = self._factors_anew(ShootingWindows(*distinct[new[chunk]].T))
            self._factors.update(zip([keys[k] for k in new[chunk]], factors, strict=True))
        return np.array([self._factors[key] for key in keys])[which]

    def _factors_anew(self, windows: ShootingWindows) -> FloatArray:
        """Each window's p(new rows | earlier rows, c), as a Gaussian factor in c."""
        found = self.posteriors(windows.starts, windows.ends)
        led = np.flatnonzero(windows.leads > windows.starts)
        evidence, peaks = np.array([x.log_evidence for x in found]), [x.mode for x in found]
        whole, _ = self._linearised(windows.starts, windows.ends, peaks)
        before = np.zeros_like(whole) + prior_factor(whole.shape[1] - 1)
        with np.errstate(invalid="ignore"):
            if len(led):
                earlier = (windows.starts[led], windows.leads[led])
                before[led], least = self._linearised(*earlier, [peaks[k] for k in led])
                # The whole window's peak may fit its earlier rows better than their own peak does.
                evidence[led] -= np.fmax(super()._log_evidence(*earlier), least)
            factors = whole - before
            factors[:, -1, -1] -= 2 * evidence
            return with_constant_error(factors, self.trained.config.constant_error)

    def _linearised(
        self, starts: IntArray, ends: IntArray, points: Sequence[torch.Tensor]
    ) -> tuple[FloatArray, FloatArray]:
        """The constants' posterior, and the evidence if only the sample at `points` counted."""
        with scoring_mode():
            peaks, target = torch.stack(list(points)), self.target(Windows.forwards(starts, ends))
            values, gradients, curvatures = map(as_array, target.linearise(peaks))
        state = self.trained.config.architecture.state
        with np.errstate(invalid="ignore"):
            volumes = peaks.shape[1] * math.log(2 * math.pi) - np.linalg.slogdet(curvatures)[1]
            factors = posterior_factor(as_array(peaks), gradients, curvatures, state)
        return factors, values + volumes / 2 - math.log(len(self.noise))

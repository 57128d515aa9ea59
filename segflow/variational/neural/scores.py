"""A network's evidence by importance sampling, and its reconstruction."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from segflow.common.arrays import FloatArray, IntArray
from segflow.interfaces.scorer import Screening
from segflow.interfaces.segment_fit import SegmentFit
from segflow.variational.inference.laplace import Laplace, Target, best_guess, climb
from segflow.variational.inference.screening import as_array
from segflow.variational.neural.batches import HORIZON
from segflow.variational.neural.screening import Screen
from segflow.variational.neural.series import Series
from segflow.variational.numerics.runtime import scoring_mode, unchecked_float64
from segflow.variational.numerics.windows import Windows, chunks
from segflow.variational.refinement.scores import RefinedScores

# Splits that screening has losing by under this many nats are refined too.
MARGIN = 5.0
# A segment's error is worth a warning at this many times the usual.
MISFIT_RATIO = 2.0
# A change is checked on the rows within this share of the horizon, to each side.
CHECKED_SHARE = 0.4
MISFIT = (
    "the network's error is far above what it was on held-out pieces, so changes may be missed or "
    "invented. Check the units, or train it on pieces like these."
)
TOO_LONG = (
    "the change at its start may be false: the series seems to go on, but for longer than the "
    "network can follow. Train it on longer pieces."
)


class DirectScores(RefinedScores):
    """In the user's units. The guide is the proposal, and every segment is encoded."""

    def __init__(
        self, series: Series, noise: Tensor, horizon_ends: IntArray, memory_mb: float
    ) -> None:
        particles = max(len(noise), noise.shape[1] + 1)
        super().__init__(
            noise, horizon_ends, horizon_ends, particles * series.bytes_per_row, memory_mb
        )
        self.series = series
        log_spreads = ~np.isnan(series.values) @ np.log(series.trained.scaling.spreads)
        self._log_jacobian = -np.append(0.0, log_spreads.cumsum())

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return (
            super().__call__(starts, ends) + self._log_jacobian[ends] - self._log_jacobian[starts]
        )

    def target(self, windows: Windows) -> Target:
        return self.series.target(windows)

    def locate(self, starts: IntArray, ends: IntArray, target: Target) -> Laplace:
        means, deviations, _ = self.series.encode(Windows.forwards(starts, ends))
        return Laplace(means, torch.diag_embed(1 / deviations))

    @unchecked_float64()
    def weigh(self, starts: IntArray, ends: IntArray) -> tuple[Laplace, Tensor]:
        return super().weigh(starts, ends)

    @unchecked_float64()
    def predictive_terms(self, windows: Windows, starts: IntArray, ends: IntArray) -> FloatArray:
        return super().predictive_terms(windows, starts, ends)

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[SegmentFit]:
        is_off = self.errors(starts, ends) > MISFIT_RATIO * self.series.trained.usual_error
        is_forced = np.append(False, self._are_forced(starts[:-1], starts[1:], ends[1:]))
        fits = [_Fit(self, *span) for span in zip(starts, ends, strict=True)]
        for number, posterior in enumerate(self.posteriors(starts, ends)):
            fits[number].misfits = [MISFIT] * int(is_off[number]) + [TOO_LONG] * int(
                is_forced[number]
            )
            fits[number].effective_samples = posterior.effective_samples
        return fits

    def _are_forced(self, before: IntArray, cuts: IntArray, after: IntArray) -> np.ndarray:
        """Whether each cut's segments are too long to join, though no change shows around it."""
        times, reach = self.series.times, CHECKED_SHARE * HORIZON
        lows = np.searchsorted(times, times[cuts] - reach).clip(before, cuts - 1)
        highs = np.searchsorted(times, times[cuts] + reach).clip(cuts + 1, after)
        gains = self(lows, cuts) + self(cuts, highs) - self(lows, highs)
        return (self.horizon_ends[before] < after) & (gains < 0)

    def errors(self, starts: IntArray, ends: IntArray) -> FloatArray:
        """Each segment's root mean square error at its peak, in scaled units."""
        peaks, errors = [x.mode for x in self.posteriors(starts, ends)], np.empty(len(starts))
        for chunk in chunks(ends - starts, self.bytes_per_row, self.memory_mb):
            with scoring_mode(), unchecked_float64():
                target = self.series.target(Windows.forwards(starts[chunk], ends[chunk]))
                curves = target.moments(torch.stack([peaks[x] for x in chunk])[:, None])[0][:, 0]
                squares = (target.batch.seen * (curves - target.batch.values)).square()
                errors[chunk] = as_array(squares.sum((1, 2)) / target.batch.seen.sum((1, 2))) ** 0.5
        return errors


class ScreenedScores(DirectScores):
    """Screening first. The proposal is Laplace's Gaussian, at a peak found from the guide's."""

    def __init__(
        self, series: Series, noise: Tensor, screen: Screen, steps: int, memory_mb: float
    ) -> None:
        super().__init__(series, noise, screen.horizon_ends, memory_mb)
        self._screen, self._steps = screen, steps

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return super().__call__(starts, ends) - self.series.trained.segment_cost

    def screen(self) -> Screening:
        return Screening(self._screen.boundaries, self._screen, MARGIN)

    def locate(self, starts: IntArray, ends: IntArray, target: Target) -> Laplace:
        guesses = super().locate(starts, ends, target).draw(self.noise)[0]
        return climb(target, best_guess(target, guesses), self._steps)


class _Fit(SegmentFit):
    """A network is not asked about times past its horizon. There it is held, with a wide band."""

    def __init__(self, scores: DirectScores, start: int, end: int) -> None:
        self._scores, self._start, self._end = scores, start, end

    def predict(self, times: FloatArray) -> FloatArray:
        return self._moments(times)[0]

    def deviation(self, times: FloatArray) -> FloatArray:
        return self._moments(times)[1]

    @cached_property
    def _particles(self) -> tuple[Tensor, FloatArray]:
        with unchecked_float64():
            return self._scores.weighted_particles(self._start, self._end)

    def _moments(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        series, (particles, weights) = self._scores.series, self._particles
        scaling = series.trained.scaling
        since = (times - series.trajectory.times[self._start]) / scaling.duration
        known, which = np.unique(since.clip(0, HORIZON), return_inverse=True)
        with scoring_mode(), unchecked_float64():
            means, deviations = (as_array(x[0]) for x in series.target_at(known).moments(particles))
        mean = np.tensordot(weights, means, 1)
        variance = np.tensordot(weights, (means - mean) ** 2 + deviations**2, 1)[which]
        variance += (since != known[which])[:, None]
        return mean[which] * scaling.spreads + scaling.centres, np.sqrt(variance) * scaling.spreads

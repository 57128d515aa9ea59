"""The posterior predictive distribution: the smoothed path, and past its end simulated ones."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from statistics import NormalDist

import numpy as np

import segflow
from segflow import FloatArray, Trajectory
from segflow_hybrid.automaton import forecast
from segflow_hybrid.automaton.parts import Automaton
from segflow_hybrid.paths.smoothing import Path, rates_at
from segflow_hybrid.report import words
from segflow_hybrid.search.splits import precision

# Enough to place the ends of a 90% band within about a seventh of a deviation.
PARTICLES = 200
# A forecast starts this many timing precisions before the end, where a switch may be undetected.
BACK = 3
# A trained system knows states this many typical sizes from those of the series at hand.
KNOWN_SCALES = 4.0
UNSEEN = (
    "The forecast goes far beyond the states that were seen, where other terms or guards may act. "
    "Forecast less far, or train on traces that go there."
)


class Reconstruction:
    def __init__(self, automaton: Automaton, path: Path, trajectory: Trajectory, seed: int) -> None:
        self.automaton, self._path, self._seed = automaton, path, seed
        self.schedule, layout = trajectory.schedule, path.layout
        owners = np.searchsorted(layout.rows, np.arange(len(layout.times)))
        self._times = np.maximum.accumulate(
            trajectory.times[owners] - (layout.times[layout.rows[owners]] - layout.times)
        )
        self.latest: tuple[bytes, FloatArray] | None = None

    def summary(
        self, times: FloatArray, shares: Sequence[float] = ()
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The states' centre, a new observation's deviation, and its quantiles at `shares`.

        Ahead, the centre is a median: a mean would follow the few paths that run away.
        """
        channels, noise = len(self.automaton.names), self._path.variance
        centre, variances = self._smoothed(times)
        deviation = np.sqrt(variances[:, :channels] + noise)
        normal = np.array([NormalDist().inv_cdf(x) for x in shares])[:, None, None]
        quantiles, is_ahead = centre[:, :channels] + normal * deviation, times > self._times[-1]
        if is_ahead.any():
            states = self._simulated(times[is_ahead])
            draws = np.random.default_rng([self._seed, 1]).normal(
                size=(PARTICLES // 2, 1, channels)
            )
            seen = states[..., :channels] + np.sqrt(noise) * np.concatenate(
                [draws, -draws]
            ) / draws.std(axis=0)
            centre[is_ahead], deviation[is_ahead] = np.median(states, axis=0), seen.std(axis=0)
            quantiles[:, is_ahead] = np.quantile(seen, shares, axis=0)
        return centre, deviation, quantiles

    def flow_from(self, row: int, times: FloatArray) -> FloatArray:
        """The states at later `times`, had the mode at this row carried on with no transition."""
        layout = self._path.layout
        node = layout.rows[row]
        state, mode, start = self._path.smoothed[0][node], layout.modes[node], self._times[node]
        run = forecast.run(
            self.automaton, state[None], mode, times, start, self.schedule, stays=True
        )
        return run[0][0]

    def _smoothed(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Cubic Hermite between nodes. Before the first, or in a break, the state is unknown."""
        (means, covariances, _), (before, after) = self._path.smoothed, self._rates
        later = np.searchsorted(self._times, times).clip(1, len(self._times) - 1)
        later = np.where(times >= self._times[-1], len(self._times) - 1, later)
        span, solved = np.diff(self._times)[later - 1, None], self._path.layout.gaps[later, None]
        share = (
            (times - self._times[later - 1])[:, None] / np.where(span > 0, span, 1.0) + (span == 0)
        ).clip(0, 1)
        rise = (means[later] - means[later - 1]) * (solved > 0)
        bend = (1 - share) * (solved * before[later] - rise) - share * (
            solved * after[later] - rise
        )
        centre = (1 - share) * means[later - 1] + share * means[later] + share * (1 - share) * bend
        variances = covariances.diagonal(axis1=1, axis2=2).clip(0)
        away = np.maximum(self._times[0] - times, 0.0)[:, None] + (solved == 0) * span * share * (
            1 - share
        )
        unknown = (np.minimum(away / self.automaton.time_scale, 1.0) * self.automaton.scales) ** 2
        return centre, (1 - share) * variances[later - 1] + share * variances[later] + unknown

    @cached_property
    def _rates(self) -> tuple[FloatArray, FloatArray]:
        """At the two ends of the step to each node."""
        layout, means = self._path.layout, self._path.smoothed[0]
        points = (np.hstack([x, layout.inputs]) for x in (np.roll(means, 1, axis=0), means))
        before, after = (
            np.nan_to_num(rates_at(self._path.field, layout.modes, x), posinf=0.0, neginf=0.0)
            for x in points
        )
        return before, after

    def _simulated(self, times: FloatArray) -> FloatArray:
        if self.latest is None or self.latest[0] != times.tobytes():
            layout, (means, covariances, _) = self._path.layout, self._path.smoothed
            row = max(
                len(layout.rows) - 1 - int(BACK * precision(layout.traces)), layout.split.edges[-2]
            )
            node, rng = layout.rows[row], np.random.default_rng([self._seed, 0])
            states = means[node] + forecast.draws(covariances[node], PARTICLES, rng)
            age = layout.times[node] - self._path.changes.times[-1]
            found = forecast.run(
                self.automaton,
                states,
                layout.modes[node],
                times,
                self._times[node],
                self.schedule,
                age,
                self._seed,
            )
            self.latest = times.tobytes(), found[0]
            self._check_range(np.median(found[0], axis=0))
        return self.latest[1]

    def _check_range(self, states: FloatArray) -> None:
        """A term or a guard that acts only at other states could not have been learned."""
        automaton, seen = self.automaton, self._path.smoothed[0]
        reach = np.maximum(np.ptp(seen, axis=0), KNOWN_SCALES * automaton.scales)
        if ((states < seen.min(axis=0) - reach) | (states > seen.max(axis=0) + reach)).any():
            warnings.warn(UNSEEN, segflow.MisfitWarning, stacklevel=2)


class SegmentFit(segflow.SegmentFit):
    """Every segment predicts with the whole path, since the state carries on across changes."""

    def __init__(
        self, whole: Reconstruction, mode: int, last_row: int, misfits: Sequence[str]
    ) -> None:
        self._whole, self._mode, self._last_row, self.misfits = whole, mode, last_row, misfits

    def predict(self, times: FloatArray) -> FloatArray:
        return self.states(times)[:, : len(self._whole.automaton.names)]

    def carried_on(self, times: FloatArray) -> FloatArray:
        return self._whole.flow_from(self._last_row, times)[:, : len(self._whole.automaton.names)]

    def states(self, times: FloatArray) -> FloatArray:
        return self._whole.summary(times)[0]

    def deviation(self, times: FloatArray) -> FloatArray:
        return self._whole.summary(times)[1]

    def band(self, times: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        low, high = self._whole.summary(times, [(1 - level) / 2, (1 + level) / 2])[2]
        return low, high

    def parameters(self) -> Mapping[str, segflow.Estimate]:
        automaton, found = self._whole.automaton, {}
        for channel in range(len(automaton.names)):
            name = words.derivative_name(automaton, channel)
            for term, estimate in words.coefficients(automaton, self._mode, channel).items():
                found[f"{name}: {words.term_text(term, automaton.variable_names)}"] = estimate
        return found

    def with_inputs(self, schedule: Trajectory) -> "SegmentFit":
        whole = copy.copy(self._whole)
        whole.schedule, whole.latest = schedule, None
        return SegmentFit(whole, self._mode, self._last_row, self.misfits)

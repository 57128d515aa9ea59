"""Gaussian process regression per segment, averaged over a bank of damped-oscillator kernels."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from segflow import FloatArray, IntArray
from segflow.numerics import condition_gaussian
from segflow_bayes.closed_form import ChannelEvidence, ClosedFormModel
from segflow_bayes.common.arrays import log_mean_exp
from segflow_bayes.common.channels import Channel, robust_deviation
from segflow_bayes.common.diagnostics import check_innovations
from segflow_bayes.common.student import log_student
from segflow_bayes.oscillator import Kernels, filter_segments

# From a smooth curve to a steady oscillation. The formulas need a damping below 1.
DAMPINGS = (0.95, 0.2, 0.02, 0.001)
# In the channel's standard deviations: a segment that varies little, and one with all the variance.
AMPLITUDES = (0.3, 1.2)
# In radians per median gap. The grid starts just under π, the Nyquist frequency, and falls
# geometrically to one radian over the series, whose length is clipped to SLOWEST_ROWS.
FASTEST_FREQUENCY = 2.5
FREQUENCY_RATIO = 1.2
SLOWEST_ROWS = (10, 5000)
# Noise standard deviations, as multiples of a robust estimate from second differences.
NOISE_SHARES = (1 / 27, 1 / 9, 1 / 3, 0.6, 1.0, 2.5)
# Every kept kernel is filtered over every segment, so the search's time grows with their number.
KEPT_KERNELS = 24
# Kernels are judged on short, medium and long windows, as the segments' length is not yet known.
SHORT_WINDOW, MEDIUM_WINDOW, LONGEST_WINDOW = 32, 96, 1000
LONG_WINDOW_SHARE = 0.25
# Every kernel of the grid is run on each window, so windows and total rows are capped per width.
MAX_WINDOWS = 48
MAX_WINDOWED_ROWS = 4000
# Degrees of freedom of the prior that ties a segment's overall variance to its kernel's.
PRIOR_DOF = 8.0
# Predictions are made in blocks of this many rows, each conditioned on itself and its neighbours.
NEIGHBOURHOOD = 200
# Residual checks cost a Cholesky per block, so only the middle rows are checked.
CHECKED_ROWS = 3000
# Segments filtered at once. Each holds several numbers per kernel in memory.
BATCH = 32_768


class GaussianProcess(ClosedFormModel):
    """A smooth or oscillating curve per segment, with kernels chosen from the data.

    Args:
        outliers: Whether to leave out isolated spikes of one or two rows.
    """

    label = "gp"
    # A score costs a pass over its rows, so series and screening windows are kept short.
    max_values = 1_000_000
    widest_window = 400
    min_size = 5

    def __init__(self, outliers: bool = True) -> None:
        super().__init__(outliers)

    def channel_evidence(self, channel: Channel) -> ChannelEvidence:
        return _MixtureEvidence(channel, _choose_kernels(channel))

    def describe(self, parts: Sequence[ChannelEvidence]) -> str:
        return "A smooth or oscillating curve per segment, with white noise"


class _MixtureEvidence(ChannelEvidence):
    """Each segment averages over a bank of kernels, so a change of frequency or noise counts."""

    def __init__(self, channel: Channel, kernels: Kernels, rows: slice = slice(None)) -> None:
        super().__init__(channel)
        self._kernels, self._values = kernels, channel.values[rows]
        times = channel.times[rows]
        gaps, self._gap_numbers = np.unique(np.diff(times, prepend=times[0]), return_inverse=True)
        self._transitions = kernels.transitions(gaps)
        # In reverse, the gap before a row is the one that followed it.
        self._reversed = self._values[::-1].copy(), np.roll(self._gap_numbers[::-1], 1)

    def by_kernel(
        self, starts: IntArray, ends: IntArray, backwards: bool = False
    ) -> tuple[FloatArray, FloatArray]:
        """Log evidence and squared Mahalanobis distance, each (kernels, segments).

        A stationary Gaussian process is time-reversible, so `backwards` changes only the cost.
        """
        values, gap_numbers = self._values, self._gap_numbers
        if backwards:
            values, gap_numbers = self._reversed
            starts, ends = len(values) - ends, len(values) - starts
        order = np.lexsort((ends, starts))
        variances = (self._kernels.amplitude**2, self._kernels.noise**2)
        inputs = (values, self._transitions, gap_numbers, *variances)
        filtered = filter_segments(*inputs, starts[order], ends[order])
        squares, log_determinants = filtered[:, :, np.argsort(order)]
        evidence = log_student(squares, (ends - starts).astype(float), 1.0, PRIOR_DOF)
        return evidence - log_determinants / 2, squares

    def log_evidence(self, starts: IntArray, ends: IntArray) -> FloatArray:
        # Segments that share a start share a pass forwards, and those that share an end, backwards.
        is_reversed = _occurrences(ends) > _occurrences(starts)
        evidence = np.empty(len(starts))
        for backwards, shared in ((False, starts), (True, ends)):
            own = np.flatnonzero(is_reversed == backwards)
            own = own[np.argsort(shared[own], kind="stable")]
            for first in range(0, len(own), BATCH):
                batch = own[first : first + BATCH]
                by_kernel, _ = self.by_kernel(starts[batch], ends[batch], backwards)
                evidence[batch] = log_mean_exp(by_kernel)
        return evidence

    def predict(self, start: int, end: int, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        evidence, squares = self.by_kernel(np.array([start]), np.array([end]))
        best = int(evidence.argmax())
        kernel = self._kernels.select([best])
        scale = (PRIOR_DOF + squares[best, 0]) / (PRIOR_DOF + end - start - 2)
        known, values = self.channel.times[start:end], self.channel.values[start:end]
        runs = np.minimum(np.searchsorted(known, times), len(known) - 1) // NEIGHBOURHOOD
        means, variances = np.empty(len(times)), np.empty(len(times))
        for run in np.unique(runs):
            near = slice(max(run - 1, 0) * NEIGHBOURHOOD, (run + 2) * NEIGHBOURHOOD)
            wanted = runs == run
            within = covariance(kernel, known[near], known[near])
            noisy = within + kernel.noise**2 * np.eye(len(within))
            across = covariance(kernel, known[near], times[wanted])
            posterior = condition_gaussian(noisy, across, within[0, 0], values[near])
            means[wanted], variances[wanted] = posterior
        return means, np.sqrt(scale * (variances + kernel.noise**2))

    def diagnostics(self, name: str, edges: IntArray) -> list[str]:
        first = max((int(edges[-1]) - CHECKED_ROWS) // 2, 0)
        last = min(first + CHECKED_ROWS, int(edges[-1]))
        runs = np.union1d(np.arange(first, last, NEIGHBOURHOOD), edges.clip(first, last))
        kernels = self.by_kernel(runs[:-1], runs[1:])[0].argmax(axis=0)
        innovations = []
        for start, end, best in zip(runs[:-1], runs[1:], kernels, strict=True):
            kernel, times = self._kernels.select([best]), self.channel.times[start:end]
            within = covariance(kernel, times, times) + kernel.noise**2 * np.eye(len(times))
            root = np.linalg.cholesky(within)
            errors = solve_triangular(root, self._values[start:end], lower=True)
            # Errors below the rounding error mean a noiseless curve, so they are not tested.
            is_exact = np.median(np.abs(errors)) * kernel.noise < self.channel.resolution
            innovations.append(errors / np.sqrt(np.square(errors).mean() or 1.0) * ~is_exact)
        return check_innovations(name, np.concatenate(innovations), len(edges) > 2)


def _occurrences(rows: IntArray) -> IntArray:
    """For each of `rows`, how often it appears."""
    _, which, counts = np.unique(rows, return_inverse=True, return_counts=True)
    return counts[which]


def covariance(kernel: Kernels, first: FloatArray, second: FloatArray) -> FloatArray:
    """One kernel's covariance matrix, including the level's prior variance but not the noise."""
    lags = np.subtract.outer(first, second)
    return 1 + kernel.amplitude**2 * kernel.transitions(lags.ravel())[:, 0, 0].reshape(lags.shape)


def _choose_kernels(channel: Channel) -> Kernels:
    """From a wide grid, the few kernels that between them best explain windows of the series."""
    rows = len(channel.values)
    slowest = np.log(1.0 / np.clip(rows, *SLOWEST_ROWS))
    frequencies = np.exp(np.arange(np.log(FASTEST_FREQUENCY), slowest, -np.log(FREQUENCY_RATIO)))
    roughness = robust_deviation(np.diff(channel.values, min(2, rows - 1))) / 6**0.5
    noises = np.unique(np.maximum(roughness * np.array(NOISE_SHARES), channel.resolution))
    axes = np.meshgrid(frequencies, DAMPINGS, AMPLITUDES, noises)
    grid = Kernels(*(axis.ravel() for axis in axes))

    tables = []
    long_window = min(max(int(LONG_WINDOW_SHARE * rows), MEDIUM_WINDOW), LONGEST_WINDOW)
    for width in {min(size, rows) for size in (SHORT_WINDOW, MEDIUM_WINDOW, long_window)}:
        count = min(2 * rows // width - 1, MAX_WINDOWS, MAX_WINDOWED_ROWS // width)
        for start in np.linspace(0, rows - width, count).astype(int):
            window = _MixtureEvidence(channel, grid, slice(start, start + width))
            tables.append(window.by_kernel(np.array([0]), np.array([width]))[0][:, 0])
    evidence = np.array(tables)
    covered = np.full((len(evidence), 1), -np.inf)
    chosen: list[int] = []
    for _ in range(KEPT_KERNELS):
        totals = np.logaddexp(covered, evidence).sum(axis=0)
        totals[chosen] = -np.inf
        chosen.append(int(totals.argmax()))
        covered = np.logaddexp(covered, evidence[:, chosen[-1:]])
    return grid.select(chosen)

"""A cycle's profile by phase folding: a sparse Fourier series, or a piecewise-linear function."""

from dataclasses import dataclass

import numpy as np

from segflow import FloatArray, IntArray
from segflow_bayes.auto.search import find_edges

# Phases at which a profile is tabulated, and bins of phase that rows are averaged in.
TABLE = 4096
BINS = 1024
MAX_HARMONICS = 128
# A harmonic is clear if it adds this much log likelihood, as one in fifty does in pure noise.
CLEAR_GAIN = 4.0
# A period that is not fitted may have all its harmonics once the series holds this many periods.
FULL_ROUNDS = 1.9
# A ridge for harmonics that the rows' phases cannot tell apart.
RIDGE = 1e-9
# No linear piece spans less phase than this many rows do. A period just off an integer orders
# phases by time, and narrower pieces could then fit a trend.
NARROWEST_ROWS = 0.9
# A penalty that rules a piece out, yet keeps sums and differences finite.
PROHIBITIVE = 1e6


@dataclass(frozen=True)
class Cycle:
    """A profile with a mean of about zero, repeated every `period` median gaps.

    Attributes:
        table: The profile at evenly spaced phases, with the first again at the end.
        is_smooth: Whether it is a Fourier series, or else piecewise linear.
        is_round: Whether the period is fixed (given, calendar or integer) and not fitted.
        penalty: In nats: its coefficients' Occam penalties, and the prior odds against its terms.
    """

    period: float
    table: FloatArray
    is_smooth: bool
    is_round: bool
    penalty: float

    def __call__(self, times: FloatArray) -> FloatArray:
        places = _phases(times, self.period) * TABLE
        cells = places.astype(np.int64)
        values = self.table.take(cells)
        return values + (places - cells) * (self.table.take(cells + 1) - values) * self.is_smooth

    def rate(self, times: FloatArray) -> FloatArray:
        """The profile's derivative with respect to phase, with phase measured in cycles."""
        cells = (_phases(times, self.period) * TABLE).astype(np.int64)
        return np.diff(self.table).take(cells) * TABLE


def _phases(times: FloatArray, period: float) -> FloatArray:
    # The offset keeps the phases of an integer period away from the boundaries of bins.
    turns = (times + 0.2371) / period
    return np.minimum(turns - np.floor(turns), 1 - 1e-12)


class PhaseBins:
    """Rows folded onto one period: the mean phase and the sum of values in each bin."""

    def __init__(
        self,
        times: FloatArray,
        values: FloatArray,
        period: float,
        is_round: bool,
        weights: FloatArray | None,
    ) -> None:
        self._period, self._is_round, self._rows = period, is_round, len(times)
        self._rounds = (times[-1] - times[0] + 1) / period
        phases = _phases(times, period)
        cells = (phases * BINS).astype(np.int64)
        weights = np.ones(len(times)) if weights is None else weights
        self._all_sums = np.bincount(
            cells, weights * (values - weights @ values / len(times)), BINS
        )
        counts = np.bincount(cells, weights, BINS)
        is_used = counts > 0
        self._counts: FloatArray = counts[is_used].astype(float)
        self._sums: FloatArray = self._all_sums[is_used].astype(float)
        self._phases = np.bincount(cells, weights * phases, BINS)[is_used] / self._counts

    @property
    def harmonics(self) -> IntArray:
        """Harmonic numbers up to Nyquist. With k periods of data, a fitted period gets up to k²."""
        is_vague = not self._is_round or self._rounds < FULL_ROUNDS
        most = min(self._period / 2 + 0.25, self._rounds**2 if is_vague else np.inf, MAX_HARMONICS)
        return np.arange(1, max(int(most), 1) + 1)

    def fourier(self, variances: FloatArray) -> Cycle:
        """A smooth profile. `variances` is the noise's spectrum at each harmonic."""
        kept = self.harmonics
        gains = np.abs(np.fft.rfft(self._all_sums)[kept]) ** 2 / self._rows / variances
        kept = kept[_is_worth(gains, kept)]
        # Binning and gaps leak a strong harmonic into others, which least squares shows to be 0.
        fourier = self._fit(kept)
        gains = np.abs(fourier) ** 2 * self._rows / 4 / variances[kept - 1]
        if not (is_kept := _is_worth(gains, kept)).all():
            kept, gains = kept[is_kept], gains[is_kept]
            fourier = self._fit(kept)
        spectrum = np.zeros(TABLE // 2 + 1, dtype=complex)
        common = 1 if self._is_round else int(np.gcd.reduce(kept))
        spectrum[kept // common] = fourier * TABLE / 2
        table = np.fft.irfft(spectrum)
        penalty = float(_penalties(gains, kept).sum())
        closed = np.append(table, table[0])
        return Cycle(self._period / common, closed, True, self._is_round, penalty)

    def _fit(self, harmonics: IntArray) -> np.ndarray:
        """The harmonics' complex amplitudes, by least squares."""
        # Powers of one turn cost far less than a sine and cosine each.
        turn = np.exp(2j * np.pi * self._phases)
        turns = np.cumprod(np.broadcast_to(turn, (harmonics[-1], len(turn))), axis=0)[harmonics - 1]
        design = np.vstack([np.ones(len(turn)), turns.real, turns.imag]).T
        gram = design.T @ (design * self._counts[:, None])
        gram[np.diag_indices_from(gram)] += RIDGE * self._rows
        cosines, sines = np.linalg.solve(gram, design.T @ self._sums)[1:].reshape(2, -1)
        return cosines - 1j * sines

    def pieces(self, variance: float) -> Cycle:
        """A piecewise-linear profile, by a changepoint search in phase."""
        lines = _PhaseLines(self._phases, self._counts, self._sums, variance, 1 / self._period)
        bins, penalty = len(self._phases), float(np.log(len(self._phases)))
        edges = find_edges(lines, bins, penalty)
        levels, slopes, middles, penalties = lines.fit(edges[:-1], edges[1:])
        borders = (self._phases[edges[1:-1]] + self._phases[edges[1:-1] - 1]) / 2
        phases = (np.arange(TABLE + 1) + 0.5) / TABLE
        owners = np.searchsorted(borders, phases)
        table = levels[owners] + slopes[owners] * (phases - middles[owners])
        total = penalties.sum() + penalty * len(borders)
        return Cycle(self._period, table, False, self._is_round, total)


def _penalties(gains: FloatArray, harmonics: IntArray) -> FloatArray:
    """Log odds against each harmonic, from the share of clear lower ones, plus an Occam penalty."""
    is_clear = gains > CLEAR_GAIN
    return 1 + np.log(harmonics / (1 + is_clear.cumsum() - is_clear)) + np.log1p(gains)


def _is_worth(gains: FloatArray, harmonics: IntArray) -> np.ndarray:
    return (gains > _penalties(gains, harmonics) + 1) | (gains == gains.max())


class _PhaseLines:
    """Scores a run of phase bins: a level's or line's log likelihood gain less an Occam penalty."""

    def __init__(
        self, phases: FloatArray, counts: FloatArray, sums: FloatArray, variance: float, row: float
    ) -> None:
        terms = [counts, counts * phases, counts * phases**2, sums, sums * phases]
        self._totals = np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))
        self._variance, self._narrowest = variance, NARROWEST_ROWS * row
        self._borders = np.r_[-np.inf, (phases[1:] + phases[:-1]) / 2, np.inf]
        self._spread = max(float((sums**2 / counts).sum() / counts.sum()) / variance, 1.0)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        levels, slopes, middles, penalties = self.fit(starts, ends)
        _, _, _, sums, moments = self._totals[:, ends] - self._totals[:, starts]
        penalties += PROHIBITIVE * (self._borders[ends] - self._borders[starts] < self._narrowest)
        explained = levels * sums + slopes * (moments - middles * sums)
        return explained / 2 / self._variance - penalties

    def fit(self, starts: IntArray, ends: IntArray) -> tuple[FloatArray, ...]:
        counts, phases, squares, sums, moments = self._totals[:, ends] - self._totals[:, starts]
        middles, penalty = phases / counts, np.log1p(counts * self._spread) / 2
        products = moments - middles * sums
        slopes = products / np.maximum(squares - middles * phases, RIDGE)
        is_sloped = slopes * products / 2 / self._variance > penalty
        return sums / counts, slopes * is_sloped, middles, penalty * (1 + is_sloped)

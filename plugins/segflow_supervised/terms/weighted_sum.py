"""A segment's score: a weighted sum of learned terms, and of what untrained models say."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from segflow import FloatArray, IntArray
from segflow.numerics import cut_gains
from segflow_supervised.durations import Durations
from segflow_supervised.gp_prior import LAGS
from segflow_supervised.terms.cues import Cues

# Neighbouring bins' innovations are far from independent under a model this simple, so each
# bin's likelihood is raised to this power before the constants are integrated out.
TEMPERING = 0.5
# Segments scored at once, which keeps the table of draws in the processor's cache.
BATCH = 512
# Candidate boundaries for each change expected from the mean duration.
CANDIDATES_PER_CHANGE = 8


class Weights(NamedTuple):
    """Of each term, named as its method of `Terms`; and the penalty per change."""

    evidence: float
    boundaries: float
    durations: float
    shifts: float
    gp: float
    auto: float
    penalty: float

    @property
    def used(self) -> dict[str, float]:
        return {name: x for name, x in zip(TERMS, self, strict=False) if x}


TERMS = Weights._fields[:-1]


class Terms:
    """Segments are given by their first bin and their end, and are not empty."""

    def __init__(
        self, log_likelihoods: FloatArray, logits: FloatArray, durations: Durations, cues: Cues
    ) -> None:
        self._cues = cues
        self.available = [x for x in TERMS if getattr(cues, x, True) is not None]
        self._totals = np.pad(TEMPERING * log_likelihoods.cumsum(axis=0), ((1, 0), (0, 0), (0, 0)))
        self.bins, self._durations = len(logits), durations
        self._logits = np.r_[0.0, logits[1:], 0.0]
        self._by_length = durations.log_probabilities(self.bins)
        # A mark is uncertain by some bins, so each local maximum of the logit holds one change at
        # most.
        smooth = gaussian_filter1d(logits, durations.tolerance / 3)
        is_dip = np.r_[False, (smooth[1:-1] < smooth[:-2]) & (smooth[1:-1] <= smooth[2:])]
        self._rises = np.pad(is_dip, (0, self.bins + 1 - len(is_dip))).cumsum()

    def by_draw(self, starts: IntArray, ends: IntArray) -> FloatArray:
        """(segments, groups, draws): the tempered log likelihoods."""
        return self._totals[ends] - self._totals[starts]

    def evidence(self, starts: IntArray, ends: IntArray) -> FloatArray:
        found = np.empty(len(starts))
        for first in range(0, len(starts), BATCH):
            batch = slice(first, first + BATCH)
            found[batch] = integrated(self.by_draw(starts[batch], ends[batch]))
        return found

    def boundaries(self, starts: IntArray, ends: IntArray) -> FloatArray:
        is_inner = (starts > 0) & (ends < self.bins)
        is_twice = is_inner & (self._rises[starts] == self._rises[ends])
        return np.where(is_twice, -np.inf, self._logits[starts])

    def durations(self, starts: IntArray, ends: IntArray) -> FloatArray:
        """A piece at either end of the recording is censored, so being short costs it nothing."""
        terms, is_cut_off = self._by_length[ends - starts], (starts == 0) | (ends == self.bins)
        return np.where(is_cut_off & (ends - starts < self._durations.usual), 0.0, terms)

    def shifts(self, starts: IntArray, ends: IntArray) -> FloatArray:
        assert self._cues.shifts is not None, "only available terms have a weight"
        return self._cues.shifts[starts]

    def gp(self, starts: IntArray, ends: IntArray) -> FloatArray:
        assert self._cues.gp is not None, "only available terms have a weight"
        firsts, lasts = np.searchsorted(self._cues.seen, [starts, ends])
        found, some = np.zeros(len(starts)), lasts > firsts
        found[some] = self._cues.gp(firsts[some], lasts[some])
        return found

    def auto(self, starts: IntArray, ends: IntArray) -> FloatArray:
        assert self._cues.auto is not None, "only available terms have a weight"
        return self._cues.auto[starts]

    def total(self, weights: Weights, starts: IntArray, ends: IntArray) -> FloatArray:
        terms = (x * getattr(self, name)(starts, ends) for name, x in weights.used.items())
        return sum(terms, np.zeros(len(starts)))

    def candidates(self) -> IntArray:
        """From 0 to the end: the likeliest bins by the marks, the evidence close by, and `auto`."""
        bins, usual = np.arange(1, self.bins), self._durations.usual
        wanted = int(CANDIDATES_PER_CHANGE * self.bins / np.exp(self._durations.logs).mean() / 2)
        gains = [self._logits[1:-1]]
        for reach in (int(usual / 3) + 1, int(usual) + 1):
            lows, highs = np.maximum(bins - reach, 0), np.minimum(bins + reach, self.bins)
            gains.append(cut_gains(self.evidence, lows, bins, highs))
        found = [np.array([0, self.bins])]
        if self._cues.auto is not None:
            found.append(np.flatnonzero(self._cues.auto))
        for gain, count in zip(gains, (wanted, wanted // 2, wanted // 2), strict=True):
            peaks = np.flatnonzero(gain == maximum_filter1d(gain, 3)) if len(gain) else bins
            ranked = peaks[np.argsort(-gain[peaks], kind="stable")]
            found.append(1 + ranked[: count + CANDIDATES_PER_CHANGE])
        return np.unique(np.concatenate(found))


def integrated(log_likelihoods: FloatArray) -> FloatArray:
    """Simple Monte Carlo evidence: the log mean likelihood over prior draws, summed over groups."""
    top = log_likelihoods.max(axis=-1, keepdims=True)
    return (top[..., 0] + np.log(np.exp(log_likelihoods - top).mean(axis=-1))).sum(axis=-1)


def evidence_per_bin(log_likelihoods: FloatArray) -> float:
    """The median over short stretches, each with constants of its own."""
    is_known = log_likelihoods.any(axis=(1, 2))
    log_likelihoods = log_likelihoods[is_known] if is_known.any() else log_likelihoods
    starts = np.arange(0, len(log_likelihoods), LAGS)
    sizes = np.diff(starts, append=len(log_likelihoods))
    return float(np.median(integrated(np.add.reduceat(log_likelihoods, starts)) / sizes))

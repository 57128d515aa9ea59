"""Bayesian agglomerative clustering of segments, under a Chinese restaurant prior.

Given each one's posterior over the parameters θ, the Bayes factor for sharing them is
∫ p(θ | first) p(θ | second) / p(θ) dθ. Posteriors are mixtures of Gaussians, so merging two groups
is a little algebra and needs no further fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, logsumexp

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.clustering import agglomerate
from segflow.variational.inference.laplace import LOG_2PI

# Peaks kept per posterior: enough for two symmetries, such as two unidentifiable signs.
MAX_PEAKS = 4
# Peaks this many nats below the heaviest are dropped: sharing seldom gains enough for them to win.
LIGHTEST_PEAK = 50.0
# Two fits that end within this many deviations of each other have found the same peak.
SAME_PEAK = 3.0
# More segments than this are clustered in halves first, which takes linear time if modes are few.
SEGMENTS_AT_ONCE = 128


@dataclass(frozen=True)
class Peaks:
    """N weighted Gaussians over S parameters, whose prior is roughly standard normal.

    Attributes:
        log_weights: (N,)
        means: (N, S)
        precisions: (N, S, S), none below the identity.
        tilts: (N, S) Near each peak, the log prior is the standard normal's + tilt · θ + intercept.
        intercepts: (N,)
    """

    log_weights: FloatArray
    means: FloatArray
    precisions: FloatArray
    tilts: FloatArray
    intercepts: FloatArray

    @classmethod
    def single(cls, mean: FloatArray, covariance: FloatArray) -> "Peaks":
        """One Gaussian, under a prior that is exactly standard normal."""
        zero, precision = np.zeros(1), np.linalg.inv(covariance).astype(np.float64)
        return cls(zero, mean[None], precision[None], np.zeros((1, len(mean))), zero)

    @classmethod
    def joined(cls, parts: Sequence["Peaks"]) -> "Peaks":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.log_weights)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Peaks":
        return Peaks(*(array[chosen] for array in vars(self).values()))

    def log_density(self, points: FloatArray) -> FloatArray:
        """Of each Gaussian at its own point, without its weight."""
        scale = np.linalg.slogdet(self.precisions)[1] - self.means.shape[1] * LOG_2PI
        return (scale - self._squared_distances(points)) / 2

    def as_posterior(self) -> "Peaks":
        """The heaviest distinct peaks, with weights that sum to 1."""
        kept: list[int] = []
        for peak in np.argsort(-self.log_weights, kind="stable"):
            is_heavy = self.log_weights[peak] > self.log_weights.max() - LIGHTEST_PEAK
            is_new = (self._squared_distances(self.means[peak])[kept] > SAME_PEAK**2).all()
            if not kept or (is_heavy and is_new):
                kept.append(peak)
        best = self[np.array(kept[:MAX_PEAKS])]
        return replace(best, log_weights=best.log_weights - logsumexp(best.log_weights))

    def _squared_distances(self, points: FloatArray) -> FloatArray:
        offsets = points - self.means
        return np.einsum("ni,nij,nj->n", offsets, self.precisions, offsets)


def share(first: Peaks, second: Peaks) -> Peaks:
    """The posterior given both, for every pair of their peaks. Weights sum to the Bayes factor."""
    one = first[np.tile(np.arange(len(first)), len(second))]
    other = second[np.repeat(np.arange(len(second)), len(first))]
    size = first.means.shape[1]
    tilts, intercepts = (one.tilts + other.tilts) / 2, (one.intercepts + other.intercepts) / 2
    precisions = one.precisions + other.precisions - np.eye(size)
    # Solved as an offset from one mean: natural parameters would lose a sharp peak's precision.
    pull = np.einsum("nij,nj->ni", other.precisions, other.means - one.means) + one.means - tilts
    means = one.means + np.linalg.solve(precisions, pull[..., None])[..., 0]
    log_prior = intercepts + ((tilts - means / 2) * means).sum(axis=1) - size * LOG_2PI / 2
    height = one.log_density(means) + other.log_density(means) - log_prior
    both = Peaks(one.log_weights + other.log_weights, means, precisions, tilts, intercepts)
    return replace(both, log_weights=both.log_weights + height - both.log_density(means))


def log_bayes_factor(first: Peaks | None, second: Peaks | None) -> float:
    """For sharing. A segment with no posterior shares nothing."""
    if first is None or second is None:
        return -np.inf
    return float(logsumexp(share(first, second).log_weights))


def group(posteriors: Sequence[Peaks | None]) -> list[int]:
    """Each segment's label, which is its group's first segment. One with no posterior is alone."""
    labels = np.arange(len(posteriors))
    alone = [_Group([number], x) for number, x in enumerate(posteriors) if x is not None]
    for merged in _merge_in_halves(alone):
        labels[merged.members] = min(merged.members)
    return labels.tolist()


@dataclass(frozen=True)
class _Group:
    members: list[int]
    posterior: Peaks


def _merge_in_halves(groups: list[_Group]) -> list[_Group]:
    if len(groups) > SEGMENTS_AT_ONCE:
        half = len(groups) // 2
        groups = _merge_in_halves(groups[:half]) + _merge_in_halves(groups[half:])
    return _merge_best_pairs(groups) if len(groups) > 1 else groups


def _merge_best_pairs(groups: list[_Group]) -> list[_Group]:
    groups, sizes = list(groups), np.array([len(x.members) for x in groups])
    pool = Peaks.joined([x.posterior for x in groups])
    owners = np.repeat(np.arange(len(groups)), [len(x.posterior) for x in groups])
    gains = np.empty((len(groups), len(groups)))
    for number, own in enumerate(groups):
        later = owners > number
        row = _gains(own, pool[later], owners[later], sizes)
        gains[number, number:] = gains[number:, number] = row[number:]

    def merge(kept: int, gone: int) -> FloatArray:
        nonlocal pool, owners
        both = share(groups[kept].posterior, groups[gone].posterior).as_posterior()
        groups[kept] = _Group(groups[kept].members + groups[gone].members, both)
        sizes[kept] = len(groups[kept].members)
        others = (owners != kept) & (owners != gone)
        row = _gains(groups[kept], pool[others], owners[others], sizes)
        pool = Peaks.joined([pool[others], both])
        owners = np.append(owners[others], [kept] * len(both))
        return row

    return [groups[number] for number in np.unique(agglomerate(gains, merge))]


def _gains(own: _Group, pool: Peaks, owners: IntArray, sizes: IntArray) -> FloatArray:
    """The log odds for merging with each group; -inf for those with no peak in `pool`."""
    gains, size = np.full(len(sizes), -np.inf), len(own.members)
    shared = share(own.posterior, pool)
    np.logaddexp.at(gains, np.repeat(owners, len(own.posterior)), shared.log_weights)
    # The Chinese restaurant prior's log odds, zero for two singletons. Without them, a large group
    # stays split by noise alone, since it can be partitioned in so many ways.
    return gains + gammaln(size + sizes) - gammaln(size) - gammaln(sizes)

"""Cluster reassignment by joint fits, which split or merge the groups that Gaussians got wrong.

A curved posterior's Gaussian may overlap another's where the posteriors do not. And a network may
encode one regime by several sets of constants, whose Gaussians lie far apart.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import KDTree

from segflow.common.arrays import FloatArray, IntArray
from segflow.variational.clustering.agglomerative import Peaks, log_bayes_factor

# The log Bayes factor that overrules a grouping: twenty to one, since a joint fit is rough too.
DECISIVE = 3.0
# Each group is tested for merging with this many nearest groups: every pair, up to five groups.
PARTNERS = 4


def reassign(
    labels: Sequence[int],
    lengths: IntArray,
    positions: FloatArray,
    log_factors: Callable[[IntArray], FloatArray],
    gaussians: Sequence[Peaks | None] | None = None,
) -> list[int]:
    """New labels. A group is represented by its longest segment, its leader, and takes its number.

    Args:
        labels: Each segment's group so far.
        lengths: Each segment's rows.
        positions: (B, S) Each segment's shared values, by which groups are near each other.
        log_factors: From pairs of segments (N, 2) to their log Bayes factors for sharing.
        gaussians: Each segment's posterior over the shared values, if known.
    """
    known: dict[tuple[int, int], float] = {}

    def try_pairs(pairs: set[tuple[int, int]]) -> None:
        if new := sorted(pairs - known.keys()):
            known.update(zip(new, log_factors(np.array(new)), strict=True))

    def usual_factor(leader: int) -> float:
        """Between a leader and its members; -inf if it has none."""
        pairs = [(leader, member) for member in np.flatnonzero(leaders == leader).tolist()]
        factors = [known[pair] for pair in pairs if pair in known]
        return float(np.median(factors)) if factors else -np.inf

    def are_close_regimes(pair: tuple[int, int]) -> bool:
        """Whether to keep two groups apart, though their leaders alone would merge.

        That is when the leaders agree less than members do, and no more than their Gaussians
        predict.
        """
        if gaussians is None or known[pair] > min(map(usual_factor, pair)) - DECISIVE:
            return False
        return known[pair] < log_bayes_factor(*(gaussians[x] for x in pair)) + DECISIVE

    # Segments are ranked by length, so that the first of any group or pair leads it.
    order = np.argsort(-lengths, kind="stable")
    ranks, firsts = order.argsort(), {labels[number]: number for number in order[::-1].tolist()}
    leaders = np.array([firsts[label] for label in labels])
    try_pairs({(first, own) for own, first in enumerate(leaders.tolist()) if first != own})
    sizes, expelled = np.bincount(leaders), set()
    for (first, member), factor in known.items():
        # With the Chinese restaurant's prior odds, as a large group has some outliers by chance.
        if factor + np.log(sizes[first] - 1) < -DECISIVE:
            leaders[member] = member
            expelled.add(member)

    def wins(pair: tuple[int, int]) -> bool:
        # An expelled segment has no earlier verdict to overrule, so even odds are enough.
        needed = 0.0 if expelled.intersection(pair) else DECISIVE
        return known[pair] > needed and not are_close_regimes(pair)

    while len(heads := np.unique(leaders)) > 1:
        count = min(PARTNERS + 1, len(heads))
        nearest = heads[KDTree(positions[heads]).query(positions[heads], count)[1]]
        pairs = {
            (one, other) if ranks[one] < ranks[other] else (other, one)
            for one, partners in zip(heads.tolist(), nearest.tolist(), strict=True)
            for other in partners
            if one != other
        }
        try_pairs(pairs)
        winners = list(filter(wins, pairs))
        if not winners:
            break
        for one, other in sorted(winners, key=lambda pair: (-known[pair], pair)):
            if leaders[one] == one and leaders[other] == other:
                leaders[leaders == other] = one
    return leaders.tolist()

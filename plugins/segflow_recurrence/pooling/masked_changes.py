"""One step of binary segmentation inside each provisional segment, for changes that others mask.

Cutting a distinct regime lowers the score in graphs blind to the change. That can outweigh the few
graphs that see it, as with a step in level.
"""

from collections.abc import Sequence

import numpy as np

from segflow import FloatArray, IntArray
from segflow.numerics import njit
from segflow_recurrence.likelihood.ratio import log_ratio
from segflow_recurrence.pilot.segmentation import PENALTY
from segflow_recurrence.pilot.weights import WeightedPilot
from segflow_recurrence.pooling.edge_counts import count_edges
from segflow_recurrence.pooling.matching import matching_segment
from segflow_recurrence.pooling.pooled import Pooled

# A segment is divided into this many cells. The outer two are left out, since they may hold rows of
# the adjacent regimes.
CELLS = 24


class MaskedChanges:
    """Bonuses that give each masked change the gain that it has within its own segment.

    Attributes:
        boundaries: The provisional boundaries, with the masked changes added.
    """

    def __init__(self, channels: Sequence[WeightedPilot], pooled: Pooled) -> None:
        boundaries, bonuses, has_changes = [0], [], len(pooled.boundaries) > 2
        for start, end in zip(pooled.boundaries[:-1], pooled.boundaries[1:], strict=True):
            row, gain = _best_cut(channels, start, end) if has_changes else (start, 0.0)
            net = gain - pooled.new_mode_penalty
            if net > PENALTY:
                left, right, whole = pooled(np.r_[start, row, start], np.r_[row, end, end])
                owed = max(net - (left + right - whole), 0.0)
                # The shorter part gets the bonus, since the uncut segment may match the longer.
                bonuses += [owed, 0.0] if row - start < end - row else [0.0, owed]
                boundaries += [row, end]
            else:
                bonuses.append(0.0)
                boundaries.append(end)
        self.boundaries, self._bonuses = np.array(boundaries), np.append(bonuses, 0.0)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        if not self._bonuses.any():
            return np.zeros(len(starts))
        return self._bonuses[matching_segment(self.boundaries, starts, ends)]


def _best_cut(channels: Sequence[WeightedPilot], start: int, end: int) -> tuple[int, float]:
    """The best cut's row and log ratio, counting only the edges that stay in the segment."""
    cells = np.linspace(start, end, CELLS + 1).astype(np.int64)[1:-1]
    tables, weights = count_edges(channels, cells)
    gains = weights @ _cut_ratios(tables[..., :-1].cumsum(axis=2).cumsum(axis=3))
    return int(cells[1 + gains.argmax()]), float(gains.max())


@njit(error_model="numpy")
def _cut_ratios(totals: FloatArray) -> FloatArray:
    """(graphs, cuts), from the running totals of edges and pairs along both axes."""
    ratios = np.empty((totals.shape[1], totals.shape[2] - 1))
    for graph, cut in np.ndindex(ratios.shape):
        edges, pairs = totals[0, graph], totals[1, graph]
        left = log_ratio(edges[cut, cut], edges[cut, -1], pairs[cut, cut] / pairs[cut, -1])
        asked, offered = edges[-1, -1] - edges[cut, -1], pairs[-1, -1] - pairs[cut, -1]
        stays = asked - edges[-1, cut] + edges[cut, cut]
        chance = (offered - pairs[-1, cut] + pairs[cut, cut]) / offered
        ratios[graph, cut] = left + log_ratio(stays, asked, chance)
    return ratios

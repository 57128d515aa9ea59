"""The profile likelihood of a cut's position, by extrapolating the fits on its two sides.

That costs one solve per segment, where refitting costs a fit per row.
"""

from typing import NamedTuple

import numpy as np

from segflow.common.arrays import FloatArray, IntArray

# Offsets from the extrapolations' best row that may get a full score; a tie goes to the first.
NEIGHBOURS = np.array([0, -1, 1, -2, 2, -4, 4])
# Of those, rows within this many nats of the best are rescored.
PLAUSIBLE_LOSS = 10.0
# An extrapolation still explains the data if it loses under this many nats per row.
CONTINUES = 2.0


class CutProfile(NamedTuple):
    """For a cut at each of `rows`: the log likelihood of the rows before it, and of the rest."""

    rows: IntArray
    earlier: FloatArray
    later: FloatArray

    @property
    def totals(self) -> FloatArray:
        return self.earlier + self.later

    def likely_rows(self, present: int) -> IntArray:
        totals, first = self.totals, self.rows[0]
        best = self.rows[totals.argmax()] if np.isfinite(totals.max()) else present
        near = best + NEIGHBOURS
        near = near[(near >= first) & (near <= self.rows[-1])]
        nearby = totals[near - first]
        # Rows at -inf are kept: a model may only be undefined before its segment's start.
        return near[(nearby >= totals.max() - PLAUSIBLE_LOSS) | np.isneginf(nearby)]

    def continues_past(self, present: int) -> bool:
        """Whether the earlier curve explains the rows after `present` nearly as well."""
        totals, further = self.totals, self.rows[-1] - present
        return further == 0 or totals[-1] > totals[present - self.rows[0]] - CONTINUES * further

    def can_replace(self, log_evidence: float) -> bool:
        """Whether one cut does nearly as well as a segment of this evidence across all `rows`."""
        present = self.earlier[0] + log_evidence + self.later[-1]
        return self.totals.max() > present - CONTINUES * len(self.rows)


def terms_from_earlier(own: FloatArray, early: FloatArray) -> FloatArray:
    """A segment's row terms from an earlier row on, for a model that cannot run backwards.

    `own` are its terms. `early` are those of the same parameters set off at the earlier row, which
    serve if the model forgets its start. Otherwise the earlier rows count as typical ones.
    """
    extra = len(early) - len(own)
    if early[extra:].sum() > own.sum() - PLAUSIBLE_LOSS:
        return np.concatenate([early[:extra], own])
    typical = np.maximum(own, np.median(own) - PLAUSIBLE_LOSS).mean()
    return np.concatenate([np.full(extra, typical), own])

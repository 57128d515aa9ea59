"""Scores for a continuous state: a beam search, then local search on the joint evidence."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch

from segflow.common.arrays import FloatArray, IntArray
from segflow.interfaces.cuts import Profiles
from segflow.interfaces.scorer import Scores, Screening, SearchContext
from segflow.interfaces.segment_fit import SegmentFit
from segflow.variational.clustering.agglomerative import Peaks, group
from segflow.variational.continuous_state.beam_search import BeamScores
from segflow.variational.continuous_state.local_search import ChangeProfile, local_search
from segflow.variational.continuous_state.posteriors import continuous_fits
from segflow.variational.continuous_state.split import Change, Split
from segflow.variational.continuous_state.state_family import StateFamily
from segflow.variational.families.scores import FamilyScores
from segflow.variational.inference.screening import as_array
from segflow.variational.numerics.runtime import scoring_mode

# Stands in for the infinite loss of a fit that blew up, so that every split keeps a total.
MOST_LOSS = 1e12
UNSETTLED = (
    "the changes were still moving when their joint fit stopped, so they may be misplaced. Check "
    "that the equations suit the data, or give diffusion."
)


class ContinuousScores(FamilyScores):
    family: StateFamily

    def as_additive(self, context: SearchContext) -> Scores:
        # The beam scores only between the edges of its cells, so a known change must be one.
        grid = np.union1d(self.grid, np.array(context.known_rows, dtype=np.int64))
        with scoring_mode():
            forward = BeamScores(self, self.family, context.penalty, grid)
        edges = context.search(forward)
        with scoring_mode():
            split = self._first_split(forward, edges, context)
            return _AdditiveScores(self, split, *local_search(split, self, context))

    def _first_split(self, forward: BeamScores, edges: IntArray, context: SearchContext) -> Split:
        """Each change moves from its cell's edge to its own row, where the searcher allows."""
        size, times, rows = self.family.size, self.source.times, edges.copy()
        changes = []
        for number, (start, end) in enumerate(pairwise(edges[1:].tolist()), 1):
            hypothesis, peak = forward.peak(start, end)
            cell = forward.grid[hypothesis.cell : hypothesis.cell + 2].tolist()
            change = Change(cell[0], cell[1] - 1, peak[size:]).at_its_row(times)
            rows[number] = change.first
            if not context.allows(rows):
                rows[number], change = start, change.within(start, start, times)
            changes.append(change)
        return Split(self.family, self.source, forward.peak(0, edges[1])[1][:size], changes)


class _AdditiveScores(Scores):
    """Each segment's evidence given the rows before it, less the gain of any change it spans."""

    def __init__(
        self,
        scores: ContinuousScores,
        split: Split,
        profiles: list[ChangeProfile],
        is_settled: bool,
    ) -> None:
        self._scores, self._split, self._profiles = scores, split, profiles
        self._bounds, self._is_settled = split.boundaries(), is_settled
        evidence = np.nan_to_num(split.evidence(), nan=-MOST_LOSS, neginf=-MOST_LOSS)
        self._totals = np.append(0.0, evidence.cumsum())
        losses = np.nan_to_num([x.loss for x in profiles], nan=0.0).clip(-MOST_LOSS, MOST_LOSS)
        self._losses = np.append(0.0, losses.cumsum())

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        firsts, lasts = np.searchsorted(self._bounds, [starts, ends])
        is_known = (self._bounds[firsts] == starts) & (self._bounds[lasts] == ends)
        firsts, lasts, scores = firsts[is_known], lasts[is_known], np.full(len(starts), -np.inf)
        lost = self._losses[lasts - 1] - self._losses[firsts]
        scores[is_known] = self._totals[lasts] - self._totals[firsts] - lost
        return scores

    def screen(self) -> Screening:
        return Screening(self._bounds, self)

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        return boundaries[:0]

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[SegmentFit]:
        with scoring_mode():
            fits = continuous_fits(self._chosen(starts), self._scores)
        for fit in () if self._is_settled else fits:
            fit.misfits = [*fit.misfits, UNSETTLED]
        return fits

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int]:
        """By each segment's own dynamics, fitted together with the next segment."""
        split, family, peaks = self._chosen(starts), self._scores.family, []
        own = family.dynamic_size - family.common_size
        with scoring_mode():
            for segment in range(len(starts)):
                peak = split.fit(segment, min(segment + 1, len(starts) - 1))[1].peak
                first = family.size if segment else family.common_size
                part = slice(first, first + own)
                covariance = torch.cholesky_inverse(peak.root[0])[part, part]
                peaks.append(Peaks.single(as_array(peak.mode[0, part]), as_array(covariance)))
        return group(peaks)

    def cut_profiles(self, boundaries: IntArray, min_size: int) -> Profiles:
        places = np.searchsorted(self._bounds, boundaries[1:-1]) - 1
        return [(self._profiles[k].rows, self._profiles[k].evidence) for k in places]

    def _chosen(self, starts: IntArray) -> Split:
        """An approximate searcher may have left out a change."""
        split = self._split
        kept = [change for change in split.changes if change.first in starts]
        is_whole = len(kept) == len(split.changes)
        return split if is_whole else Split(split.family, split.source, split.head, kept)

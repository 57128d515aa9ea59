"""Local search on the joint evidence: changes are moved, removed or added, one at a time."""

from typing import NamedTuple

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.interfaces.scorer import SearchContext
from segflow.variational.continuous_state.moves import RINGS, Moves
from segflow.variational.continuous_state.split import Split, WindowFit
from segflow.variational.families.scores import FamilyScores

# Caps on the search. Each edit is judged in its own window, so edits could otherwise cycle.
MAX_SWEEPS, MAX_EDITS_PER_CHANGE = 5, 8
# In nats. A gain below this is within the tolerance of a fit.
LEAST_GAIN = 0.1


class ChangeProfile(NamedTuple):
    """Of one change: the evidence lost without it, and that of putting it at each of `rows`."""

    loss: float
    rows: IntArray
    evidence: FloatArray


def local_search(
    split: Split, scores: FamilyScores, context: SearchContext
) -> tuple[list[ChangeProfile], bool]:
    """Edit `split` in place. Returns each change's profile, and whether it converged."""
    for sweep in range(MAX_SWEEPS + 1):
        before, profiles, segment, edits = split.boundaries(), [], 0, 0
        while segment <= len(split.changes):
            may_edit = sweep < MAX_SWEEPS and edits < MAX_EDITS_PER_CHANGE
            place = _Neighbourhood(split, segment, scores, context, may_edit)
            if place.is_edited():
                edits += 1
                continue
            profiles += [] if place.profile is None else [place.profile]
            segment, edits = segment + 1, 0
        # An edit alters its neighbours' profiles, unless it only moved a change by a row or two.
        after = split.boundaries()
        if len(after) == len(before) and np.abs(after - before).max() <= RINGS[0][-1]:
            break
    return profiles, sweep < MAX_SWEEPS


class _Neighbourhood:
    """One segment and the change that ends it, fitted with the two segments after."""

    def __init__(
        self,
        split: Split,
        segment: int,
        scores: FamilyScores,
        context: SearchContext,
        may_edit: bool,
    ) -> None:
        self._split, self._segment = split, segment
        self._context, self._may_edit = context, may_edit
        self._first = segment if segment > 1 else 0
        self._last = min(segment + 2, len(split.changes))
        window, now = split.fit(self._first, self._last)
        split.adopt(self._first, self._last, now)
        self._skipped = max(self._first - 1, 0)
        self._reach = scores.cell_rows * scores.options.cells
        self._bounds: list[int] = split.boundaries()[segment : segment + 4].tolist()
        self._edits = Moves(window, now, segment - self._skipped, self._bounds, context.min_size)
        self._is_long = scores.is_long(window.end - window.filtered.row)
        self.profile: ChangeProfile | None = None

    def is_edited(self) -> bool:
        """Apply the first kind of move that raises the penalised evidence, if one does."""
        edits = self._edits
        if len(self._bounds) > 2:
            without = edits.removals()
            if self._adopts(edits, without + edits.mergers()):
                return True
            # A long window's far ends say little about where a change lies.
            near = self._nearby_edits() if self._is_long else edits
            if self._adopts(near, near.slides()) or self._adopts(near, moves := near.shifts()):
                return True
            tried = sorted((x.changes[near.at].first, x.evidence) for x in [near.now, *moves])
            rows, evidence = np.array(tried).T
            every = np.arange(rows[0], rows[-1] + 1).astype(np.int64)
            loss = edits.now.evidence - max(x.evidence for x in without)
            interpolated = np.interp(every, rows, evidence.clip(min=-1e300))
            self.profile = ChangeProfile(loss, every, interpolated)
        # The beam search has tried every cell of a long window, and insertions there are costly.
        return not self._is_long and self._adopts(edits, edits.insertions())

    def _nearby_edits(self) -> Moves:
        window, now = self._split.near(self._segment, self._reach)
        least = self._context.min_size
        low = max(self._bounds[0], window.filtered.row - least + 1)
        bounds = [low, self._bounds[1], window.end]
        return Moves(window, now, 0, bounds, least)

    def _adopts(self, edits: Moves, options: list[WindowFit]) -> bool:
        def total(fitted: WindowFit) -> float:
            return fitted.evidence - self._context.penalty * len(fitted.changes)

        split, is_whole = self._split, edits is self._edits
        first = self._skipped if is_whole else self._segment
        last = self._last if is_whole else self._segment + 1
        for option in sorted(options, key=total, reverse=True):
            if not (self._may_edit and total(option) > total(edits.now) + LEAST_GAIN):
                break
            rows = split.boundaries(split.changes[:first] + option.changes + split.changes[last:])
            if self._context.allows(rows):
                # A better fit at the same rows is no edit, or gains along a ridge would loop on.
                is_edit, edits.now = not np.array_equal(rows, split.boundaries()), option
                if is_whole:
                    split.adopt(self._first, self._last, option)
                else:
                    split.move(self._segment, option.changes[0])
                return is_edit
        return False

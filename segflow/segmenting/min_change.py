"""`min_change`: backward elimination of the changes that are too small to report."""

import math
import numbers
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import SegflowError
from segflow.interfaces.segment_fit import SegmentFit
from segflow.search.checked_scores import CheckedScores
from segflow.segmenting.sizes import Contrasts

PERCENT, DEVIATIONS = "%", "sd"
# Sizes that rise steadily have one local minimum, and would take a round for each change. After
# this many rounds, a small change goes whenever neither of its neighbours does.
CAREFUL_ROUNDS = 8


class FittedSplit(NamedTuple):
    """Boundaries from 0 to the number of rows, the scores that hold there, and the fits.

    `noise` is each channel's usual deviation as it was before any change was dropped, if one was.
    """

    boundaries: IntArray
    scores: CheckedScores
    fits: Sequence[SegmentFit]
    noise: FloatArray | None = None

    def contrasts(self) -> Contrasts:
        found = Contrasts.of(self.scores.series.trajectory, self.boundaries, self.fits)
        return found if self.noise is None else replace(found, noise=self.noise)


@dataclass(frozen=True)
class MinChange:
    """`unit` is PERCENT, DEVIATIONS, or empty for the data's own."""

    amount: float
    unit: str

    @classmethod
    def parse(cls, given: Any) -> "MinChange":
        amount, unit = math.nan, ""
        if isinstance(given, str):
            text = given.strip().lower()
            unit = next((x for x in (PERCENT, DEVIATIONS) if text.endswith(x)), "")
            with suppress(ValueError):
                amount = float(text.removesuffix(unit))
        elif isinstance(given, numbers.Real) and not isinstance(given, bool):
            amount = float(given)
        if not 0 <= amount < math.inf:
            raise SegflowError(
                f"min_change is {given!r}. Give a size of 0 or more: 0.5 in the data's unit, '5%' "
                "of the level before the change, or '3sd' in deviations of the noise."
            )
        return cls(amount, unit)

    def measure(self, contrasts: Contrasts) -> FloatArray:
        """Each change's size in this unit."""
        if self.unit == PERCENT:
            return contrasts.relative_to(contrasts.levels / 100)
        return contrasts.sizes if self.unit == DEVIATIONS else contrasts.relative_to(1.0)


def without_small_changes(
    split: FittedSplit, least: MinChange, refit: Callable[[IntArray], FittedSplit]
) -> FittedSplit:
    """Neighbours never go in one round, since either may be large once the other has gone."""
    for rounds in count():
        contrasts = split.contrasts()
        sizes = least.measure(contrasts)
        sizes[np.isin(split.boundaries[1:-1], split.scores.known)] = np.inf
        if not (sizes < least.amount).any():
            break
        is_dropped = _smallest(sizes, least.amount, is_careful=rounds < CAREFUL_ROUNDS)
        # A refit takes the dropped changes for noise. In that unit, the rest would soon go too.
        split = refit(split.boundaries[~is_dropped])._replace(noise=contrasts.noise)
    return split


def _smallest(sizes: FloatArray, threshold: float, is_careful: bool) -> np.ndarray:
    """Per boundary, with 0 and the end, whether it goes in this round."""
    sizes = np.concatenate([[np.inf], sizes, [np.inf]])
    is_dropped = np.zeros(len(sizes), dtype=bool)
    for place in np.argsort(sizes, kind="stable")[: np.count_nonzero(sizes < threshold)]:
        neighbours = [place - 1, place + 1]
        must_wait = is_careful and sizes[place] > sizes[neighbours].min()
        is_dropped[place] = not (must_wait or is_dropped[neighbours].any())
    return is_dropped

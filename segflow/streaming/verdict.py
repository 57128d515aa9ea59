"""Which of a model's changes become alarms. These are rules, and not evidence."""

import math
from functools import cached_property

import numpy as np

from segflow.streaming.guard import LONG_ROWS
from segflow.streaming.review import Review
from segflow.streaming.sequential.in_control import InControl
from segflow.streaming.sequential.shiryaev_roberts import ShiryaevRoberts

# The model and the test agree on a change if they are no further apart than its age, plus this.
NEAR_ROWS = 6
# Two reviews agree on a change if they place it within this share of its age.
AGREEMENT = 0.1
# Residuals that need a longer autoregression are a pattern that the model has missed.
MAX_NOISE_ORDER = 2
# A model that does not fit overstates its evidence. Its changes must last this many rows, and it
# must have seen MISFIT_ROWS, by when the default has recognised a recording.
MISFIT_PATIENCE, MISFIT_ROWS = 400, 1500
# Alone, the model may be wrong with a chance of this over the rows per false alarm, since it offers
# a change about so often. The bounds keep a change likelier than not, and within reach.
ROWS_PER_CANDIDATE, DOUBT_BOUNDS = 500, (0.01, 0.5)

# Each change that waits for agreement, with the end of the review that first had it.
Pending = list[tuple[int, int]]


class Verdict:
    """On one review, after an alarm that was `raised_at` for the row `changed_at`.

    Attributes:
        cuts: The review's later changes. It may now place that alarm's own a little later.
    """

    def __init__(self, review: Review, changed_at: int, raised_at: int, rate: float) -> None:
        self._review, self._start, self._rate = review, max(changed_at, review.first), rate
        same = min(review.cuts, key=lambda cut: abs(cut - changed_at), default=None)
        self.cuts = [x for x in review.cuts if x > (raised_at if x == same else changed_at)]

    @cached_property
    def fits(self) -> bool:
        """Whether the cuts leave only AR(2) noise, and beat an autoregression that has none."""
        review = self._review
        if not self.cuts or review.is_tempered or review.result.warnings:
            return False
        residuals = review.residuals(self._start)
        split = InControl.fit(residuals, None)
        is_independent = ShiryaevRoberts(split, residuals, 0).has_independent_errors()
        if split.order > MAX_NOISE_ORDER or not is_independent:
            return False
        whole = InControl.fit(review.rows[self._start - review.first :], None)
        return split.gain_over(whole) > len(self.cuts) * math.log(self._rate)

    def confirming(self, row: int) -> list[int]:
        """The cut that is the test's change at `row`, if any."""
        reach = self._review.end - row + NEAR_ROWS
        near = [x for x in self.cuts if abs(x - row) <= (1 if self._review.is_pinned(x) else reach)]
        return sorted(near, key=lambda cut: abs(cut - row))[:1]

    def following(self, earlier: Pending) -> Pending:
        end = self._review.end

        def first_seen(cut: int) -> int:
            reach = max(2, AGREEMENT * (end - cut))
            return min((since for row, since in earlier if abs(row - cut) <= reach), default=end)

        return [(cut, first_seen(cut)) for cut in self.cuts]

    def lasting(self, pending: Pending) -> list[int]:
        """The cuts that the model has kept for long enough, and firmly enough, to need no test."""
        review = self._review
        if self.fits:
            patience, least_rows = 1, 0
        elif review.is_tempered:
            patience, least_rows = 1, LONG_ROWS
        else:
            patience, least_rows = MISFIT_PATIENCE, MISFIT_ROWS
        if len(review.rows) < least_rows:
            return []
        kept = [cut for cut, since in pending if review.end - since >= patience]
        kept = [cut for cut in kept if not review.is_pinned(cut)]
        if not review.scorer.is_evidence:
            return kept
        doubt = np.clip(ROWS_PER_CANDIDATE / self._rate, *DOUBT_BOUNDS)
        return [cut for cut in kept if review.confidence(cut) >= 1 - doubt]

"""What a forecast must allow for: further changes, and a slope that is too young to show.

Changes come at the rate and with the sizes of those so far. A forecast is then a mixture of two
normal distributions: one if nothing happens, and a wider one if something does.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr, ndtri

from segflow import FloatArray
from segflow_bayes.common.least_squares import LineFit

HALVINGS = 24


@dataclass(frozen=True)
class Outlook:
    """Beyond `end`. Times are in the signal's unit.

    Attributes:
        rate: Changes per unit of time.
        step_variance: The mean square of their steps.
        kink_variance: The mean square of their changes of slope.
        slope_chance: That the last segment has a slope, though it was fitted with none.
        slope_variance: The mean square of that slope.
    """

    end: float = np.inf
    rate: float = 0.0
    step_variance: float = 0.0
    kink_variance: float = 0.0
    slope_chance: float = 0.0
    slope_variance: float = 0.0

    @classmethod
    def of(cls, times: FloatArray, lines: LineFit) -> "Outlook":
        pieces, slopes = lines.pieces, lines.slopes
        if len(slopes) == 1 or times[-1] == times[0]:
            return cls()
        cuts = times[pieces.edges[1:-1]]
        before = lines.levels[:-1] + slopes[:-1] * (cuts - pieces.middles[:-1])
        steps = lines.levels[1:] + slopes[1:] * (cuts - pieces.middles[1:]) - before
        slope = pieces.project(lines.residuals, pieces.offsets)[0][-1]
        doubt = lines.long_run_variances[-1] * min(lines.leverages[-1, 0], 1.0)
        # Its prior is the other segments' slopes, or one that would match a step in its own rows.
        prior = np.mean(slopes[:-1] ** 2) + np.mean(steps**2) / pieces.sizes[-1] ** 2
        kept = prior / (prior + doubt)
        # At even odds: a band that is too wide does less harm than one that is too narrow.
        log_odds = (kept * slope**2 / doubt - np.log1p(prior / doubt)) / 2
        return cls(
            float(times[-1]),
            len(cuts) / float(times[-1] - times[0]),
            float(np.mean(steps**2)),
            float(np.mean(np.diff(slopes) ** 2)),
            float(expit(log_odds)) * (slopes[-1] == 0),
            float((kept * slope) ** 2 + kept * doubt),
        )

    def deviation(self, clock: FloatArray) -> FloatArray:
        """A column: the standard deviation that they add."""
        ahead = np.maximum(clock - self.end, 0.0)[:, None]
        changes = self.rate * ahead * (self.step_variance + self.kink_variance * ahead**2 / 3)
        return np.sqrt(changes + self.slope_chance * self.slope_variance * ahead**2)

    def widened(self, clock: FloatArray, narrow: FloatArray, shares: FloatArray) -> FloatArray:
        """The deviation of the normal distribution that has the mixture's quantile at `shares`."""
        if not (added := self.deviation(clock)).any():
            return narrow
        ahead = np.maximum(clock - self.end, 0.0)[:, None]
        chance = 1 - (1 - self.slope_chance) * np.exp(-self.rate * ahead)
        wide = np.sqrt(narrow**2 + added**2 / np.maximum(chance, np.finfo(float).eps))
        reach, low, high = np.abs(ndtri(shares)), narrow, wide
        for _ in range(HALVINGS):
            tried = np.sqrt(low * high)
            tail = (1 - chance) * ndtr(-reach * tried / narrow) + chance * ndtr(
                -reach * tried / wide
            )
            is_short = tail > ndtr(-reach)
            low, high = np.where(is_short, tried, low), np.where(is_short, high, tried)
        return high

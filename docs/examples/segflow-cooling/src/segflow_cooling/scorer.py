import numpy as np

import segflow


class Flat(segflow.SegmentScorer):
    """A constant level with a wide normal prior, under known noise."""

    def __init__(self, noise: float = 5.0) -> None:
        self.noise = noise

    def prepare(self, trajectory: segflow.Trajectory) -> segflow.ScoreFunction:
        scaled = (trajectory.values - trajectory.values.mean(axis=0)) / self.noise
        sums = np.vstack([0 * scaled[:1], scaled.cumsum(axis=0)])

        def score(starts: segflow.IntArray, ends: segflow.IntArray) -> segflow.FloatArray:
            # Terms that every segmentation shares are left out.
            precision = (ends - starts)[:, None] + 0.01
            fit = (sums[ends] - sums[starts]) ** 2 / precision
            return 0.5 * (fit - np.log(precision / 0.01)).sum(axis=1)

        return score

"""Predator and prey populations whose coefficients change."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.integrate import odeint

from segflow import FloatArray
from segflow_datasets.hybrid import CleanPiece, HybridDataset, draw_times

NAMES = ("alpha", "beta", "delta", "gamma")
# The coefficients' lower bounds. Each is uniform between its bound and the bound plus 1.
LOWEST = np.array([0.5, 0.5, 1.5, 0.5])
# The least Euclidean distance between neighbouring pieces' coefficients, so that changes show.
MIN_COEFFICIENT_CHANGE = 0.6
# The ODE solver's relative and absolute tolerance, which keeps its error far below the noise.
TOLERANCE = 1e-7


def _log_rates(
    state: FloatArray, time: float, alpha: float, beta: float, delta: float, gamma: float
) -> tuple[float, float]:
    # In logarithms, populations stay positive through the deepest troughs.
    return alpha - beta * math.exp(state[1]), delta * math.exp(state[0]) - gamma


class LotkaVolterraJump(HybridDataset):
    """Lotka-Volterra populations that restart with new coefficients.

    Args:
        changes: The number of changes in every example. The default is 0, 1 and 2 in turn.
    """

    noise = 0.01
    train_size = 15_000
    validation_size = 600
    carries_state = False

    def clean_pieces(self, split: str, rng: np.random.Generator) -> Iterator[CleanPiece]:
        previous, state = np.full(4, np.inf), None
        while True:
            coefficients = rng.uniform(LOWEST, LOWEST + 1)
            if np.linalg.norm(coefficients - previous) < MIN_COEFFICIENT_CHANGE:
                continue
            previous = coefficients
            if state is None or not self.carries_state:
                state = np.log(rng.uniform([1.5, 0.5], [2.5, 1.5]))
            duration = rng.uniform(14, 16)
            times = draw_times(rng, duration, (175, 225))
            arguments = tuple(coefficients.tolist())
            grid = np.r_[0, times, duration]
            path = odeint(_log_rates, state, grid, arguments, rtol=TOLERANCE, atol=TOLERANCE)
            state = path[-1]
            parameters = dict(zip(NAMES, arguments, strict=True))
            yield CleanPiece(times, np.exp(path[1:-1]), duration, parameters)


class LotkaVolterraSwitch(LotkaVolterraJump):
    """Lotka-Volterra populations that carry on under new coefficients.

    Args:
        changes: The number of changes in every example. The default is 0, 1 and 2 in turn.
    """

    carries_state = True

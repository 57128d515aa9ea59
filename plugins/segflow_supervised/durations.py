"""The duration prior: a kernel density estimate of the log lengths of the marked pieces."""

from dataclasses import dataclass

import numpy as np

from segflow import FloatArray

# Log durations are smoothed with a heavy-tailed kernel at least this wide, so none is ruled out.
LEAST_BANDWIDTH, KERNEL_FREEDOM = 0.2, 4.0
TABULATED_DURATIONS = 200


@dataclass(frozen=True)
class Durations:
    """A Student-t kernel on the `logs` of the lengths in bins, with Silverman's bandwidth."""

    logs: FloatArray

    def log_probabilities(self, longest: int) -> FloatArray:
        """For each length from 0, less that of the usual one."""
        width = max(1.06 * self.logs.std() * len(self.logs) ** -0.2, LEAST_BANDWIDTH)
        at = np.linspace(0, np.log(max(longest, self.usual) + 1), TABULATED_DURATIONS)
        squares = np.square((at[:, None] - self.logs) / width)
        density = ((1 + squares / KERNEL_FREEDOM) ** (-(KERNEL_FREEDOM + 1) / 2)).mean(axis=1)
        table = np.log(density) - at
        lengths = np.log(np.maximum(np.arange(longest + 1), 1))
        return np.interp(lengths, at, table) - np.interp(np.log(self.usual), at, table)

    @property
    def usual(self) -> float:
        return float(np.exp(np.median(self.logs)))

    @property
    def tolerance(self) -> float:
        """The deviation of a mark's error: a twelfth of a usual piece, and over one bin."""
        return max(self.usual / 12, 1.5)

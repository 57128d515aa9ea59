"""The candidate model for continuous values: transform(x) = lines + cycles + ... + noise.

The other terms are a polynomial trend and the regressors' effects.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from segflow import FloatArray, IntArray, ScoreFunction
from segflow_bayes.auto.components.polynomial import Curve
from segflow_bayes.auto.components.profiles import Cycle
from segflow_bayes.auto.components.seasonality import sum_cycles
from segflow_bayes.auto.components.transforms import PLAIN, Transform
from segflow_bayes.auto.likelihoods.regression import Regression
from segflow_bayes.auto.priors import with_gaps
from segflow_bayes.common.least_squares import LineFit
from segflow_bayes.common.partition import Partition
from segflow_bayes.common.signals import Signal

# Noise under this many times the noise floor counts as none.
EXACT_NOISES = 10.0


@dataclass(frozen=True)
class ContinuousModel:
    """Fitted to one signal, for given segment boundaries, `edges`.

    Attributes:
        effects: Each regressor's usual coefficient.
        cleaned: The transformed values less cycles, curve and effects, with spikes taken out.
        whitened: The same after prewhitening. `lines` and `evidence` are of these values.
        terms: The log Jacobian and the penalties of the steps from the values to `cleaned`.
        known_scale: The noise's deviation, if the signal has errors and they hold.
        absorbed: How many changes were taken for noise, as bursts or small shifts.
    """

    signal: Signal
    transform: Transform
    cycles: tuple[Cycle, ...]
    curve: Curve | None
    effects: FloatArray
    is_normal: bool
    is_spike: np.ndarray
    cleaned: FloatArray
    whitened: FloatArray
    lines: LineFit
    evidence: Regression
    terms: float
    log_posterior: float
    known_scale: float | None = None
    absorbed: int = 0

    @property
    def edges(self) -> IntArray:
        return self.lines.pieces.edges

    @property
    def score(self) -> ScoreFunction:
        return with_gaps(self.evidence, self.signal.times)

    @property
    def innovations(self) -> FloatArray:
        return self.lines.innovations

    @property
    def is_exact(self) -> bool:
        """Whether its residuals are little more than the noise floor."""
        return self.lines.scale < EXACT_NOISES * self.lines.noise_floor

    @property
    def is_blurred(self) -> bool:
        """Whether its range is so large that the numerical noise floor rivals the true noise."""
        jumps = np.abs(np.diff(self.transform.forward(self.signal.values)))
        return bool(self.lines.noise_floor > np.median(jumps[jumps > 0]) / EXACT_NOISES)

    @property
    def columns(self) -> list[FloatArray]:
        return columns_of(self.signal, self.cycles)

    @property
    def has_own_effects(self) -> bool:
        """Whether any segment has a coefficient of its own for a regressor."""
        return bool(self.lines.amplitudes[:, bool(self.cycles) :].any())

    def recut(self, edges: IntArray) -> Partition:
        return Partition(self.signal.times, edges, self.lines.pieces.weights)

    def background(self, times: FloatArray) -> FloatArray:
        """The cycles and the curve."""
        return sum((cycle(times) for cycle in self.cycles), self.bend(times))

    def bend(self, times: FloatArray) -> FloatArray:
        """The polynomial trend at `times`, or zeros if there is none."""
        return self.curve(times) if self.curve else np.zeros(len(times))

    def unexplained(self) -> FloatArray:
        """The transformed values less cycles, curve and effects, with spikes and no dither."""
        signal = self.signal
        usual = self.background(signal.times) + self.effects @ signal.design
        return self.transform.forward(signal.values) - usual

    def undithered(self) -> FloatArray:
        """`cleaned`, recomputed from the values without their dither."""
        return np.where(self.is_spike, self.cleaned, self.unexplained())

    def adjusted(self) -> FloatArray:
        """The values in their own units, without cycles, effects or spikes."""
        signal, kept = self.signal, ~self.is_spike
        values = self.transform.backward(self.undithered() + self.bend(signal.times))
        if self.cycles and self.transform != PLAIN:
            # Back-transforming without the cycle biases the mean, so it is restored.
            return values * signal.values[kept].sum() / values[kept].sum()
        return values


def columns_of(signal: Signal, cycles: Sequence[Cycle], size: float = 1.0) -> list[FloatArray]:
    """What a segment may have its own amplitude of: the cycles' sum, then regressors of `size`."""
    cycle = sum_cycles(cycles, signal.times)
    return [*([] if cycle is None else [cycle]), *(size * signal.design)]

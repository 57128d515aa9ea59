"""Variance-stabilising transforms: the Box-Cox powers 1, 1/2 and 0."""

from dataclasses import dataclass

import numpy as np

from segflow import FloatArray

NAMES = ("plain", "sqrt", "log")
# If the largest value is under this multiple of the least, every transform is nearly linear.
LEAST_RATIO = 1.5
# A cap on logarithms, so that exp() of one can still be squared without overflow.
LARGEST_LOG = 340.0


@dataclass(frozen=True)
class Transform:
    """A function of the values plus `shift`, which keeps zeros inside its domain."""

    name: str = "plain"
    shift: float = 0.0

    def forward(self, values: FloatArray) -> FloatArray:
        if self.name == "plain":
            return values
        return np.log(values + self.shift) if self.name == "log" else np.sqrt(values + self.shift)

    def backward(self, scaled: FloatArray) -> FloatArray:
        if self.name == "plain":
            return scaled
        if self.name == "log":
            return np.exp(np.minimum(scaled, LARGEST_LOG)) - self.shift
        return np.square(np.maximum(scaled, 0.0)) - self.shift

    def derivative(self, values: FloatArray) -> FloatArray:
        if self.name == "plain":
            return np.ones(len(values))
        return 1 / (values + self.shift) if self.name == "log" else 0.5 / self.forward(values)

    def log_jacobian(self, values: FloatArray) -> float:
        return float(np.log(self.derivative(values)).sum())


PLAIN = Transform()


def candidate_transforms(
    values: FloatArray, are_counts: bool, given: str | None
) -> list[Transform]:
    """The transforms worth trying, ranked by a Laplace likelihood of the first differences."""
    lowest = values.min()
    if lowest < 0 or given == "plain":
        return [PLAIN]
    shift = 0.0 if lowest > 0 else float(values[values > 0].min())
    if given is not None:
        return [Transform(given, shift)]
    if values.max() < LEAST_RATIO * lowest:
        return [PLAIN]

    def unevenness(transform: Transform) -> float:
        moves = np.abs(np.diff(transform.forward(values))).mean()
        return len(values) * np.log(moves) - transform.log_jacobian(values)

    possible = [PLAIN, Transform("log", shift), *[Transform("sqrt", shift)] * are_counts]
    return sorted(possible, key=unevenness)

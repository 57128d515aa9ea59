"""A hybrid automaton's numbers, in the user's units, and their stored form.

Its variables are the channels, the hidden velocities of those of order 2, and then the inputs.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from segflow import FloatArray, IntArray, SegflowError
from segflow_hybrid.paths.interpreter import Field
from segflow_hybrid.terms.expressions import Term, checked

FORMAT_VERSION = 1
# The shape of each array, in the sizes of `Automaton.sizes`. A file holds them under these names.
SHAPES = {
    "orders": "C", "is_remainder": "T", "slots": "KCT", "values": "P", "covariance": "PP",
    "variance": "C", "diffusion": "C", "scales": "D", "start": "D", "sources": "E", "targets": "E",
    "counts": "E", "weights": "EW", "thresholds": "E", "threshold_errors": "E", "hazards": "E",
    "resets": "EDR", "reset_covariances": "EDRR", "scatter": "ED",
}  # fmt: skip
WHOLE_NUMBERS = ("orders", "is_remainder", "slots", "sources", "targets", "counts")


@dataclass(frozen=True)
class Automaton:
    """K modes of C channels, with D states, T terms, P coefficients and E transitions.

    Attributes:
        step: The longest step of its solver. `duration` is that of the first trace it learned from.
        slots: Each term's place in `values`, or -1. Modes that share an equation share its slots.
        variance: Of each channel's measurements; `diffusion` is that of its equation's error.
        scales: The states' typical sizes. `start` is that first trace's first state.
        weights: A transition fires when these times the variables and the time in the mode rise
            through its threshold. With no guard they are zero, and it has a rate in `hazards`.
        resets: The state after it, from the state before and then 1, give or take `scatter`.
    """

    names: tuple[str, ...]
    input_names: tuple[str, ...]
    terms: tuple[Term, ...]
    time_scale: float
    step: float
    duration: float
    orders: IntArray
    is_remainder: IntArray
    slots: IntArray
    values: FloatArray
    covariance: FloatArray
    variance: FloatArray
    diffusion: FloatArray
    scales: FloatArray
    start: FloatArray
    sources: IntArray
    targets: IntArray
    counts: IntArray
    weights: FloatArray
    thresholds: FloatArray
    threshold_errors: FloatArray
    hazards: FloatArray
    resets: FloatArray
    reset_covariances: FloatArray
    scatter: FloatArray

    @cached_property
    def coefficients(self) -> FloatArray:
        return np.append(self.values, 0.0)[self.slots]

    @cached_property
    def field(self) -> Field:
        return Field.of(self.terms, self.coefficients, self.orders, self.scales)

    @property
    def is_guarded(self) -> np.ndarray:
        return np.count_nonzero(self.weights, axis=1) > 0

    @property
    def variable_names(self) -> list[str]:
        return variable_names(self.names, self.orders, self.input_names)

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        config = {x.name: getattr(self, x.name) for x in fields(self) if x.name not in SHAPES}
        return config | {"version": FORMAT_VERSION}, {
            x: np.array(getattr(self, x), order="C") for x in SHAPES
        }

    @classmethod
    def restore(cls, config: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Automaton":
        """Compiled code trusts these shapes and indices, so each is checked."""
        if config["version"] != FORMAT_VERSION:
            raise SegflowError(
                f"Its hybrid system has version {config['version']!r}, and this release reads "
                f"{FORMAT_VERSION}. Upgrade segflow."
            )
        own: dict[str, Any] = {
            x: np.array(arrays[x], np.int64 if x in WHOLE_NUMBERS else np.float64) for x in SHAPES
        }
        names, inputs = (tuple(map(str, config[x])) for x in ("names", "input_names"))
        states, modes, count = int(own["orders"].sum()), len(own["slots"]), len(own["values"])
        terms = tuple(checked(x, states + len(inputs)) for x in config["terms"])
        sizes = {"C": len(names), "D": states, "T": len(terms), "K": modes, "P": count}
        sizes |= {"E": len(own["sources"]), "W": states + len(inputs) + 1, "R": states + 1}
        ranges = {
            "orders": (1, 3),
            "slots": (-1, count),
            "sources": (0, modes),
            "targets": (0, modes),
        }
        lengths = [float(config[x]) for x in ("time_scale", "step", "duration")]
        if not (
            all(own[x].shape == tuple(sizes[k] for k in shape) for x, shape in SHAPES.items())
            and all(np.isfinite(x).all() for x in own.values())
            and all(((low <= own[x]) & (own[x] < end)).all() for x, (low, end) in ranges.items())
            and all(
                0 < x < np.inf for x in [*lengths, *own["scales"], *own["variance"], modes, states]
            )
        ):
            raise ValueError("the arrays do not describe a hybrid system")
        return cls(names, inputs, terms, lengths[0], lengths[1], lengths[2], **own)


def variable_names(names: tuple[str, ...], orders: IntArray, inputs: tuple[str, ...]) -> list[str]:
    hidden = [f"{name}'" for name, order in zip(names, orders, strict=True) if order == 2]
    return [*names, *hidden, *inputs]

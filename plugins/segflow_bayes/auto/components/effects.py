"""The regressors' effects: one coefficient each for the whole series, by least squares."""

from collections.abc import Sequence

import numpy as np

from segflow import FloatArray
from segflow_bayes.auto.components.periodogram import SLOW_HARMONICS
from segflow_bayes.auto.components.profiles import RIDGE, Cycle
from segflow_bayes.common.partition import Partition
from segflow_bayes.common.signals import Signal


def fit_effects(
    signal: Signal, pieces: Partition, values: FloatArray, cycles: Sequence[Cycle]
) -> FloatArray:
    """Cycles are refitted alongside: an input such as the weather can look much like one."""
    # A cycle's usual shape is the cycle's own.
    effects, is_fitted = (
        np.zeros(len(signal.design)),
        [x.kind != "shape" for x in signal.regressors],
    )
    if not any(is_fitted):
        return effects
    columns = list(signal.design[is_fitted])
    for cycle in cycles:
        angles = 2 * np.pi * np.outer(SLOW_HARMONICS, signal.times / cycle.period)
        columns += [
            cycle(signal.times) / (cycle.table.std() or 1.0),
            *np.cos(angles),
            *np.sin(angles),
        ]
    design = np.array([pieces.without_lines(x) for x in columns])
    gram = pieces.weighted(design) @ design.T + RIDGE * len(signal) * np.eye(len(design))
    effects[is_fitted] = np.linalg.solve(gram, design @ pieces.weighted(values))[: sum(is_fitted)]
    return effects

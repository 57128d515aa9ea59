"""The way in which a cycle's shape varies: the leading principal component of its profiles."""

from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d

from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.common.regressors import Regressor
from segflow_bayes.common.signals import Signal

MAX_PHASES = 48
# Profiles are averaged in up to so many blocks, each of so many periods or more.
MAX_BLOCKS, BLOCK_PERIODS = 8, 3
# The component must pass the largest that noise gives by this ratio of variances.
MARGIN = 2.0


def shape_regressor(
    clock: FloatArray, signal: Signal, values: FloatArray, period: float, usual: FloatArray
) -> Regressor | None:
    """`values` have the `usual` cycles taken out. `clock` are the trajectory's times."""
    phases = min(round(period), MAX_PHASES)
    periods = np.unique(signal.times // period, return_inverse=True)[1]
    count = int(periods[-1]) + 1
    blocks, per_period = min(count // BLOCK_PERIODS, MAX_BLOCKS), round(len(signal) / count)
    if blocks < 2 or min(phases, per_period) < 3:
        return None
    cells = periods * phases + _phase(signal.times, period, phases)
    seen = np.bincount(cells, minlength=count * phases).reshape(count, phases)

    def folded(series: FloatArray) -> FloatArray:
        sums = np.bincount(cells, series - uniform_filter1d(series, per_period), seen.size)
        return sums.reshape(seen.shape) / np.maximum(seen, 1)

    def mean(table: FloatArray) -> FloatArray:
        return table.sum(axis=0) / np.maximum(np.count_nonzero(seen, axis=0), 1)

    profiles = folded(values)
    typical = mean(profiles + folded(usual))
    profiles = (profiles - mean(profiles)) * (seen > 0)
    # A change of size alone is the cycle's amplitude.
    profiles -= np.outer(profiles @ typical, typical) / (typical @ typical or 1.0)
    parts = np.array_split(profiles, blocks)
    _, between, shapes = np.linalg.svd([x.sum(axis=0) / len(x) ** 0.5 for x in parts])
    within = sum(len(x) * (x @ shapes[0]).var() for x in parts) / (count - blocks)
    if between[0] ** 2 <= MARGIN * within * (blocks**0.5 + phases**0.5) ** 2:
        return None
    follow = partial(_follow, signal, period, shapes[0])
    penalty = phases * np.log(count) / 2
    return Regressor("the cycle's shape", "shape", follow(clock, None), follow, penalty)


def _phase(times: FloatArray, period: float, phases: int) -> IntArray:
    return np.round(times / period * phases).astype(np.int64) % phases


def _follow(
    signal: Signal, period: float, table: FloatArray, times: FloatArray, schedule: Trajectory | None
) -> FloatArray:
    return table[_phase(signal.clock(times), period, len(table))]

"""Correlated channels: principal components of their noise, and changes of pairwise correlation."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from segflow import FloatArray, IntArray
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.continuous_fitter import ContinuousFitter
from segflow_bayes.auto.candidates.coordinate_ascent import one_step
from segflow_bayes.auto.components.transforms import PLAIN
from segflow_bayes.auto.multivariate.sparse_changes import ScoreComponent
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.priors import CORRELATION_DOF, CORRELATION_PENALTY, change_penalty
from segflow_bayes.auto.search import find_edges
from segflow_bayes.auto.selection.starts import fit_from_all_starts
from segflow_bayes.common.running_totals import RunningTotals
from segflow_bayes.common.signals import Signal
from segflow_bayes.common.student import log_student

# A factor's eigenvalue must pass the Marchenko-Pastur edge of independent noise by this ratio.
FACTOR_MARGIN = 1.15
# A channel observed in under this share of the rows is left out of the factors.
LEAST_OBSERVED = 0.7
# Rounds of imputing missing values from the factors.
FILLING_ROUNDS = 8
# A channel loads on a factor that explains this share of its noise variance.
LOADED_SHARE = 0.1
# A residual variance under this is rounding: the channel only copies others.
COPY_VARIANCE = 1e-6
# Only MAX_PAIRS pairs are searched: those whose correlation varies most across BLOCKS blocks.
MAX_PAIRS, BLOCKS = 10, 8


def _table(models: Mapping[int, ContinuousModel], rows: int, parts: list[FloatArray]) -> FloatArray:
    table = np.full((rows, len(models)), np.nan)
    for target, model, part in zip(table.T, models.values(), parts, strict=True):
        target[model.signal.rows] = part
    return table


def _correlations(noise: FloatArray) -> FloatArray:
    seen, filled = (~np.isnan(noise)).astype(float), np.nan_to_num(noise)
    squares = np.square(filled).T @ seen
    return filled.T @ filled / np.maximum(np.sqrt(squares * squares.T), np.finfo(float).tiny)


def factor_components(
    models: Mapping[int, ContinuousModel], clock: Signal, options: Options
) -> tuple[list[ScoreComponent], set[int]]:
    """Scores of the common factors and of the residuals, and the channels that these replace."""
    rows = len(clock)
    models = {k: x for k, x in models.items() if len(x.signal) >= LEAST_OBSERVED * rows}
    if len(models) < 2:
        return [], set()
    noise = _table(models, rows, [x.innovations for x in models.values()])
    variances, vectors = np.linalg.eigh(_correlations(noise))
    count = _factor_count(variances[::-1], rows)
    if not count:
        return [], set()
    vectors, channels = vectors[:, -count:], np.array(list(models))
    values = _filled(models, clock, vectors)
    factors, plain = values @ vectors, replace(options, periods=(), scale="plain")

    def component(
        series: FloatArray, own: IntArray, named: IntArray, weight: float
    ) -> ScoreComponent:
        signal = replace(clock, values=series).select(own)
        fitter = ContinuousFitter(signal, PLAIN, plain)
        if options.is_hurried and len(named) == 1:
            # Its changes are those of its channel, less any that the factors took.
            model = one_step(
                [fitter.fit(signal.edges(_boundaries(models[named[0]], rows)), ())],
                fitter.refit,
                [],
            )
        else:
            model = fit_from_all_starts(fitter, [])
        return ScoreComponent(own, model.evidence, model.edges, tuple(named.tolist()), weight)

    is_loaded = vectors**2 * variances[-count:] > LOADED_SHARE
    pairs = zip(factors.T, is_loaded.T, strict=True)
    components = [component(factor, clock.rows, channels[loaded], 1.0) for factor, loaded in pairs]
    # The residuals have fewer dimensions than channels, so each counts as 1 less its leverage.
    weights = 1 - np.square(vectors).sum(axis=1)
    for number, left in enumerate((values - factors @ vectors.T).T):
        if left.var() > COPY_VARIANCE:
            own = models[channels[number]].signal.rows
            components.append(component(left, own, channels[[number]], float(weights[number])))
    return components, set(models)


def _boundaries(model: ContinuousModel, rows: int) -> IntArray:
    return np.r_[0, model.signal.rows[model.edges[1:-1]], rows]


def _factor_count(variances: FloatArray, rows: int) -> int:
    """`variances` are the correlation matrix's eigenvalues, in falling order."""
    for count in range(min(len(variances), rows) // 2):
        rest = variances[count:]
        edge = rest.mean() * (1 + np.sqrt(len(rest) / rows)) ** 2
        if rest[0] <= max(FACTOR_MARGIN * edge, COPY_VARIANCE):
            return count
    return min(len(variances), rows) // 2


def _filled(
    models: Mapping[int, ContinuousModel], clock: Signal, vectors: FloatArray
) -> FloatArray:
    """Every channel at every row, with missing values imputed, over its noise's scale."""
    parts = [x.lines.residuals / x.lines.scale for x in models.values()]
    residuals = _table(models, len(clock), parts)
    is_missing, residuals = np.isnan(residuals), np.nan_to_num(residuals)
    for _ in range(FILLING_ROUNDS * is_missing.any()):
        residuals[is_missing] = (residuals @ vectors @ vectors.T)[is_missing]
    for target, x in zip(residuals.T, models.values(), strict=True):
        fitted = (x.whitened - x.lines.residuals) / x.lines.scale
        target += np.interp(clock.rows, x.signal.rows, fitted - fitted.mean())
    return residuals


class _PairScore:
    """Scores a change of correlation, as one in the variance ratio of a sum and a difference."""

    def __init__(self, first: FloatArray, second: FloatArray) -> None:
        squares = np.square(np.stack([first + second, first - second], axis=1))
        self._totals = RunningTotals(squares / np.maximum(squares.mean(axis=0), COPY_VARIANCE))

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        squares, counts = self._totals.between(starts, ends), (ends - starts).astype(float)
        apart = log_student(squares, counts, 1.0, CORRELATION_DOF).sum(axis=0)
        alike = log_student(squares.sum(axis=0), 2 * counts, 1.0, CORRELATION_DOF)
        normaliser = np.log1p(np.exp(-CORRELATION_PENALTY))
        return np.logaddexp(0.0, apart - alike - CORRELATION_PENALTY) - normaliser


def correlation_components(
    models: Mapping[int, ContinuousModel], rows: int
) -> list[ScoreComponent]:
    """A score for each pair of channels whose correlation changes."""
    if len(models) < 2 or rows < BLOCKS * CORRELATION_DOF:
        return []
    noise = _table(models, rows, [x.innovations for x in models.values()])
    channels, pairs = list(models), np.array(list(combinations(range(len(models)), 2)))
    blocks = np.array_split(noise, BLOCKS)
    by_block = np.array([_correlations(block)[*pairs.T] for block in blocks])
    unevenness = np.arctanh(by_block.clip(-0.99, 0.99)).var(axis=0)
    components = []
    for pair in pairs[np.argsort(-unevenness)[:MAX_PAIRS]]:
        own = np.flatnonzero(~np.isnan(noise[:, pair]).any(axis=1))
        if len(own) < BLOCKS * CORRELATION_DOF:
            continue
        score = _PairScore(*noise[np.ix_(own, pair)].T)
        penalty = float(change_penalty(len(own), 0) + np.log(len(pairs)))
        edges = find_edges(score, len(own), penalty)
        if len(edges) > 2:
            both = (channels[pair[0]], channels[pair[1]])
            components.append(ScoreComponent(own, score, edges, both))
    return components

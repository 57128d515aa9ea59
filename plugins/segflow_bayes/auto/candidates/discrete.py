"""The candidate models for counts and categories: gamma-Poisson and Dirichlet-multinomial.

Each segment scales an expected rate, which has the cycles, the trend and the regressors'
effects of the whole series.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import gammaln, xlogy

from segflow import FloatArray, IntArray, ScoreFunction
from segflow_bayes.auto.candidates.coordinate_ascent import Visited, coordinate_ascent
from segflow_bayes.auto.components.expected_rate import (
    LEAST_EXPECTED,
    ExpectedRate,
    RateTrend,
    as_shares,
)
from segflow_bayes.auto.components.outliers import count_spikes
from segflow_bayes.auto.components.profiles import Cycle
from segflow_bayes.auto.components.seasonality import MANY_PERIODS, CycleFitter, seasonal_penalty
from segflow_bayes.auto.likelihoods.conjugate import ConjugateScore
from segflow_bayes.auto.likelihoods.tilts import TiltScore, fit_tilts, tilted
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.priors import (
    OUTLIER_LOG_RANGE,
    RATE_TREND_PENALTY,
    total_penalty,
)
from segflow_bayes.auto.search import find_edges
from segflow_bayes.common.ar1 import AR1
from segflow_bayes.common.channels import LEAST_NOISE
from segflow_bayes.common.partition import Partition
from segflow_bayes.common.signals import Signal

# A gradual trend through the whole series: a polynomial's degree, and whether it is of logarithms.
TRENDS = ((1, False), (1, True), (2, True))
# A trend is dropped if it trails the best model by this many nats, both with and without cuts.
TREND_CONTEST = 10.0


@dataclass(frozen=True)
class DiscreteModel:
    """Fitted to `events`, which is (rows, 1) counts, or (rows, states) counts of each row's trials.

    Attributes:
        effects: Each regressor's usual coefficient.
        trial_correlation: Between the trials of one row, which overdisperses its successes.
        variance_ratio: The overdispersion: the counts' variance over their mean, at least 1.
    """

    signal: Signal
    events: FloatArray
    background: ExpectedRate
    effects: FloatArray
    edges: IntArray
    ar1: AR1
    variance_ratio: float
    trial_correlation: float
    innovations: FloatArray
    evidence: ScoreFunction
    log_posterior: float
    is_spike: np.ndarray

    @property
    def score(self) -> ScoreFunction:
        return self.evidence

    @property
    def cycles(self) -> tuple[Cycle, ...]:
        return max(self.background.cycles, key=len)

    @property
    def expected(self) -> FloatArray:
        """The events of each row with no change."""
        return _expected(self.signal, self.background, self.effects)


def fit_discrete(
    signal: Signal, events: FloatArray, options: Options, visited: list[Visited]
) -> DiscreteModel:
    fitter = _Fitter(signal, events, (0, False), options)
    best = coordinate_ascent(fitter.starts(), fitter.refit, visited)
    if not options.curve or (len(best.edges) == 2 and best.ar1.gain <= best.ar1.penalty):
        return best
    for trend in TRENDS:
        fitter = _Fitter(signal, events, trend, options)
        starts = [fitter.fit(x, best.background.cycles) for x in (best.edges[[0, -1]], best.edges)]
        if max(start.log_posterior for start in starts) > best.log_posterior - TREND_CONTEST:
            found = coordinate_ascent(starts, fitter.refit, visited)
            best = max(best, found, key=lambda x: x.log_posterior)
    return best


def fit_counts(signal: Signal, options: Options, visited: list[Visited]) -> DiscreteModel:
    """The count model with or without spikes as outliers, whichever has the higher posterior."""
    whole = fit_discrete(signal, signal.values[:, None], options, visited)
    sizes = count_spikes(signal.values) if options.outliers else np.zeros(len(signal))
    if not (count := np.count_nonzero(sizes)):
        return whole
    found: list[Visited] = []
    cleaned = fit_discrete(signal, (signal.values - sizes)[:, None], options, found)
    term = float(np.log(count / len(signal) / OUTLIER_LOG_RANGE / sizes[sizes > 0]).sum())
    visited += [x._replace(log_posterior=x.log_posterior + term) for x in found]
    cleaned = replace(cleaned, log_posterior=cleaned.log_posterior + term, is_spike=sizes > 0)
    return max(whole, cleaned, key=lambda model: model.log_posterior)


class _Fitter:
    def __init__(
        self, signal: Signal, events: FloatArray, trend: tuple[int, bool], options: Options
    ) -> None:
        self._signal, self._events, self._options = signal, events, options
        self._trials = _trials(signal)
        rates = events / self._trials
        trends = tuple(RateTrend.of(signal.times, x, *trend) for x in rates.T)
        self._flat = ExpectedRate(trends, ((),) * len(trends), rates.mean(axis=0))
        self._free = max(events.shape[1] - 1, 1)

    def refit(self, state: DiscreteModel, edges: IntArray) -> DiscreteModel:
        return self.fit(edges, state.background.cycles)

    def starts(self) -> Iterator[DiscreteModel]:
        rows = len(self._events)
        unchanged = self.fit(np.array([0, rows]), self._flat.cycles)
        yield unchanged
        is_unsure = any(MANY_PERIODS * cycle.period > rows for cycle in unchanged.cycles)
        for background in [unchanged.background, self._flat][: 1 + is_unsure]:
            expected = _expected(self._signal, background, unchanged.effects)
            score = self._score(expected, np.ones((rows, 1)))
            yield self.fit(find_edges(score, rows), background.cycles)

    def fit(self, edges: IntArray, known: Sequence[Sequence[Cycle]]) -> DiscreteModel:
        signal, events, rows = self._signal, self._events, len(self._events)
        pieces = Partition(signal.times, edges)
        background = self._with_cycles(pieces, known)
        effects, expected, means = self._means(pieces, background)
        residuals = (events - means) / np.sqrt(np.maximum(means, LEAST_EXPECTED * expected))
        dof = max(rows - (len(edges) - 1) * (1 + len(effects)), 1)
        excess, ratio, clumping = max(float(np.square(residuals).sum()) / dof - 1, 0.0), 1.0, 0.0
        if events.shape[1] == 1:
            ratio += excess
        elif (spare := float(self._trials.mean()) - 1) > 0:
            clumping = min(excess / spare, 1.0)
        # Within a row, correlated trials say less than their number.
        design_effects = 1 + clumping * (self._trials - 1)
        residuals /= np.sqrt(design_effects)
        ar1 = self._ar1(residuals, edges)
        dispersion = ratio * design_effects * max(ar1.variance_inflation, 1.0)
        score = self._score(expected, dispersion)

        # The fit's own likelihood, less the Occam factors that the score implies.
        gained = ((xlogy(events, means / expected) - means + expected) / dispersion).sum()
        occam = gained - score(edges[:-1], edges[1:]).sum()
        sizes = np.sqrt(self._trials * design_effects)
        lagged = ar1.lag_weights()[:, None] * sizes * np.roll((events - means) / sizes, 1, axis=0)
        plain = _log_likelihood(events, means, 1.0, np.ones((rows, 1)))
        forecasts = np.maximum(means + lagged, LEAST_EXPECTED * means)
        full = _log_likelihood(events, forecasts, ratio, design_effects)
        penalties = total_penalty(rows, len(edges) - 2) + occam
        penalties += sum(seasonal_penalty(x, signal) for x in background.cycles[-self._free :])
        if background.degree:
            penalties += RATE_TREND_PENALTY + background.degree * self._free * np.log(rows) / 2
        log_posterior = float(max(plain, full - np.log(rows) / 2) - penalties)
        innovations = ar1.innovations(residuals[:, -1], edges)
        found = (background, effects, edges, ar1, ratio, clumping, innovations, score)
        return DiscreteModel(signal, events, *found, log_posterior, np.zeros(rows, dtype=bool))

    def _means(
        self, pieces: Partition, background: ExpectedRate
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The usual effects, the events expected with no change, and those under the segments."""
        signal, events, design = self._signal, self._events, self._signal.design
        expected = background(signal.times) * self._trials
        if not signal.regressors:
            return np.zeros(0), expected, segment_means(pieces, events, expected)
        usual = fit_tilts(pieces, events, expected, design, is_pooled=True).coefficients[0, 1:]
        expected = tilted(expected, usual @ design)
        own = fit_tilts(pieces, events, expected, design, is_pooled=False)
        return usual, expected, tilted(expected, own.at(pieces.owners, design))

    def _score(self, expected: FloatArray, dispersion: FloatArray) -> ScoreFunction:
        rates = ConjugateScore(self._events, expected, dispersion)
        if not self._signal.regressors:
            return rates
        tilts = TiltScore(self._events, expected, self._signal.design, dispersion)
        return partial(_added, rates, tilts)

    def _ar1(self, residuals: FloatArray, edges: IntArray) -> AR1:
        gaps, given = self._signal.gaps, self._options.correlation
        if given is not None:
            return AR1(given, gaps)
        each = [AR1.of(x, gaps, edges, len(edges) - 1).correlation for x in residuals.T]
        return AR1(max(float(np.average(each, weights=self._flat.means)), 0.0), gaps)

    def _with_cycles(self, pieces: Partition, known: Sequence[Sequence[Cycle]]) -> ExpectedRate:
        signal, events, flat = self._signal, self._events, self._flat
        means = self._means(pieces, replace(flat, cycles=tuple(map(tuple, known))))[-1]
        if signal.trials is not None:
            pieces = Partition(signal.times, pieces.edges, signal.trials / signal.trials.mean())
        fitter = CycleFitter(signal, pieces, self._options.periods_for(signal), LEAST_NOISE)
        residuals = (events - means) / self._trials
        cycles = [fitter.fit(x, own) for x, own in zip(residuals.T, known, strict=True)]
        return ExpectedRate(flat.trends, tuple(cycles), flat.means)


def _trials(signal: Signal) -> FloatArray:
    return (np.ones(len(signal)) if signal.trials is None else signal.trials)[:, None]


def _expected(signal: Signal, background: ExpectedRate, effects: FloatArray) -> FloatArray:
    expected = background(signal.times) * _trials(signal)
    return tilted(expected, effects @ signal.design) if signal.regressors else expected


def _added(
    first: ScoreFunction, second: ScoreFunction, starts: IntArray, ends: IntArray
) -> FloatArray:
    return first(starts, ends) + second(starts, ends)


def segment_means(pieces: Partition, events: FloatArray, expected: FloatArray) -> FloatArray:
    means = pieces.by_row(pieces.sums(events) / pieces.sums(expected)) * expected
    return means if events.shape[1] == 1 else as_shares(means) * events.sum(axis=1, keepdims=True)


def _log_likelihood(
    events: FloatArray, means: FloatArray, variance_ratio: float, design_effects: FloatArray
) -> float:
    """Poisson, negative binomial with that variance-to-mean ratio, or quasi-multinomial.

    The last is Nelder and Pregibon's extended quasi-likelihood.
    """
    if events.shape[1] > 1:
        saturated = xlogy(events, as_shares(events))
        terms = saturated + (xlogy(events, as_shares(means)) - saturated) / design_effects
        return float(terms.sum() - np.log(design_effects).sum() / 2)
    if variance_ratio < 1 + LEAST_NOISE:
        return float((xlogy(events, means) - means - gammaln(events + 1)).sum())
    shape = np.maximum(means, np.finfo(float).eps) / (variance_ratio - 1)
    ways = gammaln(events + shape) - gammaln(shape) - gammaln(events + 1)
    terms = ways - shape * np.log(variance_ratio) + events * np.log1p(-1 / variance_ratio)
    return float(terms.sum())

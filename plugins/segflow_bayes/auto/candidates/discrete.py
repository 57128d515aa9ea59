"""The candidate models for counts and categories: gamma-Poisson and Dirichlet-multinomial.

Each segment scales an expected rate, which has the cycles and the trend of the whole series.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, xlogy

from segflow import FloatArray, IntArray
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
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.priors import (
    OUTLIER_LOG_RANGE,
    PRIOR_EVENTS,
    RATE_TREND_PENALTY,
    total_penalty,
)
from segflow_bayes.auto.search import find_edges
from segflow_bayes.common.ar1 import AR1
from segflow_bayes.common.channels import LEAST_NOISE
from segflow_bayes.common.least_squares import Partition
from segflow_bayes.common.running_totals import RunningTotals
from segflow_bayes.common.signals import Signal

# A gradual trend through the whole series: a polynomial's degree, and whether it is of logarithms.
TRENDS = ((1, False), (1, True), (2, True))
# A trend is dropped if it trails the best model by this many nats, both with and without cuts.
TREND_CONTEST = 10.0


class ConjugateScore:
    """A segment's log Bayes factor for its own rate or shares, over the expected ones.

    One column is a count, with a gamma prior. More are states, with a Dirichlet prior. Both are
    quasi-likelihoods: the events are divided by their overdispersion, `dispersion`.
    """

    def __init__(self, events: FloatArray, expected: FloatArray, dispersion: float) -> None:
        self._totals = RunningTotals(np.hstack([events, expected]) / dispersion)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        events, expected = np.split(self._totals.between(starts, ends), 2)
        if len(events) == 1:
            shape = PRIOR_EVENTS + events[0]
            prior = PRIOR_EVENTS * np.log(PRIOR_EVENTS) - gammaln(PRIOR_EVENTS)
            return prior + gammaln(shape) - shape * np.log(PRIOR_EVENTS + expected[0]) + expected[0]
        rows, weight = expected.sum(axis=0), PRIOR_EVENTS * len(events)
        shares = expected / rows
        prior = weight * shares
        each = gammaln(prior + events) - gammaln(prior) - events * np.log(shares)
        return each.sum(axis=0) + gammaln(weight) - gammaln(weight + rows)


@dataclass(frozen=True)
class DiscreteModel:
    """Fitted to `events`, which is (rows, 1) counts or (rows, states) indicators.

    Attributes:
        variance_ratio: The overdispersion: the counts' variance over their mean, at least 1.
    """

    signal: Signal
    events: FloatArray
    background: ExpectedRate
    edges: IntArray
    ar1: AR1
    variance_ratio: float
    innovations: FloatArray
    evidence: ConjugateScore
    log_posterior: float
    is_spike: np.ndarray

    @property
    def score(self) -> ConjugateScore:
        return self.evidence

    @property
    def cycles(self) -> tuple[Cycle, ...]:
        return max(self.background.cycles, key=len)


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
        trends = tuple(RateTrend.of(signal.times, x, *trend) for x in events.T)
        self._flat = ExpectedRate(trends, ((),) * len(trends), events.mean(axis=0))
        self._free = max(events.shape[1] - 1, 1)

    def refit(self, state: DiscreteModel, edges: IntArray) -> DiscreteModel:
        return self.fit(edges, state.background.cycles)

    def starts(self) -> Iterator[DiscreteModel]:
        events, rows = self._events, len(self._events)
        unchanged = self.fit(np.array([0, rows]), self._flat.cycles)
        yield unchanged
        is_unsure = any(MANY_PERIODS * cycle.period > rows for cycle in unchanged.cycles)
        for background in [unchanged.background, self._flat][: 1 + is_unsure]:
            score = ConjugateScore(events, background(self._signal.times), 1.0)
            yield self.fit(find_edges(score, rows), background.cycles)

    def fit(self, edges: IntArray, known: Sequence[Sequence[Cycle]]) -> DiscreteModel:
        signal, events, rows = self._signal, self._events, len(self._events)
        pieces = Partition(signal.times, edges)
        background = self._with_cycles(pieces, known)
        expected = background(signal.times)
        means = segment_means(pieces, events, expected)
        residuals = (events - means) / np.sqrt(np.maximum(means, LEAST_EXPECTED * expected))
        ar1 = self._ar1(residuals, edges)
        ratio = 1.0
        if events.shape[1] == 1:
            ratio = max(float(np.square(residuals).sum()) / max(rows - len(edges) + 1, 1), 1.0)
        dispersion = ratio * max(ar1.variance_inflation, 1.0)
        score = ConjugateScore(events, expected, dispersion)

        # The fit's own likelihood, less the Occam factors that the score implies.
        gained = (xlogy(events, means / expected) - means + expected).sum() / dispersion
        occam = gained - score(edges[:-1], edges[1:]).sum()
        lagged = ar1.lag_weights()[:, None] * np.roll(events - means, 1, axis=0)
        plain = _log_likelihood(events, means, 1.0)
        full = _log_likelihood(events, np.maximum(means + lagged, LEAST_EXPECTED * means), ratio)
        penalties = total_penalty(rows, len(edges) - 2) + occam
        penalties += sum(seasonal_penalty(x, signal) for x in background.cycles[-self._free :])
        if background.degree:
            penalties += RATE_TREND_PENALTY + background.degree * self._free * np.log(rows) / 2
        log_posterior = float(max(plain, full - np.log(rows) / 2) - penalties)
        innovations = ar1.innovations(residuals[:, -1], edges)
        found = (background, edges, ar1, ratio, innovations, score, log_posterior)
        return DiscreteModel(signal, events, *found, np.zeros(rows, dtype=bool))

    def _ar1(self, residuals: FloatArray, edges: IntArray) -> AR1:
        gaps, given = self._signal.gaps, self._options.correlation
        if given is not None:
            return AR1(given, gaps)
        each = [AR1.of(x, gaps, edges, len(edges) - 1).correlation for x in residuals.T]
        return AR1(max(float(np.average(each, weights=self._flat.means)), 0.0), gaps)

    def _with_cycles(self, pieces: Partition, known: Sequence[Sequence[Cycle]]) -> ExpectedRate:
        signal, events, flat = self._signal, self._events, self._flat
        expected = ExpectedRate(flat.trends, tuple(map(tuple, known)), flat.means)(signal.times)
        means = segment_means(pieces, events, expected)
        periods = self._options.periods_for(signal)
        fitter = CycleFitter(signal, pieces, periods, LEAST_NOISE)
        cycles = [fitter.fit(x, own) for x, own in zip((events - means).T, known, strict=True)]
        return ExpectedRate(flat.trends, tuple(cycles), flat.means)


def segment_means(pieces: Partition, events: FloatArray, expected: FloatArray) -> FloatArray:
    rates = np.repeat(pieces.sums(events) / pieces.sums(expected), pieces.sizes, axis=0)
    return as_shares(rates * expected)


def _log_likelihood(events: FloatArray, means: FloatArray, variance_ratio: float) -> float:
    """Categorical, Poisson, or negative binomial with that variance-to-mean ratio."""
    if events.shape[1] > 1:
        return float(xlogy(events, as_shares(means)).sum())
    if variance_ratio < 1 + LEAST_NOISE:
        return float((xlogy(events, means) - means - gammaln(events + 1)).sum())
    shape = np.maximum(means, np.finfo(float).eps) / (variance_ratio - 1)
    ways = gammaln(events + shape) - gammaln(shape) - gammaln(events + 1)
    terms = ways - shape * np.log(variance_ratio) + events * np.log1p(-1 / variance_ratio)
    return float(terms.sum())

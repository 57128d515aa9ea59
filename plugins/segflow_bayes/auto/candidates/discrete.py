"""Small counts, yes or no, and states: a rate or shares per segment, on top of what is expected."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, xlogy

from segflow import FloatArray, IntArray
from segflow_bayes.auto.candidates.coordinate_ascent import Rival, climb
from segflow_bayes.auto.components.expected_rate import LEAST_EXPECTED, Background, Trend, as_shares
from segflow_bayes.auto.components.outliers import LOG_RANGE, count_spikes
from segflow_bayes.auto.components.profiles import Cycle
from segflow_bayes.auto.components.seasonality import SURE_CYCLES, CycleFitter, price_of
from segflow_bayes.auto.options import Settings
from segflow_bayes.auto.search import candidates, change_price, find_edges, total_price
from segflow_bayes.common.ar1 import Memory
from segflow_bayes.common.channels import LEAST_NOISE
from segflow_bayes.common.least_squares import Pieces
from segflow_bayes.common.running_totals import RunningTotals
from segflow_bayes.common.signals import Column

# The prior's weight in events, per state: as vague as Jeffreys's.
PRIOR_EVENTS = 0.5
# A gradual trend through the whole series: a polynomial's degree, and whether it is of logarithms.
TRENDS = ((1, False), (1, True), (2, True))
# In nats, for there being one at all. Without it, a faint step is as often read as a trend.
TREND_PRICE = 4.5
# One that trails by more than this, with the cuts and without, is not pursued.
TREND_CONTEST = 10.0


class TallyScore:
    """A segment's log Bayes factor for its own rate or shares, over the expected ones.

    One column is a count, with a gamma prior. More are states, with a Dirichlet prior. Events that
    come in clumps count as one in `dispersion`.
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
        each = (
            gammaln(weight * shares + events) - gammaln(weight * shares) - events * np.log(shares)
        )
        return each.sum(axis=0) + gammaln(weight) - gammaln(weight + rows)


@dataclass(frozen=True)
class Tallies:
    """A reading of `events`, which is (rows, 1) counts or (rows, states) indicators.

    Attributes:
        variance_ratio: The counts' variance over a Poisson's.
    """

    column: Column
    events: FloatArray
    background: Background
    edges: IntArray
    memory: Memory
    variance_ratio: float
    innovations: FloatArray
    evidence: TallyScore
    merit: float
    is_spike: np.ndarray

    @property
    def score(self) -> TallyScore:
        return self.evidence

    @property
    def cycles(self) -> tuple[Cycle, ...]:
        return max(self.background.cycles, key=len)


def read_tallies(
    column: Column, events: FloatArray, settings: Settings, rivals: list[Rival]
) -> Tallies:
    best = _Fitter(column, events, (0, False), settings).best(rivals)
    if not settings.curve or (len(best.edges) == 2 and best.memory.gain <= best.memory.price):
        return best
    for trend in TRENDS:
        fitter = _Fitter(column, events, trend, settings)
        starts = [fitter.fit(x, best.background.cycles) for x in (best.edges[[0, -1]], best.edges)]
        if max(start.merit for start in starts) > best.merit - TREND_CONTEST:
            best = max(best, climb(starts, fitter.refit, rivals), key=lambda x: x.merit)
    return best


def read_counts(column: Column, settings: Settings, rivals: list[Rival]) -> Tallies:
    """With or without its spikes, whichever is likelier."""
    whole = read_tallies(column, column.values[:, None], settings, rivals)
    sizes = count_spikes(column.values) if settings.outliers else np.zeros(len(column))
    if not (count := np.count_nonzero(sizes)):
        return whole
    found: list[Rival] = []
    cleaned = read_tallies(column, (column.values - sizes)[:, None], settings, found)
    term = float(np.log(count / len(column) / LOG_RANGE / sizes[sizes > 0]).sum())
    rivals += [x._replace(merit=x.merit + term) for x in found]
    cleaned = replace(cleaned, merit=cleaned.merit + term, is_spike=sizes > 0)
    return max(whole, cleaned, key=lambda reading: reading.merit)


class _Fitter:
    def __init__(
        self, column: Column, events: FloatArray, trend: tuple[int, bool], settings: Settings
    ) -> None:
        self._column, self._events, self._settings = column, events, settings
        trends = tuple(Trend.of(column.times, x, *trend) for x in events.T)
        self._flat = Background(trends, ((),) * len(trends), events.mean(axis=0))
        self._free = max(events.shape[1] - 1, 1)

    def best(self, rivals: list[Rival]) -> Tallies:
        return climb(self._starts(), self.refit, rivals)

    def refit(self, state: Tallies, edges: IntArray) -> Tallies:
        return self.fit(edges, state.background.cycles)

    def _starts(self) -> Iterator[Tallies]:
        events, rows = self._events, len(self._events)
        unchanged = self.fit(np.array([0, rows]), self._flat.cycles)
        yield unchanged
        is_unsure = any(SURE_CYCLES * cycle.period > rows for cycle in unchanged.cycles)
        for background in [unchanged.background, self._flat][: 1 + is_unsure]:
            score = TallyScore(events, background(self._column.times), 1.0)
            price = float(change_price(rows, 0))
            yield self.fit(
                find_edges(score, candidates(score, rows, price), price), background.cycles
            )

    def fit(self, edges: IntArray, known: Sequence[Sequence[Cycle]]) -> Tallies:
        column, events, rows = self._column, self._events, len(self._events)
        pieces = Pieces(column.times, edges)
        background = self._with_cycles(pieces, known)
        expected = background(column.times)
        means = segment_means(pieces, events, expected)
        residuals = (events - means) / np.sqrt(np.maximum(means, LEAST_EXPECTED * expected))
        memory = self._memory(residuals, edges)
        ratio = 1.0
        if events.shape[1] == 1:
            ratio = max(float(np.square(residuals).sum()) / max(rows - len(edges) + 1, 1), 1.0)
        dispersion = ratio * max(memory.inflation, 1.0)
        score = TallyScore(events, expected, dispersion)

        # The fit's own likelihood, less the Occam factors that the score implies.
        gained = (xlogy(events, means / expected) - means + expected).sum() / dispersion
        occam = gained - score(edges[:-1], edges[1:]).sum()
        carried = memory.carried()[:, None] * np.roll(events - means, 1, axis=0)
        plain = _log_likelihood(events, means, 1.0)
        full = _log_likelihood(events, np.maximum(means + carried, LEAST_EXPECTED * means), ratio)
        prices = total_price(rows, len(edges) - 2) + occam
        prices += sum(price_of(cycles, column) for cycles in background.cycles[-self._free :])
        if background.degree:
            prices += TREND_PRICE + background.degree * self._free * np.log(rows) / 2
        merit = float(max(plain, full - np.log(rows) / 2) - prices)
        innovations = memory.innovations(residuals[:, -1], edges)
        found = (background, edges, memory, ratio, innovations, score, merit)
        return Tallies(column, events, *found, np.zeros(rows, dtype=bool))

    def _memory(self, residuals: FloatArray, edges: IntArray) -> Memory:
        gaps, given = self._column.gaps, self._settings.correlation
        if given is not None:
            return Memory(given, gaps)
        each = [Memory.of(x, gaps, edges, len(edges) - 1).correlation for x in residuals.T]
        return Memory(max(float(np.average(each, weights=self._flat.means)), 0.0), gaps)

    def _with_cycles(self, pieces: Pieces, known: Sequence[Sequence[Cycle]]) -> Background:
        column, events, flat = self._column, self._events, self._flat
        expected = Background(flat.trends, tuple(map(tuple, known)), flat.means)(column.times)
        means = segment_means(pieces, events, expected)
        periods = self._settings.periods_for(column)
        fitter = CycleFitter(column, pieces, periods, LEAST_NOISE)
        cycles = [fitter.fit(x, own) for x, own in zip((events - means).T, known, strict=True)]
        return Background(flat.trends, tuple(cycles), flat.means)


def segment_means(pieces: Pieces, events: FloatArray, expected: FloatArray) -> FloatArray:
    rates = np.repeat(pieces.sums(events) / pieces.sums(expected), pieces.sizes, axis=0)
    return as_shares(rates * expected)


def _log_likelihood(events: FloatArray, means: FloatArray, variance_ratio: float) -> float:
    """Categorical, Poisson, or negative binomial with that ratio."""
    if events.shape[1] > 1:
        return float(xlogy(events, as_shares(means)).sum())
    if variance_ratio < 1 + LEAST_NOISE:
        return float((xlogy(events, means) - means - gammaln(events + 1)).sum())
    shape = np.maximum(means, np.finfo(float).eps) / (variance_ratio - 1)
    ways = gammaln(events + shape) - gammaln(shape) - gammaln(events + 1)
    return float(
        (ways - shape * np.log(variance_ratio) + events * np.log1p(-1 / variance_ratio)).sum()
    )

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from segflow_recurrence.clustering import group
from segflow_recurrence.graph.edges import NEIGHBOURS, KnnGraph
from segflow_recurrence.graph.knn import nearest
from segflow_recurrence.likelihood.ratio import (
    MAX_ALPHA,
    MIN_ALPHA,
    MIN_WIDTHS,
    LikelihoodRatio,
    log_ratio,
)
from segflow_recurrence.pooling.edge_counts import EdgeCounts, tabulate
from segflow_recurrence.pooling.matching import matching_segment
from segflow_recurrence.pooling.merging import merge
from segflow_recurrence.pooling.within_mode import WithinModeEdges
from segflow_recurrence.preprocessing.drift import without_drift
from segflow_recurrence.preprocessing.filters import level_correlation_time, typical_cycle
from segflow_recurrence.preprocessing.grid import Grid


def plain_nearest(features, query, count, gap, span):
    """The reference for `nearest`, for one query."""
    distances = np.linalg.norm(features - features[query], axis=1)
    rows = np.arange(len(features))
    allowed = (gap <= abs(rows - query)) & (abs(rows - query) <= span)
    picks = []
    for _ in range(count):
        picks.append(int(rows[allowed][distances[allowed].argmin()]))
        allowed &= abs(rows - picks[-1]) > gap // 2
    return picks


def plain_log_ratio(graph, start, end):
    """The reference for `LikelihoodRatio`: one graph and one segment, by counting."""
    windows = np.arange(graph.count)
    is_inside = (start <= windows + graph.width // 2) & (windows + graph.width // 2 < end)
    if is_inside.sum() < MIN_WIDTHS * graph.width:
        return 0.0
    lags = np.abs(windows[is_inside, None] - windows)
    allowed = (graph.width <= lags) & (lags <= graph.span)
    targets = graph.targets[is_inside[graph.queries]]
    chance = allowed[:, is_inside].sum() / allowed.sum()
    stays = float(is_inside[targets].sum())
    return graph.edge_weight * log_ratio(stays, float(targets.size), chance)


@given(st.integers(0, 1000), st.integers(1, 9), st.integers(50, 400))
def test_the_compiled_search_equals_the_plain_one(seed, gap, span):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(300, 3)).astype(np.float32)
    queries = np.sort(rng.choice(300, 70, replace=False))
    expected = [plain_nearest(features, x, 3, gap, span) for x in queries]
    assert nearest(features, queries, 3, gap, span).tolist() == expected


def random_graph(rng, width, count, span, reach=None):
    """Edges to any allowed window, or to one within `reach`."""
    queries = np.arange(0, count, 2)
    lags = np.abs(queries[:, None] - np.arange(count))
    allowed = (width <= lags) & (lags <= (reach or span))
    targets = [rng.choice(np.flatnonzero(row), NEIGHBOURS) for row in allowed]
    return KnnGraph(width, count, span, queries, np.array(targets))


@settings(max_examples=15)
@given(st.integers(0, 1000))
def test_the_compiled_evidence_equals_counting(seed):
    rng = np.random.default_rng(seed)
    graphs = [random_graph(rng, 8, 293, 60), random_graph(rng, 16, 285, 2048, reach=70)]
    starts = np.append(rng.choice([0, 3, 90, 91, 250], 20), 0)
    ends = np.append(rng.integers(starts[:-1] + 1, 301), 300)
    expected = [
        [plain_log_ratio(x, *pair) for pair in zip(starts, ends, strict=True)] for x in graphs
    ]
    assert LikelihoodRatio(graphs).by_graph(starts, ends) == pytest.approx(np.array(expected))


@given(st.integers(0, 100), st.floats(0.01, 0.99))
def test_the_log_ratio_is_the_best_mixture_within_its_bounds(stays, chance):
    staying = chance + (1 - chance) * np.linspace(MIN_ALPHA, MAX_ALPHA, 2001)
    ratios = stays * np.log(staying / chance) + (100 - stays) * np.log((1 - staying) / (1 - chance))
    assert log_ratio(float(stays), 100.0, chance) == pytest.approx(ratios.max(), abs=1e-4)


def counted(graph, is_source, is_target):
    """The edges and the possible pairs between two sets of points, by their windows' middles."""
    windows = np.arange(graph.count)
    sources, targets = (x[windows + graph.width // 2] for x in (is_source, is_target))
    lags = np.abs(windows[sources, None] - windows[targets])
    pairs = np.sum((graph.width <= lags) & (lags <= graph.span))
    return [targets[graph.targets[sources[graph.queries]]].sum(), pairs]


@pytest.mark.parametrize("boundaries", [[0, 2, 90, 170, 300], [40, 100, 110, 250]])
def test_crossings_equal_counting(boundaries):
    graph = random_graph(np.random.default_rng(0), 16, 285, 120)
    owners = (np.searchsorted(boundaries, np.arange(300), side="right") - 1) % len(boundaries)
    expected = [
        [counted(graph, owners == source, owners == target) for target in range(len(boundaries))]
        for source in range(len(boundaries) - 1)
    ]
    assert np.moveaxis(tabulate([graph], np.array(boundaries))[:, 0], 0, -1).tolist() == expected


@given(st.sampled_from([0, 1, 2, 4, 5]), st.integers(-50, 20), st.integers(-20, 50))
def test_a_segment_that_returns_counts_its_edges_to_the_rest_of_its_mode(segment, early, late):
    graph, points = random_graph(np.random.default_rng(0), 8, 293, 160), np.arange(300)
    boundaries, modes = np.arange(0, 301, 50), np.array([0, 1, 0, 2, 1, 0])
    start, end = max(boundaries[segment] + early, 0), min(boundaries[segment + 1] + late, 300)
    others = (modes[points // 50] == modes[segment]) & (points // 50 != segment)
    found = WithinModeEdges([graph], boundaries, modes).counts(
        *np.array([[segment], [start], [end]])
    )
    assert found.ravel().tolist() == counted(graph, (start <= points) & (points < end), others)


def test_merging_joins_what_mixes_and_what_is_not_worth_its_penalty():
    kinds = np.array([0, 1, 0, 2, 2])
    edges = np.where(kinds[:, None] == kinds, 30.0, 5.0)
    tables = np.pad([[edges], [np.full((5, 5), 100.0)]], [(0, 0)] * 3 + [(0, 1)])
    assert merge(EdgeCounts(tables, np.ones(1)), 1.0, 1.0).tolist() == [0, 1, 0, 3, 3]
    assert merge(EdgeCounts(tables, np.ones(1)), 1.0, 1e3).tolist() == [0] * 5


def test_a_stretch_stands_for_the_segment_that_it_nearly_is():
    starts, ends = np.transpose([(10, 110), (0, 50), (0, 200), (100, 210), (95, 215), (0, 1000)])
    found = matching_segment(np.array([0, 100, 200, 210, 1000]), starts, ends)
    assert found.tolist() == [0, -1, -1, 1, -1, -1]


def test_locality_is_zero_for_edges_that_mix_and_near_one_for_a_chain():
    rng, boundaries = np.random.default_rng(0), np.array([0, 900, 2007])
    assert random_graph(rng, 8, 2000, 1024).locality(boundaries) == pytest.approx([0, 0], abs=0.06)
    assert random_graph(rng, 8, 2000, 1024, reach=16).locality(boundaries).min() > 0.9


def test_persistence_is_the_share_of_matches_that_last():
    rng, boundaries = np.random.default_rng(0), np.array([0, 4007])
    graph = random_graph(rng, 8, 4000, 1024)
    assert graph.persistence(boundaries) == pytest.approx(0, abs=0.01)
    # Each lag is held for 80 points, so half of the pairs about 40 apart share it.
    lags = np.repeat((graph.targets - graph.queries[:, None])[::40], 40, axis=0)
    held = KnnGraph(8, 4000, 1024, graph.queries, graph.queries[:, None] + lags)
    assert held.persistence(boundaries) == pytest.approx(0.5, abs=0.02)


def test_a_grid_fills_short_gaps_and_closes_long_ones():
    times = 1.7e9 + 0.1 * np.r_[0:50, 53:100, 5000:5050]
    grid = Grid.over(times)
    assert grid.size == 150 and grid.step == pytest.approx(0.1, rel=1e-4)
    assert grid.sample(times, times - 1.7e9) == pytest.approx(
        0.1 * np.r_[0:100, 5000:5050], abs=1e-4
    )
    assert grid.covers(1.7e9 + np.array([-1, 5.1, 20, 500, 600])).tolist() == [0, 1, 0, 1, 0]


@pytest.mark.parametrize("period", [7, 40, 300])
def test_the_typical_cycle_is_near_the_period(period):
    values = np.sin(2 * np.pi * np.arange(6000) / period)[:, None]
    assert typical_cycle(values) == pytest.approx(period, rel=0.3)


@pytest.mark.parametrize("carry", [0.0, 0.5, 0.9])
def test_the_memory_of_an_autoregression_is_its_correlation_time(carry):
    values = lfilter([1], [1, -carry], np.random.default_rng(0).normal(size=(200_000, 1)), axis=0)
    assert level_correlation_time(values) == pytest.approx((1 + carry) / (1 - carry), rel=0.15)


def test_neither_a_cycle_nor_a_step_is_memory():
    rows = np.arange(5000)[:, None]
    assert level_correlation_time(np.sin(rows / 4) + 3.0 * (rows >= 2000)) < 1


def test_a_drift_is_removed_and_a_step_stays():
    rows = np.arange(3000)
    steady = np.sin(rows / 4) + 2.0 * (rows >= 1400)
    assert np.std(without_drift(steady) - steady) < 0.05
    assert np.std(without_drift(steady + rows / 600) - steady) < 0.05


def test_grouping_asks_more_of_a_repeat_where_neighbours_are_alike():
    def grouped(neighbours, repeat):
        rates = np.array(
            [[1, neighbours, repeat], [neighbours, 1, neighbours], [repeat, neighbours, 1]]
        )
        return group(100 * rates, np.full((3, 3), 100.0), np.ones(2, dtype=bool))

    assert grouped(0.1, 0.6) == grouped(0.7, 0.9) == [0, 1, 0]
    assert grouped(0.7, 0.75) == grouped(0.1, 0.3) == [0, 1, 2]


def test_the_two_sides_of_a_change_are_never_one_mode():
    rates = np.array([[1, 0.1, 0.1], [0.1, 1, 0.8], [0.1, 0.8, 1]])
    tables = 100 * rates, np.full((3, 3), 100.0)
    assert group(*tables, np.array([True, True])) == [0, 1, 2]
    assert group(*tables, np.array([True, False])) == [0, 1, 1]

import numpy as np
import pytest
import ruptures.metrics
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from segflow import metrics

ROWS = 200
changes = st.lists(st.integers(1, ROWS - 1), unique=True, max_size=6).map(sorted)


@given(changes, changes)
def test_rand_index_matches_ruptures(truth, found):
    expected = ruptures.metrics.randindex([*truth, ROWS], [*found, ROWS])
    assert metrics.rand_index(truth, found, ROWS) == pytest.approx(expected)


@given(changes, changes)
def test_hausdorff_matches_ruptures_with_the_end_counted(truth, found):
    expected = ruptures.metrics.hausdorff([*truth, ROWS, ROWS + 1], [*found, ROWS, ROWS + 1])
    assert metrics.hausdorff(truth, found, ROWS) == expected


@given(changes, changes)
def test_matching_is_the_largest_possible(truth, found):
    close = np.abs(np.subtract.outer(truth, found)) <= 10
    assert metrics.count_matches(truth, found, 10) == close[linear_sum_assignment(~close)].sum()


def test_f1_matches_ruptures_whose_margin_is_strict():
    truth, found = [50, 100, 150], [60, 111]
    precision, recall = ruptures.metrics.precision_recall([*truth, ROWS], [*found, ROWS], margin=11)
    assert metrics.strict_f1(truth, found) == pytest.approx(2 / (1 / precision + 1 / recall))
    assert metrics.f1(truth, found, ROWS) == pytest.approx(4 / 7)


def test_no_changes():
    assert (metrics.f1([], [], 9), metrics.strict_f1([], []), metrics.hausdorff([], [], 9)) == (
        1,
        1,
        0,
    )
    assert (metrics.strict_f1([], [4]), metrics.annotation_error([], [4])) == (0, 1)


def test_agreement_pools_the_changes_and_minds_how_near_they_are():
    # The median segment has 100 rows, so the margins are 15 and 3.
    covering = (metrics.covering([100], [110], 200) + 1) / 2
    assert metrics.agreement([[100], []], [[110], []], [200, 100]) == (covering + 1 + 0) / 3


def test_a_series_with_no_change_adds_nothing_to_the_pooled_f1():
    assert metrics.pooled_f1([[10, 50], [], []], [[11], [], [7]], margin=1) == 2 * 1 / (2 + 2)
    assert (metrics.margins([[200]], [400]), metrics.margins([[5]], [10])) == ([30, 6], [3, 2])

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import segflow
from segflow import Prediction

ROWS = 24
changes = st.sets(st.integers(1, ROWS - 1), max_size=5).map(sorted)
labels = st.lists(st.integers(-1, 2), min_size=6, max_size=6)


def measure(name, truth, prediction, modes=None):
    example = segflow.Example(np.arange(ROWS), np.zeros(ROWS), truth, modes=modes)
    case = segflow.Case(example, *np.zeros((2, ROWS), dtype=bool))
    return segflow.create("metric", name)(case, prediction)


@given(changes, changes)
def test_covering_follows_its_definition_on_sets_of_rows(truth, found):
    true, ours = ([set(range(*x)) for x in pairwise([0, *own, ROWS])] for own in (truth, found))
    expected = sum(len(a) * max(len(a & b) / len(a | b) for b in ours) for a in true) / ROWS
    assert measure("covering", truth, Prediction(found)) == pytest.approx(expected)


@given(changes, labels, changes, labels)
def test_mode_ari_agrees_with_counting_every_pair_of_rows(truth, true_modes, found, found_modes):
    true_modes, found_modes = true_modes[: len(truth) + 1], found_modes[: len(found) + 1]
    true = [true_modes[sum(x <= row for x in truth)] for row in range(ROWS)]
    ours = [found_modes[sum(x <= row for x in found)] for row in range(ROWS)]
    pairs = [
        2 * (true[i] == true[j]) + (ours[i] == ours[j]) for i, j in combinations(range(ROWS), 2)
    ]
    d, c, b, a = np.bincount(pairs, minlength=4)
    expected = 2 * (a * d - b * c) / ((a + b) * (b + d) + (a + c) * (c + d)) if b + c else 1
    for modes in (true_modes, true):
        ari = measure("mode_ari", truth, Prediction(found, modes=found_modes), modes)
        assert ari == pytest.approx(expected)


def test_without_modes_each_segment_is_its_own_and_without_labels_there_is_no_score():
    assert measure("mode_ari", [8, 16], Prediction([8, 16]), [4, 2, 7]) == 1
    assert measure("mode_ari", [8, 16], Prediction([8, 16]), [0, 1, 0]) == pytest.approx(
        0.549, abs=0.001
    )
    assert measure("mode_ari", [8, 16], Prediction([8, 16])) is None


def test_f1_takes_a_margin():
    names = ["f1", "f1:margin=5", "f1_strict", "f1_strict:margin=5", "f1_strict:margin=6"]
    assert [measure(name, [4], Prediction([10])) for name in names] == [1, 0.5, 1, 0, 1]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("f1:margin=-1", "0 or more"),
        ("f1:margin=wide", "Give int"),
        ("f1:case=5", "Valid options: margin"),
        ("rand:margin=5", "takes no options"),
    ],
)
def test_a_bad_option_is_refused(name, message):
    with pytest.raises(segflow.SegflowError, match=message):
        measure(name, [4], Prediction([10]))


@pytest.mark.parametrize("found", [Prediction([3], modes=[0]), Prediction([3], modes=[0.5, 1])])
def test_a_prediction_needs_a_whole_number_per_segment(found):
    with pytest.raises(segflow.SegflowError, match="one whole number per segment"):
        found.check(segflow.Example(np.arange(9.0), np.zeros(9)))

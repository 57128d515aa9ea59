"""The terms of `supervised` that need no training, and the choice of all the terms' weights."""

import numpy as np
import pytest

import segflow
from segflow_supervised.binning import Marked, Spacing
from segflow_supervised.durations import Durations
from segflow_supervised.terms.cues import Cues, level_shifts
from segflow_supervised.terms.weighted_sum import TERMS, Terms
from segflow_supervised.training.weighting import HeldOut, choose_weights

MARKS = [40, 80, 120, 160]
DURATIONS = Durations(np.log([20.0, 40.0, 80.0]))


def steps(seed):
    return np.random.default_rng(seed).normal(np.repeat([0, 6, 0, 6, 0], 40))[:, None]


def terms_of(values, names, logits=0.0):
    """With learned terms that know nothing, unless `logits` are given."""
    cues, bins = Cues.of(values, DURATIONS.usual, names, 0), len(values)
    return Terms(np.zeros((bins, 1, 1)), logits + np.zeros(bins), DURATIONS, cues)


def test_a_shift_is_the_medians_difference_over_the_spread_on_both_sides():
    values = steps(0)
    values[37] = 500
    floor, expected = np.median(np.abs(np.diff(values[:, 0]))) / 3, []
    for width in (4, 16):
        before, after = np.quantile(
            values[40 - width : 40 + width].reshape(2, -1), [0.25, 0.5, 0.75], 1
        ).T
        spread = (np.ptp(before) + np.ptp(after)) / 2 + floor
        expected.append(np.arcsinh(abs(after[1] - before[1]) / spread))
    assert level_shifts(values, 48)[40] == pytest.approx(np.mean(expected))


def test_the_untrained_terms_are_those_models_own_across_a_gap():
    values = steps(0)
    values[10:20] = np.nan
    terms, rows = terms_of(values, TERMS), np.array([0, *MARKS, 200])
    by_gp = segflow.segment(values, model="gp", known_changes=MARKS, searcher="pelt:changes=4")
    assert terms.gp(rows[:-1], rows[1:]) == pytest.approx([x.score for x in by_gp.segments])
    by_auto, every = segflow.segment(values), np.arange(200)
    assert np.flatnonzero(terms.auto(every, every + 1)).tolist() == by_auto.changepoints == MARKS


@pytest.mark.parametrize("name", ["gp", "auto", "shifts"])
def test_a_term_that_finds_the_marks_gets_weight_and_a_misleading_one_none(name):
    logits, held_out = np.where(np.arange(200) % 40 == 20, 30.0, -30.0), []
    for values in map(steps, range(2)):
        marked = Marked.of(segflow.Example(np.arange(200.0), values, MARKS), Spacing(1.0, 1), [])
        terms = terms_of(values, [name], logits)
        terms.candidates = lambda: np.arange(0, 201, 10)
        held_out.append(HeldOut(marked, terms))
    weights, _ = choose_weights(held_out[:1], 0, draws=64)
    assert weights.used.keys() - {"evidence", "durations"} == {name}
    assert held_out[1].changes(weights) == MARKS

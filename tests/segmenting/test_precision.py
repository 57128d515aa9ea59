"""Offsets, scales and ties: a model gives the answer that it gives on plain values, or warns."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import segflow
from segflow.discovery.registry import catalogue
from segflow.numerics import varies

pytestmark = pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
# Each is an offset and the size of one unit.
FRAMES = [(0, 1e-100), (0, 1e100), (-3, 1e-3), (1e12, 1), (1234567.89, 1e-8), (2.0**40, 1 / 8)]
FRAMES += [CAESIUM := (9192631770, 1e-4), MICROSECONDS := (1.7e15, 1), (-1.7e15, 1)]
UNIT_FREE = ["auto", "trend", "gp", "recurrence"]
WITH_UNITS = {x.name for x in catalogue().entries("model")} - {
    *UNIT_FREE,
    "latent-ode",
    "supervised",
    "tuned",
    "hybrid",
}


def plain(seed, deviation, step, rows=200, channels=1):
    """Whole numbers, so that the smaller the deviation, the more they tie."""
    noise = np.random.default_rng(seed).normal(size=(rows, channels))
    return np.round(deviation * (noise + step * (np.arange(rows)[:, None] >= 0.6 * rows)))


@pytest.mark.parametrize("model", UNIT_FREE)
@settings(max_examples=15)
@given(st.integers(0, 99), st.sampled_from(FRAMES), st.sampled_from([0.7, 5, 300]), st.booleans())
@example(0, CAESIUM, 5, False)
@example(0, MICROSECONDS, 5, True)
@example(0, MICROSECONDS, 30, True)
def test_the_changes_do_not_depend_on_the_offset_or_the_unit(model, seed, frame, deviation, steps):
    values, (offset, unit) = plain(seed, deviation, 8 * steps), frame
    result = segflow.segment(offset + unit * values, model=model)
    expected = segflow.segment(values, model=model).changepoints
    assert result.changepoints == pytest.approx(expected, abs=8 if model == "recurrence" else 1)
    assert np.std((result.predict() - offset) / unit - values) < 2 * deviation


@pytest.mark.parametrize("name", sorted(WITH_UNITS))
@pytest.mark.parametrize("frame", [CAESIUM, MICROSECONDS, (0, 1e100)])
def test_a_model_with_units_of_its_own_warns_or_refuses(name, frame):
    model = segflow.load_model(name)
    values = frame[0] + frame[1] * plain(0, 5, 8, rows=24, channels=model.channels)
    try:
        doubts = segflow.segment(values, np.arange(24) / 20, model=model).warnings
    except segflow.SegflowError as refusal:
        doubts = [refusal]
    assert doubts


@pytest.mark.parametrize("scorer", ["l2", "l1", "normal", "ar:order=1", "mahalanobis", "rank"])
def test_costs_that_ignore_an_offset_ignore_a_large_one(scorer):
    values = plain(0, 5, 8, rows=60)
    expected = segflow.segment(values, scorer=scorer).changepoints
    assert expected and segflow.segment(1e13 + values, scorer=scorer).changepoints == expected


def test_rounding_is_not_variation():
    assert not varies(np.array([0.3, 0.1 + 0.2, np.nan]))
    assert not varies(np.diff(np.linspace(0, 1, 100)))
    assert varies(9192631770 + np.array([0, 1e-4]))


@pytest.mark.parametrize(("frame", "words"), [((1e17, 64), "last digits"), ((0, 1e-160), "small")])
def test_variation_that_may_be_missed_is_pointed_out(frame, words):
    assert words in segflow.segment(frame[0] + frame[1] * plain(0, 2, 8)).warnings[0]


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame])
def test_integers_that_floats_cannot_tell_apart_are_refused(form):
    with pytest.raises(segflow.SegflowError, match="Subtract 17"):
        segflow.segment(form(17 * 10**17 + 100 + plain(0, 5, 8).astype(np.int64)))

"""Bursts as outliers, the words for odd changes, and bands beyond the series."""

import re

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

import segflow
from segflow_bayes.auto.likelihoods.random_walk import is_smooth
from segflow_bayes.auto.report.outlook import Outlook

pytestmark = pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
rows = np.arange


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_frequent_bursts_are_listed_and_a_long_outage_stays_a_change(rng):
    values = rng.normal(size=2000)
    bursts = (np.array([90, 333, 510, 871, 1203, 1820])[:, None] + rows(4)).ravel()
    values[bursts] += 15
    values[1500:1540] -= 15
    result = segflow.segment(values)
    assert result.changepoints == [1500, 1540]
    assert list(result.outliers) == bursts.tolist() and "bursts" in result.description


@pytest.mark.parametrize(
    ("longest", "changes", "outliers"),
    [
        ("true", [200, 206], [50, 100, 101]),
        (6, [], [50, 100, 101, *range(200, 206)]),
        (5, [200, 206], [50, 100, 101]),
        (1, [100, 102, 200, 206], [50]),
    ],
)
def test_the_option_sets_the_longest_burst(rng, longest, changes, outliers):
    values = rng.normal(size=300) + 20 * np.isin(rows(300), [50, 100, 101, *range(200, 206)])
    result = segflow.segment(values, model=f"auto:outliers={longest}")
    assert (result.changepoints, list(result.outliers)) == (changes, outliers)


def test_a_smoothed_step_is_one_change(rng):
    values = np.convolve(rng.normal(size=403) + 12 * (rows(403) >= 200), np.ones(4), "valid")
    assert segflow.segment(values).changepoints == pytest.approx([198], abs=2)


def test_two_wild_first_rows_are_outliers_or_a_fall(rng):
    values = np.r_[1e6, 7, rng.normal(1, 0.02, 300)]
    assert list(segflow.segment(values).outliers) == [0, 1]
    (words,) = segflow.segment(values, model="auto:outliers=false").what_changed
    assert "level down by 86% (7 to 1)" in words


def test_a_small_relative_step_is_not_rounded_to_nothing(rng):
    values = np.exp(rows(400) / 100 + 0.003 * (rows(400) >= 250) + rng.normal(0, 2e-4, 400))
    (words,) = segflow.segment(values).what_changed
    assert re.match(r"level up by 0\.(29|3|31)%", words)


@pytest.mark.parametrize("seed", range(5))
def test_a_curve_is_told_from_a_walk(seed):
    shocks, noise = np.random.default_rng(seed).normal(size=(2, 600))
    assert is_smooth(gaussian_filter1d(shocks, 15) + 0.005 * noise)
    assert not is_smooth(shocks.cumsum()) and not is_smooth(shocks.cumsum() + noise)


def test_a_widened_band_has_the_mixtures_quantile():
    outlook = Outlook(end=0.0, rate=0.02, step_variance=25.0)
    ahead, narrow = np.array([10.0]), np.ones((1, 1))
    reach = 1.6448536 * outlook.widened(ahead, narrow, np.full((1, 1), 0.95))
    chance = 1 - np.exp(-0.2)
    covered = (1 - chance) * ndtr(reach) + chance * ndtr(reach / np.sqrt(1 + 5 / chance))
    assert covered == pytest.approx(0.95, abs=1e-4)


def test_the_band_after_a_short_last_segment_holds_most_of_what_follows():
    held = []
    for seed in range(30):
        rng, times = np.random.default_rng(seed), rows(236.0)
        values = (times >= 200) * (6 + rng.normal(0, 0.3) * (times - 200)) + rng.normal(size=236)
        low, high = map(np.ravel, segflow.segment(values[:206]).band(times[206:]))
        held.append(np.mean((low < values[206:]) & (values[206:] < high)))
    assert 0.75 < np.mean(held) < 0.98

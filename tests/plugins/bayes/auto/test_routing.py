"""Which model the default hands a series to, and what it keeps whichever that is."""

import numpy as np
import pytest
from scipy import stats

import segflow
from segflow_bayes.auto.routing.analogues import recurs

pytestmark = pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
rows = np.arange


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def gait(rng, count, period):
    """A pulse that repeats at an unsteady pace, which no cycle fits."""
    phases = np.cumsum(rng.lognormal(0, 0.15, count // 20).repeat(20)) / period
    return np.exp(3 * np.cos(2 * np.pi * phases) - 3) + rng.normal(0, 0.05, count)


def test_analogues_tell_a_pattern_from_noise_and_walks(rng):
    assert recurs(gait(rng, 2000, 40))
    assert not recurs(rng.normal(size=2000)) and not recurs(rng.normal(size=2000).cumsum())


def test_a_recording_keeps_its_changes_of_posture(rng):
    still = np.repeat([4.0, 8.0, 5.0], 600) + rng.normal(0, 0.02, 1800)
    result = segflow.segment(np.r_[gait(rng, 2000, 40), gait(rng, 2000, 23), still])
    assert "used 'recurrence'" in result.description
    assert result.changepoints == pytest.approx([2000, 4000, 4600, 5200], abs=40)
    assert result.what_changed[-1].startswith("level down by 3")


class Decay(segflow.BaseModel, segflow.SegmentScorer):
    """Each segment is 8 exp(-t / 15) in noise of 0.1, with no free parameter."""

    asked = 0

    def scorer(self):
        return self

    def suits(self, trajectory):
        Decay.asked += 1
        return trajectory.values.max() < 9

    def prepare(self, trajectory):
        values = trajectory.values[:, 0]
        each = [
            stats.norm.logpdf(values[x:], 8 * np.exp(-rows(len(values) - x) / 15), 0.1)
            for x in rows(len(values))
        ]
        totals = np.array([np.r_[np.zeros(x + 1), own.cumsum()] for x, own in enumerate(each)])
        return lambda starts, ends: totals[starts, ends]


def test_a_plugins_candidate_is_used_where_it_suits_and_its_evidence_is_best(rng):
    segflow.register("candidate", "decay", Decay)
    values = 8 * np.exp(-np.r_[rows(12), rows(20), rows(16)] / 15) + rng.normal(0, 0.1, 48)
    result = segflow.segment(values)
    assert "used 'decay'" in result.description and result.changepoints == [12, 32]
    assert "decay" not in segflow.segment(values + 5).description
    assert "decay" not in segflow.segment(values[::-1]).description
    assert Decay.asked


def test_a_hurried_wide_table_finds_a_change_in_a_channel_that_was_not_probed(rng):
    values = rng.normal(size=(600, 20))
    values[350:, 7] += 2
    result = segflow.segment(values)
    assert result.changepoints == pytest.approx([350], abs=3)
    assert result.what_changed[0].startswith("value_7: level up")

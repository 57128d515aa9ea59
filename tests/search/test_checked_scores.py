import numpy as np
import pytest

import segflow


class Given(segflow.SegmentScorer):
    def __init__(self, score):
        self.score = score

    def prepare(self, trajectory):
        return self.score


class Returns(segflow.Searcher):
    def __init__(self, answer):
        self.answer = answer

    def search(self, problem):
        return self.answer


def test_a_nan_score_names_the_scorer_and_the_input_rows():
    scorer = Given(lambda starts, ends: np.where((starts == 3) & (ends == 7), np.nan, 0.0))
    values = np.r_[np.nan, np.nan, np.zeros(10)]
    with pytest.raises(segflow.SegflowError, match=r"Given returned NaN.*\[5, 9\)"):
        segflow.segment(values, scorer=scorer)


def test_a_wrong_shape_names_the_scorer():
    with pytest.raises(segflow.SegflowError, match="Given returned shape"):
        segflow.segment(np.zeros(10), scorer=Given(lambda starts, ends: 0.0))


@pytest.mark.parametrize("answer", [[0, 5], [5, 10], [6, 3], [4, 5], [2.5], None])
def test_a_searchers_invalid_answer_is_named(answer):
    with pytest.raises(segflow.SegflowError, match="Searcher Returns"):
        segflow.segment(np.arange(10.0), searcher=Returns(answer))


def test_the_calls_seed_and_device_reach_the_scorer():
    class Seeded(Given):
        def with_runtime(self, seed, device):
            return Given(lambda starts, ends: np.full(len(starts), -seed * len(device)))

    result = segflow.segment(np.zeros(9), scorer=Seeded(None), seed=7, device="cpu")
    assert [piece.score for piece in result.segments] == [-21]


def test_scores_are_requested_in_batches():
    sizes = []
    scorer = Given(lambda starts, ends: sizes.append(len(starts)) or -np.ones(len(starts)))
    segflow.segment(np.zeros(200), scorer=scorer)
    assert len(sizes) < 12 and max(sizes) > 1000


def test_a_scorer_without_a_reconstruction_gets_means_or_the_models(steps):
    assert segflow.segment(steps, scorer="l2").predict([10])[0] == pytest.approx(steps[:40].mean())
    ramp = segflow.segment(np.arange(50.0), model="trend", scorer="l2", penalty=1e9)
    assert ramp.predict([60])[0] == pytest.approx(60, abs=0.1)


def test_predictions_blend_across_the_gap_that_holds_a_change():
    result = segflow.segment([0, 0, 0, 8, 8, 8], [0, 1, 2, 6, 7, 8], scorer="l2", penalty=1)
    assert result.predict([2, 3, 5, 6, 99]).ravel() == pytest.approx([0, 2, 6, 8, 8])


def test_repr_lists_the_changes(steps):
    assert "2 changes\n  row 40, time 20.0" in repr(segflow.segment(steps, np.arange(130) / 2))

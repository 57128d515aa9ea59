import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import segflow
from segflow import Explanation

COUNTS = np.repeat([1.0, 30.0, 4.0], 20)


class Rate(segflow.SegmentFit):
    def __init__(self, rate):
        self.rate = rate

    def predict(self, times):
        return np.full((len(times), 1), self.rate)

    def deviation(self, times):
        return np.sqrt(self.predict(times))

    def band(self, times, level):
        return stats.poisson(self.predict(times)).interval(level)

    def parameters(self):
        return {f"rate_{n}": segflow.Estimate(self.rate, 0.0, 99.0) for n in range(8)}


class Rates(segflow.SegmentScorer, segflow.Scores):
    """Constant pieces, which give `answer` as their explanation."""

    def __init__(self, answer=None, fit=Rate):
        self.answer, self.fit, self.calls = answer, fit, 0

    def prepare(self, trajectory):
        self.values = trajectory.values[:, 0]
        return self

    def __call__(self, starts, ends):
        pairs = zip(starts, ends, strict=True)
        return np.array([-50 * np.ptp(self.values[s:e]) - 30 for s, e in pairs])

    def fits(self, starts, ends):
        return [self.fit(rate) for rate in self.values[starts]]

    def explain(self, starts, ends):
        self.calls += 1
        return self.answer


def segment(answer=None, values=COUNTS, times=None, **options):
    return segflow.segment(values, times, scorer=Rates(answer, **options))


def test_an_explanation_is_asked_for_once_and_given_in_input_rows():
    scorer = Rates(Explanation("Rates.", np.array(["up", "down"]), np.array([7, 2, 7]), [1, 0.25]))
    result = segflow.segment(np.append(COUNTS[::-1], np.nan), -np.arange(61), scorer=scorer)
    assert scorer.calls == 0
    assert (result.description, result.what_changed) == ("Rates.", ["up", "down"])
    assert result.outliers == [57, 52] and type(result.outliers[0]) is int
    assert result.confidence == pytest.approx([1, 0.25]) and scorer.calls == 1


def test_without_an_explanation_the_scorer_is_named(steps):
    result = segflow.segment(steps, scorer="l2")
    assert "the scorer 'l2'" in result.description
    assert (result.what_changed, result.outliers) == (["", ""], [])
    assert np.isnan(result.band()).all()
    with pytest.raises(segflow.SegflowError, match="not log evidence"):
        _ = result.confidence


def test_subclasses_may_keep_data_under_the_new_names():
    scorer = Rates(fit=type("Filtered", (Rate,), {"band": (0.5, 40.0)}))
    scorer.explain = True
    result = segflow.segment(COUNTS, scorer=scorer)
    assert "Rates" in result.description
    assert np.ravel(result.band([25], 0.8)) == pytest.approx(stats.norm(30, 30**0.5).interval(0.8))


@pytest.mark.parametrize(
    "answer",
    [
        "Rates.",
        Explanation(None),
        Explanation("Rates.", "up"),
        Explanation("Rates.", ["up"]),
        Explanation("Rates.", [1, 2]),
        Explanation("Rates.", outliers=[60]),
        Explanation("Rates.", outliers=[-1]),
        Explanation("Rates.", outliers=[2.5]),
        Explanation("Rates.", outliers=COUNTS > 9),
        Explanation("Rates.", ceilings=[0.5]),
        Explanation("Rates.", ceilings=[0.5, np.nan]),
        Explanation("Rates.", ceilings=[90, 50]),
        Explanation("Rates.", headings=["rate"]),
    ],
)
def test_a_malformed_explanation_names_the_scorer(answer):
    result = segment(answer)
    assert "2 changes" in repr(result)
    with pytest.raises(segflow.SegflowError, match=r"Scorer Rates: explain.*It must return"):
        _ = result.description


def test_confidence_is_the_probability_within_a_fifth_of_each_segment():
    values = np.repeat([0.0, 1.2, 0.0], [50, 100, 60]) + np.random.default_rng(3).normal(size=210)
    result = segflow.segment(values, model="trend", searcher="pelt:changes=2")
    bounds, rows = [0, *result.changepoints, 210], np.arange(210)
    expected = [
        result.probabilities[
            (5 * (row - rows) <= row - low) & (5 * (rows - row) <= high - row)
        ].sum()
        for low, row, high in zip(bounds, bounds[1:], bounds[2:], strict=False)
    ]
    assert result.confidence == pytest.approx(np.minimum(expected, 1))
    assert 0.05 < min(expected) < 0.99


def test_close_changes_do_not_share_their_probability():
    result = segflow.segment(np.repeat([0.0, 5.0, 9.0], [20, 2, 20]), scorer=Rates())
    assert result.confidence == pytest.approx([1, 1])
    forced = segflow.segment(COUNTS[:22], scorer=Rates(), searcher="pelt:changes=10")
    assert forced.confidence == pytest.approx([0] * 9 + [1], abs=1e-6)


def test_the_band_is_the_fits_own_and_spans_both_sides_of_a_gap():
    low, high = segment().band([5, 19.01, 19.5, 25], level=0.8)
    few, many = stats.poisson(1).interval(0.8), stats.poisson(30).interval(0.8)
    assert np.hstack([low, high]).tolist() == [[*few], [*few], [few[0], many[1]], [*many]]
    with pytest.raises(segflow.SegflowError, match="level is 90"):
        segment().band(level=90)


@pytest.mark.parametrize("answer", [3, ([0], [1]), (np.ones(20), np.zeros(20)), "ab"])
def test_a_malformed_band_names_the_scorer(answer):
    result = segment(fit=type("Odd", (Rate,), {"band": lambda self, times, level: answer}))
    with pytest.raises(segflow.SegflowError, match=r"Scorer Rates: band.*low <= high"):
        result.band()


def test_an_outlier_in_the_last_observed_row_is_too_early_to_tell():
    values = np.append(COUNTS, [np.nan] * 3)
    last, earlier = (segment(Explanation("Rates.", outliers=[row]), values) for row in (59, 58))
    assert "too early" in repr(last) and "too early" not in repr(earlier)
    assert last.warnings == []


def test_the_plot_marks_outliers_and_draws_the_fits_band():
    figure = segment(Explanation("Rates.", outliers=[3, 25])).plot()
    (marks,) = (line for line in figure.axes[0].lines if line.get_label() == "outlier")
    assert marks.get_xydata().tolist() == [[3, 1], [25, 30]]
    assert "outlier" in [text.get_text() for text in figure.legends[0].texts]
    (band,) = (x for x in figure.axes[0].collections if x.get_label() == "90% band")
    assert band.get_paths()[0].vertices[:, 1].min() == 0


def test_the_plot_marks_an_outlier_only_in_the_channel_that_strays(steps):
    values = np.c_[steps, steps[::-1]]
    values[20, 1] += 9
    axes = segflow.segment(values, model="trend").plot().axes
    assert ["outlier" in [x.get_label() for x in axis.lines] for axis in axes[:2]] == [False, True]


def test_the_command_reports_the_explanation_as_plain_text(cli):
    escape = "\x1b[2J"
    answer = Explanation(
        f"Rates{escape}.",
        [f"up{escape}", "down"],
        range(48, 60),
        [1, 0.5],
        {"rate_0": f"A{escape}"},
    )
    segflow.register("scorer", "rates", type("Told", (Rates,), {"explain": lambda *_: answer}))
    pd.DataFrame({"year": 1900 + np.arange(60), "y": COUNTS}).to_csv("a.csv", index=False)
    outcome = cli("segment", "a.csv", "--scorer", "rates")
    opening, changes, segments, outliers = outcome.out.strip().split("\n\n")
    assert "\x1b" not in outcome.out and "warning" not in outcome.err
    assert opening == "a.csv: 2 changes\nRates [2J."
    assert changes.splitlines()[2].split() == ["40", "1940", "40", "to", "40", "0.50", "13", "down"]
    assert "A [2J" in segments and "rate_1" in segments and "2 more columns left out" in segments
    assert "57   1957\nand 2 more" in outliers and "too early" in outliers

    record = json.loads(cli("segment", "a.csv", "--scorer", "rates", "--json").out)
    assert (record["description"], record["what_changed"]) == (answer.description, answer.changes)
    assert record["confidence"] == pytest.approx([1, 0.5]) and record["outliers"] == [
        *range(48, 60)
    ]
    assert "rate_0" in record["segments"][0]["parameters"]
    assert json.loads(cli("segment", "a.csv", "--scorer", "l2", "--json").out)["confidence"] is None


def test_a_scorer_can_hand_a_trajectory_to_one_with_other_attributes():
    class Fixed(segflow.SegmentScorer):
        def __init__(self, min_size):
            self.min_size = min_size

        def for_trajectory(self, trajectory):
            return Fixed(len(trajectory) // 4)

        def prepare(self, trajectory):
            return lambda starts, ends: np.ones(len(starts))

    assert segflow.segment(np.arange(40.0), scorer=Fixed(1)).changepoints == [10, 20, 30]

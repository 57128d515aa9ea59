"""What a result does in a notebook: its table, its display and its pickle."""

import base64
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import segflow

DAYS = pd.date_range("2021-03-01", periods=130)


def test_the_summary_has_a_line_per_segment(steps):
    summary = segflow.segment(pd.Series(steps, DAYS, name="flow")).summary()
    assert summary["first_row"].tolist() == [0, 40, 90]
    assert summary["end"].tolist() == DAYS[[39, 89, 129]].tolist()
    assert summary["flow level"].tolist() == pytest.approx([0, 4, -2], abs=0.1)
    assert summary.loc[1, "what_changed"].startswith("level up by 4")
    assert summary["confidence"].tolist() == pytest.approx([np.nan, 1, 1], abs=0.01, nan_ok=True)
    plain = segflow.segment(steps, scorer="l2", penalty=9).summary()
    assert plain["mode"].tolist() == [0, 1, 2] and "confidence" not in plain


def test_the_display_has_the_plot_and_the_table_and_no_markup_of_the_users(steps):
    shown = segflow.segment(pd.DataFrame({"<script>": steps, "b": -steps}))._repr_html_()
    assert base64.b64decode(re.search(r'base64,([^"]+)', shown)[1]).startswith(b"\x89PNG")
    assert "<td>89</td>" in shown and "&lt;script&gt; level" in shown and "<script>" not in shown


SCORERS = ["ar", "clinear", "cosine", "l1", "l2", "linear", "mahalanobis", "normal", "rank", "rbf"]


@pytest.mark.parametrize(
    "options",
    [{"scorer": x} for x in SCORERS]
    + [{"model": x} for x in ("auto", "trend", "gp", "recurrence")],
    ids=lambda options: str(*options.values()),
)
@pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
def test_results_pickle(steps, options):
    values = np.c_[steps, np.sin(np.arange(130)) + 2]
    result = segflow.segment(values, seed=np.int64(3), **options)
    stored = pickle.dumps(result)
    restored = pickle.loads(stored)
    pd.testing.assert_frame_equal(restored.summary(), result.summary())
    np.testing.assert_array_equal(restored.predict([7.5]), result.predict([7.5]))
    assert "model" in options or len(stored) < 8 * 130**2  # so it holds no Gram matrix


def test_a_scorer_gets_a_numpy_seed_as_a_plain_one(steps):
    class Seeded(segflow.SegmentScorer):
        def with_runtime(self, seed, device):
            self.seed = seed
            return self

        def prepare(self, trajectory):
            return lambda starts, ends: np.zeros(len(starts))

    segflow.segment(steps, scorer=(scorer := Seeded()), seed=np.uint8(3))
    assert type(scorer.seed) is int and scorer.seed == 3


@pytest.mark.parametrize("scale", [1e-12, 1e-5, 1e9, [1e-6, 1e3]])
def test_the_normal_scorer_does_not_depend_on_the_unit(scale):
    values = np.random.default_rng(0).normal(size=(80, 2)) * np.repeat([1, 5], 40)[:, None]
    plain, scaled = (segflow.segment(x, scorer="normal") for x in (values, values * scale))
    assert plain.changepoints == scaled.changepoints == [40]

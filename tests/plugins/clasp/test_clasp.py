import sys

import numpy as np
import pytest

import segflow

ROWS = np.arange(600)
SIGNAL = np.random.default_rng(0).normal(np.append(np.sin(ROWS / 4), ROWS % 31 / 15 - 1), 0.05)


@pytest.fixture
def run():
    pytest.importorskip("claspy", reason="the extra `clasp` is not installed")
    baseline = segflow.create("baseline", "clasp")
    return lambda values: baseline.run(np.arange(len(values)), values, segflow.Hint(0))


def test_without_claspy_only_using_the_baseline_fails(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "claspy", None)
    listing = cli("plugins", "baseline")
    assert (listing.status, listing.err) == (0, "") and "clasp" in listing.out
    with pytest.raises(segflow.SegflowError, match=r"pip install 'segflow\[clasp\]'"):
        segflow.create("baseline", "clasp")


@pytest.mark.parametrize("channels", [1, 3])
def test_it_gives_claspys_own_answer_and_leaves_numpys_generator_alone(run, channels):
    from claspy.segmentation import BinaryClaSPSegmentation

    values = np.random.default_rng(1).normal(SIGNAL[:, None], 0.02, (len(SIGNAL), channels))
    before = np.random.get_state()[1].tolist()
    found = run(values).changepoints
    assert np.random.get_state()[1].tolist() == before
    assert found == BinaryClaSPSegmentation(n_jobs=1).fit_predict(values).tolist()
    assert found == pytest.approx([600], abs=30)


def test_missing_rows_and_channels_keep_the_rows_numbers(run):
    values = np.column_stack([SIGNAL, np.nan * SIGNAL])
    values[:100] = values[-50:] = values[::5] = np.nan
    assert run(values).changepoints == pytest.approx([600], abs=30)


@pytest.mark.parametrize("rows", [2, 3, 9, 10, 11, 25])
def test_too_short_a_series_gets_no_change_and_a_warning(run, rows):
    found = run(SIGNAL[:rows, None])
    assert found.changepoints == [] and "at least" in found.warnings[-1]

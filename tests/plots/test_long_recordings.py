import numpy as np
import pytest

import segflow
from segflow.plots.modes import ModeColours


class Wave(segflow.SegmentScorer, segflow.Scores, segflow.SegmentFit):
    """Equal segments with the given modes, each reconstructed as one sine."""

    is_evidence = False

    def __init__(self, labels, period=25):
        self.labels, self.period, self.asked = labels, period, 0

    def prepare(self, trajectory):
        self.channels, self.length = trajectory.channels, len(trajectory) // len(self.labels)
        return self

    def __call__(self, starts, ends):
        return -1.0 * np.abs(ends - starts - self.length)

    def screen(self):
        return segflow.Screening(self.length * np.arange(len(self.labels)), self)

    def fits(self, starts, ends):
        return [self] * len(starts)

    def modes(self, starts, ends):
        return self.labels

    def predict(self, times):
        self.asked += len(times)
        return np.tile(np.cos(2 * np.pi * times / self.period)[:, None], self.channels)


def drawn(axis, label):
    (collection,) = (x for x in axis.collections if x.get_label() == label)
    return np.concatenate([path.vertices for path in collection.get_paths()]).T


@pytest.mark.parametrize("period", [25, 50, 100_000 * 1.1 / 2000, 7.3])
def test_a_fast_oscillation_is_drawn_as_its_range_from_few_points(period):
    values, scorer = np.cos(2 * np.pi * np.arange(100_000) / period), Wave([0, 1], period)
    values[61_234] = 9.0
    axis = segflow.segment(values, scorer=scorer).plot().axes[0]
    x, y = drawn(axis, "reconstruction")
    for stretch in range(0, 100_000, 500):
        own = y[(stretch <= x) & (x < stretch + 500)]
        assert own.min() < -0.8 and own.max() > 0.8
    assert scorer.asked < 25_000 and len(axis.lines) == 0
    x, y = drawn(axis, "data")
    assert len(x) < 5000 and y.max() == 9.0 and x[y.argmax()] == pytest.approx(61_234, abs=110)


def test_a_slow_curve_stays_a_line_and_a_gap_stays_empty():
    values, scorer = np.cos(2 * np.pi * np.arange(20_000) / 5000), Wave([0], 5000)
    values[8000:9000] = np.nan
    axis = segflow.segment(values, scorer=scorer, searcher="pelt:changes=0").plot().axes[0]
    x, y = axis.lines[0].get_data()
    assert y == pytest.approx(np.cos(2 * np.pi * x / 5000)) and scorer.asked < 5000
    assert not (np.abs(drawn(axis, "data")[0] - 8500) < 470).any()


def test_twenty_channels_each_get_a_panel_coloured_by_mode():
    figure = segflow.segment(np.zeros((100, 20)), scorer=Wave([5, 3, 5, 9, 3])).plot()
    assert [axis.get_ylabel() for axis in figure.axes] == [f"value_{n}" for n in range(20)]
    assert figure.axes[0].get_title("left") == "4 changes, 3 modes"
    shades = figure.axes[-1].collections[0].get_facecolor().tolist()
    assert [shades.index(shade) for shade in shades] == [0, 1, 0, 3, 1]
    assert {"mode 0", "mode 1", "mode 2"} < {x.get_text() for x in figure.legends[0].texts}


def test_among_many_modes_those_that_return_keep_a_colour_of_their_own():
    modes = [*range(60), *range(40)]
    axis = segflow.segment(np.zeros(1000), scorer=Wave(modes)).plot().axes[0]
    shades = list(map(tuple, axis.collections[0].get_facecolor()))
    assert shades[:40] == shades[60:] and len(set(shades[:40])) == 40
    assert len(set(shades[40:60])) == 2 and shades[40] != shades[41]
    assert list(ModeColours(modes).legend()) == ["modes seen once"]


def test_an_axis_factor_is_not_hidden_behind_the_ribbon():
    values = 4e6 + 1e6 * (np.arange(60) >= 30) + np.random.default_rng(0).normal(0, 1e5, 60)
    figure = segflow.segment(values, model="trend").plot()
    figure.draw_without_rendering()
    factor, panel = figure.axes[0].yaxis.get_offset_text(), figure.axes[0]
    assert factor.get_text() == "1e6"
    assert factor.get_window_extent().x1 < panel.get_window_extent().x0

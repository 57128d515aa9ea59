import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import segflow
import segflow_bayes.trend
from segflow_bayes.common.channels import read_channel


def prior_covariance(times, spread):
    """A level, and a rise across the segment, about the series' mean."""
    offsets = (times - (times[0] + times[-1]) / 2) / np.ptp(times)
    return spread**2 * (1 + 4 * np.outer(offsets, offsets))


def test_known_noise_gives_the_linear_gaussian_evidence():
    rng = np.random.default_rng(0)
    times, values = np.sort(rng.uniform(0, 9, 60)), rng.normal(3, 2, (60, 2))
    values[::7, 1] = np.nan
    score = (
        segflow.load_model("trend:noise=0.5").scorer().prepare(segflow.Trajectory(times, values))
    )
    for start, end in [(0, 60), (10, 25), (50, 58)]:
        expected = 0.0
        for column in values.T:
            rows = start + np.flatnonzero(~np.isnan(column[start:end]))
            covariance = prior_covariance(times[rows], np.nanstd(column)) + 0.25 * np.eye(len(rows))
            expected += stats.multivariate_normal(cov=covariance).logpdf(
                column[rows] - np.nanmean(column)
            )
        assert score(np.array([start]), np.array([end]))[0] == pytest.approx(expected)


def test_correlated_noise_gives_a_multivariate_t(monkeypatch):
    monkeypatch.setattr(segflow_bayes.trend, "_noise_of", lambda channel, floor: (0.0, 0.3, 0.6))
    rng = np.random.default_rng(0)
    trajectory = segflow.Trajectory(np.cumsum(rng.uniform(0.7, 1.3, 40)), rng.normal(size=40))
    channel = read_channel(trajectory, 0, drop_outliers=False)
    times, values = channel.times[5:30], channel.values[5:30]
    noise = 0.3 * 0.6 ** np.abs(np.subtract.outer(times, times))
    shapes = (noise + 1, noise + prior_covariance(times, 1.0))
    expected = np.log(np.mean([stats.multivariate_t(shape=x, df=6).pdf(values) for x in shapes]))
    evidence = segflow.load_model("trend").channel_evidence(channel)
    assert evidence.log_evidence(np.array([5]), np.array([30]))[0] == pytest.approx(expected)


@pytest.mark.parametrize("coefficient", [0.0, 0.7])
def test_pure_noise_rarely_gets_a_change(coefficient):
    noise = lfilter([1], [1, -coefficient], np.random.default_rng(5).normal(size=(41, 550)))[:, 50:]
    assert sum(bool(segflow.segment(series).changepoints) for series in noise) <= 2


def test_a_small_clean_step_is_found_beside_a_large_one_or_on_a_ramp():
    rows, noise = np.arange(300), np.random.default_rng(0).normal(0, 0.02, 300)
    assert segflow.segment(10.0 * (rows >= 100) + 0.2 * (rows >= 200) + noise).changepoints == [
        100,
        200,
    ]
    assert segflow.segment(0.1 * rows + 0.3 * (rows >= 150) + noise).changepoints == [150]


@pytest.mark.parametrize("model", ["trend", "gp"])
class TestBothModels:
    def test_units_do_not_matter(self, model, steps):
        rescaled = segflow.segment(1e-9 * steps + 3e-6, 1.7e9 + 3600 * np.arange(130), model=model)
        assert rescaled.changepoints == segflow.segment(steps, model=model).changepoints == [40, 90]

    def test_outliers_are_no_changes(self, model, steps):
        steps[[15, 60, 61, 110]] += [9, -12, -11, 30]
        steps[[3, 70]] = np.nan
        result = segflow.segment(steps, model=model)
        assert (result.changepoints, result.outliers) == ([40, 90], [15, 60, 61, 110])
        assert "spikes are set aside" in result.description
        assert segflow.segment(steps, model=f"{model}:outliers=false").outliers == []

    def test_constant_empty_and_gappy_channels(self, model, steps):
        gappy = np.where(np.arange(130) % 9 == 0, steps, np.nan)
        result = segflow.segment(
            np.c_[steps, gappy, np.full(130, 0.1), np.full(130, np.nan)], model=model
        )
        assert result.changepoints == [40, 90]
        assert result.predict([60])[0] == pytest.approx([4, 4, 0.1, np.nan], abs=0.4, nan_ok=True)

    def test_a_constant_series_has_no_change(self, model):
        assert segflow.segment(np.full(50, 0.1), model=model).changepoints == []

    def test_the_band_holds_about_nine_rows_in_ten(self, model, steps):
        result = segflow.segment(steps, model=model)
        inside = np.abs(result.predict()[:, 0] - steps) < 1.645 * result.deviation()[:, 0]
        assert 0.83 < inside.mean() < 0.98


def test_a_long_series_is_screened_and_still_exact():
    rng = np.random.default_rng(0)
    lengths = rng.integers(20, 900, 40)
    values = np.repeat(np.cumsum(rng.choice([-8, 8], 40)), lengths) + rng.normal(size=lengths.sum())
    assert segflow.segment(values).changepoints == np.cumsum(lengths)[:-1].tolist()


def test_rise_and_level_are_in_the_users_units():
    times = np.linspace(100, 110, 80)
    values = 3 * times + np.random.default_rng(0).normal(0, 0.1, 80)
    (piece,) = segflow.segment(values, times).segments
    assert piece.parameters["rise"].mean / 10 == pytest.approx(
        np.polyfit(times, values, 1)[0], rel=1e-3
    )
    assert piece.parameters["level"].mean == pytest.approx(values.mean(), rel=1e-4)


def test_the_description_says_which_noise_was_assumed(steps):
    walk = np.random.default_rng(0).normal(size=300).cumsum()
    assert "deviation 0.5" in segflow.segment(steps, model="trend:noise=0.5").description
    assert "up to 0.3 standard" in segflow.segment(walk, model="trend:floor=0.3").description
    assert "up to" not in segflow.segment(walk, model="trend:floor=0").description


def test_the_commands_columns_carry_the_channels_names(cli, steps):
    np.savetxt("a.csv", np.c_[steps, -steps], delimiter=",", header="flow,heat")
    header = cli("segment", "a.csv", "--model", "trend").out.split("\n\n")[2].splitlines()[0]
    assert " ".join(header.split()[4:]) == "flow level flow rise heat level heat rise"

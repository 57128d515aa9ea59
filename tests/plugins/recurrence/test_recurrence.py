import warnings

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.signal import lfilter

import segflow
from segflow import metrics
from segflow_recurrence import model
from segflow_recurrence.pilot.segmentation import Pilot

pytestmark = pytest.mark.filterwarnings("error")
ROWS = np.arange(3000.0)


def noise(size=0.1, shape=3000, seed=0):
    return np.random.default_rng(seed).normal(0, size, shape)


def two_tones(times=ROWS):
    """A change of frequency at time 1200."""
    return np.where(times < 1200, np.sin(times / 5), np.sin(times / 8))


def tones(periods, rows):
    return np.sin(2 * np.pi * np.cumsum(1 / np.repeat(periods, rows)))


def lorenz(rho, rows):
    def rates(state, time):
        x, y, z = state
        return 10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z

    return odeint(rates, [1, 1, 20], np.arange(1500 + rows) / 50)[1500:]


def segment(values, times=None, **options):
    return segflow.segment(values, times, model="recurrence", **options)


def correlated(signs):
    first, second = noise(1, (2, 3000))
    return np.c_[first, 0.9 * signs * first + 0.44 * second]


AFTER = ROWS >= 1200
CHANGES = {
    "frequency": two_tones() + noise(),
    "spread": noise(1) * (1 + 2 * AFTER),
    "level": noise(1) + 2 * AFTER,
    "level on a drift": np.sin(ROWS / 5) + ROWS / 1000 + 2 * AFTER + noise(),
    "memory": np.where(AFTER, *(lfilter([1], [1, a], noise(1)) for a in (-0.8, 0.8))),
    "correlation": correlated(1 - 2 * AFTER),
    "one channel of ten": np.c_[noise(1, (3000, 9), seed=1), two_tones() + noise()],
    "beside an empty and a constant channel": np.c_[ROWS * np.nan, ROWS * 0, two_tones()],
    "spikes": two_tones() + noise() + 1e9 * (ROWS % 271 == 5),
    "rounded": np.round(two_tones() + noise()),
    "from silence": np.sin(ROWS / 5) * AFTER,
    "rows missing": np.where(noise(1, seed=1) > 0.4, np.nan, two_tones() + noise()),
}
QUIET = {
    "white noise": noise(1),
    "correlated noise": lfilter([1], [1, -0.95], noise(1)),
    "sine": np.sin(ROWS / 7),
    "sine of a whole period": np.sin(2 * np.pi * ROWS / 25),
    "sine that slips against its samples": np.sin(2 * np.pi * ROWS / 20.02) + noise(0.02),
    "sine on a drift": np.sin(ROWS / 7) + 3 * np.sin(ROWS / 900) + noise(),
    "square wave": ROWS % 40 < 20,
    "rare counts": np.random.default_rng(0).poisson(0.1, 3000),
    "constant": np.ones(3000),
    "a channel with a hole": np.c_[np.sin(ROWS / 5), np.sin(ROWS / 7)]
    + np.where((abs(ROWS - 1200) < 400)[:, None] & [True, False], np.nan, noise(0.1, (3000, 2))),
}


@pytest.mark.parametrize("name", CHANGES)
def test_one_change_is_found_inside_its_interval(name):
    result = segment(CHANGES[name])
    assert result.changepoints == [pytest.approx(1200, abs=15)]
    ((low, high),) = result.intervals(0.9)
    assert low <= 1200 <= high < low + 200
    assert result.probabilities.sum() == pytest.approx(1, abs=0.1)
    assert result.modes == [0, 1]


@pytest.mark.parametrize("name", QUIET)
def test_no_change_is_invented(name):
    assert segment(QUIET[name]).changepoints == []


def test_chaos_alone_is_no_change_and_a_new_attractor_is():
    assert segment(lorenz(28, 4000)[:, 0]).changepoints == []
    values = np.concatenate([lorenz(28, 3000), lorenz(40, 3000)])
    assert segment(values).changepoints == [pytest.approx(3000, abs=50)]


@pytest.mark.parametrize("seed", range(5))
def test_where_samples_fall_in_a_clean_cycle_is_no_change(seed):
    assert segment(np.sin(2 * np.pi * ROWS / 43.98), seed=seed).changepoints == []


def test_a_random_walk_seldom_gets_a_change():
    with warnings.catch_warnings(action="ignore", category=segflow.MisfitWarning):
        found = [segment(noise(1, 5000, seed).cumsum()).changepoints for seed in range(40)]
    assert sum(map(bool, found)) <= 2


def test_units_do_not_matter():
    values = CHANGES["frequency"]
    expected = segment(values).changepoints
    assert segment(1e9 + values / 1000, 1.7e9 + ROWS / 1000).changepoints == expected
    assert segment(1e-100 * values).changepoints == expected


def test_uneven_times_and_long_gaps():
    times = np.sort(np.random.default_rng(0).uniform(0, 3000, 3000))
    assert segment(two_tones(times) + noise(), times).change_times == [pytest.approx(1200, abs=15)]
    visits = ROWS + 1e6 * (ROWS // 500)
    assert segment(np.sin(visits / 5) + noise(), visits).changepoints == []


def test_wide_windows_follow_a_slow_cycle():
    times = np.arange(30_000) / 10
    found = segment(two_tones(times) + noise(0.02, 30_000)).changepoints
    assert found == [pytest.approx(12_000, abs=60)]


@pytest.mark.parametrize(
    "searcher", ["pelt", "optimal-partitioning", "binary", "bottom-up", "window"]
)
@pytest.mark.parametrize("options", ["", ":changes=2"])
def test_every_searcher_works(searcher, options):
    result = segment(tones([20, 33, 50], 1000) + noise(), searcher=searcher + options)
    assert result.changepoints == pytest.approx([1000, 2000], abs=15)


@pytest.mark.parametrize("count", [0, 1, 5])
def test_a_known_number_of_changes_is_kept_to(count):
    result = segment(tones([20, 33, 50], 1000) + noise(), searcher=f"pelt:changes={count}")
    assert len(result.changepoints) == count
    assert metrics.count_matches([1000, 2000], result.changepoints, 20) == min(count, 2)


def test_modes_that_return():
    result = segment(tones([20, 31, 20, 47, 31], 1000) + noise(shape=5000))
    assert result.modes == [0, 1, 0, 2, 1]


def test_short_regimes_that_alternate_pool_their_evidence():
    result = segment(tones([20, 30] * 6, 400) + noise(0.15, 4800))
    assert result.changepoints == pytest.approx(range(400, 4800, 400), abs=25)
    assert result.modes == [0, 1] * 6


def test_a_forced_cut_stays_within_its_mode():
    result = segment(tones([20, 33, 50], 1000) + noise(), searcher="pelt:changes=3,min_size=300")
    assert len(set(result.modes)) == 3


def test_a_step_between_stronger_changes_is_found():
    result = segment(tones([13, 20, 31, 31, 47, 70], 500) + 3 * (ROWS >= 1500) + noise())
    assert result.changepoints == pytest.approx(range(500, 3000, 500), abs=15)
    assert result.probabilities.sum() == pytest.approx(5, abs=0.2)


def test_many_changes_between_few_modes():
    kinds = np.random.default_rng(0).integers(1, 3, 40).cumsum() % 3
    result = segment(tones(np.array([14, 22, 35])[kinds], 700) + noise(shape=28_000))
    assert result.changepoints == pytest.approx(range(700, 28_000, 700), abs=25)
    assert len(set(zip(result.modes, kinds, strict=True))) == len(set(result.modes)) == 3


def test_gaps_are_filled_and_the_last_regime_continues():
    values, hidden = two_tones() + noise(), (abs(ROWS - 600) < 50) | (ROWS % 7 == 3)
    result = segment(np.where(hidden, np.nan, values))
    inside = hidden & (abs(ROWS - 1200) > 20)
    assert np.std((result.predict()[:, 0] - two_tones())[inside]) < 0.08
    future = np.arange(3000, 3200, 0.5)
    assert np.abs(result.predict(future)[:, 0] - two_tones(future)).max() < 0.25
    assert result.deviation([3001]) < result.deviation([1e6]) == pytest.approx(0.71, abs=0.1)


@pytest.mark.parametrize("name", ["white noise", "sine on a drift"])
def test_the_band_covers_hidden_rows(name):
    values, hidden = QUIET[name], noise(1, seed=1) > 1
    result = segment(np.where(hidden, np.nan, values))
    errors = np.abs(result.predict()[:, 0] - values) / result.deviation()[:, 0]
    assert 0.84 < np.mean(errors[hidden] < 1.645) < 0.97


def test_a_gradual_change_is_warned_of():
    with pytest.warns(segflow.MisfitWarning, match="changes gradually"):
        segment(np.sin(ROWS / 5) * np.linspace(1, 3, 3000) + noise(0.05))


def test_a_change_of_sampling_is_warned_of():
    times = np.sort(np.random.default_rng(0).uniform(0, 1000, 2000))
    times = np.r_[times, np.sort(np.random.default_rng(1).uniform(1000, 2500, 1000))]
    with pytest.warns(segflow.MisfitWarning, match="spaced differently"):
        segment(np.sin(times / 5) + noise(), times)


def test_a_channel_that_is_outweighed_is_named():
    second = np.sin(ROWS / 6) * np.where(ROWS < 2200, 1, 1.3) + noise(0.2, seed=1)
    with pytest.warns(segflow.MisfitWarning, match=r"Rows 1\d+-2999.*channel 1"):
        segment(np.c_[CHANGES["frequency"], second])


def test_a_change_that_is_put_down_to_chaos_is_warned_of(monkeypatch):
    monkeypatch.setattr(Pilot, "mode_penalty", 1e3)
    with pytest.warns(segflow.MisfitWarning, match=r"signs of a change.*pelt:changes=1"):
        assert segment(CHANGES["frequency"]).changepoints == []


def test_a_channel_with_too_few_values_is_named():
    rare = np.where(ROWS % 50 == 0, ROWS > 2000, np.nan)
    with pytest.warns(segflow.MisfitWarning, match=r"under 128.*changes: 1 \(counting"):
        assert len(segment(np.c_[CHANGES["frequency"], rare]).changepoints) == 1


def test_too_few_cycles_are_warned_of():
    with pytest.warns(segflow.MisfitWarning, match="fewer than 12.*'gp'"):
        segment(np.sin(ROWS / 55) + noise())


@pytest.mark.parametrize("times", [np.arange(100), np.arange(400) // 4])
def test_a_short_series_is_refused_with_the_model_to_use(times):
    with pytest.raises(segflow.SegflowError, match=r"128 or more times.*'gp' or 'trend'"):
        segment(np.sin(times), times)


def test_a_series_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(model, "MAX_VALUES", 2999)
    with pytest.raises(segflow.SegflowError, match=r"3,000 values.*Thin or split"):
        segment(ROWS)


def test_the_seed_is_the_only_source_of_chance():
    first, again, other = (segment(CHANGES["level"], seed=x).segments[0].score for x in (1, 1, 2))
    assert first == again != other


def test_real_recordings_are_covered_as_documented(shared_data):
    spec, coverings = {"name": "recordings", "path": shared_data / "recordings" / "tssb"}, []
    for example in segflow.create("dataset", spec).examples("test"):
        with warnings.catch_warnings(action="ignore", category=segflow.MisfitWarning):
            found = segment(example.values).changepoints
        coverings.append(metrics.covering(example.changepoints, found, len(example.times)))
    assert np.mean(coverings) > 0.87

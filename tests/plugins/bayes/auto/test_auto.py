"""What `auto` says, what it can be told, and odd input."""

# One case a line reads best.
# ruff: noqa: E501
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import segflow
from segflow.metrics import count_matches

pytestmark = pytest.mark.filterwarnings("ignore::segflow.MisfitWarning", "error::RuntimeWarning")
rows = np.arange


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def weekly(rng):
    days = pd.date_range("2024-01-01", periods=280)
    return pd.Series(
        100 - 20 * (days.day_of_week > 4) + 8 * (rows(280) >= 150) + rng.normal(size=280), days
    )


def pulses(rng):
    return 4 * np.r_[rows(700) % 35 < 3, rows(700) % 14 < 3] + rng.normal(0, 0.1, 1400)


def test_a_step_under_a_weekly_cycle_is_found_described_and_continued(rng):
    result = segflow.segment(weekly(rng))
    assert result.changepoints == [150]
    assert "a weekly cycle" in result.description
    assert "'trend'" in result.description
    assert float(result.what_changed[0].removeprefix("level up by ").split()[0]) == pytest.approx(
        8, abs=0.4
    )
    assert result.confidence[0] > 0.99
    later = result.predict(pd.to_datetime(["2025-01-03", "2025-01-04"]))
    assert later[:, 0] == pytest.approx([108, 88], abs=0.5)
    levels = [segment.parameters["level"].mean for segment in result.segments]
    assert levels == pytest.approx([100 - 40 / 7, 108 - 40 / 7], abs=0.3)


@pytest.mark.parametrize(
    ("make", "assumed", "changed"),
    [
        (lambda g, s: g.normal(0, 1 + 2 * s), "white noise", "spread"),
        (lambda g, s: np.cumsum(0.1 * s) + g.normal(size=400), "lines", "slope 0 to 0.1 per row"),
        (lambda g, s: np.exp(np.cumsum(0.01 + 0.02 * s) + g.normal(0, 0.03, 400)), "log scale", "growth 1% to 3"),
        (lambda g, s: g.poisson(0.5 + 2 * s), "counts", "count per row"),
        (lambda g, s: np.where(g.random(400) < 0.1 + 0.7 * s, "on", "off"), "2 states", "share of value="),
        (lambda g, s: (g.random(400) < 0.2 + 0.6 * s) * g.gamma(1, 5, 400), "heap of values at 0", "share of 0"),
        (lambda g, s: np.sin(np.cumsum(0.2 + 0.3 * s)) + g.normal(0, 0.1, 400), "oscillation", "rows to 12"),
        (lambda g, s: np.c_[(x := g.normal(size=400)), (1 - 2 * s) * x + g.normal(0, 0.4, 400)], "noise", "correlation"),
    ],
)  # fmt: skip
def test_it_says_what_it_assumed_and_what_changed(rng, make, assumed, changed):
    result = segflow.segment(make(rng, 1.0 * (rows(400) >= 200)))
    assert result.changepoints == pytest.approx([200], abs=15)
    assert assumed in result.description
    assert changed in result.what_changed[0]


def test_only_the_channels_that_changed_are_named(rng):
    frame = pd.DataFrame(rng.normal(size=(200, 12)), columns=[f"probe {x}" for x in "abcdefghijkl"])
    frame.loc[120:, "probe e"] -= 3
    result = segflow.segment(frame)
    assert result.changepoints == [120]
    assert result.what_changed[0].startswith("probe e: level down by")
    assert result.what_changed[0].count("probe") == 1
    assert set(result.segments[0].parameters) == {
        f"{x}_{k}" for x in ("level", "rise") for k in range(12)
    }


def test_level_and_rise_are_those_of_least_squares(rng):
    values = 3 + 0.1 * rows(150) + rng.normal(size=150)
    found, line = (
        segflow.segment(values).segments[0].parameters,
        stats.linregress(rows(150), values),
    )
    assert found["level"].mean == pytest.approx(values.mean())
    assert found["rise"].mean == pytest.approx(149 * line.slope)
    assert found["rise"].high - found["rise"].low == pytest.approx(
        3.29 * 149 * line.stderr, rel=0.2
    )


@pytest.mark.parametrize("size", [30.0, 1e30])
def test_spikes_of_any_size_are_listed_and_hide_nothing(rng, size):
    values = rng.normal(size=300) + 3 * (rows(300) >= 200)
    values[[40, 41, 299]] = size
    result = segflow.segment(values)
    assert (result.changepoints, result.outliers) == ([200], [40, 41, 299])
    assert "too early" in repr(result)


@pytest.mark.parametrize(
    "make",
    [
        lambda g: g.poisson(0.4, 2000),
        lambda g: g.negative_binomial(1, 0.15, 2000),
        lambda g: g.lognormal(0, 1.2, 2000),
        lambda g: (g.random(2000) < 0.3) * g.gamma(0.7, 8, 2000),
    ],
)
def test_bands_follow_the_noise(rng, make):
    values = make(rng)
    result = segflow.segment(values)
    low, high = result.band([1000.0], level=0.8)
    assert low.item() >= 0
    assert [low.item(), high.item()] == pytest.approx(np.quantile(values, [0.1, 0.9]), rel=0.15)
    assert result.predict([1000.0]).item() == pytest.approx(values.mean(), rel=0.1)
    assert result.deviation([1000.0]).item() == pytest.approx(values.std(), rel=0.25)


def test_a_wandering_series_gets_its_turns_with_a_warning_and_little_confidence():
    result = segflow.segment(np.random.default_rng(100).normal(size=500).cumsum())
    assert result.changepoints
    assert max(result.confidence) < 0.5
    assert "chance alone" in result.warnings[0]


def test_a_leap_in_a_wandering_series_is_reported_alone(rng):
    result = segflow.segment(rng.normal(size=400).cumsum() + 15 * (rows(400) >= 260))
    assert result.changepoints == [260]
    assert result.confidence[0] > 0.8


def test_noise_that_comes_in_bursts_is_warned_of(rng):
    sizes = np.exp(lfilter([0.4], [1, -0.85], rng.normal(size=1500)))
    result = segflow.segment(sizes * rng.normal(size=1500))
    assert "bursts" in result.warnings[0]
    assert "recurrence" not in result.description


def test_a_recording_gets_recurrences_answer_with_levels_besides(rng):
    values = pulses(rng)
    result, own = segflow.segment(values), segflow.segment(values, model="recurrence")
    assert "'recurrence'" in result.description
    assert result.changepoints == own.changepoints == pytest.approx([700], abs=35)
    assert (result.modes, result.intervals()) == (own.modes, own.intervals())
    assert result.segments[1].parameters["level"].mean == pytest.approx(
        values[700:].mean(), abs=0.05
    )


def test_frequent_steps_are_not_taken_for_a_recording(rng):
    levels = np.cumsum(rng.choice([-1, 1], 240) * rng.uniform(4, 8, 240))
    result = segflow.segment(np.repeat(levels, 25) + rng.normal(size=6000))
    found = result.changepoints
    assert count_matches(list(range(25, 6000, 25)), found, 2) >= max(len(found), 239) - 2


@pytest.mark.parametrize(
    "signs", [lambda g: np.resize([1, -1], 50), lambda g: g.choice([1, -1], 50)]
)
def test_frequent_steps_are_not_taken_for_correlated_noise(rng, signs):
    lengths = rng.integers(15, 45, 50)
    values = np.repeat(np.cumsum(3 * signs(rng)), lengths) + rng.normal(size=lengths.sum())
    found = segflow.segment(values).changepoints
    assert count_matches(lengths.cumsum()[:-1].tolist(), found, 4) >= max(len(found), 49) - 1


@pytest.mark.parametrize("seed", [3, 5, 7])
def test_a_step_halfway_is_no_cycle_of_half_the_series(seed):
    noise = np.random.default_rng(seed).normal(size=240)
    result = segflow.segment(10 * np.sin(rows(240) * np.pi / 6) + 3 * (rows(240) >= 131) + noise)
    assert result.changepoints == pytest.approx([131], abs=2)


def test_equal_stairs_are_steps_and_no_sawtooth(rng):
    result = segflow.segment(np.repeat(4.0 * rows(8), 50) + rng.normal(size=400))
    assert result.changepoints == pytest.approx(rows(50, 400, 50), abs=2)


@pytest.mark.parametrize(("length", "changes"), [(20, 0), (200, 11)])
def test_alternating_levels_are_a_cycle_if_brief_and_steps_if_long(rng, length, changes):
    values = 3 * (rows(12 * length) // length % 2) + rng.normal(size=12 * length)
    assert len(segflow.segment(values).changepoints) == changes


@pytest.mark.parametrize("period", [7, np.timedelta64(7, "D"), "7D", "168h", [7, 28]])
def test_a_period_can_be_given_in_rows_or_as_a_duration(rng, period):
    result = segflow.segment(weekly(rng), model={"name": "auto", "period": period})
    assert result.changepoints == [150]
    assert "a weekly cycle" in result.description


@pytest.mark.parametrize(
    ("option", "make", "before", "after"),
    [
        ("period=0", lambda g: 3 * np.sin(rows(300)) + g.normal(size=300), "a cycle of", "noise"),
        ("scale=plain", lambda g: g.lognormal(size=300), "log scale", "not normal"),
        ("scale=log", lambda g: g.normal(100, 1, 300), "assumed levels", "log scale"),
        ("kind=amounts", lambda g: g.poisson(0.5, 300), "counts", "noise"),
        ("kind=counts", lambda g: g.binomial(20, 0.5, 300), "noise", "counts"),
        ("kind=states", lambda g: g.binomial(3, 0.5, 300), "noise", "4 states"),
        ("pieces=lines", lambda g: g.normal(size=300).cumsum(), "wandering", "correlated"),
        ("pieces=rhythms", lambda g: g.normal(size=300), "white", "oscillation"),
        ("pieces=turns", lambda g: g.normal(size=300), "white", "wandering"),
        ("pieces=recurrence", lambda g: g.normal(size=300), "white", "'recurrence'"),
        ("correlation=0.5", lambda g: g.normal(size=300), "white", "(0.50)"),
        ("curve=false", lambda g: (rows(300) / 30) ** 2 + g.normal(size=300), "curve", "lines"),
        ("normal=true", lambda g: g.uniform(-1, 1, 300), "not normal", "white noise."),
        ("held=false", lambda g: np.repeat(g.normal(size=100), 3), "held", "noise"),
        ("independent=true", lambda g: g.normal(size=(200, 1)) + g.normal(size=(200, 3)), "share", "noise."),
    ],
)  # fmt: skip
def test_each_assumption_can_be_overridden(rng, option, make, before, after):
    values = make(rng)
    assert before in segflow.segment(values).description
    with_options = segflow.segment(values, model=f"auto:{option}").description
    assert after in with_options
    assert before not in with_options


@pytest.mark.parametrize(
    ("period", "frequency", "name"),
    [(12, "MS", "yearly"), ("1Y", "MS", "yearly"), (5, "B", "weekly")],
)
def test_a_period_in_rows_follows_the_calendar(rng, period, frequency, name):
    cycle = np.resize(rng.normal(0, 20, 5 if frequency == "B" else 12), 240)
    times = pd.date_range("2000-01-03", periods=240, freq=frequency)
    values = cycle + 5 * (rows(240) >= 130) + rng.normal(size=240)
    result = segflow.segment(values, times, model={"name": "auto", "period": period})
    assert result.changepoints == [130]
    assert f"a {name} cycle" in result.description


def test_a_given_period_keeps_its_name_though_the_cycle_is_faint(rng):
    values = np.sin(rows(280) * 6 * np.pi / 7) + rng.normal(size=280)
    assert "a cycle of 7 rows" in segflow.segment(values, model="auto:period=7").description


def test_a_step_on_a_curve_is_given_at_its_own_size(rng):
    values = 40 * ((rows(400) - 200) / 200) ** 2 - 5 * (rows(400) >= 260) + rng.normal(size=400)
    result = segflow.segment(values)
    assert result.changepoints == [260]
    assert float(result.what_changed[0].removeprefix("level down by ").split()[0]) == pytest.approx(
        5, abs=0.6
    )
    assert result.deviation([700.0]).item() > 10 * result.deviation([350.0]).item()


@pytest.mark.parametrize("row", [80, 199])
def test_counts_have_outliers_too(rng, row):
    result = segflow.segment(rng.poisson(1, 200) + 14 * (rows(200) == row))
    assert (result.changepoints, result.outliers) == ([], [row])


def test_growing_counts_go_on_growing(rng):
    result = segflow.segment(rng.poisson(np.exp(0.03 * rows(150))))
    assert result.predict([180.0]).item() == pytest.approx(np.exp(0.03 * 180), rel=0.2)


def test_a_cycle_that_shifts_is_warned_of(rng):
    values = 20 * np.sin((rows(1440) - 3 * (rows(1440) >= 720)) * np.pi / 12) + rng.normal(
        0, 3, 1440
    )
    assert "shifts in its timing" in segflow.segment(values).warnings[0]


def test_results_pickle(rng):
    for result in (
        segflow.segment(weekly(rng).iloc[rows(280) % 7 < 5]),
        segflow.segment(pulses(rng)),
    ):
        copy = pickle.loads(pickle.dumps(result))
        assert (copy.intervals(), copy.what_changed) == (result.intervals(), result.what_changed)


def test_the_table_shows_the_channel_that_changed_first(cli, rng):
    frame = pd.DataFrame(rng.normal(size=(100, 8)), columns=list("abcdefgh"))
    frame.assign(g=frame.g + 5 * (rows(100) >= 50)).to_csv("wide.csv", index=False)
    assert "mode  g level" in cli("segment", "wide.csv").out


def test_spikes_can_be_kept(rng):
    values = rng.normal(size=200) + 20 * (rows(200) // 2 == 50)
    result = segflow.segment(values, model="auto:outliers=false,normal=true")
    assert (result.changepoints, result.outliers) == ([100, 102], [])


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("period=-3", "positive number"),
        ("period=weekly", "duration such as"),
        ("period=7D", "not dates"),
        ("period=500", "no longer than the series"),
        ("period=0.5", "longer than a row"),
        ("scale=ln", "plain, sqrt, log"),
        ("scale=log", "'value' has negative values"),
        ("kind=counts", "not whole numbers"),
        ("kind=states", "100 distinct values"),
        ("pieces=recurrence,period=7", "no other option"),
        ("correlation=1", "between -1 and 1"),
    ],
)
def test_an_option_that_cannot_hold_is_refused_with_its_remedy(rng, option, message):
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.segment(rng.normal(size=100), model=f"auto:{option}")


@pytest.mark.parametrize("make", [weekly, pulses])
def test_penalty_min_size_and_searchers_apply(rng, make):
    values = make(rng)
    assert segflow.segment(values, penalty=1e5).changepoints == []
    assert segflow.segment(values, min_size=len(values) // 2 + 1).changepoints == []
    assert len(segflow.segment(values, searcher="pelt:changes=3").changepoints) == 3
    found = segflow.segment(values, searcher="binary").changepoints
    assert found == pytest.approx(segflow.segment(values).changepoints, abs=2)


@pytest.mark.parametrize("unit", [1e-120, -3.0, 1e120])
def test_units_of_value_and_time_change_nothing(rng, unit):
    values = 4 * np.sin(rows(300) / 3) + 2 * (rows(300) >= 170) + rng.normal(size=300)
    expected = segflow.segment(values).changepoints
    assert (
        segflow.segment(unit * (values + 50), 1.7e9 + rows(300) / 64).changepoints == expected != []
    )


def test_a_vast_gap_in_time_invents_no_change(rng):
    values = rng.normal(size=300) + 4 * (rows(300) >= 60)
    assert segflow.segment(values, rows(300) + 1e12 * (rows(300) >= 150)).changepoints == [60]


def test_a_range_that_swamps_the_noise_is_warned_of(rng):
    values = rng.normal(size=300) + 4 * (rows(300) >= 200)
    assert segflow.segment(values + 1e5 * (rows(300) >= 100)).changepoints == [100, 200]
    assert "lost to rounding" in segflow.segment(values + 1e9 * (rows(300) >= 100)).warnings[0]


@pytest.mark.parametrize(
    "values",
    [[1.0, 2], [1.0, 5, 2], np.zeros(600), rows(200.0), rows(200) % 2, np.exp(rows(200) / 10), 1e-300 * rows(50)],
)  # fmt: skip
def test_short_and_exact_series_get_no_change_and_finite_answers(values):
    result = segflow.segment(values)
    is_too_small = 0 < np.ptp(values) < 1e-200
    assert (result.changepoints, len(result.warnings)) == ([], is_too_small)
    assert np.isfinite([result.predict(), result.deviation(), *result.band()]).all()


def test_channels_need_not_overlap_vary_or_have_values(rng):
    values = np.c_[rng.normal(size=(300, 2)), np.full(300, 7.0), np.full(300, np.nan)]
    values[70:, 1] += 4
    values[:150, 0] = values[150:, 1] = np.nan
    result = segflow.segment(values)
    assert result.changepoints == [70]
    assert result.predict([100.0])[0] == pytest.approx([0, 4, 7, np.nan], abs=0.3, nan_ok=True)
    assert set(result.segments[0].parameters) == {"level_1", "rise_1"}


def test_the_command_reports_in_the_files_own_terms(cli, rng):
    weekly(rng).rename("sales").rename_axis("day").to_csv("sales.csv")
    out = cli("segment", "sales.csv").out
    assert all(
        words in out for words in ["a weekly cycle", "2024-05-30", "level up by", "sales level"]
    )
    record = json.loads(cli("segment", "sales.csv", "--json").out)
    assert set(record["segments"][0]["parameters"]) == {"level", "rise"}


def test_the_callers_random_state_is_left_alone(rng):
    np.random.seed(1)
    segflow.segment(rng.poisson(30, 100))
    assert np.random.random() == np.random.RandomState(1).random()

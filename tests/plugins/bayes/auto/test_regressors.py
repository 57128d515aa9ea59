"""Inputs, errors, trials and calendars: their fits against independent ones, and their answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit, logsumexp

import segflow
from segflow_bayes.auto.components.calendar import READINGS
from segflow_bayes.auto.likelihoods.regression import Regression
from segflow_bayes.auto.likelihoods.tilts import TiltScore, fit_tilts
from segflow_bayes.auto.priors import AMPLITUDE_SCALE, TILT_VARIANCE
from segflow_bayes.common.ar1 import AR1, gaps_of
from segflow_bayes.common.least_squares import OPTION_ODDS, SegmentPriors, fit_lines
from segflow_bayes.common.partition import Partition

rows = np.arange


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def one(score, start, end):
    return score(np.array([start]), np.array([end]))[0]


def test_each_segment_gets_weighted_least_squares_without_the_terms_it_lacks(rng):
    times, columns, weights = rows(200.0), rng.normal(size=(2, 200)), rng.uniform(0.2, 2, 200)
    values = np.where(times < 120, 3 * columns[0] + 0.1 * times, -2 * columns[1])
    values += rng.normal(size=200) / np.sqrt(weights)
    pieces = Partition(times, np.array([0, 120, 200]), weights)
    lines = fit_lines(pieces, gaps_of(times), values, list(columns), 1e-9)
    assert (lines.coefficients != 0).tolist() == [[True, True, False], [False, False, True]]
    design, roots = np.c_[np.ones(120), times[:120], columns[0, :120]], np.sqrt(weights[:120])
    level, *expected = np.linalg.lstsq(design * roots[:, None], values[:120] * roots)[0]
    assert lines.coefficients[0, :2] == pytest.approx(expected)
    assert lines.levels[0] == pytest.approx(level + expected[0] * pieces.middles[0])


def test_the_evidence_of_a_selected_column_under_weights_matches_quadrature(rng):
    times, (idle, column), weights = rows(80.0), rng.normal(size=(2, 80)), rng.uniform(0.2, 2, 80)
    values = 2 * column + rng.normal(size=80) / np.sqrt(weights)
    priors, white = SegmentPriors(slope=60.0, amplitude=20.0, noise=60.0), AR1(0.0, gaps_of(times))
    score = Regression(times, values, [idle, column], white, 1.0, 1e7, priors, weights)
    levels, sizes = np.meshgrid(np.linspace(-1, 1, 201), np.linspace(1, 3, 201))
    residuals = values - levels[..., None] - sizes[..., None] * column
    terms = stats.norm.logpdf(residuals * np.sqrt(weights)).sum(axis=-1)
    terms += stats.cauchy(np.median(values), values.std()).logpdf(levels)
    terms += stats.cauchy(0, AMPLITUDE_SCALE).logpdf(sizes) - 20
    assert one(score, 0, 80) == pytest.approx(logsumexp(terms) + np.log(1e-4), abs=0.05)


def test_a_logistic_fit_matches_scipy(rng):
    x = rng.normal(size=4000)
    chosen = rng.random(4000) < expit(0.5 + 1.5 * x)
    events, pieces = np.c_[~chosen, chosen] * 1.0, Partition(rows(4000.0), np.array([0, 4000]))
    tilts = fit_tilts(pieces, events, np.full((4000, 2), 0.5), x[None], is_pooled=False)
    signs = np.where(chosen, -1, 1)
    best = optimize.minimize(lambda b: np.logaddexp(0, signs * (b[0] + b[1] * x)).sum(), [0, 0])
    assert tilts.coefficients[0] == pytest.approx(best.x, abs=0.005)


def test_the_score_test_of_a_poisson_coefficient_is_near_its_bayes_factor(rng):
    x = rng.normal(size=2000)
    counts = rng.poisson(3 * np.exp(0.08 * x)) * 1.0
    score = TiltScore(counts[:, None], np.ones((2000, 1)), x[None], np.ones((2000, 1)))
    tried = np.linspace(-0.3, 0.3, 601)
    # With the rate integrated out, the counts are multinomial.
    gains = tried * (counts @ x) - counts.sum() * np.log(np.exp(np.outer(tried, x)).mean(axis=1))
    factor = np.exp(gains) @ stats.norm(0, TILT_VARIANCE**0.5).pdf(tried) * 0.001
    expected = np.log((OPTION_ODDS + factor) / (OPTION_ODDS + 1))
    assert expected > 1 and one(score, 0, 2000) == pytest.approx(expected, abs=0.1)


def test_a_coefficient_is_named_and_predictions_follow_other_inputs(rng):
    price = rng.normal(20, 4, 300)
    sales = 200 - np.where(rows(300) < 150, 2, 5) * (price - 20) + rng.normal(0, 0.5, 300)
    result = segflow.segment(pd.DataFrame({"sales": sales, "price": price}), inputs="price")
    assert result.what_changed[0].startswith("coefficient of 'price' -2 to -5")
    assert np.std(result.predict(rows(300)).ravel() - sales) < 0.6
    ahead = result.predict([300, 301], inputs=[10, 30])
    assert np.ravel(ahead) == pytest.approx([250, 150], abs=1)


def test_a_constant_or_repeated_input_does_no_harm(rng):
    x = rng.normal(size=200)
    values = 3 * x + 5 * (rows(200) >= 90) + rng.normal(size=200)
    assert segflow.segment(values, inputs=np.c_[x, x, np.ones(200)]).changepoints == [90]


def test_bands_follow_each_rows_error(rng):
    errors = np.resize(np.repeat([0.1, 2.0], 10), 1000)
    values = rng.normal(5, errors)
    low, high = map(np.ravel, segflow.segment(values, errors=errors).band(rows(1000)))
    assert (high - low) / 2 == pytest.approx(stats.norm.ppf(0.95) * errors, rel=0.06)


def test_successes_are_predicted_out_of_their_trials(rng):
    trials = np.resize([20, 500], 400)
    values = rng.binomial(trials, np.where(rows(400) < 250, 0.3, 0.4))
    result = segflow.segment(values, trials=trials)
    assert result.what_changed[0].startswith("share of successes from 30")
    assert result.segments[1].parameters["level"].mean == pytest.approx(0.4, abs=0.02)
    low, high = map(np.ravel, result.band([0, 1]))
    assert np.array([low, high]) == pytest.approx(
        np.array(stats.binom.interval(0.9, [20, 500], 0.3)), abs=3
    )


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_month_ends_are_forecast(rng, zone):
    days = pd.date_range("2022-01-01", "2023-12-31", tz=zone)
    values = pd.Series(rng.normal(50 + 20 * days.is_month_end), days)
    result = segflow.segment(values)
    assert "an effect of month ends" in result.description
    ahead = result.predict(pd.date_range("2024-06-29", periods=3, tz=zone))
    assert np.ravel(ahead) == pytest.approx([50, 70, 50], abs=1)


def test_the_readings_of_the_calendar_agree_with_pandas():
    dates = pd.date_range("1968-01-01", "1973-12-31")
    month, working, day, quarter, _, date, easter = (
        read(dates.to_numpy().astype("M8[D]")) for _, read in READINGS
    )
    assert np.array_equal(month == 1, dates.is_month_end)
    assert np.array_equal(quarter == 1, dates.is_quarter_end)
    assert np.array_equal(working == 1, dates == dates + pd.offsets.BMonthEnd(0))
    assert np.array_equal(day, dates.day) and len(set(date)) == 366
    assert set(dates[easter == easter[dates == "1968-04-14"]].day_of_week) == {6}


@pytest.mark.parametrize(
    ("model", "known", "words"),
    [
        ("auto:pieces=rhythms", {"errors": 1.0}, "pieces=rhythms cannot use errors"),
        ("auto:pieces=recurrence", {"inputs": rows(60)}, "cannot use inputs"),
        ("auto:scale=log", {"trials": 9}, "has trials"),
        ("auto:kind=counts", {"errors": 1.0}, "kind=counts cannot use"),
        ("auto:kind=states", {"inputs": rows(60)}, "inputs for two states, not 3"),
        ("auto", {"inputs": np.eye(60)[:, :17]}, "17 inputs are past the limit of 16"),
        ("auto:outliers=2.5", {}, "outliers is 2.5"),
    ],
)
def test_what_cannot_be_used_is_refused(model, known, words):
    with pytest.raises(segflow.SegflowError, match=words):
        segflow.segment(rows(60) ** 3 % 7 % 4, model=model, **known)

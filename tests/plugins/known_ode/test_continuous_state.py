"""A state that carries on across changes, and one with process noise."""

import sys
from pathlib import Path

import numpy as np
import pyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import logsumexp

import segflow
from segflow_known_ode import KnownOde

sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))
import equations as trials

NOISE = 0.2


def ramp(**changes):
    """Linear in every unknown, so its evidence is a Gaussian's given the changes' times."""
    return KnownOde(
        lambda time, state, parameters: (parameters[0] + parameters[1] * time / 100,),
        parameters={"slope": dist.Normal(0.0, 1.0), "bend": dist.Normal(0.0, 1.0)},
        start={"height": dist.Normal(0.0, 3.0)},
        **{"noise": NOISE, "continuous": True, "shared": ["bend"], "step": 1.0, "horizon": 40.0}
        | changes,
    )


def design(rows, switches):
    """The columns of the height, the bend and each slope."""
    times, edges = np.arange(rows)[:, None], np.r_[0, switches, np.inf]
    return np.c_[np.ones(rows), times**2 / 200, times.clip(edges[:-1], edges[1:]) - edges[:-1]]


def evidence(values, switches):
    columns = design(len(values), switches) * np.r_[3, np.ones(len(switches) + 2)]
    return stats.multivariate_normal(
        cov=columns @ columns.T + NOISE**2 * np.eye(len(values))
    ).logpdf(values)


def test_a_changes_probabilities_are_those_of_the_joint_evidence():
    values = np.random.default_rng(0).normal(design(60, [31.5]) @ [1, 0.3, 0.1, -0.15], NOISE)
    result = segflow.segment(values, model=ramp())
    by_row = [
        logsumexp([evidence(values, [row - x]) for x in (0.1, 0.3, 0.5, 0.7, 0.9)])
        for row in range(8, 53)
    ]
    exact = np.exp(by_row - logsumexp(by_row))
    assert result.probabilities[8:53] == pytest.approx(exact, abs=0.08)
    assert result.changepoints == [8 + exact.argmax()] and result.confidence[0] > 0.95
    total = sum(segment.score for segment in result.segments)
    assert total == pytest.approx(max(by_row) - np.log(5), abs=0.3)


def test_a_known_change_is_kept_and_sizes_are_measured_from_the_path_without_the_change():
    values = np.random.default_rng(0).normal(design(60, [29.5]) @ [1, 0.3, 0.1, -0.4], NOISE)
    result = segflow.segment(values, model=ramp(), known_changes=[45])
    assert result.changepoints == pytest.approx([30, 45], abs=1)
    assert (result.confidence[1], result.intervals()[1]) == (1, (45, 45))
    bend = np.sqrt(np.mean((0.5 * (np.arange(15) + 0.5)) ** 2)) / NOISE
    assert result.sizes[0] == pytest.approx(bend, rel=0.2) and result.sizes[1] < 3


def test_a_long_continuous_series_reports_what_one_regression_on_all_of_it_does():
    switches, slopes = np.arange(1, 14) * 20 - 0.5, np.resize([1.0, -1.0], 14)
    values = np.random.default_rng(0).normal(design(280, switches) @ [1, 0.1, *slopes], NOISE)
    result = segflow.segment(values, model=ramp())
    assert (
        result.changepoints == pytest.approx(switches + 0.5, abs=1) and result.modes == [0, 1] * 7
    )
    # A change's time enters through a step at it, as it does to first order.
    columns = np.c_[design(280, switches), np.arange(280)[:, None] > switches]
    covariance = np.linalg.inv(
        columns.T @ columns / NOISE**2 + np.diag([1 / 9] + [1] * 15 + [3] * 13)
    )
    means, reach = covariance @ columns.T @ values / NOISE**2, 1.645 * np.sqrt(np.diag(covariance))
    for segment, name, k in (
        (0, "bend", 1),
        (13, "bend", 1),
        (0, "slope", 2),
        (6, "slope", 8),
        (13, "slope", 15),
    ):
        expected = means[k] + reach[k] * np.array([0, -1, 1])
        assert result.segments[segment].parameters[name] == pytest.approx(
            expected, abs=0.4 * reach[k]
        )


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 0),
        ({"searcher": "pelt:changes=2"}, 2),
        ({"penalty": -30.0, "min_size": 25}, 1),
        ({"scorer": "l2", "searcher": "pelt:changes=1"}, 1),
    ],
)
@pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
def test_no_change_is_found_in_one_regime_unless_the_call_demands_it(options, count):
    values = np.random.default_rng(1).normal(0.1 * np.arange(60), NOISE)
    result = segflow.segment(values, model=ramp(), **options)
    assert len(result.changepoints) == count
    assert result.predict([0, 59])[:, 0] == pytest.approx([0, 5.9], abs=0.3)


def test_a_searcher_may_allow_fewer_changes_than_there_are_and_a_jump_is_a_misfit():
    values = np.random.default_rng(1).normal(np.repeat([0, 40], 30), NOISE)
    for searcher in ("pelt:changes=0", "pelt"):
        with pytest.warns(segflow.MisfitWarning, match="residuals"):
            segflow.segment(values, model=ramp(), searcher=searcher)


@pytest.mark.parametrize("name", ["epidemic-overdispersed", "tank-restarting"])
def test_a_benchmark_system_is_segmented_rightly(name):
    is_right, _, has_warned, _ = trials.run(trials.TRIALS[name](np.random.default_rng(100)))
    assert is_right and not has_warned


@pytest.mark.parametrize("continuous", [False, True])
def test_a_filter_follows_chaos_from_one_variable(continuous):
    trial = trials.lorenz(
        np.random.default_rng(100), "x", 20, 0.05, step=0.025, continuous=continuous
    )
    result = segflow.segment(trial.values, trial.times, model=trial.model)
    assert result.changepoints == pytest.approx(trial.changes, abs=8) and not result.warnings
    assert [x.parameters["rho"].mean for x in result.segments] == pytest.approx([28, 35], rel=0.02)
    # Far ahead, a forecast knows only the attractor.
    assert result.deviation([19.9, 40])[:, 0] == pytest.approx([0.55, 8.5], rel=0.3)


def test_chaos_without_diffusion_is_warned_of():
    trial = trials.lorenz(np.random.default_rng(100), "xyz", 24, 0.1, step=0.025, diffusion=None)
    with pytest.warns(segflow.MisfitWarning, match="chaotic.*Give diffusion"):
        segflow.segment(trial.values, trial.times, model=trial.model)


def test_replicates_that_share_their_times_are_followed_too():
    times = np.arange(40).repeat(7)
    values = np.random.default_rng(0).normal(np.abs(times - 24.5), NOISE)
    assert segflow.segment(values, times, model=ramp(horizon=30.0)).change_times == [25]

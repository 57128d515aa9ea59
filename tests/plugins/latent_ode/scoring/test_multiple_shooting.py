"""Segments longer than one solve."""

import copy
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.integrate import odeint

import segflow
from segflow_latent_ode.config import Architecture, Config, ResidualModel, Scaling, Validity
from segflow_latent_ode.net.dynamics import STEP
from segflow_latent_ode.net.network import Network
from segflow_latent_ode.net.trained import Trained
from segflow_latent_ode.scoring.scorers import ImportanceScorer
from segflow_latent_ode.training.augmentation import PieceBank
from segflow_latent_ode.training.constant_error import measure_constant_error

RATE, NOISE, STEPS = 25, 0.4, 8


def waves(*pieces):
    """From each piece's amplitude, frequency, phase and rows. The phase counts from time 0."""
    times = np.arange(sum(piece[3] for piece in pieces)) / RATE
    amplitude, frequency, phase = np.repeat([x[:3] for x in pieces], [x[3] for x in pieces], 0).T
    clean = amplitude * np.sin(frequency * times + phase)
    return np.random.default_rng(0).normal(clean, 0.025), times, clean


def line():
    """x₀' = c and y = x₀: the state is a level, and the constant a slope."""
    size = Architecture(1, state=4, constants=1, width=8, encoder_width=4, steps=STEPS, bins=8)
    network = Network(size)
    with torch.no_grad():
        for weights in network.parameters():
            weights.zero_()
        for layer, source in ((network.dynamics.field, 4), (network.dynamics.decoder, 0)):
            layer.inner[-1, 0] = 9  # a saturated gate leaves the unit linear
            layer.inner[source, layer.outer.shape[1]] = layer.outer[0, 0] = 1
    noise = ResidualModel.uncorrelated([NOISE], [0.0], None)
    scaling, seen = Scaling(1.0, [0.0], [0.0], [1.0]), Validity(0, 9, [-9], [9], 9)
    history = {"truncated_starts": True}
    return Trained(
        Config(size, scaling, noise, noise, noise, seen, training=history, constant_error=0.0),
        network,
    )


def test_the_evidence_equals_an_integral_over_the_constant():
    times = np.arange(64) / 16
    values = np.random.default_rng(0).normal(0.2 * times - 0.5, NOISE)
    slopes = np.linspace(-1, 1, 801)

    def given_slopes(start, end):
        rises = np.outer(slopes, times[start:end] - times[start]) * STEPS * STEP
        normal = stats.multivariate_normal(cov=1 + NOISE**2 * np.eye(end - start))
        return normal.logpdf(values[start:end] - rises)

    # Nodes are 8 rows apart, and one solve reaches 20 rows or a bin more.
    logs = stats.norm.logpdf(slopes) + given_slopes(3, 24)
    for start, lead, end in [(16, 24, 32), (24, 32, 40), (32, 40, 48), (40, 48, 59)]:
        logs += given_slopes(start, end) - given_slopes(start, lead)
    expected = np.logaddexp.reduce(logs) + np.log(slopes[1] - slopes[0])
    scorer = ImportanceScorer(line(), outliers=False).with_runtime(0, "cpu")
    scores = scorer.prepare(segflow.Trajectory(times, values))
    assert scores(np.array([3, 0]), np.array([59, 64]))[0] == pytest.approx(expected, abs=0.02)


def test_a_long_regime_is_one_segment_with_its_curve_parameters_and_mode(sine_model):
    values, times, clean = waves((5, 3.1, 0, 100), (2, 2.4, 1, 20), (5, 3.1, 2, 1500))
    values[[700, 1200]] += 4
    result = segflow.segment(values, times, model=sine_model)
    assert (result.changepoints, result.intervals()) == ([100, 120], [(100, 100), (120, 120)])
    assert (result.modes, result.outliers, result.warnings) == ([0, 1, 0], [700, 1200], [])
    assert np.abs(result.predict()[:, 0] - clean).max() < 0.1
    assert result.predict([66.0])[0, 0] == pytest.approx(5 * np.sin(3.1 * 66 + 2), abs=0.15)
    low, high = result.band()
    assert 0.85 < np.mean((low[:, 0] < values) & (values < high[:, 0])) < 0.99
    for name, truth in (("amplitude", 5), ("frequency", 3.1)):
        assert result.segments[2].parameters[name].mean == pytest.approx(truth, rel=0.02)
    assert "restarts" in result.description


@pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
@pytest.mark.parametrize("later", [(4, 3, 0.1), (4.3, 3, 0), (4, 3.1, -0.1 * 488 / RATE)])
def test_a_slight_jump_or_other_dynamics_inside_a_long_stretch_is_a_change(sine_model, later):
    values, times, _ = waves((4, 3, 0, 488), (*later, 500))
    assert segflow.segment(values, times, model=sine_model).changepoints == [
        pytest.approx(488, abs=6)
    ]


def test_populations_that_cycle_for_twelve_usual_lengths_have_no_change():
    def rates(state, time):
        return state * [1.2 - 0.7 * state[1], 1.7 * state[0] - 0.8]

    times = np.arange(2400) * 0.075
    values = np.random.default_rng(0).normal(odeint(rates, (2.2, 0.7), times), 0.01)
    result = segflow.segment(values, times, model="lotka-volterra")
    assert (result.changepoints, result.warnings) == ([], [])
    assert result.segments[0].parameters["alpha"].mean == pytest.approx(1.2, abs=0.05)


def test_without_restarts_a_segment_is_one_solve(sine_model):
    values, times, _ = waves((4, 3, 0, 400))
    trajectory, starts, ends = segflow.Trajectory(times, values), np.zeros(2, int), [100, 400]
    usual, single = (
        ImportanceScorer(sine_model, restarts=x).prepare(trajectory)(starts, np.array(ends))
        for x in (True, False)
    )
    assert usual[0] == single[0] and usual[1] != single[1]
    with pytest.warns(segflow.MisfitWarning, match="much longer"):
        segflow.segment(values, times, model=sine_model, scorer="importance:restarts=false")


def test_a_network_that_mixes_its_constants_with_its_state_is_told_apart(sine_model):
    trained, examples = sine_model.trained, segflow.create("dataset", "sine").examples("train", 12)
    pieces = [piece.trajectory for example in examples for piece in example.pieces()]
    chirps = [segflow.Trajectory(x.times * (1 + x.times / 200), x.values) for x in pieces]
    steady, drifting = (
        measure_constant_error(trained, PieceBank(x, trained.config.scaling, 28))
        for x in (pieces, chirps)
    )
    assert steady == trained.config.constant_error < drifting


def test_a_model_with_unsteady_constants_warns_of_changes_that_are_no_jumps(sine_model):
    config = replace(sine_model.trained.config, constant_error=0.03)
    scorer = ImportanceScorer(replace(sine_model.trained, config=config))
    values, times, _ = waves((6, 2.5, 0, 100), (2, 3, 1, 100), (2, 3.5, 1 - 0.5 * 8, 100))
    with pytest.warns(segflow.MisfitWarning, match=r"^Rows \d+-299: .*may be false"):
        result = segflow.segment(values, times, scorer=scorer)
    assert result.changepoints == [100, pytest.approx(200, abs=3)]


def test_dynamics_that_drift_are_cut_with_a_warning(sine_model):
    times = np.arange(1000) / RATE
    values = np.random.default_rng(0).normal(4 * np.sin((2.5 + 0.005 * times) * times), 0.025)
    with pytest.warns(segflow.MisfitWarning, match="may be drifting"):
        assert segflow.segment(values, times, model=sine_model).changepoints


def test_a_gap_in_a_long_regime_is_bridged_or_else_warned_of(sine_model):
    def across(gap):
        times = np.arange(1000) / RATE
        times[751:] += gap
        values = np.random.default_rng(0).normal(4 * np.sin(3 * times), 0.025)
        return segflow.segment(values, times, model=sine_model)

    assert across(3).changepoints == []
    with pytest.warns(segflow.MisfitWarning, match="may be the gap alone"):
        assert across(100).changepoints == [751]


def test_the_torch_path_gives_a_long_segment_the_same_score(sine_model):
    trained, (values, times, _) = sine_model.trained, waves((4, 3, 0, 280))
    size = replace(trained.config.architecture, solver="rk4")
    network = copy.deepcopy(trained.network)
    network.architecture, values[130] = size, 9.0
    in_torch = Trained(replace(trained.config, architecture=size), network)
    scores = []
    for model in (trained, in_torch):
        # Any tensor that did not follow the model's device would land on meta, and break.
        with torch.device("meta"):
            scorer = ImportanceScorer(model).with_runtime(0, "cpu")
            score = scorer.prepare(segflow.Trajectory(times, values))
            scores.append(score(np.array([0]), np.array([280]))[0])
    assert scores[0] == pytest.approx(scores[1], abs=1.0)

"""Both estimators on a network whose weights are set by hand to be linear-Gaussian."""

import numpy as np
import pytest
import torch
from scipy import stats

import segflow
from segflow_latent_ode.config import Architecture, Config, ResidualModel, Scaling, Validity
from segflow_latent_ode.net.dynamics import STEP
from segflow_latent_ode.net.network import Network
from segflow_latent_ode.net.trained import Trained
from segflow_latent_ode.scoring.scorers import DirectScorer, ImportanceScorer

NOISE, SPREAD, STEPS = 1.2, 3.0, 8
STARTS, ENDS = np.array([0, 0, 12]), np.array([24, 8, 24])


@pytest.fixture(scope="module")
def line():
    """x₀' = x₁ and y = x₀: a straight line with a standard normal level and slope."""
    size = Architecture(1, state=4, constants=1, width=8, encoder_width=4, steps=STEPS, bins=24)
    network = Network(size)
    with torch.no_grad():
        for weights in network.parameters():
            weights.zero_()
        for layer, source in ((network.dynamics.field, 1), (network.dynamics.decoder, 0)):
            # A saturated gate leaves the unit linear.
            layer.inner[-1, 0], layer.inner[source, layer.outer.shape[1]], layer.outer[0, 0] = (
                9,
                1,
                1,
            )
        network.encoder.head.bias[size.latent :] = 2 + np.log(2)  # a deviation of 1
    white = ResidualModel.uncorrelated([NOISE], [0.0], None)
    scaling, seen = Scaling(1.0, [0.0], [5.0], [SPREAD]), Validity(0, 9, [-9], [9], 9)
    return Trained(Config(size, scaling, white, white, white, seen), network)


@pytest.fixture(scope="module")
def trajectory():
    times = np.arange(24) / 24
    return segflow.Trajectory(times, 6 + 2 * times + np.random.default_rng(0).normal(0, 3, 24))


@pytest.fixture(scope="module")
def closed_form(trajectory):
    evidence = []
    for start, end in zip(STARTS, ENDS, strict=True):
        elapsed = (trajectory.times[start:end] - trajectory.times[start]) * STEPS * STEP
        covariance = 1 + np.outer(elapsed, elapsed) + NOISE**2 * np.eye(end - start)
        normal = stats.multivariate_normal(cov=SPREAD**2 * covariance)
        evidence.append(normal.logpdf(trajectory.values[start:end, 0] - 5))
    return np.array(evidence)


def test_the_refined_estimate(line, trajectory, closed_form):
    scores = ImportanceScorer(line).prepare(trajectory)
    assert scores(STARTS, ENDS) == pytest.approx(closed_form, abs=0.01)
    assert scores.fits(STARTS, ENDS)[0].effective_samples == pytest.approx(16, abs=0.1)


def test_the_papers_estimate(line, trajectory, closed_form):
    scores = DirectScorer(line, samples=8000).prepare(trajectory)
    assert scores(STARTS, ENDS) == pytest.approx(closed_form, abs=0.1)


def test_the_shared_particles_of_screening(line, trajectory, closed_form):
    screening = ImportanceScorer(line, particles=600).prepare(trajectory).screen()
    in_user_units = screening.score(STARTS, ENDS) - (ENDS - STARTS) * np.log(SPREAD)
    assert in_user_units == pytest.approx(closed_form, abs=0.3)

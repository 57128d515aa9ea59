import numpy as np
import pytest
import torch
from scipy import stats

from segflow.variational import Laplace, Target
from segflow_latent_ode.config import Population
from segflow_latent_ode.scoring.predictive.ensemble_sampler import sample_ensemble
from segflow_latent_ode.training.population import RIDGE, fit_mixture


class SeesTheFirst(Target):
    """One row, which measures the first of two latent values as 1 ± 0.1."""

    linearise = select = None

    def row_terms(self, latent):
        return -50 * (latent[..., :1] - 1).square()


def test_the_population_fills_in_what_the_rows_leave_open():
    mean, covariance = np.array([0.5, 1.0]), np.array([[1.0, 0.9], [0.9, 1.0]])
    root = np.linalg.cholesky(np.linalg.inv(covariance))
    laplace = Laplace(torch.tensor([[1.0, 0.0]]), torch.tensor([[[10.0, 0.0], [0.0, 1.0]]]))
    draws = sample_ensemble(
        SeesTheFirst(), laplace, Population([1.0], [mean.tolist()], [root.tolist()])
    )[0]
    gain = covariance[0] / (1 + 0.1**2)
    assert draws.mean(0).numpy() == pytest.approx(mean + gain * (1 - mean[0]), abs=0.15)
    assert draws[:, 0].std() == pytest.approx(0.1, rel=0.2)


def test_a_mixture_is_recovered():
    rng, spread = np.random.default_rng(0), np.array([[0.5, 0.3], [0.3, 0.4]])
    points = stats.multivariate_normal(cov=spread).rvs(3000, rng)
    points[::3] += [4, -3]
    found = fit_mixture(points, 2)
    assert found.weights == pytest.approx([1 / 3, 2 / 3], abs=0.01)
    assert np.array(found.means) == pytest.approx(np.array([[4, -3], [0, 0]]), abs=0.06)
    root = np.array(found.roots[1])
    assert np.linalg.inv(root @ root.T) == pytest.approx(spread + RIDGE * np.eye(2), abs=0.04)

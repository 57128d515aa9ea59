import numpy as np
import pytest
import torch

import segflow
from segflow.variational import Objective, Schedule, optimise, seeded


class Regression(Objective):
    """Least squares on strongly correlated columns."""

    def __init__(self, draws=None):
        rng = np.random.default_rng(0)
        rotation = np.linalg.qr(rng.normal(size=(6, 6)))[0]
        self.x = torch.tensor(rng.normal(size=(200, 6)) * np.geomspace(1, 0.003, 6) @ rotation)
        self.y = self.x @ torch.tensor(rng.normal(size=(6, 3))) + 1
        with seeded(0):
            self.network = torch.nn.Linear(6, 3).double()
        self.draws = draws

    def loss(self, rng, progress):
        if self.draws is not None:
            self.draws.append((rng.random(), float(torch.rand(()))))
        return (self.network(self.x) - self.y).square().mean()

    def validation_loss(self):
        return float((self.network(self.x) - self.y).square().mean())


def test_an_ill_conditioned_regression_reaches_the_least_squares_solution():
    objective = Regression()
    progress = optimise(objective, Schedule(600, rate=0.05, updates=500), seed=0)
    exact = np.linalg.lstsq(np.c_[objective.x, np.ones(200)], objective.y, rcond=None)[0]
    assert progress.updates == 500
    assert objective.network.weight.detach().numpy() == pytest.approx(exact[:-1].T, abs=0.02)


def test_the_seed_sets_every_draw_of_numpy_and_torch():
    first, again, other = [], [], []
    for draws, seed in ((first, 1), (again, 1), (other, 2)):
        optimise(Regression(draws), Schedule(600, updates=4), seed)
    assert first == again
    assert len({*np.ravel(first), *np.ravel(other)}) == 16


def test_the_best_validated_weights_are_kept():
    class Worsening(Regression):
        def validation_loss(self):
            self.draws.append(self.network.weight.clone())
            return len(self.draws)

        def loss(self, rng, progress):
            return self.network.weight.sum()

    objective = Worsening([])
    optimise(objective, Schedule(600, updates=20), seed=0)
    assert torch.equal(objective.network.weight, objective.draws[0])
    assert not torch.equal(objective.draws[0], objective.draws[-1])


def test_a_loss_that_is_never_finite_is_an_error():
    objective = Regression()
    objective.y[0] = torch.nan
    with pytest.raises(segflow.SegflowError, match="finite validation loss"):
        optimise(objective, Schedule(600, updates=3), seed=0)

"""A stranger's state family and refined scores, written with public names alone."""

import numpy as np
import pytest
import torch

import segflow
from segflow import variational
from segflow.conformance import check

NOISE = 0.2


class Ramps(variational.StateFamily):
    """x' = slope, so the state is the integral of each segment's slope."""

    size, start_names, is_positive = 2, ["x(0)"], [False]
    is_continuous = True

    def log_priors(self, latent):
        return torch.distributions.Normal(0.0, 1.0).log_prob(latent)

    def start(self, latent):
        return latent[..., 1:]

    def parameters(self, latent):
        return {"slope": latent[..., 0]}

    def solve_path(self, spec, rows):
        times, slopes = rows.times[:, None, :, None], spec.dynamics[:, :, None, :, 0]
        bends = slopes.diff() * (times - spec.switches[:, :, None]).clamp(min=0)
        states = spec.start[:, :, None] + slopes[..., :1] * times + bends.sum(-1, keepdim=True)
        observation = variational.Observation.normal(states, NOISE, rows.values[:, None])
        return variational.StatePath(observation, states, 0 * spec.start[..., None])

    def path_predictor(self, spec, rows):
        def predict(times):
            found = self.solve_path(spec, rows.unseen_at(times)).observation
            return variational.Predictive(found.centre[0], found.spread[0])

        return predict


class Restarting(Ramps):
    def solve_path(self, spec, rows):
        return super().solve_path(spec._replace(start=spec.start + spec.switches.shape[2]), rows)


class Cumulative(Ramps):
    is_pointwise = True

    def solve_path(self, spec, rows):
        path = super().solve_path(spec, rows)
        means, values = path.states.cumsum(2), rows.values[:, None]
        return path._replace(observation=variational.Observation.normal(means, NOISE, values))


class Level(variational.Family):
    size = 1

    def evaluate(self, latent, times, values):
        observation = variational.Observation.normal(latent[:, :, None], NOISE, values[:, None])
        return variational.standard_normal(latent), observation

    def parameters(self, latent):
        return {}


def model_of(family, **attributes):
    members = {"family": lambda self, trajectory: family(), "channels": 1} | attributes
    return type("Model", (variational.FamilyModel,), members)(None, 9, 4, 6, 5)


def failures(kind, component):
    return {x.name: x.advice for x in check(kind, component) if x.status == "failed"}


def test_a_state_family_finds_a_kink_and_conforms():
    times = np.arange(80) / 10
    values = np.random.default_rng(0).normal(4 - np.abs(times - 4), NOISE)
    result = segflow.segment(values, times, model=model_of(Ramps))
    assert result.changepoints == [pytest.approx(40, abs=2)]
    slopes = [x.parameters["slope"].mean for x in result.segments]
    assert slopes == pytest.approx([1, -1], abs=0.1)
    assert failures("model", model_of(Ramps)) == {}


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        (model_of(Restarting), "carry it across"),
        (model_of(Cumulative), "is_pointwise = False"),
        (model_of(Level, accepts_inputs=True), "Derive from SeriesFamily"),
    ],
)
def test_a_false_claim_of_a_family_fails(model, advice):
    assert advice in failures("model", model)["family"]


def refined(**members):
    """A level per segment, through `RefinedScores` with some of its hooks replaced."""

    class Scores(variational.RefinedScores):
        def __init__(self, trajectory):
            self.inner, ends = model_of(Level).scorer().prepare(trajectory), np.full(72, 72)
            super().__init__(self.inner.noise, ends, ends, 1e3, 64.0)

        def target(self, windows):
            return self.inner.target(windows)

        def locate(self, starts, ends, target):
            return variational.climb(target, self.noise.new_zeros(len(starts), 1), 5)

        def screen(self):
            return segflow.Screening(np.arange(0, 72, 12), self)

    scores = type("Hooked", (Scores,), members)
    return type("Scorer", (segflow.SegmentScorer,), {"prepare": lambda self, x: scores(x)})


@pytest.mark.parametrize(
    ("members", "failed"),
    [
        ({}, None),
        ({"rescores_cuts": False}, None),
        ({"predictive_terms": lambda self, windows, *_: np.nan * windows.rows}, "cut_profiles"),
        ({"end_windows": lambda self, starts, ends: (starts, ends)}, "suggest"),
    ],
)
def test_the_hooks_of_refined_scores_are_checked_by_what_they_feed(members, failed):
    found = failures("scorer", refined(**({"rescores_cuts": False} if failed else {}), **members))
    assert failed in found if failed else found == {}

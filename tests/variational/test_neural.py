"""`NeuralModel`, mostly on a network that is a Bayesian line, whose evidence has a closed form."""

from pathlib import Path

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from scipy import stats
from torch import nn

import segflow
from segflow.conformance import check
from segflow.study.study import read_study
from segflow.variational import NeuralModel, PyroModel
from segflow.variational.neural import series

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format-3" / "neural-1.safetensors"


class LineNetwork(nn.Module):
    def __init__(self, channels, fault=None):
        super().__init__()
        self.log_noise = nn.Parameter(torch.full((channels,), -2.0))
        self.fault = fault

    def guide(self, times, values, seen):
        """Nearly the exact posterior, from the bins."""
        design = torch.stack([torch.ones_like(times), times], -1) * seen[..., :1]
        precision = design.mT @ design / self.log_noise[0].exp() ** 2 + torch.eye(2).to(times)
        means = torch.linalg.solve(
            precision, design.mT @ values[..., :1] / self.log_noise[0].exp() ** 2
        )
        deviations = precision.inverse().diagonal(0, 1, 2).sqrt()
        kind = dist.LogNormal if self.fault == "guide" else dist.Normal
        for number, name in enumerate(["level", "slope"]):
            pyro.sample(name, kind(means[:, number], deviations[:, number, None]).to_event(1))

    def model(self, times, values):
        pyro.module("line", self)
        if self.fault == "param":
            pyro.param("offset", torch.zeros(1))
        level = pyro.sample("level", dist.Normal(times.new_zeros(1), 1).to_event(1))
        slope = pyro.sample("tilt" if self.fault == "name" else "slope", dist.Normal(0.0, 2.0))
        line = (level + slope * times)[..., None].expand_as(values)
        line = line[..., 0] if self.fault == "shape" else line
        pyro.sample("x", dist.Normal(line, self.log_noise.exp()), obs=values)


class Line(NeuralModel):
    family = "line"
    network = LineNetwork


def piece(rng, rows=40):
    times = np.sort(rng.uniform(0, 8, rows))
    return times, 50 + rng.normal(0, 10) + rng.normal(0, 2) * times + rng.normal(0, 1, rows)


def pieces(count, seed):
    rng = np.random.default_rng(seed)
    return [segflow.Piece(segflow.Trajectory(*piece(rng))) for _ in range(count)]


def fitted(checkpoint=None, **options):
    run = segflow.TrainingRun(1.0, checkpoint=checkpoint)
    return Line(**{"updates": 20, **options}).fit(pieces(40, 0), pieces(8, 1), run)


@pytest.fixture(scope="module")
def model():
    return fitted()


def three_lines():
    times = np.arange(120) / 6
    values = np.select([times < 7, times < 13], [45 + times, 70 - 2 * times], 60 + 0 * times)
    return times, values + np.random.default_rng(2).normal(size=120)


@pytest.mark.parametrize(
    ("scorer", "tolerance"), [("importance", 1e-3), ("importance-direct:samples=20000", 0.15)]
)
def test_the_evidence_matches_the_closed_form(model, scorer, tolerance):
    times, values = piece(np.random.default_rng(5))
    config, weights = model.state()
    duration, (centre,), (spread,) = config["trained"]["scaling"].values()
    scores = segflow.create("scorer", scorer, model=model).prepare(
        segflow.Trajectory(times, values)
    )
    cost = config["trained"]["segment_cost"] * (scorer == "importance")
    for start, end in [(0, 40), (11, 19)]:
        own = (times[start:end] - times[start]) / duration
        noise = np.exp(2 * weights["log_noise"]) * np.eye(end - start)
        normal = stats.multivariate_normal(
            0 * own + centre, spread**2 * (1 + 4 * np.outer(own, own) + noise)
        )
        found = scores(np.array([start]), np.array([end]))[0] + cost
        assert found == pytest.approx(normal.logpdf(values[start:end]), abs=tolerance)


@pytest.mark.parametrize("scorer", ["importance", "importance-direct"])
def test_it_segments_and_reconstructs_in_the_users_units(model, scorer):
    times, values = three_lines()
    result = segflow.segment(values, times, model=model, scorer=scorer)
    assert result.changepoints == [42, 78] and not result.warnings
    low, high = map(np.ravel, result.band())
    assert np.mean((low < values) & (values < high)) > 0.88 and np.median(high - low) < 7
    assert all(x.effective_samples > 1 for x in result.segments)


def test_the_search_encodes_few_of_the_pairs_of_rows(model, monkeypatch):
    encoded, encode = [], series.encode

    def counting(network, batch):
        encoded.append(len(batch.times))
        return encode(network, batch)

    monkeypatch.setattr(series, "encode", counting)
    times = np.arange(1200) / 60
    values = np.repeat([45, 60, 50], 400) + np.random.default_rng(0).normal(size=1200)
    assert segflow.segment(values, times, model=model).changepoints == [400, 800]
    assert sum(encoded) < 2 * len(times)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda rng: rng.normal(50, 8, 240), "held-out pieces"),
        (lambda rng: rng.normal(50, 1, 240), "longer pieces"),
    ],
)
def test_noise_or_a_length_that_it_never_met_is_warned_of(model, make, words):
    with pytest.warns(segflow.MisfitWarning, match=words):
        segflow.segment(make(np.random.default_rng(0)), np.arange(240) / 9.1, model=model)


def test_it_conforms_and_leaves_pyro_and_torch_alone():
    segflow.register("model", "line", Line)
    before = torch.get_rng_state(), list(pyro.get_param_store())
    assert [x for x in check("model", "line:updates=5") if x.status == "failed"] == []
    assert torch.equal(before[0], torch.get_rng_state()) and before[1] == list(
        pyro.get_param_store()
    )


def test_a_study_may_name_its_scorer_before_it_is_trained():
    segflow.register("model", "line", Line)
    method = {"model": "line", "scorer": "importance-direct:samples=8", "minutes": 1}
    assert read_study({"datasets": ["sine"], "methods": [method]}, quick=False).methods[0].training


def test_it_and_a_latent_ode_offer_their_estimators_in_one_way(model):
    whole, rows = segflow.Trajectory(*three_lines())[:12], (np.array([0]), np.array([12]))
    for each in (model, segflow.load_model("sine")):
        named = segflow.create("scorer", "importance-direct:samples=3", model=each)
        scorers = each.importance_scorer(True, samples=3), named, each.importance_scorer(True)
        found, wanted, other = (x.prepare(whole)(*rows) for x in scorers)
        assert found == wanted != other


def test_a_checkpoint_resumes_to_the_same_weights(model, tmp_path):
    fitted(tmp_path / "run")
    assert fitted(tmp_path / "run").state()[1] == model.state()[1]
    with pytest.raises(segflow.SegflowError, match="other data or settings"):
        fitted(tmp_path / "run", crop_starts=False)


def test_a_stored_model_opens_and_scores_as_it_did():
    segflow.register("model", "line", Line)
    times, values = three_lines()
    result = segflow.segment(values, times, model=FIXTURE)
    assert [x.score for x in result.segments] == pytest.approx(
        [-80.3954, -72.0968, -80.2508], abs=1e-3
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fault": "guide"}, "site 'level' is LogNormal"),
        ({"fault": "name"}, "site 'tilt' needs a site of that name"),
        ({"fault": "shape"}, r"shaped \(pieces, rows, channels\)"),
        ({"fault": "param"}, "Make it an nn.Parameter"),
        ({"depth": 3}, "unexpected keyword argument 'depth'"),
    ],
)
def test_a_mistake_in_the_network_is_named(options, words):
    with pytest.raises(segflow.SegflowError, match=words):
        fitted(**options)


def test_it_competes_as_a_form(model):
    """The noisy middle is no line of the kind that it learned, and the rest is no level."""

    def noisy(times, values):
        pyro.sample(
            "x", dist.Normal(pyro.sample("level", dist.Normal(50.0, 10.0)), 8.0), obs=values
        )

    times, values = three_lines()
    values[42:78] = np.random.default_rng(0).normal(30, 8, 36)
    forms = [model, PyroModel(noisy)]
    result = segflow.segment(values, times, model=forms)
    assert result.changepoints == [42, 78] and not result.warnings
    assert [name for name, _ in result.forms] == ["Line", "noisy", "Line"]
    alone = segflow.segment(values[:42], times[:42], model=model).segments[0].score
    assert result.segments[0].score == pytest.approx(alone - np.log(2), abs=0.01)
    assert result.predict()[:42, 0] == pytest.approx(45 + times[:42], abs=1)

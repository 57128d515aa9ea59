"""The compiled MAP fit, encoder and prequential likelihood, against torch and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

import segflow
from segflow.variational import Windows
from segflow_latent_ode.config import ResidualModel
from segflow_latent_ode.inputs.rows import pool
from segflow_latent_ode.scoring.map_fit.fit_kernels import DIFF_STEP
from segflow_latent_ode.scoring.map_fit.likelihood import CurveTarget
from segflow_latent_ode.scoring.map_fit.prequential import prequential_terms

STARTS, ENDS = np.array([0, 20]), np.array([60, 50])


@pytest.fixture(scope="module")
def scores():
    """Two channels, with missing values and an outlier."""
    (example,) = segflow.create("dataset", "lv-jump:changes=0").examples("validation", 1)
    values = example.values[:60].copy()
    values[::3, 0], values[31, 1] = np.nan, 9.0
    scorer = segflow.load_model("lotka-volterra").scorer().with_runtime(0, "cpu")
    return scorer.prepare(segflow.Trajectory(example.times[:60], values))


def peaks_of(scores):
    return torch.stack([found.mode for found in scores.posteriors(STARTS, ENDS)])


def both_targets(scores, windows):
    compiled = scores.target(windows)
    return compiled, CurveTarget(compiled.network, compiled.rows, scores.residuals, "rk4")


@torch.no_grad()
def test_the_log_joint_equals_torchs_on_both_sides_of_the_origin(scores):
    windows = Windows.backwards(np.array([0, 12]), ENDS, STARTS)
    latent = peaks_of(scores)[:, None] + 0.02 * scores.noise[:3]
    compiled, plain = (target.log_joint(latent) for target in both_targets(scores, windows))
    torch.testing.assert_close(compiled, plain, rtol=1e-3, atol=0.1)


@torch.no_grad()
def test_levenberg_marquardt_equals_torchs(scores):
    compiled, plain = both_targets(scores, Windows.forwards(STARTS, ENDS))
    guesses = peaks_of(scores)[:, None] + 0.02 * scores.noise[1:3]
    found, expected = compiled.maximise(guesses, 2), plain.maximise(guesses, 2)
    log_joints = [compiled.log_joint(x.mode[:, None]) for x in (found, expected)]
    assert (log_joints[0] > compiled.log_joint(guesses) + 1).all()
    torch.testing.assert_close(*log_joints, rtol=0, atol=0.5)
    torch.testing.assert_close(found.root.logdet(), expected.root.logdet(), rtol=0, atol=0.2)


def test_the_encoder_equals_torchs(scores):
    target = scores.target(Windows.forwards(STARTS, ENDS))
    bins = pool(target.rows, target.network.architecture)
    with torch.no_grad():
        compiled = target.network.encoder.sweep(bins)
    torch.testing.assert_close(compiled, target.network.encoder.sweep(bins), rtol=0, atol=2e-4)


@torch.no_grad()
def test_the_prequential_likelihood_is_the_linearised_models_evidence_for_every_end(scores):
    rows = scores.target(Windows.forwards(STARTS, ENDS)).rows
    rows = replace(rows, seen=torch.ones_like(rows.seen))
    noise, peaks = ResidualModel.uncorrelated([0.5, 0.5], [0.0, 0.0], None), peaks_of(scores)
    target = CurveTarget(scores.trained.network, rows, noise)
    totals = prequential_terms(target, peaks, ENDS - STARTS)[0].cumsum()
    here, *perturbed = 0.5 * target.perturbed_innovations(peaks)[0].flatten(1).double().numpy()
    slopes = (np.array(perturbed) - here) / DIFF_STEP
    for end in (3, 25, 60):
        own = slopes[:, : 2 * end]
        normal = stats.multivariate_normal(
            peaks[0].numpy() @ own, own.T @ own + np.eye(2 * end) / 4
        )
        assert totals[end - 1] == pytest.approx(normal.logpdf(here[: 2 * end]), abs=0.01)

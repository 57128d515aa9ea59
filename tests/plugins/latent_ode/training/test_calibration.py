"""Calibration recovers a known residual model, and a segment cost that counts changes right."""

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

import segflow
from segflow.variational import Windows, scoring_mode, seeded
from segflow_latent_ode.inputs.rows import ScaledSeries
from segflow_latent_ode.training.calibration import fit_fine
from segflow_latent_ode.training.segment_cost import choose_segment_cost

PIECES, ROWS, GAP = 40, 160, 0.025


def test_the_residual_model_is_that_of_the_noise_which_was_added(sine_model):
    white, drift, memory = 0.1, 0.2, 0.1
    rng, times = np.random.default_rng(0), np.arange(ROWS) * GAP
    amplitude, frequency, phase = rng.uniform([3, 2.2, 0], [7, 3.8, 6], (PIECES, 3)).T[:, :, None]
    kept = np.exp(-GAP / memory)
    slow = lfilter([(1 - kept**2) ** 0.5], [1, -kept], rng.normal(size=PIECES * ROWS))
    values = (amplitude * np.sin(frequency * times + phase)).ravel()
    values += drift * slow + rng.normal(0, white, len(values))
    config, starts = sine_model.trained.config, np.arange(PIECES) * ROWS
    trajectory = segflow.Trajectory(np.arange(len(values)) * GAP, values)
    series = ScaledSeries.of(trajectory, config.scaling, config.architecture.steps)
    rows = series.cut(Windows.forwards(starts, starts + ROWS), torch.device("cpu"))
    with scoring_mode(), seeded(0):
        found, _ = fit_fine(sine_model.trained.network, rows)
    spread, step = config.scaling.spreads[0], config.scaling.time_scale / config.architecture.steps
    assert np.hypot(found.white[0], found.sensor[0]) * spread == pytest.approx(white, rel=0.2)
    assert found.drift[0] * spread == pytest.approx(drift, rel=0.2)
    assert found.memory[0] * step == pytest.approx(memory, rel=0.35)
    assert found.freedom >= 10


@pytest.mark.parametrize(("bonus", "cost"), [(0.0, 5.0), (6.0, 12.0), (15.0, 27.0)])
def test_the_segment_cost_clears_what_a_false_cut_gains(bonus, cost):
    class Eager(segflow.SegmentScorer):
        """Gains `bonus` from any cut at all."""

        def prepare(self, trajectory):
            errors = segflow.create("scorer", "l2").prepare(trajectory)
            return lambda starts, ends: errors(starts, ends) + bonus

    pieces = [
        segflow.Piece(segflow.Trajectory(np.arange(20), np.full(20, 9 * n))) for n in range(5)
    ]
    assert choose_segment_cost(Eager(), pieces, 4, np.random.default_rng(0)) == cost


def test_the_seed_reaches_the_weights_and_the_calibration():
    rng, times = np.random.default_rng(0), np.arange(12.0)
    pieces = [segflow.Piece(segflow.Trajectory(times, rng.normal(size=12))) for _ in range(12)]
    options = "latent-ode:width=8,encoder_width=8,constants=1,updates=2"
    first, again, other = (
        segflow.load_model(options)
        .fit(pieces[3:], pieces[:3], segflow.TrainingRun(0.2, seed, "cpu"))
        .trained
        for seed in (1, 1, 2)
    )
    assert first.config.fine == again.config.fine != other.config.fine
    weights = [trained.network.dynamics.field.inner for trained in (first, again, other)]
    assert torch.equal(*weights[:2]) and not torch.equal(*weights[1:])

import numpy as np
import pytest
import torch
from scipy import stats

import segflow
from segflow.variational import Windows, proposal_noise, seeded
from segflow.variational.inference.laplace import summarise_weights
from segflow_latent_ode.config import Architecture, ResidualModel, Scaling
from segflow_latent_ode.inputs.rows import ScaledSeries, pool
from segflow_latent_ode.inputs.scaling import choose_scaling, from_model, to_model
from segflow_latent_ode.net.dynamics import Dynamics
from segflow_latent_ode.net.network import Network
from segflow_latent_ode.scoring.map_fit.likelihood import CurveTarget
from segflow_latent_ode.scoring.noise import whitening

SIZE = Architecture(channels=2, state=4, constants=2, width=16, encoder_width=8, steps=12, bins=6)
RESIDUALS = ResidualModel([0.1, 0.2], [0.0, 0.0], [0.5, 0.3], [2.0, 5.0], freedom=None)
CPU = torch.device("cpu")


@pytest.fixture
def series():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(30, 2))
    values[::4, 1] = np.nan
    trajectory = segflow.Trajectory(np.sort(rng.uniform(0, 1, 30)), values)
    return ScaledSeries.of(trajectory, Scaling(1.0, [0, 0], [0, 0], [1, 1]), SIZE.steps)


@pytest.fixture
def rows(series):
    return series.cut(Windows.forwards(np.array([0, 4]), np.array([30, 20])), CPU)


@pytest.fixture
def network():
    with seeded(0):
        return Network(SIZE)


@pytest.mark.parametrize(
    ("state", "channels", "inputs"), [(4, 2, 0), (4, 5, 2), (8, 3, 0), (8, 1, 1)]
)
@pytest.mark.parametrize("backwards", [False, True])
def test_the_compiled_solve_and_its_gradient_equal_torchdiffeq(state, channels, inputs, backwards):
    with seeded(0):
        dynamics = Dynamics(state, 3, 24, channels, inputs)
        forcing = torch.randn(3, 2, 30, inputs)
        latent = torch.randn(3, 14, state + 3, requires_grad=True)
        positions, lengths = 8 * torch.rand(3, 20), torch.full((3,), 20)
    found = {}
    for solver in ("compiled", "rk4"):
        curves = dynamics.curve(latent, positions, lengths, solver, backwards, forcing=forcing)
        found[solver] = [
            curves,
            *torch.autograd.grad(curves.sin().mean(), [latent, *dynamics.parameters()]),
        ]
    torch.testing.assert_close(found["compiled"], found["rk4"], atol=2e-4, rtol=1e-3)
    with torch.no_grad():
        plain = dynamics.curve(latent, positions, lengths, "compiled", backwards, forcing=forcing)
    torch.testing.assert_close(plain, found["rk4"][0], atol=2e-4, rtol=1e-3)


def test_the_adjoint_gives_the_same_gradient(network, rows):
    latent = proposal_noise(0, 4, SIZE.latent, CPU).view(2, 2, -1)
    direct, adjoint = (
        torch.autograd.grad(
            network.dynamics.curve(latent, rows.positions, rows.lengths, solver).mean(),
            list(network.dynamics.parameters()),
        )
        for solver in ("rk4", "adjoint")
    )
    torch.testing.assert_close(direct, adjoint, atol=2e-3, rtol=2e-2)


@torch.no_grad()
def test_the_shipped_grid_agrees_with_dopri5(sine_model, sine_cases):
    network = sine_model.trained.network
    trajectory = segflow.Trajectory(sine_cases[0].example.times, sine_cases[0].example.values)
    scores = sine_model.scorer().with_runtime(0, "cpu").prepare(trajectory)
    bounds = np.array([0]), np.array([len(trajectory)])
    mode, rows = scores.posteriors(*bounds)[0].mode, scores.target(Windows.forwards(*bounds)).rows
    grid, adaptive = (
        network.dynamics.curve(mode[None, None], rows.positions, rows.lengths, solver)
        for solver in ("compiled", "dopri5")
    )
    assert (grid - adaptive).abs().max() < 0.02 * adaptive.abs().max()


@torch.no_grad()
def test_whitening_gives_the_dense_gaussian_likelihood(network, rows):
    target, latent = CurveTarget(network, rows, RESIDUALS), torch.zeros(2, 1, SIZE.latent)
    residuals = (rows.values - target.curves(latent)[:, 0]).numpy()
    for segment, found in enumerate(target.row_terms(latent).sum((1, 2))):
        expected = 0.0
        for channel in range(2):
            seen = rows.seen[segment, :, channel].numpy() > 0
            times = rows.positions[segment].numpy()[seen].astype(float)
            decay = np.exp(-np.abs(np.subtract.outer(times, times)) / RESIDUALS.memory[channel])
            covariance = RESIDUALS.drift[channel] ** 2 * decay
            covariance += RESIDUALS.white[channel] ** 2 * np.eye(len(times))
            expected += stats.multivariate_normal(cov=covariance).logpdf(
                residuals[segment, seen, channel]
            )
        assert float(found) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("limit", [np.inf, 3.0])
def test_the_filter_for_gpus_equals_the_compiled_one(rows, limit):
    kalman = whitening.Filter.of(RESIDUALS, rows)
    torch.testing.assert_close(vars(whitening.filter_in_torch(RESIDUALS, rows)), vars(kalman))
    curves = torch.linspace(-1, 1, 2 * 3 * 30 * 2).view(2, 3, 30, 2)
    gains = (kalman.decay, kalman.gain, kalman.precision)
    in_torch = whitening.innovations_in_torch(curves, rows.values, *gains, limit)
    torch.testing.assert_close(in_torch, kalman.innovations(curves, rows.values, limit))


@torch.no_grad()
@pytest.mark.parametrize("solver", ["compiled", "rk4"])
@pytest.mark.filterwarnings("ignore:overflow")
def test_a_particle_that_blows_up_gets_zero_weight_and_harms_no_other(network, rows, solver):
    target = CurveTarget(network, rows, RESIDUALS, solver)
    latent = proposal_noise(0, 8, SIZE.latent, CPU).view(2, 4, -1)
    healthy = target.log_joint(latent)
    latent[0, 1] = 3e38
    joint = target.log_joint(latent)
    assert joint[0, 1] == -np.inf
    healthy[0, 1] = -np.inf
    torch.testing.assert_close(joint, healthy)
    assert summarise_weights(joint)[0].isfinite().all()


@torch.no_grad()
def test_one_sweep_gives_the_encoding_of_every_start(network, series):
    firsts, bins = series.pooled(SIZE)
    starts, ends = np.arange(len(firsts)), np.full(len(firsts), len(firsts))
    separate = network.encoder.sweep(bins.cut(Windows.forwards(starts, ends), CPU))
    torch.testing.assert_close(separate[0], separate[:, 0], atol=1e-5, rtol=1e-4)


def test_both_forms_of_pooling_agree(series, rows):
    _, bins = series.pooled(SIZE)
    pooled, count = pool(rows, SIZE), len(bins.positions)
    assert pooled.lengths[0] == count
    assert pooled.positions[0, :count].numpy() == pytest.approx(bins.positions, abs=1e-5)
    assert pooled.values[0, :count].numpy() == pytest.approx(np.nan_to_num(bins.values), abs=1e-5)


def test_only_a_skewed_one_signed_channel_is_transformed():
    times, rng = np.linspace(0, 20, 400), np.random.default_rng(0)
    values = np.c_[np.exp(3 * np.sin(times)), np.sin(times), 100 + np.sin(times)]
    piece = segflow.Trajectory(times, values + rng.normal(0, 0.005, values.shape))
    scaling = choose_scaling([piece], transform=True)
    assert [knee > 0 for knee in scaling.knees] == [True, False, False]
    assert from_model(scaling, to_model(scaling, values)) == pytest.approx(values)

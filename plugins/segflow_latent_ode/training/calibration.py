"""Empirical Bayes after training: the residual models and the valid range, from held-out pieces."""

from dataclasses import replace

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from segflow.variational import as_array, climb
from segflow_latent_ode.config import ResidualModel, Validity
from segflow_latent_ode.inputs.rows import ScaledRows, pool
from segflow_latent_ode.net.network import NOISE_FLOOR, Network
from segflow_latent_ode.scoring.diagnostics import mean_residuals
from segflow_latent_ode.scoring.map_fit.likelihood import CurveTarget
from segflow_latent_ode.scoring.map_fit.optimiser import fit_map
from segflow_latent_ode.training.augmentation import PieceBank

# Each round solves every piece again, so there are few.
EM_ROUNDS = 3
# The first fit starts from the encoder's mean. Later ones are warm-started, so need fewer steps.
FIRST_STEPS = 8
LATER_STEPS = 3
# A finite-difference step, in posterior deviations, over which a curve is linear in the latents.
PROBE = 0.02
# Student-t degrees of freedom to try. The cap keeps one outlier from deciding a split.
FREEDOMS = (3.0, 4.0, 6.0, 10.0, 16.0)
# Screening's curves are unrefined and often far off, so its tails are heavy.
COARSE_FREEDOM = 4.0
# The valid range leaves out outlying pieces. A blown-up curve's residual counts as MAX_RESIDUAL.
USUAL_QUANTILES = (0.02, 0.98)
MAX_RESIDUAL = 1e3
# Bounds on the noise deviations, in scaled units, where the data's own deviation is 1.
LEAST_SCALE, MAX_SCALE = 1e-5, 10.0
# Bounds on the correlation time, in grid steps and in time scales: from white noise to signal.
LEAST_CORRELATION_TIME = 0.5
MAX_CORRELATION_SHARE = 0.5
# Initial guesses of the drift's deviation and correlation time: noise and time scale over these.
FIRST_DRIFT_DIVISOR = 2
FIRST_CORRELATION_DIVISOR = 10
# The loss is float32, so L-BFGS-B needs a wide finite-difference step and a loose tolerance.
SEARCH_OPTIONS = {"eps": 1e-2, "maxiter": 25, "ftol": 1e-5}


def fit_fine(network: Network, rows: ScaledRows) -> tuple[ResidualModel, Tensor]:
    """The residual model of highest evidence, by stochastic EM, and the mean residuals."""
    model = network.noise.as_residual_model(heavy_tails=True)
    target = CurveTarget(network, rows, model)
    laplace = fit_map(target, FIRST_STEPS)
    for _ in range(EM_ROUNDS):
        # Draws are from the linearised model. The true curve's nonlinearity would count as
        # residual, which would widen the posterior and so feed on itself.
        noise = torch.randn_like(laplace.mode)[:, None]
        centre, nearby = (target.curves(laplace.draw(x * noise)[0]) for x in (0.0, PROBE))
        curves = centre + (nearby - centre) / PROBE
        model = _fit_scales(network, rows, curves, model)
        options = [replace(model, freedom=freedom) for freedom in FREEDOMS]
        model = max(options, key=lambda option: _mean_term(network, rows, curves, option))
        target = CurveTarget(network, rows, model)
        laplace = climb(target, laplace.mode, LATER_STEPS)
    return model, mean_residuals(target, laplace.mode)


def fit_coarse(network: Network, rows: ScaledRows) -> ResidualModel:
    """The residuals of bins about curves drawn from the encoder, as screening meets them."""
    bins = pool(rows, network.architecture)
    mean, deviation = network.encoder(bins)
    draws = (mean + deviation * torch.randn_like(mean))[:, None]
    model = replace(network.noise.as_residual_model(heavy_tails=True), freedom=COARSE_FREEDOM)
    return _fit_scales(network, bins, CurveTarget(network, bins, model).curves(draws), model)


def measure_validity(bank: PieceBank, residuals: Tensor) -> Validity:
    shortest, longest = np.quantile(bank.durations / bank.steps, USUAL_QUANTILES)
    errors = as_array(residuals)
    values = bank.series.values
    ranges = np.nanmin(values, axis=0).tolist(), np.nanmax(values, axis=0).tolist()
    usual_error = float(np.quantile(np.minimum(errors, MAX_RESIDUAL), USUAL_QUANTILES[1]))
    return Validity(float(shortest), float(longest), *ranges, usual_error)


def _mean_term(network: Network, rows: ScaledRows, curves: Tensor, model: ResidualModel) -> float:
    target = CurveTarget(network, rows, model)
    totals = target.terms_of(target.innovations(curves)).sum((1, 2), dtype=torch.float64)
    return float(totals[totals.isfinite()].sum() / rows.seen.sum().clamp(min=1))


def _fit_scales(
    network: Network, rows: ScaledRows, curves: Tensor, start: ResidualModel
) -> ResidualModel:
    """Maximum likelihood scales and correlation time, one channel at a time."""
    size, fitted = network.architecture, []
    scales = (LEAST_SCALE, MAX_SCALE)
    correlation_times = (LEAST_CORRELATION_TIME, MAX_CORRELATION_SHARE * size.steps)
    bounds = np.log([(NOISE_FLOOR, MAX_SCALE), scales, scales, correlation_times])
    for channel in range(size.channels):
        only = slice(channel, channel + 1)
        tables = (rows.values, rows.seen, rows.slopes)
        values, seen, slopes = (x[..., only].contiguous() for x in tables)
        own = replace(rows, values=values, seen=seen, slopes=slopes)

        def loss(logs: np.ndarray, own: ScaledRows = own, only: slice = only) -> float:
            white, sensor, drift, correlation_time = np.exp(logs)[:, None].tolist()
            model = ResidualModel(white, sensor, drift, correlation_time, start.freedom)
            return -_mean_term(network, own, curves[..., only], model)

        guess = [start.white[channel], start.sensor[channel]]
        if start.drift[channel]:
            guess += [start.drift[channel], start.memory[channel]]
        else:
            noise = np.hypot(start.white[channel], start.sensor[channel])
            guess += [noise / FIRST_DRIFT_DIVISOR, size.steps / FIRST_CORRELATION_DIVISOR]
        first = np.clip(np.log(np.maximum(guess, 1e-9)), bounds[:, 0], bounds[:, 1])
        found = minimize(loss, first, method="L-BFGS-B", bounds=bounds, options=SEARCH_OPTIONS)
        fitted.append(found.x)
    white, sensor, drift, correlation_time = np.exp(fitted).T.tolist()
    return ResidualModel(white, sensor, drift, correlation_time, start.freedom)

"""Fitting the residual models and the range of validity, on validation pieces after training."""

from dataclasses import replace

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from segflow.variational import as_array, climb
from segflow_latent_ode.config import ResidualModel, Validity
from segflow_latent_ode.inputs.rows import Rows, pool
from segflow_latent_ode.net.network import NOISE_FLOOR, Network
from segflow_latent_ode.scoring.likelihood import CurveTarget
from segflow_latent_ode.scoring.misfit import mean_residuals
from segflow_latent_ode.scoring.posterior_peak import find_modes
from segflow_latent_ode.training.augmentation import PieceBank

EM_ROUNDS = 3
PROBE = 0.02
# The upper limit keeps one stray row from deciding a split, however clean the validation data.
FREEDOMS = (3.0, 4.0, 6.0, 10.0, 16.0)
COARSE_FREEDOM = 4.0


def fit_fine(network: Network, rows: Rows) -> tuple[ResidualModel, Tensor]:
    """The residual model of highest evidence, by stochastic EM, and the mean residuals."""
    model = network.noise.as_residual_model(heavy_tails=True)
    target = CurveTarget(network, rows, model)
    laplace = find_modes(target, model, steps=8)
    for _ in range(EM_ROUNDS):
        # Draws of the linearised model. A true curve's bend would count as residual, which would
        # widen the posterior and so the next round's bend.
        noise = torch.randn_like(laplace.mode)[:, None]
        centre, nearby = (target.curves(laplace.draw(x * noise)[0]) for x in (0.0, PROBE))
        curves = centre + (nearby - centre) / PROBE
        model = _fit_scales(network, rows, curves, model)
        options = [replace(model, freedom=freedom) for freedom in FREEDOMS]
        model = max(options, key=lambda option: _mean_term(network, rows, curves, option))
        target = CurveTarget(network, rows, model)
        laplace = climb(target, laplace.mode, steps=3)
    return model, mean_residuals(target, laplace.mode)


def fit_coarse(network: Network, rows: Rows) -> ResidualModel:
    """The residuals of bins about curves drawn from the encoder, as screening meets them."""
    bins = pool(rows, network.architecture)
    mean, deviation = network.encoder(bins)
    draws = (mean + deviation * torch.randn_like(mean))[:, None]
    model = replace(network.noise.as_residual_model(heavy_tails=True), freedom=COARSE_FREEDOM)
    return _fit_scales(network, bins, CurveTarget(network, bins, model).curves(draws), model)


def measure_validity(bank: PieceBank, residuals: Tensor) -> Validity:
    shortest, longest = np.quantile(bank.durations / bank.steps, [0.02, 0.98])
    errors = as_array(residuals)
    return Validity(
        float(shortest),
        float(longest),
        np.nanmin(bank.series.values, axis=0).tolist(),
        np.nanmax(bank.series.values, axis=0).tolist(),
        float(np.quantile(np.minimum(errors, 1e3), 0.98)),
    )


def _mean_term(network: Network, rows: Rows, curves: Tensor, model: ResidualModel) -> float:
    target = CurveTarget(network, rows, model)
    totals = target.terms_of(target.innovations(curves)).sum((1, 2), dtype=torch.float64)
    return float(totals[totals.isfinite()].sum() / rows.seen.sum().clamp(min=1))


def _fit_scales(
    network: Network, rows: Rows, curves: Tensor, start: ResidualModel
) -> ResidualModel:
    """Maximum likelihood scales and correlation time, one channel at a time."""
    size, fitted = network.architecture, []
    bounds = np.log([(NOISE_FLOOR, 10.0)] + [(1e-5, 10.0)] * 2 + [(0.5, size.steps / 2)])
    for channel in range(size.channels):
        only = slice(channel, channel + 1)
        values, seen, slopes = (
            tensor[..., only].contiguous() for tensor in (rows.values, rows.seen, rows.slopes)
        )
        own = replace(rows, values=values, seen=seen, slopes=slopes)

        def loss(logs: np.ndarray, own: Rows = own, only: slice = only) -> float:
            white, sensor, drift, memory = np.exp(logs)[:, None].tolist()
            model = ResidualModel(white, sensor, drift, memory, start.freedom)
            return -_mean_term(network, own, curves[..., only], model)

        noise = np.hypot(start.white[channel], start.sensor[channel])
        guess = [start.white[channel], start.sensor[channel], start.drift[channel] or noise / 2]
        guess.append(start.memory[channel] if start.drift[channel] else size.steps / 10)
        first = np.clip(np.log(np.maximum(guess, 1e-9)), bounds[:, 0], bounds[:, 1])
        options = {"eps": 1e-2, "maxiter": 25, "ftol": 1e-5}
        fitted.append(minimize(loss, first, method="L-BFGS-B", bounds=bounds, options=options).x)
    white, sensor, drift, memory = np.exp(fitted).T.tolist()
    return ResidualModel(white, sensor, drift, memory, start.freedom)

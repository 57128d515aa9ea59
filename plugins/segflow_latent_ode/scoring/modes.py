"""The values that modes are clustered on: a Latent ODE's constants, or named parameters."""

from collections.abc import Sequence

import numpy as np
import torch

from segflow import FloatArray
from segflow.variational import Laplace, Posterior, as_array, proposal_noise, scoring_mode
from segflow_latent_ode.config import CONSTANT_ERROR
from segflow_latent_ode.net.coefficients import Regressor
from segflow_latent_ode.net.trained import Trained
from segflow_latent_ode.scoring.predictive.reconstruction import PARAMETER_DRAWS

# A direction of the constants is in use if its posterior variance is under this; the prior's is 1.
USED_VARIANCE = 0.25
# A cap on posterior variances, so that every direction is a little informative. The noisy means of
# an unused one would otherwise add up without bound in a large group.
MAX_VARIANCE = 0.9


def shares_named_parameters(trained: Trained, posteriors: Sequence[Posterior]) -> bool:
    """Whether the constants vary in more directions than the simulator has parameters.

    They then also encode a conserved quantity, such as an orbit's size, which a mode need not
    share.
    """
    named = 0 if trained.regressor is None else int((trained.regressor.spread > 0).sum())
    variances = np.linalg.eigvalsh(_constants(trained, posteriors)[1])
    return bool(0 < named < np.median((variances < USED_VARIANCE).sum(axis=1)))


def compared_values(
    trained: Trained, posteriors: Sequence[Posterior]
) -> tuple[FloatArray, FloatArray]:
    """Means (B, S) and covariances (B, S, S), under a standard normal prior."""
    if trained.regressor is not None and shares_named_parameters(trained, posteriors):
        means, covariances = _named_parameters(trained.regressor, posteriors)
    else:
        means, covariances = _constants(trained, posteriors)
        covariances = covariances + CONSTANT_ERROR**2 * np.eye(means.shape[1])
    variances, axes = np.linalg.eigh(covariances)
    return means, axes * variances.clip(max=MAX_VARIANCE)[:, None] @ axes.swapaxes(1, 2)


def constants_distances(
    trained: Trained, first: Sequence[Posterior], second: Sequence[Posterior]
) -> FloatArray:
    """Between each pair's constants, in deviations of their difference."""
    (one, one_spread), (other, other_spread) = (_constants(trained, x) for x in (first, second))
    spread = one_spread + other_spread + 2 * trained.config.constant_error**2 * np.eye(one.shape[1])
    scaled = np.linalg.solve(spread, (one - other)[..., None])[..., 0]
    return np.sqrt(np.abs((scaled * (one - other)).sum(axis=1)))


def _constants(trained: Trained, posteriors: Sequence[Posterior]) -> tuple[FloatArray, FloatArray]:
    state, laplace = trained.config.architecture.state, _stacked(posteriors)
    covariances = as_array(torch.cholesky_inverse(laplace.root.double()))
    return as_array(laplace.mode)[:, state:], covariances[:, state:, state:]


def _named_parameters(
    regressor: Regressor, posteriors: Sequence[Posterior]
) -> tuple[FloatArray, FloatArray]:
    """Those that varied in training, standardised, with the regressor's held-out error."""
    varied, laplace = regressor.spread > 0, _stacked(posteriors)
    noise = proposal_noise(0, PARAMETER_DRAWS, laplace.mode.shape[1], laplace.mode.device)
    with scoring_mode():
        values = as_array(regressor.layers(laplace.draw(noise)[0])[..., varied])
    offsets = values - values.mean(axis=1, keepdims=True)
    errors = np.diag(as_array(regressor.error[varied]) ** 2)
    return values[:, 0], offsets.swapaxes(1, 2) @ offsets / PARAMETER_DRAWS + errors


def _stacked(posteriors: Sequence[Posterior]) -> Laplace:
    peaks, roots = [x.mode for x in posteriors], [x.root for x in posteriors]
    return Laplace(torch.stack(peaks), torch.stack(roots))

"""The size of the random effect on the constants, from fits to two parts of each piece."""

import numpy as np

from segflow.variational import Windows, as_array, scoring_mode
from segflow_latent_ode.config import CONSTANT_ERROR
from segflow_latent_ode.net.trained import Trained
from segflow_latent_ode.scoring.map_fit.likelihood import CurveTarget
from segflow_latent_ode.scoring.map_fit.optimiser import fit_map
from segflow_latent_ode.training.augmentation import PieceBank

# Random-effect sizes to try, in prior deviations. At the largest, windows are nearly independent.
ERRORS = CONSTANT_ERROR * np.array([1, 3, 10, 30, 100])
# Each piece is fitted without this share of its rows at the end, and then at the start.
LEFT_OUT = 0.3
# Enough for a quantile, and few enough to solve as one batch.
MAX_PIECES = 128
# The share of pieces whose two fits must agree: high, as a long regime's worst window decides.
QUANTILE = 0.9
# Fits agree below this χ² per constant. It is generous: Gaussians understate a curved posterior.
AGREEMENT = 4.0


def measure_constant_error(trained: Trained, bank: PieceBank) -> float:
    """The least error under which the pieces' earlier and later parts agree on their constants."""
    network, fine, state = trained.network, trained.config.fine, trained.config.architecture.state
    starts, ends = bank.starts[:MAX_PIECES], bank.ends[:MAX_PIECES]
    trim = (LEFT_OUT * (ends - starts)).astype(np.int64)
    windows = Windows.forwards(np.append(starts, starts + trim), np.append(ends - trim, ends))
    with scoring_mode():
        target = CurveTarget(network, bank.series.cut(windows, network.device), fine)
        found = fit_map(target)
    means = np.split(as_array(found.mode)[:, state:], 2)
    factors = np.linalg.inv(as_array(found.root))[:, :, state:]
    spreads, shifts = np.add(*np.split(factors.swapaxes(1, 2) @ factors, 2)), means[0] - means[1]
    size = shifts.shape[1]
    for error in ERRORS[:-1]:
        scaled = np.linalg.solve(spreads + 2 * error**2 * np.eye(size), shifts[..., None])[..., 0]
        if np.quantile((scaled * shifts).sum(axis=1), QUANTILE) <= AGREEMENT * size:
            return float(error)
    return float(ERRORS[-1])

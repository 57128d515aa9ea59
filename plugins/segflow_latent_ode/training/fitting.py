"""Training from start to finish: size the network, optimise the ELBO, then calibrate."""

import copy
import time
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
import torch

from segflow import Piece, TrainingRun, Trajectory, variational
from segflow.variational import Checkpoint, Schedule
from segflow_latent_ode.config import Config, Scaling
from segflow_latent_ode.inputs.rows import ScaledRows
from segflow_latent_ode.inputs.scaling import choose_scaling, estimate_noise, slope_at_zero
from segflow_latent_ode.net.coefficients import fit_regressor
from segflow_latent_ode.net.network import Network
from segflow_latent_ode.net.trained import Trained
from segflow_latent_ode.scoring.map_fit.likelihood import CurveTarget
from segflow_latent_ode.scoring.map_fit.optimiser import fit_map
from segflow_latent_ode.scoring.scorers import ImportanceScorer
from segflow_latent_ode.training.augmentation import Augmentation, PieceBank
from segflow_latent_ode.training.calibration import fit_coarse, fit_fine, measure_validity
from segflow_latent_ode.training.constant_error import measure_constant_error
from segflow_latent_ode.training.objective import ElboObjective
from segflow_latent_ode.training.population import PIECES_PER_BATCH, fit_population
from segflow_latent_ode.training.segment_cost import choose_segment_cost
from segflow_latent_ode.training.sizing import Options, choose_architecture

# Time set aside for calibration: this share of the budget, up to so many seconds.
CALIBRATION_SHARE = 0.12
CALIBRATION_SECONDS = 60.0
# The regressor's training shares that time with the noise models and the segment cost.
REGRESSOR_SHARE = 1 / 3
# Pieces that calibration and the regressor can get through per second set aside.
CALIBRATED_PER_SECOND = 16
JOINED_PER_SECOND = 3
REGRESSED_PER_SECOND = 150
# Enough pieces to fit the noise on any budget, and few enough to solve as one batch.
CALIBRATED_PIECES = (24, 512)
# The regressor holds some of its pieces out, so it needs a few whatever the budget.
MIN_REGRESSED = 16
# Pieces for the first noise estimate. It is a median over rows, so a sample is enough.
NOISE_PIECES = 500
# A transformed channel's sensor noise stays above this share of that estimate. The share is under
# 1, since the signal's curvature inflates the estimate.
LEAST_SENSOR_SHARE = 0.8


@variational.torch_defaults()
def fit(
    options: Options,
    start: Trained | None,
    pieces: Sequence[Piece],
    validation: Sequence[Piece],
    run: TrainingRun,
) -> Trained:
    deadline, device = time.monotonic() + 60 * run.minutes, variational.resolve_device(run.device)
    reserve = min(CALIBRATION_SECONDS, CALIBRATION_SHARE * 60 * run.minutes)
    trajectories = [piece.trajectory for piece in pieces]
    first, size = trajectories[0], start and start.config.architecture
    shape = (first.channels, 0 if first.inputs is None else first.inputs.shape[1])
    if start and size and (size.channels, size.inputs) == shape:
        scaling, network = start.config.scaling, copy.deepcopy(start.network)
    else:
        start, scaling = None, choose_scaling(trajectories, options.transform)
        network = _new_network(options, trajectories, scaling, run.seed)
    network.to(device)
    steps = network.architecture.steps
    bank = PieceBank(trajectories, scaling, steps)
    held_out = PieceBank([piece.trajectory for piece in validation], scaling, steps)
    crops = bank.starts_anywhere() if options.truncate_starts is None else options.truncate_starts
    augmentation = Augmentation(options.subsample, crops, options.drop_channels)

    objective = ElboObjective(network, bank, held_out, augmentation, warm=start is not None)
    seconds = deadline - reserve - time.monotonic()
    schedule = Schedule(seconds, options.learning_rate, options.updates)
    fingerprint = Checkpoint.fingerprint_of([asdict(options), int(run.seed)], trajectories)
    progress = variational.optimise(objective, schedule, run.seed, run.checkpoint, fingerprint)
    history = {
        "pieces": len(pieces),
        "updates": progress.updates,
        "seconds": round(progress.seconds, 1),
        "validation_loss": progress.best_loss,
        "truncated_starts": augmentation.truncate_starts,
    }

    rng = np.random.default_rng(run.seed)
    count = np.clip(_affordable(CALIBRATED_PER_SECOND, reserve), *CALIBRATED_PIECES)
    rows = held_out.draw_in_turn(rng, count, augmentation, device)
    config = replace(_calibrate(network, scaling, bank, rows, run.seed), training=history)
    error = measure_constant_error(Trained(config, network), held_out)
    trained = Trained(replace(config, constant_error=error), network)
    scorer = ImportanceScorer(trained).with_runtime(run.seed, run.device)
    cost = choose_segment_cost(scorer, validation, _affordable(JOINED_PER_SECOND, reserve), rng)
    population = fit_population(trained, bank, _affordable(REGRESSED_PER_SECOND, reserve), run.seed)
    trained = Trained(replace(trained.config, segment_cost=cost, population=population), network)
    return _with_regressor(trained, pieces, bank, reserve, rng, run.seed)


def _new_network(
    options: Options, pieces: Sequence[Trajectory], scaling: Scaling, seed: int
) -> Network:
    slopes = slope_at_zero(scaling)
    fixed = None if options.noise is None else (options.noise * slopes).tolist()
    with variational.seeded(seed):
        network = Network(choose_architecture(options, pieces, scaling), fixed)
    noise = estimate_noise(pieces[:NOISE_PIECES])
    sensor = LEAST_SENSOR_SHARE * noise * slopes * (np.array(scaling.knees) > 0)
    network.noise.least_sensor.copy_(torch.from_numpy(sensor))
    return network


def _affordable(per_second: int, reserve: float) -> int:
    """How many pieces fit in `reserve` seconds."""
    # The seconds round down to a power of two, so that a few milliseconds cannot change the result.
    return int(per_second * 2.0 ** np.floor(np.log2(reserve)))


def _calibrate(
    network: Network, scaling: Scaling, bank: PieceBank, rows: ScaledRows, seed: int
) -> Config:
    with variational.scoring_mode(), variational.seeded(seed, network.device):
        fine, residuals = fit_fine(network, rows)
        coarse = fit_coarse(network, rows)
    plain = network.noise.as_residual_model(heavy_tails=False)
    validity = measure_validity(bank, residuals)
    return Config(network.architecture, scaling, plain, coarse, fine, validity)


def _with_regressor(
    trained: Trained,
    pieces: Sequence[Piece],
    bank: PieceBank,
    reserve: float,
    rng: np.random.Generator,
    seed: int,
) -> Trained:
    """Learn to read, from a MAP latent vector, any parameters that all the pieces name."""
    names = [name for name in pieces[0].parameters if all(name in p.parameters for p in pieces)]
    if not names:
        return trained
    count = max(MIN_REGRESSED, _affordable(REGRESSED_PER_SECOND, reserve))
    # Sorted, so that repeats of one piece stay on one side of the regressor's own split.
    chosen = np.sort(rng.integers(len(bank), size=count))
    targets = np.array([[pieces[number].parameters[name] for name in names] for number in chosen])
    rng, network, peaks = np.random.default_rng(seed), trained.network, []
    with variational.scoring_mode():
        for batch in np.array_split(chosen, len(chosen) // PIECES_PER_BATCH + 1):
            # Starts are not cropped: a target parameter may be the piece's initial state.
            rows = bank.draw(rng, batch, Augmentation(drop_channels=False), network.device)
            peaks.append(fit_map(CurveTarget(network, rows, trained.config.fine)).mode)
    regressor = fit_regressor(torch.cat(peaks).clone(), targets, seed, REGRESSOR_SHARE * reserve)
    return Trained(replace(trained.config, parameter_names=names), trained.network, regressor)

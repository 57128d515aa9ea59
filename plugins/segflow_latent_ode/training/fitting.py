"""Training from start to finish: size the network, optimise the ELBO, then calibrate."""

import copy
import hashlib
import json
import time
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
import torch

from segflow import Piece, TrainingRun, Trajectory
from segflow.variational import Schedule, optimise, resolve_device, scoring_mode, seeded
from segflow_latent_ode.config import Config, Scaling
from segflow_latent_ode.inputs.scaling import choose_scaling, estimate_noise, slope_at_zero
from segflow_latent_ode.net.coefficients import Regressor, fit_regressor
from segflow_latent_ode.net.network import Network
from segflow_latent_ode.net.trained import Trained
from segflow_latent_ode.scoring.likelihood import CurveTarget
from segflow_latent_ode.scoring.posterior_peak import find_modes
from segflow_latent_ode.scoring.scorers import ImportanceScorer
from segflow_latent_ode.training.augmentation import Augmentation, PieceBank
from segflow_latent_ode.training.calibration import fit_coarse, fit_fine, measure_validity
from segflow_latent_ode.training.objective import ElboObjective
from segflow_latent_ode.training.segment_cost import choose_segment_cost
from segflow_latent_ode.training.sizing import Options, choose_architecture

# Time set aside for calibration: this share of the budget, up to so many seconds.
CALIBRATION_SHARE = 0.12
CALIBRATION_SECONDS = 60.0
# Pieces that calibration and the regressor can get through per second set aside.
CALIBRATED_PER_SECOND = 16
JOINED_PER_SECOND = 3
REGRESSED_PER_SECOND = 150
MIN_REGRESSED = 16


def fit(
    options: Options,
    start: Trained | None,
    pieces: Sequence[Piece],
    validation: Sequence[Piece],
    run: TrainingRun,
) -> Trained:
    deadline, device = time.monotonic() + 60 * run.minutes, resolve_device(run.device)
    trajectories = [piece.trajectory for piece in pieces]
    if start is not None and start.config.architecture.channels == trajectories[0].channels:
        scaling, network = start.config.scaling, copy.deepcopy(start.network)
    else:
        start, scaling = None, choose_scaling(trajectories, options.transform)
        network = _new_network(options, trajectories, scaling, run.seed)
    network.to(device)
    steps = network.architecture.steps
    bank = PieceBank(trajectories, scaling, steps)
    held_out = PieceBank([piece.trajectory for piece in validation], scaling, steps)
    truncate = (
        bank.starts_anywhere() if options.truncate_starts is None else options.truncate_starts
    )
    augmentation = Augmentation(options.subsample, truncate, options.drop_channels)

    reserve = min(CALIBRATION_SECONDS, CALIBRATION_SHARE * 60 * run.minutes)
    progress = optimise(
        ElboObjective(network, bank, held_out, augmentation, warm=start is not None),
        Schedule(deadline - reserve - time.monotonic(), options.learning_rate, options.updates),
        run.seed,
        run.checkpoint,
        _fingerprint(options, trajectories, run.seed),
    )

    # A power of two, so that a few milliseconds more or less cannot change the result.
    effort = 2.0 ** np.floor(np.log2(reserve))
    rng, as_used = np.random.default_rng(run.seed), replace(augmentation, drop_channels=False)
    count = int(np.clip(CALIBRATED_PER_SECOND * effort, 24, 512))
    with scoring_mode(), seeded(run.seed, device):
        rows = held_out.draw(rng, np.arange(count) % len(held_out), as_used, device)
        fine, residuals = fit_fine(network, rows)
        coarse = fit_coarse(network, rows)
    config = Config(
        network.architecture,
        scaling,
        network.noise.as_residual_model(heavy_tails=False),
        coarse,
        fine,
        measure_validity(bank, residuals),
        training={
            "pieces": len(pieces),
            "updates": progress.updates,
            "seconds": round(progress.seconds, 1),
            "validation_loss": progress.best_loss,
            "truncated_starts": truncate,
        },
    )
    scorer = ImportanceScorer(Trained(config, network)).with_runtime(run.seed, run.device)
    cost = choose_segment_cost(scorer, validation, int(JOINED_PER_SECOND * effort), rng)
    config = replace(config, segment_cost=cost)
    names = [name for name in pieces[0].parameters if all(name in p.parameters for p in pieces)]
    if not names:
        return Trained(config, network)
    chosen = rng.integers(len(bank), size=max(MIN_REGRESSED, int(REGRESSED_PER_SECOND * effort)))
    # Sorted, so that repeats of one piece stay on one side of the regressor's own split.
    chosen.sort()
    targets = np.array([[pieces[number].parameters[name] for name in names] for number in chosen])
    regressor = _regress(Trained(config, network), bank, chosen, targets, run.seed, reserve / 3)
    return Trained(replace(config, parameter_names=names), network, regressor)


def _new_network(
    options: Options, pieces: Sequence[Trajectory], scaling: Scaling, seed: int
) -> Network:
    slopes = slope_at_zero(scaling)
    fixed = None if options.noise is None else (options.noise * slopes).tolist()
    with seeded(seed):
        network = Network(choose_architecture(options, pieces, scaling), fixed)
    sensor = 0.8 * estimate_noise(pieces[:500]) * slopes * (np.array(scaling.knees) > 0)
    network.noise.least_sensor.copy_(torch.from_numpy(sensor))
    return network


def _regress(
    trained: Trained,
    bank: PieceBank,
    chosen: np.ndarray,
    targets: np.ndarray,
    seed: int,
    seconds: float,
) -> Regressor:
    rng, network, fine = np.random.default_rng(seed), trained.network, trained.config.fine
    modes = []
    with scoring_mode():
        for batch in np.array_split(chosen, len(chosen) // 256 + 1):
            # Parameters may describe a piece's start, so starts stay where they are.
            rows = bank.draw(rng, batch, Augmentation(drop_channels=False), network.device)
            modes.append(find_modes(CurveTarget(network, rows, fine), fine, steps=4).mode)
    return fit_regressor(torch.cat(modes).clone(), targets, seed, seconds)


def _fingerprint(options: Options, pieces: Sequence[Trajectory], seed: int) -> str:
    digest = hashlib.sha256(json.dumps([asdict(options), int(seed)], sort_keys=True).encode())
    for piece in pieces:
        digest.update(piece.times.tobytes() + piece.values.tobytes())
    return digest.hexdigest()

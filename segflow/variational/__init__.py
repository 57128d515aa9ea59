"""What Pyro base models share: training, importance sampling and checkpoints. Imports torch."""

from segflow.common.devices import resolve_device
from segflow.variational.family import Family, Observation, Whitening
from segflow.variational.family_model import FamilyModel
from segflow.variational.hermite import solve_at
from segflow.variational.laplace import (
    Laplace,
    Quadratic,
    Target,
    best_guess,
    climb,
    proposal_noise,
    standard_normal,
)
from segflow.variational.particles import StartTable, as_array, evidence_by_end
from segflow.variational.pyro_model import PyroModel
from segflow.variational.refined import Posterior, RefinedScores
from segflow.variational.runtime import scoring_mode, seeded
from segflow.variational.training import Objective, Schedule, optimise
from segflow.variational.windows import DEFAULT_MEMORY_MB, Windows, chunks

__all__ = [
    "DEFAULT_MEMORY_MB",
    "Family",
    "FamilyModel",
    "Laplace",
    "Objective",
    "Observation",
    "Posterior",
    "PyroModel",
    "Quadratic",
    "RefinedScores",
    "Schedule",
    "StartTable",
    "Target",
    "Whitening",
    "Windows",
    "as_array",
    "best_guess",
    "chunks",
    "climb",
    "evidence_by_end",
    "optimise",
    "proposal_noise",
    "resolve_device",
    "scoring_mode",
    "seeded",
    "solve_at",
    "standard_normal",
]

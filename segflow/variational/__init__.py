"""What Pyro base models share: training, importance sampling and checkpoints. Imports torch."""

from typing import TYPE_CHECKING, Any

from segflow.common.devices import resolve_device
from segflow.variational.evidence.laplace import (
    Laplace,
    Quadratic,
    Target,
    best_guess,
    climb,
    proposal_noise,
    standard_normal,
)
from segflow.variational.evidence.particles import StartTable, as_array, evidence_by_end
from segflow.variational.evidence.refined import Posterior, RefinedScores
from segflow.variational.families.family import Family, Observation, Whitening
from segflow.variational.families.model import FamilyModel
from segflow.variational.learning.loop import Objective, Schedule, optimise
from segflow.variational.numerics.hermite import solve_at
from segflow.variational.numerics.runtime import scoring_mode, seeded
from segflow.variational.numerics.windows import DEFAULT_MEMORY_MB, Windows, chunks

if TYPE_CHECKING:
    from segflow.variational.families.pyro_model import PyroModel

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


def __getattr__(name: str) -> Any:
    # Pyro is slow to import, and most of the toolkit does without it.
    if name == "PyroModel":
        from segflow.variational.families.pyro_model import PyroModel

        return PyroModel
    raise AttributeError(name)

"""The torch toolkit: Laplace and importance-sampled evidence, parametric families and training."""

from typing import TYPE_CHECKING, Any

from segflow.common.devices import resolve_device
from segflow.variational.continuous_state.state_family import PathSpec, StateFamily, StatePath
from segflow.variational.families.family import (
    Family,
    Observation,
    Whitening,
    centre_and_spread,
    outside_support,
)
from segflow.variational.families.rows import RowBatch
from segflow.variational.families.series_family import JointTerms, Predictive, SeriesFamily
from segflow.variational.inference.laplace import (
    Laplace,
    Quadratic,
    Target,
    best_guess,
    climb,
    proposal_noise,
    standard_normal,
)
from segflow.variational.inference.screening import StartTable, as_array, evidence_by_end
from segflow.variational.model import FamilyModel
from segflow.variational.numerics.arguments import count_arguments
from segflow.variational.numerics.hermite import solve_at
from segflow.variational.numerics.runtime import (
    scoring_mode,
    seeded,
    torch_defaults,
    unchecked_float64,
)
from segflow.variational.numerics.windows import DEFAULT_MEMORY_MB, Windows, chunks
from segflow.variational.refinement.scores import Posterior, RefinedScores
from segflow.variational.training.checkpoint import Checkpoint
from segflow.variational.training.loop import Objective, Schedule, optimise

if TYPE_CHECKING:
    from segflow.variational.neural.model import NeuralModel
    from segflow.variational.pyro.model import PyroModel

__all__ = [
    "DEFAULT_MEMORY_MB",
    "Checkpoint",
    "Family",
    "FamilyModel",
    "JointTerms",
    "Laplace",
    "NeuralModel",
    "Objective",
    "Observation",
    "PathSpec",
    "Posterior",
    "Predictive",
    "PyroModel",
    "Quadratic",
    "RefinedScores",
    "RowBatch",
    "Schedule",
    "SeriesFamily",
    "StartTable",
    "StateFamily",
    "StatePath",
    "Target",
    "Whitening",
    "Windows",
    "as_array",
    "best_guess",
    "centre_and_spread",
    "chunks",
    "climb",
    "count_arguments",
    "evidence_by_end",
    "optimise",
    "outside_support",
    "proposal_noise",
    "resolve_device",
    "scoring_mode",
    "seeded",
    "solve_at",
    "standard_normal",
    "torch_defaults",
    "unchecked_float64",
]


def __getattr__(name: str) -> Any:
    # Pyro is slow to import, and most of the toolkit does without it.
    if name == "PyroModel":
        from segflow.variational.pyro.model import PyroModel

        return PyroModel
    if name == "NeuralModel":
        from segflow.variational.neural.model import NeuralModel

        return NeuralModel
    raise AttributeError(name)

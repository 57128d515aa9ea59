"""What Pyro base models share: training, importance sampling and checkpoints. Imports torch."""

from typing import TYPE_CHECKING, Any

from segflow.common.devices import resolve_device
from segflow.variational.families.family import Family, Observation, Whitening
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
from segflow.variational.numerics.hermite import solve_at
from segflow.variational.numerics.runtime import scoring_mode, seeded
from segflow.variational.numerics.windows import DEFAULT_MEMORY_MB, Windows, chunks
from segflow.variational.refinement.scores import Posterior, RefinedScores
from segflow.variational.training.loop import Objective, Schedule, optimise

# For the plugins that ship with segflow; not public names.
from segflow.variational.continuous_state.state_family import PathSpec as PathSpec  # isort: skip
from segflow.variational.continuous_state.state_family import StatePath as StatePath  # isort: skip
from segflow.variational.continuous_state.state_family import StateFamily as StateFamily  # isort: skip
from segflow.variational.families.family import SPREAD_INFORMATION as SPREAD_INFORMATION  # isort: skip
from segflow.variational.families.family import centre_and_spread as centre_and_spread  # isort: skip
from segflow.variational.families.family import outside_support as outside_support  # isort: skip
from segflow.variational.families.rows import RowBatch as RowBatch  # isort: skip
from segflow.variational.families.series_family import Predictive as Predictive  # isort: skip
from segflow.variational.numerics.arguments import count_arguments as count_arguments  # isort: skip
from segflow.variational.numerics.runtime import torch_defaults as torch_defaults  # isort: skip
from segflow.variational.numerics.runtime import unchecked_float64 as unchecked_float64  # isort: skip

if TYPE_CHECKING:
    from segflow.variational.pyro.model import PyroModel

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
        from segflow.variational.pyro.model import PyroModel

        return PyroModel
    raise AttributeError(name)

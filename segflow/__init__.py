"""Find where a trajectory's dynamics change, and reconstruct it piece by piece."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from segflow import metrics
    from segflow.common.arrays import FloatArray, IntArray
    from segflow.common.errors import (
        MisfitWarning,
        NoSegmentationError,
        PluginWarning,
        SegflowError,
    )
    from segflow.common.files import atomic_write
    from segflow.common.progress import progress_bar
    from segflow.data.dataset import Dataset, Example, Piece
    from segflow.data.hidden_rows import Case, hide_rows
    from segflow.data.trajectory import Trajectory
    from segflow.discovery.factory import create, load_model
    from segflow.discovery.registry import Registry, hookimpl, register
    from segflow.interfaces.baseline import Baseline, Hint, Prediction, TrainableBaseline
    from segflow.interfaces.explanation import Explanation
    from segflow.interfaces.model import BaseModel, TrainableModel, TrainingRun
    from segflow.interfaces.scorer import (
        ScoreFunction,
        Scores,
        Screening,
        SearchContext,
        SegmentScorer,
    )
    from segflow.interfaces.searcher import Searcher, SearchProblem
    from segflow.interfaces.segment_fit import Estimate, SegmentFit
    from segflow.search.sweep import Sweep
    from segflow.segmenting.many import segment_many
    from segflow.segmenting.pipeline import segment
    from segflow.segmenting.result import Segment, Segmentation
    from segflow.training.run import train

__version__ = version("segflow")

__all__ = [
    "BaseModel",
    "Baseline",
    "Case",
    "Dataset",
    "Estimate",
    "Example",
    "Explanation",
    "FloatArray",
    "Hint",
    "IntArray",
    "MisfitWarning",
    "NoSegmentationError",
    "Piece",
    "PluginWarning",
    "Prediction",
    "Registry",
    "ScoreFunction",
    "Scores",
    "Screening",
    "SearchContext",
    "SearchProblem",
    "Searcher",
    "SegflowError",
    "Segment",
    "SegmentFit",
    "SegmentScorer",
    "Segmentation",
    "Sweep",
    "TrainableBaseline",
    "TrainableModel",
    "TrainingRun",
    "Trajectory",
    "atomic_write",
    "create",
    "hide_rows",
    "hookimpl",
    "load_model",
    "metrics",
    "progress_bar",
    "register",
    "segment",
    "segment_many",
    "train",
]

# A name is imported on first use, so that `segflow --help` waits for neither numpy nor pandas.
_NAMES_BY_MODULE = {
    "common.arrays": ("FloatArray", "IntArray"),
    "common.errors": ("MisfitWarning", "NoSegmentationError", "PluginWarning", "SegflowError"),
    "common.files": ("atomic_write",),
    "common.progress": ("progress_bar",),
    "data.dataset": ("Dataset", "Example", "Piece"),
    "data.hidden_rows": ("Case", "hide_rows"),
    "data.trajectory": ("Trajectory",),
    "discovery.factory": ("create", "load_model"),
    "discovery.registry": ("Registry", "hookimpl", "register"),
    "interfaces.baseline": ("Baseline", "Hint", "Prediction", "TrainableBaseline"),
    "interfaces.explanation": ("Explanation",),
    "interfaces.model": ("BaseModel", "TrainableModel", "TrainingRun"),
    "interfaces.scorer": ("ScoreFunction", "Scores", "Screening", "SearchContext", "SegmentScorer"),
    "interfaces.searcher": ("Searcher", "SearchProblem"),
    "interfaces.segment_fit": ("Estimate", "SegmentFit"),
    "search.sweep": ("Sweep",),
    "segmenting.many": ("segment_many",),
    "segmenting.pipeline": ("segment",),
    "segmenting.result": ("Segment", "Segmentation"),
    "training.run": ("train",),
}
_MODULES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

# Hidden from type checkers, which would then accept any misspelled name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "metrics":
            return import_module("segflow.metrics")
        if name not in _MODULES:
            raise AttributeError(f"module 'segflow' has no attribute {name!r}")
        globals()[name] = found = getattr(import_module(f"segflow.{_MODULES[name]}"), name)
        return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

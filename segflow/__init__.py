"""Find where a trajectory's dynamics change, and reconstruct it piece by piece."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

# The redundant `as` tells type checkers that a name is public.
if TYPE_CHECKING:
    from segflow import metrics as metrics
    from segflow.common.arrays import FloatArray as FloatArray
    from segflow.common.arrays import IntArray as IntArray
    from segflow.common.errors import MisfitWarning as MisfitWarning
    from segflow.common.errors import NoSegmentationError as NoSegmentationError
    from segflow.common.errors import PluginWarning as PluginWarning
    from segflow.common.errors import SegflowError as SegflowError
    from segflow.common.files import atomic_write as atomic_write
    from segflow.common.progress import progress_bar as progress_bar
    from segflow.data.dataset import Dataset as Dataset
    from segflow.data.dataset import Example as Example
    from segflow.data.dataset import Piece as Piece
    from segflow.data.hidden_rows import Case as Case
    from segflow.data.hidden_rows import hide_rows as hide_rows
    from segflow.data.trajectory import Trajectory as Trajectory
    from segflow.discovery.factory import create as create
    from segflow.discovery.factory import load_model as load_model
    from segflow.discovery.registry import Registry as Registry
    from segflow.discovery.registry import hookimpl as hookimpl
    from segflow.discovery.registry import register as register
    from segflow.discovery.registry import registered_names as registered_names
    from segflow.interfaces.baseline import Baseline as Baseline
    from segflow.interfaces.baseline import Hint as Hint
    from segflow.interfaces.baseline import Prediction as Prediction
    from segflow.interfaces.baseline import TrainableBaseline as TrainableBaseline
    from segflow.interfaces.explanation import Explanation as Explanation
    from segflow.interfaces.model import BaseModel as BaseModel
    from segflow.interfaces.model import TrainableModel as TrainableModel
    from segflow.interfaces.model import TrainingRun as TrainingRun
    from segflow.interfaces.model import UnsupervisedModel as UnsupervisedModel
    from segflow.interfaces.reader import Reader as Reader
    from segflow.interfaces.reader import ReadRequest as ReadRequest
    from segflow.interfaces.scorer import ScoreFunction as ScoreFunction
    from segflow.interfaces.scorer import Scores as Scores
    from segflow.interfaces.scorer import Screening as Screening
    from segflow.interfaces.scorer import SearchContext as SearchContext
    from segflow.interfaces.scorer import SegmentScorer as SegmentScorer
    from segflow.interfaces.searcher import Searcher as Searcher
    from segflow.interfaces.searcher import SearchProblem as SearchProblem
    from segflow.interfaces.segment_fit import Estimate as Estimate
    from segflow.interfaces.segment_fit import SegmentFit as SegmentFit
    from segflow.search.sweep import Sweep as Sweep
    from segflow.segmenting.many import segment_many as segment_many
    from segflow.segmenting.pipeline import segment as segment
    from segflow.segmenting.result import Segment as Segment
    from segflow.segmenting.result import Segmentation as Segmentation
    from segflow.streaming.alarm import Alarm as Alarm
    from segflow.streaming.stream import Stream as Stream
    from segflow.training.run import train as train

__version__ = version("segflow")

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
    "discovery.registry": ("Registry", "hookimpl", "register", "registered_names"),
    "interfaces.baseline": ("Baseline", "Hint", "Prediction", "TrainableBaseline"),
    "interfaces.explanation": ("Explanation",),
    "interfaces.model": ("BaseModel", "TrainableModel", "TrainingRun", "UnsupervisedModel"),
    "interfaces.reader": ("Reader", "ReadRequest"),
    "interfaces.scorer": ("ScoreFunction", "Scores", "Screening", "SearchContext", "SegmentScorer"),
    "interfaces.searcher": ("Searcher", "SearchProblem"),
    "interfaces.segment_fit": ("Estimate", "SegmentFit"),
    "search.sweep": ("Sweep",),
    "segmenting.many": ("segment_many",),
    "segmenting.pipeline": ("segment",),
    "segmenting.result": ("Segment", "Segmentation"),
    "streaming.alarm": ("Alarm",),
    "streaming.stream": ("Stream",),
    "training.run": ("train",),
}
_MODULES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
__all__ = sorted([*_MODULES, "metrics"])

# Hidden from type checkers, which would then accept any misspelled name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        # `estimator` is not in `__all__`, since it needs an optional library.
        if name in ("metrics", "estimator"):
            return import_module(f"segflow.{name}")
        if name not in _MODULES:
            raise AttributeError(f"module 'segflow' has no attribute {name!r}")
        globals()[name] = found = getattr(import_module(f"segflow.{_MODULES[name]}"), name)
        return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

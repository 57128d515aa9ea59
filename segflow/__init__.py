"""Find where a trajectory's dynamics change, and reconstruct it piece by piece."""

from importlib.metadata import version

from segflow import metrics
from segflow.common.arrays import FloatArray, IntArray
from segflow.common.compiling import njit as njit  # for the built-in plugins; not a public name
from segflow.common.errors import MisfitWarning, NoSegmentationError, PluginWarning, SegflowError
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
from segflow.interfaces.scorer import ScoreFunction, Scores, Screening, SegmentScorer
from segflow.interfaces.searcher import Searcher, SearchProblem
from segflow.interfaces.segment_fit import Estimate, SegmentFit
from segflow.search.sweep import Sweep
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
    "train",
]

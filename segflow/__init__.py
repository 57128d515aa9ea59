"""Find where a trajectory's dynamics change, and reconstruct it piece by piece."""

from importlib.metadata import version

from segflow import metrics
from segflow.arrays import FloatArray, IntArray
from segflow.baseline import Baseline, Hint, Prediction, TrainableBaseline
from segflow.components import create, load_model
from segflow.dataset import Dataset, Example
from segflow.errors import MisfitWarning, NoSegmentationError, PluginWarning, SegflowError
from segflow.files import atomic_write
from segflow.fit import Estimate, SegmentFit
from segflow.model import BaseModel, Piece, TrainableModel, TrainingRun
from segflow.pipeline import segment
from segflow.progress import progress_bar
from segflow.protocol import Case, hide_rows
from segflow.registry import Registry, hookimpl, register
from segflow.scorer import ScoreFunction, Scores, Screening, SegmentScorer
from segflow.searcher import Searcher, SearchProblem
from segflow.segmentation import Segment, Segmentation
from segflow.sweep import Sweep
from segflow.training import train
from segflow.trajectory import Trajectory

__version__ = version("segflow")

__all__ = [
    "BaseModel",
    "Baseline",
    "Case",
    "Dataset",
    "Estimate",
    "Example",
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

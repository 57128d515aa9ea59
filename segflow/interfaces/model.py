"""Base models: what one smooth piece looks like."""

import functools
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import numpy as np

from segflow.common.errors import SegflowError
from segflow.common.stored_file import write_model_file
from segflow.data.dataset import Example, Piece
from segflow.data.trajectory import Trajectory
from segflow.interfaces.scorer import SegmentScorer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BaseModel(ABC):
    """What a smooth piece looks like. It brings its default scorer.

    Attributes:
        channels: The number of channels that it describes, or None for any.
    """

    channels: int | None = None

    @abstractmethod
    def scorer(self) -> SegmentScorer:
        """The scorer to use when the caller names none."""

    def suits(self, trajectory: Trajectory) -> bool:
        """A cheap test of whether the default model should try this one, as a "candidate"."""
        return True


@dataclass(frozen=True)
class TrainingRun:
    """The budget and circumstances of one call to `TrainableModel.fit`.

    Attributes:
        minutes: Wall-clock time allowed, in all.
        seed: The source of every random choice.
        device: "auto", "cpu" or a CUDA device.
        checkpoint: A file to keep progress in, and to resume from if it exists.
    """

    minutes: float = 5.0
    seed: int = 0
    device: str = "auto"
    checkpoint: Path | None = None


class Report(Protocol):
    """What `segflow.train` says of a model. `print` it for a summary."""

    error: list[float]
    spread: list[float]
    f1: float
    cases: int
    rivals: dict[str, float]

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure": ...


class TrainableModel(BaseModel):
    """A base model with weights. Its constructor takes options and gives an untrained model.

    Attributes:
        family: The name under which the class is registered. Model files record it.
        report: After `segflow.train`, how it did on held-out data.
        accepts_inputs: False refuses training data with known inputs. None leaves it to the
            trained model's scorer.
        needs_recordings: True if only `fit_recordings` can train it. Studies and `segflow check`
            then call that in place of `fit`.
    """

    family: ClassVar[str]
    report: Report | None = None
    accepts_inputs: bool | None = None
    needs_recordings: bool = False
    _is_trained = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in vars(cls).keys() & {"fit", "fit_recordings", "fit_series", "restore"}:
            setattr(cls, name, _marking_result(vars(cls)[name]))

    @abstractmethod
    def fit(self, pieces: Sequence[Piece], validation: Sequence[Piece], run: TrainingRun) -> Self:
        """Return a trained model and leave this one unchanged. A trained one may carry on."""

    def fit_recordings(
        self, recordings: Sequence[Example], run: TrainingRun
    ) -> tuple[Self, list[list[int]]] | None:
        """Learn from whole recordings and their marks. None leaves it to `fit` and their pieces.

        Returns a trained model, and the changes found in each recording while it was held out.
        If time runs short, those of the first recordings will do.
        """
        return None

    @abstractmethod
    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The configuration, as JSON values, and the arrays that `restore` needs."""

    @classmethod
    @abstractmethod
    def restore(cls, config: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        """Rebuild a model from its `state`."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one safetensors file that `segflow.load_model` opens."""
        config, arrays = self.state()
        write_model_file(path, "model", {"family": self.family, "config": config}, arrays)


def is_trained(model: TrainableModel) -> bool:
    """Whether `restore` or one of the `fit` methods gave it.

    Having a scorer is no sign of that: a network made in `__init__` scores with random weights.
    """
    return model._is_trained


def can_score(model: TrainableModel) -> bool:
    try:
        model.scorer()
    except Exception:  # before training, it may lack any of its attributes
        return False
    return True


def _marking_result(method: Any) -> Any:
    """`method`, with the model that it returns marked as trained."""
    if isinstance(method, classmethod | staticmethod):
        return type(method)(_marking_result(method.__func__))

    @functools.wraps(method)
    def marking(*arguments: Any, **options: Any) -> Any:
        result = method(*arguments, **options)
        model = result[0] if isinstance(result, tuple) else result
        if isinstance(model, TrainableModel):
            vars(model)["_is_trained"] = True  # which a frozen dataclass allows too
        return result

    return marking


class UnsupervisedModel(TrainableModel):
    """A model that learns from whole series with no marks, and also works untrained.

    `segflow.train` calls only `fit_series`. The commands print it, so give it a `__repr__`.
    """

    @abstractmethod
    def fit_series(self, series: Sequence[Trajectory], run: TrainingRun) -> Self:
        """Return a trained model and leave this one unchanged."""

    def fit(self, pieces: Sequence[Piece], validation: Sequence[Piece], run: TrainingRun) -> Self:
        return self.fit_series([piece.trajectory for piece in (*pieces, *validation)], run)

    def record(self) -> dict[str, Any]:
        """What it has learned, as JSON values, for `segflow segment --json`."""
        return {}

    def draw(self, figure: "Figure") -> None:
        """Draw what it has learned on an empty figure, for `plot`."""
        raise SegflowError(f"The model {type(self).__name__} has no figure. Give it a draw method.")

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw what it has learned; save as PNG, SVG or PDF."""
        from segflow.common.canvas import new_figure, save_figure

        self.draw(figure := new_figure(9, 6))
        if path is not None:
            save_figure(figure, path)
        return figure

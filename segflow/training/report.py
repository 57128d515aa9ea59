"""How a newly trained model does on held-out pieces, joined at random."""

import os
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from segflow import metrics
from segflow.common.errors import MisfitWarning
from segflow.data.dataset import Example, Piece
from segflow.data.hidden_rows import Case, hide_rows
from segflow.interfaces.model import BaseModel
from segflow.segmenting.pipeline import segment
from segflow.segmenting.result import Segmentation
from segflow.training.inputs import inputs_for
from segflow.training.untrained import RIVALS, untrained_changes, verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Cases join three, two and one piece in turn, like the benchmarks' examples.
MAX_JOINED = 3
# One case of each size even when time is up, and no more than a rough mean needs.
MIN_CASES = MAX_JOINED
MAX_CASES = 90
# Random joins of the model's own kind of piece are an easy test, so a lower F1 earns advice.
LOW_F1 = 0.9


@dataclass(frozen=True)
class TrainingReport:
    """`print` it for a summary.

    Attributes:
        error: The root mean squared error on hidden rows inside segments, per channel.
        spread: Each channel's standard deviation, for comparison.
        f1: The mean F1 on trajectories of one to three joined pieces.
        cases: How many such trajectories were tried.
        rivals: The same F1 for the untrained models, by name.
    """

    error: list[float]
    spread: list[float]
    f1: float
    cases: int
    _is_self_labelled: bool = field(repr=False)
    _shown: dict[str, tuple[Case, Segmentation]] = field(repr=False)
    rivals: dict[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        errors = ", ".join(
            f"{error:.3g} ({error / (spread or 1):.1%} of its spread)"
            for error, spread in zip(self.error, self.spread, strict=True)
        )
        lines = [
            f"Validation error (RMSE on hidden rows) per channel: {errors}",
            f"Segmenting {self.cases} random joins of held-out pieces: F1 {self.f1:.3f}",
            *verdict(self.f1, self.rivals),
        ]
        if self._is_self_labelled:
            lines.append("The pieces are model-labelled, so this shows consistency, not accuracy.")
        if self.f1 < LOW_F1:
            lines.append("That is low. Train for longer or on more pieces, and look at the plot.")
        return "\n".join(lines)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw a typical and the worst joined trajectory; save as PNG, SVG or PDF."""
        from segflow.plots.canvas import new_figure, save_figure
        from segflow.plots.case import draw_case

        figure = new_figure(10, 3 * len(self._shown))
        axes = figure.subplots(len(self._shown), squeeze=False)[:, 0]
        for axis, (title, (case, result)) in zip(axes, self._shown.items(), strict=True):
            draw_case(axis, case.example, result.changepoints, result.predict(), title)
        if path is not None:
            save_figure(figure, path)
        return figure


@contextmanager
def keeping_the_model() -> Iterator[None]:
    """A report that fails must not cost the training."""
    try:
        yield
    except Exception as error:  # a user's own scorer may raise anything
        warnings.warn(
            f"The model is trained, but has no report: trying it failed ({type(error).__name__}: "
            f"{error}). Run `segflow check` on it.",
            stacklevel=4,
        )


def assess(
    model: BaseModel,
    pieces: Sequence[Piece],
    seed: int,
    device: str,
    seconds: float,
    is_self_labelled: bool,
) -> TrainingReport:
    rng, deadline = np.random.default_rng(seed), time.monotonic() + seconds
    outcomes, scores, squares = [], list[float](), []
    rivals: dict[str, list[float]] = {} if is_self_labelled else {name: [] for name in RIVALS}
    while len(scores) < MAX_CASES and (len(scores) < MIN_CASES or time.monotonic() < deadline):
        chosen = rng.permutation(len(pieces))[: MAX_JOINED - len(scores) % MAX_JOINED]
        case = hide_rows(Example.joined([pieces[number] for number in chosen]), rng, tail=False)
        example = case.example
        rows = int((~case.inner).sum())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MisfitWarning)
            min_size = min(model.scorer().min_size, rows)
            result = segment(
                case.visible,
                example.times,
                inputs=inputs_for(model, example.inputs),
                model=model,
                min_size=min_size,
                seed=seed,
                device=device,
            )
        outcomes.append((case, result))
        scores.append(metrics.f1(example.changepoints, result.changepoints, len(example.times)))
        for name, own in rivals.items():
            found = untrained_changes(name, case.visible, example.times, seed)
            own.append(metrics.f1(example.changepoints, found, len(example.times)))
        # A hidden row beside a change could belong to either side, which is no fault of the fit.
        stretch = np.cumsum(~case.inner)
        inside = case.inner & ~np.isin(stretch, stretch[[row - 1 for row in example.changepoints]])
        inside &= ~np.isin(stretch, stretch[list(example.changepoints)])
        squares.append(np.square(result.predict() - example.values)[inside])
    ranked = np.lexsort(([-len(case.example.changepoints) for case, _ in outcomes], scores))
    shown = {"Typical": outcomes[ranked[len(ranked) // 2]], "Worst": outcomes[ranked[0]]}
    values = np.ma.masked_invalid(np.concatenate([piece.trajectory.values for piece in pieces]))
    error = np.sqrt(np.ma.masked_invalid(np.concatenate(squares)).mean(axis=0))
    return TrainingReport(
        np.ma.filled(error, np.nan).tolist(),
        np.ma.filled(values.std(axis=0), np.nan).tolist(),
        float(np.mean(scores)),
        len(scores),
        is_self_labelled,
        shown,
        {name: float(np.mean(own)) for name, own in rivals.items()},
    )

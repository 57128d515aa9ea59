"""How a newly trained model does on held-out pieces, joined at random."""

import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from segflow import metrics
from segflow.common.arrays import FloatArray
from segflow.common.errors import MisfitWarning
from segflow.data.dataset import Example, Piece
from segflow.data.hidden_rows import hide_rows
from segflow.interfaces.model import BaseModel, TrainingRun
from segflow.segmenting.pipeline import segment
from segflow.training.inputs import inputs_for
from segflow.training.untrained import RIVALS, changes_found, verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Cases join three, two and one piece in turn, like the benchmarks' examples.
MAX_JOINED = 3
# Cases hold one change on average. With fewer than ENOUGH_CHANGES, an F1 may be off by over 0.1.
ENOUGH_CHANGES, MAX_CASES = 30, 90
# Even when time is up, there are this many cases for each minute of the budget, until enough.
CASES_PER_MINUTE = 10
# Joins of fewer pieces repeat the same few changes.
ENOUGH_PIECES = 6
TOO_FEW = "That rests on {} change(s) between {} piece(s), which is too few to judge the model by."
# In rows, as in the benchmarks.
MARGIN = 10
# An F1 below this prompts advice, since random joins of the model's own kind of piece are easy.
LOW_F1 = 0.9
SELF_LABELLED = "The {} are model-labelled, so this shows consistency, not accuracy."
# An example, the changes found in it, and any reconstruction.
Outcome = tuple[Example, list[int], FloatArray | None]


@dataclass
class TrainingReport:
    """`print` it for a summary.

    Attributes:
        error: The root mean squared error on hidden rows inside segments, per channel.
        spread: Each channel's standard deviation, for comparison.
        f1: The strict F1 on held-out cases, which counts no end of a series as a change. It is
            pooled over joins of one to three pieces, or over whole recordings.
        cases: How many were tried.
        rivals: The same F1 for the untrained models, by name. If they are slow, it is of the first
            recordings only.
    """

    error: list[float]
    spread: list[float]
    f1: float
    cases: int
    rivals: dict[str, float]
    _lines: list[str] = field(repr=False)
    _shown: dict[str, Outcome] = field(repr=False)

    def __str__(self) -> str:
        return "\n".join(self._lines)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw a typical and the worst case; save as PNG, SVG or PDF."""
        from segflow.common.canvas import save_figure
        from segflow.plots.case import Answered, draw_cases

        figure = draw_cases({title: Answered(*x) for title, x in self._shown.items()})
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
    budget: TrainingRun,
    seconds: float,
    is_self_labelled: bool,
) -> TrainingReport:
    seed, device = budget.seed, budget.device
    least = np.clip(CASES_PER_MINUTE * budget.minutes, MAX_JOINED, ENOUGH_CHANGES)
    rng, deadline = np.random.default_rng(seed), time.monotonic() + seconds
    outcomes, squares = list[Outcome](), []
    rivals: dict[str, list[list[int]]] = {} if is_self_labelled else {name: [] for name in RIVALS}
    while len(outcomes) < MAX_CASES and (len(outcomes) < least or time.monotonic() < deadline):
        chosen = rng.permutation(len(pieces))[: MAX_JOINED - len(outcomes) % MAX_JOINED]
        case = hide_rows(Example.joined([pieces[number] for number in chosen]), rng, tail=False)
        example = case.example
        rows = int((~case.inner).sum())
        with warnings.catch_warnings(action="ignore", category=MisfitWarning):
            min_size = min(model.scorer().min_size, rows)
            inputs = inputs_for(model, example.inputs)
            run = partial(segment, model=model, min_size=min_size, seed=seed, device=device)
            result = run(case.visible, example.times, inputs=inputs)
        outcomes.append((example, result.changepoints, predicted := result.predict()))
        for name, own in rivals.items():
            own.append(changes_found(name, case.visible, example.times, seed))
        # A hidden row beside a change could belong to either side, which is no fault of the fit.
        stretch = np.cumsum(~case.inner)
        inside = case.inner & ~np.isin(stretch, stretch[[row - 1 for row in example.changepoints]])
        inside &= ~np.isin(stretch, stretch[list(example.changepoints)])
        squares.append(np.square(predicted - example.values)[inside])
    examples = [example for example, *_ in outcomes]
    spread = root_of(np.ma.var, [piece.trajectory.values for piece in pieces])
    error, truths = root_of(np.ma.mean, squares), [x.changepoints for x in examples]
    f1 = metrics.pooled_f1(truths, [found for _, found, _ in outcomes], MARGIN)
    others = {name: metrics.pooled_f1(truths, own, MARGIN) for name, own in rivals.items()}
    pairs = zip(error, spread, strict=True)
    errors = (f"{x:.3g} ({x / (y or 1):.1%} of its spread)" for x, y in pairs)
    lines = [
        f"Validation error (RMSE on hidden rows) per channel: {', '.join(errors)}",
        f"Segmenting {len(outcomes)} random joins of held-out pieces: strict F1 {f1:.3f}",
        *too_few(examples, len(pieces)),
        *verdict(f1, others),
    ]
    if is_self_labelled:
        lines.append(SELF_LABELLED.format("pieces"))
    if f1 < LOW_F1:
        lines.append("That is low. Train for longer or on more pieces, and look at the plot.")
    return TrainingReport(
        error, spread, f1, len(outcomes), others, lines, typical_and_worst(outcomes)
    )


def too_few(examples: Sequence[Example], pieces: int) -> list[str]:
    changes = sum(len(x.changepoints) for x in examples)
    return [TOO_FEW.format(changes, pieces)] * (changes < ENOUGH_CHANGES or pieces < ENOUGH_PIECES)


def typical_and_worst(outcomes: Sequence[Outcome], margin: int = MARGIN) -> dict[str, Outcome]:
    """The typical case is the median of those that have a change."""

    def rank(outcome: Outcome) -> tuple[float, int]:
        truth = outcome[0].changepoints
        return metrics.strict_f1(truth, outcome[1], margin), -len(truth)

    ranked = sorted(outcomes, key=rank)
    changing = [x for x in ranked if len(x[0].changepoints)] or ranked
    return {"Typical": changing[len(changing) // 2], "Worst": ranked[0]}


def root_of(moment: Callable[..., Any], tables: Sequence[FloatArray]) -> list[float]:
    """Per channel, the square root of a mean or a variance that leaves out NaN."""
    values = np.ma.masked_invalid(np.concatenate(tables))
    return np.ma.filled(np.sqrt(moment(values, axis=0)), np.nan).tolist()

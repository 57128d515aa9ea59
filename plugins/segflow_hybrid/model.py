"""The `hybrid` model and its scorer."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

import segflow
from segflow import FloatArray, SegflowError, Trajectory
from segflow_hybrid import learning, scores
from segflow_hybrid.automaton import forecast
from segflow_hybrid.automaton.parts import Automaton
from segflow_hybrid.options import Options
from segflow_hybrid.report import words
from segflow_hybrid.report.diagnostics import diagnose
from segflow_hybrid.report.shown import Shown
from segflow_hybrid.search.alternation import MIN_SIZE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from segflow_hybrid.report.symbolic import Transition


class Hybrid(segflow.UnsupervisedModel):
    """Sparse differential equations per mode, with guards and resets, learned from unmarked series.

    Untrained, it learns a system from each series that it segments, and `result.model` is that.

    Args:
        terms: More candidate terms, as text in the channels' names, such as "v*abs(v)".
        library: The only candidate terms, in place of the standard ones. "1" is the constant.
        order: 1, or 2 for a position whose velocity was not measured; or a list with one for each
            channel. The default is chosen by the evidence.
    """

    family = "hybrid"
    accepts_inputs = True

    def __init__(
        self,
        terms: str | Sequence[str] | None = None,
        library: str | Sequence[str] | None = None,
        order: int | Sequence[int] | None = None,
    ) -> None:
        self._options = Options.of(terms, library, order)
        self._known: Automaton | None = None
        self._shown: Shown | None = None

    @property
    def equations(self) -> list[dict[str, Any]]:
        """Per mode, from each channel's name to the SymPy expression of its highest derivative."""
        from segflow_hybrid.report import symbolic  # here and below, since SymPy is slow to import

        return symbolic.equations(self._automaton)

    @property
    def coefficients(self) -> list[dict[str, dict[Any, segflow.Estimate]]]:
        """Per mode and channel, from each term to its coefficient with a 90% interval."""
        from segflow_hybrid.report import symbolic

        return symbolic.coefficients(self._automaton)

    @property
    def transitions(self) -> "list[Transition]":
        """The kinds of change that were seen."""
        from segflow_hybrid.report import symbolic

        return symbolic.transitions(self._automaton)

    def simulate(
        self, times: Any, start: Any, mode: int | None = None, inputs: Any = None
    ) -> FloatArray:
        """The channels at `times`, shape (rows, channels), through the guards and resets.

        Nothing is random, so a transition with no guard never comes.

        Args:
            times: Numbers in order, in the unit that the system was learned in.
            start: The state at the first time: the channels and then any hidden velocities, which
                are 0 if left out. Or a mapping from their names.
            mode: The mode then. The default is the first that no guard already says to leave.
            inputs: Shape (rows,) or (rows, inputs). Each holds until the next time.
        """
        automaton = self._automaton
        times, state, schedule = _read_run(automaton, times, start, inputs)
        if mode is None:
            point = np.concatenate(
                [state, *([] if schedule is None else [schedule.values[0]]), [0.0]]
            )
            is_passed = automaton.is_guarded & (automaton.weights @ point > automaton.thresholds)
            mode = int(
                np.bincount(automaton.sources[is_passed], minlength=len(automaton.slots)).argmin()
            )
        if mode not in range(len(automaton.slots)):
            raise SegflowError(
                f"mode is {mode!r}. Give a number from 0 to {len(automaton.slots) - 1}."
            )
        states = forecast.run(automaton, state[None], mode, times, times[0], schedule)[0]
        return states[0, :, : len(automaton.names)]

    def scorer(self) -> segflow.SegmentScorer:
        return HybridScorer(self._options, self._known)

    def fit_series(self, series: Sequence[Trajectory], run: segflow.TrainingRun) -> Self:
        learned = learning.learn(series, self._options)
        for text in diagnose(learned, is_new=True):
            warnings.warn(text[0].upper() + text[1:], segflow.MisfitWarning, stacklevel=2)
        return self._of(learned.automaton, Shown.of(learned.path))

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return self._automaton.state()

    @classmethod
    def restore(cls, config: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        return cls._of(Automaton.restore(config, arrays), None)

    def record(self) -> dict[str, Any]:
        return words.record(self._automaton)

    def draw(self, figure: "Figure") -> None:
        from segflow_hybrid.report.figure import draw  # here, since it imports matplotlib

        draw(figure, self._automaton, self._shown)

    def __repr__(self) -> str:
        return "An untrained model 'hybrid'" if self._known is None else words.whole(self._known)

    @classmethod
    def _of(cls, automaton: Automaton, shown: Shown | None) -> Self:
        model = cls()
        model._known, model._shown, model.channels = automaton, shown, len(automaton.names)
        return model

    @property
    def _automaton(self) -> Automaton:
        if self._known is None:
            raise SegflowError(
                "The model 'hybrid' has learned no system yet. Use `result.model` of a series that "
                "it has segmented, or what `segflow.train` returns."
            )
        return self._known


class HybridScorer(segflow.SegmentScorer):
    accepts_missing = True
    min_size = MIN_SIZE

    def __init__(self, options: Options, known: Automaton | None, seed: int = 0) -> None:
        self._options, self._known, self._seed = options, known, seed
        self.accepts_inputs = known is None or bool(known.input_names)

    def with_runtime(self, seed: int, device: str) -> "HybridScorer":
        return HybridScorer(self._options, self._known, seed)

    def default_penalty(self, trajectory: Trajectory) -> float:
        return scores.default_penalty(trajectory)

    def prepare(self, trajectory: Trajectory) -> segflow.Scores:
        if self._known is not None:
            return scores.HybridScores(
                trajectory, learning.follow_known(self._known, trajectory), None, self._seed
            )
        learned = learning.learn([trajectory], self._options)
        model = Hybrid._of(learned.automaton, Shown.of(learned.path))
        return scores.HybridScores(trajectory, learned, model, self._seed)


def _read_run(
    automaton: Automaton, times: Any, start: Any, inputs: Any
) -> tuple[FloatArray, FloatArray, Trajectory | None]:
    names, channels = automaton.variable_names[: len(automaton.scales)], len(automaton.names)
    try:
        if isinstance(start, Mapping) and set(names[:channels]) <= set(start) <= set(names):
            start = [start.get(name, 0.0) for name in names]
        if np.asarray(times).dtype.kind in "Mm":
            raise TypeError("dates have no unit here")
        times, state = (
            np.array(times, dtype=np.float64),
            np.atleast_1d(np.array(start, dtype=np.float64)),
        )
        is_valid = (
            state.shape in ((channels,), (len(names),))
            and np.isfinite(state).all()
            and len(times) > 0
        )
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise SegflowError(
            f"Give the times as numbers, and as the start a number for each of {', '.join(names)}."
        )
    schedule = Trajectory(times, np.zeros((len(times), 0)) if inputs is None else inputs)
    if schedule.channels != len(automaton.input_names) or np.isnan(schedule.values).any():
        raise SegflowError(
            f"The system has {len(automaton.input_names)} input(s). Give just those, at every time."
        )
    return (
        times,
        np.pad(state, (0, len(names) - len(state))),
        schedule if schedule.channels else None,
    )

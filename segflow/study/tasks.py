"""The units of work. Each carries all its data and weights, so a worker needs no shared disk."""

import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from numba.core import event
from threadpoolctl import threadpool_limits

from segflow.common.arrays import FloatArray
from segflow.common.errors import MisfitWarning, SegflowError
from segflow.data.dataset import Example
from segflow.data.hidden_rows import Case
from segflow.data.input_series import read_series
from segflow.data.known_changes import known_within
from segflow.discovery.factory import create, load_model, open_model
from segflow.discovery.registry import Entry, catalogue
from segflow.interfaces.baseline import Prediction, hint_for
from segflow.interfaces.model import TrainableModel, TrainingRun
from segflow.segmenting.pipeline import segment
from segflow.streaming.stream import Stream
from segflow.study.memory import PeakMemory
from segflow.study.methods import Recipe
from segflow.tables.options import ROLES
from segflow.training.recordings import fit_examples

# Rows in the untimed warm-up run: enough to reach a method's usual code, and few enough to be
# quick. The second length is for a method that refuses the first.
WARM_UP_ROWS = (64, 1024)
# numba holds this lock while it compiles a function, or loads one from its cache.
NUMBA_AT_WORK = "numba:compiler_lock"
# Tasks alter process-wide settings and are timed, so a worker with threads runs one at a time.
_one_at_a_time = threading.Lock()
_built: dict[str, Any] = {}
_shown: set[str] = set()


@dataclass(frozen=True)
class Failure:
    error: str


@dataclass(frozen=True)
class Answer:
    prediction: Prediction
    seconds: float
    peak_mb: float | None


@dataclass(frozen=True)
class TrainingTask:
    key: str
    recipe: Recipe
    examples: list[Example]
    validation: list[Example]
    minutes: float
    seed: int

    def run(self) -> bytes:
        run = TrainingRun(self.minutes, self.seed, self.recipe.device)
        if self.recipe.baseline is not None:
            baseline = self.recipe.make_baseline()
            arrays = baseline.fit(self.examples, self.validation, run)
            return safetensors.numpy.save({k: np.array(v, order="C") for k, v in arrays.items()})
        model = load_model(self.recipe.model)
        assert isinstance(model, TrainableModel), "only those are given training tasks"
        with tempfile.TemporaryDirectory() as folder:
            fit_examples(model, self.examples, self.validation, run).save(Path(folder) / "model")
            return (Path(folder) / "model").read_bytes()


@dataclass(frozen=True)
class CaseTask:
    """`method_key` identifies the recipe and weights, so that a worker builds them once."""

    key: str
    method_key: str
    recipe: Recipe
    weights: bytes | None
    case: Case
    seed: int
    measures_memory: bool

    def run(self) -> Answer:
        if self.method_key not in _built:
            _built.clear()
            _shown.clear()
            _built[self.method_key] = self._build()
            # Imports and compilation happen once per process, and are no part of a case's time.
            for rows in WARM_UP_ROWS:
                with suppress(Exception):
                    self._solve(slice(rows), lambda: None)
                    break
        with event.install_recorder(NUMBA_AT_WORK) as compilations:
            answer = self._measure()
        # If code that the warm-up missed was compiled during the timing, measure again.
        return self._measure() if compilations.buffer else answer

    def _measure(self) -> Answer:
        memory, ends = PeakMemory(), []
        with memory if self.measures_memory else nullcontext():
            began = time.perf_counter()
            prediction = self._solve(slice(None), lambda: ends.append(time.perf_counter()))
        prediction.check(self.case.example)
        return Answer(prediction, ends[0] - began, memory.megabytes)

    def _build(self) -> Any:
        if self.recipe.baseline is not None:
            baseline = self.recipe.make_baseline()
            if self.weights is not None:
                baseline.load(safetensors.numpy.load(self.weights))
            return baseline
        named = self.recipe.model and load_model(self.recipe.model)
        if self.weights is None:
            return named
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "model").write_bytes(self.weights)
            return open_model(Path(folder) / "model", named)

    def _solve(self, rows: slice, stop_clock: Callable[[], None]) -> Prediction:
        recipe, built = self.recipe, _built[self.method_key]
        times, values = np.array(self.case.example.times[rows]), self.case.visible[rows]
        if recipe.baseline is not None:
            prediction = built.run(times, values, hint_for(built, self.case.example, self.seed))
            stop_clock()
            if not isinstance(prediction, Prediction):
                raise SegflowError("The baseline's run() must return a segflow.Prediction.")
            return prediction
        if recipe.rows_per_false_alarm is not None:
            stream = Stream(
                built,
                recipe.rows_per_false_alarm,
                scorer=recipe.scorer,
                seed=self.seed,
                device=recipe.device,
            )
            alarms = stream.update(
                values, times, inputs=self._known_columns(rows, built).get("inputs")
            )
            stop_clock()
            changes, raised_at = [x.row for x in alarms], [x.raised_at for x in alarms]
            return Prediction(changes, warnings=stream.warnings, raised_at=raised_at)
        result = segment(
            values,
            times,
            **self._known_columns(rows, built),
            known_changes=self._known_changes(values, times),
            min_change=recipe.min_change,
            model=built,
            scorer=recipe.scorer,
            searcher=recipe.searcher,
            penalty=recipe.penalty,
            min_size=recipe.min_size,
            seed=self.seed,
            device=recipe.device,
        )
        stop_clock()
        intervals = None if recipe.intervals is None else result.intervals(recipe.intervals)
        means = [{k: v.mean for k, v in piece.parameters.items()} for piece in result.segments]
        modes = None if self.case.example.modes is None else result.modes
        values = result.predict()
        return Prediction(result.changepoints, values, intervals, means, result.warnings, modes)

    def _known_columns(self, rows: slice, model: Any) -> dict[str, Any]:
        """Methods that take none are still compared on such data, as the baselines are."""
        given = {x: part for x in ROLES if (part := getattr(self.case.example, x)) is not None}
        if not given:
            return {}
        spec = self.recipe.scorer
        scorer = model.scorer() if spec is None else create("scorer", spec, model=model)
        taken = {x: part for x, part in given.items() if getattr(scorer, f"accepts_{x}")}
        return {x: part[rows] if np.ndim(part) else part for x, part in taken.items()}

    def _known_changes(self, values: FloatArray, times: np.ndarray) -> list[Any] | None:
        """Without those among the hidden rows at either end, which no method could place."""
        known = self.case.example.known_changes
        return None if known is None else known_within(read_series(values, times), known)


Task = TrainingTask | CaseTask


def perform(task: Task, registered: list[Entry]) -> bytes | Answer | Failure:
    """Run a task on one thread. `registered` brings along what a script registered by hand."""
    try:
        with _one_at_a_time, threadpool_limits(1), warnings.catch_warnings():
            warnings.showwarning = partial(_show_once, warnings.showwarning)
            # Misfit warnings are already recorded in the prediction.
            warnings.simplefilter("ignore", MisfitWarning)
            for entry in registered:
                catalogue().register(entry.kind, entry.name, entry.target)
            return task.run()
    except (Exception, SystemExit) as error:
        return failure(error)


def _show_once(show: Callable[..., None], message: Warning | str, *details: Any) -> None:
    """Python forgets what it has shown whenever the filters change, as they do for each case."""
    if str(message) not in _shown:
        _shown.add(str(message))
        show(message, *details)


def failure(error: BaseException) -> Failure:
    kind = "" if isinstance(error, SegflowError) else f"{type(error).__name__}: "
    return Failure(f"{kind}{error}")

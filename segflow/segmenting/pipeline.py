"""`segment`: values in, segmentation out."""

import math
import numbers
import warnings
from collections.abc import Mapping, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any

from segflow.common.arrays import IntArray
from segflow.common.devices import check_device
from segflow.common.errors import MisfitWarning, SegflowError
from segflow.common.options import parse_spec
from segflow.data.clock import read_unit
from segflow.data.input_series import InputSeries, read_series
from segflow.data.known_changes import known_rows
from segflow.data.known_inputs import column_names
from segflow.data.missing_codes import code_warnings
from segflow.discovery.factory import create, load_model
from segflow.discovery.registry import DEFAULT_MODEL
from segflow.interfaces.model import BaseModel, TrainableModel, is_trained
from segflow.interfaces.scorer import SegmentScorer
from segflow.interfaces.segment_fit import MeanFit, SegmentFit
from segflow.search.checked_scores import CheckedScores
from segflow.search.coarse_to_fine import find_boundaries
from segflow.search.dependent import made_additive, made_additive_at
from segflow.segmenting.certainty import Certainty
from segflow.segmenting.min_change import FittedSplit, MinChange, without_small_changes
from segflow.segmenting.precision import precision_warnings
from segflow.segmenting.result import Segmentation
from segflow.tables.foreign import as_pandas
from segflow.tables.frames import find_times

TRANSPOSED = (
    "There are {} row(s) and {} channels, so the data may be transposed, or a list of series. Rows "
    "are times: transpose it, or use segment_many (for a file, --time across)."
)


def segment(
    values: Any,
    times: Any = None,
    *,
    inputs: Any = None,
    errors: Any = None,
    trials: Any = None,
    known_changes: Any = None,
    min_change: float | str | None = None,
    time_unit: Any = None,
    model: Any = None,
    scorer: Any = None,
    searcher: Any = "pelt",
    penalty: float | None = None,
    min_size: int | None = None,
    seed: int = 0,
    device: str = "auto",
) -> Segmentation:
    """Find where the dynamics of a series change.

    Args:
        values: Shape (rows,) or (rows, channels): an array or tensor, or a pandas, polars or
            xarray object. NaN is missing. Rows with no value keep their place in every index. A
            lone column of strings, or a categorical one, becomes a channel of 0 and 1 per state.
        times: Numbers or datetimes, or the name of a column or coordinate. The default is an
            index of times, else a column of dates, else one that is named like a time and never
            runs backwards, else the row number. Rows may be in any order, and times may repeat.
        inputs: Known inputs, such as a dose, for a model that takes them: shape (rows,) or
            (rows, inputs), or names of a DataFrame's columns. Each holds until the next row.
        errors: Each value's known standard deviation, for a model that takes them: one number,
            shape (rows,) or (rows, channels), or names of a DataFrame's columns.
        trials: The values count successes out of these, for a model that takes them; given like
            `errors`. A value out of 0 trials is missing.
        known_changes: Times, or rows if there are none, that must be changes. Each means the
            first observed row at or after it.
        min_change: The smallest change to report: 0.5 in the data's unit, "5%" of the level
            before it, or "3sd" in deviations of the noise. Known changes always stay.
        time_unit: The pandas unit in which dates reach the model, such as "D". None is seconds.
        model: A base model: its name, its file, "FILE.py:name", the object or a Pyro function.
            A list of these are competing forms, of which each segment takes one. With no scorer
            either, "auto".
        scorer: A name or object. The default is the model's own.
        searcher: A name or object. Options follow a name, as in "pelt:changes=2".
        penalty: Subtracted from the log evidence per change. None is the scorer's default.
        min_size: The fewest observed rows in a segment. None is the scorer's default.
        seed: The same seed gives the same result.
        device: "auto", "cpu" or a CUDA device, for models that use torch.

    Raises:
        SegflowError: For input or options that cannot work, with the remedy.
    """
    method = Pipeline(
        time_unit, model, scorer, searcher, penalty, min_size, seed, device, min_change
    )
    result = method.apply(values, times, inputs, errors, trials, known_changes)
    for text in result.warnings:
        warnings.warn(text, MisfitWarning, stacklevel=2)
    return result


class Pipeline:
    """The options of `segment`, checked and loaded once for any number of series."""

    def __init__(
        self,
        time_unit: Any,
        model: Any,
        scorer: Any,
        searcher: Any,
        penalty: float | None,
        min_size: int | None,
        seed: int,
        device: str,
        min_change: float | str | None,
    ) -> None:
        _check_numbers(penalty, min_size)
        self._min_change = None if min_change is None else MinChange.parse(min_change)
        read_unit(time_unit)
        self._time_unit, self._penalty, self._min_size = time_unit, penalty, min_size
        self._runtime = check_seed(seed), check_device(device)
        if model is None and scorer is None:
            model = DEFAULT_MODEL
        self.model = base = None if model is None else load_model(model)
        self._searcher = create("searcher", searcher)
        self._scorer: SegmentScorer = (
            _scorer_of(base) if scorer is None and base else create("scorer", scorer, model=base)
        )
        self._name = _name_of(model if scorer is None else scorer)
        self._source = f"the {'model' if scorer is None else 'scorer'} {self._name}"
        self._model_name = None if scorer is None else _name_of(model)

    @property
    def min_size(self) -> int:
        return self._min_size or self._scorer.min_size

    def apply(
        self,
        values: Any,
        times: Any = None,
        inputs: Any = None,
        errors: Any = None,
        trials: Any = None,
        known_changes: Any = None,
        caveat: str | None = None,
    ) -> Segmentation:
        """Its `warnings`, led by a `caveat` about the reading, are left for the caller to issue."""
        channels = None if self.model is None else self.model.channels
        inputs, errors, trials = map(as_pandas, (inputs, errors, trials))
        reserved = [name for given in (inputs, errors, trials) for name in column_names(given)]
        values, times, own_caveat = find_times(values, times, reserved, channels)
        caveat = caveat or own_caveat
        try:
            series = read_series(values, times, inputs, self._time_unit, errors, trials)
            if caveat is None and series.looks_transposed and channels != len(series.names):
                caveat = TRANSPOSED.format(*series.values.shape)
            if self._time_unit is not None and self._scorer.reads_calendar:
                series = read_series(values, times, inputs, None, errors, trials)
            result = self._segment(series, known_rows(series, known_changes))
        except SegflowError as error:
            if caveat is not None:  # the doubt about the input may explain the error
                error.args = (f"{error} {caveat}",)
            raise
        doubts = [*code_warnings(series.trajectory), *precision_warnings(series.trajectory)]
        result.warnings[:0] = [*filter(None, [caveat]), *doubts]
        return result

    def _segment(self, series: InputSeries, known: IntArray) -> Segmentation:
        self._check(series)
        fallback = partial(create, "searcher", "pelt")
        scorer = self._for_series(self._scorer, series)
        penalty = self._penalty_of(scorer, series)
        prepared = CheckedScores(scorer, self._name, series, penalty, self._min_size, known)
        searched = made_additive(prepared, self._searcher, fallback)
        search = find_boundaries(searched, self._searcher, fallback)
        model_scores = cache(partial(self._model_scores, series))

        def fitted(scores: CheckedScores, bounds: IntArray) -> FittedSplit:
            fits = scores.fits(bounds)
            if fits is None and (own := model_scores()) is not None:
                fits = made_additive_at(own, bounds).fits(bounds)
            return FittedSplit(bounds, scores, fits or _means(series, bounds))

        def refitted(bounds: IntArray) -> FittedSplit:
            return fitted(made_additive_at(prepared, bounds), bounds)

        split = fitted(searched, search.boundaries)
        if self._min_change is not None:
            split = without_small_changes(split, self._min_change, refitted)
        return Segmentation(split, Certainty(searched, search), self._source)

    def _penalty_of(self, scorer: SegmentScorer, series: InputSeries) -> float | None:
        """A stream's depends on the scorer that took the series. None is that scorer's own."""
        return self._penalty

    def _model_scores(self, series: InputSeries) -> CheckedScores | None:
        """The model's own, for a reconstruction, where another scorer chooses the split."""
        if self.model is None or self._model_name is None:
            return None
        own = self._for_series(self.model.scorer(), series)
        return CheckedScores(own, self._model_name, series, 0.0, 1)

    def _check(self, series: InputSeries) -> None:
        if self.model is not None:
            _check_channels(self.model, series)
        if series.trajectory.inputs is not None and not self._scorer.accepts_inputs:
            raise SegflowError(
                f"{self._name} takes no inputs, so it would ignore them. Leave them out, or use a "
                "model that does: a Pyro function of (times, values, inputs), equations with a "
                "fourth argument, or a scorer with accepts_inputs = True."
            )
        for name in ("errors", "trials"):
            is_given = getattr(series.trajectory, name) is not None
            if is_given and not getattr(self._scorer, f"accepts_{name}"):
                raise SegflowError(
                    f"{self._name} takes no {name}, so it would ignore them. Leave them out, or "
                    f"use the default model, or a scorer with accepts_{name} = True."
                )

    def _for_series(self, scorer: SegmentScorer, series: InputSeries) -> SegmentScorer:
        return scorer.with_runtime(*self._runtime).for_trajectory(series.trajectory)


def _scorer_of(model: BaseModel) -> SegmentScorer:
    try:
        return model.scorer()
    except AttributeError as error:
        if not isinstance(model, TrainableModel) or is_trained(model):
            raise
        raise SegflowError(
            f"The model {type(model).__name__} has not been trained ({error}). Train it with "
            "segflow.train, and use what that returns."
        ) from error


def _means(series: InputSeries, boundaries: IntArray) -> Sequence[SegmentFit]:
    return [MeanFit(series.trajectory[start:end]) for start, end in pairwise(boundaries)]


def _name_of(spec: Any) -> str:
    if isinstance(spec, list | tuple):
        return f"[{', '.join(map(_name_of, spec))}]"
    if isinstance(spec, Mapping):
        return repr(parse_spec(spec)[0])
    if isinstance(spec, str) or hasattr(spec, "__fspath__"):
        return repr(str(spec))
    return getattr(spec, "__name__", type(spec).__name__)


def _check_numbers(penalty: Any, min_size: Any) -> None:
    if penalty is not None and not (isinstance(penalty, numbers.Real) and math.isfinite(penalty)):
        raise SegflowError(f"penalty is {penalty!r}. Give a finite number, or leave it out.")
    if min_size is not None and not (isinstance(min_size, numbers.Integral) and int(min_size) > 0):
        raise SegflowError(f"min_size is {min_size!r}. Give a whole number of rows, 1 or more.")


def check_seed(seed: Any) -> int:
    """As Python's own integer: torch and JSON take no other."""
    if not (isinstance(seed, numbers.Integral) and 0 <= int(seed) < 2**63):
        raise SegflowError(f"seed is {seed!r}. Give a whole number from 0 to 2**63 - 1.")
    return int(seed)


def _check_channels(model: BaseModel, series: InputSeries) -> None:
    given = series.trajectory.channels
    if model.channels not in (None, given):
        raise SegflowError(
            f"The model describes {model.channels} channel(s), but the data has {given} "
            f"({', '.join(series.names[:8])}). Give the columns that it was trained on, in order, "
            "with NaN for any that were not measured; or use the model 'auto'."
        )

"""Training an `UnsupervisedModel`, which takes each item whole."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from segflow.data.dataset import Dataset, Example
from segflow.data.trajectory import Trajectory
from segflow.discovery.factory import create
from segflow.interfaces.model import TrainingRun, UnsupervisedModel
from segflow.training.inputs import check_inputs
from segflow.training.pieces import pieces_of

# Series drawn from a dataset or a simulator. Such a model has few numbers to learn.
DRAWN_SERIES = 8
MARKS_UNUSED = "The model {} finds the changes for itself, so the marked ones were not used."


def train_on_series(untrained: UnsupervisedModel, data: Any, run: TrainingRun) -> UnsupervisedModel:
    if isinstance(data, str | Mapping | Dataset):
        dataset = create("dataset", data)
        data = map(
            unmarked, dataset.examples("train", min(dataset.train_size, DRAWN_SERIES), run.seed)
        )
    elif callable(data):
        data = [data(np.random.default_rng([run.seed, x])) for x in range(DRAWN_SERIES)]
    is_one = isinstance(data, pd.DataFrame | pd.Series | Example | Trajectory)
    items = [data] if is_one or not isinstance(data, Iterable) else list(data)
    if any(isinstance(x, Example) and len(x.changepoints) for x in items):
        warnings.warn(MARKS_UNUSED.format(repr(untrained.family)), stacklevel=3)
    series = [pieces_of(unmarked(x), number)[0].trajectory for number, x in enumerate(items)]
    check_inputs(untrained, (x.inputs for x in series))
    return untrained.fit_series(series, run)


def unmarked(item: Any) -> Any:
    is_marked = isinstance(item, Example)
    return replace(item, changepoints=(), parameters=(), modes=None) if is_marked else item

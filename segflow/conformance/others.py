"""Checks of trainable models, datasets, metrics and baselines."""

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from segflow.conformance import scorers
from segflow.conformance.failure import CheckFailed, Checks, CheckSkipped, require
from segflow.data.dataset import SPLITS, Dataset, Example, Piece
from segflow.data.hidden_rows import Case, hide_rows
from segflow.data.trajectory import Trajectory
from segflow.discovery.factory import load_model
from segflow.interfaces.baseline import Baseline, Prediction, TrainableBaseline, hint_for
from segflow.interfaces.model import TrainableModel, TrainingRun, is_trained

BRIEF_TRAINING = TrainingRun(minutes=0.03)


def trainable_checks(model: TrainableModel) -> Checks:
    channels = model.channels or 2

    @functools.cache
    def trained() -> TrainableModel:
        if is_trained(model):
            return model
        if model.needs_recordings:
            recordings = [_recording(channels, seed) for seed in range(4)]
            learned = model.fit_recordings(recordings, BRIEF_TRAINING)
            if learned is None:
                raise CheckFailed("It claims needs_recordings. Make fit_recordings() train it.")
            return learned[0]
        pieces = [Piece(scorers.sample_trajectory(channels, seed=seed)[:36]) for seed in range(12)]
        fitted = model.fit(pieces[:10], pieces[10:], BRIEF_TRAINING)
        require(isinstance(fitted, TrainableModel), "Make fit() return the trained model.")
        return fitted

    def round_trip() -> None:
        with tempfile.TemporaryDirectory() as folder:
            trained().save(Path(folder) / "model.safetensors")
            opened = load_model(Path(folder) / "model.safetensors")
        trajectory, rows = scorers.sample_trajectory(channels), (np.array([0]), np.array([36]))
        before, after = (x.scorer().prepare(trajectory)(*rows) for x in (trained(), opened))
        require(
            np.allclose(before, after),
            "Scores differ after saving and opening. Put all that they depend on in state().",
        )

    yield from scorers.checks(lambda: trained().scorer(), channels)
    yield "saving and opening", round_trip


def dataset_checks(dataset: Dataset) -> Checks:
    named = dataset.named_examples(Path())

    def valid() -> None:
        splits = SPLITS if named is None else ["test"]
        examples = [example for split in splits for example in dataset.examples(split, 3)]
        for example in examples:
            require(isinstance(example, Example), "Make example() return a segflow.Example.")
            rows, changes = len(Trajectory(example.times, example.values)), example.changepoints
            require(
                (np.diff([0, *changes, rows]) > 0).all(),
                f"The changepoints {list(changes)} must increase and lie in 1 to {rows - 1}.",
            )
            require(
                len(example.parameters) in (0, len(changes) + 1),
                "Give parameters for every segment or for none.",
            )
        shapes = {np.shape(example.values)[1:] for example in examples}
        require(named is not None or len(shapes) == 1, "Give every example the same channels.")

    def same(first: Example, second: Example) -> bool:
        return np.array_equal(first.values, second.values, equal_nan=True)

    def deterministic() -> None:
        require(
            all(map(same, dataset.examples("test", 3), dataset.examples("test", 2))),
            "A repeat gave other examples. Draw everything from the rng that example() receives.",
        )

    def separate() -> None:
        if named is not None:
            raise CheckSkipped("its named examples are all test cases.")
        training, test = dataset.examples("train", 3), dataset.examples("test", 3)
        require(
            not any(same(first, second) for first in training for second in test),
            "A test example is also a training example. Use the rng, or split stored data.",
        )

    yield "valid examples", valid
    yield "determinism", deterministic
    yield "separate splits", separate


def _recording(channels: int, seed: int) -> Example:
    trajectory = scorers.sample_trajectory(channels, seed=seed)
    return Example(trajectory.times.copy(), trajectory.values.copy(), [scorers.ROWS // 2])


def _case() -> Case:
    return hide_rows(_recording(2, 0), np.random.default_rng(0))


def metric_checks(metric: Callable[[Case, Prediction], Any]) -> Checks:
    def answers(case: Case) -> list[Any]:
        values = case.example.values + 0.1
        predictions = (Prediction([36], values), Prediction([]), Prediction(values=values))
        return [metric(case, prediction) for prediction in predictions]

    def numbers() -> None:
        require(
            all(x is None or np.isfinite(float(x)) for x in answers(_case())),
            "Return a finite number, or None when the prediction lacks what the metric needs.",
        )

    def deterministic() -> None:
        require(answers(_case()) == answers(_case()), "A repeat differed. Seed any random choice.")

    def unchanged() -> None:
        case = _case()
        answers(case)
        is_same = np.array_equal(case.example.values, _case().example.values)
        require(is_same, "It changed the example in place. Work on a copy.")

    yield "finite numbers", numbers
    yield "determinism", deterministic
    yield "inputs left unchanged", unchanged


def baseline_checks(baseline: Baseline) -> Checks:
    @functools.cache
    def ready() -> Baseline:
        if isinstance(baseline, TrainableBaseline):
            examples = [_recording(2, seed) for seed in range(6)]
            baseline.load(baseline.fit(examples[:4], examples[4:], BRIEF_TRAINING))
        return baseline

    def answer(values: np.ndarray) -> Prediction:
        example = _case().example
        prediction = ready().run(example.times, values, hint_for(baseline, example, 0))
        require(isinstance(prediction, Prediction), "Make run() return a segflow.Prediction.")
        return prediction

    def shapes() -> None:
        answer(_case().visible).check(_case().example)

    def deterministic() -> None:
        first, second = (answer(_case().visible) for _ in range(2))
        require(
            np.array_equal(first.changepoints or [], second.changepoints or [])
            and (first.values is None or np.array_equal(first.values, np.asarray(second.values))),
            "A repeat gave another answer. Draw any noise from hint.seed.",
        )

    def unchanged() -> None:
        values = _case().visible
        answer(values)
        is_same = np.array_equal(values, _case().visible, equal_nan=True)
        require(is_same, "It changed `values` in place. Work on a copy.")

    yield "shapes", shapes
    yield "determinism", deterministic
    yield "inputs left unchanged", unchanged

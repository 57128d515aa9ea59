"""The work of a study, with a cache key for each part."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from segflow.data.hidden_rows import Case
from segflow.study.cache import Cache
from segflow.study.fingerprints import digest, identity_of, own_code
from segflow.study.methods import Method
from segflow.study.sources import Source
from segflow.study.study import Study
from segflow.study.tasks import CaseTask, TrainingTask

# The random stream of the methods' seeds, apart from those that make examples and hide their rows.
METHOD_STREAM = 101


@dataclass(frozen=True)
class Cell:
    """One method on one dataset with one seed."""

    source: Source
    method: Method
    seed: int
    cases: list[Case]
    measures_memory: bool

    @cached_property
    def training_key(self) -> str | None:
        """Leaves out the scorer and searcher, so that a sweep over them trains once."""
        recipe, training = self.method.recipe, self.method.training
        if training is None:
            return None
        kind = "model" if recipe.baseline is None else "baseline"
        spec, source = getattr(recipe, kind), training.source or self.source
        data = [source.sample(self.seed), source.dataset.train_size, training.count]
        return digest(kind, identity_of(kind, spec), data, training.minutes, self.seed)

    def training_task(self) -> TrainingTask:
        key, training = self.training_key, self.method.training
        assert key is not None and training is not None, "it is trained"
        data = (training.source or self.source).training_data(training.count, self.seed)
        return TrainingTask(key, self.method.recipe, *data, training.minutes, self.seed)

    def case_tasks(self, cache: Cache) -> list[CaseTask] | None:
        """None while the method still lacks its trained weights."""
        weights = self.method.traits.weights
        if self.training_key is not None and (weights := cache.weights(self.training_key)) is None:
            return None
        method_key = digest(own_code(), self.method.identity, weights)
        tasks = []
        for index, case in enumerate(self.cases):
            seed = int(np.random.default_rng([self.seed, METHOD_STREAM, index]).integers(2**31))
            key = digest(
                method_key, case.example, case.inner, case.tail, seed, self.measures_memory
            )
            recipe = self.method.recipe
            tasks.append(
                CaseTask(key, method_key, recipe, weights, case, seed, self.measures_memory)
            )
        return tasks


def cells_of(study: Study) -> Iterator[Cell]:
    for source in study.sources:
        for method in study.methods:
            for (label, seed), cases in study.cases.items():
                if label == source.label:
                    yield Cell(source, method, seed, cases, study.measures_memory)


def describe_work(study: Study, cache: Cache) -> list[list[str]]:
    """What a run would do, as rows of a table."""
    rows = [["dataset", "method", "seed", "training", "cases", "to run"]]
    planned = set()
    for cell in cells_of(study):
        tasks, training = cell.case_tasks(cache), "none" if cell.training_key is None else "cached"
        if tasks is None and (budget := cell.method.training) is not None:
            training = "as above" if cell.training_key in planned else f"{budget.minutes:g} min"
            planned.add(cell.training_key)
        left = len(cell.cases) if tasks is None else sum(cache.answer(t.key) is None for t in tasks)
        counts = [str(cell.seed), training, str(len(cell.cases)), str(left)]
        rows.append([cell.source.label, cell.method.label, *counts])
    return rows

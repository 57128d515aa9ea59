"""A study's datasets: registered names, or the user's labelled files."""

import glob
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from segflow.common.errors import SegflowError
from segflow.data.dataset import Dataset, Example
from segflow.data.hidden_rows import Case, hide_rows
from segflow.discovery.factory import create
from segflow.study.fingerprints import digest
from segflow.study.settings import check_keys, listed, setting
from segflow.tables import ReadOptions, read_table
from segflow.training.pieces import VALIDATION_SHARE

# The random stream that chooses the hidden rows, apart from those that make the examples.
HIDING_STREAM = 100
TABLE_KEYS = [field.name for field in fields(ReadOptions)]
LISTED_KEYS = ("columns", "inputs", "errors", "trials", "missing", "where")


class _Files(Dataset):
    """A user's tables, or a dataset's `named_examples`. Every series is a test case."""

    def __init__(self, named: list[tuple[str, Example]], tail: bool) -> None:
        self.names, self.stored = [name for name, _ in named], [example for _, example in named]
        self.test_size, self.has_tail = len(named), tail

    def example(self, split: str, index: int, rng: np.random.Generator) -> Example:
        return self.stored[index]


@dataclass(frozen=True)
class Source:
    """`only_warns` of a misuse, where refusing it would stop studies that have always run."""

    label: str
    dataset: Dataset
    only_warns: bool = False

    @property
    def is_files(self) -> bool:
        return isinstance(self.dataset, _Files)

    def cases(self, split: str, count: int | None, seed: int, hide: bool) -> list[Case]:
        """The same for every method."""
        if isinstance(self.dataset, _Files):
            examples = self.dataset.stored[:count]
        else:
            examples = self.dataset.examples(split, count, seed)
        if not hide:
            return [Case(x, *np.zeros((2, len(x.times)), dtype=bool)) for x in examples]
        return [
            hide_rows(x, np.random.default_rng([seed, HIDING_STREAM, n]), self.dataset.has_tail)
            for n, x in enumerate(examples)
        ]

    def series_name(self, index: int) -> str:
        return self.dataset.names[index] if isinstance(self.dataset, _Files) else ""

    def first_shared_with(self, other: "Source") -> str | None:
        """The name of a series whose values both sources hold."""
        own, theirs = self.dataset, other.dataset
        if not (isinstance(own, _Files) and isinstance(theirs, _Files)):
            return None
        known = {digest(example.values) for example in theirs.stored}
        named = zip(own.names, own.stored, strict=True)
        return next((name for name, example in named if digest(example.values) in known), None)

    def training_data(self, count: int | None, seed: int) -> tuple[list[Example], list[Example]]:
        dataset = self.dataset
        if isinstance(dataset, _Files):
            held = max(1, int(VALIDATION_SHARE * len(dataset.stored)))
            return dataset.stored[held:][:count], dataset.stored[:held]
        validation = min(dataset.validation_size, count or dataset.validation_size)
        training = dataset.examples("train", count, seed)
        return training, dataset.examples("validation", validation, seed)

    def sample(self, seed: int) -> list[Example]:
        """Enough of the training data to tell whether it has changed."""
        if isinstance(self.dataset, _Files):
            return self.dataset.stored
        return self.dataset.examples("train", min(3, self.dataset.train_size), seed)


def read_source(item: Any, folder: Path) -> Source:
    if isinstance(item, str):
        return _source_of(item, create("dataset", item), folder)
    if isinstance(item, Dataset):
        return _source_of(type(item).__name__, item, folder)
    if not isinstance(item, Mapping):
        raise SegflowError(f"{item!r} is no dataset. Give a name or a table.")
    label = setting(item, "label", str)
    if "files" in item:
        return _read_files(item, label, folder)
    spec = {key: value for key, value in item.items() if key != "label"}
    options = ",".join(f"{key}={value}" for key, value in spec.items() if key != "name")
    dataset = create("dataset", spec)
    return _source_of(label or f"{spec['name']}:{options}".rstrip(":"), dataset, folder)


def _source_of(label: str, dataset: Dataset, folder: Path) -> Source:
    named = dataset.named_examples(folder)
    if named is None:
        return Source(label, dataset)
    if not named:
        raise SegflowError(f"The dataset {label!r} has no examples. Check its options.")
    return Source(label, _Files(list(named.items()), dataset.has_tail))


def _read_files(item: Mapping[str, Any], label: str | None, folder: Path) -> Source:
    check_keys(item, ["files", "label", "tail", "time_unit", *TABLE_KEYS])
    if "segment" not in item:
        raise SegflowError(
            'Files need labels: add segment = "COL", a column that marks the pieces.'
        )
    patterns = [item["files"]] if isinstance(item["files"], str) else listed(item, "files")
    table_options = {
        key: list(map(str, listed(item, key))) if key in LISTED_KEYS else str(item[key])
        for key in TABLE_KEYS
        if key in item
    } | {"keep_codes": setting(item, "keep_codes", bool, False)}
    named = []
    for pattern in map(str, patterns):
        paths = [pattern] if (folder / pattern).exists() else glob.glob(pattern, root_dir=folder)
        if not paths:
            raise SegflowError(f"No file matches {pattern!r} in {folder}. Check the path.")
        for path in sorted(paths):
            table = read_table(str(folder / path), ReadOptions(**table_options))  # type: ignore[arg-type]
            if table.caveat:
                warnings.warn(f"{path}: {table.caveat}", stacklevel=1)
            for series in table.series:
                examples = series.examples(setting(item, "time_unit", str))
                named += [(series.label or path, example) for example in examples]
    dataset = _Files(named, setting(item, "tail", bool, True))
    return Source(label or Path(patterns[0]).stem, dataset, only_warns=True)

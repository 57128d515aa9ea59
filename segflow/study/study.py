"""A whole study, read and validated."""

import os
import tomllib
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from segflow.common.devices import check_device
from segflow.common.errors import SegflowError
from segflow.data.hidden_rows import Case
from segflow.discovery.factory import create
from segflow.segmenting.pipeline import check_seed
from segflow.study.methods import TRAINING_KEYS, Method, read_methods
from segflow.study.reporting.results import FIXED_COLUMNS
from segflow.study.settings import check_distinct, check_keys, listed, plain, setting
from segflow.study.sources import Source, read_source
from segflow.tables.formats.text import decode

STREAM_METRICS = ("delay", "false_alarms")
DEFAULT_METRICS = (
    *("rand", "f1", "f1_strict", "hausdorff", "annotation_error"),
    *("mse_total", "mse_interpolation", "mse_extrapolation"),
)
KEYS = (
    *("title", "datasets", "methods", "metrics", "count", "seeds", "split", "hide", "memory"),
    *("minutes", "train_on", "train_count", "device", "quick"),
)
MAX_BYTES = 2**20
MAX_CASES = 1_000_000


@dataclass(frozen=True)
class Study:
    """`cases` is keyed by a source's label and a seed; `written` is the table as given."""

    title: str
    sources: list[Source]
    methods: list[Method]
    metrics: dict[str, Callable[..., Any]]
    cases: dict[tuple[str, int], list[Case]]
    measures_memory: bool
    written: Mapping[str, Any]


@contextmanager
def _about(place: str) -> Iterator[None]:
    try:
        yield
    except SegflowError as error:
        raise SegflowError(f"{place}: {error}") from error


def read_study(source: str | os.PathLike[str] | Mapping[str, Any], quick: bool) -> Study:
    if isinstance(source, Mapping):
        return _validate(plain(source), quick, Path(), "Study")
    path = Path(source)
    with _about(str(path)):
        try:
            if path.stat().st_size > MAX_BYTES:
                raise SegflowError("It is past the 1 MB limit of a study file. Check the path.")
            table = tomllib.loads(decode(path.read_bytes(), None, []))
        except OSError as error:
            raise SegflowError(f"{error.strerror}. Give the path of a study file.") from error
        except tomllib.TOMLDecodeError as error:
            raise SegflowError(f"It is not valid TOML: {error}. Correct that line.") from error
        return _validate(table, quick, path.parent, path.stem)


def _validate(table: Mapping[str, Any], quick: bool, folder: Path, name: str) -> Study:
    check_keys(table, KEYS)
    overrides = table.get("quick", {"count": 3})
    if not isinstance(overrides, Mapping):
        raise SegflowError("quick must be a table of settings, under a [quick] heading.")
    check_keys(overrides, KEYS[:-1])
    table = {**table, **(overrides if quick else {})}
    table.pop("quick", None)
    count, seeds = setting(table, "count", int, least=1), listed(table, "seeds", [0])
    for seed in seeds:
        check_seed(seed)
    if "seeds" in table:
        table = {**table, "seeds": seeds}  # recorded as a list, even if they came as an array
    defaults = {key: table.get(key) for key in TRAINING_KEYS}
    defaults["device"] = check_device(table.get("device", "auto"))

    sources, methods = [], []
    for number, item in enumerate(listed(table, "datasets"), start=1):
        with _about(f"dataset {number}"):
            sources.append(read_source(item, folder))
    for number, item in enumerate(listed(table, "methods"), start=1):
        with _about(f"method {number}"):
            methods += read_methods(item, defaults, folder)
    has_stream = any(method.recipe.rows_per_false_alarm for method in methods)
    specs = [*DEFAULT_METRICS, *STREAM_METRICS * has_stream, *listed(table, "metrics", [])]
    if not all(isinstance(spec, str) and spec not in FIXED_COLUMNS for spec in specs):
        raise SegflowError(f"metrics must be registered names, other than {FIXED_COLUMNS}.")
    metrics = {spec: create("metric", spec) for spec in specs}
    check_distinct("datasets", [source.label for source in sources])
    check_distinct("methods", [method.label for method in methods])
    check_distinct("seeds", seeds)
    if (count or 1) * len(seeds) * len(sources) * len(methods) > MAX_CASES:
        raise SegflowError(
            f"That is past the limit of {MAX_CASES:,} cases. Lower count or split it."
        )

    split, hide = setting(table, "split", str, "test"), setting(table, "hide", bool, True)
    cases = {(s.label, seed): s.cases(split, count, seed, hide) for s in sources for seed in seeds}
    for source in sources:
        if source.is_files and split != "test":
            _report_leak(
                f"The dataset {source.label!r} holds only test cases, so it has no split "
                f"{split!r}. Leave split out, and tune on other files.",
                source,
            )
        for method in methods:
            _check_pair(source, method, cases[source.label, seeds[0]][0])
    title, memory = setting(table, "title", str, name), setting(table, "memory", bool, False)
    return Study(title, sources, methods, metrics, cases, memory, table)


def _check_pair(source: Source, method: Method, case: Case) -> None:
    channels = case.visible.shape[1]
    if method.traits.channels not in (None, channels):
        raise SegflowError(
            f"The method {method.label!r} describes {method.traits.channels} channel(s), but "
            f"the dataset {source.label!r} has {channels}. Put them in separate studies."
        )
    if method.training is None:
        return
    trained_on = method.training.source
    if trained_on is None and source.is_files:
        raise SegflowError(
            f"The method {method.label!r} would be trained on the files that it is tested on. "
            'Give it others with train_on = {files = [...], segment = "COL"}, or with '
            'train_on = {name = "recordings", path = "FOLDER"}.'
        )
    if trained_on is not None and (name := source.first_shared_with(trained_on)) is not None:
        _report_leak(
            f"The method {method.label!r} would be trained on {name!r}, which it is also tested "
            f"on. Take it out of {source.label!r} or out of train_on.",
            source,
            trained_on,
        )


def _report_leak(message: str, *sources: Source) -> None:
    """Test cases would take part in training or tuning, which flatters a method."""
    if not all(source.only_warns for source in sources):
        raise SegflowError(message)
    warnings.warn(message, stacklevel=2)

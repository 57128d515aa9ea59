"""A study's methods, read from their tables and checked."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from segflow.common.errors import SegflowError
from segflow.common.options import nearest, parameters_of, parse_spec
from segflow.discovery.factory import check_scorer, create, is_factory, load_model, names_a_file
from segflow.discovery.python_files import Reference
from segflow.discovery.registry import catalogue
from segflow.forms.model import CompetingForms
from segflow.interfaces.baseline import TrainableBaseline
from segflow.interfaces.model import TrainableModel, UnsupervisedModel, can_score, is_trained
from segflow.segmenting.min_change import MinChange
from segflow.streaming.monitor import DEFAULT_RATE, check_rate
from segflow.study.fingerprints import digest, identity_of
from segflow.study.settings import check_keys, setting
from segflow.study.sources import Source, read_source
from segflow.study.sweeps import title_of, variants

COMPONENTS = ("baseline", "model", "scorer", "searcher")
TRAINING_KEYS = ("minutes", "train_on", "train_count")
SETTINGS = ("penalty", "min_size", "min_change", "intervals", "stream", "rows_per_false_alarm")
KEYS = ("label", *COMPONENTS, "forms", *SETTINGS, *TRAINING_KEYS)
UNTRAINED = (
    "The model {} runs with the weights that it was made with, which may be untrained. To train "
    "it, give it a budget, as in minutes = 5."
)


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs to build a method, apart from its weights."""

    baseline: Any = None
    model: Any = None
    scorer: Any = None
    searcher: Any = "pelt"
    penalty: float | None = None
    min_size: int | None = None
    intervals: float | None = None
    device: str = "auto"
    min_change: float | str | None = None
    rows_per_false_alarm: float | None = None  # None is no stream

    def make_baseline(self) -> Any:
        """On the study's device, if it has an option `device` that the method leaves open."""
        name, options = parse_spec(self.baseline)
        target = catalogue().find("baseline", name).load()
        has_option = is_factory("baseline", target) and "device" in parameters_of(target)
        if has_option and self.device != "auto":
            options.setdefault("device", self.device)
        return create("baseline", {**options, "name": name})


@dataclass(frozen=True)
class Traits:
    """What building a method's components once has shown.

    Attributes:
        needs_training: Whether it has weights that the study must fit.
        is_told_count: Whether it is given the number of changes.
        channels: The number that its model describes, if fixed.
        weights: Its model's file, which travels to the workers.
        state: Its trained model's contents, so that new weights rerun it.
    """

    needs_training: bool
    is_told_count: bool = False
    channels: int | None = None
    weights: bytes | None = None
    state: Any = None


@dataclass(frozen=True)
class Training:
    """A method's budget, and its data if that is not the dataset under test."""

    minutes: float
    source: Source | None
    count: int | None


@dataclass(frozen=True)
class Method:
    """`label` is `stem` and the `swept` values; `identity` digests all that affects an answer."""

    label: str
    stem: str
    swept: dict[str, Any]
    recipe: Recipe
    traits: Traits
    training: Training | None
    identity: str

    def record(self) -> dict[str, Any]:
        """As stored in a study's results."""
        return {
            "label": self.label,
            "family": self.stem,
            "swept": self.swept,
            "minutes": self.training and self.training.minutes,
            "is_told_count": self.traits.is_told_count,
        }


def read_methods(item: Any, defaults: Mapping[str, Any], folder: Path) -> list[Method]:
    """`defaults` holds the study's own minutes, train_on, train_count and device."""
    if isinstance(item, str):
        item = {"label": item, _kind_of(item): item}
    if not isinstance(item, Mapping):
        raise SegflowError(f"{item!r} is no method. Give a name or a table.")
    check_keys(item, KEYS)
    if "forms" in item:
        item = _with_forms_as_model(item)
    specs = {kind: item[kind] for kind in COMPONENTS if kind in item}
    if not specs or not all(isinstance(x, str | Mapping | list | tuple) for x in specs.values()):
        raise SegflowError("Name its model, scorer or baseline; segflow.register names your own.")
    names = [title_of(spec) for spec in specs.values() if not isinstance(spec, list)]
    stem = setting(item, "label", str) or " + ".join(names) or next(iter(specs))
    methods = [_read_method(stem, x.swept, {**defaults, **x.table}, folder) for x in variants(item)]
    if not any(method.training for method in methods):
        for key in (key for key in TRAINING_KEYS if key in item):
            warnings.warn(
                f"{key} has no effect on {stem!r}, which needs no training.", stacklevel=1
            )
    return methods


def _with_forms_as_model(item: Mapping[str, Any]) -> dict[str, Any]:
    """As a tuple, since a list would be a sweep."""
    table = dict(item)
    forms = table.pop("forms")
    is_list = isinstance(forms, list) and all(isinstance(x, str | Mapping) for x in forms)
    if "model" in table or not is_list:
        raise SegflowError('forms lists models in place of model, as in forms = ["trend", "gp"].')
    return table | {"model": tuple(forms)}


def _located(spec: Any, folder: Path) -> Any:
    """With any file's path made absolute."""
    if script := Reference.parse(spec):
        return f"{(folder / script.path).resolve()}:{script.spec}"
    if isinstance(spec, str) and names_a_file(spec):
        return str((folder / Path(spec).expanduser()).resolve())
    return spec


def _kind_of(spec: str) -> str:
    name, known = spec.partition(":")[0], dict[str, str]()
    for kind in ("scorer", "baseline", "model"):
        known |= {entry.name: kind for entry in catalogue().entries(kind)}
    if name not in known and not names_a_file(spec):
        raise SegflowError(
            f"Unknown method {name!r}.{nearest(name, known)} Known: {', '.join(sorted(known))}."
        )
    return known.get(name, "model")


def _read_method(stem: str, swept: dict[str, Any], table: dict[str, Any], folder: Path) -> Method:
    """Make every component once, so that a mistake shows before any work starts."""
    specs = {kind: table[kind] for kind in COMPONENTS if kind in table}
    numbers = _read_numbers(table)
    recipe = Recipe(**specs, **numbers, device=table["device"])
    has_budget = table["minutes"] is not None
    if "baseline" in specs:
        if len(specs) > 1 or any(value is not None for value in numbers.values()):
            raise SegflowError("A baseline stands alone. Put its options in its own table.")
        traits = _try_baseline(recipe)
    elif isinstance(recipe.model, list | tuple):
        recipe = replace(recipe, model=tuple(_located(x, folder) for x in recipe.model))
        traits = _try_components(recipe, has_budget)
    elif Reference.parse(recipe.model):
        recipe = replace(recipe, model=_located(recipe.model, folder))
        traits = _try_components(recipe, has_budget)
    elif isinstance(recipe.model, str) and names_a_file(recipe.model):
        path = (folder / recipe.model).expanduser()
        traits = _try_components(replace(recipe, model=path), has_budget=False)
        traits = replace(traits, weights=path.read_bytes())
        recipe = replace(recipe, model=None)
    else:
        traits = _try_components(recipe, has_budget)
    training = _read_training(table, folder) if traits.needs_training else None
    values = ", ".join(f"{key}={title_of(value)}" for key, value in swept.items())
    label = f"{stem} ({values})" if swept else stem
    identity = digest(_code(recipe), numbers, recipe.device, traits.state)
    return Method(label, stem, swept, recipe, traits, training, identity)


def _read_numbers(table: Mapping[str, Any]) -> dict[str, Any]:
    level = setting(table, "intervals", float)
    if level is not None and not 0 < level < 1:
        raise SegflowError(f"intervals is {level}. Give a level such as 0.9.")
    numbers = {
        "penalty": setting(table, "penalty", float),
        "min_size": setting(table, "min_size", int, least=1),
        "intervals": level,
    }
    # Only if given, so that other methods keep their cache keys.
    if (min_change := table.get("min_change")) is not None:
        MinChange.parse(min_change)
        numbers["min_change"] = min_change
    rate = table.get("rows_per_false_alarm")
    if setting(table, "stream", bool, default=rate is not None):
        if unused := [key for key in (*numbers, "searcher") if table.get(key) is not None]:
            raise SegflowError(f"A stream takes no {unused[0]}. Give it rows_per_false_alarm.")
        numbers["rows_per_false_alarm"] = check_rate(DEFAULT_RATE if rate is None else rate)
    return numbers


def _try_baseline(recipe: Recipe) -> Traits:
    baseline = recipe.make_baseline()
    is_told_count = baseline.knows_changes == "count"
    return Traits(isinstance(baseline, TrainableBaseline), is_told_count=is_told_count)


def _try_components(recipe: Recipe, has_budget: bool) -> Traits:
    create("searcher", recipe.searcher)
    model = None if recipe.model is None else load_model(recipe.model)
    channels = None if model is None else model.channels
    if isinstance(model, TrainableModel) and not is_trained(model):
        if has_budget or not can_score(model):
            if recipe.scorer is not None:
                check_scorer(recipe.scorer, model)
            return Traits(needs_training=True, channels=channels)
        # The model can score, so it may have loaded weights by means of its own: only warn.
        if not isinstance(model, UnsupervisedModel):
            warnings.warn(UNTRAINED.format(type(model).__name__), stacklevel=1)
    if recipe.scorer is not None:
        create("scorer", recipe.scorer, model=model)
    is_blank = isinstance(model, UnsupervisedModel) and not is_trained(model)
    state: Any = model.state() if isinstance(model, TrainableModel) and not is_blank else None
    if isinstance(model, CompetingForms):
        model.scorer()  # which refuses scores that are not evidence
        forms = model.forms.values()
        state = [x.state() for x in forms if isinstance(x, TrainableModel) and is_trained(x)]
    return Traits(needs_training=False, channels=channels, state=state)


def _read_training(table: Mapping[str, Any], folder: Path) -> Training:
    minutes = setting(table, "minutes", float, least=1e-3)
    count = setting(table, "train_count", int, least=1)
    if minutes is None:
        raise SegflowError("It must be trained first. Give it a budget, as in minutes = 5.")
    source = None if table.get("train_on") is None else read_source(table["train_on"], folder)
    return Training(minutes, source, count)


def _code(recipe: Recipe) -> dict[str, Any]:
    named = {kind: spec for kind in COMPONENTS if (spec := getattr(recipe, kind)) is not None}
    return {kind: identity_of(kind, spec) for kind, spec in named.items()}

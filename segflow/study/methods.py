"""A study's methods, with every sweep spelled out."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from segflow.common.errors import SegflowError
from segflow.common.options import nearest, parse_spec
from segflow.discovery.factory import check_spec, create, load_model, names_a_file
from segflow.discovery.registry import catalogue
from segflow.interfaces.baseline import TrainableBaseline
from segflow.interfaces.model import TrainableModel, is_trained
from segflow.study.fingerprints import code_of, digest
from segflow.study.settings import check_keys, setting
from segflow.study.sources import Source, read_source

COMPONENTS = ("baseline", "model", "scorer", "searcher")
KEYS = (
    "label",
    *COMPONENTS,
    "penalty",
    "min_size",
    "intervals",
    "minutes",
    "train_on",
    "train_count",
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


@dataclass(frozen=True)
class Method:
    """`family` is the label before a sweep's values; `minutes` is None if it needs no training."""

    label: str
    family: str
    recipe: Recipe
    identity: str
    swept: dict[str, Any] = field(default_factory=dict)
    weights: bytes | None = None
    channels: int | None = None
    is_told_count: bool = False
    minutes: float | None = None
    train_on: Source | None = None
    train_count: int | None = None


def read_methods(item: Any, defaults: Mapping[str, Any], folder: Path) -> list[Method]:
    """`defaults` holds the study's own minutes, train_on, train_count and device."""
    if isinstance(item, str):
        item = {"label": item, _kind_of(item): item}
    if not isinstance(item, Mapping):
        raise SegflowError(f"{item!r} is no method. Give a name or a table.")
    check_keys(item, KEYS)
    specs = {kind: item[kind] for kind in COMPONENTS if kind in item}
    if not specs or not all(isinstance(spec, str | Mapping | list) for spec in specs.values()):
        raise SegflowError("Name its model, scorer or baseline; segflow.register names your own.")
    names = [_title(spec) for spec in specs.values() if not isinstance(spec, list)]
    family = setting(item, "label", str) or " + ".join(names) or next(iter(specs))
    methods = []
    for table, swept in _sweep(item):
        values = ", ".join(f"{key}={_title(value)}" for key, value in swept.items())
        label = f"{family} ({values})" if swept else family
        methods.append(_build(label, family, swept, {**defaults, **table}, folder))
    return methods


def _title(value: Any) -> str:
    if not isinstance(value, Mapping):
        return str(value)
    fixed = [f"{k}={v}" for k, v in value.items() if k != "name" and not isinstance(v, list)]
    return f"{value.get('name', '')}:{','.join(fixed)}".strip(":")


def _kind_of(spec: str) -> str:
    name, known = spec.partition(":")[0], dict[str, str]()
    for kind in ("scorer", "baseline", "model"):
        known |= {entry.name: kind for entry in catalogue().entries(kind)}
    if name not in known and not names_a_file(spec):
        raise SegflowError(
            f"Unknown method {name!r}.{nearest(name, known)} Known: {', '.join(sorted(known))}."
        )
    return known.get(name, "model")


def _sweep(item: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each combination of the values given as lists: the method's table, and those values."""
    axes: dict[tuple[str, ...], list[Any]] = {}
    for key, value in item.items():
        if isinstance(value, list):
            axes[key,] = value
        elif isinstance(value, Mapping) and "files" not in value:
            axes |= {(key, name): x for name, x in value.items() if isinstance(x, list)}
    for path, values in axes.items():
        if not values:
            raise SegflowError(f"{'.'.join(path)} is an empty list. Give at least one value.")
    last_names = [path[-1] for path in axes]
    titles = [path[-1] if last_names.count(path[-1]) == 1 else ".".join(path) for path in axes]
    for choice in itertools.product(*axes.values()):
        table = dict(item)
        for (key, *inner), value in zip(axes, choice, strict=True):
            table[key] = {**table[key], inner[0]: value} if inner else value
        yield table, dict(zip(titles, choice, strict=True))


def _build(
    label: str, family: str, swept: dict[str, Any], table: dict[str, Any], folder: Path
) -> Method:
    """Make every component once, so that a mistake shows before any work starts."""
    specs = {kind: table[kind] for kind in COMPONENTS if kind in table}
    numbers = {
        "penalty": setting(table, "penalty", float),
        "min_size": setting(table, "min_size", int, least=1),
        "intervals": setting(table, "intervals", float),
    }
    if numbers["intervals"] is not None and not 0 < numbers["intervals"] < 1:
        raise SegflowError(f"intervals is {numbers['intervals']}. Give a level such as 0.9.")
    facts: dict[str, Any] = {}
    state = None
    if "baseline" in specs:
        if len(specs) > 1 or any(value is not None for value in numbers.values()):
            raise SegflowError("A baseline stands alone. Put its options in its own table.")
        baseline = create("baseline", specs["baseline"])
        needs_training = isinstance(baseline, TrainableBaseline)
        facts["is_told_count"] = baseline.knows_changes == "count"
    else:
        create("searcher", specs.get("searcher", "pelt"))
        model = specs.get("model")
        if isinstance(model, str) and names_a_file(model):
            model, specs["model"] = folder / model, None
        model = None if model is None else load_model(model)
        if "model" in specs and specs["model"] is None:
            facts["weights"] = (folder / table["model"]).expanduser().read_bytes()
        facts["channels"] = model and model.channels
        needs_training = isinstance(model, TrainableModel) and not is_trained(model)
        state = model.state() if isinstance(model, TrainableModel) and not needs_training else None
        if "scorer" in specs and needs_training:
            check_spec("scorer", specs["scorer"])
        elif "scorer" in specs:
            create("scorer", specs["scorer"], model=model)
    if needs_training:
        facts["minutes"] = setting(table, "minutes", float, least=1e-3)
        facts["train_count"] = setting(table, "train_count", int, least=1)
        if facts["minutes"] is None:
            raise SegflowError("It must be trained first. Give it a budget, as in minutes = 5.")
        if table.get("train_on") is not None:
            facts["train_on"] = read_source(table["train_on"], folder)
    recipe = Recipe(**specs, **numbers, device=table["device"])
    named = {kind: spec for kind in COMPONENTS if (spec := getattr(recipe, kind)) is not None}
    code = {kind: [parse_spec(spec), code_of(kind, spec)] for kind, spec in named.items()}
    return Method(
        label, family, recipe, digest(code, numbers, recipe.device, state), swept, **facts
    )

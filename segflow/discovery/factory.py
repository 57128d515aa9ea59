"""Turn a name, a description with options, or an object into a ready component."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from segflow.common.errors import SegflowError
from segflow.common.options import (
    Spec,
    check_options,
    matches_annotation,
    parameters_of,
    parse_spec,
)
from segflow.common.stored_file import read_model_file
from segflow.data.dataset import Dataset
from segflow.discovery.python_files import Reference
from segflow.discovery.registry import catalogue
from segflow.forms.model import CompetingForms
from segflow.interfaces.baseline import Baseline
from segflow.interfaces.model import BaseModel, TrainableModel
from segflow.interfaces.reader import Reader
from segflow.interfaces.scorer import SegmentScorer
from segflow.interfaces.searcher import Searcher

BASE_CLASSES: dict[str, type] = {
    "model": BaseModel,
    "scorer": SegmentScorer,
    "searcher": Searcher,
    "dataset": Dataset,
    "baseline": Baseline,
    "candidate": BaseModel,
    "reader": Reader,
}


def is_factory(kind: str, target: Any) -> bool:
    """Whether `target` makes the component. A metric is itself a function, unless it is a class."""
    is_function = inspect.isroutine(target) or isinstance(target, partial)
    return inspect.isclass(target) or (is_function and kind != "metric")


def takes_options(kind: str, target: Any) -> Callable[..., Any] | None:
    """A function whose arguments are the component's options, or None if it can have none."""
    if is_factory(kind, target):
        return target
    # A metric's first two arguments are the case and the prediction. The rest are options.
    if inspect.isfunction(target) and len(parameters_of(target)) > 2:
        return partial(target, None, None)
    return None


def create(kind: str, spec: Any, *, model: BaseModel | None = None) -> Any:
    """Build a registered component, such as `create("searcher", "pelt:K=100")`.

    Args:
        kind: model, scorer, searcher, dataset, metric, baseline, candidate or reader.
        spec: "name", "name:key=value,...", a mapping with "name", or a ready object.
        model: Passed on to a factory that has an argument named `model`.
    """
    options: dict[str, Any] = {}
    target, label = spec, f"The {kind} {getattr(spec, '__name__', type(spec).__name__)}"
    if isinstance(spec, str | Mapping):
        name, options = parse_spec(spec)
        target, label = catalogue().find(kind, name).load(), f"The {kind} {name!r}"
    return _build(kind, target, label, options, model, is_named=isinstance(spec, str | Mapping))


def _build(
    kind: str,
    target: Any,
    label: str,
    options: dict[str, Any],
    model: BaseModel | None = None,
    is_named: bool = False,
) -> Any:
    if kind in ("model", "candidate") and _is_pyro_function(target, options, is_named):
        from segflow.variational import PyroModel  # here, since it imports torch

        target = partial(PyroModel, target)
    if is_factory(kind, target):
        if inspect.isabstract(target):
            missing = ", ".join(sorted(target.__abstractmethods__))
            raise SegflowError(f"{label} is incomplete. Define its method {missing}.")
        wanted = parameters_of(target).get("model") if kind == "scorer" else None
        if wanted is not None and model is not None:
            options["model"] = model
        elif wanted is not None and wanted.default is wanted.empty and "model" not in options:
            raise SegflowError(f"{label} scores with a base model. Name one with model=.")
        check_options(label, target, options)
        target = target(**options)
    elif options and (with_options := takes_options(kind, target)):
        check_options(label, with_options, options)
        target = partial(target, **options)
    elif options:
        raise SegflowError(f"{label} is registered as a ready object, so it takes no options.")
    if kind == "metric" and not callable(target):
        raise SegflowError(f"{label} is no metric: it must be a function of (case, prediction).")
    if not isinstance(target, BASE_CLASSES.get(kind, object)):
        raise SegflowError(
            f"{label} is no {kind}: it must be a registered name or derive from "
            f"segflow.{BASE_CLASSES[kind].__name__}."
        )
    return target


def _is_pyro_function(target: Any, options: Mapping[str, Any], is_named: bool) -> bool:
    """One of (times, values). A registered factory that lacks its options looks much the same."""
    if inspect.isclass(target) or isinstance(target, BaseModel) or not callable(target):
        return False
    # A torch module's arguments are those of its `forward`.
    parameters = inspect.signature(getattr(target, "forward", target)).parameters.values()
    required = [
        x.name for x in parameters if x.default is x.empty and x.kind <= x.POSITIONAL_OR_KEYWORD
    ]
    if len(required) < 2 or required[0] in options:
        return False
    return not is_named or required[0] in ("times", "t")


def check_scorer(spec: Spec, untrained: TrainableModel) -> None:
    """Refuse a scorer, or options of it, that could not work once the model is trained."""
    name, options = parse_spec(spec)
    target = catalogue().find("scorer", name).load()
    if not is_factory("scorer", target) or "model" not in parameters_of(target):
        create("scorer", spec)
        return
    check_options(f"The scorer {name!r}", target, options | {"model": None})
    if (error := _error_from(spec, untrained)) is None:
        return
    if not matches_annotation(target, "model", untrained):
        raise SegflowError(
            f"The scorer {name!r} cannot use a model of the class {type(untrained).__name__}. "
            "Leave the scorer out, for the model's own."
        )
    # Without options the scorer fails only for lack of training. A different error is the options'.
    needs_options = any(
        x.default is x.empty for k, x in parameters_of(target).items() if k != "model"
    )
    if (
        isinstance(error, SegflowError)
        and not needs_options
        and str(error) != str(_error_from(name, untrained))
    ):
        raise error


def _error_from(spec: Spec, model: BaseModel) -> Exception | None:
    try:
        create("scorer", spec, model=model)
    except Exception as error:  # before training, a model may lack any of its attributes
        return error
    return None


def load_model(
    source: Spec | os.PathLike[str] | BaseModel | Callable[..., Any] | Sequence[Any],
) -> BaseModel:
    """Open a base model: a registered name with any options, a safetensors file or a Pyro function.

    "FILE.py:name" runs that file, and takes the model, factory or Pyro function of that name. A
    list of any of these gives competing forms, of which each segment takes one.
    """
    if isinstance(source, list | tuple):
        return _competing(source)
    if script := Reference.parse(source):
        name, options = parse_spec(script.spec)
        return _build("model", script.load(name), f"{name!r} in {script.path}", options)
    if isinstance(source, os.PathLike) or (isinstance(source, str) and names_a_file(source)):
        return open_model(Path(source).expanduser())
    return create("model", source)


def _competing(sources: Sequence[Any]) -> BaseModel:
    if not sources:
        raise SegflowError("The list of forms is empty. List at least one model.")
    names = list(map(_form_name, sources))
    names = [f"{x}[{number}]" if names.count(x) > 1 else x for number, x in enumerate(names)]
    return CompetingForms(dict(zip(names, map(load_model, sources), strict=True)))


def _form_name(source: Any) -> str:
    if script := Reference.parse(source):
        return parse_spec(script.spec)[0]
    if isinstance(source, os.PathLike) or (isinstance(source, str) and names_a_file(source)):
        return Path(source).stem
    if isinstance(source, str | Mapping):
        return parse_spec(source)[0]
    name = getattr(getattr(source, "function", source), "__name__", "")
    return name if name.isidentifier() else type(source).__name__


def names_a_file(source: str) -> bool:
    name = source.partition(":")[0]
    if any(entry.name == name for entry in catalogue().entries("model")):
        return False
    return os.path.exists(source) or any(mark in source.partition("=")[0] for mark in "./\\")


def open_model(path: Path, untrained: BaseModel | None = None) -> BaseModel:
    """The class is that of the `untrained` model if it wrote the file, else the registered one."""
    header, arrays = read_model_file(path, "model")
    try:
        return restore_model(str(header.get("family")), header["config"], arrays, untrained)
    except SegflowError as error:
        raise SegflowError(f"{path}: {error}") from error
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise SegflowError(
            f"{path} is damaged: its configuration does not match its weights. "
            "Copy it again, or make a new one with `segflow train`."
        ) from error


def restore_model(
    family: str, config: dict[str, Any], arrays: dict[str, Any], untrained: BaseModel | None = None
) -> BaseModel:
    """From what `TrainableModel.state` gave."""
    try:
        is_known = getattr(untrained, "family", None) == family
        model_class: Any = type(untrained) if is_known else catalogue().find("model", family).load()
    except SegflowError as error:
        raise SegflowError(f"It needs the plugin that trained it. {error}") from error
    if not issubclass(model_class, TrainableModel):
        raise TypeError(f"{family} has no weights")
    return model_class.restore(config, arrays)

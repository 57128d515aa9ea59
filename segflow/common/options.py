"""The one way that options reach a plugin: as keyword arguments of its factory.

Python, the command line and study files all write `"name:key=value,key=value"`. Python and study
files may also write the mapping `{"name": ..., key: value}`.
"""

import ast
import difflib
import inspect
import numbers
import re
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from segflow.common.errors import SegflowError

Spec = str | Mapping[str, Any]
_WORDS = {"true": True, "false": False, "none": None, "inf": float("inf")}
_NEXT_OPTION = re.compile(r",\s*(?=[A-Za-z_][\w-]*\s*=)")
_ACCEPTED: dict[Any, Any] = {
    int: numbers.Integral,
    float: numbers.Real,
    bool: bool,
    str: str,
    type(None): type(None),
}


def parse_spec(spec: Spec) -> tuple[str, dict[str, Any]]:
    """Split a component's description into its name and options."""
    if isinstance(spec, Mapping):
        options = dict(spec)
        if not isinstance(options.get("name"), str):
            raise SegflowError(f"{options} lacks a 'name'. Add the component's registered name.")
        return options.pop("name"), options
    name, _, listed = spec.partition(":")
    options = {}
    for item in filter(str.strip, _NEXT_OPTION.split(listed)):
        key, equals, text = item.partition("=")
        if not equals:
            raise SegflowError(f"Cannot read the options in {spec!r}. Write name:key=value,...")
        options[key.strip().replace("-", "_")] = _parse_value(text.strip())
    return name.strip(), options


def _parse_value(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def parameters_of(factory: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The arguments that `factory` takes by name."""
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    parameters = inspect.signature(factory).parameters
    return {name: item for name, item in parameters.items() if item.kind in named}


def check_options(label: str, factory: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """Refuse misspelled and missing options, and plain values of the wrong type."""
    known = parameters_of(factory)
    kinds = {item.kind for item in inspect.signature(factory).parameters.values()}
    takes_any = inspect.Parameter.VAR_KEYWORD in kinds
    for key, value in options.items():
        if key in known:
            _check_type(label, key, value, known[key].annotation)
        elif not takes_any:
            valid = [name for name in known if name != "model"]
            choices = f"Valid options: {', '.join(valid)}." if valid else "It takes no options."
            raise SegflowError(f"{label} has no option {key!r}.{nearest(key, valid)} {choices}")
    for key, parameter in known.items():
        if parameter.default is parameter.empty and key not in options:
            raise SegflowError(f"{label} needs the option {key!r}. Write name:{key}=VALUE.")


def matches_annotation(factory: Callable[..., Any], name: str, value: Any) -> bool:
    """Whether `value` suits the argument's annotation. True unless that names other classes."""
    try:
        annotation = inspect.signature(factory, eval_str=True).parameters[name].annotation
        return annotation is inspect.Parameter.empty or isinstance(value, annotation)
    except (NameError, AttributeError, TypeError):  # such as Any, or a name for type checkers only
        return True


def _check_type(label: str, key: str, value: Any, annotation: Any) -> None:
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    members = typing.get_args(annotation) if is_union else (annotation,)
    if not all(isinstance(member, type) and member in _ACCEPTED for member in members):
        return
    if not isinstance(value, tuple(_ACCEPTED[member] for member in members)):
        wanted = " or ".join(member.__name__.removesuffix("Type") for member in members)
        raise SegflowError(f"{label}: the option {key} is {value!r}. Give {wanted}.")


def nearest(word: str, known: Iterable[str]) -> str:
    """' Did you mean ...?', or nothing if no known word is close."""
    by_lowercase = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lowercase, n=1, cutoff=0.5)
    return f" Did you mean {by_lowercase[close[0]]!r}?" if close else ""

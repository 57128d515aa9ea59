"""A user's function as straight-line source code, by running it once on symbols.

Whatever it reads from globals, closures or a `functools.partial` becomes a number in that source.
"""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

_INFIX = {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "floordiv": "//", "mod": "%"}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_AS_IN_NUMPY = (
    "sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh exp expm1 log log1p log2 log10 sqrt "
    "floor ceil sign abs"
)
# Every value is a float, so a comparison gives 0 or 1.
TEMPLATES = {
    **{name: f"{{0}} {sign} {{1}}" for name, sign in _INFIX.items()},
    **{name: f"1.0 * ({{0}} {sign} {{1}})" for name, sign in _COMPARISONS.items()},
    **{name: f"np.{name}({{0}})" for name in _AS_IN_NUMPY.split()},
    **{name: f"np.{name}({{0}}, {{1}})" for name in ("maximum", "minimum", "arctan2", "hypot")},
    "pow": "{0} ** {1}",
    "neg": "-{0}",
    "pos": "{0}",
    "square": "{0} * {0}",
    "reciprocal": "1.0 / {0}",
    "rsqrt": "1.0 / np.sqrt({0})",
    "sigmoid": "1.0 / (1.0 + np.exp(-{0}))",
    "softplus": "np.logaddexp({0}, 0.0)",
    "relu": "np.maximum({0}, 0.0)",
    "erf": "math.erf({0})",
    "lgamma": "math.lgamma({0})",
    "where": "{1} if {0} else {2}",
    "and": "{0} * {1}",
    "or": "max({0}, {1})",
    "invert": "1.0 - {0}",
    "zeros_like": "0.0",
    "ones_like": "1.0",
}
# What NumPy and torch call the same operations.
SYNONYMS = {
    **{"subtract": "sub", "multiply": "mul", "divide": "truediv", "div": "truediv"},
    **{"true_divide": "truediv", "floor_divide": "floordiv", "remainder": "mod", "power": "pow"},
    **{"negative": "neg", "absolute": "abs", "fabs": "abs", "expit": "sigmoid"},
    **{"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"},
    **{"less": "lt", "less_equal": "le", "greater": "gt", "greater_equal": "ge", "equal": "eq"},
    **{"logical_and": "and", "logical_or": "or", "logical_not": "invert", "clip": "clamp"},
}
# These change only a tensor's type or place.
UNCHANGED = ("float", "double", "to", "type_as", "clone", "contiguous")


class UntraceableError(Exception):
    """The function does something that has no line of source."""


class Symbol:
    """Stands in for a tensor. `names` is an array of variables that `lines` have assigned."""

    dtype, device = torch.float64, torch.device("cpu")
    __hash__ = object.__hash__

    def __init__(self, names: np.ndarray, lines: list[str]) -> None:
        self.names, self._lines, self.shape = names, lines, torch.Size(names.shape)

    def size(self) -> torch.Size:
        return self.shape

    def dim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> "Symbol":
        return Symbol(np.asarray(self.names[index], dtype=object), self._lines)

    def __bool__(self) -> bool:
        raise UntraceableError("it branches on a value; use torch.where")

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *others, **options: self._apply(name, self, *others, **options)

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any, **options: Any) -> Any:
        name = function.__name__ if method == "__call__" else method
        return self._apply(name, *arguments, **options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return self._apply(function.__name__, *arguments, **options)

    @classmethod
    def __torch_function__(cls, function: Any, _: Any, arguments: Any, options: Any = None) -> Any:
        given = torch.utils._pytree.tree_leaves([arguments, options])
        own = next(x for x in given if isinstance(x, Symbol))
        name = function.__name__.strip("_").removeprefix("special_")
        if function.__name__.startswith("__r"):
            name, arguments = name[1:], arguments[::-1]
        return own._apply(name, *arguments, **options or {})

    def _apply(self, name: str, *arguments: Any, **options: Any) -> Any:
        name = SYNONYMS.get(name, name)
        if name in ("max", "min") and len(arguments) == 2 and not isinstance(arguments[1], int):
            name += "imum"
        if name in UNCHANGED:
            return arguments[0]
        if name in ("clamp", "clamp_min", "clamp_max"):
            return self._clamp(name, *arguments, **options)
        if name == "broadcast_tensors":
            return [Symbol(x, self._lines) for x in np.broadcast_arrays(*map(names_of, arguments))]
        if name == "stack":
            axis = (
                arguments[1] if len(arguments) > 1 else options.get("dim", options.get("axis", 0))
            )
            return Symbol(np.stack(list(map(names_of, arguments[0])), axis), self._lines)
        if (
            name not in TEMPLATES
            or options
            or "{" + str(len(arguments) - 1) not in TEMPLATES[name] + "{0"
        ):
            raise UntraceableError(f"it uses {name}")
        if name == "pow" and isinstance(arguments[1], numbers.Integral):
            # A whole power is a few products, where a float one is a slow library call.
            arguments = (arguments[0], np.array(f"({int(arguments[1])})", dtype=object))
        assign = np.frompyfunc(lambda *parts: self._assign(name, parts), len(arguments), 1)
        return Symbol(np.asarray(assign(*map(names_of, arguments)), dtype=object), self._lines)

    def _clamp(self, name: str, value: Any, min: Any = None, max: Any = None) -> Any:
        low, high = (None, min if max is None else max) if name == "clamp_max" else (min, max)
        value = value if low is None else self._apply("maximum", value, low)
        return value if high is None else self._apply("minimum", value, high)

    def _assign(self, name: str, parts: Sequence[str]) -> str:
        variable = f"v{len(self._lines)}"
        self._lines.append(f"{variable} = {TEMPLATES[name].format(*parts)}")
        return variable


def _operator(name: str, is_reflected: bool) -> Callable[..., Any]:
    def apply(own: Symbol, *other: Any) -> Any:
        return own._apply(name, *((*other, own) if is_reflected else (own, *other)))

    return apply


for _name in (*_INFIX, "pow", "and", "or"):
    setattr(Symbol, f"__r{_name}__", _operator(_name, is_reflected=True))
for _name in (*_INFIX, *_COMPARISONS, "pow", "and", "or", "neg", "pos", "abs", "invert"):
    setattr(Symbol, f"__{_name}__", _operator(_name, is_reflected=False))


def names_of(item: Any) -> np.ndarray:
    """A symbol's variables, or a constant's numbers as source."""
    if isinstance(item, Symbol):
        return item.names
    if isinstance(item, np.ndarray) and item.dtype == object:
        return item
    values = np.asarray(item.detach().cpu() if isinstance(item, torch.Tensor) else item, np.float64)
    return np.asarray(np.frompyfunc(_literal, 1, 1)(values), dtype=object)


def _literal(value: float) -> str:
    return (
        f"({value!r})"
        if math.isfinite(value)
        else f"({value!r})".replace("inf", "np.inf").replace("nan", "np.nan")
    )


def trace(function: Callable[..., Sequence[Any]], sizes: tuple[int, int, int]) -> str:
    """`function(time, state, parameters, inputs)`, with `sizes` of the last three, as source.

    The source defines `traced(t, x, p, u, out)`, which writes the results one after another.
    """
    lines: list[str] = []

    def symbol(name: str) -> Symbol:
        return Symbol(np.array([name], dtype=object), lines)

    tables = [
        tuple(symbol(f"{x}[{n}]") for n in range(size))
        for x, size in zip("xpu", sizes, strict=True)
    ]
    try:
        results = [name for item in function(symbol("t"), *tables) for name in names_of(item).flat]
    except UntraceableError:
        raise
    except Exception as error:
        # It has already run on tensors, so the fault is the symbols'.
        raise UntraceableError(f"{type(error).__name__}: {error}") from error
    lines += [f"out[{number}] = {name}" for number, name in enumerate(results)]
    return "def traced(t, x, p, u, out):\n" + "".join(f"    {line}\n" for line in lines)

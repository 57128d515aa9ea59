"""Tracing by operator overloading: a user's function, run on symbols, as straight-line source.

Whatever it reads from globals, closures or a `functools.partial` becomes a number in that source.
"""

import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from segflow_known_ode.solvers.compiled import operations
from segflow_known_ode.solvers.compiled.operations import BOOL, FLOAT, INTEGER, TEMPLATES


class UntraceableError(Exception):
    """The function does something that has no line of source."""


class Symbol:
    """Stands in for a tensor. `names` is an array of variables that `lines` have assigned."""

    device = torch.device("cpu")
    __hash__ = object.__hash__

    def __init__(self, names: Any, lines: list[str], dtype: torch.dtype = FLOAT) -> None:
        self.names, self._lines, self.dtype = np.asarray(names, dtype=object), lines, dtype
        self.shape = torch.Size(self.names.shape)

    def size(self) -> torch.Size:
        return self.shape

    def dim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> "Symbol":
        return Symbol(self.names[index], self._lines, self.dtype)

    def __bool__(self) -> bool:
        raise UntraceableError("it branches on a value; use torch.where")

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *others, **options: self._call_method(name, self, *others, **options)

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any, **options: Any) -> Any:
        name = function.__name__ if method == "__call__" else method
        return self._apply(name, *arguments, **options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return self._apply(function.__name__, *arguments, **options)

    @classmethod
    def __torch_function__(cls, function: Any, _: Any, arguments: Any, options: Any = None) -> Any:
        given = torch.utils._pytree.tree_leaves([arguments, options])
        own = next(x for x in given if isinstance(x, Symbol))
        name = function.__name__.removeprefix("special_")
        if name.startswith("__r"):
            return own._apply(name.strip("_")[1:], *arguments[::-1])
        if name.startswith("__"):
            return own._apply(name.strip("_"), *arguments)
        is_method = function is getattr(torch.Tensor, name, None)
        return (own._call_method if is_method else own._apply)(name, *arguments, **options or {})

    def _call_method(self, name: str, owner: Any, *arguments: Any, **options: Any) -> Any:
        if name == "where" and arguments:
            return self._apply(name, arguments[0], owner, *arguments[1:], **options)
        if name in ("clone", "contiguous"):
            return owner
        if name in ("to", "type_as"):
            return self._cast(owner, _target_dtype([*arguments, *options.values()], owner))
        if name in operations.CASTS:
            return self._cast(owner, operations.CASTS[name])
        return self._apply(name, owner, *arguments, **options)

    def _apply(self, name: str, *arguments: Any, **options: Any) -> Any:
        name = operations.SYNONYMS.get(name, name)
        if name in ("max", "min") and len(arguments) == 2 and not isinstance(arguments[1], int):
            name += "imum"
        if name in operations.BITWISE and all(_dtype_of(x) == BOOL for x in arguments):
            name = operations.BITWISE[name]
        if name == "relu" and options == {"inplace": False}:
            options = {}
        if name == "clone":
            return arguments[0]
        if name in ("clamp", "clamp_min", "clamp_max"):
            return self._clamp(name, *arguments, **options)
        if name == "broadcast_tensors":
            pairs = zip(np.broadcast_arrays(*map(names_of, arguments)), arguments, strict=True)
            return [Symbol(names, self._lines, _dtype_of(x)) for names, x in pairs]
        if name == "stack":
            return self._stack(*arguments, **options)
        if name not in TEMPLATES or options or len(arguments) != operations.count_operands(name):
            raise UntraceableError(f"it uses {name}")
        return self._elementwise(name, arguments)

    def _elementwise(self, name: str, operands: Sequence[Any]) -> "Symbol":
        dtype = operations.result_dtype(name, [_dtype_of(x) for x in operands])
        parts = [names_of(x) for x in operands]
        if name == "pow" and _dtype_of(operands[1]) == INTEGER and _is_natural(operands[1]):
            # An integer exponent compiles to a few products; a float one, to a slow library call.
            parts[1] = np.array(f"({int(operands[1])})", dtype=object)
        elif name == "pow" and dtype != FLOAT:
            raise UntraceableError("it takes a power of integers, which torch rounds")
        assign = np.frompyfunc(lambda *names: self._assign(name, names), len(parts), 1)
        result = Symbol(assign(*parts), self._lines, dtype)
        return result._elementwise("ne", (result, 0)) if (name, dtype) == ("add", BOOL) else result

    def _cast(self, value: Any, dtype: torch.dtype) -> "Symbol":
        if dtype == BOOL:
            value = self._elementwise("ne", (value, 0))
        elif dtype == INTEGER:
            value = self._elementwise("trunc", (value,))
        return Symbol(names_of(value), self._lines, dtype)

    def _stack(self, items: Sequence[Any], dim: int = 0, axis: int = 0) -> "Symbol":
        dtype = operations.promoted([_dtype_of(x) for x in items])
        return Symbol(np.stack([names_of(x) for x in items], dim or axis), self._lines, dtype)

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


_BINARY = (*operations.INFIX, "pow", "and", "or")
for _name in _BINARY:
    setattr(Symbol, f"__r{_name}__", _operator(_name, is_reflected=True))
for _name in (*_BINARY, *operations.COMPARISONS, "neg", "pos", "abs", "invert"):
    setattr(Symbol, f"__{_name}__", _operator(_name, is_reflected=False))


def names_of(item: Any) -> np.ndarray:
    """A symbol's variables, or a constant's numbers as source."""
    if isinstance(item, Symbol):
        return item.names
    values = np.asarray(item.detach().cpu() if isinstance(item, torch.Tensor) else item, np.float64)
    return np.asarray(np.frompyfunc(_literal, 1, 1)(values), dtype=object)


def _literal(value: float) -> str:
    return f"({value!r})".replace("inf", "np.inf").replace("nan", "np.nan")


def _is_natural(item: Any) -> bool:
    return isinstance(item, numbers.Integral) and int(item) >= 0


def _dtype_of(item: Any) -> torch.dtype:
    if isinstance(item, Symbol):
        return item.dtype
    dtype = torch.as_tensor(item).dtype
    return FLOAT if dtype.is_floating_point else BOOL if dtype == BOOL else INTEGER


def _target_dtype(arguments: Sequence[Any], value: Any) -> torch.dtype:
    """Of `value.to(*arguments)`, which may name a dtype, a device or a tensor to match."""
    for dtype in (getattr(x, "dtype", x) for x in arguments):
        if isinstance(dtype, torch.dtype):
            if dtype not in operations.TARGET_DTYPES:
                raise UntraceableError(f"it converts to {dtype}")
            return operations.TARGET_DTYPES[dtype]
    return _dtype_of(value)


def trace(function: Callable[..., Sequence[Any]], sizes: tuple[int, int, int]) -> str:
    """`function(time, state, parameters, inputs)`, with `sizes` of the last three, as source.

    The source defines `traced(t, x, p, u, out)`, which writes one number for each result.
    """
    lines: list[str] = []

    def symbol(name: str) -> Symbol:
        return Symbol([name], lines)

    tables = [
        tuple(symbol(f"{x}[{n}]") for n in range(size))
        for x, size in zip("xpu", sizes, strict=True)
    ]
    try:
        results = [names_of(result).item() for result in function(symbol("t"), *tables)]
    except UntraceableError:
        raise
    except Exception as error:
        # The function has already run on tensors, so it is the tracing that failed.
        raise UntraceableError(f"{type(error).__name__}: {error}") from error
    lines += [f"out[{number}] = {name}" for number, name in enumerate(results)]
    return "def traced(t, x, p, u, out):\n" + "".join(f"    {line}\n" for line in lines)

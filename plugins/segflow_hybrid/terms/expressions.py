"""Expression trees. A term is data, never code: it is interpreted, and is stored as JSON lists.

A tree is ("variable", number), ("number", value), or an operation's name followed by its operands.
"""

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from segflow import FloatArray, SegflowError

Term = tuple[Any, ...]
ONE: Term = ("number", 1.0)

# Model files record these names, and `paths/interpreter.py` relies on their order.
BINARY: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
}
UNARY: dict[str, Callable[..., Any]] = {
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "tanh": np.tanh,
    "sign": np.sign,
}
# Bounds the interpreter's stack, and the work that a damaged file can ask for.
MAX_DEPTH = 30

_OPERATORS = dict(zip((ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow), BINARY, strict=True))


def evaluate(term: Term, variables: FloatArray) -> FloatArray:
    """At each row of `variables`. Where the term is undefined, it is NaN or infinite."""
    name, *operands = term
    if name == "variable":
        return variables[:, operands[0]]
    if name == "number":
        return np.full(len(variables), operands[0])
    with np.errstate(all="ignore"):
        return (BINARY | UNARY)[name](*(evaluate(x, variables) for x in operands))


def product(factors: Sequence[Term]) -> Term:
    if len(factors) < 2:
        return factors[0] if factors else ONE
    return ("multiply", product(factors[:-1]), factors[-1])


def variables_of(term: Term) -> set[int]:
    if term[0] in ("variable", "number"):
        return {term[1]} if term[0] == "variable" else set()
    return set().union(*map(variables_of, term[1:]))


def checked(stored: Any, variables: int, depth: int = 0) -> Term:
    """A term from nested lists. Raises ValueError for anything else."""
    name, *operands = stored
    if name == "variable" and len(operands) == 1 and operands[0] in range(variables):
        return (name, int(operands[0]))
    if name == "number" and len(operands) == 1 and math.isfinite(operands[0]):
        return (name, float(operands[0]))
    if depth < MAX_DEPTH and name in {2: BINARY, 1: UNARY}.get(len(operands), ()):
        return (name, *(checked(x, variables, depth + 1) for x in operands))
    raise ValueError("a term is malformed or too deeply nested")


def parse(text: str, names: Mapping[str, int]) -> Term:
    """A user's term, as "x*abs(x')". It is only parsed, and never run."""
    plain = text.replace("^", "**")
    # Longest first, since one name may hold another. Names need not be identifiers.
    for name in sorted(names, key=len, reverse=True):
        if not name.isidentifier():
            plain = plain.replace(name, f"_{names[name]}_")
    known = {**names, **{f"_{number}_": number for number in names.values()}}
    try:
        return checked(
            _tree(ast.parse(plain.strip(), mode="eval").body, known), max(known.values()) + 1
        )
    except (SyntaxError, ValueError, KeyError, RecursionError, MemoryError, OverflowError):
        raise SegflowError(
            f"The term {text[:80]!r} cannot be read. Write it with numbers, + - * / **, the "
            f"functions {', '.join(UNARY)}, and the names {', '.join(names)}."
        ) from None


def _tree(node: ast.expr, names: Mapping[str, int]) -> Term:
    match node:
        case ast.Constant(value=int() | float() as value):
            return ("number", float(value))
        case ast.Name(id=name):
            return ("variable", names[name])
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return ("multiply", ("number", -1.0), _tree(operand, names))
        case ast.BinOp(left=left, op=operator, right=right):
            return (_OPERATORS[type(operator)], _tree(left, names), _tree(right, names))
        case ast.Call(func=ast.Name(id=name), args=[operand], keywords=[]):
            return (name, _tree(operand, names))
    raise ValueError

"""The vector field in compiled code. Terms run on a stack machine, so one build serves all."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow.numerics import njit
from segflow_hybrid.terms.expressions import BINARY, MAX_DEPTH, UNARY, Term

OPERATIONS = ("variable", "number", *BINARY, *UNARY)
(
    VARIABLE,
    NUMBER,
    ADD,
    SUBTRACT,
    MULTIPLY,
    DIVIDE,
    POWER,
    SIN,
    COS,
    EXP,
    LOG,
    SQRT,
    ABS,
    TANH,
    SIGN,
) = range(len(OPERATIONS))

compiled = njit(error_model="numpy")


class Field(NamedTuple):
    """Each mode's equations. The state has the channels, and then their hidden velocities.

    Attributes:
        codes: The terms in postfix order; `operands` are their variables and numbers.
        starts: Where each term begins in them, and the end.
        coefficients: (modes, C, T)
        driven: (C,) The state that each equation gives the rate of.
        scales: (D,) The states' typical sizes.
    """

    codes: IntArray
    operands: FloatArray
    starts: IntArray
    coefficients: FloatArray
    driven: IntArray
    scales: FloatArray

    @classmethod
    def of(
        cls, terms: Sequence[Term], coefficients: FloatArray, orders: IntArray, scales: FloatArray
    ) -> "Field":
        programs = [list(_postfix(term)) for term in terms]
        codes, operands = np.reshape([x for program in programs for x in program], (-1, 2)).T
        starts = np.cumsum([0, *map(len, programs)])
        arrays = (
            np.array(x, dtype=np.float64, order="C") for x in (operands, coefficients, scales)
        )
        return cls(
            codes.astype(np.int64),
            next(arrays),
            starts,
            next(arrays),
            driven_states(orders),
            next(arrays),
        )


def driven_states(orders: IntArray) -> IntArray:
    return np.where(orders == 1, np.arange(len(orders)), len(orders) - 1 + np.cumsum(orders == 2))


def _postfix(term: Term) -> Iterator[tuple[int, float]]:
    is_leaf = term[0] in OPERATIONS[:2]
    for operand in () if is_leaf else term[1:]:
        yield from _postfix(operand)
    yield OPERATIONS.index(term[0]), term[1] if is_leaf else 0.0


@compiled
def workspace(field: Field, inputs: int) -> FloatArray:
    """Rows for the four RK4 slopes, a point with its inputs, and the stack."""
    return np.zeros((6, len(field.scales) + inputs + MAX_DEPTH + 2))


@compiled
def rates(
    field: Field, coefficients: FloatArray, point: FloatArray, out: FloatArray, stack: FloatArray
) -> None:
    """The derivative at `point`, which is the state and the inputs, under `coefficients` (C, T)."""
    channels = len(field.driven)
    for c in range(channels):
        out[c] = point[field.driven[c]]
        out[field.driven[c]] = 0.0
    for term in range(coefficients.shape[1]):
        is_used, top = False, -1
        for c in range(channels):
            is_used |= coefficients[c, term] != 0
        for i in range(field.starts[term], field.starts[term + 1] * is_used):
            code = field.codes[i]
            if code <= NUMBER:
                top += 1
                stack[top] = field.operands[i] if code == NUMBER else point[int(field.operands[i])]
            elif code <= POWER:
                top -= 1
                stack[top] = _binary(code, stack[top], stack[top + 1])
            else:
                stack[top] = _unary(code, stack[top])
        for c in range(channels):
            if coefficients[c, term] != 0:
                out[field.driven[c]] += coefficients[c, term] * stack[0]


@compiled
def _binary(code: int, a: float, b: float) -> float:
    if code == MULTIPLY:
        return a * b
    if code == POWER:
        return a * a if b == 2 else a**b
    return a + b if code == ADD else a - b if code == SUBTRACT else a / b


@compiled
def _unary(code: int, a: float) -> float:
    if code <= EXP:
        return np.sin(a) if code == SIN else np.cos(a) if code == COS else np.exp(a)
    if code <= SQRT:
        return np.log(a) if code == LOG else np.sqrt(a)
    return abs(a) if code == ABS else np.tanh(a) if code == TANH else np.sign(a)


@compiled
def rk4(
    field: Field, coefficients: FloatArray, point: FloatArray, step: float, work: FloatArray
) -> None:
    """Advance the state in `point`. `work[0]` is left with its slope at the start."""
    size, trial = len(field.scales), work[4]
    for stage in range(4):
        reach = 0.0 if stage == 0 else step if stage == 3 else step / 2
        for d in range(len(point)):
            trial[d] = point[d] + reach * work[stage - 1, d] if stage and d < size else point[d]
        rates(field, coefficients, trial, work[stage], work[5])
    for d in range(size):
        point[d] += step * (work[0, d] + 2 * work[1, d] + 2 * work[2, d] + work[3, d]) / 6

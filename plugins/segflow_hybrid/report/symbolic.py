"""An automaton's equations, guards and resets as SymPy expressions, built from their trees."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from segflow import Estimate
from segflow_hybrid.automaton.parts import Automaton
from segflow_hybrid.report import words
from segflow_hybrid.terms.expressions import BINARY, Term

_BINARY = dict(
    zip(
        BINARY,
        (operator.add, operator.sub, operator.mul, operator.truediv, operator.pow),
        strict=True,
    )
)
_UNARY = {"abs": sympy.Abs} | {
    x: getattr(sympy, x) for x in ("sin", "cos", "exp", "log", "sqrt", "tanh", "sign")
}
# Whole numbers up to this size stay integers, so that x**2 prints as that.
MAX_INTEGER = 9


@dataclass(frozen=True)
class Transition:
    """One kind of change.

    Attributes:
        source: The mode that it leaves.
        target: The mode that it enters, which is the same for a jump alone.
        guard: An inequality that becomes true when it fires, or None if none explains it.
        threshold: The guard's right-hand side, with its 90% interval.
        reset: For each state that jumps, its new value in terms of the old state.
        count: How often it was seen.
    """

    source: int
    target: int
    guard: Any
    threshold: Estimate | None
    reset: Mapping[str, Any]
    count: int


def expression(term: Term, symbols: Sequence[Any]) -> Any:
    kind, *operands = term
    if kind == "variable":
        return symbols[operands[0]]
    if kind == "number":
        is_small_integer = operands[0] in range(-MAX_INTEGER, MAX_INTEGER + 1)
        return sympy.Integer(int(operands[0])) if is_small_integer else sympy.Float(operands[0])
    parts = [expression(x, symbols) for x in operands]
    # Exact powers of numbers alone can take for ever, so those are floats.
    parts = [
        sympy.Float(x) if x.is_Integer and all(y.is_number for y in parts) else x for x in parts
    ]
    return (_BINARY | _UNARY)[kind](*parts)


def equations(automaton: Automaton) -> list[dict[str, Any]]:
    terms = [expression(x, symbols_of(automaton)) for x in automaton.terms]
    return [
        dict(zip(automaton.names, (_linear(x, terms) for x in own), strict=True))
        for own in automaton.coefficients
    ]


def coefficients(automaton: Automaton) -> list[dict[str, dict[Any, Estimate]]]:
    symbols = symbols_of(automaton)

    def own(mode: int, channel: int) -> dict[Any, Estimate]:
        return {
            expression(x, symbols): y
            for x, y in words.coefficients(automaton, mode, channel).items()
        }

    return [
        {name: own(mode, k) for k, name in enumerate(automaton.names)}
        for mode in range(len(automaton.slots))
    ]


def transitions(automaton: Automaton) -> list[Transition]:
    a, symbols, found = automaton, symbols_of(automaton), []
    for number, (source, target, count) in enumerate(
        zip(a.sources, a.targets, a.counts, strict=True)
    ):
        guard = threshold = None
        if a.is_guarded[number]:
            sign = words.guard_sign(a, number)
            threshold = words.estimate(sign * a.thresholds[number], a.threshold_errors[number])
            side = _linear(sign * a.weights[number], [*symbols, sympy.Symbol(words.TIMER)])
            guard = side >= threshold.mean if sign > 0 else side <= threshold.mean
        states = [*symbols[: len(a.scales)], sympy.Integer(1)]
        reset = {
            a.variable_names[x]: _linear(a.resets[number, x], states)
            for x in words.reset_states(a, number)
        }
        found.append(Transition(int(source), int(target), guard, threshold, reset, int(count)))
    return found


def symbols_of(automaton: Automaton) -> list[Any]:
    return [sympy.Symbol(name) for name in automaton.variable_names]


def _linear(weights: Any, terms: Sequence[Any]) -> Any:
    return sympy.Add(
        *(y if x == 1 else sympy.Float(x) * y for x, y in zip(weights, terms, strict=True) if x)
    )

"""The user's choice of terms and orders, and the library that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from segflow import IntArray, SegflowError
from segflow_hybrid.automaton.parts import variable_names
from segflow_hybrid.data.design import Design, variables
from segflow_hybrid.data.traces import Traces
from segflow_hybrid.terms import library
from segflow_hybrid.terms.expressions import ONE, evaluate, parse
from segflow_hybrid.terms.library import Candidate

MAX_GIVEN_TERMS = 40


@dataclass(frozen=True)
class Options:
    """`terms` are added to the standard library, unless it `is_fixed` to them.

    A series that seems to need more than `most_modes` is refused.
    """

    terms: tuple[str, ...] = ()
    is_fixed: bool = False
    orders: tuple[int, ...] = ()
    most_modes: float = np.inf

    @classmethod
    def of(cls, terms: Any, fixed: Any, order: Any) -> "Options":
        if terms is not None and fixed is not None:
            raise SegflowError(
                "Give terms to add to the library, or library to replace it, not both."
            )
        given, orders = tuple(map(str, _listed(terms if fixed is None else fixed))), _listed(order)
        if len(given) > MAX_GIVEN_TERMS or (fixed is not None and not given):
            raise SegflowError(f"There are {len(given)} terms. Give 1 to {MAX_GIVEN_TERMS}.")
        if not all(x in (1, 2) for x in orders):
            raise SegflowError(f"order is {order!r}. Give 1 or 2, or a list with one per channel.")
        return cls(given, fixed is not None, tuple(map(int, orders)))

    def orders_for(self, names: tuple[str, ...]) -> list[int | None]:
        """None leaves it to the evidence. A term that names a velocity makes it a state."""
        if len(self.orders) not in (0, 1, len(names)):
            raise SegflowError(
                f"order has {len(self.orders)} entries. Give 1, or {len(names)}: one per channel."
            )
        if self.orders:
            return list(self.orders * (len(names) // len(self.orders)))
        return [2 if any(f"{name}'" in term for term in self.terms) else None for name in names]

    def design(
        self, traces: Traces, names: tuple[str, ...], inputs: tuple[str, ...], orders: IntArray
    ) -> Design:
        values, known = variables(traces, orders), variable_names(names, orders, inputs)
        given = [parse(x, {name: k for k, name in enumerate(known)}) for x in self.terms]
        for text, term in zip(self.terms, given, strict=True):
            if not np.isfinite(found := evaluate(term, values)).all() or not found.any():
                raise SegflowError(
                    f"The term {text!r} is undefined at some rows, or zero at all. Noise can take "
                    "a value below zero, so write sqrt(abs(x)) for sqrt(x)."
                )
        own = [Candidate(x, 0.0 if x == ONE else library.GIVEN_PENALTY, 1) for x in given]
        if self.is_fixed:
            return Design.of(traces, orders, own)
        is_velocity = np.repeat(
            [False, True, False], [len(names), (orders == 2).sum(), len(inputs)]
        )
        standard = library.standard_library(values, (~is_velocity).tolist())
        ranked = sorted([*standard, *own], key=lambda x: x.degree if x.degree >= 0 else np.inf)
        return Design.of(traces, orders, [*ranked, *library.remainders(values)])


def _listed(given: Any) -> Sequence[Any]:
    if isinstance(given, str) and given.startswith("[") and given.endswith("]"):
        return given[1:-1].split(",")
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]

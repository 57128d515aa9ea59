"""The compiled solver's entry: it passes the traced functions, by address, to cached loops."""

import ctypes
import functools
import math
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import torch

from segflow import FloatArray
from segflow_known_ode.solvers.compiled import kernels, steps
from segflow_known_ode.solvers.problem import Problem, Solution, solution_shapes

_POINTER = numba.types.CPointer(numba.float64)
_C_POINTER = ctypes.POINTER(ctypes.c_double)
_SIGNATURE = numba.void(numba.float64, _POINTER, _POINTER, _POINTER, _POINTER)


@dataclass(frozen=True)
class CompiledSolver:
    """Sources from `tracing.trace`. `moments` is needed only by a filter."""

    rates: str
    moments: str | None

    def __call__(self, problem: Problem) -> Solution:
        return self.counting(problem)[0]

    def counting(self, problem: Problem) -> tuple[Solution, float]:
        """With the number of implicit steps that it took."""
        control = np.zeros(kernels.IMPLICIT_STEPS + 1)
        arrays: list[Any] = [x.contiguous().numpy() if torch.is_tensor(x) else x for x in problem]
        out = Solution(*(np.full(shape, np.nan) for shape in solution_shapes(problem)))
        size, channels = problem.start.shape[2], problem.values.shape[2]
        kernels.solve(
            _compile(self.rates).address,
            0 if self.moments is None else _compile(self.moments).address,
            Problem(*arrays),
            out,
            np.zeros((steps.VECTORS, size)),
            np.zeros((steps.MATRICES, size, size)),
            np.zeros((size + 2, 2 * channels)),
            control,
        )
        return Solution(*map(torch.from_numpy, out)), float(control[kernels.IMPLICIT_STEPS])


def evaluate(source: str, count: int, times: FloatArray, *tables: FloatArray) -> FloatArray:
    """(N, count) The results of the compiled `source`, at each of N times and rows of `tables`."""
    function, out = _compile(source).ctypes, np.full((len(times), count), np.nan)
    for time, *rows in zip(times, *map(np.ascontiguousarray, tables), out, strict=True):
        function(time, *(row.ctypes.data_as(_C_POINTER) for row in rows))
    return out


@functools.cache
def _compile(source: str) -> Any:
    """The source holds only the tracer's own templates and numbers."""
    names: dict[str, Any] = {"np": np, "math": math}
    exec(source, names)
    return numba.cfunc(_SIGNATURE, error_model="numpy")(names["traced"])

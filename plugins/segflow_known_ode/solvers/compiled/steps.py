"""One particle's steps, as compiled loops that call the traced equations by their address.

A step is RK4's 3/8 rule. Where that would be inexact or unstable, Rodas3 (Sandu et al., 1997)
covers it in implicit steps of its own size.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from segflow.numerics import njit

# Relative. RK4's is loose: its error estimate is an order too cautious, and the user set its step.
EXPLICIT_TOLERANCE, IMPLICIT_TOLERANCE = 1e-3, 3e-5
# The error's scale is at least this share of a variable's largest size so far.
FLOOR = 1e-6
# The finite-difference step, relative to a variable's size.
DIFF_STEP = 1e-7
# Rows of the working vectors, and of the working matrices.
STATE, SLOPE, NEW, NEW_SLOPE, K1, K2, K3, K4, POINT, RATE, LARGEST, DRIFT = range(12)
VECTORS = 12
JACOBIAN, INVERSE, SYSTEM, COVARIANCE, PRODUCT, TRANSITION = range(6)
MATRICES = 6

Array = np.ndarray
# These allocate nothing, and counting references to their arrays would triple their time.
compiled = njit(error_model="numpy", fastmath={"contract"}, _nrt=False)


@intrinsic
def call(_: Any, address: Any, time: Any, x: Any, p: Any, u: Any, out: Any) -> Any:
    """Run the function of `tracing.trace` that was compiled at `address`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays = zip(signature.args[2:], arguments[2:], strict=True)
        data = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        shape = ir.FunctionType(ir.VoidType(), [ir.DoubleType(), *(x.type for x in data)])
        builder.call(builder.inttoptr(arguments[0], shape.as_pointer()), [arguments[1], *data])

    return types.void(types.int64, types.float64, x, p, u, out), generate


@compiled
def explicit_step(rates: int, t: float, h: float, p: Array, u: Array, v: Array) -> bool:
    """From STATE and SLOPE to NEW and NEW_SLOPE. Returns whether it was exact enough."""
    x, k1, k2, k3, k4, y = v[STATE], v[SLOPE], v[K2], v[K3], v[K4], v[NEW]
    for d in range(len(x)):
        y[d] = x[d] + h / 3 * k1[d]
    call(rates, t + h / 3, y, p, u, k2)
    for d in range(len(x)):
        y[d] = x[d] + h * (k2[d] - k1[d] / 3)
    call(rates, t + 2 * h / 3, y, p, u, k3)
    for d in range(len(x)):
        y[d] = x[d] + h * (k1[d] - k2[d] + k3[d])
    call(rates, t + h, y, p, u, k4)
    for d in range(len(x)):
        y[d] = x[d] + h / 8 * (k1[d] + 3 * (k2[d] + k3[d]) + k4[d])
    call(rates, t + h, y, p, u, v[NEW_SLOPE])
    for d in range(len(x)):
        error = h / 24 * (k1[d] + 3 * (k3[d] + k4[d] - k2[d]) - 4 * v[NEW_SLOPE, d])
        if not abs(error) <= EXPLICIT_TOLERANCE * (_size(v, d) + abs(h * k1[d])):
            return False
    return True


@compiled
def implicit_step(rates: int, t: float, h: float, p: Array, u: Array, v: Array, m: Array) -> float:
    """From STATE, SLOPE, DRIFT and JACOBIAN to NEW. Returns its error over the tolerance."""
    x, y, rate, drift = v[STATE], v[NEW], v[RATE], v[DRIFT]
    k1, k2, k3, k4 = v[K1], v[K2], v[K3], v[K4]
    for d in range(len(x)):
        # A step longer than 1 / growth rate could jump a singularity, and come out finite.
        if h * m[JACOBIAN, d, d] > 1:
            return np.inf
    invert_shifted(m, h / 2)
    for d in range(len(x)):
        rate[d] = v[SLOPE, d] + h / 2 * drift[d]
    _stage(m[INVERSE], rate, h, k1)
    for d in range(len(x)):
        rate[d] = v[SLOPE, d] + 4 / h * k1[d] + 3 * h / 2 * drift[d]
    _stage(m[INVERSE], rate, h, k2)
    for d in range(len(x)):
        y[d] = x[d] + 2 * k1[d]
    call(rates, t + h, y, p, u, rate)
    for d in range(len(x)):
        rate[d] += (k1[d] - k2[d]) / h
    _stage(m[INVERSE], rate, h, k3)
    for d in range(len(x)):
        y[d] += k3[d]
    call(rates, t + h, y, p, u, rate)
    for d in range(len(x)):
        rate[d] += (k1[d] - k2[d] - 8 / 3 * k3[d]) / h
    _stage(m[INVERSE], rate, h, k4)
    squares = 0.0
    for d in range(len(x)):
        y[d] += k4[d]
        squares += (k4[d] / _size(v, d)) ** 2
    return np.sqrt(squares) / IMPLICIT_TOLERANCE


@compiled
def linearise(rates: int, t: float, at: int, p: Array, u: Array, v: Array, m: Array) -> float:
    """JACOBIAN at the row `at`, whose slope is in the next row. Returns about its fastest rate."""
    point, jacobian, size = v[POINT], m[JACOBIAN], v.shape[1]
    for d in range(size):
        point[d] = v[at, d]
    for column in range(size):
        delta = difference_step(v, column)
        point[column] += delta
        call(rates, t, point, p, u, v[RATE])
        point[column] = v[at, column]
        for d in range(size):
            jacobian[d, column] = (v[RATE, d] - v[at + 1, d]) / delta
    fastest = 0.0
    for d in range(size):
        total = 0.0
        for column in range(size):
            # The product of opposite entries does not depend on the variables' units.
            total += np.sqrt(abs(jacobian[d, column] * jacobian[column, d]))
        fastest = max(fastest, total)
    return fastest


@compiled
def difference_step(v: Array, d: int) -> float:
    size = abs(v[STATE, d]) + v[LARGEST, d]
    return DIFF_STEP * (size if size > 0 else 1.0)


@compiled
def invert_shifted(m: Array, h: float) -> None:
    """INVERSE of (I - h JACOBIAN), by Gauss-Jordan elimination with row exchanges."""
    system, inverse, size = m[SYSTEM], m[INVERSE], m.shape[1]
    for i in range(size):
        for j in range(size):
            inverse[i, j] = 1.0 if i == j else 0.0
            system[i, j] = inverse[i, j] - h * m[JACOBIAN, i, j]
    for i in range(size):
        pivot = i
        for k in range(i + 1, size):
            if abs(system[k, i]) > abs(system[pivot, i]):
                pivot = k
        scale = 1 / system[pivot, i]
        for j in range(size):
            system[pivot, j], system[i, j] = system[i, j], system[pivot, j] * scale
            inverse[pivot, j], inverse[i, j] = inverse[i, j], inverse[pivot, j] * scale
        for k in range(size):
            if k != i:
                factor = system[k, i]
                for j in range(size):
                    system[k, j] -= factor * system[i, j]
                    inverse[k, j] -= factor * inverse[i, j]


@compiled
def _stage(inverse: Array, rate: Array, h: float, out: Array) -> None:
    for i in range(len(out)):
        total = 0.0
        for j in range(len(out)):
            total += inverse[i, j] * rate[j]
        out[i] = h / 2 * total


@compiled
def _size(v: Array, d: int) -> float:
    return abs(v[STATE, d]) + abs(v[NEW, d]) + FLOOR * v[LARGEST, d] + 1e-300

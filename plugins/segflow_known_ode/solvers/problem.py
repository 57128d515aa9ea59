"""What a solver is given, and what it gives back: tensors, or arrays in the compiled loops.

Shapes: B segments of R rows and C channels; P particles, each passing through M sets of K
parameters; D state variables; U inputs that change S times.
"""

from typing import Any, NamedTuple


class Problem(NamedTuple):
    """Times count from each segment's origin, and do not decrease.

    Attributes:
        start: (B, P, D)
        parameters: (B, P, M, K)
        switches: (B, P, M - 1) When each later set of parameters takes over.
        diffusion: (B, P, M, D) to run a filter, else (B, P, M, 0).
        increments: (B, P, R, D) to add to the state at each row, else (B, P, 0, D).
        times: (B, R)
        values: (B, R, C)
        seen: (B, R, C)
        row_inputs: (B, R, U)
        origins: (B,) On the clock of `input_times`.
        clocks: (B,) The time that the equations read at the origin.
        input_times: (S + 1,) When the inputs change. The first row also holds before its time.
        inputs: (S + 1, U)
        step: The longest step. A negative one runs the equations backwards.
        every_covariance: Whether each row's is wanted, or only the last.
    """

    start: Any
    parameters: Any
    switches: Any
    diffusion: Any
    increments: Any
    times: Any
    values: Any
    seen: Any
    row_inputs: Any
    origins: Any
    clocks: Any
    input_times: Any
    inputs: Any
    step: float
    every_covariance: bool


class Solution(NamedTuple):
    """NaN from where a particle diverged. Without a filter, only `states` is filled.

    Attributes:
        states: (B, P, R, D) After each row's values have been taken in.
        covariances: (B, P, R or 1, D, D)
        means: (B, P, R, C) Of each value, given those before it.
        variances: (B, P, R, C) Likewise.
        corrections: (B, P, R, C) From a value's log likelihood at `states` to that given the past.
    """

    states: Any
    covariances: Any
    means: Any
    variances: Any
    corrections: Any


def solution_shapes(problem: Problem) -> list[tuple[int, ...]]:
    batch, particles, size = problem.start.shape
    _, rows, channels = problem.values.shape
    by_value = (batch, particles, rows if problem.diffusion.shape[-1] else 0, channels)
    covariances = (batch, particles, rows if problem.every_covariance else 1, size, size)
    return [(batch, particles, rows, size), covariances, by_value, by_value, by_value]
